"""Stored complex results and certificates keep their meaning. Change none of them."""

from pathlib import Path

import flintcore as fc

STORED = Path(__file__).with_name("format1")


def test_a_stored_proof_with_a_series_and_a_ray():
    assert complex(-0.75, -1) in fc.verify(STORED / "certificate-complex-mode.json")["E"]


def test_a_stored_count():
    assert fc.verify(STORED / "certificate-complex-count.json").proof.count == 2


def test_a_stored_spectrum():
    levels = fc.load_result(STORED / "complex-spectrum.json")
    assert [complex(level.refined(20)["E"]) for level in levels] == [-1j, -4j]

"""Certificates in format 1 keep proving what they did. Add to format1/, but change none there."""

from fractions import Fraction
from pathlib import Path

import pytest

import flintcore as fc

STORED = Path(__file__).with_name("format1")
# The true values, the number of nodes, and the level.
PROVED = {
    "formal": ({"A": 2, "f(0)": 1, "integral(f^2)": 1}, 0, None),
    "kink": ({"f'(0)": 1, "mass": Fraction(2, 3)}, 0, None),
    "legendre": ({"E": 6, "y(1)/y(0)": -2}, 2, 2),
    "piecewise": ({"y'(0)": 1, "y(3/4)": Fraction(13, 16)}, 0, None),
}


@pytest.mark.parametrize("name", PROVED)
def test_a_stored_certificate(name):
    values, nodes, level = PROVED[name]
    verified = fc.verify(STORED / f"certificate-{name}.json")
    enclosures = {**verified.parameters, **verified.values}
    for text, true in values.items():
        assert true in enclosures[text]
        assert enclosures[text].upper - enclosures[text].lower <= Fraction(abs(true), 10**4)
    assert (verified.nodes, verified.proof.level) == (nodes, level)

"""A short, seeded run of the fuzzing harness, and what longer runs have found."""

import random
import runpy
from pathlib import Path

from flintcore.problem.builtin import catalogue_names, entry_path

exercise = runpy.run_path(str(Path(__file__).with_name("fuzz_input.py")))["exercise"]


def test_random_words():
    rng = random.Random(2)
    inputs = [bytes([rng.randrange(6)]) + rng.randbytes(rng.randint(1, 7)) for _ in range(6000)]
    accepted = sum(exercise(data) is not None for data in inputs)
    assert 20 < accepted < 3000


def test_damaged_files():
    rng, accepted = random.Random(3), 0
    for name in catalogue_names() * 40:
        data = bytearray(entry_path(name).read_bytes())
        for _ in range(rng.randint(1, 3)):
            at, origin = rng.randrange(len(data)), rng.randrange(len(data))
            data[at : at + rng.randrange(3)] = data[origin : origin + rng.randrange(4)]
        accepted += exercise(b"\x06" + data) is not None
    assert 20 < accepted < 400

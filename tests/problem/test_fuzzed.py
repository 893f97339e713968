"""A short, seeded run of the fuzzing harness, and what longer runs have found."""

import random
import re
from pathlib import Path

import pytest

from flintcore.problem.builtin import catalogue_names, entry_path
from tests.problem.fuzz_input import WORDS, exercise
from tests.problem.test_papers import PASTES
from tests.problem.test_scripts import CALLS


@pytest.mark.slow
def test_random_words():
    rng = random.Random(2)
    inputs = [bytes([rng.randrange(6)]) + rng.randbytes(rng.randint(1, 7)) for _ in range(6000)]
    accepted = sum(exercise(data) is not None for data in inputs)
    assert 20 < accepted < 3000


@pytest.mark.parametrize("count", [5, pytest.param(300, marks=pytest.mark.slow)])
def test_damaged_pastes(count):
    rng, accepted = random.Random(count), 0
    texts = [typed for typed, _ in (*PASTES, *CALLS.values())]
    for text in texts * count:
        words = re.findall(r"\\?\w+|.", text, re.DOTALL)
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(words))
            words[at : at + rng.randrange(3)] = rng.sample(
                rng.choice([words, WORDS]), rng.randrange(2)
            )
        accepted += exercise(b"\x80" + "".join(words).encode()) is not None
    assert 0.05 < accepted / (len(texts) * count) < 0.7


def test_damaged_files():
    rng, accepted = random.Random(3), 0
    for name in catalogue_names() * 40:
        data = bytearray(Path(entry_path(name)).read_bytes())
        for _ in range(rng.randint(1, 3)):
            at, origin = rng.randrange(len(data)), rng.randrange(len(data))
            data[at : at + rng.randrange(3)] = data[origin : origin + rng.randrange(4)]
        accepted += exercise(b"\x06" + data) is not None
    assert 20 < accepted < 400

"""The symbol's bound on the levels, and the levels that a pencil proposes."""

import math
import random

import pytest

import flintcore as fc
from flintcore.analysis.eigenproblem import read_eigenproblem
from flintcore.numeric.spectra.uncounted.counting import Zeros
from flintcore.numeric.spectra.uncounted.levels import Choice, Levels
from flintcore.numeric.spectra.uncounted.pencil import Proposals
from flintcore.numeric.spectra.uncounted.polynomial import as_polynomial


def choice(text):
    return Choice(as_polynomial(read_eigenproblem(fc.Problem(text).model)), None)


@pytest.mark.parametrize(
    ("text", "lowest"),
    [
        ("y'''' = E y, y(0) = 0, y'(0) = 0, y'''(100) = 0, y''(100) = y'(100)", -4),
        ("y'' + E y = 0, y(0) = 0, y'(1) = -E y(1)/500", -250_000),
        ("y'' + E y = 0, y'(0) = -1e9 y(0), y(inf) = 0", -1e18),
        ("y'' + 2 y'/r + (E + 2e10/r) y = 0, y(0) finite, y(inf) = 0", -1e20),
        ("y'' + y'/r + (E + 2/r) y = 0, y(0) finite, y(inf) = 0", -4),
        ("-y'' + (x^2 - 1000 exp(-(x^2 - 40 x + 400))) y = E y, y(0) = 0, y(inf) = 0", -569.2),
    ],
)
def test_the_search_starts_short_of_the_lowest_level(text, lowest):
    order = choice(text).order
    assert order.sign == 1 and 1000 * lowest < order.start < lowest


@pytest.mark.parametrize(
    ("equations", "threshold"),
    [
        ("y'' + (E - 3 tanh(x)^2) y = 0", 3),
        ("y'' + (E - 3 + x^(-1/4)) y = 0", 3),
        ("x^2 y'' + E y = 0", 0.25),
        ("y'' + (E - x^2) y = 0", math.inf),
        ("-y'' + x^2 y + v = E y, -v'' + x^2 v + y = E v, v(1) = 0, v(inf) = 0", math.inf),
        ("-y'' + x^2 y + v = E y, -v'' + 2 v + y = E v, v(1) = 0, v(inf) = 0", 2),
    ],
)
def test_a_continuum_is_found(equations, threshold):
    order = choice(f"{equations}, y(1) = 0, y(inf) = 0").order
    assert order.threshold == pytest.approx(threshold, rel=1e-10)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y'''' = E y, y(0) = 0, y''(0) = 0, y(pi) = 0, y''(pi) = 0", [1, 16, 81]),
        ("y'' + (E - x^2) y = 0, y(-inf) = 0, y(inf) = 0", [1, 3, 5]),
        ("y'' + 2 y'/r + E y = 0, y(0) finite, y(1) = 0", [(k * math.pi) ** 2 for k in (1, 2, 3)]),
    ],
)
def test_a_pencil_proposes_the_first_levels(text, expected):
    found = choice(text)
    proposals = Proposals(found.symbol, found.order)
    assert found.index(proposals, 2) == 2
    assert proposals.values[:3] == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
def test_an_index_that_is_not_counted_is_not_claimed(monkeypatch):
    def refuse(*_):
        raise fc.Unsupported("a singular end has no known expansion")

    monkeypatch.setattr(Zeros, "extend", refuse)
    text = "-u'' + sqrt(x) v = E u, -v'' + sqrt(x) u = E v, u(0) = 0, v(0) = 0, u(1) = 0, v(1) = 0"
    found = fc.solve(text, nodes=1, digits=8)
    same = fc.solve("-u'' + sqrt(x) u = E u, u(0) = 0, u(1) = 0", digits=8)
    assert found["E"].value == same["E"].value and "cannot be counted" in found.notes[0]


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 16))]
)
def test_the_argument_principle_agrees_with_a_count_of_zeros(seed):
    draw = random.Random(seed)
    unit, index = f"1e{draw.choice([-9, 0, 0, 7])}", draw.randint(0, 2)
    well = f"{draw.randint(-300, 60)} exp(-{draw.randint(1, 90)} (x/a - {draw.random():.2f})^2)"
    left = draw.choice(["y(0) = 0", f"a y'(0) + {draw.randint(1, 40)} y(0) = 0"])
    right = draw.choice(["y(a) = 0", f"a y'(a) = {draw.randint(-9, 9)} y(a)"])
    text = f"-y'' + {draw.randint(-9, 9)} y'/a + ({well}) y/a^2 = E y, {left}, {right}, a = {unit}"
    found = Levels(as_polynomial(read_eigenproblem(fc.Problem(text).model))).level(index)
    expected = float(fc.solve(text, nodes=index, digits=10)["E"])
    assert not found.notes and float(found.parameters(40)["E"].value) == pytest.approx(
        expected, 1e-8, 0
    )

"""Nothing narrow hides from the finder of features, however it is spelled."""

import math
import random

import pytest

import flintcore as fc
from flintcore.analysis.features import features, zeros
from flintcore.expressions.graph import function

INF = math.inf


def coefficient(text):
    [equation] = fc.Problem(f"y'' = {text}", ["y(0) = 0", "y(1) = 0"], variable="x").model.equations
    return function("y", 2) - equation


@pytest.mark.parametrize(
    ("text", "low", "high", "expected"),
    [
        ("1e-7 - x", 0, 1, [1e-7]),
        ("x^2 - 2e9 x + 1e18 - 1", 0, INF, [1e9 - 1, 1e9 + 1]),
        ("(x - 1)^2", 0, 2, []),
        ("exp(-1e12 (x - 1/3)^2) - 1/exp(1)", 0, 1, [1 / 3 - 1e-6, 1 / 3 + 1e-6]),
        ("log(x) + 100", 0, INF, [math.exp(-100)]),
        ("log(x) - 100", 0, INF, [math.exp(100)]),
        ("log(x)", 0, 2, [1]),
        ("sin(x)", -4, 7, [-math.pi, 0, math.pi, 2 * math.pi]),
        ("abs(x - 3) - 1e-9", -INF, INF, [3 - 1e-9, 3 + 1e-9]),
        ("1 + tanh(x)", -INF, INF, []),
        ("1/(x - 2)", 0, 3, [2]),
        ("exp(x) - 1 - x", -1, 1, []),
    ],
)
def test_every_change_of_sign_is_found(text, low, high, expected):
    assert zeros(coefficient(text), low, high) == pytest.approx(expected, rel=1e-14, abs=0)


def test_endless_zeros_are_more_than_were_asked_for():
    assert len(zeros(coefficient("sin(x)"), 0, INF, 64)) > 64


@pytest.mark.parametrize(
    ("text", "low", "high", "centre", "width"),
    [
        ("x^2 - 1000 exp(-(x^2 - 40 x + 400))", 0, INF, 20, 1),
        ("x^2 - 3000 exp(-4e4 log(x/20)^2)", 0, INF, 20, 0.1),
        ("1e11 exp(-1e11 x)", 0, 1, 0, 1e-11),
        ("exp(-1e30 (1 - x))", 0, 1, 1, 1e-30),
        ("1/(1 + 1e20 x)^2", 0, INF, 0, 1e-20),
        ("exp(-1e9 sqrt(x))", 0, 1, 0, 1e-18),
        ("x^1000 exp(-x)", 0, INF, 1000, 30),
        ("exp(-x^2) exp(60 x)", -INF, INF, 30, 1),
        ("1/(1 + 1e-30 exp(x))", 0, INF, 30 * math.log(10), 1),
        ("1/(x^2 - 2e6 x + 1e12 + 1)", -INF, INF, 1e6, 1),
        ("exp(1e6 (sin(x) - 1))", 0, 3, math.pi / 2, 1e-3),
        ("exp(1e6 (sin(x) - 1))", 0, INF, 8.5 * math.pi, 1e-3),
        ("sech(1e3 (sqrt(x) - 7))^2", 0, INF, 49, 1e-2),
        ("exp(-1e8 (x exp(-x/50) - 18)^2)", 0, 50, 40.3, 1e-3),
    ],
)
def test_a_feature_is_found_with_its_width(text, low, high, centre, width):
    found = features([coefficient(text)], low, high)
    assert any(
        abs(each.centre - centre) <= max(width, centre / 400) and 1 / 200 < each.width / width < 4
        for each in found
    ), found


@pytest.mark.parametrize("text", ["x", "1/x", "log(x)", "x^0.01", "exp(-x)", "sin(1000 x)"])
def test_a_tame_or_singular_coefficient_has_none(text):
    assert features([coefficient(text)], 0, 1) == []


def test_random_peaks_are_found_when_their_squares_are_expanded():
    draw = random.Random(1)
    for _ in range(10):
        centre = draw.randint(1, 999) * 10 ** draw.randint(0, 9)
        text = f"exp(-pi (x^2 - {2 * centre} x + {centre**2}))"
        assert any(abs(f.centre - centre) < 1e-3 for f in features([coefficient(text)], 0, INF))

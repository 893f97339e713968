"""The pieces of the normal form, and sources that only an enclosure finds."""

import math
from fractions import Fraction

import pytest

import flintcore as fc
from flintcore.analysis.normal_form import normal_form
from flintcore.expressions.graph import ONE, ZERO


def normal(source):
    return normal_form(fc.Problem(f"y'' = {source}, y(0) = 0, y(1) = 0").model)


def test_a_linear_switch_breaks_at_an_exact_place_however_near_an_end():
    form = normal("step(1e-30 - x) + step(x - 1 + 1e-30)")
    tiny = Fraction(1, 10**30)
    assert [point.place.data for point in form.points] == [0, tiny, 1 - tiny, 1]
    assert [piece.rates[1] for piece in form.pieces] == [ONE, ZERO, ONE]


def test_any_other_switch_breaks_at_an_unknown():
    inner = normal("step(1e-16 - (x^2 - 1/2)^2)").points[1:-1]
    assert [each.rough**2 - 0.5 for each in inner] == pytest.approx([-1e-8, 1e-8], rel=1e-6)
    assert all(each.condition is not None for each in inner)


def test_two_switches_at_one_place_make_one_break():
    assert len(normal("step(x - 1/3) + abs(1 - 3x) + step(x^2 - 1/9)").pieces) == 2


@pytest.mark.parametrize(
    ("problem", "quantity", "true"),
    [
        ("y' = 1000 step(0.001 - t), y(0) = 1, 0 < t < 86400", "y(1)", 2),
        ("y'' = -1e15 step(x - 1 + 1e-15) - 1, y(1) = 0, y'(0) = 0", "y'(1)", -2),
        ("y'' = -1e20 exp(-1e20 x) - 1, y(0) = 0, y'(1) = 0", "y'(0)", 2),
        ("y'' = -1e9 exp(-1e18 (x^2 - 2x/3 + 1/9)), y(0) = 0, y'(1) = 0", "y'(0)", math.pi**0.5),
        ("y'' + 2y'/r = piecewise(r < 1e-15, -3e45, 0), y'(0) = 0, y(inf) = 0", "y(0)", 1.5e15),
    ],
)
def test_a_thin_source_is_not_dropped(problem, quantity, true):
    assert float(fc.solve(fc.Problem(problem), digits=10)[quantity]) == pytest.approx(
        true, rel=1e-9
    )


def test_a_layer_that_floats_cannot_place_is_refused():
    with pytest.raises(fc.Unsupported, match="shift the variable"):
        fc.solve(fc.Problem("y'' = 1e20 exp(-1e20 (1 - x)), y'(0) = 0, y(1) = 0"))

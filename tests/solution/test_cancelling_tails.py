"""Integrands whose leading terms cancel only for the true values of the unknowns."""

from fractions import Fraction

import pytest

import flintcore as fc

RELAXING = "y'' = exp(-x), y(0) = 4/3, y'(inf) = 0"
LEVEL = "-y'' + x^2 y/9 = E y, y(0) = 1, y'(0) = 0, y(inf) = 0"


@pytest.mark.parametrize(
    ("text", "integrand", "true"),
    [
        (RELAXING, "y - 1/3", "1"),
        ("y'' = y - c, y(0) = 0, y'(0) = 1/3, y(inf) = c", "y - 1/3", "-1/3"),
        ("y'' = 6 y^2, y(0) = 9, y(inf) = 0", "x^2 y - 1 + 2/(3 x + 1)", "1/3"),
        ("y'' + 2 y'/x = -exp(-x), y'(0) = 0, y(inf) = 0", "x y - 2", "-3"),
        ("y'' = y, y(0) = 1/3, y(inf) = 0", "3 y exp(x) - 1 + exp(-x)", "1"),
        ("y'' + 2 y'/x = 6, y'(0) = 0, y(1) = 4/3", "(y - 1/3)/x^2", "1"),
        (LEVEL, "y exp(x^2/6) - 1 + exp(-x)", "1"),
    ],
)
def test_they_converge(text, integrand, true):
    found = fc.solve(fc.Problem(text), digits=15)[f"integral({integrand})"]
    assert abs(found.value / Fraction(true) - 1) < 1e-14


@pytest.mark.parametrize(
    ("text", "integrand"),
    [(RELAXING, "y - 1/3 - 1e-20"), (LEVEL, "y exp(x^2/6)/(1 + x)")],
)
def test_a_term_that_is_left_diverges(text, integrand):
    with pytest.raises(fc.Divergent):
        fc.solve(fc.Problem(text), digits=15)[f"integral({integrand})"]

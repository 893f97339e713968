"""Tails c x^p that a nonlinear term forces, where c is irrational or holds a parameter."""

from fractions import Fraction

import pytest

import flintcore as fc


@pytest.mark.parametrize("factor", ["1", "18", "1/45"])
def test_the_cubic_tail_has_the_slope_of_its_first_integral(factor):
    problem = fc.Problem(f"y'' = ({factor}) y^3", ["y(0) = 1", "y(inf) = 0"])
    slope = fc.certify(problem, digits=12)["y'(0)"]
    assert slope.upper < 0
    assert slope.upper**2 <= Fraction(factor) / 2 <= slope.lower**2


@pytest.mark.parametrize(
    ("text", "name", "value"),
    [
        ("y'' = pi y^3, y(0) = 1/sqrt(pi), y(inf) = 0", "pi y'(0)^2", "1/2"),
        ("y'' = y^4, y(0) = 1, y(inf) = 0", "y'(0)^2", "2/5"),
        ("y'' = y^5, y(0) = 1, y(inf) = 0", "y'(0)^2", "1/3"),
        ("y'' + y y' = y^3, y(0) = 1, y(inf) = 0", "y'(0)^2", "1"),
        ("y'' = k y^2, y(0) = 1, y'(0) = -2, y(inf) = 0", "k", "6"),
        ("q' = 3 y^2, y' = 2 q, y(0) = 4, y(inf) = 0", "q(0)^2", "64"),
        ("y' = -y^2, y(0) = 1, x > 0", "y(2)", "1/3"),
        ("y' = q, q' + 2 q/x = y^2, y(-1) = 2, y(-inf) = 0", "y(-2)", "1/2"),
    ],
)
def test_other_balances_are_proved(text, name, value):
    found = fc.certify(fc.Problem(text), digits=12)[name]
    assert found.lower <= Fraction(value) <= found.upper

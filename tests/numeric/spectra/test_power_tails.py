"""Eigenfunctions that end in an exact power, so that a shot starts close to the last break."""

from fractions import Fraction

import pytest

import flintcore as fc


@pytest.mark.parametrize(
    ("text", "name", "true"),
    [
        ("-y'' - 2 y'/x = E step(1 - x) y, y'(0) = 0, y(inf) = 0", "4 E/pi^2", 1),
        ("-y'' + 2 y/x^2 = E step(1 - x) y, y(0) = 0, y(inf) = 0", "E/pi^2", 1),
        ("x^2 y'' = k y, y(1) = 1, y'(1) = -2, y(inf) = 0", "k", 6),
        ("x^2 y'' = k y, y(1) = 1, y'(1) = -2, y(inf) = 0", "y(1000)", Fraction(1, 10**6)),
        ("x^2 y'' = k y, y(-1) = 1, y'(-1) = 2, y(-inf) = 0", "y'(-50)", Fraction(2, 50**3)),
        ("x^2 y'' = k y, y(1) = 1, y'(1) = -2, y(inf) = 0", "integral(y)", 1),
        ("x^2 y'' + x y' = k y, y'(1) = -y(1)/2, y(inf) = 0", "k", Fraction(1, 4)),
        ("x^2 y'' = k y, y'(100) = -y(100)/50, y(inf) = 0", "k", 6),
        ("x^2 y'' = k y, y'(1e30) = -2e-30 y(1e30), y(inf) = 0", "k", 6),
        ("(x + 1e12)^2 y'' = k y, y'(1e12) = -1e-12 y(1e12), y(inf) = 0", "k", 6),
        ("(x + 1)^2 y'' = k y, y'(0) = -2 y(0), y(inf) = 0", "k", 6),
        ("y' = q, x^2 q' = k y, q(2) = -y(2), y(inf) = 0", "k", 6),
    ],
)
def test_the_power_is_one_of_x_and_not_of_the_distance_from_a_break(text, name, true):
    found = fc.solve(fc.Problem(text), digits=15)[name]
    assert abs(found.value / true - 1) < 1e-14

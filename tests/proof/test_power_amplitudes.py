"""A tail c / x is proved also where c is no binary fraction."""

from fractions import Fraction

import pytest

import flintcore as fc


@pytest.mark.parametrize("factor", ["1", "18", "1/45"])
def test_the_cubic_tail_has_the_slope_of_its_first_integral(factor):
    problem = fc.Problem(f"y'' = ({factor}) y^3", ["y(0) = 1", "y(inf) = 0"])
    slope = fc.certify(problem, digits=12)["y'(0)"]
    assert slope.upper < 0
    assert slope.upper**2 <= Fraction(factor) / 2 <= slope.lower**2

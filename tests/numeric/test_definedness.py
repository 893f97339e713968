"""Conditions at a singular end, read back from the answer."""

import pytest

import flintcore as fc


@pytest.mark.parametrize("power", [0.9, 0.999])
def test_a_slope_that_vanishes_as_a_small_power_is_zero(power):
    found = fc.solve(f"y'' + 2 y'/x = 1/x^{power}, y'(0) = 0, y(1) = 0", digits=10)
    assert float(found["y(0)"]) == pytest.approx(-1 / ((2 - power) * (3 - power)), rel=1e-9)


def test_so_is_that_of_a_level():
    stated, finite = (
        fc.solve(f"-y'' - 2 y'/x + y/x^0.999 = E y, {each}, y(1) = 0", digits=10)["E"].value
        for each in ("y'(0) = 0", "y(0) finite")
    )
    assert stated == finite


def test_a_remainder_is_checked_within_a_narrow_core():
    text = "-y'' - 2 y'/x = E step(1e-9 - x) y, y = 1 + O(x^2), y(inf) = 0"
    assert float(fc.solve(text, digits=8)["E"]) == pytest.approx(2.4674011e18, rel=1e-7)
    with pytest.raises(fc.NoSolution, match="remainder"):
        fc.solve("-y'' - 2 y'/x - y/sqrt(x) = E y, y = 1 + O(x^2), y(1) = 0", digits=8)

"""Each kind of end, against closed forms."""

import mpmath
import pytest

import flintcore as fc

CASES = {
    "mixed": ("y'' = y", ["y(0) = 1", "y'(1) + y(1) = 0"], "y(1)", lambda: mpmath.exp(-1)),
    "free": (
        "y'' + 2 y'/x + y = 0",
        ["y(0) = 1", "y'(0) = 0", "y(R) = 0"],
        "R",
        lambda: mpmath.pi,
    ),
    "free, with contact": (
        "y'' = 1",
        ["y(0) = 1", "y(R) = 0", "y'(R) = 0"],
        "R",
        lambda: mpmath.sqrt(2),
    ),
    "two singular": (
        "(1 - x^2) y'' - 2 x y' + y = x^2",
        ["y(-1) finite", "y(1) finite"],
        "y(1)",
        lambda: mpmath.mpf(1) / 5,
    ),
    "logarithm": (
        "x y'' + y' = 2 + log(x)",
        ["y(0) finite", "y(1) = 0"],
        "y(1/2)",
        lambda: -mpmath.log(2) / 2,
    ),
    "pole at the stated value": (
        "2 y y'' + 1 + y'^2 = 0",
        ["y(0) = 0", "y(pi) = 2"],
        "y(pi/2 - 1)",
        lambda: mpmath.mpf(1),
    ),
    "a remainder that holds": (
        "f'' + f'/(2r) - f = (4 r^2 - 4) exp(-r^2)",
        ["f = k + O(r^2)", "f(inf) = 0"],
        "k",
        lambda: mpmath.mpf(1),
    ),
    "slow nonlinear tail": (
        "y'' = y^4",
        ["y(0) = 1", "y(inf) = 0"],
        "y'(0)^2",
        lambda: mpmath.mpf(2) / 5,
    ),
    "slow nonlinear tail, mirrored": (
        "y'' = y^4",
        ["y(0) = 1", "y(-inf) = 0"],
        "y'(0)^2",
        lambda: mpmath.mpf(2) / 5,
    ),
    "far free end": (
        "y'' + 2 y'/x + y^5 = 0",
        ["y(0) = 1", "y'(0) = 0", "y(R) = 1/100"],
        "R^2",
        lambda: mpmath.mpf(29997),
    ),
    "faint departure from the limit": (
        "y'' = y - 1 + exp(-2x)/10^7",
        ["y'(0) = 0", "y(inf) = 1"],
        "1 - y(0)",
        lambda: mpmath.mpf(1) / (3 * 10**7),
    ),
    "redundant limit": (
        "y'' = y",
        ["y(0) = 1", "y(inf) = 0", "y'(inf) = 0"],
        "y(1)",
        lambda: mpmath.exp(-1),
    ),
    "implied limit": (
        "y'''' + 4 y = 0",
        ["y(0) = 1", "y'(0) = 0", "y(inf) = 0"],
        "y''(0)",
        lambda: mpmath.mpf(-2),
    ),
    "tail like 1/r, far beyond the cut": (
        "V'' + 2 V'/r = -exp(-r)",
        ["V(0) finite", "V(inf) = 0"],
        "V(10^6)",
        lambda: mpmath.mpf(2) / 10**6,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_closed_form_is_found(name):
    equation, conditions, quantity, exact = CASES[name]
    found = fc.solve(fc.Problem(equation, conditions), digits=15)[quantity]
    with mpmath.workdps(40):
        assert abs(mpmath.mpf(found) - exact()) <= float(found.error) + 1e-35
        assert float(found.error) <= abs(exact()) * 1e-15


def test_a_free_coefficient_at_a_singular_right_end_is_a_parameter():
    mirrored = fc.Problem("y'' = y^(3/2)/sqrt(1 - x)", ["y(-inf) = 0", "y(1) = 1"])
    assert str(fc.solve(mirrored, digits=10).parameters["y'(1)"]) == "1.5880710226"


def test_an_integrand_may_need_a_root_that_the_solution_does_not():
    solution = fc.solve(fc.Problem("y'' = y", ["y(0) = 1", "y(inf) = 0"], variable="x"), digits=15)
    found = solution["integral(y exp(x - sqrt(x)))"]
    assert abs(found.value - 2) <= found.error < 1e-14
    with pytest.raises(fc.FlintcoreError, match="diverge"):
        solution["integral(y exp(x + sqrt(x)))"]

"""Behaviours at an end: their names get digits, and impossible ones are refused."""

from fractions import Fraction

import mpmath
import pytest
from mpmath import besseli, besselk, euler, gamma, log, mpf, pi, sqrt

import flintcore as fc

CASES = {
    "scattering length": (
        "u'' + piecewise(r < 1, 4, 0) u = 0, u(0) = 0, u ~ r - a as r -> inf",
        lambda: {"a": 1 - mpmath.tan(2) / 2},
    ),
    "oscillation": (
        "y'' + y'/x + y = 0, y(0) = 1, y ~ (A cos(x) + B sin(x))/sqrt(x) as x -> inf",
        lambda: {"A": 1 / sqrt(pi), "B": 1 / sqrt(pi)},
    ),
    "a phase, which is the least one": (
        "y'' + (1 + 2 sech(x)^2) y = 0, y(0) = 0, y'(0) = 1, y ~ A sin(x + d) as x -> inf",
        lambda: {"A": 1 / sqrt(2), "d": pi / 4},
    ),
    "a series with long gaps": (
        "y'' + y'/x = 400 x^38 y, y(0) = 1, 0 < x < 1",
        lambda: {"y(1)": besseli(0, 1)},
    ),
    "logarithmic growth": (
        "y'' + y'/x = exp(-x^2), y(0) = 0, y ~ a log(x) + b as x -> inf",
        lambda: {"a": mpf(1) / 2, "b": euler / 4},
    ),
    "exponential, on the left": (
        "y'' = 2 y^3 - 2 y, y(0) = 0, y ~ -1 + A exp(2 x) as x -> -inf",
        lambda: {"A": 2},
    ),
    "a rate that the equation fixes": (
        "y'' = 4 y, y(0) = 3, y ~ A exp(-k x) as x -> inf",
        lambda: {"A": 3, "k": 2},
    ),
    "a term that the equation forces, above a hidden mode": (
        "y'' = y - 2/x^2 - x, y(1) = 0, y ~ x + b/x^2 as x -> inf",
        lambda: {"b": 2},
    ),
    "a Bessel function": (
        "y'' + y'/x = y, y(1) = 1, y ~ A besselk(0, x) as x -> inf",
        lambda: {"A": 1 / besselk(0, 1)},
    ),
    "a logarithm at a finite end": (
        "y'' + y'/x = y, y ~ -log(x) + b as x -> 0, y(inf) = 0",
        lambda: {"b": log(2) - euler},
    ),
    "an irrational power at a finite end": (
        "x^2 y'' + x y' = (2 + x^2) y, y ~ A x^sqrt(2) as x -> 0, y(1) = 1",
        lambda: {"A": 1 / (2 ** sqrt(2) * gamma(1 + sqrt(2)) * besseli(sqrt(2), 1))},
    ),
    "a slope that must be finite": (
        "sqrt(x) (sqrt(x) y')' = y, y'(0) finite, y(1) = 1",
        lambda: {"y(0)": 1 / mpmath.cosh(2)},
    ),
    "a limit that holds a parameter": (
        "m' = r^2 u, u' = -u, m(0) = 0, u(0) = 1, m(inf) = M",
        lambda: {"M": 2},
    ),
    "a limit that is not stated": (
        "f''' + f f'' = f'^2, f(0) = 0, f'(0) = 1, f'(inf) = 0",
        lambda: {"f(inf)": 1, "f'(100)": mpmath.exp(-100)},
    ),
    "the faster of two rates": (
        "y'' + 2.01 y' + 1.01 y = 0, y(0) = 1, y(inf) = 0",
        lambda: {"y'(0)": -mpf(101) / 100},
    ),
    "the faster of two powers": (
        "y'' + 5 y'/x + 3 y/x^2 = 0, y(1) = 1, y(inf) = 0",
        lambda: {"y'(1)": -3},
    ),
    "a limit that excludes an oscillation": (
        "y'' + y = 1/x, y(inf) = 0, x > 1",
        lambda: {"y(1)": mpmath.ci(1) * mpmath.sin(1) + (pi / 2 - mpmath.si(1)) * mpmath.cos(1)},
    ),
    "far from the origin": (
        "y'' + 2 y'/(x + 1000) = y, y(-999) = 1, y(inf) = 0",
        lambda: {"y(-900)": mpmath.exp(-99) / 100},
    ),
    "a mode above a constant, far out": (
        "y'' = 2 y^3 - 2 y, y(0) = 0, y(-inf) = -1",
        lambda: {"y'(-100)": mpmath.sech(100) ** 2},
    ),
    "a nonlinear balance": (
        "y'' = 6 y^2, y(0) = 1, y(inf) = 0",
        lambda: {"y(10^30 - 1)": mpf(10) ** -60},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_closed_form_is_found(name):
    text, exact = CASES[name]
    solution = fc.solve(fc.Problem(text), digits=15)
    with mpmath.workdps(130):
        for quantity, value in exact().items():
            found = solution[quantity]
            assert abs(mpf(found) - value) <= float(found.error) <= abs(value) * 1e-15


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("y'' = y, y(0) = 1, y ~ A exp(-2 x) as x -> inf", "multiples of exp(-x), exp(x)"),
        ("y'' + y = 0, y(0) = 0, y ~ a x as x -> inf", "sin(x + phase)"),
        ("y'' = y^(3/2)/sqrt(x), y(0) = 1, y ~ 100/x^3 as x -> inf", "y ~ 144 x^(-3)"),
        ("y'' = y^3 - y, y(0) = 0, y(inf) = 2", "y ~ 1, plus"),
        ("-(x y')' = y + 1, y'(0) + 5 y(0) = 0, y(1) = 0", "too many conditions"),
        ("u'' + 2 u'/r = u^3, u(1) = 1, u ~ 1/(r sqrt(2 log(r))) as r -> inf", "state the limit"),
    ],
)
def test_a_refusal_says_what_is_possible(text, shown):
    with pytest.raises(fc.FlintcoreError) as refusal:
        fc.solve(fc.Problem(text), digits=10)
    assert shown in str(refusal.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "quantity", "value"),
    [
        ("hastings-mcleod", "y(0)", "0.36706155154807842775"),
        ("litim", "k", "-0.18606424947031443565"),
        ("wegner-houghton", "a", "0.018205816507775044705"),
    ],
)
def test_the_catalogue_entries_that_state_a_growth(name, quantity, value):
    assert abs(fc.solve(name, digits=20)[quantity].value / Fraction(value) - 1) < 1e-19


def test_a_rate_that_is_real_only_for_a_negative_parameter():
    text = "-u'' - 6 u/cosh(x)^2 = E u, u(0) = 0, u'(0) = 1, u ~ C exp(-sqrt(-E) x) as x -> inf"
    found = fc.solve(text, digits=12).parameters
    assert [float(found[name]) for name in "EC"] == pytest.approx([-1, 2], rel=1e-11)

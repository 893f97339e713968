"""Sturm-Liouville levels whose lengths are far from 1, or far apart."""

from fractions import Fraction

import pytest
from mpmath import besselj, besseljzero, bessely, euler, findroot, log, mp, mpf, pi, tan

import flintcore as fc

BOX = "y(0) = 0, y(1) = 0"


def outside(radius):
    """The lowest level of a unit disc with a small hole."""
    return (
        findroot(
            lambda k: besselj(0, k) * (log(k * radius / 2) + euler) - pi * bessely(0, k) / 2, 2.4
        )
        ** 2
    )


def exponential():
    return besseljzero(0, 1) ** 2 / 4


# fmt: off
LEVELS = [
    ("-y'' - 2 y'/x = E step(1e-9 - x) y, y'(0) = 0, y(inf) = 0", 0, lambda: pi**2 / 4 * 10**18),
    ("-y'' - 2 y'/x = E y/(1 + (1e9 x)^2)^2, y'(0) = 0, y(inf) = 0", 0, lambda: 3 * 10**18),
    ("-y'' - y'/x = E y, y(1e-9) = 0, y(1) = 0", 0, lambda: outside(mpf("1e-9"))),
    (f"-y'' - y/(4 x^2) + 1e-40 y/x^4 = E y, {BOX}", 0,
     lambda: outside(mpf("0.5e-20") * mp.exp(euler))),
    ("-y'' = E (1 + 1e30 exp(-1e30 x)) y, y'(0) = 0, y(1) = 0", 0,
     lambda: findroot(lambda k: k * tan(k) - 1, 0.9) ** 2),
    ("-y'' - 2e30 exp(-1e30 x) y = E y, y'(0) = 0, y(1) = 0", 0,
     lambda: -findroot(lambda k: k - 2 * mp.tanh(k), 2) ** 2),
    ("(x - 1e20)^2 y'' = E y, y'(0) = 2e-20 y(0), y(-inf) = 0", 0, lambda: 6),
    ("-y'' = E y/(x^2 + 1e40)^2, y'(-inf) = 0, y'(inf) = 0", 1, lambda: 3 * 10**40),
    ("-y'' = E exp(-1e-20 x) y, y(0) = 0, y'(inf) = 0", 0, lambda: exponential() / 10**40),
    ("-y'' = E (exp(-x) + (x + 1e30)^-4) y, y(0) = 0, y'(inf) = 0", 0, exponential),
    ("-y'' = E y, y'(0) = 1e9 y(0), y(-inf) = 0", 0, lambda: -(10**18)),
    ("-y'' - 2e9 delta(x) y = E y, y(-inf) = 0, y(inf) = 0", 0, lambda: -(10**18)),
    ("-y'' - 2e-20 delta(x) y = E y, y(-inf) = 0, y(inf) = 0", 0, lambda: -mpf("1e-40")),
]
# fmt: on


@pytest.mark.parametrize(("text", "nodes", "true"), LEVELS)
def test_a_level_does_not_depend_on_the_unit_of_length(text, nodes, true):
    found = fc.solve(text, nodes=nodes, digits=12)["E"]
    assert float(found) == pytest.approx(float(true()), rel=1e-11, abs=0)


def test_short_cells_keep_the_digits_of_a_very_long_wave():
    found = fc.solve("-y'' = E y, y'(0) = -1e-20 y(0), y(inf) = 0", digits=30)["E"]
    assert abs(found.value + Fraction(1, 10**40)) <= found.error


def test_the_search_does_not_leap_from_a_deep_level_to_those_of_the_box():
    deep, plain = (
        float(fc.solve(f"-y'' - y/x^2 + {text}", digits=10)["E"])
        for text in (f"1e-40 y/x^4 = E y, {BOX}", "y/x^4 = E y, y(0) = 0, y(inf) = 0")
    )
    assert deep == pytest.approx(plain * 1e40, rel=1e-9)

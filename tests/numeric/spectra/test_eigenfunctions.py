"""Values, integrals and normalisations of eigenfunctions."""

import pickle
from functools import cache

import mpmath
import numpy as np
import pytest
from mpmath import besselj, besseljzero, erfc, exp, gamma, mpf, pi, sqrt

import flintcore as fc
from flintcore.numeric.measuring import estimate

DIGITS = 15
PROBLEMS = {
    "oscillator": ("-y'' + x^2 y = E y", "y(-inf) = 0; y(inf) = 0", 0),
    "hydrogen": ("y'' + 2 y'/x + 2 (E + 1/x) y = 0", "y(0) finite; y(inf) = 0", 0),
    "Chebyshev": ("(1 - x^2) y'' - x y' + E y = 0", "y(-1) finite; y(1) finite", 3),
    "Bessel": ("-y'' - 0.24 y/x^2 = E y", "y ~ c x^(3/5); y(1) = 0", 0),
    "string": ("y'' + E y = 0", "y(0) = 0; y(pi) = 0; integral(y^2) = 4", 1),
    "slope": ("y'' + E y = 0", "y(0) = 0; y(pi) = 0; y'(pi) = 3", 2),
    "logarithm": ("-y'' + log(x) y = E y", "y(0) = 0; y(4) = 0", 0),
    "power tail": ("y'' + 2 y'/x + E y/(1 + x^2)^2 = 0", "y(0) = 1; y'(0) = 0; y(inf) = 0", 0),
    "barrier": ("-y'' + (x - 20)^2 y = E y", "y(0) = 0; y'(0) = 1; y(inf) = 0", 0),
    "flux": ("y' = q/sqrt(x); q' = -E y/sqrt(x)", "q(0) = y(0); y(1) = 0; y(1/4) = 1", 0),
    "delta": ("-y'' - 2 delta(x) y = E y", "y(-inf) = 0; y(inf) = 0", 0),
    "shell": ("-y'' - 2 y'/x - 3 delta(x - 1) y = E y", "y(0) finite; y(inf) = 0", 0),
    "Morse": ("-y'' + 9 (exp(-2x) - 2 exp(-x)) y = E y", "y(-inf) = 0; y(inf) = 0", 0),
    "ball": ("y'' + 2 y'/x + E y = 0", "y(0) = 1; y'(0) = 0; y(1) = 0", 0),
    "irrational": ("y'' + y'/(2x) + E x^sqrt(2) y = 0", "y(0) = 1; y'(0) = 0; y(1) = 0", 0),
    "steep": ("-y'' + exp(x^2) y = E y", "y(-inf) = 0; y(inf) = 0", 0),
    "drift": ("-y'' + sin(x) y' + x^2 y = E y", "y(-inf) = 0; y(inf) = 0", 0),
    "ring": ("-y'' = E y", "y(0) = y(pi); y'(0) = y'(pi)", 1),
}


@cache
def solved(name):
    equation, conditions, nodes = PROBLEMS[name]
    problem = fc.Problem(equation.split("; "), conditions.split("; "), variable="x")
    return fc.solve(problem, nodes=nodes, digits=DIGITS)


def gauss(x):
    return pi**-0.25 * exp(-(mpf(x) ** 2) / 2)


def bessel_amplitude():
    order = mpf(1) / 10
    zero = besseljzero(order, 1)
    return sqrt(2) / abs(besselj(order + 1, zero)) * (zero / 2) ** order / gamma(order + 1)


def irrational_moment():
    """The integral of y/x^0.99, term by term. y is a Bessel function of x^(power/2)."""
    power = 2 + sqrt(2)
    order = -1 / (2 * power)
    zero = mpmath.findroot(lambda z: besselj(order, z), 2.2)
    terms = ((-(zero**2) / 4) ** k / mpmath.rf(order + 1, k) / gamma(k + 1) for k in range(40))
    return sum(term / (k * power + mpf(1) / 100) for k, term in enumerate(terms))


@pytest.mark.parametrize(
    ("name", "quantity", "exact"),
    [
        ("oscillator", "y(25)", lambda: gauss(25)),
        ("oscillator", "y''''(1)", lambda: -2 * gauss(1)),
        ("oscillator", "integral(x^2 y^2)", lambda: 0.5),
        ("oscillator", "integral(y)", lambda: gauss(0) * sqrt(2 * pi)),
        ("oscillator", "integral(step(x - 1) y^2)", lambda: erfc(1) / 2),
        ("hydrogen", "y'(0)", lambda: -2),
        ("hydrogen", "y(0.001)", lambda: 2 * exp(-mpf("0.001"))),
        ("hydrogen", "integral(y/sqrt(x))", lambda: 2 * sqrt(pi)),
        ("Chebyshev", "y'(1)", lambda: -9 * sqrt(2 / pi)),
        ("Bessel", "c", bessel_amplitude),
        ("string", "y'(pi)", lambda: 4 * sqrt(2 / pi)),
        ("slope", "y(pi/6)", lambda: -1),
        ("logarithm", "integral(y'^2 + log(x) y^2)/E", lambda: 1),
        ("power tail", "y(10^9)", lambda: 1 / sqrt(1 + mpf(10) ** 18)),
        ("power tail", "integral(y^2)", lambda: pi / 2),
        ("barrier", "y(21)/y(20) y'(0)", lambda: exp(-0.5)),
        ("oscillator", "integral(exp(0.9 x^2) y^2)", lambda: sqrt(10)),
        ("shell", "integral(x^2 y^2)", lambda: 1),
        ("string", "integral(y^2/(x - pi/2)^2)", lambda: 32 * mpmath.si(2 * pi) / pi),
        ("flux", "q(0)/y(0)", lambda: 1),
        ("delta", "y'(0-) - y'(0+)", lambda: 2),
        ("Morse", "integral(exp(-2x) y^2 + exp(-x^2/100))", lambda: mpf(5) / 6 + 10 * sqrt(pi)),
        ("ball", "integral((y - 1)/x^2)", lambda: 1.5 - pi * mpmath.si(pi) / 2),
        ("irrational", "integral(y/x^0.99)", irrational_moment),
        ("steep", "integral(y'^2 + exp(x^2) y^2)/E", lambda: 1),
        ("drift", "integral(exp(cos(x) - 1) y^2)", lambda: 1),
        ("ring", "y(pi/4)", lambda: sqrt(2 / pi)),
    ],
)
def test_a_quantity_is_right_within_its_error(name, quantity, exact):
    found = solved(name)[quantity]
    with mpmath.workdps(40):
        assert abs(found.to_mpf() - exact()) <= mpf(found.error) <= abs(exact()) * 10.0**-DIGITS


@pytest.mark.parametrize(
    ("name", "integrand"),
    [
        ("oscillator", "exp(x^2) y^2"),
        ("hydrogen", "y^2/x"),
        ("power tail", "y"),
        ("irrational", "y/x^1.2"),
        ("oscillator", "y^2/(x - 12)^2"),
    ],
)
def test_a_divergent_integral_is_reported(name, integrand):
    with pytest.raises(fc.Divergent):
        solved(name).integrate(integrand)


@pytest.mark.parametrize(("name", "function", "place"), [("Bessel", "y'", 0), ("string", "y", 4)])
def test_a_value_that_does_not_exist_is_refused(name, function, place):
    with pytest.raises(fc.InputError):
        solved(name).profile[function](place)


def test_floats_keep_their_relative_accuracy():
    x = np.linspace(0, 60, 1001)
    np.testing.assert_allclose(solved("hydrogen").profile["y'"](x), -2 * np.exp(-x), rtol=2e-14)


def test_it_pickles_without_its_shots():
    solution = solved("oscillator")
    assert pickle.loads(pickle.dumps(solution))["y(1)"] == solution["y(1)"]


@pytest.mark.parametrize("name", ["oscillator", "hydrogen"])
def test_the_normalisation_is_given_as_a_tie(name):
    level = solved(name)._trajectory
    assert estimate(level, level.normalisation(), 10, "the tie").value == 0

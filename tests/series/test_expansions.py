"""The series at the start, and one Taylor step, held against their equations by other means."""

import random

import mpmath
import pytest
import sympy as sp
from gmpy2 import mpfr

import flintcore as fc
from flintcore.series.explicit import explicit_form
from flintcore.series.floats import float_precision
from flintcore.series.stepper import Stepper

r, f, p = sp.symbols("r f p")  # p stands for f'
POLYNOMIAL = [f, f**2, f**3, r * f, f * p, r**2 * p**2]
ELEMENTARY = [sp.sin(f), sp.exp(f) * r, sp.sqrt(2 + f), sp.log(2 + f), p / (2 + f), sp.tanh(p * r)]


def random_force(chance, terms):
    return sum(sp.Rational(chance.randint(1, 9), -4) * term for term in chance.sample(terms, 3))


def typed(force):
    return str(force.subs(p, sp.Symbol("(f')")))


@pytest.mark.parametrize("seed", range(12))
def test_the_series_satisfies_its_equation(seed):
    chance, terms = random.Random(seed), 8
    force, drag = random_force(chance, POLYNOMIAL), chance.choice([0, 1, 2, sp.Rational(1, 2)])
    conditions = ["f ~ k", "f'(0) = 0"] if drag else ["f ~ 1 + k r"]
    problem = fc.Problem(f"f'' + ({drag}) f'/r = {typed(force)}", [*conditions, "f(inf) = 0"])
    coefficients = fc.taylor(problem, terms=terms)["f"]
    series = sum(sp.sympify(term) * r**n for n, term in enumerate(coefficients))
    assert series.has(sp.Symbol("k"))
    series, slope = (sp.Poly(each, r, sp.Symbol("k")) for each in (series, series.diff(r)))
    pushed = sum(
        weight * sp.Poly(r ** (c + 1), *series.gens) * series**a * slope**b
        for (a, b, c), weight in sp.Poly(force, f, p, r).terms()
    )
    residual = slope.diff(r) * sp.Poly(r, *series.gens) + drag * slope - pushed
    assert min(power for power, _ in residual.monoms()) >= terms - 1


@pytest.mark.parametrize("seed", range(8))
def test_a_taylor_step_agrees_with_mpmath(seed):
    chance, bits = random.Random(seed), 90
    force = random_force(chance, POLYNOMIAL + 2 * ELEMENTARY)
    model = fc.Problem(f"f'' = {typed(force)}", ["f(1) = 0", "f(inf) = 0"], variable="r").model
    stepper = Stepper(explicit_form(model))
    with float_precision(200):
        point, constants = [mpfr(0.5), mpfr(-0.25)], stepper.constants([], [])
        jet = stepper.jet(mpfr(1), 0.125, point, [-1.0, 2.0], constants, bits, 45)
        ours = str(jet.at(0, mpfr(jet.reach)))
    with mpmath.workdps(32):
        rate = sp.lambdify((r, f, p), force, "mpmath")
        orbit = mpmath.odefun(lambda x, y: [y[1], rate(x, *y)], 1, [0.5, -0.25])
        assert abs(orbit(1 + mpmath.mpf(jet.reach) / 8)[0] - mpmath.mpf(ours)) < 2.0 ** (4 - bits)


def test_terms_that_cancel_in_a_leading_behaviour_state_the_first_power_left():
    problem = fc.Problem("f'' = f^2", ["f ~ k (1 - exp(-2 r))", "f(inf) = 0"])
    assert [str(term) for term in fc.taylor(problem, terms=2)["f"]] == ["0", "2*k"]


def test_a_huge_exponent_is_refused():
    problem = fc.Problem("f'' + f'/r + (1 - 1e12/r^2) f = f^3", ["f(0) = 0", "f(inf) = 1"])
    with pytest.raises(fc.LimitReached, match="divide the leading power out"):
        fc.taylor(problem)

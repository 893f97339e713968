"""Each special function agrees with mpmath in every arithmetic."""

from fractions import Fraction

import mpmath
import numpy
import pytest
from flint import arb

import flintcore as fc
from flintcore.errors import InputError
from flintcore.expressions.calculus import derivative
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.functions import is_known, lookup
from flintcore.expressions.graph import VARIABLE, call, special
from flintcore.series.ball import BallSeriesRing, OutsideDomain
from flintcore.series.known import taylor_terms
from flintcore.support.runtime import working_precision

HALF = Fraction(1, 2)
TRUE = {
    **{
        (name, order): lambda t, name=name, order=order: getattr(mpmath, name)(float(order), t)
        for name in ("besselj", "bessely", "besseli", "besselk", "expint")
        for order in (HALF, -3 * HALF)
    },
    ("besselj", 0): mpmath.j0,
    ("besseli", 2): lambda t: mpmath.besseli(2, t),
    ("expint", 1): mpmath.e1,
    ("airyai", 0): mpmath.airyai,
    ("airybi", 1): lambda t: mpmath.airybi(t, 1),
    ("gamma", 0): mpmath.gamma,
    ("polygamma", 1): lambda t: mpmath.psi(1, t),
    ("zeta", 0): mpmath.zeta,
    ("lambertw", 0): mpmath.lambertw,
}


@pytest.fixture(autouse=True)
def precision():
    with mpmath.workprec(140), working_precision(120, 40):
        yield


def ball(value):
    return arb(value) + arb(0, 2.0**-125)


@pytest.mark.parametrize(("family", "order"), TRUE)
def test_values_slopes_and_series(family, order):
    true, x = TRUE[family, order], VARIABLE
    expr = special(family, order, 2 + x / 8 + x * x / 16)
    end, slope = ball(true(mpmath.mpf(35) / 16)), ball(mpmath.diff(true, 2) / 8)
    assert evaluate([expr], BALLS, {x: arb(1)})[0].overlaps(end)
    assert evaluate([derivative(expr)], BALLS, {x: arb(0)})[0].overlaps(slope)
    terms = taylor_terms(expr, {}, arb(0), arb(1), 60)
    assert abs(sum(terms) - end) < 1e-28
    ring = BallSeriesRing(40)
    enclosed = evaluate([expr], ring, {x: ring.series([arb(0), arb(1)])})[0].at(arb(1))
    assert enclosed.overlaps(end) and enclosed.rad() < 1e-15
    row = lookup(special(family, order, x).data)
    assert row.on_array(numpy.array([35 / 16]))[0] == pytest.approx(float(end), rel=1e-14)
    wide = row.on_ball(arb(2, 0.25))
    assert all(wide.contains(arb(true(mpmath.mpf(k) / 8))) for k in (15, 16, 17))


@pytest.mark.parametrize("point", [0, 2.0**-30, 40])
def test_a_bessel_series_keeps_its_digits(point):
    terms = taylor_terms(special("besselj", 1, VARIABLE), {}, arb(point), arb(1), 40)
    assert abs(sum(terms) - arb(mpmath.j1(mpmath.mpf(point) + 1))) < 1e-33


def test_a_short_series_still_encloses():
    ring = BallSeriesRing(2)
    found = ring.call("gamma[0]", ring.series([arb(3), arb(1)])).at(arb(1))
    assert found.contains(6)


@pytest.mark.parametrize("name", ["besselk[0]", "gamma[0]", "zeta[0]", "lambertw[0]"])
def test_a_series_that_reaches_a_singularity_is_refused(name):
    ring = BallSeriesRing(20)
    with pytest.raises(OutsideDomain):
        ring.call(name, ring.series([arb(2), arb(2.5)]))


def test_numbers_outside_the_table_are_reflected():
    values = [special("gamma", 0, -HALF), special("zeta", 0, -3), special("besselj", -1, 2)]
    true = [mpmath.gamma(-0.5), mpmath.zeta(-3), -mpmath.j1(2)]
    assert all(a.overlaps(ball(b)) for a, b in zip(evaluate(values, BALLS, {}), true, strict=True))
    with pytest.raises(InputError):
        call("gamma[0]", 0)


@pytest.mark.parametrize("name", ["gamma[1]", "airyai[2]", "besselj[2/4]", "zeta[-1]", "sin[0]"])
def test_other_names_are_unknown(name):
    assert not is_known(name)


@pytest.mark.parametrize(
    ("source", "true"),
    [
        ("besseli(0, 2 r)", lambda r: mpmath.besseli(0, 2 * r)),
        ("airyai(1 + r^2)", lambda r: mpmath.airyai(1 + r * r)),
        ("gamma(2 + r)", lambda r: mpmath.gamma(2 + r)),
        ("lambertw(r)", mpmath.lambertw),
    ],
)
def test_a_source_at_a_singular_start_is_solved_and_proved(source, true):
    problem = fc.Problem(f"T'' + T'/r = {source}", ["T'(0) = 0", "T(1) = 0"])
    slope = Fraction(str(mpmath.quad(lambda r: r * true(r), [0, 1])))
    assert slope in fc.certify(problem, digits=15)["T'(1)"]

"""Every arithmetic handles every row of the table, agrees with mpmath, and refuses other names."""

from fractions import Fraction

import mpmath
import numpy
import pytest
from flint import arb
from gmpy2 import mpfr

from flintcore.errors import InputError, NeedsLogarithms, UnknownSymbol, Unsupported
from flintcore.expressions import graph
from flintcore.expressions.calculus import derivative
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.functions import ANALYTIC, FUNCTIONS, PIECEWISE
from flintcore.expressions.graph import VARIABLE, call, function, number
from flintcore.expressions.model import System
from flintcore.expressions.pieces import on_piece, switches
from flintcore.expressions.printing import to_latex, to_text
from flintcore.series.ball import BallSeriesRing
from flintcore.series.expansion import Expansion
from flintcore.series.explicit import Explicit
from flintcore.series.field import Field
from flintcore.series.floats import FLOATS, float_precision
from flintcore.series.laurent import LaurentRing
from flintcore.series.start import analyse
from flintcore.series.stepper import Stepper
from flintcore.series.tape import lower
from flintcore.support.runtime import working_precision

x, y = VARIABLE, function("y")
TERMS = 7
TRUE = {
    **{name: getattr(mpmath, name) for name in ANALYTIC},
    "step": lambda t: (mpmath.sign(t) + 1) / 2,
    "sign": mpmath.sign,
    "abs": abs,
}


@pytest.fixture(autouse=True)
def precision():
    with mpmath.workprec(200), working_precision(200, 60), float_precision(200):
        yield


def centre(name):
    return Fraction(7, 4) if name == "acosh" else Fraction(3, 8)


def inner(name):
    return centre(name) + x / 8 - x**2 / 16


def true_series(name):
    return mpmath.taylor(
        lambda t: TRUE[name](float(centre(name)) + t / 8 - t**2 / 16), 0, TERMS - 1
    )


def close(ours, true, bits=150):
    ours = ours.mid().str(70, radius=False) if isinstance(ours, arb) else str(ours)
    return abs(mpmath.mpf(ours) - true) < 2.0**-bits


def value(expr):
    return evaluate([expr], BALLS, {})[0]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values(name):
    row, exact = FUNCTIONS[name], Field()
    points = [p for p in (centre(name), -centre(name), 0) if row.domain.has_value_at(p)]
    for point in map(Fraction, points):
        true = TRUE[name](mpmath.mpf(float(point)))
        assert close(BALLS.call(name, BALLS.number(point)), true)
        assert close(FLOATS.call(name, FLOATS.number(point)), true)
        assert close(value(exact.call(name, exact.number(point)).expr()), true)
        assert close(row.on_array(numpy.array([float(point)]))[0], true, 45)
    for point in row.exact:
        assert close(value(call(name, point)), TRUE[name](mpmath.mpf(float(point))))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives(name):
    slope = evaluate([derivative(call(name, inner(name)))], BALLS, {x: arb(0)})[0]
    assert close(slope, true_series(name)[1])


@pytest.mark.parametrize("name", ANALYTIC)
def test_the_domain_is_where_the_value_is_real(name):
    domain = FUNCTIONS[name].domain
    for point in (Fraction(n, 2) for n in range(-4, 5)):
        true = TRUE[name](mpmath.mpf(float(point)))
        is_real = mpmath.isfinite(true) and not true.imag
        assert domain.has_value_at(point) == is_real
        is_inside = is_real and point not in (domain.low, domain.high)
        assert domain.surrounds(BALLS.number(point)) == is_inside
        if not is_real:
            assert not BALLS.call(name, BALLS.number(point)).is_finite()
            with pytest.raises(InputError):
                call(name, point)
    assert domain.surrounds(arb.pi() / 2) == (name not in ("tan", "asin", "acos", "atanh"))


@pytest.mark.parametrize("name", ANALYTIC)
def test_ball_series(name):
    ring = BallSeriesRing(60)
    ball = evaluate([call(name, inner(name))], ring, {x: ring.series([arb(0), arb(1)])})[0]
    assert ball.error < 2.0**-40
    assert all(close(ball.polynomial[n], true) for n, true in enumerate(true_series(name)))


@pytest.mark.parametrize("name", ANALYTIC)
def test_exact_series(name):
    (series,) = LaurentRing(Field(), Fraction(0), 1, TERMS).expand([call(name, inner(name))], {})
    assert series.precision >= TERMS
    assert all(close(value(series[n].expr()), true) for n, true in enumerate(true_series(name)))


@pytest.mark.parametrize("name", ANALYTIC)
def test_the_series_at_the_start_and_a_taylor_step(name):
    """Both solve y' = g(c + x/8 + y/16) with y(0) = 0."""
    rate = call(name, centre(name) + x / 8 + y / 16)
    system = System("x", ("y",), (1,), (function("y", 1) - rate,), Fraction(0), (y,), (), ())
    expansion = Expansion(analyse(system, 0), FLOATS, {})
    summed = sum(expansion.coefficient(y, n) / 4**n for n in range(40))
    stepper = Stepper(Explicit((y,), (rate,)))
    jet = stepper.jet(mpfr(0), 0.25, [mpfr(0)], [0.0], stepper.constants([], []), 70, 60)
    with mpmath.workprec(70):
        c = float(centre(name))
        true = mpmath.odefun(lambda t, u: TRUE[name](c + t / 8 + u / 16), 0, 0)(0.25)
    assert jet.reach == 1
    assert close(jet.at(0, 1), true, 62)
    assert close(summed, true, 62)


@pytest.mark.parametrize(("name", "point"), [("asin", 1), ("acosh", 1), ("atanh", -1)])
def test_no_series_at_a_branch_point(name, point):
    with pytest.raises(NeedsLogarithms):
        LaurentRing(Field(), Fraction(0), 1, TERMS).expand([call(name, point + x)], {})


def series_takers(expr):
    ring = BallSeriesRing(4)
    return [
        lambda: evaluate([expr], ring, {x: ring.number(Fraction(1))}),
        lambda: LaurentRing(Field(), Fraction(1), 1, 4).expand([expr], {}),
        lambda: lower([expr]),
    ]


@pytest.mark.parametrize("name", ["sqrt", "gamma", "coth", "__neg__", ""])
def test_an_unknown_name_raises_everywhere(name):
    forged, exact = graph._node("call", (x,), name), Field()
    for attempt in [
        *series_takers(forged),
        lambda: call(name, x),
        lambda: derivative(forged),
        lambda: to_text(forged),
        lambda: to_latex(forged),
        lambda: BALLS.call(name, arb(1)),
        lambda: FLOATS.call(name, mpfr(1)),
        lambda: exact.call(name, exact.number(1)),
    ]:
        with pytest.raises(UnknownSymbol):
            attempt()


@pytest.mark.parametrize("name", PIECEWISE)
def test_a_piecewise_function_has_no_series_and_its_ball_holds_every_piece(name):
    for attempt in series_takers(call(name, x)):
        with pytest.raises(Unsupported):
            attempt()
    ball = BALLS.call(name, arb(0.5, 1))
    assert all(ball.contains(float(TRUE[name](t))) for t in (-0.5, 0, 1.5))
    assert BALLS.call(name, arb("nan")).is_nan()


def test_nested_switches_are_resolved_from_the_inside():
    well = call("abs", x) - 1
    expr = y * call("step", well) + call("abs", well) + call("sign", x)
    assert switches([expr, call("abs", x)]) == [x, well]
    assert on_piece(well, {x: -1}) is -x - 1
    assert on_piece(expr, {x: -1, well: 1}) - (y - x - 2) is number(0)
    assert on_piece(expr, {x: 1, well: -1}) - (2 - x) is number(0)
    assert switches([on_piece(expr, {x: 1})]) == [x - 1]

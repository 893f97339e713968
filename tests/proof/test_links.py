"""The start and the steps against closed forms, at orders so low that the bounds are tight."""

import itertools
from dataclasses import replace
from fractions import Fraction

import pytest
from flint import arb, arb_series

from flintcore.expressions.graph import function, symbol
from flintcore.numbers.balls import to_ball
from flintcore.problem import Problem
from flintcore.proof.check.certificate import Effort, Opening, Polynomial, Step
from flintcore.proof.check.contraction import StartSeries, bound_start
from flintcore.proof.check.equations import vector_field
from flintcore.proof.check.flow import bound_step
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.write.numbers import fixed_polynomial
from flintcore.series.expansion import Expansion
from flintcore.series.field import Field
from flintcore.series.start import analyse
from flintcore.support.runtime import working_precision

ZERO = Polynomial((0,), 0)


def worst_share(link, true_exit):
    """Assert the link's promise at the corners of its reach. How much of the error is used?"""
    share = 0.0
    with working_precision(200):
        for signs in itertools.product((-1, 0, 1), repeat=len(link.reach)):
            offset = [sign * reach for sign, reach in zip(signs, link.reach, strict=True)]
            true = true_exit(*(to_ball(a + b) for a, b in zip(link.entry, offset, strict=True)))
            for value, end, row, error in zip(
                true, link.exit, link.jacobian, link.error, strict=False
            ):
                model = end + sum(a * b for a, b in zip(row, offset, strict=True))
                missed = abs(value - to_ball(model))
                assert missed <= to_ball(error)
                share = max(share, float(missed / to_ball(error)))
    return share


def truncated(series, terms):
    return fixed_polynomial([series[n] for n in range(terms)], -40)


@pytest.mark.parametrize("bits", [20, 64])
@pytest.mark.parametrize(("terms", "slope_terms"), [(3, 2), (4, 1), (6, 6), (12, 2), (12, 12)])
def test_step_of_a_riccati_equation(terms, slope_terms, bits):
    field = vector_field(Problem("y' = y^2", "y(inf) = 0", variable="r").model.system)
    width, effort = Fraction(1, 16), Effort(bits, max(terms, 3))
    with working_precision(64, 20):
        orbit = 1 / arb_series([1, -to_ball(width)])
        variation = ((truncated(orbit * orbit, slope_terms),),)
        step = Step(
            width, (truncated(orbit, terms),), variation, (Fraction(1, 64),), effort, effort
        )
    link = bound_step((field, Fraction(1), step))
    assert worst_share(link, lambda y: [y / (1 - y * to_ball(width))]) > 0.1


@pytest.mark.parametrize("terms", [4, 6, 9])
def test_step_that_depends_on_the_variable(terms):
    """f = a r^2 + b / r, from r = 2 to 9/4."""
    system = Problem("f'' = 2 f/r^2", ["f(1) = 1", "f(inf) = 0"]).model.system
    effort, reach = Effort(53, terms), (Fraction(1, 8),) * 2

    def solution(value, slope, at):
        a, b = (value + 2 * slope) / 12, (4 * value - 4 * slope) / 3
        return [a * at * at + b / at, 2 * a * at - b / (at * at)]

    def polynomials(value, slope):
        pair = solution(arb(value), arb(slope), arb_series([2, 0.25]))
        first = (Polynomial((x << 40,), -40) for x in (value, slope))
        return tuple(
            replace(p, mantissas=p.mantissas + truncated(series, terms).mantissas[1:])
            for p, series in zip(first, pair, strict=True)
        )

    with working_precision(64, 20):
        variation = tuple(zip(polynomials(1, 0), polynomials(0, 1), strict=True))
        step = Step(Fraction(1, 4), polynomials(1, -1), variation, reach, effort, effort)
    link = bound_step((vector_field(system), Fraction(2), step))
    assert worst_share(link, lambda f, slope: solution(f, slope, arb(2.25))) > 0.005


def lane_emden(k, r):
    root = (1 + k**4 * r * r / 3).sqrt()
    return [k / root, -(k**5) * r / 3 / root**3]


def hydrogen_like(k, r):
    return [k * r * r * (-r).exp(), k * (2 * r - r * r) * (-r).exp()]


def square_root(k, r):
    return [k * r.sqrt().sinh(), k * r.sqrt().cosh() / (2 * r.sqrt())]


@pytest.mark.parametrize("length", [7, 9])
@pytest.mark.parametrize(
    ("equation", "condition", "true"),
    [
        ("f'' + 2 f'/r + f^5 = 0", "f ~ k", lane_emden),
        ("f'' = (1 - 4/r + 2/r^2) f", "f ~ k r^2", hydrogen_like),
        ("4 r f'' + 2 f' = f", "f ~ k r^(1/2)", square_root),
    ],
)
def test_start_with_heads_alone(equation, condition, true, length):
    """With nothing after the heads, the whole remainder has to be in the bound."""
    system = Problem(equation, [condition, "f(inf) = 0"]).model.system
    start, exact = analyse(system, 1), Field()
    expansion = Expansion(start, exact, {"k": exact.of(symbol("k"))})
    head = tuple(expansion.coefficient(function("f"), n).expr() for n in range(length))
    effort, reach = Effort(64, 16), (Fraction(1, 2**24),)
    rests = (ZERO, ZERO), ((ZERO,), (ZERO,))
    opening = Opening(start.ramification, Fraction(1, 4), (head,), *rests, reach, effort, effort)
    series = StartSeries(system, vector_field(system), ("k",), (Fraction(1),), opening)
    assert worst_share(bound_start(series), lambda k: true(k, to_ball(series.end))) > 0.02

    wide = replace(opening, reach=(Fraction(1, 32),), radius=Fraction(1, 8))
    wide = replace(wide, orbit=(Polynomial((1,), -12), ZERO))
    series = StartSeries(system, vector_field(system), ("k",), (Fraction(1),), wide)
    assert worst_share(bound_start(series), lambda k: true(k, to_ball(series.end))) > 0.02


def resting_step(equation, left, width, reach, slope):
    """A step whose orbit stays at 1, so that the whole motion is its error."""
    field = vector_field(Problem(equation, "y(inf) = 0", variable="r").model.system)
    effort, orbit = Effort(64, 16), (Polynomial((1,), 0),)
    with working_precision(64, 20):
        variation = ((truncated(slope(arb_series([0, to_ball(width)])), 16),),)
    return bound_step((field, left, Step(width, orbit, variation, (reach,), effort, effort)))


def test_an_early_defect_grows_over_the_step():
    link = resting_step("y' = y", Fraction(1), Fraction(1), Fraction(8), arb_series.exp)
    assert worst_share(link, lambda y: [y * arb(1).exp()]) > 0.6


def test_a_small_denominator_magnifies_the_defect():
    left, width = Fraction(1, 8), Fraction(1, 64)
    link = resting_step("y' = y/r", left, width, Fraction(8), lambda x: 1 + 8 * x)
    assert worst_share(link, lambda y: [y * 9 / 8]) > 0.6


def test_the_rate_must_be_analytic_even_where_its_slope_is():
    equation, one = "y' = log(2 y) - log(y) - log(2)", Fraction(1)
    assert resting_step(equation, one, one, one / 4, lambda x: 1 + 0 * x).error[0] < 1e-15
    with pytest.raises(Refused, match="domain"):
        resting_step(equation, one, one, one, lambda x: 1 + 0 * x)


def exponential_start(candidate, radius, slope=ZERO):
    """f = k exp(r), of which four terms are given, for all k within 1 of the candidate."""
    system, effort = Problem("f' = f", ["f ~ k", "f(inf) = 0"]).model.system, Effort(64, 16)
    head = tuple(symbol("k") / factorial for factorial in (1, 1, 2, 6))
    opening = Opening(1, radius, (head,), (ZERO,), ((slope,),), (Fraction(1),), effort, effort)
    return StartSeries(system, vector_field(system), ("k",), (Fraction(candidate),), opening)


def test_the_three_bounds_at_the_start_are_sharp():
    series = exponential_start(3, Fraction(1, 2))
    with working_precision(64, 16):
        bounds = series.defect(), *series.linearise(series.spread(), [arb(0)])
        for bound, true in zip(bounds, (arb(3) / 384, arb(1) / 8, arb(1) / 384), strict=True):
            assert not bound[0, 0] < true and bound[0, 0] < true * 1.001


def test_the_start_covers_parameters_whose_candidate_has_no_defect():
    link = bound_start(exponential_start(0, Fraction(1, 2)))
    assert worst_share(link, lambda k: [k * arb(0.5).exp()]) > 0.2


def test_the_family_at_the_start_moves_with_the_parameters():
    series = exponential_start(0, Fraction(1, 2), slope=Polynomial((5,), 0))
    with working_precision(64, 16):
        [(_, family)] = series.states(series.spread(), [arb(0)], 16)
        assert family.polynomial[4].contains(5)


def test_the_start_must_contract_even_if_its_defect_is_small():
    with pytest.raises(Refused, match="start-contraction"):
        bound_start(exponential_start(1, Fraction(4)))

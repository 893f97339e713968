"""The plain powers of a local solution at infinity, as fractions for a block's centre."""

import math
from collections import defaultdict
from contextlib import suppress
from fractions import Fraction

from flint import arb, arb_mat

from flintcore.analysis.ends import (
    CONSTANT,
    Chart,
    LocalFamily,
    LocalProblem,
    LocalSolution,
    Undecided,
)
from flintcore.analysis.ends.problem import GapBound
from flintcore.analysis.ends.scales import NeedsRoot
from flintcore.expressions.graph import Expr, symbol
from flintcore.numbers.balls import midpoint, to_ball
from flintcore.proof.check.certificate import Vector
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.far import FEW_TERMS, MOST_TERMS
from flintcore.proof.write.asymptote import Asymptote, exact_terms, with_series
from flintcore.proof.write.numbers import dyadic, largest
from flintcore.proof.write.tuning import GUARD_BITS, NEWTON_STEPS
from flintcore.support.runtime import working_precision


def powers_of(
    solution: LocalSolution, expr: Expr, origin: Fraction, depth: int
) -> dict[Fraction, Fraction] | None:
    """See `Candidate.powers`. Exponentially small terms are left to the block."""
    series, ring, chart = solution.expanded(expr), solution.ring, solution.problem.chart
    try:
        with ring.active():
            for scale in series.parts:
                ring.check_root(scale)
    except NeedsRoot as need:
        return powers_of(solution.ramified(need.degree), expr, origin, depth)
    orders = (x.order(part.start) for x, part in series.parts.items() if x is not ring.unit)
    other = max((order for order in orders if order.exponential_sign >= 0), default=None)
    if chart.rate is not None or (other is not None and other >= CONSTANT):
        return None
    if (part := series.parts.get(ring.unit)) is None:
        return {}
    first = Fraction(-part.start, ring.ramification)
    least = max(first - depth, other.power if other else first - depth)
    found: dict[Fraction, arb] = defaultdict(arb)
    with ring.active():
        shift = to_ball(chart.side * (origin - chart.shift))
        for n, ball in enumerate(part.terms.coeffs()):
            # The binomial series turns a power of r + shift into powers of r.
            top = power = first - Fraction(n, ring.ramification)
            term = ball.real
            while power > least and not term.contains(0):
                found[power] += term
                term, power = term * shift * to_ball(power / (top - power + 1)), power - 1
        kept = [x for x in sorted(found, reverse=True) if not found[x].contains(0)]
        return {x: _simplest(found[x], ring.bits) for x in kept[: MOST_TERMS - 2 * FEW_TERMS]}


def fitted(
    field: VectorField, curve: Asymptote, radius: Fraction, state: Vector, bits: int
) -> Asymptote:
    """The curve with the series of the local solution through this state, if there is one.

    It serves a candidate that has no expansion of its own, as where a limit is not stated.
    """
    with working_precision(2 * bits), suppress(Undecided, NeedsRoot, ZeroDivisionError):
        solution = _through(field, curve, radius, state, bits)
        return with_series(field, curve, lambda x: powers_of(solution, x, Fraction(0), bits // 4))
    return curve


def _through(
    field: VectorField, curve: Asymptote, radius: Fraction, state: Vector, bits: int
) -> LocalSolution:
    """The drifting states' constants and the powers' amplitudes, by the Gauss-Newton method."""
    moving, leading, point = field.moving, exact_terms(field, curve), to_ball(radius)
    names = {j: symbol(f"#limit:{j}") for j in range(moving) if j not in curve.decaying}
    leading |= {field.states[j]: leading[field.states[j]] + name for j, name in names.items()}
    bounds = tuple(GapBound(x - term) for x, term in leading.items())
    problem = LocalProblem(
        Chart("inf", 1), tuple(leading), field.rates[:moving], bounds, tuple(leading.items())
    )
    slow = [*names, *(j for part in curve.subsystems if part.is_algebraic for j in part.states)]
    values = dict(zip(field.states[moving:], map(to_ball, state[moving:]), strict=True))
    guess = [to_ball(state[j]) for j in names]
    values |= zip(names.values(), guess, strict=True)
    family = LocalFamily(problem).with_modes(values, (), math.log(radius), is_fast=False)

    def misses(unknowns: list[arb]) -> tuple[LocalSolution, arb_mat]:
        own = values | dict(zip(names.values(), unknowns, strict=False))
        here = (solution := family.solution(own, unknowns[len(names) :], bits)).at(point)
        return solution, arb_mat([[(to_ball(state[j]) - here[j].real).mid()] for j in slow])

    guess, nudge = guess + [arb(0)] * len(family), arb((1, -bits // 2))
    for _ in range(NEWTON_STEPS):
        solution, miss = misses(guess)
        moved = ([x + nudge * (j == k) for j, x in enumerate(guess)] for k in range(len(guess)))
        rows = arb_mat([((miss - misses(x)[1]) / nudge).entries() for x in moved])
        change = (rows * rows.transpose()).solve(rows * miss, algorithm="approx").entries()
        if largest(change) < largest(guess) + GUARD_BITS - bits:
            break
        guess = [(x + dx).mid() for x, dx in zip(guess, change, strict=True)]
    return solution


def _simplest(ball: arb, bits: int) -> Fraction:
    """A short fraction if one fits, so that the first terms of the residual cancel exactly."""
    short = midpoint(ball).limit_denominator(2 ** (bits // 2))
    return short if ball.contains(to_ball(short)) else dyadic(midpoint(ball), bits + 8)

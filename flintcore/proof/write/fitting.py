"""The free coefficients of a series at an end, from the candidate's values close to it."""

import math
from collections.abc import Sequence
from fractions import Fraction

from flint import arb, arb_mat

from flintcore.expressions.evaluation import BALLS
from flintcore.expressions.graph import Expr, function
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.certificate import Vector
from flintcore.proof.check.charts import ArcVariable
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.write.candidate import Approximation
from flintcore.proof.write.numbers import dyadic, largest, middle, size, two_to
from flintcore.proof.write.tuning import NEWTON_STEPS, ROOM_BITS, TRIES
from flintcore.series.expansion import Expansion
from flintcore.series.start import Start
from flintcore.support.runtime import working_precision


def coefficients(
    start: Start, chart: ArcVariable, candidate: Approximation, room: Fraction, bits: int
) -> Vector:
    """The values of `start.parameters`. Those that the candidate does not name are fitted."""
    known = candidate.parameters(bits)
    named = known.keys() if chart.is_identity else start.system.symbols
    values = {name: Fraction(known[name]) for name in start.parameters if name in named}
    free = [name for name in start.parameters if name not in values]
    for n in range(1, TRIES + 1) if free else ():
        radius = two_to((size(room) - n * (2 * ROOM_BITS)) / start.ramification)
        if fitted := _fit(start, chart, candidate, values, free, radius, bits):
            values |= fitted
            break
    if len(values) < len(start.parameters):
        raise Refused("start-series", "no series at the end agrees with the candidate")
    return tuple(dyadic(values[name], bits + 8) for name in start.parameters)


def _matched(start: Start, free: Sequence[str]) -> list[Expr]:
    """For each coefficient, one more derivative of the function that it belongs to."""
    terms = dict(zip(reversed(start.parameters), reversed(start.terms), strict=False))
    owners = [terms[name][0] for name in free]
    return [function(owner, owners[:k].count(owner)) for k, owner in enumerate(owners)]


def _fit(
    start: Start,
    chart: ArcVariable,
    candidate: Approximation,
    known: dict[str, Fraction],
    free: Sequence[str],
    radius: Fraction,
    bits: int,
) -> dict[str, Fraction] | None:
    """Newton's method on the series at t = radius; None unless the series converges there."""
    q, stated, nodes = start.ramification, max(map(len, start.leading)), _matched(start, free)
    # A coefficient of a high power shows only in the last digits of a value.
    bits += max(0, math.ceil(-size(radius) * stated))
    terms, place = stated + q * (bits // 4), chart.origin + chart.direction * radius**q

    def sums(guess: Sequence[arb]) -> tuple[arb_mat, bool]:
        values = {name: to_ball(x) for name, x in known.items()} | dict(
            zip(free, guess, strict=True)
        )
        series, t = Expansion(start, BALLS, values), to_ball(radius)
        parts = [
            [series.coefficient(x, n).mid() * t**n for n in range(-q * x.data[1], terms)]
            for x in nodes
        ]
        converges = all(largest(each[-4 * q :]) < largest(each) - bits for each in parts)
        return arb_mat([[sum(each, arb(0))] for each in parts]), converges

    wanted = [chart.direction ** x.data[1] * candidate.value(x, place, bits) for x in nodes]
    with working_precision(3 * bits):
        target = arb_mat([[to_ball(x)] for x in wanted])
        for first in (1, -1):
            guess = [arb(first)] * len(free)
            for _ in range(2 * NEWTON_STEPS):
                here, converges = sums(guess)
                if not all(x.is_finite() for x in here.entries()):
                    break
                if largest((here - target).entries()) < largest(wanted) - bits:
                    return dict(zip(free, map(middle, guess), strict=True)) if converges else None
                nudge, columns = arb((1, -bits)), []
                for k in range(len(free)):
                    moved = [x + nudge * (j == k) for j, x in enumerate(guess)]
                    columns.append(((sums(moved)[0] - here) / nudge).entries())
                try:
                    change = arb_mat(columns).transpose().solve(target - here, algorithm="approx")
                except ZeroDivisionError:
                    break
                guess = [(x + dx).mid() for x, dx in zip(guess, change.entries(), strict=True)]
    return None

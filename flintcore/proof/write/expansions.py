"""The plain powers of a local solution at infinity, as fractions for a block's centre."""

from collections import defaultdict
from fractions import Fraction

from flint import arb

from flintcore.analysis.ends import CONSTANT, LocalSolution
from flintcore.expressions.graph import Expr
from flintcore.numbers.balls import midpoint, to_ball
from flintcore.proof.check.far import FEW_TERMS, MOST_TERMS
from flintcore.proof.write.numbers import dyadic


def powers_of(
    solution: LocalSolution, expr: Expr, origin: Fraction, depth: int
) -> dict[Fraction, Fraction] | None:
    """See `Candidate.powers`. Exponentially small terms are left to the block."""
    series, ring, chart = solution.expanded(expr), solution.ring, solution.problem.chart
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


def _simplest(ball: arb, bits: int) -> Fraction:
    """A short fraction if one fits, so that the first terms of the residual cancel exactly."""
    short = midpoint(ball).limit_denominator(2 ** (bits // 2))
    return short if ball.contains(to_ball(short)) else dyadic(midpoint(ball), bits + 8)

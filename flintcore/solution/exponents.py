"""The integral next to a singular point of its integrand, from the Taylor series there."""

import math
from collections.abc import Callable
from typing import Any

from flint import acb, acb_poly, arb

from flintcore.analysis.ends import Chart, LocalProblem, LocalSolution
from flintcore.analysis.ends.family import RingNeeds, with_roots
from flintcore.analysis.ends.scales import ChartPoint, Ring
from flintcore.analysis.ends.transseries import LocalSeries, Part
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import Expr, symbol
from flintcore.solution.piecewise import Piece, PiecewiseSeries, Tail

_TERMS = 8
_POINT = symbol("#singular point")


def near_point(
    series: PiecewiseSeries[Any],
    integrand: Expr,
    part: Piece | Tail[Any],
    x: arb,
    offset: arb,
) -> Callable[[arb], Any]:
    """The integral from a point, known as a ball, over a small part of the offset, term by term.

    It raises `Divergent` or `Undecided`. A coefficient that cannot be told from zero is zero.
    """
    integrand, side = series.reduced(integrand, part), 1 if offset < 0 else -1
    nodes = tuple(leaf for leaf in integrand.leaves if leaf.op == "function")
    terms = [
        _taylor(lambda node: series.along(node, part, [x.mid()])[0], n, x, side) for n in nodes
    ]
    is_real = isinstance(series.along(integrand, part, [(x + offset).mid()])[0], arb)
    problem, values = LocalProblem(Chart(_POINT, side), nodes, ()), {**series.unknowns, _POINT: x}

    def expanded(shape: RingNeeds) -> LocalSolution:
        q = shape.ramification
        with (ring := Ring(q, q * _TERMS, series.bits)).active():
            spaced = ([c for term in own for c in (term, *[acb(0)] * (q - 1))] for own in terms)
            states = [
                LocalSeries(ring, [(ring.unit, Part(0, acb_poly(c), q * _TERMS))]) for c in spaced
            ]
        (solution := LocalSolution(problem, ring, values, states)).antiderivative(integrand)
        return solution

    solution = with_roots(RingNeeds(), expanded)

    def integral(inner: arb) -> Any:
        with solution.ring.active():
            # The point's own radius would hide a smaller distance.
            point = ChartPoint(acb(1 / abs(inner)), solution.ring.ramification)
            found = -side * sum(solution.antiderivative(integrand).at(point), acb(0))
        return found.real if is_real else found

    return integral


def _taylor(read: Callable[[Expr], Any], node: Expr, x: arb, side: int) -> list[acb]:
    """In the distance. Each is widened by the next derivative times the radius of x."""
    values = []
    for _ in range(_TERMS + 1):
        values.append(read(node))
        node = derivative(node)
    spread = arb(0, 2 * x.rad())
    balls = (acb(values[k] + spread * values[k + 1]) for k in range(_TERMS))
    return [
        acb(0) if ball.contains(0) else ball * (-side) ** k / math.factorial(k)
        for k, ball in enumerate(balls)
    ]

"""What becomes of a coefficient at an end."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from flint import acb, arb

from flintcore.analysis.ends.arithmetic import limit, sign
from flintcore.analysis.ends.chart import Chart
from flintcore.analysis.ends.family import RingNeeds, with_roots
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.problem import LocalProblem
from flintcore.analysis.ends.scales import CONSTANT, Order, Ring
from flintcore.analysis.ends.transseries import LocalSeries
from flintcore.analysis.ends.tuning import FEW_TERMS
from flintcore.expressions.graph import Expr, symbol

NOTHING = Order(((-math.inf, -math.inf),))  # the order of zero
BOUNDED = symbol("<bounded>"), symbol("<bounded too>")  # each stands for some function that is O(1)


class Tendency(NamedTuple):
    """An expression is factor * (a monomial of this order) * (1 + o(1)).

    The factor is nan if the leading term oscillates or is not known. The order is then a bound.
    """

    order: Order
    factor: arb
    gap: Order  # the order of its distance from a finite limit, or else its own
    sign: int = 0  # close enough to the end, if it is known to keep one

    @property
    def limit(self) -> arb:
        """It may be infinite, and is nan if none is known."""
        if self.order > CONSTANT:
            return self.sign * arb("inf")
        return self.factor if self.order == CONSTANT else arb(0)

    @property
    def settles(self) -> bool:
        """Whether it nears a finite limit at least as fast as a power."""
        return self.gap._replace(logs=0) < CONSTANT


def tendency(expr: Expr, chart: Chart, values: Mapping[Expr, arb], bits: int) -> Tendency:
    """Of a real expression with no function in it. It raises `Undecided` if that has no expansion.

    The values keep their radii, so a term cancels if it does for any numbers within them.
    """

    def expand(shape: RingNeeds) -> Tendency:
        with (ring := Ring(shape.ramification, shape.ramification * FEW_TERMS, bits)).active():
            given = dict.fromkeys(BOUNDED, LocalSeries.constant(ring, 1).unknown())
            given |= {name: LocalSeries.constant(ring, acb(v)) for name, v in values.items()}
            solution = LocalSolution(
                LocalProblem(chart, (*given,), ()), ring, {}, [*given.values()]
            )
            return _tendency(solution.series([expr])[0])

    return with_roots(RingNeeds(), expand)


def _tendency(series: LocalSeries) -> Tendency:
    if (order := series.order) is None:
        return Tendency(NOTHING, arb(0), NOTHING)
    if any(s.order(p.start) == order and not p.is_known for s, p in series.parts.items()):
        return Tendency(order, arb.nan(), order)
    (scale, part), *others = series.leading()
    factor = arb.nan() if others or scale.oscillates else part.terms[0].real
    gap = series - LocalSeries.constant(series.ring, limit(series) or 0)
    return Tendency(order, factor, gap.order or NOTHING, sign(series) or 0)

"""What becomes of a coefficient at an end."""

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb

from flintcore.analysis.ends.arithmetic import limit, sign
from flintcore.analysis.ends.chart import Chart
from flintcore.analysis.ends.family import RingNeeds, with_roots
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.problem import LocalProblem
from flintcore.analysis.ends.scales import CONSTANT, Order, Ring, Undecided
from flintcore.analysis.ends.transseries import LocalSeries
from flintcore.analysis.ends.tuning import FEW_TERMS
from flintcore.expressions.graph import Expr


class Tendency(NamedTuple):
    limit: arb  # which may be infinite
    sign: int | None  # close enough to the end. None if it oscillates.
    settles: bool  # whether the limit is finite, and is neared at least as fast as a power


def tendencies(exprs: Sequence[Expr], chart: Chart, bits: int) -> list[Tendency]:
    """Of real expressions in the variable alone. It raises `Undecided` if one has no limit."""

    def expand(shape: RingNeeds) -> list[Tendency]:
        with (ring := Ring(shape.ramification, shape.ramification * FEW_TERMS, bits)).active():
            solution = LocalSolution(LocalProblem(chart, (), ()), ring, {}, [])
            return [*map(_tendency, solution.series(exprs))]

    return with_roots(RingNeeds(), expand)


def _tendency(series: LocalSeries) -> Tendency:
    side = sign(series)
    if (value := limit(series)) is not None:
        rest = (series - LocalSeries.constant(series.ring, value)).order
        is_quick = rest is None or rest._replace(logs=0) < Order()
        return Tendency(value.real.mid(), side, is_quick)
    if side is None or not (series.order or CONSTANT) > CONSTANT:
        raise Undecided("a coefficient oscillates for ever")
    return Tendency(side * arb("inf"), side, False)

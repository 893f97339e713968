"""An open end whose solutions are taken from their asymptotic series, on the real axis.

That gives them exact amplitudes, which scattering needs, and serves the singular ends that have no
Frobenius series. It is too slow to be the first choice for counting eigenvalues.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy
from flint import acb

from flintcore.analysis.ends import (
    CONSTANT,
    Chart,
    LocalSolution,
    Mode,
    Order,
    Undecided,
    linear_modes,
)
from flintcore.analysis.ends import combination as mode_combination
from flintcore.errors import ConditionError, Unsupported
from flintcore.expressions.graph import ONE, Expr, add, function
from flintcore.expressions.linearity import functions_in
from flintcore.numeric.spectra.plane.region import Region
from flintcore.numeric.spectra.plane.starts import ChosenRates, PathStart
from flintcore.numeric.spectra.plane.statement import CoupledFunctions
from flintcore.numeric.spectra.plane.tuning import NEGLIGIBLE
from flintcore.numeric.trajectory import FLOAT_BITS
from flintcore.series.linear.algebra import Minor, combination, normalised
from flintcore.series.linear.ball_series import Values
from flintcore.series.linear.sweep import Columns

Item = TypeVar("Item")


class Basis(NamedTuple):
    """Each column holds the weights of the modes in one solution."""

    modes: list[Mode]
    columns: Columns

    @classmethod
    def of(cls, modes: list[Mode]) -> "Basis":
        return cls(modes, [[acb(int(mode is other)) for other in modes] for mode in modes])


class Bound(NamedTuple):
    """At the end, expr less some multiples of the targets has no term as large as any size."""

    expr: Expr
    targets: Sequence[Expr] = ()
    sizes: Sequence[Expr] = (ONE,)
    is_strict: bool = True  # otherwise only larger terms are forbidden


Selection = Callable[[list[Mode]], Basis]


def modes_at(block: CoupledFunctions, side: int, values: Values, bits: int) -> list[Mode]:
    rates = [_applied(block, row) for row in block.matrices[min(-side, 0)]]
    return linear_modes(
        block.system.states, rates, Chart(block.end(side).place, side), values, bits
    )


def rates_of(modes: Sequence[Mode]) -> Any:
    """The largest term of their exponents in which the modes differ."""
    for power in sorted({p for mode in modes for p, _ in mode.exponent}, reverse=True):
        rates = numpy.array([complex(dict(mode.exponent).get(power, 0)) for mode in modes])
        if abs(rates - rates[0]).max() > NEGLIGIBLE * abs(rates).max():
            return rates
    return numpy.array([complex(mode.power) for mode in modes])


def forbidden_terms(modes: Sequence[Mode], bounds: Iterable[Bound]) -> list[list[acb]]:
    """For each term that must cancel, its factor in each mode and then in each target, negated."""
    rows, first = list[list[acb]](), modes[0].solution
    for bound in bounds:
        series = [mode.solution.expanded(bound.expr) for mode in modes]
        series += [first.expanded(-each) for each in bound.targets]
        orders = (first.expanded(each).order for each in bound.sizes)
        least = min(filter(None, orders), default=CONSTANT)
        terms: dict[Any, list[acb]] = {}
        for k, own in enumerate(series):
            for scale, part in own.parts.items():
                for index, z in enumerate(part.terms.coeffs(), part.start):
                    order = scale.order(index)
                    if order < least or (order == least and not bound.is_strict):
                        break
                    if not z.contains(0):
                        terms.setdefault((scale, index), [acb(0)] * len(series))[k] = z.mid()
        rows += terms.values()
    return rows


def selection(block: CoupledFunctions, side: int, region: Region, count: int) -> Selection:
    """Of an eigenproblem: the waves that are meant, or the smallest that meet the conditions."""
    if block.end(side).waves:
        choice = ChosenRates(
            lambda at: rates_of(modes_at(block, side, at, FLOAT_BITS)),
            block.kind(side),
            count,
            region,
        )

        def waves(modes: list[Mode]) -> Basis:
            order = numpy.argsort((rates_of(modes) * choice.direction).real)
            return Basis.of([modes[k] for k in order[:count]])

        return waves
    bounds = _bounds(block, side)

    def smallest(modes: list[Mode]) -> Basis:
        modes = smooth_first(block, side, modes, lambda mode: mode.solution, count)
        for used in range(count, len(modes) + 1):
            rows = normalised(forbidden_terms(modes[:used], bounds))
            if len(columns := Minor.of(rows).kernel(rows, used)) == count:
                return Basis(modes[:used], columns)
        raise ConditionError(
            f"too few solutions meet the conditions at the singular "
            f"{'right' if side > 0 else 'left'} end; check them"
        )

    return smallest


def smooth_first(
    block: CoupledFunctions,
    side: int,
    items: list[Item],
    solution: Callable[[Item], LocalSolution],
    count: int,
) -> list[Item]:
    """At a finite end, `finite` prefers solutions that begin with whole powers, if there are so
    many. The order is otherwise kept.
    """
    if block.end(side).is_infinite or not block.end(side).bounded:
        return items

    def is_smooth(own: LocalSolution) -> bool:
        orders = (own.expanded(y).known_order for y in block.system.states if not y.data[1])
        order = max(filter(None, orders), default=CONSTANT)
        return order == Order(power=round(order.power)) and meets_conditions(block, side, own)

    smooth = [each for each in items if is_smooth(solution(each))]
    return items if len(smooth) < count else smooth + [e for e in items if e not in smooth]


def meets_limits(block: CoupledFunctions, side: int, values: Values, count: int) -> bool:
    """Whether so many of the most recessive modes tend to zero, or are bounded, as is stated."""
    try:
        modes = modes_at(block, side, values, FLOAT_BITS)[:count]
        return all(meets_conditions(block, side, each.solution) for each in modes)
    except Undecided as failure:
        raise Unsupported(f"cannot tell whether a solution has its limit: {failure}") from None


def meets_conditions(block: CoupledFunctions, side: int, solution: LocalSolution) -> bool:
    """Whether what is stated to be zero at the end tends to zero, and the rest is bounded."""
    valued = (node for each in block.end(side).values for node in functions_in(each))
    for bound in (*_bounds(block, side), *(Bound(node, is_strict=False) for node in valued)):
        order = solution.expanded(bound.expr).known_order
        if order is not None and (order >= CONSTANT if bound.is_strict else order > CONSTANT):
            return False
    return True


def _bounds(block: CoupledFunctions, side: int) -> list[Bound]:
    end, edge = block.end(side), block.outer(side)
    bounds = [Bound(_applied(block, tie[edge])) for tie in block.ties if set(tie) == {edge}]
    bounds += [Bound(function(each.function, each.order)) for each in end.limits]
    return bounds + [Bound(node, is_strict=False) for node in end.bounded]


def _applied(block: CoupledFunctions, row: Sequence[Expr]) -> Expr:
    return add(*(a * y for a, y in zip(row, block.system.states, strict=True)))


class FormalStart(PathStart):
    """The steps begin where s, which is |x| or 1/distance, is at least `least`."""

    def __init__(
        self, block: CoupledFunctions, side: int, region: Region, select: Selection, least: float
    ) -> None:
        self.block, self.side, self.region, self._select = block, side, region, select
        self._last: tuple[Values, int, Basis] | None = None
        depth = -math.inf
        for values in (*region.samples[:: max(len(region.samples) // 4, 1)], region.reference):
            modes, columns = self.basis(values)
            terms = (abs(complex(c)) ** (-1 / p) for mode in modes for p, c in mode.exponent[:1])
            depth = max(depth, math.log(max(least, min(terms, default=0.0)) or 1.0))
            for mode in modes:
                depth = mode.solution.depth_for(region.accuracy, depth)
        self.count, self.place = len(columns), acb(modes[0].solution.position(depth).real)

    def basis(self, values: Values, bits: int | None = None) -> Basis:
        own = max(bits or self.region.bits, FLOAT_BITS)
        if self._last is None or self._last[0] is not values or self._last[1] != own:
            self._last = values, own, self._select(modes_at(self.block, self.side, values, own))
        return self._last[2]

    def start(self, values: Values, bits: int | None = None) -> tuple[Columns, acb]:
        modes, columns = self.basis(values, bits)
        states = [[z.mid() for z in mode.at(self.place)] for mode in modes]
        return [combination(states, each) for each in columns], acb(1)

    def local(self, values: Values, weights: Sequence[acb]) -> LocalSolution:
        modes, columns = self.basis(values)
        return mode_combination(modes, [z.mid() for z in combination(columns, weights)])

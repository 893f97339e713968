"""The cells that one shot crosses, and the solutions with which it starts at their two ends."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from gmpy2 import mpfr, mpq

from flintcore.numeric.spectra.counted.axis import Position
from flintcore.numeric.spectra.counted.cells import Accuracy, Span
from flintcore.numeric.spectra.counted.problem import CountedProblem
from flintcore.numeric.spectra.counted.starts import Start
from flintcore.series.floats import Breakdown, Real

MOST_CELLS = 20_000
_MANY_CELLS = 200  # after which the number still to come is estimated
_BITS_PER_E_FOLD = 0.9 * 2 / math.log(2)  # between the two solutions, less a tenth for safety
_TAPERS = 12  # steps in which the precision falls along a tail
_LEAST_TAPERED_BITS = 160


@dataclass(frozen=True)
class Cover:
    """What a shot must cover beyond its wells."""

    reach: tuple[Position, ...] = ()  # where it must have its full relative accuracy
    depth: int = 1  # a tail is followed until y^2 is 2^-bits to this power
    edge: Position | None = None  # that must be the edge of a cell


class Layout(NamedTuple):
    problem: CountedProblem
    accuracy: Accuracy
    spans: list[Span]  # from left to right
    # By side, the panels outside the core at which the end's own solution takes over. None means
    # that the cells stop where the solution has died away.
    counts: list[int | None]

    def starts(self, value: Real, skew: float = 1.0) -> list[Start]:
        """Where the solution has died away, any error in its slope dies away inwards."""
        found = []
        for side, (end, count) in enumerate(zip(self.problem.ends, self.counts, strict=True)):
            if count is None:
                cell, series, _, squares = self.spans[-side]
                assert cell.outline is not None
                rate = end.inward * skew * math.sqrt(-squares[-side]) - cell.outline.drifts[-side]
                found.append(Start(mpfr(1), rate / series.stretches[side]))
            else:
                found.append(end.start(self.problem.axis, value, self.accuracy, count))
        return found


def lay_out(problem: CountedProblem, value: float, bits: int, cover: Cover) -> Layout:
    axis, size = problem.axis, math.log2(abs(value) + problem.scale)
    accuracy = Accuracy.of(bits, size, cover.depth > 1 or problem.has_drift)
    wells = problem.survey.oscillating(value)
    reach = [*cover.reach, *problem.breaks, *([] if cover.edge is None else [cover.edge])]
    hull: list[Any] = [min((wells[0].position, *reach)), max((wells[-1].position, *reach))]
    counts, stops = [], []
    for side, end in enumerate(problem.ends):
        outermost = (max if side else min)(filter(math.isfinite, reach), default=math.inf)
        counts.append(count := end.stop(axis, value, accuracy, outermost))
        stops.append(axis.ends[side] if count is None else axis.joint(side, count))
        if end.may_bind:
            hull[side] = axis.ends[side]
    middle = cover.edge
    if middle is None:
        middle = max(stops[0], min(wells[len(wells) // 2].position, stops[1] - mpq(1, 2**60)))
    halves: list[list[Span]] = [[], []]
    for side in (1, 0):
        spans, direction, separation, edge = halves[side], 2 * side - 1, 0.0, middle
        while edge != stops[side] and separation < bits * cover.depth:
            own = accuracy
            if separation and bits >= _LEAST_TAPERED_BITS and cover.depth == 1:
                own = _tapered(accuracy, separation, problem.has_drift)
            is_edge = bool(halves[1]) or cover.edge is not None
            spans.append(span := problem.mesh.next_span(value, own, edge, direction, is_edge))
            near, edge = (span.cell.low, span.cell.high)[::direction]
            if max(span.squares) > 0:
                if own != accuracy:  # a well that the survey missed: go again, and cover it
                    return lay_out(problem, value, bits, replace(cover, reach=(*cover.reach, edge)))
                separation = 0.0
            elif near >= hull[side] if side else near <= hull[side]:
                rate = sum([math.sqrt(-each) for each in span.squares]) / len(span.squares)
                separation += _BITS_PER_E_FOLD * 2 * rate
            if len(spans) % _MANY_CELLS == 0:
                expected = problem.survey.variation(value, *hull) / (2 * accuracy.rate)
                if max(len(spans), expected / 2) >= MOST_CELLS:
                    raise Breakdown(f"a shot takes more than {MOST_CELLS} steps")
        if edge != stops[side]:
            counts[side] = None
        if side and spans:
            middle = spans[0].cell.low
    return Layout(problem, accuracy, halves[0][::-1] + halves[1], counts)


def _tapered(accuracy: Accuracy, separation: float, cancels: bool) -> Accuracy:
    """An error in a tail moves the eigenvalue only as much as y^2 has not died away there."""
    parts = int(_TAPERS * separation / accuracy.bits)
    bits = 64 * math.ceil(accuracy.bits * (1 - parts / _TAPERS) / 64)
    return Accuracy.of(min(bits, accuracy.bits), accuracy.eigenvalue_bits, cancels)

"""The cells that shots cross, and the solutions with which they start at their two ends."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from gmpy2 import mpfr, mpq

from flintcore.numeric.spectra.counted.axis import Position
from flintcore.numeric.spectra.counted.cell_solutions import CellEquation, to_pair
from flintcore.numeric.spectra.counted.cells import Accuracy, Cell, Outline
from flintcore.numeric.spectra.counted.problem import CountedProblem, Jump
from flintcore.numeric.spectra.counted.starts import ShotStart
from flintcore.numeric.spectra.tuning import MOST_CELLS, PAIR_BITS, SEARCH_BITS
from flintcore.series.floats import Breakdown, Real, float_precision


class Cover(NamedTuple):
    """What a shot must cover beyond its wells."""

    reach: tuple[Position, ...] = ()  # where it must have its full relative accuracy
    depth: int = 1  # a tail is followed until y^2 is 2^-bits to this power
    edge: Position | None = None  # that must be the edge of a cell


_WELLS = Cover()  # for an eigenvalue alone, so that the precision may fall along the tails


class Span(NamedTuple):
    """A cell as a layout has it."""

    cell: Cell
    outline: Outline
    series: CellEquation
    width: int
    least_width: int  # that a coarser shot may have
    jump: Jump | None  # at its right edge


class Starts(NamedTuple):
    both: list[ShotStart]
    packed: list[Any]  # as prufer.c takes them
    zeros: int  # that lie beyond them


@dataclass
class CellRow:
    """Cells that serve each lambda from `low` to `high`, also in shots of fewer bits."""

    problem: CountedProblem
    low: float
    high: float
    accuracy: Accuracy
    spans: list[Span]  # from left to right
    # By side, the panels outside the core at which the end's own solution takes over. None means
    # that the cells stop where the solution has died away.
    counts: list[int | None]

    _fixed: dict[int, Starts] = field(default_factory=dict)  # that do not depend on lambda

    def starts(self, value: Real, spare: int, norm_bits: int) -> Starts:
        if (found := self._fixed.get(spare)) is None:
            both = [self._start(side, value, spare, norm_bits) for side in (0, 1)]
            packed = [
                (to_pair(s.value), to_pair(s.slope), float(s.norm + s.boundary_norm)) for s in both
            ]
            found = Starts(both, packed, both[0].zeros + both[1].zeros - (not both[1].value))
            ends = zip(self.problem.ends, self.counts, strict=True)
            if not any(end.holds_eigenvalue and count is not None for end, count in ends):
                self._fixed[spare] = found
        return found

    def _start(self, side: int, value: Real, spare: int, norm_bits: int) -> ShotStart:
        """Where the solution has died away, any error in its slope dies away inwards.

        A coarser shot is given another slope there, so that a comparison shows what is left.
        """
        end, count, span = self.problem.ends[side], self.counts[side], self.spans[-side]
        if count is not None:
            with float_precision(2 * self.accuracy.width):
                accuracy = self.accuracy._replace(width=self.accuracy.width - spare)
                return end.start(self.problem.axis, value, accuracy, count, norm_bits)
        rate = math.sqrt(-span.outline.squares(self.low, self.high)[-side])
        rate = end.inward * (1 + spare / 16) * rate - span.outline.drifts[-side]
        return ShotStart(mpfr(1), rate / span.series.stretches[side])

    @cached_property
    def least_spare(self) -> float:
        """The bits that a shot must spare to fit into double-doubles."""
        # The kernel joins the two solutions by the weight alone.
        if self.problem.beads or any(
            not s.series.doubles or s.least_width - s.cell.extra > PAIR_BITS for s in self.spans
        ):
            return math.inf
        return max(span.width - span.cell.extra for span in self.spans) - PAIR_BITS

    @cached_property
    def packed(self) -> list[tuple[Any, ...]]:
        """As prufer.c takes its cells."""
        return [
            (series.doubles, width, least, 0.5 ** (1 + cell.extra), *map(to_pair, jump or ()))
            for cell, _, series, width, least, jump in self.spans
        ]


def lay_out(
    problem: CountedProblem, low: float, high: float, bits: int, cover: Cover = _WELLS
) -> CellRow:
    axis, size = problem.axis, math.log2(max(-low, high) + problem.scale)
    cancels, tapers = cover.depth > 1 or problem.has_drift, cover is _WELLS
    accuracy, least = Accuracy.of(bits, size, cancels), Accuracy.of(SEARCH_BITS, size, cancels)
    wells = problem.survey.oscillating(low, high) or [*filter(math.isfinite, problem.peaks)]
    wells = wells or [problem.survey.lowest.position]
    reach = [*cover.reach, *([] if cover.edge is None else [cover.edge])]
    hull = [pick((wells[0], wells[-1], *reach, *problem.peaks)) for pick in (min, max)]
    reach += problem.breaks
    counts, stops = [], []
    for side, end in enumerate(problem.ends):
        outermost = (max if side else min)(filter(math.isfinite, reach), default=math.inf)
        counts.append(count := end.stop(axis, (low, high), accuracy, outermost))
        stops.append(axis.ends[side] if count is None else axis.joint(side, count))
    middle = cover.edge
    if middle is None:
        middle = max(stops[0], min(wells[len(wells) // 2], stops[1] - mpq(1, 2**60)))
    halves: list[list[Span]] = [[], []]
    for side in (1, 0):
        # The separation is the bits by which the two solutions have parted beyond the wells.
        spans, direction, separation, edge = halves[side], 2 * side - 1, 0.0, middle
        while edge != stops[side] and separation < bits * cover.depth:
            own = _tapered(accuracy, separation, cancels) if tapers and separation else accuracy
            is_edge = bool(halves[1]) or cover.edge is not None
            cell, series = problem.mesh.next_cell((low, high), own, edge, side, is_edge)
            assert cell.outline is not None
            width = own.width + cell.lost_bits
            least_width = min(width, least.width + cell.lost_bits)
            is_break = problem.breaks and cell.high in problem.breaks
            jump = problem.jump(int(cell.high), width) if is_break else None
            spans.append(Span(cell, cell.outline, series, width, least_width, jump))
            near, edge = (cell.low, cell.high)[::direction]
            if max(squares := cell.outline.squares(low, high)) > 0:
                if own != accuracy:  # a well that the survey missed
                    return lay_out(problem, low, high, bits, Cover())
                separation = 0.0
            elif near >= hull[side] if side else near <= hull[side]:
                e_folds = 2 * sum([math.sqrt(-each) for each in squares]) / len(squares)
                separation += 0.9 * 2 * e_folds / math.log(2)  # less a tenth, for safety
            if len(spans) % 200 == 0:
                expected = problem.survey.variation(high, *hull) / (2 * accuracy.rate)
                if max(len(spans), expected / 2) >= MOST_CELLS:
                    raise Breakdown(f"a shot takes more than {MOST_CELLS} steps")
        if edge != stops[side]:
            counts[side] = None
        if side and spans:
            middle = spans[0].cell.low
    return CellRow(problem, low, high, accuracy, halves[0][::-1] + halves[1], counts)


def _tapered(accuracy: Accuracy, separation: float, cancels: bool) -> Accuracy:
    """An error in a tail moves the eigenvalue only as much as y^2 has not died away there.

    The precision falls in a few steps, so that neighbouring shots share their cells.
    """
    step = max(16, accuracy.bits // 12)
    bits = max(accuracy.bits - step * int(separation / step), min(accuracy.bits, SEARCH_BITS))
    return Accuracy.of(bits, accuracy.eigenvalue_bits, cancels)

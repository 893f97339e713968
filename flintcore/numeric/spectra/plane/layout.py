"""Decide how each end of a block is treated, and where the steps along the axis begin."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy
from flint import acb, arb

from flintcore.analysis.ends import Undecided
from flintcore.errors import ConditionError, Unsupported
from flintcore.expressions.graph import VARIABLE, split_power, walk
from flintcore.numeric.spectra.plane.formal import FormalStart, selection
from flintcore.numeric.spectra.plane.frobenius import SeriesStart, TooFewSeries
from flintcore.numeric.spectra.plane.legs import Scaled
from flintcore.numeric.spectra.plane.rays import NoRates, Ray
from flintcore.numeric.spectra.plane.region import Region
from flintcore.numeric.spectra.plane.starts import PathStart, Regular
from flintcore.numeric.spectra.plane.statement import CoupledFunctions, Tie
from flintcore.series.linear.ball_series import constants
from flintcore.series.linear.form import form_of
from flintcore.series.linear.fractions import is_rational

SIDES = (-1, 1)


class PathLayout:
    def __init__(self, block: CoupledFunctions, region: Region, for_proof: bool = False) -> None:
        """The checker takes rays, but no series in an exponential."""
        self.block, self.region, self._for_proof = block, region, for_proof
        self.scaled = [Scaled(form_of(each), block.orders, region) for each in block.matrices]

    def starts(self) -> tuple[dict[int, PathStart], list[Tie]]:
        """By side, and the conditions that they do not see to."""
        block, starts, ties = self.block, dict[int, PathStart](), list(self.block.ties)
        for side in SIDES:
            edge = block.outer(side)
            own = [tie for tie in ties if set(tie) == {edge}]
            if block.is_regular(side):
                if block.end(side).waves:
                    raise ConditionError(
                        "a wave needs an infinite end or a horizon; at an ordinary point state "
                        "a condition such as y' = i k y"
                    )
                place = block.position(edge)
                own = [tie for tie in own if all(each.leaves <= {VARIABLE} for each in tie[edge])]
                rows = [constants(tie[edge], {VARIABLE: place}) for tie in own]
                starts[side] = Regular(place, rows, block.size)
            elif any(edge in tie and tie not in own for tie in ties):
                raise Unsupported(
                    "a condition joins a singular end to another point; move it inside"
                )
            ties = [tie for tie in ties if tie not in own]
        # A finite end comes first, since an infinite one must lie beyond it.
        for side in sorted(
            set(SIDES) - set(starts), key=lambda each: (block.end(each).is_infinite, each)
        ):
            total = block.size + len(ties)
            count = total - starts[-side].count if -side in starts else total // 2
            if not 0 < count < block.size:
                raise ConditionError(_miscounted(-count + 1))
            starts[side] = self._open(side, count, starts.get(-side))
        if surplus := starts[-1].count + starts[1].count - block.size - len(ties):
            raise ConditionError(_miscounted(surplus))
        return starts, ties

    def least(self, side: int, marks: Sequence[float]) -> float:
        """A value of |x|, or of 1/distance from a finite end, that is beyond every feature."""
        if self.block.end(side).is_infinite:
            return max(self._departure(side, marks)[0], 0.0)
        return 1 / self._room(side, marks)

    def _open(self, side: int, count: int, other: PathStart | None) -> PathStart:
        block, marks = self.block, [float(other.place.real)] if other else []
        end, is_infinite = block.singularity(side), block.end(side).is_infinite
        is_exponential = end is not None and end.chart.rate is not None
        # Of a system, the two ends need not admit equally many solutions.
        wanted = 0 if other is None and block.size > 2 and block.kind(side) == "decaying" else count
        if end is not None and not (is_exponential and self._for_proof):
            if is_exponential:
                room = float(end.t_at(arb(side * self._departure(side, marks)[0]))) / 2
            else:
                room = self._room(side, marks) ** float(end.step)
            with suppress(TooFewSeries):
                if not is_exponential or 0 < room < math.inf:
                    return SeriesStart(
                        block, side, self.region, wanted if is_exponential else count, room
                    )
        if is_infinite and (end is None or is_exponential):
            if isinstance(other, SeriesStart) and not block.end(-side).is_infinite:
                marks.append(float(other.end.x_at(8 ** float(other.end.step) * other.reach)))
            origin, height = self._departure(side, marks)
            scaled = self.scaled[min(-side, 0)]
            with suppress(NoRates):
                return Ray(scaled, side, origin, height, block.kind(side), wanted)
        try:
            select = selection(block, side, self.region, count)
            return FormalStart(block, side, self.region, select, self.least(side, marks))
        except Undecided as failure:
            raise Unsupported(f"a singular end has no known expansion: {failure}") from None

    def _room(self, side: int, marks: Sequence[float]) -> float:
        """A distance from a finite end, or a value of 1/|x|, short of every break and feature."""
        block = self.block
        end = block.edges[block.outer(side)].rough
        points = [*marks, *(edge.rough for edge in block.edges if math.isfinite(edge.rough))]
        if math.isinf(end):
            largest = max(map(abs, points), default=0.0)
            return 0.5 / largest if largest else math.inf
        distances = [abs(x - end) for x in points]
        if not self.scaled[min(-side, 0)].form.is_rational:
            distances += [abs(each.centre - end) or each.width for each in block.features]
        return min(filter(None, distances), default=math.inf) / 4

    def _departure(self, side: int, marks: Sequence[float]) -> tuple[float, float]:
        """Where a ray may leave the axis, in side * x, and a height above the singular points."""
        block, form = self.block, self.scaled[min(-side, 0)].form
        points = [side * x for x in (*marks, *(e.rough for e in block.edges)) if math.isfinite(x)]
        points += [side * f.centre + (0 if form.is_rational else f.width) for f in block.features]
        poles = []
        for *tops, bottom in form.polynomial_parts(self.region.reference):
            poles += _roots(bottom, side)
            # A growing coefficient has its last turning point near its last zero.
            points += [z.real for top in tops if len(top) > len(bottom) for z in _roots(top, side)]
        if not form.is_rational and block.edges[0].rough < 0 < block.edges[-1].rough:
            products = (
                node for node in walk(form.factors) if node.op == "mul" and not is_rational(node)
            )
            points += [0.0] * any(
                split_power(f)[0] is VARIABLE for node in products for f in node.args
            )
        if not poles:
            return max(points, default=0.0), 0.0
        last = max(z.real for z in poles)
        origin = max([*points, last + max(abs(a - b) for a in poles for b in poles) / 2])
        return origin, max(abs(z.imag) for z in poles) + origin - last


def _roots(terms: Sequence[acb], side: int) -> list[complex]:
    top = max((z.abs_upper() for z in terms), default=0)
    floats = [complex(z / top) for z in reversed(terms)]
    return list(side * numpy.roots(floats)) if terms[1:] else []


def _miscounted(surplus: int) -> str:
    return (
        f"the eigenproblem has too {'few' if surplus > 0 else 'many'} conditions; it needs as many "
        "as its order, and a singular or infinite end counts for the solutions that it excludes"
    )

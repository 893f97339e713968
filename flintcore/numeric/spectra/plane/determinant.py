"""The matching determinant of one block, which is zero where its conditions have a solution.

The solutions that the left end admits are carried along the axis to meet those of the right end.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy
from flint import acb, arb

from flintcore.errors import ConditionError, Unsupported
from flintcore.expressions.graph import VARIABLE
from flintcore.numeric.spectra.plane.algebra import combination, determinant, dot
from flintcore.numeric.spectra.plane.frobenius import Frobenius, chart_at
from flintcore.numeric.spectra.plane.legs import Leg, Scaled
from flintcore.numeric.spectra.plane.rays import Ray
from flintcore.numeric.spectra.plane.region import NotAnalytic, Region
from flintcore.numeric.spectra.plane.starts import Regular, Start
from flintcore.numeric.spectra.plane.statement import Block, Tie
from flintcore.series.linear.ball_series import Values, constants
from flintcore.series.linear.form import form_of
from flintcore.series.linear.fractions import is_rational
from flintcore.series.linear.sweep import Columns, Swept, times_power_of_two
from flintcore.support.runtime import working_precision

SIDES = (-1, 1)


@dataclass(frozen=True)
class Matching:
    """Weights of the left solutions and then of the right ones solve the block if this matrix
    takes them to zero. They weigh the columns as they are at the right end of the axis.
    """

    matrix: list[list[acb]]
    factor: acb  # of its determinant
    starts: dict[int, Columns]  # by side
    sweeps: dict[int, list[Swept]]  # by side, one for each leg
    tie_sizes: list[arb]  # the largest of the terms that were added up in each tie's row


class Determinant:
    """It is analytic on its region. Another region's may differ by a factor that has no zeros."""

    def __init__(self, block: Block, region: Region):
        self.block, self.region = block, region
        with working_precision(region.precision):
            self._scaled = [Scaled(form_of(each), block.orders, region) for each in block.matrices]
            self.ties: list[Tie] = []
            self.starts = self._starts()
            inner = map(block.position, range(1, len(block.edges) - 1))
            self.points = [self.starts[-1].place, *inner, self.starts[1].place]
            pieces = zip(self._scaled, pairwise(self.points), strict=True)
            self.axis = [Leg(scaled, *ends) for scaled, ends in pieces]
        self.legs = {-1: [*self.starts[-1].legs, *self.axis], 1: list(self.starts[1].legs)}

    def __call__(self, values: Values) -> acb:
        with working_precision(self.region.precision):
            matching = self.matching(values)
            found = determinant(matching.matrix) * matching.factor
            if not found.mid().is_finite():
                raise NotAnalytic("the determinant is not defined")
            return found.mid()

    def is_meant(self, values: Values) -> bool:
        """Whether the conditions, continued from the reference, are those that hold here."""
        with working_precision(self.region.precision):
            return all(start.is_meant(values) for start in self.starts.values())

    def vanishes(self, values: Values) -> bool:
        with working_precision(self.region.precision):
            return any(start.vanishes(values) for start in self.starts.values())

    def matching(self, values: Values) -> Matching:
        factor, starts, sweeps, ended = acb(1), {}, {}, {}
        for side in SIDES:
            columns, own = self.starts[side].start(values)
            starts[side], sweeps[side] = columns, []
            for leg in self.legs[side]:
                sweeps[side].append(swept := leg.sweep(values, columns))
                columns, own = swept.columns, times_power_of_two(own, -swept.exponent)
            factor, ended[side] = factor * own, columns
        both = [*ended[-1], *([-z for z in column] for column in ended[1])]
        matrix = [list(row) for row in zip(*both, strict=True)]
        sizes = []
        if self.ties:
            states = self._at_edges(starts[-1], sweeps[-1])
            for tie in self.ties:
                row, largest = [acb(0)] * len(both), arb(0)
                for edge, exprs in tie.items():
                    factors = constants(exprs, {**values, VARIABLE: self.points[edge]})
                    for k, state in enumerate(states[edge]):
                        row[k] += (term := dot(factors, state))
                        largest = max(largest, term.abs_upper())
                sizes.append(largest if largest > 0 else arb(1))
                matrix.append(row)
        return Matching(matrix, factor, starts, sweeps, sizes)

    def balanced(self, matching: Matching) -> tuple[list[list[acb]], list[arb]]:
        """The matrix with entries of at most about 1, and the factors of its columns."""
        size, cells = (
            self.block.size,
            [c for side in (1, -1) for leg in self.legs[side] for c in leg.cells],
        )
        shifts = cells[-1].scales if cells else [0] * size
        rows = [
            [times_power_of_two(z, -s) for z in row]
            for row, s in zip(matching.matrix, shifts, strict=False)
        ]
        scales = [1 / max(z.abs_upper() for z in column) for column in zip(*rows, strict=True)]
        rows += matching.matrix[size:]
        rows = [[z * scale for z, scale in zip(row, scales, strict=True)] for row in rows]
        for row, largest in zip(rows[size:], matching.tie_sizes, strict=True):
            row[:] = [z / (largest * max(scales)) for z in row]
        return rows, scales

    def _at_edges(self, start: Columns, sweeps: list[Swept]) -> list[Columns]:
        """At each edge, the left solutions whose states at the last edge are the last columns."""
        count = len(start)
        weights = [[acb(int(i == j)) for i in range(count)] for j in range(count)]
        bases, found = [start, *(each.columns for each in sweeps)], []
        for k in range(len(sweeps), len(sweeps) - len(self.points), -1):
            found.append([combination(bases[k], each) for each in weights])
            if k:
                weights = [sweeps[k - 1].before(each) for each in weights]
        return found[::-1]

    def _starts(self) -> dict[int, Start]:
        block, starts = self.block, dict[int, Start]()
        charts = {
            side: chart_at(
                block.matrices[min(-side, 0)], tuple(block.orders), block.end(side).place, side
            )
            for side in SIDES
        }
        self.ties = list(block.ties)
        for side, chart in charts.items():
            edge = block.outer(side)
            own = [tie for tie in self.ties if set(tie) == {edge}]
            if chart is not None and chart.is_regular:
                if block.end(side).waves:
                    raise ConditionError(
                        "a wave needs an infinite end or a horizon; at an ordinary point state "
                        "a condition such as y' = i k y"
                    )
                place = block.position(edge)
                own = [tie for tie in own if all(each.leaves <= {VARIABLE} for each in tie[edge])]
                rows = [constants(tie[edge], {VARIABLE: place}) for tie in own]
                starts[side] = Regular(place, rows, block.size)
            elif any(edge in tie and tie not in own for tie in self.ties):
                raise Unsupported(
                    "a condition joins a singular end to another point; move it inside"
                )
            self.ties = [tie for tie in self.ties if tie not in own]
        # A finite end comes first, since an infinite one must lie beyond it.
        for side in sorted(
            set(SIDES) - set(starts), key=lambda each: (block.end(each).is_infinite, each)
        ):
            count: int | None = block.size + len(self.ties)
            count = count - starts[-side].count if -side in starts else count // 2
            if not 0 < count < block.size:
                raise ConditionError(_miscounted(count))
            marks = [float(each.place.real) for each in starts.values()]
            if (chart := charts[side]) is not None:
                room = self._room(side, marks)
                starts[side] = Frobenius(block, side, chart, self.region, count, room)
            elif block.end(side).is_infinite:
                if -side not in starts and block.size > 2 and block.kind(side) == "decaying":
                    count = None
                if isinstance(other := starts.get(-side), Frobenius):
                    marks.append(float(other.position(acb(8 * other.reach)).real))
                scaled = self._scaled[min(-side, 0)]
                origin, height = self._departure(scaled, side, marks)
                starts[side] = Ray(scaled, side, origin, height, block.kind(side), count)
            else:
                raise Unsupported("an end is an irregular singular point; move it to infinity")
        if surplus := starts[-1].count + starts[1].count - block.size - len(self.ties):
            raise ConditionError(_miscounted(surplus))
        return starts

    def _room(self, side: int, marks: Sequence[float]) -> float:
        """A t that is short of every break and feature."""
        block = self.block
        end = block.edges[block.outer(side)].rough
        points = [
            edge.rough for edge in block.edges if math.isfinite(edge.rough) and edge.rough != end
        ]
        if math.isinf(end):
            largest = max(map(abs, [*points, *marks]), default=0.0)
            return 0.5 / largest if largest else math.inf
        distances = [abs(x - end) for x in (*points, *marks)]
        if not form_of(block.matrices[min(-side, 0)]).is_rational:
            distances += [abs(each.centre - end) or each.width for each in block.features]
        return min(filter(None, distances), default=math.inf) / 4

    def _departure(self, scaled: Scaled, side: int, marks: Sequence[float]) -> tuple[float, float]:
        """Where a ray may leave the axis, in side * x, and a height above the singular points."""
        block, is_rational_form = self.block, scaled.form.is_rational
        points = [side * x for x in (*marks, *(e.rough for e in block.edges)) if math.isfinite(x)]
        points += [side * f.centre + (0 if is_rational_form else f.width) for f in block.features]
        poles = [side * z for z in self._poles(scaled)]
        if not poles:
            return max(points, default=0.0), 0.0
        spread = max(abs(a - b) for a in poles for b in poles)
        last = max(z.real for z in poles)
        origin = max([*points, last + spread / 2])
        return origin, max(abs(z.imag) for z in poles) + origin - last

    def _poles(self, scaled: Scaled) -> list[complex]:
        """The zeros of the denominators that are polynomials."""
        form, found = scaled.form, []
        for i in range(form.size):
            own = [k for k, term in enumerate(form.terms) if term[:2] == (i, form.size)]
            if any(VARIABLE in form.factors[k].leaves for k in own) and all(
                is_rational(form.factors[k]) for k in own
            ):
                terms = form.denominator(i, self.region.reference)
                found += numpy.roots([complex(z) for z in reversed(terms)]).tolist()
        return found


def _miscounted(surplus: int) -> str:
    return (
        f"the eigenproblem has too {'few' if surplus > 0 else 'many'} conditions; it needs as many "
        "as its order, and a singular or infinite end counts for the solutions that it excludes"
    )

"""The matching determinant of one block, which is zero where its conditions have a solution.

The solutions that the left end admits are carried along the axis to meet those of the right end.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from operator import mul

from flint import acb, arb

from flintcore.expressions.graph import VARIABLE
from flintcore.numeric.spectra.plane.barriers import middles
from flintcore.numeric.spectra.plane.formal import meets_limits
from flintcore.numeric.spectra.plane.layout import SIDES, PathLayout
from flintcore.numeric.spectra.plane.legs import Leg, Scaled
from flintcore.numeric.spectra.plane.rays import Ray
from flintcore.numeric.spectra.plane.region import Precision, Region, precision_for
from flintcore.numeric.spectra.plane.starts import PathStart
from flintcore.numeric.spectra.plane.statement import CoupledFunctions
from flintcore.series.linear.algebra import NotAnalytic, combination, determinant, dot
from flintcore.series.linear.ball_series import Values, constants, times_power_of_two
from flintcore.series.linear.sweep import Columns, Swept
from flintcore.support.runtime import working_precision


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
    """A determinant, analytic on its region. Another region's may differ by a nonzero factor."""

    def __init__(
        self,
        block: CoupledFunctions,
        region: Region,
        starts: dict[int, PathStart] | None = None,
        for_zeros: bool = False,
    ) -> None:
        """By default the starts are those that the block's conditions pick.

        One that is `for_zeros` may leave out the middles of barriers.
        """
        self.block, self.region = block, region
        with working_precision(region.precision):
            layout = PathLayout(block, region)
            self.starts, self.ties = (starts, []) if starts else layout.starts()
            inner = map(block.position, range(1, len(block.edges) - 1))
            self.points = [self.starts[-1].place, *inner, self.starts[1].place]
            pieces = zip(layout.scaled, pairwise(self.points), strict=True)
            extent = float(abs(self.points[-1] - self.points[0]))
            extent += sum(each.unit for each in self.starts.values())
            self.axis = [
                Leg(scaled, a, b, None, self._middles(k, scaled) if for_zeros else (), extent)
                for k, (scaled, (a, b)) in enumerate(pieces)
            ]
        self.legs = {-1: [*self.starts[-1].legs, *self.axis], 1: list(self.starts[1].legs)}

    def _middles(self, piece: int, scaled: Scaled) -> Iterator[tuple[acb, acb]]:
        """A condition that joins two places can feel how far the solutions grow between them."""
        count = self.starts[-1].count - sum(min(tie) <= piece for tie in self.ties)
        is_local = all(len(tie) == 1 for tie in self.ties)
        if is_local and 0 < count < self.block.size and scaled.form.is_separated:
            yield from middles(scaled, count, *self.points[piece : piece + 2])

    def whole(self) -> "Determinant":
        """With nothing left out, as an eigenfunction needs."""
        is_whole = all(leg.is_whole for leg in self.axis)
        return self if is_whole else Determinant(self.block, self.region)

    def __call__(self, values: Values, precision: Precision | None = None) -> acb:
        """By default with all the bits of the region."""
        with working_precision(precision_for(precision.bits if precision else self.region.bits)):
            matching = self.matching(values, precision)
            found = determinant(matching.matrix) * matching.factor
            if not found.mid().is_finite():
                raise NotAnalytic("the determinant is not defined")
            return found.mid()

    def is_meant(self, values: Values) -> bool:
        """Whether the conditions, continued from the reference, are those that hold here."""
        with working_precision(self.region.precision):
            return all(start.is_meant(values) for start in self.starts.values())

    def meets_limits(self, values: Values) -> bool:
        """Where the recessive solutions do not fall exponentially, their series must decide."""
        with working_precision(self.region.precision):
            return all(
                meets_limits(self.block, side, values, start.count)
                for side, start in self.starts.items()
                if isinstance(start, Ray)
                and start.choice.kind == "decaying"
                and not start.fall(values)
            )

    def vanishes(self, values: Values) -> int:
        """The order of the zero that comes from the normalisation alone."""
        with working_precision(self.region.precision):
            return sum(start.vanishes(values) for start in self.starts.values())

    def matching(self, values: Values, precision: Precision | None = None) -> Matching:
        factor, starts, sweeps, ended = acb(1), {}, dict[int, list[Swept]](), {}
        for side in SIDES:
            columns, own = self.starts[side].start(values, precision.bits if precision else None)
            starts[side], sweeps[side] = columns, []
            for leg in self.legs[side]:
                sweeps[side].append(swept := leg.sweep(values, columns, precision))
                columns, own = swept.columns, times_power_of_two(own, -swept.exponent)
            factor, ended[side] = factor * own, columns
        both = [*ended[-1], *([-z for z in column] for column in ended[1])]
        matrix = [list(row) for row in zip(*both, strict=True)]
        sizes = []
        if self.ties:
            states = self.at_edges(Matching([], factor, starts, sweeps, []))
            for tie in self.ties:
                row, largest = [acb(0)] * len(both), arb(0)
                for edge, exprs in tie.items():
                    factors = constants(exprs, {**values, VARIABLE: self.points[edge]})
                    for k, state in enumerate(states[edge]):
                        row[k] += dot(factors, state)
                        largest = max(largest, *(z.abs_upper() for z in map(mul, factors, state)))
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

    def at_edges(self, matching: Matching) -> list[Columns]:
        """At each edge, the left solutions whose states at the last edge are the last columns."""
        start, sweeps = matching.starts[-1], matching.sweeps[-1]
        count = len(start)
        weights = [[acb(int(i == j)) for i in range(count)] for j in range(count)]
        bases, found = [start, *(each.columns for each in sweeps)], []
        for k in range(len(sweeps), len(sweeps) - len(self.points), -1):
            found.append([combination(bases[k], each) for each in weights])
            if k:
                weights = [sweeps[k - 1].before(each) for each in weights]
        return found[::-1]

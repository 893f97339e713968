"""Enclose the matching determinant of a block, which is zero just where it has a solution.

Each condition at ordinary points is one more state. It is zero at both ends of the axis, and at
each of the condition's places it grows by the condition's term there.
"""

from collections.abc import Callable, Collection, Sequence
from itertools import pairwise

from flint import acb, acb_mat, arb

from flintcore.expressions.graph import Expr, function, number
from flintcore.proof.check.hypotheses import require
from flintcore.proof.check.linear import rays
from flintcore.proof.check.linear.analytic import enclosed
from flintcore.proof.check.linear.problem import ExactSubsystem
from flintcore.proof.check.linear.singular import leading_matrix, series_start, sheared
from flintcore.proof.check.linear.steps import transfers
from flintcore.proof.check.linear.subspaces import Subspace, determinant
from flintcore.proof.check.linear_certificate import FrobeniusData, Path, RayEnd
from flintcore.series.linear.ball_series import Values
from flintcore.series.linear.form import Matrix, form_of
from flintcore.series.linear.waves import forward
from flintcore.support.runtime import report

_MOST_VERTICES = 3


class EnclosedDeterminant:
    """`values` has a ball for each of the points, and last one for the box that holds them.

    These are values of one function, which is analytic in the box. With `is_entire`, the columns
    are not normalised, which keeps it analytic in a box of any size.
    """

    def __init__(
        self,
        block: ExactSubsystem,
        path: Path,
        points: Sequence[Values],
        box: Values,
        bits: int,
        is_entire: bool = False,
    ) -> None:
        self._block, self._points, self._box, self._bits = block, points, box, bits
        self._all, self._is_entire, self.steps = [*points, box], is_entire, 0
        self._ends = {-1: path.left, 1: path.right}
        singular = {block.end(side).place for side, end in self._ends.items() if end is not None}
        for each in block.conditions:
            require(len(each.rows) == 1 or singular.isdisjoint(each.rows), "start-conditions")
        self._conditions = [
            c for c in block.conditions if not c.is_size and singular.isdisjoint(c.rows)
        ]
        self._size = len(block.states) + len(self._conditions)
        left, right = (self._first_place(side) for side in (-1, 1))
        meeting = number(path.meeting)
        stated = [place for each in self._conditions for place in each.rows]
        require(all(isinstance(place, Expr) for place in stated), "cover")
        breaks = [x for x in block.breaks() if self._is_inside(x)]
        inner = {meeting, *breaks, *(x for x in stated if isinstance(x, Expr))}
        inner -= {block.end(side).place for side, end in self._ends.items() if end is None}
        places = [left, *sorted(inner, key=lambda x: _real(x).mid()), right]
        require(all(_real(a) < _real(b) for a, b in pairwise(places)), "cover")
        require(meeting in places[1:-1], "cover")
        middle = places.index(meeting)
        bases = [self._carried(-1, places[: middle + 1]), self._carried(1, places[middle:][::-1])]
        require(
            bases[0][0].ncols() + bases[1][0].ncols() == self._size,
            "eigenproblem",
            "the conditions do not match the order",
        )
        self.values = [
            determinant([a + b for a, b in zip(first.tolist(), second.tolist(), strict=True)])
            for first, second in zip(*bases, strict=True)
        ]

    def _is_inside(self, x: Expr) -> bool:
        """Unless it surely is not."""
        low, high = (self._block.end(side).place for side in (-1, 1))
        is_below = isinstance(low, Expr) and (x is low or _real(x) < _real(low))
        return not (is_below or (isinstance(high, Expr) and (x is high or _real(x) > _real(high))))

    def _first_place(self, side: int) -> Expr:
        """Where the steps along the axis begin."""
        end, place = self._ends[side], self._block.end(side).place
        if isinstance(end, RayEnd):
            require(isinstance(place, str) and 0 < len(end.vertices) <= _MOST_VERTICES, "shape")
            return number(end.origin)
        if isinstance(end, FrobeniusData):
            require(end.reach > 0, "shape")
            return number(side / end.reach) if isinstance(place, str) else place - side * end.reach
        require(isinstance(place, Expr), "cover")
        assert isinstance(place, Expr)
        return place

    def _carried(self, side: int, places: Sequence[Expr]) -> list[acb_mat]:
        """The solutions that an end admits, at the last of the places."""
        block, states = self._block, len(self._block.states)
        pieces = [
            block.piece(_real(a) + (_real(b) - _real(a)) * arb(2).sqrt() / 3, self._box)
            for a, b in pairwise(places)
        ]
        space = self._start(side, pieces[0])
        for matrix, (a, b) in zip(pieces, pairwise(places), strict=True):
            if any(a in each.rows for each in self._conditions):
                jumps = []
                for values in self._all:
                    jumps.append(jump := self._extended(acb_mat(0, 0)))
                    for k, each in enumerate(self._conditions, states):
                        for j, z in enumerate(enclosed(each.rows.get(a, ()), values)):
                            jump[k, j] = -side * z
                space = space.mapped(jumps, [arb(1)] * self._size)
            space = self._stepped(space, matrix, acb(_real(a)), acb(_real(b)))
        require(all(places[-1] not in each.rows for each in self._conditions), "cover")
        return space.bases()

    def _start(self, side: int, matrix: Matrix) -> Subspace:
        block, end, box = self._block, self._ends[side], self._box
        waves = {w.direction for w in block.end(side).waves if block.holds(w.function)}
        identity, states = self._extended(acb_mat(0, 0)), len(block.states)
        require(len(waves) <= (end is not None) and not (end and self._is_entire), "wave")
        named = [node for node in block.end(side).bounded if block.holds(node.data[0])]
        limits = [each for each in block.end(side).limits if block.holds(each.function)]
        if end is None:
            columns = acb_mat([row[:states] for row in identity.tolist()])
            return Subspace(identity, [columns] * len(self._all), not self._is_entire)
        if isinstance(end, FrobeniusData):
            found = series_start(block, matrix, side, end, self._all, self._bits)
            if waves:
                leading = leading_matrix(sheared(block, matrix, side, end.shear))

                def at(values: Values) -> acb_mat:
                    return acb_mat([enclosed(row, values) for row in leading])

                mean = at(box).trace() / states
                numbers = [acb(0, 1) * (z - mean) for z in enclosed(end.exponents, box)]
                self._check_wave(side, waves, numbers, lambda values: rays.spread(at(values)))
            return Subspace(identity, list(map(self._padded, found)), True)
        matrix = rays.along_path(matrix, end, self._all[0])
        frame, columns, _, decays = rays.cone(block, matrix, end, box)
        points = rays.points_of(end)
        require(
            all(z.imag * points[0].imag >= 0 for z in points), "wave", "the path crosses the axis"
        )
        is_tied = any(block.end(side).place in each.rows for each in block.conditions)
        is_outward = rays.is_real(end) and all(
            side * (a - b).real > 0 for a, b in (*pairwise(points), (points[0], acb(0)))
        )
        if named or limits or is_tied or not waves:
            nodes = [*named, *(function(each.function, each.order) for each in limits)]
            require(
                is_outward and decays and set(nodes) <= set(block.states),
                "ray",
                "the solutions do not decay on the axis",
            )
        if waves:
            self._check_wave(side, waves, *rays.wave_numbers(block, matrix, side, end, box))
        if not is_outward:
            rays.check_sector(block, matrix, side, end, box)
        space = Subspace(self._extended(frame), [self._padded(columns)] * len(self._all), True)
        for a, b in pairwise(points):
            space = self._stepped(space, matrix, a, b)
        return space

    def _check_wave(
        self,
        side: int,
        directions: Collection[str],
        numbers: Sequence[acb],
        squared: Callable[[Values], acb],
    ) -> None:
        """Each wave exp(i k s) travels as stated, for all values in the box."""
        is_infinite = self._block.end(side).is_infinite
        enters = side > 0 if "ingoing" in directions else side < 0 and not is_infinite
        forwards = [-each if enters else each for each in forward(squared, self._box)]
        require(bool(forwards) and all((k / f).real > 0 for k in numbers for f in forwards), "wave")

    def _stepped(self, space: Subspace, matrix: Matrix, start: acb, end: acb) -> Subspace:
        for step in transfers(form_of(matrix), start, end, self._points, self._box, self._bits):
            scales = [*step.scales, *[arb(1)] * len(self._conditions)]
            space = space.mapped(list(map(self._extended, step.matrices)), scales)
            self.steps += 1
            report("checking the proof", self.steps)
        return space

    def _extended(self, matrix: acb_mat) -> acb_mat:
        """Made up to the full size with the identity."""
        own, size = matrix.nrows(), self._size
        if own == size:
            return matrix
        return acb_mat(
            [
                [matrix[i, j] if max(i, j) < own else int(i == j) for j in range(size)]
                for i in range(size)
            ]
        )

    def _padded(self, columns: acb_mat) -> acb_mat:
        return acb_mat([*columns.tolist(), *[[0] * columns.ncols()] * len(self._conditions)])


def _real(place: Expr) -> arb:
    [value] = enclosed([place], {})
    require(value.imag.is_zero() and value.is_finite(), "cover")
    return value.real

"""The linear equations of one Newton step of multiple shooting, and their solution by condensing.

Condensing multiplies the matrices of all the steps, and loses as many bits as their norms grow.
That rules it out in floats. Here it is given so many more bits, which costs little beside the
Taylor series.

The matrices act on vectors (change of the states, change of the unknowns, a, b). The solution with
a = 1 and b = 0 is the Newton correction. That with a = 0 and b = 1 is the response to a relative
error of about 1 in every equation, which measures the condition of the problem.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import mul
from typing import NamedTuple

from flint import arb, arb_mat
from gmpy2 import get_context, mpfr

from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.graph import VARIABLE, Expr, partial
from flintcore.numeric.boundary_problem import CUTS, BoundaryProblem
from flintcore.series.floats import (
    FLOATS,
    Breakdown,
    Real,
    float_precision,
    from_ball,
    shifted,
    size_of,
    to_ball,
)
from flintcore.series.sweep import Course, Sweep, Vector, perturbation
from flintcore.support.runtime import working_precision

Matrix = list[Vector]  # by row

_ZERO, _ONE = mpfr(0), mpfr(1)


class Singular(Breakdown):
    def __str__(self) -> str:
        return "the conditions do not single out one solution"


class Correction(NamedTuple):
    shifts: Vector  # of the unknowns
    responses: Vector
    sizes: list[tuple[Sequence[float], Sequence[float]]]  # by zone, from `Sweep.correct`
    misfit: float  # log2 of what is left of the conditions, if they outnumber the unknowns


def finite(ball: arb) -> Real:
    if not ball.mid().is_finite():
        raise Breakdown("the equations or conditions are undefined along the solution")
    return from_ball(ball)


@lru_cache(maxsize=16)
def _slopes(exprs: tuple[Expr, ...], leaves: tuple[Expr, ...]) -> list[dict[Expr, Expr]]:
    return [{leaf: partial(e, leaf) for leaf in leaves if leaf in e.leaves} for e in exprs]


def _combination(weights: Vector, rows: Matrix) -> Vector:
    return [sum(map(mul, weights, column), _ZERO) for column in zip(*rows, strict=True)]


@dataclass
class Linearisation:
    problem: BoundaryProblem
    named: dict[str, arb]  # the unknowns
    courses: Sequence[Course]  # by zone
    sweeps: Sequence[Sweep]

    def __post_init__(self) -> None:
        self._size = len(self.problem.states)
        self._leaves = dict(
            zip(self.problem.symbols, map(from_ball, self.named.values()), strict=True)
        )
        last = self.sweeps[-1]
        # Where zones meet: the place, the states and their sizes.
        self._joints = [(each.points[0], each.start, each.scales) for each in self.sweeps]
        self._joints.append((last.points[-1], last.finish, last.scales[-self._size :]))

    def correct(self) -> Correction:
        """Solve the equations, and add the correction to each sweep."""
        size, conditions = self._size, self._conditions()
        drifts = [(self._drift(z, z), self._drift(z, z + 1)) for z in range(len(self.sweeps))]
        precision = get_context().precision + int(sum(sweep.growth for sweep in self.sweeps))
        with float_precision(precision):
            width = size + len(self.named) + 2
            units = [[_ONE if i == j else _ZERO for j in range(width)] for i in range(width)]
            # The vector at each joint, and that with which each sweep starts, in that at the first.
            joints, starts = units[:size], []
            for zone, (sweep, course) in enumerate(zip(self.sweeps, self.courses, strict=True)):
                before, after = drifts[zone]
                states = [
                    [a - b for a, b in zip(*rows, strict=True)]
                    for rows in zip(joints[-size:], before, strict=True)
                ]
                starts.append([*states, *(units[size + i] for i in course.flow.live), *units[-2:]])
                for i, row in enumerate(sweep.condensed()):
                    after[i][-2] = sweep.finish[i] - self._joints[zone + 1][1][i]
                    joints.append(_combination([*row, _ONE], [*starts[-1], after[i]]))
            rows = [_combination(row, joints + units[size:]) for row in conditions]
            move, response = _least_squares(rows, precision)
            sizes = [
                sweep.correct(*([sum(map(mul, row, v)) for row in start] for v in (move, response)))
                for sweep, start in zip(self.sweeps, starts, strict=True)
            ]
            misfit = max(size_of(sum(map(mul, row, move))) for row in rows)
        return Correction(move[size:-2], response[size:-2], sizes, misfit)

    def _drift(self, zone: int, point: int) -> Matrix:
        """The change of the states at an end of a zone that comes from that end's moving."""
        problem, place, size = self.problem, self.problem.points[point].place, self._size
        is_cut = point in (0, len(self.sweeps)) and problem.ends[point > 0].is_open
        if is_cut or isinstance(place, str) or not place.leaves:
            return [[_ZERO] * (size + len(self.named) + 2) for _ in range(size)]
        x, values, _ = self._joints[point]
        leaves = self._leaves | dict(zip(problem.states, values, strict=True)) | {VARIABLE: x}
        speeds = evaluate([partial(place, each) for each in problem.symbols], FLOATS, leaves)
        rates = evaluate(problem.pieces[zone].rates, FLOATS, leaves)
        return [[_ZERO] * size + [rate * speed for speed in speeds] + [_ZERO] * 2 for rate in rates]

    def _conditions(self) -> Matrix:
        """In the states at every joint, the unknowns, a and b. Each row has terms of size 1."""
        rows, size, (leaves, chains) = self.problem.rows, self._size, self._inputs()
        sizes = [shifted(_ONE, int(s)) for *_, scales in self._joints for s in scales[:size]]
        sizes += self._leaves.values()
        found = []
        for index, slopes in enumerate(_slopes(rows.exprs, rows.varied)):
            value, *factors = evaluate([rows.exprs[index], *slopes.values()], FLOATS, leaves)
            row = [_ZERO] * len(sizes)
            for leaf, factor in zip(slopes, factors, strict=True):
                for column, inner in chains[leaf]:
                    row[column] += factor * inner
            scale = sum(map(abs, map(mul, row, sizes))) or _ONE
            found.append([*(entry / scale for entry in (*row, value)), perturbation(-1 - index)])
        return found

    def _inputs(self) -> tuple[dict[Expr, Real], dict[Expr, list[tuple[int, Real]]]]:
        """The leaves of the conditions, and their derivatives as (column, factor)."""
        problem, cuts = self.problem, (self._joints[0][0], self._joints[-1][0])
        leaves = {}
        for point, (_, values, _) in enumerate(self._joints):
            leaves |= dict(zip(problem.joint(point), values, strict=True))
        first, (bits, column_bits) = len(leaves), self.courses[0].bits
        leaves |= self._leaves
        chains = {leaf: [(column, _ONE)] for column, leaf in enumerate(leaves)}
        for end, cut in zip(problem.ends, map(to_ball, cuts), strict=True):
            if end.tabulated:
                values = [*map(finite, end.tabulate(cut, self.named, bits))]
                slopes = end.slopes(cut, self.named, min(bits, 2 * column_bits))
                for i, each in enumerate(end.tabulated):
                    leaves[each] = values[i]
                    chains[each] = [
                        (first + problem.unknowns.index(name), finite(column[i]))
                        for name, column in slopes.items()
                    ]
        return leaves | dict(zip(CUTS, cuts, strict=True)), chains


def _least_squares(rows: Matrix, precision: int) -> Matrix:
    """The correction and the response, as vectors at the first joint."""
    with working_precision(2 * precision):
        matrix = arb_mat([[*map(to_ball, row[:-2])] for row in rows])
        right = arb_mat([[to_ball(-entry) for entry in row[-2:]] for row in rows])
        if matrix.nrows() > matrix.ncols():
            matrix, right = matrix.transpose() * matrix, matrix.transpose() * right
        entries = matrix.solve(right, nonstop=True, algorithm="approx").entries()
        if not all(entry.is_finite() for entry in entries):
            raise Singular
        found = [*map(from_ball, entries)]
    return [[*found[::2], _ONE, _ZERO], [*found[1::2], _ZERO, _ONE]]

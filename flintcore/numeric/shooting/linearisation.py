"""The linear equations of one Newton step of multiple shooting, and their solution by condensing.

Condensing multiplies the matrices of all the steps, and loses as many bits as their norms grow.
That rules it out in floats. Here it is given so many more bits, which costs little beside the
Taylor series.

The matrices act on vectors (change of the states, change of the unknowns, a, b, c): see
`TaylorPass`.
The solution with a = 1 is the Newton correction. That with b = 1 is the response to a relative
error of about 1 in every equation, which measures the condition of the problem.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import mul
from typing import NamedTuple

from flint import arb, arb_mat
from gmpy2 import get_context, mpfr

from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.numeric.boundary_problem import CUTS, BoundaryProblem
from flintcore.numeric.collocation.linear import Singular
from flintcore.series.floats import (
    FLOATS,
    Breakdown,
    Real,
    ball_size,
    float_precision,
    from_ball,
    shifted,
    to_ball,
)
from flintcore.series.sweep import Course, TaylorPass, Vector, perturbation
from flintcore.support.runtime import working_precision

Matrix = list[Vector]  # by row

_ZERO, _ONE = mpfr(0), mpfr(1)


class ShootingCorrection(NamedTuple):
    shifts: Vector  # of the unknowns
    responses: Vector
    sizes: list[tuple[Sequence[float], Sequence[float]]]  # by zone, from `TaylorPass.correct`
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
class ShootingJacobian:
    problem: BoundaryProblem
    named: dict[str, arb]  # the unknowns
    courses: Sequence[Course]  # by zone
    sweeps: Sequence[TaylorPass]
    tail_bits: int

    def __post_init__(self) -> None:
        self._size = len(self.problem.states)
        values = map(from_ball, self.named.values())
        self._leaves = dict(zip(self.problem.symbols, values, strict=True))
        last = self.sweeps[-1]
        # Where zones meet: the place, the states and their sizes.
        self._joints = [(each.points[0], each.start, each.scales) for each in self.sweeps]
        self._joints.append((last.points[-1], last.finish, last.scales[-self._size :]))

    def correct(self) -> ShootingCorrection:
        """Solve the equations, and add the correction to each sweep."""
        size, conditions = self._size, self._conditions()
        drifts = [(self._drift(z, z), self._drift(z, z + 1)) for z in range(len(self.sweeps))]
        precision = get_context().precision + int(sum(sweep.growth for sweep in self.sweeps))
        with float_precision(precision):
            width = size + len(self.named) + 3
            units = [[_ONE if i == j else _ZERO for j in range(width)] for i in range(width)]
            # The vector at each joint, and that with which each sweep starts, in that at the first.
            joints, starts = units[:size], []
            for zone, (sweep, course) in enumerate(zip(self.sweeps, self.courses, strict=True)):
                before, after = drifts[zone]
                states = [
                    [a - b for a, b in zip(*rows, strict=True)]
                    for rows in zip(joints[-size:], before, strict=True)
                ]
                starts.append([*states, *(units[size + i] for i in course.flow.live), *units[-3:]])
                for i, row in enumerate(sweep.condensed()):
                    after[i][-3] = sweep.finish[i] - self._joints[zone + 1][1][i]
                    joints.append(_combination([*row, _ONE], [*starts[-1], after[i]]))
            rows = [_combination(row, joints + units[size:]) for row in conditions]
            move, response, misfit = _solved(rows, precision)
            sizes = [
                sweep.correct(
                    *([sum(map(mul, row, v), _ZERO) for row in start] for v in (move, response))
                )
                for sweep, start in zip(self.sweeps, starts, strict=True)
            ]
        return ShootingCorrection(move[size:-3], response[size:-3], sizes, misfit)

    def _drift(self, zone: int, point: int) -> Matrix:
        """The change of the states at an end of a zone that comes from that end's moving."""
        problem, place, size = self.problem, self.problem.points[point].place, self._size
        is_cut = point in (0, len(self.sweeps)) and problem.ends[point > 0].is_open
        if is_cut or isinstance(place, str) or not place.leaves:
            return [[_ZERO] * (size + len(self.named) + 3) for _ in range(size)]
        x, values, _ = self._joints[point]
        leaves = self._leaves | dict(zip(problem.states, values, strict=True)) | {VARIABLE: x}
        speeds = evaluate([partial(place, each) for each in problem.symbols], FLOATS, leaves)
        rates = evaluate(problem.pieces[zone].rates, FLOATS, leaves)
        return [[_ZERO] * size + [rate * speed for speed in speeds] + [_ZERO] * 3 for rate in rates]

    def _conditions(self) -> Matrix:
        """In the states at every joint, the unknowns, a, b and c. Each row has terms of size 1."""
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
            found.append([*(entry / scale for entry in (*row, value)), _ZERO, _ZERO])
        return found

    def _inputs(self) -> tuple[dict[Expr, Real], dict[Expr, list[tuple[int, Real]]]]:
        """The leaves of the conditions, and their derivatives as (column, factor)."""
        problem, cuts = self.problem, (self._joints[0][0], self._joints[-1][0])
        leaves: dict[Expr, Real] = {}
        for point, (_, values, _) in enumerate(self._joints):
            leaves |= dict(zip(problem.joint(point), values, strict=True))
        first, bits = len(leaves), self.tail_bits
        leaves |= self._leaves
        chains = {leaf: [(column, _ONE)] for column, leaf in enumerate(leaves)}
        for end, cut in zip(problem.ends, map(to_ball, cuts), strict=True):
            if end.tabulated:
                values = [*map(finite, end.tabulate(cut, self.named, bits))]
                slopes = end.slopes(cut, self.named, bits)
                for i, each in enumerate(end.tabulated):
                    leaves[each] = values[i]
                    chains[each] = [
                        (first + problem.unknowns.index(name), finite(column[i]))
                        for name, column in slopes.items()
                    ]
        return leaves | dict(zip(CUTS, cuts, strict=True)), chains


def _solved(rows: Matrix, precision: int) -> tuple[Vector, Vector, float]:
    """The correction and the response, as vectors at the first joint, and the size of the misfit.

    A surplus condition may follow from a conserved quantity, which rounding does not conserve. So c
    is then an unknown too, and as small as the residuals in the sense of least squares.
    """
    count = len(rows[0]) - 3
    is_square = len(rows) == count
    matrix = [row[:-3] if is_square else [*row[:-3], row[-1]] for row in rows]
    right = [[-row[-3], perturbation(-1 - n) - row[-2]] for n, row in enumerate(rows)]
    if not is_square:
        matrix.append([*[_ZERO] * count, _ONE])
        right.append([_ZERO, _ZERO])
    with working_precision(2 * precision):
        a, b = (arb_mat([[*map(to_ball, row)] for row in each]) for each in (matrix, right))
        square = (a, b) if is_square else (a.transpose() * a, a.transpose() * b)
        found = square[0].solve(square[1], nonstop=True, algorithm="approx")
        if not all(entry.is_finite() for entry in found.entries()):
            raise Singular
        misfit = max(map(ball_size, (a * found - b).entries()[::2]))
        entries = [*map(from_ball, found.entries()), _ZERO, _ZERO]
    move, response = entries[::2], entries[1::2]
    move[count:], response[count:] = [_ONE, _ZERO, move[count]], [_ZERO, _ONE, response[count]]
    return move, response, misfit

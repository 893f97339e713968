"""Small dense matrices of complex balls, of which only the midpoints count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from flint import acb, acb_mat, ctx

from flintcore.series.floats import Breakdown
from flintcore.series.linear.ball_series import size_of

Rows = Sequence[Sequence[acb]]
_PREFERENCE = 12  # bits by which a pivot in the last column may be smaller than one in the first


class NotAnalytic(Breakdown):
    """A region of the parameters is too near a branch point or a singularity for one formula."""

    def __init__(self, reason: str, weights: Any = None) -> None:
        """If that point is known, it is about the sum of the region's samples times `weights`."""
        super().__init__(reason)
        self.weights = weights


def eigenvalues(rows: Rows) -> list[acb]:
    if len(rows) == 2:
        (a, b), (c, d) = rows
        mean, half = (a + d) / 2, (a - d) / 2
        root = (half * half + b * c).mid().sqrt()
        return [(mean + root).mid(), (mean - root).mid()]
    return [z.mid() for z in acb_mat(rows).eig(algorithm="approx")]


def solve(matrix: acb_mat, right: acb_mat) -> acb_mat:
    try:
        return matrix.mid().solve(right.mid(), algorithm="approx")
    except ZeroDivisionError:
        raise Breakdown("a matrix is singular") from None


def determinant(rows: Rows) -> acb:
    """By elimination with row pivots."""
    left, total = [[z.mid() for z in row] for row in rows], acb(1)
    while len(left) > 2:
        best = max(range(len(left)), key=lambda i: left[i][0].abs_upper())
        pivot, *top = left.pop(best)
        if pivot.is_zero():
            return acb(0)
        total *= -pivot if best % 2 else pivot
        left = [
            [(z - row[0] / pivot * t).mid() for z, t in zip(row[1:], top, strict=True)]
            for row in left
        ]
    last = left[0][0] if len(left) == 1 else left[0][0] * left[1][1] - left[0][1] * left[1][0]
    return (total * last).mid()


@dataclass(frozen=True)
class Minor:
    """The rows and columns that carry the rank of a matrix.

    With the same minor for all values of a parameter, the solutions are analytic in it.
    """

    rows: tuple[int, ...]
    columns: tuple[int, ...]

    @classmethod
    def of(cls, matrix: Rows, rank: int | None = None) -> "Minor":
        """By complete pivoting, on a matrix whose entries are comparable.

        Without a rank, a pivot counts as zero if it is tiny beside 1. Later columns are preferred,
        so that the solutions of a scalar equation are scaled by their values.
        """
        left = {i: [z.mid() for z in row] for i, row in enumerate(matrix)}
        rows: list[int] = []
        columns: list[int] = []
        while len(rows) != rank:
            sizes = {
                (i, j): size_of(z) + _PREFERENCE * j / len(row)
                for i, row in left.items()
                for j, z in enumerate(row)
                if j not in columns
            }
            floor = -ctx.prec / 2 if rank is None else -math.inf
            if max(sizes.values(), default=floor) <= floor:
                break
            i, j = max(sizes, key=sizes.__getitem__)
            top = left.pop(i)
            rows.append(i)
            columns.append(j)
            for k, row in left.items():
                left[k] = [(z - row[j] / top[j] * t).mid() for z, t in zip(row, top, strict=True)]
        return cls(tuple(rows), tuple(columns))

    def solution(self, matrix: Rows, right: Sequence[acb], size: int) -> list[acb]:
        """The one that is zero outside the minor's columns. The other rows are not looked at."""
        found = [acb(0)] * size
        if self.rows:
            square = acb_mat([[matrix[i][j] for j in self.columns] for i in self.rows])
            solved = solve(square, acb_mat([[right[i]] for i in self.rows]))
            for j, z in zip(self.columns, solved.entries(), strict=True):
                found[j] = z
        return found

    def kernel(self, matrix: Rows, size: int) -> list[list[acb]]:
        basis = []
        for free in (j for j in range(size) if j not in self.columns):
            basis.append(self.solution(matrix, [-row[free] for row in matrix], size))
            basis[-1][free] = acb(1)
        return basis


def normalised(rows: Rows) -> list[list[acb]]:
    """Each row divided by its largest entry's size."""
    sizes = [max(z.mid().abs_upper() for z in row) for row in rows]
    return [
        [z / size if size > 0 else z for z in row] for row, size in zip(rows, sizes, strict=True)
    ]


def shifted(matrix: Rows, value: acb) -> list[list[acb]]:
    """The matrix less a multiple of the identity."""
    return [[z - value if i == j else z for j, z in enumerate(row)] for i, row in enumerate(matrix)]


def dot(first: Sequence[acb], second: Sequence[acb]) -> acb:
    return sum((a * b for a, b in zip(first, second, strict=True)), acb(0))


def combination(columns: Rows, weights: Sequence[acb]) -> list[acb]:
    return [dot(row, weights) for row in zip(*columns, strict=True)]

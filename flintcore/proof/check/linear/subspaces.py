"""A space of solutions in balls, carried along a path.

It is held as the columns of Q [I; W], with an exact frame Q and a small ball W. Unlike a ball of
plain columns, W shrinks where the solutions outgrow the others, so it loses no digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product as pairs

from flint import acb, acb_mat, arb, ctx

from flintcore.proof.check.hypotheses import Refused
from flintcore.support.work import spend_on_balls


def part(matrix: acb_mat, rows: range, columns: range) -> acb_mat:
    return acb_mat([[matrix[i, j] for j in columns] for i in rows])


def solved(matrix: acb_mat, right: acb_mat, hypothesis: str) -> acb_mat:
    """This shows that every matrix in the ball is invertible."""
    spend_on_balls(4 * matrix.nrows() ** 3, ctx.prec)
    try:
        found = matrix.solve(right, algorithm="precond")
    except ZeroDivisionError:
        raise Refused(hypothesis) from None
    if not all(z.is_finite() for z in found.entries()):
        raise Refused(hypothesis)
    return found


def eliminated(rows: list[list[acb]], count: int) -> tuple[acb, list[list[acb]]]:
    """Up to so many steps of Gauss's elimination, while a pivot is surely not zero.

    The determinant is the first result times that of the second, which is what is left.
    """
    spend_on_balls(4 * len(rows) ** 3, ctx.prec)
    product = acb(1)
    for _ in range(count):
        i, j = max(pairs(range(len(rows)), repeat=2), key=lambda at: rows[at[0]][at[1]].abs_lower())
        if not abs(pivot := rows[i][j]) > 0:
            break
        top, product = rows[i], product * pivot * (-1) ** (i + j)
        rows = [
            [z - row[j] / pivot * top[k] for k, z in enumerate(row) if k != j]
            for row in (*rows[:i], *rows[i + 1 :])
        ]
    return product, rows


def determinant(rows: list[list[acb]]) -> acb:
    """Arb's own is a very wide ball if a pivot before the last may be zero."""
    product, rest = eliminated(rows, len(rows) - 1)
    return product * acb_mat(rest).det()


@dataclass(frozen=True)
class Subspace:
    """For each value of the parameters, the span of frame * columns. All share the frame."""

    frame: acb_mat
    columns: list[acb_mat]
    is_graph: bool  # otherwise the columns are only multiplied, and stay entire functions

    def bases(self) -> list[acb_mat]:
        return [self.frame * each for each in self.columns]

    def mapped(self, matrices: Sequence[acb_mat], scales: Sequence[arb]) -> "Subspace":
        """Each value's space under its own matrix."""
        if not self.is_graph:
            spend_on_balls(len(matrices) * self.frame.nrows() ** 3, ctx.prec)
            return Subspace(
                self.frame, [a * b for a, b in zip(matrices, self.columns, strict=True)], False
            )
        size, count = self.columns[0].nrows(), self.columns[0].ncols()
        frame = _orthogonal(
            (matrices[0] * self.frame * self.columns[0]).mid(),
            (matrices[0] * self.frame).mid(),
            scales,
        )
        identity = acb_mat([[int(i == j) for j in range(size)] for i in range(size)])
        inverse, found = solved(frame, identity, "subspace"), []
        for matrix, columns in zip(matrices, self.columns, strict=True):
            image = (inverse * matrix * self.frame) * columns
            top, rest = (
                part(image, rows, range(count)) for rows in (range(count), range(count, size))
            )
            slope = solved(top.transpose(), rest.transpose(), "subspace").transpose()
            found.append(
                acb_mat([*part(identity, range(count), range(count)).tolist(), *slope.tolist()])
            )
        return Subspace(frame, found, True)


def _orthogonal(first: acb_mat, others: acb_mat, scales: Sequence[arb]) -> acb_mat:
    """Any exact matrix would do. Gram and Schmidt's keeps the change of frame nearly triangular."""
    size, basis = first.nrows(), list[list[acb]]()
    spend_on_balls(8 * size**3, ctx.prec)
    units = [[acb(int(i == j)) * scales[i] for i in range(size)] for j in range(size)]
    for column in (
        *first.transpose().tolist(),
        *others.transpose().tolist()[first.ncols() :],
        *units,
    ):
        vector = [z / scale for z, scale in zip(column, scales, strict=True)]
        before = _length(vector)
        for other in basis:
            overlap = sum((a.conjugate() * b for a, b in zip(other, vector, strict=True)), acb(0))
            vector = [(b - overlap * a).mid() for a, b in zip(other, vector, strict=True)]
        if (length := _length(vector)) > before * arb(2) ** (-ctx.prec // 2):
            basis.append([(z / length).mid() for z in vector])
        if len(basis) == size:
            return acb_mat([[(v[i] * scales[i]).mid() for v in basis] for i in range(size)])
    raise Refused("subspace")


def _length(vector: Sequence[acb]) -> arb:
    return sum((z.abs_upper() ** 2 for z in vector), arb(0)).mid().sqrt().mid()

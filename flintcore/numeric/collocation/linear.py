"""The almost block diagonal systems of collocation, by structured orthogonal factorisation.

The method is Wright's (SIAM J. Sci. Stat. Comput. 13, 1992): orthogonal transformations eliminate
the inner unknowns of each interval, and then every other mesh point, level by level. Unlike
condensing to a transfer matrix, this is stable however fast a mode grows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flintcore.numeric.collocation.arrays import Array
from flintcore.series.floats import Breakdown

# Below this ratio of singular values, floats cannot tell a matrix from a singular one.
_SINGULAR = 1e-14
_DENSE_ROWS = 48  # one factorisation of so many costs less than NumPy's calls for several levels
# Across one interval of such a degree no real mode grows by more than 1e5, however stiff it is.
_SAFE_DEGREE = 8


class Singular(Breakdown):
    def __str__(self) -> str:
        return "the conditions do not single out one solution"


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


class _Elimination:
    """For a stack of systems `inner y + outer z = r`, the equations in z alone, and then y.

    With `is_square_safe`, y is solved from the first equations, which is several times quicker.
    """

    def __init__(self, inner: Array, outer: Array, is_square_safe: bool = False) -> None:
        count, rows, size = inner.shape
        if is_square_safe:
            self._inverse = np.zeros((count, size, rows))
            self._inverse[..., :size] = np.linalg.inv(inner[:, :size])
            self._annihilator = np.eye(rows)[size:] - inner[:, size:] @ self._inverse
            self._annihilator /= np.abs(self._annihilator).max(axis=2, keepdims=True)
        else:
            q, r = np.linalg.qr(inner, mode="complete")
            self._annihilator = q[:, :, size:].transpose(0, 2, 1)
            self._inverse = np.linalg.solve(r[:, :size], q[:, :, :size].transpose(0, 2, 1))
        self._response = self._inverse @ outer
        self.reduced: Array = self._annihilator @ outer

    def reduce(self, right: Array) -> Array:
        return _apply(self._annihilator, right)

    def recover(self, right: Array, outer: Array) -> Array:
        return _apply(self._inverse, right) - _apply(self._response, outer)


def _neighbours(points: Array, unknowns: Array) -> Array:
    size = points.shape[1]
    found = np.empty((len(points) - 1, 2 * size + len(unknowns)))
    found[:, :size], found[:, size : 2 * size], found[:, 2 * size :] = (
        points[:-1],
        points[1:],
        unknowns,
    )
    return found


class _Chain:
    """Cyclic reduction of the equations that link neighbouring mesh points, to one link.

    Each level merges the links in pairs, or all at once when they are few.
    """

    def __init__(self, links: Array) -> None:
        self._levels: list[tuple[_Elimination, int, int]] = []  # with the groups, and their size
        n, columns = links.shape[1:]
        while len(links) > 1:
            size = len(links) if len(links) * n <= _DENSE_ROWS else 2
            count = len(links) // size
            groups, each = links[: count * size].reshape(count, size, n, columns), np.arange(size)
            points = np.zeros((count, size, n, size + 1, n))
            points[:, each, :, each] = groups[..., :n].transpose(1, 0, 2, 3)
            points[:, each, :, each + 1] = groups[..., n : 2 * n].transpose(1, 0, 2, 3)
            outer = np.concatenate(
                [points[..., 0, :], points[..., -1, :], groups[..., 2 * n :]], -1
            )
            inner = points[..., 1:-1, :].reshape(count, size * n, -1)
            level = _Elimination(inner, outer.reshape(count, size * n, -1))
            self._levels.append((level, count, size))
            links = np.concatenate([level.reduced, links[count * size :]])
        self.link: Array = links[0]

    def reduce(self, right: Array) -> list[Array]:
        """The right-hand sides of every level."""
        rights = [right]
        for level, count, size in self._levels:
            merged = level.reduce(right[: count * size].reshape(count, -1))
            rights.append(right := np.concatenate([merged, right[count * size :]]))
        return rights

    def recover(self, rights: list[Array], ends: Array, unknowns: Array) -> Array:
        points, n = ends, ends.shape[1]
        for (level, count, size), right in zip(self._levels[::-1], rights[-2::-1], strict=True):
            outer = _neighbours(points[: count + 1], unknowns)
            inner = level.recover(right[: count * size].reshape(count, -1), outer)
            merged = np.concatenate([points[:count], inner], axis=1).reshape(-1, n)
            points = np.concatenate([merged, points[count:]])
        return points


@dataclass(frozen=True)
class Blocks:
    """By interval, the columns of the inner nodes, and of its two ends and the unknowns."""

    inner: Array
    outer: Array
    parts: Sequence[slice]  # the intervals of each zone
    conditions: Array  # by condition: the columns of the points where zones meet, and the unknowns
    exact: int  # so many conditions are met exactly, and the next in the sense of least squares
    stated: int  # of the conditions after so many, only those that are needed are met


class Factors:
    def __init__(self, blocks: Blocks) -> None:
        if not all(
            np.isfinite(each).all() for each in (blocks.inner, blocks.outer, blocks.conditions)
        ):
            raise Breakdown("the equations are undefined or overflow along the solution")
        self._parts = blocks.parts
        try:
            _, rows, size = blocks.inner.shape
            is_safe = size <= _SAFE_DEGREE * (rows - size)
            self._intervals = _Elimination(blocks.inner, blocks.outer, is_safe)
            self._chains = [_Chain(self._intervals.reduced[part]) for part in blocks.parts]
            self._size = n = self._intervals.reduced.shape[1]
            links = np.zeros((len(self._chains) * n, blocks.conditions.shape[1]))
            self._first_unknown = first = (len(self._chains) + 1) * n
            for index, chain in enumerate(self._chains):
                rows = links[index * n : (index + 1) * n]
                rows[:, index * n : (index + 2) * n] = chain.link[:, : 2 * n]
                rows[:, first:] = chain.link[:, 2 * n :]
            matrix = np.concatenate([links, blocks.conditions])
            self._inverse = _constrained_inverse(
                matrix, len(links) + blocks.exact, len(links) + blocks.stated
            )
        except np.linalg.LinAlgError:
            raise Singular from None

    def solve(self, right: Array, conditions: Array) -> tuple[Array, Array]:
        """The values by interval, node and state, and the unknowns."""
        links = self._intervals.reduce(right)
        rights = [
            chain.reduce(links[part]) for chain, part in zip(self._chains, self._parts, strict=True)
        ]
        outer = self._inverse @ np.concatenate([*(each[-1][0] for each in rights), conditions])
        joints = outer[: self._first_unknown].reshape(-1, self._size)
        unknowns = outer[self._first_unknown :]
        zones = [
            chain.recover(each, joints[index : index + 2], unknowns)[:-1]
            for index, (chain, each) in enumerate(zip(self._chains, rights, strict=True))
        ]
        points = np.concatenate([*zones, joints[-1:]])
        inner = self._intervals.recover(right, _neighbours(points, unknowns))
        values = np.concatenate([points[:-1], inner], axis=1)
        return values.reshape(len(right), -1, self._size), unknowns


def _constrained_inverse(matrix: Array, exact: int, stated: int) -> Array:
    """The map from right-hand sides to the unknowns."""
    sizes = np.abs(matrix).max(axis=1)
    weights = 1 / np.where(sizes > 0, sizes, 1.0)
    matrix = matrix * weights[:, None]
    columns = np.abs(matrix).max(axis=0)
    if not columns.all():
        raise Singular
    matrix = matrix / columns
    rows = _needed_rows(matrix, stated)
    inverse = np.zeros(matrix.T.shape)
    inverse[:, rows] = _least_squares(matrix[rows], exact)
    return np.asarray(inverse * weights / columns[:, None])


def _needed_rows(matrix: Array, stated: int) -> list[int]:
    """The stated ones, and while they leave a freedom, the one that takes most of it."""
    rows = list(range(stated))
    while len(rows) < matrix.shape[1]:
        free = np.linalg.svd(matrix[rows])[2][len(rows) :]
        rows.append(int(np.linalg.norm(matrix @ free.T, axis=1).argmax()))
    return rows


def _least_squares(matrix: Array, exact: int) -> Array:
    singular_values = np.linalg.svd(matrix, compute_uv=False)
    if singular_values[-1] < _SINGULAR * singular_values[0]:
        raise Singular
    if matrix.shape[0] == matrix.shape[1]:
        return np.linalg.inv(matrix)
    left, values, right = np.linalg.svd(matrix[:exact])
    rank = int((values > _SINGULAR * values[0]).sum())
    particular = right[:rank].T @ (left[:, :rank] / values[:rank]).T
    free = right[rank:].T @ np.linalg.pinv(matrix[exact:] @ right[rank:].T, _SINGULAR)
    return np.concatenate([particular - free @ matrix[exact:] @ particular, free], axis=1)

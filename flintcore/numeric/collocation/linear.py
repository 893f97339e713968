"""The almost block diagonal systems of collocation, by structured orthogonal factorisation.

The method is Wright's (SIAM J. Sci. Stat. Comput. 13, 1992): the inner unknowns of each interval
are eliminated, and then the mesh points by orthogonal transformations. Unlike condensing to a
transfer matrix, this is stable however fast a mode grows. A small dense system is left, in the
states where zones meet and the unknowns.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flintcore.numeric.collocation.arrays import Array
from flintcore.numeric.collocation.scaling import balanced_units, unknown_scales
from flintcore.numeric.collocation.tuning import ROUNDING
from flintcore.series.floats import Breakdown
from flintcore.series.native import KERNEL


class Singular(Breakdown):
    def __str__(self) -> str:
        return "the conditions do not single out one solution"


class Undefined(Breakdown):
    def __str__(self) -> str:
        return "the equations are undefined or overflow along the solution"


class Jacobian(NamedTuple):
    slopes: Array  # by interval, Gauss point and rate: by the states and unknowns, times the width
    rule: Array  # from the values at the nodes to the slopes and the value at the end
    scales: Array  # by interval and state
    starts: Array  # the first interval of each zone, and the number of intervals
    unknowns: Array
    conditions: Array  # by condition: by the states where zones meet, and by the unknowns
    is_balanced: bool  # whether the states get `balanced_units`


class Factors:
    """The first `exact` conditions are met exactly, and those up to `stated` by least squares.

    Of the others, only those that are needed are met.
    """

    def __init__(self, jacobian: Jacobian, exact: int, stated: int) -> None:
        slopes, rule, scales, starts, unknowns, conditions, is_balanced = jacobian
        links = (len(starts) - 1) * scales.shape[1]
        matrix = np.zeros((links + len(conditions), conditions.shape[1]))
        matrix[links:], self.unknown_scales = conditions, unknowns.copy()
        try:
            if KERNEL is None:
                self._factors = _Factors(jacobian, self.unknown_scales, matrix)
            else:
                arrays = slopes, rule, scales, starts.astype(float), self.unknown_scales, matrix
                if (factors := KERNEL.factorise(*arrays, is_balanced)) is None:
                    raise Undefined
                self._factors = factors
            self._inverse = _constrained_inverse(matrix, links + exact, links + stated)
        except np.linalg.LinAlgError:
            raise Singular from None

    def step(self, intervals: Array, conditions: Array) -> tuple[Array, float, float]:
        """Newton's step in units of the scales, its largest entry, and its sum of squares."""
        if KERNEL is None:
            step = self._factors.solve(self._inverse, intervals, conditions)
            return step, float(np.abs(step).max()), float(step @ step)
        step, intervals = np.empty(intervals.size + len(self.unknown_scales)), intervals.copy()
        most, squares = KERNEL.solve(self._factors, self._inverse, intervals, conditions, step)
        return step, most, squares


class _Elimination:
    """For a stack of systems `inner y + outer z = r`, the equations in z alone, and then y."""

    def __init__(self, inner: Array, outer: Array) -> None:
        size, (q, r) = inner.shape[2], np.linalg.qr(inner, mode="complete")
        self._annihilator = q[:, :, size:].transpose(0, 2, 1)
        self._inverse = np.linalg.solve(r[:, :size], q[:, :, :size].transpose(0, 2, 1))
        self._response, self.reduced = self._inverse @ outer, self._annihilator @ outer

    def reduce(self, right: Array) -> Array:
        return np.asarray(self._annihilator @ right[..., None])[..., 0]

    def recover(self, right: Array, points: Array, unknowns: Array) -> Array:
        """Each system lies between two neighbouring points."""
        outer = np.hstack([points[:-1], points[1:], np.tile(unknowns, (len(right), 1))])
        return np.asarray(self._inverse @ right[..., None] - self._response @ outer[..., None])[
            ..., 0
        ]


class _Chain:
    """Cyclic reduction of the equations that link neighbouring mesh points, to one link."""

    def __init__(self, links: Array) -> None:
        self._levels: list[_Elimination] = []
        n = links.shape[1]
        while paired := len(links) // 2 * 2:
            pairs = links[:paired].reshape(paired // 2, 2 * n, -1).copy()
            inner = np.concatenate([pairs[:, :n, n : 2 * n], pairs[:, n:, :n]], axis=1)
            pairs[:, :n, n : 2 * n] = pairs[:, n:, :n] = 0
            self._levels.append(level := _Elimination(inner, pairs))
            links = np.concatenate([level.reduced, links[paired:]])
        self.link: Array = links[0]

    def reduce(self, right: Array) -> list[Array]:
        """The right-hand sides of every level."""
        rights = [right]
        for level in self._levels:
            count = len(level.reduced)
            merged = level.reduce(right[: 2 * count].reshape(count, -1))
            rights.append(right := np.concatenate([merged, right[2 * count :]]))
        return rights

    def recover(self, rights: list[Array], points: Array, unknowns: Array) -> Array:
        for level, right in zip(self._levels[::-1], rights[-2::-1], strict=True):
            count = len(level.reduced)
            inner = level.recover(
                right[: 2 * count].reshape(count, -1), points[: count + 1], unknowns
            )
            merged = np.hstack([points[:count], inner]).reshape(2 * count, -1)
            points = np.concatenate([merged, points[count:]])
        return points


class _Factors:
    """The kernel's `factorise` and `solve`, in NumPy. It fills `unknowns` and `matrix` likewise."""

    def __init__(self, jacobian: Jacobian, unknowns: Array, matrix: Array) -> None:
        slopes, rule, units, starts, *_ = jacobian
        count, degree, n, _ = slopes.shape
        if jacobian.is_balanced:
            units = balanced_units(units, slopes[:, degree // 2, :, :n], degree)
        slopes, first, last = slopes / units[:, None, :, None], len(starts) * n, (degree + 1) * n
        by_state, conditions = slopes[..., :n] * units[:, None, None, :], matrix[first - n :]
        conditions[:, :first] *= units[np.minimum(starts, count - 1)].ravel()
        stiffness = np.maximum(np.abs(by_state).max(axis=3, keepdims=True), 1.0)
        unknowns[:] = unknown_scales(unknowns, slopes[..., n:] / stiffness, conditions)
        conditions[:, first:] *= unknowns
        rows = np.zeros((count, degree + 1, n, last + n + len(unknowns)))
        rows[..., :last] = np.kron(rule, np.eye(n)).reshape(degree + 1, n, last)
        for node in range(degree):
            rows[:, node, :, (node + 1) * n : (node + 2) * n] -= by_state[:, node]
        rows[:, :-1, :, last + n :] = -slopes[..., n:] * unknowns
        ratios = np.concatenate([units[1:], units[-1:]]) / units
        rows[:, -1, :, last : last + n] = -np.eye(n) * ratios[:, None]
        if not (np.isfinite(rows).all() and np.isfinite(conditions).all()):
            raise Undefined
        weights = 1 / np.abs(rows).max(axis=3)
        self._weights, self._ratios = weights / units[:, None], (units / jacobian.scales)[:, None]
        rows = (rows * weights[..., None]).reshape(count, last, -1)
        self._intervals = _Elimination(rows[..., n:last], np.delete(rows, slice(n, last), axis=2))
        self._parts = [slice(*pair) for pair in pairwise(starts)]
        self._chains = [_Chain(self._intervals.reduced[part]) for part in self._parts]
        for zone, chain in enumerate(self._chains):
            own = matrix[zone * n : (zone + 1) * n]
            own[:, zone * n : (zone + 2) * n], own[:, first:] = np.hsplit(chain.link, [2 * n])

    def solve(self, inverse: Array, intervals: Array, conditions: Array) -> Array:
        right, n = -(intervals * self._weights).reshape(len(intervals), -1), intervals.shape[2]
        links, chains = self._intervals.reduce(right), self._chains
        rights = [
            chain.reduce(links[part]) for chain, part in zip(chains, self._parts, strict=True)
        ]
        outer = inverse @ np.concatenate([*(each[-1][0] for each in rights), -conditions])
        joints, unknowns = outer[: (first := (len(chains) + 1) * n)].reshape(-1, n), outer[first:]
        zones = [
            c.recover(rights[z], joints[z : z + 2], unknowns)[:-1] for z, c in enumerate(chains)
        ]
        points = np.concatenate([*zones, joints[-1:]])
        values = np.hstack([points[:-1], self._intervals.recover(right, points, unknowns)])
        return np.concatenate([(values.reshape(intervals.shape) * self._ratios).ravel(), unknowns])


def _constrained_inverse(matrix: Array, exact: int, stated: int) -> Array:
    """The map from right-hand sides to the unknowns."""
    sizes = np.abs(matrix).max(axis=1)
    sizes[sizes == 0] = 1
    matrix = matrix / sizes[:, None]
    if not (columns := np.abs(matrix).max(axis=0)).min() > 0:
        raise Singular
    matrix /= columns
    if len(matrix) == len(columns):
        inverse = np.linalg.inv(matrix)
    else:
        # While the stated rows leave a freedom, the row that takes most of it is added.
        rows, inverse = list(range(stated)), np.zeros(matrix.T.shape)
        while len(rows) < len(columns):
            free = np.linalg.svd(matrix[rows])[2][len(rows) :]
            rows.append(int(np.linalg.norm(matrix @ free.T, axis=1).argmax()))
        inverse[:, rows] = _least_squares(matrix[rows], exact)
    if not np.vdot(inverse, inverse) < (2 * ROUNDING) ** -2:
        raise Singular
    return np.ascontiguousarray(inverse / sizes / columns[:, None])


def _least_squares(matrix: Array, exact: int) -> Array:
    if matrix.shape[0] == matrix.shape[1]:
        return np.linalg.inv(matrix)
    if np.linalg.cond(matrix) * ROUNDING > 1:
        raise Singular
    left, values, right = np.linalg.svd(matrix[:exact])
    # A symmetry that makes a condition redundant makes the exact rows nearly dependent. Meeting
    # them all would magnify their rounding, so the other rows decide in those directions.
    clear, visible = (
        int((values > least * values[0]).sum()) for least in (ROUNDING**0.5, ROUNDING)
    )
    rank = max(clear, min(visible, exact + matrix.shape[1] - matrix.shape[0]))
    particular = right[:rank].T @ (left[:, :rank] / values[:rank]).T
    free = right[rank:].T @ np.linalg.pinv(matrix[exact:] @ right[rank:].T, ROUNDING)
    return np.concatenate([particular - free @ matrix[exact:] @ particular, free], axis=1)

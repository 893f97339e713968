"""The matrices of Gauss-Legendre collocation on [0, 1].

A polynomial of degree s is held by its values at 0 and at the s Gauss points: the nodes.
"""

from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from flint import arb

from flintcore.numbers.balls import to_ball
from flintcore.numeric.collocation.arrays import DOUBLES, Array, ArrayArithmetic, Multiprecision
from flintcore.solution.gauss import gauss_rule
from flintcore.support.runtime import working_precision

_GUARD_BITS = 16  # differences of neighbouring nodes lose a few


class Rule:
    def __init__(self, degree: int, arithmetic: ArrayArithmetic) -> None:
        self.degree, self._arithmetic = degree, arithmetic
        self._patterns: dict[int, Array] = {}
        with working_precision(arithmetic.precision + _GUARD_BITS):
            pair = gauss_rule(degree, arithmetic.precision + _GUARD_BITS)
            nodes, weights = (np.array(each, dtype=object) for each in pair)
            signs = np.array([(-1) ** k for k in range(degree)], dtype=object)
            roots = np.array([each.sqrt() for each in nodes * (1 - nodes) * weights], dtype=object)
            # The barycentric weights of the Gauss points, and then those of all the nodes.
            inner = signs * roots / nodes
            self._nodes = np.concatenate([[arb(0)], nodes])
            self._barycentric = np.concatenate([[-inner.sum()], inner])
            slopes = self._differentiation()[1:]
            end = self._interpolation(np.array([arb(1)], dtype=object))
            self.nodes = arithmetic.array(self._nodes)
            self.weights = arithmetic.array(weights)
            self.barycentric = arithmetic.array(self._barycentric)
            # From the values at the nodes to the slopes at the Gauss points and the value at 1.
            self.slopes_and_end = arithmetic.matrix(np.concatenate([slopes, end]))
            self.rough_slopes_and_end = DOUBLES.matrix(np.concatenate([slopes, end]))
            self.end = arithmetic.matrix(end)
            # From the values at the Gauss points to their two highest Legendre coefficients.
            highest = [
                [
                    (2 * n + 1) * w * (2 * t - 1).legendre_p(n)
                    for t, w in zip(nodes, weights, strict=True)
                ]
                for n in (degree - 2, degree - 1)
            ]
            self.highest = arithmetic.matrix(np.array(highest, dtype=object))

    def pattern(self, size: int) -> Array:
        """`rough_slopes_and_end`, for so many states at each node."""
        if size not in self._patterns:
            self._patterns[size] = np.kron(self.rough_slopes_and_end, np.eye(size))
        return self._patterns[size]

    def _differentiation(self) -> Array:
        gaps = self._nodes[:, None] - self._nodes[None, :]
        np.fill_diagonal(gaps, arb(1))
        matrix: Array = self._barycentric[None, :] / self._barycentric[:, None] / gaps
        np.fill_diagonal(matrix, arb(0))
        np.fill_diagonal(matrix, -matrix.sum(axis=1))
        return matrix

    def _interpolation(self, points: Array) -> Array:
        rows = []
        for point in points:
            gaps = point - self._nodes
            hits = np.array([arb(int(gap.contains(0))) for gap in gaps], dtype=object)
            terms = hits if hits.sum() > 0 else self._barycentric / gaps
            rows.append(terms / terms.sum())
        return np.array(rows, dtype=object)

    def interpolation(self, points: Array) -> Any:
        """The matrix from the values at the nodes to those at these balls."""
        return self._arithmetic.matrix(self._interpolation(points))


@lru_cache(maxsize=32)
def rule_of(degree: int, arithmetic: ArrayArithmetic) -> Rule:
    return Rule(degree, arithmetic)


@lru_cache(maxsize=64)
def transfer(old: int, new: int, arithmetic: Multiprecision, low: Fraction, high: Fraction) -> Any:
    """The matrix from the nodes of one degree to those of another on a part of the interval."""
    points = to_ball(low) + to_ball(high - low) * rule_of(new, arithmetic).nodes
    return rule_of(old, arithmetic).interpolation(points)

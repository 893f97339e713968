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


class Rule:
    def __init__(self, degree: int, arithmetic: ArrayArithmetic) -> None:
        self.degree = degree
        self._tiny = arithmetic.number(Fraction(1, 4**arithmetic.precision))
        # Differences of neighbouring nodes lose some bits.
        with working_precision(precision := arithmetic.precision + 2 * degree.bit_length() + 8):
            nodes, self.weights = map(arithmetic.array, gauss_rule(degree, precision))
            # The barycentric weights of the Gauss points, and then those of all the nodes.
            squares = (1 - nodes) * self.weights / nodes
            inner = (-1) ** np.arange(degree) * arithmetic.root(squares, Fraction(1, 2), True)
            self.nodes = np.concatenate([arithmetic.array([0]), nodes])
            self.barycentric = np.concatenate([[-inner.sum()], inner])
            gaps = self.nodes[:, None] - self.nodes + np.eye(degree + 1)
            slopes = self.barycentric / self.barycentric[:, None] / gaps * (1 - np.eye(degree + 1))
            np.fill_diagonal(slopes, -slopes.sum(axis=1))
            end = self.interpolation(arithmetic.array([1]))
            # From the values at the nodes to the slopes at the Gauss points and the value at 1.
            self.slopes_and_end = arithmetic.matrix(rows := np.concatenate([slopes[1:], end]))
            self.rough_slopes_and_end, self.end = DOUBLES.matrix(rows), arithmetic.matrix(end)
            # From the values at the Gauss points to their two highest Legendre coefficients.
            # There the next polynomial vanishes, so the three-term recurrence links the two.
            t = 2 * nodes - 1
            last = arithmetic.array([arb(each).legendre_p(degree - 1) for each in t]) * self.weights
            before = last * t * (2 * degree - 1) * (2 * degree - 3) / (degree - 1)
            self.highest = arithmetic.matrix(np.array([before, last * (2 * degree - 1)]))

    def interpolation(self, points: Array) -> Array:
        """By point, the weights of the values at the nodes."""
        gaps = points[:, None] - self.nodes
        # At a node itself, a tiny gap gives that node all the weight.
        terms = self.barycentric / np.where(abs(gaps) > self._tiny, gaps, self._tiny)
        return np.asarray(terms / terms.sum(axis=1, keepdims=True))


@lru_cache(maxsize=32)
def rule_of(degree: int, arithmetic: ArrayArithmetic) -> Rule:
    return Rule(degree, arithmetic)


@lru_cache(maxsize=64)
def transfer(old: int, new: int, arithmetic: Multiprecision, low: Fraction, high: Fraction) -> Any:
    """The matrix from the nodes of one degree to those of another on a part of the interval."""
    points = to_ball(low) + to_ball(high - low) * rule_of(new, arithmetic).nodes
    return arithmetic.matrix(rule_of(old, arithmetic).interpolation(points))

"""Simple functions that meet the stated values of a problem: polynomials in a bounded coordinate.

The coordinate t runs from 0 to 1 across the domain. It is linear in x on a finite one, and nears
an infinite end exponentially. Its derivative is a polynomial in t, so all derivatives are too.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from flintcore.numeric.collocation.arrays import Array
from flintcore.numeric.collocation.thresholds import ROUNDING
from flintcore.numeric.search.thresholds import FEW, NOISE, SAMPLES, SETTLED_LENGTHS

_DISTANCES = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 11])  # of mesh points, in lengths

Behaviour = Callable[[Array, int], Array]  # from points and a count, as `Template.derivatives`


@dataclass(frozen=True)
class Stated:
    """The derivative of this order has this value at x, which may be infinite."""

    order: int
    x: float
    value: float


@dataclass(frozen=True)
class Coordinate:
    """With a `centre`, t is a step of width `length` there."""

    low: float
    high: float
    length: float
    centre: float | None = None

    def __call__(self, x: Array) -> Array:
        if self.centre is not None:
            return np.asarray((1 + np.tanh((x - self.centre) / self.length)) / 2)
        if math.isinf(self.low):
            return np.asarray(np.exp((x - self.high) / self.length))
        if math.isinf(self.high):
            return np.asarray(-np.expm1((self.low - x) / self.length))
        return (x - self.low) / self.length

    @property
    def slope(self) -> tuple[float, ...]:
        """The derivative of t by x/length, as a polynomial in t."""
        if self.centre is not None:
            return 0, 2, -2
        return (0, 1) if math.isinf(self.low) else (1, -1) if math.isinf(self.high) else (1,)

    @cached_property
    def origin(self) -> float:
        return next(
            x for x in (self.centre, self.low, self.high) if x is not None and math.isfinite(x)
        )

    @property
    def unit(self) -> "Coordinate":
        """The same in (x - origin)/length."""
        low, high = ((end - self.origin) / self.length for end in (self.low, self.high))
        return Coordinate(low, high, 1.0, None if self.centre is None else 0.0)

    def mesh(self) -> Array:
        if self.centre is None and math.isfinite(self.high - self.low):
            return np.linspace(self.low, self.high, 9)
        points = self.origin + self.length * np.concatenate([-_DISTANCES, [0], _DISTANCES])
        ends = [end for end in (self.low, self.high) if math.isfinite(end)]
        # However far a wall is, a series at an end reaches only over a part of its width.
        for end in ends:
            beside = end + self.length * _DISTANCES[0] * np.array([1, -1])
            points = np.concatenate([points, beside, np.linspace(end, self.origin, 5)])
        return np.asarray(points)

    @cached_property
    def samples(self) -> Array:
        """Evenly spaced, where t changes."""
        low = max(self.low, self.origin - SETTLED_LENGTHS * self.length)
        high = min(self.high, self.origin + SETTLED_LENGTHS * self.length)
        return low + (high - low) * (np.arange(SAMPLES) + 0.5) / SAMPLES


@dataclass(frozen=True)
class Template:
    """A polynomial in t, plus one in x/length for a function that grows, plus a sine.

    A `behaviour` adds what a condition says that the function does at infinity.
    """

    coordinate: Coordinate
    in_t: Array
    in_x: Array
    sine: tuple[float, float, float] = (0.0, 0.0, 0.0)  # height, rate and phase, in x/length
    behaviour: Behaviour | None = None

    def derivatives(self, x: Array, count: int) -> Array:
        """By point, the function and its derivatives: `count` in all."""
        coordinate, orders = self.coordinate, np.arange(count)
        table = _derivatives(coordinate.slope, len(self.in_t), count) @ self.in_t
        found = np.vander(coordinate(x), len(table), increasing=True) @ table
        height, rate, phase = self.sine
        if height or len(self.in_x) > 1:
            # At an infinite point only the constant term is wanted.
            y = np.where(np.isfinite(x), (x - coordinate.origin) / coordinate.length, 0.0)
            table = _derivatives((1,), len(self.in_x), count) @ self.in_x
            found += np.vander(y, len(table), increasing=True) @ table
            found += height * rate**orders * np.sin(rate * y[:, None] + phase + orders * np.pi / 2)
        found /= coordinate.length**orders
        return np.asarray(found if self.behaviour is None else found + self.behaviour(x, count))

    @cached_property
    def is_constant(self) -> bool:
        return self.behaviour is None and not any([*self.in_t[1:], *self.in_x, self.sine[0]])

    def plus(self, other: "Template", amplitude: float) -> "Template":
        """This template plus a multiple of another. Only the other may have a sine."""
        in_t, in_x = (
            _sum(self.in_t, amplitude * other.in_t),
            _sum(self.in_x, amplitude * other.in_x),
        )
        sine = amplitude * other.sine[0], *other.sine[1:]
        return Template(self.coordinate, in_t, in_x, sine, self.behaviour)

    def waved(self, nodes: int) -> "Template":
        """A bump like this one, with so many zeros."""
        coordinate = self.coordinate
        if not nodes:
            return self
        if math.isfinite(coordinate.high - coordinate.low):
            # A quarter of a wave is missing at each end where the bump does not vanish.
            left, right = (np.abs([self.in_t[0], self.in_t.sum()]) > NOISE) * np.pi / 2
            sine = (1.0, (nodes + 1) * np.pi - left - right, left)
            return Template(coordinate, np.zeros(1), np.zeros(1), sine)
        zeros = (1 - np.cos(np.pi * np.arange(1, nodes + 1) / (nodes + 1))) / 2
        wave = np.poly(zeros)[::-1] * (-4.0) ** nodes
        return Template(self.coordinate, np.convolve(self.in_t, wave), self.in_x)


def _sum(a: Array, b: Array) -> Array:
    total = np.zeros(max(len(a), len(b)))
    total[: len(a)] = a
    total[: len(b)] += b
    return total


@lru_cache(maxsize=256)
def _derivatives(slope: tuple[float, ...], size: int, count: int) -> Array:
    """By power of t, order and power k: the coefficients of that derivative of t^k."""
    total = size + count
    step = sum(c * np.eye(total, k=1 - n) * np.arange(total) for n, c in enumerate(slope))
    tables = [np.eye(total, size)]
    for _ in range(count - 1):
        tables.append(step @ tables[-1])
    return np.stack(tables, axis=1)


def fitted(
    coordinate: Coordinate, stated: Sequence[Stated], behaviour: Behaviour | None = None
) -> tuple[Template, Template]:
    """The simplest template with the stated values, and the simplest with zeros in their place."""
    origin, length = coordinate.origin, coordinate.length
    places = tuple((each.order, (each.x - origin) / length) for each in stated)
    growth, inverse, bump = _fit(coordinate.unit, places)
    values = np.array([each.value for each in stated])
    for n, each in enumerate(stated):
        if behaviour is not None and math.isfinite(each.x):
            values[n] -= behaviour(np.array([each.x]), each.order + 1)[0, -1]
    weights = inverse @ (values * [length**each.order for each in stated])
    # A constant must be exact, or its rounding would pass for a shape.
    base = _template(
        coordinate, growth, weights * (np.abs(weights) > 10 * ROUNDING * np.abs(weights).max())
    )
    return replace(base, behaviour=behaviour), _template(coordinate, growth, bump)


def _template(coordinate: Coordinate, growth: int, weights: Array) -> Template:
    return Template(coordinate, weights[growth:], np.concatenate([[0.0], weights[:growth]]))


@lru_cache(maxsize=256)
def _fit(unit: Coordinate, places: tuple[tuple[int, float], ...]) -> tuple[int, Array, Array]:
    """The degree in x, the map from values at the places to weights, and the weights of a bump."""
    growth = max((order for order, x in places if math.isinf(x)), default=0)
    size = growth + len(places) + FEW
    orders, x = [order for order, _ in places], np.array([x for _, x in places])
    basis = [_template(unit, growth, weights) for weights in np.eye(size)]
    columns = [each.derivatives(x, max(orders, default=0) + 1) for each in basis]
    matrix = np.array([column[np.arange(len(x)), orders] for column in columns]).T
    chosen: list[int] = []
    inverse, bump = np.zeros((size, len(x))), np.zeros(size)
    for n in range(size):
        weights = inverse @ matrix[:, n]
        if np.abs(matrix @ weights - matrix[:, n]).max(initial=0) > NOISE:
            chosen.append(n)
            inverse[chosen] = np.linalg.pinv(matrix[:, chosen])
        elif not bump.any():
            bump = np.eye(size)[n] - weights
    heights = _template(unit, growth, bump).derivatives(unit.samples, 1).ravel()
    return growth, inverse, bump / (heights[np.abs(heights).argmax()] or 1)

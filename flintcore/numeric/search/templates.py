"""Simple functions that meet the stated values of a problem: polynomials in a bounded coordinate.

The coordinate t runs from 0 to 1 across the domain. It is linear in x on a finite one, and nears
an infinite end exponentially. Its derivative is a polynomial in t, so all derivatives are too.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from flintcore.numeric.collocation.arrays import Array, finite
from flintcore.numeric.collocation.tuning import ROUNDING
from flintcore.numeric.search.tuning import FEW, NOISE, SAMPLES, SETTLED_LENGTHS

_DISTANCES = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 11])  # of mesh points, in lengths

Behaviour = Callable[[Array, int], Array]  # from points and a count, as `Template.derivatives`


@dataclass(frozen=True)
class StatedValue:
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

    def t(self, y: Array) -> Array:
        """The coordinate at y = (x - origin)/length."""
        if self.centre is not None:
            return np.asarray((1 + np.tanh(y)) / 2)
        return np.exp(y) if math.isinf(self.low) else -np.expm1(-y) if math.isinf(self.high) else y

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
        return np.asarray(sampled_templates([self], x[None], count)[0])

    @cached_property
    def is_constant(self) -> bool:
        return self.behaviour is None and not any([*self.in_t[1:], *self.in_x, self.sine[0]])

    def plus(self, other: "Template", amplitude: float) -> "Template":
        """This template plus a multiple of another. Only the other may have a sine."""
        in_t, in_x = (
            np.array([1, amplitude]) @ _padded(pair)
            for pair in ((self.in_t, other.in_t), (self.in_x, other.in_x))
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


def sampled_templates(templates: Sequence[Template], x: Array, count: int) -> Array:
    """By template, point and order, the derivatives of templates of one kind of coordinate."""
    frames, orders = [each.coordinate for each in templates], np.arange(count)
    lengths = np.array([[frame.length] for frame in frames])
    y = (x - np.array([[frame.origin] for frame in frames])) / lengths
    found = _polynomials(frames[0].slope, [each.in_t for each in templates], frames[0].t(y), count)
    if any(each.sine[0] or len(each.in_x) > 1 for each in templates):
        y = finite(y)  # at an infinite point only the constant term is wanted
        found += _polynomials((1,), [each.in_x for each in templates], y, count)
        height, rate, phase = np.array([each.sine for each in templates]).T[..., None, None]
        found += height * rate**orders * np.sin(rate * y[..., None] + phase + orders * np.pi / 2)
    found /= lengths[..., None] ** orders
    for each, own, points in zip(templates, found, x, strict=True):
        if each.behaviour is not None:
            own += each.behaviour(points, count)
    return found


def _polynomials(slope: tuple[float, ...], terms: Sequence[Array], t: Array, count: int) -> Array:
    padded = _padded(terms)
    tables = (_derivatives(slope, padded.shape[1], count) @ padded.T).transpose(2, 0, 1)
    powers = np.vander(t.ravel(), size := tables.shape[1], increasing=True)
    return np.asarray(powers.reshape(*t.shape, size) @ tables)


def _padded(rows: Sequence[Array]) -> Array:
    found = np.zeros((len(rows), max(map(len, rows))))
    for own, row in zip(found, rows, strict=True):
        own[: len(row)] = row
    return found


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
    coordinate: Coordinate, stated: Sequence[StatedValue], behaviour: Behaviour | None = None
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
    columns = sampled_templates(basis, np.tile(x, (size, 1)), max(orders, default=0) + 1)
    matrix = columns[:, np.arange(len(x)), orders].T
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

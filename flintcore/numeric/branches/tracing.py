"""Trace a branch one way, and locate the folds and branch points on it, in floats."""

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from flintcore.errors import FlintcoreError
from flintcore.expressions.model import Functional
from flintcore.numeric.branches.crossings import crossings, resolving_null_vectors
from flintcore.numeric.branches.extended import Extender, Prediction
from flintcore.numeric.branches.tuning import (
    BRANCH_STEPS,
    COINCIDENT,
    DIFFERENCE,
    NOISE,
    OVERSHOOT,
)
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.damped_newton import newton
from flintcore.numeric.collocation.tuning import LONGEST_STEP
from flintcore.numeric.continuation import (
    Arclength,
    Continuation,
    PathPoint,
    PathStep,
    combined,
    coordinates,
    holding,
    pinned,
)
from flintcore.numeric.search.ranking import rough_value
from flintcore.series.floats import Breakdown

_DEPARTURES = (90, 45, 135, 15, 165)  # degrees from one branch, at which the other is sought

Ending = Literal["range", "until", "closed"]


@dataclass(frozen=True)
class Event:
    """`curve` solves the extended system. `near` and `null` span the tangents at a branch point."""

    kind: Literal["fold", "branch point"]
    curve: Curve
    value: float
    near: PathPoint
    metric: Arclength
    turns: bool = True  # whether the constant does
    null: Curve | None = None
    imperfection: str = ""


def slope_of(quantity: Callable[[Curve], float], point: PathPoint) -> float:
    """By arclength."""
    ahead, behind = (combined((1, point.curve), (s * DIFFERENCE, point.tangent)) for s in (1, -1))
    return (quantity(ahead) - quantity(behind)) / (2 * DIFFERENCE)


def turning_share(step: PathStep, quantity: Callable[[Curve], float], noise: float) -> float | None:
    """Where in a step a quantity turns, if it does. It raises `Breakdown` if it may turn twice."""
    first, last = slope_of(quantity, step.start), slope_of(quantity, step.end)
    mean = (quantity(step.end.curve) - quantity(step.start.curve)) / step.length
    if max(abs(first), abs(last)) < noise:
        return None
    # The slope of the cubic through both ends is first + (last - first) s + bulge s (1 - s).
    bulge = 6 * mean - 3 * (first + last)
    slopes = [-bulge, last - first + bulge, first]
    is_clear = abs(bulge) * step.length < noise
    if first * last < 0:
        if abs(bulge) > abs(last - first) and not is_clear:
            raise Breakdown("it may turn three times")
        roots = np.roots(slopes).real
        return float(roots[np.abs(roots - 0.5).argmin()])
    vertex = min(1.0, max(0.0, 0.5 + (last - first) / (2 * bulge))) if bulge else 0.0
    if (
        np.polyval(slopes, vertex) * np.sign(first + last) < min(abs(first), abs(last)) / 2
        and not is_clear
    ):
        raise Breakdown("it may turn twice")
    return None


def check_within(step: PathStep, metric: Arclength, found: Curve) -> None:
    """Newton's method on an extended system may have gone to another such point."""
    middle, guess = step.at(0.5).curve, Prediction.of(found)
    x, values = middle.geometry[..., 0], middle.values.copy()
    for group in middle.form.groups[: len(middle.form.model.functions)]:
        sampler = guess.functions[middle.form.states[group[0]].data[0]]
        values[..., group[0]] = sampler(x.ravel())[:, 0].reshape(x.shape)
    named = middle.form.model.symbols
    unknowns = np.array([*(guess.unknowns[name] for name in named), *middle.unknowns[len(named) :]])
    if not metric.distance(middle, Curve(middle.form, middle.mesh, values, unknowns)) < step.length:
        raise Breakdown("the point lies outside the step")


class Tracer:
    """One direction of a branch. `until` is a quantity that ends it by changing sign."""

    def __init__(
        self,
        extender: Extender,
        start: Curve,
        sign: int,
        bounds: tuple[float, float],
        until: Functional | None = None,
        metric: Arclength | None = None,
    ) -> None:
        self._extender, self._bounds, self._until = extender, bounds, until
        self._unit = (bounds[1] - bounds[0]) / 2
        self.metric = (
            copy(metric) if metric else Arclength(start.form, extender.constant, self._unit)
        )
        self.walk = Continuation(start, self.metric, sign, resolving_null_vectors)
        self._origin = self.walk.point.curve
        self.ending: Ending | None = None

    def __iter__(self) -> Iterator[PathPoint | Event]:
        """In order along the branch, until it has an `ending`. If it is lost, `Breakdown`."""
        walk = self.walk
        yield walk.point
        while not self._is_at_bound():
            step = walk.trial()
            try:
                step, ending = self._ended(step)
                crossed = crossings(step)
                event = self._event(step, crossed.inside)
                ahead = max(OVERSHOOT * crossed.ahead * step.length, COINCIDENT)
                walk.accept(step, min(LONGEST_STEP, ahead))
            except (Breakdown, FlintcoreError):
                walk.shorten()
                continue
            if event is not None:
                yield event
            if ending == "range":
                self._land()
            yield walk.point
            if ending is not None:
                self.ending = ending
                return
        self.ending = "range"

    def _land(self) -> None:
        """Put the last point exactly at its bound, which it is within rounding of."""
        point = self.walk.point
        bound = min(self._bounds, key=lambda each: abs(each - self.metric.parameter(point.curve)))
        is_constant = np.array(point.curve.form.unknowns) == self._extender.constant
        curve = replace(point.curve, unknowns=np.where(is_constant, bound, point.curve.unknowns))
        self.walk.point = replace(point, curve=curve)

    def _is_at_bound(self) -> bool:
        value, rate = map(self.metric.parameter, (self.walk.point.curve, self.walk.point.tangent))
        return abs(value - self._bounds[rate > 0]) < DIFFERENCE / 4 * self._unit

    def _ended(self, step: PathStep) -> tuple[PathStep, Ending | None]:
        """Up to the first end of the branch in it."""
        walk, metric, (low, high), ending = self.walk, self.metric, self._bounds, None
        tests: list[tuple[Ending, Callable[[Curve], float]]] = [
            ("range", lambda curve: metric.parameter(curve) - low),
            ("range", lambda curve: high - metric.parameter(curve)),
        ]
        if (until := self._until) is not None:
            tests.append(("until", lambda curve: rough_value(curve, until)))
        for name, test in tests:
            before, after = test(step.start.curve), test(step.end.curve)
            if before * after < 0 and (name != "range" or after < 0):
                step, ending = walk.cut_at(step, test), name
        if (closed := self._closed(step)) is not None:
            return closed, "closed"
        return step, ending

    def _closed(self, step: PathStep) -> PathStep | None:
        """The part of a step up to the first point of the walk, if it passes through that."""
        walk, metric, pin = self.walk, self.metric, step.start.curve.pin
        assert pin is not None
        target = coordinates(self._origin)[pin.index]

        def offset(curve: Curve) -> float:
            return float(coordinates(curve)[pin.index] - target)

        def distance(curve: Curve) -> float:
            return float(np.abs(metric.relative(curve) - metric.relative(self._origin)).max())

        before, after = offset(step.start.curve), offset(step.end.curve)
        if before * after >= 0 or distance(step.at(before / (before - after)).curve) > step.length:
            return None
        step = walk.cut_at(step, offset)
        return step if distance(step.end.curve) < NOISE**0.5 else None

    def _event(self, step: PathStep, crossed: list[tuple[float, Curve]]) -> Event | None:
        """The event within a step, if any. Raises `Breakdown` if a shorter step is needed."""
        metric, extender = self.metric, self._extender
        turn = turning_share(step, metric.parameter, NOISE * self._unit)
        if len(crossed) + (turn is not None) > 1 and step.length > COINCIDENT:
            raise Breakdown("two points lie in one step")
        if crossed:
            share, null = crossed[0]
            near, null = metric.floored(step.at(share)), metric.normalised(null)
            curve, name = extender.branch_point(near, null, metric.sizes)
            check_within(step, metric, curve)
            if abs(curve.named()[name]) > NOISE * metric.sizes.max():
                raise Breakdown("the branches pass close by, but do not meet")
            value = float(curve.named()[extender.constant])
            return Event(
                "branch point", curve, value, near, copy(metric), turn is not None, null, name
            )
        if turn is None:
            return None
        curve = extender.fold(near := metric.floored(step.at(turn)), metric.sizes)
        check_within(step, metric, curve)
        value, margin = float(curve.named()[extender.constant]), NOISE * self._unit
        if not self._bounds[0] - margin < value < self._bounds[1] + margin:
            raise Breakdown("the branch leaves the range before it turns")
        return Event("fold", curve, value, near, copy(metric))


def stationary_point(extender: Extender, start: Curve, quantity: Functional, sign: int) -> Curve:
    """Follow the branch the way in which `sign` times the quantity rises, until it turns."""

    def value(curve: Curve) -> float:
        return rough_value(curve, quantity)

    name = extender.constant
    metric = Arclength(start.form, name, abs(float(start.named()[name])) or 1.0)
    walk = Continuation(holding(start, name), metric, 1)
    if sign * slope_of(value, walk.point) > 0:
        walk.reverse()
    # The start may be the extremum itself, so the walk begins a little before it.
    walk.length = COINCIDENT
    walk.accept(walk.trial())
    walk.length = LONGEST_STEP / 4
    if sign * slope_of(value, walk.point) < 0:
        walk.reverse()

    def turned(step: PathStep) -> Curve | None:
        if (share := turning_share(step, value, NOISE * abs(value(step.start.curve)))) is None:
            return None
        curve = extender.stationary_point(metric.floored(step.at(share)), quantity)
        check_within(step, metric, curve)
        return curve

    return walk.until(turned, BRANCH_STEPS // 3)


def crossing_start(event: Event) -> Curve:
    """A solution on the other branch through a branch point, with a value pinned."""
    metric, (near, tangent), null = event.metric, (event.near.curve, event.near.tangent), event.null
    assert null is not None
    across = metric.normalised(combined((1, null), (-metric.inner(null, tangent), tangent)))
    # Newton's method goes to the branch that is nearer to the direction of its first step.
    for angle in np.radians(_DEPARTURES):
        direction = combined((math.sin(angle), across), (math.cos(angle), tangent))
        guess = metric.cleaned(combined((1, near), (LONGEST_STEP / 4, direction)), NOISE**0.5)
        try:
            curve = newton(pinned(guess, metric.fastest(direction)))
        except Breakdown:
            continue
        chord = metric.normalised(combined((1, curve), (-1, near)))
        if abs(metric.inner(chord, across)) > math.sin(math.radians(min(_DEPARTURES))) / 2:
            return curve
    raise Breakdown("no other branch leaves it")

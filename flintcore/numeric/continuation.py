"""Continuation by arclength of the solutions of a problem with one parameter to spare, in floats.

A step goes along the tangent, and Newton's method returns to the branch. The Jacobian is bordered
by the value that changes fastest along the tangent, which is held (Rheinboldt's local
parametrisation). So a fold of any one parameter is an ordinary point.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from flintcore.errors import FlintcoreError
from flintcore.expressions.graph import ZERO, symbol
from flintcore.expressions.model import Functional, Model, PointValue
from flintcore.numeric.collocation.adaptation import adapt
from flintcore.numeric.collocation.arrays import DOUBLES, Array
from flintcore.numeric.collocation.curve import Curve, Pin
from flintcore.numeric.collocation.damped_newton import newton
from flintcore.numeric.collocation.discretisation import Equations, Linearisation, Residual
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.collocation.remeshing import coarsened
from flintcore.numeric.collocation.truncation import examine
from flintcore.numeric.collocation.tuning import (
    LONGEST_STEP,
    MESH_GROWTH,
    MOST_STEPS,
    NEGLIGIBLE,
    ROUNDING,
    SETTLED,
    SHARPEST_TURN,
    USUAL_TURN,
)
from flintcore.series.floats import Breakdown


def form_with_pin(model: Model) -> Form:
    """The form whose last tie stands for the value that a curve's `pin` holds."""
    # The tie makes 0 a point of the mesh, where the whole line would have none.
    is_line = model.left.is_infinite and model.right.is_infinite
    term = ("#pin", PointValue(model.functions[0], 0, ZERO))
    tie = Functional(symbol(term[0]), (term,)) if is_line else Functional(symbol(model.symbols[-1]))
    return Form(replace(model, ties=(*model.ties, tie)))


def coordinates(curve: Curve) -> Array:
    """What a pin may hold: the states where zones meet, and the unknowns."""
    return np.concatenate([curve.joints().ravel(), curve.unknowns])


def pinned(curve: Curve, index: int, value: float | None = None) -> Curve:
    held = coordinates(curve)[index] if value is None else value
    return replace(curve, pin=Pin(index, Fraction(held)))


def combined(*terms: tuple[float, Curve]) -> Curve:
    """A linear combination of curves on one mesh."""
    (weight, first), *others = terms
    values, unknowns = weight * first.values, weight * first.unknowns
    for weight, curve in others:
        values, unknowns = values + weight * curve.values, unknowns + weight * curve.unknowns
    return first.with_values(values, unknowns)


@dataclass(frozen=True)
class PathPoint:
    """A solution, and its derivative by arclength on the same mesh."""

    curve: Curve
    tangent: Curve
    arclength: float = 0.0  # from the start of the walk


@dataclass(frozen=True)
class PathStep:
    """Two points on one mesh, with the same value pinned."""

    start: PathPoint
    end: PathPoint
    length: float
    turn: float
    equations: Equations
    linear: Linearisation  # at the end

    def at(self, share: float) -> PathPoint:
        """By cubic interpolation."""
        s, h, a, b = share, self.length, self.start, self.end
        bump = s * s * (3 - 2 * s)
        curve = combined(
            (1 - bump, a.curve),
            (bump, b.curve),
            (h * s * (1 - s) ** 2, a.tangent),
            (h * s * s * (s - 1), b.tangent),
        )
        return PathPoint(curve, combined((1 - s, a.tangent), (s, b.tangent)))


class Arclength:
    """The metric along a branch. It learns the sizes of the states from the curves that it sees."""

    def __init__(self, form: Form, parameter: str, unit: float) -> None:
        self._form, self.unit, self._index = form, unit, form.unknowns.index(parameter)
        self.sizes, self._magnitudes = np.zeros(len(form.states)), np.zeros(len(form.unknowns))

    def parameter(self, curve: Curve) -> float:
        return float(curve.unknowns[self._index])

    def see(self, curve: Curve) -> None:
        sizes = np.maximum(self.sizes, np.abs(curve.values).max(axis=(0, 1)))
        span, noise = np.ptp(curve.geometry[..., 0]), 100 * ROUNDING * sizes.max()
        for group in self._form.groups:
            # A function that is zero shows no scale of its own.
            least = sizes[group[0]] if sizes[group[0]] > noise else 1.0
            sizes[group] = np.maximum(sizes[group], least / span ** np.arange(len(group)))
        self.sizes, self._magnitudes = sizes, np.maximum(self._magnitudes, np.abs(curve.unknowns))
        named = len(self._form.model.symbols)
        # A coefficient at an end may change by far more than the solution does.
        self._units = np.where(self._magnitudes > noise, self._magnitudes, np.inf)
        self._counted = np.arange(len(self._units)) < named
        self._units[self._index] = self.unit
        for end in (end for end in self._form.ends if isinstance(end.place, str)):
            self._units[list(map(self._form.unknowns.index, end.unknowns))] = np.inf

    def floored(self, point: PathPoint) -> PathPoint:
        """With sizes for functions that may vanish there, as at a branch point of zero."""
        floors = tuple(SETTLED * float(self.sizes[group[0]]) for group in self._form.groups)
        return replace(point, curve=replace(point.curve, floors=floors))

    def inner(self, a: Curve, b: Curve) -> float:
        """Of two changes on one mesh."""
        widths = a.mesh.widths(DOUBLES)
        products = (a.values[:, 1:] * b.values[:, 1:]) @ self.sizes**-2.0
        mean = widths @ products @ a.rule.weights / widths.sum() / len(self.sizes)
        return float(mean + (a.unknowns * b.unknowns) @ (self._counted * self._units**-2.0))

    def distance(self, a: Curve, b: Curve) -> float:
        gap = combined((1, a), (-1, b))
        return math.sqrt(self.inner(gap, gap))

    def normalised(self, direction: Curve) -> Curve:
        return self.cleaned(combined((self.inner(direction, direction) ** -0.5, direction)))

    def cleaned(self, curve: Curve, rounding: float = 100 * ROUNDING) -> Curve:
        """Without the states that are mere rounding, so that a zero function stays zero."""
        is_kept = np.abs(curve.values).max(axis=(0, 1)) > rounding * self.sizes
        return curve.with_values(curve.values * is_kept, curve.unknowns)

    def relative(self, change: Curve) -> Array:
        """Each coordinate in its unit, or 0 if it cannot be pinned."""
        units = np.tile(self.sizes, (len(self._form.points), 1))
        for end, row in zip(self._form.ends, (0, -1), strict=True):
            if end.is_open:  # the states at a cut change with its place
                units[row] = np.inf
        return np.asarray(coordinates(change) / np.concatenate([units.ravel(), self._units]))

    def fastest(self, direction: Curve) -> int:
        return int(np.abs(self.relative(direction)).argmax())


class Continuation:
    """Walks one way along a branch. The caller takes a `trial`, and accepts or shortens it.

    The curve has a `form_with_pin`, and is near a solution with its pinned value. That value first
    changes with this sign. `resolve` may refine each mesh further. `DOUBLES` must be active.
    `boldness` lets a step turn so many times further, where a neighbouring branch would serve too.
    """

    def __init__(
        self,
        curve: Curve,
        metric: Arclength,
        sign: int,
        resolve: Callable[[Curve], Curve] = lambda curve: curve,
        boldness: float = 1.0,
    ) -> None:
        self.metric, self._resolve, self._boldness = metric, resolve, boldness
        curve = self._meshed(curve)
        self._intervals, self.length = len(curve.mesh), boldness * LONGEST_STEP / 4
        metric.see(curve)
        self.point = PathPoint(curve, self._tangent(curve, sign)[0])

    def _meshed(self, curve: Curve, is_solved: bool = False) -> Curve:
        misses = (examine(curve, end.side, curve.bits).mismatch for end in curve.form.ends)
        if not is_solved or max(curve.errors().max(), *misses) > -curve.bits:
            curve = adapt(curve)
        return curve if (finer := self._resolve(curve)) is curve else newton(finer)

    def _tangent(self, curve: Curve, sign: float) -> tuple[Curve, Equations, Linearisation]:
        """Along which the pinned value changes with this sign."""
        equations, conditions = Equations(curve), np.zeros(len(curve.form.rows.exprs))
        conditions[curve.form.last_tie] = -sign
        linear = Linearisation(equations, curve)
        change = linear.step(Residual(np.zeros_like(curve.values), conditions))
        return self.metric.normalised(linear.moved(combined((0, curve)), change)), equations, linear

    def reverse(self) -> None:
        self.point = PathPoint(self.point.curve, combined((-1, self.point.tangent)))

    def _try(self, length: float) -> PathStep:
        start, metric = self.point, self.metric
        guess = combined((1, start.curve), (length, start.tangent))
        index = metric.fastest(start.tangent)
        curve = newton(pinned(guess, index))
        tangent, equations, linear = self._tangent(
            curve, np.sign(coordinates(start.tangent)[index])
        )
        turn = math.acos(min(1.0, max(-1.0, metric.inner(start.tangent, tangent))))
        # A point far from the tangent may be on another branch that runs alongside.
        turn = max(turn, 2 * metric.distance(curve, guess) / length)
        if not turn < SHARPEST_TURN * self._boldness:
            raise Breakdown("the branch turns too sharply")
        first = PathPoint(pinned(start.curve, index), start.tangent)
        # An arc is longer than its chord.
        arc = metric.distance(curve, start.curve) * (1 + turn**2 / 24)
        return PathStep(first, PathPoint(curve, tangent), arc, turn, equations, linear)

    def trial(self) -> PathStep:
        """A step that stays on the branch. It raises `Breakdown` if there is none."""
        while True:
            try:
                return self._try(self.length)
            except Breakdown:
                self.shorten()

    def shorten(self) -> None:
        self.length /= 2
        if self.length < NEGLIGIBLE**2:
            raise Breakdown("the branch ends, or changes too fast to be followed")

    def cut_at(self, step: PathStep, test: Callable[[Curve], float]) -> PathStep:
        """The part of the last trial up to where a test changes sign, by the Illinois method."""
        (near, before), (far, after) = (
            (0.0, test(step.start.curve)),
            (self.length, test(step.end.curve)),
        )
        tolerance = NEGLIGIBLE**2 * abs(after - before)
        for _ in range(MOST_STEPS):
            if abs(after) <= tolerance:
                break
            length = (near * after - far * before) / (after - before)
            value = test((step := self._try(length)).end.curve)
            near, before = (far, after) if value * after < 0 else (near, before / 2)
            far, after = length, value
        return step

    def accept(self, step: PathStep, longest: float = LONGEST_STEP) -> None:
        """Go to its end. If a finer mesh has no solution there, stay and raise `Breakdown`."""
        old = step.end
        assert old.curve.pin is not None
        is_grown = len(old.curve.mesh) > MESH_GROWTH * self._intervals
        curve = self._meshed(coarsened(old.curve) if is_grown else old.curve, not is_grown)
        self.metric.see(curve)
        if curve.mesh is old.curve.mesh:
            tangent = self.metric.normalised(old.tangent)
        else:
            sign = np.sign(coordinates(old.tangent)[old.curve.pin.index])
            tangent = self._tangent(curve, sign)[0]
        self._intervals = len(curve.mesh) if is_grown else self._intervals
        self.point = PathPoint(curve, tangent, self.point.arclength + step.length)
        turn = step.turn / self._boldness
        self.length = min(longest, self.length * USUAL_TURN / max(turn, USUAL_TURN / 2))

    def until(
        self,
        look: Callable[[PathStep], Curve | None],
        most_steps: int,
        longest: float = LONGEST_STEP,
    ) -> Curve:
        """The first curve that `look` finds in a step. If `look` fails, the step is shortened."""
        for _ in range(most_steps):
            step = self.trial()
            try:
                if (found := look(step)) is not None:
                    return found
                self.accept(step, longest)
            except (Breakdown, FlintcoreError):
                self.shorten()
        where = self.metric.parameter(self.point.curve)
        raise Breakdown(f"the branch was followed for {most_steps} steps, as far as {where:.4g}")


def holding(curve: Curve, unknown: str, value: float | None = None) -> Curve:
    return pinned(curve, curve.joints().size + curve.form.unknowns.index(unknown), value)


def continued(
    curve: Curve,
    parameter: str,
    value: float,
    unit: float | None = None,
    sign: int = 1,
    boldness: float = 1.0,
) -> Curve:
    """The first solution along the branch at which the parameter has this value.

    The walk starts towards the value, or with this sign in the curve's pinned value if it has one.
    It passes folds, and raises `Breakdown` if it needs too many steps.
    """
    begin = float(curve.named()[parameter])
    metric = Arclength(curve.form, parameter, unit or abs(value - begin) or 1.0)
    sign = sign if curve.pin else 1 if value > begin else -1
    start = curve if curve.pin else holding(curve, parameter)

    def landed(step: PathStep) -> Curve | None:
        before, after = (metric.parameter(each.curve) - value for each in (step.start, step.end))
        if before * after > 0:
            return None
        return adapt(holding(step.at(before / (before - after)).curve, parameter, value))

    walk = Continuation(start, metric, sign, boldness=boldness)
    return walk.until(landed, MOST_STEPS, 4 * LONGEST_STEP)

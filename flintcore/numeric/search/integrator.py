"""Initial value problems in plain floats, for guesses.

The steps are Dormand and Prince's 5(4) pair, or for a stiff autonomous problem Shampine and
Reichelt's Rosenbrock 2(3) pair (SIAM J. Sci. Comput. 18, 1997).
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flintcore.expressions.graph import partial
from flintcore.numeric.budgets import spend
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import Array
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.search.thresholds import STEP_TOLERANCE

_STEP_EFFORT = 1 / 40

Vector = list[float]
Rates = Callable[[float, Sequence[float], Sequence[float]], Vector]  # of x, states and unknowns


class Point(NamedTuple):
    x: float
    state: Vector
    slope: Vector


class Integrator:
    def __init__(self, form: Form, is_stiff: bool = False) -> None:
        states = form.explicit.states
        self._step: Callable[..., tuple[Vector, Vector, Vector]] = _step
        self._order = 3 if is_stiff else 5
        if is_stiff:
            slopes = [partial(rate, state) for rate in form.explicit.rates for state in states]
            jacobian = ArrayProgram(slopes, [*states, *form.symbols], is_jacobian=True)
            self._step = functools.partial(_stiff_step, jacobian.on_floats(len(states)))
        programs = (ArrayProgram(p.explicit.rates, [*states, *form.symbols]) for p in form.pieces)
        self._rates = [program.on_floats(len(states)) for program in programs]
        self._breaks = [point.rough for point in form.points[1:-1]]

    def points(
        self, x: float, state: Vector, unknowns: Vector, step: float, stop: float
    ) -> Iterator[Point]:
        """From x towards `stop`, with this first step. They end early at a singularity."""
        x, step, stop = float(x), float(step), float(stop)  # NumPy's floats are slower
        direction, start = (1 if stop > x else -1), x
        lows, highs, step = state, state, direction * abs(step)
        for rates, end in zip(
            self._rates[::direction], [*self._breaks[::direction], stop], strict=True
        ):
            end = direction * min(direction * end, direction * stop)
            if direction * (end - x) <= 0:
                continue
            try:
                slope = rates(x, state, unknowns)
            except (ArithmeticError, ValueError):
                return
            if x == start:
                yield Point(x, state, slope)
            while x != end:
                spend(_STEP_EFFORT)
                following = end if direction * (x + step - end) > 0 else x + step
                if abs(following - x) <= 1e-9 * abs(x - start) or not math.isfinite(following):
                    return
                try:
                    new, ahead, errors = self._step(rates, x, following - x, state, slope, unknowns)
                    low, high = list(map(min, lows, new)), list(map(max, highs, new))
                    ranges = [b - a for a, b in zip(low, high, strict=True)]
                    floor = STEP_TOLERANCE * max(ranges) + 1e-300
                    error = sum(abs(e) / (r + floor) for e, r in zip(errors, ranges, strict=True))
                    error = error / STEP_TOLERANCE if error < math.inf else math.inf
                except (ArithmeticError, ValueError):
                    error = math.inf
                step = (following - x) * min(
                    4.0, max(0.2, 0.9 / (error + 1e-9) ** (1 / self._order))
                )
                if error <= 1:
                    x, state, slope, lows, highs = following, new, ahead, low, high
                    yield Point(x, state, slope)


def _step(
    rates: Rates, x: float, h: float, y: Vector, k1: Vector, unknowns: Vector
) -> tuple[Vector, Vector, Vector]:
    """The new state, its slope, and the estimate of its error."""
    k2 = rates(x + h / 5, [v + h * a / 5 for v, a in zip(y, k1, strict=False)], unknowns)
    stage = [v + h * (3 / 40 * a + 9 / 40 * b) for v, a, b in zip(y, k1, k2, strict=False)]
    k3 = rates(x + 0.3 * h, stage, unknowns)
    stage = [
        v + h * (44 / 45 * a - 56 / 15 * b + 32 / 9 * c)
        for v, a, b, c in zip(y, k1, k2, k3, strict=False)
    ]
    k4 = rates(x + 0.8 * h, stage, unknowns)
    stage = [
        v + h * (19372 / 6561 * a - 25360 / 2187 * b + 64448 / 6561 * c - 212 / 729 * d)
        for v, a, b, c, d in zip(y, k1, k2, k3, k4, strict=False)
    ]
    k5 = rates(x + 8 / 9 * h, stage, unknowns)
    stage = [
        v
        + h * (9017 / 3168 * a - 355 / 33 * b + 46732 / 5247 * c + 49 / 176 * d - 5103 / 18656 * e)
        for v, a, b, c, d, e in zip(y, k1, k2, k3, k4, k5, strict=False)
    ]
    k6 = rates(x + h, stage, unknowns)
    new = [
        v + h * (35 / 384 * a + 500 / 1113 * c + 125 / 192 * d - 2187 / 6784 * e + 11 / 84 * f)
        for v, a, c, d, e, f in zip(y, k1, k3, k4, k5, k6, strict=False)
    ]
    k7 = rates(x + h, new, unknowns)
    errors = [
        h
        * (
            71 / 57600 * a
            - 71 / 16695 * c
            + 71 / 1920 * d
            - 17253 / 339200 * e
            + 22 / 525 * f
            - g / 40
        )
        for a, c, d, e, f, g in zip(k1, k3, k4, k5, k6, k7, strict=False)
    ]
    return new, k7, errors


def _stiff_step(
    jacobian: Rates, rates: Rates, x: float, h: float, y: Vector, slope: Vector, unknowns: Vector
) -> tuple[Vector, Vector, Vector]:
    size, start = len(y), np.array(y)
    matrix = np.reshape(jacobian(x, y, unknowns), (size, size))
    inverse = np.linalg.inv(np.eye(size) - h / (2 + math.sqrt(2)) * matrix)
    k1 = inverse @ slope
    middle = np.array(rates(x, (start + h / 2 * k1).tolist(), unknowns))
    k2 = inverse @ (middle - k1) + k1
    new = (start + h * k2).tolist()
    ahead = rates(x, new, unknowns)
    k3 = inverse @ (ahead - (6 + math.sqrt(2)) * (k2 - middle) - 2 * (k1 - slope))
    return new, ahead, (h / 6 * (k1 - 2 * k2 + k3)).tolist()


def interpolated(points: Sequence[Point], x: Array) -> Array:
    """The states at x by cubic Hermite interpolation. The points may run either way."""
    ordered = points if points[0].x < points[-1].x else points[::-1]
    places, states, slopes = map(np.array, zip(*ordered, strict=True))
    n = np.clip(np.searchsorted(places, x) - 1, 0, len(places) - 2)
    h = (places[n + 1] - places[n])[:, None]
    s = np.clip((x - places[n])[:, None] / h, 0, 1)
    chord = states[n + 1] - states[n]
    bend = (1 - s) * (h * slopes[n] - chord) - s * (h * slopes[n + 1] - chord)
    return np.asarray(states[n] + s * chord + s * (1 - s) * bend)


def dense(points: Sequence[Point]) -> tuple[Array, Array]:
    """Rising places, four to a step, and the states there."""
    places = np.sort([point.x for point in points])
    x = np.interp(np.arange(4 * len(places) - 3) / 4, np.arange(len(places)), places)
    return x, interpolated(points, x)

"""Curves from sampled states: those of a shot, or of the guess that the user gives."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from flintcore.analysis.normal_form import LEFT, RIGHT, normal_form
from flintcore.errors import InputError
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import Expr, function, symbol
from flintcore.expressions.model import Model
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, Array, distinct
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.fitting import completed, with_fitted_parameters
from flintcore.numeric.collocation.meshing import first_curve
from flintcore.numeric.collocation.tuning import MOST_STEPS, ROUGH_DEGREE
from flintcore.numeric.hints import Guess, Rough, Samples
from flintcore.numeric.search.guesses import Guesser, TemplateGuess
from flintcore.numeric.search.stated import rough
from flintcore.numeric.search.tuning import CLOSE, LARGE, MOST_POINTS


def curve_through(
    guesser: Guesser,
    x: Array,
    states: Array,
    unknowns: Array,
    exact: Collection[Expr] = (),
    start: int = 0,
    is_fine: bool = False,
) -> Curve:
    """From the states at rising points. Past them, a state that has a limit decays to it.

    The `exact` unknowns are not fitted. A shot from the side `start` began at a proper cut.
    With `is_fine`, the mesh also follows the spacing of the points.
    """
    form, span = guesser.form, x[-1] - x[0]
    moves = np.abs(np.diff(states, axis=0)) / _ranges(states)
    variation = np.append(
        0.0, np.cumsum(moves.max(axis=1) + np.diff(x) / span + is_fine * LARGE / (ROUGH_DEGREE - 2))
    )
    count = min(math.ceil(variation[-1] / LARGE), MOST_POINTS // 4)
    mesh = np.interp(np.linspace(0, variation[-1], count + 1), variation, x)
    known = dict(zip(form.symbols, unknowns, strict=True))
    infinite = [end for end in form.ends if form.has_limits(end.side)]
    # Nothing is known of how a growing solution goes on, so its cut is at the last point.
    cuts = [end.side for end in form.ends if isinstance(end.place, str) and end not in infinite]
    cuts += [
        end.side for end in form.ends if end.side == start and (end.tabulated or end.behaviours)
    ]

    def continued(points: Array) -> Array:
        found = np.stack([np.interp(points, x, column) for column in states.T], axis=1)
        for end in infinite:
            n = 0 if end.side == LEFT else -1
            past = np.maximum(end.side * (points - x[n]), 0)
            for i, state in enumerate(form.explicit.states):
                if (limit := end.limit_of(state)) is not None:
                    found[:, i] += (states[n, i] - rough(limit, known)) * np.expm1(-4 * past / span)
                elif derivative(state) in form.explicit.states:
                    found[:, i] += states[n, i + 1] * end.side * past
        return found

    infinite = [end for end in infinite if end.side not in cuts]
    beyond = [x[0 if end.side == LEFT else -1] + end.side * span / 2 for end in infinite]
    points = np.concatenate([mesh, beyond])
    curve = first_curve(form, continued, unknowns, points, cuts)
    return completed(curve, [n for n in guesser.end_unknowns if form.symbols[n] not in exact])


def _ranges(states: Array) -> Array:
    return np.asarray(np.ptp(states, axis=0) + 1e-9 * np.abs(states).max(axis=0) + 1e-300)


def curve_of_guess(guesser: Guesser, guess: Guess, is_fine: bool = False) -> Curve:
    """What the guess leaves out comes from its derivatives, the conditions and the equations."""
    form, given = guesser.form, guess.shapes.values()
    known = [np.asarray(each.points, dtype=float) for each in given if isinstance(each, Samples)]
    base = guesser.plain[0]
    if known and form.is_finite and not guesser.knows_length:
        base = guesser.simplest(float(np.ptp(np.concatenate(known))))
    if known and len(known) == len(given):
        x = distinct(np.concatenate(known))
        x = distinct(np.clip(x, base.coordinate.low, base.coordinate.high))
        x = distinct(x, np.interp(np.linspace(0, len(x) - 1, 33), np.arange(len(x)), x))
        x, states = _finite_states(guesser, guess, base, x)
    else:
        x, states = _resolved(guesser, guess, base, np.concatenate([_grid(guesser, base), *known]))
    curve = curve_through(guesser, x, states, base.unknowns, is_fine=is_fine)
    return with_fitted_parameters(curve, guesser.free)


def _grid(guesser: Guesser, base: TemplateGuess) -> Array:
    """Even over the length of the simplest curve, and geometric from each finite end or centre."""
    frame, octaves = base.coordinate, guesser.octaves + 8
    distances = frame.length * 2.0 ** np.arange(-octaves, octaves, 0.125)
    anchors = {x for x in (frame.low, frame.high, frame.origin) if math.isfinite(x)}
    even = np.linspace(frame.samples[0], frame.samples[-1], 257)
    x = np.concatenate([even, *(a + side * distances for a in anchors for side in (LEFT, RIGHT))])
    return np.asarray(np.clip(x, frame.low, frame.high))


def _resolved(guesser: Guesser, guess: Guess, base: TemplateGuess, x: Array) -> tuple[Array, Array]:
    """Samples as far as the guess has a shape, and more of them wherever it moves quickly."""
    x, states = _finite_states(guesser, guess, base, distinct(x))
    frame = base.coordinate
    for side in (s for s in (LEFT, RIGHT) if isinstance(guesser.form.end(s).place, str)):
        outward, last = states[::side], len(x) - 1
        is_moving = np.abs(outward - outward[-1]) > CLOSE * _ranges(states)
        # A state that grows for ever, or is constant, tells nothing of where the tail begins.
        (moving,) = np.nonzero(is_moving[:, ~is_moving[-8:].any(axis=0)].any(axis=1))
        far = x[::side][min(moving[-1] + 1, last)] if len(moving) else frame.samples[::side][-1]
        x, states = x[side * x <= side * far], states[side * x <= side * far]
    for _ in range(MOST_STEPS):
        functions = states[:, guesser.misfit.functions]
        is_steep = (np.abs(np.diff(functions, axis=0)) > CLOSE * _ranges(functions)).any(axis=1)
        if not is_steep.any() or len(x) > 8 * MOST_POINTS:
            break
        middles = (x[:-1] + x[1:])[is_steep] / 2
        x, states = _finite_states(guesser, guess, base, distinct(x, middles))
    return x, states


def _finite_states(
    guesser: Guesser, guess: Guess, base: TemplateGuess, x: Array
) -> tuple[Array, Array]:
    """The points at which the guess is defined, and the states there."""
    form, shapes = guesser.form, dict(guess.shapes)
    # Differences between points that are too close would be all rounding.
    x = x[np.diff(x, prepend=-np.inf) > 1e-9 * np.abs(x)]
    unknowns = dict(zip(form.symbols, base.unknowns, strict=True))
    states, is_given = guesser.states(base, x), False
    for i, state in enumerate(form.explicit.states):
        is_given = is_given and state.data[1] > 0
        if state in shapes:
            states[:, i], is_given = _values(shapes[state], unknowns, x), True
            if isinstance(formula := shapes[state], Expr):
                shapes.setdefault(derivative(state), derivative(formula))
        elif is_given and len(x) > 1:
            states[:, i] = np.gradient(states[:, i - 1], x)
    is_finite = np.isfinite(states).all(axis=1)
    if is_finite.sum() < 2:
        raise InputError("the guess has no finite real values inside the domain; check its range")
    return x[is_finite], states[is_finite]


def _values(shape: Rough, unknowns: Mapping[Expr, float], x: Array) -> Array:
    if isinstance(shape, Expr):
        return ArrayProgram([shape], list(unknowns)).at(DOUBLES, x)([*unknowns.values()])[:, 0]
    if isinstance(shape, Samples):
        return np.asarray(np.interp(x, shape.points, shape.values))
    return np.asarray(shape(x), dtype=float)


def nodes_of(model: Model, guess: Guess) -> int | None:
    """How often the guess of the first function changes sign, if there is one."""
    if (shape := guess.shapes.get(function(model.functions[0]))) is None:
        return None
    low, high = (normal_form(model).points[n].rough for n in (0, -1))
    origin = next((end for end in (low, high) if math.isfinite(end)), 0.0)
    with DOUBLES.active():
        if isinstance(shape, Samples):
            x = np.asarray(shape.points, dtype=float)
        elif math.isfinite(high - low):
            x = np.linspace(low, high, 8 * MOST_POINTS)
        else:
            distances = np.geomspace(1e-24, 1e24, 8 * MOST_POINTS)
            x = origin + np.concatenate([-distances[::-1], distances])
        symbols = list(map(symbol, model.symbols))
        values = _values(shape, dict.fromkeys(symbols, 1.0), x[(x > low) & (x < high)])
        values = values[np.isfinite(values)]
        signs = np.sign(values[np.abs(values) > 1e-9 * np.abs(values).max(initial=0)])
    return int((signs[1:] != signs[:-1]).sum())

"""Find a thin wall: a step between two equilibria, at a radius where the forces on it balance.

Newton's method moves such a wall badly, since the equations hardly depend on its place. So the
wall is held in place, and an unknown drag takes up the force, as for a travelling front. The secant
method then finds the place at which the drag vanishes.
"""

import math

import numpy as np

from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import function
from flintcore.numeric.collocation.adaptation import adapt
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, Array, finite
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.fitting import gauss_newton
from flintcore.numeric.collocation.meshing import carried
from flintcore.numeric.collocation.remeshing import coarsened
from flintcore.numeric.collocation.tuning import MOST_STEPS
from flintcore.numeric.search.embedding import EXTRA, embedded, extra_of, forced, value_held
from flintcore.numeric.search.guesses import Guesser, TemplateGuess, best_length, sign_changes
from flintcore.numeric.search.relaxation import relaxed
from flintcore.numeric.search.templates import Coordinate, Template
from flintcore.numeric.search.tuning import (
    CLOSE,
    FEW,
    LARGE,
    NOISE,
    SAMPLES,
    SMALL,
)
from flintcore.series.floats import Breakdown

_RADII = 2.0 ** np.arange(0, 12, 0.5)  # in widths


def wall_guesses(guesser: Guesser) -> list[tuple[TemplateGuess, bool]]:
    """On a half-line, a step to the limits from each other equilibrium, and whether it is thin."""
    base, misfit = guesser.simplest(1.0), guesser.misfit
    low, high = base.coordinate.low, base.coordinate.high
    if math.isinf(low) == math.isinf(high) or any(t.behaviour for t in base.templates):
        return []
    side, start = (1, low) if math.isinf(high) else (-1, high)
    limits = np.array([t.derivatives(np.array([side * np.inf]), 1)[0, 0] for t in base.templates])

    def step(inside: Array, width: float, radius: float) -> TemplateGuess:
        coordinate = Coordinate(low, high, width, start + side * width * radius)
        ends = zip(*(inside, limits)[::side], strict=True)
        templates = (Template(coordinate, np.array([a, b - a]), np.zeros(1)) for a, b in ends)
        return TemplateGuess(tuple(templates), base.bumps, base.unknowns)

    found = []
    for inside in _equilibria(guesser, limits, base.unknowns, side, start):
        widths = [each.coordinate.length for each in guesser.of_every_length]
        for _ in range(2):
            width = best_length(guesser.rated([step(inside, w, _RADII[-1]) for w in widths]))
            widths = [width / 2, width, 2 * width]
        own, x = misfit.sampled([step(inside, width, radius).templates for radius in _RADII])
        slopes = np.stack([each[..., 1] for each in own], axis=-1)
        radii = sign_changes(_RADII, (misfit.residuals(own, base.unknowns, x) * slopes).sum((1, 2)))
        # The balance on this straight path may be far from that on the true, curved one.
        guess = step(inside, width, radii[0] if radii else _RADII[len(_RADII) // 3])
        found.append((guesser.rated([guess])[0], bool(radii) and radii[0] > FEW))
    return found


def _equilibria(
    guesser: Guesser, limits: Array, unknowns: Array, side: int, start: float
) -> list[Array]:
    """The constants that solve the equations far out, but for the limits; the likeliest first."""
    misfit = guesser.misfit
    far = np.array(start + side * 2.0 ** (guesser.octaves + 24))
    spread = (
        2.0 ** np.linspace(-guesser.octaves, guesser.octaves, SAMPLES + guesser.octaves)[:, None]
    )
    # Sines of squares are as good as random, and need no import.
    directions = np.sin(np.arange(1, 1 + len(spread) * len(limits)) ** 2).reshape(len(spread), -1)

    def residuals(offsets: Array) -> Array:
        return misfit.residuals(misfit.constants(limits + offsets), unknowns, far)

    def linearised(offsets: Array) -> tuple[Array, Array]:
        slopes = misfit.slopes(misfit.constants(limits + offsets), unknowns, far)
        matrix = -slopes[..., misfit.functions]
        return matrix, np.abs(matrix).max(axis=2)

    offsets, found = gauss_newton(residuals, linearised, spread * directions, MOST_STEPS), [limits]
    misses, sizes = np.abs(residuals(offsets) / linearised(offsets)[1]), np.abs(offsets).max(axis=1)
    is_solved = (misses.max(axis=1) <= SMALL * sizes) & (sizes > spread[0] * SMALL)
    for point, size in zip(limits + offsets[is_solved], sizes[is_solved], strict=True):
        if np.abs(point - found).max(axis=1).min() > CLOSE * size + NOISE * np.abs(point).max():
            found.append(point)
    others = np.array(found[1:]).reshape(-1, len(limits))
    if not len(others):
        return []
    slopes = finite(misfit.slopes(misfit.constants(others), unknowns, far))
    # A solution can stay long only at an equilibrium about which it does not oscillate.
    is_lasting = (np.linalg.eigvals(slopes[..., misfit.functions]).real > 0).all(axis=1)
    order = np.lexsort(
        (-others.sum(axis=1), np.log(np.abs(others - limits).max(axis=1)).round(6), ~is_lasting)
    )
    return list(others[order[: 2 * FEW]])


def balanced_wall(guess: Curve, coordinate: Coordinate) -> Curve:
    form, model, width = guess.form, guess.form.model, coordinate.length
    origin = next(point.rough for point in form.points if math.isfinite(point.rough))
    ends = guess.joints()[[0, -1]][:, [group[0] for group in form.groups]]
    index = int(np.abs(ends[1] - ends[0])[: len(model.functions)].argmax())
    name, level = model.functions[index], float(ends[:, index].mean())
    drags = {
        own: EXTRA * function(own, order - 1)
        for own, order in zip(model.functions, model.orders, strict=True)
        if order > 1
    }
    # The drag that curvature itself exerts on the wall, as in f'' + 2 f'/r.
    top = form.groups[index][-1]
    friction = ArrayProgram([-partial(form.rates[top], form.states[top])], form.leaves)
    middle = np.array([coordinate.origin])
    slope = friction.at(DOUBLES, middle)(guess.leaves(guess.at_positions(middle)))[0, 0]
    curve, radius, shift = guess, coordinate.origin - origin, 0.0
    slope, earlier = -slope * radius, None  # of the drag, by 1/radius
    for _ in range(MOST_STEPS):
        dragged = embedded(form, forced(model, drags), value_held(name, origin + radius, level))
        curve = carried(curve, dragged, shift)
        try:
            curve = coarsened(adapt(curve))
        except Breakdown:
            curve = coarsened(relaxed(curve))
        drag = extra_of(curve)
        if earlier is not None and drag != earlier[1]:
            slope = (drag - earlier[1]) / (1 / radius - 1 / earlier[0])
        ratio = np.clip(1 - drag * radius / slope, 1 / 2, 2) if slope else 0.8
        earlier, shift = (radius, drag), radius * (1 / float(ratio) - 1)
        radius += shift
        if abs(shift) < LARGE * width or abs(radius) < width:
            return adapt(carried(curve, form, shift))
    raise Breakdown("the forces on a wall balance at no radius")

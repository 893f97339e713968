"""The first mesh for a guess."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
from flint import arb

from flintcore.analysis.features import Feature
from flintcore.errors import Unsupported
from flintcore.numeric.collocation.arrays import DOUBLES, Array, distinct, finite
from flintcore.numeric.collocation.coordinates import LEFT, RIGHT
from flintcore.numeric.collocation.curve import Curve, Mesh, snapped
from flintcore.numeric.collocation.discretisation import Equations
from flintcore.numeric.collocation.fitting import completed
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.collocation.remeshing import with_points
from flintcore.numeric.collocation.truncation import drawn_in
from flintcore.numeric.collocation.tuning import (
    GRADING,
    LAYER_WIDTHS,
    POWER_DEPTH,
    ROUGH_BITS,
    ROUGH_DEGREE,
    ROUNDING,
    SINGULAR_DEPTH,
    WIDEST,
)
from flintcore.numeric.ends.series import SeriesEnd

# From a feature, where a mesh has points. At the last, an exponential has lost 3,000 bits.
_FEATURE_WIDTHS = np.array([1.0, 2, 4, 8, 32, 128, 512, 2048, 8192])


def around(features: Sequence[Feature]) -> Array:
    """Points graded away from each, since a wide interval beside it would not see its flank."""
    found = [np.zeros(0)]
    for feature in features:
        if feature.width < 20 * ROUNDING * abs(feature.centre):
            raise Unsupported(
                f"a coefficient changes within {feature.width:.1e} of {feature.centre:g}, which is "
                "too narrow to resolve there; shift the variable, so that this point is 0"
            )
        offsets = feature.width * _FEATURE_WIDTHS
        offsets = offsets[(_FEATURE_WIDTHS <= LAYER_WIDTHS) | (offsets < feature.span / 8)]
        found.append(feature.centre + np.concatenate([[0.0], offsets, -offsets]))
    return np.concatenate(found)


def first_curve(
    form: Form,
    states: Callable[[Array], Array],
    unknowns: Array,
    x: Array,
    has_cuts: bool | Collection[int] = False,
) -> Curve:
    """The guess on a mesh through these points and the features of the coefficients.

    With `has_cuts`, the outermost points are far enough towards the open ends, or on these sides.
    """
    # Past a break too, the mesh must go on for a good share of the length of the guess.
    least = np.log(np.ptp(x) / 4) if len(x) > 1 else 0.0
    x, points = distinct(x, around(form.features)), []
    # An end that was rounded would be a point very deep in its chart.
    for place in (form.points[0].rough, form.points[-1].rough):
        x = x[~np.isclose(x, place, rtol=ROUNDING, atol=0)]
    for zone in form.zones:
        chart, ends, u = zone.chart, [], zone.coordinate.at(DOUBLES, x)([*unknowns])[:, 0]
        low, high = (s * np.inf if chart.is_open(s) else chart.closed_end(s) for s in (LEFT, RIGHT))
        u = u[(u > low) & (u < high)]
        for side in (LEFT, RIGHT):
            end = form.end(side)
            if not chart.is_open(side):
                ends.append(chart.closed_end(side))
                continue
            past = POWER_DEPTH if isinstance(end, SeriesEnd) else SINGULAR_DEPTH
            past = end.settling_depth if isinstance(end.place, str) else past
            is_cut = has_cuts if isinstance(has_cuts, bool) else side in has_cuts
            past = 0.0 if is_cut and len(u) else past
            deepest = chart.depth(side, u).max(initial=-np.inf)
            deepest = max(deepest, least) if past and isinstance(end.place, str) else deepest
            deepest = deepest if np.isfinite(deepest) else 0.0
            ends.append(chart.at_depth(side, deepest + past))
        points.append(_spaced(distinct(u, ends), [chart.is_open(LEFT), chart.is_open(RIGHT)]))
    mesh = Mesh.through(points)
    values = np.zeros((len(mesh), ROUGH_DEGREE + 1, len(form.states)))
    curve = Curve(form, mesh, values, unknowns, DOUBLES, ROUGH_BITS)
    positions = curve.geometry[..., 0]
    values[..., : len(form.explicit.states)] = states(positions.ravel()).reshape(
        *positions.shape, -1
    )
    return drawn_in(integrated(curve, range(len(form.explicit.states), len(form.states))))


def carried(
    curve: Curve,
    form: Form,
    shift: float = 0.0,
    known: Mapping[str, float] | None = None,
    columns: Sequence[int] = (),
) -> Curve:
    """A curve in floats as a guess for another problem with the same functions, moved along x.

    `columns` has the curve's state for each of the form's, if they are in another order.
    """
    unknowns = np.array(form.values_of({**curve.rough_unknowns(), **(known or {})}))
    x = curve.bounds()
    # Next to a finite end the mesh stays, since it is graded towards the end and not the wall.
    sides = zip((x, x[-2::-1]), form.points[:: len(form.zones)], strict=True)
    ends = [each[: (len(x) + 3) // 4] for each, end in sides if shift and np.isfinite(end.rough)]
    points = np.concatenate([x + shift, *ends])

    # An end that moves takes the curve with it.
    old = curve.form.span(curve.named())
    new = form.span(dict(zip(form.unknowns, map(arb, unknowns.tolist()), strict=True)))
    index = int(not np.isfinite(old[0]))
    ratio = (new[1] - new[0]) / (old[1] - old[0]) if np.isfinite(old).all() else 1.0
    offset = new[index] - ratio * old[index] if np.isfinite(old[index]) else 0.0
    orders = np.array([state.data[1] for state in form.explicit.states])

    def states(positions: Array) -> Array:
        found = curve.at_positions((positions - offset) / ratio - shift)
        return np.asarray(found[:, list(columns or range(len(orders)))] / ratio**orders)

    moved = first_curve(form, states, unknowns, points * ratio + offset, has_cuts=True)
    return completed(moved, form.end_unknowns)


def _spaced(u: Array, is_open: list[bool]) -> Array:
    """Without slivers or wide intervals, and with few bits."""
    while len(u) > 3:
        widths = np.diff(u)
        beside = np.minimum(np.append(np.inf, widths[:-1]), np.append(widths[1:], np.inf))
        worst = int((widths / beside).argmin())
        if 5 * widths[worst] > beside[worst]:
            break
        u = np.delete(u, max(worst, 1))
    counts = np.ceil(np.diff(u) / WIDEST * 2)
    u = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), u)
    widths = np.diff(u)
    found = snapped(u, np.minimum(np.append(widths, np.inf), np.append(np.inf, widths)))
    for index, may_move in zip((0, -1), is_open, strict=True):
        found[index] = found[index] if may_move else u[index]
    return found


def integrated(curve: Curve, states: Sequence[int]) -> Curve:
    """With these states replaced, in place, by their first values plus the integrals of rates."""
    if states := list(states):
        rises = Equations(curve).rises(curve)[..., states]
        totals = np.cumsum(
            np.vstack([curve.values[0, 0, states], curve.rule.weights @ rises]), axis=0
        )
        shares = curve.rule.nodes[None, :, None]
        curve.values[..., states] = totals[:-1, None] * (1 - shares) + totals[1:, None] * shares
    return curve


def with_layers(curve: Curve) -> Curve:
    """With a graded mesh wherever a mode dies away quickly from the end of a zone."""
    equations, points, size = Equations(curve), curve.mesh.points(), len(curve.form.states)
    slopes, is_graded = equations.jacobians(curve)[..., :size], False
    for index, (zone, part) in enumerate(zip(curve.form.zones, curve.mesh.parts, strict=True)):
        rates, own = np.linalg.eigvals(finite(slopes[part][[0, -1], [0, -1]])).real, points[index]
        for side, n in ((LEFT, 0), (RIGHT, -1)):
            if not zone.chart.is_open(side) and (fastest := (side * rates[n]).max()) > LAYER_WIDTHS:
                count = math.ceil(math.log(min(fastest / LAYER_WIDTHS, 1 / ROUNDING), GRADING))
                widths = np.diff(own)[n] * GRADING ** -np.arange(1.0, count + 1)
                points[index] = distinct(points[index], snapped(own[n] - side * widths, widths))
                is_graded = True
    return with_points(curve, points) if is_graded else curve

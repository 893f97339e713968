"""What a solution looks like: the counts by which solutions are told apart and ranked."""

import math
from dataclasses import dataclass

import numpy as np

from flintcore.analysis.features import fixed_parts
from flintcore.errors import FlintcoreError
from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import ZERO, Expr, function, substitute
from flintcore.numeric.collocation.arrays import Array
from flintcore.numeric.collocation.coordinates import LEFT, RIGHT
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.form import Form, form_of
from flintcore.numeric.collocation.tuning import CLEAR_BITS, LEAST_DECAY, NEGLIGIBLE, SETTLED


@dataclass(frozen=True)
class Shape:
    constants: int  # how many of the quantities are constant
    nodes: int  # of the first that is not
    all_nodes: int
    negative: int  # how many functions lie mostly below zero, unless a limit puts them there
    turns: int
    size: float
    is_constant: bool


def quantities(form: Form) -> list[tuple[Expr, Expr]]:
    """What has nodes, and the level that it crosses: its limit, or else zero.

    A function and those that only stand for its derivatives have one between them, so that an
    equation and its first-order system are ranked alike.
    """
    heads, found = _heads(form), dict[str, tuple[Expr, Expr]]()
    for node, value in _limits(form):
        found.setdefault(heads[node.data[0]], (node, value))
    return [
        *found.values(),
        *((function(h), ZERO) for h in dict.fromkeys(heads.values()) if h not in found),
    ]


def _limits(form: Form) -> tuple[tuple[Expr, Expr], ...]:
    return next(
        (end.limits for end in form.ends[::-1] if isinstance(end.place, str) and end.limits), ()
    )


def _heads(form: Form) -> dict[str, str]:
    """For each function, itself or an earlier one of which it is a multiple of a derivative."""
    heads = {name: name for name in form.model.functions}
    for name, group in zip(form.model.functions, form.groups, strict=False):
        rate = form.rates[group[-1]]
        nodes = [leaf for leaf in rate.leaves if leaf.op == "function"]
        if len(nodes) == 1 and rate is nodes[0] * partial(rate, nodes[0]):
            (other, order), names = nodes[0].data, form.model.functions
            if not order and names.index(other) > names.index(name):
                heads[other] = heads[name]
    return heads


def _gaps(curve: Curve) -> tuple[Array, Array]:
    """By point and quantity, the distances from the levels, plain and in units of the error."""
    form, arithmetic = curve.form, curve.arithmetic
    own = quantities(form)
    gaps = curve.along([node - level for node, level in own])
    states = [form.states.index(node) if node in form.states else 0 for node, _ in own]
    clear = (
        arithmetic.floats(gaps, min(curve.bits - CLEAR_BITS, 900)) / curve.scales[:, None, states]
    )
    return arithmetic.floats(gaps).reshape(-1, len(states)), clear.reshape(-1, len(states))


def _sign_changes(values: Array) -> int:
    return int((np.diff(np.sign(values)) != 0).sum())


def shape_of(curve: Curve) -> Shape:
    gaps, clear = _gaps(curve)
    nodes, turns, is_flat = [], 0, []
    for own, relative in zip(gaps.T, clear.T, strict=True):
        is_flat.append(np.ptp(relative) < 2)
        nodes.append(_sign_changes(relative[np.abs(relative) > 1]))
        levels = np.diff(np.round(own / (np.abs(own).max() or 1) / NEGLIGIBLE))
        turns += _sign_changes(levels[np.abs(levels) > 1])
    heads = list(dict.fromkeys(_heads(curve.form).values()))
    functions = curve.rough.values[..., [curve.form.states.index(function(h)) for h in heads]]
    highest, lowest = functions.max(axis=(0, 1)), functions.min(axis=(0, 1))
    # Of a pair that differ in sign, the one that starts upwards from a fixed end is positive.
    left, right = (math.isfinite(curve.form.points[n].rough) for n in (0, -1))
    flat = functions.reshape(-1, len(nodes))[:: -1 if right and not left else 1]
    firsts = flat[
        (np.abs(flat) >= np.maximum(highest, -lowest) / 8).argmax(axis=0), np.arange(len(nodes))
    ]
    offset = {node for node, value in _limits(curve.form) if value is not ZERO}
    is_free = [function(name) not in offset for name in heads]
    return Shape(
        constants=int(sum(is_flat)),
        nodes=next((n for n, flat in zip(nodes, is_flat, strict=True) if not flat), 0),
        all_nodes=sum(nodes),
        negative=int((firsts < 0)[is_free].sum()),
        turns=turns,
        size=float(np.maximum(highest, -lowest).sum()),
        is_constant=all(is_flat),
    )


def is_clear_at_features(curve: Curve) -> bool:
    """Whether in each infinite tail the first quantity exceeds its error past every feature."""
    x = curve.geometry[:, 1:, 0].ravel()
    seen = x[np.abs(_gaps(curve)[1][:, 0]) > 2**CLEAR_BITS]
    return not len(seen) or all(
        (end.side * seen).max() > end.side * feature.centre + abs(feature.centre) / 8
        for end in curve.form.ends
        for feature in curve.form.features
        if isinstance(end.place, str)
    )


def is_source_gaining(curve: Curve) -> bool:
    """Whether a source gains ever faster on the first function's tail, and so may yet turn it."""
    for end in (end for end in curve.form.ends if curve.form.has_settled(end.side)):
        if (sizes := _source_sizes(curve, end.side)) is not None:
            part = curve.mesh.parts[0 if end.side == LEFT else -1]
            is_clear = np.abs(_gaps(curve)[1][:, 0]) > 2**CLEAR_BITS
            seen = is_clear.reshape(len(curve.mesh), -1)[part]
            x, sizes = (end.side * curve.geometry[part, 1:, 0][seen])[:: end.side], sizes[seen]
            if len(x) > curve.degree:
                # Two equal stretches in the outer half of the tail are compared.
                places = x[0] + (x[-1] - x[0]) * np.linspace(0.5, 0.9, 3)
                earlier, later = np.diff(np.interp(places, x, sizes[:: end.side]))
                if later > max(SETTLED, (1 - LEAST_DECAY) * earlier):
                    return True
    return False


def _source_sizes(curve: Curve, side: int) -> Array | None:
    """In the outer zone, log2 of the first function's source over its gap, if it has one."""
    form, zone, end = curve.form, curve.form.outer_zone(side), curve.form.end(side)
    limits = {state: ZERO if (x := end.limit_of(state)) is None else x for state in form.states}
    try:
        source = substitute(zone.explicit.rates[form.groups[0][-1]], limits)
    except FlintcoreError:
        return None
    if not any(part.op == "call" for part in fixed_parts([source])):
        return None
    ratios = curve.along([source / (form.states[0] - limits[form.states[0]])])
    return curve.arithmetic.sizes(ratios[curve.mesh.parts[0 if side == LEFT else -1], :, 0])


def extent_of(curve: Curve) -> tuple[float, float]:
    """The positions between which a curve in floats has its shape.

    Beyond them, each gap has settled.
    """
    found = list(curve.geometry[:, 1:, 0].ravel()[[0, -1]])
    for n, side in enumerate((LEFT, RIGHT)):
        if isinstance(curve.form.end(side).place, str) and side in curve.form.gaps:
            part = curve.mesh.parts[-n]
            gaps = np.abs(curve.along(form_of(curve.form.model).end(side).gaps)[part])
            is_far = (gaps > SETTLED * gaps.max(axis=(0, 1))).any(axis=2)
            found[n] = curve.geometry[part, 1:, 0][is_far | ~is_far.any()][::side][-1]
    room = 0.4 * (found[1] - found[0])  # for a plot
    return float(found[0] - room), float(found[1] + room)


def distance_between(a: Curve, b: Curve) -> float:
    """The largest difference between the functions of two curves in floats, over their sizes.

    On a finite domain, points are matched by their share of it.
    """
    x = a.geometry[:, a.degree // 2, 0]
    (low, high), (begin, end) = a.form.span(a.named()), b.form.span(b.named())
    y = begin + (x - low) * (end - begin) / (high - low) if np.isfinite(high - low) else x
    # Past a cut at an infinite end a curve has settled, but past one at a finite end it has not.
    first, last = (
        end.side * np.inf
        if b.form.has_settled(end.side) and not b.form.end(end.side).tabulated
        else b.geometry[n, n, 0]
        for end, n in zip(b.form.ends, (0, -1), strict=True)
    )
    is_shared = (y > first) & (y < last)
    # Curves of very different lengths share few points, unless a local solution continues one.
    is_continued = any(end.tabulated and isinstance(end.place, str) for end in b.form.ends)
    is_shared |= 2 * is_shared.sum() < (1 if is_continued else len(y))
    functions = [group[0] for group in a.form.groups]
    gaps = np.abs(a.at_positions(x[is_shared]) - b.at_positions(y[is_shared]))
    # The scale of the zero curve is arbitrary, and would hide a solution in small units.
    own = [each for each in (a, b) if each.values.any()] or [a]
    sizes = np.max([each.scales.max(axis=0) for each in own], axis=0)
    return float((gaps / sizes)[:, functions].max(initial=0))


def is_same(a: Curve, b: Curve, share: float = 2.0**-10) -> bool:
    """Whether two curves in floats are one solution."""
    named = len(a.form.model.symbols)
    is_close = np.allclose(a.unknowns[:named], b.unknowns[:named], rtol=4 * share, atol=1e-6)
    # Each mesh resolves its own curve, and may miss what the other does.
    return is_close and distance_between(a, b) <= share and distance_between(b, a) <= share

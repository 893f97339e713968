"""Carry a curve to another mesh, degree or arithmetic."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.numeric.collocation.arrays import (
    DOUBLES,
    Array,
    ArrayArithmetic,
    Multiprecision,
    distinct,
    finite,
)
from flintcore.numeric.collocation.coordinates import LEFT
from flintcore.numeric.collocation.curve import Curve, Mesh, snapped
from flintcore.numeric.collocation.rule import rule_of, transfer
from flintcore.numeric.collocation.tuning import EXPONENTIAL, MAX_DEPTH, STEEPEST_POWER, WIDEST


def remeshed(curve: Curve, mesh: Mesh, degree: int, arithmetic: ArrayArithmetic) -> Curve:
    """From many digits, each new interval must lie within an old one."""
    if isinstance(arithmetic, Multiprecision) and curve.arithmetic != DOUBLES:
        values = _transferred(curve, mesh, degree, arithmetic)
    else:
        u = mesh.coordinates(rule_of(degree, DOUBLES), DOUBLES)
        zones = [curve.rough.at(zone, u[part].ravel()) for zone, part in enumerate(mesh.parts)]
        values = arithmetic.array(np.concatenate(zones).reshape(*u.shape, -1))
    unknowns = arithmetic.array(curve.unknowns)
    return replace(curve, mesh=mesh, values=values, unknowns=unknowns, arithmetic=arithmetic)


def _transferred(curve: Curve, mesh: Mesh, degree: int, arithmetic: Multiprecision) -> Array:
    old, middles = curve.mesh, (mesh.low + mesh.high) / 2
    owners = np.concatenate([old.locate(z, middles[part]) for z, part in enumerate(mesh.parts)])
    alike: dict[tuple[Fraction, Fraction], list[int]] = {}
    for index, owner in enumerate(owners):
        begin, end = Fraction(old.low[owner]), Fraction(old.high[owner])
        low, high = ((Fraction(u[index]) - begin) / (end - begin) for u in (mesh.low, mesh.high))
        alike.setdefault((low, high), []).append(index)
    values: Array = np.empty((len(mesh), degree + 1, len(curve.form.states)), dtype=object)
    for (low, high), indices in alike.items():
        if high - low == 1 and degree == curve.degree:
            values[indices] = curve.values[owners[indices]]
        else:
            matrix = transfer(curve.degree, degree, arithmetic, low, high)
            values[indices] = arithmetic.product(matrix, curve.values[owners[indices]])
    return values


def with_points(curve: Curve, points: list[Array]) -> Curve:
    return remeshed(curve, Mesh.through(points), curve.degree, curve.arithmetic)


def halved(curve: Curve, is_chosen: Array, is_twice: Array | None = None) -> Curve:
    mesh, points = curve.mesh, curve.mesh.points()
    splits = [(0.5, is_chosen)] + [(s, is_twice) for s in (0.25, 0.75) if is_twice is not None]
    for zone, part in enumerate(mesh.parts):
        added = [(mesh.low + s * (mesh.high - mesh.low))[part][own[part]] for s, own in splits]
        points[zone] = distinct(np.concatenate([points[zone], *added]))
    return with_points(curve, points)


def coarsened(curve: Curve) -> Curve:
    """Without the points between two intervals that would be accurate enough as one."""
    is_slack = curve.errors() < -curve.bits - curve.degree
    x, kept = curve.geometry[:, 0, 0], []
    widths = np.abs(curve.geometry[:, -1, 0] - x)
    for feature in curve.form.features:
        is_slack &= widths < np.maximum(feature.width, np.abs(x - feature.centre)) / 2
    for own, part in zip(curve.mesh.points(), curve.mesh.parts, strict=True):
        is_kept = np.ones(len(own), dtype=bool)
        for n in range(1, len(own) - 1):
            is_pair = is_slack[part][n - 1 : n + 1].all() and own[n + 1] - own[n - 1] <= WIDEST
            is_kept[n] = not (is_pair and is_kept[n - 1])
        kept.append(own[is_kept])
    return with_points(curve, kept)


def with_cut(curve: Curve, side: int, trusted: float, depth: float, decay: float) -> Curve:
    """The curve as far as the depth `trusted`, and from there continued to `depth`.

    A state with a known limit nears it by `decay` bits for each unit of depth. Any other goes on
    as the power of the distance that it is there.
    """
    chart, zone = curve.form.outer_zone(side).chart, 0 if side == LEFT else -1
    points = curve.mesh.points()
    own = points[zone][::side]
    joint = chart.at_depth(side, trusted)
    # A last interval that is much narrower than its neighbour would only cost time.
    inner = own[: max(1, int((side * own[:-1] < side * joint).sum()))]
    if side * joint <= side * inner[-1] or side * joint >= side * own[-1]:
        joint = own[len(inner)]
    points[zone] = np.append(inner, joint)[::side]
    curve = with_points(curve, points)
    if depth <= trusted <= chart.depth(side, own[-1]):
        return curve
    trusted = chart.depth(side, joint)
    is_clear = chart.depth(side, own[-1]) > trusted + 1
    depth = max(depth, trusted + min(0.25, curve.form.end(side).settling_depth))
    count = max(3, int(np.ceil((depth - trusted) / WIDEST)))
    added = np.array([chart.at_depth(side, d) for d in np.linspace(trusted, depth, count + 1)])
    added = np.append(joint, snapped(added[1:], np.abs(np.diff(added))))
    extension = Mesh.through([added[::side]])
    u = extension.coordinates(rule_of(curve.degree, DOUBLES), DOUBLES)
    further = chart.depth(side, u) - trusted
    outer = _continued(curve, side, joint, further, decay, is_clear)
    _follow_end(curve, side, extension, outer)
    values = [curve.values, outer][::side]
    points[zone] = np.append(inner, added)[::side]
    return replace(curve, mesh=Mesh.through(points), values=np.concatenate(values))


def _follow_end(curve: Curve, side: int, mesh: Mesh, values: Array) -> None:
    """Put in the states that the end itself gives: its local solution, or a stated behaviour."""
    end, zone, named = curve.form.end(side), curve.form.outer_zone(side), curve.named()
    if end.tabulated or end.behaviours:
        for index, u in np.ndenumerate(mesh.coordinates(curve.rule, curve.arithmetic)):
            for i, value in end.beyond(zone.position(u, named), named, curve.bits).items():
                values[(*index, i)] = curve.arithmetic.array(value.mid())[()]


def _continued(
    curve: Curve, side: int, joint: float, further: Array, decay: float, is_clear: bool
) -> Array:
    """`is_clear` says that the old cut was too far off to bend the curve at the joint."""
    form, arithmetic = curve.form, curve.arithmetic
    zone, end = form.outer_zone(side), form.end(side)
    last = curve.joints()[0 if side == LEFT else -1]
    rates = zone.rates.at(arithmetic, arithmetic.array(joint))(curve.leaves(last))
    pace = zone.chart.pace(side, joint)
    powers = finite(arithmetic.floats(rates) / arithmetic.floats(last) * pace)
    named = dict(zip(form.symbols, curve.named().values(), strict=True))
    values: Array = np.empty((*further.shape, len(last)), dtype=arithmetic.dtype)
    for i, state in enumerate(form.states):
        limit = end.limit_of(state)
        if limit is None:
            # A function may grow as high a power as its derivative that has a limit allows.
            stated = (
                n.data[1] - state.data[1] for n, _ in end.limits if n.data[0] == state.data[0]
            )
            highest = max([2.0, *stated]) if isinstance(end.place, str) else state.data[1] + 0.5
            values[..., i] = last[i] * np.exp(
                np.clip(powers[i], -STEEPEST_POWER, highest) * further
            )
        else:
            target = arithmetic.array(evaluate([limit], BALLS, named)[0])[()]
            power = decay * np.log(2) + state.data[1]
            # In a system, a function may fall much faster than the one that sets `decay`.
            own = -arithmetic.floats(rates[[i]]) / arithmetic.floats(last[[i]] - target) * pace
            if is_clear and len(form.model.functions) > 1 and own[0] > EXPONENTIAL**2 * power:
                power = (
                    STEEPEST_POWER if isinstance(end.place, str) else min(own[0], STEEPEST_POWER)
                )
            # Its square must stay in the range of floats.
            falls = np.exp(-np.minimum(power * further, 1.5 * MAX_DEPTH))
            values[..., i] = (last[i] - target) * falls + target
    return values

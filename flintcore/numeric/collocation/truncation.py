"""How far a mesh must go towards each open end."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from flint import arb

from flintcore.analysis.ends import LocalFamily, Undecided
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, symbol
from flintcore.numeric.collocation.arrays import Array
from flintcore.numeric.collocation.coordinates import LEFT, RIGHT
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations
from flintcore.numeric.collocation.remeshing import with_cut
from flintcore.numeric.collocation.tuning import (
    CAUTIOUS_WIDTHS,
    CLEAR_BITS,
    EXPONENTIAL,
    LEAST_DECAY,
    LEAST_DERIVATIVE,
    MAX_DEPTH,
    POWER_DEPTH,
    ROUGH_DEGREE,
    SETTLED,
    STEEPEST_POWER,
    WIDEST,
)
from flintcore.numeric.ends.end import EndKind
from flintcore.numeric.ends.kinds import with_local_solutions
from flintcore.numeric.ends.local import LocalEnd, values_of
from flintcore.series.floats import Breakdown


class NoLimit(Breakdown):
    def __str__(self) -> str:
        return "the solution does not settle to its conditions as the cut moves towards the end"


@dataclass(frozen=True)
class Cut:
    """The state of one cut, and where it should be for the accuracy that is wanted."""

    side: int
    mismatch: float  # log2 of the relative error that it causes
    trusted: float = 0.0  # the depth up to which it does not disturb the curve
    depth: float = 0.0
    decay: float = 0.0  # bits for each unit of depth
    needs_series: bool = False  # whether a local solution would serve far better

    def unmoved(self, curve: Curve) -> "Cut":
        """The cut where it is, as a base from which to go further."""
        depth, end = depth_of(curve, self.side), curve.form.end(self.side)
        return replace(self, trusted=depth - end.settling_depth * (not end.tabulated), depth=depth)

    def moved(self, curve: Curve) -> Curve:
        if self.depth > MAX_DEPTH:
            raise NoLimit
        curve = with_cut(curve, self.side, self.trusted, self.depth, self.decay)
        form, named = curve.form, curve.named()
        if not (isinstance(end := form.end(self.side), LocalEnd) and end.family.fast):
            return curve
        end, named = end.anchored(_position(curve, self.side), named)
        form = form.with_ends([end if each.side == self.side else each for each in form.ends])
        unknowns = curve.arithmetic.array([named[name] for name in form.unknowns])
        return replace(curve, form=form, unknowns=unknowns)


def depth_of(curve: Curve, side: int) -> float:
    return float(curve.form.outer_zone(side).chart.depth(side, curve.mesh.cut(side)))


def _position(curve: Curve, side: int) -> arb:
    return curve.form.outer_zone(side).position(curve.mesh.cut(side), curve.named())


def _depth_at(curve: Curve, side: int, x: arb) -> float:
    """The depth of x in the outermost zone, or -inf at a point before that zone."""
    chart = curve.form.outer_zone(side).chart
    leaves = {symbol(name): value for name, value in curve.named().items()} | {VARIABLE: x}
    u = float(evaluate([chart.coordinate], BALLS, leaves)[0])
    return -math.inf if math.isnan(u) else float(chart.depth(side, u))


def drawn_in(curve: Curve, is_first: bool = True) -> Curve:
    """With each cut about as far out as its end and the features need."""
    for end in curve.form.ends:
        if not (is_local := isinstance(end, LocalEnd)) and not (
            is_first and end.first_depth < math.inf
        ):
            continue
        place, side = curve.form.span(curve.named())[end.side == RIGHT], end.side
        features = (each for each in curve.form.features_towards(side) if each.centre != place)
        marks = [arb(each.centre + side * 2 * each.width) for each in features]
        depth = (
            _depth_at(curve, side, end.cut(curve.named(), curve.bits))
            if is_local
            else end.first_depth
        )
        depth = max([depth, *(_depth_at(curve, side, x) for x in marks)])
        present, width = depth_of(curve, side), end.settling_depth
        if present > depth + 2 * width or (is_local and present < depth):
            # A curve that has been solved needs only to be cut short.
            trusted = depth + width if present > depth and not is_first else min(depth, present)
            curve = Cut(side, 0.0, trusted, depth + width).moved(curve)
    return curve


def examine(curve: Curve, side: int, bits: int) -> Cut:
    end = curve.form.end(side)
    if end.tabulated:
        return _local_cut(curve, end, bits)
    if not end.gaps:
        return Cut(side, -math.inf)
    depths, gaps = _envelope(curve, side)
    last, width = depth_of(curve, side), end.settling_depth

    def gap_at(depth: float) -> float:
        return float(np.interp(depth, depths, gaps))

    mismatch = gap_at(last - width)
    # Past where the gap sinks into the error of the curve, it tells nothing of its decay.
    is_noise = gaps < -curve.bits
    clear = min(last, depths[is_noise.argmax()] + width) if is_noise.any() else last

    def fall(back: float, span: float) -> float:
        return (gap_at(clear - back - span) - gap_at(clear - back)) / span

    known = max(gap_at(clear - width), -curve.bits)
    missing, earlier, later = known + bits + CLEAR_BITS, fall(2, 1), fall(1, 1)
    is_exponential = isinstance(end.place, str) and later >= EXPONENTIAL * earlier
    if is_exponential:
        # An exponential in x falls ever faster in the depth.
        decay = max(fall(2 * width, 2 * width) * math.exp(2 * width), LEAST_DECAY)
        move = math.log1p(missing / decay)
    else:
        decay = max(min(earlier, later), LEAST_DECAY)
        move = missing / decay
    is_asymptotic = known < math.log2(SETTLED) and decay > LEAST_DECAY
    move = min(move, -POWER_DEPTH * known if is_asymptotic else CAUTIOUS_WIDTHS * width)
    # Past a distant wall the gap may vanish well before the cut, yet within its settling depth.
    trusted = depths[is_noise.argmax()] if is_noise.sum() > ROUGH_DEGREE else clear - width
    if isinstance(end.place, str) and is_asymptotic and not is_exponential:
        trusted = min(trusted, last - POWER_DEPTH)
    depth = max(clear + move, last + width)
    if not isinstance(end.place, str):
        return Cut(side, mismatch, trusted, depth, decay)
    if end.behaviours:
        return Cut(side, mismatch, trusted, min(depth, last + CAUTIOUS_WIDTHS * width), decay, True)
    # Gauss collocation damps no fast mode, so the layer at a distant cut would spoil the curve.
    is_stiff = mismatch > -bits and _is_stiff(curve, side)
    if is_stiff and not is_asymptotic:
        depth = max(depth, min(_slowest_decay(curve, end), last + WIDEST))
    return Cut(
        side, mismatch, trusted, depth, decay, is_stiff and known < -1 and decay > LEAST_DECAY
    )


def _slowest_decay(curve: Curve, end: EndKind) -> float:
    """The depth at which the slowest exponential mode has begun to die away."""
    assert end.problem is not None
    with suppress(Undecided):
        labels = LocalFamily(end.problem).labels(values_of(curve.named()))
        rates = (label.order.growth[0] for label in labels if label.order.exponential_sign < 0)
        return max((math.log(-c) / p for p, c in rates), default=-math.inf)
    return -math.inf


def with_local_ends(curve: Curve, sides: Sequence[int]) -> tuple[Curve, bool]:
    """A curve in floats, with local solutions at those of these ends that have them.

    It is the same object if none has. See `with_local_solutions` for the second result.
    """
    form, points = curve.form, {}
    for side in sides:
        part, nodes = curve.mesh.parts[0 if side == LEFT else -1], [0, curve.degree // 2]
        x = [*curve.geometry[part][:, nodes, 0].ravel().tolist()]
        states = [*curve.values[part][:, nodes].reshape(len(x), -1).tolist()]
        if side == RIGHT:
            x.append(_position(curve, side).mid())
            states.append(curve.joints()[-1].tolist())
        points[side] = list(zip(map(arb, x), states, strict=True))[::side]
    ends, named, has_dropped = with_local_solutions(form.model, form.ends, points, curve.named())
    if ends == list(form.ends):
        return curve, False
    form = form.with_ends(ends)
    if isinstance(right := ends[1], LocalEnd):
        named |= zip(
            right.totals, map(arb, curve.joints()[-1, len(form.explicit.states) :]), strict=True
        )
    unknowns = np.array([float(named[name]) for name in form.unknowns])
    return drawn_in(replace(curve, form=form, unknowns=unknowns), False), has_dropped


def _local_cut(curve: Curve, end: EndKind, bits: int) -> Cut:
    x, wanted = _position(curve, end.side), end.cut(curve.named(), bits)
    if not end.side * (wanted - x) > 0:
        _check_joint(curve, end, x)
        return Cut(end.side, -math.inf)
    depth = _depth_at(curve, end.side, wanted) + end.settling_depth / 2
    return Cut(end.side, -bits / 2, depth_of(curve, end.side), depth)


def _check_joint(curve: Curve, end: EndKind, x: arb) -> None:
    """Newton's method meets surplus conditions only in the sense of least squares."""
    if curve.form.surplus > 0:
        index, local = -(end.side == RIGHT), end.tabulate(x, curve.named(), curve.bits)
        misses = curve.arithmetic.sizes(
            curve.joints()[index] - curve.arithmetic.array(local[: len(curve.form.states)])
        )
        error = max(curve.errors().max(), -curve.bits) + 2 * CLEAR_BITS
        if (misses - np.log2(curve.scales[index])).max() > error:
            raise Breakdown("the conditions contradict each other")


def _is_stiff(curve: Curve, side: int) -> bool:
    index = 0 if side == LEFT else -1
    fastest = np.abs(Equations(curve).exponents(curve)[index]).max()
    return bool(fastest > STEEPEST_POWER * (curve.mesh.high - curve.mesh.low)[index])


def _envelope(curve: Curve, side: int) -> tuple[Array, Array]:
    """Rising depths, and log2 of the largest relative gap from each of them to the cut."""
    form, arithmetic = curve.form, curve.arithmetic
    part = curve.mesh.parts[0 if side == LEFT else -1]
    nodes = np.linspace(1, curve.degree, ROUGH_DEGREE).round().astype(int)
    u = curve.mesh.coordinates(curve.rule, arithmetic)[part][:, nodes]
    gaps = form.gaps[side].at(arithmetic, u)(curve.leaves(curve.values[part][:, nodes]))
    sizes = np.nan_to_num(arithmetic.sizes(gaps), nan=0.0, neginf=-1e9).reshape(u.size, -1)[::side]
    # A gap that is all rounding is measured against the functions in it.
    typical = np.log2(np.sort(curve.scales, axis=0)[len(curve.mesh) // 2])
    own = [
        max((typical[i] for i, state in enumerate(form.states) if state in gap.leaves), default=0)
        for gap in form.end(side).gaps
    ]
    chart = form.outer_zone(side).chart
    depths = chart.depth(side, arithmetic.floats(u).ravel()[::side])
    # A gap from a growing behaviour is divided by it, and so is huge far from the end.
    is_growing = isinstance(chart.place(side), str) and not form.end(side).limits
    compared = sizes[depths >= depths[-1] - POWER_DEPTH / 2] if is_growing else sizes
    reference = np.maximum(compared.max(axis=0), np.array(own) + math.log2(LEAST_DERIVATIVE))
    envelope = np.maximum.accumulate((sizes - reference).max(axis=1)[::-1])[::-1]
    return depths[np.isfinite(depths)], envelope[np.isfinite(depths)]

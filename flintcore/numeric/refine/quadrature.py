"""Integrals along a pair of curves, by adaptive Gauss quadrature."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb

from flintcore.analysis.features import features
from flintcore.errors import Divergent
from flintcore.expressions.graph import Expr
from flintcore.expressions.pieces import switches
from flintcore.numeric.accuracy import Measured
from flintcore.numeric.coefficients import longest_scale
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, Array
from flintcore.numeric.collocation.coordinates import LEFT, RIGHT
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.collocation.meshing import around, coordinates_of
from flintcore.numeric.collocation.remeshing import with_points
from flintcore.numeric.collocation.truncation import MAX_DEPTH, depth_of
from flintcore.numeric.ends.series import SeriesEnd
from flintcore.numeric.refine.digits import CurvePair
from flintcore.numeric.trajectory import named_integral
from flintcore.series.floats import Breakdown
from flintcore.support.runtime import report, working_precision

_MAX_PANELS = 3000
_MAX_ATTEMPTS = 8
_MAX_BITS_FACTOR = 6  # how much more accurate than the integral its curves may have to be
_ANALYTIC_BITS = 20  # once coefficients have fallen by so many, Gauss's rule gains as many again
_HALVINGS = 40  # of a panel; if its part of the integral has not shrunk by then, that diverges
_ZERO = -1e9  # stands for log2 of 0
_LAYER = 64  # times the highest coefficients, a miss at an end that they do not explain
_WINDOW = 8.0  # of depth, over which an integrand that does not fall is taken to diverge
_RUNAWAY_BITS = 200  # a rise by so many is divergence, however short the window
_TAIL_FACTOR = 16  # the rest of an integral, at most, over its density where it is left
_NO_DECAY = 0.01  # bits for each unit of depth

Evaluator = Callable[[Array], Array]


@dataclass(frozen=True)
class _Tail:
    """How an integrand fades towards an open end, as far as both curves agree on it."""

    depth: float
    size: float  # log2 of its density in the depth there
    decay: float  # bits for each unit of depth
    is_cut: bool  # whether they agree as far as the cut
    is_divergent: bool


class Quadrature:
    def __init__(self, form: Form, name: str, integrand: Expr) -> None:
        self._form, self._name, self._integrand = form, name, integrand
        self._hidden_depth = math.log(longest_scale([integrand, *form.model.equations]))
        # The switches of a piecewise integrand follow it, so that a jump is seen in any panel.
        self._programs = [
            ArrayProgram([zone.chart.stretch * own, *switches([own])], form.leaves)
            for zone in form.zones
            for own in [zone.charted(integrand)]
        ]
        with DOUBLES.active():
            self._features = features([integrand], form.points[0].rough, form.points[-1].rough)

    def measure(
        self, pair_for: Callable[[int, Mapping[int, float]], CurvePair], bits: int
    ) -> Measured:
        sides = [
            end.side for end in self._form.ends if end.is_open and not isinstance(end, SeriesEnd)
        ]
        working, depths = bits, self._feature_depths(pair_for(bits, {}).coarse)
        pair = pair_for(working, depths)
        for _ in range(_MAX_ATTEMPTS):
            report(f"integrating {self._name}")
            tails = {side: self._tail(pair, side) for side in sides}
            for side, tail in tails.items():
                if tail.is_divergent:
                    raise self._divergent(side)
            reach = {side: tail.depth for side, tail in tails.items()}
            (coarse, _), (fine, mass) = (
                self._total(c, reach, bits) for c in (pair.coarse, pair.fine)
            )
            with pair.fine.arithmetic.active():
                rest = sum((_TAIL_FACTOR * arb(2) ** tail.size for tail in tails.values()), arb(0))
                error = 4 * abs(fine - coarse) + rest + mass * arb(2) ** -(bits + 4)
                measured = Measured.of_ball(arb(fine.mid(), error.abs_upper()))
                missing = float((error / mass).log()) / math.log(2) + bits - 8 if mass > 0 else 0.0
            if missing <= 0:
                break
            cut = {side: tail for side, tail in tails.items() if tail.is_cut}
            for side, tail in cut.items():
                move = missing / tail.decay if tail.decay > _NO_DECAY else _WINDOW
                depths[side] = min(
                    depth_of(pair.coarse, side) + min(move + 1, 4 * _WINDOW), MAX_DEPTH - 1
                )
            if not cut:
                working = math.ceil(working * min(3, (bits + 16) / max(bits - missing, 1)))
            if working > _MAX_BITS_FACTOR * bits:
                break
            try:
                pair = pair_for(working, depths)
            except Breakdown:
                for side in (side for side, tail in cut.items() if tail.decay <= _NO_DECAY):
                    raise self._divergent(side) from None
                break
        if any(tail.decay <= _NO_DECAY and missing > 0 for tail in tails.values()):
            raise Breakdown("its integrand is not seen to die away")
        return measured

    def _divergent(self, side: int) -> Divergent:
        place = self._form.end(side).place
        where = "infinity" if isinstance(place, str) else "the start" if side == LEFT else "the end"
        return Divergent(
            f"{named_integral(self._name)} diverges at {where}; subtract the integrand's "
            "value there, or drop the integral"
        )

    def _feature_depths(self, curve: Curve) -> dict[int, float]:
        with DOUBLES.active():
            points = coordinates_of(self._form, curve.rough.unknowns, around(self._features))
        found = {}
        for side, own in ((LEFT, points[0]), (RIGHT, points[-1])):
            if isinstance(self._form.end(side).place, str) and len(own):
                found[side] = self._form.outer_zone(side).chart.depth(side, own[::side][-1]) + 1
        return found

    def _along(self, curve: Curve, zone: int) -> Evaluator:
        def values(u: Array) -> Array:
            return self._programs[zone].at(curve.arithmetic, u)(curve.leaves(curve.at(zone, u)))

        return values

    def _tail(self, pair: CurvePair, side: int) -> _Tail:
        chart, zone = (
            self._form.outer_zone(side).chart,
            0 if side == LEFT else len(self._programs) - 1,
        )
        width = self._form.end(side).settling_depth
        last = depth_of(pair.coarse, side) - width
        mesh = pair.coarse.mesh.points()[zone]
        u = np.concatenate([mesh[:-1] + share * np.diff(mesh) for share in (0.13, 0.41, 0.77)])
        with DOUBLES.active():
            marks = coordinates_of(self._form, pair.coarse.rough.unknowns, around(self._features))
        u = np.unique(np.concatenate([u, marks[zone], [chart.at_depth(side, last)]]))[::side]
        depths = np.array([chart.depth(side, each) for each in u])
        is_kept = np.isfinite(depths) & (depths <= last + 1e-9)
        u, depths, arithmetic = u[is_kept], depths[is_kept], pair.fine.arithmetic
        with arithmetic.active():
            fine, coarse = (
                self._along(c, zone)(arithmetic.array(u))[:, 0] for c in (pair.fine, pair.coarse)
            )
            paces = np.log2(np.abs([chart.pace(side, each) for each in u]))
            sizes = np.nan_to_num(
                arithmetic.sizes(fine) + paces, nan=_ZERO, neginf=_ZERO, posinf=-_ZERO
            )
            (agreed,) = np.nonzero(arithmetic.sizes(fine - coarse) + paces < sizes - 2)
        # Rounding can make two values agree by chance, but hardly two in a row.
        agreed = agreed[1:][np.diff(agreed) == 1]
        if not len(agreed):
            return _Tail(last, float(sizes[-3:].max(initial=_ZERO)), 1.0, False, False)
        end = agreed[-1]
        window = np.nonzero(depths[: end + 1] >= depths[end] - _WINDOW)[0]
        # The largest of a few, since the integrand may oscillate.
        size, peak = sizes[max(end - 2, 0) : end + 1].max(), window[sizes[window].argmax()]
        decay = (sizes[peak] - size) / max(depths[end] - depths[peak], width)
        has_window = depths[end] - _WINDOW > max(
            depth_of_core(pair.coarse, side), self._hidden_depth
        )
        is_divergent = decay <= _NO_DECAY and (
            has_window or size - _RUNAWAY_BITS > sizes[0] > _ZERO
        )
        if end + 1 < len(u):
            size = sizes[end : end + 2].max()
        return _Tail(depths[min(end + 1, len(u) - 1)], size, decay, end + 1 == len(u), is_divergent)

    def _total(self, curve: Curve, reach: Mapping[int, float], bits: int) -> tuple[arb, arb]:
        """The integral, and that of the absolute value."""
        arithmetic = curve.arithmetic
        with arithmetic.active():
            extra = coordinates_of(self._form, curve.rough.unknowns, around(self._features))
            pairs = zip(curve.mesh.points(), extra, strict=True)
            curve = with_points(
                curve, [np.union1d(a, b[(b > a[0]) & (b < a[-1])]) for a, b in pairs]
            )
            mesh, u = curve.mesh, curve.mesh.coordinates(curve.rule, arithmetic)[:, 1:]
            panels = _Panels(curve, bits, self._hidden_depth)
            for zone, part in enumerate(mesh.parts):
                found = self._programs[zone].at(arithmetic, u[part])(
                    curve.leaves(curve.values[part, 1:])
                )
                for low, high, values in zip(mesh.low[part], mesh.high[part], found, strict=True):
                    if not self._is_beyond(zone, low, high, reach):
                        chart = self._form.zones[zone].chart
                        ends = [
                            side
                            for side, at in ((LEFT, low), (RIGHT, high))
                            if not chart.is_open(side) and at == chart.closed_end(side)
                        ]
                        panels.add(self._along(curve, zone), arb(low), arb(high), ends, values)
            for end in self._form.ends:
                if isinstance(end, SeriesEnd):
                    cut = self._form.outer_zone(end.side).position(
                        mesh.cut(end.side), curve.named()
                    )
                    panels.add(self._on_series(curve, end), arb(0), end.distance(cut).mid(), [LEFT])
            try:
                return panels.total()
            except _Unbounded as trouble:
                if trouble.is_divergent:
                    raise Divergent(
                        f"{named_integral(self._name)} diverges at an end or a pole of its "
                        "integrand; subtract the singular part, or drop the integral"
                    ) from None
                raise Breakdown("its integrand is singular or oscillates") from None

    def _is_beyond(self, zone: int, low: float, high: float, reach: Mapping[int, float]) -> bool:
        own = self._form.zones[zone]
        return any(
            own is self._form.outer_zone(side)
            and own.chart.depth(side, high if side == LEFT else low) > depth
            for side, depth in reach.items()
        )

    def _on_series(self, curve: Curve, end: SeriesEnd) -> Evaluator:
        series = end.series(curve.named(), curve.bits)
        nodes = [leaf for leaf in self._integrand.leaves if leaf.op == "function"]
        program = ArrayProgram(
            [self._integrand, *switches([self._integrand])], [*nodes, *self._form.symbols]
        )

        def values(distances: Array) -> Array:
            found = [
                np.array([end.summed(series, n, d) for d in distances], dtype=object) for n in nodes
            ]
            x = -end.side * (distances - end.distance(arb(0)))
            return program.at(curve.arithmetic, x)([*found, *curve.unknowns])

        return values


def depth_of_core(curve: Curve, side: int) -> float:
    """The depth of the point where the first function changes fastest."""
    part = curve.mesh.parts[0 if side == LEFT else -1]
    index = np.ptp(curve.rough.values[part, :, 0], axis=1).argmax()
    outer = curve.mesh.low[part][index] if side == LEFT else curve.mesh.high[part][index]
    return curve.form.outer_zone(side).chart.depth(side, outer)


class _Unbounded(Exception):
    def __init__(self, is_divergent: bool) -> None:
        self.is_divergent = is_divergent


@dataclass(frozen=True)
class _Panel:
    evaluator: Evaluator
    low: arb
    high: arb
    value: arb
    mass: arb
    error: arb
    ancestors: tuple[float, ...]  # log2 of the masses of the panels that it was halved from
    ends: Sequence[int]


class _Panels:
    """Halve each panel whose highest Legendre coefficients are too large."""

    def __init__(self, curve: Curve, bits: int, hidden_depth: float) -> None:
        self._halvings = _HALVINGS + hidden_depth / math.log(2)
        self._rule, self._arithmetic, self._bits = curve.rule, curve.arithmetic, bits
        self._pending: list[_Panel] = []

    def add(
        self,
        evaluator: Evaluator,
        low: arb,
        high: arb,
        ends: Sequence[int],
        values: Array | None = None,
        ancestors: tuple[float, ...] = (),
    ) -> None:
        """`ends` are the sides on which the panel touches an end of its zone."""
        rule, width = self._rule, high - low
        if values is None:
            values = evaluator(rule.nodes[1:] * width + low)
        terms = values[:, 0] * rule.weights
        mass = (np.abs(terms).sum() * width).mid()
        if not mass.is_finite():
            raise Breakdown("its integrand is undefined along the solution")
        error = (
            np.abs(self._arithmetic.product(rule.highest, values[None, :, :1])).sum() * width
        ).mid()
        if values.shape[1] > 1:
            sides = np.concatenate([values, evaluator(np.array([low, high], dtype=object))])[:, 1:]
            signs = np.sign(self._arithmetic.floats(sides))
            if ((signs > 0).any(axis=0) & (signs < 0).any(axis=0)).any():
                error = mass + abs(width) * arb(2) ** -8
        elif (unseen := self._unseen(evaluator, low, high, ends, values) * width) > _LAYER * error:
            error = unseen
        elif error * 2**_ANALYTIC_BITS < mass:
            error = 256 * error * error / mass
        self._pending.append(
            _Panel(evaluator, low, high, terms.sum() * width, mass, error, ancestors, ends)
        )

    def _unseen(
        self, evaluator: Evaluator, low: arb, high: arb, ends: Sequence[int], values: Array
    ) -> arb:
        """How far the integrand at an end is from its polynomial, as in a very thin layer."""
        weights, found = self._rule.barycentric, arb(0)
        for side in ends:
            at_end = evaluator(np.array([low if side == LEFT else high], dtype=object))[0, 0]
            miss = abs(at_end + (weights[1:] * values[::-side, 0]).sum() / weights[0])
            if miss.is_finite():
                found += miss.mid()
        return found

    def total(self) -> tuple[arb, arb]:
        total, mass = arb(0), sum((panel.mass for panel in self._pending), arb(0))
        tolerance = mass * arb(2) ** -(self._bits + 6)
        for _ in range(_MAX_PANELS + len(self._pending)):
            if not self._pending:
                return total.mid(), mass
            panel = self._pending.pop()
            if panel.error <= tolerance or panel.mass <= tolerance:
                total += panel.value
                continue
            ancestors = (*panel.ancestors, float(panel.mass.log()))
            if (
                len(ancestors) > self._halvings
                and min(ancestors[-10:]) > min(ancestors[-40:-30]) - 0.1
            ):
                raise _Unbounded(True)
            # Next to a singular point that is not at zero, the nodes need ever more bits.
            with working_precision(self._arithmetic.precision + 2 * len(ancestors)):
                middle = ((panel.low + panel.high) / 2).mid()
                for side, half in ((LEFT, (panel.low, middle)), (RIGHT, (middle, panel.high))):
                    ends = [side] if side in panel.ends else []
                    self.add(panel.evaluator, *half, ends, None, ancestors)
        raise _Unbounded(False)

"""A solution that is refined by collocation: a stiff one, or one with an end that has no series."""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache, partial
from itertools import product
from operator import sub

from flint import arb, arb_mat, arb_poly

from flintcore.expressions.calculus import derivative
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.truncation import depth_of
from flintcore.numeric.ends.fitting import least_squares
from flintcore.numeric.ends.local import LocalEnd
from flintcore.numeric.refine.digits import CurvePair, check_growth, pair_from
from flintcore.numeric.refine.refined import RefinedTrajectory
from flintcore.numeric.refine.tails import assembled
from flintcore.numeric.shooting.tuning import (
    BLIND_EXTENSIONS,
    FINER_BITS,
    MARGIN,
    MOST_EXTENSIONS,
    SETTLING_DEPTHS,
)
from flintcore.series.floats import NOTHING, ball_size
from flintcore.solution.gauss import gauss_rule
from flintcore.solution.piecewise import Piece, PiecewiseSeries
from flintcore.solution.samples import sampled
from flintcore.support.runtime import working_precision

_COMPARED = (-0.9, -0.55, 0.6, 0.95)  # of an interval [-1, 1]: two points for the error at each end


class CollocatedTrajectory(RefinedTrajectory):
    def __init__(self, rough: Curve, start: Curve) -> None:
        super().__init__(rough, start)
        self._pairs: list[tuple[CurvePair, PiecewiseSeries[arb]]] = []

    def pair(
        self, bits: int, depths: Mapping[int, float]
    ) -> tuple[CurvePair, PiecewiseSeries[arb]]:
        with self._lock:
            for found in self._pairs:
                if found[0].reaches(bits, depths):
                    return found
            usable = [pair.coarse for pair, _ in self._pairs if pair.coarse.bits <= bits]
            pair = pair_from(usable[-1] if usable else self.start, bits, depths)
            check_growth(pair.coarse)
            self._pairs.append(found := (pair, _series_of(pair)))
            self._pairs.sort(key=lambda each: each[1].bits)
            self._best = self._pairs[-1][1]
            return found

    def series(self, bits: int) -> PiecewiseSeries[arb]:
        return self.pair(bits, {})[1]

    def series_at(self, node: Expr, x: arb, bits: int) -> PiecewiseSeries[arb]:
        if not x.is_finite():
            return self.series_for(derivative(node), bits)
        pair, series = self.pair(bits, {})
        with working_precision(series.precision + x.bits()):
            side = 1 if x > series.cut(1) else -1
            end, zone = pair.coarse.form.end(side), pair.coarse.form.outer_zone(side)
            if side not in series.tails or series.part_at(x) is not series.tails[side]:
                return series
            u = evaluate([zone.chart.coordinate], BALLS, {**series.unknowns, VARIABLE: x})[0]
            if end.tabulated or not u.is_finite():
                return series
            has_limit = isinstance(end.place, str) and end.limit_of(node) is not None
            if has_limit and series.value(node, x).rad() < arb((1, FINER_BITS - bits)):
                return series
        depth = zone.chart.depth(side, float(u)) + SETTLING_DEPTHS * end.settling_depth
        return self._extended(pair, bits, side, depth)[1]

    def series_for(self, integrand: Expr, bits: int) -> PiecewiseSeries[arb]:
        """Where no condition draws a cut outwards, the integrand must."""
        pair, series = self.pair(bits, {})
        ends = pair.coarse.form.ends
        sides = [e.side for e in ends if isinstance(e.place, str) and not (e.gaps or e.tabulated)]
        for n, side in product(range(MOST_EXTENSIONS), sides):
            with working_precision(series.precision):
                origin, pieces = series.cut(-side), series.pieces[::side]
                sizes = [
                    ball_size(series.along(integrand, p, [x])[0] * (x - origin))
                    for p in pieces
                    for x in [p.high if side > 0 else p.low]
                ]
                missing, decay = sizes[-1] - max(sizes) + bits, series.tails[side].decay(integrand)
            if decay is None and n < BLIND_EXTENSIONS:
                move = float(n + 1)
            elif decay and missing > 0:
                move = min((missing + MARGIN) * math.log(2) / decay, n + 1)
            else:
                continue
            pair, series = self._extended(pair, bits, side, depth_of(pair.coarse, side) + move)
        return series

    def _extended(
        self, pair: CurvePair, bits: int, side: int, depth: float
    ) -> tuple[CurvePair, PiecewiseSeries[arb]]:
        """With no condition at the end, a curve is continued blindly, and so in stages."""
        reached, is_blind = depth_of(pair.coarse, side), not pair.coarse.form.end(side).gaps
        for move in range(1, MOST_EXTENSIONS) if is_blind else ():
            if (reached := reached + move) < depth:
                self.pair(bits, {side: reached})
        return self.pair(bits, {side: max(depth, depth_of(pair.coarse, side))})


def _series_of(pair: CurvePair) -> PiecewiseSeries[arb]:
    """The fine curve, with its distance from the coarse one as its error."""
    # Monomials on [-1, 1] cancel by up to 1 + sqrt(2) for each degree.
    precision = pair.fine.arithmetic.precision + 2 * pair.fine.degree
    floor = arb((1, -pair.coarse.bits - FINER_BITS // 2))
    with working_precision(precision):
        coarse = _pieces(pair.coarse, precision, lambda *_: (NOTHING, NOTHING))
        lows = [piece.low for piece in coarse]

        def other(state: int, x: arb) -> arb:
            beyond = x < lows[0], x > coarse[-1].high
            for end, is_beyond in zip(pair.coarse.form.ends, beyond, strict=True):
                if is_beyond and end.tabulated:
                    return end.tabulate(x, pair.coarse.named(), pair.coarse.bits)[state]
            piece = coarse[max(bisect_right(lows, x), 1) - 1]
            return piece.polynomial(state)(piece.argument(x).max(-1).min(1))  # type: ignore[no-any-return]

        def errors(index: int, state: int) -> tuple[float, float]:
            piece, sizes = pieces[index], []
            for x in _positions(pair.fine, index, _COMPARED):
                own = piece.polynomial(state)(piece.argument(x)).mid()
                sizes.append(ball_size(4 * abs(own - other(state, x).mid()) + floor * abs(own)))
            return max(sizes[:2]), max(sizes[2:])

        pieces = _pieces(pair.fine, precision, errors)
        form, own, rough = pair.fine.form, pair.fine.named(), pair.coarse.named()
        gaps = {name: own[name] - rough[name] for name in form.unknowns}
        for n, cut in enumerate((pieces[0].low, pieces[-1].high)):
            gaps |= _amplitude_gaps(pair, n, cut)
        radii = ((4 * abs(gaps[name]) + floor * abs(own[name])).abs_upper() for name in own)
        return assembled(
            form, pieces, [*map(arb, own.values(), radii)], pair.coarse.bits, precision
        )


def _amplitude_gaps(pair: CurvePair, index: int, cut: arb) -> dict[str, arb]:
    """Each curve measures its fast modes at its own cut, so their states are compared instead."""
    end, bits = pair.fine.form.ends[index], pair.fine.bits
    if not isinstance(end, LocalEnd) or not end.family.fast:
        return {}
    names = end.unknowns[len(end.family.slow) : len(end.family)]
    slopes = end.slopes(cut, pair.fine.named(), bits)
    own, rough = (
        c.form.ends[index].tabulate(cut, c.named(), c.bits) for c in (pair.fine, pair.coarse)
    )
    gaps = least_squares([slopes[name] for name in names], [*map(sub, own, rough)])
    return dict(zip(names, gaps, strict=True))


def _along(curve: Curve, expr: Expr, points: Sequence[arb]) -> list[arb]:
    leaves = dict(zip(curve.form.symbols, curve.named().values(), strict=True))
    return [each.mid() for each in sampled(expr, {VARIABLE: points}, leaves)]


def _positions(curve: Curve, index: int, shares: Sequence[float]) -> list[arb]:
    """Of the points at these arguments, from -1 to 1, in an interval."""
    low, high = arb(curve.mesh.low[index]), arb(curve.mesh.high[index])
    chart = curve.form.zones[curve.mesh.zone[index]].chart
    return _along(curve, chart.position, [(low + high + (high - low) * s) / 2 for s in shares])


def _pieces(
    curve: Curve, precision: int, errors: Callable[[int, int], tuple[float, float]]
) -> list[Piece]:
    found = []
    for index, zone in enumerate(curve.mesh.zone.tolist()):
        low, high = arb(curve.mesh.low[index]), arb(curve.mesh.high[index])
        begin, end = _positions(curve, index, (-1, 1))
        middle, radius = (low + high) / 2, (high - low) / 2
        polynomials, own = partial(_polynomial, curve, precision, index), partial(errors, index)
        coordinate = partial(_along, curve, curve.form.zones[zone].chart.coordinate)
        found.append(Piece(begin, end, middle, radius, polynomials, cache(own), zone, coordinate))
    return found


def _polynomial(curve: Curve, precision: int, index: int, state: int) -> arb_poly:
    with working_precision(precision):
        values: Sequence[arb] = curve.values[index, :, state].tolist()
        column = _to_monomials(curve.degree, precision) * arb_mat(len(values), 1, values)
        return arb_poly(column.mid().entries())


@lru_cache(maxsize=8)
def _to_monomials(degree: int, precision: int) -> arb_mat:
    """From the values at the nodes of collocation, moved to [-1, 1]."""
    nodes = [arb(-1), *(2 * node - 1 for node in gauss_rule(degree, precision)[0])]
    with working_precision(precision + 2 * degree):
        whole = arb_poly.from_roots(nodes)
        bases = [whole // arb_poly([-node, 1]) for node in nodes]
        rows = [(basis * (1 / basis(x))).coeffs() for basis, x in zip(bases, nodes, strict=True)]
        return arb_mat(rows).transpose().mid()

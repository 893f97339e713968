"""A solution that is refined by collocation: a stiff one, or one with an end that has no series."""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache, partial

import numpy as np
from flint import arb, arb_mat, arb_poly

from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.truncation import depth_of
from flintcore.numeric.refine.digits import FINER_BITS, CurvePair, pair_from
from flintcore.numeric.refine.refined import RefinedTrajectory
from flintcore.numeric.refine.tails import assembled
from flintcore.series.floats import ball_size
from flintcore.solution.gauss import gauss_rule
from flintcore.solution.piecewise import Piece, PiecewiseSeries
from flintcore.solution.samples import sampled
from flintcore.support.runtime import working_precision

_COMPARED = ((-0.9, -0.55), (0.6, 0.95))  # of an interval [-1, 1], for the error at each end
_SETTLING_DEPTHS = 4  # by which a cut lies beyond a point that is asked for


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
            self._pairs.append(found := (pair, _series_of(pair)))
            self._pairs.sort(key=lambda each: each[1].bits)
            self._best = self._pairs[-1][1]
            return found

    def series(self, bits: int) -> PiecewiseSeries[arb]:
        return self.pair(bits, {})[1]

    def series_at(self, node: Expr, x: arb, bits: int) -> PiecewiseSeries[arb]:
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
        depth = zone.chart.depth(side, float(u)) + _SETTLING_DEPTHS * end.settling_depth
        return self.pair(bits, {side: max(depth, depth_of(pair.coarse, side))})[1]


def _series_of(pair: CurvePair) -> PiecewiseSeries[arb]:
    """The fine curve, with its distance from the coarse one as its error."""
    fine, coarse = pair.fine, pair.coarse
    # Monomials on [-1, 1] cancel by up to 1 + sqrt(2) for each degree.
    precision = fine.arithmetic.precision + 2 * fine.degree
    polynomials = cache(partial(_polynomial, fine, precision))
    others = cache(partial(_polynomial, coarse, precision))
    floor = arb((1, -coarse.bits - FINER_BITS // 2))

    # Beyond the coarse curve there is nothing to compare with, and a local solution serves.
    lows, highs = fine.mesh.low.copy(), fine.mesh.high.copy()
    for end, part in zip(fine.form.ends, (fine.mesh.parts[0], fine.mesh.parts[-1]), strict=True):
        if end.tabulated:
            clip, bounds = (np.minimum, highs) if end.side > 0 else (np.maximum, lows)
            bounds[part] = clip(bounds[part], coarse.mesh.cut(end.side))

    def errors(index: int, state: int) -> tuple[float, float]:
        own, found = polynomials(index, state), []
        low, high, zone = fine.mesh.low[index], fine.mesh.high[index], fine.mesh.zone[index]
        for shares in _COMPARED:
            error = arb(0)
            for share in shares:
                u = arb((lows[index] * (1 - share) + highs[index] * (1 + share)) / 2)
                s = ((2 * u - low - high) / (arb(high) - low)).mid()
                n = coarse.mesh.locate(zone, float(u))  # type: ignore[arg-type]
                a, b = arb(coarse.mesh.low[n]), arb(coarse.mesh.high[n])
                other = others(int(n), state)(((2 * u - a - b) / (b - a)).max(-1).min(1))
                error = error.max(4 * abs(own(s).mid() - other.mid()) + floor * abs(own(s)))
            found.append(ball_size(error))
        return found[0], found[1]

    with working_precision(precision):
        pairs = zip(fine.named().values(), coarse.named().values(), strict=True)
        unknowns = [arb(a, (4 * abs(a - b) + floor * abs(a)).abs_upper()) for a, b in pairs]
        leaves = dict(zip(fine.form.symbols, fine.named().values(), strict=True))

        def along(expr: Expr, points: Sequence[arb]) -> list[arb]:
            return [each.mid() for each in sampled(expr, {VARIABLE: points}, leaves)]

        pieces = []
        for index, zone in enumerate(fine.mesh.zone.tolist()):
            chart, low, high = (
                fine.form.zones[zone].chart,
                fine.mesh.low[index],
                fine.mesh.high[index],
            )
            if lows[index] >= highs[index]:
                continue
            ends = along(chart.position, [arb(lows[index]), arb(highs[index])])
            pieces.append(
                Piece(
                    ends[0],
                    ends[1],
                    (arb(low) + high) / 2,
                    (arb(high) - low) / 2,
                    partial(polynomials, index),
                    cache(partial(errors, index)),
                    zone,
                    partial(along, chart.coordinate),
                )
            )
        return assembled(fine.form, pieces, unknowns, coarse.bits, precision)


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

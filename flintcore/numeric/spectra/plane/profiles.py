"""A solution of a block as a piecewise series, from the weights that solve its matching matrix."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cache, partial

from flint import acb, acb_mat, acb_poly, arb

from flintcore.analysis.linear import OtherKind, degree_of
from flintcore.expressions.graph import VARIABLE, Expr, add, rebuild, substitute, walk
from flintcore.expressions.pieces import on_piece
from flintcore.numeric.ends.tail import LocalTail
from flintcore.numeric.spectra.plane.determinant import Determinant, Matching
from flintcore.numeric.spectra.plane.formal import FormalStart
from flintcore.numeric.spectra.plane.frobenius import SeriesStart
from flintcore.numeric.spectra.plane.legs import Leg
from flintcore.numeric.spectra.plane.rays import Ray
from flintcore.numeric.spectra.plane.statement import CoupledFunctions
from flintcore.series.linear.algebra import combination, solve
from flintcore.series.linear.ball_series import Values, constants, size_of
from flintcore.series.linear.sweep import Columns, LinearCell, Swept, sweep
from flintcore.solution.piecewise import Piece, PiecewiseSeries, Tail
from flintcore.support.runtime import working_precision


def series_of(
    determinant: Determinant, values: Values, matching: Matching, weights: Sequence[acb]
) -> PiecewiseSeries[acb]:
    block, region = determinant.block, determinant.region
    count = determinant.starts[-1].count
    own = {-1: list(weights[:count]), 1: list(weights[count:])}
    sweeps, pieces = matching.sweeps[-1], list[Piece]()
    bases = [matching.starts[-1], *(each.columns for each in sweeps)]
    for zone, leg in reversed(list(enumerate(determinant.axis))):
        if leg.cells:
            before, after = bases[zone - len(determinant.axis) - 1 :][:2]
            found, own[-1] = _pieces(leg, values, before, combination(after, own[-1]), zone)
            pieces[:0] = found
    states = {-1: combination(bases[-1 - len(determinant.axis)], own[-1])}
    states[1] = combination(
        [matching.starts[1], *(s.columns for s in matching.sweeps[1])][-1], own[1]
    )
    tails: dict[int, Tail[acb]] = {}
    for side, start in determinant.starts.items():
        if isinstance(start, Ray):
            tails[side] = RayTail(block, start, values, states[side])
        elif isinstance(start, SeriesStart | FormalStart):
            solution = start.local(values, own[side])
            tails[side] = LocalTail(lambda _, known=solution: known, is_complex=True)  # type: ignore[misc]
    if not pieces:  # both rays leave the axis at one point
        assert isinstance(tail := tails[1], RayTail)
        pieces = tail.extend(tail.cut + tail.ray.unit)
    left, right = (
        arb(side * math.inf)
        if block.end(side).is_infinite
        else block.position(block.outer(side)).real
        for side in (-1, 1)
    )
    reductions = [partial(_reduced, block, zone) for zone in range(len(block.matrices))]
    return PiecewiseSeries(
        block.system.states,
        reductions,
        pieces,
        (left, right),
        values,
        region.accuracy,
        region.precision,
        tails,
    )


def rounding(piece: Piece, state: int) -> float:
    """log2 of a state's rounding error, which is in proportion to its usual size there."""
    return size_of(acb(piece.error(state, arb(0))))


def _reduced(block: CoupledFunctions, zone: int, expr: Expr) -> Expr:
    system = block.system
    higher = {
        leaf: add(*(a * y for a, y in zip(system.row(leaf), system.states, strict=True)))
        for leaf in expr.leaves
        if leaf.op == "function" and leaf not in system.states
    }
    return on_piece(substitute(expr, higher), block.signs[zone])


def _pieces(
    leg: Leg, values: Values, columns: Columns, state: list[acb], zone: int
) -> tuple[list[Piece], list[acb]]:
    """The solution on a leg of the axis that ends in a state, and its weights of the columns."""

    def polynomials(cell: LinearCell, first: list[acb]) -> Callable[[int], acb_poly]:
        @cache
        def made() -> list[acb_poly]:
            with working_precision(leg.scaled.region.precision):
                return list(map(acb_poly, leg.terms(cell, values, first)))

        return lambda index: made()[index]

    leg.sweep(values, columns)  # which splits any cell that is too long
    factors = leg.scaled.weights(values)
    steps: list[tuple[LinearCell, Columns, Swept]] = []
    for cell in leg.cells_at(values):
        steps.append((cell, columns, swept := sweep([cell], factors, columns)))
        columns = swept.columns
    weights, pieces = _fitted(columns, state, leg.cells[-1].scales), []
    for (cell, columns, swept), shape in zip(steps[::-1], leg.shapes[::-1], strict=True):
        weights = swept.before(weights)
        state = combination(columns, weights)
        size = max(size_of(z) - scale for z, scale in zip(state, cell.scales, strict=True))
        # Only rounding is counted here. The error is found from a second solution.
        errors = [(max(size, -1e9) + scale - leg.bits,) * 2 for scale in cell.scales]
        origin, step = shape.point.real, shape.step.real
        low, high = sorted([origin, (origin + step).mid()])
        pieces.append(Piece(low, high, origin, step, polynomials(cell, state), errors, zone))
    return sorted(pieces, key=lambda each: each.low), weights


def _fitted(columns: Columns, state: Sequence[acb], scales: Sequence[int]) -> list[acb]:
    """The weights of the columns that come nearest to a state."""
    rows = zip(zip(*columns, strict=True), state, scales, strict=True)
    table = [[z * arb((1, -scale)) for z in (*row, target)] for row, target, scale in rows]
    matrix, right = acb_mat([row[:-1] for row in table]), acb_mat([row[-1:] for row in table])
    adjoint = matrix.conjugate().transpose()
    return solve(adjoint * matrix, adjoint * right).entries()


class RayTail(Tail[acb]):
    """Values further out come from a ray that leaves the axis beyond them."""

    def __init__(self, block: CoupledFunctions, ray: Ray, values: Values, state: list[acb]) -> None:
        self.ray, self.cut = ray, ray.origin
        self._block, self._values, self._state = block, values, state
        self._pieces: list[Piece] = []

    def extend(self, reach: float) -> list[Piece]:
        """The pieces from the cut to side * x = reach, which becomes the cut."""
        old, side = self.ray, self.ray.side
        with working_precision(old.scaled.region.precision):
            ray = Ray(old.scaled, side, reach, old.height, old.choice.kind, old.count)
            columns, _ = ray.start(self._values)
            for leg in ray.legs:
                columns = leg.sweep(self._values, columns).columns
            leg = Leg(old.scaled, ray.place, acb(side * self.cut))
            zone = len(self._block.matrices) - 1 if side > 0 else 0
            pieces, weights = _pieces(leg, self._values, columns, self._state, zone)
            self.cut, self._state = reach, combination(columns, weights)
        self._pieces = sorted([*self._pieces, *pieces], key=lambda each: each.low)
        return pieces

    def values(self, nodes: Sequence[Expr], x: arb) -> list[acb]:
        ray = self.ray
        if (wanted := ray.side * float(x)) >= self.cut:
            self.extend(wanted + (wanted - ray.origin) / 2 + 2 * ray.unit)
        piece = self._pieces[max(bisect_right(self._pieces, x, key=lambda each: each.low) - 1, 0)]
        s = piece.argument(x)
        at = {y: piece.polynomial(k)(s) for k, y in enumerate(self._block.system.states)}
        exprs = [_reduced(self._block, piece.zone, each) for each in nodes]
        return [z.mid() for z in constants(exprs, {**self._values, **at, VARIABLE: acb(x)})]

    def limit(self, node: Expr) -> acb | None:
        return acb(0) if self.ray.fall(self._values) > 0 else None

    def integral(self, integrand: Expr, start: arb) -> tuple[arb, acb] | None:
        """A point beyond which an integrand that decays exponentially is negligible."""
        if self.decay(integrand) != math.inf:
            return None
        ray, largest = self.ray, arb(0)
        x, share = ray.side * float(start), arb((1, -ray.scaled.region.bits))
        while True:
            x += (x - ray.origin) / 4 + ray.unit
            size = self.values([integrand], arb(ray.side * x))[0].abs_upper()
            if size <= (largest := largest.max(size)) * share and x > ray.origin + 4 * ray.unit:
                return arb(ray.side * x), acb(0)

    def decay(self, integrand: Expr) -> float | None:
        try:
            degree = degree_of(_without_parts(integrand))
        except OtherKind:
            return None
        is_tame = all(n.op != "call" or n.leaves != {VARIABLE} for n in walk([integrand]))
        if degree <= 0 or not is_tame or not (fall := self.ray.fall(self._values)):
            return None
        return math.inf if fall > 0 else 0.0


def _without_parts(expr: Expr) -> Expr:
    """With the same degree in the functions."""
    if expr.op == "part" and expr.data != "arg":
        return _without_parts(expr.args[0])
    return rebuild(expr, tuple(map(_without_parts, expr.args)))

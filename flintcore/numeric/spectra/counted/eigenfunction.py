"""The solution of a shot as a piecewise series. A second, coarser shot estimates its errors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from operator import mul
from typing import NamedTuple

import gmpy2
from flint import arb, arb_poly

from flintcore.analysis.features.intervals import values_at
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import ONE, VARIABLE, Expr, function, substitute, symbol
from flintcore.expressions.linearity import functions_in
from flintcore.expressions.pieces import on_piece, switches
from flintcore.numbers.balls import to_ball
from flintcore.numeric.spectra.counted.axis import Position
from flintcore.numeric.spectra.counted.cell_solutions import State
from flintcore.numeric.spectra.counted.problem import CountedProblem
from flintcore.numeric.spectra.counted.prufer import CellStep, TracedSolution
from flintcore.numeric.spectra.counted.sturm_liouville import SLOPE, SturmLiouville, Y
from flintcore.numeric.spectra.counted.tails import NegligibleTail, PowerTail
from flintcore.series import floats
from flintcore.series.floats import Real, shifted, size_of
from flintcore.solution.piecewise import Piece, PiecewiseSeries, Tail
from flintcore.support.runtime import working_precision

_ORIGINS = symbol("<left origin>"), symbol("<right origin>")
_SECOND = function("<second state>")


@dataclass
class _Polynomials:
    """The polynomials of one cell, made when they are first read."""

    step: CellStep
    factors: State
    scale: Real
    precision: int

    @cached_property
    def _both(self) -> tuple[arb_poly, arb_poly]:
        panel = self.step.cell.panel
        with working_precision(self.precision), floats.float_precision(self.precision):
            terms = self.step.solutions.terms(self.factors)
            y = arb_poly([*map(floats.to_ball, terms)]) * floats.to_ball(self.scale)
            stretch = panel.half_width() * (1 if panel.is_logarithmic else panel.length())
            return y, y.derivative() * (1 / stretch)

    def __call__(self, state: int) -> arb_poly:
        return self._both[state]


class _Zone(NamedTuple):
    """Where the variable is log |x - origin|, the second state is (x - origin) y'."""

    origin: Expr | None
    signs: tuple[tuple[Expr, int], ...]  # of the switches

    def reduced(self, equation: SturmLiouville, expr: Expr) -> Expr:
        factor, known = ONE if self.origin is None else VARIABLE - self.origin, {}
        for leaf in functions_in(expr):
            if leaf.data[0] == _SECOND.data[0]:
                known[leaf] = factor * SLOPE
                for _ in range(leaf.data[1]):
                    known[leaf] = derivative(known[leaf])
        expr = on_piece(equation.in_y(substitute(expr, known)), dict(self.signs))
        return substitute(expr, {SLOPE: _SECOND / factor})


def _log_distance(origin: arb, length: arb, points: Sequence[arb]) -> list[arb]:
    return [((x - origin) / length).log() for x in points]


class Eigenfunction:
    """Make it inside `working_precision`. The integral of p w y^2 is 1, if p is 1 at the anchor."""

    def __init__(
        self,
        problem: CountedProblem,
        traces: tuple[TracedSolution, TracedSolution],
        anchor: Position,
        unknowns: Mapping[Expr, arb],
        bits: int,
    ) -> None:
        """The traces are the fine one and the coarse one, on the same cells."""
        self._problem, self._trace, axis = problem, traces[0], problem.axis
        cells = [step.cell for step in self._trace.steps]
        edges = [*(cell.low for cell in cells), cells[-1].high]
        node = edges.index(anchor)
        self._scale, other = (gmpy2.sqrt(t.p[node] / t.norm(bits + 32)) for t in traces)
        self._errors: list[Real] = []  # of y at each node
        self._shares: list[Real] = []  # and relative to its amplitude there
        for k, ((y, dy), (z, dz)) in enumerate(zip(*(each.states for each in traces), strict=True)):
            rate = self._trace.wave_number(k)
            size = self._scale * (abs(y) + abs(dy) / rate)
            miss = abs(self._scale * y - other * z) + abs(self._scale * dy - other * dz) / rate
            self._errors.append(4 * miss + shifted(size, -bits - 8))
            self._shares.append(self._errors[-1] / size)
        good = [k for k, share in enumerate(self._shares) if size_of(share) < 8 - bits or k == node]
        self._zones: dict[_Zone, int] = {}
        self._switches = switches([*problem.equation.monic, *problem.equation.other])
        self._precision = precision = 2 * bits + 64 + max(cell.depth for cell in cells)
        self.accurate = [arb("-inf"), arb("inf")]  # between these it has its relative accuracy
        tails, ends = {}, []
        with working_precision(precision):
            self._points = [axis.point(edge).mid() for edge in edges]
            origins = {_ORIGINS[side]: axis.points[-side].ball() for side in (0, 1)}
            self._unknowns = {**unknowns, **origins}
            pieces = [piece for k in range(len(cells)) for piece in self._pieces(k)]
            for side, end in enumerate(problem.ends):
                ends.append(self.accurate[side] if end.is_infinite else end.origin())
                if edges[-side] != axis.ends[side]:
                    tails[-end.inward] = self._tail(side, self._points[good[-side]])
        reductions = [partial(zone.reduced, problem.equation) for zone in self._zones]
        self.series = PiecewiseSeries[arb](
            (Y, _SECOND),
            reductions,
            pieces,
            (ends[0], ends[1]),
            self._unknowns,
            bits,
            precision,
            tails,
        )

    def _pieces(self, index: int) -> Iterator[Piece]:
        step, (low, high) = self._trace.steps[index], self._points[index : index + 2]
        panel = step.cell.panel
        polynomials = _Polynomials(step, self._trace.factors[index], self._scale, self._precision)
        middle, half = to_ball((panel.start + panel.stop) / 2), panel.half_width()
        origin, length = panel.origin.ball(), panel.length()
        inside = values_at(self._switches, (low + high) / 2)
        signs = tuple((s, 1 if v > 0 else -1) for s, v in zip(self._switches, inside, strict=True))
        key = _Zone(_ORIGINS[step.cell.low > 0] if panel.is_logarithmic else None, signs)
        zone = self._zones.setdefault(key, len(self._zones))
        first, last = map(size_of, self._errors[index : index + 2])
        rates = [self._trace.wave_number(index + k) for k in (0, 1)]
        if not panel.is_logarithmic:
            errors = (first, last), (first + size_of(rates[0]), last + size_of(rates[1]))
            yield Piece(
                low, high, origin + middle * length, half * length, polynomials, errors, zone
            )
            return
        # Over three e-folds of the distance to an end, Gauss's rule in x misses nothing.
        count = math.ceil(abs(panel.stop - panel.start) / 3)
        shares = [k / count for k in range(count + 1)]
        points = [low, *(x.mid() for x in panel.points([*map(arb, shares[1:-1])])), high]
        rate = max(0, size_of(max(map(mul, rates, step.stretches)) / abs(float(half))))
        sizes = [first + share * (last - first) for share in shares]
        coordinate = partial(_log_distance, origin, length)
        for (a, b), (u, v) in zip(pairwise(points), pairwise(sizes), strict=True):
            errors = (u, v), (u + rate, v + rate)
            yield Piece(a, b, middle, half, polynomials, errors, zone, coordinate)

    def _tail(self, side: int, accurate: arb) -> Tail[arb]:
        start, factor = self._trace.starts[side]
        common = self._problem.equation, self._problem.ends[side], self._unknowns
        if not start.terms.length():
            self.accurate[side] = accurate
            y, slope = (floats.to_ball(each * self._scale) for each in self._trace.states[-side])
            return NegligibleTail(*common, self._points[-side], (y, slope), accurate)
        size = floats.to_ball(factor * self._scale) * arb(1, floats.to_ball(self._shares[-side]))
        return PowerTail(*common, start, size, self._problem.ends[side].origin())

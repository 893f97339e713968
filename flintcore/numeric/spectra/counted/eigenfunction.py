"""The solution of a shot as a piecewise series. A second, coarser shot estimates its errors."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import gmpy2
from flint import arb, arb_poly
from gmpy2 import mpfr, mpq

from flintcore.analysis.features.intervals import values_at
from flintcore.expressions.graph import VARIABLE, Expr, substitute, symbol
from flintcore.expressions.pieces import on_piece, switches
from flintcore.numeric.spectra.counted.axis import Position, to_ball
from flintcore.numeric.spectra.counted.cell_solutions import State
from flintcore.numeric.spectra.counted.problem import CountedProblem
from flintcore.numeric.spectra.counted.prufer import Step, Trace
from flintcore.numeric.spectra.counted.starts import Regular
from flintcore.numeric.spectra.counted.sturm_liouville import SLOPE, SturmLiouville, Y
from flintcore.numeric.spectra.counted.tails import NegligibleTail, PowerTail
from flintcore.series import floats
from flintcore.series.floats import Real, shifted, size_of
from flintcore.solution.piecewise import Piece, PiecewiseSeries, Tail
from flintcore.support.runtime import working_precision

_ORIGINS = symbol("<left origin>"), symbol("<right origin>")
_E_FOLDS = 3  # of the distance to an end in one piece, over which Gauss's rule in x misses nothing


@dataclass
class _Polynomials:
    """Those of one cell, made when they are first read."""

    step: Step
    factors: State
    scale: Real
    precision: int

    @cached_property
    def _both(self) -> tuple[arb_poly, arb_poly]:
        panel = self.step.cell.panel
        with working_precision(self.precision), floats.float_precision(self.precision):
            terms, unit = self.step.solutions.terms(self.factors)
            y = arb_poly([int(term) for term in terms]) * floats.to_ball(shifted(self.scale, unit))
            stretch = panel.half_width() * (1 if panel.is_logarithmic else panel.length())
            return y, y.derivative() * (1 / stretch)

    def __call__(self, state: int) -> arb_poly:
        return self._both[state]


class _Zone(NamedTuple):
    """Where the variable is log |x - origin|, the second state is (x - origin) y'."""

    origin: Expr | None
    signs: tuple[tuple[Expr, int], ...]  # of the switches

    def reduced(self, equation: SturmLiouville, expr: Expr) -> Expr:
        slopes = {} if self.origin is None else {SLOPE: SLOPE / (VARIABLE - self.origin)}
        return substitute(on_piece(equation.in_y(expr), dict(self.signs)), slopes)


def _log_distance(origin: arb, length: arb, x: arb) -> arb:
    return ((x - origin) / length).log()


def node_at(trace: Trace, position: Position) -> int:
    return [*(step.cell.low for step in trace.steps), trace.steps[-1].cell.high].index(position)


class Eigenfunction:
    """Make it inside `working_precision`. The integral of p w y^2 is 1, if p is 1 at the anchor."""

    def __init__(
        self,
        problem: CountedProblem,
        traces: tuple[Trace, Trace],
        anchor: Position,
        unknowns: Mapping[Expr, arb],
        bits: int,
    ) -> None:
        """The traces are the fine one and the coarse one, on the same cells."""
        self.problem, self.trace, node = problem, traces[0], node_at(traces[0], anchor)
        self._scale, other = (gmpy2.sqrt(t.p[node] / t.norm(bits + 32)) for t in traces)
        self._errors: list[tuple[float, float]] = []  # log2 of those of y and y', at each node
        self._zones: dict[_Zone, int] = {}
        self._switches = switches([*problem.equation.monic, *problem.equation.other])
        self._shares: list[Real] = []  # and relative to the amplitude there
        for k, ((y, dy), (z, dz)) in enumerate(zip(*(each.states for each in traces), strict=True)):
            rate = self.trace.wave_number(k)
            size = self._scale * (abs(y) + abs(dy) / rate)
            miss = abs(self._scale * y - other * z) + abs(self._scale * dy - other * dz) / rate
            error = 4 * miss + shifted(size, -bits - 8)
            self._errors.append((size_of(error), size_of(error * rate)))
            self._shares.append(error / size)
        accurate = [k for k, share in enumerate(self._shares) if size_of(share) < 8 - bits] or [
            node
        ]
        cells = [step.cell for step in self.trace.steps]
        edges = [*(cell.low for cell in cells), cells[-1].high]
        self.precision = 2 * bits + 64 + max(cell.depth for cell in cells)
        with working_precision(self.precision):
            self._points = [problem.axis.point(edge).mid() for edge in edges]
            origins = [cells[-side].panel.origin.ball() for side in (0, 1)]
            self._unknowns = {**unknowns, **dict(zip(_ORIGINS, origins, strict=True))}
            pieces = [piece for k in range(len(cells)) for piece in self._pieces(k)]
            tails = {
                2 * end.side - 1: self._tail(end.side)
                for end in problem.ends
                if self._is_open(end.side)
            }
            left, right = (
                arb(e.boundary.place) if isinstance(e.boundary.place, str) else e.origin()
                for e in problem.ends
            )
        reductions = [partial(zone.reduced, problem.equation) for zone in self._zones]
        self.series = PiecewiseSeries[arb](
            (Y, SLOPE),
            reductions,
            pieces,
            (left, right),
            self._unknowns,
            bits,
            self.precision,
            tails,
        )
        # Between these two its relative accuracy is full.
        self.accurate = [
            self._points[accurate[-side]]
            if isinstance(tails.get(2 * side - 1), NegligibleTail)
            else arb(sign * math.inf)
            for side, sign in enumerate((-1, 1))
        ]

    def _is_open(self, side: int) -> bool:
        reached = self.trace.steps[-1].cell.high if side else self.trace.steps[0].cell.low
        return (
            not isinstance(self.problem.ends[side], Regular)
            or reached != self.problem.axis.ends[side]
        )

    def _pieces(self, index: int) -> Iterator[Piece]:
        step, (low, high) = self.trace.steps[index], self._points[index : index + 2]
        panel, errors = step.cell.panel, self._errors[index : index + 2]
        polynomials = _Polynomials(step, self.trace.factors[index], self._scale, self.precision)
        middle, half = to_ball((panel.start + panel.stop) / 2), panel.half_width()
        origin, length = panel.origin.ball(), panel.length()
        inside = values_at(self._switches, (low + high) / 2)
        signs = tuple((s, 1 if v > 0 else -1) for s, v in zip(self._switches, inside, strict=True))
        key = _Zone(_ORIGINS[step.cell.low > 0] if panel.is_logarithmic else None, signs)
        zone = self._zones.setdefault(key, len(self._zones))
        if not panel.is_logarithmic:
            by_state = [*zip(*errors, strict=True)]
            yield Piece(
                low, high, origin + middle * length, half * length, polynomials, by_state, zone
            )
            return
        count = math.ceil(abs(panel.stop - panel.start) / _E_FOLDS)
        shares = [mpq(k, count) for k in range(count + 1)]
        points = [low, *(x.mid() for x in panel.points([*map(to_ball, shares[1:-1])])), high]
        # (x - origin) y' is y times a rate that is about the least wave number, or more.
        rate = max(
            0,
            size_of(
                max(self.trace.wave_number(index + k) * step.stretches[k] for k in (0, 1))
                / abs(float(half))
            ),
        )
        sizes = [float(errors[0][0] + share * (errors[1][0] - errors[0][0])) for share in shares]
        coordinate = partial(_log_distance, origin, length)
        for (a, b), (u, v) in zip(pairwise(points), pairwise(sizes), strict=True):
            yield Piece(
                a, b, middle, half, polynomials, [(u, v), (u + rate, v + rate)], zone, coordinate
            )

    def _tail(self, side: int) -> Tail[arb]:
        (start, factor), common = (
            self.trace.starts[side],
            (self.problem.equation, self.problem.ends[side], self._unknowns),
        )
        if not start.terms.length():
            y, slope = (floats.to_ball(each * self._scale) for each in self.trace.states[-side])
            return NegligibleTail(*common, self._points[-side], (y, slope))
        size = floats.to_ball(factor * self._scale) * arb(
            1, floats.to_ball(mpfr(self._shares[-side]))
        )
        return PowerTail(*common, start, size, self._unknowns[_ORIGINS[side]])

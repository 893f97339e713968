"""One counted level. Each of its numbers comes from two shots of different precision."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

from flint import arb
from gmpy2 import mpq

from flintcore.analysis.ends import Chart, Undecided
from flintcore.errors import Divergent, Unsupported
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import VARIABLE, Expr, call, number, symbol
from flintcore.numbers.balls import midpoint
from flintcore.numbers.decimals import decimal_exponent
from flintcore.numeric.accuracy import Measured
from flintcore.numeric.spectra.counted.axis import Position
from flintcore.numeric.spectra.counted.coefficients import constant, sample
from flintcore.numeric.spectra.counted.eigenfunction import Eigenfunction
from flintcore.numeric.spectra.counted.floquet import lost_bits, periodic_solution
from flintcore.numeric.spectra.counted.isolation import Counts, Located
from flintcore.numeric.spectra.counted.layout import Cover, lay_out
from flintcore.numeric.spectra.counted.local import Asymptotics
from flintcore.numeric.spectra.counted.prufer import joined
from flintcore.numeric.spectra.counted.starts import ShotEnd
from flintcore.numeric.spectra.counted.tails import PowerTail, local_tail
from flintcore.numeric.spectra.eigensolution import Eigensolution
from flintcore.numeric.spectra.parameter import LAMBDA, parameter_at
from flintcore.numeric.spectra.tuning import (
    BITS,
    FINER_BITS,
    GUARD_BITS,
    MOST_CELLS,
    MOST_SEARCH_BITS,
    SEARCH_BITS,
    SPAN_E_FOLDS,
)
from flintcore.numeric.trajectory import FLOAT_BITS, SeriesTrajectory, named_integral
from flintcore.series.floats import Breakdown, Real, float_precision, shifted, size_of, to_ball
from flintcore.solution.piecewise import PiecewiseSeries
from flintcore.support.runtime import working_precision


class Eigenvalue:
    """lambda, which Newton's method refines on demand."""

    def __init__(self, counts: Counts, index: int, located: Located) -> None:
        self.counts, self.index, self.located = counts, index, located
        self._checked = 0, Measured(located.value, located.error)  # with the bits that were asked

    def size(self) -> Real:
        return self.counts.size(self.located.value)

    def closeness(self) -> int:
        """The bits that tell it from the next level, and that its eigenfunction loses."""
        gap = self.located.gap
        return max(0, math.ceil(size_of(self.size()) - size_of(gap))) if gap else 0

    def _newton(self, bits: int) -> Real:
        """One step with a shot of so many bits. Gives its length."""
        located, size = self.located, self.size()
        slope_bits = max(bits - int(size_of(size) - size_of(located.error)), 0) + 16
        with float_precision(bits + 64):
            shot = self.counts.shoot(self.counts.problem, located.value, bits, slope_bits, False)
            step = abs(shot.step)
            if not step < located.gap:
                raise Breakdown("Newton's method leaves the level")
            errors = (
                shifted(size, -bits),
                4 * step * step / located.gap,
                shifted(step, 4 - shot.slope_bits),
            )
            self.located = Located(located.value + shot.step, max(errors), located.gap)
        return step

    def refine(self, bits: int) -> None:
        for _ in range(2 * bits.bit_length()):
            if self.located.error <= shifted(self.size(), 1 - bits):
                return
            # A shot of the search usually gives its guard bits too, so no coarser one is made.
            if SEARCH_BITS + GUARD_BITS < (half := (bits + self.closeness()) // 2 + 2) < bits - 8:
                self.refine(half)
            self._newton(max(bits, self.closeness() + FINER_BITS))
        raise Breakdown("Newton's method does not settle")

    def part(self, bits: int) -> bool:
        """Whether it can be told from its neighbours with so many bits."""
        if not self.located.gap and self.located.error > shifted(self.size(), -bits):
            self.located = self.counts.locate(self.index, bits)
        return bool(self.located.gap)

    def measured(self, bits: int) -> Measured:
        """Call it inside `working_precision` and `float_precision`."""
        if not self.part(bits):
            return Measured(self.located.value, self.located.error)
        if self._checked[0] < bits:
            most = self.counts.problem.pair_bits  # a few bits less are worth the speed of these
            self.refine(first := most if most < bits < most + FINER_BITS // 4 else bits)
            step = self._newton(max(first, self.closeness() + FINER_BITS) + FINER_BITS // 2)
            self._checked = bits, Measured(self.located.value, 4 * step + self.located.error)
        return self._checked[1]


class UnscaledLevel(SeriesTrajectory):
    """The eigenfunction at one fixed size. It is positive next to the left end."""

    def __init__(self, eigenvalue: Eigenvalue, branch: int) -> None:
        """`branch` chooses among the values of the parameter that give this lambda."""
        self.eigenvalue, self.problem = eigenvalue, eigenvalue.counts.problem
        self.model, self.nodes = self.problem.model, eigenvalue.index
        self.branch = self.problem.equation.branches[branch]
        self.anchor: Position = None  # where the first shot was joined
        self._kept: list[Eigenfunction] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_kept": []}

    def is_real(self) -> bool:
        """Whether a real value of the parameter gives this lambda."""
        if self.branch is LAMBDA:
            return True
        with working_precision(64), float_precision(64):
            located = self.eigenvalue.located
            rough = arb(to_ball(located.value), 64 * to_ball(located.error))
            return constant(self.branch, {LAMBDA: rough}).is_finite() or (
                parameter_at(self.branch, self.eigenvalue.measured(BITS).ball()).is_finite()
            )

    def parameters(self, bits: int) -> dict[str, Measured]:
        eigenvalue, located = self.eigenvalue, self.eigenvalue.located
        with working_precision(2 * bits + 256), float_precision(64):
            # A small eigenvalue is a difference of larger terms.
            small = size_of(eigenvalue.size()) - size_of(max(abs(located.value), located.error))
            found = eigenvalue.measured(bits + min(int(small), 32))
            if abs(found.value) <= found.error:  # it may be tiny, and not zero
                found = eigenvalue.measured(max(2 * bits, BITS))
            if self.branch is not LAMBDA:
                found = Measured.of_ball(parameter_at(self.branch, found.ball()))
            return {self.problem.equation.parameter: found}

    def _solved(self, bits: int, cover: Cover) -> Eigenfunction:
        problem, eigenvalue = self.problem, self.eigenvalue
        is_periodic = problem.equation.coupling is not None
        with working_precision(2 * bits + 256), float_precision(64):
            # Periodic levels may be exactly double. A pair that agrees to twice the bits counts so.
            is_parted = eigenvalue.part(2 * bits + 64 if is_periodic else MOST_SEARCH_BITS - 64)
            if not is_parted and not is_periodic:
                raise Breakdown(
                    "this level is too near to another for its eigenfunction to be told apart"
                )
            working = bits + eigenvalue.closeness() + FINER_BITS
            eigenvalue.refine(working)
            value, error = eigenvalue.located.value, shifted(eigenvalue.size(), -working)
        if is_periodic:
            working, cover = working + lost_bits(problem, value), Cover(problem.axis.ends, 2)
        with working_precision(2 * working + 128), float_precision(working * 3 // 2 + 64):
            rough = float(value)
            layout = lay_out(problem, rough, rough, working, cover._replace(edge=self.anchor))
            shots = (layout, value, 0), (layout, value + 64 * error, FINER_BITS // 2)
            free_state = None if is_parted else self.nodes % 2
            first, second = (
                periodic_solution(*shot, bits, free_state)
                if is_periodic
                else joined(*shot, layout.starts(*shot[1:], bits + FINER_BITS))[0]
                for shot in shots
            )
            if self.anchor is None:
                self.anchor = first.steps[min(first.joint, len(first.steps) - 1)].cell.low
            ball = arb(to_ball(value), 64 * to_ball(error))
            unknowns = {
                LAMBDA: ball,
                symbol(problem.equation.parameter): parameter_at(self.branch, ball),
            }
            found = Eigenfunction(problem, (first, second), self.anchor, unknowns, bits)
        self._kept = [found, *self._kept[:3]]
        return found

    def series(self, bits: int) -> PiecewiseSeries[arb]:
        kept = [each.series for each in self._kept if each.series.bits >= bits]
        return kept[-1] if kept else self._solved(bits, Cover(depth=2)).series

    def series_at(self, node: Expr, x: arb, bits: int) -> PiecewiseSeries[arb]:
        for each in self._kept:
            if each.series.bits >= bits and each.accurate[0] <= x.mid() <= each.accurate[1]:
                return each.series
        series, problem = self.series(bits), self.problem
        if not series.ends[0] < x < series.ends[1]:
            return self.reaching(int(x > series.cut(-1)), bits)
        value = float(self.eigenvalue.located.value)
        with working_precision(series.precision + x.bits()):
            position = problem.axis.position(x)
        low, high = problem.survey.extent(value, MOST_CELLS)
        if not low <= position <= high and type(problem.ends[int(position > high)]) is ShotEnd:
            # It is zero as a float from here on.
            low, high = problem.survey.extent(value, -1.1 * math.log(math.ulp(0.0)))
            position = max(low, min(high, position))
        return self._solved(bits, Cover((position,), 2)).series

    def reaching(self, side: int, bits: int) -> PiecewiseSeries[arb]:
        """A series that begins with an end's own solution, if it has one."""
        if type(self.problem.ends[side]) is ShotEnd:
            return self.series(bits)
        kept = [e for e in self._kept if e.series.bits >= bits and not e.accurate[side].is_finite()]
        return (kept or [self._solved(bits, Cover((self.problem.axis.ends[side],), 2))])[0].series

    def integral(self, name: str, integrand: Expr, bits: int) -> Measured:
        from flintcore.solution.quadrature import integral

        best: Measured | None = None
        failure: Exception | None = None
        for series in self._for_integrals(bits):
            try:
                with working_precision(series.precision):
                    found = Measured.of_ball(integral(series, integrand, named_integral(name)))
            except (Breakdown, Divergent) as error:
                # An expansion has no radii, so it misses a cancellation that a first series saw.
                if best is None and isinstance(error, Divergent):
                    raise
                failure = error
                continue
            best = found if best is None or found.error < best.error else best
            if best.bits > bits - FINER_BITS or not series.tails:
                break
        if best is None:
            assert failure is not None
            raise failure
        return best

    def _for_integrals(self, bits: int) -> Iterator[PiecewiseSeries[arb]]:
        """The usual series first. An integrand that is not small where it stops needs more."""
        yield (series := self.series(bits))
        problem, reach = self.problem, list[Position]()
        ends = [end for end in problem.ends if 2 * end.side - 1 in series.tails]
        for _ in range(3):
            found = {}
            with working_precision(series.precision):
                for end in ends:
                    with suppress(Undecided):
                        found[2 * end.side - 1] = local_tail(problem.equation, end, series)
                short = [problem.axis.position(x) for tail, x in found.values() if tail is None]
            if not short:
                break
            reach += short
            series = self._solved(bits, Cover(tuple(reach), 2)).series
        for side, (tail, x) in found.items():
            if tail is not None:
                pieces = [p for p in series.pieces if (p.high <= x if side > 0 else p.low >= x)]
                series = replace(series, pieces=pieces, tails={**series.tails, side: tail})
        yield series
        yield self._solved(bits, Cover(depth=16)).series

    def span(self) -> tuple[Fraction, Fraction]:
        problem, edges = self.problem, []
        extent = problem.survey.extent(float(self.eigenvalue.located.value), SPAN_E_FOLDS)
        with working_precision(128):
            for end, position in zip(problem.ends, extent, strict=True):
                x = problem.axis.point(position) if end.is_infinite else end.origin()
                if isinstance(place := end.boundary.place, Expr) and place.op == "number":
                    edges.append(Fraction(place.data))
                else:
                    edges.append(midpoint(x + end.inward * abs(x) * arb(2) ** -100))
        unit = Fraction(10) ** (decimal_exponent(edges[1] - edges[0]) - 1) * 5
        low = math.floor(edges[0] / unit) * unit if problem.ends[0].is_infinite else edges[0]
        return low, math.ceil(edges[1] / unit) * unit if problem.ends[1].is_infinite else edges[1]


class Level(Eigensolution):
    """The eigenfunction of a single equation has unit norm in its weight, which a shot gives."""

    shape: UnscaledLevel
    is_counted = True

    def __init__(self, shape: UnscaledLevel) -> None:
        self._equation = shape.problem.equation
        super().__init__(self._equation.problem, shape)

    def _past_anchor(self, bits: int) -> arb:
        """By a hair, since a coefficient may have a jump or a removable zero there."""
        self.shape.series(bits)
        return self.shape.problem.axis.point(self.shape.anchor + mpq(1, 2 ** (2 * bits + 200)))

    def weight(self) -> Expr | None:
        equation = self._equation
        if not equation.has_weight:
            return super().weight()
        if (factor := equation.adjoint_factor()) is None:
            return None
        with working_precision(8 * FLOAT_BITS):
            p = factor * equation.typed_p
            size = constant(p, {VARIABLE: self._past_anchor(FLOAT_BITS)} if p.leaves else {})
        return p * equation.monic[2] * (1 if size > 0 else -1) if size.is_finite() else None

    def norm(self, bits: int) -> arb:
        if not self._equation.has_weight:
            return super().norm(bits)
        with working_precision(4 * bits + 512):
            x, factor = self._past_anchor(bits), self._equation.adjoint_factor()
            size = arb("nan") if factor is None else constant(factor, {VARIABLE: x})
            size = size if size.is_finite() else self._adjoint_factor(x, bits)
            return abs(size * constant(self._equation.typed_p, {VARIABLE: x}))

    def _adjoint_factor(self, x: arb, bits: int) -> arb:
        """By quadrature. It is 1, or a power of the distance, at 0 or else the first landmark."""
        rate, points = self._equation.adjoint_rate, self.shape.problem.axis.points
        origin = next((p for p in points if p.ball().is_zero()), points[0])
        offset = (x - origin.ball()).mid()
        if abs(offset) < arb(2) ** -bits * abs(self.shape.problem.axis.core[0].length()):
            return arb(1)
        side = 1 if offset < 0 else -1
        near = Asymptotics(self._equation.monic, Chart(origin.expr, side))
        found = None if origin.near is not None else near.of(near.offset * rate, bits=4 * bits)
        if found is None or not found.settles:
            raise Unsupported(
                "the equation has no weight that is a power at its left end; add a normalisation, "
                "such as an integral"
            )
        with working_precision(4 * bits):
            exact = number(midpoint(power := found.limit))
            last, d = number(midpoint(+x)), VARIABLE - origin.expr
        between = (call("sign", d) - call("sign", VARIABLE - last)) / 2
        total = self.shape.integral("weight", (rate - exact / d) * between, bits).ball()
        return (total + power * abs(offset).log()).exp()

    def amplitude(self, side: int, bits: int) -> arb:
        series, end = self.shape.reaching(side, bits), self.shape.problem.ends[side]
        if isinstance(tail := series.tails.get(-end.inward), PowerTail):
            return tail.amplitude()
        return series.value(derivative(self._equation.y), end.origin()) * end.inward

    def potential(self, points: list[float]) -> list[float]:
        """The value of the parameter at which each point is a turning point."""
        _, c, w = self._equation.monic
        with working_precision(128):
            pairs = zip(*sample([c, w], [arb(x) for x in points]), strict=True)
            heights = (-top / bottom for top, bottom in pairs)
            return [float(parameter_at(self.shape.branch, height.mid())) for height in heights]

"""Real levels as zeros of the matching determinant, counted by the argument principle.

The rectangles begin where the symbol excludes any level, and leave no gap. So none is skipped.
"""

import math
from fractions import Fraction
from functools import cached_property
from typing import Any

from flint import arb

from flintcore.errors import LimitReached, NoSolution
from flintcore.expressions.graph import Expr, substitute, symbol
from flintcore.expressions.model import Place
from flintcore.expressions.printing import to_text
from flintcore.numeric.accuracy import ComplexMeasured, Measured
from flintcore.numeric.spectra.parameter import LAMBDA, parameter_at
from flintcore.numeric.spectra.plane import search, statement
from flintcore.numeric.spectra.plane.legs import place_text
from flintcore.numeric.spectra.plane.modes import PlaneMode
from flintcore.numeric.spectra.plane.refinement import Root
from flintcore.numeric.spectra.plane.region import bits_for
from flintcore.numeric.spectra.plane.tuning import CLUSTER
from flintcore.numeric.spectra.plane.winding import Rectangle
from flintcore.numeric.spectra.tuning import MOST_LEVELS, RATIO, ROUNDING, SAMPLES, SIGN_NOISE
from flintcore.numeric.spectra.uncounted.order import LevelOrder
from flintcore.numeric.spectra.uncounted.polynomial import EigenvaluePolynomial
from flintcore.numeric.trajectory import Trajectory
from flintcore.series.floats import Breakdown
from flintcore.solution.piecewise import PiecewiseSeries
from flintcore.support.runtime import working_precision


class Zeros:
    """The levels of one problem so far, in order."""

    def __init__(self, problem: EigenvaluePolynomial, order: LevelOrder) -> None:
        self.problem, self.order, self.reached = problem, order, order.start
        self.values: list[float] = []  # of lambda
        self._roots: list[tuple[Root, Fraction]] = []  # each is lambda less a shift
        self._complex: list[complex] = []

    def extend(self, levels: int) -> bool:
        """Search one more rectangle, for about so many levels. False if there is none."""
        low, sign = self.reached, self.order.sign
        if len(self.values) > MOST_LEVELS:
            raise LimitReached(f"only {MOST_LEVELS} levels are sought; ask for one of those")
        if (high := self.order.step(low, levels)) is None:
            return False
        # Where lambda nearly cancels a constant, steps are long only if it is measured from there.
        shift = Fraction(0)
        if abs(high) > RATIO / 2 * (high - low):
            shift = Fraction(sign * high).limit_denominator(math.ceil(RATIO / 2 / (high - low)))
        shifted = statement.read(self.problem.shifted(shift))
        if shifted is None or len(shifted.blocks) > 1:
            raise Breakdown("it has no matching determinant")
        height = min(high - low, self.order.threshold - high)
        first, last = sorted(sign * each - shift for each in (low, high))
        box = Rectangle(complex(first, -height), complex(last, 0.93 * height))
        found = search.within(shifted, box)
        if any(each.low.imag <= 0 <= each.high.imag for each, _ in found.omitted):
            raise Breakdown(found.omissions(self.problem.unknown.data)[0])
        tolerance = 4 * CLUSTER * box.size
        zeros = [root.rough[0] for root in found.roots]
        for z in zeros:
            if z.conjugate() in box and min(abs(z.conjugate() - w) for w in zeros) > 2 * tolerance:
                raise Breakdown("the zeros of the determinant are not symmetric")
        least = max(low, self.order.origin - tolerance)
        for root in sorted(found.roots, key=lambda r: (sign * r.rough[0].real, sign * r.member)):
            if least <= sign * (z := root.rough[0] + float(shift)).real < high:
                if abs(z.imag) < tolerance:
                    self._roots.append((root, shift))
                    self.values.append(z.real if abs(z) > ROUNDING * box.size else 0.0)
                elif z.imag > 0:
                    self._complex.append(z)
        self.reached = high
        return True

    def shape(self, index: int, branch: Expr) -> Trajectory:
        (root, shift), sign = self._roots[index], self.order.sign
        found = RealMode(PlaneMode(root, index), substitute(branch, {LAMBDA: LAMBDA + shift}))
        if before := [z for z in self._complex if sign * z.real < sign * self.values[index]]:
            name = to_text(self.problem.eigenvalue)
            found.notes = (
                f"complex eigenvalues lie before this level, the first at {name} = "
                f"{place_text(before[0])}; the index counts the real ones, and within= gives all",
            )
        return found


def _real(number: Measured) -> arb:
    return Measured(number.value, number.error).ball()


class RealMode(Trajectory):
    """A mode of the problem in lambda, as one in the parameter. It starts positive."""

    def __init__(self, mode: PlaneMode, branch: Expr) -> None:
        self.mode, self.branch, self.model, self.nodes = mode, branch, mode.model, mode.nodes
        [self._name] = self.model.symbols

    def parameters(self, bits: int) -> dict[str, Measured]:
        eigenvalue = self.mode.parameters(bits)[self._name]
        imag = eigenvalue.imag if isinstance(eigenvalue, ComplexMeasured) else None
        if imag and abs(imag.value) > imag.error:
            raise NoSolution(
                f"level {self.nodes} is one of a complex pair that lies very near to the real "
                "axis; within= gives both"
            )
        if abs(eigenvalue.value) <= eigenvalue.error and self.branch.op == "pow":
            bits *= self.branch.args[1].data.denominator  # a root of zero keeps so few of them
            eigenvalue = self.mode.parameters(bits)[self._name]
        with working_precision(2 * bits):
            return {self._name: Measured.of_ball(parameter_at(self.branch, _real(eigenvalue)))}

    @cached_property
    def _sign(self) -> int:
        import numpy

        low, high = map(float, self.span())
        points = numpy.linspace(low, high, 4 * SAMPLES + 2)[1:-1]
        rows = [self.mode.floats(name, 0, points).real for name in self.model.functions]
        values = numpy.concatenate(rows)
        return 1 if values[numpy.argmax(abs(values) > SIGN_NOISE * abs(values).max())] > 0 else -1

    def _in_lambda(self, expr: Expr) -> Expr:
        unknown = symbol(self._name)
        signed = {leaf: self._sign * leaf for leaf in expr.leaves if leaf.op == "function"}
        return substitute(expr, {unknown: substitute(self.branch, {LAMBDA: unknown}), **signed})

    def value(self, function: str, order: int, place: Place, bits: int) -> Measured:
        place = place if isinstance(place, str) else self._in_lambda(place)
        with working_precision(2 * bits):
            found = self.mode.value(function, order, place, bits)
            return Measured.of_ball(self._sign * _real(found))

    def integral(self, name: str, integrand: Expr, bits: int) -> Measured:
        found = self.mode.integral(name, self._in_lambda(integrand), bits)
        return Measured(found.value, found.error)

    def in_series(self, expr: Expr, bits: int) -> tuple[PiecewiseSeries[Any], Expr]:
        return self.mode.series(0, bits_for(bits) + self.mode.extra_bits), self._in_lambda(expr)

    def span(self) -> tuple[Fraction, Fraction]:
        return self.mode.span()

    def floats(self, function: str, order: int, points: Any) -> Any:
        return self._sign * self.mode.floats(function, order, points).real

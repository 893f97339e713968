"""One level of a linear eigenproblem, however it was found, at the size that is meant."""

from fractions import Fraction
from typing import Any

from flint import arb

from flintcore.analysis.eigenproblem import Amplitude, Eigenproblem, LinearCondition
from flintcore.analysis.linear import OtherKind, degree_of
from flintcore.errors import Divergent, NoSolution, Unsupported
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import ONE, Expr, add, function, number, substitute, symbol
from flintcore.expressions.linearity import functions_in
from flintcore.expressions.model import Functional, Integral, Model, Place, PointValue
from flintcore.numbers.balls import midpoint_and_radius, to_ball
from flintcore.numeric.accuracy import Measured
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory
from flintcore.solution.piecewise import PiecewiseSeries
from flintcore.support.runtime import working_precision


def squares(model: Model) -> Expr:
    """The sum of those of the functions, without any that a rewriting has added."""
    return add(*(function(name) ** 2 for name in model.functions if not name.startswith("#")))


class Eigensolution(Trajectory):
    """A multiple of `shape`, which has some size of its own. `nodes` is its index.

    Unless the problem states a size, it has unit norm in the weight.
    """

    def __init__(self, problem: Eigenproblem, shape: Trajectory, weight: Expr = ONE) -> None:
        self.problem, self.model, self.shape, self._weight = problem, problem.model, shape, weight
        self.nodes, self.notes = shape.nodes, shape.notes
        self.has_stated_size = problem.normalisation is not None
        self._scale: tuple[int, Measured] | None = None

    def normalisation(self) -> Functional | None:
        """The unit norm as a tie, if the model states no size and the weight has a formula."""
        if self.has_stated_size or (weight := self.weight()) is None:
            return None
        return Functional(symbol("norm") - 1, (("norm", Integral(weight * squares(self.model))),))

    def weight(self) -> Expr | None:
        return self._weight

    def norm(self, bits: int) -> arb:
        """The squared norm of the shape."""
        return self._sum(
            LinearCondition(((ONE, Integral(self._weight * squares(self.model))),)), bits
        )

    def amplitude(self, side: int, bits: int) -> arb:
        """The coefficient of the shape's leading power at a finite end."""
        raise Unsupported("this eigenproblem takes no condition with ~; state a value instead")

    def _sum(self, condition: LinearCondition, bits: int) -> arb:
        total = arb(0)
        for factor, term in condition.terms:
            if isinstance(term, Amplitude):
                value = self.amplitude(term.side, bits)
            elif isinstance(term, PointValue):
                value = self.shape.value(term.function, term.order, term.place, bits).ball()
            else:
                try:
                    value = self.shape.integral("norm", term.integrand, bits).ball()
                except Divergent:
                    raise Divergent(
                        "the integral that sets the solution's size diverges; state another "
                        "normalisation, such as a value at one point"
                    ) from None
            known = self.shape.parameters(bits) if factor.leaves else {}
            leaves = {symbol(name): each.ball() for name, each in known.items()}
            total += evaluate([factor], BALLS, leaves)[0] * value
        return total

    def scale(self, bits: int) -> arb:
        """The factor of the shape. Use it inside `working_precision`."""
        if self._scale is None or self._scale[0] < bits:
            if (stated := self.problem.normalisation) is None:
                factor = 1 / self.norm(bits).sqrt()
            else:
                ratio = evaluate([stated.target], BALLS, {})[0] / self._sum(stated, bits)
                if not ratio.is_finite() or (stated.degree % 2 == 0 and ratio < 0):
                    raise NoSolution(
                        f"level {self.nodes} cannot meet the condition that sets its size, as that "
                        "quantity is zero or has the other sign; check it, or leave it out"
                    )
                factor = abs(ratio).root(stated.degree) * (1 if ratio > 0 else -1)
            self._scale = bits, Measured.of_ball(factor)
        return self._scale[1].ball()

    def parameters(self, bits: int) -> dict[str, Measured]:
        found = self.shape.parameters(bits)
        for each in self.problem.amplitudes:
            with working_precision(2 * bits):
                value = self._sum(each, bits) * self.scale(bits) ** each.degree
                found[each.target.data] = Measured.of_ball(value)
        return {name: found[name] for name in self.model.symbols}

    def value(self, function: str, order: int, place: Place, bits: int) -> Measured:
        with working_precision(2 * bits):
            scale = self.scale(bits)
            return Measured.of_ball(self.shape.value(function, order, place, bits).ball() * scale)

    def integral(self, name: str, integrand: Expr, bits: int) -> Measured:
        with working_precision(2 * bits):
            scale = self.scale(bits)
            named = [
                each.target for each in self.problem.amplitudes if each.target in integrand.leaves
            ]
            known = self.parameters(2 * bits) if named else {}
            numbers = {
                each: number(midpoint_and_radius(known[each.data].ball())[0]) for each in named
            }

            def at(size: Fraction) -> arb:
                scaled = {node: size * node for node in functions_in(integrand)}
                return self.shape.integral(
                    name, substitute(integrand, numbers | scaled), bits
                ).ball()

            try:
                power = abs(scale) ** to_ball(degree_of(integrand))
            except OtherKind:
                size, error = midpoint_and_radius(scale)
                value = at(size)
                # Well within the error, so that what cancels at the true size still does.
                change = at(size + error / 4).mid() - value.mid()
                return Measured.of_ball(value + arb(0, 4 * abs(change)))
            return Measured.of_ball(power * at(Fraction(1 if scale > 0 else -1)))

    def in_series(self, expr: Expr, bits: int) -> tuple[PiecewiseSeries[Any], Expr]:
        with working_precision(2 * bits):
            size = midpoint_and_radius(self.scale(bits))[0]
        scaled = {node: size * node for node in functions_in(expr)}
        return self.shape.in_series(substitute(expr, scaled), bits)

    def span(self) -> tuple[Fraction, Fraction]:
        return self.shape.span()

    def floats(self, function: str, order: int, points: Any) -> Any:
        with working_precision(2 * FLOAT_BITS):
            scale = self.scale(FLOAT_BITS)
        return float(scale) * self.shape.floats(function, order, points)

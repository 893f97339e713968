"""A solution of the plain model, read as one of the problem as it was typed."""

from fractions import Fraction
from functools import cached_property
from typing import Any

from flint import arb

from flintcore.expressions import calculus, graph
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.model import Functional, Integral, Limit, Model, Place, PointValue
from flintcore.expressions.properties import is_homogeneous
from flintcore.numbers.balls import midpoint_and_radius
from flintcore.numeric.accuracy import ComplexMeasured, Measured
from flintcore.numeric.measuring import measure
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory
from flintcore.rewriting.parts import split
from flintcore.rewriting.rewritten import Rewriting
from flintcore.rewriting.substitution import Jumps
from flintcore.solution.piecewise import PiecewiseSeries
from flintcore.solution.zeros import signs_of
from flintcore.support.runtime import working_precision

_INVERSE_STEPS = 6  # of Newton's method in floats, for the plain variable in a window


class Rewritten(Trajectory):
    def __init__(self, rewriting: Rewriting, plain: Trajectory) -> None:
        self.rewriting, self.plain, self.model = rewriting, plain, rewriting.typed
        self.notes = plain.notes
        first = graph.function(self.model.functions[0])
        if is_homogeneous(self.model) and rewriting.expression(first) is not first:
            self.notes += (f"{first.data[0]} jumps, and its size is not that of any simple norm",)

    @cached_property
    def nodes(self) -> int:  # type: ignore[override]
        """Counted afresh only where it is no index, and the function is not a plain one."""
        ends = (*self.model.right.limits, *self.model.left.limits)
        limit = ends[0] if ends else Limit(self.model.functions[0], 0, ZERO)
        node = graph.function(limit.function, limit.order)
        if self.rewriting.choices.split:  # The zeros of one part mean nothing.
            return 0
        if self.rewriting.expression(node) is node or self.plain.is_counted:
            return self.plain.nodes
        series, gap = self.in_series(node - limit.value, FLOAT_BITS)
        with working_precision(series.precision):
            return len(signs_of(series, gap, 0).changes)

    def parameters(self, bits: int) -> dict[str, Measured]:
        wanted = self.rewriting.parameters(self.plain.parameters(bits))
        return {name: self._measure(each, bits) for name, each in wanted.items()}

    def _measure(self, functional: Functional, bits: int) -> Measured:
        real, *rest = (measure(self.plain, x, bits) for x in self.rewriting.functional(functional))
        return ComplexMeasured(real.value, real.error, rest[0]) if rest else real

    def value(self, function: str, order: int, place: Place, bits: int) -> Measured:
        """At a jump, the mean of both sides, so that a table may hold that place."""
        try:
            return self.point_value(PointValue(function, order, place), bits)
        except Jumps:
            sides = [self.point_value(PointValue(function, order, place, n), bits) for n in (-1, 1)]
        with working_precision(2 * bits):
            return Measured.of_ball((sides[0].ball() + sides[1].ball()) / 2)

    def point_value(self, term: PointValue, bits: int) -> Measured:
        rewriting, place = self.rewriting, term.place
        ends = (self.model.left.place, self.model.right.place)
        is_named = isinstance(place, str) or place in ends or not rewriting.windows
        if not is_named and place not in rewriting.steps[-1].places:
            assert isinstance(place, Expr)
            if place.leaves or rewriting.window_of(place):
                return self._in_window(term, place, bits)
        return self._measure(Functional(graph.symbol("value"), (("value", term),)), bits)

    def _in_window(self, term: PointValue, place: Expr, bits: int) -> Measured:
        """Solve for the plain variable, whose error then counts as that of the value."""
        known, position = self.plain.parameters(bits), self.rewriting.position
        with working_precision(2 * bits):
            leaves = {graph.symbol(name): each.ball() for name, each in known.items()}
            middles = {leaf: ball.mid() for leaf, ball in leaves.items()}
            [x] = evaluate([self.rewriting.expression(place)], BALLS, leaves)
            t, exprs = x.mid(), (position, calculus.derivative(position))
            for _ in range(bits.bit_length()):
                reached, speed = evaluate(exprs, BALLS, middles | {VARIABLE: t})
                t = (t - (reached - x) / speed).mid()
            [reached] = evaluate([position], BALLS, leaves | {VARIABLE: t})
            centre, radius = midpoint_and_radius(t + 2 * (x - reached))
            radius = max(radius, (abs(centre) or Fraction(1)) / 2 ** (bits + 8))
            expr = self.rewriting.expression(graph.function(term.function, term.order))
            first, second = (
                self._joined(self.rewriting.at(expr, graph.number(centre + side * radius)), bits)
                for side in (-1, 1)
            )
            return Measured.of_ball(first.union(second))

    def _joined(self, parts: tuple[Functional, ...], bits: int) -> Any:
        real, *rest = (measure(self.plain, each, bits) for each in parts)
        return (ComplexMeasured(real.value, real.error, rest[0]) if rest else real).ball()

    def integral(self, name: str, integrand: Expr, bits: int) -> Measured:
        return self._measure(Functional(graph.symbol(name), ((name, Integral(integrand)),)), bits)

    def in_series(self, expr: Expr, bits: int) -> tuple[PiecewiseSeries[Any], Expr]:
        return self.plain.in_series(self.rewriting.expression(expr), bits)

    def span(self) -> tuple[Fraction, Fraction]:
        return self.plain.span()

    def sketch(self) -> dict[str, Any]:
        known = self.plain.parameters(FLOAT_BITS)
        return {
            "rewriting": self.rewriting.choices.to_json(),
            "parameters": {name: float(each.value) for name, each in known.items()},
            "nodes": self.plain.nodes,
            "plain": self.plain.sketch(),
        }

    def floats(self, function: str, order: int, points: Any) -> Any:
        position, plain_points = self.rewriting.position, points
        for _ in range(_INVERSE_STEPS if self.rewriting.windows else 0):
            step = _on_array(self.plain, position, plain_points) - points
            speed = _on_array(self.plain, calculus.derivative(position), plain_points)
            plain_points = plain_points - step / speed
        expr = self.rewriting.expression(graph.function(function, order))
        real, imaginary = split(expr) if self.rewriting.choices.split else (expr, ZERO)
        values = _on_array(self.plain, real, plain_points)
        return (
            values
            if imaginary is ZERO
            else values + 1j * _on_array(self.plain, imaginary, plain_points)
        )


class _Arrays:
    def number(self, value: Fraction) -> Any:
        return float(value)

    def pi(self) -> Any:
        return float(arb.pi())

    def call(self, name: str, argument: Any) -> Any:
        return lookup(name).on_array(argument)

    def root(self, base: Any, exponent: Fraction) -> Any:
        import numpy

        return numpy.power(base, float(exponent))


def _on_array(trajectory: Trajectory, expr: Expr, points: Any) -> Any:
    """An expression along a solution, in floats."""
    import numpy

    leaves: dict[Expr, Any] = {VARIABLE: points}
    for leaf in expr.leaves:
        if leaf.op == "function":
            leaves[leaf] = trajectory.floats(leaf.data[0], leaf.data[1], points)
        elif leaf.op == "symbol":
            leaves[leaf] = numpy.float64(trajectory.parameters(FLOAT_BITS)[leaf.data].value)
    with numpy.errstate(all="ignore"):
        return evaluate([expr], _Arrays(), leaves)[0] + numpy.zeros_like(points)


class Differentiated(Trajectory):
    """The same solution, as one of the model in which some equations are differentiated."""

    def __init__(self, model: Model, original: Trajectory) -> None:
        self.model, self.original, self.nodes = model, original, original.nodes

    def parameters(self, bits: int) -> dict[str, Measured]:
        return self.original.parameters(bits)

    def value(self, function: str, order: int, place: Place, bits: int) -> Measured:
        return self.original.value(function, order, place, bits)

    def integral(self, name: str, integrand: Expr, bits: int) -> Measured:
        return self.original.integral(name, integrand, bits)

    def span(self) -> tuple[Fraction, Fraction]:
        return self.original.span()

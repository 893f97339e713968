"""What every method returns: one solution, which it can compute to any accuracy."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import Any

from flint import arb

from flintcore.errors import Unsupported
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import Expr, number
from flintcore.expressions.graph import function as node_of
from flintcore.expressions.model import Functional, Model, Place, PointValue
from flintcore.numeric.accuracy import Measured
from flintcore.solution.piecewise import PiecewiseSeries
from flintcore.support.runtime import working_precision

FLOAT_BITS = 64  # a few more than a float holds


class Trajectory(ABC):
    """One solution of a model. It pickles, and several threads may read it at once.

    A method that takes `bits` works to about that accuracy, and estimates its error by comparing
    computations of different precisions. It raises `Breakdown` if it can give no value.
    """

    model: Model
    nodes: int
    notes: tuple[str, ...] = ()  # sentences on how the solution was chosen
    is_in_plane = False  # whether it is a complex mode or a scattered wave, with its own proof
    is_counted = False  # whether it is a Sturm-Liouville level, with its index and ends checked

    @abstractmethod
    def parameters(self, bits: int) -> dict[str, Measured]:
        """The named parameters, and the values at the left end that its conditions leave free."""

    def known_parameters(self) -> dict[str, Measured] | None:
        """The parameters as far as they are known already, to report if no more can be had."""
        return None

    @abstractmethod
    def value(self, function: str, order: int, place: Place, bits: int) -> Measured:
        """A function or derivative at a place. One outside the domain raises `InputError`."""

    def point_value(self, term: PointValue, bits: int) -> Measured:
        """The same. Only a solution that jumps needs to look at the side."""
        return self.value(term.function, term.order, term.place, bits)

    @abstractmethod
    def integral(self, name: str, integrand: Expr, bits: int) -> Measured:
        """An integral over the whole domain. One with no finite value raises `Divergent`."""

    @abstractmethod
    def span(self) -> tuple[Fraction, Fraction]:
        """A part of the domain in which the solution has its shape: all of it, if it is finite."""

    def in_series(self, expr: Expr, bits: int) -> tuple[PiecewiseSeries[Any], Expr]:
        """The series along which an expression is read, and the expression in its terms."""
        raise Unsupported("the signs of an expression cannot be read along this kind of solution")

    def normalisation(self) -> Functional | None:
        """What sets an eigenfunction's size, if the model does not and it has a formula."""
        return None

    def sketch(self) -> dict[str, Any] | None:
        """JSON data from which `resume` finds it again, unless its parameters are enough."""
        return None

    def floats(self, function: str, order: int, points: Any) -> Any:
        """The values at a one-dimensional NumPy array of finite floats, as such an array."""
        import numpy

        # The farthest come first, so that a method extends its solution only once.
        places = sorted({float(point) for point in points}, key=abs, reverse=True)
        found = {x: self.value(function, order, number(Fraction(x)), FLOAT_BITS) for x in places}
        return numpy.array([float(found[float(point)].value) for point in points])


class SeriesTrajectory(Trajectory):
    """A trajectory computed as a `PiecewiseSeries`, from which everything else is read."""

    @abstractmethod
    def series(self, bits: int) -> PiecewiseSeries[Any]:
        """The solution to about so many bits. It is asked for often, so keep the best one."""

    def in_series(self, expr: Expr, bits: int) -> tuple[PiecewiseSeries[Any], Expr]:
        return self.series(bits), expr

    def series_at(self, node: Expr, x: arb, bits: int) -> PiecewiseSeries[Any]:
        """The same, accurate at x too. Only a method whose tails are not accurate needs more."""
        return self.series(bits)

    def series_for(self, integrand: Expr, bits: int) -> PiecewiseSeries[Any]:
        """Likewise, as far out as an integral needs."""
        return self.series(bits)

    def value(self, function: str, order: int, place: Place, bits: int) -> Measured:
        node, series = node_of(function, order), self.series(bits)
        x = _position(series, place)
        if (wider := self.series_at(node, x, bits)) is not series:
            series, x = wider, _position(wider, place)
        with working_precision(series.precision):
            return Measured.of_ball(series.value(node, x))

    def integral(self, name: str, integrand: Expr, bits: int) -> Measured:
        from flintcore.solution.quadrature import integral

        series = self.series_for(integrand, bits)
        with working_precision(series.precision):
            return Measured.of_ball(integral(series, integrand, named_integral(name), bits))

    def floats(self, function: str, order: int, points: Any) -> Any:
        import numpy

        from flintcore.numeric.chebyshev import interpolated

        node, series = node_of(function, order), self.series(FLOAT_BITS)
        for x in (points.min(), points.max()) if len(points) else ():
            wider = self.series_at(node, arb(float(x)), FLOAT_BITS)
            series = wider if len(wider.pieces) >= len(series.pieces) else series

        def singly(places: Any) -> Any:
            values = series.values(node, [*map(arb, places.tolist())])
            return numpy.array([(float if isinstance(v, arb) else complex)(v) for v in values])

        breaks = [*(piece.low for piece in series.pieces), series.cut(1)]
        return interpolated(singly, points, numpy.array(breaks, dtype=float))


def _position(series: PiecewiseSeries[Any], place: Place) -> arb:
    if isinstance(place, str):
        return arb(place)
    # The digits of a point close to an end count from the first in which it differs from the end.
    digits = place.data.denominator.bit_length() if place.op == "number" else 0
    with working_precision(series.precision + digits):
        return evaluate([place], BALLS, series.unknowns)[0]


def named_integral(name: str) -> str:
    """An integral as a message names it. One with no name of its own goes by its text."""
    return name if name.startswith("integral(") else f"the integral {name}"

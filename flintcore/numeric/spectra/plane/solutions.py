"""What eigenmodes and scattered waves share: values from two precisions, and their difference."""

import math
from abc import abstractmethod
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from flint import acb, arb

from flintcore.errors import Unsupported
from flintcore.expressions.graph import Expr
from flintcore.expressions.graph import function as node_of
from flintcore.expressions.model import Place
from flintcore.numeric.accuracy import Measured
from flintcore.numeric.spectra.plane.profiles import RayTail
from flintcore.numeric.spectra.plane.region import bits_for
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory, named_integral
from flintcore.series.linear.ball_series import constants
from flintcore.series.linear.sweep import LIMB_BITS
from flintcore.solution.piecewise import PiecewiseSeries
from flintcore.solution.quadrature import integral
from flintcore.support.runtime import working_precision


def measured(fine: acb, coarse: acb, bits: int) -> Measured:
    """`bits` is the precision of the finer."""
    with working_precision(2 * bits):
        error = 4 * (fine.mid() - coarse.mid()).abs_upper() + fine.abs_upper() * arb((1, 8 - bits))
        return Measured.of_ball(acb(*(arb(part.mid(), error) for part in (fine.real, fine.imag))))


def value_of(series: PiecewiseSeries[acb], node: Expr, place: Place) -> acb:
    with working_precision(2 * series.precision):
        x = arb(place) if isinstance(place, str) else constants([place], series.unknowns)[0].real
    with working_precision(series.precision):
        return acb(series.value(node, x)).mid()


class PlaneSolution(Trajectory):
    is_in_plane = True
    extra_bits = 0  # that cancellation is known to cost

    def __init__(self) -> None:
        self._series: dict[tuple[int, int], PiecewiseSeries[acb]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_series": {}}  # balls do not pickle

    @abstractmethod
    def block_of(self, function: str) -> int:
        """The index of the block that holds a function."""

    @abstractmethod
    def _solved(self, block: int, precision: int) -> PiecewiseSeries[acb]: ...

    def series(self, block: int, precision: int) -> PiecewiseSeries[acb]:
        """With fixed-point numbers of so many bits. Its radii hold only the rounding."""
        if (block, precision) not in self._series:
            self._series[block, precision] = self._solved(block, precision)
        return self._series[block, precision]

    def twice(self, compute: Callable[[int], acb], bits: int) -> Measured:
        coarse = bits_for(bits) + self.extra_bits
        first = compute(coarse)
        return measured(compute(coarse + LIMB_BITS), first, coarse + LIMB_BITS)

    def value(self, function: str, order: int, place: Place, bits: int) -> Measured:
        block, node = self.block_of(function), node_of(function, order)
        return self.twice(lambda own: value_of(self.series(block, own), node, place), bits)

    def integral(self, name: str, integrand: Expr, bits: int) -> Measured:
        blocks = {self.block_of(leaf.data[0]) for leaf in integrand.leaves if leaf.op == "function"}
        if len(blocks) > 1:
            raise Unsupported("an integrand may not join uncoupled functions; integrate each alone")
        block, label = max(blocks, default=0), named_integral(name)
        return self.twice(
            lambda own: acb(integral(self.series(block, own), integrand, label)), bits
        )

    def floats(self, function: str, order: int, points: Any) -> Any:
        import numpy

        series = self.series(self.block_of(function), bits_for(FLOAT_BITS) + self.extra_bits)
        node, places = node_of(function, order), sorted(set(points.tolist()), key=abs, reverse=True)
        found = {x: complex(series.value(node, arb(x))) for x in places}
        return numpy.array([found[x] for x in points.tolist()], complex)

    def span(self) -> tuple[Fraction, Fraction]:
        series = self.series(0, bits_for(FLOAT_BITS) + self.extra_bits)
        ends = []
        for side, end in zip((-1, 1), series.ends, strict=True):
            tail, x = series.tails.get(side), float(end)
            if isinstance(tail, RayTail):
                x = side * (tail.ray.origin + tail.ray.shown())
            elif math.isinf(x):
                x = float(series.cut(side))
                x += side * abs(x - float(series.cut(-side))) / 2
            ends.append(Fraction(f"{x:.2g}") if not end.is_finite() else Fraction(x))
        return ends[0], ends[1]

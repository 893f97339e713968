"""Cells: the halves, quarters and so on of a panel, with the coefficients as series on each.

On a cell the variable t runs from -1 to 1. The series do not depend on lambda, so all shots and
all levels share them.
"""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from flint import arb, arb_poly
from gmpy2 import mpq

from flintcore.analysis.features.intervals import values_at
from flintcore.expressions.graph import ONE, Expr, split_power, walk
from flintcore.numeric.spectra.counted.axis import Axis, Panel, Position
from flintcore.numeric.spectra.counted.cell_solutions import Series
from flintcore.numeric.spectra.counted.coefficients import NoSeries, log2, taylor, to_fixed
from flintcore.numeric.spectra.counted.sturm_liouville import Monic
from flintcore.series.floats import Breakdown, float_precision, from_ball
from flintcore.series.linear.fractions import is_rational, over_one_denominator
from flintcore.support.runtime import working_precision

# A cell is small enough if its series gain this many bits a term: the cost is near its least.
BITS_PER_TERM = 1.7
_OUTLINE_BITS = 30  # of the short series that show whether a cell is small enough
_GUARD_BITS = 12
_HEADROOM_BITS = 24  # series are built this much finer, to serve the next shot as well
_LEAST_WIDTH = 96  # and never narrower, which would hardly be cheaper
_HALVINGS_PER_BIT = 4  # towards a singular point inside: enough to cross one like |x|^(-3/4)
_OUTLINE_POINTS = [k / 4 for k in range(-4, 5)]
_RAISES = 4  # of the precision, where a coefficient is a difference of nearly equal numbers
_EDGE_BITS = 60  # a series is checked this near to the cell's edges, where a switch may lie


class Accuracy(NamedTuple):
    """What a shot needs of its cells."""

    bits: int
    rate: float  # the most e-folds, or radians, from the middle of a cell to its edge
    eigenvalue_bits: int  # |lambda| is less than 2 to this power
    width: int  # of the fixed-point numbers

    @classmethod
    def of(cls, bits: int, size: float, cancels: bool) -> "Accuracy":
        """With `cancels`, sums that may cancel by exp(2 rate) are right as well."""
        rate = max(8.0, bits / 8)
        width = bits + _GUARD_BITS + (math.ceil(3 * rate) if cancels else 0)
        return cls(bits, rate, 16 * math.ceil(size / 16), width)


@dataclass(frozen=True)
class Outline:
    """The equation on a cell in floats: u'' + (c + lambda w) u = 0 in Liouville's normal form."""

    rows: list[tuple[float, float]]  # c and w at evenly spaced points
    drifts: list[float]  # b / 2 there: y'/y = u'/u - b / 2

    def squares(self, value: float) -> list[float]:
        """The square of the wave number at each point."""
        return [c + value * w for c, w in self.rows]

    def range_for(self, rate: float) -> tuple[float, float]:
        """The values of lambda for which no solution changes at more than this rate."""
        room, low, high = rate - max(map(abs, self.drifts)), -math.inf, math.inf
        for c, w in self.rows:
            if room < 0 or (not w and abs(c) > room * room):
                return math.inf, -math.inf
            if w:
                first, last = sorted((k * room * room - c) / w for k in (-1, 1))
                low, high = max(low, first), min(high, last)
        return low, high


class Span(NamedTuple):
    """A cell as one shot crosses it."""

    cell: "Cell"
    series: Series
    width: int
    squares: list[float]


def without_denominators(monic: Monic) -> tuple[Expr, ...]:
    """a, b, c and w without polynomial denominators, which would lengthen the recurrences."""
    powers = (split_power(node) for node in walk(monic) if node.leaves)
    if not any(power < 0 and is_rational(base) for base, power in powers):
        return ONE, *monic
    *tops, bottom = over_one_denominator(monic)
    return bottom, *tops


def precisely(
    expand: Callable[[], list[list[arb]]], widths: Sequence[int], bits: int, terms: int
) -> list[list[arb]] | None:
    """Series whose last entries show their errors, with rounding below 2^-width each.

    It is None if they cannot be had.
    """
    for _ in range(_RAISES):
        with working_precision(bits, terms):
            try:
                found = expand()
            except NoSeries:
                return None
        misses = [each[-1] for each in found]
        if all(
            miss.is_finite() and (log2(miss.rad()) < -width or not miss.contains(0))
            for miss, width in zip(misses, widths, strict=True)
        ):
            return found
        bits *= 2
    return None


def _terms_for(width: int) -> int:
    return math.ceil(width / BITS_PER_TERM) + 6


class Cell:
    def __init__(self, mesh: "Mesh", panel: Panel, low: Position, high: Position) -> None:
        self.mesh, self.panel, self.low, self.high = mesh, panel, low, high
        self.depth = panel.depth()
        self._ranges: dict[float, tuple[float, float]] = {}  # by rate
        self._widest: dict[int, Series] = {}  # by the size of lambda
        self._too_long: set[tuple[int, int]] = set()  # the widths and sizes at which it failed
        if panel.is_logarithmic:
            self.extra, self.lost_bits = 0, math.ceil(mesh.losses[int(low > 0)] * self.depth)
        else:
            # On a short cell y' is a small difference, and needs more bits.
            with working_precision(64 + self.depth):
                size = log2(2 * panel.half_width() * panel.length())
            self.extra = self.lost_bits = max(0, mesh.length_bits - size)

    @cached_property
    def halves(self) -> tuple["Cell", "Cell"]:
        half, middle = mpq(1, 2), (self.low + self.high) / 2
        return (
            Cell(self.mesh, self.panel.part(0, half), self.low, middle),
            Cell(self.mesh, self.panel.part(half, 1), middle, self.high),
        )

    def _expanded(
        self, form: Sequence[Expr], widths: Sequence[int], terms: int
    ) -> list[list[arb]] | None:
        """a, b, c and w in t, each followed by how far its sums miss its values at the edges.

        Terms at the middle cannot show a narrow feature at an edge.
        """
        panel = self.panel

        def in_t(parts: Sequence[Any], stretch: Any, unit: arb) -> list[Any]:
            a, b, c, w = parts
            b = b * stretch - panel.half_width() if panel.is_logarithmic else b * stretch
            square = stretch * stretch * unit
            return [a * unit, b * unit, c * square, w * square]

        def expand() -> list[list[arb]]:
            x, stretch = panel.chart()
            unit = 1 / (series := taylor(form, x))[0][0]
            found = [each.coeffs() for each in in_t(series, stretch, unit)]
            inset, origin = arb(2) ** -_EDGE_BITS, panel.origin.ball()
            edges = [
                in_t(values_at(form, origin + offset), slope / 2, unit)
                for offset, slope in zip(*panel.offsets([inset, 1 - inset]), strict=True)
            ]
            for own, left, right in zip(found, *edges, strict=True):
                polynomial = arb_poly(own)
                misses = polynomial(2 * inset - 1) - left, polynomial(1 - 2 * inset) - right
                own.append(abs(misses[0]) + abs(misses[1]))
            return found

        return precisely(expand, widths, max(*widths, _EDGE_BITS) + 16 + self.depth, terms)

    @cached_property
    def outline(self) -> Outline | None:
        """None if the cell is too long for its series."""
        terms, width = _terms_for(_OUTLINE_BITS), _OUTLINE_BITS + self.extra
        widths = [width, width, width, width + self.mesh.scale_bits]
        found = self._expanded((ONE, *self.mesh.monic), widths, terms)
        if found is None:
            return None
        series = []
        for each, own in zip(found[1:], widths[1:], strict=True):
            floats = [float(term) for term in each]
            size = max(map(abs, floats))
            error = max(map(abs, (floats[-1], *floats[terms - 3 : -1])))
            if not size < 1e200 or error > max(size * 2.0**-_OUTLINE_BITS, 2.0 ** -min(own, 1000)):
                return None
            series.append(floats[:-1])
        b, c, w = series
        slope = [k * term for k, term in enumerate(b)][1:]
        drifts = [_horner(b, t) / 2 for t in _OUTLINE_POINTS]
        rows = [
            (_horner(c, t) - _horner(slope, t) / 2 - drift * drift, _horner(w, t))
            for t, drift in zip(_OUTLINE_POINTS, drifts, strict=True)
        ]
        return Outline(rows, drifts)

    def _is_clear_of_zeros(self) -> bool:
        """A recurrence with a leading polynomial converges only as far as that has no zero."""
        leading, terms = self.mesh.form[0], _terms_for(_OUTLINE_BITS)
        if leading.is_constant:
            return True
        with working_precision(128 + self.depth, terms):
            try:
                [inverse] = taylor([1 / leading], self.panel.chart()[0])
            except NoSeries:
                return False
            return all(log2(inverse[terms - k] / inverse[0]) < -terms for k in (1, 2, 3))

    def span(self, value: float, accuracy: Accuracy) -> Span | None:
        """None if the cell is too long for its series or for this lambda."""
        if (outline := self.outline) is None:
            return None
        if accuracy.rate not in self._ranges:
            self._ranges[accuracy.rate] = outline.range_for(accuracy.rate)
        low, high = self._ranges[accuracy.rate]
        if not low <= value <= high:
            return None
        width, size = accuracy.width + self.lost_bits, accuracy.eigenvalue_bits
        if size not in self._widest or self._widest[size].width < width:
            asked = max(width + _HEADROOM_BITS, _LEAST_WIDTH), size
            if asked in self._too_long or (built := self._build(*asked)) is None:
                self._too_long.add(asked)
                return None
            self._widest[size] = built
        return Span(self, self._widest[size], width, outline.squares(value))

    def _build(self, width: int, eigenvalue_bits: int) -> Series | None:
        mesh, panel, more = self.mesh, self.panel, max(0, eigenvalue_bits)
        is_short = not panel.is_logarithmic and self._is_clear_of_zeros()
        widths, terms = [width, width, width, width + eigenvalue_bits], _terms_for(width)
        found = self._expanded(mesh.form if is_short else (ONE, *mesh.monic), widths, terms)
        # The last entry is the miss at the edges. The terms before it show the convergence.
        if found is None or any(
            log2(term) > -own
            for each, own in zip(found, widths, strict=True)
            for term in (each[-1], *each[terms - 3 : -1])
        ):
            return None
        a, b, c, w = (each[:-1] for each in found)
        with working_precision(width + 16 + self.depth), float_precision(width + 16):
            left, right = (from_ball(each) / 2 for each in panel.offsets([arb(0), arb(1)])[1])
        a, b, c = (to_fixed(each, width) for each in (a[1:], b, c))
        return Series(width, more, a, b, c, to_fixed(w, width + more), (left, right))


def _horner(terms: list[float], t: float) -> float:
    total = 0.0
    for term in reversed(terms):
        total = total * t + term
    return total


class Mesh:
    """All the cells that have been needed so far."""

    def __init__(
        self, monic: Monic, axis: Axis, length: float, scale: float, losses: Sequence[float]
    ) -> None:
        """`length` and `scale` are typical of the wells and of lambda.

        `losses` are the powers of the distance by which errors grow from each end.
        """
        self.monic, self.form, self.axis = monic, without_denominators(monic), axis
        self.length_bits, self.scale_bits = round(math.log2(length)), round(math.log2(scale))
        self.losses = losses
        self._panels: dict[int, Cell] = {}

    def fresh(self) -> "Mesh":
        found = copy(self)
        found._panels = {}
        return found

    def next_span(
        self, value: float, accuracy: Accuracy, start: Position, direction: int, is_edge: bool
    ) -> Span:
        """The longest cell from `start` on that suits this lambda.

        Unless `start` must be its edge, it may reach back past it.
        """
        index = int(math.floor(start) if direction > 0 else math.ceil(start) - 1)
        if index not in self._panels:
            self._panels[index] = Cell(self, self.axis.panel(index), mpq(index), mpq(index + 1))
        cell, width = self._panels[index], max(accuracy.width + _HEADROOM_BITS, _LEAST_WIDTH)
        while True:
            is_placed = not is_edge or (cell.low if direction > 0 else cell.high) == start
            if is_placed and (found := cell.span(value, accuracy)) is not None:
                return found
            if cell.extra > _HALVINGS_PER_BIT * width or cell.depth > 50 * width:
                with working_precision(64 + cell.depth):
                    place = float(self.axis.point(cell.low))
                raise Breakdown(f"a coefficient is singular or undefined near {place:.6g}")
            left, right = cell.halves
            cell = left if (start < left.high if direction > 0 else start <= left.high) else right

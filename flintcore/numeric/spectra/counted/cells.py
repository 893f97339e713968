"""Cells: the halves, quarters and so on of a panel, with the coefficients as series on each.

On a cell the variable t runs from -1 to 1. The series do not depend on lambda, so all shots and
all levels share them.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import dropwhile
from operator import gt, lt
from typing import Any, NamedTuple

from flint import arb, arb_poly, arb_series, ctx
from gmpy2 import mpq

from flintcore.analysis.features.intervals import values_at
from flintcore.errors import Unsupported
from flintcore.expressions.graph import ONE, Expr, split_power, walk
from flintcore.numeric.spectra.counted.axis import Axis, Panel, Position
from flintcore.numeric.spectra.counted.cell_solutions import CellEquation
from flintcore.numeric.spectra.counted.coefficients import NoTaylorSeries, taylor
from flintcore.numeric.spectra.counted.pair_series import PairSeries
from flintcore.numeric.spectra.counted.sturm_liouville import Monic
from flintcore.numeric.spectra.tuning import (
    BITS_PER_TERM,
    FINER_BITS,
    GUARD_BITS,
    INSET_BITS,
    PAIR_BITS,
    SEARCH_BITS,
)
from flintcore.series.floats import Breakdown, Real, ball_size, float_precision, from_ball
from flintcore.series.linear.fractions import is_rational, over_one_denominator
from flintcore.support.runtime import working_precision

_Expansion = tuple[list[Any], list[Real]]  # the terms of a, b, c and w in t, and dx/dt at the edges


class Accuracy(NamedTuple):
    """What a shot needs of its cells."""

    bits: int
    rate: float  # the most e-folds, or radians, from the middle of a cell to its edge
    eigenvalue_bits: int  # |lambda| is less than 2 to this power
    width: int  # of the fixed-point numbers

    @classmethod
    def of(cls, bits: int, size: float, cancels: bool) -> "Accuracy":
        """With `cancels`, sums that may cancel by exp(2 rate) are right as well."""
        rate = 8.0 if bits < PAIR_BITS else bits / 8
        width = bits + GUARD_BITS + (math.ceil(3 * rate) if cancels else 0)
        return cls(bits, rate, 16 * math.ceil(size / 16), width)


class Outline:
    """The equation on a cell in floats: u'' + (c + lambda w) u = 0 in Liouville's normal form."""

    def __init__(self, series: CellEquation) -> None:
        a, b, c, w = (each[::2].tolist() for each in series.pairs)
        a = [1.0, *a]
        self.rows: list[tuple[float, float]] = []  # c and w at nine evenly spaced points
        self.drifts: list[float] = []  # b / 2 there: y'/y = u'/u - b / 2
        rises = [[k * term for k, term in enumerate(each)][1:] for each in (a, b)]
        for lead, *others in zip(*map(_outlined, (a, b, c, w, *rises)), strict=True):
            own_b, own_c, own_w, a_rise, b_rise = [each / lead for each in others]
            self.rows.append((own_c - (b_rise - own_b * a_rise) / 2 - own_b * own_b / 4, own_w))
            self.drifts.append(own_b / 2)
        self._ranges: dict[float, tuple[float, float]] = {}

    def squares(self, low: float, high: float) -> list[float]:
        """The greatest square of the wave number at each point, for lambda between two values."""
        return [c + (high if w > 0 else low) * w for c, w in self.rows]

    def range_for(self, rate: float) -> tuple[float, float]:
        """The values of lambda for which no solution changes at more than this rate."""
        if rate not in self._ranges:
            room, low, high = rate - max(map(abs, self.drifts)), -math.inf, math.inf
            for c, w in self.rows:
                if room < 0 or not abs(c) < (1e200 if w else room * room):
                    low, high = math.inf, -math.inf
                elif w:
                    low = max(low, -c / w - room * room / abs(w))
                    high = min(high, -c / w + room * room / abs(w))
            self._ranges[rate] = low, high
        return self._ranges[rate]


def _outlined(terms: list[float]) -> list[float]:
    if len(terms) < 2:
        return (terms or [0.0]) * 9
    least, values = max(map(abs, terms[1:])) * 2.0**-SEARCH_BITS, []
    terms = [*dropwhile(lambda term: abs(term) < least, reversed(terms[1:])), terms[0]]
    for t in (-1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1):
        total = 0.0
        for term in terms:
            total = total * t + term
        values.append(total)
    return values


def without_denominators(monic: Monic) -> tuple[Expr, ...]:
    """a, b, c and w without polynomial denominators, which would lengthen the recurrences."""
    powers = (split_power(node) for node in walk(monic) if node.leaves)
    if not any(power < 0 and is_rational(base) for base, power in powers):
        return ONE, *monic
    *tops, bottom = over_one_denominator(monic)
    return bottom, *tops


def _check_leading(terms: list[Any]) -> None:
    """A recurrence with a leading polynomial converges only as far as that has no zero."""
    if len(terms) > 1:
        inverse = 1 / arb_series(terms[:24], prec=24)
        if any(ball_size(inverse[k]) > -30 for k in (21, 22, 23)):
            raise NoTaylorSeries


class Cell:
    def __init__(
        self, mesh: "CellTree", panel: Panel, low: Position, high: Position, size: int
    ) -> None:
        """Its length is about 2 to the power `size`."""
        self.mesh, self.panel, self.low, self.high, self._size = mesh, panel, low, high, size
        self.depth = panel.depth()
        self._series: CellEquation | None = None
        self._built = self._failed = 0, 0  # the width and the size of lambda
        if panel.is_logarithmic:
            self.extra, self.lost_bits = 0, math.ceil(mesh.losses[int(low > 0)] * self.depth)
        else:  # on a short cell y' is a small difference, and needs more bits
            self.extra = self.lost_bits = max(0, mesh.length_bits - size)

    @cached_property
    def halves(self) -> tuple["Cell", "Cell"]:
        half, middle = mpq(1, 2), (self.low + self.high) / 2
        return (
            Cell(self.mesh, self.panel.part(0, half), self.low, middle, self._size - 1),
            Cell(self.mesh, self.panel.part(half, 1), middle, self.high, self._size - 1),
        )

    @cached_property
    def outline(self) -> Outline | None:
        """None if the cell is too long for its series. These are enough for double-doubles."""
        widths = (self.mesh.axis.widths.get(edge, math.inf) for edge in (self.low, self.high))
        if self._size > math.log2(min(widths)) + INSET_BITS // 2:
            return None  # the check of its edges would miss what is so narrow
        self._built = PAIR_BITS + self.lost_bits, self.mesh.eigenvalue_bits
        if (series := self._build(*self._built)) is None:
            return None
        # The series of cos(x) converges on a long cell too, but those of the solutions would not.
        for pairs, more in zip(series.pairs, (0, 0, 0, series.weight_bits), strict=True):
            sizes = [0.5 ** min(self.extra + more, 900), *map(abs, pairs[::2])]
            if max(sizes[22:], default=0) > max(sizes) * 2.0**-30:
                return None
        self._series = series
        return Outline(series)

    def series(self, low: float, high: float, accuracy: Accuracy) -> CellEquation | None:
        """The series for lambda from `low` to `high`, or None if the cell is too long for it."""
        if (outline := self.outline) is None:
            return None
        least, most = outline.range_for(accuracy.rate)
        if not (least <= low and high <= most):
            return None
        width, size = accuracy.width + self.lost_bits, accuracy.eigenvalue_bits
        if width > self._built[0] or size > self._built[1]:
            # A little wider, to serve the shot that checks this one as well.
            width = width + 3 * FINER_BITS // 2 if width > self._built[0] else self._built[0]
            asked = width, max(size, self._built[1])
            if asked == self._failed or (built := self._build(*asked)) is None:
                self._failed = asked
                return None
            self._series, self._built = built, asked
        return self._series

    def _build(self, width: int, eigenvalue_bits: int) -> CellEquation | None:
        mesh, panel = self.mesh, self.panel
        widths = [width, width, width, width + eigenvalue_bits]
        bits = max(width + 24, widths[3] + 8) + self.depth
        count = math.ceil(width / BITS_PER_TERM) + 6
        for form, compiled in mesh.forms[-1 if panel.is_logarithmic else 0 :]:
            # The precision rises where a coefficient is a difference of nearly equal numbers.
            with suppress(NoTaylorSeries):
                for doublings in range(4):
                    with working_precision(bits << doublings, count), float_precision(width + 16):
                        is_first = not (self._series or doublings or panel.is_logarithmic)
                        found = compiled and is_first and self._in_pairs(compiled, widths)
                        if found := found or self._in_balls(form, widths):
                            return CellEquation(width, max(0, eigenvalue_bits), *found)
        return None

    def _in_pairs(self, compiled: PairSeries, widths: Sequence[int]) -> _Expansion | None:
        x, _ = self.panel.chart()
        try:
            found = compiled.on(x[0], x[1], ctx.cap, widths)
        except NoTaylorSeries:
            if self.depth < 12:  # further down, balls must show that rounding is not the cause
                raise
            return None
        if found is None:
            return None
        _check_leading(found[0][::2].tolist())
        return [found[0][2:], *found[1:]], [from_ball(x[1])] * 2

    def _in_balls(self, form: Sequence[Expr], widths: Sequence[int]) -> _Expansion | None:
        """None if rounding hides them."""
        panel, limits = self.panel, [arb((1, -width)) for width in widths]
        x, stretch = panel.chart()
        series = taylor(form, x)
        unit = 1 / series[0][0]
        _check_leading((series[0] * unit).coeffs())

        def in_t(parts: Sequence[Any], stretch: Any) -> list[Any]:
            a, b, c, w = parts
            b = b * stretch - panel.half_width() if panel.is_logarithmic else b * stretch
            square = stretch * stretch * unit
            return [a * unit, b * unit, c * square, w * square]

        def is_negligible(misses: Sequence[arb]) -> bool:
            if any(map(gt, sizes := [*map(abs, misses)], limits)):
                raise NoTaylorSeries
            return all(map(lt, sizes, limits))

        series = in_t(series, stretch)
        checks = [is_negligible([each[ctx.cap - k] for each in series]) for k in (1, 2, 3)]
        # Terms at the middle cannot show a narrow feature at an edge, but their sums can.
        found, inset = [each.coeffs() for each in series], arb((1, -INSET_BITS))
        offsets, slopes = panel.offsets([inset, 1 - inset, arb(0), arb(1)])
        polynomials, origin = [*map(arb_poly, found)], panel.origin.ball()
        for t, offset, slope in zip((2 * inset - 1, 1 - 2 * inset), offsets, slopes, strict=False):
            values = in_t(values_at(form, origin + offset), slope / 2)
            misses = [own(t) - y for own, y in zip(polynomials, values, strict=True)]
            checks.append(is_negligible(misses))
        stretches = [from_ball(each / 2) for each in slopes[2:]]
        return ([found[0][1:], *found[1:]], stretches) if all(checks) else None


class CellTree:
    """All the cells that have been needed so far."""

    def __init__(
        self, monic: Monic, axis: Axis, length: float, scale: float, losses: Sequence[float]
    ) -> None:
        """`length` and `scale` are typical of the wells and of lambda.

        `losses` are the powers of the distance by which errors grow from each end.
        """
        self.axis, self.forms = axis, list[tuple[Sequence[Expr], PairSeries | None]]()
        for form in dict.fromkeys([without_denominators(monic), (ONE, *monic)]):
            try:
                self.forms.append((form, PairSeries(form)))
            except Unsupported:
                self.forms.append((form, None))
        self.length_bits, self.losses = round(math.log2(length)), losses
        self.eigenvalue_bits = Accuracy.of(0, math.log2(scale) + 1, False).eigenvalue_bits
        self._panels: dict[int, Cell] = {}

    def next_cell(
        self, values: Sequence[float], accuracy: Accuracy, start: Position, side: int, is_edge: bool
    ) -> tuple[Cell, CellEquation]:
        """The longest cell from `start` towards a side, for each lambda between two values.

        Unless `start` must be its edge, it may reach back past it.
        """
        index = int(math.floor(start) if side else math.ceil(start) - 1)
        if index not in self._panels:
            panel = self.axis.panel(index)
            size = math.floor(ball_size(4 * panel.half_width() * panel.length()))
            self._panels[index] = Cell(self, panel, mpq(index), mpq(index + 1), size)
        cell, width = self._panels[index], max(accuracy.width, PAIR_BITS) + 2 * FINER_BITS
        while True:
            is_placed = not is_edge or (cell.low if side else cell.high) == start
            if is_placed and (series := cell.series(values[0], values[1], accuracy)) is not None:
                return cell, series
            # Four halvings a bit are enough to cross a singular point like |x|^(-3/4).
            if cell.extra > 4 * width or cell.depth > 50 * width:
                with working_precision(64 + cell.depth):
                    place = float(self.axis.point(cell.low))
                raise Breakdown(f"a coefficient is singular or undefined near {place:.6g}")
            left, right = cell.halves
            cell = left if (start < left.high if side else start <= left.high) else right

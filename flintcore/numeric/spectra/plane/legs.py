"""A straight part of a path, cut into cells that suit a whole region of the parameters."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import mul
from typing import NamedTuple

import numpy
from flint import acb, acb_poly, arb

from flintcore.expressions.graph import Expr
from flintcore.numeric.spectra.plane.region import Precision, Region, check_no_zero
from flintcore.numeric.spectra.plane.tuning import (
    LARGEST,
    LEAST_SHARE,
    LONG_LEG,
    MAX_CELLS,
    MAX_GROWTH,
    MAX_STEPS,
    RADIUS_SHARE,
    RADIUS_TERMS,
    SHRINK,
)
from flintcore.series.floats import Breakdown
from flintcore.series.linear.algebra import NotAnalytic
from flintcore.series.linear.ball_series import (
    Values,
    constants,
    series_of,
    size_of,
    times_power_of_two,
)
from flintcore.series.linear.form import LinearForm, combined
from flintcore.series.linear.fractions import MAX_POWER
from flintcore.series.linear.recurrence import solution_terms
from flintcore.series.linear.sweep import (
    LIMB_BITS,
    Columns,
    LinearCell,
    Swept,
    TooLong,
    most_terms,
    sweep,
)
from flintcore.support.runtime import working_precision


class CellPlace(NamedTuple):
    """Where a cell lies, and the powers of two by which its states and rows are divided."""

    point: acb
    step: acb
    scales: tuple[int, ...]
    row_sizes: tuple[int, ...]


class Scaled:
    """A form's weights over a region, each divided by a power of two that makes it at most 1."""

    def __init__(self, form: LinearForm, orders: Sequence[int], region: Region) -> None:
        self.form, self.orders, self.region = form, orders, region
        table = [constants(form.weights, each) for each in region.samples]
        if not all(z.is_finite() for row in table for z in row):
            raise NotAnalytic("a coefficient is not defined")
        largest = (max(map(size_of, column)) for column in zip(*table, strict=True))
        self.sizes = [math.ceil(each) if math.isfinite(each) else 0 for each in largest]
        self.sizes[0] = 0
        self.table = numpy.array([[complex(z) for z in self._divided(row)] for row in table])
        self.count = 2 * region.bits // 3 + 12  # of a series: a cell spans a third of its radius
        if form.is_polynomial:
            self.count = MAX_POWER + 2
            whole = series_of(form.factors, {}, acb(0), acb(1), self.count)
            self._polynomials = list(map(acb_poly, whole))

    def weights(self, values: Values) -> list[acb]:
        return self._divided(constants(self.form.weights, values))

    def series(
        self, values: Values, point: acb, step: acb, more: Sequence[Expr] = ()
    ) -> list[list[acb]]:
        """Of the factors, and of any more expressions, at point + step t."""
        if self.form.is_polynomial:
            line = acb_poly([point, step])
            return [each(line).coeffs() for each in self._polynomials]
        exprs = (*self.form.factors, *more)
        series = series_of(exprs, values, point, step, self.count, is_rough=True)
        if not all(each[0].is_finite() for each in series if each):
            raise NotAnalytic(f"the equations are singular at {place_text(point)}")
        return series

    def _divided(self, weights: Sequence[acb]) -> list[acb]:
        return [times_power_of_two(z, -size) for z, size in zip(weights, self.sizes, strict=True)]


class Leg:
    def __init__(
        self,
        scaled: Scaled,
        start: acb,
        end: acb,
        damping: Callable[[complex], float] | None = None,
        omitted: Iterable[tuple[acb, acb]] = (),
        extent: float = 0.0,
        growth: float = 0.0,
    ) -> None:
        """The steps beyond a point damp an error that is made there by `damping` bits.

        A long leg has no cells on the stretches that may be `omitted`. It is part of a path of
        length `extent`. A solution may change by `growth` e-folds on a cell, and by default by as
        many as suit the precision.
        """
        self.scaled, self.form, self.bits = scaled, scaled.form, scaled.region.bits
        self._damping, self._growth = damping, growth or min(6 + self.bits / 16, MAX_GROWTH)
        self._extent = extent
        rest = self._laid(start, end)
        laid = list(islice(rest, LONG_LEG))
        stops = list(chain(*omitted)) if len(laid) == LONG_LEG else []
        self.is_whole = not stops
        if stops:
            parts = map(self._laid, [start, *stops[1::2]], [*stops[::2], end])
            laid, rest = [], (each for part in parts for each in part)
        laid += rest
        self.shapes, self.cells = [shape for shape, _ in laid], [self._cell(*each) for each in laid]

    def _laid(self, start: acb, end: acb) -> Iterator[tuple[CellPlace, list[list[acb]]]]:
        shapes = list[CellPlace]()
        point, left = start.mid(), abs(end - start).mid()
        least, length = left * arb((1, -self.bits - 100)), left
        while left > 0:
            is_last = length >= left
            trial = ((end - point) * (1 if is_last else length / left)).mid()
            shape, series, share = self._fitted(point, trial, is_last)
            shapes.append(shape)
            yield shape, series
            if is_last and shape.step is trial:
                break
            point, length = (point + shape.step).mid(), abs(shape.step).mid()
            left, length = abs(end - point).mid(), length * (1.3 if share < 1 else 3)
            if length < least or length < abs(point) * arb((1, -60)):
                raise NotAnalytic(f"the equations are singular near {place_text(point)}")
            # A length that has hardly changed for a hundredth of the limit is taken to stay.
            earlier = shapes[: -MAX_CELLS // 100]
            is_steady = earlier and 0.5 < abs(shape.step / earlier[-1].step) < 2
            if len(shapes) > MAX_CELLS or (is_steady and left > 4 * MAX_CELLS * length):
                raise Breakdown(f"the solutions vary too fast: {MAX_CELLS} steps are not enough")

    def sweep(self, values: Values, columns: Columns, precision: Precision | None = None) -> Swept:
        weights, (bits, least) = self.scaled.weights(values), precision or (self.bits, self.bits)
        for _ in range(MAX_STEPS):
            listed = [bits] * len(self.cells)
            if self._damping is not None and least < bits:
                saved = (self._damping(complex(each.point + each.step)) for each in self.shapes)
                listed = [max(bits - LIMB_BITS * int(each / LIMB_BITS), least) for each in saved]
            try:
                return sweep(self.cells_at(values), weights, columns, listed)
            except TooLong as failure:
                with working_precision(self.scaled.region.precision):
                    self._split(failure.index)
        raise NotAnalytic("the series of the solutions do not converge")

    def cells_at(self, values: Values) -> list[LinearCell]:
        if self.form.is_separated:
            return self.cells
        return [self._cell(each, self.scaled.series(values, *each[:2])) for each in self.shapes]

    def terms(self, cell: LinearCell, values: Values, state: Sequence[acb]) -> list[list[acb]]:
        """The Taylor series on a cell of the solution that starts there with this state."""
        rows = combined(self.form.size, cell.terms, cell.series, self.scaled.weights(values))
        size = max(size_of(z) - scale for z, scale in zip(state, cell.scales, strict=True))
        shifts = [scale + (round(size) if math.isfinite(size) else 0) for scale in cell.scales]
        start = [times_power_of_two(z, -s) for z, s in zip(state, shifts, strict=True)]
        found = solution_terms(rows, start, self.bits - 8, 2 * most_terms(self.bits))
        if found is None:
            raise Breakdown("the series of the solution does not converge")
        return [
            [times_power_of_two(z, s) for z in own] for own, s in zip(found, shifts, strict=True)
        ]

    def _split(self, index: int) -> None:
        whole, reference = self.shapes[index], self.scaled.region.reference
        half = whole.step / 2
        shapes = [whole._replace(point=x, step=half) for x in (whole.point, whole.point + half)]
        self.shapes[index : index + 1] = shapes
        self.cells[index : index + 1] = [
            self._cell(each, self.scaled.series(reference, each.point, half)) for each in shapes
        ]

    def _cell(self, shape: CellPlace, series: Sequence[Sequence[acb]]) -> LinearCell:
        negligible, scaled = arb((1, -self.bits)), []
        for (i, j, k), own in zip(self.form.terms, series, strict=False):
            exponent = self.scaled.sizes[k] - shape.row_sizes[i]
            if j < self.form.size:
                factor = shape.step * arb((1, exponent + shape.scales[j] - shape.scales[i]))
            else:
                factor = acb(arb((1, exponent)))
            terms = [z * factor for z in own]
            while terms and terms[-1].mid().abs_upper() < negligible:
                terms.pop()
            scaled.append(terms)
        return LinearCell(self.form.terms, scaled, shape.scales, self.bits)

    def _fitted(
        self, point: acb, step: acb, is_last: bool
    ) -> tuple[CellPlace, list[list[acb]], float]:
        """A cell from the point, at most as long as the step, with the series of the factors."""
        reference = self.scaled.region.reference
        for _ in range(MAX_STEPS):
            series = self.scaled.series(reference, point, step, self.form.exponents)
            share, scales, row_sizes = self._share(series, point, step, is_last)
            if share < 1:
                step = (step * share).mid()
            if scales:
                break
        else:
            raise NotAnalytic(f"the equations are singular near {place_text(point)}")
        if self.form.is_polynomial and (share < 1 or not is_last):
            step = _shortened(point + step, step) - point
            series = self.scaled.series(reference, point, step)
        elif share < 1:
            series = [acb_poly(own)(acb_poly([0, share])).coeffs() for own in series]
        return CellPlace(point, step, scales, row_sizes), series, share

    def _share(
        self, series: list[list[acb]], point: acb, step: acb, is_last: bool
    ) -> tuple[float, tuple[int, ...], tuple[int, ...]]:
        """The share of the step on which all series converge and no solution grows too much.

        With it come the scales and sizes of a `CellPlace`, unless it is so small that the series
        should be computed again.
        """
        form, size, orders = self.form, self.form.size, self.scaled.orders
        (lowest, share), length = self._denominators(series, point), size_of(step)
        # A first scaling, as for derivatives, keeps these sizes within the range of floats.
        logs = [
            [size_of(z) + shift for z in own]
            for (i, j, k), own in zip(form.terms, series, strict=False)
            for derived in [length * (1 + orders[i] - orders[j]) if j < size else 0]
            for shift in [self.scaled.sizes[k] - lowest[i] + derived]
        ]
        entries = [
            (i, j, _sizes(own)) for (i, j, _), own in zip(form.terms, logs, strict=True) if j < size
        ]
        # A series does not show a peak of exp(u) that lies beyond its last term.
        peaks = [
            (_sizes([-math.inf, *map(size_of, own[1:])]), abs(complex(own[0]).real))
            for own in series[len(form.terms) :]
        ]
        limit = self._growth
        while share >= LEAST_SHARE:
            matrix = [[0.0] * size for _ in range(size)]
            for i, j, own in entries:
                matrix[i][j] += share * _sum_at(own, share)
            if (rate := _spectral_radius(matrix)) > limit:
                share *= min(SHRINK, max(limit / rate, LEAST_SHARE / 2))
                continue
            # Measured by a cell that the leg's end cuts short, the derivatives would be lost.
            is_cut = is_last and share == 1 and self._extent
            slowest = min(2.0**length / self._extent, 1.0) if is_cut else 1.0
            scales = _balanced(matrix, max(rate, slowest), orders, share)
            last = (
                own[k] + k * math.log2(share) + (scales[j] - scales[i] if j < size else 0)
                for (i, j, _), own in zip(form.terms, logs, strict=True)
                for k in range(self.scaled.count - 4, 0 if form.is_polynomial else len(own))
            )
            if all(each <= -self.bits for each in last) and all(
                _sum_at(own, share) <= (real / 2 if real > 2 * self.bits else self.scaled.count / 4)
                for own, real in peaks
            ):
                whole = (round(each - length * k) for each, k in zip(scales, orders, strict=True))
                return share, tuple(whole), tuple(map(round, lowest))
            share *= SHRINK
        return share, (), ()

    def _denominators(self, series: list[list[acb]], point: acb) -> tuple[list[float], float]:
        """log2 of the least |d_i| over the region, and a share of the step short of their zeros."""
        rows: list[dict[int, list[acb]]] = [{} for _ in range(self.form.size)]
        for (i, j, k), own in zip(self.form.terms, series, strict=False):
            if j == self.form.size and own:
                rows[i][k] = own[:RADIUS_TERMS]
        lowest, share, sizes = [], 1.0, self.scaled.sizes
        for parts in rows:
            top = max((size_of(own[0]) + sizes[k] for k, own in parts.items()), default=-math.inf)
            if not math.isfinite(top):
                raise NotAnalytic(f"the equations are singular at {place_text(point)}")
            floats = {
                k: [complex(times_power_of_two(z, sizes[k] - round(top))) for z in own]
                for k, own in parts.items()
            }
            table = list(floats.values())
            if any(parts):  # it holds a parameter
                padded = [own + [0] * (RADIUS_TERMS - len(own)) for own in table]
                terms = self.scaled.table[:, list(parts)] @ padded
                check_no_zero(terms[:, 0], f"the equations are singular near {place_text(point)}")
                top, table = round(top) + math.log2(abs(terms[:, 0]).min()), terms[::2].tolist()
            lowest.append(top)
            share = min(share, RADIUS_SHARE * min(map(_radius, table)))
        return lowest, share


def _sizes(logs: Sequence[float]) -> list[float]:
    return [2.0 ** min(each, LARGEST) for each in logs]


def _sum_at(terms: Sequence[float], t: float) -> float:
    total = 0.0
    for each in reversed(terms):
        total = total * t + each
    return total


def _spectral_radius(matrix: list[list[float]]) -> float:
    """Of a matrix with no negative entry."""
    if len(matrix) != 2:
        return float(abs(numpy.linalg.eigvals(matrix)).max())
    (a, b), (c, d) = matrix
    return (a + d) / 2 + math.sqrt((a - d) ** 2 / 4 + b * c)


def _shortened(point: acb, step: acb) -> acb:
    """A point within 1% of the step with few bits, so that the kernel's coefficients are short."""
    unit = arb((1, math.floor(size_of(step)) - 6))
    return acb(*((x / unit + 0.5).mid().floor() * unit for x in (point.real, point.imag)))


def _radius(terms: list[complex]) -> float:
    """About the distance to the nearest zero of a series, by the root test on its reciprocal."""
    unit = max((abs(z / terms[0]) ** (1 / k) for k, z in enumerate(terms) if k), default=0.0)
    if not 1e-20 < unit < 2**LARGEST:
        return math.inf if unit < 1 else 2**-LARGEST
    scaled = [-z / terms[0] * (1 / unit) ** k for k, z in enumerate(terms) if k]
    inverse = [1 + 0j]
    for _ in range(1, RADIUS_TERMS):
        inverse.append(sum(map(mul, scaled, reversed(inverse))))
    growth = max(abs(inverse[k]) ** (1 / k) for k in range(RADIUS_TERMS // 2, RADIUS_TERMS))
    return 1 / (unit * growth) if growth else math.inf


def _balanced(
    matrix: list[list[float]], rate: float, orders: Sequence[int], share: float
) -> list[float]:
    """log2 of scales of the states with which no entry of the matrix much exceeds the rate."""
    scales = [(rate / share) ** order for order in orders]
    for _ in orders:
        pairs = zip(scales, matrix, strict=True)
        scales = [max(own, max(map(mul, row, scales)) / rate) for own, row in pairs]
    return list(map(math.log2, scales))


def place_text(point: acb | complex, figures: int = 6) -> str:
    z = complex(point)
    real, imag = (0 if abs(x) < abs(z) * 10.0**-figures < math.inf else x for x in (z.real, z.imag))
    return f"{real:.{figures}g}" + (f" {'-+'[imag > 0]} {abs(imag):.{figures}g}i" if imag else "")

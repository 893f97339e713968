"""A straight part of a path, cut into cells that suit a whole region of the parameters."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy
from flint import acb, arb

from flintcore.numeric.spectra.plane.region import NotAnalytic, Region, check_no_zero
from flintcore.series.floats import Breakdown
from flintcore.series.linear.ball_series import (
    Values,
    constants,
    series_of,
    size_of,
    times_power_of_two,
)
from flintcore.series.linear.form import Form, combined
from flintcore.series.linear.recurrence import solution_terms
from flintcore.series.linear.sweep import Cell, Columns, Swept, TooLong, most_terms, sweep

MAX_CELLS = 5000
_STEADY = 50  # cells, over which a length that has hardly changed is taken to stay
_MAX_SPLITS = 40  # in one sweep
_MAX_GROWTH = 30  # of a solution on a cell, in e-folds: the kernel's whole part has 55 bits
_RADIUS_SHARE = 0.45  # of the distance to the nearest zero of a denominator
_RADIUS_TERMS = 12
_SHRINK = 0.85
_LEAST_SHARE = 0.2  # of a trial step; below it the series are computed again
_LONG = 300  # bits, beyond which the kernel gains from short coefficients
_SHORT_BITS = 6
_LARGE = 200.0  # log2 of a size that stands for any larger one


class Shape(NamedTuple):
    """Where a cell lies, and the powers of two by which its states and rows are divided."""

    point: acb
    step: acb
    scales: tuple[int, ...]
    row_sizes: tuple[int, ...]


class Scaled:
    """A form's weights over a region, each divided by a power of two that makes it at most 1."""

    def __init__(self, form: Form, orders: Sequence[int], region: Region) -> None:
        self.form, self.orders, self.region = form, orders, region
        table = [constants(form.weights, each) for each in region.samples]
        if not all(z.is_finite() for row in table for z in row):
            raise NotAnalytic("a coefficient is not defined")
        largest = (max(map(size_of, column)) for column in zip(*table, strict=True))
        self.sizes = [math.ceil(each) if math.isfinite(each) else 0 for each in largest]
        self.sizes[0] = 0
        self.table = numpy.array([[complex(z) for z in self._divided(row)] for row in table])

    def weights(self, values: Values) -> list[acb]:
        return self._divided(constants(self.form.weights, values))

    def floats(self, values: Values) -> list[complex]:
        return [complex(z) for z in self.weights(values)]

    def _divided(self, weights: Sequence[acb]) -> list[acb]:
        return [times_power_of_two(z, -size) for z, size in zip(weights, self.sizes, strict=True)]


class Leg:
    def __init__(self, scaled: Scaled, start: acb, end: acb) -> None:
        self.scaled, self.form, self.bits = scaled, scaled.form, scaled.region.bits
        self._count = most_terms(self.bits) if self.form.is_rational else 2 * self.bits // 3 + 12
        self.shapes: list[Shape] = []
        self.cells: list[Cell] = []
        point, left = start.mid(), abs(end - start).mid()
        least, length = left * arb(2) ** -(self.bits + 100), left
        while left > 0:
            is_last = length >= left
            trial = ((end - point) * (1 if is_last else length / left)).mid()
            shape, series, share = self._fitted(point, trial)
            if self.bits > _LONG and self.form.is_rational and not (is_last and share == 1):
                shape = shape._replace(step=_shortened(point + shape.step, shape.step) - point)
                series = self._series(scaled.region.reference, point, shape.step)
            self.shapes.append(shape)
            self.cells.append(self._cell(shape, series))
            if is_last and shape.step is trial:
                break
            point, length = (
                (point + shape.step).mid(),
                abs(shape.step).mid() * (1.3 if share < 1 else 3),
            )
            left = abs(end - point).mid()
            if length < least or length < abs(point) * arb(2) ** -60:
                raise NotAnalytic(f"the equations are singular near {place_text(point)}")
            earlier = abs(self.shapes[max(len(self.shapes) - _STEADY, 0)].step)
            is_steady = len(self.shapes) > _STEADY and 0.5 < abs(shape.step) / earlier < 2
            if len(self.cells) > MAX_CELLS or (is_steady and left > 4 * MAX_CELLS * length):
                raise Breakdown(f"the solutions vary too fast: {MAX_CELLS} steps are not enough")

    def sweep(self, values: Values, columns: Columns, bits: int | None = None) -> Swept:
        weights = self.scaled.weights(values)
        for _ in range(_MAX_SPLITS):
            try:
                cells = self.cells_at(values)
                return sweep(
                    [c.with_bits(bits) for c in cells] if bits else cells, weights, columns
                )
            except TooLong as failure:
                self._split(failure.index)
        raise NotAnalytic("the series of the solutions do not converge")

    def cells_at(self, values: Values) -> list[Cell]:
        if self.form.is_separated:
            return self.cells
        return [self._cell(each, self._series(values, *each[:2])) for each in self.shapes]

    def terms(self, cell: Cell, values: Values, state: Sequence[acb]) -> list[list[acb]]:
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
        whole = self.shapes[index]
        half = whole.step / 2
        shapes = [whole._replace(point=x, step=half) for x in (whole.point, whole.point + half)]
        reference = self.scaled.region.reference
        self.shapes[index : index + 1] = shapes
        self.cells[index : index + 1] = [
            self._cell(each, self._series(reference, each.point, half)) for each in shapes
        ]

    def _series(self, values: Values, point: acb, step: acb, more: Any = ()) -> list[list[acb]]:
        series = series_of((*self.form.factors, *more), values, point, step, self._count)
        if not all(each[0].is_finite() for each in series if each):
            raise NotAnalytic(f"the equations are singular at {place_text(point)}")
        return series

    def _cell(self, shape: Shape, series: Sequence[Sequence[acb]]) -> Cell:
        negligible, scaled = arb(2) ** -self.bits, []
        for (i, j, k), own in zip(self.form.terms, series, strict=False):
            exponent = self.scaled.sizes[k] - shape.row_sizes[i]
            factor = acb(1)
            if j < self.form.size:
                factor, exponent = shape.step, exponent + shape.scales[j] - shape.scales[i]
            factor = times_power_of_two(factor, exponent)
            terms = [z * factor for z in own]
            while terms and terms[-1].mid().abs_upper() < negligible:
                terms.pop()
            scaled.append(terms)
        return Cell(self.form.terms, scaled, shape.scales, self.bits)

    def _fitted(self, point: acb, step: acb) -> tuple[Shape, list[list[acb]], float]:
        """A cell from the point, at most as long as the step, with the series of the factors."""
        for _ in range(_MAX_SPLITS):
            series = self._series(self.scaled.region.reference, point, step, self.form.exponents)
            share, scales, row_sizes = self._share(series, point, step)
            if share < 1:
                step = (step * share).mid()
            if share >= _LEAST_SHARE:
                break
        else:
            raise NotAnalytic(f"the equations are singular near {place_text(point)}")
        if share < 1:
            powers = [arb(1)]
            for _ in range(max(map(len, series))):
                powers.append(powers[-1] * share)
            series = [[z * p for z, p in zip(own, powers, strict=False)] for own in series]
        return Shape(point, step, scales, row_sizes), series, share

    def _share(
        self, series: list[list[acb]], point: acb, step: acb
    ) -> tuple[float, tuple[int, ...], tuple[int, ...]]:
        """The share of the step on which all series converge and no solution grows too much."""
        form, size = self.form, self.form.size
        lowest, share = self._denominators(series, point)
        count = max(map(len, series))
        logs = numpy.full((len(series), count), -numpy.inf)
        for row, own in zip(logs, series, strict=True):
            row[: len(own)] = [size_of(z) for z in own]
        # A first scaling, as for derivatives, keeps these sizes within the range of floats.
        length = size_of(step)
        sizes = numpy.zeros((size, size + 1, count))
        for (i, j, k), row in zip(form.terms, logs, strict=False):
            shift = length * (1 + self.scaled.orders[i] - self.scaled.orders[j]) if j < size else 0
            sizes[i, j] += 2 ** numpy.minimum(
                row + (self.scaled.sizes[k] - lowest[i] + shift), _LARGE
            )
        exponents = 2 ** numpy.minimum(logs[len(form.terms) :], _LARGE)
        # A series does not show a peak of exp(u) that lies beyond its last term.
        real_parts = [abs(complex(own[0]).real) for own in series[len(form.terms) :]]
        allowed = [part / 2 if part > 2 * self.bits else self._count / 4 for part in real_parts]
        limit = min(4 + self.bits / 20, _MAX_GROWTH)
        while True:
            powers = share ** numpy.arange(count)
            matrix = (sizes[:, :size] @ powers) * share
            rate = float(abs(numpy.linalg.eigvals(matrix)).max())
            if rate > limit:
                share *= min(_SHRINK, max(limit / rate, _LEAST_SHARE / 2))
            elif (exponents[:, 1:] @ powers[1:] > allowed).any():
                share *= _SHRINK
            else:
                scales = _balanced(matrix, max(rate, 1.0), self.scaled.orders, share)
                if count < self._count:
                    break
                last = (sizes[:, :, -4:] @ powers[-4:]) * numpy.outer(1 / scales, [*scales, 0])
                rest = sizes[:, size, -4:] @ powers[-4:]
                if max(last.max(), rest.max()) <= 2.0 ** -min(self.bits, 1000) and self._ends(
                    logs, share
                ):
                    break
                share *= _SHRINK
            if share < _LEAST_SHARE:
                return share, (), ()
        whole = numpy.rint(numpy.log2(scales) - length * numpy.array(self.scaled.orders))
        return share, tuple(map(int, whole)), tuple(map(round, lowest))

    def _ends(self, logs: Any, share: float) -> bool:
        """Whether the last terms are negligible at a precision beyond the range of floats."""
        if self.bits <= 1000:
            return True
        shifted = logs + numpy.arange(logs.shape[1]) * math.log2(share)
        return bool((shifted[:, -4:].max(axis=1) <= shifted.max(axis=1) - self.bits).all())

    def _denominators(self, series: list[list[acb]], point: acb) -> tuple[list[float], float]:
        """log2 of the least |d_i| over the region, and a share of the step short of their zeros."""
        lowest, share = [], 1.0
        for row in range(self.form.size):
            parts = [
                (term.weight, own[:_RADIUS_TERMS])
                for term, own in zip(self.form.terms, series, strict=False)
                if term[:2] == (row, self.form.size) and own
            ]
            top = max(
                (size_of(own[0]) + self.scaled.sizes[k] for k, own in parts), default=-math.inf
            )
            if not math.isfinite(top):
                raise NotAnalytic(f"the equations are singular at {place_text(point)}")
            if len(parts) == 1 and parts[0][0] == 0 and len(parts[0][1]) == 1:
                lowest.append(top)
                continue
            table = self.scaled.table if any(k for k, _ in parts) else self.scaled.table[:1]
            terms = numpy.zeros((len(table), _RADIUS_TERMS), complex)
            for k, own in parts:
                floats = [
                    complex(times_power_of_two(z, self.scaled.sizes[k] - round(top))) for z in own
                ]
                terms[:, : len(own)] += numpy.outer(table[:, k], floats)
            if len(table) > 1 or not terms[0, 0]:
                check_no_zero(terms[:, 0], f"the equations are singular near {place_text(point)}")
            lowest.append(round(top) + math.log2(abs(terms[:, 0]).min()))
            share = min(share, _RADIUS_SHARE * min(_radius(each.tolist()) for each in terms[::2]))
        return lowest, share


def _shortened(point: acb, step: acb) -> acb:
    """A point nearby with few bits, at which the kernel multiplies by short coefficients."""
    unit = arb((1, math.floor(size_of(step)) - _SHORT_BITS))
    return acb(*((x / unit + 0.5).mid().floor() * unit for x in (point.real, point.imag)))


def _radius(terms: list[complex]) -> float:
    """About the distance to the nearest zero of a series, by the root test on its reciprocal."""
    unit = max((abs(z / terms[0]) ** (1 / k) for k, z in enumerate(terms) if k), default=0.0)
    if not 0 < unit < 2**_LARGE:
        return math.inf if unit == 0 else 2**-_LARGE
    scaled = [z / terms[0] * (1 / unit) ** k if unit > 1e-20 else 0 for k, z in enumerate(terms)]
    inverse = [1 + 0j]
    for _ in scaled[1:]:
        inverse.append(-sum(a * b for a, b in zip(scaled[1:], reversed(inverse), strict=False)))
    growth = max(abs(z) ** (1 / k) for k, z in enumerate(inverse) if 2 * k >= len(terms))
    return 1 / (unit * growth) if growth else math.inf


def _balanced(matrix: Any, rate: float, orders: Sequence[int], share: float) -> Any:
    """Scales of the states with which no entry of a positive matrix much exceeds the rate."""
    scales = (rate / share) ** numpy.array(orders, float)
    for _ in orders:
        scales = numpy.maximum(scales, (matrix * scales).max(axis=1) / rate)
    return scales


def place_text(point: acb | complex, figures: int = 6) -> str:
    z = complex(point)
    real, imag = (0 if abs(x) < abs(z) * 10.0**-figures < math.inf else x for x in (z.real, z.imag))
    return f"{real:.{figures}g}" + (f" {'-+'[imag > 0]} {abs(imag):.{figures}g}i" if imag else "")

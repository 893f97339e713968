"""The rates of a system's solutions at many points and for many parameters at once, in floats."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy
from flint import acb

from flintcore.numeric.spectra.plane.legs import Scaled
from flintcore.numeric.spectra.plane.tuning import LARGEST, SAMPLES, SEARCH_BITS, SHALLOW, ZOOMS
from flintcore.series.linear.ball_series import Values, series_of, size_of, times_power_of_two
from flintcore.series.linear.form import LinearForm
from flintcore.support.runtime import working_precision


class RateSurvey:
    """A place is side * x. The rates are the eigenvalues of the matrix, as it is at one point."""

    def __init__(self, scaled: Scaled, side: int) -> None:
        self.scaled, self.form, self.side = scaled, scaled.form, side
        self._weights = scaled.table[:: max(len(scaled.table) // SAMPLES, 1)]
        self._rows, self._columns, self._which = numpy.array(self.form.terms).T
        # An entry is about a rate to the order of its equation.
        self._largest = min(LARGEST * max((1 + max(scaled.orders)) / 2, 1), 3 * LARGEST)
        self._tables: dict[complex, Any] = {}

    def rates(self, places: Sequence[complex]) -> Any:
        """By place, sample and solution. They are nan where a coefficient is too large."""
        return self._rates(self._table(places, self.scaled.region.reference), self._weights)

    def gaps(self, places: Sequence[complex], split: int, samples: int | None = None) -> Any:
        """By place, the least difference of real parts between so many rates and the greater."""
        table = self._table(places, self.scaled.region.reference)
        rates = numpy.sort(self._rates(table, self._weights[:samples]))
        gaps = (rates[..., split] - rates[..., split - 1]).real
        return numpy.maximum(gaps, SHALLOW**2 * abs(rates).max(axis=-1)).min(axis=1)

    def matrices(self, places: Any) -> Any:
        """By place, for every one of the region's samples. The form must be separated."""
        return self._matrices(self._table(places, {}), self.scaled.table)

    def rates_for(self, place: complex, values: Values) -> Any:
        if place not in self._tables or not self.form.is_separated:
            self._tables[place] = self._table([place], values)
        return self._rates(
            self._tables[place], numpy.array([[*map(complex, self.scaled.weights(values))]])
        )[0, 0]

    def all_rates(self, place: complex) -> Any:
        """For every one of the region's samples."""
        if not self.form.is_separated:
            return [self.rates_for(place, each) for each in self.scaled.region.samples]
        return eigenrates(self.matrices([place]))[0]

    def slopes(self, places: Sequence[complex]) -> Any:
        """log2 of the derivative of each factor, by place."""
        return numpy.array([self._factors(x, self.scaled.region.reference)[2] for x in places])

    def _factors(self, place: complex, values: Values) -> Any:
        if self.form.is_separated:
            return _separated_factors(self.form, self.side * place)
        return _factors(self.form, self.side * place, values)

    def _table(self, places: Sequence[complex], values: Values) -> Any:
        """By place, weight, row and column. Each row is divided by about its denominator."""
        size, found = self.form.size, [self._factors(x, values) for x in places]
        mantissas, exponents = (numpy.array([each[k] for each in found]) for k in (0, 1))
        exponents = exponents + numpy.array(self.scaled.sizes)[self._which]
        for i in range(size):
            own = self._rows == i
            exponents[:, own] -= exponents[:, own & (self._columns == size)].max(axis=1)[:, None]
        entries = mantissas * 2 ** exponents.clip(-2000, self._largest)
        entries[exponents > self._largest] = math.nan
        table = numpy.zeros((len(places), len(self.form.weights), size, size + 1), complex)
        table[:, self._which, self._rows, self._columns] = entries
        return table

    def _rates(self, table: Any, weights: Any) -> Any:
        return eigenrates(self._matrices(table, weights))

    def _matrices(self, table: Any, weights: Any) -> Any:
        rows = numpy.einsum("sw,pwij->psij", weights, table)
        with numpy.errstate(all="ignore"):
            return self.side * rows[..., :-1] / rows[..., -1:]


def eigenrates(matrices: Any) -> Any:
    """The eigenvalues of each, or nan where it is not finite."""
    if matrices.shape[-1] == 2:
        with numpy.errstate(all="ignore"):
            a, b, c, d = (matrices[..., i, j] for i in (0, 1) for j in (0, 1))
            root = numpy.sqrt(((a - d) / 2) ** 2 + b * c)
            found = numpy.stack([(a + d) / 2 + root, (a + d) / 2 - root], -1)
            return numpy.where(numpy.isfinite(found), found, math.nan)
    is_finite = numpy.isfinite(matrices).all(axis=(-1, -2))
    found = numpy.full(matrices.shape[:-1], complex("nan"))
    found[is_finite] = numpy.linalg.eigvals(matrices[is_finite])
    return found


def wells(height: Callable[[Any], Any], points: Any) -> Any:
    """The place of each minimum that a grid shows.

    Coupled functions can have a well where no single coefficient has a feature.
    """
    values = height(points)
    before, middle, after = values[:-2], values[1:-1], values[2:]
    is_clear = numpy.maximum(before, after) - middle > SHALLOW * abs(middle)
    [found] = numpy.nonzero((middle < before) & (middle <= after) & is_clear)
    low, best, high = (points[found + k] for k in range(3))
    for _ in range(ZOOMS if len(found) else 0):
        grid = numpy.linspace([low, best], [best, high], 5).transpose(2, 1, 0).reshape(-1, 10)
        grid = numpy.delete(grid, 5, axis=1)
        table = height(grid.ravel()).reshape(grid.shape)
        rows, k = numpy.arange(len(grid)), table[:, 1:-1].argmin(axis=1) + 1
        low, best, high = (grid[rows, k + j] for j in (-1, 0, 1))
    return best


def _factors(form: LinearForm, x: complex, values: Values) -> tuple[list[Any], ...]:
    """The mantissa and binary exponent of each factor, and log2 of its derivative."""
    mantissas, exponents, slopes = [], [], []
    with working_precision(SEARCH_BITS):
        for series in series_of(form.factors, values, acb(x), acb(1), 2, is_rough=True):
            value, slope, *_ = *series, acb(0), acb(0)
            exponent = max(min(size_of(value), 1e15), -1e15) // 1 if value.is_finite() else 0.0
            mantissas.append(complex(times_power_of_two(value, -int(exponent))))
            exponents.append(exponent)
            slopes.append(size_of(slope) if slope.is_finite() else math.inf)
    return mantissas, exponents, slopes


@lru_cache(maxsize=8192)
def _separated_factors(form: LinearForm, x: complex) -> tuple[list[Any], ...]:
    return _factors(form, x, {})

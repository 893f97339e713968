"""The rates of a system's solutions at many points and for many parameters at once, in floats."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy
from flint import acb

from flintcore.numeric.spectra.plane.legs import Scaled
from flintcore.numeric.spectra.plane.tuning import LARGEST, SAMPLES, SEARCH_BITS
from flintcore.series.linear.ball_series import Values, series_of, size_of, times_power_of_two
from flintcore.series.linear.form import LinearForm
from flintcore.support.runtime import working_precision


class RateSurvey:
    """A place is side * x. The rates are the eigenvalues of the matrix, as it is at one point."""

    def __init__(self, scaled: Scaled, side: int) -> None:
        self.scaled, self.form, self.side = scaled, scaled.form, side
        self._weights = scaled.table[:: max(len(scaled.table) // SAMPLES, 1)]
        self._rows, self._columns, self._which = numpy.array(self.form.terms).T
        self._tables: dict[complex, Any] = {}

    def rates(self, places: Sequence[complex]) -> Any:
        """By place, sample and solution. They are nan where a coefficient is too large."""
        return self._rates(self._table(places, self.scaled.region.reference), self._weights)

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
        return self._rates(self._table([place], {}), self.scaled.table)[0]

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
        entries = numpy.where(
            exponents > LARGEST, math.nan, mantissas * 2 ** exponents.clip(-2000, LARGEST)
        )
        table = numpy.zeros((len(places), len(self.form.weights), size, size + 1), complex)
        table[:, self._which, self._rows, self._columns] = entries
        return table

    def _rates(self, table: Any, weights: Any) -> Any:
        rows = numpy.einsum("sw,pwij->psij", weights, table)
        with numpy.errstate(all="ignore"):
            matrices = self.side * rows[..., :-1] / rows[..., -1:]
            if self.form.size == 2:
                a, b, c, d = (matrices[..., i, j] for i in (0, 1) for j in (0, 1))
                root = numpy.sqrt(((a - d) / 2) ** 2 + b * c)
                found = numpy.stack([(a + d) / 2 + root, (a + d) / 2 - root], -1)
                return numpy.where(numpy.isfinite(found), found, math.nan)
        is_finite = numpy.isfinite(matrices).all(axis=(-1, -2))
        found = numpy.full(matrices.shape[:-1], complex("nan"))
        found[is_finite] = numpy.linalg.eigvals(matrices[is_finite])
        return found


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

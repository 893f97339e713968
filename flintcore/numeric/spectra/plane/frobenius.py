"""A regular singular end, finite or infinite: solutions t^exponent times a power series in t.

Here t is the variable of the end's chart. For z_j = t^shear[j] y_j the system is
t d_i z_i' = sum over j of B_ij z_j, with power series d and B, and d(0) = 1.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from operator import mul
from typing import Any

import numpy
from flint import acb, acb_mat, arb

from flintcore.expressions.graph import VARIABLE, Expr, function
from flintcore.numeric.spectra.plane.algebra import (
    Minor,
    determinant,
    dot,
    eigenvalues,
    shifted,
    solve,
)
from flintcore.numeric.spectra.plane.choice import Choice
from flintcore.numeric.spectra.plane.region import NotAnalytic, Region
from flintcore.numeric.spectra.plane.starts import Start
from flintcore.numeric.spectra.plane.statement import Block
from flintcore.series.linear.ball_series import Values, constants, series_of, size_of
from flintcore.series.linear.charts import MAX_VALUATION, Chart
from flintcore.series.linear.form import combined
from flintcore.series.linear.sweep import Columns

_PROBE_TERMS = 16
_SHARE = 1 / 24  # of the radius of convergence, at which the steps take over from the series
_SAME = 2.0**-24  # exponents that are nearer than this are one

Series = list[list[acb]]  # the terms of each state
Rows = list[list[list[acb]]]


class TooFewSeries(Exception):
    """The solutions that are wanted have logarithms, or else there are not enough of them."""


class Frobenius(Start):
    """The series is summed at t = `reach`, which is at most `room`.

    Without a count, all the solutions that decay at the reference are wanted.
    """

    def __init__(
        self, block: Block, side: int, chart: Chart, region: Region, count: int | None, room: float
    ) -> None:
        self.block, self.side, self.chart, self.region = block, side, chart, region
        self.kind, self.size = block.kind(side), block.size
        self._terms = region.bits // 2 + MAX_VALUATION
        self._series = self._factors(region.reference)
        # So many small terms in a row end a series, even where its coefficients skip powers.
        powers = sorted({k for own in self._series for k, z in enumerate(own) if not z.contains(0)})
        self._run = max((b - a for a, b in pairwise(powers)), default=1) + self.size
        if count is None:
            count = min(max(int((self._rates(region.reference).real < 0).sum()), 1), self.size - 1)
        self.count = count
        self.choice: Choice | None = None
        self._fixed: list[tuple[acb, int]] = []  # an exponent, and which of its vectors
        reference, samples = region.reference, region.samples
        here, there = (numpy.poly(self._rates(each)) for each in (reference, samples[1]))
        if self.kind != "decaying" or not numpy.allclose(here, there, rtol=1e-13, atol=1e-13):
            self.choice = Choice(self._rates, self.kind, count, region)
        else:
            self._fixed = self._admitted()
        probes = [
            s for each in samples[:: len(samples) // 4] for _, s in self.solutions(each, None)
        ]
        growth = max(
            (
                (max(size_of(own[k]) for own in series) - max(size_of(own[0]) for own in series))
                / k
                for series in probes
                for k in range(2, _PROBE_TERMS)
            ),
        )
        self.reach = min(room, _SHARE * 2.0 ** -max(growth, -1000))
        if growth == -math.inf and room == math.inf:
            self.reach = 1.0
        self.place = self.position(acb(self.reach))
        leading = [[own[0] for own in series] for _, series in self.solutions(reference, None)]
        self._rows = Minor.of([row[::-1] for row in leading], count).columns

    def position(self, t: acb) -> acb:
        return acb(constants([self.chart.coordinate.x], {VARIABLE: t})[0].real)

    def start(self, values: Values) -> tuple[Columns, acb]:
        rows = self._system(values)
        found = self._solutions(rows, self.reach)
        factor = 1 / determinant([[series[-1 - j][0] for j in self._rows] for _, series in found])
        if self.choice is not None:
            # The series has a pole wherever another exponent exceeds its own by a whole number.
            _, others = self._exponents(rows)
            for exponent, _ in found:
                for other in others:
                    factor *= (1 + exponent - other).mid().rgamma()
        return [self.state(*each, acb(self.reach)) for each in found], factor

    def state(self, exponent: acb, series: Series, t: acb) -> list[acb]:
        found, scale = [], t**exponent
        for own, shear in zip(series, self.chart.shear, strict=True):
            total = acb(0)
            for term in reversed(own):
                total = total * t + term
            found.append((total * scale / t**shear).mid())
        return found

    def is_meant(self, values: Values) -> bool:
        if self.choice is None:
            return True
        if self.kind == "decaying":
            return self.choice.is_meant(values) and all(
                self._meets(*each, values) for each in self.solutions(values, None)
            )
        return self.choice.is_meant(values)

    def vanishes(self, values: Values) -> bool:
        if self.choice is None:
            return False
        wanted, others = self._exponents(self._system(values))
        gaps = [complex(other - own) for own in wanted for other in others]
        if not any(round(gap.real) > 0 and abs(gap - round(gap.real)) < _SAME for gap in gaps):
            return False
        sizes = []
        for shift in (2.0**-20, 2.0**-26):
            columns, factor = self.start({name: z * (1 + shift) for name, z in values.items()})
            sizes.append(size_of(factor) + sum(max(map(size_of, each)) for each in columns))
        return sizes[1] < sizes[0] - 3

    def solutions(self, values: Values, reach: float | None) -> list[tuple[acb, Series]]:
        """Each exponent with its series: enough terms for t up to the reach, or a few for none."""
        return self._solutions(self._system(values), reach)

    def _solutions(self, rows: Rows, reach: float | None) -> list[tuple[acb, Series]]:
        chosen = self._fixed
        if self.choice is not None:
            chosen = [(z, k) for z, n in _clusters(self._exponents(rows)[0]) for k in range(n)]
        found = []
        for exponent, index in chosen:
            series = self._recur(rows, exponent, index, reach)
            if series is None:
                raise NotAnalytic("a solution at a singular end has a logarithm")
            found.append((exponent, series))
        return found

    def _factors(self, values: Values) -> list[list[acb]]:
        series = series_of(self.chart.form.factors, values, acb(0), acb(1), self._terms)
        return [
            [acb(0)] * shift + own if shift >= 0 else own[-shift:]
            for own, shift in zip(series, self.chart.shifts, strict=True)
        ]

    def _system(self, values: Values, count: int | None = None) -> Rows:
        form, size = self.chart.form, self.size
        series = self._series if form.is_separated else self._factors(values)
        series = [own[:count] for own in series]
        rows = combined(size, form.terms, series, constants(form.weights, values))
        for i, row in enumerate(rows):
            if row[size][0].contains(0):
                raise NotAnalytic("the order of a singular end changes")
            inverse = 1 / row[size][0].mid()
            row[:] = [[z * inverse for z in own] for own in row]
            row[i] += [acb(0)] * (len(row[size]) - len(row[i]))
            for k, z in enumerate(row[size]):
                row[i][k] += self.chart.shear[i] * z
        return rows

    def _leading(self, rows: Rows) -> list[list[acb]]:
        return [[own[0] if own else acb(0) for own in row[:-1]] for row in rows]

    def _rates(self, values: Values) -> Any:
        return numpy.array(
            [-complex(z) for z in eigenvalues(self._leading(self._system(values, 1)))]
        )

    def _exponents(self, rows: Rows) -> tuple[list[acb], list[acb]]:
        assert self.choice is not None
        wanted, others = self.choice.split([-z for z in eigenvalues(self._leading(rows))])
        return [-z for z in wanted], [-z for z in others]

    def _admitted(self) -> list[tuple[acb, int]]:
        """Of the solutions that have no logarithm and meet the conditions, the smallest."""
        reference = self.region.reference
        rows, found = self._system(reference), []
        exponents = _clusters(eigenvalues(self._leading(rows)))
        for exponent, multiplicity in sorted(exponents, key=lambda each: -complex(each[0]).real):
            for index in range(multiplicity):
                series = self._recur(rows, exponent, index, None)
                if series is not None and self._meets(exponent, series, reference):
                    found.append((exponent, index))
        if len(found) < self.count:
            raise TooFewSeries
        return found[: self.count]

    def _meets(self, exponent: acb, series: Series, values: Values) -> bool:
        """Whether what is stated to be zero at the end tends to zero, and the rest is bounded."""
        block, end = self.block, self.block.end(self.side)
        edge, states = block.outer(self.side), block.system.states
        stated = [tie[edge] for tie in block.ties if set(tie) == {edge}]
        rows = [constants(row, values) for row in stated if all(each.is_constant for each in row)]
        rows += [_unit(states, function(each.function, each.order)) for each in end.limits]
        mentioned = {*end.bounded, *(leaf for each in end.values for leaf in each.leaves)}
        tests = [(row, _SAME) for row in rows] + [(_unit(states, n), -_SAME) for n in mentioned]
        for row, least in tests:
            for power in range(-max(self.chart.shear), _PROBE_TERMS - max(self.chart.shear)):
                if complex(exponent).real + power < least:
                    pairs = zip(series, self.chart.shear, strict=True)
                    terms = [own[power + s] if power + s >= 0 else acb(0) for own, s in pairs]
                    if abs(complex(dot(row, terms))) > _SAME * sum(abs(complex(z)) for z in row):
                        return False
        return True

    def _recur(self, rows: Rows, exponent: acb, index: int, reach: float | None) -> Series | None:
        """None if there is no such series without a logarithm."""
        size, leading = self.size, self._leading(rows)
        matrix = shifted(leading, exponent)
        vectors = Minor.of(matrix).kernel(matrix, size)
        if index >= len(vectors):
            return None
        gaps = [complex(z - exponent) for z in eigenvalues(leading)]
        resonant = {round(g.real) for g in gaps if abs(g - round(g.real)) < _SAME}
        series = [[z] for z in vectors[index]]
        slopes = [[z * exponent] for z in vectors[index]]
        lagging = [[own[1:] for own in row] for row in rows]
        negligible = max(z.abs_upper() for z in vectors[index]) * arb(2) ** -self.region.bits
        small, zero = 0, acb(0)
        for k in range(1, 2 * self.region.bits + max(resonant)):
            right = []
            for row, own in zip(lagging, slopes, strict=True):
                total = sum(map(mul, row[size], reversed(own)), zero)
                for terms, known in zip(row, series, strict=False):
                    total -= sum(map(mul, terms, reversed(known)), zero)
                right.append(total)
            term = _next_term(
                shifted(leading, exponent + k), right, k in resonant and not self.choice
            )
            if term is None:
                return None
            for own, slope, z in zip(series, slopes, term, strict=True):
                own.append(z)
                slope.append(z * (exponent + k))
            if reach is None:
                if k >= max(_PROBE_TERMS, *resonant):
                    return series
                continue
            negligible /= reach
            small = small + 1 if all(z.abs_upper() < negligible for z in term) else 0
            if small >= self._run and k > max(resonant):
                return series
        raise NotAnalytic("the series at a singular end does not converge")


def _next_term(
    matrix: Sequence[Sequence[acb]], right: list[acb], is_singular: bool
) -> list[acb] | None:
    if is_singular:
        term = Minor.of(matrix).solution(matrix, right, len(right))
        misfit = max(size_of(dot(row, term) - z) for row, z in zip(matrix, right, strict=True))
        return term if misfit <= max(0, *map(size_of, right)) - 64 else None
    if len(right) != 2:
        return solve(acb_mat(matrix), acb_mat([[z] for z in right])).entries()
    ((a, b), (c, d)), (u, v) = matrix, right
    inverse = 1 / (a * d - b * c).mid()
    return [((d * u - b * v) * inverse).mid(), ((a * v - c * u) * inverse).mid()]


def _clusters(values: Sequence[acb]) -> list[tuple[acb, int]]:
    """The mean of each set of equal values, which is accurate though they are not, and its size."""
    groups: list[list[acb]] = []
    for z in values:
        near = [group for group in groups if abs(complex(z - group[0])) < _SAME]
        (near[0] if near else groups).append(z if near else [z])  # type: ignore[arg-type]
    return [((sum(group, acb(0)) / len(group)).mid(), len(group)) for group in groups]


def _unit(states: Sequence[Expr], node: Expr) -> list[acb]:
    return [acb(int(state is node)) for state in states]

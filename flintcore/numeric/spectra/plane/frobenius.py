"""Which Frobenius series a regular singular end admits, as an analytic start of a determinant."""

import math
from collections.abc import Sequence
from typing import Any

import numpy
from flint import acb, arb

from flintcore.analysis.ends import LocalSolution
from flintcore.analysis.ends.linear.frobenius import (
    SAME_EXPONENT,
    Frobenius,
    FrobeniusRecurrence,
    FrobeniusSeries,
)
from flintcore.numeric.spectra.plane.formal import meets_conditions, smooth_first
from flintcore.numeric.spectra.plane.region import Region
from flintcore.numeric.spectra.plane.starts import ChosenRates, PathStart, decaying
from flintcore.numeric.spectra.plane.statement import CoupledFunctions
from flintcore.numeric.spectra.plane.tuning import LOST_BITS, SERIES_SHARE
from flintcore.series.linear.algebra import Minor, NotAnalytic, determinant
from flintcore.series.linear.ball_series import Values, size_of
from flintcore.series.linear.sweep import Columns


class TooFewSeries(Exception):
    """The solutions that are wanted have logarithms, or else there are not enough of them."""


class SeriesStart(PathStart):
    """The series are summed at t = `reach`, which is at most `room`.

    With the count 0, all the solutions that decay at the reference are wanted.
    """

    def __init__(
        self, block: CoupledFunctions, side: int, region: Region, count: int, room: float
    ) -> None:
        end = block.singularity(side)
        assert end is not None
        self.block, self.side, self.end, self.region = block, side, end, region
        self.kind, self._frobenius = block.kind(side), Frobenius(end, region.bits, acb)
        reference, samples = region.reference, region.samples
        here, there = (self._rates(each) for each in (reference, samples[1]))
        self.count = count or decaying(here)
        is_fixed = numpy.allclose(numpy.poly(here), numpy.poly(there), rtol=1e-13, atol=1e-13)
        if self.kind == "decaying" and is_fixed:
            self._fixed = self._admitted()
        else:
            self.choice = ChosenRates(self._rates, self.kind, self.count, region)
        probes = (s for each in samples[:: len(samples) // 4] for s in self.solutions(each))
        reach = min(room, SERIES_SHARE ** (1 / end.root) * min(each.radius() for each in probes))
        self.reach = reach if reach < math.inf else 1.0
        self.place = acb(end.x_at(self.reach))
        leading = [[own[0] for own in each.terms[::-1]] for each in self.solutions(reference)]
        self._rows = Minor.of(leading, self.count).columns

    def start(self, values: Values, bits: int | None = None) -> tuple[Columns, acb]:
        recurrence = self._frobenius.at(values)
        found = self._solutions(recurrence, self.reach, bits)
        factor = 1 / determinant([[each.terms[-1 - j][0] for j in self._rows] for each in found])
        if self.choice is not None:
            # The series has a pole wherever another exponent exceeds its own by a whole number.
            for other in self._exponents(recurrence)[1]:
                for each in found:
                    factor *= (1 + each.exponent - other).mid().rgamma()
        return [each.state(arb(self.reach)) for each in found], factor

    def local(self, values: Values, weights: Sequence[acb]) -> LocalSolution:
        recurrence = self._frobenius.at(values)
        parts = list(zip(self._solutions(recurrence, self.reach), weights, strict=True))
        return recurrence.local(parts, self.region.bits - LOST_BITS)

    def is_meant(self, values: Values) -> bool:
        if self.choice is None:
            return True
        recurrence = self._frobenius.at(values)
        return self.choice.is_meant(values) and (
            self.kind != "decaying"
            or all(self._meets(recurrence, each) for each in self._solutions(recurrence))
        )

    def vanishes(self, values: Values) -> bool:
        if self.choice is None:
            return False
        wanted, others = self._exponents(self._frobenius.at(values))
        gaps = [complex(other - own) for own in wanted for other in others]
        if not any(round(g.real) > 0 and abs(g - round(g.real)) < SAME_EXPONENT for g in gaps):
            return False
        sizes = []
        for shift in (2.0**-20, 2.0**-26):
            columns, factor = self.start({name: z * (1 + shift) for name, z in values.items()})
            sizes.append(size_of(factor) + sum(max(map(size_of, each)) for each in columns))
        return sizes[1] < sizes[0] - 3

    def solutions(self, values: Values) -> list[FrobeniusSeries[acb]]:
        """With only their first terms."""
        return self._solutions(self._frobenius.at(values))

    def _solutions(
        self,
        recurrence: FrobeniusRecurrence[acb],
        reach: float | None = None,
        bits: int | None = None,
    ) -> list[FrobeniusSeries[acb]]:
        chosen = _indexed(self._exponents(recurrence)[0]) if self.choice else self._fixed
        found = [recurrence.solution(*each, reach, bits, not self.choice) for each in chosen]
        if None in found:
            raise NotAnalytic("a solution at a singular end has a logarithm")
        return list(filter(None, found))

    def _rates(self, values: Values) -> Any:
        return numpy.array([-complex(z) for z in self._frobenius.at(values).exponents])

    def _exponents(self, recurrence: FrobeniusRecurrence[acb]) -> tuple[list[acb], list[acb]]:
        """The exponents that are wanted, and the others."""
        assert self.choice is not None
        wanted, others = self.choice.split([-z for z in recurrence.exponents])
        return [-z for z in wanted], [-z for z in others]

    def _admitted(self) -> list[tuple[acb, int]]:
        """Of the solutions that have no logarithm and meet the conditions, the smallest."""
        recurrence, found = self._frobenius.at(self.region.reference), []
        for pair in _indexed(sorted(recurrence.exponents, key=lambda z: -complex(z).real)):
            if series := recurrence.solution(*pair):
                local = recurrence.local([(series, acb(1))], self.region.bits - LOST_BITS)
                found += [(pair, local)] * meets_conditions(self.block, self.side, local)
        if len(found) < self.count:
            raise TooFewSeries
        ordered = smooth_first(self.block, self.side, found, lambda each: each[1], self.count)
        return [pair for pair, _ in ordered[: self.count]]

    def _meets(self, recurrence: FrobeniusRecurrence[acb], series: FrobeniusSeries[acb]) -> bool:
        solution = recurrence.local([(series, acb(1))], self.region.bits - LOST_BITS)
        return meets_conditions(self.block, self.side, solution)


def _indexed(exponents: list[acb]) -> list[tuple[acb, int]]:
    """Each with the number of equal ones before it."""
    return [(z, exponents[:k].count(z)) for k, z in enumerate(exponents)]

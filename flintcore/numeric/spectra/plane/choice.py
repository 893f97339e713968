"""Which local solutions a condition at an open end admits.

Each behaves as exp(rate * s), where s grows towards the end: s is |x| at infinity, and minus the
logarithm of the distance at a regular singular point.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy
from flint import acb

from flintcore.numeric.spectra.plane.region import NotAnalytic, Region, check_no_zero
from flintcore.series.linear.ball_series import Values

# A wave leaves the domain through the end, or enters it there.
Kind = Literal["decaying", "leaving", "entering"]
Rates = Callable[[Values], Any]  # an array of complex floats

# A wave exp(i k s) leaves if arg k lies within a quarter turn of this angle. So an open channel
# has Re k > 0, a closed one decays, and the cut between them is far from both.
_FORWARD = math.pi / 8
_DIRECTIONS = numpy.exp(2j * numpy.pi * numpy.arange(-47, 49) / 96)
_LEAST_COSINE = (
    0.25  # of the angle between a difference of rates and the direction that orders them
)
_QUADRATIC = 1e-3  # the share of k^2 that must be quadratic in a parameter for it to be a frequency
_BRANCH_POINT = "two of the solutions at an end have the same rate"


def scores(rates: Any, kind: Kind, heading: complex = 1) -> Any:
    """The solutions that are meant have the least. `heading` is the phase of a frequency."""
    if kind == "decaying":
        return rates.real
    forward = heading * cmath.exp(1j * math.copysign(_FORWARD, heading.real))
    return ((rates - rates.mean()) / 1j / forward).real * (-1 if kind == "leaving" else 1)


class Choice:
    """The `count` rates that a kind of condition picks at a region's reference, over all of it.

    They are those for which Re(rate * direction) is least.
    """

    def __init__(
        self, rates: Rates, kind: Kind, count: int, region: Region, sampled: Any = None
    ) -> None:
        """`sampled` has the rates at the region's samples, if they are at hand."""
        self._rates, self.kind, self.count = rates, kind, count
        self.direction = self.direction_at(region.reference)
        table = numpy.array(
            [rates(each) for each in region.samples] if sampled is None else sampled
        )
        ordered = numpy.take_along_axis(table, numpy.argsort((table * self.direction).real), 1)
        gaps = (ordered[:, count:, None] - ordered[:, None, :count]).reshape(len(table), -1)
        # Unlike each gap, the product of their squares is analytic where two rates change places.
        squares = ((gaps / (abs(gaps).max() or 1)) ** 2).prod(axis=1)
        check_no_zero(squares, _BRANCH_POINT, 2 * min(count, table.shape[1] - count))
        if not ((gaps * self.direction).real > _LEAST_COSINE * abs(gaps)).all():
            raise NotAnalytic(_BRANCH_POINT)

    def gap(self, rates: Any) -> complex:
        """The mean of the other rates, less that of those that are wanted."""
        ordered = rates[numpy.argsort((rates * self.direction).real)]
        return complex(ordered[self.count :].mean() - ordered[: self.count].mean())

    def split(self, rates: Sequence[acb], turn: complex = 1) -> tuple[list[acb], list[acb]]:
        """The wanted rates and the others, where all have been turned by a factor."""
        ordered = sorted(rates, key=lambda z: (z * acb(self.direction / turn)).real.mid())
        return ordered[: self.count], ordered[self.count :]

    def direction_at(self, values: Values) -> complex:
        """The direction of s in which the solutions that are meant there are the most recessive."""
        rates = self._rates(values)
        order = numpy.argsort(self._scores(rates, values))
        wanted, others = rates[order[: self.count]], rates[order[self.count :]]
        differences = (others[:, None] - wanted).ravel()
        if not (differences.all() and numpy.isfinite(differences).all()):
            raise NotAnalytic(_BRANCH_POINT)
        if len(differences) == 1:
            return complex(abs(differences[0]) / differences[0])
        cosines = numpy.outer(_DIRECTIONS, differences / abs(differences)).real.min(axis=1)
        return complex(_DIRECTIONS[cosines.argmax()])

    def is_meant(self, values: Values, has_path: bool = False) -> bool:
        """Whether the continued choice is the one that the condition makes at these values."""
        rates = self._rates(values)
        own = self._scores(rates, values)
        order = numpy.argsort((rates * self.direction).real)
        wanted, others = order[: self.count], order[self.count :]
        slack = 1e-9 * abs(self.gap(rates))
        if self.kind == "decaying":
            return bool(own[wanted].max() < own[others].min() - slack)
        # Beyond half a turn, the path would pass the singular points on their other side.
        turned = cmath.phase(self.direction) - cmath.phase(self.gap(rates) * self.direction)
        if has_path and abs(turned) > math.pi + 1e-9:
            return False
        return bool(own[wanted].max() <= own[others].min() + slack)

    def _scores(self, rates: Any, values: Values) -> Any:
        return scores(rates, self.kind, 1 if self.kind == "decaying" else self._heading(values))

    def _heading(self, values: Values) -> complex:
        """The phase of d(k^2)/d(omega) if a parameter is a frequency, and otherwise 1.

        The group velocity then decides, which is right for a negative frequency too.
        """

        def square(at: Values) -> complex:
            rates = self._rates(at)
            return complex(-((rates - rates.mean()) ** 2).sum())

        here = square(values)
        for name, value in values.items():
            step = abs(complex(value)) / 4 or 1.0
            below, above = (square({**values, name: value + shift}) for shift in (-step, step))
            curvature = 16 * (below + above - 2 * here)
            if curvature.real > max(abs(curvature.imag), _QUADRATIC * abs(here)) and above != below:
                return (above - below) / abs(above - below)
        return 1

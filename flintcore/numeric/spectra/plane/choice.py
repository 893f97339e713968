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
from flintcore.series.linear.waves import forward
from flintcore.support.runtime import working_precision

# A wave leaves the domain through the end, or enters it there.
Kind = Literal["decaying", "leaving", "entering"]
Rates = Callable[[Values], Any]  # an array of complex floats

_DIRECTIONS = numpy.exp(2j * numpy.pi * numpy.arange(-47, 49) / 96)
_LEAST_COSINE = (
    0.25  # of the angle between a difference of rates and the direction that orders them
)
_BRANCH_POINT = "two of the solutions at an end have the same rate"


def scores(rates: Rates, kind: Kind, values: Values) -> Any:
    """For each rate a number, which is least for the solutions that are meant."""

    def square(at: Values) -> acb:
        return acb(complex(-(((own := rates(at)) - own.mean()) ** 2).sum()))

    own = rates(values)
    if kind == "decaying":
        return own.real
    with working_precision(64):
        direction = complex((forward(square, values) or [acb(0.125).exp_pi_i()])[0])
    return ((own - own.mean()) / 1j / direction * abs(direction)).real * (
        -1 if kind == "leaving" else 1
    )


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
        order = numpy.argsort(scores(self._rates, self.kind, values))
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
        own = scores(self._rates, self.kind, values)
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

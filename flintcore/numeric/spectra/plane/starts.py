"""The solutions that an end admits, at the place where the steps along the axis begin.

At an open end each behaves as exp(rate * s), where s is |x| at infinity, and minus the logarithm
of the distance at a regular singular point.
"""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy
from flint import acb

from flintcore.numeric.spectra.plane.legs import Leg
from flintcore.numeric.spectra.plane.region import Region, check_no_zero
from flintcore.numeric.spectra.plane.tuning import ANGLE, LEAST_COSINE, NEGLIGIBLE, SEARCH_BITS
from flintcore.series.linear.algebra import Minor, NotAnalytic, normalised
from flintcore.series.linear.ball_series import Values
from flintcore.series.linear.sweep import Columns
from flintcore.series.linear.waves import forward
from flintcore.support.runtime import working_precision

# A wave leaves the domain through the end, or enters it there.
Kind = Literal["decaying", "leaving", "entering"]
Rates = Callable[[Values], Any]  # an array of complex floats

_BRANCH_POINT = "two of the solutions at an end have the same rate"


def scores(rates: Rates, kind: Kind, values: Values) -> Any:
    """For each rate a number, which is least for the solutions that are meant."""

    def square(at: Values) -> acb:
        return acb(complex(-(((own := rates(at)) - own.mean()) ** 2).sum()))

    own = rates(values)
    if kind == "decaying":
        return own.real
    with working_precision(SEARCH_BITS):
        direction = complex((forward(square, values) or forward(lambda _: acb(1), {}))[0])
    along = ((own - own.mean()) / 1j * abs(direction) / direction).real
    return -along if kind == "leaving" else along


def decaying(rates: Any) -> int:
    """How many have a negative real part, but at least one and not all."""
    return min(max(int((rates.real < 0).sum()), 1), len(rates) - 1)


class ChosenRates:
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
        if not ((gaps * self.direction).real > LEAST_COSINE * abs(gaps)).all():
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
        directions = numpy.exp(1j * numpy.arange(math.pi, ANGLE / 2 - math.pi, -ANGLE))
        cosines = numpy.outer(directions, differences / abs(differences)).real.min(axis=1)
        return complex(directions[cosines.argmax()])

    def is_meant(self, values: Values, has_path: bool = False) -> bool:
        """Whether the continued choice is the one that the condition makes at these values."""
        rates = self._rates(values)
        own = scores(self._rates, self.kind, values)
        order = numpy.argsort((rates * self.direction).real)
        wanted, others = order[: self.count], order[self.count :]
        slack = NEGLIGIBLE * abs(self.gap(rates))
        if self.kind == "decaying":
            return bool(own[wanted].max() < own[others].min() - slack)
        # Beyond half a turn, the path would pass the singular points on their other side.
        turned = cmath.phase(self.direction) - cmath.phase(self.gap(rates) * self.direction)
        if has_path and abs(turned) > math.pi + NEGLIGIBLE:
            return False
        return bool(own[wanted].max() <= own[others].min() + slack)


class PathStart(ABC):
    place: acb  # on the real axis
    count: int  # of the solutions
    unit = 0.0  # a length beyond the place over which the solutions change little
    legs: Sequence[Leg] = ()  # that lead to the place
    choice: ChosenRates | None = None  # unless the same solutions are meant at all values

    @abstractmethod
    def start(self, values: Values, bits: int | None = None) -> tuple[Columns, acb]:
        """The solutions where the legs begin, and a factor for the determinant.

        With that factor, the columns' exterior product is analytic in the values.
        """

    def is_meant(self, values: Values) -> bool:
        """Whether these are the solutions that the condition itself picks at these values."""
        return True

    def vanishes(self, values: Values) -> bool:
        """Whether the solutions are zero at these values, which makes a zero of the determinant."""
        return False


class Regular(PathStart):
    """An ordinary point, with conditions that hold no parameter."""

    def __init__(self, place: acb, rows: Sequence[Sequence[acb]], size: int) -> None:
        rows = normalised(rows)
        self.place, self._columns = place, Minor.of(rows, len(rows)).kernel(rows, size)
        self.count = len(self._columns)

    def start(self, values: Values, bits: int | None = None) -> tuple[Columns, acb]:
        return self._columns, acb(1)

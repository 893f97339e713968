"""The values of the parameters for which a path and its cells are laid out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy

from flintcore.numeric.spectra.plane.tuning import GREATEST_CHANGE, LOST_BITS
from flintcore.series.linear.algebra import NotAnalytic
from flintcore.series.linear.ball_series import Values
from flintcore.series.linear.sweep import LIMB_BITS


@dataclass(frozen=True)
class Region:
    """The conditions are read at `reference`, and continued analytically to the `samples`.

    These go once round the region, in order.
    """

    reference: Values
    samples: Sequence[Values]
    bits: int  # of the fixed-point numbers

    @property
    def accuracy(self) -> int:
        """What the ends are resolved to. It is above what a sweep keeps of it."""
        return self.bits - LOST_BITS // 2

    @property
    def precision(self) -> int:
        return precision_for(self.bits)


def precision_for(bits: int) -> int:
    """Of the balls that go with such fixed-point numbers: expanded coefficients cancel."""
    return bits + 64


class Precision(NamedTuple):
    """A determinant is computed with `bits`, and may be off by a factor 1 + 2^-relative besides."""

    bits: int
    relative: int


def bits_for(accuracy: float) -> int:
    """Of the fixed-point numbers that should give this accuracy."""
    return LIMB_BITS * -int(-(accuracy + LOST_BITS) // LIMB_BITS)


def check_no_zero(samples: Any, what: str, factors: int = 1) -> None:
    """Given an analytic function at a region's samples, require that it has no zero in it.

    It may change faster if it is a product of so many factors.
    """
    values = numpy.asarray(samples)
    if not values.all():
        raise NotAnalytic(what)
    changes = numpy.log(values / numpy.roll(values, 1))
    if abs(turn := changes.sum()) > numpy.pi:
        raise NotAnalytic(what, (changes + numpy.roll(changes, -1)) / (2 * turn))
    if not abs(changes).max() <= min(factors, 4) * GREATEST_CHANGE:
        raise NotAnalytic(what)

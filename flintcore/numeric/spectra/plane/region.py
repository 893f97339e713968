"""The values of the parameters for which a path and its cells are laid out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy

from flintcore.series.floats import Breakdown
from flintcore.series.linear.ball_series import Values
from flintcore.series.linear.sweep import LIMB_BITS

LOST_BITS = 24  # to rounding in a sweep, as a rule
_GUARD_BITS = 64  # for cancellation in the coefficients, which are multiplied out
_GREATEST_CHANGE = 0.35  # between neighbouring samples: a zero then lies three spacings away


class NotAnalytic(Breakdown):
    """No one determinant serves the region, as it is too near a branch point or a singularity."""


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
        return self.bits + _GUARD_BITS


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
    ratios = numpy.roll(values, 1) / values
    if (
        abs(numpy.log(ratios)).max() / factors > _GREATEST_CHANGE
        or abs(numpy.angle(ratios).sum()) > numpy.pi
    ):
        raise NotAnalytic(what)

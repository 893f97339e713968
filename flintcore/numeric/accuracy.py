"""Raise the precision until two independent computations agree to the digits asked."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import acb, arb

from flintcore.errors import LimitReached
from flintcore.numbers.complex_values import ComplexEstimate
from flintcore.numbers.values import Estimate
from flintcore.series.floats import (
    NOTHING,
    Breakdown,
    Real,
    float_precision,
    from_ball,
    size_of,
    to_ball,
    to_fraction,
)

BITS_PER_DIGIT = math.log2(10)
_PRINTED_BITS = 7  # so that the one further digit that is printed is right as well
_SPARE_BITS = 8  # so that one computation is usually enough
_MAX_RAISES = 5  # each may double the bits


@dataclass(frozen=True)
class Measured:
    value: Real
    error: Real

    @classmethod
    def of_ball(cls, ball: arb | acb) -> "Measured":
        if isinstance(ball, acb):
            real = Measured.of_ball(ball.real)
            return ComplexMeasured(real.value, real.error, Measured.of_ball(ball.imag))
        with float_precision(max(ball.bits(), 64)):
            return Measured(from_ball(ball), from_ball(ball.rad()))

    def ball(self) -> arb:
        return arb(to_ball(self.value), to_ball(self.error))

    @property
    def bits(self) -> float:
        """Its relative accuracy; absolute, if it cannot be told from zero."""
        with float_precision(64):
            size, error = size_of(self.value), size_of(self.error)
        return -NOTHING if error == NOTHING else size - error if size > error else -error

    def estimate(self, digits: int) -> Estimate:
        if self.bits == -NOTHING or size_of(self.error) > -16 * 20_000:
            return Estimate.rounded(to_fraction(self.value), to_fraction(self.error), digits)
        return Estimate(Fraction(0), Fraction(1, 10 ** (digits + 2)), digits)


@dataclass(frozen=True)
class ComplexMeasured(Measured):
    """`value` and `error` are those of the real part. Each part needs digits of its own."""

    imag: Measured

    @property
    def real(self) -> Measured:
        return Measured(self.value, self.error)

    def ball(self) -> Any:
        return acb(self.real.ball(), self.imag.ball())

    @property
    def bits(self) -> float:
        """A part that cannot be told from zero is measured against the other, if that can."""
        parts = self.real, self.imag
        sizes = [size_of(part.value) for part in parts if abs(part.value) > part.error]
        return min(
            part.bits + (0.0 if abs(part.value) > part.error else max(sizes, default=0.0))
            for part in parts
        )

    def estimate(self, digits: int) -> Any:
        return ComplexEstimate(self.real.estimate(digits), self.imag.estimate(digits))


class FellShort(Exception):
    """The digits asked were not reached. `best` is right to `digits`, if there is one."""

    def __init__(self, reason: str, best: Mapping[str, Measured] | None) -> None:
        self.reason, self.best = reason, best
        self.digits = max(0, int((_bits(best) - _PRINTED_BITS) / BITS_PER_DIGIT)) if best else 0

    def estimates(self) -> dict[str, Estimate]:
        return {name: each.estimate(self.digits) for name, each in (self.best or {}).items()}

    def error(self, what: str, estimate: object) -> LimitReached:
        got = f"only {self.digits} digits" if self.digits else "no digits"
        remedy = f"ask for {self.digits}" if self.digits else "check that it exists"
        return LimitReached(f"reached {got} of {what}: {self.reason}; {remedy}", estimate)


def _bits(measured: Mapping[str, Measured]) -> float:
    return min(each.bits for each in measured.values())


def working_bits(digits: int) -> int:
    """The accuracy at which so many digits are first sought."""
    return math.ceil(digits * BITS_PER_DIGIT + _PRINTED_BITS) + _SPARE_BITS


def to_digits(
    measure: Callable[[int], Mapping[str, Measured]],
    digits: int,
    best: Mapping[str, Measured] | None = None,
) -> dict[str, Estimate]:
    """`measure(bits)` computes at a working accuracy of so many bits."""
    wanted = digits * BITS_PER_DIGIT + _PRINTED_BITS
    bits, reason = working_bits(digits), "more precision does not make it settle"
    last: tuple[int, float] | None = None  # the bits that were asked before, and those it gave
    for _ in range(_MAX_RAISES):
        try:
            measured = measure(bits)
        except Breakdown as failure:
            reason = str(failure)
            break
        if _bits(measured) >= wanted:
            return {name: each.estimate(digits) for name, each in measured.items()}
        if best is None or _bits(measured) > _bits(best):
            best = measured
        # An amplitude under a larger term, or a root, gains only a share of each further bit.
        share = 1.0 if last is None else (_bits(measured) - last[1]) / (bits - last[0])
        missing = (wanted - _bits(measured) + _SPARE_BITS) / min(
            max(share, 1 / (2 * _SPARE_BITS)), 1.0
        )
        last, bits = (bits, _bits(measured)), bits + math.ceil(min(missing, bits)) + _SPARE_BITS
    raise FellShort(reason, best)

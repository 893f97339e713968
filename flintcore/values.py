"""The two kinds of number in a result. Only an `Enclosure` has bounds."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import arb

from flintcore.decimals import (
    decimal_exponent,
    decimal_text,
    exact_text,
    round_significant,
    round_to_place,
)
from flintcore.evaluation import midpoint_and_radius, to_ball
from flintcore.runtime import working_precision


class Exact(Fraction):
    """A `Fraction` that prints as a decimal, at any length, and that `mpmath.mpf` accepts."""

    __slots__ = ()

    def __str__(self) -> str:
        return exact_text(self)

    def __repr__(self) -> str:
        return f"Exact('{self}')"

    def __reduce__(self) -> tuple[Any, ...]:
        return Exact, (self.numerator, self.denominator)

    def _mpmath_(self, prec: int, rounding: str) -> Any:
        import mpmath

        return mpmath.mp.make_mpf(
            mpmath.libmp.from_rational(self.numerator, self.denominator, prec, rounding)
        )


@dataclass(frozen=True)
class Estimate:
    """A value and an estimate of its error: checked, not proved."""

    value: Fraction
    error: Fraction
    digits: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", Exact(self.value))
        object.__setattr__(self, "error", Exact(self.error))

    @classmethod
    def rounded(cls, value: Fraction, error: Fraction, digits: int) -> "Estimate":
        """Keep the decimals that are printed, and add their rounding to the error."""
        kept = Fraction(0) if abs(value) <= error else round_significant(value, digits + 1)
        return cls(kept, round_significant(error + abs(kept - value), 2, "up"), digits)

    def __str__(self) -> str:
        return decimal_text(self.value, self.digits + 1)

    def __float__(self) -> float:
        return float(self.value)

    def _mpmath_(self, prec: int, rounding: str) -> Any:
        return Exact(self.value)._mpmath_(prec, rounding)


@dataclass(frozen=True)
class Enclosure:
    """An interval with exact ends that rigorously holds a number."""

    lower: Fraction
    upper: Fraction
    digits: int

    def __post_init__(self) -> None:
        if self.lower > self.upper:
            raise ValueError("the lower bound of an enclosure exceeds its upper bound")
        object.__setattr__(self, "lower", Exact(self.lower))
        object.__setattr__(self, "upper", Exact(self.upper))

    @classmethod
    def outward(cls, lower: Fraction, upper: Fraction, digits: int) -> "Enclosure":
        """Round the ends outward to decimals, which adds at most a fifth to the width."""
        if lower == upper:
            return cls(lower, upper, digits)
        place = decimal_exponent(upper - lower) - 1
        return cls(round_to_place(lower, place, "down"), round_to_place(upper, place, "up"), digits)

    @classmethod
    def from_ball(cls, ball: arb, digits: int) -> "Enclosure":
        middle, radius = midpoint_and_radius(ball)
        return cls.outward(middle - radius, middle + radius, digits)

    @property
    def value(self) -> Fraction:
        """The midpoint."""
        return Exact((self.lower + self.upper) / 2)

    @property
    def ball(self) -> arb:
        """An Arb ball that holds the whole interval."""
        ends = (self.lower, self.upper)
        bits = max(n.bit_length() for end in ends for n in end.as_integer_ratio())
        with working_precision(max(bits, 4 * self.digits) + 64):
            return to_ball(self.lower).union(to_ball(self.upper))

    def __contains__(self, value: Fraction | int) -> bool:
        return self.lower <= value <= self.upper

    def __str__(self) -> str:
        return f"[{self.lower}, {self.upper}]"

    def __float__(self) -> float:
        return float(self.value)

    def _mpmath_(self, prec: int, rounding: str) -> Any:
        return Exact(self.value)._mpmath_(prec, rounding)

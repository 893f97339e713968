"""Interval arithmetic with ends that are rational or infinite. Short rational results are exact.

An infinite end is never attained: it only says that no bound is known on that side.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING

from flint import arb, ctx

from flintcore.expressions.functions import FUNCTIONS
from flintcore.numbers.balls import to_ball
from flintcore.series.ball import OutsideDomain
from flintcore.support.runtime import working_precision
from flintcore.support.work import spend, spend_on_balls, spend_on_fraction

# GMP's rationals are as exact as Python's, compare and hash alike, and are twenty times as quick.
if TYPE_CHECKING:
    Rational = Fraction
else:
    from gmpy2 import mpq as Rational  # noqa: N812

End = Rational | float  # the only floats are the two infinities

_ENDS = (Rational, float)
_LEAST_BITS = 256  # the working precision counts only if it is higher
_MOST_BITS = 1 << 20  # in the size of an end, so that a tower of powers cannot exhaust the memory
_LARGEST_EXPONENT = Fraction(1 << 14)  # exp is bounded by 0 or by infinity beyond this
# The monotone functions, each with a bound of its absolute value. Their ranges come from the ends.
_MONOTONE: dict[str, End] = {
    "log": math.inf,
    "asinh": math.inf,
    "acosh": math.inf,
    "atanh": math.inf,
    "asin": Fraction(2),
    "acos": Fraction(4),
    "atan": Fraction(11, 7),
    "erf": Fraction(1),
}


def interval_bits() -> int:
    return max(_LEAST_BITS, ctx.prec)


def as_fraction(value: End) -> Fraction:
    """A finite end as Python's own kind of rational, which certificates and formulas hold."""
    above, below = value.as_integer_ratio()
    return Fraction(int(above), int(below))


def _exactly(point: arb) -> Rational:
    mantissa, exponent = map(int, point.man_exp())
    return Rational(mantissa << exponent) if exponent >= 0 else Rational(mantissa, 1 << -exponent)


def _sum(a: End, b: End) -> End:
    return a if isinstance(a, float) else b if isinstance(b, float) else a + b


def _product(a: End, b: End) -> End:
    if not a or not b:
        return Rational(0)
    if isinstance(a, float) or isinstance(b, float):
        return math.inf if (a > 0) == (b > 0) else -math.inf
    return a * b


def _shorten(end: End, rounding: Callable[[Fraction], int]) -> End:
    if isinstance(end, float):
        return end
    above, below = end.numerator.bit_length(), end.denominator.bit_length()
    spend_on_fraction(above, below)
    if abs(above - below) > _MOST_BITS:
        raise OutsideDomain("a number is too large or too small to hold")
    if above <= 2 * _LEAST_BITS or min(above, below) <= 2 * interval_bits():
        return end
    unit = Rational(2) ** (above - below - interval_bits())
    return rounding(end / unit) * unit


class Interval:
    """An immutable interval."""

    __slots__ = ("high", "low")

    def __init__(self, low: End | int, high: End | int) -> None:
        self.low: End = low if isinstance(low, _ENDS) else Rational(low)
        self.high: End = high if isinstance(high, _ENDS) else Rational(high)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Interval) and (self.low, self.high) == (other.low, other.high)

    def __repr__(self) -> str:
        return f"Interval({self.low}, {self.high})"

    @classmethod
    def point(cls, value: Rational | int) -> Interval:
        return cls(exact := Rational(value), exact)

    @classmethod
    def around_zero(cls, radius: End) -> Interval:
        return cls(-radius, radius)

    @classmethod
    def of(cls, ball: Callable[[], arb]) -> Interval:
        """The ends of a ball, which is computed here at the precision of intervals."""
        spend_on_balls(30, interval_bits())
        with working_precision(interval_bits()):
            return cls.from_ball(ball())

    @classmethod
    def from_ball(cls, ball: arb) -> Interval:
        if not abs(ball) < arb((1, _MOST_BITS)):
            raise OutsideDomain("a value is not finite")
        # A midpoint or a radius such as exp(-10^12) would not fit in a fraction.
        least = arb((1, -_MOST_BITS // 2))
        if 0 < abs(ball.mid()) < least:
            ball = arb(0, (ball.rad() + least).upper())
        if 0 < ball.rad() < least:
            ball += arb(0, least)
        middle, radius = _exactly(ball.mid()), _exactly(ball.rad())
        spend(15 + (middle.denominator.bit_length() + radius.denominator.bit_length()) / 100)
        return cls(middle - radius, middle + radius)

    def ball(self) -> arb:
        """A ball that holds the interval, which must be bounded."""
        low = to_ball(Rational(self.low))
        return low if self.low == self.high else low.union(to_ball(Rational(self.high)))

    @property
    def size(self) -> End:
        return max(-self.low, self.high)

    @property
    def is_bounded(self) -> bool:
        return not (isinstance(self.low, float) or isinstance(self.high, float))

    def __bool__(self) -> bool:
        """False for the point 0 alone."""
        return bool(self.low or self.high)

    def __neg__(self) -> Interval:
        return Interval(-self.high, -self.low)

    def __add__(self, other: Interval) -> Interval:
        return _rounded(_sum(self.low, other.low), _sum(self.high, other.high))

    def __mul__(self, other: Interval) -> Interval:
        a, b, c, d = self.low, self.high, other.low, other.high
        if b < 0:
            a, b, c, d = -b, -a, -d, -c
        if a >= 0:
            low = _product(b if c < 0 else a, c)
            return _rounded(low, _product(a if d < 0 else b, d))
        ends = [_product(x, y) for x in (a, b) for y in (c, d)]
        return _rounded(min(ends), max(ends))

    def __truediv__(self, other: Interval) -> Interval:
        return self * other.reciprocal()

    def hull(self, other: Interval) -> Interval:
        return Interval(min(self.low, other.low), max(self.high, other.high))

    def meet(self, other: Interval) -> Interval:
        return Interval(max(self.low, other.low), min(self.high, other.high))

    def reciprocal(self) -> Interval:
        if not (self.low > 0 or self.high < 0):
            raise OutsideDomain("a denominator may vanish")
        ends = [Fraction(0) if isinstance(x, float) else 1 / x for x in (self.high, self.low)]
        return Interval(*ends)

    def exp(self) -> Interval:
        def at(end: End) -> Interval:
            held = Rational(max(-_LARGEST_EXPONENT, min(end, _LARGEST_EXPONENT)))
            return Interval.of(lambda: to_ball(held).exp())

        return Interval(
            Fraction(0) if self.low < -_LARGEST_EXPONENT else at(self.low).low,
            math.inf if self.high > _LARGEST_EXPONENT else at(self.high).high,
        )

    def log(self) -> Interval:
        if not self.low > 0:
            raise OutsideDomain("the argument of a logarithm or a root may not be positive")
        return self._monotone("log")

    def power(self, exponent: Fraction) -> Interval:
        """A positive base, unless the exponent is -1."""
        if exponent == -1:
            return self.reciprocal()
        return (self.log() * Interval.point(exponent)).exp()

    def call(self, name: str) -> Interval:
        """The range of exp, sin, cos or a monotone function, which must be analytic here."""
        if name == "exp":
            return self.exp()
        if name == "log":
            return self.log()
        if name in _MONOTONE:
            return self._monotone(name)
        if name not in ("sin", "cos"):
            raise OutsideDomain(f"the function {name} has no enclosure")
        whole = Interval.around_zero(Fraction(1))
        if not self.is_bounded:
            return whole
        return whole.meet(Interval.of(lambda: FUNCTIONS[name].on_ball(self.ball())))

    def _monotone(self, name: str) -> Interval:
        """The range of a monotone function. Those with an unbounded domain all increase."""
        row, bound = FUNCTIONS[name], _MONOTONE[name]
        low, high = row.domain.low, row.domain.high
        if not ((low is None or self.low > low) and (high is None or self.high < high)):
            raise OutsideDomain(f"the argument of {name} may leave its domain")

        def at(end: End) -> Interval:
            if isinstance(end, float):
                return Interval(bound, bound) if end > 0 else Interval(-bound, -bound)
            return Interval.of(lambda: row.on_ball(to_ball(end)))

        return at(self.low).hull(at(self.high))


def _rounded(low: End, high: End) -> Interval:
    return Interval(_shorten(low, math.floor), _shorten(high, math.ceil))


class Intervals:
    """The `Arithmetic` of intervals. It raises `OutsideDomain` unless all is analytic."""

    def number(self, value: Fraction) -> Interval:
        return Interval.point(value)

    def pi(self) -> Interval:
        return Interval.of(arb.pi)

    def call(self, name: str, argument: Interval) -> Interval:
        return argument.call(name)

    def root(self, base: Interval, exponent: Fraction) -> Interval:
        return base.power(exponent)


INTERVALS = Intervals()

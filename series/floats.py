"""MPFR numbers: the arithmetic of everything that is estimated and not proved."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import TypeAlias

import gmpy2
from flint import arb
from gmpy2 import div_2exp, frexp, get_exp, mpfr, mpq, mpz, mul_2exp

from flintcore.expressions.functions import lookup
from flintcore.support.runtime import working_precision

Real: TypeAlias = mpfr
Position: TypeAlias = mpfr | float  # the ends of steps are floats, which are exact
NOTHING = -1e15  # the size of zero
_FLOAT_EXPONENT = 1000  # a float holds any number up to this one
_MAX_ANGLE_BITS = 4096  # reducing a larger angle takes too long
# gmpy2 has no exponent beyond 2^30, whatever it is asked for. What is smaller becomes zero, as
# exp(-x) must far out. The largest exponent is held far lower, so that no factor can bring such a
# number back into view: the factor overflows instead, which is a `Breakdown`.
_LEAST_EXPONENT = 1 - 2**30
_GREATEST_EXPONENT = 2**27


class Breakdown(Exception):
    """The solution is singular here, or leaves the domain of a function."""


@contextmanager
def float_precision(bits: int) -> Iterator[None]:
    """This thread's MPFR precision for a block, in which an undefined result is a `Breakdown`."""
    try:
        with gmpy2.context(
            precision=bits,
            emax=_GREATEST_EXPONENT,
            emin=_LEAST_EXPONENT,
            trap_divzero=True,
            trap_invalid=True,
            trap_overflow=True,
        ):
            yield
    except (ZeroDivisionError, gmpy2.InvalidOperationError, gmpy2.OverflowResultError) as error:
        raise Breakdown(str(error)) from None


def size_of(value: Real | float) -> float:
    """log2 |value|."""
    if not value:
        return NOTHING
    if isinstance(value, mpfr) and abs(get_exp(value)) > _FLOAT_EXPONENT:
        exponent, mantissa = frexp(value)
        return exponent + math.log2(abs(float(mantissa)))
    return math.log2(abs(float(value)))


def ball_size(ball: arb) -> float:
    """log2 |midpoint|."""
    mantissa, exponent = ball.mid().man_exp()
    return math.log2(abs(int(mantissa))) + float(exponent) if mantissa else NOTHING


def shifted(value: Real, exponent: int) -> Real:
    """value * 2^exponent."""
    return mul_2exp(value, exponent) if exponent >= 0 else div_2exp(value, -exponent)


def to_fraction(value: Real) -> Fraction:
    numerator, denominator = value.as_integer_ratio()
    return Fraction(int(numerator), int(denominator))


def to_ball(value: Real) -> arb:
    # arb takes an mpfr by its mpmath tuple, and reads that of zero as NaN.
    return arb(value) if value else arb(0)  # type: ignore[arg-type]


def from_ball(ball: arb) -> Real:
    """The midpoint, at the current MPFR precision. It is zero only if the midpoint is."""
    mantissa, exponent = map(int, ball.mid().man_exp())
    return shifted(mpfr(mpz(mantissa)), max(exponent, _LEAST_EXPONENT))


class Floats:
    def number(self, value: Fraction) -> Real:
        numerator, denominator = value.as_integer_ratio()
        return mpfr(mpz(numerator) if denominator == 1 else mpq(numerator, denominator))

    def pi(self) -> Real:
        return gmpy2.const_pi()

    def call(self, name: str, argument: Real) -> Real:
        row = lookup(name)
        if row.pieces:
            constant, slope = row.pieces[(argument > 0) - (argument < 0) + 1]
            return self.number(Fraction(constant)) + slope * argument
        if row.family is not None:
            with working_precision(gmpy2.get_context().precision):
                ball = row.on_ball(to_ball(argument))
            if not ball.is_finite():
                raise Breakdown("a special function is outside its domain")
            return from_ball(ball)
        if row.is_periodic and size_of(argument) > _MAX_ANGLE_BITS:
            raise Breakdown("an angle is too large")
        value: Real = getattr(gmpy2, name)(argument)
        return value

    def root(self, base: Real, exponent: Fraction) -> Real:
        context = gmpy2.get_context()
        if not base and context.underflow and 0 < exponent * -_LEAST_EXPONENT < _GREATEST_EXPONENT:
            raise Breakdown("a number is too small for its root to be taken")
        return base ** self.number(exponent)


FLOATS = Floats()

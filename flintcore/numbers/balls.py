"""Conversions between exact numbers and FLINT's rationals and balls."""

from fractions import Fraction

from flint import arb, fmpq


def to_fmpq(value: Fraction | int) -> fmpq:
    return fmpq(int(value.numerator), int(value.denominator))


def from_fmpq(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def to_ball(value: Fraction | int) -> arb:
    """A ball that holds the value, at the working precision."""
    return arb(fmpq(int(value.numerator), int(value.denominator)))


def from_binary(mantissa: int, exponent: int) -> Fraction:
    """mantissa 2^exponent."""
    return Fraction(mantissa << exponent) if exponent >= 0 else Fraction(mantissa, 1 << -exponent)


def midpoint(ball: arb) -> Fraction:
    """The exact midpoint of a finite ball."""
    return from_binary(*map(int, ball.mid().man_exp()))


def midpoint_and_radius(ball: arb) -> tuple[Fraction, Fraction]:
    return midpoint(ball), midpoint(ball.rad())

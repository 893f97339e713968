"""Exact rationals to decimal text, of any length and rounded in a chosen direction."""

import math
from fractions import Fraction
from typing import Literal

from gmpy2 import mpz, remove

Rounding = Literal["nearest", "down", "up"]

BITS_PER_DIGIT = math.log2(10)


def integer_text(value: int) -> str:
    # str(int) refuses numbers of more than 4300 digits.
    return str(mpz(value))


def decimal_exponent(value: Fraction) -> int:
    """The e with 10^e <= |value| < 10^(e + 1). The value must not be zero."""
    top, bottom = abs(value.numerator), value.denominator
    exponent = math.floor((top.bit_length() - bottom.bit_length() - 1) * math.log10(2)) - 1
    top, bottom = _over_power_of_ten(top, bottom, exponent)
    while top >= (bottom := bottom * 10):
        exponent += 1
    return exponent


def _over_power_of_ten(top: int, bottom: int, place: int) -> tuple[int, int]:
    return (top, bottom * 10**place) if place >= 0 else (top * 10**-place, bottom)


def round_to_place(value: Fraction, place: int, rounding: Rounding = "nearest") -> Fraction:
    """Round to a multiple of 10^place; "down" and "up" go towards minus and plus infinity."""
    top, bottom = _over_power_of_ten(value.numerator, value.denominator, place)
    steps, rest = divmod(top, bottom)
    if rounding == "nearest":  # a tie goes to the even one
        steps += 2 * rest + steps % 2 > bottom
    elif rounding == "up":
        steps += rest > 0
    return Fraction(*_over_power_of_ten(steps, 1, -place))


def round_significant(value: Fraction, digits: int, rounding: Rounding = "nearest") -> Fraction:
    if not value:
        return Fraction(0)
    return round_to_place(value, decimal_exponent(value) - digits + 1, rounding)


def decimal_text(value: Fraction, digits: int, rounding: Rounding = "nearest") -> str:
    """The value to so many significant digits.

    >>> decimal_text(Fraction(2, 3), 3, "down"), decimal_text(Fraction(1, 3 * 10**9), 2, "up")
    ('0.666', '3.4e-10')
    """
    rounded = round_significant(value, digits, rounding)
    if not rounded:
        return "0"
    exponent = decimal_exponent(rounded)
    figures = integer_text(int(abs(rounded) / Fraction(10) ** (exponent - digits + 1)))
    sign = "-" if rounded < 0 else ""
    if -5 <= exponent < 0:
        return f"{sign}0.{'0' * (-exponent - 1)}{figures}"
    point, suffix = (exponent + 1, "") if 0 <= exponent < digits else (1, f"e{exponent}")
    return f"{sign}{figures[:point]}{'.' if figures[point:] else ''}{figures[point:]}{suffix}"


def exact_text(value: Fraction) -> str:
    """The value without loss: a decimal if it has a finite one, else p/q."""
    odd, twos = remove(value.denominator, 2)
    rest, fives = remove(odd, 5)
    if value.denominator == 1:
        return integer_text(value.numerator)
    if rest != 1:
        return f"{integer_text(value.numerator)}/{integer_text(value.denominator)}"
    return decimal_text(value, decimal_exponent(value) + 1 + max(twos, fives))

"""The stated limits, and the checks of options and numbers that callers pass in."""

import math
import numbers
import operator
import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from itertools import islice
from typing import Any

from flint import arb, fmpq, fmpz

from flintcore.errors import InputError, LimitReached

MAX_TEXT = 20_000  # characters in all the statements of a problem
MAX_FILE_BYTES = 250_000
MAX_NESTING = 50
MAX_EXPONENT = 1_000  # of a power, and of powers of powers multiplied out
MAX_NUMBER_DIGITS = 12_000  # of the numerator and of the denominator
MAX_MAGNITUDE = 1_000  # constants lie between 10^-this and 10^this, or are zero
MAX_DERIVATIVE = 20
MAX_FUNCTIONS = 16
MAX_NAMES = 200  # constants, and integrals
MAX_EXPANSION = 30_000  # terms and factors made by differentiating brackets
MAX_DIGITS = 20_000
MAX_ORDER = 40
MAX_WEIGHT = 8
MAX_TERMS = 1_000
MAX_NODES = 200
MAX_LEVEL = 10_000  # the index of an eigenvalue, which is found by counting and not by a search
MAX_POINTS = 10_000  # of a sweep, and of a table of the profile
MAX_JOBS = 256

_NUMBER_BITS = math.ceil(MAX_NUMBER_DIGITS * math.log2(10))
_DECIMAL = re.compile(r"([+-]?)(?=\.?[0-9])([0-9]*)(?:\.([0-9]*))?(?:[eE]([+-]?[0-9]+))?")


def brief(value: object) -> str:
    """A caller's value, short enough for a message."""
    if isinstance(value, numbers.Rational) and _bits(value) > 200:
        return "a number of over 60 digits"
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return f"a {type(value).__name__}"
    return text if len(text) <= 60 else f"{text[:57]}..."


def check_count(name: str, value: Any, least: int, most: int) -> int:
    """A whole-number option, as an int."""
    try:
        count = operator.index(value)
    except TypeError:
        count = None
    if count is None or isinstance(value, bool):
        raise InputError(f"{name} must be a whole number, not {brief(value)}")
    if count < least:
        raise InputError(f"{name} must be at least {least}, not {brief(count)}")
    if count > most:
        raise LimitReached(f"{name} is {brief(count)}, past the limit of {most}; ask for less")
    return count


def check_digits(digits: Any) -> int:
    return check_count("digits", digits, 1, MAX_DIGITS)


def check_order(order: Any) -> int:
    return check_count("order", order, 1, MAX_ORDER)


def check_weight(weight: Any) -> int:
    return check_count("weight", weight, 1, MAX_WEIGHT)


def check_terms(terms: Any) -> int:
    return check_count("terms", terms, 1, MAX_TERMS)


def check_nodes(nodes: Any, most: int = MAX_NODES) -> int | None:
    return None if nodes is None else check_count("nodes", nodes, 0, most)


def check_points(count: int) -> int:
    return check_count("the number of points", count, 1, MAX_POINTS)


def check_values(values: Any) -> list[Fraction]:
    """The values that a constant is to take in turn."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InputError(f"values must be a list of numbers, not {brief(values)}")
    given = list(islice(values, MAX_POINTS + 1))
    check_points(len(given))
    return [check_constant(exact_number(value)) for value in given]


def check_constant(value: Fraction) -> Fraction:
    """A number written in a problem, or given as one of its constants."""
    if _bits(value) > _NUMBER_BITS:
        raise _too_long()
    size = value.numerator.bit_length() - value.denominator.bit_length()
    if abs(size) > MAX_MAGNITUDE * math.log2(10) + 1:
        raise LimitReached(
            f"a number is past the limit of 1e{MAX_MAGNITUDE}, or nearer zero than "
            f"1e-{MAX_MAGNITUDE}; rescale the problem"
        )
    return value


def check_number_power(base: Fraction, exponent: Fraction) -> None:
    """Refuse a power of a number before computing it."""
    if (_bits(base) - 1) * abs(exponent) > _NUMBER_BITS:
        raise _too_long()


def exact_number(value: Any) -> Fraction:
    """Any real number as a `Fraction`. A float is read by its shortest repr.

    >>> exact_number(0.2), exact_number("1/3"), exact_number("1e-3")
    (Fraction(1, 5), Fraction(1, 3), Fraction(1, 1000))
    """
    if isinstance(value, bool):
        raise InputError(f"{value} is not a number")
    if isinstance(value, str):
        return _read_number(value)
    if isinstance(value, fmpq | fmpz | numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, float):
        return _read_number(float.__repr__(value))
    if isinstance(value, arb) and value.is_finite():
        mantissa, exponent = value.mid().man_exp()
        return _dyadic(int(mantissa), int(exponent))
    if hasattr(value, "as_mantissa_exp") and value.is_finite():
        return _dyadic(*map(int, value.as_mantissa_exp()))
    if isinstance(getattr(value, "value", None), Fraction):  # an Estimate or an Enclosure
        return Fraction(value.value)
    if hasattr(value, "_mpf_"):
        negative, mantissa, exponent, _ = value._mpf_
        if mantissa or value == 0:  # mpmath's infinities and nan have no mantissa either
            return _dyadic(int(-mantissa if negative else mantissa), int(exponent))
    elif isinstance(value, Decimal | numbers.Real):
        return _read_number(str(value))
    elif getattr(value, "shape", None) == () and hasattr(value, "dtype"):
        return _read_number(str(value[()]))
    raise _not_a_number(value)


def _read_number(text: str) -> Fraction:
    top, slash, bottom = text.replace("\N{MINUS SIGN}", "-").partition("/")
    value = _read_decimal(top, text)
    if not slash:
        return value
    divisor = _read_decimal(bottom, text)
    if not divisor:
        raise InputError(f"{brief(text)} divides by zero")
    return value / divisor


def _read_decimal(text: str, whole_text: str) -> Fraction:
    match = _DECIMAL.fullmatch(text.strip())
    if match is None:
        raise _not_a_number(whole_text)
    sign, whole, decimals, exponent = match.groups("")
    most = 4 * MAX_DIGITS  # results can be passed back in
    if len(whole + decimals) > most or len(exponent) > 9 or abs(int(exponent or 0)) > most:
        raise _too_long()
    figures = int(fmpz(whole + decimals))  # int(str) stops at 4300 digits
    figures, shift = -figures if sign == "-" else figures, int(exponent or 0) - len(decimals)
    return Fraction(figures * 10**shift) if shift >= 0 else Fraction(figures, 10**-shift)


def _dyadic(mantissa: int, exponent: int) -> Fraction:
    if not mantissa:
        return Fraction(0)
    if abs(exponent) > 16 * MAX_DIGITS:
        raise _too_long()
    return mantissa * Fraction(2) ** exponent


def _bits(value: numbers.Rational | Fraction) -> int:
    return max(int(value.numerator).bit_length(), int(value.denominator).bit_length())


def _too_long() -> LimitReached:
    return LimitReached(
        f"a number is past the limit of {MAX_NUMBER_DIGITS} digits when written "
        "out; rescale the problem or round the number"
    )


def _not_a_number(value: object) -> InputError:
    comma = isinstance(value, str) and re.search(r"[0-9],[0-9]", value)
    remedy = "use a decimal point, not a comma" if comma else "write one such as 2, 0.5 or 1/3"
    return InputError(f"{brief(value)} is not a finite real number; {remedy}")

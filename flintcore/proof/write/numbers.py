"""Rough sizes and conversions for the heuristics."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from flint import arb, arb_mat

from flintcore.numbers.balls import from_binary, midpoint
from flintcore.proof.check.certificate import Matrix, Polynomial
from flintcore.proof.write.tuning import ROUGH_BITS

NOTHING = -1e9  # the size of zero
_MOST_BITS = 1 << 30  # of a number: a longer one is refused before the memory is asked for


def size(value: arb | Fraction) -> float:
    """log2 of the absolute value, or of that of a ball's midpoint."""
    if isinstance(value, Fraction):
        return math.log2(abs(value.numerator)) - math.log2(value.denominator) if value else NOTHING
    if not (centre := value.mid()).is_finite():
        return -NOTHING
    mantissa, exponent = map(int, centre.man_exp())
    return math.log2(abs(mantissa)) + max(NOTHING, min(exponent, -NOTHING)) if mantissa else NOTHING


def largest(values: Iterable[arb | Fraction]) -> float:
    return max(map(size, values), default=NOTHING)


def two_to(exponent: float) -> Fraction:
    if abs(exponent) > _MOST_BITS:
        raise MemoryError
    return from_binary(1, math.ceil(exponent))


def dyadic(value: Fraction, bits: int = ROUGH_BITS) -> Fraction:
    """The value rounded to so many binary digits."""
    if not value:
        return value
    place, (above, below) = math.ceil(size(value) - bits), value.as_integer_ratio()
    above, below = (above, below << place) if place >= 0 else (above << -place, below)
    return from_binary((2 * above + below) // (2 * below), place)


def middle(ball: arb) -> Fraction:
    return midpoint(ball)


def short_matrix(matrix: arb_mat) -> Matrix:
    return tuple(tuple(dyadic(middle(entry)) for entry in row) for row in matrix.tolist())


def mantissas(coefficients: Sequence[arb], exponent: int) -> list[int]:
    """The midpoints, in units of 2^exponent."""
    found = []
    for coefficient in coefficients:
        mantissa, place = map(int, coefficient.mid().man_exp())
        shift = place - exponent
        if mantissa and shift > _MOST_BITS:
            raise MemoryError
        found.append(mantissa << shift if shift >= 0 else mantissa >> min(-shift, 1 << 30))
    return found


def fixed_polynomial(coefficients: Sequence[arb], exponent: int) -> Polynomial:
    terms = tuple(mantissas(coefficients, exponent))
    return Polynomial(terms, exponent) if any(terms) else Polynomial((0,), 0)

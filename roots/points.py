"""Points with exact coordinates, and how far apart they are."""

import math
from collections.abc import Sequence
from fractions import Fraction

Point = tuple[Fraction, ...]


def log2(value: Fraction) -> float:
    """The logarithm of the absolute value, at any size; minus infinity for zero."""
    if not value:
        return -math.inf
    return math.log2(abs(value.numerator)) - math.log2(value.denominator)


def size(value: Fraction) -> Fraction:
    """A power of two near the absolute value, or 1 for zero."""
    return Fraction(2) ** math.floor(log2(value)) if value else Fraction(1)


def shortened(value: Fraction, bits: int) -> Fraction:
    """Rounded to so many significant bits."""
    unit = size(value) / 2**bits
    return Fraction(round(value / unit) * unit)


def shared_digits(first: Point, second: Point) -> float:
    """Minus the decimal logarithm of the largest relative difference of a coordinate."""
    gaps = (
        log2(a - b) - max(log2(a), log2(b)) for a, b in zip(first, second, strict=True) if a != b
    )
    return -max(gaps, default=-math.inf) * math.log10(2)


def nearest(points: Sequence[Point], target: Point) -> Point:
    """The point nearest to the target; of two equally near, the greater."""
    return max(
        points,
        key=lambda point: (-sum((a - b) ** 2 for a, b in zip(point, target, strict=True)), point),
    )

"""Newton's method at rising precision. It finds candidates and proves nothing."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from flint import arb, arb_mat

from flintcore.numbers.balls import midpoint
from flintcore.roots.points import Point, log2, shortened, size
from flintcore.support.runtime import working_precision

# The values at each of the points, precise enough to place a zero to so many bits.
# A value is nan outside the function's domain.
Sampler = Callable[[Sequence[Point], int], list[list[arb]]]

GUARD_BITS = 32


def newton(
    sample: Sampler,
    start: Point,
    bits: int,
    *,
    known: int = 0,
    reach: Sequence[Fraction] | None = None,
    steps: int = 24,
) -> Point | None:
    """A zero to about `bits` relative bits, or None.

    `known` bits of the start are taken to be right. No iterate may lie further from the start than
    `reach`. A coordinate that cannot be told from zero comes back as zero.
    """
    floors = [size(x) / 2**GUARD_BITS for x in start]
    point, correct, previous = start, max(known, GUARD_BITS), -math.inf
    for _ in range(steps + bits.bit_length()):
        goal = min(2 * correct, bits) + GUARD_BITS
        scales = [
            max(size(x), floor) if x else floor * 2**GUARD_BITS
            for x, floor in zip(point, floors, strict=True)
        ]
        step = _step(sample, point, scales, goal)
        if step is None:
            return None
        point = tuple(
            _snapped(x - s * scale, floor, goal)
            for x, s, scale, floor in zip(point, step, scales, floors, strict=True)
        )
        if reach and any(abs(x - x0) > r for x, x0, r in zip(point, start, reach, strict=True)):
            return None
        moved = min(-max(map(log2, step)), goal)
        if moved < -GUARD_BITS:
            return None
        # Near other zeros convergence sets in late, so trust only the gain just seen.
        expected = moved + 2 * (moved - previous) if 8 < previous < moved else moved
        if goal > bits and expected >= bits:
            return point
        correct, previous = max(GUARD_BITS, min(int(2 * moved), goal)), moved
    return None


def _snapped(value: Fraction, floor: Fraction, bits: int) -> Fraction:
    return Fraction(0) if abs(value) * 2 ** (bits // 2) < floor else shortened(value, bits)


def _step(sample: Sampler, point: Point, scales: list[Fraction], bits: int) -> Point | None:
    """The Newton step in units of the scales, with slopes from differences."""
    shift = bits // 2 + GUARD_BITS
    moved = [
        (*point[:i], point[i] + scale / 2**shift, *point[i + 1 :]) for i, scale in enumerate(scales)
    ]
    base, *others = sample([point, *moved], bits + GUARD_BITS)
    if not all(value.is_finite() for values in (base, *others) for value in values):
        return None
    with working_precision(bits + 2 * GUARD_BITS):
        rows = [[(other[i] - value).mid() for other in others] for i, value in enumerate(base)]
        norms = [max(abs(entry).mid() for entry in row) for row in rows]
        if any(norm.is_zero() for norm in norms):
            return None
        slopes = arb_mat([[x / norm for x in row] for row, norm in zip(rows, norms, strict=True)])
        values = arb_mat([[value / norm] for value, norm in zip(base, norms, strict=True)])
        try:
            solved = slopes.solve(values, algorithm="approx").entries()
        except ZeroDivisionError:
            return None
        if not all(entry.is_finite() and abs(entry) < 2 ** (2 * shift) for entry in solved):
            return None
        return tuple(midpoint(entry) / 2**shift for entry in solved)

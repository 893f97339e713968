"""Taylor series of the solutions of a real equation of order two, in fixed point.

A list holds the coefficients of a series in units of 2^-width. The first coefficient of the
leading factor `a` is 1, and is left out. Short lists give recurrences of fixed length.
"""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, count, islice, repeat, zip_longest
from operator import add, mul
from typing import Any

from flint import fmpz_poly
from gmpy2 import mpz

from flintcore.series.floats import Breakdown, Real

Terms = list[Any]
_NOISE = 16  # units: terms below this are rounding errors
_BLOCK = 16  # terms, a power of two
_LEAST_BLOCKED = 128  # terms: shorter series are faster term by term
_MOST_PACKED = 420  # bits: packing wastes half of each product, but saves the interpreter's time
_SLOT_HEADROOM = 64  # bits, beyond those for a solution's growth across a cell
_TERMS_PER_BIT = 4  # no series on an accepted cell needs nearly as many


def to_fixed(balls: Sequence[Any], width: int) -> Terms:
    """The midpoints in units of 2^-width. An array holds double-doubles instead."""
    if isinstance(balls, array):
        parts = [(top << width) // bottom for top, bottom in map(float.as_integer_ratio, balls)]
        return _trimmed([*map(mpz, map(add, parts[::2], parts[1::2]))])
    terms = []
    for ball in balls:
        mantissa, exponent = map(int, ball.mid().man_exp())
        shift = exponent + width
        terms.append(mpz(mantissa << shift if shift >= 0 else mantissa >> -shift))
    return _trimmed(terms)


def _trimmed(terms: Terms) -> Terms:
    while terms and -2 < terms[-1] < 2:
        terms.pop()
    return terms


def combined(first: Sequence[Any], second: Sequence[Any], u: Any, v: Any, shift: int) -> Terms:
    return [(u * p + v * q) >> shift for p, q in zip_longest(first, second, fillvalue=0)]


def with_eigenvalue(c: Terms, w: Terms, value: Real, more: int) -> Terms:
    """c + value w, where w has `more` bits than c."""
    mantissa, exponent = value.as_mantissa_exp()
    shift = max(0, more - int(exponent))
    return combined(c, w, 1 << shift, int(mantissa) << max(0, int(exponent) - more), shift)


def product(first: Terms, second: Terms, width: int) -> Terms:
    if len(first) == 1:
        return [first[0] * term >> width for term in second]
    if not first or not second:
        return []
    full = fmpz_poly(list(map(int, first))) * fmpz_poly(list(map(int, second)))
    return _trimmed([mpz(int(term >> width)) for term in full.coeffs()])


def longest_gap(*series: Terms) -> int:
    """How many terms of a solution can be negligible in a row, before a larger one comes."""
    longest = 0
    for terms in series:
        run, largest = 0, 0
        for term in reversed(terms):
            if abs(term) >= largest:
                run, largest = 0, abs(term)
            else:
                run += 1
                longest = max(longest, run)
    return longest + 3


def rounded(terms: Terms, bits: int) -> Terms:
    return _trimmed([term >> bits for term in terms]) if bits else terms


def convolution(known: Terms, growing: Terms) -> Callable[[], Any]:
    """A function for the sum of known[j] growing[-1 - j], to be called after each new term.

    For long series it is van der Hoeven's semi-relaxed product: each finished block is multiplied
    at once by FLINT, and only the terms since then are summed one by one.
    """
    if len(known) < _LEAST_BLOCKED:
        return lambda: sum(map(mul, known, reversed(growing)))
    factor = fmpz_poly(list(map(int, known)))
    ahead: defaultdict[int, Any] = defaultdict(int)

    def latest() -> Any:
        done = len(growing) - 1
        fresh = done % _BLOCK
        if done > 0 and not fresh:
            size = done & -done
            block = fmpz_poly(list(map(int, growing[done - size : done])))
            terms = block.mul_low(factor.truncate(2 * size), 2 * size).coeffs()
            for k, term in enumerate(terms[size:], done):
                ahead[k] += term
        recent = sum(map(mul, known[: fresh + 1], reversed(growing)))
        return recent + mpz(int(ahead.pop(done, 0)))

    return latest


class Equation:
    """(1 + t a) y'' + b y' + q y + force = 0 on a cell."""

    def __init__(self, a: Terms, b: Terms, q: Terms, width: int, gap: int) -> None:
        self.a, self.b, self.q, self.width, self.gap = a, b, q, width, gap
        self._slot = 2 * width + width // 4 + _SLOT_HEADROOM
        self._packed = [self._pack(each) for each in (a, b, q)] if width < _MOST_PACKED else None

    def _pack(self, terms: Terms) -> Any:
        total, slot = mpz(0), self._slot
        for term in reversed(terms):
            total = (total << slot) + term
        return total

    def solution(self, value: Any, slope: Any, force: Terms) -> Terms:
        """Its Taylor series, until the terms are negligible."""
        y, small, gap = [value, slope], 0, self.gap
        least = max(len(self.q), len(self.b), len(force)) + 2
        terms = self._by_sums if self._packed is None else self._by_packing
        for term in islice(terms(value, slope, force), _TERMS_PER_BIT * self.width + least):
            y.append(term)
            if -_NOISE < term < _NOISE:
                small += 1
                if small >= gap and len(y) >= least:
                    return y[: max(2, len(y) - small)]
            else:
                small = 0
        raise Breakdown("a series does not converge")

    def _by_sums(self, value: Any, slope: Any, force: Terms) -> Iterator[Any]:
        y, slopes, following = [value], [slope], slope
        curvatures: Terms = []
        parts = (self.q, y), (self.b, slopes), (self.a, curvatures)
        sums = [convolution(*part) for part in parts if part[0]]
        for k, forced in enumerate(chain(force, repeat(0)), 1):
            curvatures.append(-(sum([each() for each in sums]) >> self.width) - forced)
            slopes.append(curvatures[-1] // k)
            y.append(following)
            following = slopes[-1] // (k + 1)
            yield following

    def _by_packing(self, value: Any, slope: Any, force: Terms) -> Iterator[Any]:
        """By Kronecker substitution: one integer holds all the sums still to come, a slot each."""
        assert self._packed is not None
        (a, b, q), slot, width = self._packed, self._slot, self.width
        mask, half, whole = (mpz(1) << slot) - 1, mpz(1) << slot - width - 1, mpz(1) << slot - width
        sums, following, has_more = self._pack(force) << width, slope, bool(a or b)
        for k in count(1):
            sums += value * q
            if has_more:
                sums += slope * b
            total = (sums & mask) >> width
            curvature = whole - total if total >= half else -total
            sums >>= slot
            if has_more:
                sums += curvature * a
            slope = curvature // k
            value, following = following, slope // (k + 1)
            yield following


def edge_values(y: Terms) -> tuple[Any, Any, Any, Any]:
    """y and y' at -1, then at 1."""
    even, odd = sum(y[::2]), sum(y[1::2])
    even_slope = sum(map(mul, y[::2], range(0, len(y), 2)))
    odd_slope = sum(map(mul, y[1::2], range(1, len(y), 2)))
    return even - odd, odd_slope - even_slope, even + odd, odd_slope + even_slope

"""The solutions of the equation on one cell, at one lambda: in Python, or by the compiled kernel.

A solution is named by its value and its slope in t at the middle of the cell.
"""

from array import array
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from itertools import chain, islice, repeat, zip_longest
from operator import add, mul
from typing import Any

import gmpy2
from flint import arb, fmpz_poly
from gmpy2 import from_binary, mpfr, mpz, to_binary

from flintcore.numeric.spectra.tuning import BITS, MOST_COMPILED_BITS
from flintcore.series import native
from flintcore.series.floats import Breakdown, Real, shifted
from flintcore.series.relaxed import convolution

Terms = list[Any]  # integers, in units of 2^-width
State = tuple[Real, Real]  # y and y'
Edges = Sequence[Real]  # y and y' at t = -1, then at t = 1
KERNEL: Any = native.KERNEL


class CellEquation:
    """(1 + t a) y'' + b y' + (c + lambda w) y = 0, to `width` bits; w has `weight_bits` more."""

    def __init__(
        self, width: int, weight_bits: int, terms: Sequence[Any], stretches: Sequence[Real]
    ) -> None:
        """The terms of a, b, c and w are lists of balls, or arrays of double-doubles.

        The stretches are dx/dt at the two edges.
        """
        self.width, self.weight_bits, self.stretches = width, weight_bits, stretches
        self._terms, self._widths = terms, [width, width, width, width + weight_bits]

    @cached_property
    def pairs(self) -> list["array[float]"]:
        """Without the negligible terms that they end in."""
        if isinstance(self._terms[0], array):
            return list(self._terms)
        found = []
        for balls, width in zip(self._terms, self._widths, strict=True):
            last = max((k for k, x in enumerate(balls) if abs(float(x)) > 0.5**width), default=-1)
            found.append(array("d", [part for x in balls[: last + 1] for part in to_pair(x)]))
        return found

    @cached_property
    def doubles(self) -> bytes:
        """As `read_cell` in prufer.c takes it. It is empty if products could leave their range."""
        if self._widths[3] > 600 or any(abs(gmpy2.get_exp(x)) > 200 for x in self.stretches):
            return b""
        highs = [each[::2].tolist() for each in self.pairs]
        words: list[float] = [*map(len, highs), _longest_gap(*highs), 0]
        words += (*to_pair(self.stretches[0]), *to_pair(self.stretches[1]))
        return b"".join([array("d", words), *self.pairs])

    @cached_property
    def fixed(self) -> list[Terms]:
        return [*map(_to_fixed, self._terms, self._widths)]

    @cached_property
    def gap(self) -> int:
        return _longest_gap(*self.fixed)

    @cached_property
    def packed(self) -> tuple[Any, ...]:
        """As linear_cell.c takes it."""
        return *map(_packed, self.fixed, self._widths), self.gap


def to_pair(value: Real | arb) -> tuple[float, float]:
    """A double-double."""
    high = float(value)
    return high, float(value - high)


def _to_fixed(terms: Sequence[Any], width: int) -> Terms:
    if isinstance(terms, array):
        parts = [
            (mpz(top) << width) // bottom for top, bottom in map(float.as_integer_ratio, terms)
        ]
        return _rounded([*map(add, parts[::2], parts[1::2])], 0)
    pairs = ((mpz(int(m)), int(e)) for m, e in (ball.mid().man_exp() for ball in terms))
    return _rounded([m << e + width if e >= -width else m >> -e - width for m, e in pairs], 0)


def _rounded(terms: Terms, bits: int) -> Terms:
    """With so many bits fewer, and without the zeros that it then ends in."""
    terms = [term >> bits for term in terms]
    while terms and -2 < terms[-1] < 2:
        terms.pop()
    return terms


def _longest_gap(*series: Terms) -> int:
    """How many terms of a solution can be negligible in a row, before a larger one comes."""
    longest = 0
    for terms in series:
        run, largest = 0, 0
        for size in map(abs, reversed(terms)):
            if size >= largest:
                run, largest = 0, size
            elif (run := run + 1) > longest:
                longest = run
    return longest + 3


def _packed(terms: Terms, width: int) -> bytes:
    """As `unpack` in series.h reads it: the unit, and each term's count of limbs and its limbs."""
    bits = KERNEL.LIMB_BITS
    place, half = -width // bits, 1 << bits - 1
    words = [place]
    for term in terms or [0]:
        rest, limbs = int(term) << -place * bits - width, []
        while rest:
            rest, limb = divmod(rest + half, 2 * half)
            limbs.append(limb - half)
        words += len(limbs), *limbs
    return array("q", words).tobytes()


class CellSolutions:
    """To `width` bits. Python does whatever the kernel cannot, and is its reference."""

    def __init__(self, series: CellEquation, value: Real, width: int) -> None:
        self.series, self.value, self.width = series, value, width

    def _compiled(self, width: int, start: Sequence[Real] = (), terms: bool = False) -> list[Real]:
        """What `cell_values` gives. It is empty if the kernel is missing or does not suit."""
        if KERNEL is None or (
            width > MOST_COMPILED_BITS and max(map(len, self.series.fixed)) > 100
        ):
            return []
        given = to_binary(self.value), width, gmpy2.get_context().precision, terms
        found = KERNEL.cell_values(*self.series.packed, *given, *map(to_binary, start))
        return [*map(from_binary, found or ())]

    def basis(self) -> Edges:
        """The edge values of the solution that is 1 to first order, then of the one that is t."""
        return self._compiled(self.width) or [
            edge for each in self._basis for edge in _edges(each, -self.width)
        ]

    def terms(self, middle: State) -> list[Real]:
        if found := self._compiled(self.width, middle, True):
            return found
        return _scaled(*self._from(middle, self.width))

    def with_derivative(self, middle: State, bits: int) -> Edges:
        """The edge values of a solution, then of its derivative in lambda, to so many bits."""
        if found := self._compiled(bits, middle):
            return found
        (y, unit), series = self._from(middle, bits), self.series
        spare = max(0, max(map(abs, series.fixed[3]), default=0).bit_length() - bits)
        w, own = (fmpz_poly([*map(int, each)]) for each in (_rounded(series.fixed[3], spare), y))
        force = _rounded([*map(int, (w * own).coeffs())], bits)
        coefficients = [_rounded(each, self.width - bits) for each in self._coefficients]
        z = _solution(coefficients, [0, 0], force, bits, series.gap)
        return _edges(y, unit) + _edges(z, unit + spare + bits - series.width - series.weight_bits)

    def signs(self, middle: State, parts: int) -> list[bool]:
        """Whether a solution is positive at the points that divide the cell into so many parts."""
        terms = self.terms(middle)[::-1] if parts > 1 else []
        points = (mpfr(2 * k) / parts - 1 for k in range(1, parts))
        return [reduce(lambda total, term: total * t + term, terms) > 0 for t in points]

    @cached_property
    def _coefficients(self) -> list[Terms]:
        """a, b and c + lambda w."""
        series, (mantissa, exponent) = self.series, self.value.as_mantissa_exp()
        a, b, c, w = series.fixed
        up, down = max(0, int(exponent)), series.weight_bits + max(0, -int(exponent))
        q = [u + (mantissa * v << up >> down) for u, v in zip_longest(c, w, fillvalue=0)]
        return [_rounded(each, series.width - self.width) for each in (a, b, q)]

    @cached_property
    def _basis(self) -> list[Terms]:
        one, gap = mpz(1) << self.width, self.series.gap
        return [_solution(self._coefficients, s, [], self.width, gap) for s in ([one, 0], [0, one])]

    def _from(self, middle: State, width: int) -> tuple[Terms, int]:
        """A solution's terms, and the exponent of their unit."""
        unit = max(gmpy2.get_exp(each) for each in middle if each) - width
        first, second = (mpz(shifted(each, -unit)) for each in middle)
        pairs = zip_longest(*self._basis, fillvalue=0)
        return _rounded([first * u + second * v for u, v in pairs], self.width), unit


def _solution(coefficients: list[Terms], y: Terms, force: Terms, width: int, gap: int) -> Terms:
    """Go on from the first two terms, until only rounding is left. The force is added to y''."""
    a, b, q = coefficients
    slopes, curvatures, small, least = [y[1]], [0], 0, max(len(q), len(b), len(force))
    parts = (q, y), (b, slopes), (a, curvatures)
    sums = [_convolution(known, own, width) for known, own in parts if known]
    for k, forced in enumerate(islice(chain(force, repeat(0)), 4 * width + least)):
        total = 0
        for each in sums:
            total += each(k)
        curvatures.append(curvature := -(total >> width) - forced)
        slopes.append(slope := curvature // (k + 1))
        y.append(term := slope // (k + 2))
        small = small + 1 if -16 < term < 16 else 0
        if small >= gap and k >= least:
            return y[: max(2, len(y) - small)]
    raise Breakdown("a series does not converge")


def _convolution(known: Terms, growing: Terms, width: int) -> Callable[[int], Any]:
    """By Kronecker substitution, if the numbers are so short that Python's own time counts most.

    One integer then holds all the sums still to come, a slot each.
    """
    if width > 2 * BITS or len(known) < 4:
        return convolution(known, growing, width, width)
    slot, sums = 9 * width // 4 + 64, mpz(0)
    factor = reduce(lambda total, term: (total << slot) + term, reversed(known), sums)
    half, mask = mpz(1) << slot - 1, (mpz(1) << slot) - 1

    def latest(k: int) -> Any:
        nonlocal sums
        total = sums + growing[k] * factor + half
        sums = total >> slot
        return (total & mask) - half

    return latest


def _edges(y: Terms, unit: int) -> list[Real]:
    even, odd = sum(y[::2]), sum(y[1::2])
    even_slope = sum(map(mul, y[::2], range(0, len(y), 2)))
    odd_slope = sum(map(mul, y[1::2], range(1, len(y), 2)))
    return _scaled([even - odd, odd_slope - even_slope, even + odd, odd_slope + even_slope], unit)


def _scaled(terms: Terms, unit: int) -> list[Real]:
    return [*map(mul, terms, repeat(shifted(mpfr(1), unit)))]

"""The solutions of the equation on one cell, at one lambda: in Python, or by the compiled kernel.

A solution is named by its value and its slope in t at the middle of the cell.
"""

from array import array
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import gmpy2
from flint import arb
from gmpy2 import from_binary, mpfr, mpz, to_binary

from flintcore.numeric.spectra.counted.linear_series import (
    Equation,
    Terms,
    combined,
    edge_values,
    longest_gap,
    product,
    rounded,
    to_fixed,
    with_eigenvalue,
)
from flintcore.numeric.spectra.tuning import MOST_COMPILED_BITS
from flintcore.series import native
from flintcore.series.floats import Real, shifted

State = tuple[Real, Real]  # y and y'
Edges = Sequence[Real]  # y and y' at t = -1, then at t = 1
KERNEL: Any = native.KERNEL


class Series:
    """(1 + t a) y'' + b y' + (c + lambda w) y = 0, to `width` bits; w has `weight_bits` more."""

    def __init__(
        self, width: int, weight_bits: int, terms: Sequence[Any], stretches: Sequence[Real]
    ) -> None:
        """The terms of a, b, c and w are lists of balls, or arrays of double-doubles.

        The stretches are dx/dt at the two edges.
        """
        self.width, self.weight_bits, self.stretches = width, weight_bits, stretches
        self._terms, self._widths = terms, [width, width, width, width + weight_bits]
        self._rounded: dict[int, list[Terms]] = {}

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
        words = [*map(len, highs), longest_gap(*highs), 0]
        words += (*to_pair(self.stretches[0]), *to_pair(self.stretches[1]))
        return b"".join([array("d", words), *self.pairs])

    def fixed(self, width: int) -> list[Terms]:
        if not self._rounded:
            self._rounded[self.width] = [*map(to_fixed, self._terms, self._widths)]
        if width not in self._rounded:
            spare = self.width - width
            self._rounded[width] = [rounded(each, spare) for each in self._rounded[self.width]]
        return self._rounded[width]

    @cached_property
    def gap(self) -> int:
        return longest_gap(*self.fixed(self.width))

    @cached_property
    def packed(self) -> tuple[Any, ...]:
        """As linear_cell.c takes it."""
        return *map(_packed, self.fixed(self.width), self._widths), self.gap


def to_pair(value: Real | arb) -> tuple[float, float]:
    """A double-double."""
    high = float(value)
    return high, float(value - high)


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

    def __init__(self, series: Series, value: Real, width: int) -> None:
        self.series, self.value, self.width = series, value, width

    def _compiled(self, width: int, start: Sequence[Real] = (), halvings: int = 0) -> list[Real]:
        """What `cell_values` gives. It is empty if the kernel is missing or does not suit."""
        if KERNEL is None or width > MOST_COMPILED_BITS:
            return []
        given = to_binary(self.value), width, gmpy2.get_context().precision, halvings
        found = KERNEL.cell_values(*self.series.packed, *given, *map(to_binary, start))
        return [*map(from_binary, found or ())]

    def _equation(self, width: int) -> Equation:
        a, b, c, w = self.series.fixed(width)
        q = with_eigenvalue(c, w, self.value, self.series.weight_bits)
        return Equation(a, b, q, width, self.series.gap)

    @cached_property
    def _basis(self) -> tuple[Terms, Terms]:
        one, equation = mpz(1) << self.width, self._equation(self.width)
        return equation.solution(one, 0, []), equation.solution(0, one, [])

    def basis(self) -> Edges:
        """Those of the solution that is 1 to first order, and then of the one that is t."""
        return self._compiled(self.width) or [
            edge for each in self._basis for edge in _edges(each, -self.width)
        ]

    def terms(self, middle: State) -> tuple[Terms, int]:
        """A solution's series, and the exponent of its unit."""
        unit = max(gmpy2.get_exp(each) for each in middle if each) - self.width
        first, second = (mpz(shifted(each, -unit)) for each in middle)
        if "_basis" in vars(self):
            return combined(*self._basis, first, second, self.width), unit
        return self._equation(self.width).solution(first, second, []), unit

    def with_derivative(self, middle: State, bits: int) -> Edges:
        """Those of a solution, and then of its derivative in lambda, to so many bits."""
        if found := self._compiled(bits, middle):
            return found
        (y, unit), spare, w = self.terms(middle), self.width - bits, self.series.fixed(bits)[3]
        y, size = rounded(y, spare), max(0, max(map(abs, w), default=0).bit_length() - bits)
        z = self._equation(bits).solution(0, 0, product(rounded(w, size), y, bits))
        return _edges(y, unit + spare) + _edges(z, unit + spare + size - self.series.weight_bits)

    def signs(self, middle: State, halvings: int) -> list[bool]:
        """Whether a solution is positive at the points that halve the cell so many times."""
        if not halvings:
            return []
        if not (values := self._compiled(self.width, middle, halvings)):
            terms, _ = self.terms(middle)
            for t in range(2 - 2**halvings, 2**halvings, 2):
                total: Any = 0
                for term in reversed(terms):
                    total = (total * t >> halvings) + term
                values.append(total)
        return [each > 0 for each in values]


def _edges(y: Terms, unit: int) -> list[Real]:
    return [shifted(mpfr(each), unit) for each in edge_values(y)]

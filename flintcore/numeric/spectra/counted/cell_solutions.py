"""The solutions of the equation on one cell, at one lambda: in Python, or by the compiled kernel.

A solution is named by its value and its slope in t at the middle of the cell.
"""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import gmpy2
from gmpy2 import from_binary, mpfr, mpz, to_binary

from flintcore.numeric.spectra.counted.linear_series import (
    Equation,
    Terms,
    combined,
    edge_values,
    longest_gap,
    product,
    rounded,
    with_eigenvalue,
)
from flintcore.series import native
from flintcore.series.floats import Real, shifted

State = tuple[Real, Real]  # y and y'
Edges = Sequence[Real]  # y and y' at t = -1, then at t = 1
KERNEL: Any = native.KERNEL
_MOST_COMPILED = 1600  # bits: beyond this, FLINT's products are quicker for long coefficients
_LEAST_SPARED = 16  # bits: fewer do not pay for rounding the series
_FLOAT_RANGE = 600  # binary exponents up to this leave room for products in doubles
_ZERO, _ONE = to_binary(mpfr(0)), to_binary(mpfr(1))


@dataclass(frozen=True)
class Series:
    """(1 + t a) y'' + b y' + (c + lambda w) y = 0 in fixed point; w has `weight_bits` more."""

    width: int
    weight_bits: int
    a: Terms
    b: Terms
    c: Terms
    w: Terms
    stretches: tuple[Real, Real]  # dx/dt at the two edges

    @cached_property
    def gap(self) -> int:
        return longest_gap(self.a, self.b, self.c, self.w)

    @cached_property
    def packed(self) -> list[bytes]:
        found = [_packed(each, self.width) for each in (self.a, self.b, self.c)]
        return [*found, _packed(self.w, self.width + self.weight_bits)]

    @cached_property
    def doubles(self) -> bytes:
        """As `read_cell` in prufer.c takes it. It is empty if a number is out of range."""
        bits = self.width + self.weight_bits
        if bits > _FLOAT_RANGE or any(
            abs(gmpy2.get_exp(x)) > _FLOAT_RANGE / 3 for x in self.stretches
        ):
            return b""
        parts = self.a, self.b, self.c, self.w
        words = [
            *map(len, parts),
            self.gap,
            0,
            *to_pair(self.stretches[0]),
            *to_pair(self.stretches[1]),
        ]
        for terms in parts:
            unit = 0.5 ** (bits if terms is self.w else self.width)
            for term in map(int, terms):
                words += (high := float(term)) * unit, (term - int(high)) * unit
        return array("d", words).tobytes()

    @cached_property
    def _narrower(self) -> dict[int, "Series"]:
        return {}

    def narrowed(self, width: int) -> "Series":
        if width not in self._narrower:
            parts = (rounded(each, self.width - width) for each in (self.a, self.b, self.c, self.w))
            a, b, c, w = parts
            self._narrower[width] = Series(width, self.weight_bits, a, b, c, w, self.stretches)
        return self._narrower[width]


def to_pair(value: Real) -> tuple[float, float]:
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
    """The reference, to `width` bits."""

    def __init__(self, series: Series, value: Real, width: int) -> None:
        self.series, self.value, self.width = series, value, width
        self._last: tuple[State, Terms, int] | None = None

    @cached_property
    def _equation(self) -> Equation:
        series = self.series.narrowed(self.width)
        q = with_eigenvalue(series.c, series.w, self.value, series.weight_bits)
        return Equation(series.a, series.b, q, self.width, series.gap)

    @cached_property
    def _basis(self) -> tuple[Terms, Terms]:
        one = mpz(1) << self.width
        return self._equation.solution(one, 0, []), self._equation.solution(0, one, [])

    def basis(self) -> tuple[Edges, Edges]:
        """The two solutions that are 1 and t to first order."""
        u, v = (_edges(each, -self.width) for each in self._basis)
        return u, v

    def terms(self, middle: State) -> tuple[Terms, int]:
        """A solution's series, and the exponent of its unit."""
        if self._last is None or self._last[0] is not middle:
            unit = max(gmpy2.get_exp(each) for each in middle if each) - self.width
            first, second = (mpz(shifted(each, -unit)) for each in middle)
            self._last = middle, combined(*self._basis, first, second, self.width), unit
        return self._last[1:]

    def with_derivative(self, middle: State, bits: int) -> tuple[Edges, Edges]:
        """A solution, and its derivative in lambda to so many bits."""
        (y, unit), equation = self.terms(middle), self._equation
        series, spare = self.series.narrowed(self.width), self.width - bits
        if spare < _LEAST_SPARED:
            spare = 0
        else:
            a, b, q, y = (rounded(each, spare) for each in (series.a, series.b, equation.q, y))
            equation = Equation(a, b, q, bits, series.gap)
        size = max(0, max(map(abs, series.w), default=0).bit_length() - self.width)
        z = equation.solution(0, 0, product(rounded(series.w, spare + size), y, equation.width))
        return _edges(y, unit + spare), _edges(z, unit + spare + size - series.weight_bits)

    def signs(self, middle: State, halvings: int) -> list[bool]:
        """Whether a solution is positive at the points that halve the cell so many times."""
        signs = []
        for t in range(2 - 2**halvings, 2**halvings, 2):
            total = 0
            for term in reversed(self.terms(middle)[0]):
                total = (total * t >> halvings) + term
            signs.append(total > 0)
        return signs


def _edges(y: Terms, unit: int) -> Edges:
    return [shifted(mpfr(each), unit) for each in edge_values(y)]


class CompiledSolutions(CellSolutions):
    """The reference takes over wherever the kernel's numbers are out of range."""

    def __init__(self, series: Series, value: Real, width: int) -> None:
        super().__init__(series, value, width)
        precision = gmpy2.get_context().precision
        self._equation_given = (*series.packed, series.gap, to_binary(value), width, precision)

    def _values(self, start: Sequence[bytes], bits: int = 0, halvings: int = 0) -> list[Real]:
        return [
            *map(
                from_binary, KERNEL.cell_values(*self._equation_given, *start, bits, halvings) or ()
            )
        ]

    def basis(self) -> tuple[Edges, Edges]:
        u, v = self._values((_ONE, _ZERO)), self._values((_ZERO, _ONE))
        return (u, v) if u and v else super().basis()

    def with_derivative(self, middle: State, bits: int) -> tuple[Edges, Edges]:
        found = self._values([*map(to_binary, middle)], bits)
        return (found[:4], found[4:]) if found else super().with_derivative(middle, bits)

    def signs(self, middle: State, halvings: int) -> list[bool]:
        found = self._values([*map(to_binary, middle)], 0, halvings) if halvings else []
        return [each > 0 for each in found] or super().signs(middle, halvings)


def solutions_on(series: Series, value: Real, width: int) -> CellSolutions:
    is_compiled = KERNEL is not None and width <= _MOST_COMPILED
    return (CompiledSolutions if is_compiled else CellSolutions)(series, value, width)

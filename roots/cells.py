"""A dyadic interval with exactly one root, and its quadratic refinement by signs in Arb."""

from collections.abc import Sequence
from typing import Any, Protocol

from flint import arb, fmpz, fmpz_poly

from flintcore.errors import LimitReached
from flintcore.support.runtime import working_precision

_GUARD_BITS = 32


class RealPolynomial(Protocol):
    """A real polynomial that does not vanish at zero, known to any precision up to `most_bits`."""

    degree: int
    most_bits: int

    def integers(self, bits: int) -> tuple[Sequence[fmpz], Sequence[fmpz]]:
        """Midpoints and radii that hold a positive multiple of the coefficients."""

    def value(self, point: arb, bits: int) -> arb:
        """A ball that holds the value. The working precision is `bits`."""


class ExactPolynomial:
    """A polynomial with exact coefficients."""

    most_bits = 1 << 22

    def __init__(self, terms: Sequence[fmpz]) -> None:
        self.terms = terms
        self.degree = len(terms) - 1
        self.polynomial = fmpz_poly(list(terms))

    def __reduce__(self) -> tuple[Any, ...]:
        return ExactPolynomial, (self.terms,)

    def integers(self, bits: int) -> tuple[Sequence[fmpz], Sequence[fmpz]]:
        return self.terms, [fmpz(0)] * len(self.terms)

    def value(self, point: arb, bits: int) -> arb:
        return arb(self.polynomial(point))


def more_bits(source: RealPolynomial, bits: int) -> int:
    if bits >= source.most_bits:
        raise LimitReached(
            f"roots could not be told apart with {bits} bits, so one is probably multiple; "
            "try another order"
        )
    return 2 * bits


class RootInterval:
    """The one root, a simple one, of a polynomial between index and index + 1 times 2^exponent.

    The cell remembers its narrowest form, but what `narrowed` returns does not depend on that.
    `lost` guesses how many bits an evaluation loses to cancellation.
    """

    def __init__(self, source: RealPolynomial, index: int, exponent: int, lost: int) -> None:
        self.source, self.lost = source, lost
        self.first_bits = index.bit_length()
        self._narrowest = (index, exponent)

    def narrowed(self, bits: int) -> tuple[int, int]:
        """The index, of at least so many bits, and the exponent of a cell within the first one."""
        bits = max(bits, self.first_bits)
        index, exponent = self._narrowest
        if index.bit_length() < bits:
            index, exponent = self._narrowest = self._refine(index, exponent, bits)
        spare = index.bit_length() - bits
        return index >> spare, exponent + spare

    def _refine(self, index: int, exponent: int, bits: int) -> tuple[int, int]:
        """Abbott's method: the secant names one of 2^jump parts, and signs at its ends confirm."""
        jump = max(1, (index.bit_length() - self.first_bits) // 2)
        ends = [self._value(index + side, exponent, jump) for side in (0, 1)]
        rising = ends[1] > 0
        while (missing := bits - index.bit_length()) > 0:
            jump = min(jump, missing)
            accuracy = min(2 * jump, missing - jump)
            with working_precision(jump + _GUARD_BITS):
                share = (ends[0].mid() / (ends[0].mid() - ends[1].mid())).mid()
            mantissa, power = map(int, share.man_exp())
            twice = mantissa << (jump + 1) >> -power
            first = (index << jump) + min(max((twice + 1) // 2, 1), 2**jump - 1)
            at_first = self._value(first, exponent - jump, accuracy)
            side = int((at_first > 0) != rising)  # 1 if the root lies above the first point
            second = first + 2 * side - 1
            if second % 2**jump:
                at_second = self._value(second, exponent - jump, accuracy)
            else:
                at_second = ends[side]
            if (at_first > 0) == (at_second > 0):
                jump = max(1, jump // 2)
                continue
            ends = [at_first, at_second] if side else [at_second, at_first]
            index, exponent, jump = min(first, second), exponent - jump, 2 * jump
        return index, exponent

    def _value(self, index: int, exponent: int, accuracy: int) -> arb:
        """The polynomial at index 2^exponent: a ball of one sign with so many correct bits."""
        needed = index.bit_length() + accuracy + _GUARD_BITS
        while True:
            bits = needed + self.lost
            with working_precision(bits):
                value = self.source.value(arb((index, exponent)), bits)
            if (value > 0 or value < 0) and value.rel_accuracy_bits() > accuracy + 4:
                return value
            self.lost = more_bits(self.source, max(self.lost, _GUARD_BITS))

"""The result of a Taylor step: a polynomial for each state."""

import math
from typing import Any

from flint import arb, arb_poly
from gmpy2 import mpfr

from flintcore.series.floats import Position, Real, shifted


class Jet:
    """Each state as a polynomial in s = (r - point) / step, accurate for 0 <= s <= reach.

    Its coefficient k is terms[state][k] * 2^exponents[state].
    """

    def __init__(
        self, step: float, terms: list[list[Any]], exponents: list[int], reach: float
    ) -> None:
        self.step, self.terms, self.exponents, self.reach = step, terms, exponents, reach
        self.size, self.order = len(terms), len(terms[0]) - 1

    def at(self, state: int, s: Position, derivative: int = 0) -> Real:
        """A state, or one of its derivatives with respect to r."""
        return self.values(s, slice(state, state + 1), derivative)[0]

    def values(self, s: Position, states: slice = slice(None), derivative: int = 0) -> list[Real]:
        """The same of several states."""
        pairs = zip(self.terms[states], self.exponents[states], strict=True)
        values = [shifted(_horner(terms, s, derivative), exponent) for terms, exponent in pairs]
        return [value / mpfr(self.step) ** derivative for value in values] if derivative else values

    def polynomial(self, state: int) -> arb_poly:
        """In s, at Arb's working precision."""
        return arb_poly([*map(int, self.terms[state])]) * arb((1, self.exponents[state]))


def _horner(terms: list[Any], s: Position, derivative: int) -> Real:
    if not s:
        terms = terms[: derivative + 1]
    if derivative:
        terms = [term * math.perm(k, derivative) for k, term in enumerate(terms)][derivative:]
    if s == 1:
        return mpfr(sum(terms))
    total = mpfr(0)
    for term in reversed(terms):
        total = total * s + term
    return total

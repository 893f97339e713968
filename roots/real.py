"""Certified real roots of integer polynomials: all of them, each once, to any number of digits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise
from typing import TypeVar

from flint import fmpz_poly
from gmpy2 import iroot

from flintcore.errors import InputError, LimitReached
from flintcore.numbers.values import Enclosure
from flintcore.roots.cells import ExactPolynomial, RootInterval
from flintcore.roots.descartes import positive_roots
from flintcore.roots.rational import split_rational_roots

_MOST_BITS = 1 << 22


@dataclass(frozen=True)
class RealRoot:
    """An interval that holds one root and no other. Its ends are equal if the root is rational."""

    lower: Fraction
    upper: Fraction
    multiplicity: int
    # The root is `scale` times the `step`-th root of the positive number `power`.
    power: RootInterval | Fraction = field(repr=False, compare=False)
    step: int = field(repr=False, compare=False)
    scale: Fraction | int = field(repr=False, compare=False)

    @classmethod
    def of(
        cls, power: RootInterval | Fraction, step: int, scale: Fraction | int, multiplicity: int
    ) -> "RealRoot":
        """The root in a first interval, which may still hold others."""
        bits = power.first_bits if isinstance(power, RootInterval) else 1
        return cls(*_bounds(power, step, scale, bits), multiplicity, power, step, scale)

    def refined(self, bits: int) -> "RealRoot":
        """The same root, in an interval within this one of relative width at most 2^-bits."""
        if self.lower == self.upper:
            return self
        lower, upper = _bounds(self.power, self.step, self.scale, max(bits, 0) + 2)
        return replace(self, lower=max(lower, self.lower), upper=min(upper, self.upper))


def real_roots(polynomial: fmpz_poly, digits: int) -> list[Enclosure]:
    """The distinct real roots, ascending, in disjoint enclosures of relative width 10^-digits.

    >>> [str(root) for root in real_roots(fmpz_poly([2, -2, -1, 1]), 5)]
    ['[-1.4142151, -1.4142131]', '[1, 1]', '[1.4142131, 1.4142151]']
    """
    return enclose(isolate(polynomial), digits)


def isolate(polynomial: fmpz_poly) -> list[RealRoot]:
    """The distinct real roots, ascending, in disjoint intervals."""
    if not polynomial:
        raise InputError("every number is a root of the zero polynomial")
    lowest = next(power for power, term in enumerate(polynomial.coeffs()) if term)
    found = [RealRoot.of(Fraction(0), 1, 1, lowest)] if lowest else []
    if polynomial.degree() > lowest:
        deflated, step = polynomial.right_shift(lowest).deflation()
        for factor, multiplicity in deflated.factor_squarefree()[1]:
            for power, side in _nonzero_roots(factor, negative_too=step % 2 == 1):
                signs = (side,) if step % 2 else (-1, 1)
                found += [RealRoot.of(power, step, sign, multiplicity) for sign in signs]
    return separate(found)


def separate(roots: Sequence[RealRoot]) -> list[RealRoot]:
    """Distinct roots, ascending, refined until their intervals are disjoint."""
    apart = _disjoint(roots, 0, lambda root: root)
    return sorted(apart, key=lambda root: root.lower)


def enclose(roots: Sequence[RealRoot], digits: int) -> list[Enclosure]:
    """Disjoint decimal enclosures of distinct roots, in the order given."""
    bits = digits * 3322 // 1000 + 2
    return _disjoint(roots, bits, lambda root: Enclosure.outward(root.lower, root.upper, digits))


Interval = TypeVar("Interval", RealRoot, Enclosure)


def _disjoint(
    roots: Sequence[RealRoot], bits: int, finish: Callable[[RealRoot], Interval]
) -> list[Interval]:
    """Each root refined to so many bits and finished, with more bits wherever two meet."""
    wanted = [bits] * len(roots)
    found = [finish(root.refined(bits) if bits else root) for root in roots]
    while True:
        order = sorted(range(len(found)), key=lambda i: found[i].lower)
        meeting = {
            i for a, b in pairwise(order) if found[a].upper >= found[b].lower for i in (a, b)
        }
        if not meeting:
            return found
        for i in meeting:
            wanted[i] += 4 + wanted[i] // 2
            if wanted[i] > _MOST_BITS:
                raise LimitReached(f"two roots agree to {_MOST_BITS} bits; try another order")
            found[i] = finish(roots[i].refined(wanted[i]))


def _nonzero_roots(
    factor: fmpz_poly, negative_too: bool
) -> Iterator[tuple[RootInterval | Fraction, int]]:
    """The size and the sign of each real root of a squarefree polynomial."""
    rational, rest = split_rational_roots(factor)
    for side in (1, -1) if negative_too else (1,):
        yield from ((abs(root), side) for root in rational if root * side > 0)
        terms = [term * side**power for power, term in enumerate(rest.coeffs())]
        yield from ((cell, side) for cell in positive_roots(ExactPolynomial(terms)))


def _bounds(
    power: RootInterval | Fraction, step: int, scale: Fraction | int, bits: int
) -> tuple[Fraction, Fraction]:
    """Bounds on scale power^(1/step), of relative width at most 2^(2 - bits); equal if rational."""
    if isinstance(power, RootInterval):
        index, exponent = power.narrowed(bits)
        lower, upper = (end * Fraction(2) ** exponent for end in (index, index + 1))
    else:
        lower = upper = power
    if step > 1:
        lower, upper = _radical(lower, step, bits + 2)[0], _radical(upper, step, bits + 2)[1]
    return (scale * lower, scale * upper) if scale > 0 else (scale * upper, scale * lower)


def _radical(value: Fraction, step: int, bits: int) -> tuple[Fraction, Fraction]:
    """Bounds on the step-th root of a positive number, of relative width at most 2^-bits."""
    (above, top_exact), (below, bottom_exact) = (iroot(n, step) for n in value.as_integer_ratio())
    if top_exact and bottom_exact:
        return Fraction(int(above), int(below)), Fraction(int(above), int(below))
    unit = Fraction(2) ** (above.bit_length() - below.bit_length() - bits - 1)
    units = int(iroot(value // unit**step, step)[0])
    return units * unit, (units + 1) * unit

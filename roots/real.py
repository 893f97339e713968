"""Certified real roots of integer polynomials."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import fmpz_poly

from flintcore.evaluation import midpoint_and_radius, to_fmpq
from flintcore.runtime import working_precision
from flintcore.values import Enclosure


@dataclass(frozen=True)
class RealRoot:
    polynomial: fmpz_poly
    lower: Fraction
    upper: Fraction
    multiplicity: int

    def refined(self, bits: int) -> "RealRoot":
        lower, upper = self.lower, self.upper
        rising = self.polynomial(to_fmpq(upper)) > 0
        while (upper - lower) * 2**bits > min(abs(lower), abs(upper)):
            middle = (lower + upper) / 2
            if (self.polynomial(to_fmpq(middle)) > 0) == rising:
                upper = middle
            else:
                lower = middle
        return RealRoot(self.polynomial, lower, upper, self.multiplicity)


def isolate(polynomial: fmpz_poly) -> list[RealRoot]:
    found = []
    for factor, multiplicity in polynomial.factor()[1]:
        if factor.degree() == 1:
            value = Fraction(-int(factor[0]), int(factor[1]))
            found.append(RealRoot(factor, value, value, multiplicity))
            continue
        with working_precision(128):
            for root, _ in factor.complex_roots():
                if root.imag.is_zero():
                    middle, radius = midpoint_and_radius(root.real)
                    found.append(RealRoot(factor, middle - radius, middle + radius, multiplicity))
    return sorted(found, key=lambda root: root.lower)


def enclose(roots: Sequence[RealRoot], digits: int) -> list[Enclosure]:
    narrow = [root.refined(digits * 10 // 3 + 3) for root in roots]
    return [Enclosure.outward(root.lower, root.upper, digits) for root in narrow]


def real_roots(polynomial: fmpz_poly, digits: int) -> list[Enclosure]:
    return enclose(isolate(polynomial), digits)

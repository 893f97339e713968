"""Complex roots of an integer polynomial: all of them, or the one nearest to a point."""

import math
from typing import Any

from flint import acb, acb_poly, arb, fmpz_poly

from flintcore.errors import LimitReached
from flintcore.numbers.balls import to_ball
from flintcore.numbers.complex_values import ComplexEnclosure, ExactComplex
from flintcore.numbers.decimals import BITS_PER_DIGIT
from flintcore.support.runtime import report, working_precision

_MOST_DEGREE = 300  # for listing all roots, which takes long because they cluster
_SQUARINGS = 48  # tell apart distances that differ by one part in 10^13
_KEPT_TERMS = 16  # once the roots have been spread out, the others do not affect the nearest
_AGREEMENT = 10**6  # Graeffe's estimate is within one part in so many, unless precision ran out
_ATTEMPTS, _NEWTON_STEPS, _GUARD_BITS = 5, 60, 64


def _bits(digits: int) -> int:
    return math.ceil((digits + 2) * BITS_PER_DIGIT)


def complex_roots(polynomial: fmpz_poly, digits: int) -> list[ComplexEnclosure]:
    """Each distinct root that is not real, by real and then imaginary part."""
    if polynomial.degree() > _MOST_DEGREE:
        raise LimitReached(
            f"all complex roots are listed up to degree {_MOST_DEGREE}, and this is "
            f"{polynomial.degree()}; lower the order, or ask for one with a complex near="
        )
    with working_precision(_bits(digits) + _GUARD_BITS):
        pairs: Any = polynomial.complex_roots()  # its stub has the wrong type
        balls = [root for root, _ in pairs]
        found = [_enclosure(ball, digits) for ball in balls if not ball.imag.is_zero()]
    return sorted(found, key=lambda z: (z.real.lower, z.imag.lower))


def nearest_root(polynomial: fmpz_poly, point: ExactComplex, digits: int) -> ComplexEnclosure:
    """A rectangle proved to hold a root. That no root is nearer to `point` is not proved.

    The degree must be positive.
    """
    simple = polynomial // polynomial.gcd(polynomial.derivative())
    bits = _bits(digits) + 4 * simple.degree() + _GUARD_BITS
    for _ in range(_ATTEMPTS):
        report("finding a complex root")
        with working_precision(bits):
            centre = acb(to_ball(point.real), to_ball(point.imag)).mid()
            balls = acb_poly(simple)
            offset = _least_root(balls(acb_poly([centre, 1])))
            root = _polished(balls, centre + offset, digits)
            if root is not None and not abs(root - centre - offset) > abs(offset) / _AGREEMENT:
                return _enclosure(root, digits)
        bits *= 2
    raise LimitReached("no complex root could be enclosed; give near= another value")


def _least_root(polynomial: acb_poly) -> acb:
    """The root of least modulus, by Malajovich and Zubelli's tangent Graeffe iteration."""
    if polynomial[0].contains(0):
        return acb(0)
    value, tangent = polynomial, polynomial.derivative()
    for step in range(_SQUARINGS):
        kept = max(_KEPT_TERMS, polynomial.length() >> step // 2)
        terms, slopes = ([c.mid() for c in each.coeffs()[:kept]] for each in (value, tangent))
        mirrored = acb_poly([-c if n % 2 else c for n, c in enumerate(terms)])
        products = acb_poly(terms) * mirrored, 2 * acb_poly(slopes) * mirrored
        value, tangent = (acb_poly(each.coeffs()[::2]) for each in products)
    return acb(2**_SQUARINGS / (tangent[1] / value[1] - tangent[0] / value[0])).mid()


def _polished(polynomial: acb_poly, point: acb, digits: int) -> acb | None:
    """Newton's method. Some root lies within the degree times the length of a step."""
    slope = polynomial.derivative()
    for _ in range(_NEWTON_STEPS):
        point = point.mid()
        step = polynomial(point) / slope(point)
        if not step.is_finite():
            return None
        reach = arb(0, (polynomial.degree() * abs(step)).upper())
        if reach.rad() * 2 ** _bits(digits) <= abs(point):
            return point + acb(reach, reach)
        point -= step
    return None


def _enclosure(ball: acb, digits: int) -> ComplexEnclosure:
    """A rectangle around the ball, with no more decimals than the digits call for."""
    slack = arb(0, (abs(ball) / 2 ** _bits(digits)).upper())
    return ComplexEnclosure.from_ball(ball + acb(slack, slack), digits)

"""The real points that two plane curves share, approximately, from their resultant."""

from fractions import Fraction
from math import gcd
from typing import Any

from flint import fmpz_mpoly, fmpz_poly

from flintcore.roots.points import Point
from flintcore.roots.real import isolate

BITS = 128


def elimination_size(first: fmpz_mpoly, second: fmpz_mpoly) -> int:
    """A bound on the degree of the resultant that `intersections` forms."""
    (a, b), (c, d) = (map(int, curve.degrees()[:2]) for curve in _deflated(first, second)[0])
    return a * d + b * c


def intersections(first: fmpz_mpoly, second: fmpz_mpoly) -> list[Point]:
    """The curves' common real points. Components that both curves have are left out."""
    common = first.gcd(second)
    first, second = first / common, second / common
    (flat_first, flat_second), steps = _deflated(first, second)
    # The cost rises steeply with the degrees in the generator that is eliminated.
    gone = min((1, 0), key=lambda i: flat_first.degrees()[i] * flat_second.degrees()[i])
    kept = 1 - gone
    resultant = flat_first.resultant(flat_second, first.context().names()[gone])
    if resultant.is_zero():
        return []
    across = _dense({e[kept]: c for e, c in resultant.terms()}).inflate(steps[kept])
    points: list[Point] = []
    for x in _real_roots(across):
        sections = [each for curve in (first, second) if (each := _section(curve, kept, x))]
        ys, *others = map(_real_roots, sections or [fmpz_poly()])
        for zs in others:
            ys = [y for y in ys if any(abs(y - z) * 2 ** (BITS // 3) <= abs(y) for z in zs)]
        points += [(x, y) if gone else (y, x) for y in ys]
    return points


def _deflated(first: fmpz_mpoly, second: fmpz_mpoly) -> tuple[list[fmpz_mpoly], list[int]]:
    columns = zip(*first.monoms(), *second.monoms(), strict=True)
    steps = [gcd(*map(int, column)) or 1 for column in columns]
    context = first.context()
    flat = [
        context.from_dict(
            {tuple(n // s for n, s in zip(e, steps, strict=True)): c for e, c in curve.terms()}
        )
        for curve in (first, second)
    ]
    return flat, steps


def _section(curve: fmpz_mpoly, index: int, x: Fraction) -> fmpz_poly:
    """The curve's polynomial, with x put for one of the first two generators."""
    top = int(curve.degrees()[index])
    powers = [x.numerator**n * x.denominator ** (top - n) for n in range(top + 1)]
    terms: dict[Any, Any] = {}
    for exponents, weight in curve.terms():
        power = exponents[1 - index]
        terms[power] = terms.get(power, 0) + weight * powers[exponents[index]]
    return _dense(terms)


def _dense(terms: dict[Any, Any]) -> fmpz_poly:
    by_power = {int(n): weight for n, weight in terms.items()}
    return fmpz_poly([by_power.get(n, 0) for n in range(max(by_power, default=-1) + 1)])


def _real_roots(polynomial: fmpz_poly) -> list[Fraction]:
    if polynomial.degree() < 1:
        return []
    return [root.refined(BITS).lower for root in isolate(polynomial)]

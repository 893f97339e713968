"""Special functions in Arb: their values, Taylor coefficients and discs of analyticity.

A family, such as Bessel's J, has one function for each rational order.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import acb, acb_series, arb, arb_series, ctx

from flintcore.numbers.balls import to_ball
from flintcore.support.runtime import working_precision

# Arb's sums cancel, by up to x bits at moderate x. It then returns a wide ball, not a wrong one.
_DOUBLINGS = 5
_SPARE_BITS = 16
_BOUND_BITS = 64
_SQUARES = 16  # on half a circle: each then reaches a tenth of the radius beyond it


@dataclass(frozen=True)
class SpecialFamily:
    """`value(z, n)` takes a real or complex ball. `series(x, n, count)` takes an exact point.

    `reach(x, n)` is at most the distance from a point of the real domain to any singularity or cut.
    """

    latex: str  # with %s for the order, if that is written
    sympy: str
    value: Callable[[Any, arb], Any]
    series: Callable[[arb, arb, int], list[arb]]
    reach: Callable[[arb, arb], arb]
    is_monotone: bool = False  # for positive arguments, if the order is not negative
    is_laplace_transform: bool = False  # of a positive function, so that |g(z)| <= g(Re z)


def _entire(x: arb, n: arb) -> arb:
    return arb.pos_inf()


def _to_origin(x: arb, n: arb) -> arb:
    return x


def _entire_if_whole(x: arb, n: arb) -> arb:
    return arb.pos_inf() if n.is_integer() else x


def _bessel(method: str, latex: str, sign: int, lower: int) -> SpecialFamily:
    """The solution of x^2 y'' + x y' + (sign x^2 - n^2) y = 0 with y' = n y/x + lower y_(n+1)."""

    def value(z: Any, n: arb) -> Any:
        return getattr(z, method)(n)

    def series(x: arb, n: arb, count: int) -> list[arb]:
        if x.is_zero():
            return _at_origin(n, sign, count)
        terms = [arb(0), arb(0), value(x, n)]
        terms.append(n * terms[2] / x + lower * value(x, n + 1))
        square, shift = x * x, sign * x * x - n * n
        for k in range(count - 2):
            a, b, c, d = terms[-4:]
            rest = x * ((k + 1) * (2 * k + 1)) * d + (k * k + shift) * c + sign * (2 * x * b + a)
            terms.append(-rest / (square * ((k + 1) * (k + 2))))
        return terms[2 : count + 2]

    is_regular = method in ("bessel_j", "bessel_i")
    reach = _entire_if_whole if is_regular else _to_origin
    name, is_k = method.replace("_", ""), method == "bessel_k"
    return SpecialFamily(latex + "_{%s}", name, value, series, reach, sign < 0, is_k)


def _at_origin(n: arb, sign: int, count: int) -> list[arb]:
    """The Taylor coefficients at 0 of J or I, whose order is a natural number."""
    first = int(n.unique_fmpz() or 0)
    terms, term = [arb(0)] * count, arb(0.5) ** first / math.factorial(first)
    for k, place in enumerate(range(first, count, 2), 1):
        terms[place], term = term, term * -sign / (4 * k * (k + first))
    return terms


def _from_arb(method: str) -> Callable[[arb, arb, int], list[arb]]:
    """The series of a function that Arb expands itself. The order n means its nth derivative."""

    def series(x: arb, n: arb, count: int) -> list[arb]:
        order = int(n.unique_fmpz() or 0) + (method == "lgamma")
        with working_precision(ctx.prec, count + order + 1):
            found = getattr(arb_series([x, 1], prec=count + order + 1), method)()
            for _ in range(order):
                found = found.derivative()
            return [*found.coeffs(), *[arb(0)] * count][:count]

    return series


def _expint_series(x: arb, n: arb, count: int) -> list[arb]:
    """The Taylor coefficients of E_n, from x y' = (n - 1) y - exp(-x)."""
    terms, source = [x.expint(n)], (-x).exp()
    for k in range(count - 1):
        terms.append(((n - 1 - k) * terms[-1] - source) / (x * (k + 1)))
        source /= -(k + 1)
    return terms


def _zeta(z: Any, n: arb) -> Any:
    if n.is_zero():
        return z.zeta()

    order = int(n.unique_fmpz() or 0)
    with working_precision(ctx.prec, order + 1):
        found = acb_series([z, 1], prec=order + 1).zeta()[order] * math.factorial(order)
    return found.real if isinstance(z, arb) else found


def _polygamma(z: Any, n: arb) -> Any:
    found = acb(z).polygamma(acb(n))
    return found.real if isinstance(z, arb) else found


def _airy(method: str, latex: str) -> SpecialFamily:
    def value(z: Any, n: arb) -> Any:
        return getattr(z, method)(derivative=int(not n.is_zero()))

    return SpecialFamily(latex, method.replace("_", ""), value, _from_arb(method), _entire, True)


FAMILIES = {
    "besselj": _bessel("bessel_j", "J", 1, -1),
    "bessely": _bessel("bessel_y", "Y", 1, -1),
    "besseli": _bessel("bessel_i", "I", -1, 1),
    "besselk": _bessel("bessel_k", "K", -1, -1),
    "airyai": _airy("airy_ai", r"\operatorname{Ai}"),
    "airybi": _airy("airy_bi", r"\operatorname{Bi}"),
    "expint": SpecialFamily(
        "E_{%s}", "expint", lambda z, n: z.expint(n), _expint_series, _to_origin, True, True
    ),
    "gamma": SpecialFamily(
        r"\Gamma", "gamma", lambda z, n: z.gamma(), _from_arb("gamma"), _to_origin
    ),
    "polygamma": SpecialFamily(
        r"\psi^{(%s)}", "polygamma", _polygamma, _from_arb("lgamma"), _to_origin, True
    ),
    "zeta": SpecialFamily(r"\zeta", "zeta", _zeta, _from_arb("zeta"), lambda x, n: abs(x - 1)),
    "lambertw": SpecialFamily(
        "W",
        "LambertW",
        lambda z, n: z.lambertw(),
        _from_arb("lambertw"),
        lambda x, n: x + arb(-1).exp(),
        True,
    ),
}


def enclosure(family: SpecialFamily, order: Fraction, x: arb) -> arb:
    """A ball that holds the value at each point of x. It is not finite outside the domain."""

    def at(point: arb) -> arb:
        return _accurately(lambda: [family.value(point, to_ball(order))], 0)[0]

    if x.is_exact() or not x.is_finite():
        return at(x) if x.is_finite() else arb.nan()
    # On a ball, Arb's own bounds are wider by about exp(|x|).
    if family.is_monotone and order >= 0 and x > 0:
        return at(x.lower()).union(at(x.upper()))
    middle = at(x.mid())
    if family is FAMILIES["besselj"] and (order == 0 or order >= 1) and x >= 0:
        return middle + arb(0, x.rad())  # |J'| <= 1
    return middle + arb(0, abs(family.value(x, to_ball(order)) - middle).upper())


def bound_on_disc(family: SpecialFamily, order: Fraction, centre: arb, radius: arb) -> arb:
    """A bound of the modulus on a closed disc. It is finite only if the function is analytic there.

    By the maximum principle it is enough to cover the circle, here with squares.
    """
    with working_precision(_BOUND_BITS):
        n = to_ball(order)
        if not radius < family.reach(centre, n):
            return arb.pos_inf()
        if family.is_laplace_transform:
            return enclosure(family, order, (centre - radius).lower()).upper()
        spread, bound = arb(0, (radius * arb.pi() / (2 * _SQUARES)).upper()), arb(0)
        # The function is real on the axis, so the upper half of the circle is enough.
        for k in range(_SQUARES):
            sine, cosine = (arb(2 * k + 1) / (2 * _SQUARES)).sin_cos_pi()
            square = acb(centre + radius * cosine + spread, radius * sine + spread)
            bound = bound.max(abs(family.value(square, n)))
        return bound.upper() if bound.is_finite() else arb.pos_inf()


def coefficients(family: SpecialFamily, order: Fraction, x: arb, count: int) -> list[arb]:
    """The first Taylor coefficients at an exact point of the domain."""
    # A recurrence about x has solutions that grow as (3/x)^k, and these carry its rounding.
    smallness = max(0.0, -float(abs(x).log()) / math.log(2)) if not x.is_zero() else 0.0
    lost = int(count * (2 + smallness))
    return _accurately(lambda: family.series(x, to_ball(order), max(count, 2))[:count], lost)


def _accurately(compute: Callable[[], list[arb]], lost: int) -> list[arb]:
    wanted = ctx.prec
    for doubling in range(_DOUBLINGS):
        with working_precision((wanted + _SPARE_BITS << doubling) + lost):
            found = compute()
        if all(each.is_exact() or each.rel_accuracy_bits() >= wanted for each in found[:2]):
            break
    return [+each for each in found]

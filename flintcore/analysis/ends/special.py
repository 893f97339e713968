"""Bessel and Airy functions of a large argument, from Hankel's expansion (DLMF 10.17, 10.40)."""

from collections.abc import Callable
from fractions import Fraction

from flint import acb

from flintcore.analysis.ends.transseries import LocalSeries, polynomial_of
from flintcore.numbers.balls import to_ball

_THIRD = Fraction(1, 3)
Exp = Callable[[LocalSeries], LocalSeries]


def _hankel(order: Fraction, z: LocalSeries, rate: acb, exp: Exp) -> LocalSeries:
    """exp(rate z) / sqrt(2 pi z) times the series in 1/(rate z) that solves Bessel's equation."""
    terms = [acb(1)]
    for k in range(1, z.ring.length):
        terms.append(terms[-1] * acb(to_ball(((2 * k - 1) ** 2 - 4 * order**2) / (8 * k))) / rate)
    size = z.times(2 * acb.pi()).power(Fraction(-1, 2))
    return exp(z.times(rate)) * size * polynomial_of(terms, z.power(Fraction(-1)))


def bessel(family: str, order: Fraction, z: LocalSeries, exp: Exp) -> LocalSeries:
    """As z -> +inf."""
    if family in ("besseli", "besselk"):
        rate, factor = (1, acb(1)) if family == "besseli" else (-1, acb.pi())
        return _hankel(order, z, acb(rate), exp).times(factor)
    phase = acb(to_ball(-order / 2 - Fraction(1 if family == "besselj" else 3, 4))).exp_pi_i()
    wave = _hankel(order, z, acb(0, 1), exp).times(phase)
    return wave + wave.conjugate()


def airy(family: str, derivative: Fraction, z: LocalSeries, sign: int, exp: Exp) -> LocalSeries:
    """As z -> sign * inf, by DLMF 9.6."""
    z, root = z.times(sign), acb(3).sqrt()
    zeta, order = z.power(Fraction(3, 2)).times(acb(2) / 3), (1 + derivative) * _THIRD
    size, flip = z if derivative else z.power(Fraction(1, 2)), -1 if derivative else 1
    if sign > 0 and family == "airyai":
        return size * bessel("besselk", order, zeta, exp).times(flip / (acb.pi() * root))
    if sign > 0:
        return size * bessel("besseli", order, zeta, exp).times(2 / root)
    upper, lower = (bessel("besselj", each, zeta, exp) for each in (order, -order))
    if family == "airyai":
        return size * (upper + lower.times(flip)).times(acb(1) / 3)
    return size * (lower - upper.times(flip)).times(1 / root)

"""Monomials exp(sum of q r^a) r^b log(r)^k on [R, inf), whose q, b and k are exact constants.

The logarithm of a monomial is a sum of rational weights, each times one *direction*: a real or an
imaginary constant times one *scale*, which is r^a, log r or log log r. The weights are packed into
one integer, the *key*, so that a product of monomials is a sum of keys. The key of 1 is 0.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from flint import acb, arb, ctx

from flintcore.expressions.graph import VARIABLE, Expr, add, call, mul
from flintcore.numbers.balls import midpoint_and_radius, to_ball
from flintcore.numbers.decimals import decimal_text
from flintcore.proof.check.formal.constants import UNIT, Constant, Constants
from flintcore.series.ball import OutsideDomain
from flintcore.support.work import spend, spend_on_balls

POWER, LOG = Fraction(0), Fraction(-1)  # the scales log r and log log r; a > 0 stands for r^a
_PARTS = 2**12 * 3**5 * 5**6 * 7**2 * 11 * 13  # a weight is a whole multiple of one over this
_WIDTH = 128  # bits of a key for each direction
_LARGEST = 1 << 100  # of a packed weight, so that no sum of a few keys overflows
_PIECES = 400  # each a quarter longer than the last, on which a monomial may still rise
Level = tuple[tuple[float, float], ...]


class Direction(NamedTuple):
    scale: Fraction
    constant: Constant  # real
    is_imaginary: bool


class Monomials:
    def __init__(self, constants: Constants, radius: Fraction) -> None:
        self.constants, self.radius, self._start = constants, radius, to_ball(radius)
        self._directions: list[Direction] = []
        self._places: dict[tuple[Fraction, str, bool], int] = {}
        self.parts, self.slope = cache(self._parts), cache(self._slope)
        self.modulus, self.level = cache(self._modulus), cache(self._level)
        self.size, self.bound = cache(self._size), cache(self._bound)
        self.r = self.key(POWER, constants.one)
        self.log = self.key(LOG, constants.one)

    def key(self, scale: Fraction, factor: Constant) -> int:
        """The key of exp(factor times the scale)."""
        if factor.exact is None:
            raise OutsideDomain("an exponent has no exact form")
        key = 0
        for weight, constant, is_imaginary in self.constants.summands(factor):
            if not constant.ball.imag.is_zero() or not constant.ball.is_finite():
                raise OutsideDomain("an exponent has no exact real part")
            if (weight * _PARTS).denominator != 1 or abs(weight) * _PARTS >= _LARGEST:
                constant, weight = (
                    constant * self.constants.number(abs(weight)),
                    weight / abs(weight),
                )
            name = scale, str(constant.exact), is_imaginary
            if (place := self._places.setdefault(name, len(self._places))) == len(self._directions):
                self._directions.append(Direction(scale, constant, is_imaginary))
            key += int(weight * _PARTS) << place * _WIDTH
        return key

    def power(self, exponent: Fraction | int) -> int:
        """The key of r to this power."""
        return self.raised(self.r, Fraction(exponent))

    def _parts(self, key: int) -> tuple[tuple[int, Direction, Fraction], ...]:
        """The place, the direction and the weight of each term of the logarithm."""
        spend(20 + 3 * len(self._directions))
        found, half = [], 1 << _WIDTH - 1
        for place, direction in enumerate(self._directions):
            count = (key + half) % (2 * half) - half
            key = (key - count) >> _WIDTH
            if abs(count) >= _LARGEST:
                raise OutsideDomain("an exponent is too large")
            if count:
                found.append((place, direction, Fraction(count, _PARTS)))
        return tuple(found)

    def factors(self, key: int) -> Iterator[tuple[Fraction, Constant]]:
        """Its logarithm is the sum of these constants times their scales."""
        for _, (scale, constant, is_imaginary), weight in self.parts(key):
            factor = constant * self.constants.number(weight)
            yield scale, factor * self.constants.unit if is_imaginary else factor

    def raised(self, key: int, exponent: Fraction) -> int:
        factor = self.constants.number(exponent)
        return sum(self.key(scale, x * factor) for scale, x in self.factors(key))

    def _select(self, key: int, is_imaginary: bool) -> int:
        parts = (x for x in self.parts(key) if x[1].is_imaginary == is_imaginary)
        return sum(int(weight * _PARTS) << place * _WIDTH for place, _, weight in parts)

    def _modulus(self, key: int) -> int:
        """The key of its absolute value."""
        return self._select(key, False)

    def exponential(self, key: int) -> int:
        """The key without its powers of r and of log r."""
        parts = (x for x in self.parts(key) if x[1].scale > 0)
        return sum(int(weight * _PARTS) << place * _WIDTH for place, _, weight in parts)

    def rates(self, key: int) -> list[tuple[Fraction, arb]]:
        """The real factor of each scale, from the highest scale down."""
        found: dict[Fraction, arb] = defaultdict(arb)
        for _, (scale, constant, _), weight in self.parts(self.modulus(key)):
            found[scale] += constant.ball.real * to_ball(weight)
        return sorted(found.items(), key=lambda pair: -pair[0])

    def _level(self, key: int) -> Level:
        """A key that sorts monomials by their growth. No bound relies on it."""
        rates = ((float(scale) + 2, float(x)) for scale, x in self.rates(key) if abs(x) > 0)
        return (*((math.copysign(rank, x), x) for rank, x in rates), (0.0, 0.0))

    def _size(self, key: int) -> float:
        """About log2 of its absolute value at R. No bound relies on it."""
        point = (
            self._start.max(arb(2)) if any(x == LOG for x, _ in self.rates(key)) else self._start
        )
        total = sum((x * _on_scale(scale, point) for scale, x in self.rates(key)), arb(0))
        return max(-1e300, min(1e300, float(total) / math.log(2)))

    def at(self, key: int, point: arb) -> acb:
        spend_on_balls(60, ctx.prec)
        total = acb(0)
        for _, (scale, constant, is_imaginary), weight in self.parts(key):
            term = constant.ball.real * to_ball(weight) * _on_scale(scale, point)
            total += acb(0, term) if is_imaginary else term
        return total.exp()

    def is_positive(self, key: int) -> bool:
        """Whether its absolute value is analytic on [R, inf), as a power of log r needs R > 1."""
        return self.radius > 1 or all(scale != LOG for scale, _ in self.rates(key))

    def vanishes(self, key: int) -> bool:
        """Whether it certainly tends to zero."""
        return bool((rates := self.rates(key)) and rates[0][1] < 0)

    def rounded_up(self, key: int, digits: int) -> int:
        """A monomial of a higher order, with one short rational rate."""
        scale, rate = self.rates(key)[0]
        bound = midpoint_and_radius((rate + abs(rate) / 10 ** (digits + 1)).upper())[0]
        return self.key(scale, self.constants.number(Fraction(decimal_text(bound, digits, "up"))))

    def _bound(self, key: int) -> arb:
        """A bound of its absolute value on [R, inf), which may be infinite."""
        rates = self.rates(key)
        if not rates or not self.vanishes(key):
            return arb.pos_inf() if rates else arb(1)
        points = [self._start]
        while not _falls_from(rates, points[-1]):
            if len(points) == _PIECES:
                return arb.pos_inf()
            points.append((points[-1] * 1.25).upper())
        # Each term of the logarithm is monotone, so on a piece it is largest at one end.
        spend_on_balls(60 * len(points) * len(rates), ctx.prec)
        terms = [[x * _on_scale(scale, point) for scale, x in rates] for point in points]
        peak = sum(terms[0], arb(0))
        for pair in pairwise(terms):
            peak = peak.max(sum(map(arb.max, *pair), arb(0)))
        return peak.exp().upper() if peak.is_finite() else arb.pos_inf()

    def area(self, key: int) -> arb:
        """A bound of the integral of its absolute value, from one by r^(-1 - d) with d > 0."""
        rates = self.rates(key + self.r)
        fall = -sum((x * _slope_of(scale, self._start) for scale, x in rates), arb(0))
        excess = Fraction(2) ** round(math.log2(max(2**-10, min(float(fall), 2**40))))
        for _ in range(6):
            excess /= 4
            if (peak := self.bound(key + self.power(1 + excess))).is_finite():
                return peak / (to_ball(excess) * self._start ** to_ball(excess))
        return arb.pos_inf()

    def _slope(self, key: int) -> dict[int, Constant]:
        """The terms of its logarithmic derivative."""
        found: dict[int, Constant] = {}
        for scale, factor in self.factors(key):
            shift = (self.power(scale) if scale >= 0 else -self.log) - self.r
            factor = factor * self.constants.number(scale) if scale > 0 else factor
            found[shift] = found[shift] + factor if shift in found else factor
        return found

    def expr(self, key: int) -> Expr:
        """Its formula, in `UNIT` if it oscillates."""
        sums: dict[Fraction, list[Expr]] = defaultdict(list)
        for _, (scale, constant, is_imaginary), weight in self.parts(key):
            sums[scale].append(weight * constant.expr() * (UNIT if is_imaginary else 1))
        exponent = add(*(add(*x) * VARIABLE**scale for scale, x in sums.items() if scale > 0))
        powers = VARIABLE ** add(*sums[POWER]), call("log", VARIABLE) ** add(*sums[LOG])
        return mul(call("exp", exponent), *powers)


def _on_scale(scale: Fraction, point: arb) -> arb:
    """The scale at a point: a power of r, log r, or log log r, which is nan unless r > 1."""
    if scale > 0:
        return point ** to_ball(scale)
    return point.log() if scale == POWER else point.log().log()


def _slope_of(scale: Fraction, point: arb) -> arb:
    """The derivative of a scale by log r. Over that of a higher scale, it falls as r grows."""
    if scale > 0:
        return to_ball(scale) * point ** to_ball(scale)
    return arb(1) if scale == POWER else 1 / point.log() if point > 1 else arb.nan()


def _falls_from(rates: list[tuple[Fraction, arb]], point: arb) -> bool:
    """Whether the first term, which falls, outweighs from here on all those that rise."""
    first, *others = (x * _slope_of(scale, point) for scale, x in rates)
    return bool(sum((x.max(arb(0)) for x in others), first) < 0)

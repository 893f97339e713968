"""Enclosures of functions on all of [R, inf), R > 0, that remember how they grow or decay.

A `Far` value is a sum of terms c(r) exp(a (r - R)) (r / R)^p. The pair (a, p) is exact, and c(r) is
any function with values in the term's interval. Larger pairs, in tuple order, dominate at infinity.
This is Taylor model arithmetic about infinity. docs/infinite-ends.md justifies each rule.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from itertools import product
from operator import itemgetter

from flint import arb

from flintcore.expressions.calculus import derivative
from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.functions import FUNCTIONS, is_known, lookup
from flintcore.expressions.graph import PI, VARIABLE, Expr, call, number, special
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.block import Growth
from flintcore.proof.check.intervals import (
    INTERVALS,
    End,
    Interval,
    Rational,
    as_fraction,
    interval_bits,
)
from flintcore.series.ball import OutsideDomain
from flintcore.support.runtime import working_precision
from flintcore.support.work import remembered, spend, spend_on_balls

CONSTANT: Growth = (Rational(0), Rational(0))
RECIPROCAL: Growth = (Rational(0), Rational(-1))
FEW_TERMS = 5  # enough for a sign; a cancellation of many terms needs more
MOST_TERMS = 96  # the work grows as the cube of this

_LINEAR: Growth = (Rational(0), Rational(1))
_ZERO, _ONE = Interval.point(0), Interval.point(1)
_UNIT = Interval(Fraction(0), Fraction(1))
_NONNEGATIVE = Interval(Fraction(0), math.inf)
_LOG_POWER = Fraction(1, 16)  # log(r / R) is bounded by a multiple of this power of r / R
_PIECES = 64  # into which [R, inf) is cut to find a sign
_LARGEST_POWER = 1000  # for which Arb is asked for an incomplete gamma function
Terms = list[tuple[Growth, Interval]]
_growth = itemgetter(0)


def _ratio(above: Growth, below: Growth) -> Growth:
    return above[0] - below[0], above[1] - below[1]


def _ball_products(factors: list[tuple[Terms, Terms]]) -> Terms:
    """The products of all pairs of terms. Balls and integer keys are far quicker than fractions."""
    growths = (growth for pair in factors for terms in pair for growth, _ in terms)
    unit = math.lcm(*(int(x.denominator) for growth in growths for x in growth))

    def balls(terms: Terms) -> list[tuple[int, int, arb]]:
        return [(int(g[0] * unit), int(g[1] * unit), w.ball()) for g, w in terms]

    found: Terms = []
    sums: dict[tuple[int, int], arb] = defaultdict(arb)
    with working_precision(interval_bits()):
        for left, right in factors:
            if not all(weight.is_bounded for _, weight in left + right):
                found += [((g[0] + h[0], g[1] + h[1]), v * w) for g, v in left for h, w in right]
                continue
            spend_on_balls(len(left) * len(right) / 2 + 4 * len(left + right), interval_bits())
            for (a, p, x), (b, q, y) in product(balls(left), balls(right)):
                sums[a + b, p + q] += x * y
        for (a, p), ball in sums.items():
            found.append(((Rational(a, unit), Rational(p, unit)), Interval.from_ball(ball)))
    return found


class Far:
    def __init__(self, ring: FarRing, terms: Iterable[tuple[Growth, Interval]]) -> None:
        """Terms beyond the ring's number are absorbed by the last one that is kept."""
        merged: dict[Growth, Interval] = {}
        for growth, weight in terms:
            merged[growth] = merged[growth] + weight if growth in merged else weight
        order = [term for term in merged.items() if term[1]]
        order.sort(key=_growth, reverse=True)
        spend(5 + 5 * len(merged))
        kept = order[: ring.terms]
        for growth, weight in order[ring.terms :]:
            last, total = kept[-1]
            kept[-1] = last, total + weight * ring.span(_ratio(growth, last))
        self.ring, self.terms = ring, dict(kept)
        self.lead = kept[0][0] if kept else CONSTANT

    def __neg__(self) -> Far:
        return Far(self.ring, ((growth, -weight) for growth, weight in self.terms.items()))

    def __add__(self, other: Far) -> Far:
        return Far(self.ring, [*self.terms.items(), *other.terms.items()])

    def __sub__(self, other: Far) -> Far:
        return self + -other

    def __mul__(self, other: Far) -> Far:
        if other is self and len(self.terms) == 1:  # A square is not negative.
            (rate, power), weight = self.lead, self.terms[self.lead]
            return self.ring.term((weight * weight).meet(_NONNEGATIVE), (2 * rate, 2 * power))
        # The leading terms may have to cancel exactly. A product by one term is cheap as it is.
        exact = FEW_TERMS if min(len(self.terms), len(other.terms)) > 1 else MOST_TERMS
        (first, rest), (other_first, other_rest) = self._split(exact), other._split(exact)
        terms = [((g[0] + h[0], g[1] + h[1]), v * w) for g, v in first for h, w in other_first]
        if rest or other_rest:
            terms += _ball_products([(rest, other_first + other_rest), (first, other_rest)])
        return Far(self.ring, terms)

    def _split(self, count: int) -> tuple[Terms, Terms]:
        terms = list(self.terms.items())
        return terms[:count], terms[count:]

    def __truediv__(self, other: Far) -> Far:
        return self * self.ring.root(other, Fraction(-1))

    def times(self, factor: Fraction) -> Far:
        return self.ring.combine([factor], [self])

    def over(self, growth: Growth) -> Far:
        return Far(self.ring, ((_ratio(g, growth), weight) for g, weight in self.terms.items()))

    def range(self) -> Interval:
        """Every value on [R, inf)."""
        total = sum((w * self.ring.span(growth) for growth, w in self.terms.items()), _ZERO)
        if self.lead <= CONSTANT:
            return total
        return total.meet(self.over(self.lead).range() * self.ring.span(self.lead))

    def at(self, point: Fraction) -> Interval:
        """The value at a point of [R, inf)."""
        return sum((w * self.ring.size_at(g, point) for g, w in self.terms.items()), _ZERO)

    def integral(self) -> Interval:
        """The integral over [R, inf). If that is bounded, it converges absolutely."""
        total = _ZERO
        for growth, weight in self.terms.items():
            total += weight * self.ring.area(growth)
        return total

    def integral_bound(self) -> End:
        """A bound of the integral of the absolute value over [R, inf)."""
        return self.envelope().integral().high

    def is_positive(self) -> bool:
        return self.over(self.lead).least() > 0 or self.range().low > 0

    def is_nonnegative(self) -> bool:
        return self.over(self.lead).least() >= 0 or self.range().low >= 0

    def last_sign(self) -> int:
        """The sign that it has far enough out, or 0 if none is shown."""
        if not self.terms or not all(weight.is_bounded for weight in self.terms.values()):
            return 0
        return 1 if self.terms[self.lead].low > 0 else -1 if self.terms[self.lead].high < 0 else 0

    def least(self) -> End:
        """A lower bound. If the terms may cancel, as in (r - 20)^2, it is taken piece by piece."""
        if (plain := self.range().low) > 0:
            return plain
        bounds = []
        for k in range(_PIECES, 0, -1):  # R / r lies between (k - 1) / _PIECES and k / _PIECES.
            total = _ZERO
            for (rate, power), weight in self.terms.items():
                if rate or power.denominator != 1 or not -_PIECES <= power <= 0:
                    total += weight * self.ring.span((rate, power))
                else:
                    low, high = (Rational(n, _PIECES) ** int(-power) for n in (k - 1, k))
                    total += weight * Interval(low, high)
            if total.low <= plain or total.low < 0:
                return plain
            bounds.append(total.low)
        return min(bounds)

    def tends_to_zero(self) -> bool:
        return all(g < CONSTANT and weight.is_bounded for g, weight in self.terms.items())

    def envelope(self) -> Far:
        """Holds a function that is at least as large as the absolute value."""
        sizes = ((growth, weight.size) for growth, weight in self.terms.items())
        return Far(self.ring, ((g, Interval(Fraction(0), size)) for g, size in sizes))


class FarRing:
    """The `Arithmetic` of such values. It raises `OutsideDomain` unless all is analytic."""

    def __init__(self, radius: Fraction, terms: int = FEW_TERMS) -> None:
        self.radius, self.terms = Rational(radius), terms
        self.variable = self.term(Interval.point(radius), _LINEAR)

    def term(self, weight: Interval, growth: Growth = CONSTANT) -> Far:
        return Far(self, [((Rational(growth[0]), Rational(growth[1])), weight)])

    def combine(self, weights: Iterable[Fraction], values: Iterable[Far]) -> Far:
        """A linear combination."""
        pairs = ((Interval.point(w), x) for w, x in zip(weights, values, strict=True) if w)
        return Far(self, ((g, factor * w) for factor, x in pairs for g, w in x.terms.items()))

    def size_at(self, growth: Growth, point: Fraction) -> Interval:
        """The value of exp(a (r - R)) (r / R)^p at a point."""
        logarithm = Interval.point(point / self.radius).log() * Interval.point(growth[1])
        return (logarithm + Interval.point(growth[0] * (point - self.radius))).exp()

    def span(self, growth: Growth) -> Interval:
        """Its range on [R, inf)."""
        if growth == CONSTANT:
            return _ONE
        if growth > CONSTANT:
            peak = self.span(_ratio(CONSTANT, growth)).high
            return Interval(Fraction(0) if isinstance(peak, float) else 1 / peak, math.inf)
        rate, power = growth
        if power <= -rate * self.radius:
            return _UNIT
        return Interval(Fraction(0), self.size_at(growth, -power / rate).high)

    def area(self, growth: Growth) -> Interval:
        """Its integral over [R, inf), which is R U(1, p + 2, -a R) with Tricomi's function U."""
        (rate, power), radius = growth, self.radius
        if growth >= RECIPROCAL:
            return _NONNEGATIVE
        if not rate or not power:
            return Interval.point(-1 / rate if rate else -radius / (power + 1))
        decay = -rate - max(power, Fraction(0)) / radius  # The term falls at least at this rate.
        rough = Interval(Fraction(0), 1 / decay if decay > 0 else math.inf)
        if abs(power) > _LARGEST_POWER:
            return rough
        spend_on_balls(300 + interval_bits(), interval_bits())
        try:
            exact = Interval.of(lambda: to_ball(-rate * radius).hypgeom_u(1, to_ball(power + 2)))
        except OutsideDomain:
            return rough
        return rough.meet(exact * Interval.point(radius))

    def number(self, value: Fraction | int) -> Far:
        return self.term(Interval.point(value))

    def pi(self) -> Far:
        return self.term(Interval.of(arb.pi))

    def root(self, base: Far, exponent: Fraction) -> Far:
        """The leading term is factored out, if it decides the sign."""
        if exponent == -1 and len(base.terms) == 1:
            return self.term(base.terms[base.lead].reciprocal(), _ratio(CONSTANT, base.lead))
        unit = base.over(base.lead)
        if not (unit.range().low > 0 or unit.range().high < 0):
            return self.term(base.range().power(exponent))
        factor = self.term(_ONE, (base.lead[0] * exponent, base.lead[1] * exponent))
        return factor * self._taylor(VARIABLE**exponent, unit, unit.terms[CONSTANT].size)

    def call(self, name: str, argument: Far) -> Far:
        if name not in FUNCTIONS:
            return self._decaying(name, argument)
        if pieces := FUNCTIONS[name].pieces:
            if not (argument.is_positive() or (-argument).is_positive()):
                raise OutsideDomain(f"the argument of {name} may change its sign")
            constant, slope = map(Fraction, pieces[2 if argument.is_positive() else 0])
            return self.combine([constant, slope], [self.number(1), argument])
        if name == "exp":
            return self.exp(argument)
        if name == "log":
            return self._log(argument)
        if name == "tan":
            return self.call("sin", argument) / self.call("cos", argument)
        if name in ("sinh", "cosh"):
            halves = Fraction(1, 2), Fraction(1 if name == "cosh" else -1, 2)
            return self.combine(halves, [self.exp(argument), self.exp(-argument)])
        sign, one = Fraction(-1 if argument.range().high < 0 else 1), self.number(1)
        if name == "tanh":
            small = self.exp(argument.times(-2 * sign))
            return self.combine([sign, -2 * sign], [one, small / (one + small)])
        if argument.lead > CONSTANT and (large := argument.times(sign)).range().low > 1:
            if name == "atan":
                return self.combine([sign / 2, -sign], [self.pi(), self.call(name, one / large)])
            if name == "erf":  # For x >= 0, erfc x lies between 0 and exp(-x^2).
                rest = self.term(_UNIT) * self.exp(-(large * large))
                return self.combine([sign, -sign], [one, rest])
        return self._taylor(call(name, VARIABLE), argument)

    def _decaying(self, name: str, argument: Far) -> Far:
        """exp(z) K_n(z) and exp(z) E_n(z) are Laplace transforms of positive functions, so fall.

        Ai(z) = sqrt(z/3) K_(1/3)(s)/pi and Ai'(z) = -z K_(2/3)(s)/(pi sqrt 3), for s = 2 z^(3/2)/3.
        """
        family, least = name.partition("[")[0], argument.range().low
        if family not in ("besselk", "expint", "airyai") or not is_known(name) or not least > 0:
            raise OutsideDomain(f"there is no bound of {name!r}")
        if family == "airyai":
            n, z = lookup(name).order, VARIABLE
            bessel = special("besselk", (1 + n) / 3, 2 * z ** Fraction(3, 2) / 3)
            formula = (1 - 2 * n) * z ** ((1 + n) / 2) * bessel / (PI * number(3) ** Fraction(1, 2))
            return evaluate([formula], self, {VARIABLE: argument})[0]
        start = as_fraction(least)
        most = Interval.of(lambda: lookup(name).on_ball(to_ball(start)) * to_ball(start).exp()).high
        return self.term(Interval(Fraction(0), most)) * self.exp(-argument)

    def exp(self, argument: Far) -> Far:
        """exp x = exp(c (r / R - 1)) exp(c + x - c r / R) for any c, and one c loses least."""
        if argument.lead < _LINEAR:
            return self._taylor(call("exp", VARIABLE), argument)
        slope = argument.over(_LINEAR).range()
        if argument.lead == _LINEAR:
            slope = argument.terms[_LINEAR]
        chosen = Rational(slope.high if slope.high < 0 else max(slope.low, Fraction(0)))
        rest = argument - self.term(Interval.point(chosen), _LINEAR)
        if rest.lead > CONSTANT:
            rest = self.term(rest.range())
        factor = self.term(_ONE, (chosen / self.radius, Fraction(0)))
        return factor * self._taylor(call("exp", VARIABLE), rest + self.number(chosen))

    def _log(self, argument: Far) -> Far:
        """The logarithm of the leading term is a (r - R) + p log(r / R)."""
        unit, (rate, power) = argument.over(argument.lead), argument.lead
        if not unit.range().low > 0:
            return self.term(argument.range().log())
        # log x <= x^e / (2 e) for all x and e > 0.
        slow = self.term(Interval(Fraction(0), 1 / (2 * _LOG_POWER)), (Fraction(0), _LOG_POWER))
        rest = self._taylor(call("log", VARIABLE), unit, unit.range().low)
        parts = [self.variable - self.number(self.radius), slow, rest]
        return self.combine([rate, power, Fraction(1)], parts)

    def _taylor(self, formula: Expr, argument: Far, scale: End = Fraction(1)) -> Far:
        """g(c + d) by Taylor's theorem in d, if d decays and is small beside the scale.

        The formula is g(r). The last coefficient is Lagrange's, taken over the whole range.
        """
        whole, constant = argument.range(), argument.terms.get(CONSTANT, _ZERO)
        [plain] = evaluate([formula], INTERVALS, {VARIABLE: whole})  # raises unless g is analytic
        rest = Far(self, (term for term in argument.terms.items() if term[0] != CONSTANT))
        if not rest.terms or argument.lead > CONSTANT or not 4 * rest.range().size < scale:
            return self.term(plain)
        *lower, last = _taylor_coefficients(formula, self.terms - 2)
        try:
            coefficients = evaluate(lower, INTERVALS, {VARIABLE: constant})
            total = self.term(evaluate([last], INTERVALS, {VARIABLE: whole})[0])
        except OutsideDomain:
            return self.term(plain)
        for count, coefficient in enumerate(reversed(coefficients), FEW_TERMS - 2):
            # The inner sums of Horner's rule meet high powers of d, so fewer of their terms matter.
            ring = FarRing(self.radius, count)
            shorter = Far(ring, rest.terms.items())
            total = ring.term(coefficient) + shorter * total
        return Far(self, total.terms.items())


@remembered(64)
def _taylor_coefficients(formula: Expr, order: int) -> tuple[Expr, ...]:
    found = [formula]
    for n in range(1, order + 1):
        found.append(derivative(found[-1]) / n)
    return tuple(found)

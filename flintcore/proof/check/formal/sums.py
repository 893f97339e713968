"""Functions on [R, inf) as finite sums of monomials, plus errors that monomials bound.

A `Sum` holds every function sum(c m(r)) + e(r), with each constant c in its ball and
|e(r)| <= sum(b |m(r)|) over its errors. Exact terms are kept, so that they can cancel.
Any other term that is negligible at R becomes an error. docs/infinite-ends.md has the rules.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from functools import cache, cached_property

from flint import acb, arb, ctx

from flintcore.numbers.balls import to_ball
from flintcore.proof.check.formal.constants import Constant
from flintcore.proof.check.formal.monomials import Monomials
from flintcore.series.ball import OutsideDomain
from flintcore.support.work import spend, spend_on_balls

EXACT_LEVELS = 12  # the highest levels of a sum, whose terms keep their formulas
_LOST_BITS = 4  # that an error may grow by when another monomial bounds it
_MOST_PARTS = 400  # integrations by parts
Errors = Iterable[tuple[int, arb]]
Ratio = Callable[[int], Fraction | int]


def log_size(ball: acb | arb) -> float:
    """About log2 of its largest absolute value."""
    bound = ball.abs_upper()
    if 1e-300 < (rough := float(bound)) < 1e300:
        return math.frexp(rough)[1]
    if not bound.is_finite():
        raise OutsideDomain("a value is not finite")
    mantissa, exponent = bound.man_exp()
    return (
        int(mantissa).bit_length() + float(max(-(2**60), min(int(exponent), 2**60)))
        if mantissa
        else -1e300
    )


class Space:
    """What all sums share. `bits` are those by which a term must be smaller to be negligible."""

    def __init__(self, monomials: Monomials, bits: float) -> None:
        self.monomials, self.constants, self.bits = monomials, monomials.constants, bits
        self.levels = EXACT_LEVELS
        self._is_below = cache(self._peaks_early)

    def _peaks_early(self, key: int) -> bool:
        bound = self.monomials.bound(key)
        return bound.is_finite() and log_size(bound) < self.monomials.size(key) + _LOST_BITS

    @contextmanager
    def down_to(self, bits: float, levels: int = EXACT_LEVELS) -> Iterator[None]:
        """Other `bits` and exact `levels`, for a while."""
        before = self.bits, self.levels
        self.bits, self.levels = bits, levels
        try:
            yield
        finally:
            self.bits, self.levels = before

    def term(self, constant: Constant, key: int = 0) -> Sum:
        return self.whole({key: constant})

    def number(self, value: Fraction | int) -> Sum:
        return self.term(self.constants.number(value))

    def whole(self, terms: Mapping[int, Constant], errors: Errors = ()) -> Sum:
        """With every one of these terms."""
        spend(5 + len(terms))
        return Sum(self, {k: c for k, c in terms.items() if not c.is_zero}, self._merged(errors))

    def _merged(self, errors: Errors) -> dict[int, arb]:
        """Each joins the one of highest level that bounds it closely."""
        monomials, found = self.monomials, dict[int, arb]()
        for key, size in sorted(errors, key=lambda pair: monomials.level(pair[0]), reverse=True):
            spend(4 + len(found))
            key = monomials.modulus(key)
            top = next((x for x in found if self._is_below(key - x)), key)
            found[top] = (found.get(top, arb(0)) + size * monomials.bound(key - top)).upper()
        return {key: size for key, size in found.items() if not size.is_zero()}


class Sum:
    def __init__(self, space: Space, terms: dict[int, Constant], errors: dict[int, arb]) -> None:
        self.space, self.monomials, self.terms, self.errors = space, space.monomials, terms, errors

    @cached_property
    def sizes(self) -> dict[int, float]:
        """log2 of each term at R."""
        spend(3 * len(self.terms))
        return {key: log_size(c.ball) + self.monomials.size(key) for key, c in self.terms.items()}

    @cached_property
    def size(self) -> float:
        return max(self.sizes.values(), default=-1e300)

    def cut(self, floor: float) -> Sum:
        """The same, with inexact terms below 2^floor at R as errors."""
        terms = dict(self.terms)
        small = [key for key, c in terms.items() if c.exact is None and self.sizes[key] < floor]
        dropped = [(key, terms.pop(key).ball.abs_upper()) for key in small]
        return self.space.whole(terms, [*self.errors.items(), *dropped])

    def inexact(self) -> Sum:
        return Sum(self.space, {key: c.inexact() for key, c in self.terms.items()}, self.errors)

    def magnitudes(self) -> list[tuple[int, arb]]:
        return [*((key, c.ball.abs_upper()) for key, c in self.terms.items()), *self.errors.items()]

    def envelope(self) -> Sum:
        """Holds every function that is no larger in absolute value."""
        return self.space.whole({}, self.magnitudes())

    def __neg__(self) -> Sum:
        return Sum(self.space, {key: -c for key, c in self.terms.items()}, self.errors)

    def __add__(self, other: Sum) -> Sum:
        terms = dict(self.terms)
        for key, c in other.terms.items():
            terms[key] = terms[key] + c if key in terms else c
        return self.space.whole(terms, [*self.errors.items(), *other.errors.items()])

    def __sub__(self, other: Sum) -> Sum:
        return self + -other

    def scaled(self, factor: Constant, shift: int = 0) -> Sum:
        """Times one term."""
        terms = {key + shift: c * factor for key, c in self.terms.items()}
        size = factor.ball.abs_upper()
        return self.space.whole(terms, ((key + shift, x * size) for key, x in self.errors.items()))

    @cached_property
    def _ordered(self) -> tuple[list[tuple[int, acb]], list[float]]:
        """The exact terms, then the others from the largest down; and the sizes that decide."""
        rank = {k: math.inf if c.exact else self.sizes[k] for k, c in self.terms.items()}
        keys = sorted(rank, key=rank.__getitem__, reverse=True)
        return [(key, self.terms[key].ball) for key in keys], [rank[key] for key in keys]

    @cached_property
    def _rests(self) -> list[dict[int, arb]]:
        """For each n, a bound of the errors and of all terms in that order from the nth on."""
        found = [self.errors]
        for key, ball in reversed(self._ordered[0]):
            found.append(self.space.whole({}, [*found[-1].items(), (key, ball.abs_upper())]).errors)
        return found[::-1]

    def times(self, other: Sum, bits: float, levels: int | None = None) -> Sum:
        """The product, down to so many bits below its largest term, and exact on so many levels."""
        floor, (others, ranks) = self.size + other.size - bits, other._ordered
        balls: dict[int, acb] = defaultdict(acb)
        inexact: set[int] = set()
        errors = [
            (a + b, x * y) for a, x in self.errors.items() for b, y in other._rests[0].items()
        ]
        exact_count = ranks.count(math.inf)
        for key, c in self.terms.items():
            count, least = exact_count, floor - self.sizes[key]
            while count < len(ranks) and ranks[count] >= least:
                count += 1
            spend_on_balls(2 + count, ctx.prec)
            for shift, ball in others[:count]:
                balls[key + shift] += c.ball * ball
            inexact.update(key + x for x, _ in others[exact_count if c.exact else 0 : count])
            if count < len(ranks) or other.errors:
                errors += [
                    (key + x, c.ball.abs_upper() * y) for x, y in other._rests[count].items()
                ]
        constants, level = self.space.constants, self.monomials.level
        highest = sorted(set(map(level, balls.keys() - inexact)), reverse=True)
        highest = highest[: self.space.levels if levels is None else max(0, levels)]
        terms = {key: Constant(constants, ball) for key, ball in balls.items()}
        for total in balls.keys() - inexact if highest else ():
            if level(total) >= highest[-1]:
                pairs = ((c, other.terms.get(total - key)) for key, c in self.terms.items())
                terms[total] = constants.dot((a, b) for a, b in pairs if b and a.exact and b.exact)
        return self.space.whole(terms, errors).cut(floor)

    def __mul__(self, other: Sum) -> Sum:
        return self.times(other, self.space.bits)

    def __truediv__(self, other: Sum) -> Sum:
        return self * other.power(Fraction(-1))

    def derivative(self) -> Sum:
        if self.errors:
            raise OutsideDomain("a term is no monomial")
        terms: dict[int, Constant] = {}
        for key, c in self.terms.items():
            for shift, factor in self.monomials.slope(key).items():
                total, term = key + shift, c * factor
                terms[total] = terms[total] + term if total in terms else term
        return self.space.whole(terms)

    def norm(self) -> arb:
        """A bound of its absolute value on [R, inf), which may be infinite."""
        return sum((x * self.monomials.bound(key) for key, x in self.magnitudes()), arb(0))

    @cached_property
    def lead(self) -> int | None:
        """The key of its highest term that does not oscillate, if that monomial is positive."""
        steady = (key for key in self.terms if self.monomials.modulus(key) == key)
        key = max(steady, key=self.monomials.level, default=None)
        return key if key is not None and self.monomials.is_positive(key) else None

    def factored(self) -> tuple[Constant, int, Sum]:
        """(c, m, s) such that it is c m (1 + s), where c is not zero and m does not oscillate."""
        if (key := self.lead) is None:
            raise OutsideDomain("a denominator or the argument of a root may vanish")
        rest = Sum(self.space, {k: c for k, c in self.terms.items() if k != key}, self.errors)
        return self.terms[key], key, rest.scaled(self.terms[key].reciprocal(), -key)

    def power(self, exponent: Fraction) -> Sum:
        """Unless the exponent is whole, the function must be positive."""
        constant, key, small = self.factored()
        factor = self.space.constants.root(constant, exponent)
        # No binomial coefficient from the nth on exceeds the one before by more than this ratio.
        series = small.power_series(
            lambda n: (exponent - n) / (n + 1),
            lambda n: max(Fraction(1), (abs(exponent) + n) / (n + 1)),
        )
        return series.scaled(factor, self.monomials.raised(key, exponent))

    def power_series(self, ratio: Ratio, largest: Ratio) -> Sum:
        """The sum of c_n x^n, where c_0 = 1 and c_(n+1) = ratio(n) c_n.

        From each n on, no ratio may exceed largest(n) in size. The series must converge for x.
        """
        space, norm = self.space, self.norm()
        if not (self.terms or self.errors):
            return space.number(1)
        weights, step = [Fraction(1)], math.log2(max(float(norm.upper()), 1e-300))
        sizes = [0.0]
        while len(weights) <= space.levels * bool(self.terms) or sizes[-1] > -space.bits:
            if len(weights) > _MOST_PARTS or not norm * to_ball(largest(_MOST_PARTS)) < 0.9:
                raise OutsideDomain("an expansion does not converge fast enough")
            weights.append(weights[-1] * (factor := ratio(len(weights) - 1)))
            sizes.append(sizes[-1] + step + math.log2(abs(factor) or 1))
        last = len(weights) - 1
        if not (shrink := 1 - norm * to_ball(largest(last))) > 0:
            raise OutsideDomain("an expansion does not converge fast enough")
        total = space.whole({}, [(0, (to_ball(abs(weights[last])) / shrink).upper())])
        for n in reversed(range(last)):
            constant = space.constants.number(weights[n])
            first = space.term(constant if n < space.levels else constant.inexact())
            total = first + total.times(
                self, max(8.0, space.bits + min(0.0, sizes[n + 1])), space.levels - n
            )
        return total

    def last_sign(self) -> int:
        """The sign that a real function has far enough out, or 0 if none is shown."""
        if (key := self.lead) is None:
            return 0
        others = (x for x in (*self.terms.keys() - {key}, *self.errors))
        if not all(self.monomials.vanishes(x - key) for x in others):
            return 0
        return 1 if self.terms[key].ball.real > 0 else -1 if self.terms[key].ball.real < 0 else 0

    def least(self) -> arb:
        """A lower bound of a real function over its leading monomial. It must have one."""
        assert self.lead is not None
        total = self.terms[self.lead].ball.real
        for key, c in self.terms.items():
            is_positive = self.monomials.modulus(key) == key and c.ball.real > 0
            if key != self.lead and not (is_positive and self.monomials.is_positive(key)):
                total -= c.ball.abs_upper() * self.monomials.bound(key - self.lead)
        return (
            total
            - Sum(self.space, {}, self.errors).scaled(self.space.constants.one, -self.lead).norm()
        )

    def is_positive(self) -> bool:
        """Whether a real function is so on all of [R, inf)."""
        return self.lead is not None and bool(self.least() > 0)

    def at(self, point: arb) -> arb:
        """The value of a real function at a point of [R, inf)."""
        values = (c.ball * self.monomials.at(key, point) for key, c in self.terms.items())
        errors = (x * abs(self.monomials.at(key, point)) for key, x in self.errors.items())
        return sum(values, acb(0)).real + arb(0, sum(errors, arb(0)).upper())

    def integral(self) -> arb:
        """The integral of a real function over [R, inf); finite only if absolutely convergent.

        Terms are integrated by parts for as long as that makes the rest smaller.
        """
        monomials, space = self.monomials, self.space
        if not all(monomials.area(key).is_finite() for key, _ in self.magnitudes()):
            return arb.nan()
        total, rest, floor = arb(0), self.inexact(), self.size - space.bits
        for _ in range(_MOST_PARTS):
            primitive, following = space.whole({}), Sum(space, {}, rest.errors)
            for key, c in rest.terms.items():
                # The derivative of m / t is a multiple of m and lower terms, where t leads m'/m.
                top = max(monomials.slope(key + monomials.r), key=monomials.level)
                slope = dict(monomials.slope(key - top))
                if top in slope and monomials.vanishes(key - top):
                    factor = c / slope.pop(top)
                    primitive += space.term(factor, key - top)
                    following += space.whole(slope).scaled(-factor, key - top)
                else:
                    following += space.term(c, key)
            if not rest.terms or following.size >= rest.size:
                break
            total, rest = total - primitive.at(to_ball(monomials.radius)), following.cut(floor)
        areas = (x * monomials.area(key) for key, x in rest.magnitudes())
        return total + arb(0, sum(areas, arb(0)).upper())

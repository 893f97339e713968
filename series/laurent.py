"""Short exact series in t = (r - start)^(1/q) that track how far they are known."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cache, reduce
from operator import add

from flintcore.errors import NeedsLogarithms, Unsupported
from flintcore.expressions.calculus import derivative, slope_of
from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.functions import Function, analytic
from flintcore.expressions.graph import VARIABLE, Expr, call
from flintcore.series.field import Field, Ratio

EXACT = 10**9  # the precision of a series with no unknown terms


class TooShort(Exception):
    """An operation needs a leading term that is not known yet."""


class NeedsRamification(Exception):
    """The series need powers of a root of t."""

    def __init__(self, degree: int) -> None:
        self.degree = degree


def falling_factorial(top: Fraction, count: int) -> Fraction:
    return math.prod((top - j for j in range(count)), start=Fraction(1))


@cache
def nth_derivative(name: str, order: int) -> Expr:
    """A derivative of a function of the exponential or the special kind, which stays short."""
    return derivative(nth_derivative(name, order - 1)) if order else call(name, VARIABLE)


class Laurent:
    """The sum of terms[n] t^n, plus O(t^precision)."""

    __slots__ = ("precision", "ring", "terms", "valuation")

    def __init__(self, ring: LaurentRing, terms: Mapping[int, Ratio], precision: int) -> None:
        self.ring = ring
        self.precision = EXACT if precision > EXACT // 2 else precision
        self.terms = {n: term for n, term in terms.items() if n < precision and term}
        self.valuation = min(self.terms, default=self.precision)  # a lower bound, if no terms

    def __getitem__(self, n: int) -> Ratio:
        return self.terms.get(n) or self.ring.field.number(0)

    def __add__(self, other: Laurent) -> Laurent:
        terms = dict(self.terms)
        for n, term in other.terms.items():
            terms[n] = terms[n] + term if n in terms else term
        return Laurent(self.ring, terms, min(self.precision, other.precision))

    def __mul__(self, other: Laurent) -> Laurent:
        precision = min(self.valuation + other.precision, other.valuation + self.precision)
        if self.terms and other.terms:
            cut = self.valuation + other.valuation + self.ring.span
            if max(self.terms) + max(other.terms) >= cut:
                precision = min(precision, cut)
        terms: dict[int, Ratio] = {}
        for m, left in self.terms.items():
            for n, right in other.terms.items():
                if m + n < precision:
                    terms[m + n] = terms[m + n] + left * right if m + n in terms else left * right
        return Laurent(self.ring, terms, precision)

    def __truediv__(self, other: Laurent) -> Laurent:
        if other.valuation == EXACT:
            raise Unsupported("the problem divides by zero at the start; check the denominators")
        return self * self.ring.root(other, Fraction(-1))


class LaurentRing:
    """The `Arithmetic` of such series. It keeps `span` terms of an endless one."""

    def __init__(self, field: Field, start: Fraction, ramification: int, span: int) -> None:
        self.field, self.start, self.ramification, self.span = field, start, ramification, span

    def expand(
        self, exprs: Iterable[Expr], known: Mapping[str, Sequence[Expr]], padding: int = 0
    ) -> list[Laurent]:
        """Expand expressions, from each function's first coefficients and `padding` zeros."""
        exprs = list(exprs)
        leaves = sorted({leaf for expr in exprs for leaf in expr.leaves}, key=repr)
        return evaluate(exprs, self, {leaf: self._leaf(leaf, known, padding) for leaf in leaves})

    def _leaf(self, leaf: Expr, known: Mapping[str, Sequence[Expr]], padding: int) -> Laurent:
        field, q = self.field, self.ramification
        if leaf is VARIABLE:
            return Laurent(self, {0: field.number(self.start), q: field.number(1)}, EXACT)
        if leaf.op == "symbol":
            return self._constant(field.atom(leaf))
        name, order = leaf.data
        terms = {
            n - order * q: field.of(term) * field.number(falling_factorial(Fraction(n, q), order))
            for n, term in enumerate(known[name])
        }
        first = len(known[name]) + padding
        while not falling_factorial(Fraction(first, q), order):
            first += 1
        return Laurent(self, terms, first - order * q)

    def _constant(self, value: Ratio) -> Laurent:
        return Laurent(self, {0: value}, EXACT)

    def number(self, value: Fraction) -> Laurent:
        return self._constant(self.field.number(value))

    def pi(self) -> Laurent:
        return self._constant(self.field.pi())

    def root(self, base: Laurent, exponent: Fraction) -> Laurent:
        if not base.terms:
            if exponent < 0 or base.precision <= 0:
                raise TooShort
            return Laurent(self, {}, math.ceil(base.precision * exponent))
        valuation = base.valuation * exponent
        if valuation.denominator != 1:
            raise NeedsRamification(valuation.denominator)
        lead = base[base.valuation]
        scale = lead**-1 if exponent == -1 else self.field.root(lead, exponent)
        unit = {n - base.valuation: term / lead for n, term in base.terms.items()}
        binomial = self._compose(
            Laurent(self, unit, base.precision - base.valuation),
            lambda j: self.field.number(falling_factorial(exponent, j)),
        )
        return binomial * Laurent(self, {int(valuation): scale}, EXACT)

    def call(self, name: str, argument: Laurent) -> Laurent:
        row = analytic(name)
        if row.quotient:
            return self.call(row.quotient[0], argument) / self.call(row.quotient[1], argument)
        if not argument.terms and (name == "log" or argument.precision <= 0):
            raise TooShort
        if name == "log" and argument.valuation:
            raise NeedsLogarithms(
                "a logarithm or an irrational power has no power series at the start; "
                "start elsewhere, or substitute a function that is regular there"
            )
        if argument.valuation < 0:
            raise Unsupported(
                f"the argument of {name} is infinite at the start, where the solution then has "
                "no power series; start elsewhere or change the variable"
            )
        is_fixed = argument.precision == EXACT and not argument.terms.keys() - {0}
        first = argument[0].expr()
        if not is_fixed and first.op == "number" and first.data in row.domain[:2]:
            raise NeedsLogarithms(
                f"{name.partition('[')[0]} has no power series at {first.data}, where its argument "
                "starts; start elsewhere, or substitute a function that is regular there"
            )
        if is_fixed:
            return self._constant(self.field.call(name, argument[0]))
        if row.kind == "integral":
            return self._integral(row, argument)
        at = {VARIABLE: argument[0]}
        return self._compose(
            argument, lambda j: evaluate([nth_derivative(name, j)], self.field, at)[0]
        )

    def _integral(self, row: Function, argument: Laurent) -> Laurent:
        """g(a) = g(a(0)) + the integral of g'(a) a'."""
        value, number = self.field.call(row.name, argument[0]), self.field.number
        slope = evaluate([slope_of(row.name, VARIABLE)], self, {VARIABLE: argument})[0]
        rates = {n - 1: term * number(n) for n, term in argument.terms.items()}
        rate = slope * Laurent(self, rates, argument.precision - 1)
        terms = {n + 1: term / number(n + 1) for n, term in rate.terms.items()}
        return Laurent(self, {0: value, **terms}, rate.precision + 1)

    def _compose(self, argument: Laurent, derived: Callable[[int], Ratio]) -> Laurent:
        """g(argument), given the derivatives of g at the argument's constant term."""
        moving = {n: term for n, term in argument.terms.items() if n}
        if not moving:
            return Laurent(self, {0: derived(0)}, argument.precision)
        precision = min(argument.precision, min(moving) + self.span)
        offset = Laurent(self, moving, precision)
        terms, raised = [self._constant(derived(0))], self.number(Fraction(1))
        for j in range(1, (precision - 1) // offset.valuation + 1):
            raised = Laurent(self, (raised * offset).terms, precision)
            weight = derived(j) / self.field.number(math.factorial(j))
            terms.append(raised * self._constant(weight))
        return Laurent(self, reduce(add, terms).terms, precision)

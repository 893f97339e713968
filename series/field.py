"""Exact rational functions over Q in symbols, pi and whatever else has no rational value.

Such atoms (sin(k), sqrt(2)) are independent generators. A zero is therefore always a true zero, but
an identity between atoms, such as sin(k)^2 + cos(k)^2 = 1, is not seen.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from flint import fmpq_mpoly, fmpq_mpoly_ctx

from flintcore.errors import LimitReached
from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.graph import PI, Expr, add, call, mul, power
from flintcore.numbers.balls import from_fmpq, to_fmpq
from flintcore.support.work import is_metered, spend

_MOST_PRODUCTS = 2 * 10**7  # of terms, in one product: some seconds, and a gigabyte at worst


class Field:
    """An `Arithmetic` whose values are `Ratio`s. It gains a generator for each new atom."""

    def __init__(self, atoms: Iterable[Expr] = ()) -> None:
        self.atoms: list[Expr] = list(atoms)
        self._values: dict[Expr, Ratio] = {}
        self._make_room()

    def _make_room(self) -> None:
        # Room for a few more, so that most new atoms need no new context.
        self.context = fmpq_mpoly_ctx.get(("x", len(self.atoms) // 7 * 7 + 7), "lex")
        self.one: fmpq_mpoly = self.context.constant(1)

    def atom(self, expr: Expr) -> Ratio:
        if expr not in self.atoms:
            self.atoms.append(expr)
            if len(self.atoms) > self.context.nvars():
                self._make_room()
        return Ratio(self, self.context.gen(self.atoms.index(expr)), self.one)

    def of(self, expr: Expr) -> Ratio:
        """The value of a constant expression."""
        if expr not in self._values:
            if expr.op == "number":
                return self.number(expr.data)
            # Sorted, so that the order of the generators is the same in every run.
            leaves = {leaf: self.atom(leaf) for leaf in sorted(expr.leaves, key=repr)}
            self._values[expr] = evaluate([expr], self, leaves)[0]
        return self._values[expr]

    def number(self, value: Fraction | int) -> Ratio:
        return Ratio(self, self.context.constant(to_fmpq(value)), self.one)

    def pi(self) -> Ratio:
        return self.atom(PI)

    def call(self, name: str, argument: Ratio) -> Ratio:
        value = call(name, inner := argument.expr())
        return self.atom(value) if value.args == (inner,) and value.data == name else self.of(value)

    def root(self, base: Ratio, exponent: Fraction) -> Ratio:
        whole, part = divmod(exponent.numerator, exponent.denominator)
        value = power(base.expr(), Fraction(1, exponent.denominator))
        root = self.number(value.data) if value.op == "number" else self.atom(value)
        return base**whole * root**part

    def expr(self, polynomial: fmpq_mpoly) -> Expr:
        return add(
            *(
                mul(
                    from_fmpq(weight),
                    *(power(self.atoms[i], int(n)) for i, n in enumerate(exponents) if n),
                )
                for exponents, weight in polynomial.terms()
            )
        )

    def atoms_of(self, polynomial: fmpq_mpoly) -> dict[Expr, int]:
        """The atoms that a polynomial holds, with its degree in each."""
        return {self.atoms[i]: int(n) for i, n in enumerate(polynomial.degrees()) if n > 0}

    def by_powers(self, polynomial: fmpq_mpoly, atom: Expr) -> list[Ratio]:
        """The coefficients of a polynomial as one in `atom`, from the lowest power up."""
        place = self.atoms.index(atom) if atom in self.atoms else -1
        groups: list[dict[Any, Any]] = [
            {} for _ in range(self.atoms_of(polynomial).get(atom, 0) + 1)
        ]
        size = self.context.nvars()
        for exponents, weight in polynomial.terms():
            rest = [0 if i == place else n for i, n in enumerate(exponents)]
            rest += [0] * (size - len(rest))
            groups[exponents[place] if 0 <= place < len(exponents) else 0][tuple(rest)] = weight
        return [Ratio(self, self.context.from_dict(group), self.one) for group in groups]


class Ratio:
    """A quotient of coprime polynomials, whose denominator has leading coefficient 1."""

    __slots__ = ("_denominator", "_numerator", "field")

    def __init__(self, field: Field, numerator: fmpq_mpoly, denominator: fmpq_mpoly) -> None:
        if not denominator.is_one():
            if denominator.is_zero():
                raise ZeroDivisionError("division by an exact zero")
            spend_on_gcd(numerator, denominator)
            common = numerator.gcd(denominator) * denominator.leading_coefficient()
            numerator, denominator = numerator / common, denominator / common
        spend(3 + len(numerator) / 8)
        self.field, self._numerator, self._denominator = field, numerator, denominator

    def parts(self) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        """The numerator and the denominator, in the field's present context."""
        context = self.field.context
        if self._numerator.context() is not context:
            self._numerator = self._numerator.project_to_context(context)
            self._denominator = self._denominator.project_to_context(context)
        return self._numerator, self._denominator

    def expr(self) -> Expr:
        return self.field.expr(self._numerator) / self.field.expr(self._denominator)

    def __bool__(self) -> bool:
        return not self._numerator.is_zero()

    def __neg__(self) -> Ratio:
        return Ratio(self.field, -self._numerator, self._denominator)

    def __add__(self, other: Ratio) -> Ratio:
        (a, b), (c, d) = self.parts(), other.parts()
        if b == d:
            return Ratio(self.field, a + c, b)
        return Ratio(
            self.field, checked_product(a, d) + checked_product(c, b), checked_product(b, d)
        )

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        (a, b), (c, d) = self.parts(), other.parts()
        return Ratio(self.field, checked_product(a, c), checked_product(b, d))

    def __truediv__(self, other: Ratio) -> Ratio:
        (a, b), (c, d) = self.parts(), other.parts()
        return Ratio(self.field, checked_product(a, d), checked_product(b, c))

    def __pow__(self, exponent: int) -> Ratio:
        a, b = self.parts() if exponent >= 0 else self.parts()[::-1]
        return Ratio(self.field, _power(a, abs(exponent)), _power(b, abs(exponent)))


def checked_product(a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
    if len(a) * len(b) > _MOST_PRODUCTS:
        raise LimitReached("an exact formula has too many terms; give the constants in it values")
    if len(a) * len(b) > 1 and is_metered():
        words = _words(a) + _words(b) + a.context().nvars() / 8
        spend(len(a) + len(b) + len(a) * len(b) * (1 + words**1.5) / 16)
    return a * b


def _words(polynomial: fmpq_mpoly) -> float:
    return max((x.height_bits() for x in polynomial.coeffs()), default=0) / 64


def spend_on_gcd(a: fmpq_mpoly, b: fmpq_mpoly) -> None:
    """A gcd and its cofactors may be dense in the variables that both polynomials hold."""
    if len(a) > 1 and len(b) > 1 and is_metered():
        pairs = zip(a.degrees(), b.degrees(), strict=True)
        shared = [int(max(pair)) for pair in pairs if min(pair) > 0]
        degree = int(max(a.total_degree(), b.total_degree()))
        dense = min(math.prod(n + 1 for n in shared), math.comb(degree + len(shared), degree))
        spend((min(dense, 2**60) + len(a) + len(b)) * (2 + max(_words(a), _words(b))))


def _power(base: fmpq_mpoly, exponent: int) -> fmpq_mpoly:
    if exponent < 2 or len(base) < 2:
        spend((exponent * _words(base)) ** 1.5 / 16)
        return base**exponent
    half = _power(base, exponent // 2)
    return checked_product(half, checked_product(half, base) if exponent % 2 else half)

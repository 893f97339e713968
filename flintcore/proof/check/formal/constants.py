"""Complex constants that may hold parameters: a ball, and often an exact formula beside it.

The ball holds the value for all parameters in a box. The formula shows when terms cancel. It is a
quotient of polynomials in *atoms*: the parameters, pi, i, roots, logarithms and exponentials.
A zero is always a true zero, though not every identity between atoms is seen.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from flint import acb, arb, fmpq_mpoly, fmpq_mpoly_ctx, fmpz

from flintcore.expressions.evaluation import integer_power
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import PI, Expr, add, call, mul, number, power, symbol
from flintcore.numbers.balls import from_fmpq, to_ball, to_fmpq
from flintcore.series.ball import OutsideDomain
from flintcore.series.field import checked_product, spend_on_gcd
from flintcore.support.work import spend

UNIT = symbol("sqrt(-1)")  # no name of a problem can be spelled so
_MOST_ATOMS = 32
_ROOT = 240  # an atom is this root of its base, so that most powers of one base share it
_LONGEST_DENOMINATOR = 10_000  # of an exponent of an atom, and its largest size
_LONGEST_FACTORED = 64  # bits of an integer whose primes are sought
_HIGHEST_FACTORED = 12  # degree of a polynomial that is factored
_CONTEXT = fmpq_mpoly_ctx.get(("x", _MOST_ATOMS), "lex")
_ONE = _CONTEXT.constant(1)
Exact = tuple[fmpq_mpoly, fmpq_mpoly]  # a numerator and a denominator


class _Atom(NamedTuple):
    ball: acb
    raised: Callable[[int], Expr]  # the formula of a power of it
    relation: tuple[int, fmpq_mpoly] | None  # this power of it is a polynomial in earlier atoms


class Constant:
    __slots__ = ("ball", "exact", "field")

    def __init__(self, field: Constants, ball: acb, exact: Exact | None = None) -> None:
        self.field, self.ball, self.exact = field, ball, exact

    @property
    def is_zero(self) -> bool:
        return self.ball.is_zero() if self.exact is None else self.exact[0].is_zero()

    @property
    def rational(self) -> Fraction | None:
        if self.exact is None or not (self.exact[0].is_constant() and self.exact[1].is_one()):
            return None
        return from_fmpq(self.exact[0].leading_coefficient()) if self.exact[0] else Fraction(0)

    def inexact(self) -> Constant:
        return Constant(self.field, self.ball)

    def __neg__(self) -> Constant:
        return Constant(self.field, -self.ball, self.exact and (-self.exact[0], self.exact[1]))

    def __add__(self, other: Constant) -> Constant:
        if self.exact is None or other.exact is None:
            return Constant(self.field, self.ball + other.ball)
        (a, b), (c, d) = self.exact, other.exact
        if b != d:
            a, b, c = checked_product(a, d), checked_product(b, d), checked_product(c, b)
        return self.field.quotient(self.ball + other.ball, a + c, b)

    def __sub__(self, other: Constant) -> Constant:
        return self + -other

    def __mul__(self, other: Constant) -> Constant:
        if self.exact is None or other.exact is None:
            return Constant(self.field, self.ball * other.ball)
        above, below = map(checked_product, self.exact, other.exact)
        return self.field.quotient(self.ball * other.ball, above, below)

    def __truediv__(self, other: Constant) -> Constant:
        return self * other.reciprocal()

    def reciprocal(self) -> Constant:
        if not abs(self.ball) > 0:
            raise OutsideDomain("a denominator may vanish")
        if self.exact is None:
            return Constant(self.field, 1 / self.ball)
        above, below = self.field.rationalised(self.exact[1], self.exact[0])
        return self.field.quotient(1 / self.ball, above, below)

    def __pow__(self, exponent: int) -> Constant:
        base = self if exponent >= 0 else self.reciprocal()
        found: Constant = integer_power(base, abs(exponent)) if exponent else self.field.one
        return found

    def expr(self) -> Expr:
        """Its formula, which it must have."""
        assert self.exact is not None
        return self.field.expr(self.exact[0]) / self.field.expr(self.exact[1])


class Constants:
    """The constants over one box of parameters. Use it at one working precision."""

    def __init__(self, box: Mapping[Expr, arb]) -> None:
        self._atoms: list[_Atom] = []
        self._relations: list[tuple[int, int, fmpq_mpoly]] = []  # a place, a degree, and a zero
        self._named: dict[Hashable, Constant] = {}
        self._logarithms: dict[str, Constant] = {}  # by an atom's text: that whose logarithm it is
        self._exponents: dict[str, Constant] = {}  # and its own logarithm, if it is exp(real)
        self._inverses: dict[str, fmpq_mpoly] = {}  # and another atom that is its reciprocal
        self.one = self.number(1)
        self.unit = self._atom(UNIT, acb(0, 1), lambda n: UNIT**n, (2, -_ONE))
        self.pi = self.named(PI, arb.pi())
        self.parameters = {name: self.named(name, ball) for name, ball in box.items()}

    def number(self, value: Fraction | int) -> Constant:
        return Constant(self, acb(to_ball(value)), (_CONTEXT.constant(to_fmpq(value)), _ONE))

    def named(self, formula: Expr, ball: arb) -> Constant:
        """A real atom with no relation to the others."""
        return self._atom(formula, acb(ball), lambda n: formula**n)

    def _atom(
        self,
        name: Hashable,
        ball: acb,
        raised: Callable[[int], Expr],
        relation: tuple[int, fmpq_mpoly] | None = None,
    ) -> Constant:
        if name not in self._named:
            if len(self._atoms) == _MOST_ATOMS:
                return Constant(self, ball)
            self._atoms.append(_Atom(ball, raised, relation))
            generator = self._generator(len(self._atoms) - 1)
            if relation is not None:
                zero = generator ** relation[0] - relation[1]
                self._relations.append((_MOST_ATOMS - len(self._atoms), relation[0], zero))
            self._named[name] = Constant(self, ball, (generator, _ONE))
        return self._named[name]

    def _generator(self, index: int) -> fmpq_mpoly:
        """Later atoms come first in the order of terms, so a relation leads with its own atom."""
        return _CONTEXT.gen(_MOST_ATOMS - 1 - index)

    def _reduced(self, polynomial: fmpq_mpoly) -> fmpq_mpoly:
        for place, degree, relation in reversed(self._relations):
            if len(relation) > 2:  # Each use of the relation may multiply the terms.
                count = min(int(polynomial.degrees()[place]) // degree, 1 << 12)
                spend(
                    len(polynomial)
                    * min(2**60, math.comb(len(relation) + abs(count), len(relation)))
                )
            polynomial %= relation
        return polynomial

    def dot(self, pairs: Iterable[tuple[Constant, Constant]]) -> Constant:
        """The sum of the products, reduced once."""
        ball, above, others = acb(0), _ONE * 0, []
        for a, b in pairs:
            if a.exact and b.exact and a.exact[1].is_one() and b.exact[1].is_one():
                ball, above = (
                    ball + a.ball * b.ball,
                    above + checked_product(a.exact[0], b.exact[0]),
                )
            else:
                others.append(a * b)
        return sum(others, self.quotient(ball, above, _ONE))

    def quotient(self, ball: acb, above: fmpq_mpoly, below: fmpq_mpoly) -> Constant:
        spend(8)
        above = self._reduced(above)
        if not below.is_one():
            below = self._reduced(below)
            spend_on_gcd(above, below)
            common = above.gcd(below) * below.leading_coefficient()
            above, below = above / common, below / common
        return Constant(self, ball, (above, below))

    def rationalised(self, above: fmpq_mpoly, below: fmpq_mpoly) -> Exact:
        """The same quotient, with no root in its denominator where one conjugate removes it."""
        for index in reversed(range(len(self._atoms))):
            relation, degree = self._atoms[index].relation, int(below.degrees()[-1 - index])
            inverse = self._inverses.get(str(self._generator(index))) if degree > 0 else None
            if degree <= 0 or (relation is None and inverse is None):
                continue
            powers = {int(exponents[-1 - index]) for exponents in below.monoms()}
            if relation is None:
                factor = (inverse or _ONE) ** min(powers)
            elif len(powers) == 1:
                factor = self._generator(index) ** (relation[0] - degree)
            elif powers == {0, relation[0] / 2}:
                factor = 2 * below.subs({_MOST_ATOMS - 1 - index: 0}) - below
            else:
                continue
            if abs(self._ball(factor)) > 0:
                above, below = (self._reduced(checked_product(x, factor)) for x in (above, below))
        return above, below

    def _factors(self, exponents: tuple[int, ...]) -> Iterator[tuple[_Atom, int]]:
        pairs = zip(self._atoms, reversed(exponents), strict=False)
        return ((atom, int(n)) for atom, n in pairs if n)

    def _ball(self, polynomial: fmpq_mpoly) -> acb:
        spend(20 * len(polynomial))
        total = acb(0)
        for exponents, weight in polynomial.terms():
            powers = (integer_power(atom.ball, n) for atom, n in self._factors(exponents))
            total += math.prod(powers, start=acb(weight))
        return total

    def _of(self, above: fmpq_mpoly, below: fmpq_mpoly = _ONE) -> Constant:
        return self.quotient(self._ball(above) / self._ball(below), above, below)

    def expr(self, polynomial: fmpq_mpoly) -> Expr:
        return add(
            *(
                mul(from_fmpq(weight), *(atom.raised(n) for atom, n in self._factors(exponents)))
                for exponents, weight in polynomial.terms()
            )
        )

    def summands(self, value: Constant) -> Iterator[tuple[Fraction, Constant, bool]]:
        """The value as terms (weight, constant, whether times i), which sum to it."""
        assert value.exact is not None
        for exponents, weight in value.exact[0].terms():
            rest = _CONTEXT.from_dict({(*exponents[:-1], 0): 1})
            yield from_fmpq(weight), self._of(rest, value.exact[1]), bool(exponents[-1])

    def _positive_factors(self, value: Constant) -> list[tuple[Constant, int]] | None:
        """Positive polynomials, whose powers multiply to a positive constant."""
        found: list[tuple[Constant, int]] = []
        for polynomial, sign in zip(value.exact or (), (1, -1), strict=False):
            spend(200 + 50 * len(polynomial) ** 2)
            if len(polynomial) > 1 and polynomial.total_degree() > _HIGHEST_FACTORED:
                weight, factors = to_fmpq(1), [(polynomial, 1)]
            else:
                weight, factors = polynomial.factor()
            for whole, side in ((abs(weight.p), sign), (weight.q, -sign)):
                found += [(self.number(int(p)), side * n) for p, n in _primes(whole)]
            for factor, n in factors:
                part = self._of(factor)
                if not (part.ball.imag.is_zero() and abs(part.ball.real) > 0):
                    return None
                found.append((part if part.ball.real > 0 else -part, sign * int(n)))
        return found if value.exact else None

    def root(self, base: Constant, exponent: Fraction) -> Constant:
        """The principal power of a constant in the right half-plane."""
        if exponent.denominator == 1:
            return base**exponent.numerator
        _require_positive(base)
        ball = (base.ball.log() * to_ball(exponent)).exp()
        if (factors := self._positive_factors(base)) is None:
            return Constant(self, ball)
        found = math.prod((self._root(x, exponent * n) for x, n in factors), start=self.one)
        return Constant(self, ball, found.exact)

    def _root(self, base: Constant, exponent: Fraction) -> Constant:
        assert base.exact is not None
        whole, part = divmod(exponent, 1)
        if part.denominator > _LONGEST_DENOMINATOR or abs(whole) > _LONGEST_DENOMINATOR:
            return Constant(self, (base.ball.log() * to_ball(exponent)).exp())
        if not part:
            return base**whole
        degree, formula = math.lcm(_ROOT, part.denominator), base.expr()
        atom = self._atom(
            (str(base.exact[0]), degree),
            acb((base.ball.real.log() / degree).exp()),
            lambda n: power(formula, Fraction(n, degree)),
            (degree, base.exact[0]),
        )
        return base**whole * atom ** int(part * degree)

    def log(self, value: Constant) -> Constant:
        _require_positive(value)
        if (factors := self._positive_factors(value)) is None:
            return Constant(self, value.ball.log())
        total = self.number(0)
        for factor, n in factors:
            if (atom := self._exponents.get(str(factor.exact))) is None:
                atom = self.named(call("log", factor.expr()), factor.ball.real.log())
                self._logarithms[str(atom.exact)] = factor
            total += atom * self.number(n)
        return total

    def exp(self, value: Constant) -> Constant:
        if value.exact is None:
            return Constant(self, value.ball.exp())
        found = math.prod((self._exp(*each) for each in self.summands(value)), start=self.one)
        return Constant(self, value.ball.exp(), found.exact)

    def _exp(self, weight: Fraction, part: Constant, is_imaginary: bool) -> Constant:
        if not is_imaginary and str(part.exact) in self._logarithms:
            return self._root(self._logarithms[str(part.exact)], weight)
        if max(weight.denominator, int(abs(weight))) > _LONGEST_DENOMINATOR:
            part, weight = part * self.number(abs(weight)), weight / abs(weight)
        degree, relation = math.lcm(_ROOT, weight.denominator), None
        if is_imaginary and part.exact == self.pi.exact:
            weight, relation = weight % 2, (degree // 2, self._generator(0))
        part = part * self.unit if is_imaginary else part
        atom = self._exponential(part, degree, relation)
        if relation is None:
            inverse = self._exponential(-part, degree, None)
            self._pair(atom, inverse)
            atom = atom if weight > 0 else inverse
        return atom ** abs(int(weight * degree))

    def _exponential(
        self, exponent: Constant, degree: int, relation: tuple[int, fmpq_mpoly] | None
    ) -> Constant:
        """The atom exp(exponent / degree)."""
        formula = exponent.expr()
        atom = self._atom(
            ("exp", str(exponent.exact), degree),
            (exponent.ball / degree).exp(),
            lambda n: call("exp", formula * Fraction(n, degree)),
            relation,
        )
        if exponent.ball.imag.is_zero() and atom.exact is not None:
            self._exponents[str(atom.exact)] = exponent / self.number(degree)
        return atom

    def _pair(self, first: Constant, second: Constant) -> None:
        """Two atoms whose product is 1. They spare denominators, which are slow."""
        if first.exact and second.exact and str(first.exact[0]) not in self._inverses:
            a, b = first.exact[0], second.exact[0]
            self._inverses |= {str(a): b, str(b): a}
            self._relations.append((0, 1, a * b - 1))

    def call(self, name: str, value: Constant) -> Constant:
        """Any other function of a real constant, as a new atom."""
        row = lookup(name)
        if not (value.ball.imag.is_zero() and row.domain.surrounds(value.ball.real)):
            raise OutsideDomain(f"the argument of {name} may leave its domain")
        ball = row.on_ball(value.ball.real)
        if value.exact is None or UNIT in value.expr().leaves:
            return Constant(self, acb(ball))
        formula = call(name, value.expr())
        if formula.op == "call":
            return self.named(formula, ball)
        turns = number(0) if formula.op == "number" else formula / PI
        return (
            self.number(formula.data)
            if formula.op == "number"
            else self.number(turns.data) * self.pi
        )


def _require_positive(value: Constant) -> None:
    if not value.ball.real > 0:
        raise OutsideDomain("the argument of a logarithm or a root may not be positive")


def _primes(whole: fmpz) -> list[tuple[fmpz, int]]:
    return list(whole.factor()) if whole.bit_length() <= _LONGEST_FACTORED else [(whole, 1)]

"""Exact results: FLINT polynomials that know their variable's name, and rational functions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from flint import acb, arb, fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpq_poly, fmpz, fmpz_poly

from flintcore.errors import InputError, UnknownSymbol
from flintcore.expressions import graph
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.functions import WITH_ORDER, lookup
from flintcore.expressions.graph import Expr
from flintcore.expressions.printing import to_latex, to_text
from flintcore.numbers.balls import from_fmpq, to_fmpq
from flintcore.series.field import Field, Ratio
from flintcore.support.limits import exact_number
from flintcore.support.runtime import working_precision

Terms = tuple[tuple[tuple[int, ...], Fraction], ...]


class Readable:
    """Text, LaTeX and SymPy for anything that has an expression."""

    def _expr(self) -> Expr:
        raise NotImplementedError

    def __str__(self) -> str:
        return to_text(self._expr())

    def __repr__(self) -> str:
        return str(self)

    def __hash__(self) -> int:
        expr = self._expr()
        return hash(expr.data if expr.op == "number" else frozenset(map(repr, expr.leaves)))

    def latex(self) -> str:
        return to_latex(self._expr())

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"

    def to_sympy(self) -> Any:
        """As a SymPy expression, with a plain `Symbol` for each name."""
        return sympy_of(self._expr())

    def _sympy_(self) -> Any:
        return self.to_sympy()


def sympy_of(expr: Expr, variable: str = "r") -> Any:
    try:
        import sympy
    except ImportError:
        raise InputError("this conversion needs SymPy; run: pip install sympy") from None
    built: dict[Expr, Any] = {}
    for node in graph.walk([expr]):
        if node.op == "number":
            built[node] = sympy.Rational(*node.data.as_integer_ratio())
        elif node.op in ("symbol", "variable"):
            built[node] = sympy.Symbol(node.data or variable)
        elif node.op == "pi":
            built[node] = sympy.pi
        elif node.op == "call" and (row := lookup(node.data)).family is not None:
            build, argument = getattr(sympy, row.family.sympy), built[node.args[0]]
            order, point = sympy.Rational(*row.order.as_integer_ratio()), sympy.Dummy()
            if row.family.sympy in WITH_ORDER:
                built[node] = build(order, argument)
            else:
                built[node] = build(point).diff(point, order).subs(point, argument)
        else:
            build = getattr(sympy, node.data if node.op == "call" else node.op.capitalize())
            built[node] = build(*(built[argument] for argument in node.args))
    return built[expr]


def _arguments(names: Sequence[str], values: Sequence[Any], named: Mapping[str, Any]) -> Any:
    if len(values) > len(names):
        raise InputError(f"too many values: the variables are {', '.join(names) or 'none'}")
    for name in named:
        if name not in names:
            raise UnknownSymbol(f"'{name}' is no variable here; they are {', '.join(names)}")
    return {**dict(zip(names, values, strict=False)), **named}


class _Univariate(Readable):
    variable: str
    _plain: Any  # the FLINT type

    def __init__(self, coefficients: Any, variable: str) -> None:
        self._plain.__init__(self, coefficients)
        vars(self)["variable"] = variable

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.variable,)

    def to_flint(self) -> Any:
        """A plain FLINT copy."""
        return self._plain(self._plain.coeffs(self))

    def _expr(self) -> Expr:
        x, weights = graph.symbol(self.variable), self._plain.coeffs(self)
        terms = [from_fmpq(fmpq(weight)) * x**n for n, weight in enumerate(weights) if weight]
        return graph.add(*reversed(terms))

    def __call__(self, *values: Any, **named: Any) -> Any:
        """FLINT numbers give FLINT numbers. Any other number is read exactly, to a `Fraction`."""
        given = _arguments(self.variables, values, named)
        if not given:
            raise InputError(f"give a value for {self.variable}")
        (value,) = given.values()
        exact = fmpq_poly(self.to_flint())
        if isinstance(value, arb | acb):
            return exact.numer()(value) / exact.denom()
        if isinstance(value, fmpq | fmpz | fmpq_poly | fmpz_poly):
            return self.to_flint()(value)
        return from_fmpq(exact(to_fmpq(exact_number(value))))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Formula):
            return other == self
        if isinstance(other, _Univariate):
            if other.variable != self.variable and self._plain.degree(self) > 0:
                return False
            other = other.to_flint()
        plain = to_fmpq(other) if isinstance(other, Fraction) else other
        if not isinstance(plain, int | fmpz | fmpq | fmpz_poly | fmpq_poly):
            return NotImplemented
        return bool(fmpq_poly(self.to_flint()) == plain)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = Readable.__hash__

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._plain.coeffs(self), self.variable)

    def __setitem__(self, index: Any, value: Any) -> None:
        raise TypeError("results are immutable; change a copy from to_flint()")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("results are immutable")


class NamedPolynomial(_Univariate, fmpq_poly):
    """An `fmpq_poly` in a named variable.

    >>> p = NamedPolynomial([0, fmpq(1, 192), 0, fmpq(1, 24)], "k")
    >>> p, p(k="0.5"), p.degree()
    (k^3/24 + k/192, Fraction(1, 128), 3)
    """

    _plain = fmpq_poly


class IntegerPolynomial(_Univariate, fmpz_poly):
    """An `fmpz_poly` in a named variable."""

    _plain = fmpz_poly


@dataclass(frozen=True, eq=False, repr=False)
class Formula(Readable):
    """A quotient of polynomials over Q, in named variables and in constants such as pi."""

    variables: tuple[str, ...]
    _atoms: tuple[Expr, ...]  # the variables, then whatever else has no rational value
    _above: Terms
    _below: Terms

    @classmethod
    def of(cls, value: Ratio, variables: Sequence[str]) -> Formula:
        """From a field whose first generators are the variables."""
        parts, field = value.parts(), value.field
        held = {atom for part in parts for atom in field.atoms_of(part)}
        kept = [i for i, atom in enumerate(field.atoms) if i < len(variables) or atom in held]
        scale = 1
        if not parts[1].is_one():
            scale = math.lcm(*(int(c.q) for part in parts for c in part.coeffs()))
        above, below = (
            tuple((tuple(int(e[i]) for i in kept), from_fmpq(c) * scale) for e, c in part.terms())
            for part in parts
        )
        return cls(tuple(variables), tuple(field.atoms[i] for i in kept), above, below)

    @cached_property
    def _graph(self) -> Expr:
        above, below = (
            graph.add(*(graph.mul(c, *map(graph.power, self._atoms, e)) for e, c in part))
            for part in (self._above, self._below)
        )
        return above / below

    def _expr(self) -> Expr:
        return self._graph

    def _with(self, terms: Terms) -> Formula:
        return Formula(
            self.variables, self._atoms, terms, (((0,) * len(self._atoms), Fraction(1)),)
        )

    @property
    def numerator(self) -> Formula:
        return self._with(self._above)

    @property
    def denominator(self) -> Formula:
        return self._with(self._below)

    def degree(self) -> int:
        """Of the numerator, in the first variable."""
        return max((exponents[0] for exponents, _ in self._above), default=-1)

    def coeffs(self) -> list[Formula]:
        """Of the powers of the first variable, ascending."""
        if any(exponents[0] for exponents, _ in self._below):
            raise InputError("this is no polynomial; take its numerator or denominator")
        groups: list[list[Any]] = [[] for _ in range(self.degree() + 1)]
        for exponents, weight in self._above:
            groups[exponents[0]].append((exponents[1:], weight))
        below = tuple((exponents[1:], weight) for exponents, weight in self._below)
        return [Formula(self.variables[1:], self._atoms[1:], tuple(g), below) for g in groups]

    def to_flint(self) -> fmpq_mpoly | tuple[fmpq_mpoly, fmpq_mpoly]:
        """An `fmpq_mpoly`, or a numerator and a denominator. Constants like pi are generators."""
        names = [to_text(atom).encode("ascii", "backslashreplace").decode() for atom in self._atoms]
        context = fmpq_mpoly_ctx.get(tuple(names), "lex")
        above, below = (
            context.from_dict({e: to_fmpq(c) for e, c in part})
            for part in (self._above, self._below)
        )
        return above if below.is_one() else (above, below)

    def __call__(self, *values: Any, **named: Any) -> Fraction | Formula:
        """Put in exact numbers. A `Formula` remains unless the result is rational."""
        given = _arguments(self.variables, values, named)
        numbers = {graph.symbol(n): graph.number(exact_number(x)) for n, x in given.items()}
        expr = graph.substitute(self._graph, numbers)
        if expr.op == "number":
            return Fraction(expr.data)
        left = [name for name in self.variables if name not in given]
        return Formula.of(Field(map(graph.symbol, left)).of(expr), left)

    def __float__(self) -> float:
        if self._graph.leaves:
            raise InputError("this formula has variables; call it with their values first")
        for bits in (128 << n for n in range(8)):
            with working_precision(bits):
                (ball,) = evaluate([self._graph], BALLS, {})
            if ball.rel_accuracy_bits() > 56:
                break
        return float(ball)

    def __bool__(self) -> bool:
        return bool(self._above)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Readable | int | Fraction | fmpz | fmpq):
            return NotImplemented
        expr = other._expr() if isinstance(other, Readable) else graph.number(exact_number(other))
        field = Field()
        return not field.of(self._graph) - field.of(expr)

    __hash__ = Readable.__hash__


def exact_value(value: Ratio, variables: Iterable[str]) -> NamedPolynomial | Formula:
    """A `NamedPolynomial` if it is one, in a single variable over Q."""
    names = tuple(variables)
    above, below = value.parts()
    if len(names) == 1 and below.is_one() and not any(n > 0 for n in above.degrees()[1:]):
        weights = {int(exponents[0]): weight for exponents, weight in above.terms()}
        return NamedPolynomial(
            [weights.get(n, 0) for n in range(max(weights, default=-1) + 1)], *names
        )
    return Formula.of(value, names)

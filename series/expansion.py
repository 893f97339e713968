"""Coefficients of the expansion at the start, in any arithmetic, each from the earlier ones."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import cache, lru_cache, partial
from typing import Any, Generic, NamedTuple, TypeVar

from flintcore.errors import Unsupported
from flintcore.expressions.evaluation import Arithmetic, evaluate
from flintcore.expressions.graph import ONE, VARIABLE, ZERO, Expr, function, substitute, symbol
from flintcore.series import recurrences
from flintcore.series.field import Field
from flintcore.series.indicial import IndexPolynomial
from flintcore.series.laurent import EXACT, LaurentRing, NeedsRamification, TooShort, nth_derivative
from flintcore.series.recurrences import Lazy, Rule
from flintcore.series.start import Start
from flintcore.series.tape import TapeEntry, lower

Value = TypeVar("Value")
_SPAN = 16  # terms of an argument, of which only the first is needed but others may cancel
_SIGNS = {ONE: 1, -ONE: -1}  # weights that need no product


class _Head(NamedTuple):
    """What exact arithmetic knows of a step's series."""

    step: TapeEntry
    valuation: int  # a lower bound, and exact if there is a lead
    lead: Expr | None
    end: int  # no term from this power on
    pivot: int  # the exact valuation of the last argument, if it is a divisor or a base
    lag: int  # after step n of the recurrence, the terms below n + lag are final


@lru_cache(maxsize=256)
def _heads(start: Start, exprs: tuple[Expr, ...]) -> dict[Expr, _Head]:
    system, q = start.system, start.ramification
    tape, exact = lower(exprs), Field()
    known = dict(zip(system.functions, start.leading, strict=True))
    for length in (0, 8 * q, 24 * q):
        if length:
            longer = Expansion(start, exact, {p: exact.of(symbol(p)) for p in start.parameters})
            for name in known:
                terms = (longer.coefficient(function(name), n) for n in range(length))
                known[name] = max(known[name], tuple(term.expr() for term in terms), key=len)
        span = max(map(len, known.values())) + (max(system.orders) + 4) * q
        try:
            found = LaurentRing(exact, system.start, q, span).expand(tape, known)
        except TooShort:
            continue
        except NeedsRamification:
            break
        series = dict(zip(tape, found, strict=True))
        if not all(series[step.args[0]].terms for step in tape.values() if step.op == "pow"):
            continue
        heads: dict[Expr, _Head] = {}
        for expr, step in tape.items():
            first = series[expr]
            lead = first[first.valuation].expr() if first.terms else None
            end = max(first.terms, default=-EXACT) + 1 if first.precision == EXACT else EXACT
            lag = _lag(start, expr, step, first.valuation, [heads[a] for a in step.args])
            pivot = series[step.args[-1]].valuation if step.args else 0
            heads[expr] = _Head(step, first.valuation, lead, end, pivot, lag)
        return heads
    raise Unsupported("an expression has no series in the powers that the solution starts with")


def _lag(start: Start, expr: Expr, step: TapeEntry, valuation: int, args: list[_Head]) -> int:
    if step.op == "function":
        name, order = expr.data
        shift = start.recurrence.shifts[start.system.functions.index(name)]
        return int(shift - order * start.ramification)
    if step.op == "mul":
        return min(args[0].lag + args[1].valuation, args[1].lag + args[0].valuation)
    if step.op == "div":
        return min(args[0].lag, args[1].lag + valuation) - args[1].valuation
    if step.op == "pow":
        return args[0].lag + valuation - args[0].valuation
    return min((argument.lag for argument in args), default=EXACT)


class Expansion(Generic[Value]):
    """The series in t = (r - start)^(1/q) of the solution with the given parameters."""

    def __init__(
        self, start: Start, arithmetic: Arithmetic[Value], parameters: Mapping[str, Value]
    ) -> None:
        self.start, self._arithmetic = start, arithmetic
        self._symbols = {symbol(name): value for name, value in parameters.items()}
        self._numbers: dict[Fraction | int, Any] = {}
        self._constants: dict[Expr, Any] = {ZERO: None}
        self._series: dict[Expr, Lazy] = {}
        self._lags: dict[Expr, int] = {}
        self._solution = {
            name: [self._constant(term) for term in terms]
            for name, terms in zip(start.system.functions, start.leading, strict=True)
        }
        self._step = len(start.leading[0]) - start.recurrence.shifts[0]
        self._add(start.system.equations)
        residuals = map(self._series.__getitem__, start.system.equations)
        self._residuals = list(zip(residuals, start.recurrence.levels, strict=True))
        self._revised = [
            (series.terms, self._lags[expr] - series.valuation)
            for expr, series in self._series.items()
            if self._lags[expr] < EXACT // 2
        ]

    def coefficient(self, expr: Expr, n: int) -> Value:
        """The coefficient of t^n of an expression in the variable, functions and parameters."""
        return self.coefficients(expr, n + 1, n)[0]

    def coefficients(self, expr: Expr, end: int, first: int = 0) -> list[Value]:
        """The coefficients of t^n for first <= n < end."""
        series, zero = self._of(expr), self._number(0)
        while self._step + self._lags[expr] < end:
            self._advance()
        terms = map(series.term, range(first, end))
        return [zero if term is None else term for term in terms]

    def valuation(self, expr: Expr) -> int:
        """A lower bound of the powers of t that occur."""
        return self._of(expr).valuation

    def _of(self, expr: Expr) -> Lazy:
        if expr not in self._series:
            self._add((expr,))
        return self._series[expr]

    def _add(self, exprs: tuple[Expr, ...]) -> None:
        new = {e: head for e, head in _heads(self.start, exprs).items() if e not in self._series}
        for expr, head in new.items():
            lead = None if head.lead is None else partial(self._constant, head.lead)
            self._series[expr], self._lags[expr] = Lazy(head.valuation, head.end, lead), head.lag
        for expr, head in new.items():
            self._series[expr].rule = self._rule(expr, head)

    def _rule(self, expr: Expr, head: _Head) -> Rule:
        step, own, number = head.step, self._series[expr], self._number
        args = [self._series[argument] for argument in step.args]
        if step.op == "function":
            return self._derivative(*expr.data)
        if step.op in ("constant", "variable"):
            return lambda n: (
                number(1) if step.op == "variable" and n == self.start.ramification else None
            )
        if step.op == "linear":
            return recurrences.linear(
                [
                    (series, _SIGNS.get(weight, 0), self._constant(weight))
                    for series, weight in zip(args, step.constants, strict=True)
                    if weight is not ZERO
                ]
            )
        if step.op == "mul":
            return recurrences.product(*args)
        if step.op == "div":
            return recurrences.quotient(own, args[0], args[1], head.pivot)
        if step.op == "pow":
            exponent = self._constant(step.constants[0])
            return recurrences.power(own, args[0], exponent, head.pivot, number)
        if step.op == "log":
            return recurrences.logarithm(own, args[0], number)
        if step.op == "known":
            return self._composed(expr.data, expr.args[0])
        assert step.partner is not None
        return recurrences.chain(args[0], self._series[step.partner], step.sign, number)

    def _composed(self, name: str, argument: Expr) -> Rule:
        """A special function, from its own Taylor series at the argument's first value."""
        first = LaurentRing(Field(), self.start.system.start, self.start.ramification, _SPAN)
        centre = first.expand([argument], {})[0][0].expr()
        whole = self._of(argument)
        offset = Lazy(max(1, whole.valuation), whole.end, None)
        offset.rule = whole.term

        def outer(k: int) -> Any:
            slope = substitute(nth_derivative(name, k), {VARIABLE: centre})
            return self._constant(slope / math.factorial(k))

        return recurrences.composition(offset, cache(outer))

    def _derivative(self, name: str, order: int) -> Rule:
        q, coefficients, number = self.start.ramification, self._solution[name], self._number

        def rule(n: int) -> Any:
            index = n + order * q
            term = coefficients[index] if 0 <= index < len(coefficients) else None
            if term is None or not order:
                return term
            return term * number(_derivative_factor(index, q, order))

        return rule

    def _number(self, value: Fraction | int) -> Any:
        found = self._numbers.get(value)
        if found is None:
            found = self._numbers[value] = self._arithmetic.number(Fraction(value))
        return found

    def _constant(self, expr: Expr) -> Any:
        if expr not in self._constants:
            self._constants[expr] = (
                self._number(expr.data)
                if expr.op == "number"
                else evaluate([expr], self._arithmetic, self._symbols)[0]
            )
        return self._constants[expr]

    def _advance(self) -> None:
        """Take the next coefficients as zero, and solve for the residuals that this leaves."""
        n = self._step
        residuals = [series.term(n + level) for series, level in self._residuals]
        for coefficients, row in zip(
            self._solution.values(), self.start.recurrence.inverse, strict=True
        ):
            found = None
            for residual, (above, below) in zip(residuals, row, strict=True):
                if residual is not None and above != (ZERO,):
                    part = -residual * self._polynomial(above, n) / self._polynomial(below, n)
                    found = part if found is None else found + part
            coefficients.append(found)
        self._step += 1
        for residual in residuals:
            if residual is not None:  # zero was wrong, and so is every term that used it
                for terms, final in self._revised:
                    del terms[max(0, n + final) :]
                break

    def _polynomial(self, weights: IndexPolynomial, n: int) -> Any:
        if (value := _rational_polynomial(weights, n)) is not None:
            return self._number(value)
        return recurrences.total(
            self._constant(weight) * self._number(n**j)
            for j, weight in enumerate(weights)
            if weight is not ZERO
        )


def _whole(value: Fraction | int) -> Fraction | int:
    """An int if it is one, since that is far quicker to compute with and to look up."""
    return value.numerator if value.denominator == 1 else value


@lru_cache(maxsize=4096)
def _rational_polynomial(weights: IndexPolynomial, n: int) -> Fraction | int | None:
    if any(weight.op != "number" for weight in weights):
        return None
    return _whole(sum(_whole(weight.data) * n**j for j, weight in enumerate(weights)))


@lru_cache(maxsize=4096)
def _derivative_factor(index: int, ramification: int, order: int) -> Fraction | int:
    top = math.prod(range(index, index - order * ramification, -ramification))
    return top if ramification == 1 else _whole(Fraction(top, ramification**order))

"""The first-order form y' = F(r, y) that every later check uses, verified against the equations."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from operator import or_

from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import (
    ONE,
    VARIABLE,
    ZERO,
    Expr,
    add,
    call,
    factors_of,
    function,
    mul,
    power,
    split_power,
    substitute,
    symbol,
    terms_of,
    walk,
)
from flintcore.expressions.model import Requirement, System
from flintcore.expressions.pieces import switches
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.series.explicit import explicit_form
from flintcore.series.field import Field
from flintcore.support.work import remembered, spend

_ROUNDS = 4  # of removing powers of nested roots


@dataclass(frozen=True)
class VectorField:
    """The states are each function and its lower derivatives, then the equations' parameters."""

    states: tuple[Expr, ...]
    rates: tuple[Expr, ...]
    jacobian: tuple[tuple[Expr, ...], ...]
    numerators: tuple[Expr, ...]  # each rate is its numerator over its denominator
    denominators: tuple[Expr, ...]
    is_wider: bool  # a divisor, root or logarithm of the equations has cancelled out of the rates

    @property
    def moving(self) -> int:
        """How many states are no parameters."""
        return sum(state.op == "function" for state in self.states)

    def reduce(self, expr: Expr) -> Expr:
        """The expression with the rates in place of the higher derivatives."""
        higher = (x for x in expr.leaves if x.op == "function" and x not in self.states)
        return substitute(expr, {node: self._higher(*node.data) for node in higher})

    def _higher(self, name: str, order: int) -> Expr:
        below = function(name, order - 1)
        if below in self.states:
            return self.rates[self.states.index(below)]
        return self.reduce(derivative(self._higher(name, order - 1)))


@remembered(64)
def vector_field(system: System) -> VectorField:
    require(not switches(system.equations), "pieces", "a piecewise function has no sign")
    spend(len(system.functions) * 2 ** len(system.functions) / 4)  # equations meet functions
    suggested = explicit_form(system)
    rate_of = dict(zip(suggested.states, suggested.rates, strict=True))
    states, rates, highest = [], [], {}
    for name in system.functions:
        order = sum(state.data[0] == name for state in suggested.states)
        require(order > 0, "explicit-form", f"no derivative of {name} occurs")
        states += [function(name, j) for j in range(order)]
        rates += [*(function(name, j) for j in range(1, order)), rate_of[states[-1]]]
        highest[function(name, order)] = rates[-1]
    used = {leaf for rate in rates for leaf in rate.leaves}
    for name in system.symbols:
        if symbol(name) in used:
            states.append(symbol(name))
            rates.append(ZERO)
    require(
        used <= {VARIABLE, *states}
        and all(simplify(substitute(equation, highest)) is ZERO for equation in system.equations),
        "explicit-form",
        "write each equation so that it is linear in the highest derivatives",
    )
    jacobian = tuple(tuple(partial(rate, state) for state in states) for rate in rates)
    numerators, divisors = zip(*map(_as_quotient, rates), strict=True)
    denominators = tuple(map(_product, divisors))
    is_wider = not restrictions(system.equations) <= restrictions(rates)
    return VectorField(tuple(states), tuple(rates), jacobian, numerators, denominators, is_wider)


def needs_of(exprs: Iterable[Expr]) -> Iterator[Requirement]:
    """What must hold for the expressions to have values."""
    for node in walk(exprs):
        if node.op == "pow":
            base, exponent = node.args
            if exponent.op != "number":
                yield Requirement("positive", base)
            elif exponent.data.denominator != 1:
                yield Requirement("nonnegative" if exponent.data > 0 else "positive", base)
            elif exponent.data < 0:
                yield Requirement("nonzero", base)
        elif node.op == "call":
            domain, argument = lookup(node.data).domain, node.args[0]
            margins = [] if domain.low is None else [argument - domain.low]
            margins += [] if domain.high is None else [domain.high - argument]
            for margin in margins:
                yield Requirement("nonnegative" if domain.is_closed else "positive", margin)
            if domain.poles:
                yield Requirement("nonzero", call(domain.poles, argument))


def restrictions(exprs: Iterable[Expr]) -> set[tuple[str, Expr]]:
    """What must be nonzero or positive for the expressions to be analytic."""
    needs = [x for x in needs_of(exprs) if x.expr.op not in ("number", "pi")]
    signed = {("positive", x.expr) for x in needs if x.kind != "nonzero"}
    return signed | {("nonzero", x.expr) for x in needs}


def _product(powers: Counter[Expr]) -> Expr:
    return mul(*(power(base, count) for base, count in powers.items()))


def _as_quotient(expr: Expr) -> tuple[Expr, Counter[Expr]]:
    """A numerator, and the powers of a common denominator of the outer sums and products."""
    if expr.op in ("add", "mul") and not expr.is_constant:
        parts = [_as_quotient(argument) for argument in expr.args]
        common = reduce(or_ if expr.op == "add" else Counter.__add__, (below for _, below in parts))
        if expr.op == "mul":
            return mul(*(above for above, _ in parts)), common
        return add(*(above * _product(common - below) for above, below in parts)), common
    base, count = split_power(expr)
    return (ONE, Counter({base: -count})) if count < 0 else (expr, Counter())


@remembered(256)
def simplify(expr: Expr) -> Expr:
    """An equal expression in which all that cancels as a rational function has cancelled."""
    for _ in range(_ROUNDS):
        field = Field()
        try:
            numerator, denominator = (field.expr(part) for part in field.of(expr).parts())
        except ZeroDivisionError:
            raise Refused("domain", "a denominator is zero") from None
        lowered = _lower_roots(numerator)
        expr = lowered / denominator
        if lowered is numerator:
            break
    return expr


def _lower_roots(polynomial: Expr) -> Expr:
    """Use (b^(1/d))^d = b, which the field does not know."""

    def lowered(factor: Expr) -> Expr:
        root, count = split_power(factor)
        if root.op != "pow" or root.args[1].op != "number":
            return factor
        exponent: Fraction = root.args[1].data
        whole, rest = divmod(count, exponent.denominator)
        return power(root.args[0], whole * exponent.numerator) * power(root, rest)

    if not any(
        lowered(factor) is not factor
        for term in terms_of(polynomial)
        for factor in factors_of(term)
    ):
        return polynomial
    return add(*(mul(*map(lowered, factors_of(term))) for term in terms_of(polynomial)))

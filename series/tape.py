"""Break an expression into the few operations whose series have simple recurrences."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Literal, NamedTuple

from flintcore.expressions.calculus import slope_of
from flintcore.expressions.functions import analytic
from flintcore.expressions.graph import (
    ONE,
    VARIABLE,
    Expr,
    add,
    call,
    factors_of,
    mul,
    power,
    split_power,
    split_weight,
    terms_of,
)

Operation = Literal[
    "constant", "variable", "function", "linear", "mul", "div", "pow", "log", "chain", "known"
]


class TapeEntry(NamedTuple):
    """One operation on earlier steps, which are named by the expressions they compute."""

    op: Operation
    args: tuple[Expr, ...] = ()
    constants: tuple[Expr, ...] = ()  # the weights of "linear"; the exponent of "pow"
    # "known" is a function with no recurrence, of the variable and the symbols in `constants`.
    # "chain" is y = name(a), whose series follows from y' = sign * partner * a'.
    name: str = ""
    partner: Expr | None = None
    sign: int = 1


# In order of evaluation; only a partner may come later.
Tape = dict[Expr, TapeEntry]


def lower(exprs: Iterable[Expr]) -> Tape:
    tape: Tape = {}
    pending = list(exprs)[::-1]
    while pending:
        expr = pending[-1]
        if expr in tape:
            pending.pop()
            continue
        step = _decompose(expr)
        missing = [argument for argument in step.args if argument not in tape]
        pending.extend(missing)
        if not missing:
            tape[expr] = step
            if step.partner is not None:
                pending.append(step.partner)
    return tape


def degrees(tape: Tape) -> dict[Expr, int | None]:
    """The degree of each step that is a polynomial in the variable; None for the others."""
    found: dict[Expr, int | None] = {}
    for expr, step in tape.items():
        known = [degree for a in step.args if (degree := found[a]) is not None]
        if step.op in ("constant", "variable"):
            found[expr] = int(step.op == "variable")
        elif step.op in ("linear", "mul") and len(known) == len(step.args):
            found[expr] = max(known) if step.op == "linear" else sum(known)
        else:
            found[expr] = None
    return found


def _decompose(expr: Expr) -> TapeEntry:
    if expr.is_constant:
        return TapeEntry("constant")
    if expr.op == "variable" or expr.op == "function":
        return TapeEntry(expr.op)
    if expr.op == "add" or any(factor.is_constant for factor in factors_of(expr)):
        return _linear(expr)
    if expr.op == "mul":
        return _product(expr.args)
    if expr.op == "pow":
        return _power(*expr.args)
    row, argument = analytic(expr.data), expr.args[0]
    # The derivative of a few special functions holds the function itself, so that they recur.
    if row.kind == "special" and not row.name.startswith(("gamma", "lambertw")):
        symbols = sorted((leaf for leaf in expr.leaves if leaf.op == "symbol"), key=repr)
        return TapeEntry("known", (), tuple(symbols))
    if row.quotient:
        return TapeEntry("div", tuple(call(name, argument) for name in row.quotient))
    if row.name == "log":  # its own recurrence takes one product, where the chain rule takes two
        return TapeEntry("log", expr.args)
    slope = slope_of(row.name, argument)
    sign = -1 if split_weight(slope)[0] < 0 else 1
    return TapeEntry("chain", expr.args, name=row.name, partner=sign * slope, sign=sign)


def _linear(expr: Expr) -> TapeEntry:
    weights: dict[Expr, Expr] = {}
    for term in terms_of(expr):
        weight = mul(*(factor for factor in factors_of(term) if factor.is_constant))
        rest = mul(*(factor for factor in factors_of(term) if not factor.is_constant))
        weights[rest] = weights[rest] + weight if rest in weights else weight
    return TapeEntry("linear", tuple(weights), tuple(weights.values()))


def _is_denominator(factor: Expr) -> bool:
    return split_power(factor)[1] < 0


def _is_coefficient(factor: Expr) -> bool:
    return all(leaf is VARIABLE or leaf.op == "symbol" for leaf in factor.leaves)


def _product(factors: tuple[Expr, ...]) -> TapeEntry:
    def without(chosen: list[Expr]) -> Expr:
        return mul(*(factor for factor in factors if factor not in chosen))

    # A product or quotient with a polynomial is cheap, so (1 - 1/r^2) f becomes f - f/r^2.
    coefficients = [factor for factor in factors if _is_coefficient(factor)]
    for factor in coefficients:
        if factor.op == "add" and any(
            _is_denominator(part) for term in factor.args for part in factors_of(term)
        ):
            return _linear(add(*(term * without([factor]) for term in factor.args)))
    for group in (coefficients, factors):
        if denominators := [factor for factor in group if _is_denominator(factor)]:
            return TapeEntry("div", (without(denominators), 1 / mul(*denominators)))
    first = coefficients if 0 < len(coefficients) < len(factors) else [factors[0]]
    return TapeEntry("mul", (mul(*first), without(first)))


def _power(base: Expr, exponent: Expr) -> TapeEntry:
    if not exponent.is_constant:
        return TapeEntry(
            "chain", (exponent * call("log", base),), name="exp", partner=base**exponent
        )
    if exponent.op != "number" or exponent.data.denominator != 1:
        return TapeEntry("pow", (base,), (exponent,))
    count: Fraction = exponent.data
    if count < 0:
        return TapeEntry("div", (ONE, power(base, -count)))
    if count % 2:
        return TapeEntry("mul", (base, power(base, count - 1)))
    return TapeEntry("mul", (power(base, count / 2),) * 2)

"""Evaluate the expression graph in any arithmetic."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any, Generic, Protocol, TypeVar

from flint import acb, arb, ctx

from flintcore.errors import Unsupported
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import Expr, walk
from flintcore.numbers.balls import to_ball
from flintcore.support.work import spend_on_balls

Value = TypeVar("Value")
_ONE = Fraction(1)


class Arithmetic(Protocol[Value]):
    """The operations beyond + - * /, which the values themselves provide."""

    def number(self, value: Fraction) -> Value: ...

    def pi(self) -> Value: ...

    def call(self, name: str, argument: Value) -> Value: ...

    def root(self, base: Value, exponent: Fraction) -> Value:
        """A power whose exponent is no integer."""


class ComplexArithmetic(ABC, Generic[Value]):
    """What an `Arithmetic` must inherit to evaluate complex expressions."""

    @abstractmethod
    def imaginary(self) -> Value: ...

    @abstractmethod
    def part(self, name: str, argument: Value) -> Value:
        """One of `graph.PARTS`."""


def integer_power(base: Any, exponent: int) -> Any:
    """A positive power by products alone: `arb ** n` is nan on a ball around zero."""
    if exponent == 1:
        return base
    half = integer_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


@lru_cache(maxsize=512)
def _plan(roots: tuple[Expr, ...]) -> tuple[list[tuple[str, Any, list[int]]], list[int]]:
    """The operation, data and operands of each node, and where the roots are among the nodes.

    Inner loops evaluate the same few expressions again and again.
    """
    places = {node: k for k, node in enumerate(walk(roots))}
    steps: list[tuple[str, Any, list[int]]] = []
    op: str
    for node in places:
        op, data = node.op, node.data
        if op == "pow" and node.args[1].op == "number":
            exponent = node.args[1].data
            op, data = ("whole", int(exponent)) if exponent.denominator == 1 else ("root", exponent)
        elif op not in ("number", "pi", "i", "add", "mul", "pow", "call", "part"):
            op, data = "leaf", node
        steps.append((op, data, [places[argument] for argument in node.args]))
    return steps, [places[root] for root in roots]


def evaluate(
    roots: Iterable[Expr], arithmetic: Arithmetic[Value], leaves: Mapping[Expr, Value]
) -> list[Value]:
    """The values of the roots, given those of the variable, symbols and functions they use."""
    steps, outputs = _plan(tuple(roots))
    spend_on_balls(2 * len(steps), ctx.prec)
    values: list[Any] = []
    value: Any
    for op, data, args in steps:
        if op == "number":
            value = arithmetic.number(data)
        elif op == "mul":
            value = values[args[0]]
            for k in args[1:]:
                value = value * values[k]
        elif op == "add":
            value = values[args[0]]
            for k in args[1:]:
                value = value + values[k]
        elif op == "leaf":
            value = leaves[data]
        elif op == "whole":
            value = values[args[0]] if data > 0 else arithmetic.number(_ONE) / values[args[0]]
            value = integer_power(value, abs(data))
        elif op == "call":
            value = arithmetic.call(data, values[args[0]])
        elif op == "root":
            value = arithmetic.root(values[args[0]], data)
        elif op == "pow":
            value = values[args[1]] * arithmetic.call("log", values[args[0]])
            value = arithmetic.call("exp", value)
        elif op == "pi":
            value = arithmetic.pi()
        elif isinstance(arithmetic, ComplexArithmetic):
            value = arithmetic.part(data, values[args[0]]) if args else arithmetic.imaginary()
        else:
            raise Unsupported("this needs real numbers, and an expression here is complex")
        values.append(value)
    return [values[k] for k in outputs]


class Balls:
    """Ball arithmetic at the working precision. Outside a function's domain the ball is nan."""

    def number(self, value: Fraction) -> arb:
        return to_ball(value)

    def pi(self) -> arb:
        return arb.pi()

    def call(self, name: str, argument: arb) -> arb:
        spend_on_balls(30, ctx.prec)
        return lookup(name).on_ball(argument)

    def root(self, base: arb, exponent: Fraction) -> arb:
        if base.is_zero() and exponent > 0:
            return base
        return (base.log() * to_ball(exponent)).exp()


class ComplexBalls(ComplexArithmetic[acb]):
    """Complex ball arithmetic at the working precision, on the principal branches."""

    def number(self, value: Fraction) -> acb:
        return acb(to_ball(value))

    def pi(self) -> acb:
        return acb.pi()

    def imaginary(self) -> acb:
        return acb(0, 1)

    def call(self, name: str, argument: acb) -> acb:
        row = lookup(name)
        if row.kind == "piecewise":
            return acb(row.on_ball(argument.real) if argument.imag.is_zero() else arb.nan())
        if row.family is not None:
            return acb(row.family.value(argument, to_ball(row.order)))
        value: acb = getattr(argument, name)()
        return value

    def root(self, base: acb, exponent: Fraction) -> acb:
        if base.is_zero() and exponent > 0:
            return base
        return (base.log() * to_ball(exponent)).exp()

    def part(self, name: str, argument: acb) -> acb:
        if name in ("Re", "Im"):
            return acb(argument.real if name == "Re" else argument.imag)
        if name == "conj":
            return argument.conjugate()
        return acb(abs(argument) if name == "abs" else argument.arg())


BALLS = Balls()
COMPLEX_BALLS = ComplexBalls()

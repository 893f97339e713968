"""Evaluate the expression graph in any arithmetic."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import lru_cache, reduce
from operator import add, mul
from typing import Any, Generic, Protocol, TypeVar

from flint import acb, arb, ctx

from flintcore.errors import Unsupported
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import Expr, walk
from flintcore.numbers.balls import to_ball
from flintcore.support.work import spend_on_balls

Value = TypeVar("Value")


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
def _order(roots: tuple[Expr, ...]) -> list[Expr]:
    """Inner loops evaluate the same few expressions again and again."""
    return walk(roots)


def evaluate(
    roots: Iterable[Expr], arithmetic: Arithmetic[Value], leaves: Mapping[Expr, Value]
) -> list[Value]:
    """The values of the roots, given those of the variable, symbols and functions they use."""
    roots = tuple(roots)
    values: dict[Expr, Any] = {}
    spend_on_balls(2 * len(nodes := _order(roots)), ctx.prec)
    for node in nodes:
        args = [values[argument] for argument in node.args]
        if node.op == "number":
            values[node] = arithmetic.number(node.data)
        elif node.op == "pi":
            values[node] = arithmetic.pi()
        elif node.op in ("add", "mul"):
            values[node] = reduce(add if node.op == "add" else mul, args)
        elif node.op == "call":
            values[node] = arithmetic.call(node.data, args[0])
        elif node.op in ("i", "part"):
            if not isinstance(arithmetic, ComplexArithmetic):
                raise Unsupported("this needs real numbers, and an expression here is complex")
            values[node] = arithmetic.part(node.data, args[0]) if args else arithmetic.imaginary()
        elif node.op != "pow":
            values[node] = leaves[node]
        elif node.args[1].op != "number":
            values[node] = arithmetic.call("exp", args[1] * arithmetic.call("log", args[0]))
        elif (exponent := node.args[1].data).denominator != 1:
            values[node] = arithmetic.root(args[0], exponent)
        elif exponent > 0:
            values[node] = integer_power(args[0], int(exponent))
        else:
            one: Any = arithmetic.number(Fraction(1))
            values[node] = integer_power(one / args[0], -int(exponent))
    return [values[root] for root in roots]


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

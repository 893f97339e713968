"""Enclosures that are finite only where an expression is analytic: on balls, and along a ray."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import acb, arb, ctx

from flintcore.expressions.evaluation import (
    COMPLEX_BALLS,
    ComplexArithmetic,
    ComplexBalls,
    evaluate,
)
from flintcore.expressions.graph import (
    ONE,
    VARIABLE,
    ZERO,
    Expr,
    add,
    call,
    mul,
    power,
    rebuild,
    split_power,
    walk,
)
from flintcore.numbers.balls import to_ball
from flintcore.series.linear.ball_series import Values
from flintcore.support.work import spend_on_balls

_MEROMORPHIC = ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "erf")
_FASTEST = 64  # the power by which an exponential is taken to fall, at most
NOT_FINITE = acb("nan", "nan")


def square(radius: arb) -> acb:
    """A ball that holds the disc of this radius round zero."""
    side = arb(0, radius.abs_upper())
    return acb(side, side)


class _Analytic(ComplexBalls):
    """Principal values, refused on a ball that meets a cut. A single point needs no such care."""

    def call(self, name: str, argument: acb) -> acb:
        if name == "log" and not argument.is_exact():
            return argument.log(analytic=True)
        is_off_cut = name in ("atan", "asinh") and (
            abs(argument.imag) < 1 or abs(argument.real) > 0
        )
        if name in _MEROMORPHIC or is_off_cut or argument.is_exact():
            return super().call(name, argument)
        return NOT_FINITE

    def root(self, base: acb, exponent: Fraction) -> acb:
        return (self.call("log", base) * to_ball(exponent)).exp()

    def part(self, name: str, argument: acb) -> acb:
        return super().part(name, argument) if argument.is_exact() else NOT_FINITE


ANALYTIC = _Analytic()


def enclosed(exprs: Sequence[Expr], values: Values) -> list[acb]:
    spend_on_balls(4 * len(walk(exprs)), ctx.prec)
    return evaluate(exprs, ANALYTIC, values)


@dataclass(frozen=True)
class AnalyticFar:
    """An analytic function of s >= 1 whose value lies in s^power times the ball."""

    power: Fraction
    ball: acb

    def over(self, power: Fraction) -> acb:
        """A ball for the function divided by s^power."""
        if self.ball.is_zero() or self.power == power:
            return self.ball
        return self.ball * arb(0.5, 0.5) if self.power < power else NOT_FINITE

    def __add__(self, other: "AnalyticFar") -> "AnalyticFar":
        top = max(
            (each.power for each in (self, other) if not each.ball.is_zero()), default=self.power
        )
        return AnalyticFar(top, self.over(top) + other.over(top))

    def __mul__(self, other: "AnalyticFar") -> "AnalyticFar":
        return AnalyticFar(self.power + other.power, self.ball * other.ball)

    def __truediv__(self, other: "AnalyticFar") -> "AnalyticFar":
        return AnalyticFar(self.power - other.power, self.ball / other.ball)


def _bounded(ball: acb) -> AnalyticFar:
    return AnalyticFar(Fraction(0), ball)


class _AlongRay(ComplexArithmetic[AnalyticFar]):
    def number(self, value: Fraction) -> AnalyticFar:
        return _bounded(ANALYTIC.number(value))

    def pi(self) -> AnalyticFar:
        return _bounded(acb.pi())

    def imaginary(self) -> AnalyticFar:
        return _bounded(acb(0, 1))

    def part(self, name: str, argument: AnalyticFar) -> AnalyticFar:
        return _bounded(ANALYTIC.part(name, argument.over(Fraction(0))))

    def root(self, base: AnalyticFar, exponent: Fraction) -> AnalyticFar:
        return AnalyticFar(
            base.power * exponent, (base.ball.log(analytic=True) * to_ball(exponent)).exp()
        )

    def call(self, name: str, argument: AnalyticFar) -> AnalyticFar:
        ball, order = argument.ball, argument.power
        if name == "log" and order:
            # log s lies between 0 and 3 s^(1/8).
            rest = _bounded(ball.log(analytic=True))
            return rest + AnalyticFar(Fraction(1, 8), acb(to_ball(order) * arb(1.5, 1.5)))
        if order <= 0:
            return _bounded(ANALYTIC.call(name, argument.over(Fraction(0))))
        if name == "exp" and ball.real <= 0:
            # exp(-c s^p) <= exp(-c) s^(-c p), since s^p >= 1 + p log s.
            rate = (-ball.real).lower().max(arb(0))
            fall = (rate * to_ball(order)).min(arb(_FASTEST)).lower().floor().unique_fmpz()
            return AnalyticFar(Fraction(-max(int(fall or 0), 0)), square((-rate).exp()))
        if name in ("sin", "cos") and ball.imag.is_zero() and ball.is_finite():
            return _bounded(acb(arb(0, 1)))
        return _bounded(NOT_FINITE)


def along_ray(exprs: Sequence[Expr], values: Values, direction: acb) -> list[AnalyticFar]:
    """Where the variable is s times the direction."""
    spend_on_balls(20 * len(walk(exprs)), ctx.prec)
    leaves = {name: _bounded(z) for name, z in values.items()}
    return evaluate(exprs, _AlongRay(), {**leaves, VARIABLE: AnalyticFar(Fraction(1), direction)})


def with_small_exponentials(expr: Expr, far: Values) -> Expr:
    """The same function, written in the exponentials that are small at a far point.

    So 1/cosh(x) becomes 2 exp(-x)/(1 + exp(-2 x)), which is enclosed well on a large ball.
    """

    def size(exponent: Expr) -> float:
        value = float(evaluate([exponent], COMPLEX_BALLS, far)[0].real.mid())
        return 0.0 if math.isnan(value) else value

    def joined(pair: tuple[Expr, Expr]) -> Expr:
        return call("exp", pair[0]) * pair[1]

    found: dict[Expr, tuple[Expr, Expr]] = {}  # each node as exp(first) * second
    for node in walk([expr]):
        parts, result = [found[each] for each in node.args], None
        if VARIABLE not in node.leaves:
            result = ZERO, node
        elif node.op == "mul":
            result = add(*(e for e, _ in parts)), mul(*(rest for _, rest in parts))
        elif node.op == "add":
            top = max((e for e, _ in parts), key=size)
            result = top, add(*(joined((e - top, rest)) for e, rest in parts))
        elif (count := split_power(node)[1]) != 1:
            result = count * parts[0][0], power(parts[0][1], count)
        elif node.op == "call" and node.data == "exp":
            result = joined(parts[0]), ONE
        elif node.op == "call" and node.data in ("cosh", "sinh", "tanh"):
            sign = 1 if size(argument := joined(parts[0])) > 0 else -1
            small = call("exp", -2 * sign * argument)
            even, odd = (1 + small) / 2, sign * (1 - small) / 2
            own: Any = {"cosh": even, "sinh": odd, "tanh": odd / even}[node.data]
            result = ZERO if node.data == "tanh" else sign * argument, own
        elif node.op == "call" and node.data == "log" and _is_real(parts[0][0]):
            result = ZERO, parts[0][0] + call("log", parts[0][1])
        elif node.op == "pow" and _is_real(parts[0][0]) and VARIABLE not in node.args[1].leaves:
            result = node.args[1] * parts[0][0], power(parts[0][1], node.args[1])
        elif node.data == "log":  # rebuilt, it might be folded as if its argument were real
            result = ZERO, node
        found[node] = result or (ZERO, rebuild(node, tuple(map(joined, parts))))
    return joined(found[expr])


def _is_real(exponent: Expr) -> bool:
    """On the real axis, so that it may be taken out of a logarithm there."""
    return all(
        node.op in ("number", "pi", "variable", "add", "mul") or split_power(node)[1] != 1
        for node in walk([exponent])
    )

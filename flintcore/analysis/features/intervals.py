"""Enclose expressions in the variable on an interval of any length.

A ball cannot tell [1, 10^100] from an interval around zero, so an enclosure is a pair of balls:
the values lie between the least point of the first and the greatest point of the second.
"""

from collections.abc import Sequence
from functools import reduce

from flint import arb

from flintcore.expressions.evaluation import BALLS, evaluate, integer_power
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, Expr, walk
from flintcore.numbers.balls import to_ball

Interval = tuple[arb, arb]
_UNKNOWN = arb("nan"), arb("nan")
_INCREASING = frozenset(
    ("exp", "log", "sinh", "tanh", "asin", "atan", "asinh", "acosh", "atanh", "erf", "step", "sign")
)
_EVEN = frozenset(("cosh", "abs"))  # and increasing for a positive argument


def values_at(exprs: Sequence[Expr], x: arb) -> list[arb]:
    return evaluate(exprs, BALLS, {VARIABLE: x})


def sign_of(interval: Interval) -> int:
    """0 unless all its values have one sign."""
    return 1 if interval[0] > 0 else -1 if interval[1] < 0 else 0


class Enclosures:
    """Use it inside `working_precision`."""

    def __init__(self, exprs: Sequence[Expr]) -> None:
        self._exprs = exprs
        nodes = walk(exprs)
        self._nodes = [node for node in nodes if node.leaves and node is not VARIABLE]
        constants = [node for node in nodes if not node.leaves]
        values = evaluate(constants, BALLS, {})
        self._constants = {node: (x, x) for node, x in zip(constants, values, strict=True)}

    def on(self, low: arb, high: arb) -> list[Interval]:
        found = self._constants | {VARIABLE: (low, high)}
        for node in self._nodes:
            args = [found[argument] for argument in node.args]
            if node.op == "add":
                found[node] = reduce(lambda u, v: (u[0] + v[0], u[1] + v[1]), args)
            elif node.op == "mul":
                found[node] = reduce(product, args)
            elif node.op == "pow":
                found[node] = _power(args[0], args[1], node.args[1])
            elif node.op == "call" and node.data in _INCREASING | _EVEN:
                ends = _size(args[0]) if node.data in _EVEN else args[0]
                found[node] = lookup(node.data).on_ball(ends[0]), lookup(node.data).on_ball(ends[1])
            else:
                [ball] = values_at([node], low.union(high))
                found[node] = ball, ball
        return [found[expr] for expr in self._exprs]


def product(u: Interval, v: Interval) -> Interval:
    if u[0] >= 0 and v[0] >= 0:
        return u[0] * v[0], u[1] * v[1]
    corners = [a * b for a in u for b in v]
    if not all(each.is_finite() for each in corners):
        return _UNKNOWN
    return min(each.lower() for each in corners), max(each.upper() for each in corners)


def _size(u: Interval) -> Interval:
    if sign := sign_of(u):
        return u if sign > 0 else (-u[1], -u[0])
    return arb(0), u[0].abs_upper().max(u[1].abs_upper())


def _power(base: Interval, values: Interval, exponent: Expr) -> Interval:
    if exponent.op != "number":
        low, high = product(values, (base[0].log(), base[1].log()))
        return low.exp(), high.exp()
    if exponent.data < 0:
        if not sign_of(base):
            return _UNKNOWN
        base = 1 / base[1], 1 / base[0]
    power = abs(exponent.data)
    if power.denominator != 1:
        least = base[0] if base[0] > 0 else arb(0)
        return BALLS.root(least, power), base[1] ** to_ball(power)
    low, high = base if power % 2 else _size(base)
    return integer_power(low, int(power)), integer_power(high, int(power))

"""Enclose expressions in the variable on an interval of any length.

A ball cannot tell [1, 10^100] from an interval around zero, so an enclosure is a pair of balls:
the values lie between the least point of the first and the greatest point of the second.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

from flint import arb

from flintcore.expressions.evaluation import BALLS, evaluate, integer_power
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, Expr, walk
from flintcore.numbers.balls import to_ball

Interval = tuple[arb, arb]
_ZERO = arb(0)
_UNKNOWN = arb("nan"), arb("nan")
_INCREASING = frozenset(
    ("exp", "log", "sinh", "tanh", "asin", "atan", "asinh", "acosh", "atanh", "erf", "step", "sign")
)
_EVEN = frozenset(("cosh", "abs"))  # and increasing for a positive argument


def values_at(exprs: Sequence[Expr], x: arb) -> list[arb]:
    return evaluate(exprs, BALLS, {VARIABLE: x})


def sign_of(interval: Interval) -> int:
    """0 unless all its values have one sign."""
    return 1 if interval[0] > _ZERO else -1 if interval[1] < _ZERO else 0


class Enclosures:
    """Use it inside `working_precision`."""

    def __init__(self, exprs: Sequence[Expr]) -> None:
        places = {node: k for k, node in enumerate(walk(exprs))}
        constants = [node for node in places if not node.leaves]
        self._known: list[Any] = [None] * len(places)
        for node, x in zip(constants, evaluate(constants, BALLS, {}), strict=True):
            self._known[places[node]] = x, x
        self._variable, self._outputs = places.get(VARIABLE), [places[expr] for expr in exprs]
        self._steps = [
            (k, *_rule(node, [places[each] for each in node.args], self._variable))
            for node, k in places.items()
            if node.leaves and node.args
        ]

    def on(self, low: arb, high: arb) -> list[Interval]:
        found = list(self._known)
        if self._variable is not None:
            found[self._variable] = low, high
        for k, rule, args in self._steps:
            found[k] = rule(*[found[each] for each in args])
        return [found[k] for k in self._outputs]


def _rule(node: Expr, args: list[int], variable: Any) -> tuple[Callable[..., Interval], list[int]]:
    """The function that encloses a node, and the places of its operands."""
    if node.op in ("add", "mul"):
        binary = _sum if node.op == "add" else product
        return binary if len(args) == 2 else lambda *each: reduce(binary, each), args
    if node.op == "pow":
        return partial(_power, node.args[1]), args
    if node.op == "call" and node.data in _INCREASING | _EVEN:
        function, ends = lookup(node.data).on_ball, _size if node.data in _EVEN else tuple
        return lambda u: (function((own := ends(u))[0]), function(own[1])), args
    return lambda x: (ball := values_at([node], x[0].union(x[1]))[0], ball), [variable]


def _sum(u: Interval, v: Interval) -> Interval:
    return u[0] + v[0], u[1] + v[1]


def product(u: Interval, v: Interval) -> Interval:
    if v[0] >= _ZERO:
        if u[0] >= _ZERO:
            return u[0] * v[0], u[1] * v[1]
        if u[1] <= _ZERO:
            return u[0] * v[1], u[1] * v[0]
    elif u[0] >= _ZERO and v[1] <= _ZERO:
        return u[1] * v[0], u[0] * v[1]
    corners = [a * b for a in u for b in v]
    if not all(each.is_finite() for each in corners):
        return _UNKNOWN
    return min(each.lower() for each in corners), max(each.upper() for each in corners)


def _size(u: Interval) -> Interval:
    if sign := sign_of(u):
        return u if sign > 0 else (-u[1], -u[0])
    return arb(0), u[0].abs_upper().max(u[1].abs_upper())


def _power(exponent: Expr, base: Interval, values: Interval) -> Interval:
    if exponent.op != "number":
        low, high = product(values, (base[0].log(), base[1].log()))
        return low.exp(), high.exp()
    top, bottom = exponent.data.as_integer_ratio()
    if top < 0:
        if not sign_of(base):
            return _UNKNOWN
        base, top = (1 / base[1], 1 / base[0]), -top
    if bottom != 1:
        least, power = base[0] if base[0] > 0 else _ZERO, abs(exponent.data)
        return BALLS.root(least, power), base[1] ** to_ball(power)
    low, high = base if top % 2 else _size(base)
    return integer_power(low, top), integer_power(high, top)

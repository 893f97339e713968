"""Derivatives of expressions."""

from fractions import Fraction

from flintcore.errors import Unsupported
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import (
    ONE,
    PI,
    VARIABLE,
    ZERO,
    Expr,
    add,
    call,
    function,
    mul,
    part,
    power,
    special,
    walk,
)


def partial(expr: Expr, leaf: Expr) -> Expr:
    """The partial derivative with respect to the variable, a symbol or one function node."""
    if leaf not in expr.leaves:
        return ZERO
    return _derive(expr, {leaf: ONE})


def derivative(expr: Expr) -> Expr:
    """The total derivative along the variable."""
    functions = (leaf for leaf in expr.leaves if leaf.op == "function")
    slopes = {leaf: function(leaf.data[0], leaf.data[1] + 1) for leaf in functions}
    return _derive(expr, {VARIABLE: ONE, **slopes})


def _derive(expr: Expr, slopes: dict[Expr, Expr]) -> Expr:
    """`slopes` has those of the leaves that vary, and gains those of the nodes above them."""
    varying = frozenset(slopes)
    for node in walk([expr]):
        if not (args := node.args) or varying.isdisjoint(node.leaves):
            continue
        inner = [slopes.get(argument, ZERO) for argument in args]
        if inner.count(ZERO) == len(inner):
            slopes[node] = ZERO
        elif node.op == "add":
            slopes[node] = add(*(each for each in inner if each is not ZERO))
        elif node.op == "mul":
            slopes[node] = add(
                *(mul(*args[:i], d, *args[i + 1 :]) for i, d in enumerate(inner) if d is not ZERO)
            )
        elif node.op == "call":
            slopes[node] = slope_of(node.data, args[0]) * inner[0]
        elif node.op in ("delta", "slope"):
            raise Unsupported("a delta function or a jump cannot be differentiated here")
        elif node.op == "part":
            slopes[node] = _slope_of_part(node, inner[0])
        elif inner[1] is ZERO:
            slopes[node] = mul(args[1], power(args[0], args[1] - 1), inner[0])
        else:
            slopes[node] = node * (inner[1] * call("log", args[0]) + args[1] * inner[0] / args[0])
    return slopes.get(expr, ZERO)


def _slope_of_part(node: Expr, inner: Expr) -> Expr:
    """Along a real variable, given the slope of the argument."""
    if node.data == "abs":
        return node * part("Re", inner / node.args[0])
    return part("Im", inner / node.args[0]) if node.data == "arg" else part(node.data, inner)


class _Builder:
    pi = PI

    def __call__(self, name: str, argument: Expr) -> Expr:
        return call(name, argument)

    def special(self, family: str, order: Fraction | int, argument: Expr) -> Expr:
        return special(family, order, argument)


def slope_of(name: str, argument: Expr) -> Expr:
    """The derivative of a function of the table, at the argument."""
    return lookup(name).derivative(argument, _Builder())

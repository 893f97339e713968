"""The values of an expression at many points, in real or complex balls."""

import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

from flint import acb, arb

from flintcore.expressions.evaluation import BALLS, COMPLEX_BALLS, evaluate, integer_power
from flintcore.expressions.graph import Expr, walk
from flintcore.numbers.balls import to_ball


def sampled(
    expr: Expr, varying: Mapping[Expr, Sequence[Any]], constants: Mapping[Expr, Any]
) -> list[Any]:
    """`varying` has a list for each leaf that is no symbol. One pass serves all the points."""
    count = len(next(iter(varying.values())))
    leaves = [*constants.values(), *(each[0] for each in varying.values())]
    is_complex = expr.is_complex or any(isinstance(leaf, acb) for leaf in leaves)
    arithmetic: Any = COMPLEX_BALLS if is_complex else BALLS
    values: dict[Expr, Sequence[Any]] = dict(varying)
    if is_complex:
        constants = {leaf: acb(value) for leaf, value in constants.items()}
        values = {leaf: [*map(acb, column)] for leaf, column in varying.items()}
    for node in walk([expr]):
        if node.is_constant:
            values[node] = evaluate([node], arithmetic, constants) * count
        elif node.args:
            values[node] = [*map(_operation(node, arithmetic), *map(values.__getitem__, node.args))]
    return list(values[expr])


def _operation(node: Expr, arithmetic: Any) -> Callable[..., Any]:
    if node.op in ("add", "mul"):
        binary = operator.add if node.op == "add" else operator.mul
        return binary if len(node.args) == 2 else lambda *operands: reduce(binary, operands)
    if node.op != "pow":
        return lambda value: getattr(arithmetic, node.op)(node.data, value)
    exponent = node.args[1].data
    if node.args[1].op != "number" or exponent.denominator != 1:
        return _real_power if arithmetic is BALLS else operator.pow
    count = abs(exponent.numerator)
    if exponent > 0:
        return lambda base, _: integer_power(base, count)
    return lambda base, _: integer_power(1 / base, count)


def _real_power(base: arb, exponent: arb) -> arb:
    """A base that cannot be told from zero is taken as not negative."""
    if exponent > 0 and base.contains(0):
        half = base.abs_upper() ** exponent * to_ball(Fraction(1, 2))
        return arb(half.mid(), half.abs_upper()) if not base.is_zero() else base
    return (base.log() * exponent).exp()

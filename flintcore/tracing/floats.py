"""The exact number that a float in a traced function stands for."""

import math
import sys
from fractions import Fraction

from flintcore.expressions import graph
from flintcore.expressions.graph import PI, Expr
from flintcore.numbers.decimals import round_significant
from flintcore.support.limits import exact_number

TYPED_DIGITS = 12  # a float whose decimal is no longer was typed, and not computed
_ROUNDING = 4 * sys.float_info.epsilon  # of a few operations
# A million numbers of each size are this simple: a float is near one by chance once in 10^8.
_SIMPLE_DIGITS, _SIMPLE_DENOMINATOR = 6, 1000
_HALF = Fraction(1, 2)
_FACTORS = [
    (graph.ONE, 1.0),
    *((PI**n, math.pi**n) for n in (1, 2, -1, -2, 3, 4, _HALF, -_HALF)),
    *((graph.call("exp", n), math.exp(n)) for n in (1, -1)),
    *((graph.call("log", n), math.log(n)) for n in (2, 10)),
]


def exact(value: float) -> Expr:
    """The float's decimal, unless that is long and it is a simple root or multiple of pi."""
    decimal = exact_number(value)
    if is_typed(value):
        return graph.number(decimal)
    for factor, size in _FACTORS:
        if (ratio := _simple(value / size)) is not None:
            return ratio * factor
    if (square := _simple(value * value)) is not None:
        return (1 if value > 0 else -1) * graph.number(square) ** _HALF
    return graph.number(decimal)


def is_typed(value: float) -> bool:
    decimal = exact_number(value)
    return round_significant(decimal, TYPED_DIGITS) == decimal


def _simple(value: float) -> Fraction | None:
    if not value or not math.isfinite(value):
        return None
    whole = Fraction(value)
    fraction = whole.limit_denominator(_SIMPLE_DENOMINATOR)
    candidates = [round_significant(whole, _SIMPLE_DIGITS)]
    candidates += [fraction] * (abs(fraction.numerator) <= 10 * _SIMPLE_DENOMINATOR)
    return next((x for x in candidates if abs(x - whole) <= _ROUNDING * abs(whole)), None)

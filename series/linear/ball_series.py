"""Truncated power series in complex balls, for the coefficients of a linear system."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from flint import acb, acb_series, arb, ctx

from flintcore.errors import Unsupported
from flintcore.expressions.calculus import slope_of
from flintcore.expressions.evaluation import COMPLEX_BALLS, ComplexArithmetic, evaluate
from flintcore.expressions.functions import analytic
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.expressions.special import coefficients
from flintcore.numbers.balls import to_ball
from flintcore.support.runtime import working_precision

Values = Mapping[Expr, acb]  # of the parameters


def size_of(z: acb | arb) -> float:
    """About log2 |z|, of the midpoint."""
    if 1e-300 < (size := abs(complex(z) / 2)) < math.inf:
        return math.log2(size) + 1
    mantissa, exponent = z.mid().abs_upper().man_exp()
    return int(exponent) + math.log2(int(mantissa)) if mantissa else -math.inf


def times_power_of_two(z: acb, exponent: int) -> acb:
    return z * arb((1, exponent)) if exponent else z


def constants(exprs: Sequence[Expr], values: Values) -> list[acb]:
    return evaluate(exprs, COMPLEX_BALLS, values)


def series_of(
    exprs: Sequence[Expr],
    values: Values,
    point: acb,
    step: acb,
    count: int,
    *,
    is_rough: bool = False,
) -> list[list[acb]]:
    """The first terms in t of each expression at point + step t, without any zeros at the end.

    They are enclosures, with principal values. They are not finite at a singularity, nor where a
    special function has an inexact argument. With `is_rough` such a function is expanded at the
    midpoint instead, and the balls are no enclosures.
    """
    with working_precision(ctx.prec, count):
        leaves: dict[Expr, Any] = {**values, VARIABLE: acb_series([point, step], prec=count)}
        try:
            found = evaluate(exprs, _Series(is_rough), leaves)
        except (ValueError, ZeroDivisionError):
            return [[acb("nan")] for _ in exprs]
        return [each.coeffs() if isinstance(each, acb_series) else [each] for each in found]


class _Series(ComplexArithmetic[Any]):
    """A value that is free of the variable stays a ball."""

    def __init__(self, is_rough: bool) -> None:
        self._is_rough = is_rough

    def number(self, value: Fraction) -> acb:
        return COMPLEX_BALLS.number(value)

    def pi(self) -> acb:
        return acb.pi()

    def imaginary(self) -> acb:
        return acb(0, 1)

    def part(self, name: str, argument: Any) -> acb:
        if isinstance(argument, acb_series):
            raise Unsupported(f"{name} of a complex coefficient has no power series; expand it")
        return COMPLEX_BALLS.part(name, argument)

    def root(self, base: Any, exponent: Fraction) -> Any:
        if isinstance(base, acb):
            return COMPLEX_BALLS.root(base, exponent)
        return (base.log() * to_ball(exponent)).exp()

    def call(self, name: str, argument: Any) -> Any:
        if isinstance(argument, acb):
            return COMPLEX_BALLS.call(name, argument)
        row, first = analytic(name), argument[0]
        if row.family is not None:
            if not first.imag.is_zero():
                raise Unsupported(f"{name} is known only for real arguments; use another form")
            if not (self._is_rough or first.is_exact()):
                raise ValueError("its coefficients are enclosed only at an exact point")
            terms = coefficients(row.family, row.order, first.real.mid(), ctx.cap)
            return acb_series([acb(each) for each in terms])(
                acb_series([0, *argument.coeffs()[1:]])
            )
        if name == "tanh":  # in the small exponential, whose terms are accurate far out
            sign = 1 if first.real.mid() > 0 else -1
            small = (argument * (-2 * sign)).exp()
            return sign * (1 - 2 * small / (1 + small))
        if name in ("sinh", "cosh"):
            return (argument.exp() + (-argument).exp() * (1 if name == "cosh" else -1)) / 2
        if name in ("exp", "sin", "cos", "tan", "log", "erf"):
            return getattr(argument, name)()
        [slope] = evaluate([slope_of(name, VARIABLE)], self, {VARIABLE: argument})
        return (slope * argument.derivative()).integral() + COMPLEX_BALLS.call(name, first)

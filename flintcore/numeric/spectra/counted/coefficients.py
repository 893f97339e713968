"""The coefficients as values and as Taylor series.

Balls serve only to show when rounding has cost digits. Truncation is not bounded.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from flint import arb, arb_series, ctx

from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.numbers.balls import to_ball
from flintcore.series.known import TruncatedSeries
from flintcore.solution.samples import sampled


class NoTaylorSeries(Exception):
    """A coefficient has no Taylor series here that converges."""


def constant(expr: Expr, leaves: Mapping[Expr, arb] | None = None) -> arb:
    return evaluate([expr], BALLS, leaves or {})[0]


def sample(exprs: Sequence[Expr], points: Sequence[arb]) -> list[list[arb]]:
    return [sampled(expr, {VARIABLE: points}, {}) for expr in exprs]


class _Taylor(TruncatedSeries):
    """A piecewise function takes the piece on which the series starts."""

    def call(self, name: str, argument: Any) -> Any:
        if pieces := lookup(name).pieces:
            offset, slope = pieces[2 if argument[0].mid() > 0 else 0]
            return argument * slope + to_ball(offset)
        if name == "tanh":  # a quotient of two large series would lose its small terms
            sign = 1 if argument[0].mid() > 0 else -1
            small = (argument * (-2 * sign)).exp()
            return (1 - small) / (1 + small) * sign
        return super().call(name, argument)


def taylor(exprs: Sequence[Expr], x: arb_series) -> list[arb_series]:
    """Of `ctx.cap` terms."""
    try:
        return evaluate(exprs, _Taylor(ctx.cap), {VARIABLE: x})
    except (ValueError, ZeroDivisionError):  # FLINT refuses to divide by a series that may vanish
        raise NoTaylorSeries from None

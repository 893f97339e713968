"""Taylor coefficients of an expression in the variable and symbols alone."""

from collections.abc import Mapping
from fractions import Fraction

from flint import arb, arb_series, ctx

from flintcore.expressions.calculus import slope_of
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.functions import analytic
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.expressions.special import coefficients
from flintcore.numbers.balls import to_ball
from flintcore.support.runtime import working_precision


def taylor_terms(
    expr: Expr, symbols: Mapping[Expr, arb], point: arb, step: arb, count: int
) -> list[arb]:
    """The first coefficients in s of the expression at point + step s, at the working precision.

    Only their midpoints are to be used. They are nan where the expression is not analytic.
    """
    with working_precision(ctx.prec, count):
        leaves = {leaf: arb_series([value], prec=count) for leaf, value in symbols.items()}
        leaves[VARIABLE] = arb_series([point, step], prec=count)
        try:
            [series] = evaluate([expr], TruncatedSeries(count), leaves)
        except (ValueError, ZeroDivisionError):
            return [arb.nan()] * count
        return [series[k] for k in range(count)]


class TruncatedSeries:
    """The `Arithmetic` of power series that are cut after so many terms."""

    def __init__(self, count: int) -> None:
        self._count = count

    def _constant(self, value: arb) -> arb_series:
        return arb_series([value], prec=self._count)

    def number(self, value: Fraction) -> arb_series:
        return self._constant(to_ball(value))

    def pi(self) -> arb_series:
        return self._constant(BALLS.pi())

    def root(self, base: arb_series, exponent: Fraction) -> arb_series:
        return (base.log() * to_ball(exponent)).exp()

    def call(self, name: str, argument: arb_series) -> arb_series:
        row, first = analytic(name), argument[0]
        if row.family is not None:
            if not row.domain.surrounds(first):
                return self._constant(arb.nan())
            terms = coefficients(row.family, row.order, first.mid(), self._count)
            offset = arb_series([0, *argument.coeffs()[1:]], prec=self._count)
            composed: arb_series = arb_series(terms, prec=self._count)(offset)
            return composed
        if row.quotient:
            return self.call(row.quotient[0], argument) / self.call(row.quotient[1], argument)
        if name in ("sinh", "cosh"):
            return (argument.exp() + (-argument).exp() * (1 if name == "cosh" else -1)) / 2
        if row.kind == "exponential":
            value: arb_series = getattr(argument, name)()
            return value
        [slope] = evaluate([slope_of(name, VARIABLE)], self, {VARIABLE: argument})
        return (slope * argument.derivative()).integral() + row.on_ball(first)

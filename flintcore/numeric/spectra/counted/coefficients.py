"""The coefficients as values, as Taylor series, and as Puiseux series at an end.

Balls serve only to show when rounding has cost digits. Truncation is not bounded.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from flint import arb, arb_series, ctx
from gmpy2 import mpz

from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.numbers.balls import to_ball
from flintcore.series.known import TruncatedSeries
from flintcore.solution.samples import sampled


class NoSeries(Exception):
    """There is no series of the kind asked for. With `degree`, there is in that root."""

    def __init__(self, degree: int | None = None) -> None:
        self.degree = degree


def constant(expr: Expr, leaves: Mapping[Expr, arb] | None = None) -> arb:
    return evaluate([expr], BALLS, leaves or {})[0]


def sample(exprs: Sequence[Expr], points: Sequence[arb]) -> list[list[arb]]:
    return [sampled(expr, {VARIABLE: points}, {}) for expr in exprs]


def log2(ball: arb) -> int:
    """About log2 of the size of the midpoint, and never less."""
    mantissa, exponent = ball.mid().man_exp()
    return int(mantissa.bit_length() + exponent) if mantissa else -(10**9)


def to_fixed(balls: Iterable[arb], width: int) -> list[Any]:
    """The midpoints in units of 2^-width, without the zeros that they end in."""
    terms = []
    for ball in balls:
        mantissa, exponent = ball.mid().man_exp()
        shift = int(exponent) + width
        terms.append(mpz(int(mantissa << shift if shift >= 0 else mantissa >> min(-shift, 2**30))))
    while terms and -2 < terms[-1] < 2:
        terms.pop()
    return terms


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
        raise NoSeries from None


class Laurent:
    """t^valuation times a series. Leading terms that cannot be told from zero are taken as zero."""

    __slots__ = ("series", "valuation")

    def __init__(self, series: arb_series, valuation: int = 0) -> None:
        if not series[0].is_finite():
            raise NoSeries
        if series[0].contains(0):
            terms = series.coeffs()
            zeros = next((k for k, term in enumerate(terms) if not term.contains(0)), series.prec)
            series = arb_series(terms[zeros:], prec=max(1, series.prec - zeros))
            valuation += zeros
        self.series, self.valuation = series, valuation

    @property
    def is_zero(self) -> bool:
        return not self.series.length()

    def from_power(self, lowest: int) -> arb_series:
        """The series that multiplies t^lowest."""
        zeros = min(self.valuation - lowest, ctx.cap)
        if self.is_zero:
            return arb_series([], prec=ctx.cap)
        if zeros < 0:
            raise NoSeries
        known = min(ctx.cap, self.series.prec + zeros)
        return arb_series(([0] * zeros + self.series.coeffs())[:known], prec=known)

    def __add__(self, other: Laurent) -> Laurent:
        if self.is_zero or other.is_zero:
            return other if self.is_zero else self
        lowest = min(self.valuation, other.valuation)
        return Laurent(self.from_power(lowest) + other.from_power(lowest), lowest)

    def __mul__(self, other: Laurent) -> Laurent:
        return Laurent(self.series * other.series, self.valuation + other.valuation)

    def __truediv__(self, other: Laurent) -> Laurent:
        if other.is_zero:
            raise NoSeries
        return Laurent(self.series / other.series, self.valuation - other.valuation)


class _Laurents:
    def number(self, value: Fraction) -> Laurent:
        return Laurent(_Taylor(ctx.cap).number(value))

    def pi(self) -> Laurent:
        return Laurent(_Taylor(ctx.cap).pi())

    def root(self, base: Laurent, exponent: Fraction) -> Laurent:
        valuation = base.valuation * exponent
        if valuation.denominator != 1:
            raise NoSeries(valuation.denominator)
        return Laurent(_Taylor(ctx.cap).root(base.series, exponent), int(valuation))

    def call(self, name: str, argument: Laurent) -> Laurent:
        row = lookup(name)
        if row.pieces:
            offset, slope = row.pieces[2 if argument.series[0] > 0 else 0]
            return self.number(Fraction(offset)) + self.number(Fraction(slope)) * argument
        if name == "tan":
            return self.call("sin", argument) / self.call("cos", argument)
        return Laurent(_Taylor(ctx.cap).call(name, argument.from_power(0)))


def puiseux(exprs: Sequence[Expr], origin: arb, length: arb, degree: int) -> list[Laurent]:
    """Series in t, where the variable is origin + length t^degree."""
    x = Laurent(arb_series([origin])) + Laurent(arb_series([length]), degree)
    try:
        return evaluate(exprs, _Laurents(), {VARIABLE: x})
    except (ValueError, ZeroDivisionError):
        raise NoSeries from None

"""Forward automatic differentiation: balls and series that carry their partial derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from flint import arb, arb_poly

from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.functions import analytic
from flintcore.expressions.graph import VARIABLE, call
from flintcore.numbers.balls import to_ball


class Dual:
    """A value and its partials. A constant has no partials at all, which saves their arithmetic."""

    __slots__ = ("partials", "value")

    def __init__(self, value: Any, partials: Sequence[Any] = ()) -> None:
        self.value, self.partials = value, partials

    def _map(self, linear: Callable[[Any], Any]) -> Dual:
        return Dual(linear(self.value), [linear(each) for each in self.partials])

    def __neg__(self) -> Dual:
        return Dual(-self.value, [-each for each in self.partials])

    def __add__(self, other: Dual) -> Dual:
        return Dual(self.value + other.value, _sum(self.partials, other.partials))

    def __sub__(self, other: Dual) -> Dual:
        return self + -other

    def __mul__(self, other: Dual) -> Dual:
        a, b = self.value, other.value
        return Dual(a * b, _sum([s * b for s in self.partials], [a * s for s in other.partials]))

    def __truediv__(self, other: Dual) -> Dual:
        ratio = self.value / other.value
        partials = _sum(self.partials, [-ratio * each for each in other.partials])
        return Dual(ratio, [each / other.value for each in partials])

    def __getitem__(self, index: int) -> Dual:
        return self._map(lambda series: series[index])

    def truncate(self, length: int) -> Dual:
        return self._map(lambda series: series.truncate(length))

    def left_shift(self, places: int) -> Dual:
        return self._map(lambda series: series.left_shift(places))

    def right_shift(self, places: int) -> Dual:
        return self._map(lambda series: series.right_shift(places))

    def is_zero(self) -> bool:
        return all(part.is_zero() for part in (self.value, *self.partials))


def _sum(first: Sequence[Any], second: Sequence[Any]) -> Sequence[Any]:
    if first and second:
        return [a + b for a, b in zip(first, second, strict=True)]
    return first or second


def variables(balls: Sequence[arb]) -> list[Dual]:
    """The independent variables, with these values."""
    span = range(len(balls))
    return [Dual(ball, [arb(int(i == j)) for j in span]) for i, ball in enumerate(balls)]


def dual_series(terms: Sequence[Dual]) -> Dual:
    count = max((len(term.partials) for term in terms), default=0)
    partials = [arb_poly([t.partials[i] if t.partials else 0 for t in terms]) for i in range(count)]
    return Dual(arb_poly([term.value for term in terms]), partials)


class DualArithmetic:
    """The `Arithmetic` of dual numbers over balls."""

    def number(self, value: Fraction) -> Dual:
        return Dual(to_ball(value))

    def pi(self) -> Dual:
        return Dual(arb.pi())

    def call(self, name: str, argument: Dual) -> Dual:
        if not argument.partials:
            return Dual(BALLS.call(name, argument.value))
        applied = call(analytic(name).name, VARIABLE)
        value, rate = evaluate(
            [applied, partial(applied, VARIABLE)], BALLS, {VARIABLE: argument.value}
        )
        return Dual(value, [rate * each for each in argument.partials])

    def root(self, base: Dual, exponent: Fraction) -> Dual:
        value = BALLS.root(base.value, exponent)
        rate = value * to_ball(exponent) / base.value
        return Dual(value, [rate * each for each in base.partials])


DUALS = DualArithmetic()

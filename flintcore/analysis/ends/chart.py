"""The variable s -> inf of an end, in which both sides and both kinds of place look alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from flint import acb, arb

from flintcore.expressions.evaluation import COMPLEX_BALLS, evaluate
from flintcore.expressions.graph import ONE, VARIABLE, Expr
from flintcore.expressions.model import Place
from flintcore.numbers.balls import to_ball

Values = Mapping[Expr, arb] | Mapping[Expr, acb]  # by symbol


@dataclass(frozen=True)
class Chart:
    """s is side * (x - shift) at infinity, and 1/distance at a finite end. The depth is log s.

    Where a coefficient is exponentially large, s is exp(rate * x), so that it is a power of s.
    """

    place: Place
    side: int  # -1 for the left end, 1 for the right
    rate: Expr | None = None  # a constant with the sign of the side
    shift: Fraction = Fraction(0)

    @property
    def stretch(self) -> Expr:
        """The derivative of x by the depth."""
        if self.rate is not None:
            return 1 / self.rate
        return VARIABLE - self.shift if isinstance(self.place, str) else self.place - VARIABLE

    def scale(self) -> acb:
        return evaluate([self.rate or ONE], COMPLEX_BALLS, {})[0]

    def origin(self, values: Values) -> acb:
        if isinstance(self.place, str):
            return acb(to_ball(self.shift))
        leaves = {leaf: acb(values[leaf]) for leaf in self.place.leaves}
        return evaluate([self.place], COMPLEX_BALLS, leaves)[0]

    def s_at(self, x: arb | acb, values: Values) -> acb:
        if self.rate is not None:
            return (acb(x) * self.scale()).exp()
        if isinstance(self.place, str):
            return self.side * (x - self.origin(values))
        return self.side / (self.origin(values) - x)

    def x_at(self, s: arb | acb, values: Values) -> acb:
        if self.rate is not None:
            return acb(s).log() / self.scale()
        if isinstance(self.place, str):
            return self.origin(values) + self.side * s
        return self.origin(values) - self.side / acb(s)

"""The solutions of y'' + b y' + (c + lambda w) y = 0 next to an end, by their orders of size.

Each is a formula for its leading term, or for a bound on it, and the analysis of the end says what
becomes of that. This is far quicker than a whole expansion, and takes more kinds of coefficient.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from flint import arb

from flintcore.analysis.ends import CONSTANT, Chart, Order, Undecided
from flintcore.analysis.ends.coefficients import BOUNDED, Tendency, tendency
from flintcore.analysis.ends.tuning import MOST_RAMIFICATION, ROUGH_BITS
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import ONE, Expr, call, number, substitute, symbol
from flintcore.numbers.balls import midpoint
from flintcore.numeric.spectra.counted.sampled import far_values, sampled_tendency
from flintcore.numeric.spectra.counted.sturm_liouville import SLOPE, BoundaryForm, Monic, Y
from flintcore.numeric.spectra.parameter import LAMBDA
from flintcore.numeric.spectra.tuning import END_BITS, MARGIN, ROUNDING, STEEPEST

Balls = Mapping[Expr, arb]


class Local(NamedTuple):
    """A solution, with `BOUNDED` for what is not known of it."""

    y: Expr
    slope: Expr
    values: Balls


class Asymptotics:
    """The offset d is x at an infinite end, and x less the end at a finite one.

    The rate of a solution is d y' / y.
    """

    def __init__(self, monic: Monic, chart: Chart) -> None:
        self.chart, self._outward = chart, 1 if isinstance(chart.place, str) else -1
        self.offset = d = self._outward * chart.stretch
        self.scaled = d * monic[0], d * d * monic[1], d * d * monic[2]
        self._s = (chart.side * chart.stretch) ** self._outward

    def of(
        self, expr: Expr, values: Balls | None = None, bits: int = END_BITS, where: Expr = ONE
    ) -> Tendency:
        """What becomes of an expression. Only samples, the last resort, need `where` > 0."""
        with suppress(Undecided):
            found = tendency(expr, self.chart, values or {}, bits)
            if not found.limit.is_nan() or not expr.leaves.isdisjoint(BOUNDED):
                return found
        return sampled_tendency(*far_values(expr, self.chart, values or {}, where))

    def along(self, expr: Expr, solution: Local, bits: int = ROUGH_BITS) -> Tendency:
        """Of an expression in Y and SLOPE."""
        expr = substitute(expr, {Y: solution.y, SLOPE: solution.slope})
        return self.of(expr, solution.values, bits)

    def power(self, exponent: arb, other: arb, value: arb) -> Local:
        """|d|^exponent, where the indicial equation has these two roots.

        The first correction to its rate comes from Riccati's equation.
        """
        (b, c, w), log = self.scaled, call("log", self._s)
        p = symbol("<greater exponent>" if exponent > other else "<lesser exponent>")
        values = {LAMBDA: value, p: exponent}
        simple = midpoint(exponent).limit_denominator(MOST_RAMIFICATION)
        if (exponent * simple.denominator).contains(simple.numerator):
            p = number(simple)  # or the error of lambda would decide between equal orders
        defect = p * (p - 1 + b) + c + LAMBDA * w
        bound = defect * log  # a resonance multiplies it by log s
        correction = BOUNDED[1] * bound
        found = self.of(defect, values, ROUGH_BITS)
        if found.factor.is_finite() and not found.order.exponential_sign:
            if abs(self._outward * found.order.power + exponent - other) > ROUNDING:
                correction = -defect / (self.rate(defect) + 2 * p - 1 + b) * (1 + BOUNDED[1] / log)
            elif found.order.logs >= 0:
                correction = -self._outward * defect * (log / (found.order.logs + 1) + BOUNDED[1])
        y = self._s ** (self._outward * p) * (1 + BOUNDED[0] * bound)
        return Local(y, y * (p + correction) / self.offset, values)

    def rate(self, expr: Expr) -> Expr:
        return self.offset * derivative(expr) / expr

    def _wkb(self) -> tuple[Expr, Expr]:
        """The rate of the smaller solution to first order, and that less the other's rate."""
        b, c, w = self.scaled
        q = c + LAMBDA * w
        root = -self._outward * ((1 - b) ** 2 - 4 * q) ** Fraction(1, 2)
        cancels = self.of(1 - b, bits=ROUGH_BITS).sign == self._outward
        return 2 * q / (1 - b - root) if cancels else (1 - b + root) / 2, root

    def recessive(self, value: arb) -> Local:
        """A bound on the smaller solution, from a plain power of s that lies above its rate."""
        rate, values, s = self._wkb()[0], {LAMBDA: value}, self._s
        found = self.of(self._outward * rate, values, ROUGH_BITS)
        if (order := found.order) > Order(power=STEEPEST) and found.sign < 0:
            size = call("exp", -(s**STEEPEST))
            return Local(BOUNDED[0] * size, BOUNDED[1] * size, values)
        factor = found.factor if order > CONSTANT else found.limit
        if not (factor < 0 if order > CONSTANT else factor.is_finite()):
            raise Undecided("the smaller solution at an end grows")
        top = number(Fraction(float(factor.upper() + MARGIN * (abs(factor.upper()) or 1))))
        # The power is rounded down to one that an expansion can hold in an exponent.
        steps = math.floor(MOST_RAMIFICATION * max(order.power, 0) + ROUNDING) - (order.logs < 0)
        power = Fraction(steps, MOST_RAMIFICATION)
        size = call("exp", top * s**power / power) if order > CONSTANT and power > 0 else s**top
        return Local(BOUNDED[0] * size, BOUNDED[1] * size * rate / self.offset, values)

    def recessive_meets(self, form: BoundaryForm, value: arb) -> bool:
        """Where a bound does not show it, the integral of the form's own rate decides."""
        with suppress(Undecided):
            if form.admits(self.along(form.expr, self.recessive(value)).order):
                return True
        rate, root = self._wkb()
        rate -= self.offset * derivative(rate) / root  # what it now lacks has a finite integral
        factor = form.of_y + form.of_slope * rate / self.offset
        found = self.of(self._outward * (rate + self.rate(factor)), {LAMBDA: value}, ROUGH_BITS)
        if found.order < Order(logs=-1):
            return not form.vanishes
        if not found.sign:
            raise Undecided("cannot tell whether a solution meets its condition at an end")
        return found.sign < 0

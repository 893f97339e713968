"""The functions of the expression graph, on transseries."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from operator import add, mul
from typing import cast

from flint import acb, acb_poly

from flintcore.analysis.ends.operators import antiderivative
from flintcore.analysis.ends.scales import CONSTANT, Ring, Undecided, is_zero
from flintcore.analysis.ends.special import airy, bessel
from flintcore.analysis.ends.transseries import (
    EXACT,
    LocalSeries,
    Part,
    as_power_series,
    polynomial_of,
)
from flintcore.analysis.ends.tuning import MOST_WEIGHT
from flintcore.expressions.calculus import slope_of
from flintcore.expressions.evaluation import (
    COMPLEX_BALLS,
    ComplexArithmetic,
    evaluate,
    integer_power,
)
from flintcore.expressions.functions import Function, lookup
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.numbers.balls import to_ball

# Each as (r, a, b) for a exp(r z) + b exp(-r z).
_EXPONENTIALS = {
    "sinh": (1, 0.5, -0.5),
    "cosh": (1, 0.5, 0.5),
    "sin": (1j, -0.5j, 0.5j),
    "cos": (1j, 0.5, 0.5),
}


def limit(series: LocalSeries) -> acb | None:
    """The limit at the end, or None if the series grows or oscillates for ever."""
    if (order := series.order) is None or order < CONSTANT:
        return acb(0)
    (scale, part), *others = series.leading()
    return part.terms[0] if order == CONSTANT and scale is series.ring.unit and not others else None


def sign(series: LocalSeries) -> int | None:
    """The sign of a real series close enough to the end, or None if it oscillates."""
    leading = series.leading()
    steady = sum((part.terms[0].real for scale, part in leading if not scale.oscillates), 0)
    swing = sum(abs(part.terms[0]) for scale, part in leading if scale.oscillates)
    if not leading:
        return 0
    return 1 if steady > swing else -1 if -steady > swing else None


class Transseries(ComplexArithmetic[LocalSeries]):
    """An `Arithmetic`. It raises `Undecided` where a function has no such expansion."""

    def __init__(self, ring: Ring) -> None:
        self.ring = ring

    def constant(self, value: acb | int) -> LocalSeries:
        return LocalSeries.constant(self.ring, value)

    def number(self, value: Fraction) -> LocalSeries:
        return self.constant(acb(to_ball(value)))

    def pi(self) -> LocalSeries:
        return self.constant(acb.pi())

    def imaginary(self) -> LocalSeries:
        return self.constant(acb(0, 1))

    def root(self, base: LocalSeries, exponent: Fraction) -> LocalSeries:
        return base.power(exponent)

    def part(self, name: str, argument: LocalSeries) -> LocalSeries:
        """On the real axis, where the conjugate of a series is that of its terms."""
        if name == "arg":
            if argument.factored[0].oscillates:
                raise Undecided("the argument of a complex number turns for ever at the end")
            return self.part("Im", self._log(argument))
        other = argument.conjugate()
        if name == "abs":
            return (argument * other).power(Fraction(1, 2))
        own, mirrored = {"conj": (0, 1), "Re": (0.5, 0.5), "Im": (-0.5j, 0.5j)}[name]
        return argument.times(acb(own)) + other.times(acb(mirrored))

    def of(self, node: Expr, args: Sequence[LocalSeries]) -> LocalSeries:
        """One node of the graph, from the series of its operands."""
        if node.op in ("add", "mul"):
            return reduce(add if node.op == "add" else mul, args)
        if node.op == "call":
            return self.call(node.data, args[0])
        if node.op != "pow":
            return self.part(node.data, args[0]) if args else evaluate([node], self, {})[0]
        if node.args[1].op != "number":
            is_zero_base = not args[0].parts and sign(args[1]) == 1
            return args[0] if is_zero_base else self._exp(args[1] * self._log(args[0]))
        if (exponent := node.args[1].data).denominator == 1 and exponent > 0:
            return cast(LocalSeries, integer_power(args[0], int(exponent)))
        return args[0].power(exponent)

    def call(self, name: str, argument: LocalSeries) -> LocalSeries:
        row, part = lookup(name), argument.parts.get(self.ring.unit)
        if part and len(argument.parts) == 1 == part.terms.length() and part[::2] == (0, EXACT):
            return self.constant(COMPLEX_BALLS.call(name, part.terms[0]))
        if name in ("exp", "log"):
            return self._exp(argument) if name == "exp" else self._log(argument)
        if name in _EXPONENTIALS:
            rate, a, b = map(acb, _EXPONENTIALS[name])
            rising, falling = (self._exp(argument.times(each)) for each in (rate, -rate))
            return rising.times(a) + falling.times(b)
        if row.quotient:
            return self.call(row.quotient[0], argument) / self.call(row.quotient[1], argument)
        if row.pieces and (side := sign(argument)) is not None:
            constant, slope = row.pieces[side + 1]
            return self.number(Fraction(constant)) + argument.times(slope)
        if row.kind == "integral":
            return self._integral(name, argument)
        if row.family is not None:
            return self._special(row, argument)
        raise Undecided(f"{name} has no expansion at the end")

    def _special(self, row: Function, argument: LocalSeries) -> LocalSeries:
        assert row.family is not None
        family, side = row.name.partition("[")[0], sign(argument)
        if (at := limit(argument)) is not None and row.domain.surrounds(at.real):
            terms = row.family.series(at.real.mid(), to_ball(row.order), self.ring.length)
            small = argument - self.constant(at)
            return polynomial_of([self.ring.settled(acb(term)) for term in terms], small)
        if at is None and side and family.startswith("airy"):
            return airy(family, Fraction(row.order), argument, side, self._exp)
        if at is None and side == 1 and family.startswith("bessel"):
            return bessel(family, Fraction(row.order), argument, self._exp)
        raise Undecided(f"{family} has no expansion at the end")

    def _exp(self, argument: LocalSeries) -> LocalSeries:
        ring = self.ring
        exponent, power, own, rest = {}, acb(0), self.constant(1), dict(argument.parts)
        if (part := rest.pop(ring.unit, None)) is not None:
            if part.end <= 0:
                raise Undecided("too few terms of an exponent are known")
            exponent = {-n: part.terms[n - part.start] for n in range(part.start, 0)}
            shift = min(part.start, ring.length)
            terms = part.terms.left_shift(shift) if shift > 0 else part.terms.right_shift(-shift)
            is_constant = terms.length() <= 1 and part.end == EXACT and shift < ring.length
            end = min(part.end, ring.length)
            terms = acb_poly(as_power_series(terms, end).exp().coeffs())
            own = LocalSeries(ring, [(ring.unit, Part(0, terms, EXACT if is_constant else end))])
        logarithm = ring.scale({}, acb(0), 1)[0]
        if (part := rest.get(logarithm)) is not None and part.is_known and part.start == 0:
            power, terms = part.terms[0], part.terms.right_shift(1)
            rest[logarithm] = part._replace(start=1, terms=terms)
        small = LocalSeries(ring, rest.items())
        if (order := small.order) is not None and order >= CONSTANT:
            for scale in small.parts:
                ring.check_root(scale)
            raise Undecided("an exponent is no sum of powers and a logarithm")
        ratios = [Fraction(1, j + 1) for j in range(MOST_WEIGHT + 1)]
        return LocalSeries.monomial(ring, exponent, power) * own * small.composed(ratios)

    def _log(self, argument: LocalSeries) -> LocalSeries:
        ring = self.ring
        scale, part, small = argument.factored
        if scale.logs or (part.terms[0].imag.is_zero() and part.terms[0].real < 0):
            raise Undecided("a logarithm has no expansion at the end")
        known = min(part.end - part.start, ring.length)
        terms = acb_poly(as_power_series(part.terms, known).log().coeffs())
        end = EXACT if part.terms.length() == 1 and part.end == EXACT else known
        power = scale.power - acb(part.start) / ring.ramification
        ratios = [Fraction(-j - 1, j + 2) for j in range(MOST_WEIGHT + 1)]
        return sum(
            (LocalSeries.constant(ring, c, -n) for n, c in scale.exponent.items()),
            LocalSeries(ring, [(ring.unit, Part(0, terms, end))])
            + LocalSeries.monomial(ring, {}, acb(0), 1).times(power)
            + small * small.composed(ratios),
        )

    def _integral(self, name: str, argument: LocalSeries) -> LocalSeries:
        """The value at the limit of the argument, plus the integral of the derivative."""
        at, side = limit(argument), 1
        if at is not None:
            value = COMPLEX_BALLS.call(name, at)
        elif (side := sign(argument) or 0) and name in ("asinh", "acosh"):
            size = argument.times(side)
            root = (size * size + self.constant(1 if name == "asinh" else -1)).power(Fraction(1, 2))
            return self._log(size + root).times(side)
        elif side and name in ("atan", "erf"):
            value = acb.pi() * side / 2 if name == "atan" else acb(side)
        else:
            raise Undecided(f"{name} has no expansion at the end")
        if not value.is_finite():
            raise Undecided(f"{name} has no expansion at the end")
        slope = evaluate([slope_of(name, VARIABLE)], self, {VARIABLE: argument})[0]
        return self.constant(acb(0) if is_zero(value) else value) + antiderivative(
            slope * argument.rate()
        )

"""The monomials exp(Q(s)) s^rho log(s)^k of an expansion as s -> inf, and their orders of size."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from copy import copy
from fractions import Fraction
from typing import NamedTuple

from flint import acb, acb_poly, arb

from flintcore.analysis.ends.tuning import DECIMALS, MOST_RAMIFICATION, ROUGH_BITS
from flintcore.errors import Unsupported
from flintcore.numbers.balls import to_ball
from flintcore.support.runtime import working_precision

_ZERO = acb(0)

Exponent = Mapping[int, acb]  # Q, as the coefficient of s^(n/ramification) for each n > 0


class Undecided(Unsupported):
    """The expansion at an end does not exist in these monomials, or is too short to tell."""


class NeedsRoot(Exception):
    """The series need powers of a root of s, of this degree times the present one."""

    def __init__(self, degree: int) -> None:
        self.degree = degree


class Order(NamedTuple):
    """The size of a monomial. Of two orders, the greater dominates as s -> inf."""

    # (n, c) for each term c s^n of Re Q from the highest, with the sign of c on n, and then (0, 0).
    growth: tuple[tuple[float, float], ...] = ((0.0, 0.0),)
    power: float = 0.0
    logs: Fraction | int = 0

    @property
    def exponential_sign(self) -> int:
        """1 if it grows exponentially, -1 if it decays so, and otherwise 0."""
        return (self.growth[0][0] > 0) - (self.growth[0][0] < 0)


CONSTANT = Order()


def is_zero(value: acb) -> bool:
    """Coefficients carry their errors as radii, so one that may be zero has cancelled."""
    return value.contains(_ZERO)


def _clean(value: acb) -> acb:
    real, imag = value.real, value.imag
    return acb(0 if real.contains(0) else real, 0 if imag.contains(0) else imag)


def _rounded(value: arb) -> float:
    return float(f"{float(value):.{DECIMALS}e}")


class Scale:
    """A monomial, with 0 <= Re rho < 1/ramification. `Ring.scale` makes one object for each."""

    __slots__ = ("_orders", "exponent", "growth", "logs", "power", "real_power", "step")

    def __init__(self, exponent: Exponent, power: acb, logs: Fraction | int, step: float) -> None:
        self.exponent, self.power, self.logs, self.step = exponent, power, logs, step
        self._orders: dict[int, Order] = {}
        self.real_power = float(power.real)
        reals = ((n * step, _rounded(c.real)) for n, c in sorted(exponent.items(), reverse=True))
        self.growth = (*((math.copysign(n, c), c) for n, c in reals if c), (0.0, 0.0))

    def order(self, index: int) -> Order:
        """The order of this monomial times s^(-index/ramification)."""
        if index not in self._orders:
            power = round(self.real_power - index * self.step, DECIMALS)
            self._orders[index] = Order(self.growth, power, self.logs)
        return self._orders[index]

    @property
    def oscillates(self) -> bool:
        return not all(value.imag.is_zero() for value in (self.power, *self.exponent.values()))

    @property
    def onset(self) -> float:
        """The value of log s at which its exponential begins to change. -inf if it has none."""
        depths = (-math.log(abs(complex(c))) / (n * self.step) for n, c in self.exponent.items())
        return min(depths, default=-math.inf)

    @property
    def monotonic_from(self) -> float:
        """A value of log s beyond which the leading term of Re Q decides whether it grows."""
        (top, lead), *rest = self.growth
        against = [(abs(n), abs(n * c)) for n, c in rest if n * top < 0]
        depths = (math.log(len(against) * c / (top * lead)) / (abs(top) - n) for n, c in against)
        return max(depths, default=-math.inf)


class ChartPoint:
    """One value of s, with those of the monomials there."""

    def __init__(self, s: acb, ramification: int) -> None:
        self.s, self.log, self._ramification = s, s.log(), ramification
        self.t = 1 / s if ramification == 1 else (-self.log / ramification).exp()
        self._values: dict[Scale, acb] = {}
        self.sums: dict[object, list[acb]] = {}  # by series, the values of its parts

    def value(self, scale: Scale, index: int) -> acb:
        """Of the monomial times t^index."""
        if scale not in self._values:
            terms = (c * self.t**-n for n, c in scale.exponent.items())
            found = sum(terms, scale.power * self.log).exp()
            self._values[scale] = (
                found * self.log ** acb(to_ball(scale.logs)) if scale.logs else found
            )
        return self._values[scale] * self.t**index if index else self._values[scale]

    def rate(self, scale: Scale) -> acb:
        """The derivative of the monomial's logarithm by log s."""
        terms = (c * self.t**-n * n / self._ramification for n, c in scale.exponent.items())
        return sum(terms, scale.power + (acb(to_ball(scale.logs)) / self.log if scale.logs else 0))


class Ring:
    """What the series of one expansion share: their monomials, length and accuracy."""

    def __init__(self, ramification: int, length: int, bits: int, power_weight: float = 1) -> None:
        self.power_weight = power_weight  # of an irrational power: see `transseries`
        self.ramification, self.length, self.bits = ramification, length, bits
        self._blur = acb(arb(1, arb(2) ** -(bits + ROUGH_BITS)))
        self._scales: dict[tuple[object, ...], list[Scale]] = {}
        self._products: dict[tuple[Scale, Scale], tuple[Scale, int]] = {}
        self.unit = self.scale({}, acb(0), 0)[0]

    def active(self, extra_bits: int = 0) -> AbstractContextManager[None]:
        return working_precision(self.bits + 3 * ROUGH_BITS + extra_bits, self.length)

    def with_length(self, length: int) -> Ring:
        """A ring with the same monomials."""
        other = copy(self)
        other.length = length
        return other

    def settled(self, value: acb) -> acb:
        """The midpoint with the radius of a converged coefficient, so that radii do not pile up."""
        if is_zero(value):
            return acb(0)
        value = _clean(value).mid()
        if value.imag.is_zero():
            return value * self._blur
        error = abs(value) * (self._blur.real - 1)
        return value + acb(error, error)

    def settled_terms(self, terms: acb_poly) -> acb_poly:
        if terms(self._blur).imag.is_zero():  # only if every term is real
            return (
                acb_poly([0 if t.contains(_ZERO) else t.mid() for t in terms.coeffs()]) * self._blur
            )
        return acb_poly([self.settled(term) for term in terms.coeffs()])

    def scale(self, exponent: Exponent, power: acb, logs: Fraction | int) -> tuple[Scale, int]:
        """The monomial as a `Scale` times s^(-index/ramification)."""
        q = self.ramification
        exponent = {n: _clean(c) for n, c in exponent.items() if not is_zero(c)}
        if not all(value.is_finite() for value in (power, *exponent.values())):
            raise Undecided("an exponent is not finite")
        whole = math.floor(round(float(power.real) * q, DECIMALS - 2))
        power = _clean(power - acb(whole) / q)
        numbers = [power, *(exponent[n] for n in sorted(exponent))]
        rough = (round(float(power.real), 6), *(f"{abs(complex(c)):.5e}" for c in numbers[1:]))
        alike = self._scales.setdefault((logs, *sorted(exponent), rough), [])
        for scale in alike:
            others = [scale.power, *(scale.exponent[n] for n in sorted(exponent))]
            if all(a.overlaps(b) for a, b in zip(numbers, others, strict=True)):
                return scale, -whole
        alike.append(Scale(exponent, power, logs, 1 / q))
        return alike[-1], -whole

    def check_root(self, scale: Scale) -> None:
        """A rational power belongs among the powers of t, of which a series keeps many more."""
        if not (scale is self.unit or scale.exponent or scale.logs or scale.oscillates):
            for degree in range(2, MOST_RAMIFICATION // self.ramification + 1):
                whole = scale.power * degree * self.ramification
                if is_zero(whole - round(float(whole.real))):
                    raise NeedsRoot(degree)

    def product(self, a: Scale, b: Scale) -> tuple[Scale, int]:
        if a is self.unit or b is self.unit:
            return (b if a is self.unit else a), 0
        if (a, b) not in self._products:
            exponent = dict(a.exponent)
            for n, c in b.exponent.items():
                exponent[n] = exponent[n] + c if n in exponent else c
            self._products[a, b] = self.scale(exponent, a.power + b.power, a.logs + b.logs)
        return self._products[a, b]

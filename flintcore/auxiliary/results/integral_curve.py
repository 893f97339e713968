"""The solution f_N of an auxiliary equation: the paper's global approximation to the profile.

Differentiating G(u, v) = 0 gives u' = -u G_v / G_u, which Taylor steps integrate from the branch
that the series starts on. Each step begins by projecting (u, v) back onto the curve, because the
level curves of G next to it may lead somewhere else.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

from flint import arb

from flintcore.auxiliary.results.equation import AuxiliaryEquation, CurveCoefficients, CurveSource
from flintcore.errors import InputError, NoSolution
from flintcore.expressions import graph
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.model import Limit, derivative_name
from flintcore.numbers.balls import to_ball
from flintcore.numbers.decimals import BITS_PER_DIGIT
from flintcore.numbers.values import Estimate
from flintcore.series.expansion import Expansion
from flintcore.series.explicit import Explicit
from flintcore.series.floats import (
    FLOATS,
    Breakdown,
    Real,
    float_precision,
    from_ball,
    size_of,
    to_fraction,
)
from flintcore.series.stepper import Jet, Stepper
from flintcore.support.frozen import FrozenMap
from flintcore.support.limits import check_constant, exact_number
from flintcore.support.runtime import working_precision

DIGITS = 12
_TAYLOR_ORDERS = (20, 24)  # of two integrations, whose difference estimates the error
_BITS_PER_TERM = 2.5  # the tolerance of a step; it then covers a sixth of the radius of convergence
# The terms of G cancel to many digits, and to more as the order rises.
_WORKING_DIGITS, _DIGITS_PER_COLUMN = 120, 3
_GUARD_BITS = 128
_START_TERMS = 8  # powers of the variable in the series that gives the first point
_PROJECTIONS = 6  # Gauss-Newton steps, which take the error of a step below the working precision
_GROWTH = 64  # a step is at most so many times the distance gone
_LONGEST = Fraction(2**1000)  # a step's length must fit a float
_SHORTEST_SHARE = Fraction(1, 2**30)  # a shorter step means a singular point
_MOST_STEPS = 1500


class _AuxiliarySystem:
    """G(u, v) = 0 as a first-order system in f, f', ..., v, u. Use it inside `float_precision`."""

    def __init__(self, curve: CurveCoefficients, limit: Limit) -> None:
        self.states = tuple(graph.function(limit.function, n) for n in range(limit.order + 2))
        v, u = self.states[-2:]
        weights = {(a, j): graph.symbol(f"G {a} {j}") for a, j in curve}
        self._weights = {weights[key]: from_ball(value) for key, value in curve.items()}

        def derivative(by_u: int, by_v: int) -> graph.Expr:
            """Evaluate G by Horner's rule in u, which takes one product for each power."""
            total = graph.ZERO
            for power in reversed(range(by_u, max(a for a, _ in curve) + 1)):
                row = (
                    math.perm(a, by_u) * math.perm(j, by_v) * weight * v ** (j - by_v)
                    for (a, j), weight in weights.items()
                    if a == power and j >= by_v
                )
                total = graph.add(total * u, *row)
            return total

        self._parts = [derivative(0, 0), derivative(1, 0), derivative(0, 1)]
        rate = -u * self._parts[2] / self._parts[1]
        self._stepper = Stepper(Explicit(self.states, (*self.states[1:], rate)))

    def projected(self, state: Sequence[Real]) -> list[Real]:
        """The state, with (u, v) moved to the nearest point of the curve."""
        *lower, v, u = state
        for _ in range(_PROJECTIONS):
            leaves = self._weights | {self.states[-2]: v, self.states[-1]: u}
            value, by_u, by_v = evaluate(self._parts, FLOATS, leaves)
            share = value / (by_u * by_u + by_v * by_v)
            u, v = u - share * by_u, v - share * by_v
        return [*lower, v, u]

    def expand(self, state: Sequence[Real], scale: float, bits: int, order: int) -> Jet:
        constants = self._stepper.constants(list(self._weights.values()), list(self._weights))
        sizes = [size_of(value) if value else 0.0 for value in state]
        origin = FLOATS.number(Fraction(0))  # the system does not hold the variable
        return self._stepper.jet(origin, scale, state, sizes, constants, bits, order)


class _Integration:
    """The Taylor steps of one order, made as they are needed."""

    def __init__(
        self, system: _AuxiliarySystem, expansion: Expansion[arb], order: int, bits: int
    ) -> None:
        self._system, self._expansion, self._order, self._bits = system, expansion, order, bits
        self._starts: list[Fraction] = []
        self._jets: list[Jet] = []
        # So near the start, f_N and the solution's own series agree to all the digits kept.
        self._reached = Fraction(1, 2 ** (3 * order))
        self._state = list(map(from_ball, self._from_series(self._reached)))
        self._peak = -math.inf  # log2 of the largest |u| so far
        self._is_at_rest = False

    def _from_series(self, distance: Fraction) -> list[arb]:
        q, state = self._expansion.start.ramification, []
        with working_precision(self._bits):
            t = to_ball(distance).root(q)
            for node in self._system.states:
                low = self._expansion.valuation(node)
                span = range(low, low + _START_TERMS * q)
                terms = ((n, self._expansion.coefficient(node, n)) for n in span)
                state.append(sum((c * t**n for n, c in terms if not c.is_zero()), arb(0)))
        return state

    def __call__(self, distance: Fraction, derivative: int) -> Fraction | None:
        """The derivative at this distance, or None where it is infinite."""
        try:
            with float_precision(self._bits + _GUARD_BITS):
                while self._reached < distance and not self._is_at_rest:
                    self._step()
                value = self._value(distance, derivative)
        except Breakdown:
            raise self._ended() from None
        return None if value is None else to_fraction(value)

    def _value(self, distance: Fraction, derivative: int) -> Real | None:
        if self._is_at_rest and distance >= self._reached:  # u is zero, so f is a polynomial
            beyond, values = distance - self._reached, self._state[derivative:-1]
            terms = (x * FLOATS.number(beyond**n / math.factorial(n)) for n, x in enumerate(values))
            return sum(terms, FLOATS.number(Fraction(0)))
        index = bisect_right(self._starts, distance) - 1
        if index < 0:
            ball = self._from_series(distance)[derivative]
            return from_ball(ball) if ball.is_finite() else None
        jet = self._jets[index]
        return jet.at(
            derivative, FLOATS.number((distance - self._starts[index]) / Fraction(jet.step))
        )

    def _step(self) -> None:
        state = self._system.projected(self._state)
        scale = max(float(min(_GROWTH * self._reached, _LONGEST)), 1.0)
        jet = self._system.expand(state, scale, self._bits, self._order)
        # log2 of the Taylor coefficients of u, where the variable is in units of the scale.
        sizes = {n: c.bit_length() + jet.exponents[-1] for n, c in enumerate(jet.terms[-1]) if c}
        tolerance = -_BITS_PER_TERM * self._order
        # Beside its value, the first derivatives of u set its size: it may be passing through zero.
        leading = {m: size for m, size in sizes.items() if m < self._order // 2}
        shares = [
            max(((tolerance + size - sizes[n]) / (n - m) for m, size in leading.items()), default=0)
            for n in range(self._order - 2, self._order + 1)
            if n in sizes
        ]
        share = min([0, *shares])
        self._peak = max(self._peak, size_of(state[-1]))
        if all(size + n * share < self._peak + tolerance for n, size in leading.items() if n < 3):
            self._state, self._is_at_rest = state, True  # at the limit, or another root of G(0, v)
            return
        length = Fraction(scale * 2.0**share)
        if length < self._reached * _SHORTEST_SHARE or len(self._jets) >= _MOST_STEPS:
            raise self._ended()
        self._starts.append(self._reached)
        self._jets.append(jet)
        self._reached += length
        self._state = [
            jet.at(n, FLOATS.number(length / Fraction(scale))) for n in range(len(state))
        ]

    def _ended(self) -> NoSolution:
        end = float(self._expansion.start.system.start + self._reached)
        return NoSolution(
            f"the trajectory of this auxiliary equation ends near {end:.4g}, where its curve "
            "turns back or runs off; try another order"
        )


class _Integrations:
    """What the derivatives of one f_N share. Nothing is computed until a value is asked for."""

    def __init__(self, source: CurveSource, index: int, limit: Limit) -> None:
        self._source, self._index, self._limit = source, index, limit

    @cached_property
    def both(self) -> list[_Integration]:
        determinants = self._source.determinants
        digits = _WORKING_DIGITS + _DIGITS_PER_COLUMN * determinants.pivotings[self._index].size
        curve, balls = self._source.curve(self._index, digits)
        bits = math.ceil(digits * BITS_PER_DIGIT)
        with working_precision(bits), float_precision(bits + _GUARD_BITS):
            expansion = determinants.expansion(BALLS, [ball.mid() for ball in balls])
            system = _AuxiliarySystem(curve, self._limit)
            return [_Integration(system, expansion, order, bits) for order in _TAYLOR_ORDERS]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Integrations, (self._source, self._index, self._limit)


class IntegralCurve:
    """One derivative of f_N. Call it with a value of the variable."""

    def __init__(self, integrations: _Integrations, start: Fraction, derivative: int) -> None:
        self._integrations, self._start, self._derivative = integrations, start, derivative

    def __call__(self, where: Any) -> Estimate:
        """The error is that of following the auxiliary equation, not the distance to the truth."""
        distance = check_constant(exact_number(where)) - self._start
        if distance < 0:
            raise InputError(f"the domain starts at {self._start}; ask for a point from there on")
        coarse, fine = (each(distance, self._derivative) for each in self._integrations.both)
        if coarse is None or fine is None:
            raise NoSolution("this derivative is infinite there; ask for a point further on")
        error = 4 * abs(coarse - fine) + abs(fine) / 10 ** (DIGITS + 2)
        return Estimate.rounded(fine, error, DIGITS)


def integral_curves(equations: Sequence[AuxiliaryEquation]) -> Mapping[str, IntegralCurve]:
    """For each end condition, its function and the derivatives up to u."""
    found: dict[str, IntegralCurve] = {}
    for equation in equations:
        model = equation._problem.model
        limit = model.limits[equation._index]
        integrations = _Integrations(equation._source, equation._index, limit)
        for order in range(limit.order + 2):
            name = derivative_name(limit.function, order)
            found.setdefault(name, IntegralCurve(integrations, model.system.start, order))
    return FrozenMap(found)

"""Choose one step's width, and supply its polynomials."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from flint import arb, arb_mat

from flintcore.expressions.graph import Expr, add, function, number
from flintcore.proof.check.certificate import Effort, Polynomial, Vector
from flintcore.proof.check.equations import VectorField, restrictions
from flintcore.proof.check.flow import Stretch, exponential, norms
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.write.integrands import converge, non_polynomial_parts
from flintcore.proof.write.numbers import dyadic, size, two_to
from flintcore.proof.write.tuning import (
    GUARD_BITS,
    INTEGRAND_HALVINGS,
    ITERATIONS,
    MOST_EXTRA_BITS,
    ROOM_BITS,
    SPARE_BITS,
)
from flintcore.series.ball import BallSeries, OutsideDomain
from flintcore.series.explicit import Explicit
from flintcore.series.floats import FLOATS, Breakdown, float_precision
from flintcore.series.stepper import Jet, Stepper
from flintcore.support.runtime import working_precision


@dataclass(frozen=True)
class Tolerances:
    """The bounds that a step must keep. Sizes are log2, and errors are relative to `scales`."""

    width: Fraction
    scales: tuple[int, ...]  # by state
    tolerance: float
    magnitude: float  # of what may cancel in the rates, as 1 does in exp(f) - 1
    stretch: float  # the most that Gronwall's bound may amplify an error
    sharpness: int  # bits of the fundamental matrix that must survive that


@dataclass(frozen=True)
class DraftStep:
    width: Fraction
    orbit: tuple[Polynomial, ...]
    variation: tuple[tuple[Polynomial, ...], ...]
    fine: Effort
    coarse: Effort
    stretch: float
    error: list[arb]  # of the orbit, at the end
    next_width: Fraction


class StepWriter:
    def __init__(self, field: VectorField, integrands: Sequence[Expr] = ()) -> None:
        self.field, moving = field, field.moving
        self._parts = non_polynomial_parts(integrands, field)
        # The checker also shows that the rates are analytic, which their slopes may not.
        slopes = restrictions(entry for row in field.jacobian for entry in row)
        self._sources = [rate for rate in field.rates if not restrictions([rate]) <= slopes]
        self._terms = 32  # of the last fundamental matrix
        self._stepper = Stepper(Explicit(field.states[:moving], field.rates[:moving]))
        self._variational = Stepper(_variational(field))

    def stride(self, left: Fraction, state: Vector, allowed: Tolerances) -> DraftStep:
        pairs = zip(state[: self.field.moving], allowed.scales, strict=False)
        magnitude = max(size(value) - scale for value, scale in pairs)
        bits = max(math.ceil(magnitude - allowed.tolerance), 48)
        order = math.ceil(bits * (0.45 if bits < 200 else 0.6 if bits < 600 else 0.36)) + 16
        width, room = allowed.width, max(bits, math.ceil(allowed.magnitude - allowed.tolerance))
        for _ in range(ITERATIONS):
            try:
                orbit, part = self._orbit(left, width, state, allowed, room, order)
            except (Breakdown, OverflowError):
                part = 0.0
            if part > 0.2:
                break
            width = dyadic(width * Fraction(max(part, 2**-8)), 4)
        else:
            raise Refused("domain", f"the solution seems singular near {float(left):.6g}")
        fine = Effort(room + GUARD_BITS + math.ceil(1.5 * allowed.stretch), order + 8)
        used = max(len(p.mantissas) for p in orbit)
        growth = min(1.6, 2 ** (0.9 * bits * (1 / used - 1 / order)))
        part = min(part, self._integrable(Stretch(self.field, left, width), orbit, fine, bits))
        for _ in range(ITERATIONS):
            if part < 1:
                fraction = Fraction(max(1, math.floor(part * 256)), 256)
                orbit = tuple(_narrowed(p, fraction) for p in orbit)
                width, growth = width * fraction, 1.0
            stretch = Stretch(self.field, left, width)
            outcome = self._attempt(stretch, state, orbit, fine, allowed, growth)
            if isinstance(outcome, DraftStep):
                return outcome
            part = outcome
        raise Refused("step-tube", f"no step is short enough near {float(left):.6g}")

    def _integrable(
        self, stretch: Stretch, orbit: tuple[Polynomial, ...], fine: Effort, bits: int
    ) -> float:
        """The part of the step on which the integrands' series converge as the solution's do.

        If none will do, an integrand is singular along the solution, and they are given up.
        """
        for halvings in range(INTEGRAND_HALVINGS + 1) if self._parts else ():
            part = Fraction(1, 2**halvings)
            shorter = Stretch(self.field, stretch.left, stretch.width * part)
            with working_precision(fine.bits, fine.terms), suppress(OutsideDomain):
                states = [BallSeries(_narrowed(p, part).balls(), fine.terms) for p in orbit]
                if converge(shorter.along(self._parts, states), bits):
                    return float(part)
        self._parts = []
        return 1.0

    def _orbit(
        self,
        left: Fraction,
        width: Fraction,
        state: Vector,
        allowed: Tolerances,
        bits: int,
        order: int,
    ) -> tuple[tuple[Polynomial, ...], float]:
        moving = self.field.moving
        sizes = [allowed.tolerance + bits + scale for scale in allowed.scales[:moving]]
        jet = self._jet(self._stepper, Stretch(self.field, left, width), state, sizes, bits, order)
        constants = (
            Polynomial((x.numerator,), 1 - x.denominator.bit_length()) for x in state[moving:]
        )
        return (*_polynomials(jet), *constants), jet.reach

    def _jet(
        self,
        stepper: Stepper,
        stretch: Stretch,
        state: Vector,
        sizes: Sequence[float],
        bits: int,
        order: int,
    ) -> Jet:
        """The state ends with the parameters, which have no `sizes`."""
        with float_precision(bits + 96):
            values, count = [FLOATS.number(value) for value in state], len(sizes)
            constants = stepper.constants(values[count:], self.field.states[self.field.moving :])
            point, width = FLOATS.number(stretch.left), float(stretch.width)
            return stepper.jet(
                point, width, values[:count], [*map(float, sizes)], constants, bits, order
            )

    def _fundamental(
        self, stretch: Stretch, state: Vector, scales: Sequence[int], bits: int, order: int
    ) -> tuple[tuple[Polynomial, ...], ...] | None:
        """The solution of X' = A X, X(0) = 1, to so many bits. None if it needs a higher order."""
        moving, places = self.field.moving, range(len(scales))
        top = max(size(x) - scale for x, scale in zip(state[:moving], scales, strict=False))
        units = [Fraction(j == k) for k in places for j in range(moving)]
        sizes = [max(top, -MOST_EXTRA_BITS) + scale for scale in scales[:moving]]
        sizes += [scales[j] - scales[k] for k in places for j in range(moving)]
        start = (*state[:moving], *units, *state[moving:])
        try:
            jet = self._jet(self._variational, stretch, start, sizes, bits, order)
        except (Breakdown, OverflowError):
            return None
        if jet.reach < 1:
            return None
        entries = _polynomials(jet)[moving:]
        constants = (tuple(Polynomial((int(j == k),), 0) for k in places) for j in places[moving:])
        return (*(tuple(entries[j::moving]) for j in range(moving)), *constants)

    def _attempt(
        self,
        stretch: Stretch,
        state: Vector,
        orbit: tuple[Polynomial, ...],
        fine: Effort,
        allowed: Tolerances,
        growth: float,
    ) -> DraftStep | float:
        """The stride, or the part of its width to try next."""
        terms = self._terms
        bits = allowed.sharpness + GUARD_BITS + 16 + math.ceil(3 * allowed.stretch)
        while True:
            with working_precision(bits, terms):
                try:
                    slopes = stretch.jacobian(
                        [BallSeries(p.balls(), terms) for p in orbit], self._sources
                    )
                except OutsideDomain:
                    return 0.5
                sizes = norms(slopes)
                if not _scaled_size(sizes, allowed.scales, diagonal=True) < 12:
                    return 0.25
                gronwall = exponential(sizes, tuple(map(two_to, allowed.scales)))
                amplified = _scaled_size(gronwall, allowed.scales, diagonal=True)
                if amplified > 1.25 * allowed.stretch + 0.5:
                    return max(0.25, min(0.8, allowed.stretch / amplified))
                needed = -allowed.sharpness - amplified
                blur = arb_mat([[entry.error for entry in row] for row in slopes])
                if _scaled_size(blur, allowed.scales) < needed - amplified:
                    break
            if terms > 2 * allowed.sharpness + 5 * amplified + 16:
                return 0.7
            terms = math.ceil(1.5 * terms)
        sharp, order = math.ceil(-needed) + 6, math.ceil(2 * allowed.sharpness + 5 * amplified) + 32
        if (variation := self._fundamental(stretch, state, allowed.scales, sharp, order)) is None:
            return 0.7
        terms = max(terms, len(variation[0][0].mantissas))
        coarse = Effort(bits, terms)
        try:
            defect = stretch.defect(orbit, fine, coarse)
        except OutsideDomain:
            return 0.5
        excess = max(size(d) - scale for d, scale in zip(defect, allowed.scales, strict=True))
        if excess > allowed.tolerance + SPARE_BITS + ROOM_BITS + math.log2(fine.terms):
            return 0.75
        with working_precision(bits):
            error = (gronwall * arb_mat([[d] for d in defect])).entries()
        ratio = min(max(growth, 1.3), allowed.stretch / max(amplified, 0.01))
        following = dyadic(stretch.width * Fraction(ratio), 5)
        self._terms = max(len(row[0].mantissas) for row in variation) * 5 // 4 + 6
        return DraftStep(stretch.width, orbit, variation, fine, coarse, amplified, error, following)


def _scaled_size(matrix: arb_mat, scales: Sequence[int], diagonal: bool = False) -> float:
    return max(
        size(matrix[j, k]) + b - a
        for j, a in enumerate(scales)
        for k, b in enumerate(scales)
        if j == k or not diagonal
    )


def _narrowed(polynomial: Polynomial, fraction: Fraction) -> Polynomial:
    """P(fraction s), for a dyadic fraction."""
    shift, factor, terms = fraction.denominator.bit_length() - 1, 1, []
    for n, mantissa in enumerate(polynomial.mantissas):
        terms.append(mantissa * factor >> shift * n)
        factor *= fraction.numerator
    while len(terms) > 1 and terms[-1] in (0, -1):
        terms.pop()
    return Polynomial(tuple(terms), polynomial.exponent)


def _polynomials(jet: Jet) -> list[Polynomial]:
    pairs = zip(jet.terms, jet.exponents, strict=True)
    return [Polynomial(tuple(map(int, terms)), exponent) for terms, exponent in pairs]


def _variational(field: VectorField) -> Explicit:
    """The equations, followed by their linearisation for each column of the fundamental matrix."""
    moving = field.moving
    states, rates = list(field.states[:moving]), list(field.rates[:moving])
    for k in range(len(field.states)):
        column = [function(f"{x.data[0]} {k}", x.data[1]) for x in field.states[:moving]]
        states += column
        column += [number(Fraction(j == k)) for j in range(moving, len(field.states))]
        rates += [add(*map(Expr.__mul__, row, column)) for row in field.jacobian[:moving]]
    return Explicit(tuple(states), tuple(rates))

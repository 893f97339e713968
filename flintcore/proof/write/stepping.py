"""Choose one step's width, and supply its polynomials."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from operator import mul

from flint import arb, arb_mat

from flintcore.expressions.graph import Expr
from flintcore.proof.check.certificate import Effort, Polynomial, Vector
from flintcore.proof.check.equations import VectorField, restrictions
from flintcore.proof.check.flow import Stretch, exponential, norms
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.write.integrands import INTEGRAND_HALVINGS, converge, non_polynomial_parts
from flintcore.proof.write.numbers import dyadic, mantissas, size, two_to
from flintcore.series.ball import BallSeries, OutsideDomain
from flintcore.series.explicit import Explicit
from flintcore.series.floats import FLOATS, Breakdown, float_precision
from flintcore.series.stepper import Stepper
from flintcore.support.runtime import working_precision

_SHRINKINGS = 40
_GUARD_BITS = 24
_DEFECT_SLACK = 14  # bits by which a defect may exceed the last terms of the series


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

    def stride(self, left: Fraction, state: Vector, allowed: Tolerances) -> DraftStep:
        pairs = zip(state[: self.field.moving], allowed.scales, strict=False)
        magnitude = max(size(value) - scale for value, scale in pairs)
        bits = max(math.ceil(magnitude - allowed.tolerance), 48)
        order = math.ceil(bits * (0.45 if bits < 600 else 0.36)) + 16
        width, room = allowed.width, max(bits, math.ceil(allowed.magnitude - allowed.tolerance))
        for _ in range(_SHRINKINGS):
            try:
                orbit, part = self._orbit(left, width, state, allowed, room, order)
            except (Breakdown, OverflowError):
                part = 0.0
            if part > 0.2:
                break
            width = dyadic(width * Fraction(max(part, 2**-8)), 4)
        else:
            raise Refused("domain", f"the solution seems singular near {float(left):.6g}")
        fine = Effort(room + _GUARD_BITS + math.ceil(1.5 * allowed.stretch), order + 8)
        used = max(len(p.mantissas) for p in orbit)
        growth = min(1.6, 2 ** (0.9 * bits * (1 / used - 1 / order)))
        part = min(part, self._integrable(Stretch(self.field, left, width), orbit, fine, bits))
        for _ in range(_SHRINKINGS):
            if part < 1:
                fraction = Fraction(max(1, math.floor(part * 256)), 256)
                orbit = tuple(_narrowed(p, fraction) for p in orbit)
                width, growth = width * fraction, 1.0
            outcome = self._attempt(Stretch(self.field, left, width), orbit, fine, allowed, growth)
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
        with float_precision(bits + 96):
            values = [FLOATS.number(value) for value in state]
            sizes = [allowed.tolerance + bits + scale for scale in allowed.scales[:moving]]
            constants = self._stepper.constants(values[moving:], self.field.states[moving:])
            point = FLOATS.number(left)
            jet = self._stepper.jet(
                point, float(width), values[:moving], sizes, constants, bits, order
            )
        orbit = [
            Polynomial(tuple(map(int, terms)), exponent)
            for terms, exponent in zip(jet.terms, jet.exponents, strict=True)
        ]
        for value in state[moving:]:
            orbit.append(Polynomial((value.numerator,), 1 - value.denominator.bit_length()))
        return tuple(orbit), jet.reach

    def _attempt(
        self,
        stretch: Stretch,
        orbit: tuple[Polynomial, ...],
        fine: Effort,
        allowed: Tolerances,
        growth: float,
    ) -> DraftStep | float:
        """The stride, or the part of its width to try next."""
        terms = self._terms
        bits = allowed.sharpness + _GUARD_BITS + 16 + math.ceil(3 * allowed.stretch)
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
                    variation = _fundamental(
                        slopes, allowed.scales, bits, bits + math.floor(needed)
                    )
                    if variation is not None:
                        break
            if terms > 2 * allowed.sharpness + 5 * amplified + 16:
                return 0.7
            terms = math.ceil(1.5 * terms)
        coarse = Effort(bits, terms)
        try:
            defect = stretch.defect(orbit, fine, coarse)
        except OutsideDomain:
            return 0.5
        excess = max(size(d) - scale for d, scale in zip(defect, allowed.scales, strict=True))
        if excess > allowed.tolerance + _DEFECT_SLACK + math.log2(fine.terms):
            return 0.75
        with working_precision(bits):
            error = (gronwall * arb_mat([[d] for d in defect])).entries()
        ratio = min(max(growth, 1.15), allowed.stretch / max(amplified, 0.01))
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


def _fundamental(
    slopes: list[list[BallSeries]], scales: Sequence[int], bits: int, negligible: int
) -> tuple[tuple[Polynomial, ...], ...] | None:
    """Solve X' = A X, X(0) = 1 in fixed point. None unless its terms fall to `negligible` bits."""
    places, most = range(len(scales)), slopes[0][0].terms
    rows = [
        [
            (k, mantissas(entry.polynomial.coeffs(), scales[j] - scales[k] - bits))
            for k, entry in enumerate(row)
            if entry.polynomial.length()
        ]
        for j, row in enumerate(slopes)
    ]
    # A coefficient such as r^7 leaves gaps in the series, which are not its end.
    marks = ([-1, *(n for n, x in enumerate(a) if x)] for row in rows for _, a in row)
    gaps = (b - a for each in marks for a, b in pairwise(each))
    patience, columns = max(4, 2 + max(gaps, default=0)), []
    for start in places:
        falling = [[int(j == start) << bits] for j in places]  # the newest term first
        small = 0
        for n in range(1, most):
            sums = [sum(sum(map(mul, a, falling[k])) for k, a in row) >> bits for row in rows]
            for terms, total in zip(falling, sums, strict=True):
                terms.insert(0, total // n)
            small = small + 1 if max(sums, key=abs).bit_length() < negligible else 0
            if small == patience:
                break
        else:
            return None
        columns.append(falling)
    return tuple(
        tuple(
            Polynomial(tuple(reversed(columns[k][j])), scales[j] - scales[k] - bits) for k in places
        )
        for j in places
    )

"""Choose how far to trust the series at the start, and supply its coefficients."""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

from flint import arb, arb_mat

from flintcore.expressions.evaluation import BALLS
from flintcore.expressions.graph import Expr, function, symbol
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.certificate import Effort, Opening, Vector
from flintcore.proof.check.contraction import StartSeries
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.write.integrands import converge, non_polynomial_parts
from flintcore.proof.write.numbers import NOTHING, fixed_polynomial, largest, size, two_to
from flintcore.proof.write.tuning import (
    COARSE_BITS,
    INTEGRAND_HALVINGS,
    ITERATIONS,
    LONGEST_HEAD,
    ROUGH_BITS,
    WIDEST_SERIES,
)
from flintcore.series.ball import OutsideDomain
from flintcore.series.expansion import Expansion
from flintcore.series.field import Field
from flintcore.series.start import Start
from flintcore.support.runtime import working_precision

_NUDGE_BITS = COARSE_BITS // 2  # of the difference quotients


class _Coefficients:
    """The coefficients of each state at the candidate, and their derivatives by the parameters."""

    def __init__(
        self, start: Start, field: VectorField, candidate: Vector, units: Vector, bits: int
    ):
        self.start, self.field, self.candidate = start, field, candidate
        self.units, self.bits = units, bits + ROUGH_BITS
        self.states = field.states[: field.moving]
        self.exact = Field()
        named = {name: self.exact.of(symbol(name)) for name in start.parameters}
        self._formulas = Expansion(start, self.exact, named)
        with working_precision(self.bits):
            self._centre = self._expansion(candidate)
        self._nudges = [unit * two_to(-_NUDGE_BITS) for unit in units]
        with working_precision(max(self.bits, COARSE_BITS + _NUDGE_BITS)):
            self._base = (
                self._centre if bits > COARSE_BITS + _NUDGE_BITS else self._expansion(candidate)
            )
            self._nudged = [
                self._expansion(tuple(x + nudge * (i == k) for i, x in enumerate(candidate)))
                for k, nudge in enumerate(self._nudges)
            ]
        # With no parameter to move the series, errors count beside the series itself.
        held = {leaf for head in start.leading for term in head for leaf in term.leaves}
        self.is_rigid = not held and not field.states[field.moving :]

    def _expansion(self, values: Vector) -> Expansion[arb]:
        named = dict(zip(self.start.parameters, map(to_ball, values), strict=True))
        return Expansion(self.start, BALLS, named)

    def heads(self, extra: int) -> tuple[tuple[Expr, ...], ...]:
        return tuple(
            tuple(
                self._formulas.coefficient(function(name), n).expr()
                for n in range(len(head) + extra)
            )
            for name, head in zip(self.start.system.functions, self.start.leading, strict=True)
        )

    def of(self, state: Expr, powers: range) -> list[arb]:
        with working_precision(self.bits):
            return [self._centre.coefficient(state, n) for n in powers]

    def slopes(self, state: Expr, k: int, powers: range) -> list[arb]:
        with working_precision(max(self.bits, COARSE_BITS + _NUDGE_BITS)):
            base, nudged, nudge = self._base, self._nudged[k], to_ball(self._nudges[k])
            return [
                (nudged.coefficient(state, n) - base.coefficient(state, n)) / nudge for n in powers
            ]

    def opening(self, extra: int, scale: int, fine: int, coarse: int) -> Opening:
        """With heads this much longer than they must be, to t = 2^scale."""
        heads, q = self.heads(extra), self.start.ramification
        lengths = dict(zip(self.start.system.functions, map(len, heads), strict=True))
        orbit, variation = [], []

        def scaled(coefficients: list[arb], first: int) -> list[arb]:
            return [c.mid() * arb((1, scale * n)) for n, c in enumerate(coefficients, first)]

        with working_precision(self.bits):
            for state in self.states:
                first = lengths[state.data[0]] - q * state.data[1]
                terms = scaled(self.of(state, range(first, fine)), first)
                orbit.append(fixed_polynomial(terms, int(max(largest(terms), -1e6)) - self.bits))
                rows = (
                    scaled(self.slopes(state, k, range(first, coarse)), first)
                    for k in range(len(self.units))
                )
                variation.append(
                    tuple(
                        fixed_polynomial(r, int(max(largest(r), -1e6)) - COARSE_BITS) for r in rows
                    )
                )
        reach = tuple(unit * two_to(-_NUDGE_BITS) for unit in self.units)
        spare = q * (max(self.start.system.orders) + 2)
        efforts = Effort(self.bits, fine + spare), Effort(COARSE_BITS, coarse + spare)
        return Opening(q, two_to(scale), heads, tuple(orbit), tuple(variation), reach, *efforts)

    def widest(self, terms: int, bits: float, sensitive: int, most: int) -> int:
        """The largest log2 radius at which the last terms are 2^-bits of the parameters' effect."""
        last = range(terms - min(terms // 3, 12 * self.start.ramification), terms)
        tails: list[tuple[int, float]] = []
        effects: list[tuple[int, float]] = []
        for name in self.start.system.functions:
            tails += zip(last, map(size, self.of(function(name), last)), strict=True)
            for k, unit in enumerate(self.units):
                slopes = self.slopes(function(name), k, range(sensitive))
                effects += ((n, size(slope) + size(unit)) for n, slope in enumerate(slopes))
            if self.is_rigid:
                effects += enumerate(map(size, self.of(function(name), range(sensitive))))
        for scale in range(most, -4000, -1):
            effect = max(level + n * scale for n, level in effects)
            if max(level + n * scale for n, level in tails) <= effect - bits:
                return scale
        raise Refused("start-contraction", "the series seems to diverge")


def choose_opening(
    start: Start,
    field: VectorField,
    candidate: Vector,
    units: Vector,
    bits: int,
    room: Fraction | None = None,
    integrands: Sequence[Expr] = (),
) -> StartSeries:
    """A start whose error is 2^-bits of the effect that a change of one unit in a parameter has.

    It ends within `room` of the start.
    """
    coefficients = _Coefficients(start, field, candidate, units, bits)
    q, stated = start.ramification, max(map(len, start.leading))
    most = WIDEST_SERIES if room is None else min(WIDEST_SERIES, math.floor(size(room) / q))

    def trial(extra: int, scale: int, fine: int, coarse: int) -> StartSeries:
        opening = coefficients.opening(extra, scale, fine, coarse)
        return StartSeries(start.system, field, start.parameters, candidate, opening)

    def lengths(extra: int) -> tuple[int, int]:
        coarse = 2 * (stated + extra) + 24 * q
        return max(
            coarse, stated + extra + q * math.ceil(bits / (3.2 if bits < 800 else 4.5))
        ), coarse

    # Longer heads tame the singular terms, which no smaller radius does.
    extra = stated + q * (max(start.system.orders) + 1)
    while True:
        short = stated + extra + 4 * q
        tiny = coefficients.widest(short + 8 * q, 200, short, most) - 8
        if _contraction(trial(extra, tiny, short, short)) < 0.6:
            break
        extra += (stated + extra) // 2
        if extra > LONGEST_HEAD * q:
            raise Refused("start-contraction", "the start seems to be an irregular singular point")
    fine, coarse = lengths(extra)
    scale = coefficients.widest(fine, bits + 8, stated + extra, most)
    for _ in range(ITERATIONS):
        series = trial(extra, scale, coarse, coarse)
        if _contraction(series) < 0.75:
            series = trial(extra, scale, fine, coarse)
            if _is_accurate(series, units, bits, coefficients.is_rigid):
                break
        scale -= 1
    else:
        raise Refused("start-contraction")
    parts = non_polynomial_parts(integrands, field)
    for halvings in range(INTEGRAND_HALVINGS + 1) if parts else ():
        shorter = trial(extra, scale - halvings, fine, coarse) if halvings else series
        effort, still = shorter.opening.fine, [arb(0)] * len(units)
        with working_precision(effort.bits, effort.terms), suppress(OutsideDomain, Refused):
            states = shorter.states(still, [arb(0)] * field.moving, effort.terms)
            if converge((x for _, x in shorter.along(parts, states)), bits):
                return shorter
    return series


def _contraction(series: StartSeries) -> float:
    """About the spectral radius of the Lipschitz matrix; infinite if the slopes are poor."""
    effort, count = series.opening.coarse, len(series.names)
    try:
        with working_precision(effort.bits, effort.terms):
            lipschitz, _ = series.linearise([arb(0)] * count, [arb(0)] * series.field.moving)
            raised: arb_mat = lipschitz**32
            return float(2 ** min(size(raised.trace()) / 32, 1))
    except OutsideDomain:
        return math.inf


def _is_accurate(series: StartSeries, units: Vector, bits: int, is_rigid: bool) -> bool:
    effort, count, moving = series.opening.coarse, len(units), series.field.moving
    try:
        with working_precision(effort.bits, effort.terms):
            still = [arb(0)] * count
            _, drift = series.linearise(still, [arb(0)] * moving)
            defect = series.defect()
            slopes = [series.slopes(k, still, effort.terms)[:moving] for k in range(count)]
            own = [x.norm() for _, x in series.states(still, [arb(0)] * moving, effort.terms)]
    except OutsideDomain:
        return False
    # A derivative is weighed by the length of the opening.
    length = size(series.end - series.heads.system.start)
    weights = [length * state.data[1] for state in series.field.states[:moving]]
    effects = [largest_weighted([x.norm() for _, x in each], weights) for each in slopes]
    effect = max(e + size(unit) for e, unit in zip(effects, units, strict=True))
    effect = largest_weighted(own[:moving], weights) if is_rigid else effect
    return largest_weighted(defect.entries(), weights) < effect - bits + 8 and all(
        largest_weighted([drift[j, k] for j in range(moving)], weights) < effects[k] - 32
        for k in range(count)
        if effects[k] > NOTHING / 2
    )


def largest_weighted(values: list[arb], weights: list[float]) -> float:
    return max(size(value) + weight for value, weight in zip(values, weights, strict=True))

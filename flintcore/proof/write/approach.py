"""What the search for a certificate needs to know of an infinite end."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.expressions.model import Limit
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.certificate import Vector
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.hypotheses import require
from flintcore.proof.write.asymptote import Asymptote, asymptotes, limit_rates, with_amplitudes
from flintcore.proof.write.centres import with_series
from flintcore.proof.write.numbers import NOTHING, dyadic, middle, size
from flintcore.proof.write.shapes import Spectrum
from flintcore.series.ball import OutsideDomain
from flintcore.support.runtime import working_precision

_GUARD_BITS = 64
_SPECTRUM_BITS = 128
_UNKNOWN = Fraction(2**64)  # stands for a gap that cannot be measured
_EARLIEST_FIT = 0.8  # the share of the wanted bits by which the exponentials must have died out
Gap = tuple[float, Vector, Asymptote]  # log2 of the largest scaled gap, all gaps, and from what


class Approach:
    """Follows one solution towards its limits. It refuses at once what no radius can mend."""

    def __init__(self, field: VectorField, limits: tuple[Limit, ...]) -> None:
        self.field, self.limits, self.curves = field, limits, asymptotes(field, limits)
        self._series: Asymptote | None = None
        self._peak = NOTHING  # the largest gap so far
        self._last: tuple[Fraction, float] | None = None  # a radius, and what was wanted there
        self._next_fit = Fraction(0)

    def exit_count(self, symbols: Mapping[Expr, Fraction] | None = None) -> int:
        """How many modes do not tend to the limit, at these values of the parameters.

        If that depends on the solution itself, as in a boundary layer, it is the number of limits.
        """
        curve, count = self.curves[0], 0
        for part in curve.subsystems:
            rates = limit_rates(self.field, curve, part, symbols)
            if rates is None:
                return len(self.limits)
            count += sum(rate >= 0 for rate in rates)
        return count + len(curve.free)

    def require_exits(self, count: int) -> None:
        """Refuse at once if the rates at the limit cannot be parted after this many."""
        rates = self.curves[0].rates
        if not self.curves[0].is_algebraic and len(rates) > count:
            ceiling = min(0.0, rates[count - 1]) if count else 0.0
            require(
                rates[count] < ceiling or (self.curves[0].needs_series and not rates[count]),
                "tail-entry",
                "a rate at the limit vanishes or has the wrong sign, as in a tail that oscillates",
            )

    def measure(self, radius: Fraction, state: Vector, scales: Sequence[int], wanted: float) -> Gap:
        """The distance of the state from the best curve, relative to the scales 2^scales.

        Call it along the solution. If the gap falls too slowly to reach 2^wanted, the curve gains
        terms of high order.
        """
        if radius <= 0:
            return size(_UNKNOWN), (), self.curves[0]
        curves = (*self.curves, *filter(None, [self._series]))
        best = min((self._gap(x, radius, state, scales) for x in curves), key=lambda x: x[0])
        self._peak, last, self._last = max(self._peak, best[0]), self._last, (radius, wanted)
        curve = self.curves[0]
        if not curve.needs_series or best[0] <= wanted or last is None or radius < self._next_fit:
            return best
        rate = self._slowest_rate(radius, state) * math.log2(math.e)
        # While the parameters' effect grows, the target comes to meet the gap.
        is_closing = wanted - last[1] > rate * (radius - last[0]) / 4
        if is_closing or not rate * radius > _EARLIEST_FIT * (self._peak - wanted):
            return best
        with suppress(OutsideDomain):
            tolerances = [wanted + scale for scale in scales]
            depth = rate * radius / math.log2(math.e)  # Beyond this order the terms grow again.
            self._series = with_series(self.field, curve, radius, state, tolerances, depth)
            best = min(best, self._gap(self._series, radius, state, scales), key=lambda x: x[0])
        self._next_fit = radius + max(radius / 8, Fraction((best[0] - wanted) / rate))
        return best

    def _slowest_rate(self, radius: Fraction, state: Vector) -> float:
        """That of the exponential modes."""
        with working_precision(_SPECTRUM_BITS):
            parts = (part for part in self.curves[0].subsystems if not part.is_algebraic)
            spectra = [Spectrum(self.field, part, radius, state) for part in parts]
        return min((abs(rate) for each in spectra for rate in each.rates), default=0.0)

    def _gap(self, curve: Asymptote, radius: Fraction, state: Vector, scales: Sequence[int]) -> Gap:
        if curve.free:
            curve = with_amplitudes(curve, radius, _offsets(curve, radius, state))
        offsets = _offsets(curve, radius, state)
        gap = max(size(offset) - scales[j] for j, offset in offsets.items())
        return gap, tuple(dyadic(offsets[j]) for j in curve.decaying), curve


def _offsets(curve: Asymptote, radius: Fraction, state: Vector) -> dict[int, Fraction]:
    """Those of the decaying states, and of the drifting ones whose centres are fitted."""
    centre = dict(zip(curve.decaying, curve.centre, strict=True)) | dict(curve.drift)
    bits = max(part.bit_length() for x in state for part in x.as_integer_ratio())
    with working_precision(bits + _GUARD_BITS):
        values = evaluate(centre.values(), BALLS, {VARIABLE: to_ball(radius)})
        pairs = zip(centre, values, strict=True)
        # A centre may have a pole, or be undefined, at a small radius.
        return {j: middle(to_ball(state[j]) - x) if x.is_finite() else _UNKNOWN for j, x in pairs}

"""A regular singular end, whose Frobenius series come from the analysis of the end."""

import math
from collections.abc import Sequence
from contextlib import suppress

from flint import arb, arb_poly, arb_series

from flintcore.analysis.ends.linear import frobenius
from flintcore.analysis.ends.linear.singularity import RegularSingular, regular_singular
from flintcore.analysis.linear import OtherKind
from flintcore.expressions.graph import ONE, ZERO
from flintcore.expressions.pieces import switches
from flintcore.numeric.spectra.counted.axis import Axis, Position
from flintcore.numeric.spectra.counted.cells import Accuracy
from flintcore.numeric.spectra.counted.coefficients import NoTaylorSeries, taylor
from flintcore.numeric.spectra.counted.fuchsian import Fuchsian, limits_at
from flintcore.numeric.spectra.counted.starts import RegularShotEnd, ShotEnd, ShotStart
from flintcore.numeric.spectra.counted.sturm_liouville import SLOPE, Boundary, Monic, Y
from flintcore.numeric.spectra.parameter import LAMBDA
from flintcore.numeric.spectra.tuning import BITS, END_BITS, FINER_BITS, SAME
from flintcore.series.floats import Breakdown, Real, from_ball, to_ball
from flintcore.support.runtime import working_precision


def end_of(monic: Monic, boundary: Boundary, side: int) -> ShotEnd:
    """The kind of an end, from the coefficients there."""
    plain, (b, c, w) = ShotEnd(monic, boundary, side), monic
    with working_precision(2 * END_BITS):
        if not plain.is_infinite:
            if _is_analytic(plain):
                return RegularShotEnd(monic, boundary, side)
            matrix = (ZERO, ONE), (-c - LAMBDA * w, -b)
            found = regular_singular(matrix, (Y, SLOPE), boundary.place, -plain.inward)
            if found and found.is_ordinary:
                return RegularShotEnd(monic, boundary, side)
            if found and (end := FrobeniusEnd(monic, boundary, side, found)).choice != "mixed":
                return end
        if (limits := limits_at(plain)) is not None:
            return Fuchsian(monic, boundary, side, limits)
    if boundary.leading is not None or boundary.nonzero is not None:
        raise OtherKind
    return plain


def _is_analytic(end: ShotEnd) -> bool:
    """Plainly so, without any cancellation."""
    with working_precision(64, 2), suppress(NoTaylorSeries):
        series = taylor(end.monic, arb_series([end.origin(), 1]))
        return not switches(end.monic) and all(each[1].is_finite() for each in series)
    return False


class FrobeniusEnd(Fuchsian):
    """Its series are in t = d^step."""

    approach = "octaves"

    def __init__(self, monic: Monic, boundary: Boundary, side: int, end: RegularSingular) -> None:
        self._end, self._step = end, float(end.step)
        self._expansions: dict[int, frobenius.Frobenius[arb]] = {}  # by their bits
        self._sound: set[tuple[int, Accuracy]] = set()  # the joints that have been checked
        (b, c), (_, q) = (self._at(arb(k), BITS)[1] for k in (0, 1))
        super().__init__(monic, boundary, side, [b, c, q.mid() - c.mid()])
        self.loss = 0.0  # its series starts far from the end
        if self.choice == "other" and self._series(arb.const_euler(), BITS) is None:
            raise OtherKind  # that solution has a logarithm

    def _at(
        self, value: arb, bits: int
    ) -> tuple[frobenius.FrobeniusRecurrence[arb], tuple[arb, arb]]:
        """The system for y and d y', and the limits of d b and d^2 (c + lambda w)."""
        if bits not in self._expansions:
            self._expansions[bits] = frobenius.Frobenius(self._end, bits, arb)
        recurrence, root = self._expansions[bits].at({LAMBDA: value}), self._end.step.denominator
        (_, upper), (lower, last) = recurrence.leading
        rounded = arb(1, (1, 8 - bits))  # or a double exponent would split by the root of that
        return recurrence, (
            1 - last.real * rounded / root,
            -(upper * lower).real * rounded / root**2,
        )

    def _series(
        self, value: arb, bits: int, reach: float | None = None
    ) -> frobenius.FrobeniusSeries[arb] | None:
        with working_precision((expanded := 64 * math.ceil(bits / 64)) + 2 * FINER_BITS):
            recurrence, limits = self._at(value, expanded)
            exponent = (self.roots(*limits, self.choice)[0] * self._end.step.denominator).mid()
            return recurrence.solution(exponent, 0, reach, bits, self.choice == "other")

    def _is_resonant(self, difference: float) -> bool:
        """The roots in the text may cancel, so the powers that do occur decide."""
        series, root = self._series(arb.const_euler(), BITS), self._end.step.denominator
        terms = series.terms[0] if series else []
        noise = SAME**4 * min(
            (abs(each.mid()) for each in terms[::root] if not each.is_zero()), default=0
        )
        powers = [k for k, term in enumerate(terms) if abs(term) > noise]
        return super()._is_resonant(difference * root / math.gcd(root, *powers))

    def stop(self, axis: Axis, values: Sequence[float], accuracy: Accuracy, reach: Position) -> int:
        """The first joint within which the terms fall fourfold, so that y has at most one zero."""
        radius, width = math.inf, accuracy.width + FINER_BITS
        with working_precision(2 * width):
            for value in map(arb, set(values)):
                radius = min(radius, few.radius() if (few := self._series(value, width)) else 0.0)
            octaves = float(abs(axis.offset(self.side, 0)).log()) / math.log(2)
        first = octaves - math.log2(min(max(radius, 1e-300), 1e300) / 4) / self._step
        for count in range(max(0, math.ceil(first)), 2000):
            if self.covers(axis, count, reach) and (
                (count, accuracy) in self._sound or self._holds(axis, count, value, width)
            ):
                self._sound.add((count, accuracy))
                return count
        raise Breakdown("the series at an end does not converge")

    def _holds(self, axis: Axis, count: int, value: arb, width: int) -> bool:
        """The first terms cannot show a late one that is large, or a narrow feature."""
        with working_precision(2 * width + 4 * count), suppress(frobenius.NoSeries):
            offset = axis.offset(self.side, count)
            t = float(abs(offset) ** self._step)
            if (series := self._series(value, width, t)) is None or t > series.radius() / 4:
                return False
            exponent, step, terms = self._scaled(series, offset)
            powers = [exponent + k * step for k in range(terms.length())]
            b, c, w = self.scaled(offset)
            q = c + value * w
            parts = [a * (p * (p - 1 + b) + q) for a, p in zip(terms.coeffs(), powers, strict=True)]
            allowed = (1 + abs(b * exponent) + abs(q)) * arb((1, 2 * FINER_BITS - width))
            return abs(sum(parts, arb(0))) < allowed
        return False

    def _scaled(
        self, series: frobenius.FrobeniusSeries[arb], offset: arb
    ) -> tuple[arb, arb, arb_poly]:
        """Its exponent, step and terms in d / offset. The first term is 1."""
        step, terms = 1 / arb(self._end.step.denominator), series.terms[0]
        scaled = arb_poly(terms)(arb_poly([0, abs(offset) ** step])) * (1 / terms[0])
        return series.exponent * step, step, scaled

    def start(
        self, axis: Axis, value: Real, accuracy: Accuracy, count: int, bits: int
    ) -> ShotStart:
        """Its norm is -(y z' - y' z) at the left, where z = dy / d lambda is a difference."""
        width = max(accuracy.width + FINER_BITS, 2 * bits + FINER_BITS)
        with working_precision(width + 64):
            offset, found = axis.offset(self.side, count), list[arb]()
            nudge = arb((1, accuracy.eigenvalue_bits - width // 2 - FINER_BITS // 2))
            for own in (to_ball(value) + nudge, to_ball(value)):
                series = self._series(own, width, float(abs(offset) ** self._step))
                assert series is not None
                exponent, step, terms = self._scaled(series, offset)
                y = terms(1)
                found += y, (exponent * y + step * terms.derivative()(1)) / offset
            z, rise, y, slope = found
            norm = self.inward * (slope * z - y * rise) / nudge
            numbers = from_ball(y), from_ball(slope), from_ball(norm), from_ball(arb(0))
            return ShotStart(*numbers, int(y < 0), offset, exponent, step, terms)

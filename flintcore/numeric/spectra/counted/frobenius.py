"""A regular singular end, with its Frobenius series in a root of the distance d."""

import math

from flint import arb, arb_poly, arb_series
from gmpy2 import mpfr

from flintcore.analysis.features.intervals import values_at
from flintcore.analysis.linear import OtherKind
from flintcore.expressions.graph import ONE, Expr
from flintcore.numeric.spectra.counted.axis import Axis, Position
from flintcore.numeric.spectra.counted.cells import (
    BITS_PER_TERM,
    Accuracy,
    precisely,
    without_denominators,
)
from flintcore.numeric.spectra.counted.coefficients import (
    Laurent,
    NoSeries,
    log2,
    puiseux,
    to_fixed,
)
from flintcore.numeric.spectra.counted.fuchsian import Fuchsian, exponents, limits_at
from flintcore.numeric.spectra.counted.linear_series import (
    combined,
    frobenius_solution,
    product,
    with_eigenvalue,
)
from flintcore.numeric.spectra.counted.starts import BITS, SAME, End, Regular, Start
from flintcore.numeric.spectra.counted.sturm_liouville import Boundary, Monic
from flintcore.series import fixed
from flintcore.series.floats import Breakdown, Real, from_ball, shifted, to_ball
from flintcore.support.runtime import working_precision

_LARGEST_ROOT = 12  # of the distance, in a Frobenius series
_MOST_OCTAVES = 2000  # between the core and the start of a Frobenius series


def end_of(monic: Monic, boundary: Boundary, side: int) -> End:
    """The kind of an end, from the coefficients there."""
    plain = End(monic, boundary, side)
    with working_precision(BITS):
        degree = None if plain.is_infinite else _root_needed(plain)
        if degree == 0:
            return Regular(monic, boundary, side)
        if degree and (end := Frobenius(monic, boundary, side, degree)).choice != "mixed":
            return end
        if (limits := limits_at(plain)) is not None:
            return Fuchsian(monic, boundary, side, limits)
    if boundary.leading is not None or boundary.nonzero is not None:
        raise OtherKind
    return plain


def _root_needed(end: End) -> int | None:
    """That of d in a Frobenius series: 0 at a regular end, and None if there is no series."""
    degree = 1
    while degree <= _LARGEST_ROOT:
        try:
            with working_precision(BITS // 4, 8 * degree + 8):
                series = puiseux(end.monic, end.origin(), arb(end.inward), degree)
        except NoSeries as failure:
            if failure.degree is None:
                return None
            degree *= failure.degree
            continue
        b, c, w = (math.inf if each.is_zero else each.valuation for each in series)
        if degree == 1 and min(b, c, w) >= 0:
            return 0
        return degree if b >= -degree and min(c, w) >= -2 * degree else None
    return None


class Frobenius(Fuchsian):
    approach = "octaves"

    def __init__(self, monic: Monic, boundary: Boundary, side: int, degree: int) -> None:
        self.degree, self._form = degree, without_denominators(monic)
        self.boundary, self.inward = boundary, 1 - 2 * side
        self._series: dict[tuple[Accuracy, int], list[list[arb]] | None] = {}
        with working_precision(BITS, 8 * degree + 24):
            self._first = self._expanded((ONE, *monic), arb(self.inward))[1:]
        super().__init__(monic, boundary, side, [each[0] for each in self._first])
        self.loss = 0.0  # its series starts far from the end

    def _expanded(self, form: tuple[Expr, ...], offset: arb) -> list[list[arb]]:
        """a, d b, d^2 c and d^2 w, over the leading term of a, in t = (d / offset)^(1 / degree)."""
        a, b, c, w = puiseux(form, self.origin(), offset, self.degree)
        d = Laurent(arb_series([offset]), self.degree)
        series = [
            each.from_power(a.valuation) / a.series[0] for each in (a, b * d, c * d * d, w * d * d)
        ]
        return [[each[k] for k in range(each.prec)] for each in series]

    def _is_resonant(self, difference: float) -> bool:
        """The roots in the text may cancel, so the powers that do occur decide."""
        powers = [k for each in self._first for k, term in enumerate(each) if not term.contains(0)]
        return super()._is_resonant(difference * self.degree / math.gcd(self.degree, *powers))

    def _widths(self, accuracy: Accuracy) -> list[int]:
        return [accuracy.width] * 3 + [accuracy.width + accuracy.eigenvalue_bits]

    def stop(self, axis: Axis, value: float, accuracy: Accuracy, reach: Position) -> int:
        """The first joint within which the series converge fast, and y has at most one zero."""
        with working_precision(64):
            b, c, w = self._first
            q = [u + v * value for u, v in zip(c, w, strict=False)]
            low, high = (float(each) for each in exponents(b[0], q[0]))
            spread = high - low if self.choice == "principal" else 0.0
            octaves = float(abs(axis.offset(self.side, 0)).log()) / math.log(2)
            sizes = [
                (k / self.degree, log2(abs(u) * (1 + abs(high)) + abs(v)))
                for k, (u, v) in enumerate(zip(b, q, strict=False))
                if k and not (u.is_zero() and v.is_zero())
            ]
        for count in range(_MOST_OCTAVES):
            terms = (
                2.0 ** min(size + p * (octaves - count), 99) / (p * (p + spread))
                for p, size in sizes
            )
            is_near = sum(terms) < 1 and self.covers(axis, count, reach)
            if is_near and self._converged(axis, accuracy, count) is not None:
                return count
        raise Breakdown("the series at an end does not converge")

    def _converged(self, axis: Axis, accuracy: Accuracy, count: int) -> list[list[arb]] | None:
        if (accuracy, count) not in self._series:
            rough = Accuracy.of(24, accuracy.eigenvalue_bits, False)
            # A long series is worth computing only if a short one converges.
            is_hopeful = accuracy.bits <= 100 or self._converged(axis, rough, count) is not None
            self._series[accuracy, count] = (
                self._build(axis, accuracy, count) if is_hopeful else None
            )
        return self._series[accuracy, count]

    def _build(self, axis: Axis, accuracy: Accuracy, count: int) -> list[list[arb]] | None:
        def expand() -> list[list[arb]]:
            offset = axis.offset(self.side, count)
            found = self._expanded(self._form, offset)
            if not self._form[0].is_constant:
                inverse = 1 / arb_series(found[0][:24], prec=24)
                if any(log2(inverse[24 - k]) > -24 for k in (1, 2, 3)):
                    return [[*each, arb(1)] for each in found]
            values = values_at(self._form, self.origin() + offset)
            unit = sum(found[0], arb(0)) / values[0]
            return [
                [*each, sum(each, arb(0)) - value * offset**power * unit]
                for each, value, power in zip(found, values, (0, 1, 2, 2), strict=True)
            ]

        widths = self._widths(accuracy)
        terms = math.ceil(accuracy.width / BITS_PER_TERM) + 8 * self.degree + 8
        found = precisely(expand, widths, max(widths) + 32 + count, terms)
        # The last entry of each is how far its sum misses its value at the joint.
        if found is None or any(
            log2(term) > -width
            for each, width in zip(found, widths, strict=True)
            for term in each[-3 - 2 * self.degree :]
        ):
            return None
        return [each[:-1] for each in found]

    def start(self, axis: Axis, value: Real, accuracy: Accuracy, count: int) -> Start:
        found, width, degree = self._converged(axis, accuracy, count), accuracy.width, self.degree
        assert found is not None
        one, more = 1 << width, max(0, accuracy.eigenvalue_bits)
        offset = axis.offset(self.side, count)
        exponent = self.exponent(found[1][0], found[2][0] + found[3][0] * to_ball(value))
        given: dict[int, int] = {0: one}
        if self.choice == "other":
            low, high = exponents(found[1][0], found[2][0])
            if abs((steps := float(high - low) * degree) - round(steps)) < SAME:
                given[round(steps)] = 0  # none of the principal solution
        [power] = to_fixed([exponent], width) or [0]
        a, b, c = (to_fixed(each, width) for each in (found[0][1:], found[1], found[2]))
        w = to_fixed(found[3], width + more)
        q = with_eigenvalue(c, w, value, more)
        y, slopes = frobenius_solution((a, b, q), [], given, power, degree, width)
        # z is the derivative of y in lambda, less a multiple of y log d.
        force, drift = product(w, y, width), mpfr(0)
        if not self.has_fixed_exponents:
            drift = -from_ball(found[3][0] / (2 * exponent - 1 + found[1][0]))
            bent = product([one, *a], combined(slopes, y, 2, -1, 0), width)
            change = combined(bent, product(b, y, width), 1, 1, 0)
            force = combined(force, change, one, fixed.to_fixed(drift, width + more), width)
        z, rates = frobenius_solution(
            (a, b, q), force, dict.fromkeys(given, 0), power, degree, width
        )
        here, slope, length = (
            shifted(mpfr(sum(y)), -width),
            shifted(mpfr(sum(slopes)), -width),
            from_ball(offset),
        )
        cross = shifted(here * sum(rates) - slope * sum(z), -width - more) + drift * here * here
        terms = arb_poly([arb((int(term), -width)) for term in y])
        norm, step = -cross / abs(length), 1 / arb(degree)
        return Start(
            here, slope / length, norm, mpfr(0), int(here < 0), offset, exponent, step, terms
        )

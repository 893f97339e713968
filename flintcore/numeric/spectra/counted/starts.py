"""Where a shot begins at a regular end, and at an end where the solution dies away exponentially.

At an open end each stated condition is checked on the local solution, and never imposed at a cut.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from flint import arb, arb_poly
from gmpy2 import get_context, mpfr

from flintcore.analysis.ends import Chart, Undecided
from flintcore.analysis.ends.coefficients import Tendency, tendencies
from flintcore.analysis.features.intervals import values_at
from flintcore.analysis.linear import OtherKind
from flintcore.errors import NoSolution
from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import ONE, VARIABLE, ZERO, Expr, substitute, walk
from flintcore.expressions.pieces import on_piece, switches
from flintcore.numeric.spectra.counted.axis import Approach, Axis, Position
from flintcore.numeric.spectra.counted.cells import Accuracy
from flintcore.numeric.spectra.counted.coefficients import constant, sample
from flintcore.numeric.spectra.counted.sturm_liouville import Boundary, BoundaryForm, Monic
from flintcore.numeric.spectra.parameter import LAMBDA
from flintcore.numeric.spectra.tuning import FAR, GROWTH, SAME, SAMPLES
from flintcore.series.floats import Real, from_ball, to_ball
from flintcore.support.runtime import working_precision

_NONE = mpfr(0)


class ShotStart(NamedTuple):
    """The allowed solution where a shot begins. It is positive next to the end."""

    value: Real
    slope: Real
    norm: Real = _NONE  # the integral of p w y^2 from the end to here, over p here
    boundary_norm: Real = _NONE  # what a condition that holds lambda adds to that
    zeros: int = 0
    # Nearer to the end than here, y is the sum of terms[k] s^(exponent + k step),
    # where s = (x - origin) / offset.
    offset: arb = arb(0)
    exponent: arb = arb(0)
    step: arb = arb(0)
    terms: arb_poly = arb_poly()


class Local(NamedTuple):
    """A solution at the offset d from an end, very near to it."""

    offset: arb
    log_size: arb
    rate: arb  # d y' / y, but for the correction
    correction: arb


class Trend(NamedTuple):
    order: int  # -1 if a quantity tends to zero, 1 if it is unbounded, and else 0
    limit: arb

    def meets(self, form: BoundaryForm) -> bool:
        return self.order < (0 if form.vanishes else 1)


class ShotEnd:
    """By itself, an end at which the solution dies away exponentially."""

    approach: Approach = "octaves"
    holds_eigenvalue = True  # whether its start depends on lambda
    has_bands = False  # whether the potential oscillates for ever; `threshold` finds out
    may_bind = False  # whether its condition can hold a level where the potential holds none
    loss = 0.0  # errors grow from it as this power of the distance
    is_monotonic = True  # whether the Prüfer angle of its condition moves with lambda as it should

    def __init__(self, monic: Monic, boundary: Boundary, side: int) -> None:
        self.monic, self.boundary, self.side = monic, boundary, side
        self.is_infinite = isinstance(boundary.place, str)
        self.inward, self.name = 1 - 2 * side, ("left", "right")[side]

    def tendencies(self, exprs: Sequence[Expr]) -> list[Tendency] | None:
        """From the analysis of the end. None where that has no expansion, as of a periodic tail."""
        try:
            return tendencies(exprs, Chart(self.boundary.place, -self.inward), 2 * FAR)
        except Undecided:
            return None

    @cached_property
    def octaves(self) -> int:
        """Of the distance at which a shot's solution is read: exp(exp(x)) is soon out of range."""
        with working_precision(4 * FAR):
            for count in (FAR, 32, 8):
                if all(
                    x.is_finite() for k in (count // 2, count) for x in self.scaled(self.far(k))
                ):
                    return count
        raise OtherKind

    def origin(self) -> arb:
        return arb(0) if isinstance(place := self.boundary.place, str) else constant(place)

    def far(self, octaves: int) -> arb:
        """x - origin, very near to the end."""
        return (
            -self.inward * arb(2) ** octaves
            if self.is_infinite
            else self.inward / arb(2) ** octaves
        )

    def scaled(self, offset: arb) -> list[arb]:
        """d b, d^2 c and d^2 w at the offset d."""
        b, c, w = values_at(self.monic, self.origin() + offset)
        return [b * offset, c * offset * offset, w * offset * offset]

    @cached_property
    def _far_rows(self) -> list[list[arb]]:
        return [[d, *self.scaled(d)] for d in map(self.far, (self.octaves // 2, self.octaves))]

    def threshold(self) -> arb | None:
        """Where the continuum that comes from this end begins, if there is one."""
        c, w = liouville_form(self.monic)
        found = self.tendencies([-c / w, w]) if self.is_infinite else None
        if found is None or found[1].sign is None:
            return self._sampled_threshold()
        if found[1].sign < 1:
            return None
        if (potential := found[0].limit).is_finite():
            return potential
        if potential < 0:
            raise self.oscillates()
        return None

    def _sampled_threshold(self) -> arb | None:
        with working_precision(4 * FAR):
            near, far = self._potentials(self.octaves // 2), self._potentials(self.octaves)
            if not near or not far:
                return None
            before, now = (max(map(abs, each)) for each in (near, far))
            if min(far) > GROWTH * before:
                return None
            if max(far) < -GROWTH * before:
                if not self.is_infinite and now < before * arb(2) ** (self.octaves - 1):
                    raise OtherKind  # it falls more slowly than -1 / d^2, so it has levels
                raise self.oscillates()
            if (spread := max(far) - min(far)) > now / 100 and now > before / 100:
                # A periodic tail has bands. Below its minimum every solution dies away.
                self.has_bands = True
                return min(far) - spread / 8
            return min(far)

    def _potentials(self, octaves: int) -> list[arb]:
        """The lambda that makes each of a few points a turning point, where w is positive."""
        calls = (lookup(node.data) for node in walk(self.monic) if node.op == "call")
        count = 2 * SAMPLES if any(row.is_periodic or row.family for row in calls) else 1
        # Uneven steps, which no period can match.
        offsets = (self.far(octaves) * (1 + math.sqrt(k + 0.3) / 2**20) for k in range(count))
        values = sample(liouville_form(self.monic), [self.origin() + d for d in offsets])
        if not all(each.is_finite() for row in values for each in row):
            raise OtherKind
        return [(-c / w).mid() for c, w in zip(*values, strict=True) if w > 0]

    def oscillates(self) -> NoSolution:
        return NoSolution(
            f"there are no levels to count: towards the {self.name} end the "
            "solutions oscillate without end, whatever the eigenvalue; check the signs"
        )

    def local(self, value: arb) -> list[Local]:
        """The solution that a shot starts with, at two offsets, by the WKB approximation."""
        offsets, rates = [row[0] for row in self._far_rows], []
        for _, b, c, w in self._far_rows:
            q, sign = c + value * w, -1 if self.is_infinite else 1
            root = sign * ((1 - b) * (1 - b) - 4 * q).sqrt()
            rates.append((1 - b + root) / 2 if sign * (1 - b) > 0 else 2 * q / (1 - b - root))
        logs = [abs(d).log() for d in offsets]
        sizes = [rate * log for rate, log in zip(rates, logs, strict=True)]
        if abs(rates[1]) > 2 * abs(rates[0]) + 2:
            # The rate is a power of d. A little less than its integral is certain.
            power = abs(rates[1] / rates[0]).log() / (logs[1] - logs[0])
            sizes = [0.99 * rate / power for rate in rates]
        return [Local(*each, arb(0)) for each in zip(offsets, sizes, rates, strict=True)]

    def trend(self, form: BoundaryForm, value: arb, solution: list[Local]) -> Trend:
        """What becomes of a form at the end."""
        found = []
        for d, log_size, rate, correction in solution:
            leaves = {VARIABLE: self.origin() + d, LAMBDA: value}
            of_y, of_slope = (constant(each, leaves) for each in form[:2])
            # The correction is only the first of a series.
            size = of_y + of_slope * (rate + correction * arb(1, SAME)) / d
            found.append((size, abs(size).log() + log_size))
        (first, near), (last, far) = found
        if last.contains(0) or far - near < -1e-6:
            return Trend(-1, arb(0))
        if not far - near < 1e-6:
            return Trend(1, arb("nan"))
        limit = last * solution[1].log_size.exp()
        return Trend(0, limit.union(first * solution[0].log_size.exp()))

    def allows(self, value: Real) -> bool:
        """Whether the solution that a shot starts with meets every condition here."""
        is_plain = not any(factor.leaves for form in self.boundary.forms for factor in form[:2])
        if is_plain and self.monic[0] is ZERO and type(self) is ShotEnd:
            return True  # with no drift, it is an exponential
        with working_precision(4 * FAR):
            ball = to_ball(value)
            solution = self.local(ball)
            return all(self.trend(form, ball, solution).meets(form) for form in self.boundary.forms)

    def stop(
        self, axis: Axis, values: Sequence[float], accuracy: Accuracy, reach: Position
    ) -> int | None:
        """How many panels outside the core its own solution takes over. `reach` must be covered."""
        return None

    def start(
        self, axis: Axis, value: Real, accuracy: Accuracy, count: int, bits: int
    ) -> ShotStart:
        """Its norm is needed to so many bits."""
        raise NotImplementedError

    def stated_exponent(self) -> float:
        assert self.boundary.leading is not None
        [values] = sample([self.boundary.leading], [self.origin() + self.far(k) for k in (1, 2, 3)])
        first, second = (float((values[k] / values[k + 1]).log()) / math.log(2) for k in (0, 1))
        if not abs(first - second) < SAME:
            raise OtherKind
        return first


def liouville_form(monic: Monic) -> tuple[Expr, Expr]:
    """c and w in u'' + (c + lambda w) u = 0, where u is y times a factor with no zeros."""
    b, c, w = monic
    return c - derivative(b) / 2 - b**2 / 4, w


class RegularShotEnd(ShotEnd):
    approach = "regular"

    def __init__(self, monic: Monic, boundary: Boundary, side: int) -> None:
        super().__init__(monic, boundary, side)
        relations = [[*map(self._at_end, form[:2])] for form in boundary.forms if form.vanishes]
        if boundary.leading is not None:
            if abs(self.stated_exponent() - 1) > SAME or any(v is not ZERO for _, v in relations):
                raise OtherKind
            relations = [[ONE, ZERO]]
        if len(relations) != 1 or (relation := relations[0]) == [ZERO, ZERO]:
            raise OtherKind
        self._parts = [
            part
            for each in relation
            for part in (substitute(each, {LAMBDA: ZERO}), partial(each, LAMBDA))
        ]
        self._rounded: dict[int, list[Real]] = {}  # those parts, by precision
        self.may_bind = ZERO not in relation
        self.holds_eigenvalue = any(LAMBDA in each.leaves for each in relation)
        a0, a1, b0, b1 = map(constant, self._parts)
        self.is_monotonic = not self.holds_eigenvalue or self.inward * (b0 * a1 - a0 * b1) > 0

    def _at_end(self, factor: Expr) -> Expr:
        assert isinstance(self.boundary.place, Expr)
        signs = {}
        for switch in switches([factor]):
            [inside] = values_at([switch], self.origin() + self.far(FAR))
            signs[switch] = (inside > 0) - (inside < 0)
        return substitute(on_piece(factor, signs), {VARIABLE: self.boundary.place})

    def threshold(self) -> None:
        return None

    def allows(self, value: Real) -> bool:
        return True

    def stop(self, axis: Axis, values: Sequence[float], accuracy: Accuracy, reach: Position) -> int:
        return 0

    def start(
        self, axis: Axis, value: Real, accuracy: Accuracy, count: int, bits: int
    ) -> ShotStart:
        if (precision := get_context().precision) not in self._rounded:
            with working_precision(precision):
                self._rounded[precision] = [*map(from_ball, values_at(self._parts, arb(0)))]
        a0, a1, b0, b1 = self._rounded[precision]
        y, slope = b0 + value * b1, -(a0 + value * a1)
        sign = 1 if (y or self.inward * slope) > 0 else -1
        # Where y changes sign at the end, the angle goes on although a zero is lost.
        turns = int(bool(b1) and y * b1 >= 0)
        return ShotStart(sign * y, sign * slope, _NONE, self.inward * (b0 * a1 - a0 * b1), turns)

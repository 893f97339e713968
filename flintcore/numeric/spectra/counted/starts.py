"""Where a shot begins at a regular end, and at an end where the solution dies away exponentially.

At an open end each stated condition is checked on the local solution, and never imposed at a cut.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from flint import arb, arb_poly
from gmpy2 import get_context, mpfr

from flintcore.analysis.ends import CONSTANT, Chart, Order
from flintcore.analysis.ends.coefficients import NOTHING, Tendency
from flintcore.analysis.features.intervals import values_at
from flintcore.analysis.linear import OtherKind
from flintcore.errors import LimitReached, NoSolution
from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.graph import ONE, VARIABLE, ZERO, Expr, substitute
from flintcore.expressions.pieces import on_piece, switches
from flintcore.numeric.spectra.counted.axis import Approach, Axis, Position
from flintcore.numeric.spectra.counted.cells import Accuracy
from flintcore.numeric.spectra.counted.coefficients import constant
from flintcore.numeric.spectra.counted.local import Asymptotics, Local
from flintcore.numeric.spectra.counted.sampled import far_values
from flintcore.numeric.spectra.counted.sturm_liouville import Boundary, Monic
from flintcore.numeric.spectra.parameter import LAMBDA
from flintcore.numeric.spectra.tuning import SAME, SETTLED
from flintcore.series.floats import Real, from_ball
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


class ShotEnd:
    """By itself, an end at which the solution dies away exponentially."""

    approach: Approach = "octaves"
    holds_eigenvalue = True  # whether its start depends on lambda
    has_bands = False  # whether the potential oscillates for ever; `threshold` finds out
    may_bind = False  # whether its condition can hold a level where the potential holds none
    pull = 0.0  # the rate at which its condition makes y fall inwards, at lambda = 0
    loss = 0.0  # errors grow from it as this power of the distance
    is_monotonic = True  # whether the Prüfer angle of its condition moves with lambda as it should

    def __init__(self, monic: Monic, boundary: Boundary, side: int) -> None:
        self.monic, self.boundary, self.side = monic, boundary, side
        self.is_infinite = isinstance(boundary.place, str)
        # Such a weight outgrows 1/d^2, so that the solutions are no powers.
        self.has_plain_weight = self.is_infinite and monic[2].is_constant and monic[2] is not ZERO
        self.inward, self.name = 1 - 2 * side, ("left", "right")[side]

    @cached_property
    def asymptotics(self) -> Asymptotics:
        return Asymptotics(self.monic, Chart(self.boundary.place, -self.inward))

    @cached_property
    def tendencies(self) -> list[Tendency]:
        """Of d b, d^2 c and d^2 w."""
        return [*map(self.asymptotics.of, self.asymptotics.scaled)]

    def origin(self) -> arb:
        return arb(0) if isinstance(place := self.boundary.place, str) else constant(place)

    def scaled(self, offset: arb) -> list[arb]:
        """d b, d^2 c and d^2 w at the offset d."""
        return values_at(self.asymptotics.scaled, self.origin() + offset)

    def threshold(self) -> arb | None:
        """Where the continuum that comes from this end begins, if there is one."""
        (c, w), near = liouville_form(self.monic), self.asymptotics
        if (weight := near.of(w)).sign < 0 or weight.order == NOTHING:
            return None
        where = ONE if weight.sign else w  # a weight of both signs counts where it is positive
        found = near.of(-c / w, where=where)
        if found.order > CONSTANT and found.sign > 0:
            return None
        falls = found.order > CONSTANT and found.sign < 0
        if falls and near.of(4 * near.offset**2 * c).limit > 1:  # Kneser's test
            raise self.oscillates()
        is_faint = weight.order < Order(power=-2 if self.is_infinite else 2)  # d^2 w -> 0
        if falls or (is_faint and found.order <= CONSTANT):
            raise LimitReached(
                f"towards the {self.name} end the solutions are no plain powers, and none dies "
                "away fast enough to start from; change the variable, as to its logarithm"
            )
        if found.order > CONSTANT:
            raise LimitReached(
                f"the potential oscillates ever more widely towards the {self.name} end, and "
                "levels are not sought among its bands; end the domain at a finite point"
            )
        if found.limit.rad() <= SETTLED * abs(found.limit.mid()):
            return found.limit.lower()
        # A periodic tail has bands. Below its minimum every solution dies away.
        self.has_bands = True
        heights = sorted(far_values(-c / w, near.chart, {}, where)[1], key=arb.mid)
        return heights[0] - (heights[len(heights) // 2] - heights[0]) / 4

    def oscillates(self) -> NoSolution:
        return NoSolution(
            f"there are no levels to count: towards the {self.name} end the "
            "solutions oscillate without end, whatever the eigenvalue; check the signs"
        )

    def local(self, value: arb) -> Local:
        """The solution that a shot starts with."""
        return self.asymptotics.recessive(value)

    def allows(self, value: arb) -> bool:
        """Whether the solution that a shot starts with meets every condition here."""
        is_plain = not any(factor.leaves for form in self.boundary.forms for factor in form[:2])
        b = self.monic[0]
        if is_plain and self.has_plain_weight and (b * VARIABLE).is_constant:
            return True  # it is an exponential, which no such drift undoes
        if is_plain and b is ZERO and any(each.order > CONSTANT for each in self.tendencies):
            return True  # it falls faster than every power
        return all(self.asymptotics.recessive_meets(form, value) for form in self.boundary.forms)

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
        found = self.asymptotics.of(self.asymptotics.rate(self.boundary.leading))
        if found.gap != NOTHING:
            raise OtherKind  # it is no plain power
        return float(found.limit)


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
        self.pull = self.inward * float(a0 / b0) if abs(b0) > 0 else 0.0
        self.is_monotonic = not self.holds_eigenvalue or self.inward * (b0 * a1 - a0 * b1) > 0

    def _at_end(self, factor: Expr) -> Expr:
        assert isinstance(self.boundary.place, Expr)
        signs = {switch: self.asymptotics.of(switch).sign for switch in switches([factor])}
        return substitute(on_piece(factor, signs), {VARIABLE: self.boundary.place})

    def threshold(self) -> None:
        return None

    def allows(self, value: arb) -> bool:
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

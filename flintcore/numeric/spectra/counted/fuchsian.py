"""Ends at which the solutions behave as powers of the distance d, and which of them is meant."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

from flint import arb, arb_poly

from flintcore.analysis.ends import CONSTANT, Order, Undecided
from flintcore.analysis.features.tuning import OCTAVES
from flintcore.analysis.linear import OtherKind
from flintcore.errors import NoSolution
from flintcore.expressions.graph import ONE, VARIABLE, ZERO
from flintcore.numeric.spectra.counted.axis import Approach, Axis, Position
from flintcore.numeric.spectra.counted.cells import Accuracy
from flintcore.numeric.spectra.counted.coefficients import constant, sample
from flintcore.numeric.spectra.counted.local import Local
from flintcore.numeric.spectra.counted.starts import ShotEnd, ShotStart
from flintcore.numeric.spectra.counted.sturm_liouville import Boundary, BoundaryForm, Monic
from flintcore.numeric.spectra.parameter import LAMBDA
from flintcore.numeric.spectra.tuning import END_BITS, MOST_DOUBLINGS, SAME, STALLED, STRIDE
from flintcore.series.floats import Breakdown, Real, ball_size, from_ball, to_ball
from flintcore.support.runtime import working_precision

# The principal solution is the smaller one at the end. A mixed one is a sum of both.
Choice = Literal["principal", "other", "mixed"]


def limits_at(end: ShotEnd) -> list[arb] | None:
    """The limits of d b, d^2 c and d^2 w at the end, if they exist."""
    if end.has_plain_weight:
        return None
    found = end.tendencies
    return [each.limit for each in found] if all(each.settles for each in found) else None


def exponents(b: arb, q: arb) -> tuple[arb, arb]:
    """The roots of the indicial equation, the lesser first."""
    discriminant = _discriminant(b, q)
    root = discriminant.sqrt() if discriminant > 0 else arb(0)
    return (1 - b - root) / 2, (1 - b + root) / 2


def _discriminant(b: arb, q: arb) -> arb:
    return (1 - b) * (1 - b) - 4 * q


class Fuchsian(ShotEnd):
    """d b, d^2 c and d^2 w have limits. A shot starts where they have reached them."""

    approach: Approach = "logarithms"

    def __init__(self, monic: Monic, boundary: Boundary, side: int, limits: list[arb]) -> None:
        super().__init__(monic, boundary, side)
        self.limits, self.has_fixed_exponents = limits, limits[2].is_zero()
        self.choice: Choice = "principal"
        if not self.has_fixed_exponents:
            if boundary.leading is not None or boundary.nonzero is not None:
                raise OtherKind
        elif _discriminant(*limits[:2]) < -SAME:
            raise self.oscillates()
        elif not self.is_infinite:
            low, high = exponents(*limits[:2])
            self.choice = self._choose(low, high)
            if self.choice != "principal":
                self.may_bind, self.loss = True, float(high - low)

    def _choose(self, low: arb, high: arb) -> Choice:
        """Where both powers meet the conditions it is the principal one, by Friedrichs's rule.

        But a solution that is smooth and finite there is preferred to a root.
        """
        boundary, value = self.boundary, arb.const_euler()  # no special eigenvalue
        forms = boundary.forms or (() if boundary.leading else (BoundaryForm(ONE, ZERO, False),))
        powers: dict[Choice, arb] = {"principal": high, "other": low}
        if not high - low > SAME:
            del powers["other"]  # it has a logarithm
        met = [name for name in powers if self._meets(forms, name, value)]
        if not met:
            return self._mixture(forms, [*powers], value)
        holds_eigenvalue = any(LAMBDA in factor.leaves for form in forms for factor in form[:2])
        if holds_eigenvalue and "other" in met:
            raise OtherKind
        is_plain = "principal" not in met or not self._is_resonant(float(high - low))
        met = [name for name in met if name == "principal" or is_plain]
        if boundary.leading is not None:
            met = [name for name in met if abs(powers[name] - self.stated_exponent()) < SAME]
        elif (nonzero := boundary.nonzero) is not None:
            met = [name for name in met if self._order(nonzero, name, value) == CONSTANT]
        if not met:
            raise OtherKind
        return met[0 if abs(low) > SAME else -1]

    def _order(self, form: BoundaryForm, choice: Choice, value: arb) -> Order:
        """Of a form on one solution. It may be only a bound, if the form then holds."""
        if form.of_slope is ZERO and form.of_y is not ZERO and not form.of_y.leaves:
            exponent, _ = self._roots_at(value, choice)
            power = float(exponent if self.is_infinite else -exponent)
            return Order(power=power) if abs(exponent) > SAME else CONSTANT
        found = self.asymptotics.along(form.expr, self.power(choice, value))
        if not (found.sign or form.admits(found.order)):
            raise Undecided("cannot tell whether a solution meets its condition at an end")
        return found.order

    def _meets(self, forms: Sequence[BoundaryForm], choice: Choice, value: arb) -> bool:
        return all(form.admits(self._order(form, choice, value)) for form in forms)

    def _mixture(self, forms: Sequence[BoundaryForm], choices: list[Choice], value: arb) -> Choice:
        """A form that has a limit on both solutions vanishes on one sum of them."""
        vanishing = [k for k, form in enumerate(forms) if form.vanishes]
        finite = [form._replace(vanishes=False) for form in forms]
        has_limits = all(self._meets(finite, name, value) for name in choices)
        if len(choices) == 2 and len(vanishing) == 1 and has_limits:
            if self.boundary.leading or any(LAMBDA in f.leaves for f in forms[vanishing[0]][:2]):
                raise OtherKind
            return "mixed"
        raise NoSolution(
            f"the {self.name} end is singular, and no solution there meets its conditions for a "
            "general eigenvalue; state only that the function is finite there, or check them"
        )

    def _is_resonant(self, difference: float) -> bool:
        return abs(difference - round(difference)) < SAME

    def _roots_at(self, value: arb, choice: Choice) -> tuple[arb, arb]:
        b, c, w = self.limits
        return self.roots(b, c + w * value, choice)

    def power(self, choice: Choice, value: arb) -> Local:
        return self.asymptotics.power(*self._roots_at(value, choice), value)

    def local(self, value: arb) -> Local:
        return self.power(self.choice, value)

    def allows(self, value: arb) -> bool:
        is_chosen = self.has_fixed_exponents and not self.is_infinite
        return is_chosen or self._meets(self.boundary.forms, self.choice, value)

    def threshold(self) -> arb | None:
        b, c, w = self.limits
        with working_precision(2 * END_BITS):
            return _discriminant(b, c) / (4 * w) if w > 0 else None

    def roots(self, b: arb, q: arb, choice: Choice) -> tuple[arb, arb]:
        """The exponent that is chosen, and the other."""
        low, high = exponents(b, q)
        return (high, low) if choice == "principal" and not self.is_infinite else (low, high)

    def onset(self, last: arb) -> int:
        """log2 of the distance past a point from which the coefficients near their limits.

        Nearer in, y may be all but constant, and cells in log d would lose the digits of y'.
        """
        least = math.floor(ball_size(last)) if abs(last) > 0 else None
        octaves = range(-OCTAVES if least is None else least, OCTAVES, STRIDE)
        with working_precision(END_BITS):
            points = [last - self.inward * arb((1, k)) for k in octaves]
            found = [] if least is None else [least]
            for expr, limit in zip(self.asymptotics.scaled, self.limits, strict=True):
                gaps = [abs(each - limit) for each in sample([expr], points)[0]]
                steps = zip(octaves[1:], pairwise(gaps), strict=True)
                found += [k for k, (near, far) in steps if far > near * STALLED > 0]
        return max(found, default=0)

    def _at_joint(self, axis: Axis, count: int, bits: int) -> list[arb]:
        with working_precision(bits + 6 * 2**count):
            return self.scaled(axis.offset(self.side, count))

    def covers(self, axis: Axis, count: int, reach: Position) -> bool:
        return bool(math.isinf(reach) or self.inward * (reach - axis.joint(self.side, count)) >= 0)

    def stop(self, axis: Axis, values: Sequence[float], accuracy: Accuracy, reach: Position) -> int:
        outer = self._at_joint(axis, 1, accuracy.width)
        for count in range(1, MOST_DOUBLINGS):
            inner, outer = outer, self._at_joint(axis, count + 1, 2 * accuracy.width)
            bits = accuracy.bits + 8 + int(1.5 * self.loss * 2**count)
            sizes = (0, 0, accuracy.eigenvalue_bits)
            # The limits are known to only so many bits. Beyond those, two joints must agree.
            rows = zip(inner, outer, self.limits, sizes, strict=True)
            gaps = (ball_size(abs(u - v) + (u - w).abs_lower()) + size for u, v, w, size in rows)
            # The factors of a mixed condition reach their limits as the lesser power fades.
            is_deep = self.choice != "mixed" or 2**count * min(self.loss, 1) > accuracy.bits
            if is_deep and self.covers(axis, count, reach) and max(gaps) < -bits:
                return count
        raise Breakdown("the coefficients near an end reach their limits too slowly")

    def start(
        self, axis: Axis, value: Real, accuracy: Accuracy, count: int, bits: int
    ) -> ShotStart:
        b, c, w = self._at_joint(axis, count + 2, 2 * accuracy.width)
        with working_precision(2 * accuracy.width + int(2 * (1 + self.loss) * 2**count)):
            offset, q = axis.offset(self.side, count), c + w * to_ball(value)
            exponent = rate = self.roots(b, q, self.choice)[0]
            low, high = exponents(b, q)
            terms, norm = arb_poly([1]), arb(0)
            if self.choice == "mixed":
                # The form has a limit on every solution, so it may be read this near to the end.
                [form] = (each for each in self.boundary.forms if each.vanishes)
                of_y, of_slope = (constant(f, {VARIABLE: self.origin() + offset}) for f in form[:2])
                rate = -of_y * offset / of_slope
                terms = arb_poly([(high - rate) / (high - low), (rate - low) / (high - low)])
            elif not self.has_fixed_exponents:
                norm = w / abs(offset) / (high - low)
            y, slope, size, none = map(from_ball, (arb(1), rate / offset, norm, arb(0)))
            return ShotStart(y, slope, size, none, 0, offset, exponent, high - low, terms)

"""From a curve to two more accurate ones, whose difference estimates the error."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from flintcore.numeric.collocation.adaptation import adapt
from flintcore.numeric.collocation.arrays import DOUBLES, Multiprecision
from flintcore.numeric.collocation.coordinates import LEFT, RIGHT
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations
from flintcore.numeric.collocation.remeshing import remeshed
from flintcore.numeric.collocation.truncation import depth_of, examine
from flintcore.numeric.shooting.tuning import (
    BITS_PER_DEGREE,
    CONFIRMING_BITS,
    FINER_BITS,
    FIRST_BITS,
)
from flintcore.series.floats import Breakdown
from flintcore.support.runtime import report


@dataclass(frozen=True)
class CurvePair:
    """Two curves that differ in degree, cuts, precision and the length of their series."""

    coarse: Curve
    fine: Curve

    def reaches(self, bits: int, depths: Mapping[int, float]) -> bool:
        is_far = all(depth_of(self.coarse, side) >= depth for side, depth in depths.items())
        return is_far and self.coarse.bits >= bits


def pair_from(curve: Curve, bits: int, depths: Mapping[int, float]) -> CurvePair:
    """`depths` gives, by side, how far at least the cuts must be."""
    coarse = refined(curve, bits, depths)
    # Far enough that the second cut does not disturb what the first one does.
    further = {
        end.side: depth_of(coarse, end.side) + end.settling_depth
        for end in curve.form.ends
        if end.is_open
    }
    return CurvePair(coarse, refined(coarse, coarse.bits + FINER_BITS, further))


def check_growth(curve: Curve) -> None:
    """Collocation damps a mode that outgrows an interval, as if a condition further on fixed it.

    With too few conditions there, a solution that has sunk into its error would never come back.
    """
    form = curve.form
    with DOUBLES.active():
        growth = Equations(curve.rough).exponents(curve.rough).real
    for end in form.ends:
        conditions = len(end.exact) + len(end.gaps) + len(form.model.ties)
        if (end.side * growth > curve.degree).sum(axis=1).max() > conditions:
            raise Breakdown("the solution sinks below its error where a mode grows")


def refined(curve: Curve, bits: int, depths: Mapping[int, float]) -> Curve:
    bits = max(bits, curve.bits)
    if bits > max(FIRST_BITS, 2 * curve.bits):
        curve = refined(curve, math.ceil(bits / 2), {})
    report("refining (bits)", curve.bits, bits)
    with curve.arithmetic.active():
        for side in (LEFT, RIGHT):
            cut, least = examine(curve, side, bits), depths.get(side, -math.inf)
            if curve.form.end(side).is_open and (
                cut.mismatch > -bits or least > depth_of(curve, side)
            ):
                cut = cut if cut.mismatch > -bits else cut.unmoved(curve)
                curve = replace(cut, depth=max(cut.depth, least)).moved(curve)
    # Next to an end at x = 1, a coefficient such as 1 - x^2 cancels: e^-depth, twice over.
    finite = (end for end in curve.form.ends if end.is_open and not isinstance(end.place, str))
    guard = CONFIRMING_BITS + 3 * max([0, *(depth_of(curve, end.side) for end in finite)])
    # In whole words, so that the rules are shared between problems.
    arithmetic = Multiprecision(64 * math.ceil((bits + guard) / 64))
    with arithmetic.active():
        degree = math.ceil(bits / BITS_PER_DEGREE) + 2
        return adapt(replace(remeshed(curve, curve.mesh, degree, arithmetic), bits=bits))

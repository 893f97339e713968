"""A Sturm-Liouville problem that is ready to be shot: its ends, axis, jumps and mesh."""

import math
from functools import cached_property
from typing import Any, NamedTuple

from flint import arb
from gmpy2 import mpfr, mpq

from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.graph import ZERO, substitute
from flintcore.expressions.pieces import switches
from flintcore.numeric.spectra.counted.axis import Axis, Position, landmarks
from flintcore.numeric.spectra.counted.cells import Accuracy, CellTree
from flintcore.numeric.spectra.counted.coefficients import sample
from flintcore.numeric.spectra.counted.frobenius import end_of
from flintcore.numeric.spectra.counted.fuchsian import Fuchsian
from flintcore.numeric.spectra.counted.starts import RegularShotEnd, liouville_form
from flintcore.numeric.spectra.counted.sturm_liouville import SturmLiouville
from flintcore.numeric.spectra.counted.survey import Survey
from flintcore.numeric.spectra.parameter import LAMBDA
from flintcore.numeric.spectra.tuning import END_BITS, GUARD_BITS, PAIR_BITS, ROUNDING
from flintcore.series.floats import Real, float_precision, from_ball
from flintcore.series.linear.fractions import is_rational
from flintcore.series.native import KERNEL
from flintcore.support.runtime import working_precision


class Jump(NamedTuple):
    """At a break, y' becomes ratio y' + (pull - lambda mass) y."""

    ratio: Real
    pull: Real
    mass: Real


class CountedProblem:
    """y'' + b y' + (c + lambda w) y = 0, where w is positive somewhere.

    If w is also negative somewhere, there is a second sequence of levels: those of `negated()`.
    """

    def __init__(self, equation: SturmLiouville) -> None:
        self.equation, self.model, monic = equation, equation.problem.model, equation.monic
        self.ends = [end_of(monic, each, side) for side, each in enumerate(equation.boundaries)]
        c, w = liouville_form(monic)
        # In a rational potential that Liouville's form has made, no term shows where a well is.
        is_made = w is not ZERO and (w.leaves or monic[0] is not ZERO) and is_rational(c / w)
        slope, places = (
            derivative(c / w) if is_made else ZERO,
            (self.model.left.place, self.model.right.place),
        )
        points = landmarks([*monic, *equation.other], slope, *places)
        powers = [end for end in self.ends if end.is_infinite and isinstance(end, Fuchsian)]
        self.axis = Axis(
            points,
            [end.is_infinite for end in self.ends],
            [end.approach for end in self.ends],
            mpq(2) ** max((end.onset(points[-end.side].ball()) for end in powers), default=0),
        )
        self.survey = Survey(c, w, self.axis)
        self.is_definite = not self.survey.has_negative_weight
        self.has_drift = monic[0] is not ZERO or "logarithms" in self.axis.approaches
        # The most that a shot in double-doubles gives.
        self.pair_bits = PAIR_BITS - Accuracy.of(0, 0, self.has_drift).width if KERNEL else 0
        # The positions at which y' may jump.
        self.breaks = range(1, len(self.axis.core) if switches(equation.other) else 1)
        self.threshold: Real | None = None  # where the continuum begins
        self.layouts: dict[int, Any] = {}  # the last at each precision, for later shots to share
        self._jumps = [self.jump(position, 64) for position in self.breaks]
        # A string with no weight has one level for each of its point masses.
        self.beads = [each.mass for each in self._jumps if each.mass and w is ZERO]
        # Apart from the wells, the solution can have a peak only at these positions.
        self.peaks: list[Position] = [self.axis.ends[e.side] for e in self.ends if e.may_bind]
        for position, (ratio, pull, mass) in zip(self.breaks, self._jumps, strict=True):
            self.peaks += [mpq(position)] * bool(pull or mass or abs(ratio - 1) > ROUNDING)
        self.is_positive = self.survey.has_positive_weight or any(m > 0 for m in self.beads)
        if self.is_positive:
            self._measure()

    def __reduce__(self) -> tuple[Any, ...]:
        return CountedProblem, (self.equation,)

    def fresh(self) -> "CountedProblem":
        """A copy with caches of its own, so that no result depends on earlier calls."""
        found = object.__new__(CountedProblem)
        vars(found).update(vars(self), survey=self.survey.fresh(), layouts={})
        vars(found).pop("mesh", None)
        return found

    def negated(self) -> "CountedProblem":
        return CountedProblem(self.equation.negated())

    def _measure(self) -> None:
        survey = self.survey
        with float_precision(2 * END_BITS):
            thresholds = [end.threshold() for end in self.ends]
            self.threshold = min((from_ball(x) for x in thresholds if x is not None), default=None)
        self.has_bands = any(end.has_bands for end in self.ends)
        # Guesses lie between these two.
        self.floor = -math.inf if self.is_definite else 0.0
        self.ceiling, self.most_phase = math.inf, math.inf
        if self.beads:
            self.most_phase = 0.0
        elif self.threshold is not None:
            self.ceiling = float(self.threshold) - ROUNDING * abs(float(self.threshold))
            self.most_phase = survey.phase(self.ceiling)
        # lambda's scale and a wavelength, from where the first two levels should be.
        self.scale, self._length = 0.0, 0.0
        if self.most_phase > 1e-6:
            phases = (
                min(math.pi / 2, self.most_phase / 2),
                min(1.5 * math.pi, self.most_phase * 0.9),
            )
            first, second = (survey.value_at(each, self.floor, self.ceiling) for each in phases)
            self.scale = abs(first) + abs(second - first)
            self._length = survey.length(first)
            # A narrow well may lie far below the levels of a wide one, which have their own scale.
            is_deep = survey.has_many_scales and first < 0
            if is_deep and (wide := self.guess(survey.phase(0) + math.pi)):
                self.scale, self._length = min(self.scale, float(wide)), survey.length(float(wide))
        elif self.beads:
            self._length = sum(self.axis.lengths)
            self.scale = 1 / (float(max(self.beads)) * self._length)
        else:  # only a delta well or the condition at an end can hold a level
            rate = max(*(end.pull for end in self.ends), *(-float(j.pull) for j in self._jumps))
            if rate > 0 and (weight := survey.lowest.w) > 0:
                self.scale, self._length = rate * rate / weight, 1 / rate
        self.scale = self.scale or 1.0
        # A weight that is negative far out makes a solution die away there, but not at lambda = 0.
        is_negative = any(end.is_infinite and survey.samples[-end.side].w < 0 for end in self.ends)
        self.below_all = mpfr(self.scale * 1e-6 * is_negative)  # if it is not definite

    @cached_property
    def mesh(self) -> CellTree:
        length, losses = self._length or float(self.axis.unit), [end.loss for end in self.ends]
        return CellTree(self.equation.monic, self.axis, length, self.scale, losses)

    def guess(self, phase: float) -> Real | None:
        """The lambda with about this phase, if there is one below the continuum."""
        if not 0 < phase < self.most_phase:
            return None
        return mpfr(self.survey.value_at(phase, self.floor, self.ceiling))

    def jump(self, position: int, bits: int) -> Jump:
        drift, factor = self.equation.other
        exprs = factor, substitute(drift, {LAMBDA: ZERO}), -partial(drift, LAMBDA)
        with working_precision(2 * bits + 64):
            x = self.axis.points[position - self.axis.infinite[0]].ball()
            length = min(
                abs(panel.length()) for panel in self.axis.core[position - 1 : position + 1]
            )
            hair = arb(2) ** (-bits - 64) * (abs(x) + length)
            (before, after), *others = sample(exprs, [x - hair, x + hair])
            sizes = [right - left * after / before for left, right in others]
            # A continuous factor changes by a hair too. It may be zero there, so look further off.
            for k, row in enumerate(sample(exprs[1:], [x - length / 2, x + length / 2])):
                slope = max(each.abs_upper() for each in row) / length
                if sizes[k].abs_lower() <= 2**GUARD_BITS * hair * slope:
                    sizes[k] = arb(0)
            return Jump(*map(from_ball, (after / before, *sizes)))

    @property
    def can_count(self) -> bool:
        """Whether the Prüfer angle rises with lambda."""
        if self.equation.coupling is not None:
            return self.is_definite and all(isinstance(end, RegularShotEnd) for end in self.ends)
        if not all(f > 0 and m >= 0 for f, _, m in self._jumps):
            return False
        holds = any(isinstance(end, RegularShotEnd) and end.holds_eigenvalue for end in self.ends)
        is_monotonic = all(end.is_monotonic for end in self.ends)
        is_definite = self.is_definite or not (holds or any(m for _, _, m in self._jumps))
        return self.is_positive and is_monotonic and is_definite and not (holds and self.beads)

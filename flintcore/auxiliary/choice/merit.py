"""Penalties for roots whose series shows that they are spurious.

The condition only asks that the curve pass through (u, v) = (0, c). It also holds for constant
solutions, and for solutions that get there along a complex or backward path. A root's merit is the
digits on which the orders agree, less penalties that are also counted in digits.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import arb, arb_mat, arb_poly

from flintcore.auxiliary.matrix.determinants import distance_to_limit
from flintcore.auxiliary.matrix.layout import Pair, Support
from flintcore.expressions.evaluation import BALLS
from flintcore.numbers.balls import to_ball
from flintcore.roots.points import Point
from flintcore.roots.ranking import TRUSTED_DIGITS
from flintcore.series.expansion import Expansion
from flintcore.series.start import Start
from flintcore.support.runtime import working_precision

_BITS = 256

# The first terms of u at a root are compared with those at a point this much further out.
_ASIDE, _FIRST_TERMS = Fraction(1, 7), 3
_CONSTANT = 1e-7  # the ratio below which the solution counts as constant
_SLUGGISH = 1 / 3  # below this ratio, each factor of ten costs two digits
_WRONG_WAY = 0.7  # the penalty for setting out away from the limit
_NEGATIVE = 0.01  # the penalty that makes the positive root of a pair win
_BAD_START = 0.5  # a penalty that only a wrong way or a nearly constant solution earns

# Padé sums of v, as a share of its way to the limit, are followed while two degrees agree.
_PADE_DEGREE = 8
_LOG_STEP, _MOST_STEPS = 0.08, 160  # in the logarithm of the variable: five decades in all
_AGREEMENT, _AGREEMENT_WHEN_CLOSE, _CLOSE = 0.05, 0.005, 0.85
_HALFWAY, _OVERSHOOT, _BACKWARDS = 0.5, 1.05, -0.5
_SET_OUT, _RETREAT = 0.1, 0.05  # v turns back if it gets so far, and then loses so much
_SETTLED_DIGITS = 3.5  # a rougher root may overshoot through its own error


class _Approach(NamedTuple):
    furthest: float  # the share of its way that v is seen to go
    turns_back: bool


class Plausibility:
    """The merits of the roots of one problem. It remembers what it has computed."""

    def __init__(self, start: Start, pairs: Sequence[Pair], supports: Sequence[Support]) -> None:
        self._start, self._parts = start, list(zip(pairs, supports, strict=True))
        self._penalties: dict[Point, float] = {}
        self._approaches: dict[Point, list[_Approach]] = {}

    def is_trivial(self, point: Point) -> bool:
        """Whether the solution is constant there, or has no real series."""
        return self.penalty(point) == math.inf

    def starts_badly(self, point: Point) -> bool:
        return self.penalty(point) > _BAD_START

    def quick_merit(self, point: Point, agreement: float) -> float:
        """The merit by the first terms of the series alone."""
        return agreement - self.penalty(point)

    def merit(self, point: Point, agreement: float) -> float:
        """The quick merit, unless the Padé sums do not head for the limit."""
        score = self.quick_merit(point, agreement)
        # Systems converge slowly, so there even a faint agreement is worth the test.
        if score <= (1 if len(point) == 1 else -1) or self.heads_for_limit(point, score):
            return score
        # Such roots score under one digit, and keep their order among themselves.
        return min(score - 0.5, 0.5 + min(score, 40) / 80)

    def penalty(self, point: Point) -> float:
        """The penalty in digits. Spurious roots gather round those of constant solutions."""
        if point not in self._penalties:
            total = _NEGATIVE * sum(x < 0 for x in point)
            with working_precision(_BITS):
                here = self._expansion(point)
                aside = self._expansion(tuple(x + (x or 1) * _ASIDE for x in point))
                for pair, support in self._parts:
                    total += _penalty(pair, support, here, aside)
            self._penalties[point] = total
        return self._penalties[point]

    def heads_for_limit(self, point: Point, agreement: float) -> bool:
        """Whether Padé sums of v approach the limit. An accurate root gets less allowance."""
        if point not in self._approaches:
            with working_precision(_BITS):
                here = self._expansion(point)
                self._approaches[point] = [_approach(*part, here) for part in self._parts]
        return all(
            furthest > _HALFWAY
            and not (turns_back and agreement >= TRUSTED_DIGITS)
            and not (furthest > _OVERSHOOT and agreement >= _SETTLED_DIGITS)
            for furthest, turns_back in self._approaches[point]
        )

    def _expansion(self, point: Point) -> Expansion[arb]:
        values = zip(self._start.parameters, map(to_ball, point), strict=True)
        return Expansion(self._start, BALLS, dict(values))


def _penalty(pair: Pair, support: Support, here: Expansion[arb], aside: Expansion[arb]) -> float:
    count = _FIRST_TERMS * support.ramification
    terms, others = (support.terms(each, pair, count) for each in (here, aside))
    distance = distance_to_limit(here, pair)
    if not all(value.is_finite() for value in (*terms, distance)):
        return math.inf
    ratios = [float(abs(a / b)) for a, b in zip(terms, others, strict=True) if abs(b) > 0]
    # If v starts at its limit, a small first term alone puts the curve at its end point already.
    activity = max(ratios if abs(distance) > 0 else ratios[:1], default=1)
    if activity < _CONSTANT:
        return math.inf
    lead = next((term for term in terms if not term.contains(0)), arb(0))
    return 2 * max(0.0, math.log10(_SLUGGISH / activity)) + _WRONG_WAY * bool(lead * distance < 0)


def _approach(pair: Pair, support: Support, expansion: Expansion[arb]) -> _Approach:
    """How far Padé sums of v are seen to go. If the series says too little, all the way."""
    distance = distance_to_limit(expansion, pair)
    if distance.contains(0):
        return _Approach(1, False)
    terms = [
        (term * to_ball(support.integration_factor(i)) / distance).mid()
        for i, term in enumerate(support.terms(expansion, pair, 2 * _PADE_DEGREE + 1))
    ]
    sizes = [(n, abs(term).log()) for n, term in enumerate(terms) if term.is_finite() and term != 0]
    if len(sizes) < _PADE_DEGREE // 2:
        return _Approach(1, False)
    power = support.lowest_power((0, 1)) / support.period
    # Start where every term is still below exp(-3).
    first = min(-(float(size) + 3) / (n + power) for n, size in sizes)
    sums = [_pade(terms, degree) for degree in (_PADE_DEGREE - 1, _PADE_DEGREE)]
    step = _LOG_STEP * support.period / support.ramification
    furthest = 0.0
    for i in range(_MOST_STEPS):
        place = arb(first + i * step)
        s, scale = place.exp(), (place * power).exp()
        coarse, fine = (float(scale * above(s) / below(s)) for above, below in sums)
        is_close = furthest > _CLOSE
        tolerance = _AGREEMENT_WHEN_CLOSE if is_close else _AGREEMENT
        if not abs(coarse - fine) < tolerance * max(1, abs(fine)):
            break
        if furthest > max(_SET_OUT, fine + _RETREAT):
            return _Approach(furthest, not is_close)
        furthest = max(furthest, fine)
        if furthest > _OVERSHOOT or fine < _BACKWARDS:
            break
    return _Approach(furthest, False)


def _pade(terms: Sequence[arb], degree: int) -> tuple[arb_poly, arb_poly]:
    """The diagonal Padé approximant of the highest degree up to this one that the terms allow."""
    for n in range(degree, 0, -1):
        matrix = arb_mat([[terms[n + i - j] for j in range(n)] for i in range(n)])
        right = arb_mat([[-terms[n + 1 + i]] for i in range(n)])
        try:
            below = arb_poly([1, *matrix.solve(right, algorithm="approx").entries()])
        except ZeroDivisionError:
            continue
        return (arb_poly(list(terms)) * below).truncate(n + 1), below
    return arb_poly(list(terms)), arb_poly([1])

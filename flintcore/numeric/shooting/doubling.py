"""Newton's method with precision doubling, until a sweep confirms the ones before it."""

import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from flintcore.numeric.shooting.linearisation import Singular
from flintcore.numeric.shooting.newton import GROWTH_SHARE, Cleared, Guess, Iterate, newton_step
from flintcore.series.floats import Breakdown
from flintcore.support.runtime import report

_LEAST_BITS = 64  # a sweep with fewer is hardly quicker
_MARGIN = 8  # bits, allowed for the constants in the estimates here
_FARTHEST = -4  # log2 of a correction beyond which it would be another solution
_MAX_LOSS = 256  # bits: a problem that is worse conditioned is taken as singular
_PATIENCE = 3  # sweeps in a row that may gain nothing


class Moved(Breakdown):
    def __str__(self) -> str:
        return "it moves when the precision rises, so it may be no isolated solution"


class Contradicted(Moved):
    def __str__(self) -> str:
        return "there is one condition too many, and no solution meets it exactly"


@dataclass(frozen=True)
class Stage:
    """An iterate, and how many bits it has."""

    iterate: Iterate
    expected: float  # from the errors of the steps and of Newton's method
    # Those by which the last correction shows that the iterate before was right. It is 0 until the
    # Jacobian is accurate enough to show that the solution is isolated.
    shown: float = 0.0
    curvature: float = math.inf  # at least log2 of a correction over the square of the one before

    def trusted(self, is_checked: bool) -> float:
        """What is expected counts once half of it is shown.

        At a cut it counts only after the estimates have held at several precisions.
        """
        is_cut = is_checked and any(end.is_open for end in self.iterate.problem.ends)
        if is_cut and self.shown < 2 * _LEAST_BITS:
            return self.shown
        return max(self.shown, min(self.expected - _MARGIN / 2, 2 * self.shown))


def first_goal(goal: int) -> int:
    """The least of the goal, its half, its quarter and so on that is worth a sweep."""
    return max(_next_bits(0, goal, GROWTH_SHARE) - 2 * _MARGIN, min(goal, _LEAST_BITS))


def started(guess: Guess, goal: int) -> Stage:
    """The first sweeps, from a guess in floats.

    Where a function is far below the error of that guess, a sweep finds only as many more of its
    leading zeros as it has bits. If one more does not settle it, it is found afresh from zero.
    """
    bits = _next_bits(0, goal, GROWTH_SHARE)
    iterate = newton_step(guess, bits, _LEAST_BITS)
    while iterate.loss > bits - 4 * _MARGIN:
        bits = int(_checked(iterate, math.inf).loss) + _LEAST_BITS
        iterate = newton_step(guess, bits, bits)
    if _lost_length(_checked(iterate)):
        iterate = _checked(newton_step(iterate, bits, bits))
    before = math.inf
    while 0 < (lost := _lost_length(iterate)) < before:
        with suppress(Breakdown):  # the equations may have no series at zero
            iterate = _checked(newton_step(Cleared(iterate), bits, bits))
        before, iterate = lost * (1 - 1 / _LEAST_BITS), _checked(newton_step(iterate, bits, bits))
    return Stage(iterate, _expected(iterate, 0.0))


def _lost_length(iterate: Iterate) -> float:
    """Summed over the states."""
    pairs = zip(iterate.sweeps, iterate.lost, strict=True)
    return sum(
        float(high - low) * len(set(states))
        for sweep, lost in pairs
        for (low, high), states in zip(pairwise(sweep.points), lost, strict=True)
    )


def refined(stage: Stage, goal: int, is_checked: bool = True) -> Stage:
    """To so many bits. If it stalls, the result has fewer, as its errors show."""
    stalls = 0
    while stage.trusted(is_checked) < goal and stalls < _PATIENCE:
        last, known, loss = stage.iterate, stage.expected, math.ceil(stage.iterate.loss)
        report("refining (bits)", min(max(int(known), 0), goal), goal)
        share = last.steepest / last.bits
        bits = _next_bits(known, max(goal, loss), min(share, GROWTH_SHARE)) + loss
        # Sweeps that are compared differ in precision, and so in mesh, order and cuts.
        bits = max(bits, last.bits + _MARGIN)
        lacking = max(bits - known, loss + 2 * _MARGIN)
        # Along a step both the residual and the rounding of the Jacobian grow.
        column_bits = int(min(bits, lacking + 2 * share * bits + _MARGIN))
        iterate = _checked(newton_step(last, bits, column_bits))
        if iterate.misfit > max(last.misfit - 1, iterate.change - 1, 4 * _MARGIN + loss - bits):
            raise Contradicted
        is_isolated = iterate.loss + _MARGIN < min(column_bits, -iterate.change)
        shown = min(-iterate.change, bits - iterate.loss) if is_isolated else 0.0
        curvature = min(stage.curvature, iterate.change - 2 * (last.change + last.steepest))
        stalls = stalls + 1 if iterate.change > last.change - 1 else 0
        # A correction that is larger than was expected shows an error that the estimates lack.
        unexplained = max(0.0, known + iterate.change)
        stage = Stage(iterate, _expected(iterate, curvature) - unexplained, shown, curvature)
    return stage


def _checked(iterate: Iterate, farthest: float = _FARTHEST) -> Iterate:
    if iterate.loss > _MAX_LOSS:
        raise Singular
    if iterate.change > farthest:
        raise Moved
    return iterate


def _expected(iterate: Iterate, curvature: float) -> float:
    linear = (
        min(iterate.bits, iterate.column_bits - iterate.change - 2 * iterate.steepest)
        - iterate.loss
        - 2
    )
    quadratic = -2 * (iterate.change + iterate.steepest) - max(curvature, 0.0) - _MARGIN / 2
    return linear if iterate.problem.is_linear else min(linear, quadratic)


def _next_bits(known: float, goal: int, share: float) -> int:
    """The most that one Newton step can reach, among precisions that lead straight to the goal.

    A change grows in one step by this share of the bits, and Newton's error is its square.
    """
    bits = float(goal)
    while (before := bits * (1 / 2 + share)) > max(known - _MARGIN / 2, 0.75 * _LEAST_BITS):
        bits = before
    return max(_LEAST_BITS, math.ceil(bits) + 2 * _MARGIN)

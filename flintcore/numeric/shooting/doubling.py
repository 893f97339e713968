"""Newton's method with precision doubling, until a sweep confirms the ones before it."""

import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from flintcore.numeric.collocation.linear import Singular
from flintcore.numeric.shooting.newton import Iterate, ShootingGuess, newton_step
from flintcore.numeric.shooting.tuning import GROWTH_SHARE, LEAST_BITS, MARGIN, MOST_LOSS, PATIENCE
from flintcore.series.floats import Breakdown
from flintcore.support.runtime import report


class Moved(Breakdown):
    def __str__(self) -> str:
        return "it moves when the precision rises, so it may be no isolated solution"


class Contradicted(Moved):
    def __str__(self) -> str:
        return "there is one condition too many, and no solution meets it exactly"


@dataclass(frozen=True)
class PrecisionStage:
    """An iterate, and how many bits it has."""

    iterate: Iterate
    expected: float  # from the errors of the steps and of Newton's method
    # Those that its errors are estimated from. It is 0 until two sweeps have been compared, with
    # a Jacobian that is accurate enough to show that the solution is isolated.
    trusted: float = 0.0
    curvature: float = math.inf  # at least log2 of a correction over the square of the one before


def started(guess: ShootingGuess, goal: int) -> PrecisionStage:
    """The first sweeps, from a guess in floats.

    Where a function is far below the error of that guess, a sweep finds only as many more of its
    leading zeros as it has bits. If a second does not settle it, it is found afresh from zero.
    """
    iterate = newton_step(guess, LEAST_BITS, LEAST_BITS)
    while iterate.loss > iterate.bits - 4 * MARGIN:
        bits = int(_checked(iterate, math.inf).loss) + LEAST_BITS
        iterate = newton_step(guess, bits, bits)
    stage, before = _advanced(_first_stage(iterate), goal, bool(_lost_length(iterate))), math.inf
    while 0 < (lost := _lost_length(last := stage.iterate)) < before:
        with suppress(Breakdown):  # the equations may have no series at zero
            stage = _first_stage(newton_step(last.guess(is_cleared=True), last.bits, last.bits))
        before, stage = lost * (1 - 1 / LEAST_BITS), _advanced(stage, min(goal, last.bits), True)
    return stage


def _first_stage(iterate: Iterate) -> PrecisionStage:
    return PrecisionStage(_checked(iterate), _expected(iterate, 0.0))


def _lost_length(iterate: Iterate) -> float:
    """Summed over the states."""
    pairs = zip(iterate.sweeps, iterate.lost, strict=True)
    return sum(
        float(high - low) * len(set(states))
        for sweep, lost in pairs
        for (low, high), states in zip(pairwise(sweep.points), lost, strict=True)
    )


def refined(stage: PrecisionStage, goal: int, enough: int) -> PrecisionStage:
    """Towards the goal, until it has enough bits. If it stalls it has fewer, as its errors show."""
    stalls = 0
    while stage.trusted < enough and stalls < PATIENCE:
        report("refining (bits)", min(max(int(stage.expected), 0), goal), goal)
        last, stage = stage.iterate, _advanced(stage, goal)
        stalls = stalls + 1 if stage.iterate.change > last.change - 1 else 0
    return stage


def _advanced(stage: PrecisionStage, goal: int, has_full_columns: bool = False) -> PrecisionStage:
    """One more sweep. Its correction is the error of the last one."""
    last, known, loss = stage.iterate, stage.expected, math.ceil(stage.iterate.loss)
    share = last.steepest / last.bits
    aim = _next_bits(known, max(goal, loss), min(share, GROWTH_SHARE))
    # Sweeps that are compared differ in precision, and so in mesh, order and cuts.
    bits = max(aim + loss + 2 * MARGIN, last.bits + MARGIN)
    lacking = max(bits - known, loss + 2 * MARGIN)
    # Along a step both the residual and the rounding of the Jacobian grow.
    column_bits = bits if has_full_columns else int(min(bits, lacking + 2 * share * bits + MARGIN))
    iterate = _checked(newton_step(last.guess(), bits, column_bits))
    if iterate.misfit > max(last.misfit - 1, iterate.change - 1, 4 * MARGIN + loss - bits):
        raise Contradicted
    curvature = min(stage.curvature, iterate.change - 2 * (last.change + last.steepest))
    # A correction that is larger than was expected shows an error that the estimates lack.
    expected = _expected(iterate, curvature) - max(0.0, known + iterate.change)
    if not iterate.loss + MARGIN < min(column_bits, -iterate.change):
        return PrecisionStage(iterate, expected, 0.0, curvature)
    # Whatever error the steps and cuts left in the last sweep is less by the bits added since.
    shown = min(-iterate.change, bits - iterate.loss)
    trusted = max(shown, min(expected - MARGIN / 2, shown + bits - last.bits))
    return PrecisionStage(iterate, expected, trusted, curvature)


def _checked(iterate: Iterate, farthest: float = -MARGIN / 2) -> Iterate:
    """A correction beyond the farthest would lead to another solution."""
    if iterate.loss > MOST_LOSS:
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
    quadratic = -2 * (iterate.change + iterate.steepest) - max(curvature, 0.0) - MARGIN / 2
    return linear if iterate.problem.is_linear else min(linear, quadratic)


def _next_bits(known: float, goal: int, share: float) -> int:
    """The most that one Newton step can reach, among precisions that lead straight to the goal.

    A change grows in one step by this share of the bits, and Newton's error is its square.
    """
    bits = float(goal)
    while (before := bits * (1 / 2 + share)) > max(known - MARGIN / 2, 0.75 * LEAST_BITS):
        bits = before
    return math.ceil(bits)

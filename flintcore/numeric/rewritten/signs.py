"""Where a switch changes its sign along a solution."""

from typing import NamedTuple

from flintcore.errors import Unsupported
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory
from flintcore.solution.zeros import signs_of
from flintcore.support.runtime import working_precision

_FAINT = 1e-6  # of the largest value: the search in floats cannot place a lobe so small
_MOST = 24  # each switching point is one more unknown, with a window of its own


class SwitchSigns(NamedTuple):
    first: int
    zeros: list[float]
    size: float


def signs_along(solution: Trajectory, expr: Expr, bits: int) -> SwitchSigns:
    """A change counts if the solution of so many bits shows it."""
    series, own = solution.in_series(expr, bits)
    position = solution.in_series(VARIABLE, bits)[1]
    with working_precision(series.precision):
        found = signs_of(series, own, FLOAT_BITS)
        zeros = [series.along(position, series.part_at(x), [x.mid()])[0] for x in found.changes]
    lobes = [*map(float, found.lobes)] or [0.0]
    ends = (solution.model.left.is_infinite, solution.model.right.is_infinite)
    outer = (lobe for is_far, lobe in zip(ends, (lobes[0], lobes[-1]), strict=True) if is_far)
    if len(zeros) > _MOST or any(lobe < _FAINT * max(lobes) for lobe in outer):
        raise Unsupported(
            f"a switch changes its sign more than {_MOST} times, or far out where it has died "
            "away; shorten the domain"
        )
    return SwitchSigns(found.first or 1, [float(x.real) for x in zeros], max(lobes))

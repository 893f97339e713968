"""Where an expression changes its sign along a solution, in floats."""

from typing import Any, NamedTuple

import numpy as np

from flintcore.errors import Unsupported
from flintcore.expressions.graph import Expr
from flintcore.numeric.rewritten.trajectory import NOISE, SAMPLES, on_array
from flintcore.numeric.trajectory import Trajectory

_ZOOM, _ZOOMS = 64, 4  # parts into which a bracket is cut, and how often
_BEYOND = 4  # how many spans further an infinite end is followed
_FAINT = 1e-6  # of the largest value: a lobe so small on an infinite domain is one of many
_MOST = 24


class Signs(NamedTuple):
    first: int
    zeros: list[float]
    size: float


def signs_along(solution: Trajectory, expr: Expr) -> Signs:
    """Samples bracket the zeros, and each dip between samples is searched for a further pair."""
    points = _grid(solution)
    values = on_array(solution, expr, points)
    size = float(np.nanmax(abs(values)))
    for _ in range(_ZOOMS):
        a, b, c = abs(values[:-2]), abs(values[1:-1]), abs(values[2:])
        # A parabola through three samples dips by less than the rise to the higher neighbour.
        is_dip = (b < a) & (b <= c) & (b < np.maximum(a, c) - b) & (b > NOISE * size)
        [dips] = np.nonzero(is_dip & (values[:-2] * values[2:] > 0))
        points, values = _refined(solution, expr, points, values, points[dips], points[dips + 2])
    for _ in range(_ZOOMS):
        points, values = points[abs(values) > NOISE * size], values[abs(values) > NOISE * size]
        [at] = np.nonzero(values[:-1] * values[1:] < 0)
        brackets = points[at], points[at + 1], values[at], values[at + 1]
        if len(at) > _MOST:
            raise _too_many()
        points, values = _refined(solution, expr, points, values, *brackets[:2])
    low, high, before, after = brackets
    zeros = low + (high - low) * before / (before - after)
    ends = (solution.model.left.is_infinite, solution.model.right.is_infinite)
    lobes = np.split(abs(values), np.searchsorted(points, zeros))
    if len(zeros) and any(
        far and lobes[n].max() < _FAINT * size for far, n in zip(ends, (0, -1), strict=True)
    ):
        raise _too_many()
    return Signs(-1 if len(values) and values[0] < 0 else 1, zeros.tolist(), size)


def _too_many() -> Unsupported:
    return Unsupported(
        f"a switch changes its sign more than {_MOST} times, or for ever; shorten the domain"
    )


def _grid(solution: Trajectory) -> Any:
    """Chebyshev's points, which crowd at the ends, and more beyond the span of an infinite end."""
    low, high = map(float, solution.span())
    inner = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, SAMPLES)[1:-1]) ** 2
    further = (high - low) * np.linspace(0, _BEYOND, SAMPLES // _BEYOND)
    before: Any = low - further[::-1] if solution.model.left.is_infinite else []
    return np.concatenate(
        [before, inner, high + further if solution.model.right.is_infinite else []]
    )


def _refined(
    solution: Trajectory, expr: Expr, points: Any, values: Any, lows: Any, highs: Any
) -> tuple[Any, Any]:
    if not len(lows):
        return points, values
    more = np.linspace(lows[: 2 * _MOST], highs[: 2 * _MOST], _ZOOM + 1)[1:-1].ravel()
    merged, order = np.unique(np.concatenate([points, more]), return_index=True)
    return merged, np.concatenate([values, on_array(solution, expr, more)])[order]

"""The contents of the files that --profile and --plot write."""

import io
import os
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flintcore.api.record_format import Record
from flintcore.errors import InputError, NoSolution, Unsupported
from flintcore.support.storage import csv_text, is_stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from flintcore import Approximant, Branch, Solution

_IMAGE_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")
_DOTS_PER_INCH = 200
_APPROXIMANT_STEPS = 160  # an approximant knows no range of its own, so it gets a fixed one
_APPROXIMANT_STEP = Fraction(1, 20)


def columns_csv(tables: Sequence[Record]) -> bytes:
    """Tables of columns with the same names, one below the other."""
    rows = (row for table in tables for row in zip(*table.values(), strict=True))
    return csv_text(list(tables[0]), rows).encode()


def solution_grid(solution: "Solution") -> list[Fraction]:
    """Points over the range where the solution varies, without an end where it is infinite."""
    first, *inner, last = solution.profile.grid()
    left, right = ([end] if _is_finite(solution.profile, end) else [] for end in (first, last))
    return [*left, *inner, *right]


def _is_finite(profile: Mapping[str, Callable[[Any], Any]], point: Fraction) -> bool:
    try:
        for function in profile.values():
            function(point)
    except InputError:
        return False
    return True


def approximant_grid(approximant: "Approximant") -> list[Fraction]:
    """The points of a grid at which every trajectory of the auxiliary equations exists."""
    start = approximant.problem.model.system.start  # the method has a series there
    points: list[Fraction] = []
    for step in range(_APPROXIMANT_STEPS + 1):
        point = start + step * _APPROXIMANT_STEP
        try:
            for trajectory in approximant.profile.values():
                trajectory(point)
        except NoSolution:
            if points:
                break
            if step:
                raise
        else:
            points.append(point)
    return points


def approximant_figure(approximant: "Approximant") -> "Figure":
    from flintcore.api.plots import Polyline, profile_figure

    points = approximant_grid(approximant)

    def curve_of(name: str) -> Polyline:
        return [*map(float, points)], [float(approximant.profile[name](x)) for x in points]

    return profile_figure(approximant.problem.model, curve_of)


def branches_figure(branches: Sequence["Branch"], axes: Mapping[str, Any]) -> "Figure":
    figure = branches[0].plot(**axes)
    for branch in branches[1:]:
        branch.plot(figure.axes[0], **axes)
    return figure


def branches_csv(branches: Sequence["Branch"], quantities: Sequence[str]) -> bytes:
    """The points of the branches. If there are several, a first column numbers them."""
    tables = [branch._columns(quantities) for branch in branches]
    if tables[1:]:
        tables = [{"branch": [str(n)] * len(branches[n])} | x for n, x in enumerate(tables)]
    return columns_csv(tables)


def row_path(path: str, key: str) -> str:
    """The file of one row of a table: proof.json becomes proof-2.json."""
    stem, suffix = os.path.splitext(path)
    return path if is_stream(path) else f"{stem}-{key}{suffix}"


def solutions_figure(
    solutions: Sequence["Solution"], title: str, keys: Sequence[int], chosen: Mapping[str, Any]
) -> "Figure":
    """The solutions' profiles on the same axes, each with its key in the legend."""
    figure = solutions[0].plot(**chosen)
    for solution in solutions[1:]:
        solution.plot(figure.axes, **chosen)
    for axes in figure.axes:
        count = len(axes.lines) // len(solutions)
        names = [
            f"{line.get_label()}, " * (not any(chosen.values())) + f"{title} {keys[index // count]}"
            for index, line in enumerate(axes.lines)
        ]
        axes.legend(axes.lines, names, frameon=False)
    return figure


def image_format(path: str) -> str:
    if find_spec("matplotlib") is None:
        raise Unsupported("--plot needs matplotlib: pip install matplotlib")
    suffix = Path(path).suffix[1:].lower()
    if suffix not in _IMAGE_FORMATS:
        raise InputError(f"the name of a plot must end in .{', .'.join(_IMAGE_FORMATS)}")
    return suffix


def image(figure: "Figure", path: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=image_format(path), dpi=_DOTS_PER_INCH)
    return content.getvalue()

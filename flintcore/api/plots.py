"""Figures of profiles and sweeps. They use no global state of matplotlib, and need no display."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache
from io import BytesIO
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from flintcore.errors import InputError, LimitReached, Unsupported
from flintcore.expressions.model import Model, derivative_name
from flintcore.support.latex import latex_name
from flintcore.support.limits import brief

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Polyline = tuple[Sequence[float], Sequence[float]]

# Okabe and Ito's colours, which stay apart for colour-blind readers; the dashes do so in print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_EVEN_STEPS = 400  # about one for every two pixels
_LONGEST_RISE = 0.02  # of a curve's height, in one straight piece
_HALVINGS = 20  # enough for a layer a billionth as wide as the figure
_MOST_POINTS = 4_000
_MOST_MARKERS = 40  # more would hide the line
_LOG_RATIO = 50  # the least ratio of values for which a logarithmic axis has two labelled ticks


def sampled(function: Callable[[Any], Any], low: Fraction, high: Fraction) -> Polyline:
    """Sample a function of a profile at even steps, which are halved where it is steep."""
    import numpy

    xs = numpy.linspace(float(low), float(high), _EVEN_STEPS + 1)[1:-1]
    found = dict(zip(xs, function(xs), strict=True))
    for end in (low, high):  # as exact numbers, since the nearest float may lie outside
        with suppress(InputError, LimitReached):  # it has no finite value there
            found[float(end)] = float(function(end))
    height = max(found.values()) - min(found.values())
    for _ in range(_HALVINGS):
        steep = [
            (a + b) / 2
            for a, b in pairwise(sorted(found))
            if abs(found[b] - found[a]) > _LONGEST_RISE * height and a < (a + b) / 2 < b
        ]
        if not steep or len(found) + len(steep) > _MOST_POINTS:
            break
        found.update(zip(steep, function(numpy.array(steep)), strict=True))
    points = sorted(found)
    return points, [found[x] for x in points]


def profile_figure(
    model: Model, curve_of: Callable[[str], Polyline], ax: Any = None, is_complex: bool = False
) -> "Figure":
    """The functions, and any first derivative whose limit is stated, in a panel of its own."""
    limits = (*model.left.limits, *model.right.limits)
    orders = dict(zip(model.functions, model.orders, strict=True))
    slopes = [
        derivative_name(limit.function, 1)
        for limit in limits
        if limit.order == 1 < orders[limit.function]
    ]
    panels = [names for names in (model.functions, tuple(dict.fromkeys(slopes))) if names]
    if is_complex:
        panels = [tuple(f"{part}({x})" for x in names for part in ("Re", "Im")) for names in panels]
    figure, all_axes = axes_for(ax, len(panels))
    for axes, names in _by_axes(all_axes, panels):
        for name in names:
            # Skip the colours of the lines that are already on the caller's axes.
            axes.plot(*curve_of(name), label=label(name), **line_style(len(axes.lines)))
        axes.margins(x=0)
        _name_curves(axes, names)
    all_axes[-1].set_xlabel(label(model.variable))
    return figure


def sweep_figure(
    constant: str,
    values: Sequence[float],
    curves: Mapping[str, Sequence[float]],
    folds: Iterable[float] = (),
    ax: Any = None,
) -> "Figure":
    """Each curve against the values, in a panel of its own, with a dotted line at each fold."""
    figure, all_axes = axes_for(ax, len(curves))
    marker = "o" if len(values) <= _MOST_MARKERS else ""
    for axes, names in _by_axes(all_axes, [[name] for name in curves]):
        for name in names:
            style = line_style(len(axes.lines))
            axes.plot(values, curves[name], label=label(name), marker=marker, markersize=4, **style)
        if places := sorted(set(folds)):  # not among `axes.lines`, which are the curves
            across = axes.get_xaxis_transform()
            axes.vlines(places, 0, 1, "0.4", "dotted", linewidth=1, transform=across)
        if _is_geometric(values):
            axes.set_xscale("log")
        if all(_is_geometric(curves[name]) for name in names):
            axes.set_yscale("log")
        _name_curves(axes, names)
    all_axes[-1].set_xlabel(label(constant))
    return figure


def diagram_figure(
    names: Sequence[str],
    lines: Sequence[Sequence[float]],
    marks: Mapping[str, Sequence[Sequence[float]]],
    ax: Any = None,
) -> "Figure":
    """A curve of the second quantity against the first, with the points of each kind marked."""
    figure, (axes,) = axes_for(ax, 1)
    # In such a diagram dashes would be read as instability.
    style: dict[str, Any] = line_style(len(axes.lines)) | {"linestyle": "-"}
    axes.plot(*lines, **style)
    shown = axes.get_legend_handles_labels()[1]
    for (kind, places), marker, face in zip(marks.items(), "os", ("black", "white"), strict=False):
        if places[0]:
            name = None if kind in shown else kind
            axes.scatter(
                places[0],
                places[1],
                28,
                face,
                marker=marker,
                edgecolors="black",
                zorder=3,
                label=name,
            )
            axes.legend(frameon=False)
    axes.set_xlabel(label(names[0]))
    axes.set_ylabel(label(names[1]))
    return figure


def _is_geometric(values: Iterable[float]) -> bool:
    """Whether a logarithmic axis spreads the values more evenly."""
    known = sorted(value for value in values if not math.isnan(value))
    if len(known) < 3 or known[0] <= 0 or known[-1] < _LOG_RATIO * known[0]:
        return False

    def widest_gap(places: Sequence[float]) -> float:
        return max(b - a for a, b in pairwise(places)) / (places[-1] - places[0])

    return widest_gap([math.log(value) for value in known]) < widest_gap(known)


def _by_axes(
    all_axes: Sequence["Axes"], panels: Sequence[Sequence[str]]
) -> Iterable[tuple["Axes", list[str]]]:
    names: dict[Axes, list[str]] = {}
    for axes, panel in zip(all_axes, panels, strict=True):
        names.setdefault(axes, []).extend(panel)
    return names.items()


def _name_curves(axes: "Axes", names: Sequence[str]) -> None:
    axes.set_ylabel(", ".join(map(label, names)))
    if len(names) > 1:
        axes.legend(frameon=False)


def line_style(index: int) -> dict[str, Any]:
    colour, dashes = _COLOURS[index % len(_COLOURS)], _DASHES[index % len(_DASHES)]
    return {"color": colour, "linestyle": dashes, "linewidth": 1.8}


def label(name: str) -> str:
    latex = latex_name(name)
    return name.replace("$", r"\$") if r"\text" in latex else f"${latex}$"


def axes_for(ax: Any, panels: int) -> tuple["Figure", list["Axes"]]:
    """A figure and the axes of each panel: new ones, or the caller's one, or one for each."""
    figure_type = _figure_type()
    if ax is not None:
        return _given_axes(ax, panels)
    figure = figure_type(figsize=(5.2, 1.5 + 1.9 * panels), dpi=150, layout="constrained")
    all_axes = list(figure.subplots(panels, 1, sharex=True, squeeze=False)[:, 0])
    for axes in all_axes:
        axes.tick_params(direction="in", top=True, right=True, which="both")
        axes.minorticks_on()
        axes.grid(color="0.92", linewidth=0.6)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(13)
            axis.label.set_math_fontfamily("cm")
    return figure, all_axes


def _given_axes(ax: Any, panels: int) -> tuple[Any, list["Axes"]]:
    from matplotlib.axes import Axes

    given = list(ax) if isinstance(ax, Iterable) else [ax] * panels
    if len(given) != panels or not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax must be a matplotlib Axes, or a list of {panels}, not {brief(ax)}")
    return given[0].figure, given


@cache
def _figure_type() -> type["Figure"]:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise Unsupported("plots need matplotlib: pip install matplotlib") from None

    class Shown(Figure):
        def _repr_png_(self) -> bytes:
            # A notebook shows a figure made without pyplot only if it can draw itself.
            image = BytesIO()
            self.savefig(image, format="png", dpi=110)
            return image.getvalue()

    return Shown

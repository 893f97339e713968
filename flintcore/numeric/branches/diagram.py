"""A whole branch in floats: both directions from one solution, joined in order."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import pairwise

import numpy as np

from flintcore.errors import NoSolution
from flintcore.expressions.model import Functional, Model
from flintcore.numeric.branches.extended import Extender
from flintcore.numeric.branches.starting import first_point, isolated, zero_solution
from flintcore.numeric.branches.tracing import Event, Tracer, crossing_start, slope_of
from flintcore.numeric.branches.tuning import BRANCH_STEPS
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.continuation import Arclength, PathPoint, combined
from flintcore.numeric.finding import find
from flintcore.numeric.hints import Hint
from flintcore.numeric.refine.reading import parameters_of
from flintcore.numeric.search.ranking import rough_value
from flintcore.numeric.shooting.tuning import CONFIRMING_BITS
from flintcore.series.floats import Breakdown
from flintcore.support.runtime import report


@dataclass(frozen=True)
class Diagram:
    """An ending is one of `tracing.Ending`, or says why the branch was lost."""

    extender: Extender
    bounds: tuple[float, float]
    points: tuple[PathPoint, ...]
    events: tuple[Event, ...]
    endings: tuple[str, str]

    def of_kind(self, kind: str) -> list[Event]:
        return [event for event in self.events if event.kind == kind]

    @property
    def parameters(self) -> list[str]:
        """The problem's parameters that can be read at every point."""
        names = [n for n in parameters_of(self.points[0].curve.form) if not set(n) & set("#[")]
        return names if names[1:] else [*names, f"{self.extender.model.functions[0]}(0)"]

    def smooth(self, quantity: Functional, count: int) -> list[float]:
        """The quantity at `count` points in each step, by cubic interpolation."""
        with DOUBLES.active():
            value = partial(rough_value, functional=quantity)
            known = [(value(p.curve), slope_of(value, p), p.arclength) for p in self.points]
        s = np.arange(count) / count
        found = [
            a
            + (b - a) * s * s * (3 - 2 * s)
            + abs(end - begin) * s * (1 - s) * (u * (1 - s) - v * s)
            for (a, u, begin), (b, v, end) in pairwise(known)
        ]
        return [*np.ravel(found).tolist(), known[-1][0]]


def column(points: Sequence[PathPoint], quantity: Functional) -> list[float]:
    with DOUBLES.active():
        return [rough_value(point.curve, quantity) for point in points]


def start_of(
    model: Model,
    symbolic: Model,
    constant: str,
    value: Fraction,
    nodes: int | None,
    hints: Sequence[Hint],
    keeps_size: bool = True,
) -> tuple[Model, Curve]:
    """The model of the branch, and its first curve. `symbolic` has the constant as a parameter.

    Unlike `solve`, it takes the zero solution: if the hints all fit it, or there is no other.
    """
    zero = None if nodes else zero_solution(model)
    with DOUBLES.active():
        start = None if zero is None else first_point(symbolic, zero, constant, value)
        if start and hints and all(rough_value(start, h.functional) == h.value for h in hints):
            return symbolic, start
    try:
        found = find(model, nodes, hints, CONFIRMING_BITS)
    except NoSolution:
        if start is None:
            raise
        return symbolic, start
    with DOUBLES.active():
        symbolic, guess = isolated(found, symbolic, keeps_size)
        return symbolic, first_point(symbolic, guess, constant, value)


def traced(
    extender: Extender,
    start: Curve,
    bounds: tuple[float, float],
    until: Functional | None,
    metric: Arclength | None = None,
) -> Diagram:
    """The branch through `start`, ordered so that the start's pinned value rises."""
    with DOUBLES.active():
        ahead, last = _one_way(extender, start, 1, bounds, until, metric)
        behind, first = ahead[:1], last
        if last != "closed":
            behind, first = _one_way(extender, start, -1, bounds, until, metric)
        found = [*behind[:0:-1], *ahead]
        turned = {id(each) for each in behind[1:]}
        points = [
            PathPoint(p.curve, combined((-1, p.tangent)), -p.arclength) if id(p) in turned else p
            for p in found
            if isinstance(p, PathPoint)
        ]
    events = tuple(each for each in found if isinstance(each, Event))
    return Diagram(extender, bounds, tuple(points), events, (first, last))


def _one_way(
    extender: Extender,
    start: Curve,
    sign: int,
    bounds: tuple[float, float],
    until: Functional | None,
    metric: Arclength | None,
) -> tuple[list[PathPoint | Event], str]:
    name = extender.constant
    try:
        tracer = Tracer(extender, start, sign, bounds, until, metric)
    except Breakdown as failure:
        raise NoSolution(
            f"the branch cannot leave its start ({failure}), which may be a fold or a branch point "
            f"itself; start from another value of {name}"
        ) from None
    found: list[PathPoint | Event] = []
    why = f"the branch has not ended after {BRANCH_STEPS} steps"
    try:
        for each in tracer:
            report("following the branch", len(found))
            found.append(each)
            if len(found) > BRANCH_STEPS:
                break
    except Breakdown as failure:
        why = str(failure)
    value = tracer.metric.parameter(tracer.walk.point.curve)
    return found, tracer.ending or f"{why}, at {name} = {value:.8g}"


def switched(diagram: Diagram, event: Event, until: Functional | None) -> Diagram:
    try:
        with DOUBLES.active():
            start = crossing_start(event)
    except Breakdown as failure:
        raise NoSolution(f"at this branch point {failure}; start on it with near=") from None
    return traced(diagram.extender, start, diagram.bounds, until, event.metric)

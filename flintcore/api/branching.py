"""`branch`: a whole branch of solutions, with its folds and branch points."""

import re
from collections.abc import Mapping, Sequence, Sized
from concurrent.futures import Executor
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from flintcore.api import records
from flintcore.api.derived import restated
from flintcore.api.record_format import Record
from flintcore.api.solution import Solution, solution_of
from flintcore.api.solving import hints_of
from flintcore.api.tabular import Tabular, written_csv
from flintcore.errors import InputError, LimitReached
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Functional
from flintcore.numbers.values import Exact
from flintcore.numeric.accuracy import working_bits
from flintcore.numeric.branches.diagram import Diagram, column, start_of, switched, traced
from flintcore.numeric.branches.extended import Extender, Prediction
from flintcore.numeric.branches.tracing import Event
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.refine.confirming import confirmed
from flintcore.numeric.trajectory import FLOAT_BITS
from flintcore.problem import Problem
from flintcore.problem.constants import constant_values
from flintcore.problem.fields import constants_of, name_of, text_of
from flintcore.problem.statement import check_used
from flintcore.problem.verb_checks import check_problem
from flintcore.series.floats import Breakdown
from flintcore.support.limits import (
    MAX_LEVEL,
    brief,
    check_digits,
    check_nodes,
)
from flintcore.support.runtime import ProgressCallback, job, running, working_precision
from flintcore.support.storage import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = "{:.7g}"  # a point of the diagram is right to about so many digits
_DRAWN_PER_STEP = 6
_ENDINGS = {
    "range": "it reaches an end of the range",
    "until": "it meets the condition of until",
    "closed": "it closes",
}


@dataclass(frozen=True, repr=False, eq=False)
class Branch(Tabular):
    """`branch[text]` is a list of floats: the constant or any quantity, in order along the branch.

    `folds` and `branch_points` are in the same order. Each is a `Solution` of an extended system,
    in which the constant is a parameter.
    """

    problem: Problem
    constant: str
    digits: int
    folds: tuple[Solution, ...]
    branch_points: tuple[Solution, ...]
    _diagram: Diagram
    _call: Mapping[str, Any] = field(default_factory=dict)  # what a file needs to trace it again

    __iter__ = None  # or else Python would take [] for that of a sequence

    @property
    def closed(self) -> bool:
        """Whether it is a loop."""
        return "closed" in self._diagram.endings

    @property
    def endings(self) -> tuple[str, ...]:
        """Why it goes no further, at its first and its last point."""
        return tuple(_ENDINGS.get(each, each) for each in self._diagram.endings)

    def __len__(self) -> int:
        return len(self._diagram.points)

    def _functional(self, quantity: Any) -> Functional:
        return self.problem.symbolic_functional(quantity, self.constant)

    def __getitem__(self, quantity: Any) -> list[float]:
        return column(self._diagram.points, self._functional(quantity))

    def switch(
        self, index: int = 0, *, until: Any = None, progress: ProgressCallback | None = None
    ) -> "Branch":
        """The other branch through `branch_points[index]`, in the same range."""
        events = self._diagram.of_kind("branch point")
        if (
            isinstance(index, bool)
            or not isinstance(index, int)
            or not -len(events) <= index < len(events)
        ):
            raise InputError(
                f"there is no branch point {brief(index)}; this branch has {len(events)}"
            )
        text = self._call["until"] if until is None else text_of(until, "until")
        call = {**self._call, "switches": [*self._call["switches"], [index, text]]}
        with running(progress, None):
            found = switched(
                self._diagram, events[index], _until(self.problem, self.constant, text)
            )
            return _finished(self.problem, self.constant, self.digits, found, call)

    def _quantities(self) -> list[str]:
        return [name for name in self._diagram.parameters if name != self.constant]

    def plot(self, ax: Any = None, *, x: Any = None, y: Any = None) -> "Figure":
        """The diagram, with folds and branch points marked. Any two quantities may be the axes."""
        from flintcore.api.plots import diagram_figure

        names = [self.constant if x is None else x, self._quantities()[0] if y is None else y]
        quantities = [self._functional(name) for name in names]
        lines = [self._diagram.smooth(each, _DRAWN_PER_STEP) for each in quantities]
        marks = {
            kind: [column([e.near for e in self._diagram.of_kind(kind)], q) for q in quantities]
            for kind in ("fold", "branch point")
        }
        return diagram_figure([str(name) for name in names], lines, marks, ax)

    def _columns(self, quantities: Sequence[str] = ()) -> dict[str, list[str]]:
        names = dict.fromkeys([self.constant, *self._quantities(), *quantities])
        return {name: [_SHOWN.format(value) for value in self[name]] for name in names}

    def to_csv(self, path: Any = None, quantities: Sequence[str] = ()) -> str:
        """The constant, the parameters and any further quantities at each point."""
        columns = self._columns(quantities)
        return written_csv(path, list(columns), zip(*columns.values(), strict=True))

    def _record(self, quantities: Sequence[str] = ()) -> Record:
        return {
            **records.opening("branch", self.problem),
            "digits": self.digits,
            "constant": self.constant,
            **self._call,
            "closed": self.closed,
            "endings": list(self.endings),
            "points": self._columns(quantities),
            "folds": [each._record() for each in self.folds],
            "branch_points": [each._record() for each in self.branch_points],
        }

    def save(self, path: Any) -> None:
        """Write the JSON of --json, which `load_result` reads."""
        write_whole(path, records.lines([self._record()]))

    def _table(self) -> list[list[str]]:
        """The folds and branch points, in order along the branch."""
        solutions = {"fold": iter(self.folds), "branch point": iter(self.branch_points)}
        names = [self.constant, *self._quantities()]
        found = ((event.kind, next(solutions[event.kind])) for event in self._diagram.events)
        return [["point", *names], *([kind, *(str(s[n]) for n in names)] for kind, s in found)]

    def _caption(self) -> str:
        return self._summary()

    def _summary(self) -> str:
        if self.closed:
            return f"A closed branch in {self.constant}, of {len(self)} points."
        values = self[self.constant]
        first, last = (
            f"{self.constant} = {value:.6g} ({why})"
            for value, why in zip((values[0], values[-1]), self.endings, strict=True)
        )
        return f"A branch of {len(self)} points, from {first} to {last}."

    def __str__(self) -> str:
        rows = self._lines()
        return "\n".join(
            [self._summary(), *(rows if rows[1:] else ["It has no fold or branch point."])]
        )

    def __repr__(self) -> str:
        counts = f"{len(self.folds)} fold(s), {len(self.branch_points)} branch point(s)"
        return f"<Branch in {self.constant}: {len(self)} points, {counts}>"


def branch(
    problem: Problem | str,
    constant: str,
    bounds: Any,
    *,
    until: Any = None,
    digits: int = 30,
    nodes: int | None = None,
    near: Any = None,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Branch:
    """Follow one branch both ways, until the constant leaves its bounds or the branch closes.

    It starts from the solution that `nodes` and `near` choose at the problem's own value of the
    constant, or at the first bound if it has none between them. `until` is an equation such as
    "u(0) = 12", at which each direction ends too.

    >>> found = fc.branch("bratu", "lambda", (0, 4), until="y(1/2) = 6", digits=12)
    >>> print(found.folds[0]["lambda"])
    3.513830719125
    """
    stated, name = check_problem(problem, takes=["behaviours"]), name_of(constant, "a constant")
    digits, nodes = check_digits(digits), check_nodes(nodes, MAX_LEVEL)
    check_used(stated, [name])
    first, last = _bounds(bounds)
    value = value_of(stated, name)
    if value is None or not min(first, last) <= value <= max(first, last):
        stated, value = stated.with_constants({name: first}), first
    text = None if until is None else text_of(until, "until")
    stop = _until(stated, name, text)
    with running(progress, executor):
        hints = hints_of(stated, near)
        model, start = start_of(
            stated.model, stated.symbolic_model([name], in_places=True), name, value, nodes, hints
        )
        limits = float(min(first, last)), float(max(first, last))
        found = traced(Extender(model, name, tuple(stated.constants)), start, limits, stop)
        call = {
            "range": [str(Exact(first)), str(Exact(last))],
            "until": text,
            "nodes": nodes,
            "near": {hint.name: str(Exact(hint.value)) for hint in hints},
            "switches": [],
        }
        return _finished(stated, name, digits, found, call)


def value_of(problem: Problem, constant: str) -> Fraction | None:
    """To the precision of a float, if it is no rational number."""
    if constant not in problem.constants:
        return None
    return rough_number(problem.functional(constant).formula, constant)


def rough_number(expr: Expr, name: str) -> Fraction:
    if expr.is_complex or expr.leaves:
        raise InputError(f"{name} must be a real number; give it one")
    with working_precision(FLOAT_BITS):
        return expr.data if expr.op == "number" else Fraction(float(evaluate([expr], BALLS, {})[0]))


def _bounds(bounds: Any) -> tuple[Fraction, Fraction]:
    if isinstance(bounds, str | bytes) or not isinstance(bounds, Sized) or len(bounds) != 2:
        raise InputError(f"the range must be two numbers, such as (0, 4), not {brief(bounds)}")
    first, last = (
        rough_number(constant_values(constants_of({"bound": each}))["bound"], "a bound")
        for each in bounds  # type: ignore[attr-defined]
    )
    if float(first) == float(last):
        raise InputError("the range is empty; give two different numbers")
    return first, last


def _until(problem: Problem, constant: str, text: str | None) -> Functional | None:
    if text is None:
        return None
    left, *right = re.split("==?", text)
    if len(right) != 1 or not (left.strip() and right[0].strip()):
        raise InputError(f"until must be one equation, such as 'u(0) = 12', not {brief(text)}")
    return problem.symbolic_functional(f"({left}) - ({right[0]})", constant)


def _finished(
    problem: Problem, constant: str, digits: int, diagram: Diagram, call: Mapping[str, Any]
) -> Branch:
    located: dict[str, list[Solution]] = {"fold": [], "branch point": []}
    with job("locating folds and branch points", len(diagram.events)) as advance:
        for event in diagram.events:
            located[event.kind].append(solution_at(event, problem, constant, digits))
            advance()
    found = Branch(problem, constant, digits, *map(tuple, located.values()), diagram, call)  # type: ignore[arg-type, call-arg]
    if lost := [why for why in diagram.endings if why not in _ENDINGS]:
        raise LimitReached(
            f"{lost[0]}; end the branch before that, with until or a narrower range", found
        )
    return found


def solution_at(event: Event, problem: Problem, constant: str, digits: int) -> Solution:
    """A fold or a branch point, to so many digits."""
    added = [f for f in event.curve.form.model.functions if f not in problem.model.functions]
    if event.kind == "fold":
        note = f"the linearised problem has the null vector {', '.join(added)}"
    else:
        note = (
            f"linearised in {constant} too, the problem has two null vectors, made of "
            f"{', '.join(added)}; {event.imperfection} perturbs it, and is zero if branches meet"
        )
    found = extended_solution(event.curve, problem, f"{event.kind} in {constant}", digits, [note])
    if event.imperfection and abs((gap := found[event.imperfection]).value) > gap.error:
        raise LimitReached(
            f"near {constant} = {event.value:.8g} two branches pass too close to be followed "
            "apart, but do not meet; choose a range that leaves this value out"
        )
    return found


def extended_solution(
    curve: Curve, origin: Problem, name: str, digits: int, notes: Sequence[str]
) -> Solution:
    """The solution of an extended system that a curve in floats is near."""
    problem = restated(curve.form.model, origin, name)
    try:
        with DOUBLES.active():
            rough = Prediction.of(curve).solved(problem.model)
        trajectory = confirmed(rough, working_bits(digits))
    except Breakdown as failure:
        raise LimitReached(f"the {name} was located, but gets no more digits: {failure}") from None
    trajectory.notes = tuple(notes)
    return solution_of(problem, trajectory, digits)


def branch_of(record: Record, problem: Problem) -> Branch:
    """Trace a saved branch again."""
    options = {key: record[key] for key in ("until", "digits", "nodes")}
    found = branch(
        problem, record["constant"], record["range"], near=record["near"] or None, **options
    )
    for index, until in record["switches"]:
        found = found.switch(index, until=until)
    return found

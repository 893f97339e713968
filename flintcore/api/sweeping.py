"""`sweep`: one branch of solutions over the values of a constant."""

import math
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, overload

from flintcore.api import records
from flintcore.api.plots import sweep_figure
from flintcore.api.record_format import FORMAT
from flintcore.api.solution import Solution, solution_of
from flintcore.api.solving import TAKES
from flintcore.api.sweep_steps import Steps
from flintcore.api.tabular import Tabular, written_csv
from flintcore.errors import FlintcoreError, InputError, NoSolution
from flintcore.numbers.values import Estimate, Exact
from flintcore.numeric.trajectory import Trajectory
from flintcore.problem import Problem
from flintcore.problem.fields import name_of, text_of
from flintcore.problem.statement import check_used
from flintcore.problem.verb_checks import check_problem
from flintcore.support.limits import (
    MAX_LEVEL,
    brief,
    check_digits,
    check_nodes,
    check_values,
)
from flintcore.support.runtime import ProgressCallback, isolated, job, parallel_map, running
from flintcore.support.storage import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABEL_DIGITS = 30  # in a file, of a value such as 1/3 that has no finite decimal


@dataclass(frozen=True)
class SweepRow:
    """One value of the constant, with its solution or the error that it met."""

    value: Fraction
    solution: Any
    error: FlintcoreError | None

    @classmethod
    def of(cls, value: Fraction, outcome: Any) -> "SweepRow":
        """The row of a solution, or of an error."""
        failed = isinstance(outcome, FlintcoreError)
        return cls(Exact(value), None, outcome) if failed else cls(Exact(value), outcome, None)

    @property
    def parameters(self) -> Mapping[str, Any]:
        return {} if self.solution is None else self.solution.parameters


@dataclass(frozen=True)
class Sweep(Tabular, Sequence[SweepRow]):
    """The rows of `sweep`. `rows["E"]` is a column: any quantity, with nan where a row failed."""

    constant: str
    rows: tuple[SweepRow, ...]

    @overload
    def __getitem__(self, index: int) -> SweepRow: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[SweepRow]: ...
    @overload
    def __getitem__(self, index: str) -> list[Any]: ...
    def __getitem__(self, index: int | slice | str) -> Any:
        if not isinstance(index, str):
            return self.rows[index]
        if index == self.constant:
            return [row.value for row in self.rows]
        return [math.nan if row.error else row.solution[index] for row in self.rows]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def folds(self) -> list[Estimate]:
        """The values of the constant at which the branch was found to turn back."""
        found = (getattr(row.error, "fold", None) for row in self.rows)
        return list({fold.value: fold for fold in found if fold is not None}.values())

    def _names(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row.parameters))

    def plot(self, ax: Any = None, *, x: Any = None, y: Any = None) -> "Figure":
        """Each parameter against the constant, in a new matplotlib figure or on the axes `ax`.

        `x` and `y` choose any other quantities.
        """
        ordered = Sweep(self.constant, tuple(sorted(self.rows, key=lambda row: row.value)))
        if not self._names():
            raise NoSolution("no point of the sweep has a solution, so there is nothing to plot")
        across = self.constant if x is None else text_of(x, "x")
        (_, values), *others = ordered._floats(across).items()
        if others:
            raise InputError(f"{brief(across)} is complex; draw its Re(...), Im(...) or abs(...)")
        names = self._names() if y is None else [text_of(y, "y")]
        curves = {key: column for name in names for key, column in ordered._floats(name).items()}
        folds = [*map(float, self.folds)] if across == self.constant else []
        return sweep_figure(across, values, curves, folds, ax)

    def _floats(self, text: str) -> dict[str, list[float]]:
        """A column, or the two parts of a complex one."""
        if text in self._names():
            column = [complex(row.parameters.get(text, math.nan)) for row in self.rows]
        else:
            column = [*map(complex, self[text])]
        if not any(z.imag for z in column):
            return {text: [z.real for z in column]}
        imag = [math.nan if math.isnan(z.real) else z.imag for z in column]
        return {f"Re({text})": [z.real for z in column], f"Im({text})": imag}

    def save(self, path: Any) -> None:
        """Write the JSON of --json, a line for each row, which `load_result` reads."""
        lines = (
            (
                {"format": FORMAT, "error": records.error(row.error)}
                if row.error
                else row.solution._record()
            )
            | records.sweep_point(self.constant, row.value, _LABEL_DIGITS)
            for row in self.rows
        )
        write_whole(path, records.lines(lines))

    def to_csv(self, path: Any = None) -> str:
        """The parameters as CSV, with a column `error` if a row failed. Written to any `path`."""
        names, has_errors = self._names(), any(row.error for row in self.rows)
        rows = (
            [
                records.decimal(row.value, _LABEL_DIGITS),
                *(str(row.parameters.get(name, "")) for name in names),
            ]
            + [str(row.error or "")] * has_errors
            for row in self.rows
        )
        return written_csv(path, [self.constant, *names] + ["error"] * has_errors, rows)

    def _table(self) -> list[list[str]]:
        names = self._names()
        return [[self.constant, *names]] + [
            [str(Exact(row.value))]
            + ([str(row.error)] if row.error else [str(row.parameters.get(n, "")) for n in names])
            for row in self.rows
        ]


def sweep(
    problem: Problem | str,
    constant: str,
    values: Iterable[Any],
    *,
    digits: int = 30,
    nodes: int | None = None,
    near: Any = None,
    guess: Any = None,
    prove: bool = False,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Sweep:
    """Solve for each value in turn, following the solution that `nodes` and `near` choose first.

    A value that fails has its error in its row, and the next starts from the nearest one solved.
    With `prove`, each row is certified as well.

    >>> print(fc.sweep(fc.catalogue("falkner-skan"), "beta", [1, 0, -1], digits=8))
    beta  f''(0)
    1     1.23258766
    0     0.469599988
    -1    the branch turns back at a fold, beta = -0.198837735...
    """
    rows = sweep_rows(
        problem,
        constant,
        values,
        digits=digits,
        nodes=nodes,
        near=near,
        guess=guess,
        prove=prove,
        progress=progress,
        executor=executor,
    )
    return Sweep(name_of(constant, "a constant"), tuple(rows))


def sweep_rows(
    problem: Problem | str,
    constant: str,
    values: Iterable[Any],
    *,
    digits: int = 30,
    nodes: int | None = None,
    near: Any = None,
    guess: Any = None,
    prove: bool = False,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Iterator[SweepRow]:
    """The rows of `sweep`, each as soon as it is done."""
    stated = check_problem(problem, TAKES)
    digits, nodes, name = (
        check_digits(digits),
        check_nodes(nodes, MAX_LEVEL),
        name_of(constant, "a constant"),
    )
    check_used(stated, [name])
    points = [*map(Exact, check_values(values))]

    def rows() -> Generator[SweepRow, None, None]:
        with running(progress, executor), job("sweeping", len(points)) as advance:
            found = _tasks(Steps(stated, name, nodes, near, guess, digits), points, digits)
            for row in parallel_map(partial(_finish, prove), found):
                advance()
                yield row

    return isolated(rows())


_Task = SweepRow | tuple[Fraction, Problem, Trajectory, int]


def _tasks(steps: Steps, values: list[Exact], digits: int) -> Iterator[_Task]:
    for value in values:
        try:
            yield value, steps.problem_at(value), steps.at(value), digits
        except FlintcoreError as error:
            yield SweepRow(value, None, error)


def _finish(prove: bool, task: _Task) -> SweepRow:
    if isinstance(task, SweepRow):
        return task
    value, problem, trajectory, digits = task
    try:
        solution: Solution = solution_of(problem, trajectory, digits)
        if prove:
            from flintcore.api.certifying import certify_solution

            solution = certify_solution(solution)
    except FlintcoreError as error:
        return SweepRow(value, None, error)
    return SweepRow(value, solution, None)

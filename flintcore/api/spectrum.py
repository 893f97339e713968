"""`spectrum`: many levels of a linear eigenproblem in one call."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, overload

from flintcore.api import complex_modes, records
from flintcore.api.as_typed import REWRITTEN, linear_view
from flintcore.api.solution import Solution, solution_of
from flintcore.api.tabular import Tabular, written_csv
from flintcore.errors import (
    FlintcoreError,
    InputError,
    LimitReached,
    NoSolution,
    NotProved,
    Unsupported,
)
from flintcore.numbers.complex_values import ComplexEnclosure, ComplexEstimate, ExactComplex
from flintcore.numeric import spectra
from flintcore.numeric.profile import Profile
from flintcore.numeric.trajectory import Trajectory
from flintcore.problem import Problem
from flintcore.problem.verb_checks import check_problem
from flintcore.support.limits import MAX_LEVEL, brief, check_count, check_digits
from flintcore.support.runtime import ProgressCallback, isolated, job, parallel_map, running
from flintcore.support.storage import write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from flintcore.numeric.spectra.plane.statement import Statement


@dataclass(frozen=True, repr=False)
class Spectrum(Tabular, Sequence[Solution]):
    """A `Solution` for each level, in the order asked. It prints as one table.

    `levels["E"]` is a column, of any quantity.
    """

    levels: tuple[Solution, ...]
    within: tuple[ExactComplex, ExactComplex] | None = None  # the corners of the rectangle
    notes: tuple[str, ...] = ()
    proof: Any = None  # that the rectangle holds no other eigenvalue

    @property
    def complete(self) -> bool:
        """Whether it is proved that these are all the eigenvalues in the rectangle."""
        return self.proof is not None

    @property
    def _is_complex(self) -> bool:
        values = (each for level in self.levels for each in level.parameters.values())
        return self.within is not None or any(
            isinstance(z, ComplexEstimate | ComplexEnclosure) for z in values
        )

    @overload
    def __getitem__(self, index: int) -> Solution: ...
    @overload
    def __getitem__(self, index: slice) -> "Spectrum": ...
    @overload
    def __getitem__(self, index: str) -> list[Any]: ...
    def __getitem__(self, index: int | slice | str) -> Any:
        if isinstance(index, str):
            return [level[index] for level in self.levels]
        return Spectrum(self.levels[index]) if isinstance(index, slice) else self.levels[index]

    def __len__(self) -> int:
        return len(self.levels)

    def save(self, path: Any) -> None:
        """Write the JSON of --json, a line for each level, which `load_result` reads."""
        shared = (
            {"within": [*map(str, self.within)], "complete": self.complete} if self.within else {}
        )
        rows = (x._record() | {"row": {"by": "nodes", "index": x.nodes}} | shared for x in self)
        write_whole(path, records.lines(rows))

    def to_csv(self, path: Any = None) -> str:
        """The table as CSV. It is written to any `path`."""
        header, *rows = self._table()
        return written_csv(path, header, rows)

    def _table(self) -> list[list[str]]:
        names = list(dict.fromkeys(name for level in self.levels for name in level.parameters))
        rows = [
            [str(level.nodes), *(str(level.parameters.get(name, "")) for name in names)]
            for level in self.levels
        ]
        return [["index" if self._is_complex else "nodes", *names], *rows]

    def __str__(self) -> str:
        return "\n".join([*self._lines(), *(f"note: {note}" for note in self.notes)])

    def __repr__(self) -> str:
        return f"<Spectrum of {len(self)} level{'s' * (len(self) != 1)}>"

    def plot(self, ax: Any = None) -> "Figure":
        """Each eigenfunction at the height of its level, over the potential.

        Complex eigenvalues are shown as points of the plane.
        """
        import numpy

        from flintcore.api.plots import axes_for, label, line_style, sampled

        if self._is_complex and self.levels:
            return self._plot_in_plane(ax)
        if not self.levels:
            raise InputError("this spectrum has no level to plot; ask for one")
        figure, [axes] = axes_for(ax, 1)
        model, first = self.levels[0].problem.model, self.levels[0]._trajectory
        name = spectra.eigenvalue_name(model)
        heights = [float(level.parameters[name]) for level in self.levels]
        spans = [level._trajectory.span() for level in self.levels]
        low, high = min(span[0] for span in spans), max(span[1] for span in spans)
        spread = max(heights) - min(heights)
        unit = spread / (len(heights) - 1) if spread > 1e-6 * abs(heights[0]) else 0.0
        unit = unit or abs(heights[0]) / 2 or 1.0
        for index, (level, height) in enumerate(zip(self.levels, heights, strict=True)):
            profile = Profile(level._trajectory, digits=6)  # more than a picture shows
            xs, ys = sampled(profile[model.functions[0]], low, high)
            scale = 0.45 * unit / (max(map(abs, ys)) or 1.0)  # so that neighbours do not cross
            axes.axhline(height, color="0.8", linewidth=0.6)
            style: dict[str, Any] = {**line_style(index), "linestyle": "-", "linewidth": 1.3}
            axes.plot(xs, height + scale * numpy.array(ys), label=str(level.nodes), **style)
        bottom, top = min(heights) - unit, max(heights) + unit
        if isinstance(first, spectra.Level):
            points = numpy.linspace(float(low), float(high), num=800)
            potential = numpy.array(first.potential(points.tolist()))
            axes.plot(points, potential, color="0.5", linewidth=1.6, label="potential", zorder=1.8)
            deepest = numpy.nanmin([bottom + unit, *potential])
            bottom = max(min(bottom, deepest - unit / 4), bottom - spread - unit)
            axes.fill_between(points, bottom, potential.clip(bottom, top), color="0.93")
        axes.set(xlim=(float(low), float(high)), ylim=(bottom, top))
        axes.set(xlabel=label(model.variable), ylabel=label(name))
        return figure

    def _plot_in_plane(self, ax: Any) -> "Figure":
        from flintcore.api.plots import axes_for, label, line_style

        figure, [axes] = axes_for(ax, 1)
        name = complex_modes.statement_of(self.levels[0].problem).eigenvalues[0]
        points = [complex(z.value) for z in self[name]]
        style = {**line_style(len(axes.lines)), "linestyle": "", "marker": "o", "markersize": 4}
        axes.plot([z.real for z in points], [z.imag for z in points], **style)
        if self.within is not None:
            low, high = map(complex, self.within)
            xs, ys = [low.real, high.real], [low.imag, high.imag]
            axes.hlines(ys, xs[0], xs[1], "0.6", "dotted", linewidth=1)
            axes.vlines(xs, ys[0], ys[1], "0.6", "dotted", linewidth=1)
        axes.set(xlabel=f"Re {label(name)}", ylabel=f"Im {label(name)}")
        return figure


def spectrum(
    problem: Problem | str,
    levels: Iterable[int] | None = None,
    *,
    digits: int = 30,
    near: Any = None,
    within: Any = None,
    prove: bool = False,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Spectrum:
    """The levels of a linear eigenproblem with these indices, counted from 0: by default, ten.

    They are counted in order of distance from `near`, if it is given, and those of a complex
    problem in order of modulus. `within` gives instead every eigenvalue, real or complex, in the
    rectangle with two such corners.

    If one cannot be had, its error is raised. With `prove`, each is certified as well.

    >>> well = fc.Problem("-y'' + x^4 y = E y", ["y(-inf) = 0", "y(inf) = 0"])
    >>> print(fc.spectrum(well, range(3), digits=10))
    nodes  E
    0      1.0603620905
    1      3.7996730298
    2      7.4556979380
    """
    found = []
    with running(progress, executor):
        listing = _Listing(problem, levels, digits, near, within, prove)
        for row in listing.rows():
            if isinstance(row, FlintcoreError):
                raise row
            found.append(row)
        count = None
        if prove and listing.corners is not None:
            from flintcore.api.complex_proofs import counted
            from flintcore.api.verifying import source_of

            try:
                count = counted(listing.stated, listing.corners, found, source_of(listing.stated))
                listing.notes.append("the list is proved complete")
            except NotProved as refusal:
                listing.notes.append(f"the list is not proved complete: {refusal.reason}")
    notes = [*(found[0].notes if listing.is_in_plane and found else ()), *listing.notes]
    return Spectrum(tuple(found), listing.corners, tuple(dict.fromkeys(notes)), count)


def spectrum_rows(
    problem: Problem | str,
    levels: Iterable[int] | None = None,
    *,
    digits: int = 30,
    near: Any = None,
    within: Any = None,
    prove: bool = False,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Iterator[Solution | FlintcoreError]:
    """Each level of `spectrum` as soon as it is done, or the error that it met."""
    listing = _Listing(problem, levels, digits, near, within, prove)

    def rows() -> Generator[Solution | FlintcoreError, None, None]:
        with running(progress, executor):
            yield from listing.rows()

    return isolated(rows())


class _Listing:
    """A request for levels, whose arguments are checked at once."""

    def __init__(
        self, problem: Problem | str, levels: Any, digits: int, near: Any, within: Any, prove: bool
    ) -> None:
        self.stated = check_problem(problem, (*complex_modes.EXTRAS, *REWRITTEN, "about", "fluxes"))
        self.problem, self._as_typed = linear_view(self.stated)
        self._digits, self._prove, self.notes = check_digits(digits), prove, list[str]()
        if within is not None and levels is not None:
            raise InputError("within= gives every level in its rectangle; leave out the indices")
        self._indices = _check_levels(range(10) if levels is None else levels)
        self.corners = None if within is None else complex_modes.check_within(within)
        self._found: Callable[[], Iterable[Trajectory | FlintcoreError]]
        is_chosen = within is not None or near is not None
        self.is_in_plane = is_chosen or self.problem.model.is_complex
        if self.problem.about is not None and not is_chosen:
            self._found = self._about
            return
        if self.is_in_plane:
            statement = complex_modes.statement_of(self.problem)
            self._found = partial(self._in_plane, statement, complex_modes.guesses(statement, near))
            return
        self.problem.model.check_extras(["behaviours", "fluxes"], "spectrum")
        if (eigenproblem := spectra.recognise(self.problem.model)) is not None:
            self._found = partial(spectra.levels, eigenproblem, self._indices)
        else:
            raise Unsupported(
                "a spectrum needs linear homogeneous equations and conditions with one eigenvalue, "
                "whose levels can be counted; use solve with nodes= or near= for each solution"
            )

    def rows(self) -> Iterator[Solution | FlintcoreError]:
        found = self._found()
        with job("levels", len(found if isinstance(found, list) else self._indices)) as advance:
            typed = (x if isinstance(x, FlintcoreError) else self._as_typed(x) for x in found)
            tasks = ((self.stated, each, self._digits, self._prove) for each in typed)
            for row in parallel_map(_finish, tasks):
                advance()
                yield row

    def _about(self) -> Iterator[Trajectory | FlintcoreError]:
        from flintcore.api.solving import solved_about

        for index in self._indices:
            try:
                yield solved_about(self.problem, index, None, self._digits)
            except (NoSolution, LimitReached) as error:
                yield error

    def _in_plane(self, statement: "Statement", near: dict[str, complex]) -> list[Any]:
        from flintcore.numeric.spectra.plane import choosing

        if self.corners is None:
            return choosing.by_distance(statement, near, self._indices)
        modes, self.notes = choosing.inside(statement, *self.corners, sum(near.values(), 0j))
        for each in modes:
            each.notes = (*each.notes, *self.notes)
        return modes


def _check_levels(levels: Any) -> list[int]:
    if isinstance(levels, str | bytes) or not isinstance(levels, Iterable):
        raise InputError(f"levels must be a list of indices, as range(10) is, not {brief(levels)}")
    given = list(islice(levels, MAX_LEVEL + 2))
    check_count("the number of levels", len(given), 1, MAX_LEVEL + 1)
    return [check_count("a level", each, 0, MAX_LEVEL) for each in given]


def _finish(
    task: tuple[Problem, Trajectory | FlintcoreError, int, bool],
) -> Solution | FlintcoreError:
    problem, trajectory, digits, prove = task
    if isinstance(trajectory, FlintcoreError):
        return trajectory
    try:
        solution = solution_of(problem, trajectory, digits)
        if prove:
            from flintcore.api.certifying import certify_solution

            return certify_solution(solution)
    except FlintcoreError as error:
        return error
    return solution

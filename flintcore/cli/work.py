"""Carry out a request, in the child process, and send back what it yields."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain
from typing import TYPE_CHECKING, Any

import flintcore as fc
from flintcore.api import records
from flintcore.api.record_format import FORMAT, Record
from flintcore.cli import arguments, exports, rows
from flintcore.cli.failures import error_record
from flintcore.cli.pools import executor_for
from flintcore.cli.request import Event, File, Output, Request, Stage, Unwritten, failure
from flintcore.errors import (
    AmbiguityWarning,
    FlintcoreError,
    InputError,
    NoSolution,
    NotProved,
    Unsupported,
)
from flintcore.problem.files import catalogue_names
from flintcore.support.latex import latex_theorem
from flintcore.support.runtime import Progress, ProgressCallback, job, report, running
from flintcore.support.storage import csv_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPORT_SECONDS = 0.05  # the least time between reports from one stage
_DEGREE_SHOWN = 10  # a longer polynomial is printed only with --all-roots


def perform(request: Request, send: Callable[[Event], None]) -> None:
    warnings.simplefilter("ignore", AmbiguityWarning)  # they go into the records instead
    problem = None
    try:
        if request.verb == "list":
            send(Output(_catalogue()))
            return
        if request.verb != "verify":
            problem = arguments.read_problem(request)
        with executor_for(request) as executor:
            shared: dict[str, Any] = {"progress": _progress_sender(send), "executor": executor}
            if problem is None:
                verified = fc.verify(request.file, **shared)
                latex = {"latex": latex_theorem(str(verified))} if request.latex else {}
                send(Output(records.verified(verified) | latex))
            else:
                _Command(request, problem, shared, send).run()
    except FlintcoreError as error:
        send(Output(error_record(error, problem), error.exit_status))
    except MemoryError:
        send(failure("limit", "out of memory; ask for fewer digits or a lower order", 3))
    except Exception as error:
        if os.environ.get("FLINTCORE_TRACEBACK"):
            import traceback

            traceback.print_exc()
        message = (
            f"a fault in flintcore ({type(error).__name__}: {error}); "
            "set FLINTCORE_TRACEBACK=1 to see where, and please report it"
        )
        send(failure("internal", message, 1))


def _catalogue() -> Record:
    problems = {name: records.problem(fc.catalogue(name)) for name in catalogue_names()}
    return {"format": FORMAT, "kind": "catalogue", "problems": problems}


def _progress_sender(send: Callable[[Event], None]) -> ProgressCallback:
    stage, then = "", 0.0

    def pass_on(progress: Progress) -> None:
        nonlocal stage, then
        if progress.stage != stage or time.monotonic() > then + _REPORT_SECONDS:
            stage, then = progress.stage, time.monotonic()
            send(_stage(progress))

    return pass_on


def _stage(progress: Progress) -> Stage:
    whole = None if progress.whole is None else _stage(progress.whole)
    return Stage(progress.stage, progress.done, progress.total, whole)


def _attempt(call: Callable[..., Any], *given: Any, **options: Any) -> Any:
    """The result, or the error: one row's failure must not end the others."""
    try:
        return call(*given, **options)
    except FlintcoreError as error:
        return error


class _Command:
    """A verb on a problem: it calls the API, and turns each result into a record and files."""

    def __init__(
        self,
        request: Request,
        problem: fc.Problem,
        shared: dict[str, Any],
        send: Callable[[Event], None],
    ) -> None:
        self.request, self.problem, self.send = request, problem, send
        self.shared = shared  # the keywords that every call takes
        self.points = arguments.points(request.at, "--at")
        self.integrals = arguments.integral_names(request, problem)
        self.values = list(dict.fromkeys(text.strip() for text in request.values))
        self.axes: dict[str, Any] = {"x": request.plot_x, "y": request.plot_y}
        arguments.check_request(request, problem, self.points)
        if request.plot is not None:
            exports.image_format(request.plot)

    def run(self) -> None:
        request = self.request
        with running(**self.shared):
            if request.verb == "taylor":
                options = {"terms": request.terms, "symbols": request.symbols, **self.shared}
                self.send(Output(records.series(self.problem, fc.taylor(self.problem, **options))))
            elif request.bounds is not None:
                self._branch(*arguments.branch_range(request.bounds))
            elif request.within is not None:
                self._within(request.within)
            elif request.sweep is not None:
                self._sweep(*arguments.sweep_points(request.sweep))
            elif isinstance(request.nodes, str):
                self._levels(arguments.levels(request.nodes))
            elif request.every:
                self._all()
            else:
                self._single(self._result())

    def _options(self) -> dict[str, Any]:
        """The keywords of the verb's call."""
        request = self.request
        options = self.shared | {"digits": request.digits, "near": arguments.near(request.near)}
        if request.verb != "approximate":
            return options | {"nodes": request.nodes} | self._guess(options["near"])
        options |= {"order": arguments.orders(request.order), "weight": request.weight}
        if request.given:
            return options
        return options | {"method": request.method, "choose": request.choose}

    def _guess(self, near: Any) -> dict[str, Any]:
        from flintcore.api.solving import near_of

        request, problem = self.request, self.problem
        guess = arguments.guess(request.guess)
        if request.bounds is None and request.over is None:
            return {} if guess is None else {"guess": guess}
        if request.bounds is not None:
            name, (first, _) = arguments.branch_range(request.bounds)
            is_unset = guess is not None and name not in problem.constants
            problem = problem.with_constants({name: first}) if is_unset else problem
        nodes = request.nodes if isinstance(request.nodes, int) else None
        return {"near": near_of(problem, nodes, near, guess)}

    def _result(self) -> Any:
        request, options = self.request, self._options()
        if request.given:
            given = arguments.near(request.given, "--given")
            return fc.approximate_integral(self.problem, self.integrals[0], at=given, **options)
        if request.verb == "approximate":
            return fc.approximate(self.problem, symbols=request.symbols, **options)
        if request.over is not None:
            find = fc.maximum if request.minimum is None else fc.minimum
            quantity = request.minimum or request.maximum or ""
            self.values = list(dict.fromkeys([*self.values, quantity.strip()]))
            found = find(self.problem, quantity, over=request.over, **options)
            self.values = [text for text in self.values if text not in found.parameters]
            is_proved = request.verb == "certify"
            return fc.certify(found, values=self.values, **self.shared) if is_proved else found
        if request.verb == "certify":
            return fc.certify(self.problem, values=self.values, **options)
        return fc.solve(self.problem, **options)

    def _single(self, result: Any) -> None:
        request, record = self.request, self._record(result)
        if request.latex:
            integrals = record["proved_integrals" if "proof" in record else "integrals"]
            named = [name for name, number in integrals.items() if "message" not in number]
            theorem = latex_theorem(record["proof"]) if "proof" in record else ""
            record["latex"] = result.to_latex([*named, *self.values]) + theorem
        self.send(Output(record))
        self._send_file(
            request.profile, lambda: exports.columns_csv([self._profile(result, record)])
        )
        self._send_file(request.certificate, lambda: result.proof.to_json().encode())
        self._send_table([record])
        is_approximant = request.verb == "approximate"
        self._send_plot(
            lambda: (
                exports.approximant_figure(result) if is_approximant else result.plot(**self.axes)
            )
        )

    def _sweep(self, constant: str, values: list[Fraction]) -> None:
        from flintcore.api.sweeping import Sweep, SweepRow, sweep_rows

        with job("sweeping", len(values)) as advance:
            if self.request.verb == "approximate":
                from flintcore.api.approximating import follow_rows

                found = follow_rows(self.problem, constant, values, **self._options())
            else:
                swept = sweep_rows(self.problem, constant, values, **self._options())
                found = (self._proved(row.error or row.solution) for row in swept)
            keys = [records.sweep_point(constant, value, self.request.digits) for value in values]
            outcomes = self._rows(keys, found, advance)
        kept = [SweepRow.of(*pair) for pair in zip(values, outcomes, strict=True)]
        if any(row.error is None for row in kept):
            self._send_plot(lambda: Sweep(constant, tuple(kept)).plot(**self.axes))

    def _levels(self, indices: list[int]) -> None:
        from flintcore.api.spectrum import spectrum_rows

        options: dict[str, Any] = self.shared | {"digits": self.request.digits}
        options["near"] = arguments.near(self.request.near)
        found: Iterable[Any]
        with job("levels", len(indices)) as advance:
            try:
                levels = spectrum_rows(self.problem, indices, **options)
                found = chain([next(levels)], levels)
                is_spectrum = not any(self.axes.values())
            except Unsupported:  # no linear eigenproblem, so each is a search of its own
                found = (_attempt(fc.solve, self.problem, nodes=n, **options) for n in indices)
                is_spectrum = False
            keys = [{"row": {"by": "nodes", "index": index}} for index in indices]
            outcomes = self._rows(keys, map(self._proved, found), advance)
        if solved := [each for each in outcomes if not isinstance(each, FlintcoreError)]:
            self._send_levels(solved, is_spectrum)

    def _send_levels(self, solved: Sequence["fc.Solution"], is_spectrum: bool) -> None:
        if is_spectrum:
            self._send_plot(fc.Spectrum(tuple(solved)).plot)
        else:
            nodes = [each.nodes for each in solved]
            self._send_plot(lambda: exports.solutions_figure(solved, "nodes", nodes, self.axes))

    def _within(self, corners: str) -> None:
        options: dict[str, Any] = self._options() | {"within": corners}
        del options["nodes"]
        try:
            found = fc.spectrum(self.problem, prove=self.request.verb == "certify", **options)
        except NotProved:  # each row then says whether it was proved
            found = fc.spectrum(self.problem, **options)
        if not found.levels:
            verdict = "proved" if found.complete else "not proved"
            notes = "".join(f"; {note}" for note in found.notes)
            raise NoSolution(f"the rectangle holds no eigenvalue (counted, {verdict}){notes}")
        shared = {"within": [*map(str, found.within or ())], "complete": found.complete}
        keys = [{"row": {"by": "nodes", "index": each.nodes}} | shared for each in found]
        with job("levels", len(found)) as advance:
            self._rows(keys, map(self._proved, found), advance)
        if any(self.axes.values()):
            self._send_levels(found.levels, False)
        else:
            self._send_plot(found.plot)

    def _branch(self, constant: str, bounds: list[str]) -> None:
        request, found = self.request, list[fc.Branch]()

        def follow(trace: Callable[..., Any], *given: Any, **options: Any) -> None:
            """A branch that is lost on the way is shown as far as it goes."""
            outcome = _attempt(trace, *given, **options)
            part = getattr(outcome, "estimate", outcome)
            if isinstance(part, fc.Branch):
                found.append(part)
                self.send(self._branch_output(part))
            if isinstance(outcome, FlintcoreError):
                self.send(Output(error_record(outcome, self.problem), outcome.exit_status))

        follow(fc.branch, self.problem, constant, bounds, until=request.until, **self._options())
        for index in range(len(found[0].branch_points) if found and request.switch else 0):
            follow(found[0].switch, index)
        if found:
            self._send_file(request.csv, lambda: exports.branches_csv(found, self.values))
            self._send_plot(lambda: exports.branches_figure(found, self.axes))

    def _branch_output(self, found: "fc.Branch") -> Output:
        record, status = found._record(self.values), 0
        record["summary"] = found._summary()
        for key in ("folds", "branch_points"):
            for index, point in enumerate(getattr(found, key)):
                proved = self._proved(point)
                record[key][index] = self._record(
                    point if isinstance(proved, FlintcoreError) else proved
                )
                if isinstance(proved, FlintcoreError):
                    record[key][index].setdefault("solution_notes", []).append(str(proved))
                    status = proved.exit_status
        return Output(record | ({"latex": found.to_latex()} if self.request.latex else {}), status)

    def _all(self) -> None:
        found = fc.solutions(self.problem, digits=self.request.digits, **self.shared)
        indices = range(1, len(found) + 1)
        keys = [{"row": {"by": "solution", "index": n}, "complete": False} for n in indices]
        with job("solutions", len(found)) as advance:
            self._rows(keys, map(self._proved, found), advance)
        self._send_plot(lambda: exports.solutions_figure(found, "solution", indices, self.axes))

    def _proved(self, outcome: Any) -> Any:
        """For `certify`, the proof of a solution or the reason that there is none."""
        is_asked = self.request.verb == "certify" or self.request.prove
        if not is_asked or isinstance(outcome, FlintcoreError) or outcome.proof is not None:
            return outcome
        from flintcore.api.certifying import certify_solution

        return _attempt(certify_solution, outcome, values=self.values, **self.shared)

    def _rows(
        self, keys: Sequence[Record], outcomes: Iterable[Any], advance: Callable[[], None]
    ) -> list[Any]:
        """Send each row as it comes, and then the files. Returns each result or error."""
        kept, sent, profiles = [], [], []
        for key, outcome in zip(keys, outcomes, strict=True):
            try:
                if isinstance(outcome, FlintcoreError):
                    raise outcome
                record, status = self._record(outcome) | key, 0
                if self.request.certificate is not None:
                    path = exports.row_path(self.request.certificate, rows.key_of(key)[1])
                    self.send(File(path, outcome.proof.to_json().encode()))
                    record["certificate"] = path
                if self.request.profile is not None:
                    profile, (heading, cell) = self._profile(outcome, record), rows.key_of(key)
                    profiles.append(
                        {heading: [cell] * len(profile[self.problem.variable])} | profile
                    )
                kept.append(outcome)
            except FlintcoreError as error:
                kept.append(error)
                # Input is to blame only if it is wrong in every row.
                blamed = sum(isinstance(each, InputError) for each in kept) == len(keys)
                status = error.exit_status if blamed or isinstance(error, NotProved) else 3
                record = error_record(error, None) | records.remarks(self.problem) | key
            sent.append(record)
            self.send(Output(record, status))
            advance()
        if self.request.profile is not None and profiles:
            self.send(File(self.request.profile, exports.columns_csv(profiles)))
        self._send_table(sent)
        return kept

    def _record(self, result: Any) -> Record:
        if self.request.verb == "approximate":
            record = records.approximant(result) | dict(self._formulas(result))
            if self.request.complex_roots:
                record["complex_roots"] = [*map(records.number, result.complex_roots)]
            if self.integrals and not self.request.given:
                record["integrals"] = records.integrals(result.integrals, self.integrals)
        else:
            record = result._record(self.integrals, with_sketch=self.request.as_json)
        if self.values:
            record["values"] = records.numbers({text: result[text] for text in self.values})
        if self.points:
            record["profile"] = self._tabulated(result, self.points)
        return record

    def _formulas(self, result: "fc.Approximant") -> Iterator[tuple[str, list[str]]]:
        request = self.request
        if request.given:
            return
        if request.equation:
            yield "equations", [str(equation) for equation in result.equations]
        if request.symbols or (result.conditions and request.all_roots):
            yield "conditions", [str(condition) for condition in result.conditions]
        elif result.polynomial is not None and result.polynomial.degree() <= _DEGREE_SHOWN:
            yield "conditions", [str(result.polynomial)]

    def _tabulated(self, result: Any, points: list[Fraction]) -> Record:
        return records.profile(result.profile, self.problem.variable, points, self.request.digits)

    def _profile(self, result: Any, record: Record) -> Record:
        """The profile at the points asked for, or else at points chosen for it."""
        if "profile" in record:
            return rows.real_columns(record["profile"])
        if self.request.verb == "approximate":
            return self._tabulated(result, exports.approximant_grid(result))
        return rows.real_columns(self._tabulated(result, exports.solution_grid(result)))

    def _send_file(self, path: str | None, content: Callable[[], bytes]) -> None:
        try:
            if path is not None:
                self.send(File(path, content()))
        except FlintcoreError as error:
            self.send(Unwritten(f"cannot write {path!r}: {error}", error.exit_status))

    def _send_table(self, sent: Sequence[Record]) -> None:
        headings, *body = rows.table(sent)
        self._send_file(self.request.csv, lambda: csv_text(headings, body).encode())

    def _send_plot(self, draw: Callable[[], "Figure"]) -> None:
        def content() -> bytes:
            report("drawing")
            figure = draw()
            if self.request.verb == "approximate":
                order = self.request.order.strip()
                figure.suptitle(
                    f"Approximant of order {order}, not the true solution", fontsize="medium"
                )
            return exports.image(figure, self.request.plot or "")

        self._send_file(self.request.plot, content)

"""Records as text for people. Numbers are never wrapped or cut, so they can be copied."""

import re
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.text import Text

from flintcore.cli.request import Record, Request

_ROOTS_SHOWN = 12
_CHECKED = "Checked, not proved: errors are estimates."
_PROVED = "Proved: a solution on the whole half-line has its parameters between these bounds."


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


class Tables:
    def __init__(self, request: Request) -> None:
        self._request = request
        self._console = _Console(soft_wrap=True)
        self._header: list[str] = []  # of the sweep, once it is printed
        self._widths: list[int] = []

    def _line(self, text: str = "", style: str = "") -> None:
        # A Text is never read as markup.
        self._console.print(Text(text, style))

    def _columns(self, rows: Sequence[Sequence[str]], style: str = "", indent: str = "") -> None:
        """Aligned rows, the first of them in the style."""
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for index, row in enumerate(rows):
            self._line(indent + _aligned(row, widths), "" if index else style)

    def show(self, record: Record) -> None:
        if "sweep" in record:
            self._sweep_row(record)
        elif "error" in record:
            self._failure(record)
        elif record["kind"] == "catalogue":
            self._catalogue(record["problems"])
        else:
            self._problem(record["problem"])
            if record["kind"] == "series":
                for name, text in record["series"].items():
                    self._line(f"{name} = {text}")
            elif record["kind"] == "approximant":
                self._approximant(record)
            else:
                self._solution(record)

    def _catalogue(self, problems: Record) -> None:
        rows = [
            [name, entry["name"], ", ".join(f"{k} = {v}" for k, v in entry["constants"].items())]
            for name, entry in problems.items()
        ]
        self._columns([["name", "problem", "constants"], *rows], "bold")

    def _problem(self, problem: Record) -> None:
        self._line(problem["name"] or "Problem", "bold")
        for line in problem["text"]:
            self._line(f"  {line}")
        self._line()

    def _failure(self, record: Record) -> None:
        if "problem" in record:
            self._problem(record["problem"])
        self._line("Best estimate, NOT PROVED:", "bold yellow")
        self._numbers(record["error"]["estimate"]["parameters"])

    def _numbers(self, numbers: Record, remark: str = "") -> None:
        for name, number in numbers.items():
            if "message" in number:
                verdict = "diverges" if number["divergent"] else "has no result"
                self._line(f"{name} {verdict}: {number['message']}")
            elif "error" in number:
                self._line(f"{name} = {number['value']} +/- {number['error']}{remark}")
            elif "exact" in number:
                self._line(f"{name} = {number['exact']} exactly")
            else:
                self._line(f"{name} = {number['value']}")
                for sign, bound in ((">=", "lower"), ("<=", "upper")):
                    self._line(f"{sign:>{len(name) + 2}} {number[bound]}", "dim")

    def _profile(self, record: Record, title: str) -> None:
        if columns := record.get("profile"):
            self._line()
            self._line(title, "bold")
            self._columns([list(columns), *zip(*columns.values(), strict=True)], "bold")

    def _solution(self, record: Record) -> None:
        proved = record["kind"] == "proved"
        self._numbers(record["parameters"])
        self._numbers(record["integrals"], " (not proved)" * proved)
        if record["nodes"]:
            remark = " (not proved)" * (proved and not record["nodes_proved"])
            self._line(f"The solution has {_count(record['nodes'], 'node')}{remark}.")
        self._line()
        self._line(record["proof"] if proved else _CHECKED, "green" if proved else "")
        self._profile(record, "Profile" + " (not proved)" * proved)

    def _approximant(self, record: Record) -> None:
        order = ",".join(map(str, record["order"]))
        self._line(f"Approximant of order {order}, weight {record['weight']}", "bold")
        for name, value in record.get("given", {}).items():
            self._line(f"given {name} = {value}")
        self._numbers(record["parameters"] | record.get("integrals", {}))
        self._line(record["caveat"], "yellow")
        self._line(f"Neighbouring orders share {_count(record['shared_digits'], 'digit')}.")
        if record["doubtful"]:
            advice = "compare the runners-up, raise --order, or choose with --near"
            self._line(f"The choice of root is doubtful: {advice}.", "bold yellow")
        if others := record["runners_up"]:
            self._line()
            rows = [[*o["parameters"].values(), str(o["shared_digits"])] for o in others]
            self._line("Runners-up", "bold")
            self._columns([[*others[0]["parameters"], "digits shared"], *rows], indent="  ")
        self._condition(record)
        self._section("Auxiliary equation", record.get("equations", []))
        self._profile(record, "Trajectory of the auxiliary equation, not the true profile")

    def _condition(self, record: Record) -> None:
        roots = record["roots"]
        self._section("Condition", [f"{text} = 0" for text in record.get("conditions", [])])
        title = _count(len(roots), "real root") + (" in all" if record["complete"] else " found")
        if "polynomial" in record:
            title = f"Degree {len(record['polynomial']) - 1}, {title}"
        if self._request.all_roots or len(roots) <= _ROOTS_SHOWN:
            self._section(title, [_root_text(root) for root in roots])
        else:
            self._line()
            self._line(f"{title}; --all-roots or --json lists them.")

    def _section(self, title: str, lines: Sequence[str]) -> None:
        if lines:
            self._line()
            self._line(title, "bold")
            for line in lines:
                self._line(f"  {line}")

    def _sweep_row(self, record: Record) -> None:
        """Rows are printed as they come, so the widths are set by the first."""
        point = record["sweep"]
        if "error" in record:
            error = record["error"]
            best = error.get("estimate", {}).get("parameters", {})
            text = f"{error['kind']}: {' '.join(error['message'].split())}" + "".join(
                f"; NOT PROVED: {name} = {number['value']}" for name, number in best.items()
            )
            label = point["value"] if self._header else f"{point['constant']} = {point['value']}"
            self._line(_aligned([label, text], self._widths[:1]), "yellow")
            return
        cells = {point["constant"]: point["value"], **dict(_cells(record))}
        if not self._header:
            swept = re.escape(point["constant"])
            lines = [
                re.sub(rf"(^|, )({swept}) = [^,]+", r"\1\2 varies", line)
                for line in record["problem"]["text"]
            ]
            self._problem(record["problem"] | {"text": lines})
            self._line(record.get("caveat") or (_PROVED if "proof" in record else _CHECKED))
        if list(cells) != self._header:
            self._header = list(cells)
            self._widths = [max(len(name), len(text) + 3, 8) for name, text in cells.items()]
            self._line(_aligned(self._header, self._widths), "bold")
        self._line(_aligned(list(cells.values()), self._widths))


def _cells(record: Record) -> Iterable[tuple[str, str]]:
    proved = record["kind"] == "proved"
    for name, number in (record["parameters"] | record.get("integrals", {})).items():
        if proved and name in record["parameters"]:
            yield from ((f"{name} {bound}", number[bound]) for bound in ("lower", "upper"))
        else:
            missing = "divergent" if number.get("divergent") else "no result"
            yield name + " (not proved)" * proved, number.get("value", missing)
    (_, points), *columns = record.get("profile", {"": []}).items()
    for name, values in columns:
        labels = (f"{name}({point})" + " (not proved)" * proved for point in points)
        yield from zip(labels, values, strict=True)
    if "shared_digits" in record:
        yield "digits shared", str(record["shared_digits"]) + " (doubtful)" * record["doubtful"]


def _aligned(cells: Sequence[str], widths: Sequence[int]) -> str:
    padded = (cell.ljust(width) for cell, width in zip(cells, [*widths, 0, 0], strict=False))
    return "  ".join(padded).rstrip()


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _root_text(root: Record) -> str:
    if isinstance(root.get("value"), str):
        return str(root.get("exact", root["value"]))
    return ", ".join(f"{name} = {number['value']}" for name, number in root.items())

"""Records as text for people. Numbers are never wrapped or cut, so they can be copied."""

import os
import re
from collections.abc import Sequence
from typing import Any

import click

from flintcore.api.record_format import Record
from flintcore.cli.request import Request
from flintcore.cli.rows import (
    best_numbers,
    cells,
    failure_text,
    in_parts,
    is_in_plane,
    is_row,
    key_of,
    real_columns,
)

_ROOTS_SHOWN = 12
_SPARE_WIDTH = 3  # of a column over its first cell, for a sign or an exponent in later rows
_LEAST_WIDTH = 8
_CHECKED = "Checked, not proved: errors are estimates."
_PROVED = (
    "Proved: for each row, a solution on the whole domain has its values between these bounds."
)
_INCOMPLETE = "These are the solutions that the search found. The list is not proved complete."
_REMARKS = (("warnings", "warning", "bold yellow"), ("solution_notes", "note", "yellow"))
_STYLES: dict[str, dict[str, Any]] = {
    "bold": {"bold": True},
    "dim": {"dim": True},
    "green": {"fg": "green"},
    "yellow": {"fg": "yellow"},
    "bold yellow": {"fg": "yellow", "bold": True},
}


class Tables:
    def __init__(self, request: Request) -> None:
        self._request = request
        self._header: list[str] = []  # of the rows, once it is printed
        self._widths: list[int] = []
        self._warned: set[str] = set()
        self._last_failure = ""  # of the row above, less its count of nodes

    def _line(self, text: str = "", style: str = "") -> None:
        # Click leaves the styles out unless it writes to a terminal.
        is_plain = not style or os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
        click.echo(text if is_plain else click.style(text, **_STYLES[style]))

    def _warnings(self, record: Record) -> None:
        for key, label, style in _REMARKS:
            for text in record.get(key, []):
                if text not in self._warned:
                    self._warned.add(text)
                    self._line(f"{label}: {text}", style)

    def _columns(self, rows: Sequence[Sequence[str]], style: str = "", indent: str = "") -> None:
        """Aligned rows, the first of them in the style."""
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for index, row in enumerate(rows):
            self._line(indent + _aligned(row, widths), "" if index else style)

    def show(self, record: Record) -> None:
        if is_row(record):
            self._row(record)
        elif "error" in record:
            self._failure(record)
        elif record["kind"] == "catalogue":
            self._catalogue(record["problems"])
        else:
            if not record.get("switches"):
                self._problem(_varied(record["problem"], record.get("constant")))
            if record["kind"] == "series":
                for name, text in record["series"].items():
                    self._line(f"{name} = {text}")
                self._warnings(record)
            elif record["kind"] == "branch":
                self._branch(record)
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
        self._warnings(record)

    def _numbers(self, numbers: Record, remark: str = "") -> None:
        for name, number in in_parts(numbers).items():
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
        if columns := real_columns(record.get("profile", {})):
            self._line()
            self._line(title, "bold")
            self._columns([list(columns), *zip(*columns.values(), strict=True)], "bold")

    def _solution(self, record: Record) -> None:
        proved = record["kind"] == "proved"
        self._numbers(best_numbers(record), " (not proved)" * proved)
        self._warnings(record)
        if record["nodes"] and not is_in_plane(record):
            remark = " (not proved)" * (proved and not record["nodes_proved"])
            self._line(f"The solution has {_count(record['nodes'], 'node')}{remark}.")
        self._line()
        self._line(record["proof"] if proved else _CHECKED, "green" if proved else "")
        self._profile(record, "Profile" + " (not proved)" * proved)

    def _branch(self, record: Record) -> None:
        for index, _ in record["switches"]:
            self._line()
            self._line(f"The branch that crosses at branch point {index}", "bold")
        self._line(record["summary"])
        self._warnings(record)
        points = {"Fold": record["folds"], "Branch point": record["branch_points"]}
        for title, found in points.items():
            for index, point in enumerate(found):
                self._line()
                self._line(f"{title} {index}" + ", proved" * ("proof" in point), "bold")
                self._numbers(best_numbers(point))
                self._warnings(point)
        self._line()
        if self._request.prove and any(points.values()):
            self._line(
                "Bounds are proved: --json has each theorem. The branch itself is not proved."
            )
        else:
            self._line(_CHECKED if any(points.values()) else "It has no fold or branch point.")

    def _approximant(self, record: Record) -> None:
        order = ",".join(map(str, record["order"]))
        self._line(f"Approximant of order {order}, weight {record['weight']}", "bold")
        for name, value in record.get("given", {}).items():
            self._line(f"given {name} = {value}")
        self._numbers(record["parameters"] | record.get("integrals", {}))
        self._warnings(record)
        self._line(record["caveat"], "yellow")
        self._line(record["choice"])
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
        parts = ((z["real"]["value"], z["imag"]["value"]) for z in record.get("complex_roots", []))
        self._section("Complex roots", [f"{a} + {b}i".replace("+ -", "- ") for a, b in parts])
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

    def _row(self, record: Record) -> None:
        """Rows are printed as they come, so the widths are set by the first."""
        heading, key = key_of(record)
        if "error" in record:
            self._warnings(record)
            label = key if self._header else f"{heading} = {key}"
            text, before = failure_text(record), self._last_failure
            self._last_failure = re.sub(rf"\b{re.escape(key)} nodes?\b", "", text)
            if self._last_failure == before:  # as for each level past the last one
                text = f"{record['error']['kind']}: as above"
            self._line(_aligned([label, text], self._widths[:1]), "yellow")
            return
        self._last_failure = ""
        row = dict(cells(record))
        if not self._header:
            self._preamble(record)
        if list(row) != self._header:
            self._header = list(row)
            self._widths = [
                max(len(name), len(text) + _SPARE_WIDTH, _LEAST_WIDTH) for name, text in row.items()
            ]
            self._line(_aligned(self._header, self._widths), "bold")
        self._line(_aligned(list(row.values()), self._widths))
        self._warnings(record)

    def _preamble(self, record: Record) -> None:
        self._problem(_varied(record["problem"], record.get("sweep", {}).get("constant")))
        self._warnings(record)
        self._line(record.get("caveat") or (_PROVED if "proof" in record else _CHECKED))
        if "within" in record:
            verdict = "Proved" if record["complete"] else "Counted, not proved"
            self._line(f"{verdict}: the rectangle holds no other eigenvalue.")
        if self._request.every:
            self._line(_INCOMPLETE, "yellow")


def _varied(problem: Record, constant: str | None) -> Record:
    if constant is None:
        return problem
    pattern = rf"(^|, )({re.escape(constant)}) = [^,]+"
    return problem | {"text": [re.sub(pattern, r"\1\2 varies", line) for line in problem["text"]]}


def _aligned(row: Sequence[str], widths: Sequence[int]) -> str:
    padded = (cell.ljust(width) for cell, width in zip(row, [*widths, 0, 0], strict=False))
    return "  ".join(padded).rstrip()


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _root_text(root: Record) -> str:
    if isinstance(root.get("value"), str):
        return str(root.get("exact", root["value"]))
    return ", ".join(f"{name} = {number['value']}" for name, number in root.items())

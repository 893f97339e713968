"""Results on standard output; progress, notes and errors on standard error."""

import sys
import time
from typing import TYPE_CHECKING

from flintcore.api.record_format import Record
from flintcore.cli.request import Output, Request, Stage, Unwritten
from flintcore.cli.rows import is_row, table

if TYPE_CHECKING:
    from rich.progress import Progress

    from flintcore.cli.tables import Tables

_PATIENCE_SECONDS = 1.0  # shorter work shows no progress
_LOG_SECONDS = 2.0  # the least time between lines of progress in a file or a pipe
_REPEAT_SECONDS = 5.0  # a line is repeated after this much more, to show that the work goes on
_BAR_SECONDS = 0.1  # between redrawings of the bar


class Report:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.status = 0
        self.stage = Stage("working", 0, None)
        self._began = time.monotonic()
        self._next_progress = self._began + _PATIENCE_SECONDS
        self._logged: Stage | None = None
        self._noted: set[str] = set()
        self._bar: Progress | None = None
        self._tables: Tables | None = None
        self._rows: list[Record] = []  # of a table in LaTeX, which is printed whole

    def output(self, output: Output) -> None:
        record, status = output
        self.clear_progress()
        # In a table, a row with no solution outweighs one with no proof.
        self.status = self.status if status in (0, 4) and self.status else status
        if self.request.as_json:
            import json

            print(json.dumps(record), flush=True)
        elif self.request.latex and is_row(record):
            self._rows.append(record)
        elif "latex" in record:
            print(record["latex"], end="", flush=True)
        elif "error" not in record or is_row(record) or "estimate" in record["error"]:
            if self._tables is None:
                from flintcore.cli.tables import Tables

                self._tables = Tables(self.request)
            self._tables.show(record)
        if "error" in record and not is_row(record):
            self._error(record)
        for note in record.get("notes", []):
            if note not in self._noted and not self.request.as_json:
                self._noted.add(note)
                self.note(f"note: {note}")

    def finish(self) -> None:
        if self._rows:
            from flintcore.support.latex import latex_table

            header, *rows = table(self._rows)
            print(latex_table(header, rows), end="")

    def unwritten(self, failure: Unwritten) -> None:
        self.clear_progress()
        self.status = self.status or failure.status
        print(f"error: {failure.message}", file=sys.stderr, flush=True)

    def _error(self, record: Record) -> None:
        if self.request.as_json and self.request.quiet:
            return
        print(f"error: {record['error']['message']}", file=sys.stderr)
        if "problem" in record and not self.request.as_json and self._tables is None:
            self.note("\n  ".join(["The problem was read as", *record["problem"]["text"]]))
            for warning in record["warnings"]:
                print(f"warning: {warning}", file=sys.stderr)

    def note(self, text: str) -> None:
        if not self.request.quiet:
            self.clear_progress()
            print(text, file=sys.stderr, flush=True)

    def tick(self) -> None:
        """Show the current stage, if it is time to."""
        now = time.monotonic()
        if self.request.quiet or now < self._next_progress:
            return
        elapsed = now - self._began
        stages = (stage for stage in (self.stage.whole, self.stage) if stage)
        text = f"[{elapsed:.0f} s] {': '.join(map(_counted, stages))}"
        if sys.stderr.isatty():
            self._draw_bar(text)
            self._next_progress = now + _BAR_SECONDS
        elif self.stage != self._logged or now > self._next_progress + _REPEAT_SECONDS:
            self.note(text)
            self._logged, self._next_progress = self.stage, now + max(_LOG_SECONDS, elapsed / 5)

    def _draw_bar(self, text: str) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        if self._bar is None:
            self._bar = Progress(
                BarColumn(20),
                TextColumn("{task.description}", markup=False),
                console=Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task(text)
            self._bar.start()
        task = self._bar.tasks[0]
        _, done, total, _ = self.stage.whole or self.stage
        # A stage that is done says nothing of what follows it, so its bar pulses.
        task.description, task.completed, task.total = text, done, total if done != total else None
        self._bar.refresh()

    def clear_progress(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def _counted(stage: Stage) -> str:
    name, done, total, _ = stage
    return f"{name} {done}/{total}" if total else f"{name} {done}" if done else name

"""Run the work in a child process group.

FLINT holds the interpreter for as long as a call lasts, so only another process can keep a
deadline or answer Ctrl-C. This one prints and writes files, so neither is ever cut short.
"""

import contextlib
import gc
import math
import os
import select
import signal
import sys
import time
from collections.abc import Iterator

from flintcore.cli.processes import Send, start
from flintcore.cli.report import Report
from flintcore.cli.request import File, Output, Request, Stage, Unwritten, failure
from flintcore.errors import FlintcoreError, InputError
from flintcore.support.blas import start_with_one_thread
from flintcore.support.storage import check_writable, is_stream, write_whole

_POLL_SECONDS = 0.1
_MOST_INPUT = 1 << 24  # well past the limit on files, which the reader reports
_ALLOCATIONS_PER_COLLECTION = 100_000  # imports make about this many objects, and no garbage
_STOP_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


class _Stopper:
    """Notes the reasons to stop early: a signal, or the timeout."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout = timeout
        self._deadline = time.monotonic() + (timeout or math.inf)
        self._signal = 0

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        before = {number: signal.getsignal(number) for number in _STOP_SIGNALS}
        for number, handler in before.items():
            if handler != signal.SIG_IGN or number == signal.SIGINT:  # respect nohup
                signal.signal(number, self._note)
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _note(self, number: int, frame: object) -> None:
        self._signal = number

    def reason(self) -> Output | None:
        if self._signal:
            return failure("interrupted", "interrupted", 128 + self._signal)
        if time.monotonic() > self._deadline:
            message = (
                f"the timeout of {self._timeout:g} s was reached; "
                "raise --timeout, or ask for fewer digits or a lower order"
            )
            return failure("timeout", message, 3)
        return None


def supervise(request: Request, report: Report) -> None:
    stopper = _Stopper(request.timeout)
    with stopper.catching_signals():
        try:
            _check_outputs(request)
            if "-" in request.problem:
                request = request._replace(standard_input=_standard_input(stopper))
            stopped = stopper.reason() or _run_child(request, report, stopper)
        except FlintcoreError as error:
            stopped = failure(error.kind, str(error), error.exit_status)
        finally:
            report.clear_progress()
        if stopped:
            report.output(stopped)


def _check_outputs(request: Request) -> None:
    outputs = (request.profile, request.plot, request.csv, request.certificate)
    paths = [path for path in outputs if path is not None]
    for path in paths:
        check_writable(path, request.problem)
    targets = [os.path.realpath(path) for path in paths if not is_stream(path)]
    if len(set(targets)) < len(targets):
        raise InputError("two options name the same file to write; give each its own")


def _standard_input(stopper: _Stopper) -> bytes:
    if sys.stdin is None:
        return b""
    data, descriptor = b"", sys.stdin.fileno()
    while len(data) < _MOST_INPUT and not stopper.reason():
        if os.name != "posix" or select.select([descriptor], [], [], _POLL_SECONDS)[0]:
            if not (chunk := os.read(descriptor, 1 << 20)):
                break
            data += chunk
    return data


def _run_child(request: Request, report: Report, stopper: _Stopper) -> Output | None:
    """Pass on what the child sends. Returns the reason if it did not finish."""
    child = start(_work, request)
    try:
        while not (stopped := stopper.reason()):
            report.tick()
            if not child.poll(_POLL_SECONDS):
                # Its workers may still hold the pipe open, so its death gives no end of file.
                if not child.is_running() and not child.poll(0):
                    raise EOFError
            elif (event := child.receive()) is None:
                break
            elif isinstance(event, Stage):
                report.stage = event
            elif isinstance(event, File):
                _write(event, report)
            elif isinstance(event, Unwritten):
                report.unwritten(event)
            else:
                report.output(event)
    except EOFError:
        message = "the computation died, probably for lack of memory; ask for less"
        stopped = failure("limit", message, 3)
    finally:
        child.end()
    return stopped


def _write(file: File, report: Report) -> None:
    try:
        write_whole(file.path, file.content)
        report.note(f"wrote {file.path}")
    except FlintcoreError as error:
        report.unwritten(Unwritten(str(error), error.exit_status))


def _work(request: Request, send: Send) -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN if number == signal.SIGINT else signal.SIG_DFL)
    with contextlib.suppress(OSError):
        os.dup2(2, 1)  # FLINT prints to standard output when it aborts
    gc.freeze()  # a collection would copy every page that is shared with the parent
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    gc.enable()
    start_with_one_thread()
    from flintcore.cli.work import perform

    perform(request, send)
    send(None)

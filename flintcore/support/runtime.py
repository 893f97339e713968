"""What a running call shares: FLINT's precision, the progress callback and the executor."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from flint import ctx

from flintcore.errors import InputError, LimitReached

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_REASON_CHARACTERS = 120  # Dask's messages quote whole task graphs


@dataclass(frozen=True)
class Progress:
    """One report from long work: `done` out of `total` (None if unknown) in the named stage.

    If the stage is part of a longer job, such as one row of a sweep, `whole` counts that job.
    """

    stage: str
    done: int = 0
    total: int | None = None
    whole: Progress | None = None


ProgressCallback = Callable[[Progress], None]

_progress: ContextVar[ProgressCallback | None] = ContextVar("progress", default=None)
_executor: ContextVar[Executor | None] = ContextVar("executor", default=None)
_side_tasks: ContextVar[tuple[list[Callable[[], object]], ...]] = ContextVar(
    "side_tasks", default=()
)


class _Job:
    def __init__(self, stage: str, total: int) -> None:
        self.count = Progress(stage, 0, total)


_outermost_job: ContextVar[_Job | None] = ContextVar("job", default=None)


class _Holder(threading.local):
    # The context as this thread found it, while it holds the lock.
    found: tuple[int, int] | None = None


# flint.ctx is process-wide, so only one thread at a time may compute with balls.
_context_lock = threading.Lock()
_holder = _Holder()


def _renew_lock() -> None:
    """Replace the lock in a forked worker, where the thread that held it no longer exists."""
    global _context_lock
    if _holder.found is None:
        _context_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


def _take_context() -> None:
    _context_lock.acquire()
    _holder.found = (ctx.prec, ctx.cap)


def _return_context() -> None:
    if _holder.found is not None:
        ctx.prec, ctx.cap = _holder.found
        _holder.found = None
        _context_lock.release()


@contextmanager
def working_precision(bits: int, series_terms: int | None = None) -> Iterator[None]:
    """Set `flint.ctx` for a block. All ball arithmetic runs inside one; blocks may nest."""
    outermost = _holder.found is None
    if outermost:
        _take_context()
    before = (ctx.prec, ctx.cap)
    try:
        ctx.prec = max(2, bits)
        if series_terms is not None:
            ctx.cap = series_terms
        yield
    finally:
        if outermost:
            _return_context()
        else:
            ctx.prec, ctx.cap = before


@contextmanager
def _context_lent() -> Iterator[None]:
    """Release `flint.ctx` while the caller's code runs, or while waiting for other threads."""
    if _holder.found is None:
        yield
        return
    ours = (ctx.prec, ctx.cap)
    _return_context()
    try:
        yield
    finally:
        _take_context()
        ctx.prec, ctx.cap = ours


@contextmanager
def running(progress: ProgressCallback | None, executor: Executor | None) -> Iterator[None]:
    """Make a public call's `progress=` and `executor=` reach `report` and `parallel_map`."""
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function that takes one Progress, or None")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(2)"
        )
    progress_token, executor_token = _progress.set(progress), _executor.set(executor)
    try:
        yield
    finally:
        _progress.reset(progress_token)
        _executor.reset(executor_token)


def report(stage: str, done: int = 0, total: int | None = None) -> None:
    callback = _progress.get()
    if callback is not None:
        outermost = _outermost_job.get()
        whole = outermost.count if outermost and outermost.count.stage != stage else None
        with _context_lent():
            callback(Progress(stage, done, total, whole))


@contextmanager
def job(stage: str, total: int) -> Iterator[Callable[[], None]]:
    """Count a loop of known length: call what this yields after each of its `total` parts.

    Every report from inside carries the count of the outermost job as its `whole`.
    """
    this = _Job(stage, total)

    def advance() -> None:
        this.count = Progress(stage, this.count.done + 1, total)
        report(stage, this.count.done, total)

    outer = _outermost_job.get()
    _outermost_job.set(outer or this)
    try:
        report(stage, 0, total)
        yield advance
    finally:
        _outermost_job.set(outer)


def isolated(source: Generator[Item, None, None]) -> Iterator[Item]:
    """Run a generator in a context of its own.

    The caller's code between two items then inherits neither its `running` nor its `job`.
    """
    context = copy_context()
    try:
        while True:
            yield context.run(next, source)
    except StopIteration:
        return
    finally:
        context.run(source.close)


def has_executor() -> bool:
    return _executor.get() is not None


@contextmanager
def meanwhile(side_task: Callable[[], object]) -> Iterator[None]:
    """Run `side_task` once: while the block waits for workers, or else at its end.

    Neither may depend on the other. If the side_task raises, the waiting tasks are dropped.
    """
    pending = [side_task]
    token = _side_tasks.set((pending, *_side_tasks.get()))
    try:
        yield
    finally:
        _side_tasks.reset(token)
    _do(pending)


def _do(pending: list[Callable[[], object]]) -> None:
    while pending:
        pending.pop()()


def parallel_map(task: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """Yield `task(item)` in order, from the caller's executor if there is one.

    The task, items and outcomes must pickle, and a task sets its own precision.
    """
    executor = _executor.get()
    if executor is None:
        yield from map(task, items)
        return
    from concurrent.futures import BrokenExecutor, CancelledError  # it brings `logging` with it

    futures: deque[Future[Outcome]] = deque()
    try:
        # Items may be slow to come, so what is finished meanwhile is handed over at once.
        for item in items:
            with _context_lent():
                futures.append(_submit(executor, task, item))
            while futures and futures[0].done():
                yield futures.popleft().result()
        for pending in _side_tasks.get():
            _do(pending)
        while futures:
            with _context_lent():
                outcome = futures[0].result()
            futures.popleft()
            yield outcome
    except CancelledError as error:
        raise LimitReached("the executor cancelled a task; keep it open until the end") from error
    except Exception as error:
        # Dask retries a task whose worker dies, and raises KilledWorker only when it gives up.
        if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
            raise
        raise LimitReached(
            "a worker process died, probably for lack of memory; use fewer jobs or a smaller task"
        ) from error
    finally:
        for future in futures:
            future.cancel()


def _submit(executor: Executor, task: Callable[[Item], Outcome], item: Item) -> Future[Outcome]:
    from concurrent.futures import BrokenExecutor

    try:
        return executor.submit(_run_alone, task, item)
    except BrokenExecutor:
        raise
    except Exception as error:  # a closed pool raises RuntimeError, but Dask has classes of its own
        reason = " ".join(str(error).split())[:_REASON_CHARACTERS]
        raise InputError(f"the executor takes no work ({reason}); pass one that is open") from error


def _run_alone(task: Callable[[Item], Outcome], item: Item) -> Outcome:
    """Run a task without the executor and callback that a forked worker inherits."""
    with running(None, None):
        return task(item)

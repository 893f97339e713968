"""What a running call shares: FLINT's precision, the progress callback and the executor."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from flint import ctx

from flintcore.errors import LimitReached

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Progress:
    """One report from long work: `done` out of `total` (None if unknown) in the named stage."""

    stage: str
    done: int = 0
    total: int | None = None


ProgressCallback = Callable[[Progress], None]

_progress: ContextVar[ProgressCallback | None] = ContextVar("progress", default=None)
_executor: ContextVar[Executor | None] = ContextVar("executor", default=None)


class _Holder(threading.local):
    # The context as this thread found it, while it holds the lock.
    found: tuple[int, int] | None = None


# flint.ctx is process-wide, so only one thread at a time may compute with balls.
_context_lock = threading.Lock()
_holder = _Holder()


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
    """Give `flint.ctx` back while other people's code runs or other threads work for us."""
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
    progress_token, executor_token = _progress.set(progress), _executor.set(executor)
    try:
        yield
    finally:
        _progress.reset(progress_token)
        _executor.reset(executor_token)


def report(stage: str, done: int = 0, total: int | None = None) -> None:
    callback = _progress.get()
    if callback is not None:
        with _context_lent():
            callback(Progress(stage, done, total))


def has_executor() -> bool:
    return _executor.get() is not None


def parallel_map(task: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """Yield `task(item)` in order, from the caller's executor if there is one.

    The task, items and outcomes must pickle, and a task sets its own precision.
    """
    executor = _executor.get()
    if executor is None:
        yield from map(task, items)
        return
    futures = []
    try:
        with _context_lent():
            futures = [executor.submit(task, item) for item in items]
        futures.reverse()
        while futures:
            with _context_lent():
                outcome = futures[-1].result()
            futures.pop()
            yield outcome
    except BrokenExecutor as error:
        raise LimitReached(
            "a worker process died, probably for lack of memory; use fewer jobs or a smaller task"
        ) from error
    finally:
        for future in futures:
            future.cancel()

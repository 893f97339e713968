"""Budgets for a search, counted in work so that the outcome is the same on any machine.

The unit is about the cost of factorising a small Jacobian.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

SEARCH_EFFORT = 12_000  # a whole search
PATH_EFFORT = 3000  # one continuation; or all that follows a solution that is unlikely to be meant
NEWTON_EFFORT = 1000  # a run of Newton's method that needs more is lost; also a false candidate
BRIEF_EFFORT = 300  # all that follows a solution that is likely to be meant
GLANCE_EFFORT = 60  # the same, if only its sign or its extrema could be better
LOCAL_END_EFFORT = 30  # fitting the local solutions at an end to a curve
STEP_EFFORT = 1 / 60  # one step of a shot


@dataclass
class SearchBudget:
    left: float

    @property
    def is_spent(self) -> bool:
        return self.left < 0


class _Spent(Exception):
    pass


_budgets: ContextVar[tuple[SearchBudget, ...]] = ContextVar("budgets", default=())


@contextmanager
def limited(effort: SearchBudget) -> Iterator[None]:
    """The block ends quietly when the effort is spent. Its work counts in outer blocks too."""
    token = _budgets.set((*_budgets.get(), effort))
    try:
        yield
    except _Spent:
        if not effort.is_spent:
            raise
    finally:
        _budgets.reset(token)


@contextmanager
def unlimited() -> Iterator[None]:
    token = _budgets.set(())
    try:
        yield
    finally:
        _budgets.reset(token)


def spend_on_mesh(intervals: float, factorisations: float) -> None:
    """On a small mesh the work hardly depends on its size."""
    spend(factorisations * (1 + intervals / 16))


def spend(work: float) -> None:
    budgets = _budgets.get()
    for effort in budgets:
        effort.left -= work
    if any(effort.is_spent for effort in budgets):
        raise _Spent

"""How much of a whole approximation is done, for the progress reports."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from flintcore.auxiliary.choice.orders import OrderSequence
from flintcore.support.runtime import job

_LONG_COLUMNS = 150  # from here on, a hundredth of the work takes seconds
_COST_EXPONENT = 3  # the time of an order in balls grows about as this power of its columns


class ProgressMeter:
    """The work is the search of each order up to the goal, and the enclosure of the root."""

    def __init__(
        self,
        sequence: OrderSequence,
        goal: tuple[int, ...],
        parts: int,
        advance: Callable[[], None],
    ) -> None:
        top = max(goal)
        orders = ([max(1, n + each - top) for n in goal] for each in range(1, top + 1))
        costs = [sequence.columns(each) ** _COST_EXPONENT for each in orders]
        # Of the orders below the last two, only every second one is searched.
        self._costs = [*(cost / 2 for cost in costs[:-2]), *costs[-2:], costs[-1]]
        self._parts, self._advance, self._shown = parts, advance, 0

    def begin_order(self, order: int) -> None:
        self._show(sum(self._costs[: min(order - 1, len(self._costs) - 1)]))

    def begin_enclosure(self) -> None:
        self._show(sum(self._costs[:-1]))

    def _show(self, done: float) -> None:
        while self._shown + 1 <= self._parts * done / sum(self._costs):
            self._shown += 1
            self._advance()


@contextmanager
def progress_meter(sequence: OrderSequence, goal: tuple[int, ...]) -> Iterator[ProgressMeter]:
    is_long = sequence.columns(goal) >= _LONG_COLUMNS
    unit, parts = ("thousandths", 1000) if is_long else ("percent", 100)
    with job(f"{unit} of the work", parts) as advance:
        yield ProgressMeter(sequence, goal, parts, advance)

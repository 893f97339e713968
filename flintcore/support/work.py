"""A meter of work, for input that may ask for far more than its size suggests.

Arithmetic reports its cost before it runs. A unit is one or two microseconds, or 100 bytes of
memory if that is more. The count depends only on the input, and outside `metered` nothing is
counted.
"""

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class OverBudget(Exception):
    """The allowance is spent. It is no `FlintcoreError`, so that no fallback catches it."""


class Meter:
    def __init__(self, allowance: float) -> None:
        self.allowance, self.spent = allowance, 0.0
        self.paid: dict[Hashable, Any] = {}  # the results of `remembered` functions


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def metered(allowance: float = math.inf) -> Iterator[Meter]:
    """Count the work of a block. An enclosing meter pays for it too."""
    outer, meter = _meter.get(), Meter(min(allowance, remaining()))
    if outer is not None:
        meter.paid = outer.paid
    token = _meter.set(meter)
    try:
        yield meter
    finally:
        _meter.reset(token)
        if outer is not None:
            outer.spent += meter.spent


def is_metered() -> bool:
    return _meter.get() is not None


def remaining() -> float:
    meter = _meter.get()
    return math.inf if meter is None else meter.allowance - meter.spent


def spend(units: float) -> None:
    if (meter := _meter.get()) is not None:
        meter.spent += units
        if meter.spent > meter.allowance:
            raise OverBudget


def spend_on_balls(count: float, bits: int) -> None:
    """For so many products of balls, or coefficients of a product of series."""
    spend(count * (1 + (bits / 64) ** 1.5 / 16))


def spend_on_fraction(above: int, below: int) -> None:
    """For reducing a fraction whose parts have so many bits. Python's gcd is quadratic."""
    spend(2 + (above + below) / 800 + above * below / 500_000)


def remembered(size: int) -> Callable[[Function], Function]:
    """Cache recent results. A meter is charged once for each, whether it was cached or not."""

    def decorate(function: Function) -> Function:
        cache: OrderedDict[Hashable, tuple[Any, float]] = OrderedDict()

        @wraps(function)
        def call(*arguments: Hashable) -> Any:
            meter, key = _meter.get(), (function, arguments)
            if meter is not None and key in meter.paid:
                return meter.paid[key]
            if (entry := cache.pop(arguments, None)) is not None:
                spend(entry[1])
            else:
                with metered() as own:
                    entry = function(*arguments), own.spent
            cache[arguments] = entry
            if len(cache) > size:
                cache.popitem(last=False)
            if meter is not None:
                meter.paid[key] = entry[0]
            return entry[0]

        return cast(Function, call)

    return decorate

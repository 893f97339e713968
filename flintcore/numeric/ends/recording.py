"""The coefficients of a series at an end, as a list of operations on its parameters.

Newton's method asks for them at many parameters, and replaying the list is twenty times quicker
than running the recurrence.
"""

from __future__ import annotations

import operator
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

from flint import arb, arb_poly

from flintcore.expressions.evaluation import BALLS
from flintcore.expressions.graph import function
from flintcore.series.expansion import Expansion
from flintcore.series.start import Start

_Operation = tuple[Callable[[Any, Any], arb], int, int]  # and the places of its two operands


@dataclass(slots=True)
class _Value:
    recording: Recording
    place: int

    def __add__(self, other: _Value) -> _Value:
        return self.recording.emit(operator.add, self.place, other.place)

    def __sub__(self, other: _Value) -> _Value:
        return self.recording.emit(operator.sub, self.place, other.place)

    def __mul__(self, other: _Value) -> _Value:
        return self.recording.emit(operator.mul, self.place, other.place)

    def __truediv__(self, other: _Value) -> _Value:
        return self.recording.emit(operator.truediv, self.place, other.place)

    def __neg__(self) -> _Value:
        return self.recording.emit(lambda value, _: -value, self.place)


class Recording:
    """An arithmetic that lists the operations of the recurrence, as far as terms are wanted."""

    def __init__(self, start: Start) -> None:
        self._operations: list[_Operation] = []
        self._first = 1 + len(start.parameters)  # place 0 is the operand of constants
        inputs = {name: _Value(self, n) for n, name in enumerate(start.parameters, 1)}
        self._expansion, self._lock = Expansion(start, self, inputs), threading.Lock()
        self._results: dict[str, list[int]] = {name: [] for name in start.system.functions}
        self._counts = [0]  # of the operations that so many terms need

    def emit(self, operation: Callable[[Any, Any], arb], left: int = 0, right: int = 0) -> _Value:
        self._operations.append((operation, left, right))
        return _Value(self, self._first + len(self._operations) - 1)

    def number(self, value: Fraction) -> _Value:
        return self.emit(lambda *_: BALLS.number(value))

    def pi(self) -> _Value:
        return self.emit(lambda *_: BALLS.pi())

    def call(self, name: str, argument: _Value) -> _Value:
        return self.emit(lambda value, _: BALLS.call(name, value), argument.place)

    def root(self, base: _Value, exponent: Fraction) -> _Value:
        return self.emit(lambda value, _: BALLS.root(value, exponent), base.place)

    def replay(self, parameters: Sequence[arb], terms: int) -> dict[str, arb_poly]:
        with self._lock:
            for n in range(len(self._counts) - 1, terms):
                for name, own in self._results.items():
                    own.append(self._expansion.coefficient(function(name), n).place)
                self._counts.append(len(self._operations))
        values = [arb(0), *parameters]
        for operation, left, right in self._operations[: self._counts[terms]]:
            values.append(operation(values[left], values[right]))
        results = self._results.items()
        return {name: arb_poly([values[n].mid() for n in own[:terms]]) for name, own in results}


@lru_cache(maxsize=8)
def recording_of(start: Start) -> Recording:
    return Recording(start)

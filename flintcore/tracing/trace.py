"""The state of one tracing: the floats that it met, and the branches that it takes."""

import math
import struct
from collections.abc import Callable, Sequence
from numbers import Complex, Rational
from typing import Any

import numpy

from flintcore.errors import LimitReached, Unsupported
from flintcore.expressions import calculus, graph
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.support.limits import brief, exact_number
from flintcore.support.runtime import working_precision
from flintcore.tracing.floats import exact, is_typed

_MOST_BRANCHES = 200
_SIGNALLING = 0x7FF4 << 48  # the leading bits of a nan that any arithmetic changes
_PAYLOAD = (1 << 48) - 1
_BITS = 128  # to compare a break with the ends


class Trace:
    def __init__(self) -> None:
        self.floats: dict[float, Expr] = {}  # those that are no short decimals
        self.domain: tuple[Expr, Expr] = (ZERO, ZERO)
        self._stored: list[Expr] = []
        self._forced: list[bool] = []
        self._taken: dict[Expr, bool] = {}  # whether each margin is positive on this branch
        self._range = self.domain  # of the variable on this branch

    def formula(self, value: Any) -> Expr:
        """The formula of a traced value, or of a number."""
        if isinstance(formula := getattr(value, "formula", None), Expr):
            return formula
        if isinstance(value, Rational | numpy.bool_):
            return graph.number(exact_number(value + 0))
        if isinstance(value, float | numpy.floating):
            return self._of_float(float(value))
        if isinstance(value, Complex):
            return self.formula(value.real) + graph.IMAGINARY * self.formula(value.imag)
        raise Unsupported(f"{brief(value)} is no number")

    def _of_float(self, value: float) -> Expr:
        (bits,) = struct.unpack("Q", struct.pack("d", value))
        if bits & ~_PAYLOAD == _SIGNALLING and bits & _PAYLOAD < len(self._stored):
            return self._stored[int(bits & _PAYLOAD)]
        if not math.isfinite(value):
            raise Unsupported(
                f"it gives {value}, as it does if it computes with an unknown as a plain float; "
                "leave out float(...), and use NumPy's functions"
            )
        return exact(value) if is_typed(value) else self.floats.setdefault(value, exact(value))

    def stored(self, formula: Expr) -> float:
        """A nan that names the formula, so that an array of floats can be filled with it."""
        self._stored.append(formula)
        return float(struct.unpack("d", struct.pack("Q", _SIGNALLING | len(self._stored) - 1))[0])

    def is_positive(self, margin: Expr) -> bool:
        """Whether the margin is positive on this branch. Isolated zeros are ignored."""
        if margin.is_complex:
            raise Unsupported("it compares complex numbers")
        if not margin.leaves:
            return _is_positive(margin)
        if -margin in self._taken:
            return not self._taken[-margin]
        if margin in self._taken:
            return self._taken[margin]
        slope = calculus.partial(margin, VARIABLE) if margin.leaves == {VARIABLE} else VARIABLE
        is_linear = not slope.leaves and slope is not ZERO and _is_polynomial(margin)
        if is_linear:
            values = [graph.substitute(margin, {VARIABLE: end}) for end in self._range]
            if not any(_is_positive(-value) for value in values):
                return True
            if not any(map(_is_positive, values)):
                return False
        answer = self._taken[margin] = (*self._forced, True)[
            min(len(self._taken), len(self._forced))
        ]
        if is_linear:
            root = -graph.substitute(margin, {VARIABLE: ZERO}) / slope
            low, high = self._range
            self._range = (root, high) if _is_positive(slope) == answer else (low, root)
        return answer

    def on_every_branch(self, call: Callable[[], Sequence[Expr]]) -> list[Expr]:
        """The call is made once for each outcome of its comparisons, and the results are joined."""
        count = 0

        def below(forced: list[bool]) -> list[Expr]:
            nonlocal count
            if (count := count + 1) > _MOST_BRANCHES:
                raise LimitReached(f"the function has more than {_MOST_BRANCHES} cases; use fewer")
            self._forced, self._taken, self._range = forced, {}, self.domain
            found, margins = list(call()), list(self._taken)
            for index in reversed(range(len(forced), len(margins))):
                others = below([*forced, *[True] * (index - len(forced)), False])
                step = graph.call("step", margins[index])
                found = [b + step * (a - b) for a, b in zip(found, others, strict=True)]
            return found

        return below([])


def _is_positive(constant: Expr) -> bool:
    with working_precision(_BITS):
        return bool(evaluate([constant], BALLS, {})[0] > 0)


def _is_polynomial(formula: Expr) -> bool:
    return all(node.op != "call" or not node.leaves for node in graph.walk([formula]))

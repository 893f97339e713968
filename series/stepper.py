"""One Taylor step of an explicit system, in fixed point and to an order that it finds itself.

The step runs in the compiled kernel (native/) if there is one, and else in Python (fixed.py).
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

from gmpy2 import get_context

from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.graph import Expr
from flintcore.series import fixed
from flintcore.series.explicit import Explicit
from flintcore.series.floats import FLOATS, Real
from flintcore.series.jet import Jet as Jet
from flintcore.series.native import KERNEL
from flintcore.series.native.kernel import Compiled
from flintcore.series.program import Program

# Bits times terms. Above this, at about 1,000 digits, FLINT's fast products in the Python kernel
# beat the schoolbook ones of the compiled kernel.
MAX_COMPILED_SIZE = 5_000_000


class Stepper:
    """Call it inside `float_precision`, with more bits than any step asks for."""

    def __init__(self, explicit: Explicit, kernel: ModuleType | None = KERNEL) -> None:
        self._program = Program(explicit)
        self.span = self._program.span
        self.compiled = None if kernel is None else Compiled(kernel, self._program)
        self._last_constants: tuple[tuple[Any, ...], list[Real]] = (), []

    def constants(self, values: Sequence[Real], symbols: Sequence[Expr]) -> list[Real]:
        """What `jet` needs of the parameters."""
        key = (get_context().precision, *values)
        if (last := self._last_constants)[0] != key:
            leaves = dict(zip(symbols, values, strict=True))
            last = self._last_constants = key, evaluate(self._program.constants, FLOATS, leaves)
        return last[1]

    def jet(
        self,
        point: Real,
        step: float,
        state: Sequence[Real],
        sizes: Sequence[float],
        constants: Sequence[Real],
        bits: int,
        order: int,
    ) -> Jet:
        """Expand until the terms fall below 2^(size - bits) for each state, or up to `order`.

        No series is shorter than `span`, since its first terms may all vanish.
        """
        jet, order = None, max(order, self.span)
        if self.compiled is not None and bits * order <= MAX_COMPILED_SIZE:
            jet = self.compiled.jet(point, step, state, sizes, constants, bits, order)
        if jet is None:
            jet = fixed.jet(self._program, point, step, state, sizes, constants, bits, order)
        return jet

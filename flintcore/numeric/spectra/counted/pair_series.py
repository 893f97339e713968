"""The series of the coefficients on a cell in double-doubles, by the compiled kernel."""

import math
from array import array
from collections.abc import Sequence

import gmpy2
from flint import arb
from gmpy2 import mpfr

from flintcore.errors import Unsupported
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import ONE, Expr
from flintcore.numeric.spectra.counted import cell_solutions
from flintcore.numeric.spectra.counted.cell_solutions import to_pair
from flintcore.numeric.spectra.counted.coefficients import NoTaylorSeries
from flintcore.numeric.spectra.tuning import BITS, PAIR_BITS
from flintcore.series.floats import FLOATS
from flintcore.series.tape import lower
from flintcore.support.runtime import working_precision

_CODES = "constant", "variable", "linear", "mul", "div", "pow", "log", "chain"  # as in prufer.c


class PairSeries:
    def __init__(self, form: Sequence[Expr]) -> None:
        """Raises `Unsupported` without the kernel, and for a piecewise or special function."""
        tape = lower(form)
        if cell_solutions.KERNEL is None or any(step.op not in _CODES for step in tape.values()):
            raise Unsupported("the kernel has no series of these coefficients")
        places, words = {expr: k for k, expr in enumerate(tape)}, list[float]()
        self._functions: list[tuple[str, Sequence[float]]] = []  # a name, or else an exponent
        constants = [
            e if s.op == "constant" else c for e, s in tape.items() for c in s.constants or [ONE]
        ]
        with working_precision(BITS):
            pairs = dict(zip(constants, map(to_pair, evaluate(constants, BALLS, {})), strict=True))
        for expr, step in tape.items():
            operands = [*step.args, *([step.partner] if step.partner else [])] or [expr]
            own = [expr] if step.op == "constant" else step.constants
            weights = [pairs[each] for each in own] or [(step.sign, 0.0)] * len(operands)
            words += _CODES.index(step.op), len(operands)
            for operand, weight in zip(operands, weights, strict=True):
                words += places[operand], *weight
            self._functions.append((step.name or step.op, weights[0]))
        self._tape = array("d", words).tobytes(), [places[expr] for expr in form]

    def _first_term(self, place: int, high: float, low: float) -> tuple[float, float]:
        name, exponent = self._functions[place]
        if not math.isfinite(high):
            return math.nan, math.nan
        with gmpy2.context(precision=PAIR_BITS + 20):
            x = mpfr(high) + low
            if name == "pow":
                return to_pair(x ** (mpfr(exponent[0]) + exponent[1]))
            return to_pair(FLOATS.call(name, x))

    def on(
        self, centre: arb, half: arb, count: int, widths: Sequence[int]
    ) -> list["array[float]"] | None:
        """The pairs of a, b, c and w in t, or None if double-doubles cannot tell them."""
        place, units = (to_pair(centre), to_pair(half)), [0.5**width for width in widths]
        found = cell_solutions.KERNEL.cell_series(
            *self._tape, self._first_term, *place, count, units
        )
        if found is False:
            raise NoTaylorSeries
        return found and [array("d", each) for each in found]

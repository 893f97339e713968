"""The Python side of taylor.c: its program, and the `Jet` that it returns.

Numbers cross in gmpy2's portable binary form, so the kernel links to no library.
"""

from array import array
from collections.abc import Callable, Sequence
from typing import Any

from gmpy2 import from_binary, get_context, sqrt, to_binary

from flintcore.series.fixed import GUARD_BITS, is_odd
from flintcore.series.floats import FLOATS, Real
from flintcore.series.jet import Jet
from flintcore.series.program import Instruction, Program

_CODES = "state constant variable linear mul div pow log exp odd chain known"
_MAX_DEGREE = 2**30  # the kernel cuts a polynomial at the order of the step


class Compiled:
    """Runs a `Program` in the compiled kernel."""

    def __init__(self, module: Any, program: Program) -> None:
        self.module, self._program = module, program
        words = [len(program.rates) + len(program.instructions)]
        for state, rate in enumerate(program.rates):
            words += [rate, state in program.tops]
        for each in program.instructions:
            degree = -1 if each.degree is None else min(each.degree, _MAX_DEGREE)
            words += [_code(each), degree, each.sign, each.partner, len(each.args)]
            words += each.args + (each.constants if each.op != "known" else [])
        words += [program.span, len(program.exponents), *program.exponents]
        self.words = array("i", words).tobytes()

    def jet(
        self,
        point: Real,
        step: float,
        state: Sequence[Real],
        sizes: Sequence[float],
        constants: Sequence[Real],
        bits: int,
        order: int,
    ) -> Jet | None:
        """As `fixed.jet`, or None if a number is out of the kernel's range."""
        numbers, function = [*map(to_binary, (point, *state, *constants))], self.function(constants)
        precision = get_context().precision
        found = self.module.step(
            self.words, numbers, [*sizes], function, step, bits, GUARD_BITS, precision, order
        )
        return None if found is None else Jet(step, *found)

    def function(self, constants: Sequence[Real]) -> Callable[..., bytes | list[bytes]]:
        """What the kernel calls for the first term of a function, or all those of a special one."""
        program = self._program

        def terms(place: int, argument: bytes, step: float = 0.0, order: int = 0) -> Any:
            each, x = program.instructions[place - len(program.rates)], from_binary(argument)
            if each.op == "known":
                return [*map(to_binary, program.known_terms(place, x, step, constants, order))]
            if each.op == "pow":
                return to_binary(_power(x, constants[each.constants[0]]))
            return to_binary(FLOATS.call(each.name or each.op, x))

        return terms


def _power(base: Real, exponent: Real) -> Real:
    """A square root costs far less than the logarithm and exponential of a general power."""
    twice = 2 * exponent
    return sqrt(base) ** int(twice) if base > 0 and twice == int(twice) else base**exponent


def _code(instruction: Instruction) -> int:
    name = instruction.name
    op = "exp" if name == "exp" else "odd" if name and is_odd(name) else instruction.op
    return _CODES.split().index(op)

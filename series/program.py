"""The tape of an explicit system with its steps numbered: what both Taylor kernels run."""

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb
from gmpy2 import get_context

from flintcore.expressions.graph import Expr
from flintcore.series.explicit import Explicit
from flintcore.series.floats import Breakdown, Real, from_ball, to_ball
from flintcore.series.known import taylor_terms
from flintcore.series.tape import Operation, degrees, lower
from flintcore.support.runtime import working_precision

_STEEP = ("exp", "sinh", "cosh")
_LEAST_SPAN, _MAX_SPAN = 6, 256
_FLATNESS = 3  # sin(a) - a vanishes as a^3


class Instruction(NamedTuple):
    """A `Step` of the tape. Series are numbered from the states on, and constants among theirs."""

    op: Operation
    args: list[int]
    constants: list[int]
    degree: int | None  # of a polynomial in the variable
    name: str
    partner: int
    sign: int


class Program:
    def __init__(self, explicit: Explicit) -> None:
        states, rates = explicit.states, explicit.rates
        tape = lower([*states, *rates])
        places = {expr: place for place, expr in enumerate(tape)}
        degree, slots = degrees(tape), dict[Expr, int]()
        self.instructions = [
            Instruction(
                step.op,
                [places[argument] for argument in step.args],
                [
                    slots.setdefault(constant, len(slots))
                    for constant in ((expr,) if step.op == "constant" else step.constants)
                ],
                degree[expr],
                step.name,
                places[step.partner or expr],
                step.sign,
            )
            for expr, step in tape.items()
        ][len(states) :]
        self.constants = list(slots)
        self._known = {places[expr]: expr for expr, step in tape.items() if step.op == "known"}
        self.rates = [places[rate] for rate in rates]
        # The highest derivative of each function, whose terms decide the order.
        self.tops = [i for i, rate in enumerate(rates) if rate not in states[i + 1 : i + 2]]
        # The arguments of exponentials, which show where a narrow pulse lies ahead.
        self.exponents = [*{each.args[0]: 0 for each in self.instructions if each.name in _STEEP}]
        self.span = max(_LEAST_SPAN, self._first_term())

    def known_terms(
        self, place: int, point: Real, step: float, constants: Sequence[Real], order: int
    ) -> list[Real]:
        """The series of a special function, which comes from Arb and not from a recurrence."""
        slots = self.instructions[place - len(self.rates)].constants
        with working_precision(get_context().precision + order):
            symbols = {self.constants[slot]: to_ball(constants[slot]) for slot in slots}
            terms = taylor_terms(self._known[place], symbols, to_ball(point), arb(step), order + 1)
            if not all(term.is_finite() for term in terms):
                raise Breakdown("a special function is singular here")
            return [*map(from_ball, terms)]

    def _first_term(self) -> int:
        """How late the first term of a solution can come where every factor vanishes.

        At x = 0, y'' = x^7 y gives 1 + x^9/72: no shorter series shows that it is not constant.
        """
        depths = [min(top for top in self.tops if top >= i) - i for i in range(len(self.rates))]
        powers = [max(1, depth) for depth in depths]
        for each in self.instructions:
            args = [powers[place] for place in each.args]
            power = sum(args) if each.op == "mul" else max(args, default=int(each.op == "variable"))
            powers.append(min(_MAX_SPAN, power * _FLATNESS if each.op == "chain" else power))
        return max(powers[rate] for rate in self.rates) + max(depths) + 1

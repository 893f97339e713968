"""A local solution as the tail of a computed one."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, Self, TypeVar

from flint import acb, arb

from flintcore.analysis.ends import LocalSolution, Undecided
from flintcore.analysis.ends.scales import NeedsRoot
from flintcore.analysis.ends.tuning import CUT_BITS, ROUGH_BITS
from flintcore.errors import Divergent
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.expressions.linearity import is_linear
from flintcore.numeric.ends.end import Unknowns
from flintcore.solution.piecewise import Tail
from flintcore.support.runtime import working_precision

Result = TypeVar("Result")
Maker = Callable[[Unknowns, int], LocalSolution]


def blurred_bits(bits: int) -> int:
    """An amplitude may have only half the bits, and a coefficient has some to spare."""
    return max(bits // 2 - ROUGH_BITS, 2 * CUT_BITS)


def _depth_for(bits: float, least: float, integrand: Expr, solution: LocalSolution) -> float:
    return solution.depth_for(bits, least, integrand)


class LocalTail(Tail[Any]):
    """`make(False)` is the solution, and `make(True)` one whose numbers are off by their errors.

    Those may lack terms that are negligible beyond the cut. An order of size can depend on such
    terms, so it is read from `whole(is_short)`. At the cut the series are right to `bits` at most.

    A term of an integrand may cancel but for the errors of the unknowns. So an integral diverges
    only if it does so in `blurred()` too, whose coefficients have radii that cover those errors.
    """

    def __init__(
        self,
        make: Callable[[bool], LocalSolution],
        is_complex: bool = False,
        whole: Callable[[bool], LocalSolution] | None = None,
        bits: float = math.inf,
        blurred: Callable[[], "LocalTail"] | None = None,
    ) -> None:
        self._blurred = blurred and cache(blurred)
        self._make, self._is_complex, self._bits = cache(make), is_complex, bits
        self._whole = cache(whole or (lambda _: self._make(False)))
        self._ramified = cache(LocalSolution.ramified)

    @classmethod
    def of(
        cls, make: Maker, whole: Maker, short: Maker | None, unknowns: Unknowns, bits: int
    ) -> Self:
        """An unknown that may be zero counts as zero, so that noise decides no order of size.

        `short` is like `whole`, but never more accurate than is asked.
        """
        own = {name: arb(0) if v.contains(0) else v.mid() for name, v in unknowns.items()}
        with working_precision(2 * bits + ROUGH_BITS):
            pairs = enumerate(unknowns.items())
            moved = {name: (v.mid() + (-1) ** n * v.rad()).mid() for n, (name, v) in pairs}
        # An error far below that of the series is not worth another expansion.
        enough = bits + 2 * CUT_BITS
        moved |= {name: own[name] for name, v in unknowns.items() if v.rel_accuracy_bits() > enough}
        return cls(
            lambda is_moved: make(moved if is_moved else own, bits),
            whole=lambda is_short: whole(own, ROUGH_BITS if is_short else bits),
            bits=bits,
            blurred=short and partial(cls.of, short, short, None, unknowns, blurred_bits(bits)),
        )

    @property
    def solution(self) -> LocalSolution:
        return self._make(False)

    def _read(self, read: Callable[[LocalSolution], Result], solution: LocalSolution) -> Result:
        """An expression may need a root of the variable that the solution does not."""
        try:
            return read(solution)
        except NeedsRoot as need:
            return self._read(read, self._ramified(solution, need.degree))

    def _with_error(self, read: Callable[[LocalSolution], acb | None], value: acb | None) -> Any:
        if value is None:
            return None
        own, moved = (self._read(read, self._make(is_moved)) for is_moved in (False, True))
        with (ring := self.solution.ring).active():
            error = 0 if own is None or moved is None else 2 * abs(moved.mid() - own.mid())
            error = arb(0, (error + abs(value) * arb(2) ** -min(ring.bits, self._bits)).abs_upper())
            return value + acb(error, error) if self._is_complex else value.real + error

    def values(self, nodes: Sequence[Expr], x: arb) -> list[Any]:
        reads = (partial(LocalSolution.value, expr=node, x=x) for node in nodes)
        return [self._with_error(read, read(self.solution)) for read in reads]

    def limit(self, node: Expr) -> Any:
        with suppress(Undecided):
            read = partial(LocalSolution.limit, expr=node)
            return self._with_error(read, self._read(read, self._whole(False)))
        return None

    def integral(self, integrand: Expr, start: arb) -> tuple[arb, Any] | None:
        try:
            solution = self._whole(False)
            least, bits = solution.depth_at(start), min(solution.ring.bits, self._bits)
            depth = solution.depth_for(bits, least)
            # A mode that is absent is present in the moved solution, whose series must hold too.
            for own in (solution, self._make(True)):
                depth = self._read(partial(_depth_for, bits, depth, integrand), own)
            x = start if depth == least else solution.position(depth).real
            read = partial(LocalSolution.integral, expr=integrand, x=x)
            return x, self._with_error(read, self._read(read, solution))
        except Divergent:
            return self._blurred().integral(integrand, start) if self._blurred else None
        except Undecided:
            return None

    def decay(self, integrand: Expr) -> float | None:
        try:
            order = self._read(lambda e: e.antiderivative(integrand), self._whole(False)).order
        except Divergent:
            return self._blurred().decay(integrand) if self._blurred else 0.0
        except Undecided:
            return None
        return math.inf if order is None or order.exponential_sign else -order.power or None

    def sign(self, expr: Expr) -> int:
        with suppress(Undecided):
            return self._read(lambda each: each.sign(expr), self._with_leading_term(expr)) or 0
        return 0

    def keeps_sign(self, expr: Expr, x: arb) -> bool | None:
        with suppress(Undecided):
            return self._read(lambda each: each.keeps_sign(expr, x), self._with_leading_term(expr))
        return None

    def _with_leading_term(self, expr: Expr) -> LocalSolution:
        """`solution` serves for what outlasts every product of its decaying exponentials."""
        if VARIABLE not in expr.leaves and is_linear([expr]):
            own = self.solution
            orders = (scale.order(0) for state in own.states for scale in state.parts)
            if (order := own.expanded(expr).known_order) and all(
                order.growth >= each.growth for each in orders if each.exponential_sign < 0
            ):
                return own
        return self._whole(True)

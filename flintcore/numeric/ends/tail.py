"""A local solution as the tail of a computed one."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

from flint import acb, arb

from flintcore.analysis.ends import LocalSolution, Undecided
from flintcore.analysis.ends.family import ROUGH_BITS
from flintcore.analysis.ends.scales import NeedsRoot
from flintcore.errors import Divergent
from flintcore.expressions.graph import Expr
from flintcore.numeric.ends.end import Unknowns
from flintcore.solution.piecewise import Tail
from flintcore.support.runtime import working_precision


class LocalTail(Tail[Any]):
    """`make(False)` is the solution, and `make(True)` one whose numbers are off by their errors.

    `rough` makes one with short series, which is enough for a sign.
    """

    def __init__(
        self,
        make: Callable[[bool], LocalSolution],
        is_complex: bool = False,
        rough: Callable[[], LocalSolution] | None = None,
    ) -> None:
        self._make, self._is_complex, self._rough = make, is_complex, rough

    @classmethod
    def of(
        cls, make: Callable[[Unknowns, int], LocalSolution], unknowns: Unknowns, bits: int
    ) -> Self:
        """An unknown that may be zero counts as zero, so that noise decides no order of size."""
        own = {name: arb(0) if v.contains(0) else v.mid() for name, v in unknowns.items()}
        with working_precision(2 * bits + ROUGH_BITS):
            pairs = enumerate(unknowns.items())
            moved = {name: (v.mid() + (-1) ** n * v.rad()).mid() for n, (name, v) in pairs}
        return cls(
            lambda is_moved: make(moved if is_moved else own, bits),
            rough=lambda: make(own, ROUGH_BITS),
        )

    @cached_property
    def solution(self) -> LocalSolution:
        return self._make(False)

    @cached_property
    def _moved(self) -> LocalSolution:
        return self._make(True)

    def _with_error(self, read: Callable[[LocalSolution], acb | None]) -> Any:
        if (value := read(self.solution)) is None:
            return None
        moved, ring = read(self._moved), self.solution.ring
        with ring.active():
            error = 0 if moved is None else 2 * abs(moved.mid() - value.mid())
            error = arb(0, (error + abs(value) * arb(2) ** -ring.bits).abs_upper())
            return value + acb(error, error) if self._is_complex else value.real + error

    def values(self, nodes: Sequence[Expr], x: arb) -> list[Any]:
        return [self._with_error(lambda each, n=node: each.value(n, x)) for node in nodes]  # type: ignore[misc]

    def limit(self, node: Expr) -> Any:
        try:
            return self._with_error(lambda each: each.limit(node))
        except (Undecided, NeedsRoot):
            return None

    def integral(self, integrand: Expr, start: arb) -> tuple[arb, Any] | None:
        solution = self.solution
        try:
            least = solution.depth_at(start)
            depth = solution.depth_for(solution.ring.bits, least, integrand)
            x = start if depth == least else solution.position(depth).real
            return x, self._with_error(lambda each: each.integral(integrand, x))
        except (Undecided, NeedsRoot, Divergent):
            return None

    def decay(self, integrand: Expr) -> float | None:
        try:
            order = self.solution.antiderivative(integrand).order
        except Divergent:
            return 0.0
        except (Undecided, NeedsRoot):
            return None
        return math.inf if order is None or order.exponential_sign else -order.power or None

    def sign(self, expr: Expr) -> int:
        try:
            return (self._rough() if self._rough else self.solution).sign(expr) or 0
        except (Undecided, NeedsRoot):
            return 0

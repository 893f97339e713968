"""A local solution as the tail of a computed one."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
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

Maker = Callable[[Unknowns, int], LocalSolution]


class LocalTail(Tail[Any]):
    """`make(False)` is the solution, and `make(True)` one whose numbers are off by their errors.

    Those may lack terms that are negligible beyond the cut. An order of size can depend on such
    terms, so it is read from `whole(is_short)`.
    """

    def __init__(
        self,
        make: Callable[[bool], LocalSolution],
        is_complex: bool = False,
        whole: Callable[[bool], LocalSolution] | None = None,
    ) -> None:
        self._make, self._is_complex = cache(make), is_complex
        self._whole = cache(whole or (lambda _: self._make(False)))

    @classmethod
    def of(cls, make: Maker, whole: Maker, unknowns: Unknowns, bits: int) -> Self:
        """An unknown that may be zero counts as zero, so that noise decides no order of size."""
        own = {name: arb(0) if v.contains(0) else v.mid() for name, v in unknowns.items()}
        with working_precision(2 * bits + ROUGH_BITS):
            pairs = enumerate(unknowns.items())
            moved = {name: (v.mid() + (-1) ** n * v.rad()).mid() for n, (name, v) in pairs}
        return cls(
            lambda is_moved: make(moved if is_moved else own, bits),
            whole=lambda is_short: whole(own, ROUGH_BITS if is_short else bits),
        )

    @property
    def solution(self) -> LocalSolution:
        return self._make(False)

    def _with_error(self, read: Callable[[LocalSolution], acb | None], value: acb | None) -> Any:
        if value is None:
            return None
        own, moved, ring = read(self.solution), read(self._make(True)), self.solution.ring
        with ring.active():
            error = 0 if own is None or moved is None else 2 * abs(moved.mid() - own.mid())
            error = arb(0, (error + abs(value) * arb(2) ** -ring.bits).abs_upper())
            return value + acb(error, error) if self._is_complex else value.real + error

    def values(self, nodes: Sequence[Expr], x: arb) -> list[Any]:
        reads = (partial(LocalSolution.value, expr=node, x=x) for node in nodes)
        return [self._with_error(read, read(self.solution)) for read in reads]

    def limit(self, node: Expr) -> Any:
        try:
            return self._with_error(lambda each: each.limit(node), self._whole(False).limit(node))
        except (Undecided, NeedsRoot):
            return None

    def integral(self, integrand: Expr, start: arb) -> tuple[arb, Any] | None:
        try:
            solution = self._whole(False)
            least = solution.depth_at(start)
            depth = solution.depth_for(solution.ring.bits, least, integrand)
            x = start if depth == least else solution.position(depth).real
            read = partial(LocalSolution.integral, expr=integrand, x=x)
            return x, self._with_error(read, read(solution))
        except (Undecided, NeedsRoot, Divergent):
            return None

    def decay(self, integrand: Expr) -> float | None:
        try:
            order = self._whole(False).antiderivative(integrand).order
        except Divergent:
            return 0.0
        except (Undecided, NeedsRoot):
            return None
        return math.inf if order is None or order.exponential_sign else -order.power or None

    def sign(self, expr: Expr) -> int:
        try:
            return self._whole(True).sign(expr) or 0
        except (Undecided, NeedsRoot):
            return 0

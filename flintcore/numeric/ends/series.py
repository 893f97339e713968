"""An end with a power series, perhaps in a root of the distance from it.

The series covers the stretch up to the cut, and its free coefficients are unknowns.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache

from flint import acb_poly, arb, arb_poly, ctx

from flintcore.analysis.ends import LocalProblem, LocalSolution, Undecided
from flintcore.analysis.ends.family import Exact, exact
from flintcore.analysis.ends.scales import NeedsRoot, Ring
from flintcore.analysis.ends.transseries import LocalSeries, Part
from flintcore.analysis.ends.tuning import (
    CONVERGENT_TERMS,
    DEFECT_BITS,
    FARTHEST,
    FEW_TERMS,
    ROUGH_BITS,
    SMALLEST_BITS,
)
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr, function, substitute, symbol
from flintcore.expressions.model import End, Model, System
from flintcore.expressions.printing import to_text
from flintcore.numeric.ends.end import EndKind, Unknowns, tabulated_states
from flintcore.numeric.ends.recording import recording_of
from flintcore.numeric.ends.tail import LocalTail
from flintcore.series.floats import Breakdown, ball_size
from flintcore.series.start import Start
from flintcore.support.runtime import working_precision


@dataclass(frozen=True, kw_only=True)
class SeriesEnd(EndKind):
    """`start` is in the distance from the end, unless that is a rational left end."""

    start: Start
    states: tuple[Expr, ...]
    names: tuple[str, ...] = field(compare=False)  # of the start's parameters, as unknowns

    def is_free(self, node: Expr) -> bool:
        leading = dict(zip(self.start.system.functions, self.start.leading, strict=True))
        return any(term.leaves for term in leading.get(node.data[0], ())[:1])

    def tabulate(self, x: arb, unknowns: Unknowns, bits: int) -> list[arb]:
        series, distance, q = self.series(unknowns, bits), self.distance(x), self.start.ramification
        root, found = distance.root(q), []
        for name, order in (state.data for state in self.states):
            terms = series[name]
            for j in range(order):  # each is the derivative by x, times distance^(j + 1)
                terms = (terms.derivative().left_shift(1) - j * q * terms) * (arb(-self.side) / q)
            found.append(terms(root) / distance**order)
        return found

    def slopes(self, x: arb, unknowns: Unknowns, bits: int) -> dict[str, list[arb]]:
        # A coefficient that is zero has no size, and the series is linear only in a small one.
        more = SMALLEST_BITS * any(unknowns[name].is_zero() for name in self.names)
        least = dict.fromkeys(self.names, arb((1, -SMALLEST_BITS)))
        with working_precision(ctx.prec + more):
            return self.differences(x, unknowns, bits, least)

    def cut(self, unknowns: Unknowns, bits: int) -> arb:
        depth = -min(self._reach(unknowns, bits), FARTHEST)
        # The cuts of the search need no check, since its candidates are refined afterwards.
        if bits >= ROUGH_BITS or depth == -FARTHEST:
            # The last terms may vanish by chance, as in a series in x^8, but the defect cannot.
            try:
                depth = self._solution(unknowns, bits).depth_for(bits - DEFECT_BITS, depth)
            except (Undecided, NeedsRoot):
                depth = max(depth, 0) + bits * self.start.ramification / self.terms(bits)
        return self.side * (self.distance(arb(0)) - arb(-depth).exp().mid())

    def tail(self, unknowns: Unknowns, bits: int) -> LocalTail:
        return LocalTail.of(self._solution, self._solution, self._solution, unknowns, bits)

    def _solution(self, unknowns: Unknowns, bits: int) -> LocalSolution:
        assert self.problem is not None
        ring = Ring(self.start.ramification, self.terms(bits), bits)
        with ring.active():
            known = {}
            for name, terms in self.series(unknowns, bits).items():
                part = Part(0, ring.settled_terms(acb_poly(terms)), ring.length)
                known[function(name)] = LocalSeries(ring, [(ring.unit, part)])
            functions = replace(self.problem, states=tuple(known))
            values = {symbol(name): value for name, value in unknowns.items()}
            states = LocalSolution(functions, ring, values, [*known.values()]).series(self.states)
            return LocalSolution(self.problem, ring, values, states)

    def distance(self, x: arb) -> arb:
        assert isinstance(self.place, Expr)
        return self.side * (evaluate([self.place], BALLS, {})[0] - x)

    def terms(self, bits: int) -> int:
        longest = max(map(len, self.start.leading))
        more = round(CONVERGENT_TERMS * math.pow(bits, 0.8)) + FEW_TERMS // 2
        return longest + self.start.ramification * more

    def series(self, unknowns: Unknowns, bits: int) -> dict[str, arb_poly]:
        if not all(unknowns[name].is_finite() for name in self.names):
            raise Breakdown("a parameter is not finite")
        return _series(
            self.start, self.terms(bits), exact([unknowns[n] for n in self.names]), ctx.prec
        )

    def _reach(self, unknowns: Unknowns, bits: int) -> float:
        """The logarithm of the distance up to which the series is right to so many bits."""
        q, reach = self.start.ramification, math.inf
        last = self.terms(bits) - q * FEW_TERMS // 2  # a series may hold only every other power
        for terms in self.series(unknowns, bits).values():
            sizes = [(n, ball_size(t)) for n, t in enumerate(terms.coeffs()) if not t.is_zero()]
            early = [(n, size) for n, size in sizes if n < last]
            for n, size in sizes[len(early) :] if early else ():
                roots = ((first - bits - size) / (n - j) for j, first in early)
                reach = min(reach, q * math.log(2) * max(roots))
        return reach


@lru_cache(maxsize=8)
def _series(start: Start, terms: int, parameters: Exact, precision: int) -> dict[str, arb_poly]:
    return recording_of(start).replay([arb(each) for each in parameters], terms)


def _is_unmoved(end: End, side: int) -> bool:
    return side < 0 and isinstance(end.place, Expr) and end.place.op == "number"


def _from_end(expr: Expr, end: End, side: int) -> Expr:
    """An expression with the distance from the end as its variable."""
    assert isinstance(end.place, Expr)
    if _is_unmoved(end, side):
        return expr
    turned = {n: (-side) ** n.data[1] * n for n in expr.leaves if n.op == "function"}
    return substitute(expr, turned | {VARIABLE: end.place - side * VARIABLE})


def local_system(model: Model, end: End, side: int, equations: Sequence[Expr]) -> System:
    """The local problem at a finite end, as one at a rational left end."""
    assert isinstance(end.place, Expr)
    return System(
        model.variable,
        model.functions,
        model.orders,
        tuple(_from_end(equation, end, side) for equation in equations),
        end.place.data if _is_unmoved(end, side) else Fraction(0),
        tuple(_from_end(value, end, side) for value in end.values),
        tuple((name, _from_end(behaviour, end, side)) for name, behaviour in end.leading),
        model.symbols,
    )


def series_end(end: End, start: Start, problem: LocalProblem) -> SeriesEnd:
    side, states = problem.chart.side, problem.states
    assert isinstance(end.place, Expr)
    named = start.system.symbols
    free = start.parameters[len(named) :]
    if side > 0:
        free = tuple(f"#right:{name}" for name in free)
    elif not _is_unmoved(end, side):
        free = tuple(name.replace("(0)", f"({to_text(end.place)})") for name in free)
    symbols, rows = tabulated_states(side, states)
    return SeriesEnd(
        end.place,
        side,
        True,
        exact=rows,
        unknowns=free,
        tabulated=symbols,
        problem=problem,
        start=start,
        states=tuple(states),
        names=(*named, *free),
    )

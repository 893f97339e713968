"""An open end with local solutions in transseries, whose amplitudes are unknowns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial

from flint import acb, arb, ctx

from flintcore.analysis.ends import LocalFamily, LocalSolution, Undecided
from flintcore.analysis.ends.tuning import DECIMALS, MOST_WEIGHT, ROUGH_BITS
from flintcore.errors import Divergent
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr, symbol
from flintcore.numeric.ends.end import EndKind, Unknowns, tabulated_states
from flintcore.numeric.ends.tail import LocalTail
from flintcore.series.floats import Breakdown


@contextmanager
def _as_breakdown() -> Iterator[None]:
    """A solver may try values at which the expansion does not exist."""
    try:
        yield
    except (Undecided, Divergent) as error:
        raise Breakdown(str(error)) from None


def values_of(unknowns: Unknowns) -> dict[Expr, arb]:
    return {symbol(name): value for name, value in unknowns.items()}


@dataclass(frozen=True, kw_only=True)
class LocalEnd(EndKind):
    """A state that accumulates an integral starts at 0. At a right end its total is an unknown."""

    family: LocalFamily
    least_depth: float
    integrands: tuple[Expr, ...] = ()
    is_superposed: bool = False  # whether the cut lies where products of fast modes are negligible
    least_bits: int = ROUGH_BITS  # of its expansion, unless a rough one is asked for

    @property
    def totals(self) -> tuple[str, ...]:
        return self.unknowns[len(self.family) :]

    def for_goal(self, bits: int) -> EndKind:
        """An expansion that holds no unknown serves every stage."""
        family = self.family
        is_fixed = not (family.problem.symbols or family.slow) and self.is_superposed
        return replace(self, least_bits=bits + ROUGH_BITS) if is_fixed else self

    def _arguments(self, unknowns: Unknowns, bits: int) -> tuple[dict[Expr, arb], list[arb], int]:
        """The parameters, amplitudes and bits of an expansion."""
        amplitudes = [unknowns[name] for name in self.unknowns[: len(self.family)]]
        least = self.least_bits if bits > ROUGH_BITS else min(self.least_bits, ROUGH_BITS)
        return values_of(unknowns), amplitudes, max(bits, least)

    def solution(self, unknowns: Unknowns, bits: int, is_whole: bool = False) -> LocalSolution:
        """A whole one has the products of its fast modes, even if the cut does not need them."""
        is_linear = self.is_superposed and not is_whole
        make = self.family.superposed if is_linear else self.family.solution
        with nullcontext() if is_whole else _as_breakdown():
            return make(*self._arguments(unknowns, bits)).with_values(values_of(unknowns))

    def tabulate(self, x: arb, unknowns: Unknowns, bits: int) -> list[arb]:
        solution = self.solution(unknowns, bits)
        with _as_breakdown():
            found = [*solution.at(x), *(solution.integral(each, x) for each in self.integrands)]
        for n, name in enumerate(self.totals, len(solution.states)):
            found[n] = acb(unknowns[name]) - found[n]
        found += [acb(solution.values[name]) for name in self.family.problem.determined]
        return [value.real.mid() for value in found]

    def is_free(self, node: Expr) -> bool:
        return bool(self.family.fast) or self.limit_of(node) is None

    def beyond(self, x: arb, unknowns: Unknowns, bits: int) -> dict[int, arb]:
        """Short of the proper cut, a divergent series is better with few terms."""
        if self.steepness > 1 and self.solution(unknowns, bits).error(x) > -ROUGH_BITS / 4:
            family = replace(self.family, shape=self.family.shape._replace(steepness=1.0))
            return replace(self, family=family, steepness=1.0).beyond(x, unknowns, ROUGH_BITS)
        return super().beyond(x, unknowns, bits)

    def slopes(self, x: arb, unknowns: Unknowns, bits: int) -> dict[str, list[arb]]:
        family = self.family
        held = {leaf for expr in self.integrands for leaf in expr.leaves if leaf.op == "symbol"}
        held = held.union(family.problem.symbols).difference(family.problem.determined)
        names = [*sorted(leaf.data for leaf in held), *self.unknowns]
        # A difference would lose a mode that is tiny beside the rest of the solution.
        fast = enumerate(zip(family.fast, self.unknowns[len(family.slow) :], strict=False))
        small = {name: n for n, (label, name) in fast if label.order.exponential_sign < 0}
        # The harmonics of a nonlinear oscillation cost far more than in proportion to the bits.
        is_costly = len(self.solution(unknowns, bits).states[0].parts) > MOST_WEIGHT + 2
        coarse = max(bits // 2 if is_costly else bits, ROUGH_BITS)
        least = {name: arb(0) for name in names if name not in small}
        # A slow mode may be absent. Its step must still show beside the solution at the cut.
        depth, states = self.solution(unknowns, bits).depth_at(x), self.tabulate(x, unknowns, bits)
        for label, name in zip(family.slow, self.unknowns, strict=False):
            fall = (label.log_at(family.depths[0]) - label.log_at(depth)).real
            least[name] = abs(states[label.state]) * fall.min(0).exp()
        found = self.differences(x, unknowns, coarse, least)
        with _as_breakdown():
            modes = family.fast_modes(*self._arguments(unknowns, bits))
        zeros = [arb(0)] * (len(self.tabulated) - len(family.problem.states))
        return found | {
            name: [value.real.mid() for value in modes[n].at(x)] + zeros
            for name, n in small.items()
        }

    def cancelled_bits(self, x: arb, unknowns: Unknowns, bits: int) -> int:
        problem = self.family.problem
        if self.steepness:
            return 0  # beside the rate of an exponential, what cancels is small too
        pairs = zip(problem.states, self.tabulate(x, unknowns, bits), strict=False)
        blur = arb(1, (1, -ctx.prec))
        leaves = {state: value * blur for state, value in pairs} | {VARIABLE: x}
        found = evaluate((*problem.rates, *problem.jacobian), BALLS, values_of(unknowns) | leaves)
        known = (each.rel_accuracy_bits() for each in found if not each.contains(0))
        return max(ctx.prec - min(known, default=ctx.prec), 0)

    def anchored(self, x: arb, unknowns: Unknowns) -> tuple["LocalEnd", dict[str, arb]]:
        """With the values of the fast modes at x as their amplitudes, which floats can hold."""
        family, named = self.family, dict(unknowns)
        if not family.fast:
            return self, named
        depth = float(family.problem.chart.s_at(x, values_of(unknowns)).real.log())
        pairs = list(zip(family.fast, self.unknowns[len(family.slow) :], strict=False))
        for label, name in pairs:
            own = (acb(e.phase) * unknowns[n] for e, n in pairs if e[:-1] == label[:-1])
            ratio = (label.log_at(depth) - label.log_at(family.depths[-1])).exp()
            named[name] = (sum(own, acb(0)) * ratio / acb(label.phase)).real.mid()
        # Before that point a fast mode would magnify the error of its amplitude.
        family = replace(family, depths=(*family.depths[:-1], depth))
        return replace(self, family=family, least_depth=depth - 10.0**-DECIMALS), named

    def depth_for(self, unknowns: Unknowns, bits: int) -> float:
        solution, depth = self.solution(unknowns, bits), self.least_depth
        with _as_breakdown():
            if self.family.fast:
                # A mode that is hidden at the cut has any amplitude, which must not draw it in.
                hidden = self.unknowns[len(self.family.slow) : len(self.family)]
                base = self.solution({**unknowns, **dict.fromkeys(hidden, arb(0))}, bits)
                depth = base.depth_for(bits, depth)
            for integrand in (None, *self.integrands):
                depth = solution.depth_for(bits, depth, integrand)
        return depth

    def cut(self, unknowns: Unknowns, bits: int) -> arb:
        return self.solution(unknowns, bits).position(self.depth_for(unknowns, bits)).real

    def tail(self, unknowns: Unknowns, bits: int) -> LocalTail:
        whole, short = (
            partial(end.solution, is_whole=True) for end in (self, replace(self, least_bits=0))
        )
        return LocalTail.of(self.solution, whole, short, unknowns, bits)


def local_end(
    end: EndKind,
    family: LocalFamily,
    least_depth: float,
    totals: Sequence[tuple[Expr, Expr]],
    is_superposed: bool = False,
) -> LocalEnd:
    """In place of another kind. `totals` has each state that is an integral, with its integrand."""
    symbols, rows = tabulated_states(
        end.side, [*family.problem.states, *dict(totals), *family.problem.determined]
    )
    names = [f"#amplitude{end.side}:{n}" for n in range(len(family))]
    names += [f"#total:{n}" for n in range(len(totals) if end.side > 0 else 0)]
    return LocalEnd(
        end.place,
        end.side,
        True,
        exact=rows,
        unknowns=tuple(names),
        tabulated=symbols,
        problem=family.problem,
        limits=end.limits,
        behaviours=end.behaviours,
        steepness=family.shape.steepness,
        family=family,
        least_depth=least_depth,
        is_superposed=is_superposed,
        integrands=tuple(dict(totals).values()),
    )

"""The equations next to one end, with what the conditions there say of each function's size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

from flintcore.analysis.ends.chart import Chart
from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.graph import ONE, VARIABLE, ZERO, Expr, function, mul, substitute, symbol
from flintcore.expressions.linearity import functions_in
from flintcore.expressions.model import End
from flintcore.series.explicit import Explicit

# A factor near 1 in a leading term, which the equations fix. It is no unknown of a solver.
BALANCING = symbol("#balancing")


@dataclass(frozen=True)
class GapBound:
    """gap = o(size) for each of the sizes, or O(size) if it is not strict."""

    gap: Expr
    sizes: tuple[Expr, ...] = (ONE,)
    is_strict: bool = True


class ScalarForm(NamedTuple):
    """A system as one equation in one of its functions."""

    function: Expr
    equation: Expr
    states: dict[Expr, Expr]  # in that function and its derivatives


@dataclass(frozen=True)
class LocalProblem:
    chart: Chart
    states: tuple[Expr, ...]
    rates: tuple[Expr, ...]
    bounds: tuple[GapBound, ...] = ()
    # Where the expansion of some functions or derivatives starts. The bounds decide what stays.
    leading: tuple[tuple[Expr, Expr], ...] = ()
    determined: tuple[Expr, ...] = ()  # the symbols in them that the equations fix at this end

    @cached_property
    def slopes(self) -> tuple[Expr, ...]:
        """The derivatives of the states by the depth."""
        return tuple(self.chart.stretch * rate for rate in self.rates)

    @cached_property
    def jacobian(self) -> tuple[Expr, ...]:
        return tuple(partial(slope, state) for slope in self.slopes for state in self.states)

    @cached_property
    def is_linear(self) -> bool:
        return all(entry.leaves.isdisjoint(self.states) for entry in self.jacobian)

    @cached_property
    def symbols(self) -> tuple[Expr, ...]:
        exprs = [*self.slopes, *self.seeds, *(bound.gap for bound in self.bounds)]
        found = {x for e in exprs for x in e.leaves if x.op == "symbol"}
        return tuple(sorted(found - {BALANCING}, key=repr))

    @cached_property
    def seeds(self) -> tuple[Expr, ...]:
        """By state, the leading terms from which the expansion starts."""
        known = {node: term for node, term in self.leading if term is not ZERO}
        for node, term in sorted(known.items(), key=lambda pair: pair[0].data[1]):
            name, order = node.data
            if term.is_constant and order:
                known.setdefault(function(name), term * self._offset**order / math.factorial(order))
        for _ in self.states:
            for state, rate in zip(self.states, self.rates, strict=True):
                unknown = [
                    leaf for leaf in rate.leaves if leaf in self.states and leaf not in known
                ]
                if state in known and len(unknown) == 1:
                    known |= _solved(rate - derivative(known[state]), unknown[0], known)
        return tuple(known.get(state, ZERO) for state in self.states)

    @cached_property
    def scalar_form(self) -> ScalarForm | None:
        """None unless all the equations but one only define states."""
        rates = dict(zip(self.states, self.rates, strict=True))
        for first in (state for state in self.states if not state.data[1]):
            known, last = {first: first}, first
            while len(unknown := rates[last].leaves & rates.keys() - known.keys()) == 1:
                (state,) = unknown
                if state in (slope := partial(rates[last], state)).leaves:
                    break
                rest = substitute(rates[last], {**known, state: ZERO})
                known[state] = (derivative(known[last]) - rest) / substitute(slope, known)
                last = state
            if len(known) == len(rates):
                equation = derivative(known[last]) - substitute(rates[last], known)
                return ScalarForm(first, equation, known)
        return None

    def starting_with(self, terms: Expr) -> "LocalProblem":
        """With these as the leading terms of the function of its scalar form."""
        assert self.scalar_form is not None
        node, slopes = self.scalar_form.function, {}
        for _ in self.states:
            slopes[node], node, terms = terms, derivative(node), derivative(terms)
        pairs = ((state, substitute(e, slopes)) for state, e in self.scalar_form.states.items())
        return replace(self, leading=(*self.leading, *pairs))

    @property
    def _offset(self) -> Expr:
        return VARIABLE if isinstance(self.chart.place, str) else -self.chart.stretch


def _solved(equation: Expr, state: Expr, known: dict[Expr, Expr]) -> dict[Expr, Expr]:
    """The state, if the equation only defines it: as y' = q/p does."""
    slope, rest = partial(equation, state), substitute(equation, {state: ZERO})
    if any(leaf.op == "function" for leaf in (*slope.leaves, *rest.leaves)):
        return {}
    return {state: -rest / slope}


def stated_values(conditions: Sequence[Expr]) -> dict[Expr, Expr]:
    """The value of each function or derivative that one condition gives outright."""
    found = {}
    for condition in conditions:
        nodes = [leaf for leaf in condition.leaves if leaf.op == "function"]
        if len(nodes) == 1 and (slope := partial(condition, nodes[0])).is_constant:
            found[nodes[0]] = -substitute(condition, {nodes[0]: ZERO}) / slope
    return found


def local_problem(end: End, side: int, explicit: Explicit) -> LocalProblem:
    chart = Chart(end.place, side)
    limits = {function(limit.function, limit.order): limit.value for limit in end.limits}
    behaviours = {function(each.function, each.order): each.expr for each in end.all_behaviours}
    leading = limits | stated_values(end.values) | behaviours
    bounds = [
        *(GapBound(node - expr, sizes_in(expr)) for node, expr in behaviours.items()),
        *(GapBound(node - value) for node, value in limits.items()),
        *map(GapBound, end.values),
    ]
    for name, power in end.remainders:
        gap = function(name) - leading.get(function(name), ZERO)
        bounds.append(GapBound(gap, ((side * chart.stretch) ** power,), is_strict=False))
    # In a flux such as x y', the derivative alone need not be finite.
    stated = (*(value for value in end.values if VARIABLE not in value.leaves), *end.bounded)
    finite = [leaf for expr in stated for leaf in functions_in(expr)]
    if not end.is_infinite:  # There, a function with no condition is finite.
        named = {node.data[0] for e in (*end.values, *finite, *leading) for node in functions_in(e)}
        finite += [function(s.data[0]) for s in explicit.states if s.data[0] not in named]
    bounds += [
        GapBound(node, is_strict=False) for node in dict.fromkeys(finite) if node not in leading
    ]
    return LocalProblem(chart, explicit.states, explicit.rates, (*bounds,), (*leading.items(),))


def sizes_in(behaviour: Expr) -> tuple[Expr, ...]:
    """Expressions of which the least is the smallest term that a behaviour states.

    The derivatives by its names are among them, so that the b of a/(x + b) counts as stated.
    """
    names = sorted((leaf for leaf in behaviour.leaves if leaf.op == "symbol"), key=repr)
    slopes = (partial(behaviour, name) for name in names)
    return tuple(dict.fromkeys([behaviour, *summands(behaviour), *slopes]))


def summands(expr: Expr) -> list[Expr]:
    """The terms, with products of sums multiplied out."""
    if expr.op == "add":
        return [term for argument in expr.args for term in summands(argument)]
    if expr.op == "mul":
        return [mul(*factors) for factors in product(*map(summands, expr.args))]
    return [expr]

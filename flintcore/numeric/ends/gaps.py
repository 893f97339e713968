"""The numerical fallback at an open end: its conditions are imposed at a cut.

The search begins with it, since it is cheap and needs no values of the parameters. It stays where
no expansion exists, as for periodic coefficients or a tail in powers of the logarithm.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from flintcore.analysis.ends import LocalProblem, Undecided
from flintcore.analysis.ends.family import expanded_on_trial, implied_limits
from flintcore.analysis.ends.problem import sizes_in, stated_values, summands
from flintcore.errors import FlintcoreError
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import (
    VARIABLE,
    ZERO,
    Expr,
    factors_of,
    function,
    mul,
    split_weight,
    substitute,
    walk,
)
from flintcore.expressions.linearity import functions_in
from flintcore.expressions.model import End
from flintcore.numeric.ends.end import EndKind


def gap_end(end: End, problem: LocalProblem, objection: FlintcoreError | None = None) -> EndKind:
    """If f has a finite limit at distance d = 0, then d f', d^2 f'' and so on tend to zero.

    Those implied conditions exclude the singular solutions. Likewise for f - g, where f ~ g.
    """
    side, stretch = problem.chart.side, problem.chart.stretch
    behaviours = {function(each.function, each.order): each.expr for each in end.all_behaviours}
    limits = {function(each.function, each.order): each.value for each in end.limits}
    ranked: list[tuple[int, Expr]] = []  # each gap, by how often it was differentiated
    for node, behaviour in behaviours.items():
        gap, size = node - behaviour, _size(problem, behaviour)
        for order in range(max(1, _states_from(problem, node))):
            ranked.append((order, gap * stretch**order / size))
            gap = derivative(gap)
    named = {node.data[0] for node in behaviours}
    ranked += [(0, node - value) for node, value in limits.items() if node.data[0] not in named]
    ranked += [(0, _off_pole(value, problem)) for value in end.values]
    stated = [node.data for e in (*end.values, *end.bounded, *limits) for node in functions_in(e)]
    for state in (each for each in problem.states if each.data[0] not in named):
        own = [order for name, order in stated if name == state.data[0]]
        if (above := state.data[1] - max(own, default=0)) > 0 and (own or not end.is_infinite):
            ranked.append((above, state if end.is_infinite else state * stretch**above))
    if end.is_infinite:
        gaps = [gap for _, gap in ranked]
        ranked += [
            (n, s) for n, s in _slopes_of(problem, [*limits, *gaps]) if s not in (*gaps, *limits)
        ]
    limits |= stated_values([*end.values, *(gap for n, gap in ranked if not (n or behaviours))])
    for node, behaviour in behaviours.items():
        lowest = islice(implied_limits(problem, node, behaviour), 1)
        limits = {state: value for state, value in lowest if state in problem.states} | limits
    return EndKind(
        end.place,
        side,
        True,
        approximate=tuple(gap for order, gap in ranked if not order),
        implied=tuple(
            dict.fromkeys(gap for n, gap in sorted(ranked, key=lambda pair: pair[0]) if n)
        ),
        problem=problem,
        limits=tuple(limits.items()),
        behaviours=tuple(behaviours.items()),
        objection=objection,
    )


def with_count(end: EndKind, count: int) -> EndKind:
    """With at least so many conditions, as far as it implies them, and no optional ones."""
    return replace(end, approximate=end.gaps[: max(count, len(end.approximate))], implied=())


def _slopes_of(problem: LocalProblem, settled: Sequence[Expr]) -> Iterator[tuple[int, Expr]]:
    """In a system with u' = v, a limit of u implies that v tends to zero, as it would for u'."""
    rates = dict(zip(problem.states, problem.rates, strict=True))
    for state in settled:
        for order in range(1, len(rates)):
            if (state := split_weight(rates.get(state, ZERO))[1]) not in rates:
                break
            yield order, state


def _states_from(problem: LocalProblem, node: Expr) -> int:
    return sum(s.data[0] == node.data[0] and s.data[1] >= node.data[1] for s in problem.states)


def _size(problem: LocalProblem, behaviour: Expr) -> Expr:
    """The smallest term that is stated, without constant factors and oscillations."""
    sizes = sizes_in(behaviour)
    with suppress(Undecided):
        orders = [each.order for each in expanded_on_trial(problem, sizes)]
        least = min(filter(None, orders))
        sizes = tuple(size for size, order in zip(sizes, orders, strict=True) if order == least)
    factors = factors_of(summands(sizes[-1])[-1])
    return mul(*(f for f in factors if VARIABLE in f.leaves and f.data not in ("sin", "cos")))


def _off_pole(value: Expr, problem: LocalProblem) -> Expr:
    """A value at which the equations have a pole cannot be taken at the cut itself.

    There it is the tangent that reaches it, at the end.
    """
    poles = [
        node.args[0]
        for node in walk(problem.rates)
        if node.op == "pow" and node.args[1].op == "number" and node.args[1].data < 0
    ]
    for node, known in stated_values([value]).items():
        if derivative(node) in problem.states:
            with suppress(FlintcoreError):
                if any(substitute(pole, {node: known}) is ZERO for pole in poles):
                    return value + problem.chart.stretch * derivative(value)
    return value

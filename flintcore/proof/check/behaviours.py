"""Every function in the block of Lemma 9 meets the conditions of its end."""

from collections.abc import Iterator

from flintcore.expressions.graph import ZERO, Expr, function, substitute, symbol
from flintcore.expressions.model import Behaviour, End
from flintcore.proof.check.equations import simplify
from flintcore.proof.check.family import Section
from flintcore.proof.check.hypotheses import require


def behaviours_at(end: End) -> Iterator[Behaviour]:
    """A limit counts as a behaviour."""
    yield from end.all_behaviours
    yield from (Behaviour(x.function, x.order, x.value) for x in end.limits)


def check_stated(section: Section) -> tuple[Expr, ...]:
    """For each behaviour, a formula in the problem's variable that bounds its remainder."""
    tail, end, chart = section.formal, section.far_end, section.chart
    if tail is None or end is None:
        return ()
    require(not end.remainders, "shape", "a stated remainder needs a series")
    for condition in end.values:
        nodes = [leaf for leaf in condition.leaves if leaf.op == "function"]
        limits = {node: tail.limit(section.quantity(node)) for node in nodes}
        known = {node: limit for node, limit in limits.items() if limit is not None}
        is_met = known == limits and simplify(substitute(condition, known)) is ZERO
        require(is_met, "tail-limit", "a condition at the end is not met exactly")
    # Lemma 4 has these equalities among its conditions.
    fixed = {symbol(name): formula for name, formula in tail.formal.fixed}
    remainders = (
        tail.remainder(section.quantity(function(x.function, x.order)), chart.local(x.expr), fixed)
        for x in behaviours_at(end)
    )
    return tuple(chart.in_problem(x) for x in remainders)

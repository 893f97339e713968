"""What must hold for the powers and functions of an expression to have values."""

from collections.abc import Iterable, Iterator

from flintcore.expressions import graph
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Requirement


def of_power(base: Expr, exponent: Expr) -> Iterator[Requirement]:
    if exponent.op != "number":
        yield Requirement("positive", base)
        return
    if exponent.data.denominator != 1:
        yield Requirement("nonnegative", base)
    if exponent.data < 0:
        yield Requirement("nonzero", base)


def of_graph(expressions: Iterable[Expr]) -> Iterator[Requirement]:
    """The requirements of the powers and functions that the graph has not folded away."""
    for node in graph.walk(expressions):
        if node.op == "pow":
            yield from of_power(*node.args)
        elif node.op == "call":
            domain, argument = lookup(node.data).domain, node.args[0]
            margins = [argument - domain.low] if domain.low is not None else []
            margins += [domain.high - argument] if domain.high is not None else []
            for margin in margins:
                yield Requirement("nonnegative" if domain.is_closed else "positive", margin)
            if domain.poles:
                yield Requirement("nonzero", graph.call(domain.poles, argument))

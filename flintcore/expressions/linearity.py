"""The test of linearity. It is symbolic, and passes only what is surely linear."""

from collections.abc import Collection, Iterable

from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import ZERO, Expr, substitute, walk


def functions_in(expr: Expr) -> list[Expr]:
    """The unknown functions and derivatives that an expression holds, in a fixed order."""
    return sorted((leaf for leaf in expr.leaves if leaf.op == "function"), key=lambda f: f.data)


def is_linear(exprs: Iterable[Expr], leaves: Collection[Expr] | None = None) -> bool:
    """Whether each is a linear form in the leaves, plus a term free of them.

    The default leaves are all the unknown functions. The factors may hold anything else.
    """
    for expr in exprs:
        own = _held(expr, leaves)
        # The derivative of a step is zero, so the derivatives alone would pass step(y).
        inner = (n for n in walk([expr]) if n.args and n.op not in ("add", "mul", "pow"))
        if any(not node.leaves.isdisjoint(own) for node in inner):
            return False
        if any(not partial(expr, leaf).leaves.isdisjoint(own) for leaf in own):
            return False
    return True


def is_linear_form(exprs: Iterable[Expr], leaves: Collection[Expr] | None = None) -> bool:
    """Whether each is linear in the leaves, with no term free of them."""
    return all(
        is_linear([expr], leaves)
        and substitute(expr, dict.fromkeys(_held(expr, leaves), ZERO)) is ZERO
        for expr in exprs
    )


def _held(expr: Expr, leaves: Collection[Expr] | None) -> frozenset[Expr]:
    return frozenset(functions_in(expr)) if leaves is None else expr.leaves.intersection(leaves)

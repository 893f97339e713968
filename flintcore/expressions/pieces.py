"""Piecewise expressions: where they switch, and the analytic form that they have in between."""

from collections.abc import Iterable, Mapping

from flintcore.expressions.calculus import derivative
from flintcore.expressions.functions import PIECEWISE, lookup
from flintcore.expressions.graph import ZERO, Expr, transform, walk


def _is_piecewise(node: Expr) -> bool:
    return node.op == "call" and node.data in PIECEWISE


def switches(exprs: Iterable[Expr]) -> list[Expr]:
    """The distinct arguments of the piecewise functions. One that holds another comes after it."""
    return list(dict.fromkeys(node.args[0] for node in walk(exprs) if _is_piecewise(node)))


def has_delta(exprs: Iterable[Expr]) -> bool:
    """Whether they hold a delta function, or the derivative of a bracket that may jump."""
    return any(node.op in ("delta", "slope") for node in walk(exprs))


def discontinuous_calls(expr: Expr) -> list[Expr]:
    """Its calls of step and sign whose argument varies."""
    calls = (node for node in walk([expr]) if node.op == "call" and not node.is_constant)
    return [node for node in calls if lookup(node.data).jumps]


def on_piece(expr: Expr, signs: Mapping[Expr, int]) -> Expr:
    """The expression where each switch has the given sign: -1, 0 or 1.

    The keys are as `switches` gives them. A function whose switch has no sign stays, so the signs
    of the earlier switches make the next one analytic.
    """

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if not _is_piecewise(node) or node.args[0] not in signs:
            return None
        constant, slope = lookup(node.data).pieces[signs[node.args[0]] + 1]
        return constant + slope * args[0]

    return transform(expr, rule)


def between_jumps(expr: Expr) -> Expr:
    """The expression away from its jumps, with each derivative carried out and no delta left."""

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        return derivative(args[0]) if node.op == "slope" else ZERO if node.op == "delta" else None

    return transform(expr, rule)

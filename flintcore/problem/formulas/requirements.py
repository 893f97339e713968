"""What must hold for an expression to be defined as it was written.

The graph folds k/k to 1 and 0*log(k) to 0, so the reader notes each need before it builds a node.
"""

from collections.abc import Iterable, Iterator, Mapping

from flintcore.errors import InputError
from flintcore.expressions import graph
from flintcore.expressions.evaluation import BALLS, COMPLEX_BALLS, evaluate
from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Requirement
from flintcore.expressions.needs import of_graph as of_graph
from flintcore.expressions.needs import of_power as of_power
from flintcore.expressions.printing import to_text
from flintcore.problem.formulas.budget import check_sizes
from flintcore.support.runtime import working_precision

_DECIDING_BITS = 256  # a constant that this leaves open stays a requirement


def in_the_plane(requirements: Iterable[Requirement]) -> Iterator[Requirement]:
    """The requirements of a complex problem, where roots and logarithms have principal values.

    Of those, only the logarithm of 0 is undefined.
    """
    for each in requirements:
        if graph.is_real(each.expr):
            yield each
        elif each.kind != "nonnegative":
            yield Requirement("nonzero", each.expr)


def substituted(
    requirements: Iterable[Requirement], replacements: Mapping[Expr, Expr]
) -> list[Requirement]:
    return [Requirement(r.kind, graph.substitute(r.expr, replacements)) for r in requirements]


def still_open(requirements: Iterable[Requirement]) -> list[Requirement]:
    """Split into factors, without those that always hold. One that never holds is an error."""
    kept = []
    for requirement in requirements:
        for part in _parts(requirement):
            if part.expr.leaves or not _holds(part):
                kept.append(part)
    return kept


def _parts(requirement: Requirement) -> Iterator[Requirement]:
    kind, expr = requirement.kind, requirement.expr
    weight, rest = graph.split_weight(expr)
    if kind == "nonzero" and expr.op in ("mul", "pow"):
        for factor in expr.args if expr.op == "mul" else expr.args[:1]:
            yield from _parts(Requirement(kind, factor))
    elif weight > 0 and weight != 1:
        yield from _parts(Requirement(kind, rest))
    elif kind == "nonnegative" and expr.op in ("call", "part") and expr.data == "abs":
        return
    elif expr.op != "call" or expr.data not in ("exp", "cosh"):
        yield Requirement(kind, expr)


def _holds(requirement: Requirement) -> bool:
    check_sizes([requirement.expr])
    with working_precision(_DECIDING_BITS):
        if requirement.expr.is_complex:
            (value,) = evaluate([requirement.expr], COMPLEX_BALLS, {})
            ball = value.real if graph.is_real(requirement.expr) else abs(value)
        else:
            (ball,) = evaluate([requirement.expr], BALLS, {})
        if requirement.fails_on(ball):
            text = to_text(requirement.expr)[:40]
            raise InputError(
                "division by zero; check the constants and the denominators"
                if requirement.kind == "nonzero"
                else f"this is not real, since it needs {text} to be {requirement.kind}; "
                "check the signs"
            )
        return requirement.holds_on(ball)


def settled(noted: Iterable[Requirement], expressions: Iterable[Expr]) -> tuple[Requirement, ...]:
    """The distinct requirements in a fixed order, each marked if the expressions have lost it."""
    kinds = _merged(still_open(noted))
    check_sizes(list(kinds))
    shown = _merged(part for each in of_graph(expressions) for part in _parts(each))
    return tuple(
        Requirement(kinds[expr].kind, expr, not _implies(shown.get(expr), kinds[expr]))
        for expr in sorted(kinds, key=lambda expr: to_text(expr, "."))
    )


def _merged(requirements: Iterable[Requirement]) -> dict[Expr, Requirement]:
    """One requirement for each expression. Any two kinds together amount to positive."""
    merged: dict[Expr, Requirement] = {}
    for each in requirements:
        if merged.setdefault(each.expr, each).kind != each.kind:
            merged[each.expr] = Requirement("positive", each.expr)
    return merged


def _implies(first: Requirement | None, second: Requirement) -> bool:
    return first is not None and first.kind in (second.kind, "positive")

"""The edge of a dead core: an unknown end at which u = u' = 0, where u'' is like u^p with p < 1.

There u vanishes as the power m = 2/(1 - p) of the distance, and u = 0 solves the equation too.
With u = k w^m, the equation has no such solution, and w leaves the edge with slope 1.
"""

from dataclasses import replace
from fractions import Fraction

from flintcore.expressions import graph
from flintcore.expressions.graph import ONE, VARIABLE, Expr
from flintcore.expressions.model import End, Model, Requirement
from flintcore.rewriting.substitution import Substitution, fresh


def _edge(model: Model) -> tuple[End, int] | None:
    """The free end at which u = u' = 0, and the side on which the domain lies."""
    if model.orders != (2,) or model.extras:
        return None
    zeros = {graph.function(model.functions[0], order) for order in (0, 1)}
    for end, side in ((model.left, 1), (model.right, -1)):
        is_free = isinstance(end.place, Expr) and end.place.leaves
        if is_free and set(end.values) == zeros and not (end.all_behaviours or end.bounded):
            return end, side
    return None


def _terms(model: Model) -> dict[tuple[int, Fraction], Expr] | None:
    """The factor of each derivative and of each power of u, by (order, exponent)."""
    found: dict[tuple[int, Fraction], Expr] = {}
    pending = list(graph.terms_of(model.equations[0]))
    while pending:
        term = pending.pop()
        own = [x for x in graph.factors_of(term) if any(n.op == "function" for n in x.leaves)]
        factor = term / graph.mul(*own)
        if len(own) == 1 and own[0].op == "add":
            pending += [factor * each for each in own[0].args]
            continue
        powers = [each.args if each.op == "pow" else (each, ONE) for each in own]
        nodes = {base for base, _ in powers}
        if len(nodes) != 1 or any(a.op != "function" or b.op != "number" for a, b in powers):
            return None
        key = nodes.pop().data[1], Fraction(sum(exponent.data for _, exponent in powers))
        found[key] = found.get(key, graph.ZERO) + factor
    exponents = [exponent for order, exponent in found if not order]
    is_linear = all(exponent == 1 for order, exponent in found if order)
    return found if is_linear and exponents and 0 < min(exponents) < 1 else None


def may_vanish(model: Model) -> bool:
    """Whether its equation lets a solution be zero on a part of the domain."""
    return model.orders == (2,) and not model.extras and _terms(model) is not None


def has_dead_core(model: Model) -> bool:
    return _edge(model) is not None and _terms(model) is not None


def beyond_core(model: Model) -> tuple[Substitution, Model]:
    edge, terms = _edge(model), _terms(model)
    assert edge is not None and terms is not None
    (end, side), old, name = edge, model.functions[0], fresh("#root", model)
    assert isinstance(end.place, Expr)
    p = min(exponent for order, exponent in terms if not order)
    m, (w, slope, top) = 2 / (1 - p), (graph.function(name, order) for order in range(3))
    ratio = -terms[0, p] / terms[2, Fraction(1)] / (m * (m - 1))
    size = graph.substitute(ratio, {VARIABLE: end.place})  # k^(1 - p)

    def power(exponent: Fraction) -> Expr:
        return size ** (exponent / (1 - p)) * w ** (m * exponent)

    # Each term is divided by k w^(m - 2).
    derivatives = {2: m * (w * top + (m - 1) * slope**2), 1: m * w * slope}
    equation = graph.add(
        *(
            factor * derivatives[order]
            if order
            else factor * size ** ((q - 1) / (1 - p)) * w ** (m * (q - 1) + 2)
            for (order, q), factor in terms.items()
        )
    )
    node = graph.function(old)
    change = Substitution({node: power(Fraction(1))}, {name: (old, 0)})
    # The powers of u are defined where w and k are positive.
    needs = [each for each in model.requirements if each.expr is not node]
    bare = replace(end, values=())
    stated = replace(model, left=bare) if side > 0 else replace(model, right=bare)
    carried = change.carried(replace(stated, requirements=tuple(needs)))
    new = replace(carried.left if side > 0 else carried.right, values=(w, slope - side))
    return change, replace(
        carried,
        functions=(name,),
        equations=(equation,),
        left=new if side > 0 else carried.left,
        right=carried.right if side > 0 else new,
        requirements=(
            *carried.requirements,
            Requirement("positive", w, True),
            *[Requirement("positive", size, True)] * (size.op != "number" or size.data <= 0),
        ),
    )

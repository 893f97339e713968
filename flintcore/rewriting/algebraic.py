"""Equations that do not give a derivative: a function with none, or a highest one under a power."""

from dataclasses import replace

from flintcore.errors import Unsupported
from flintcore.expressions import graph
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.model import Functional, Model, Requirement
from flintcore.expressions.pieces import switches
from flintcore.expressions.properties import is_singular
from flintcore.rewriting import places
from flintcore.rewriting.substitution import Substitution, Terms, at_place, orders_in


def tops_of(model: Model) -> list[Expr]:
    return [graph.function(*pair) for pair in zip(model.functions, model.orders, strict=True)]


def _is_linear(equation: Expr, nodes: list[Expr]) -> bool:
    parts = [n for n in graph.walk([equation]) if n.op == "part"]
    slopes = (graph.partial(equation, node) for node in nodes)
    return all(each.leaves.isdisjoint(nodes) for each in (*slopes, *switches([equation]), *parts))


def eliminated(model: Model) -> tuple[Substitution, Model] | None:
    """Less one function with no derivative, if an equation in no highest derivative gives it."""
    tops = tops_of(model)
    for index, equation in enumerate(model.equations):
        held = [top for top in tops if top in equation.leaves]
        linear = [node for node in held if _is_linear(equation, [node])]
        if any(node.data[1] for node in held) or not linear:
            continue
        node = min(linear, key=lambda each: len(graph.partial(equation, each).leaves))
        slope = graph.partial(equation, node)
        change = Substitution({node: -graph.substitute(equation, {node: ZERO}) / slope})
        equations = [change.apply(each) for n, each in enumerate(model.equations) if n != index]
        functions = tuple(name for name in model.functions if name != node.data[0])
        carried = change.carried(model)
        added = [Requirement("nonzero", slope, True)] * bool(slope.leaves)
        return change, replace(
            carried,
            functions=functions,
            orders=orders_in(equations, functions),
            equations=tuple(equations),
            requirements=(*carried.requirements, *added),
        )
    return None


def is_implicit(model: Model) -> bool:
    tops = tops_of(model)
    return not all(_is_linear(equation, tops) for equation in model.equations)


def differentiated(model: Model) -> Model:
    """With each equation F = 0 that holds the functions to be raised as F' = 0, and F = 0 once.

    These are the functions with no derivative, and those whose highest is not isolated. No unknown
    changes, so quantities need no substitution.
    """
    tops = tops_of(model)
    raised = {top for top in tops if not top.data[1]}
    raised |= {x for x in tops for each in model.equations if not _is_linear(each, [x])}
    for equation in model.equations:
        others = [top for top in tops if top not in raised]
        if not _is_linear(equation, others):
            raised |= equation.leaves.intersection(others)
    # An equation that gives another highest derivative stays as it is.
    chosen = [each for each in model.equations if each.leaves.intersection(tops) <= raised]
    calls = (node for node in graph.walk(chosen) if node.op == "call" and not node.is_constant)
    is_square = len(chosen) == len(raised) and all(each.leaves & raised for each in chosen)
    if not is_square or any(lookup(node.data).jumps for node in calls):
        raise Unsupported(
            "the equations cannot be solved for the highest derivatives and the functions that "
            "have none; solve for them, or differentiate a constraint until it gives one"
        )
    equations = tuple(
        graph.derivative(each) if each in chosen else each for each in model.equations
    )
    model = replace(model, equations=equations, orders=orders_in(equations, model.functions))
    return _holding_once(model, chosen)


def _holding_once(model: Model, constraints: list[Expr]) -> Model:
    """At a regular end if there is one, and else at an inner point."""
    for key, end, side in (("left", model.left, 1), ("right", model.right, -1)):
        is_plain = not (end.all_behaviours or end.bounded or end.waves)
        if isinstance(end.place, Expr) and is_plain and not is_singular(model, end.place):
            near = (places.beside(x, end.place, side) if switches([x]) else x for x in constraints)
            values = (graph.substitute(each, {VARIABLE: end.place}) for each in near)
            end = replace(end, values=(*end.values, *values))
            return replace(model, left=end) if key == "left" else replace(model, right=end)
    ends = [x.place for x in (model.left, model.right) if isinstance(x.place, Expr)]
    if any(each.leaves for each in ends):
        raise Unsupported("an equation that is not solved for a derivative needs a regular end")
    beyond = 1 if model.right.is_infinite else -1
    place = graph.add(*ends) / 2 if len(ends) != 1 else ends[0] + beyond
    ties = []
    for each in constraints:
        terms: Terms = {}
        ties.append(Functional(at_place(each, place, 0, terms, []), tuple(terms.items())))
    return replace(model, ties=(*model.ties, *ties))

"""Equations that do not give a derivative: a function with none, or a highest one under a power."""

from dataclasses import replace

from flintcore.errors import Unsupported
from flintcore.expressions import calculus, graph
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.linearity import is_linear
from flintcore.expressions.model import Model, Requirement
from flintcore.expressions.needs import of_graph
from flintcore.expressions.pieces import between_jumps, discontinuous_calls, switches
from flintcore.expressions.properties import is_singular
from flintcore.rewriting import places
from flintcore.rewriting.substitution import Substitution, orders_in, value_at


def eliminated(model: Model) -> tuple[Substitution, Model] | None:
    """Eliminate one algebraic unknown by a linear equation that has no top derivative."""
    tops = model.tops
    for index, equation in enumerate(model.equations):
        held = [top for top in tops if top in equation.leaves]
        linear = [node for node in held if is_linear([equation], [node])]
        if any(node.data[1] for node in held) or not linear:
            continue
        node = min(linear, key=lambda each: len(calculus.partial(equation, each).leaves))
        slope = calculus.partial(equation, node)
        change = Substitution({node: -graph.substitute(equation, {node: ZERO}) / slope})
        equations = [change.apply(each) for n, each in enumerate(model.equations) if n != index]
        functions = tuple(name for name in model.functions if name != node.data[0])
        carried = change.carried(model)
        added = [Requirement("nonzero", slope, True)] * (slope.op != "number")
        added += _kept_requirements([change.apply(graph.substitute(equation, {node: ZERO})), slope])
        return change, replace(
            carried,
            functions=functions,
            orders=orders_in(equations, functions),
            equations=tuple(equations),
            requirements=(*carried.requirements, *added),
        )
    return None


def _kept_requirements(exprs: list[Expr]) -> list[Requirement]:
    """The requirements of expressions that leave the equations, which must still be checked."""
    return [replace(each, is_folded=True) for each in of_graph(exprs) if each.expr.op != "number"]


def _may_jump(equation: Expr, model: Model) -> bool:
    """Whether it has a step, or a divisor that may vanish inside the domain, as abs(x)/x has."""
    if discontinuous_calls(equation):
        return True
    for need in of_graph([equation]):
        if need.kind == "nonzero" and not need.expr.is_constant:
            root = places.root_of(need.expr)
            is_known = root is not None and not root.leaves and not root.is_complex
            if places.is_inside(root, model) if root and is_known else switches([equation]):
                return True
    return False


def check_continuous(model: Model) -> None:
    """Refuse a jump in an equation that is solved through its derivative, which would lose it."""
    tops = model.tops
    for equation in map(between_jumps, model.equations):
        is_explicit = not equation.leaves.isdisjoint(tops) and is_linear([equation], tops)
        if not is_explicit and _may_jump(equation, model):
            raise Unsupported(
                "an equation that jumps, or has a pole or a moving point inside the domain, must "
                "be linear in its highest derivatives; solve it for them"
            )


def is_implicit(model: Model) -> bool:
    return not is_linear(model.equations, model.tops)


def differentiated(model: Model) -> Model:
    """Replace each implicit equation F = 0 by F' = 0, and the condition F = 0 at one point.

    That raises the order of the functions with no derivative, and of those whose highest is not
    isolated. No unknown changes, so quantities need no substitution.
    """
    tops = model.tops
    raised = {top for top in tops if not top.data[1]}
    raised |= {x for x in tops for each in model.equations if not is_linear([each], [x])}
    for equation in model.equations:
        others = [top for top in tops if top not in raised]
        if not is_linear([equation], others):
            raised |= equation.leaves.intersection(others)
    # An equation that gives another highest derivative stays as it is.
    chosen = [each for each in model.equations if each.leaves.intersection(tops) <= raised]
    is_square = len(chosen) == len(raised) and all(each.leaves & raised for each in chosen)
    if not is_square or any(_may_jump(each, model) for each in chosen):
        raise Unsupported(
            "the equations cannot be solved for the highest derivatives and the functions that "
            "have none; solve for them, or differentiate a constraint until it gives one"
        )
    equations = tuple(
        calculus.derivative(each) if each in chosen else each for each in model.equations
    )
    model = replace(model, equations=equations, orders=orders_in(equations, model.functions))
    # F' = 0 makes F constant only if F is defined all along, which F' may no longer show.
    model = replace(model, requirements=(*model.requirements, *_kept_requirements(chosen)))
    return _holding_once(model, chosen)


def _holding_once(model: Model, constraints: list[Expr]) -> Model:
    """Add the constraints as conditions: at a regular end, or else at an inner point."""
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
    ties = (value_at(each, place, 0) for each in constraints)
    return replace(model, ties=(*model.ties, *ties))

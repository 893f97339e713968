"""The eigenproblem that decides whether a solution is stable."""

from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import count

from flintcore.analysis.variation import Variation, names_in
from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, function, substitute, symbol
from flintcore.expressions.model import End, Limit, Model, PointValue

_LETTERS = "gvwuhpq"


def stability_problem(
    model: Model, sign_of: Callable[[Expr], int], taken: Collection[str]
) -> Model:
    """L g = E g, where L is the equations linearised at fixed parameters.

    Each equation keeps its factors, and takes the sign that makes its highest term -g'' or g''''.
    So a negative E is an instability. `sign_of` tells the sign of an expression on the solution.
    """
    used = {*taken, *names_in(model)}
    names = [name for name in _LETTERS if name not in used]
    if len(model.functions) > 1 or not names:
        names = [_new(f"g_{name.replace('_', '')}", used) for name in model.functions]
    eigenvalue = _new("E", used)
    varied = Variation(model, dict(zip(model.functions, names, strict=False)), {})
    equations, left = [], dict(zip(model.functions, model.orders, strict=True))
    for equation in model.equations:
        # An equation belongs to the function whose highest derivative it holds.
        name = max(left, key=lambda each: function(each, left[each]) in equation.leaves)
        order = left.pop(name)
        sign = sign_of(partial(equation, function(name, order))) * (-1) ** (order // 2)
        equations.append(
            sign * varied.of(equation) - symbol(eigenvalue) * function(varied.functions[name])
        )
    # A tie inside the domain, or an integral, only fixes a parameter or a shift.
    ends = (model.left.place, model.right.place)
    ties = (
        varied.of_functional(tie)
        for tie in model.ties
        if tie.terms and all(isinstance(t, PointValue) and t.place in ends for _, t in tie.terms)
    )
    return Model(
        model.variable,
        tuple(varied.functions.values()),
        model.orders,
        tuple(equations),
        (eigenvalue,),
        _end(model.left, varied),
        _end(model.right, varied),
        tuple(ties),
    )


def _new(name: str, used: Collection[str]) -> str:
    candidates = (name + (str(n) if n else "") for n in count())
    return next(each for each in candidates if each not in used)


def _end(end: End, varied: Variation) -> End:
    """The conditions on a perturbation. A behaviour becomes the value or limit that it implies."""
    plain = varied.of_end(replace(end, leading=(), behaviours=(), remainders=()))
    values, bounded, limits = list(plain.values), list(plain.bounded), list(plain.limits)
    for each in end.all_behaviours:
        node = function(varied.functions[each.function], each.order)
        if isinstance(end.place, str):
            limits.append(Limit(node.data[0], each.order, ZERO))
        elif substitute(each.expr, {VARIABLE: end.place}).leaves:
            bounded.append(node)
        else:
            values.append(node)
    return End(end.place, tuple(values), bounded=tuple(bounded), limits=tuple(limits))

"""Fix the shift of a solution, where every translate of it would be one too."""

from dataclasses import replace

from flintcore.expressions import graph
from flintcore.expressions.graph import VARIABLE, ZERO
from flintcore.expressions.linearity import is_linear
from flintcore.expressions.model import Functional, Integral, Model, PointValue, derivative_name
from flintcore.expressions.pieces import between_jumps


def with_shift_fixed(model: Model, parameters: int) -> tuple[Model, str | None]:
    """The model with a condition that fixes the shift, if it needs one, and a note that says so.

    `parameters` is the number of its symbols that are to be solved for.
    """
    terms = [term for tie in model.ties for _, term in tie.terms]
    terms += [term for _, term in model.terms]
    exprs = [*model.equations, *(t.integrand for t in terms if isinstance(t, Integral))]
    ends, name = (model.left, model.right), model.functions[0]
    places = {term.place for term in terms if isinstance(term, PointValue)}
    if (
        any(VARIABLE in expr.leaves for expr in exprs)
        or any(end.values or end.all_behaviours for end in ends)
        or not places <= {end.place for end in ends}
        or model.about is not None
        or model.is_complex
        or is_linear(map(between_jumps, model.equations))
    ):
        return model, None
    if not any(end.is_infinite for end in ends):
        if parameters != 1 or not _is_periodic(model):
            return model, None
        left = replace(model.left, values=(graph.function(name, 1),))
        return replace(model, left=left), _note(f"the cycle starts at an extremum of {name}")
    right = {(each.function, each.order): each.value for each in model.right.limits}
    pairs = [(each, right.get((each.function, each.order))) for each in model.left.limits]
    both = [(each, other) for each, other in pairs if other is not None]
    if not both:
        return model, None
    # A limit that is an unknown may turn out to equal the other, so a stated one comes first.
    limit, other = min(both, key=lambda p: (p[0].value is p[1], bool((p[0].value - p[1]).leaves)))
    is_front, name = limit.value is not other, derivative_name(limit.function, limit.order)
    term = PointValue(limit.function, limit.order + (not is_front), ZERO)
    label = f"{derivative_name(term.function, term.order)}(0)"
    level = (limit.value + other) / 2 if is_front else ZERO
    tie = Functional(graph.symbol(label) - level, ((label, term),))
    how = "crosses the mean of its limits" if is_front else "has an extremum"
    return replace(model, ties=(*model.ties, tie)), _note(f"{name} {how} at {model.variable} = 0")


def _note(choice: str) -> str:
    return f"any shift of a solution is another, so a condition is added: {choice}"


def _is_periodic(model: Model) -> bool:
    """Whether the conditions only say that each state is the same at both ends."""

    def is_return(tie: Functional) -> bool:
        states = {(t.function, t.order) for _, t in tie.terms if isinstance(t, PointValue)}
        alike = {graph.symbol(label): VARIABLE for label, _ in tie.terms}
        is_pair = len(tie.terms) == 2 and len(states) == 1
        return is_pair and graph.substitute(tie.formula, alike) is ZERO

    return len(model.ties) == sum(model.orders) and all(map(is_return, model.ties))

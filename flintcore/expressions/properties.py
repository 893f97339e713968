"""Quick symbolic tests of a model: a singular end, and a homogeneous eigenproblem."""

from flintcore.errors import FlintcoreError
from flintcore.expressions import graph
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.linearity import is_linear_form
from flintcore.expressions.model import Integral, Model
from flintcore.expressions.pieces import between_jumps


def is_singular(model: Model, place: Expr) -> bool:
    """Whether a coefficient is plainly infinite there, or a highest derivative drops out."""
    at = {VARIABLE: place}
    try:
        if any(graph.substitute(each.expr, at) is ZERO for each in model.requirements):
            return True
        rows = [graph.substitute(between_jumps(equation), at) for equation in model.equations]
    except FlintcoreError:
        return True
    return any(all(top not in row.leaves for row in rows) for top in model.tops)


def is_homogeneous(model: Model) -> bool:
    """Whether it is a linear homogeneous problem with a parameter in its equations."""
    ends = (model.left, model.right)
    if any(end.all_behaviours or any(x.value is not ZERO for x in end.limits) for end in ends):
        return False
    parameters = frozenset(map(graph.symbol, model.symbols))
    stated = [*model.equations, *(value for end in ends for value in end.values)]
    stated += [tie.formula for tie in model.ties]
    terms = (*model.terms, *(pair for tie in model.ties for pair in tie.terms))
    stated += [term.integrand for _, term in terms if isinstance(term, Integral)]
    is_eigenvalue = any(parameters & equation.leaves for equation in model.equations)
    smooth = [between_jumps(each) for each in stated]
    unknowns = {leaf for each in smooth for leaf in each.leaves} - parameters - {VARIABLE}
    return is_eigenvalue and is_linear_form(smooth, unknowns)

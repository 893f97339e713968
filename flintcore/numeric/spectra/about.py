"""Choose a level of an eigenproblem whose coefficients hold another solution, its base.

The level is found in floats, from which it is then solved together with the base.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from flintcore.analysis.eigenproblem import read_eigenproblem
from flintcore.analysis.linear import OtherKind
from flintcore.analysis.normal_form import rough_place
from flintcore.errors import LimitReached, Unsupported
from flintcore.expressions.graph import function, number, substitute, symbol
from flintcore.expressions.linearity import functions_in
from flintcore.expressions.model import End, Model, PointValue
from flintcore.numeric.spectra.tuning import SIGN_NOISE
from flintcore.numeric.spectra.uncounted.levels import Choice
from flintcore.numeric.spectra.uncounted.pencil import Proposals
from flintcore.numeric.spectra.uncounted.polynomial import as_polynomial
from flintcore.numeric.spectra.uncounted.symbol import Array, Tables
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory
from flintcore.series.floats import Breakdown


def level_about(
    model: Model, base: Trajectory, nodes: int | None, near: Fraction | None
) -> tuple[int, dict[str, float], dict[str, Callable[[Array], Array]]]:
    """Its index, its eigenvalue, and each function as an array by point and then by derivative."""
    tabulated, tables = _tabulated(model, base)
    try:
        if (problem := read_eigenproblem(tabulated)) is None or len(problem.eigenvalues) > 1:
            raise OtherKind
        choice = Choice(as_polynomial(problem), near, tables, [*map(float, base.span())])
        proposals = Proposals(choice.symbol, choice.order)
        index = choice.index(proposals, nodes)
    except OtherKind:
        raise Unsupported(
            "an eigenproblem about a solution must be polynomial in one eigenvalue, with "
            "homogeneous conditions; state the equations of both together, and give near="
        ) from None
    except Breakdown as failure:
        raise LimitReached(f"the level cannot be found: {failure}; ask for a lower one") from None
    shapes, size = proposals.shapes(index), 1.0
    if model.orders == (2,) and not model.ties:
        # By Sturm's theorem, a function with more zeros than its index shows a skipped level.
        values = shapes[function(model.functions[0])](proposals.nodes(index))
        if np.count_nonzero(np.diff(values[abs(values) > SIGN_NOISE] > 0)) > index:
            raise LimitReached(f"a level below level {index} was not resolved; ask for a lower one")
    if stated := problem.normalisation:
        total = sum(
            rough_place(factor, 1) * shapes[node](np.array([rough_place(term.place, 1)]))[0]
            for factor, term in stated.terms
            if isinstance(term, PointValue)
            and (node := function(term.function, term.order)) in shapes
        )
        size = rough_place(stated.target, 1) / total if total else 1.0

    def states(name: str, x: Array) -> Array:
        return size * np.column_stack([f(x) for node, f in shapes.items() if node.data[0] == name])

    value = choice.parameter(proposals.values[index])
    return index, {problem.eigenvalues[0]: value}, {f: partial(states, f) for f in model.functions}


def _tabulated(model: Model, base: Trajectory) -> tuple[Model, Tables]:
    """With numbers for the base's parameters, and a symbol for each of its functions."""
    known = base.parameters(FLOAT_BITS)
    leaves = {symbol(name): number(Fraction(float(each.value))) for name, each in known.items()}
    nodes = {node for each in model.equations for node in functions_in(each)}
    nodes |= {
        node for end in (model.left, model.right) for e in end.values for node in functions_in(e)
    }
    tables = {}
    for name, order in sorted(node.data for node in nodes if node.data[0] not in model.functions):
        leaves[function(name, order)] = leaf = symbol(f"#base {name} {order}")
        tables[leaf] = partial(base.floats, name, order)

    def moved(end: End) -> End:
        place = end.place if isinstance(end.place, str) else substitute(end.place, leaves)
        values = tuple(substitute(each, leaves) for each in end.values)
        return End(place, values, bounded=end.bounded, limits=end.limits)

    equations = tuple(substitute(each, leaves) for each in model.equations)
    left, right = moved(model.left), moved(model.right)
    return replace(model, equations=equations, left=left, right=right, about=None), tables

"""The parameters that a problem reports, and the values of a curve in floats."""

import math

import numpy as np
from flint import arb

from flintcore.analysis.ends.tuning import FEW_TERMS, ROUGH_BITS
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, function, symbol
from flintcore.expressions.model import Place, PointValue, derivative_name
from flintcore.expressions.printing import to_text
from flintcore.numbers.decimals import exact_text
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.ends.end import EndKind
from flintcore.numeric.ends.local import values_of
from flintcore.numeric.ends.series import SeriesEnd


def parameters_of(form: Form) -> dict[str, Expr | PointValue]:
    """The named parameters, and the values that the conditions leave free at the first point.

    If that leaves none, they are the free values at the next point, or at 0.
    """
    left = form.ends[0]
    names = (*form.model.symbols, *(name for name in left.unknowns if name[0] != "#"))
    found: dict[str, Expr | PointValue] = {name: symbol(name) for name in names}
    stated = [point.place for point in form.points if point.condition is None]
    places = [place for place in stated if isinstance(place, Expr)] or [ZERO]
    for index, place in enumerate(places):
        if found and index:
            break
        if index or not isinstance(left, SeriesEnd):
            for name, order in (state.data for state in _free_states(form, place)):
                found[f"{derivative_name(name, order)}({_text(place)})"] = PointValue(
                    name, order, place
                )
    if not found:
        name, place = form.model.functions[0], places[-1]
        for end in form.ends:
            # At such an end the function may be infinite.
            is_known = isinstance(end, SeriesEnd) or end.limit_of(function(name)) is not None
            if end.place is place and end.is_open and not is_known:
                place = (place + places[0]) / 2 if places[1:] else place - end.side
        found[f"{name}({_text(place)})"] = PointValue(name, 0, place)
    return found


def _text(place: Expr) -> str:
    return exact_text(place.data) if place.op == "number" else to_text(place)


def _free_states(form: Form, place: Expr) -> list[Expr]:
    """Each condition at the place takes the highest derivative in it that is still free."""
    model = form.model
    free = sorted(form.explicit.states, key=lambda state: state.data[1])
    conditions = [
        {function(t.function, t.order) for _, t in tie.terms if isinstance(t, PointValue)}
        for tie in model.ties
        if all(isinstance(t, PointValue) and t.place == place for _, t in tie.terms)
    ]
    for end, boundary in zip((model.left, model.right), form.ends, strict=True):
        if end.place == place:
            conditions += [set(value.leaves) for value in end.values]
            conditions += [{function(name)} for name, _ in end.leading]
            # Where a flux such as x y' is stated, the function itself may be infinite.
            fluxes = (
                leaf for value in end.values if VARIABLE in value.leaves for leaf in value.leaves
            )
            conditions += [{function(leaf.data[0])} for leaf in fluxes if leaf.op == "function"]
            free = [state for state in free if _is_finite(state, boundary)]
    for held in sorted(conditions, key=len):
        if taken := [state for state in free if state in held]:
            free.remove(taken[-1])
    return free


def _is_finite(state: Expr, end: EndKind) -> bool:
    """A derivative may be infinite at a singular end, unless its series has it as a parameter."""
    is_named = isinstance(end, SeriesEnd) and state.data in end.start.terms
    return is_named or not (end.is_open and state.data[1])


def value_at(curve: Curve, node: Expr, place: Place) -> tuple[arb, float]:
    """The value on a curve in floats, and the size beside which its error is small.

    It is NaN outside the domain. Beyond a cut it comes from the end, if that knows it.
    """
    form, named, leaves = curve.form, curve.named(), values_of(curve.named())
    x = arb(place) if isinstance(place, str) else evaluate([place], BALLS, leaves)[0].mid()
    index = max(int(np.searchsorted(curve.geometry[:, 0, 0], float(x), "right")) - 1, 0)
    scale = float(curve.scales[index, form.states.index(node)]) if node in form.states else 0.0
    cuts = curve.geometry[0, 0, 0], curve.geometry[-1, -1, 0]
    for end, bound, cut in zip(form.ends, form.span(named), cuts, strict=True):
        is_end = place == end.place or math.isclose(x, bound)
        if end.side * (float(x) - bound) > 0 and not is_end:
            return arb("nan"), 0.0
        if end.is_open and (is_end or end.side * (x - cut) > 0):
            if end.tabulated:
                tail = end.tail(named, ROUGH_BITS + FEW_TERMS * node.data[1])
                found = tail.limit(node) if is_end else tail.values([node], x)[0]
                return arb("nan") if found is None else found, 0.0
            if (limit := end.limit_of(node)) is not None:
                return evaluate([limit], BALLS, leaves)[0], scale
            x = arb(cut)
    states = map(arb, curve.at_positions(np.array([float(x)]))[0].tolist())
    leaves |= {**dict(zip(form.states, states, strict=True)), VARIABLE: x}
    return evaluate([form.pieces[curve.mesh.zone[index]].reduced(node)], BALLS, leaves)[0], scale

"""Read the parameters and values of one curve, while its arithmetic is active."""

import math
from collections.abc import Sequence

from flint import arb

from flintcore.errors import InputError
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, function, symbol
from flintcore.expressions.model import Place, PointValue, derivative_name
from flintcore.expressions.printing import to_text
from flintcore.numbers.decimals import exact_text
from flintcore.numeric.collocation.coordinates import LEFT, RIGHT
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.ends.end import EndKind
from flintcore.numeric.ends.series import SeriesEnd

_SAME_PLACE = 2.0**-50  # so that a float rounded from an end such as pi counts as that end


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
        text = exact_text(place.data) if place.op == "number" else to_text(place)
        if index or not isinstance(left, SeriesEnd):
            for name, order in (state.data for state in _free_states(form, place)):
                found[f"{derivative_name(name, order)}({text})"] = PointValue(name, order, place)
    if not found:
        name, place = form.model.functions[0], places[-1]
        for end in form.ends:
            # At such an end the function may be infinite.
            if (
                end.place is place
                and end.is_open
                and end.limit_of(function(name)) is None
                and not isinstance(end, SeriesEnd)
            ):
                place = (place + places[0]) / 2 if places[1:] else place - end.side
                text = exact_text(place.data) if place.op == "number" else to_text(place)
        found[f"{name}({text})"] = PointValue(name, 0, place)
    return found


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


def constant(curve: Curve, expr: Expr) -> arb:
    return evaluate(
        [expr], BALLS, dict(zip(curve.form.symbols, curve.named().values(), strict=True))
    )[0]


def locate(curve: Curve, place: Place) -> tuple[int, arb]:
    """The zone and the coordinate of a place. An open end has an infinite coordinate."""
    form = curve.form
    ends = [point.place for point in form.points]
    bounds = [arb(p) if isinstance(p, str) else constant(curve, p).mid() for p in ends]
    x = arb(place) if isinstance(place, str) else constant(curve, place).mid()
    for side, index in ((LEFT, 0), (RIGHT, -1)):
        is_beyond = side * x >= side * bounds[index]
        is_close = x.is_finite() and abs(x - bounds[index]) <= _SAME_PLACE * abs(x)
        if is_beyond and not (is_close or place == ends[index]):
            shown = [
                p if isinstance(p, str) else f"{float(b):.10g}"
                for p, b in zip(ends, bounds, strict=True)
            ]
            raise InputError(
                f"that point lies outside the domain, from {shown[0]} to {shown[-1]}; ask within it"
            )
        if place == ends[index] or (is_beyond and form.end(side).is_open) or x == bounds[index]:
            chart = form.outer_zone(side).chart
            u = side * math.inf if chart.is_open(side) else chart.closed_end(side)
            return index % len(form.zones), arb(u)
    zone = sum(x >= bound for bound in bounds[1:-1])
    leaves = dict(zip(form.symbols, curve.named().values(), strict=True)) | {VARIABLE: x}
    return zone, evaluate([form.zones[zone].chart.coordinate], BALLS, leaves)[0].mid()


def side_beyond(curve: Curve, zone: int, u: arb) -> int:
    """The side whose cut the coordinate lies beyond, or 0."""
    for side, outermost in ((LEFT, 0), (RIGHT, len(curve.form.zones) - 1)):
        if (
            zone == outermost
            and curve.form.end(side).is_open
            and side * u > side * curve.mesh.cut(side)
        ):
            return side
    return 0


def value_at(curve: Curve, node: Expr, place: Place) -> tuple[arb, float]:
    """The value, and the size beside which its error is small. Beyond a cut it is the one there."""
    form = curve.form
    zone, u = locate(curve, place)
    own = form.zones[zone]
    if side := side_beyond(curve, zone, u):
        end = form.end(side)
        x = constant(curve, place) if isinstance(place, Expr) and u.is_finite() else None
        if isinstance(end, SeriesEnd):
            series = end.series(curve.named(), curve.bits + 8 * node.data[1])
            return end.summed(series, node, arb(0) if x is None else end.distance(x)), 0.0
        if end.tabulated:
            tail = end.tail(curve.named(), curve.bits)
            found = tail.limit(node) if x is None else tail.values([node], x)[0]
            return arb("nan") if found is None else found, 0.0
        u = arb(curve.mesh.cut(side))
    point = curve.arithmetic.array([u])
    scales = curve.scales[curve.mesh.locate(zone, curve.arithmetic.floats(point))[0]]
    scale = scales[form.states.index(node)] if node in form.states else 0.0
    if side and (limit := form.end(side).limit_of(node)) is not None:
        return constant(curve, limit), float(scale)
    leaves = _balls([*curve.at(zone, point)[0], *curve.unknowns])
    known = dict(zip(form.leaves, leaves, strict=True)) | {VARIABLE: u}
    return evaluate([node if node in form.states else own.charted(node)], BALLS, known)[0], float(
        scale
    )


def _balls(values: Sequence[object]) -> list[arb]:
    return [value.mid() if isinstance(value, arb) else arb(float(value)) for value in values]  # type: ignore[arg-type]

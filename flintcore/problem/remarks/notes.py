"""Ends that are plainly stand-ins, for infinity or for a singular point, and their exact form.

The problem is solved as it was typed. These are guesses, so they only ever add a remark.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from flint import arb

from flintcore.expressions import calculus, graph
from flintcore.expressions.display import end_conditions, place_text
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.linearity import is_linear
from flintcore.expressions.model import End, Limit, Model
from flintcore.expressions.properties import is_singular
from flintcore.numbers.balls import to_ball
from flintcore.support.runtime import working_precision

_CLOSE = Fraction(1, 1000)  # how near a start must be to a singular point
# The shortest intervals that people use for an infinite one. A potential well counts as nonlinear.
_FAR, _FAR_IF_LINEAR = 5, 10
_BEYOND = 10**12  # how much further out the equations are tried
_SMALL = 1e-18  # there, a residual that falls as 1/x^2 is below this, and 1/x is not
_BITS = 200


def find_notes(model: Model) -> Iterator[str]:
    if model.extras:
        return
    for end, outward in ((model.left, -1), (model.right, 1)):
        if isinstance(end.place, str) or end.place.op != "number" or not end.values:
            continue
        typed, point = place_text(end.place), Fraction(round(end.place.data * 100), 100)
        is_close = 0 < (point - end.place.data) * outward <= _CLOSE
        if is_close and is_singular(model, graph.number(point)):
            exact = replace(end, place=graph.number(point))
            yield (
                f"the end {typed} is beside the singular point {place_text(exact.place)}, and is "
                f"solved as typed; the exact form is {_at_singular_point(model, exact)}"
            )
        elif end.place.data * outward >= _FAR and (limits := _as_limits(model, end)):
            exact = End("inf" if outward > 0 else "-inf", limits=limits)
            yield (
                f"the end {typed} is solved as typed; if it stands in for infinity, the exact "
                f"form is {', '.join(end_conditions(model, exact))}"
            )


def _at_singular_point(model: Model, end: End) -> str:
    """The exact conditions. A value as small as the offset, as in f(1e-6) = 1e-6, becomes 0."""
    values = []
    for value in end.values:
        terms = graph.terms_of(value)
        values.append(graph.add(*(t for t in terms if t.op != "number" or abs(t.data) > _CLOSE)))
    return ", ".join(end_conditions(model, replace(end, values=tuple(values))))


def _as_limits(model: Model, end: End) -> tuple[Limit, ...]:
    """The conditions as limits, if they name a state that solutions can settle to."""
    limits = []
    for value in end.values:
        leaf, *others = value.leaves
        slope = calculus.partial(value, leaf)
        if others or slope.leaves or slope is ZERO:
            return ()
        limits.append(Limit(leaf.data[0], leaf.data[1], leaf - value / slope))
    nodes = graph.walk(model.equations)
    periodic = (n for n in nodes if n.op == "call" and lookup(n.data).is_periodic)
    assert isinstance(end.place, Expr)
    if any(VARIABLE in node.leaves for node in periodic) or any(e.value.leaves for e in limits):
        return ()
    is_box = VARIABLE not in nodes and bool(model.symbols)
    is_short = abs(end.place.data) < _FAR_IF_LINEAR and not model.symbols
    if (is_box or is_short) and is_linear(model.equations):
        return ()
    with working_precision(_BITS):
        state = _far_state(nodes, limits, to_ball(end.place.data * _BEYOND))
        residuals = evaluate(model.equations, BALLS, state)
        is_rest = all(abs(residual) < _SMALL for residual in residuals)
        return tuple(limits) if is_rest and not _only_oscillates(model, state) else ()


def _far_state(nodes: list[Expr], limits: list[Limit], x: arb) -> dict[Expr, arb]:
    """Each function far out, as the power of x that its lowest limit gives. Other leaves are 1."""
    lowest = {each.function: each for each in sorted(limits, key=lambda each: -each.order)}
    state = {node: arb(1) for node in nodes if node.op == "symbol"} | {VARIABLE: x}
    for node in nodes:
        if node.op == "function":
            limit = lowest.get(node.data[0], Limit(node.data[0], 0, graph.ONE))
            (value,) = evaluate([limit.value], BALLS, {})
            power = limit.order - node.data[1]
            state[node] = value * x**power / math.factorial(power) if power >= 0 else arb(0)
    return state


def _only_oscillates(model: Model, state: dict[Expr, arb]) -> bool:
    """Whether one equation of second order is that of an undamped spring there."""
    if model.orders != (2,) or model.symbols:
        return False
    slopes = [
        calculus.partial(model.equations[0], graph.function(model.functions[0], n))
        for n in range(3)
    ]
    stiffness, damping, mass = evaluate(slopes, BALLS, state)
    return bool(stiffness / mass > _SMALL and abs(damping / mass) < _SMALL)

"""Switching points and unknown inner points, moved to known places by a change of the variable.

Beside each point R, with a known place t0 near it, x = t + (R - t0) bump(t). The bump is 1 at t0
and vanishes outside a window. In t each switch then changes its sign at a known place, and R is a
parameter with the condition that the switch is zero there. That the signs are the right ones is
not part of the plain model: `Rewriting.signs` lists them, to be checked on its solution.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

from flintcore.errors import InputError, Unsupported
from flintcore.expressions import graph
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.expressions.model import Model, Place, Requirement
from flintcore.expressions.pieces import switches
from flintcore.rewriting import places
from flintcore.rewriting.substitution import Substitution, fresh, value_at


@dataclass(frozen=True)
class Point:
    """A point that may move within a window. With no width it is fixed, and no parameter."""

    centre: Fraction
    width: Fraction  # on each side

    @property
    def edges(self) -> tuple[Expr, Expr]:
        return graph.number(self.centre - self.width), graph.number(self.centre + self.width)


@dataclass(frozen=True)
class Arcs:
    """The assumed signs and points. Any choice is sound, since a wrong one has no solution."""

    signs: tuple[int, ...]  # of each of `unknown_switches`, at the left end
    crossings: tuple[tuple[Point, ...], ...]  # where each changes its sign
    points: tuple[Point, ...]  # for each of `unknown_places`


def unknown_switches(model: Model) -> list[Expr]:
    return [each for each in switches(model.equations) if each.leaves - {VARIABLE}]


def unknown_places(model: Model) -> list[Expr]:
    found = (each.place for each in model.inner_values)
    return [x for x in dict.fromkeys(found) if isinstance(x, Expr) and x.leaves]


def with_signs(model: Model, signs: Mapping[Expr, Expr]) -> Model:
    """The model with these formulas for the signs of its switches."""
    return Substitution(signs=signs).model(model)


def sign_along(first: int, crossings: tuple[Point, ...]) -> Expr:
    steps = (graph.call("step", VARIABLE - each.centre) for each in crossings)
    return first * (1 - 2 * graph.add(*((-1) ** n * step for n, step in enumerate(steps))))


def on_arcs(model: Model, arcs: Arcs) -> tuple[Substitution, Model, dict[str, Expr]]:
    """The change, the plain model, and the switch that vanishes at each new parameter."""
    found, inner = unknown_switches(model), unknown_places(model)
    is_shaped = len(found) == len(arcs.signs) == len(arcs.crossings) and {*arcs.signs} <= {1, -1}
    rising = all(a.centre < b.centre for each in arcs.crossings for a, b in pairwise(each))
    if not (is_shaped and rising and len(inner) == len(arcs.points)):
        raise InputError("the arcs are not those of this problem")
    crossing = [(p, x) for x, each in zip(found, arcs.crossings, strict=True) for p in each]
    crossing = sorted((pair for pair in crossing if pair[0].width), key=lambda x: x[0].centre)
    names = [fresh(f"switch {n + 1}", model) for n in range(len(crossing))]
    moving = [*zip(arcs.points, inner, strict=True)]
    moving += [(p, graph.symbol(name)) for (p, _), name in zip(crossing, names, strict=True)]
    still = [graph.number(p.centre) for each in arcs.crossings for p in each if not p.width]
    count = max(model.orders)
    needs = list(_margins(model, moving, still, count))
    shifts = ((place - point.centre) * _bump(point, count) for point, place in moving)
    # No window holds a known break, so each known switch has the same sign in t as in x.
    known = places.known_switches([*model.expressions, *dict(model.integrals).values()])
    signs = {each: graph.call("sign", each) for each in known if moving}
    for switch, first, each in zip(found, arcs.signs, arcs.crossings, strict=True):
        signs[switch] = sign_along(first, each)
    moved: dict[Place, Expr] = {place: graph.number(point.centre) for point, place in moving}
    change = Substitution(signs=signs, position=graph.add(VARIABLE, *shifts), places=moved)
    plain = change.model(model)
    ties = [value_at(change.apply(x), graph.number(point.centre), -1) for point, x in crossing]
    return (
        change,
        replace(
            plain,
            symbols=(*model.symbols, *names),
            ties=(*plain.ties, *ties),
            requirements=(*plain.requirements, *needs),
        ),
        {name: switch for name, (_, switch) in zip(names, crossing, strict=True)},
    )


def _bump(point: Point, count: int) -> Expr:
    """A bump with `count` - 1 continuous derivatives, and a slope of at most count/width."""
    total = graph.ZERO
    for side in (-1, 1):
        edge = point.centre + side * point.width
        t = side * (VARIABLE - point.centre) / point.width
        low, high = sorted((edge, point.centre))
        window = places.window(graph.number(low), graph.number(high))
        total += window * places.hermite_cutoff(t, count, count)
    return total


def _margins(
    model: Model, moving: list[tuple[Point, Expr]], still: list[Expr], count: int
) -> Iterator[Requirement]:
    """Check that the windows hold nothing else, and yield the checks that need parameters."""
    windows = sorted((p.centre - p.width, p.centre + p.width) for p, _ in moving)
    fixed = [x.place for x in model.inner_values if places.is_known(x.place)]
    marks = [VARIABLE - each for each in (*fixed, *still) if isinstance(each, Expr)]
    known = places.known_switches([*model.expressions, *dict(model.integrals).values()])
    is_clear = all(a[1] < b[0] for a, b in pairwise(windows)) and all(a < b for a, b in windows)
    for low, high in ((graph.number(a), graph.number(b)) for a, b in windows):
        is_clear &= all(places.keeps_sign(each, low, high) for each in (*marks, *known))
        is_clear &= places.is_inside(low, model) and places.is_inside(high, model)
        for end, edge, side in ((model.left.place, low, 1), (model.right.place, high, -1)):
            if isinstance(end, Expr) and end.leaves:
                yield Requirement("positive", side * (edge - end), True)
    if not is_clear or not all(places.is_inside(each, model) for each in still):
        raise Unsupported(
            "a switching point coincides with another, or with a break or the place of a "
            "condition; write the equation for each piece"
        )
    for point, place in moving:  # so that x rises with t
        yield Requirement(
            "positive", (point.width / count) ** 2 - (place - point.centre) ** 2, True
        )

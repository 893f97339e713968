"""Jumps that conditions state, such as y'(1+) - y'(1-) = 2.

A derivative below the highest may jump where it is written from both sides. All else is
continuous. Each jump becomes a parameter, times a polynomial bump that has just that jump.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from flintcore.errors import Unsupported
from flintcore.expressions import calculus, graph
from flintcore.expressions.graph import ONE, VARIABLE, ZERO, Expr
from flintcore.expressions.model import Functional, Model, PointValue, Requirement
from flintcore.expressions.pieces import between_jumps, has_delta, switches
from flintcore.rewriting import places
from flintcore.rewriting.substitution import Substitution, Terms, at_place, named, with_terms

_STATED_TWICE = "a delta function and a condition both give one jump; remove one"


class _Law(NamedTuple):
    """A condition y'(a+) = ratio y'(a-) + size, with lower derivatives at a in the size."""

    tie: Functional
    ratio: Expr
    size: Expr


def stated_jumps(model: Model) -> list[PointValue]:
    """The derivatives that the conditions take from both sides, as limits from the right."""
    values = model.inner_values
    found = [x for x in dict.fromkeys(values) if x.side > 0 and replace(x, side=-1) in values]
    for each in found:
        if not places.is_known(each.place):
            raise Unsupported("a jump must be at a known place; give the place a value")
        if each.order >= model.order_of(each.function):
            raise Unsupported(
                "the equation itself gives the jump of its highest derivative; state the jumps of "
                "lower ones"
            )
    return found


def as_sources(model: Model) -> Model:
    """Replace conditions y'(a+) = c y'(a-) + g(y(a)) by (s y')' and delta functions.

    s is constant between the places, and falls by the factor c at each. A linear homogeneous
    problem then stays one. It takes a single equation in which nothing else jumps.
    """
    jumps, [order, *others] = stated_jumps(model), model.orders
    if not jumps or others or order < 2 or _has_brackets(model):
        return model
    top, [equation] = graph.function(model.functions[0], order), model.equations
    model = _without_continuities(model, [each for each in jumps if each.order < order - 1])
    factor = calculus.partial(between_jumps(equation), top)
    laws = [(each, _law_of(each, model)) for each in stated_jumps(model)]
    if switches([factor]) or factor.leaves - {VARIABLE} or not laws:
        return model
    scale, after, sources, ties = ONE, ONE, ZERO, list(model.ties)
    for jump, law in sorted(laws, key=lambda pair: places.rough(_place(pair[0]))):
        if law is None or jump.order < order - 1:
            return model
        if jump.place in _centres(equation):
            raise Unsupported(_STATED_TWICE)
        distance = VARIABLE - _place(jump)
        scale += (after / law.ratio - after) * graph.call("step", distance)
        after /= law.ratio
        sources += after * law.size * graph.delta(distance)
        ties.remove(law.tie)
    flux = graph.slope(scale * graph.function(top.data[0], order - 1)) if scale is not ONE else top
    rest = Substitution({top: ZERO}).apply(equation)
    return replace(
        model,
        equations=(flux - sources + rest * scale / factor,),
        ties=tuple(ties),
        requirements=(
            *model.requirements,
            *[Requirement("nonzero", factor, True)] * bool(factor.leaves),
        ),
    )


def _has_brackets(model: Model) -> bool:
    return any(node.op == "slope" for node in graph.walk(model.equations))


def _place(jump: PointValue) -> Expr:
    assert isinstance(jump.place, Expr)
    return jump.place


def as_conditions(model: Model) -> Model:
    """Replace each delta function by its jump condition, if that can be read off.

    Unlike a flux, this keeps the order of each equation, which helps at a singular or infinite end.
    """
    if _has_brackets(model):
        return model
    tops = model.tops
    rough = {
        graph.function(x.data[0], x.data[1] - n) for x in tops for n in (0, 1) if x.data[1] >= n
    }
    rough |= {graph.function(each.function, each.order) for each in stated_jumps(model)}
    ties, stated = [], {(each.function, each.order, each.place) for each in stated_jumps(model)}
    for equation in model.equations:
        deltas = [node for node in graph.walk([equation]) if node.op == "delta"]
        if not deltas:
            continue
        top, *others = [each for each in tops if each in equation.leaves] or [ZERO, ZERO]
        marks = {node: graph.symbol(f"#delta {n}") for n, node in enumerate(deltas)}
        marked = Substitution(marks).apply(equation)
        factors = [calculus.partial(marked, each) for each in (top, *marks.values())]
        is_shared = sum(top in each.leaves for each in model.equations) > 1
        is_switched = any(
            not x.leaves.isdisjoint((top, *marks.values())) for x in switches([marked])
        )
        is_rough = any(not x.leaves.isdisjoint(rough | {*marks.values()}) for x in factors)
        if others or is_shared or is_switched or is_rough or not top.data[1]:
            return model
        sizes: dict[Expr, Expr] = {}
        for node, factor in zip(deltas, factors[1:], strict=True):
            centre, weight = places.centre_of(node, model)
            centre = next((x for x in sizes if not places.sign_of(x - centre)), centre)
            sizes[centre] = sizes.get(centre, ZERO) - weight * factor / factors[0]
        for centre, size in sizes.items():
            name, order = top.data[0], top.data[1] - 1
            if (name, order, centre) in stated:
                raise Unsupported(_STATED_TWICE)
            terms: Terms = {}
            after, before = (named(PointValue(name, order, centre, n), terms) for n in (1, -1))
            try:
                jump = after - before - at_place(size, centre, 0, terms, [])
            except Unsupported:  # `with_flux` then gives the reason.
                return model
            ties.append(Functional(jump, tuple(terms.items())))
    equations = tuple(map(between_jumps, model.equations))
    return replace(model, equations=equations, ties=(*model.ties, *ties))


def _centres(equation: Expr) -> list[Expr | None]:
    return [places.root_of(node.args[0]) for node in graph.walk([equation]) if node.op == "delta"]


def _without_continuities(model: Model, jumps: list[PointValue]) -> Model:
    """Drop conditions such as y(1+) = y(1-), which hold by default."""
    for jump in jumps:
        law = _law_of(jump, model)
        if law is not None and law.ratio is ONE and law.size is ZERO:
            ties = [each for each in model.ties if each is not law.tie]
            model = replace(model, ties=tuple(_continuous(each, jump) for each in ties))
    return model


def _continuous(tie: Functional, jump: PointValue) -> Functional:
    terms: Terms = {}
    values = {
        name: named(replace(term, side=0), terms)
        for name, term in tie.terms
        if isinstance(term, PointValue) and replace(term, side=1) == jump
    }
    return with_terms(tie, values, terms)


def _law_of(jump: PointValue, model: Model) -> _Law | None:
    for tie in model.ties:
        symbols = {term: graph.symbol(name) for name, term in tie.terms}
        after, before = symbols.pop(jump, None), symbols.pop(replace(jump, side=-1), None)
        nodes = {
            symbol: graph.function(term.function, term.order)
            for term, symbol in symbols.items()
            if isinstance(term, PointValue) and term.place == jump.place and term.order < jump.order
        }
        if after is None or before is None or len(nodes) < len(symbols) or tie.requirements:
            continue
        first, second = (calculus.partial(tie.formula, each) for each in (after, before))
        if all(not x.leaves and not x.is_complex and places.sign_of(x) for x in (first, second)):
            rest = graph.substitute(tie.formula, {after: ZERO, before: ZERO, **nodes})
            return _Law(tie, -second / first, -rest / first)
    return None


def with_bumps(model: Model) -> tuple[Substitution, Model]:
    """Write y = v + the sum of J bump, where v has continuous derivatives below its highest."""
    jumps = stated_jumps(model)
    if has_delta(model.equations):
        raise Unsupported(
            "stated jumps cannot stand beside a delta function or a bracket that jumps; state "
            "all of them as jumps, as in 4 y'(1+) = y'(1-)"
        )
    leaves: dict[Expr, Expr] = {}
    names = [f"#jump {n + 1}" for n in range(len(jumps))]
    marks = [each.place for each in model.inner_values if isinstance(each.place, Expr)]
    for name, jump in zip(names, jumps, strict=True):
        node = graph.function(jump.function)
        bump = _bump(_place(jump), jump.order, model.order_of(jump.function), model, marks)
        leaves[node] = leaves.get(node, node) + graph.symbol(name) * bump
    change = Substitution(leaves)
    return change, replace(change.model(model), symbols=(*model.symbols, *names))


def _bump(place: Expr, order: int, count: int, model: Model, marks: list[Expr]) -> Expr:
    """A function whose derivative of this order jumps by 1, and no other below `count` does.

    It is zero before the place, and again from the next break or mark on.
    """
    distance = VARIABLE - place
    lowest = distance**order / math.factorial(order)
    if isinstance(right := model.right.place, Expr) and right.leaves:
        return graph.call("step", distance) * lowest
    t = distance / (length := places.room_after(place, model, marks))
    cutoff = places.hermite_cutoff(t, count, count - order)
    return places.window(place, place + length) * lowest * cutoff

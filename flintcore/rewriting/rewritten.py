"""The steps of a rewriting in their order, and the translation of quantities by them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

from flintcore.errors import FlintcoreError, Unsupported
from flintcore.expressions import calculus, graph
from flintcore.expressions.display import place_text, term_name, value_named
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.model import Functional, Integral, Model, Place, PointValue, Requirement
from flintcore.expressions.pieces import has_delta, switches
from flintcore.expressions.properties import is_homogeneous
from flintcore.rewriting import algebraic, cores, fluxes, jumps, places
from flintcore.rewriting.arcs import Point, on_arcs, unknown_switches
from flintcore.rewriting.choices import Choices as Choices
from flintcore.rewriting.integrals import as_functions, without_integrals
from flintcore.rewriting.parts import in_parts, split_functional
from flintcore.rewriting.substitution import (
    Substitution,
    Terms,
    at_place,
    inward,
    named,
    value_at,
    with_terms,
    without_end_sides,
)


@dataclass(frozen=True, eq=False)
class Rewriting:
    """Each solution of `plain` on which the `signs` hold gives a solution of `typed`."""

    typed: Model
    choices: Choices
    plain: Model
    steps: tuple[Substitution, ...]
    # The parameters that are switching points, each with the switch that vanishes there.
    switching: dict[str, Expr] = field(default_factory=dict)
    # Each switch with the sign that was taken for it, both in the plain model.
    signs: tuple[tuple[Expr, Expr], ...] = ()
    # The derivatives that a delta function or a bracket makes jump, by function and order.
    jumping: tuple[tuple[str, int], ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return rewritten, (self.typed, self.choices)

    def expression(self, expr: Expr) -> Expr:
        """Translate to the plain model. If that is split, the result holds i and real leaves."""
        for step in self.steps:
            expr = step.apply(expr)
        return expr

    @property
    def position(self) -> Expr:
        """The typed variable, as a formula in the plain one."""
        return self.steps[-1].position if self.steps else VARIABLE

    @cached_property
    def windows(self) -> list[Point]:
        """The intervals round the moving points, outside which the two variables agree."""
        arcs = self.choices.arcs
        points = (*arcs.points, *(x for each in arcs.crossings for x in each)) if arcs else ()
        return [each for each in points if each.width]

    def place(self, place: Place) -> Place:
        """Translate a place to the variable of the plain model."""
        if not self.windows or inward(place, self.typed):
            return place
        if place in self.steps[-1].places:
            return self.steps[-1].places[place]
        if isinstance(place, str) or place.leaves or self.window_of(place):
            raise Unsupported(
                f"{place_text(place)} is too close to a switching point, or may be; ask for a "
                "value a little further from it"
            )
        return place

    def window_of(self, place: Expr) -> Point | None:
        for each in self.windows:
            if not places.keeps_sign(VARIABLE - place, *each.edges):
                return each
        return None

    def in_window(self, functional: Functional) -> tuple[PointValue, Point] | None:
        """The term and its window, if the quantity is one value at a known place in a window."""
        if len(functional.terms) != 1 or functional.requirements:
            return None
        [(name, term)] = functional.terms
        if functional.formula is not graph.symbol(name) or not isinstance(term, PointValue):
            return None
        if isinstance(term.place, str) or term.place.leaves:
            return None
        window = self.window_of(term.place)
        return None if window is None else (term, window)

    def at_centre(self, term: PointValue, window: Point) -> tuple[Expr, tuple[Functional, ...]]:
        """The moving point of a window, and the same derivative there, if that is continuous."""
        centre = graph.number(window.centre)
        [moving] = (old for old, new in self.steps[-1].places.items() if new is centre)
        assert isinstance(moving, Expr)
        there = PointValue(term.function, term.order, moving)
        return moving, self.functional(Functional.of_term("value", there))

    def functional(self, functional: Functional) -> tuple[Functional, ...]:
        """The quantity in the plain model: itself, or its real and its imaginary part."""
        terms: Terms = {}
        needs: list[Requirement] = []
        own = {graph.symbol(name) for name, _ in functional.terms}
        exprs = (functional.formula, *(each.expr for each in functional.requirements))
        values = {x: self.expression(x) for each in exprs for x in each.leaves - own}
        for name, term in functional.terms:
            if isinstance(term, Integral):
                values[graph.symbol(name)] = named(self._integral(term), terms)
            else:
                expr = self.expression(graph.function(term.function, term.order))
                place, side = self.place(term.place), inward(term.place, self.typed) or term.side
                values[graph.symbol(name)] = at_place(expr, place, side, terms, needs)
        for each in functional.requirements:
            needs.append(Requirement(each.kind, graph.substitute(each.expr, values), True))
        formula = graph.substitute(functional.formula, values)
        return self._parts(Functional(formula, tuple(terms.items()), tuple(needs)))

    def at(self, plain: Expr, place: Expr) -> tuple[Functional, ...]:
        """The value of an expression of the plain model, just to the right of a place."""
        return self._parts(value_at(plain, place, 1))

    def _parts(self, found: Functional) -> tuple[Functional, ...]:
        found = two_sided(without_end_sides(found, self.plain), self.plain)
        if not self.choices.split:
            return (found,)
        real, imaginary = split_functional(found)
        return (real,) if imaginary.formula is ZERO else (real, imaginary)

    def _integral(self, term: Integral) -> Integral:
        _check_integrand(term, self.jumping)
        for switch in places.known_switches([term.integrand]):
            if not all(places.keeps_sign(switch, *each.edges) for each in self.windows):
                raise Unsupported("this integrand has a break too close to a switching point")
        for step in self.steps:
            known = {x: graph.call("sign", x) for x in places.known_switches([term.integrand])}
            is_moved = step.position is not VARIABLE
            term = (replace(step, signs={**known, **step.signs}) if is_moved else step).integral(
                term
            )
        is_switched = any(each.leaves - {VARIABLE} for each in switches([term.integrand]))
        if is_switched and "switches" not in self.plain.extras:
            raise Unsupported("this integrand switches elsewhere than the equations do")
        return term

    def parameters(self, plain_names: Iterable[str]) -> dict[str, Functional]:
        """The parameters to report: the typed counterpart of each one of the plain solution."""
        found = {x: Functional(graph.symbol(x)) for x in (*self.typed.symbols, *self.switching)}
        values = [each for each in map(self._value_named, plain_names) if each is not None]
        spare = [
            PointValue(self.typed.functions[0], order, place)
            for place in self._places
            for order in range(max(1, self.typed.orders[0]))
        ]
        for value in values + spare:
            name = term_name(value, self.typed.variable)
            functional = Functional.of_term(name, value)
            if not found or value in values:
                with suppress(FlintcoreError):  # It may jump there.
                    if name not in self._stated:
                        self.functional(functional)
                        found[name] = functional
        return found

    def is_named(self, plain_name: str) -> bool:
        """Whether it is a parameter, a coefficient, or a value at a place of the conditions."""
        is_value = plain_name.endswith(")") and plain_name not in self.plain.symbols
        return not is_value or self._value_named(plain_name) is not None

    def _value_named(self, plain_name: str) -> PointValue | None:
        if (term := value_named(plain_name, self.plain.functions, self._places)) is None:
            return None
        function, order = self.origin(term.function)
        return PointValue(function, order + term.order, term.place)

    @cached_property
    def _places(self) -> list[Expr]:
        ends = (self.typed.left.place, self.typed.right.place)
        stated = (*ends, *(each.place for each in self.typed.inner_values))
        stated += (ZERO,) * (ends == ("-inf", "inf"))
        return [place for place in dict.fromkeys(stated) if isinstance(place, Expr)]

    @cached_property
    def _stated(self) -> set[str]:
        """The values that a condition gives by itself."""
        ends = (self.typed.left, self.typed.right)
        return {
            term_name(PointValue(leaf.data[0], leaf.data[1], end.place), "")
            for end in ends
            for value in end.values
            for leaf in value.leaves
            if leaf.op == "function" and value.leaves == {leaf} and not value.is_complex
        }

    def origin(self, name: str) -> tuple[str, int]:
        """The function as typed, and the derivative of it, that a plain function stands for."""
        order = 0
        for step in reversed(self.steps):
            name, more = step.origins.get(name, (name, 0))
            order += more
        return name, order


def _check_integrand(term: Integral, jumping: Iterable[tuple[str, int]]) -> None:
    """An integral is taken piece by piece, which would lose a delta function in its integrand."""
    nodes = [leaf.data for leaf in term.integrand.leaves if leaf.op == "function"]
    if any(name == other and order > lowest for other, lowest in jumping for name, order in nodes):
        raise Unsupported(
            "an integrand holds the derivative of something that jumps; integrate it by parts"
        )


def two_sided(functional: Functional, model: Model) -> Functional:
    """Remove one-sided values: states are continuous, and higher derivatives follow from them."""
    terms: Terms = {}
    values = {}
    for name, term in functional.terms:
        if not isinstance(term, PointValue):
            continue
        node = graph.function(term.function, term.order)
        if term.order >= model.order_of(term.function) and _is_break(term.place, model):
            node = _in_states(node, model)
        elif not term.side:
            continue
        sided: Terms = {}
        value = at_place(node, term.place, term.side, sided, [])
        plain = {
            graph.symbol(each): named(replace(point, side=0), terms)
            for each, point in sided.items()
            if isinstance(point, PointValue)
        }
        values[name] = graph.substitute(value, plain)
    return with_terms(functional, values, terms)


def _is_break(place: Place, model: Model) -> bool:
    if not isinstance(place, Expr) or place.leaves or inward(place, model):
        return False
    known = places.known_switches(model.equations)
    return not all(places.keeps_sign(each, place, place) for each in known)


def _in_states(node: Expr, model: Model) -> Expr:
    """A high derivative in terms of the states, from equations that each give one."""
    tops, rates = model.tops, dict[Expr, Expr]()
    for _ in tops:
        for equation in (graph.substitute(each, rates) for each in model.equations):
            top, *others = equation.leaves.intersection(tops) or (None, None)
            if top and not others and top not in (slope := calculus.partial(equation, top)).leaves:
                rates[top] = -graph.substitute(equation, {top: ZERO}) / slope
    top = tops[model.functions.index(node.data[0])]
    value = top
    for step in range(node.data[1] - top.data[1] + 1):
        value = graph.substitute(calculus.derivative(value) if step else value, rates)
    if not value.leaves.isdisjoint(tops):
        raise Unsupported("this derivative may jump there; ask for a lower one, or elsewhere")
    return value


@lru_cache(maxsize=32)
def rewritten(typed: Model, choices: Choices) -> Rewriting:
    """Rewrite a model. If the choices have no `arcs`, the plain model keeps its switches."""
    steps: list[Substitution] = []

    def take(found: tuple[Substitution, Model]) -> Model:
        steps.append(found[0])
        return found[1]

    is_eigenproblem = is_homogeneous(typed)
    # A step may drop a divisor or a root from an equation, so each requirement is checked alone.
    model = replace(
        typed, requirements=tuple(replace(x, is_folded=True) for x in typed.requirements)
    )
    model = without_integrals(model) if typed.terms else model
    if not choices.split and cores.has_dead_core(model):
        model = take(cores.beyond_core(model))
    if "jumps" in model.extras:
        # The linear solvers need homogeneous equations. A flux keeps them so, and a bump does not.
        is_wave = model.is_complex and "behaviours" in model.extras
        model = (jumps.as_sources if is_eigenproblem or is_wave else jumps.as_conditions)(model)
    jumping = [(each.function, each.order) for each in jumps.stated_jumps(model)]
    if jumping:
        model = take(jumps.with_bumps(model))
    while has_delta(model.equations):
        model = take(fluxes.with_flux(model))
        jumping += steps[-1].origins.values()
    jumping = jumping if has_delta(typed.equations) else []  # A stated jump parts the domain.
    for _, term in (*typed.terms, *(pair for tie in typed.ties for pair in tie.terms)):
        if isinstance(term, Integral):
            _check_integrand(term, jumping)
    while 0 in model.orders and (found := algebraic.eliminated(model)):
        model = take(found)
    if is_eigenproblem and (added := [x for x in model.symbols if x not in typed.symbols]):
        model = take(as_functions(model, added))
    if choices.split:
        model = take(in_parts(model, choices.all_complex))
    if 0 in model.orders:
        model = algebraic.differentiated(model)
    switching: dict[str, Expr] = {}
    signs: tuple[tuple[Expr, Expr], ...] = ()
    if choices.arcs is not None:
        unknown = unknown_switches(model)
        change, model, switching = on_arcs(model, choices.arcs)
        signs = tuple((change.apply(each), change.signs[each]) for each in unknown)
        steps.append(change)
    algebraic.check_continuous(model)
    if choices.explicit and algebraic.is_implicit(model):
        model = algebraic.differentiated(model)
    model = replace(model, ties=tuple(two_sided(tie, model) for tie in model.ties))
    return Rewriting(typed, choices, model, tuple(steps), switching, signs, tuple(jumping))

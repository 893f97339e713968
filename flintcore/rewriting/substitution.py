"""One exact change of unknowns, and how it carries conditions and quantities."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from flintcore.errors import FlintcoreError, Unsupported
from flintcore.expressions import calculus, graph
from flintcore.expressions.display import place_text, term_name
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import ONE, VARIABLE, ZERO, Expr
from flintcore.expressions.linearity import functions_in
from flintcore.expressions.model import (
    Behaviour,
    End,
    Functional,
    Integral,
    Limit,
    Model,
    Place,
    PointValue,
    Requirement,
    derivative_name,
)
from flintcore.expressions.pieces import switches
from flintcore.rewriting.places import beside, is_known

Terms = dict[str, PointValue | Integral]


class Jumps(Unsupported):
    """A value is asked for, with no side, at a place where it jumps."""


@dataclass(frozen=True)
class Substitution:
    """The old unknowns in terms of the new. What is not listed keeps its meaning."""

    # Parameters, and for a function its lowest derivative that changes. The higher ones follow.
    leaves: Mapping[Expr, Expr] = field(default_factory=dict)
    # For each new function, the old function and the derivative that it takes the place of.
    origins: Mapping[str, tuple[str, int]] = field(default_factory=dict)
    signs: Mapping[Expr, Expr] = field(default_factory=dict)  # of switches, in the new variable
    position: Expr = VARIABLE  # the old variable in terms of the new
    places: Mapping[Place, Expr] = field(default_factory=dict)  # those that `position` moves

    def apply(self, expr: Expr) -> Expr:
        def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
            if node.op == "function":
                return self._function(*node.data)
            if node.op == "call" and node.args[0] in self.signs and lookup(node.data).pieces:
                sign = self.signs[node.args[0]]
                return {"sign": sign, "step": (1 + sign) / 2}.get(node.data, sign * args[0])
            return self.position if node is VARIABLE else self.leaves.get(node)

        return graph.transform(expr, rule)

    def _function(self, name: str, order: int) -> Expr:
        node = graph.function(name, order)
        is_changed = any(graph.function(name, lower) in self.leaves for lower in range(order))
        if node in self.leaves or not order or not (is_changed or self.position is not VARIABLE):
            return self.leaves.get(node, node)
        return calculus.derivative(self._function(name, order - 1)) / calculus.derivative(
            self.position
        )

    def requirements(self, needs: Iterable[Requirement]) -> tuple[Requirement, ...]:
        """A requirement that changes is marked as folded, so that the checker proves it."""
        pairs = ((each, self.apply(each.expr)) for each in needs)
        return tuple(x if new is x.expr else Requirement(x.kind, new, True) for x, new in pairs)

    def integral(self, term: Integral) -> Integral:
        integrand = self.apply(term.integrand) * calculus.derivative(self.position)
        return Integral(integrand, self.requirements(term.requirements))

    def functional(self, functional: Functional, model: Model) -> Functional:
        """A quantity of the old `model`, in the new unknowns."""
        terms: Terms = {}
        needs: list[Requirement] = []
        values = {old: new for old, new in self.leaves.items() if old.op == "symbol"}
        for name, term in functional.terms:
            if isinstance(term, Integral):
                values[graph.symbol(name)] = named(self.integral(term), terms)
            else:
                expr = self.apply(graph.function(term.function, term.order))
                place = self.places.get(term.place, term.place)
                side = inward(term.place, model) or term.side
                values[graph.symbol(name)] = at_place(expr, place, side, terms, needs)
        for each in functional.requirements:
            needs.append(Requirement(each.kind, graph.substitute(each.expr, values), True))
        formula = graph.substitute(functional.formula, values)
        return without_end_sides(Functional(formula, tuple(terms.items()), tuple(needs)), model)

    def carried(self, model: Model) -> Model:
        """Restate the conditions, requirements and integrals. The caller restates the equations."""
        integrals = {name: self.integral(model.integral(name)) for name, _ in model.integrals}
        return replace(
            model.with_integrals(integrals),
            left=self._end(model.left, 1),
            right=self._end(model.right, -1),
            ties=tuple(self.functional(tie, model) for tie in model.ties),
            requirements=self.requirements(model.requirements),
        )

    def model(self, model: Model) -> Model:
        """Restate the equations too."""
        return replace(self.carried(model), equations=tuple(map(self.apply, model.equations)))

    def _end(self, end: End, side: int) -> End:
        needs: list[Requirement] = []

        def near(expr: Expr) -> Expr:
            new = self.apply(expr)
            return new if new is expr else beside(new, end.place, side, needs)

        def at(expr: Expr) -> Expr:
            if VARIABLE in expr.leaves or isinstance(end.place, str):
                return near(expr)
            try:
                value = graph.substitute(local := near(expr), {VARIABLE: end.place})
            except FlintcoreError:
                raise _not_carried("a value", end) from None
            if functions_in(value) != functions_in(local):  # x y is not 0 at 0, if y is infinite
                raise _not_carried("a value", end)
            return value

        def subject(name: str, order: int) -> tuple[tuple[str, int], Expr, Expr]:
            """Write an old derivative as factor * new + offset, and return those three."""
            expr = near(graph.function(name, order))
            leaf, *others = [each for each in expr.leaves if each.op != "symbol"] or [VARIABLE]
            factor = calculus.partial(expr, leaf)
            if others or leaf is VARIABLE or factor.leaves or factor is ZERO or switches([expr]):
                raise _not_carried(derivative_name(name, order), end)
            return leaf.data, factor, graph.substitute(expr, {leaf: ZERO})

        limits, behaviours = [], []
        for limit in end.limits:
            node, factor, offset = subject(limit.function, limit.order)
            limits.append(Limit(*node, (near(limit.value) - offset) / factor))
        for each in end.all_behaviours:
            node, factor, offset = subject(each.function, each.order)
            if offset is not ZERO:
                raise _not_carried(each.function, end)
            behaviours.append(Behaviour(*node, near(each.expr) / factor))
        for name in (*dict(end.remainders), *(wave.function for wave in end.waves)):
            if subject(name, 0) != ((name, 0), ONE, ZERO):
                raise _not_carried(name, end)
        return replace(
            end.with_behaviours(behaviours),
            values=tuple(map(at, end.values)),
            bounded=tuple(graph.function(*subject(*node.data)[0]) for node in end.bounded),
            limits=tuple(limits),
            nearby=tuple(replace(each, expr=near(each.expr)) for each in end.nearby),
            requirements=(*(replace(x, expr=at(x.expr)) for x in end.requirements), *needs),
        )


def _not_carried(what: str, end: End) -> Unsupported:
    return Unsupported(
        f"the condition on {what} at {place_text(end.place)} cannot be restated in continuous "
        "unknowns; give the flux a name and an equation of its own, as in y' = q/p, q' = g"
    )


def inward(place: Place, model: Model) -> int:
    """The side on which the domain lies, if the place is an end."""
    return 1 if place == model.left.place else -1 if place == model.right.place else 0


def named(term: PointValue | Integral, terms: Terms) -> Expr:
    """Add a term to `terms`, and return its symbol."""
    name = term_name(term, "#")
    if isinstance(term, Integral) and isinstance(earlier := terms.get(name), Integral):
        term = Integral(term.integrand, earlier.requirements + term.requirements)
    terms[name] = term
    return graph.symbol(name)


def at_place(expr: Expr, place: Place, side: int, terms: Terms, needs: list[Requirement]) -> Expr:
    """An expression at a place, in point values. With no side, it must be the same from both."""

    def from_side(approach: int) -> Expr:
        near = beside(expr, place, approach, needs)
        if isinstance(place, str) and VARIABLE in near.leaves:
            raise Unsupported(f"this has no simple limit at {place}; ask for it at a finite place")
        return near if isinstance(place, str) else graph.substitute(near, {VARIABLE: place})

    if not side and not is_known(place):  # an inner point, whose piece is known only later
        assert isinstance(place, Expr)
        value = graph.substitute(expr, {VARIABLE: place})
    elif (value := from_side(side or 1)) - from_side(side or -1) is not ZERO:
        text = place_text(place)
        raise Jumps(f"this value jumps at {text}; ask for it at {text}+ or at {text}-")
    # A value whose factor vanishes at the place stays a term, since it must be finite.
    nodes = functions_in(beside(expr, place, side) if side else value)
    points = {x: named(PointValue(x.data[0], x.data[1], place, side), terms) for x in nodes}
    return graph.substitute(value, points)


def value_at(expr: Expr, place: Place, side: int) -> Functional:
    """`at_place`, as a quantity of its own."""
    terms: Terms = {}
    return Functional(at_place(expr, place, side, terms, []), tuple(terms.items()))


def with_terms(functional: Functional, values: Mapping[str, Expr], terms: Terms) -> Functional:
    """Replace the terms named in `values` by those formulas, whose own terms are `terms`."""
    symbols = {graph.symbol(name): value for name, value in values.items()}
    kept = {name: term for name, term in functional.terms if name not in values}
    needs = (replace(x, expr=graph.substitute(x.expr, symbols)) for x in functional.requirements)
    formula = graph.substitute(functional.formula, symbols)
    return Functional(formula, tuple((kept | terms).items()), tuple(needs))


def without_end_sides(functional: Functional, model: Model) -> Functional:
    """Write y(0+) as y(0) where 0 is an end of the domain."""
    terms: Terms = {}
    values = {
        name: named(replace(term, side=0), terms)
        for name, term in functional.terms
        if isinstance(term, PointValue) and inward(term.place, model)
    }
    return with_terms(functional, values, terms)


def orders_in(equations: Iterable[Expr], functions: Sequence[str]) -> tuple[int, ...]:
    nodes = [leaf.data for each in equations for leaf in each.leaves if leaf.op == "function"]
    return tuple(max((n for f, n in nodes if f == name), default=0) for name in functions)


def fresh(stem: str, model: Model) -> str:
    """A name that the model does not use."""
    taken = {*model.functions, *model.symbols, model.variable, *dict(model.integrals)}
    while stem in taken:
        stem += "_0"
    return stem

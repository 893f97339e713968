"""The variational problem: the exact derivative of a model along a family of its solutions."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count

from flintcore.errors import Unsupported
from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.display import term_name
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import (
    VARIABLE,
    ZERO,
    Expr,
    add,
    factors_of,
    function,
    substitute,
    symbol,
    terms_of,
    walk,
)
from flintcore.expressions.model import (
    End,
    Functional,
    Integral,
    Limit,
    Model,
    Place,
    PointValue,
)

Terms = dict[str, PointValue | Integral]


@dataclass(frozen=True)
class Variation:
    """The first-order change of a model. `functions` names the change of each function.

    `symbols` gives the change of each parameter that has one: a new parameter, or a number.
    """

    model: Model
    functions: Mapping[str, str]
    symbols: Mapping[str, Expr]

    def of(self, expr: Expr) -> Expr:
        """The change of an expression at a fixed place."""
        for node in walk([expr]):
            is_jump = node.op == "call" and lookup(node.data).jumps
            if is_jump and any(self._of_leaf(leaf) is not ZERO for leaf in node.leaves):
                raise Unsupported(
                    "a jump of a coefficient moves with the constant or a parameter; "
                    "rescale the variable so that the jump stays at one place"
                )
        leaves = (node for node in walk([expr]) if node.leaves and not node.args)
        return add(*(partial(expr, leaf) * self._of_leaf(leaf) for leaf in leaves))

    def _of_leaf(self, leaf: Expr) -> Expr:
        if leaf.op == "function" and leaf.data[0] in self.functions:
            return function(self.functions[leaf.data[0]], leaf.data[1])
        return self.symbols.get(leaf.data, ZERO) if leaf.op == "symbol" else ZERO

    def _shift(self, place: Place) -> Expr:
        return ZERO if isinstance(place, str) else self.of(place)

    def _at(self, expr: Expr, place: Place) -> Expr:
        """The change of a value at a place that may itself move."""
        return self.of(expr) + derivative(expr) * self._shift(place)

    def of_functional(self, functional: Functional) -> Functional:
        terms: Terms = dict(functional.terms)
        formula = self.of(functional.formula)
        for name, term in functional.terms:
            formula += partial(functional.formula, symbol(name)) * self._of_term(term, terms)
        return functional_of(formula, terms)

    def _of_term(self, term: PointValue | Integral, terms: Terms) -> Expr:
        if isinstance(term, PointValue):
            change = self._at(function(term.function, term.order), term.place)
            return self._valued(change, term.place, terms)
        total = ZERO
        if (integrand := self.of(term.integrand)) is not ZERO:
            terms[name := term_name(Integral(integrand), self.model.variable)] = Integral(integrand)
            total = symbol(name)
        for sign, end in ((-1, self.model.left), (1, self.model.right)):
            gained = term.integrand * self._shift(end.place)
            total += sign * self._valued(gained, end.place, terms)
        return total

    def _valued(self, expr: Expr, place: Place, terms: Terms) -> Expr:
        found = value_functional(expr, place, self.model.variable)
        terms.update(found.terms)
        return found.formula

    def of_end(self, end: End) -> End:
        """The conditions on the changes alone."""
        names = self.functions
        leading = [(names[name], self.of(expr)) for name, expr in end.leading]
        behaviours = [
            replace(each, function=names[each.function], expr=self.of(each.expr))
            for each in end.behaviours
        ]
        # Where a behaviour does not change, the change is smaller than its last term.
        remainders = {
            name: Fraction(math.floor(_power(stated)) + 1)
            for (name, change), (_, stated) in zip(leading, end.leading, strict=True)
            if change is ZERO
        }
        remainders |= {names[name]: power for name, power in end.remainders}
        limits = [Limit(names[e.function], e.order, self.of(e.value)) for e in end.limits]
        limits += [Limit(e.function, e.order, ZERO) for e in behaviours if e.expr is ZERO]
        return End(
            end.place,
            values=tuple(self._at(value, end.place) for value in end.values),
            leading=tuple(each for each in leading if each[1] is not ZERO),
            bounded=tuple(map(self._of_leaf, end.bounded)),
            limits=tuple(limits),
            remainders=tuple(remainders.items()),
            behaviours=tuple(each for each in behaviours if each.expr is not ZERO),
            waves=tuple(replace(each, function=names[each.function]) for each in end.waves),
        )

    def problem(self) -> Model:
        """The equations and conditions of the changes, in which the solution itself is known."""
        model = self.model
        changes = (leaf.data for change in self.symbols.values() for leaf in change.leaves)
        return Model(
            model.variable,
            tuple(self.functions[name] for name in model.functions),
            model.orders,
            tuple(map(self.of, model.equations)),
            tuple(name for name in dict.fromkeys(changes) if name not in model.symbols),
            self.of_end(model.left),
            self.of_end(model.right),
            tuple(map(self.of_functional, model.ties)),
        )


def _power(behaviour: Expr) -> Fraction:
    """The power of the distance from the end in a behaviour's last term."""
    total = Fraction(0)
    for factor in factors_of(terms_of(behaviour)[-1]):
        if VARIABLE in factor.leaves:
            base, exponent = factor.args if factor.op == "pow" else (factor, ZERO + 1)
            if exponent.op != "number" or not partial(base, VARIABLE).is_constant:
                raise Unsupported("this needs a leading behaviour with a named amplitude; name it")
            total += exponent.data
    return total


def value_functional(expr: Expr, place: Place, variable: str) -> Functional:
    """An expression in the functions, at one place."""
    nodes = (node for node in walk([expr]) if node.op == "function")
    points = {node: PointValue(node.data[0], node.data[1], place) for node in nodes}
    names = {node: term_name(point, variable) for node, point in points.items()}
    values = {node: symbol(name) for node, name in names.items()}
    formula = substitute(expr, values if isinstance(place, str) else values | {VARIABLE: place})
    return Functional(formula, tuple((names[node], point) for node, point in points.items()))


def functional_of(formula: Expr, terms: Mapping[str, PointValue | Integral]) -> Functional:
    """The functional with this formula, and those of the terms that it holds."""
    return Functional(
        formula, tuple((n, t) for n, t in terms.items() if symbol(n) in formula.leaves)
    )


def names_in(model: Model) -> set[str]:
    named = (leaf.data for e in model.expressions for leaf in e.leaves if leaf.op == "symbol")
    return {model.variable, *model.functions, *model.symbols, *named, *dict(model.integrals)}


def variation(
    model: Model, parameters: Iterable[str], given: Mapping[str, Expr], taken: Collection[str]
) -> Variation:
    """The variation in the functions and these parameters. The change of u is named u_1.

    `given` holds the changes that are known.
    """
    varied = [name for name in parameters if name not in given]
    stems = {name: name.replace("_", "") for name in (*model.functions, *varied)}
    used = {*taken, *names_in(model)}
    if len(set(stems.values())) < len(stems):
        stems = {
            name: stem + "abcdefghijklmnop"[n % 16] for n, (name, stem) in enumerate(stems.items())
        }
    index = next(n for n in count(1) if used.isdisjoint(f"{s}_{n}" for s in stems.values()))
    return Variation(
        model,
        {name: f"{stems[name]}_{index}" for name in model.functions},
        {**{name: symbol(f"{stems[name]}_{index}") for name in varied}, **given},
    )

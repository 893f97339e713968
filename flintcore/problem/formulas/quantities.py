"""Reading the quantities that are asked of a solution, such as y'(1)/E or diff(E, beta)."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from flintcore.errors import InputError, UnknownSymbol, Unsupported
from flintcore.expressions import graph
from flintcore.expressions.display import place_text, term_name
from flintcore.expressions.graph import ZERO, Expr
from flintcore.expressions.model import Derivative, Functional, Integral, Model, Place, PointValue
from flintcore.expressions.needs import of_graph
from flintcore.expressions.pieces import switches
from flintcore.expressions.printing import to_text
from flintcore.problem.formulas.budget import check_sizes
from flintcore.problem.formulas.functionals import PointReader
from flintcore.problem.formulas.meanings import Run, Scope
from flintcore.problem.formulas.places import compare, is_free
from flintcore.problem.parsing.source import Source, suggestion
from flintcore.problem.parsing.syntax import Clause, Node

# Reads a quantity in the model in which the named constant is a symbol.
Varied = Callable[[Clause, str], Functional]


class _QuantityReader(PointReader):
    """Knows the named integrals too, and takes no new name for a parameter."""

    def __init__(self, source: Source, scope: Scope, model: Model, varied: Varied) -> None:
        super().__init__(source, scope)
        self.known = {name: model.integral(name) for name, _ in model.integrals}
        self.varied = varied
        self.derivatives: dict[str, Derivative] = {}

    def differentiated(self, group: Node) -> Expr:
        quantity, by, *others = group.parts
        if by.name not in self.scope.constants or others:
            return super().differentiated(group)
        assert by.name is not None
        with self.at(group):
            term = Derivative(self.varied(Clause(self.source, quantity), by.name), by.name)
        name = f"diff({to_text(term.quantity.formula)}, {by.name})"
        self.derivatives[name] = term
        return graph.symbol(name)

    def named(self, node: Node, run: Run) -> Expr:
        if node.text in self.known:
            return self.integral_symbol(node.text, self.known[node.text])
        return super().named(node, run)


def read_functional(clause: Clause, model: Model, scope: Scope, varied: Varied) -> Functional:
    """A quantity that is asked of a solution."""
    left, right = model.left.place, model.right.place
    scope.places.extend((left, right))
    scope.switched.update(switches(model.equations))
    reader, tree = _QuantityReader(clause.source, scope, model, varied), clause.tree
    formula = tree
    if tree.kind == "qualified":
        formula = tree.parts[0]
        reader.approach(tree.parts[2])
    value = reader.read(formula)
    parameters = {*model.symbols, *scope.symbolic, *(model.about.symbols if model.about else ())}
    for node in tree.walk():
        if node.kind == "NAME" and node.text in scope.symbols.keys() - parameters:
            known = [*model.symbols, *reader.known, *scope.constants]
            message = (
                f"unknown symbol '{node.text}'{suggestion(node.text, known)}; use "
                f"{', '.join(known)}{' or ' * bool(known)}a value such as {model.functions[0]}(0)"
            )
            raise reader.error(message, node, UnknownSymbol)
    reader.check_ranges(left, right, tree)
    for place in reader.places:
        if place is not None and not is_free(place):
            before = not is_free(left) and compare(place, left) < 0
            if before or (not is_free(right) and compare(place, right) > 0):
                message = (
                    f"{place_text(place)} is outside the domain, which runs from "
                    f"{place_text(left)} to {place_text(right)}"
                )
                raise reader.error(message, tree, InputError)
    functional = reader.functional(value, tree, reader.default)
    check_sizes(list(functional.expressions))
    is_smooth = not model.extras & {"jumps", "switches"}
    orders = dict(zip(model.functions, model.orders, strict=True))
    for _, term in functional.terms:
        is_inner = isinstance(term, PointValue) and term.side and term.place not in (left, right)
        if is_inner and is_smooth and switches(model.equations):
            assert isinstance(term, PointValue)
            if term.order >= orders.get(term.function, 0):
                message = "this derivative has no one-sided value here; take it from the equation"
                raise reader.error(message, tree, Unsupported)
    plain = reader.places if is_smooth else (left, right)
    return replace(without_sides(functional, plain), derivatives=tuple(reader.derivatives.items()))


def without_sides(functional: Functional, places: Iterable[Place | None]) -> Functional:
    """The functional with plain values for one-sided ones at these places, where nothing jumps."""
    plain = set(places)
    return _with_values(functional, lambda x: replace(x, side=0) if x.place in plain else x)


def with_places(functional: Functional, moved: Mapping[Place, Expr]) -> Functional:
    return _with_values(functional, lambda x: replace(x, place=moved.get(x.place, x.place)))


def _with_values(functional: Functional, change: Callable[[PointValue], PointValue]) -> Functional:
    terms: dict[str, PointValue | Integral] = {}
    names = {}
    for name, term in functional.terms:
        if isinstance(term, PointValue):
            term = change(term)
            old, name = name, term_name(term, "")
            names[graph.symbol(old)] = graph.symbol(name)
        terms[name] = term
    needs = (replace(x, expr=graph.substitute(x.expr, names)) for x in functional.requirements)
    formula = graph.substitute(functional.formula, names)
    return Functional(formula, tuple(terms.items()), tuple(needs), functional.derivatives)


def of_real_solution(functional: Functional) -> Functional:
    """The functional with Re, Im, conj and abs simplified for real values: Re(f(0)) is f(0)."""

    def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op != "part" or node.data == "arg" or args[0].is_complex:
            return None
        return {"Im": ZERO, "abs": graph.call("abs", args[0])}.get(node.data, args[0])

    # Im(sqrt(f(0))) becomes 0, which no longer shows that f(0) must not be negative.
    parts = (node for node in graph.walk([functional.formula]) if node.op == "part")
    inside = of_graph(node.args[0] for node in parts if not node.args[0].is_complex)
    needs = (*functional.requirements, *(replace(each, is_folded=True) for each in inside))
    formula = graph.transform(functional.formula, rule)
    return replace(functional, formula=formula, requirements=needs)

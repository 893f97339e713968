"""Reading formulas in point values and integrals, such as y'(1) + integral(y^2)."""

from dataclasses import replace

from flintcore.errors import ConditionError, InputError, UnknownSymbol, Unsupported
from flintcore.expressions import graph
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.model import Functional, Integral, Model, Place, PointValue
from flintcore.problem.formulas import requirements
from flintcore.problem.formulas.budget import check_sizes
from flintcore.problem.formulas.meanings import Run, Scope, has_functions
from flintcore.problem.formulas.places import (
    compare,
    is_free,
    is_real,
    place_text,
    spelled_as,
    term_name,
)
from flintcore.problem.formulas.reader import Reader
from flintcore.problem.formulas.remainders import REMAINDER
from flintcore.problem.parsing.source import Source, suggestion
from flintcore.problem.parsing.syntax import Clause, Node
from flintcore.problem.parsing.tokens import check_no_decimal_comma
from flintcore.problem.parsing.vocabulary import INTEGRAL


class PointReader(Reader):
    """Reads functions at places, such as f'(0), and integrals.

    A function gets a name of its own at each place, so that f(0) - f(1) does not cancel and can
    still be differentiated. `at_one_place` and `functional` take these names out again.
    """

    def __init__(self, source: Source, scope: Scope) -> None:
        super().__init__(source, scope)
        self.default: Place | None = None  # of the functions that name none
        self.points: dict[str, tuple[str, Place | None]] = {}
        self.integrals: dict[str, Integral] = {}
        self.ranges: list[tuple[Place, Place]] = []  # of the integrals that state one
        self.remainders: list[Expr | None] = []  # what is inside each O(...); None for dots

    @property
    def places(self) -> list[Place | None]:
        return list(dict.fromkeys(place for _, place in self.points.values()))

    def place(self, node: Node) -> Place:
        """0, pi/2, R, -inf, or r -> 0."""
        node = node.inside
        if node.kind == "relation" and len(node.parts) == 3:
            self.check_variable(node.parts[0].name, node.parts[0])
            node = node.parts[2].inside
        if node.name == "inf":
            return "inf"
        if node.kind == "signed" and node.parts[1].name == "inf":
            return "inf" if node.parts[0].text == "+" else "-inf"
        reader = Reader(self.source, replace(self.scope, symbolic=frozenset()))
        place = reader.read(node)
        self.requirements += reader.requirements
        leaves = place.leaves.union(*(each.expr.leaves for each in reader.requirements))
        if any(leaf.op != "symbol" or leaf.data in self.scope.symbolic for leaf in leaves):
            message = "a place must be a constant such as pi/2, a parameter, inf or -inf"
            raise self.error(message, node, Unsupported)
        if place.is_complex or (not place.leaves and place.op != "number" and not is_real(place)):
            raise self.error("this place is no real number; check it", node, InputError)
        known = spelled_as(place, self.scope.places)
        if known not in self.scope.places:
            self.scope.places.append(known)
        return known

    def is_argument(self, node: Node) -> bool:
        return node.kind == "group" and len(node.parts) == 1

    def applied(self, function: Node, run: Run) -> str:
        group = run.take("group")
        if group is None or group.name == self.scope.variable:
            place = self.default
        elif len(group.parts) > 1:
            check_no_decimal_comma(self.source, group.start + 1, group.end)
            raise self.error(f"{function.text} takes one argument", group)
        else:
            place = self.place(group.parts[0])
        name = f"{function.text} at {'' if place is None else place_text(place)}"
        self.points[name] = function.text, place
        return name

    def named(self, node: Node, run: Run) -> Expr:
        group = run.peek("group")
        if group and node.text == "O":
            run.take()
            self.remainders.append(self.read(group))
            return REMAINDER
        if node.text == "...":
            self.remainders.append(None)
            return ZERO
        if group and node.text == INTEGRAL:
            run.take()
            return self._integral(group)
        if node.text == "lim":
            self.default = "inf"
            if group and group.parts[0].kind == "relation":
                run.take()
                self.default = self.place(group.parts[0])
            return graph.ONE
        if group and node.text in ("Limit", "limit") and len(group.parts) > 1:
            run.take()
            outer, self.default = self.default, self.place(group.parts[-1])
            value = self.read(group.parts[0])
            self.default = outer
            return value
        if run.peek("PRIME") or (group and group.name == "inf"):
            raise self.not_a_function(node)
        return super().named(node, run)

    def check_body(self, body: Expr, node: Node) -> None:
        if has_functions(body):
            message = f"the definition of {node.text} holds a function with no place; write it out"
            raise self.error(message, node, Unsupported)

    def _integral(self, group: Node) -> Expr:
        """The arguments of integral(g), integral(g, x), integral(g, x, 0, 1) or {x, 0, 1}."""
        first, *rest = group.parts
        if len(rest) == 1 and rest[0].kind == "run" and rest[0].parts[0].kind == "group":
            rest = list(rest[0].parts[0].parts)
        if len(rest) % 2:
            self.check_variable(rest[0].name, rest.pop(0))
        if len(rest) > 2:
            raise self.error("write an integral as integral(f^2) or integral(f^2, x, 0, 1)", group)
        if rest:
            self.ranges.append((self.place(rest[0]), self.place(rest[1])))
        integral = read_integral(first, self.source, self.scope)
        name = term_name(integral, self.scope.variable)
        if earlier := self.integrals.get(name):  # the same integrand, perhaps in other words
            needs = earlier.requirements + integral.requirements
            integral = Integral(
                integral.integrand, requirements.settled(needs, [integral.integrand])
            )
        return self.integral_symbol(name, integral)

    def integral_symbol(self, name: str, integral: Integral) -> Expr:
        self.integrals[name] = integral
        return graph.symbol(name)

    def not_a_function(self, node: Node) -> Exception:
        functions = self.scope.functions
        message = (
            f"'{node.text}' is no function of the equations{suggestion(node.text, functions)}; "
            f"they have {', '.join(functions)}"
        )
        return self.error(message, node, UnknownSymbol)

    def at_one_place(self, expr: Expr) -> Expr:
        """With the functions under their own names."""
        plain = {
            leaf: graph.function(self.points[leaf.data[0]][0], leaf.data[1])
            for leaf in expr.leaves
            if leaf.op == "function"
        }
        return graph.substitute(expr, plain)

    def functional(self, expr: Expr, node: Node, place: Place | None = None) -> Functional:
        """What was read, in which the variable stands for the place."""
        parts = graph.walk([expr, *(each.expr for each in self.requirements)])
        is_unplaced = None in self.places or (VARIABLE in parts and not isinstance(place, Expr))
        if is_unplaced or self.remainders:
            function, variable = self.scope.functions[0], self.scope.variable
            message = (
                f"this must be one number; give each function a place, as in {function}(0), "
                f"and write a number for {variable}"
            )
            raise self.error(message, node, ConditionError)
        terms: dict[str, PointValue | Integral] = {}
        symbols = {VARIABLE: place} if isinstance(place, Expr) else {}
        for leaf in parts:
            if leaf.op == "function":
                function, at = self.points[leaf.data[0]]
                assert at is not None
                term = PointValue(function, leaf.data[1], at)
                symbols[leaf] = graph.symbol(term_name(term, self.scope.variable))
                terms[symbols[leaf].data] = term
        terms |= self.integrals  # even one that cancels must exist
        with self.at(node):
            formula = graph.substitute(expr, symbols)
            needs = requirements.substituted(self.requirements, symbols)
            return Functional(formula, tuple(terms.items()), requirements.settled(needs, [formula]))

    def check_ranges(self, left: Place, right: Place, node: Node) -> None:
        if any(stated != (left, right) for stated in self.ranges):
            message = (
                f"an integral must run over the whole domain, from {place_text(left)} to "
                f"{place_text(right)}; for a part, multiply the integrand by step(...)"
            )
            raise self.error(message, node, Unsupported)


def read_integral(integrand: Node, source: Source, scope: Scope) -> Integral:
    reader = Reader(source, scope)
    value = reader.read(integrand)
    with reader.at(integrand):
        needs = requirements.settled(reader.requirements, [value])
    scope.check_piecewise([value, *(each.expr for each in needs)])
    return Integral(value, needs)


class _QuantityReader(PointReader):
    """Knows the named integrals too, and takes no new name for a parameter."""

    def __init__(self, source: Source, scope: Scope, model: Model) -> None:
        super().__init__(source, scope)
        self.known = {n: model.integral(n) for n, _ in model.integrals if n not in model.symbols}

    def named(self, node: Node, run: Run) -> Expr:
        if node.text in self.known:
            return self.integral_symbol(node.text, self.known[node.text])
        return super().named(node, run)


def read_functional(clause: Clause, model: Model, scope: Scope) -> Functional:
    """A quantity that is asked of a solution."""
    left, right = model.left.place, model.right.place
    scope.places.extend((left, right))
    reader, tree = _QuantityReader(clause.source, scope, model), clause.tree
    formula = tree
    if tree.kind == "qualified":
        formula, reader.default = tree.parts[0], reader.place(tree.parts[2])
    value = reader.read(formula)
    for node in tree.walk():
        if node.kind == "NAME" and node.text in scope.symbols and node.text not in model.symbols:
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
    return functional


def of_real_solution(functional: Functional) -> Functional:
    """Without the parts that are plain for real values: Re(f(0)) is f(0)."""
    new: dict[Expr, Expr] = {}
    for node in graph.walk([functional.formula]):
        args = tuple(new[argument] for argument in node.args)
        if node.op == "part" and node.data != "arg" and not args[0].is_complex:
            modulus = graph.call("abs", args[0])
            new[node] = {"Im": ZERO, "abs": modulus}.get(node.data, args[0])
        else:
            new[node] = graph.rebuild(node, args)
    return replace(functional, formula=new[functional.formula])

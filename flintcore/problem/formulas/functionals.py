"""Reading formulas in point values and integrals, such as y'(1) + integral(y^2)."""

from dataclasses import replace

from flintcore.errors import ConditionError, InputError, UnknownSymbol, Unsupported
from flintcore.expressions import calculus, graph
from flintcore.expressions.display import place_text, term_name
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.model import Functional, Integral, Place, PointValue
from flintcore.problem.formulas import requirements
from flintcore.problem.formulas.meanings import Run, Scope, has_functions
from flintcore.problem.formulas.places import is_real, spelled_as
from flintcore.problem.formulas.reader import Reader
from flintcore.problem.formulas.remainders import REMAINDER
from flintcore.problem.parsing.source import Source, suggestion
from flintcore.problem.parsing.syntax import Node
from flintcore.problem.parsing.tokens import check_no_decimal_comma
from flintcore.problem.parsing.vocabulary import INTEGRAL, SIDE


class IntegralReader(Reader):
    """Reads integrals over the domain too, each as a symbol."""

    def __init__(self, source: Source, scope: Scope) -> None:
        super().__init__(source, scope)
        self.integrals: dict[str, Integral] = {}
        self.ranges: list[tuple[Place, Place]] = []  # of the integrals that state one

    def named(self, node: Node, run: Run) -> Expr:
        if node.text == INTEGRAL and (group := run.take("group")):
            return self._integral(group)
        return super().named(node, run)

    def place(self, node: Node) -> Place:
        """0, pi/2, R, -inf, or r -> 0."""
        return self.sided_place(node)[0]

    def sided_place(self, node: Node) -> tuple[Place, int]:
        """A place and its side: the sign that follows it, as in 1+, or else 0."""
        node = node.inside
        if node.kind == "relation" and len(node.parts) == 3:
            self.check_variable(node.parts[0].name, node.parts[0])
            node = node.parts[2].inside
        if node.name == "inf":
            return "inf", 0
        if node.kind == "signed" and node.parts[1].name == "inf":
            return "inf" if node.parts[0].text == "+" else "-inf", 0
        values = self.scope.moving[0] if self.scope.moving else self.scope.constants
        reader = Reader(self.source, replace(self.scope, constants=values, symbolic=frozenset()))
        reader.takes_sides = True
        place, side = _without_side(reader.read(node))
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
        if self.scope.moving is not None:
            self._note_moving(known, node)
        return known, side

    def _note_moving(self, place: Place, node: Node) -> None:
        """Record how the place depends on the constants that stay symbols."""
        assert self.scope.moving is not None
        reader, moved = Reader(self.source, self.scope), self.scope.moving[1]
        reader.takes_sides = True
        spelled = _without_side(reader.read(node))[0]
        if moved.setdefault(place, spelled) - spelled is not ZERO:
            message = "this place coincides with another that moves otherwise; write them alike"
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

    def check_ranges(self, left: Place, right: Place, node: Node) -> None:
        if any(stated != (left, right) for stated in self.ranges):
            message = (
                f"an integral must run over the whole domain, from {place_text(left)} to "
                f"{place_text(right)}; for a part, multiply the integrand by step(...)"
            )
            raise self.error(message, node, Unsupported)


def _without_side(place: Expr) -> tuple[Expr, int]:
    mark = graph.symbol(SIDE)
    weight = graph.split_weight(calculus.partial(place, mark))[0]
    return graph.substitute(place, {mark: ZERO}), (weight > 0) - (weight < 0)


class PointReader(IntegralReader):
    """Reads functions at places, such as f'(0), and integrals.

    A function gets a name of its own at each place, so that f(0) - f(1) does not cancel and can
    still be differentiated. `at_one_place` and `functional` take these names out again.
    """

    has_places = True

    def __init__(self, source: Source, scope: Scope) -> None:
        super().__init__(source, scope)
        self.default: Place | None = None  # of the functions that name none
        self.default_side = 0
        self.points: dict[str, tuple[str, Place | None, int]] = {}
        self.remainders: list[Expr | None] = []  # what is inside each O(...); None for dots

    @property
    def places(self) -> list[Place | None]:
        return list(dict.fromkeys(place for _, place, _ in self.points.values()))

    def approach(self, node: Node) -> None:
        """Take the functions that name no place at this one."""
        self.default, self.default_side = self.sided_place(node)

    def is_argument(self, node: Node) -> bool:
        return node.kind == "group" and len(node.parts) == 1

    def applied(self, function: Node, run: Run) -> str:
        group = run.take("group")
        if group is None or group.name == self.scope.variable:
            place, side = self.default, self.default_side
        elif len(group.parts) > 1:
            check_no_decimal_comma(self.source, group.start + 1, group.end)
            raise self.error(f"{function.text} takes one argument", group)
        else:
            place, side = self.sided_place(group.parts[0])
        name = f"{function.text} at {'' if place is None else place_text(place)} {side}"
        self.points[name] = function.text, place, side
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
        if node.text == "lim":
            self.default = "inf"
            if group and group.parts[0].kind == "relation":
                run.take()
                self.approach(group.parts[0])
            return graph.ONE
        if group and node.text in ("Limit", "limit") and len(group.parts) > 1:
            run.take()
            outer = self.default, self.default_side
            self.approach(group.parts[-1])
            value = self.read(group.parts[0])
            self.default, self.default_side = outer
            return value
        if run.peek("PRIME") or (group and group.name == "inf"):
            raise self.not_a_function(node)
        return super().named(node, run)

    def check_body(self, body: Expr, node: Node) -> None:
        if has_functions(body):
            message = f"the definition of {node.text} holds a function with no place; write it out"
            raise self.error(message, node, Unsupported)

    def not_a_function(self, node: Node) -> Exception:
        functions = self.scope.functions
        message = (
            f"'{node.text}' is no function of the equations{suggestion(node.text, functions)}; "
            f"they have {', '.join(functions)}"
        )
        return self.error(message, node, UnknownSymbol)

    def at_one_place(self, expr: Expr) -> Expr:
        """The expression with each value at a point replaced by its function."""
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
                function, at, side = self.points[leaf.data[0]]
                assert at is not None
                term = PointValue(function, leaf.data[1], at, side)
                symbols[leaf] = graph.symbol(term_name(term, self.scope.variable))
                terms[symbols[leaf].data] = term
        terms |= self.integrals  # even one that cancels must exist
        with self.at(node):
            formula = graph.substitute(expr, symbols)
            needs = requirements.substituted(self.requirements, symbols)
            return Functional(formula, tuple(terms.items()), requirements.settled(needs, [formula]))


def read_integral(integrand: Node, source: Source, scope: Scope) -> Integral:
    reader = Reader(source, scope)
    value = reader.read(integrand)
    with reader.at(integrand):
        needs = requirements.settled(reader.requirements, [value])
    scope.check_piecewise([value, *(each.expr for each in needs)], scope.switched)
    return Integral(value, needs)

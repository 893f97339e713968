"""A syntax tree to the expression graph, once the role of each name is known."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from flintcore.errors import (
    FlintcoreError,
    InputError,
    LimitReached,
    ParseError,
    Unsupported,
)
from flintcore.expressions import graph
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.expressions.model import Requirement
from flintcore.problem.formulas import requirements
from flintcore.problem.formulas.calls import (
    check_not_applied,
    defined,
    derivative_along,
    differentiated,
)
from flintcore.problem.formulas.cases import by_cases, indicator
from flintcore.problem.formulas.elementary import elementary
from flintcore.problem.formulas.meanings import Run, Scope, has_functions
from flintcore.problem.names.roles import raised_order
from flintcore.problem.parsing.source import Source
from flintcore.problem.parsing.syntax import Node
from flintcore.problem.parsing.tokens import check_no_decimal_comma
from flintcore.problem.parsing.vocabulary import (
    BY_CASES,
    DIFFERENTIATORS,
    FINITE,
    FUNCTIONS,
    IMAGINARY,
    INTEGRAL,
    REALS,
    WAVES,
)
from flintcore.support.limits import MAX_DERIVATIVE, MAX_NESTING, check_constant, exact_number

_LARGEST_FACTORIAL = 400  # about the limit on the size of constants
_EULER = graph.call("exp", 1)


def _half_turns(count: Expr) -> Expr:
    """The principal value of (-1)^count."""
    if (2 * count).op == "number" and (2 * count).data.denominator == 1:
        return graph.IMAGINARY ** (2 * count)
    return graph.call("exp", graph.IMAGINARY * graph.PI * count)


class Reader:
    """Reads the expressions of equations, integrands and constants."""

    def __init__(self, source: Source, scope: Scope) -> None:
        self.source, self.scope = source, scope
        self.requirements: list[Requirement] = []  # of all that has been read
        self.bound: dict[str, Expr] = {}  # the arguments, inside a helper definition
        self.depth = 0
        self.bare_argument: Node | None = None  # the last, as in `sin f`
        self.has_open_argument = False  # whether any divisor may belong to it, as in `sin pi x/L`

    def error(
        self, message: str, node: Node, kind: type[FlintcoreError] = ParseError
    ) -> FlintcoreError:
        return self.source.error(message, node.start, node.end, kind)

    @contextmanager
    def at(self, node: Node) -> Iterator[None]:
        """Give a place to the errors of arithmetic, such as a division by zero."""
        try:
            yield
        except FlintcoreError as error:
            if error.place:
                raise
            raise self.error(str(error), node, type(error)) from None

    def require(self, needs: Iterable[Requirement]) -> None:
        # With a constant left as a symbol, (-1)^n looks undefined and is not.
        symbolic = bool(self.scope.symbolic)
        needs = requirements.in_the_plane(needs) if self.scope.is_complex else needs
        self.requirements += requirements.still_open(
            each for each in needs if each.expr.leaves or not symbolic
        )

    def read(self, node: Node) -> Expr:
        if node.kind == "sum":
            terms = [self.read(node.parts[0])]
            for sign, term in zip(node.parts[1::2], node.parts[2::2], strict=True):
                if term.parts[0].text == "+":
                    raise self.error("unexpected '+'; a term is missing", term.parts[0])
                value = self.read(term)
                with self.at(term):
                    terms.append(value if sign.text == "+" else self.scope.budget.negative(value))
            with self.at(node):
                return graph.add(*terms)
        if node.kind == "group":
            if len(node.parts) > 1:
                check_no_decimal_comma(self.source, node.parts[0].start, node.end)
                raise self.error("a list cannot stand here; write one expression", node)
            if node.parts[0].is_inequality:
                return indicator(self, node.parts[0])
            return self.read(node.parts[0])
        if node.kind in ("relation", "qualified"):
            raise self.error(f"unexpected '{node.parts[1].text}' in an expression", node.parts[1])
        factors = self._product(node.parts if node.kind == "product" else (node,))
        if len(factors) == 1:
            return factors[0]
        with self.at(node):
            return self.scope.budget.product(factors)

    def _product(self, parts: Sequence[Node]) -> list[Expr]:
        factors = []
        for index in range(0, len(parts), 2):
            node = parts[index]
            if node.kind == "signed":
                factors.append(graph.number(-1 if node.parts[0].text == "-" else 1))
                node = node.parts[1]
            run = Run(node.parts if node.kind == "run" else (node,))
            if index and parts[index - 1].text == "/":
                factors.append(self._reciprocal(run, parts[index - 1], parts[index - 2]))
            while following := run.peek():
                if run.index and following.kind == "NUMBER":
                    self._check_number_follows(run, following)
                elif run.index and following.kind == "group":
                    self._check_bracket_follows(run, following, factors[-1])
                factors.append(self.factor(run))
        return factors

    def _reciprocal(self, run: Run, slash: Node, above: Node) -> Expr:
        bare = self.bare_argument
        if bare and bare.end == above.end and (run.peek("NUMBER") or self.has_open_argument):
            raise self.error("this is ambiguous; write sin(x/2) or sin(x)/2", slash)
        ending = [part.text for part in above.parts[-3:] if part.kind != "SIGN"]
        if ending[-2:] == ["^", "1"] and run.peek("NUMBER"):
            raise self.error("this is ambiguous; put the exponent in brackets: x^(1/2)", slash)
        divisor = self.factor(run)
        if run.touching:
            cut = run.last.end
            while run.touching:
                run.take()
            end = run.last.end
            first, rest = self.source.text[slash.end : cut].strip(), self.source.text[cut:end]
            first, rest = first[:20], rest[:20]
            message = f"'/{first}{rest}' is ambiguous; write /({first}*{rest}) or /{first}*{rest}"
            raise self.source.error(message, slash.start, end)
        return self.inverse(divisor, run.last)

    def inverse(self, divisor: Expr, node: Node) -> Expr:
        with self.at(node):
            self.require([Requirement("nonzero", divisor)])
            return graph.power(divisor, -1)

    def _check_number_follows(self, run: Run, number: Node) -> None:
        raised = run.index > 1 and run.parts[run.index - 2].kind == "CARET"
        if run.touching or (run.last.kind == "NUMBER" and not raised):
            raise self.error("this number is ambiguous; put *, ^ or another sign before it", number)

    def _check_bracket_follows(self, run: Run, group: Node, before: Expr) -> None:
        """A factor in brackets that may be the argument in (r f')'(r), or an equation's number."""
        if group.text == "{" or group.lone.parts or before is graph.ZERO:
            return
        if group.lone.kind == "NUMBER" and not run.touching:
            message = "this is ambiguous; remove an equation's number, or write * before a factor"
            raise self.error(message, group)
        is_place = group.lone.kind == "NUMBER" or group.name in (self.scope.variable, "inf")
        if is_place and run.touching and run.last.kind != "NAME" and has_functions(before):
            message = "this is ambiguous; give each function its argument, or write * for a product"
            raise self.error(message, group)

    def factor(self, run: Run) -> Expr:
        """One operand with its primes and its power."""
        node = run.take()
        if node is None:
            raise self.error("this needs something to act on", run.last)
        self.depth += 1
        if self.depth > 2 * MAX_NESTING:
            message = f"powers and functions are nested past the limit of {MAX_NESTING}"
            raise self.error(message, node, LimitReached)
        value = self._operand(node, run)
        while mark := run.take("PRIME", "CARET", "FACTORIAL"):
            if mark.kind == "FACTORIAL":
                value = self._factorial(value, mark, run)
            elif mark.kind == "PRIME":
                value = self.derivative(value, len(mark.text), mark)
            else:
                value = self.power(value, self._exponent(run), mark)
        self.depth -= 1
        return value

    def _factorial(self, value: Expr, mark: Node, run: Run) -> Expr:
        is_whole = value.op == "number" and value.data.denominator == 1
        if not is_whole or not 0 <= value.data <= _LARGEST_FACTORIAL or run.peek("FACTORIAL"):
            message = f"a factorial is one '!' after a whole number up to {_LARGEST_FACTORIAL}"
            raise self.error(message, mark)
        with self.at(mark):
            return self.scope.budget.count(graph.number(math.factorial(int(value.data))))

    def _derived(self, node: Node, run: Run) -> Expr:
        """d/dr f, and d/dr r df/dr, where it acts on all up to the function."""
        name, order = node.text.split()
        is_bracket = run.peek("group") is not None
        value = self.factor(run)
        while run.peek() and not has_functions(value):
            factor = self.factor(run)
            if is_bracket and factor.op == "function" and not factor.data[1]:
                raise self.error("this is ambiguous; put brackets around all it acts on", node)
            with self.at(node):
                value = self.scope.budget.product([value, factor])
            if not run.peek() and not has_functions(value):
                raise self.error("this is ambiguous; put brackets around all it acts on", node)
        value = derivative_along(self, value, self.leaf_named(name, node), int(order), node)
        if run.peek():
            raise self.error("this is ambiguous; put brackets around all it acts on", node)
        return value

    def _operand(self, node: Node, run: Run) -> Expr:
        if node.kind == "NUMBER":
            with self.at(node):
                return self.scope.budget.count(
                    graph.number(check_constant(exact_number(node.text)))
                )
        if node.kind == "group":
            return self.read(node)
        if node.kind == "fraction":
            above, below = map(self.read, node.parts)
            inverse = self.inverse(below, node)
            with self.at(node):
                return self.scope.budget.product([above, inverse])
        if node.kind == "DERIVE":
            return self._derived(node, run)
        if node.kind != "NAME":
            raise self.error(f"unexpected '{node.text}'", node)
        if node.text in self.bound:
            group = run.peek("group")
            if (
                group
                and run.touching
                and node.text in self.scope.functions
                and self.is_argument(group)
            ):
                run.take()
            return self.bound[node.text]
        if node.text in self.scope.definitions:
            return defined(self, node, run)
        if node.text in self.scope.functions:
            return self._unknown(node, run)
        if node.text in FUNCTIONS:
            return elementary(self, node, run)
        if node.text in BY_CASES:
            return by_cases(self, node, run.take("group"))
        group = run.peek("group")
        if group and node.text in DIFFERENTIATORS and len(group.parts) > 1:
            run.take()
            return differentiated(self, group)
        return self.named(node, run)

    def _exponent(self, run: Run) -> Expr:
        sign = run.take("SIGN")
        value = self.factor(run)
        return -value if sign and sign.text == "-" else value

    def power(self, base: Expr, exponent: Expr, node: Node) -> Expr:
        if base.op == "call" and base.data == "abs" and exponent.op == "number":
            base = base if exponent.data % 2 else base.args[0]
        if base is _EULER and (exponent.leaves or exponent.is_complex):
            return graph.call("exp", exponent)
        if self.scope.is_complex and base.op == "number" and base.data < 0:
            is_whole = exponent.op == "number" and exponent.data.denominator == 1
            if not is_whole:
                return self.power(-base, exponent, node) * _half_turns(exponent)
        with self.at(node):
            value = self.scope.budget.power(base, exponent)
            self.require(requirements.of_power(base, exponent))
        return value

    def derivative(self, value: Expr, order: int, node: Node) -> Expr:
        if value.is_constant:
            raise self.error("this is the derivative of a constant; check the names", node)
        with self.at(node):
            value = self.scope.budget.derivative(value, order)
            self.require(requirements.of_graph([value]))
        return value

    def order(self, node: Node) -> int:
        order = self.read(node)
        if order.op != "number" or order.data.denominator != 1 or order.data < 0:
            raise self.error("the order of a derivative must be a whole number", node)
        return min(int(order.data), MAX_DERIVATIVE + 1)

    def is_variable(self, name: str | None) -> bool:
        return self.bound[name] is VARIABLE if name in self.bound else name == self.scope.variable

    def check_variable(self, name: str | None, node: Node) -> None:
        if not self.is_variable(name):
            message = f"expected the variable, '{self.scope.variable}'; a problem has only one"
            raise self.error(message, node, InputError)

    def leaf_named(self, name: str, node: Node) -> Expr:
        """What d/dname differentiates by: the variable, or else as in dV/df."""
        if name in self.bound:
            return self.bound[name]
        if name in self.scope.functions:
            return graph.function(name)
        self.check_variable(name, node)
        return VARIABLE

    def inner(self, source: Source, bound: dict[str, Expr]) -> "Reader":
        """A reader for the body of a helper definition."""
        reader = Reader(source, self.scope)
        reader.bound, reader.depth = bound, self.depth + 1
        return reader

    def check_body(self, body: Expr, node: Node) -> None:
        """In an equation, a helper definition may hold anything."""

    def _unknown(self, node: Node, run: Run) -> Expr:
        """f, f'', f''(r), f^{(4)}, and f^3(r) for f(r)^3."""
        order = 0
        if raised := raised_order(run.parts, run.index):
            order = self.order(raised)
            run.index += 2
        while prime := run.take("PRIME"):
            order += len(prime.text)
        ahead = run.parts[run.index : run.index + 3]
        is_raised = len(ahead) == 3 and ahead[0].kind == "CARET" and self.is_argument(ahead[2])
        run.index += 2 * is_raised
        value = self.derivative(graph.function(self.applied(node, run)), order, node)
        return self.power(value, self.read(ahead[1]), ahead[0]) if is_raised else value

    def is_argument(self, node: Node) -> bool:
        return node.kind == "group" and self.is_variable(node.name)

    def applied(self, function: Node, run: Run) -> str:
        """Take the (r) of f(r), and give the function's name in the graph.

        Another bracket is a factor, unless it could be a place.
        """
        group = run.peek("group")
        if group and self.is_argument(group):
            run.take()
        elif group and run.touching and group.text != "{":
            names = {part.text for part in group.walk() if part.kind == "NAME"}
            operators = {part.text for part in group.walk() if not part.parts}
            is_factor = not names.isdisjoint(self.scope.functions) or "^" in operators
            if group.name or not (is_factor or "/" in operators and {"+", "-"} & operators):
                name, variable = function.text, self.scope.variable
                message = (
                    f"this is ambiguous; {name} can only be taken at {variable} here, "
                    f"and a product is written {name}*(...)"
                )
                raise self.error(message, group)
        return function.text

    def named(self, node: Node, run: Run) -> Expr:
        """The variable, a constant or a parameter."""
        name, scope = node.text, self.scope
        if name == scope.variable:
            return VARIABLE
        if name == "pi":
            return graph.PI
        if name == IMAGINARY or name in scope.imaginary:
            return graph.IMAGINARY
        if name == "...":
            raise self.error("terms can be left out only in leading behaviour; write them", node)
        if name == INTEGRAL:
            message = (
                "an integral can stand only in a condition; give it a name c here, and add the "
                "condition integral(...) = c"
            )
            raise self.error(message, node, Unsupported)
        if name == REALS:
            raise self.error("this can only state the domain, as in x in (-inf, inf)", node)
        if name == FINITE or name in WAVES:
            raise self.error("this belongs in a condition of its own, as in f(0) finite", node)
        if name in ("inf", "lim"):
            message = (
                "infinity can only be the place of a condition, as in f(inf) = 0; if a function "
                "grows, give the limit of a derivative, as in f'(inf) = 1"
            )
            raise self.error(message, node, Unsupported)
        if (group := run.peek("group")) and run.touching:
            check_not_applied(self, node, group)
        if name in scope.constants and name not in scope.symbolic:
            with self.at(node):
                return scope.budget.count(scope.constants[name])
        if name in ("e", "E") and name not in scope.constants and run.peek("CARET"):
            return self._exponential(node, run)
        scope.symbols[name] = None
        return graph.symbol(name)

    def _exponential(self, node: Node, run: Run) -> Expr:
        """e^x is exp(x), while e^2 is the square of a parameter."""
        caret = run.parts[run.index]
        run.take()
        exponent = self._exponent(run)
        if run.touching and run.last.kind == "NUMBER" and node.text == "e":
            raise self.error("this is ambiguous; write exp(2*x) or e^2*x", node)
        if exponent.is_constant and not exponent.is_complex:
            self.scope.symbols[node.text] = None
            return self.power(graph.symbol(node.text), exponent, caret)
        if node.text == "E" and "[" not in self.source.text:  # Mathematica's E^x has brackets near
            raise self.error("this is ambiguous, since E is an ordinary name; write exp(x)", node)
        if node.text == "e":
            self.scope.exponentials.append((self.source, node))
        return graph.call("exp", exponent)

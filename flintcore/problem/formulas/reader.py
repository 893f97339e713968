"""A syntax tree to the expression graph, once the role of each name is known."""

import math
from collections.abc import Sequence

from flintcore.errors import (
    LimitReached,
    Unsupported,
)
from flintcore.expressions import graph
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.problem.formulas.calls import (
    check_not_applied,
    defined,
    derivative_along,
    differentiated,
)
from flintcore.problem.formulas.cases import by_cases, indicator
from flintcore.problem.formulas.elementary import elementary, with_order
from flintcore.problem.formulas.meanings import Run, has_functions
from flintcore.problem.formulas.reading import Reading
from flintcore.problem.names.uses import raised_order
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
    NAMED_NUMBERS,
    REALS,
    SIDE,
    WAVES,
    WITH_ORDER,
)
from flintcore.support.limits import MAX_NESTING, check_constant, exact_number

_LARGEST_FACTORIAL = 400  # about the limit on the size of constants


class Reader(Reading):
    """Reads the expressions of equations, integrands and constants."""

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
        if node.text in WITH_ORDER:
            return with_order(self, node, run.take("group"))
        if node.text in BY_CASES:
            return by_cases(self, node, run.take("group"))
        group = run.peek("group")
        if group and node.text in DIFFERENTIATORS and len(group.parts) > 1:
            run.take()
            return self.differentiated(group)
        return self.named(node, run)

    def differentiated(self, group: Node) -> Expr:
        return differentiated(self, group)

    def _exponent(self, run: Run) -> Expr:
        sign = run.take("SIGN")
        value = self.factor(run)
        return -value if sign and sign.text == "-" else value

    def inner(self, source: Source, bound: dict[str, Expr]) -> "Reader":
        """A reader for the body of a helper definition."""
        reader = Reader(source, self.scope)
        reader.bound, reader.depth = bound, self.depth + 1
        reader.takes_jumps = self.takes_jumps
        return reader

    def _unknown(self, node: Node, run: Run) -> Expr:
        """f, f'', f''(r), f^{(4)}, and f^3(r) for f(r)^3."""
        order = 0
        if raised := raised_order(run.parts, run.index, self.has_places):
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
            message = "an integral cannot stand here; name it c, and add integral(...) = c"
            raise self.error(message, node, Unsupported)
        if name == SIDE:
            if not self.takes_sides:
                raise self.error("a term is missing after this sign", node)
            return graph.symbol(SIDE)
        if name in NAMED_NUMBERS and name not in scope.constants:
            return NAMED_NUMBERS[name]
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

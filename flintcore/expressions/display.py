"""A problem as it was understood, as text and as LaTeX."""

from collections.abc import Iterable, Mapping
from itertools import product, starmap

from flintcore.expressions import graph
from flintcore.expressions.graph import Expr
from flintcore.expressions.model import End, Integral, Model, Place, PointValue, derivative_name
from flintcore.expressions.printing import to_latex, to_text
from flintcore.numbers.decimals import exact_text
from flintcore.support.latex import latex_name, latex_text

_PRIVATE_USE = 0xE000  # characters that no name can hold


def place_text(place: Place) -> str:
    if isinstance(place, str):
        return place
    return exact_text(place.data) if place.op == "number" else to_text(place)


def term_name(term: PointValue | Integral, variable: str) -> str:
    """The text of a term, such as y'(1). It also names the term's symbol in a `Functional`."""
    if isinstance(term, Integral):
        return f"integral({to_text(term.integrand, variable)})"
    side = ("", "+", "-")[term.side]
    return f"{derivative_name(term.function, term.order)}({place_text(term.place)}{side})"


def value_named(name: str, functions: Iterable[str], places: Iterable[Place]) -> PointValue | None:
    """The value of one of these functions or its derivatives, at one of the places, so named."""
    owners = (each for each in functions if name.startswith(each))
    terms = starmap(PointValue, product(owners, range(len(name)), places))
    return next((term for term in terms if term_name(term, "") == name), None)


def problem_lines(model: Model, constants: Mapping[str, Expr]) -> list[str]:
    """Text that reads back as the same problem."""
    style = _Text(model)
    lines = style.lines(constants)
    lines += [f"{name} = integral of {style.show(g)}" for name, g in model.integrals]
    stated = (*model.expressions, *constants.values(), *(g for _, g in model.integrals))
    if graph.IMAGINARY in graph.walk(stated):
        lines.append(f"# {'1j' if 'i' in model.functions else 'i'} is the imaginary unit")
    return lines + [f"# {name} is a parameter" for name in ("i", "I") if name in model.symbols]


def problem_latex(model: Model, constants: Mapping[str, Expr]) -> str:
    style = _Latex(model)
    lines = style.lines(constants)
    lines += [f"{latex_text(name)} = {style.term(Integral(g))}" for name, g in model.integrals]
    return r"$$\begin{gathered}" + r" \\ ".join(lines) + r"\end{gathered}$$"


def domain_line(model: Model) -> str:
    return _Text(model).domain()


def condition_lines(model: Model) -> list[str]:
    """Each condition as text."""
    return _Text(model).conditions()


def end_conditions(model: Model, end: End) -> list[str]:
    return _Text(model).at_end(end)


class _Text:
    gap, like, tends, where, when = ", ", "~", "->", "  for ", " as "

    def __init__(self, model: Model) -> None:
        self.model = model

    def show(self, expr: Expr) -> str:
        return exact_text(expr.data) if expr.op == "number" else to_text(expr, self.model.variable)

    def name(self, name: str) -> str:
        return name

    def word(self, word: str) -> str:
        return f" {word}"

    def place(self, place: Place) -> str:
        return place_text(place)

    def term(self, term: PointValue | Integral) -> str:
        return term_name(term, self.model.variable)

    def lines(self, constants: Mapping[str, Expr]) -> list[str]:
        lines = [f"{self.show(equation)} = 0" for equation in self.model.equations]
        lines[-1] += self.where + self.domain()
        lines.append(self.gap.join(self.conditions()))
        if constants:
            shown = (f"{self.name(name)} = {self.show(value)}" for name, value in constants.items())
            lines.append(self.gap.join(shown))
        return lines

    def domain(self) -> str:
        left, right = self.model.left, self.model.right
        variable = self.name(self.model.variable)
        if right.is_infinite and not left.is_infinite:
            return f"{variable} > {self.place(left.place)}"
        return f"{self.place(left.place)} < {variable} < {self.place(right.place)}"

    def conditions(self) -> list[str]:
        model = self.model
        ties = [
            self.equality(tie.formula, {graph.symbol(name): term for name, term in tie.terms})
            for tie in model.ties
        ]
        return self.at_end(model.left) + self.at_end(model.right) + ties

    def at_end(self, end: End) -> list[str]:
        def point(node: Expr) -> PointValue:
            return PointValue(node.data[0], node.data[1], end.place)

        approach = f"{self.when}{self.name(self.model.variable)} {self.tends} "
        towards = approach + self.place(end.place)
        approach = "" if self.model.right.is_infinite else towards
        behaviours, remainders = dict(end.leading), dict(end.remainders)
        shown = []
        for name in behaviours | remainders:
            parts = [self.show(behaviours[name])] if name in behaviours else []
            if name in remainders and isinstance(end.place, Expr):
                is_left = end is self.model.left
                distance = graph.VARIABLE - end.place if is_left else end.place - graph.VARIABLE
                parts.append(f"O({self.show(distance ** remainders[name])})")
            relation = "=" if name in remainders else self.like
            shown.append(f"{self.name(name)} {relation} {' + '.join(parts)}{approach}")
        for each in end.behaviours:
            name = self.name(derivative_name(each.function, each.order))
            shown.append(f"{name} {self.like} {self.show(each.expr)}{towards}")
        shown += [self.name(w.function) + self.word(w.direction) + towards for w in end.waves]
        shown += [self.term(point(node)) + self.word("finite") for node in end.bounded]
        for value in end.values:
            terms = {leaf: point(leaf) for leaf in value.leaves if leaf.op == "function"}
            is_limit = graph.VARIABLE in value.leaves
            tending = f"{self.show(value)} {self.tends} 0{towards}"
            shown.append(tending if is_limit else self.equality(value, terms))
        for limit in end.limits:
            subject = PointValue(limit.function, limit.order, end.place)
            shown.append(f"{self.term(subject)} = {self.show(limit.value)}")
        return shown

    def equality(self, zero: Expr, terms: Mapping[Expr, PointValue | Integral]) -> str:
        """The condition zero = 0, with the terms that are free of the solution on the right."""
        unknowns = terms or zero.leaves
        right = -graph.add(*(t for t in graph.terms_of(zero) if t.leaves.isdisjoint(unknowns)))
        marks = {leaf: graph.symbol(chr(_PRIVATE_USE + n)) for n, leaf in enumerate(terms)}
        left = graph.substitute(zero + right, marks)
        text = self.show(left)
        for leaf, mark in marks.items():
            shown = self.term(terms[leaf])
            text = text.replace(self.show(mark), shown if left is mark else self.operand(shown))
        return f"{text} = {self.show(right)}"

    def operand(self, term: str) -> str:
        return term


class _Latex(_Text):
    gap, like, tends = r",\quad ", r"\sim", r"\to"
    where, when = r"\quad \text{for}\ ", r"\ \text{as}\ "

    def show(self, expr: Expr) -> str:
        return to_latex(expr, self.model.variable)

    def name(self, name: str) -> str:
        return latex_name(name)

    def word(self, word: str) -> str:
        return rf"\ \text{{{word}}}"

    def place(self, place: Place) -> str:
        if isinstance(place, str):
            return place.replace("inf", r"\infty")
        return place_text(place) if place.op == "number" else self.show(place)

    def term(self, term: PointValue | Integral) -> str:
        if isinstance(term, PointValue):
            name = self.name(derivative_name(term.function, term.order))
            return f"{name}({self.place(term.place)}{('', '^+', '^-')[term.side]})"
        left, right = self.place(self.model.left.place), self.place(self.model.right.place)
        integrand = rf"\left({self.show(term.integrand)}\right)"
        return rf"\int_{{{left}}}^{{{right}}} {integrand}\, d {self.name(self.model.variable)}"

    def operand(self, term: str) -> str:
        return rf"\left({term}\right)" if term.startswith(r"\int") else term

"""Expressions as text that the parser reads back, and as LaTeX."""

from collections.abc import Iterable
from fractions import Fraction

from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import ONE, Expr, factors_of, number, power, split_weight, terms_of
from flintcore.numbers.decimals import integer_text
from flintcore.support.latex import latex_name

_HALF = number(Fraction(1, 2))


def to_text(expr: Expr, variable: str = "r") -> str:
    """
    >>> from flintcore.expressions.graph import VARIABLE, function
    >>> to_text(function("f", 2) - function("f", 1) / (2 * VARIABLE), "x")
    "f'' - f'/(2*x)"
    """
    return _Text(variable, expr).sum(expr)


def to_latex(expr: Expr, variable: str = "r") -> str:
    return _Latex(variable, expr).sum(expr)


def html_table(
    header: Iterable[object], rows: Iterable[Iterable[object]], caption: str = ""
) -> str:
    """A table for notebooks, in which every cell stays text."""
    import html

    def cells(tag: str, row: Iterable[object]) -> str:
        return "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in row)

    body = "".join(f"<tr>{cells('td', row)}</tr>" for row in rows)
    head = cells("caption", [caption] if caption else []) + f"<tr>{cells('th', header)}</tr>"
    # These classes keep MathJax away from dollar signs in the cells.
    return f'<table class="tex2jax_ignore mathjax_ignore">{head}{body}</table>'


class _Text:
    times = "*"
    pi = "pi"

    def __init__(self, variable: str, whole: Expr) -> None:
        self.variable = variable
        names = (leaf.data[0] if leaf.op == "function" else leaf.data for leaf in whole.leaves)
        self.imaginary = "1j" if whole.is_complex and "i" in (variable, *names) else "i"

    def sum(self, expr: Expr) -> str:
        text = ""
        for term in terms_of(expr):
            weight, rest = split_weight(term)
            sign = (" - " if weight < 0 else " + ") if text else "-" * (weight < 0)
            text += sign + self.product(abs(weight), rest)
        return text

    def product(self, weight: Fraction, rest: Expr) -> str:
        above = [integer_text(weight.numerator)] * (weight.numerator != 1)
        below = [integer_text(weight.denominator)] * (weight.denominator != 1)
        for factor in () if rest is ONE else factors_of(rest):
            if factor.op == "pow" and factor.args[1].op == "number" and factor.args[1].data < 0:
                below.append(self.factor(power(factor.args[0], -factor.args[1])))
            else:
                above.append(self.factor(factor))
        top = self.times.join(above) or "1"
        return self.quotient(top, below) if below else top

    def factor(self, expr: Expr) -> str:
        if expr.op != "pow":
            return self.atom(expr)
        base, exponent = expr.args
        if exponent is _HALF:
            return self.call("sqrt", self.sum(base))
        return self.power(self.atom(base), exponent)

    def atom(self, expr: Expr) -> str:
        if expr.op == "pi":
            return self.pi
        if expr.op == "i":
            return self.imaginary
        if expr.op == "delta":
            return self.name("delta") + self.bracket(self.sum(expr.args[0]))
        if expr.op == "slope":
            inner = expr.args[0]
            return (
                self.atom(inner) if inner.op == "slope" else self.bracket(self.sum(inner))
            ) + "'"
        if expr.op == "part":
            return self.part(expr.data, self.sum(expr.args[0]))
        if expr.op in ("variable", "symbol"):
            return self.name(expr.data or self.variable)
        if expr.op == "function":
            return self.name(expr.data[0] + "'" * expr.data[1])
        if expr.op == "call":
            return self.call(lookup(expr.data).name, self.sum(expr.args[0]))
        if expr.op == "number" and expr.data >= 0 and expr.data.denominator == 1:
            return integer_text(expr.data.numerator)
        return self.bracket(self.sum(expr))

    def name(self, name: str) -> str:
        return name

    def bracket(self, text: str) -> str:
        return f"({text})"

    def call(self, name: str, argument: str) -> str:
        opening = name != "sqrt" and lookup(name).opening
        return f"{opening or name + '('}{argument})"

    def part(self, name: str, argument: str) -> str:
        return f"{name}({argument})"

    def power(self, base: str, exponent: Expr) -> str:
        return f"{base}^{self.atom(exponent)}"

    def quotient(self, top: str, below: list[str]) -> str:
        return f"{top}/{below[0] if len(below) == 1 else self.bracket('*'.join(below))}"


class _Latex(_Text):
    times = r"\, "
    pi = r"\pi"

    def name(self, name: str) -> str:
        return latex_name(name)

    def bracket(self, text: str) -> str:
        return rf"\left({text}\right)"

    def call(self, name: str, argument: str) -> str:
        if name == "sqrt":
            return rf"\sqrt{{{argument}}}"
        return lookup(name).latex + self.bracket(argument)

    def part(self, name: str, argument: str) -> str:
        return rf"\operatorname{{{name}}}" + self.bracket(argument)

    def power(self, base: str, exponent: Expr) -> str:
        base = f"{{{base}}}" if base.endswith("'") else base
        return f"{base}^{{{self.sum(exponent)}}}"

    def quotient(self, top: str, below: list[str]) -> str:
        return rf"\frac{{{top}}}{{{self.times.join(below)}}}"

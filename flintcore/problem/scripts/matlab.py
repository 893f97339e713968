"""MATLAB: dsolve, and what Chebfun shares with it. A function of x is stored as its value at x."""

import re
from collections.abc import Sequence

from flintcore.problem.scripts.evaluator import RESULT, Evaluator
from flintcore.problem.scripts.parser import ASSIGNMENT, COMMA, PRIME, PRODUCT, SHARED, Parser
from flintcore.problem.scripts.terms import (
    IMAGINARY,
    Call,
    Term,
    Unread,
    function,
    head,
    is_name,
    is_string,
    members,
    substituted,
    words,
)
from flintcore.problem.scripts.tokens import Grammar
from flintcore.problem.scripts.writing import is_constant, symbols_of

_OPENING, _CLOSING = r"^[ \t]*%\{[ \t]*\n", r"^[ \t]*%\}[ \t]*$"  # of a block comment
_COMMANDS = (
    *("clc", "clf", "cla", "close", "figure", "hold", "grid", "shg", "snapnow", "drawnow", "pause"),
    *("tic", "toc", "format", "legend", "colorbar", "Null"),
)
_MATRIX = Unread("a matrix is not read; write its rows as equations", "[")


class _Parser(Parser):
    grammar = Grammar(
        ignored=rf"{_OPENING}(?:{_OPENING}.*?{_CLOSING}|.)*?(?:{_CLOSING}|\Z)"
        r"|[%#][^\n]*|\.\.\.[^\n]*\n|^ *>>|^```\w*",
        ends=(";", ","),
        operators=SHARED
        | {"=": (ASSIGNMENT, "="), "&": SHARED["&&"], "|": SHARED["||"], ":": (300, ":")}
        | {"\\": (PRODUCT, "\\"), "./": SHARED["/"], ".*": (PRODUCT, ".*"), ".^": SHARED["^"]},
        strings=r"""(?<![\w)\]}'.])'[^'\n]*'|"[^"\n]*\"""",
        spaces_separate=True,
        keywords=dict.fromkeys(
            ("for", "parfor", "while", "if", "switch", "try", "function"), "opens"
        )
        | dict.fromkeys(("elseif", "else", "case", "otherwise", "catch"), "divides")
        | {"end": "closes"},
    )
    from_the_right = ("=",)  # a^b^c is (a^b)^c
    has_2i = True

    def whole(self) -> Term:
        """A command such as `syms y(x) a` is a call."""
        if self.peek() not in ("syms", "clear", "clearvars", "load", "run", "global"):
            return super().whole()
        name, arguments = self.take().text, []
        while self.peek():
            arguments += members(self.expression(PRIME))
        return name, *arguments

    def operand(self, least: int) -> Term:
        if self.peek() == "@":
            self.take()
            if self.peek() != "(":
                return self.take().text
            names = self.arguments(opening := self.take())
            if not all(map(is_name, names)):
                raise self.unexpected(opening)
            return function(names, self.expression(ASSIGNMENT))
        if self.peek() == "~":
            self.take()
            return "ignored" if self.peek() in (",", "]") else ("not", self.expression(PRODUCT))
        if self.peek() != "[":
            return super().operand(least)
        opening = self.take()
        rows: list[list[Term]] = [[]]
        while self.peek() not in ("]", ""):
            if self.peek() in (",", ";"):
                rows += [[]] * (self.take().text == ";")
            else:
                rows[-1] = [*rows[-1], self.expression(COMMA)]
        self.expect("]", opening)
        rows = [row for row in rows if row]
        if len(rows) > 1 and max(map(len, rows)) > 1:
            return _MATRIX
        return "{}", *(element for row in rows for element in row)


class Matlab(Evaluator):
    parser = _Parser
    solvers: tuple[str, ...] = ("dsolve",)
    numbers = {"i": IMAGINARY, "j": IMAGINARY, "eps": ("^", "2", ("-", "52"))}
    harmless = ("simplify", "expand", "collect", "vpa", "double", "formula")
    runs_code = (
        "eval",
        "evalc",
        "evalin",
        "assignin",
        "load",
        "run",
        "clear",
        "clearvars",
        "global",
    )
    variable: str | None = None

    def held(self, term: tuple[Term, ...]) -> Term:
        match term:
            case ("syms", *declared):
                for each in declared:
                    for name in filter(is_name, words(each)):
                        self.store(name, ("#symbol", name))
                    if isinstance(each, tuple) and len(each) == 2:
                        self.variable = each[1]
                        self.store(each[0], each)
                return "Null"
            case ("clear" | "clearvars", *names) if all(
                re.fullmatch(r'"?\w+"?', str(x)) for x in names
            ):
                names = [name.strip('"') for name in names]
                return self.clear(self.values if names in ([], ["all"], ["variables"]) else names)
            case ("=", (name, *names), body) if (
                is_name(name)
                and names
                and all(self.values.get(each) == ("#symbol", each) for each in names)
            ):
                value = self.evaluate(body)
                is_plain = names == [self.variable] and self.variable in words(value)
                return self.store(name, value if is_plain else self.formula(names, value))
            case ("dsolve", *arguments) if arguments:
                values = [self.evaluate(each) for each in arguments]
                return self._solve(values) if self.is_solving() else RESULT
        return super().held(term)

    def statement(self, term: Term) -> Term:
        if is_name(term) and term not in (*self.values, *self.given, *_COMMANDS):
            self.lose(self.values)  # it may be another script
        return super().statement(term)

    def value_of(self, key: Term) -> Term:
        value = super().value_of(key)
        return value[1] if head(value) == "#symbol" else value

    def of_text(self, text: str) -> list[Term]:
        """The statements in a string, which sees no names of the script."""
        return _Parser(self.source._replace(text=text)).script()

    def apply(self, function: Term, arguments: list[Term]) -> Term:
        match function, arguments:
            case "{}", _:
                elements = [
                    x for each in arguments for x in (each[1:] if head(each) == "{}" else [each])
                ]
                return elements[0] if len(elements) == 1 else ("{}", *elements)
            case "*" | "/" | "^", [_, ("{}", *_), *_] if head(arguments[0]) == "{}":
                return _MATRIX
            case ".*", _:
                return super().apply("*", arguments)
            case "'", [("{}", *_) as value, "1"] if is_constant(("+", *value[1:]), self.given):
                return (
                    super().apply("{}", [*value[1:]]) if IMAGINARY not in words(value) else _MATRIX
                )
            case "diff", [value, order, by] if is_constant(order, self.given):
                return (
                    self.apply("diff", [value, by, order])
                    if not is_constant(by, self.given)
                    else _MATRIX
                )
            case "diff", [("{}", *elements), *_] if is_constant(("+", *elements), self.given):
                return _MATRIX
            case "diff", [value, *steps]:
                if not steps or is_constant(steps[0], self.given):
                    if is_name(value) and value not in self.values and value != self.variable:
                        value = (value, self.variable or "x")  # a function that was not declared
                    free = symbols_of(value) - {*self.given}
                    if self.variable in free or not free:
                        free = {self.variable or "x"}
                    if len(free) > 1:
                        return Unread("say by which variable, as in diff(y, x)", "diff")
                    steps = [free.pop(), *steps]
                elif is_name(value) and value not in self.values and value != steps[0]:
                    value = (value, steps[0])
                return self.derivatives(value, steps)
            case "sym", [value] if not is_string(value):
                return value
            case "sym" | "str2sym", [text, *_] if is_string(text):
                return self._parsed(text.strip('"'))
            case "subs", [value, old, new] if len(members(old)) == len(members(new)):
                pairs = zip(members(old), members(new), strict=True)
                return self.with_rules(value, [("->", *pair) for pair in pairs])
            case "subs", [value]:
                known = (x for x in symbols_of(value) if x in self.values)
                return self.replaced(value, {name: self.value_of(name) for name in known})
            case "int", [value, *ends] if len(ends) == 2:
                return "integral", value, *ends
            case "feval", [called, *values]:
                return self.apply(called, values)
            case ("{}", *_), [index]:
                return super().apply("[]", [function, index])
            case _, [place] if head(function) not in ("#function", "#formula", "'", None):
                if self.variable in words(function):
                    return substituted(function, {self.variable: place})
            case self.variable, [place]:
                return place
        return super().apply(function, arguments)

    def _parsed(self, text: str) -> Term:
        with self.hiding(dict.fromkeys(self.values)):
            return self.apply("{}", [self.evaluate(each) for each in self.of_text(text)])

    def _solve(self, arguments: Sequence[Term]) -> Term:
        """In the older 'D2y + y = 0', the variable is the last argument, or else t."""
        texts = [each[1:-1] for each in arguments if is_string(each) and "=" in each]
        statements = [x for each in arguments[1:] for x in members(each) if head(x) == "=="]
        if not is_string(arguments[0]):
            statements = members(arguments[0]) + statements
        last = arguments[-1] if is_string(arguments[-1]) else ""
        variable = last[1:-1] if re.fullmatch(r'"\w+"', last) else "t"
        for text in texts:
            text = re.sub(
                r"\bD([0-9]?)([A-Za-z]\w*)(\()?",
                lambda m: m[2] + "'" * int(m[1] or 1) + (m[3] or f"({variable})"),
                re.sub("=+", "==", text),
            )
            statements += members(self._parsed(text))
        return self.solved(Call(statements, variable if is_string(arguments[0]) else None))

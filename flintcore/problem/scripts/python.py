"""SymPy's dsolve, pasted as text. The text is never run by Python."""

import re

from flintcore.problem.scripts.evaluator import RESULT, Evaluator
from flintcore.problem.scripts.parser import ASSIGNMENT, SHARED, Parser
from flintcore.problem.scripts.terms import (
    IMAGINARY,
    Call,
    Term,
    Unread,
    head,
    is_string,
    members,
    words,
)
from flintcore.problem.scripts.tokens import Grammar, ScriptToken, statements

_MODULES = ("sp", "sy", "sym", "smp", "sympy")
_BLOCKS = ("for", "while", "if", "elif", "else", "def", "class", "try", "except", "with")


class _Parser(Parser):
    grammar = Grammar(
        ignored=r"#[^\n]*|\\\n|^ *>>> ?|^```\w*|^ *(?:from \S+ )?import [^\n;]*",
        ends=(";",),
        operators=SHARED | {"=": (4, "="), ":": (ASSIGNMENT, "->")},
        strings=r"""'[^'\n]*'|"[^"\n]*\"""",
    )
    has_2i = True

    def script(self) -> list[Term]:
        """A block is not followed: every name that it binds is unread from there on."""
        found: list[Term] = []
        indent = None
        for statement in statements(self.all_tokens, self.grammar):
            column = self.source.location(statement[0].start).column
            if statement[0].text in _BLOCKS and (indent is None or column <= indent):
                indent = column
            elif indent is not None and column <= indent:
                indent = None
            if indent is not None and statement[0].text in ("for", "def"):
                statement = [*statement[:2], ScriptToken("=", statement[0].start)]
            found.append(
                self.statement(statement)
                if indent is None
                else ("#block", self.statement(statement))
            )
        return found

    def postfix(self, left: Term, least: int) -> Term | None:
        if self.peek() == "=" and least > 4:  # a keyword argument
            self.take()
            return "->", f'"{left}"', self.expression(least)
        return super().postfix(left, least)

    def called(self, function: Term, arguments: list[Term]) -> Term:
        if head(function) == "." and function[1] not in _MODULES:  # a method
            return function[2].strip('"'), function[1], *arguments
        return function, *arguments

    def operand(self, least: int) -> Term:
        if self.peek() in _MODULES and self.peek(1) == ".":
            self.take(), self.take()
        if self.peek() != "(":
            return super().operand(least)
        inside = self.arguments(self.take())
        return inside[0] if len(inside) == 1 else ("{}", *inside)


class Python(Evaluator):
    parser = _Parser
    solvers = ("dsolve",)
    numbers = {"I": IMAGINARY, "E": ("exp", "1")}
    harmless = ("simplify", "expand", "factor", "doit", "S")
    runs_code = ("exec", "eval", "var")

    def is_followed(self, function: Term) -> bool:
        return function == "dsolve" or super().is_followed(function)

    def apply(self, function: Term, arguments: list[Term]) -> Term:
        match function, arguments:
            case "symbols" | "Symbol" | "Function", [text, *_] if is_string(text):
                names = re.findall(r"\w+", text)
                return names[0] if len(names) == 1 else ("{}", *names)
            case "diff" | "Derivative", [value, *steps]:
                return self.derivatives(value, steps or (value[1:] if len(value) == 2 else ["x"]))
            case "Eq" | "Rational", [left, right]:
                return "==" if function == "Eq" else "/", left, right
            case "subs", [value, old, new] if head(new) != "->":
                return self.with_rules(value, [("->", old, new)])
            case "subs", [value, ("{}", *rules)] if all(len(rule) == 3 for rule in rules):
                olds = {rule[1] for rule in rules}
                if rules and rules[0][0] == "->" and any(words(x[2]) & olds for x in rules):
                    return Unread("the order of these replacements is not read; use a list", "subs")
                for rule in rules:
                    value = self.with_rules(value, [("->", *rule[1:])])
                return value
            case "[]", [("{}", *_) as listed, index]:  # counted from 0
                n = self.whole_number(index)
                return super().apply(
                    "[]", [listed, "x" if n is None else str(n + 1) if n >= 0 else index]
                )
            case "dsolve", [equations, *others]:
                stated = [x[2] for x in others if head(x) == "->" and x[1] == '"ics"']
                conditions = [
                    ("==", *x[1:]) if head(x) == "->" else x for x in members(("{}", *stated))
                ]
                return (
                    self.solved(Call(members(equations) + conditions))
                    if self.is_solving()
                    else RESULT
                )
        return super().apply(function, arguments)

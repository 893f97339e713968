"""The parser for Mathematica. It reduces each way to write a term to the plainest one."""

import re
from itertools import pairwise

from flintcore.problem.parsing.source import Source
from flintcore.problem.scripts.parser import ASSIGNMENT, PRODUCT, RULE, SHARED, Parser
from flintcore.problem.scripts.terms import (
    Term,
    Unread,
    fresh,
    function,
    head,
    is_name,
    is_number,
    members,
    substituted,
    words,
)
from flintcore.problem.scripts.tokens import Grammar, ScriptToken, ends_operand
from flintcore.support.latex import GREEK

_PURE, _INFIX, _PREFIX, _STEP = 90, 630, 640, 660
_OPERATORS = {
    **{"Power": "^", "Rational": "/", "Divide": "/", "Times": "*", "Plus": "+", "Minus": "-"},
    **{"List": "{}", "Equal": "==", "Rule": "->", "And": "&&", "Part": "[]", "ReplaceAll": "/."},
    **{"Set": "=", "SetDelayed": ":=", "CompoundExpression": ";"},
}
_UPDATES = {"AppendTo": "Append", "PrependTo": "Prepend", "AddTo": "+", "TimesBy": "*"}
_CHANGES = ("Increment", "Decrement", "PreIncrement", "PreDecrement", "SubtractFrom", "DivideBy")
_NUMERICAL = ("NumericQ", "NumberQ", "Real")


class MathematicaParser(Parser):
    grammar = Grammar(
        ignored=r"\(\*(?:[^*(]|\*(?!\))|\((?!\*)|\(\*[^*]*\*\))*+\*\)|In\[[0-9]+\]:=|^```\w*"
        r"|^\w+::\w+ ?:[^\n]*|\w+::\w+|\\[\n !*]|\\(?=[()])|\^(?=\\\[Prime\]|[′'])",
        ends=(";",),
        operators=SHARED
        | {"=": (ASSIGNMENT, "="), ":=": (ASSIGNMENT, ":="), ";": (10, ";"), "//": (70, "//")}
        | {"/.": (110, "/."), "//.": (110, "//."), "->": (RULE, "->"), ":>": (RULE, ":>")}
        | {"/;": (130, "/;"), "∈": (250, "∈"), "===": (280, "SameQ"), ".": (490, "Dot")}
        | {"/@": (620, "Map"), "@@": (620, "Apply"), "@": (_PREFIX, "@"), "?": (680, "?")}
        | {"./": SHARED["/"], ".*": SHARED["*"], ".^": SHARED["^"], "++": (0, ""), "--": (0, "")},
        applies="[",
        lines_continue=True,
    )

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.renamed = _told_apart(self.all_tokens)
        self.all_tokens = [
            token._replace(text=self.renamed.get(token.written, token.text))
            for token in self.all_tokens
        ]
        triples = zip(self.all_tokens, self.all_tokens[1:], self.all_tokens[2:], strict=False)
        self._opening_signs = {
            sign
            for last, gap, sign in triples
            if gap.text == "\n" and sign.text in "+-" and ends_operand(last.text)
        }
        pairs = pairwise(token.text for token in self.all_tokens)
        self._primed = {name for name, after in pairs if after[0] == "'" and is_name(name)}

    def whole(self) -> Term:
        for token in self._ahead[:-1]:
            if token in self._opening_signs:
                message = "a sign here starts a new statement; put it at the end of the line above"
                raise self.source.error(message, token.start)
        return super().whole()

    def operand(self, least: int) -> Term:
        if self.peek() in ("++", "--"):
            step = self.take().text
            return _stepped(self.expression(_STEP), step)
        if self.peek() == "%":
            return Unread("% is not read; give the earlier result a name", self.take().text)
        if self.peek() == "!":
            return "Not", self.take() and self.expression(230)
        return self.take().text if self.peek() == "∂" else super().operand(least)

    def postfix(self, left: Term, least: int) -> Term | None:
        text, after = self.peek(), self.peek(1)
        name = left[1] if head(left) == "'" else left
        if text == after == "[":
            opening = self.take()
            for index in self.arguments(self.take()):
                left = ("[]", left, index)
            self.expect("]", opening)
            return left
        is_word = (is_name(after) or is_number(after)) and self.peek(2) == ")"
        if text == "(" and name in self._primed and is_word:  # the y(0) that made the call fail
            return left, *self.arguments(self.take())
        if text == "_":
            self.take()
            return ("_", left, self.take().text) if is_name(after) else ("_", left)
        if text == "=" and after == "." and least < ASSIGNMENT:
            self.take(), self.take()
            return "Unset", left
        if text in ("++", "--") and least < _STEP:
            return ";", _stepped(left, self.take().text), Unread("this value is not read", text)
        if text == "&" and least < _PURE:
            self.take()
            slots = [int(x[1:] or 1) for x in words(left) if re.fullmatch("#[0-9]?", x)]
            names = {f"#{n}": fresh("slot") for n in range(1, max(slots, default=1) + 1)}
            return "#function", (*names.values(),), substituted(left, names | {"#": names["#1"]})
        if text == "~" and self.peek(2) == "~" and least < _INFIX:
            self.take(), self.take(), self.take()
            return self.called(after, [left, self.expression(_INFIX)])
        return super().postfix(left, least)

    def joined(self, name: str, left: Term, right: Term) -> Term:
        if name in ("@", "//"):
            return self.called(left, [right]) if name == "@" else self.called(right, [left])
        if name in ("=", ":=") and "_" in words(left):
            return _definition(left, right, name == ":=")
        is_at_place = isinstance(left, tuple) and len(left) == 2 and not is_name(left[1])
        if name == "=" and is_at_place and (head(left[0]) == "'" or left[0] in self._primed):
            return "==", left, right  # as y[0] = 1 was meant
        return name, left, right

    def called(self, function: Term, arguments: list[Term]) -> Term:
        match function, arguments:
            case "Function", [names, body] if all(map(is_name, members(names))):
                return _pure(members(names), body)
            case "With" | "Module", [("{}", *declared), body]:
                names = [each[1] if head(each) == "=" else each for each in declared]
                new = {name: fresh(name) for name in names if is_name(name)}
                declared = [
                    ("=", new.get(x[1]), x[2]) if head(x) == "=" else new.get(x) for x in declared
                ]
                return function, ("{}", *declared), substituted(body, new)
            case "SuperscriptBox", [str(name), str(raised), *_]:  # a typeset prime, copied
                primes = re.sub(r"\\\[Prime\]|′", "'", raised.strip('"'))
                if set(primes) == {"'"}:
                    return "'", name.strip('"'), str(len(primes))
            case "SubscriptBox", ["∂", along]:
                return "D", self.expression(PRODUCT), *members(along)
            case "Subtract", [first, second]:
                return "+", first, ("-", second)
            case str(), [target, change] if function in _UPDATES:
                return "=", target, (_UPDATES[function], target, change)
            case str(), [target, *_] if function in _CHANGES:
                return "=", target, Unread(f"{function} is not read; assign the value", function)
            case str(), [first, second] if function in _OPERATORS:
                return self.joined(_OPERATORS[function], first, second)
            case "Times" | "Plus" | "Minus" | "List" | "And" | "CompoundExpression", [_, *_]:
                return _OPERATORS[function], *arguments
        return function, *arguments


def _pure(names: list[str], body: Term) -> Term:
    if head(body) == "Evaluate":
        return "#abstracted", tuple(names), body
    return function(names, body)


def _stepped(target: Term, step: str) -> Term:
    return "=", target, ("+", target, "1" if step == "++" else ("-", "1"))


def _definition(left: Term, body: Term, is_delayed: bool) -> Term:
    """The definition of f[x_] or f[x_?NumericQ]. Any other pattern leaves f unread."""
    names, is_numerical = [], False
    for pattern in left[1:]:
        match pattern:
            case ("_", str(name)):
                names.append(name)
            case ("?", ("_", str(name)), test) | ("_", str(name), test) if test in _NUMERICAL:
                names.append(name)
                is_numerical = True
    if not is_name(left[0]) or len(set(names)) < len(left) - 1 or head(body) == "/;":
        return "#varies", _defined_name(left)
    is_delayed = is_delayed and head(body) != "Evaluate"
    _, bound, body = function(names, body) if is_delayed else (None, tuple(names), body)
    return "#define", left[0], bound, body, is_delayed, is_numerical


def _defined_name(left: Term) -> Term:
    while isinstance(left, tuple):
        left = left[1] if left[0] in ("/;", "'", "Subscript") else left[0]
    return left


def _told_apart(found: list[ScriptToken]) -> dict[str, str]:
    """New names for pairs that only Mathematica tells apart, as lambda and λ, or ε and ϵ."""
    spellings: dict[str, set[str]] = {}
    for token in found:
        spellings.setdefault(token.text, set()).add(token.written)
    renamed = {}
    for name, forms in spellings.items():
        if name in forms and len(forms) > 1 and name.lower() in GREEK:
            renamed[name] = f"{name}_1"
        if name.startswith("var") and name[3:] in GREEK and name[3:] in spellings:
            renamed |= dict.fromkeys(sorted(forms), f"{name[3:]}_2")
    return renamed

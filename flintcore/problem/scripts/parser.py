"""Statements as terms, by precedence climbing. Each language adds its own forms."""

from collections.abc import Iterable, Sequence

from flintcore.errors import FlintcoreError, LimitReached, ParseError
from flintcore.problem.parsing.source import Source
from flintcore.problem.scripts.terms import IMAGINARY, Term, head, is_name, is_number
from flintcore.problem.scripts.tokens import (
    CLOSERS,
    Grammar,
    ScriptToken,
    starts_operand,
    statements,
    tokens,
)
from flintcore.support.limits import MAX_NESTING

# How tightly operators bind, on the scale of Mathematica's table.
COMMA, ASSIGNMENT, RULE, RELATION, PRODUCT, SIGN, POWER, PRIME = 5, 40, 120, 290, 400, 480, 590, 670
SHARED = {
    ",": (COMMA, ","),
    **{sign: (RELATION, sign) for sign in ("==", "<", ">", "<=", ">=")},
    **{sign: (ASSIGNMENT, sign) for sign in ("+=", "-=", "*=", "/=")},
    **dict.fromkeys(("!=", "~=", "<>"), (RELATION, "!=")),
    **{"||": (215, "||"), "&&": (220, "&&"), "+": (310, "+"), "-": (310, "+")},
    **{"*": (PRODUCT, "*"), "/": (PRODUCT, "/"), "^": (POWER, "^"), "**": (POWER, "^")},
}
_CHAINED = (",", ";", "+", "*", "==", "&&", "||")
_ASSIGNING = ("=", ":=", "+=", "-=", "*=", "/=")
_END = ""


class Parser:
    grammar: Grammar
    from_the_right: tuple[str, ...] = ("^", "->", ":>", "@", "=", ":=")
    has_2i = False  # whether 2i is a number

    def __init__(self, source: Source) -> None:
        self.source = source
        self.all_tokens = list(tokens(source, self.grammar))
        self._ahead: list[ScriptToken] = []  # the next is last
        self._depth = 0

    def script(self) -> list[Term]:
        """A block is ("#block", its branches..., a list for each name that it hides)."""
        blocks: list[list[Term]] = [[(";",)]]
        before = _END
        for statement in statements(self.all_tokens, self.grammar):
            word = statement[0].text
            role = self.grammar.keywords.get(word)
            is_second = before == "end" and self._same_line(statement[0])  # as in `end do`
            if role == "opens" and not is_second:
                blocks.append([(";",)])
            elif role == "divides" and blocks[1:]:
                blocks[-1].insert(0, (";",))
            elif role == "closes" and blocks[1:]:
                _close(blocks)
            elif before in ("for", "parfor"):
                blocks[-1][0] += (("#varies", word),)
            elif before in ("proc", "function"):
                end = next((n for n, t in enumerate(statement, 1) if t.text == ")"), len(statement))
                blocks[-1] += [("{}", name) for name in _names(statement[:end])]
                blocks[-1][0] += (self.statement(statement[end:]),) if statement[end:] else ()
            elif not role:
                blocks[-1][0] += (self.statement(statement),)
            before = _END if is_second else word
        while blocks[1:]:
            _close(blocks)
        return list(blocks[0][0][1:])

    def _same_line(self, token: ScriptToken) -> bool:
        return self.source.text[: token.start].rstrip(" \t").endswith("end")

    def statement(self, found: Sequence[ScriptToken]) -> Term:
        """A term, or else ("#unparsed", the error, the names it may assign, its words)."""
        self._ahead, self._depth = [ScriptToken(_END, found[-1].start), *reversed(found)], 0
        try:
            term = self.whole()
            self.expect(_END, found[0])
        except FlintcoreError as error:
            marks = [n for n, token in enumerate(found) if token.text in _ASSIGNING]
            targets = _names(found[: marks[-1]] if marks else ())
            return "#unparsed", error, targets, frozenset(token.text for token in found)
        return term

    def whole(self) -> Term:
        return self.expression(0)

    def peek(self, skipped: int = 0) -> str:
        return self._ahead[-1 - skipped].text if skipped < len(self._ahead) else _END

    def take(self) -> ScriptToken:
        return self._ahead.pop() if self._ahead[1:] else self._ahead[0]

    def expect(self, text: str, opening: ScriptToken) -> None:
        token = self.take()
        if token.text == _END != text:
            raise self.source.error(f"this '{opening.text}' is never closed", opening.start)
        if token.text != text:
            raise self.unexpected(token)

    def unexpected(self, token: ScriptToken) -> FlintcoreError:
        what = f"'{token.text[:30]}' is not read here" if token.text else "no formula follows"
        return self.source.error(f"{what}; write the result out", token.start, kind=ParseError)

    def expression(self, least: int) -> Term:
        """Parse on, as long as the operators bind more tightly than `least`."""
        self._depth += 1
        if self._depth > 2 * MAX_NESTING:
            message = f"this is nested past the limit of {MAX_NESTING}; flatten it"
            raise self.source.error(message, self.take().start, kind=LimitReached)
        left, chain = self.operand(least), None
        while True:
            if (applied := self.postfix(left, least)) is not None:
                left, chain = applied, None
                continue
            text = self.peek()
            is_juxtaposed = text not in self.grammar.operators and starts_operand(text)
            power, name = self.grammar.operators.get("*" if is_juxtaposed else text, (0, ""))
            if power <= least:
                self._depth -= 1
                return left
            if not is_juxtaposed:
                self.take()
            if name in (";", ",") and self.peek() in (_END, ",", ";", *CLOSERS.values()):
                right: Term = "Null"
            else:
                right = self.expression(power - (name in self.from_the_right))
            right = ("-", right) if text == "-" else right
            if name == chain and name in _CHAINED:
                left = (*left, right)
            elif power == RELATION and chain in ("<", ">", "<=", ">="):  # 0 < x < 1
                left = ("&&", left, (name, left[-1], right))
            elif name[1:] == "=" and name[0] in "+-*/":
                left = (
                    "=",
                    left,
                    ("+", left, ("-", right)) if name == "-=" else (name[0], left, right),
                )
            else:
                left = self.joined(name, left, right)
            chain = name if head(left) == name else None

    def joined(self, name: str, left: Term, right: Term) -> Term:
        return name, left, right

    def operand(self, least: int) -> Term:
        token = self.take()
        if token.text in ("-", "+"):
            value = self.expression(max(least, SIGN))
            return ("-", value) if token.text == "-" else value
        if token.text in CLOSERS:
            inside = self.arguments(token)
            if token.text != "(":
                return "{}", *inside
            return inside[0] if len(inside) == 1 else (",", *inside)
        if not starts_operand(token.text):
            raise self.unexpected(token)
        is_touching = self._ahead[-1].start == token.start + len(token.written)
        if is_number(token.text) and is_touching and self.peek() in ("i", "j") and self.has_2i:
            self.take()
            return "*", token.text, IMAGINARY
        if is_number(token.text) and is_touching and self.has_2i and is_name(self.peek()):
            raise self.unexpected(self.take())  # such as 1d0
        return token.text

    def arguments(self, opening: ScriptToken) -> list[Term]:
        found = []
        while self.peek() not in (_END, *CLOSERS.values()):
            found.append(self.expression(COMMA))
            if self.peek() != ",":
                break
            self.take()
        self.expect(CLOSERS[opening.text], opening)
        return found

    def postfix(self, left: Term, least: int) -> Term | None:
        text = self.peek()
        if text == self.grammar.applies and not is_number(left):
            return self.called(left, self.arguments(self.take()))
        if text == "[":
            return "[]", left, *self.arguments(self.take())
        if text.startswith("'") and least < PRIME:
            return "'", left, str(len(self.take().text))
        if text == "!" and least <= POWER:
            if self.peek(1) == "!":  # n!! is no (n!)!
                raise self.unexpected(self.take())
            return self.take().text, left
        if text in (".", ":-") and self.grammar.applies == "(" and is_name(self.peek(1)):
            self.take()
            return (".", left, f'"{self.take().text}"') if text == "." else self.take().text
        return None

    def called(self, function: Term, arguments: list[Term]) -> Term:
        return function, *arguments


def _close(blocks: list[list[Term]]) -> None:
    block = blocks.pop()
    blocks[-1][0] += (("#block", *block),)


def _names(found: Iterable[ScriptToken]) -> frozenset[str]:
    return frozenset(token.text for token in found if is_name(token.text))

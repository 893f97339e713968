"""Where one statement ends and the next begins."""

import re
from collections.abc import Iterator

from flintcore.errors import LimitReached
from flintcore.problem.parsing.source import Source
from flintcore.problem.parsing.tokens import OPERAND_ENDS, Token, closing
from flintcore.problem.parsing.vocabulary import ABS, FINITE, USUAL_VARIABLES
from flintcore.support.limits import MAX_NESTING

_BREAKS = ("quad", "\n", "\\\\")  # a space in a line, the end of a line, the end of a row
_CLOSERS = {"(": ")", "[": "]", "{": "}", "|": "|"}


def separated(tokens: list[Token], source: Source) -> list[Token]:
    """The tokens with one comma between statements, and none before `as`."""
    _check_brackets(tokens, source)
    kept: list[Token] = []
    for token in _lines_joined(_without_numbering(_one_break_each(tokens))):
        if token.kind == "AS" and kept and kept[-1].kind == "COMMA":
            kept.pop()
        kept.append(token)
    while kept and kept[-1].kind == "COMMA":
        kept.pop()
    return kept


def _check_brackets(tokens: list[Token], source: Source) -> None:
    opened: list[Token] = []
    for token in tokens:
        if token.kind == "OPEN":
            opened.append(token)
            if len(opened) > MAX_NESTING:
                message = f"brackets are nested past the limit of {MAX_NESTING}; flatten them"
                raise source.error(message, token.start, kind=LimitReached)
        elif token.kind == "CLOSE":
            if not opened:
                raise source.error(f"this '{token.text}' closes no bracket", token.start)
            if (wanted := _CLOSERS[opened.pop().text]) != token.text:
                raise source.error(f"expected '{wanted}' here, not '{token.text}'", token.start)
    if opened:
        raise source.error(f"this '{opened[-1].text}' is never closed", opened[-1].start)


def _one_break_each(tokens: list[Token]) -> list[Token]:
    """Of several breaks in a row, the strongest."""
    kept: list[Token] = []
    for token in tokens:
        if token.kind == "NEWLINE" and kept and kept[-1].kind == "NEWLINE":
            token = max(kept.pop(), token, key=lambda each: _BREAKS.index(each.text))
        kept.append(token)
    return kept


def _without_numbering(tokens: list[Token]) -> list[Token]:
    """The tokens less the dots and the number that end a line, as in y' = y ... (1)."""
    if all(token.text != "..." for token in tokens):
        return tokens
    letters = {"NEWLINE": "_", "NUMBER": "n", "COMMA": ",", "SIGN": "+"}
    outline = "".join(
        letters.get(token.kind) or {"...": ".", "(": "(", ")": ")"}.get(token.text, "a")
        for token in tokens
    )
    kept = list(tokens)
    for match in reversed(list(re.finditer(r"(?<=[an)])_?(?:\._?)+\(n\)(?=[_,]|$)", outline))):
        del kept[slice(*match.span())]
    return kept


def _lines_joined(tokens: list[Token]) -> Iterator[Token]:
    r"""A line break or a \quad separates two statements only if both have a relation."""
    depth, related, previous = 0, False, "COMMA"
    for index, token in enumerate(tokens):
        depth += (token.kind == "OPEN") - (token.kind == "CLOSE")
        if token.kind == "NEWLINE":
            if not _separates(tokens, index, related, previous, depth):
                continue
            token = token._replace(kind="COMMA")
        if not depth and token.kind in ("RELATION", "COMMA"):
            related = token.kind == "RELATION"
        if not token.kind == previous == "COMMA" or depth:
            yield token
        previous = token.kind


def _separates(tokens: list[Token], at: int, related: bool, previous: str, depth: int) -> bool:
    mark, following = tokens[at].text, tokens[at + 1].kind if at + 1 < len(tokens) else "COMMA"
    if previous not in OPERAND_ENDS:
        return False
    next_related = _line_has_relation(tokens, at + 1, is_whole_line=mark != "quad")
    if mark == "\\\\":  # a new row is a new statement, unless it plainly carries one on
        carries_on = following in ("RELATION", "TIMES")
        return not (carries_on or (following == "SIGN" and related != next_related))
    return related and next_related and not depth and following != "RELATION"


def _line_has_relation(tokens: list[Token], index: int, is_whole_line: bool) -> bool:
    """A part of a line ends at the next wide space, and what it has in brackets is an aside."""
    while index < len(tokens) and tokens[index].kind != "RELATION":
        token = tokens[index]
        if token.kind == "NEWLINE" and not (is_whole_line and token.text == "quad"):
            return False
        skips = token.kind == "OPEN" and not is_whole_line
        index = closing(tokens, index) + 1 if skips else index + 1
    return index < len(tokens)


def with_both_signs(tokens: list[Token]) -> list[Token]:
    """Each statement in its plain form, where u(±1) = 0 is two."""
    kept: list[Token] = []
    for comma, written in _statements(tokens):
        statement = _without_absolute_value(_without_aside(written))
        has_both = any(token.kind == "SIGNS" for token in statement)
        for choice in range(1 + has_both):
            kept += [comma] if kept else []
            kept += [
                token._replace(kind="SIGN", text=token.text[choice])
                if token.kind == "SIGNS"
                else token
                for token in statement
            ]
    return kept


def _statements(tokens: list[Token]) -> Iterator[tuple[Token, list[Token]]]:
    """The statements, each with a comma to go before it. `f -> 0, x -> inf` stays one."""
    start = depth = 0
    for index, token in enumerate(tokens):
        depth += (token.kind == "OPEN") - (token.kind == "CLOSE")
        ahead = tokens[index + 1 : index + 4]
        is_approach = [each.text for each in ahead[1:]] in (["->", "+-"], ["->", "-+"])
        if (
            token.kind == "COMMA"
            and not depth
            and not (is_approach and ahead[0].text in USUAL_VARIABLES)
        ):
            yield token, tokens[start:index]
            start = index + 1
    if tokens:
        yield tokens[-1]._replace(kind="COMMA", text=","), tokens[start:]


def _without_aside(statement: list[Token]) -> list[Token]:
    """Papers end a statement with (r -> inf) or (0 < x < 1)."""
    index = 0
    while index < len(statement):
        token = statement[index]
        end = closing(statement, index) if token.kind == "OPEN" else index
        if index and index < end == len(statement) - 1 and token.text == "(":
            before, inside = statement[index - 1], statement[index + 1 : end]
            texts = [each.text for each in inside]
            is_aside = texts[1:2] == ["->"] or "<" in texts or ">" in texts
            if is_aside and before.kind in OPERAND_ENDS and before.end < token.start:
                if texts[1:2] == ["->"]:
                    inside[-1] = inside[-1]._replace(end=statement[end].end)
                return [*statement[:index], token._replace(kind="AS", text="as"), *inside]
        index = end + 1
    return statement


def _without_absolute_value(statement: list[Token]) -> list[Token]:
    """|x| -> inf, |x| < 1 and |f(0)| < inf, each at the end of the statement."""
    start = max((n + 1 for n, token in enumerate(statement) if token.kind == "AS"), default=0)
    before, part = statement[:start], statement[start:]
    texts = [token.text for token in part]
    if texts[:2] == [ABS, "|"] and texts[3:4] == ["|"] and texts[2] in USUAL_VARIABLES and part[5:]:
        name, relation, bound = part[2]._replace(start=part[0].start), part[4], part[5:]
        if texts[4:] == ["->", "inf"]:
            signs = relation._replace(kind="SIGNS", text="+-" if name.text[0] != "r" else "++")
            return [*before, name, relation, signs, *bound]
        if relation.text == "<":
            minus = [name._replace(kind="SIGN", text="-"), name._replace(kind="OPEN", text="{")]
            closed = name._replace(kind="CLOSE", text="}")
            return [*before, *minus, *bound, closed, relation, name, relation, *bound]
    if (
        texts[-2:] == ["<", "inf"]
        and texts.count("<") == 1
        and part[2:]
        and part[-3].kind == "CLOSE"
    ):
        subject = part[:-2]
        if texts[0] == ABS and closing(part, 1) == len(part) - 3 and len(subject) > 3:
            subject = [subject[2]._replace(start=part[0].start), *subject[3:-1]]
        return [*before, *subject, part[-2]._replace(text="="), part[-1]._replace(text=FINITE)]
    return statement

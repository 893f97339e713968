r"""Notations of typeset mathematics, as plain ones: x \in [0, 1], |f|, f|_{x=0}, {1 \over r}."""

from flintcore.problem.parsing.tokens import OPERAND_ENDS, Token, closing, operand_length
from flintcore.problem.parsing.vocabulary import ABS, REALS, RESERVED, THE_VARIABLE

_SEPARATORS = ("COMMA", "AS", "NEWLINE", "OPEN")


def with_inequalities(tokens: list[Token]) -> list[Token]:
    """x in [a, b) and `on (a, b)` as a < x < b. The two brackets need not match."""
    kept: list[Token] = []
    index = 0
    while index < len(tokens):
        token = tokens[index]
        is_in = token.kind == "IN" or (token.kind == "NAME" and token.text in ("in", "on"))
        interval = _interval(tokens, index + 1) if is_in else None
        if interval is None:
            kept.append(token)
            index += 1
            continue
        low, high, index = interval
        is_named = bool(kept) and kept[-1].kind == "NAME" and token.text != "on"
        if is_named and (len(kept) == 1 or kept[-2].kind in _SEPARATORS):
            name = kept.pop()
        else:
            name = token._replace(kind="NAME", text=THE_VARIABLE)
            kept.append(token._replace(kind="COMMA", text=","))
        less, last = token._replace(kind="RELATION", text="<"), tokens[index - 1]
        kept += [name._replace(kind="OPEN", text="{"), *low, name._replace(kind="CLOSE", text="}")]
        kept += [less, name, less, last._replace(kind="OPEN", text="{"), *high]
        kept.append(last._replace(kind="CLOSE", text="}"))
    return kept


def _interval(tokens: list[Token], at: int) -> tuple[list[Token], list[Token], int] | None:
    """The two ends of the interval that starts here, and the index after it."""
    at += at < len(tokens) and tokens[at].kind == "NEWLINE"
    if at < len(tokens) and tokens[at].text == REALS:
        infinity = tokens[at]._replace(text="inf")
        return [infinity._replace(kind="SIGN", text="-"), infinity], [infinity], at + 1
    if at >= len(tokens) or tokens[at].kind != "OPEN":
        return None
    end, index = closing(tokens, at), at + 1
    while index < end and tokens[index].kind != "COMMA":
        index = closing(tokens, index) + 1 if tokens[index].kind == "OPEN" else index + 1
    if not at + 1 < index < end - 1 or end == len(tokens):
        return None
    return tokens[at + 1 : index], tokens[index + 1 : end], end + 1


def without_bars(tokens: list[Token]) -> list[Token]:
    """|f| as abs(f). A bar closes if one is open in this bracket and an operand comes before."""
    kept: list[Token] = []
    opened: list[str] = []
    index = 0
    while index < len(tokens):
        token = tokens[index]
        index += 1
        if token.kind != "BAR":
            if token.kind == "OPEN":
                opened.append("OPEN")
            elif token.kind == "CLOSE":
                del opened[-1:]
            kept.append(token)
        elif opened[-1:] == ["BAR"] and kept[-1].kind in OPERAND_ENDS:
            opened.pop()
            kept.append(token._replace(kind="CLOSE", text="|"))
        elif kept and index < len(tokens) and tokens[index].kind == "BELOW":
            end = index + 1 + operand_length(tokens, index + 1)
            _evaluate_at(kept, tokens[index + 1 : end], tokens[end - 1])
            index = end
        else:
            opened.append("BAR")
            kept += [token._replace(kind="NAME", text=ABS), token._replace(kind="OPEN", text="|")]
    return kept


def _evaluate_at(kept: list[Token], place: list[Token], last: Token) -> None:
    """The last term, followed by |_{x=0}, as Limit(term, {x=0})."""
    start, depth = len(kept), 0
    while start:
        token = kept[start - 1]
        is_sign = token.kind == "SIGN" and (start < 2 or kept[start - 2].kind != "CARET")
        if not depth and (is_sign or token.kind in (*_SEPARATORS, "RELATION")):
            break
        depth += (token.kind == "CLOSE") - (token.kind == "OPEN")
        start -= 1
    at = kept[min(start, len(kept) - 1)].start
    kept[start:start] = [Token("NAME", "Limit", at, at), Token("OPEN", "(", at, at)]
    kept += [last._replace(kind="COMMA", text=","), *place, last._replace(kind="CLOSE", text=")")]


def with_fractions(tokens: list[Token]) -> list[Token]:
    r"""{a \over b} as \frac{a}{b}."""
    kept: list[Token] = []
    openings: list[int] = []
    for token in tokens:
        if (
            token.kind == "OVER"
            and openings
            and openings[-1] >= 0
            and kept[openings[-1]].text == "{"
        ):
            opening = kept[openings[-1]]
            kept.insert(openings[-1], opening._replace(kind="FRAC", text="frac"))
            kept += [token._replace(kind="CLOSE", text="}"), token._replace(kind="OPEN", text="{")]
            openings[-1] = -1  # a second \over in these braces is an error
            continue
        if token.kind == "OPEN":
            openings.append(len(kept))
        elif token.kind == "CLOSE":
            del openings[-1:]
        kept.append(token)
    return kept


def with_late_indices(tokens: list[Token]) -> list[Token]:
    """f'_1 as f_1' and {f}_1 as f_1, with each row of primes as one token."""
    kept: list[Token] = []
    for token in tokens:
        if token.kind == "PRIME" and kept and kept[-1].kind == "PRIME":
            first = kept.pop()
            token = token._replace(text=first.text + token.text, start=first.start)
        kept.append(token)
        length = 6 if token.kind == "CLOSE" else 4
        kinds = [each.kind for each in kept[-length:]]
        index = kept[-2] if token.kind == "CLOSE" and len(kept) > 1 else token
        if kinds[:3] == ["NAME", "PRIME", "BELOW"] and kinds[3:] in INDICES:
            name, prime, *_ = kept[-length:]
            name = name._replace(text=f"{name.text}_{index.text}")
            kept[-length:] = [name, prime._replace(end=token.end)]
        elif (rest := kinds[1 - length :])[:2] == ["NAME", "BELOW"] and rest[2:] in INDICES:
            name = kept[1 - length]
            if name.text not in RESERVED:
                kept[1 - length :] = [
                    name._replace(text=f"{name.text}_{index.text}", end=token.end)
                ]
    return kept


INDICES = (["NAME"], ["NUMBER"], ["OPEN", "NAME", "CLOSE"], ["OPEN", "NUMBER", "CLOSE"])

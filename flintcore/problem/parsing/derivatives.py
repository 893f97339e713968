"""Every spelling of a derivative, as primes or as a DERIVE token ("r 2") before its operand."""

import re
from collections.abc import Callable

from flintcore.errors import LimitReached
from flintcore.problem.parsing.source import Source
from flintcore.problem.parsing.tokens import Token
from flintcore.problem.parsing.words import Lexicon
from flintcore.support.limits import MAX_DERIVATIVE

# Patterns match an outline of the tokens, one character for each: see _outline.
# They are compiled when first used, which for most problems is never.
_POWER = r"(?:\^n|\^\{n\})"
_TOP = rf"(?P<top>d{_POWER}?|D)"
_BOTTOM = rf"(?P<bottom>(?:D|d[aD]){_POWER}?)"
_OPERAND = r"(?P<operand>[aD]?(?:\(a\)|\[a\])?)"
_FRACTION = rf"F\{{{_TOP}{_OPERAND}\}}\{{{_BOTTOM}\}}"
_SLASH = rf"{_TOP}{_OPERAND}/(?P<open>\()?{_BOTTOM}(?(open)\))"
_OF_BRACKET = rf"(?P<frac>F\{{)?(?P<top>d{_POWER}?)(?=[(\[])"
_PLACE = r"\([an]\)|\[[an]\]"
_AFTER_BRACKET = {False: f"/{_BOTTOM}", True: rf"\}}\{{{_BOTTOM}\}}"}

# Each ends at a closing bracket, and has what must follow. See _shape.
_OPERATORS = [
    (r"d\(a['\"]?(?:,n)?\)$", ""),
    (r"\(@\)\(a\"?\)$", ""),
    (r"D(?:\[n(?:,n)*\])?\(a\"?\)$", r"\(|\)[()]"),
    (r"\(a'\)$", r"\["),
    (r"(?<![aDd)])\(a\"\)$", r"\("),
]
_BEGINNING = re.compile("[FdDM]")  # of a derivative, in an outline
_LONGEST_OPERATOR = 20  # in tokens

Rewrite = tuple[list[Token], int]  # the replacement, and the index after what it replaces


def with_plain_derivatives(tokens: list[Token], source: Source, lexicon: Lexicon) -> list[Token]:
    constants = lexicon.constants
    tokens = _without_methods(_as_primes(tokens, source, lexicon), source)
    rules: list[Callable[[list[Token], str, int, Source], Rewrite | None]]
    rules = [_leibniz, _full_form]
    outline = "".join(_outline(token, constants) for token in tokens)
    index = 0
    while found := _BEGINNING.search(outline, index):
        index = found.start()
        for rule in rules:
            if rewrite := rule(tokens, outline, index, source):
                new, end = rewrite
                tokens[index:end] = new
                middle = "".join(_outline(token, constants) for token in new)
                outline = outline[:index] + middle + outline[end:]
                break
        index += 1
    return tokens


def _match(pattern: str, outline: str, at: int) -> re.Match[str] | None:
    return re.compile(pattern).match(outline, at)


def _outline(token: Token, constants: frozenset[str]) -> str:
    if token.kind == "NAME":
        if token.text == "Derivative":
            return "M"
        if token.text == "d":
            return "d"
        is_differential = token.text[0] == "d" and token.text not in constants
        return "D" if is_differential and re.match(r"d[0-9]?[A-Za-z]", token.text) else "a"
    if token.kind == "NUMBER":
        return "n" if token.text.isdigit() else "?"
    if token.kind in ("OPEN", "CLOSE", "CARET", "TIMES"):
        return token.text
    return "F" if token.kind == "FRAC" else "?"


def _as_primes(tokens: list[Token], source: Source, lexicon: Lexicon) -> list[Token]:
    """u_xx, MATLAB's diff(u, 2), Maple's D(f)(0) and (D@@2)(f)(0), and Mathematica's (f'')[r]."""
    subscripted = dict(lexicon.subscripted)
    kept: list[Token] = []
    for index, token in enumerate(tokens):
        kept.append(token)
        if token.kind == "NAME" and token.text in subscripted:
            name, order = subscripted[token.text]
            kept[-1:] = _primed(name, _order(str(order), token, source), token, token)
        elif token.kind == "CLOSE":
            ahead = "".join(_shape(each, lexicon) for each in tokens[index + 1 : index + 3])
            shape = "".join(_shape(each, lexicon) for each in kept[-_LONGEST_OPERATOR:])
            may_match = not {*shape}.isdisjoint('dD@"') or shape.endswith("(a')")
            for pattern, following in _OPERATORS if may_match else ():
                if re.match(following, ahead) and (match := re.search(pattern, shape)):
                    written = kept[-len(match[0]) :]
                    kept[-len(written) :] = _operator_applied(written, match[0], source)
                    break
    return kept


def _shape(token: Token, lexicon: Lexicon) -> str:
    if token.kind == "NAME":
        is_operator = token.text in ("D", "diff") and token.text not in lexicon.constants
        return token.text[0] if is_operator else "a"
    if token.kind in ("OPEN", "CLOSE"):
        return token.text
    if token.kind == "NUMBER":
        return "n" if token.text.isdigit() else "?"
    if token.kind == "PRIME":  # one that was made here has no text of its own
        return "'" if token.end > token.start else '"'
    return {"OPERATOR": "@", "COMMA": ","}.get(token.kind, "?")


def _operator_applied(written: list[Token], shape: str, source: Source) -> list[Token]:
    order = 0
    for token, letter in zip(written, shape, strict=True):
        if letter in "n@":
            order += _order(token.text, token, source)
        order += len(token.text) if letter in "'\"" else 0
    order += shape[0] in "dD" and "n" not in shape
    return _primed(written[shape.index("a")].text, order, written[0], written[-1])


def _primed(name: str, order: int, first: Token, last: Token) -> list[Token]:
    primes = [Token("PRIME", "'" * order, last.end, last.end)] if order else []
    return [Token("NAME", name, first.start, last.end), *primes]


def _without_methods(tokens: list[Token], source: Source) -> list[Token]:
    """SymPy's f(r).diff(r, 2) as diff(f(r), r, 2)."""
    kept: list[Token] = []
    openings: list[int] = []
    operand = 0  # where the last name or bracket begins, a function's name included
    remaining = iter(tokens)
    for token in remaining:
        if token.kind == "METHOD":
            if not kept or kept[-1].kind not in ("NAME", "CLOSE"):
                raise source.error("this needs something to act on", token.start, token.end)
            start = kept[operand].start
            kept[operand:operand] = [
                Token("NAME", "diff", start, start),
                Token("OPEN", "(", start, start),
            ]
            openings.append(operand)
            token = next(remaining)._replace(kind="COMMA")
        elif token.kind == "OPEN":
            is_applied = bool(kept) and kept[-1].kind == "NAME" and kept[-1].end == token.start
            openings.append(len(kept) - is_applied)
        else:
            operand = openings.pop() if token.kind == "CLOSE" else len(kept)
        kept.append(token)
    return kept


def _full_form(tokens: list[Token], outline: str, at: int, source: Source) -> Rewrite | None:
    """Mathematica's Derivative[2][f]."""
    if not _match(r"M\[n\]\[[adD]\]", outline, at):
        return None
    span = {"start": tokens[at].start, "end": tokens[at + 6].end}
    primes = "'" * _order(tokens[at + 2].text, tokens[at + 2], source)
    name = Token("NAME", tokens[at + 5].text, **span)
    return [name, Token("PRIME", primes, **span)], at + 7


def _leibniz(tokens: list[Token], outline: str, at: int, source: Source) -> Rewrite | None:
    r"""d^2f/dr^2, d/dr, d(r f')/dr, and each of them as a \frac."""
    below = above = _match(_FRACTION, outline, at) or _match(_SLASH, outline, at)
    if above:
        operand = tokens[slice(*above.span("operand"))]
    elif above := _match(_OF_BRACKET, outline, at):
        end = _after_bracket(outline, above.end())
        operand = tokens[above.end() : end]
        below = _match(_AFTER_BRACKET[bool(above["frac"])], outline, end)
    if not above or not below:
        return None
    top, bottom = tokens[slice(*above.span("top"))], tokens[slice(*below.span("bottom"))]
    variable = bottom[0].text[1:] or bottom[1].text
    upper, lower = (
        next((token.text for token in part if token.kind == "NUMBER"), "1")
        for part in (top, bottom)
    )
    if name := top[0].text[1:]:
        if name[0].isdigit():  # d2f/dr2: a PDF has lost the superscripts
            upper, name = name[0], name[1:]
            variable, lower = (variable[:-1], upper) if variable[-1] == upper else (variable, lower)
        operand = [top[0]._replace(text=name), *operand]
    start, end = tokens[at].start, tokens[below.end() - 1].end
    if upper != lower or not variable[:1].isalpha():
        raise source.error("the orders above and below differ; write d^2f/dr^2", start, end)
    derive = Token("DERIVE", f"{variable} {_order(upper, top[0], source)}", start, end)
    if not operand:
        return [derive], below.end()
    after = below.end()
    place = _match(_PLACE, outline, after)
    if len(operand) == 1 and place and tokens[after].start == end:
        operand += tokens[after : place.end()]  # df/dr(0)
        after, end = place.end(), operand[-1].end
    opening, closing = Token("OPEN", "{", start, start), Token("CLOSE", "}", end, end)
    return [opening, derive, *operand, closing], after


def _after_bracket(outline: str, opening: int) -> int:
    depth = 0
    for index in range(opening, len(outline)):
        depth += (outline[index] in "([{") - (outline[index] in ")]}")
        if not depth:
            return index + 1
    return len(outline)


def _order(digits: str, token: Token, source: Source) -> int:
    if len(digits) > 3 or int(digits) > MAX_DERIVATIVE:
        message = f"the order of this derivative is past the limit of {MAX_DERIVATIVE}"
        raise source.error(message, token.start, token.end, LimitReached)
    return int(digits)

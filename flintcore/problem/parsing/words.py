"""Words whose meaning depends on the names that a problem uses as its own."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from flintcore.errors import ParseError, Unsupported
from flintcore.problem.parsing.source import Source
from flintcore.problem.parsing.tokens import OPERAND_ENDS, Token, tokenize
from flintcore.problem.parsing.vocabulary import (
    APPLIED_WORDS,
    GREEK_FUNCTIONS,
    LOGARITHMS,
    PART_WORDS,
    PREDICATES,
    USUAL_VARIABLES,
)

_SUBSCRIPT = re.compile(rf"([A-Za-z0-9_]+)_(({'|'.join(USUAL_VARIABLES)})\3*)")
_CONNECTIVES = ("with", "where", "subject", "such", "satisfying", "given", "Solve", "solve")
_CONDITIONS = ("boundary", "Boundary", "initial", "condition", "conditions", "BC", "BCs", "bcs")
_OPERATORS = ("SIGN", "TIMES", "CARET", "RELATION", "PRIME", "CLOSE", "COMMA")
_ALSO_NAMES = (*GREEK_FUNCTIONS, "Bi")  # Bi is also the Biot number
_OPERAND_STARTS = ("NAME", "NUMBER", "OPEN", "FRAC")
_FILLERS = ("to", "that", "the", "following", ":")


class Lexicon(NamedTuple):
    """What must be known of the whole problem before one statement of it can be parsed."""

    constants: frozenset[str] = frozenset()
    own: frozenset[str] = frozenset()  # the other names that no built-in word may take
    subscripted: tuple[tuple[str, tuple[str, int]], ...] = ()  # u_xx is u, differentiated twice
    variable: str | None = None  # the x of u_xx


def lexicon_of(
    texts: Sequence[str], constants: Iterable[str], variable: str | None, own: Iterable[str] = ()
) -> Lexicon:
    names = frozenset(constants)
    tokens = [token for text in texts for token in _tokens_or_none(text)]
    own = {*own, *_own_words(tokens), *filter(None, [variable])}
    subscripted, along = _subscripted(tokens, names)
    subscripted |= _helper_derivatives(tokens, names)
    return Lexicon(names, frozenset(own), tuple(subscripted.items()), along)


def doubtful_functions(texts: Sequence[str], lexicon: Lexicon) -> frozenset[str]:
    """Names such as the gamma of gamma(1 + x), which may be a function or an unknown factor."""
    tokens = [token for text in texts for token in _tokens_or_none(text)]
    names = {token.text for token in tokens if token.text in _ALSO_NAMES}
    return frozenset(names - lexicon.own - lexicon.constants)


def _tokens_or_none(text: str) -> list[Token]:
    try:
        return [Token("COMMA", ",", 0, 0), *tokenize(Source("", text))]
    except ParseError:  # parsing will report it, under the statement's label
        return []


def _own_words(tokens: Sequence[Token]) -> Iterable[str]:
    """A function of the problem has a prime, or begins a statement as in step(0) = 1."""
    for index, token in enumerate(tokens):
        if token.kind == "NAME" and (token.text in APPLIED_WORDS or token.text in LOGARITHMS):
            after = [each.kind for each in tokens[index + 1 : index + 5]]
            is_first = (
                tokens[index - 1].kind in ("COMMA", "NEWLINE") or tokens[index - 1].text == "{"
            )
            is_placed = after[:1] == ["OPEN"] and after[2:] == ["CLOSE", "RELATION"]
            is_integral = APPLIED_WORDS.get(token.text, "").endswith("integral")
            is_point = is_placed and (after[1] == "NUMBER" or tokens[index + 2].text == "inf")
            is_defined = is_placed and not is_integral and tokens[index + 4].text == "="
            if is_defined and APPLIED_WORDS.get(token.text) in PART_WORDS:  # not Im(c) = 0
                body = takewhile(lambda each: each.kind != "COMMA", tokens[index + 5 :])
                is_defined = any(each.text == tokens[index + 2].text for each in body)
            is_bare = token.text in _ALSO_NAMES and after[:1] != ["OPEN"]
            if is_bare or after[:1] == ["PRIME"] or (is_first and (is_point or is_defined)):
                yield token.text


def _subscripted(
    tokens: Sequence[Token], constants: frozenset[str]
) -> tuple[dict[str, tuple[str, int]], str | None]:
    """u_x is a derivative beside u_xx, or where there is no other; k_x is a name."""
    names = dict.fromkeys(token.text for token in tokens if token.kind == "NAME")
    matches = [m for name in names if name not in constants and (m := _SUBSCRIPT.fullmatch(name))]
    matches = [match for match in matches if match[1] in names and match[1] not in constants]
    has_others = any(
        token.kind in ("PRIME", "DERIVE", "METHOD") or token.text[0] in "dD" for token in tokens
    )
    stems = {match[1] for match in matches if match[2] != match[3] or not has_others}
    variables = list(dict.fromkeys(match[3] for match in matches if match[1] in stems))
    if len(variables) > 1:
        raise Unsupported(
            f"there are derivatives in both {variables[0]} and {variables[1]}, and only ordinary "
            "differential equations are solved; for a steady state leave out those in time"
        )
    found = {m[0]: (m[1], len(m[2]) // len(m[3])) for m in matches if m[3] in variables}
    return found, variables[0] if variables else None


def _helper_derivatives(
    tokens: Sequence[Token], constants: frozenset[str]
) -> dict[str, tuple[str, int]]:
    """V_phi is V', if V is used nowhere but in a definition V(phi) = ... that holds phi."""
    texts = [token.text for token in tokens]
    counts = Counter(texts)
    found: dict[str, tuple[str, int]] = {}
    for index, name in enumerate(texts):
        head = texts[index + 1 : index + 5]
        if counts[name] != 1 or head[::2] != ["(", ")"] or head[3:] != ["="]:
            continue
        body = takewhile(lambda text: text != ",", texts[index + 5 :])
        if tokens[index + 2].kind == "NAME" and head[1] in body:
            found |= {f"{name}_{head[1] * order}": (name, order) for order in (1, 2)}
    defined = {name for name, following in pairwise(texts) if following == "="}
    return {
        name: meaning
        for name, meaning in found.items()
        if name in counts and name not in constants and name not in defined
    }


def without_prose(tokens: list[Token], lexicon: Lexicon) -> list[Token]:
    """`with the boundary conditions:` only separates statements."""
    kept: list[Token] = []
    in_phrase = False
    for token, following in zip(tokens, [*tokens[1:], None], strict=False):
        word = token.text if token.text not in lexicon.constants else ""
        next_word = following.text if following else ""
        is_heading = word in _CONDITIONS and next_word in (":", *_CONDITIONS)
        is_between = not kept or kept[-1].kind in (*OPERAND_ENDS, "COMMA", "NEWLINE")
        is_between = is_between and following is not None and following.kind not in _OPERATORS
        is_between = is_between or (not kept and next_word == "-")
        starts_phrase = word in _CONNECTIVES and is_between
        if in_phrase and word in (*_CONDITIONS, *_FILLERS):
            continue
        in_phrase = starts_phrase or is_heading
        last = kept[-1].text if kept else ""
        if in_phrase:
            kept.append(token._replace(kind="COMMA", text=","))
        elif (last, word) != ("as", "all") and not (
            last in ("on", "in") and word in ("the", "interval", "domain")
        ):
            kept.append(token)
    return kept


def with_built_in_words(tokens: list[Token], source: Source, lexicon: Lexicon) -> list[Token]:
    kept: list[Token] = []
    related = False  # whether the statement has had its relation
    for token, following in zip(tokens, [*tokens[1:], None], strict=False):
        text = token.text
        is_word = token.kind == "NAME" and text not in lexicon.constants and text not in lexicon.own
        is_last = following is None or following.kind in ("COMMA", "NEWLINE", "AS", "CLOSE")
        if is_word and text in APPLIED_WORDS and _is_applied(token, following, source):
            token = token._replace(text=APPLIED_WORDS[text])
        elif is_word and text in LOGARITHMS and following and following.kind in _OPERAND_STARTS:
            token = token._replace(text=LOGARITHMS[text])
        elif is_word and text in PREDICATES and is_last and kept:
            if kept[-1].text in ("is", "remains", "stays", "=") and _is_subject(kept[-2:-1]):
                related = related and kept[-1].text != "="
                kept.pop()
            if not related and _is_subject(kept[-1:]):
                kept.append(Token("RELATION", "=", token.start, token.start))
                token = token._replace(text=PREDICATES[text])
        if token.kind in ("RELATION", "COMMA", "NEWLINE"):
            related = token.kind == "RELATION"
        kept.append(token)
    return kept


def _is_applied(word: Token, following: Token | None, source: Source) -> bool:
    """Whether a bracket follows directly. With a space before it, the word is a factor."""
    if following is None or following.kind != "OPEN":
        return False
    return source.is_gap_empty(word.end, following.start)


def _is_subject(last: list[Token]) -> bool:
    return any(token.kind in ("NAME", "PRIME", "CLOSE") for token in last)

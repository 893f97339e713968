"""The words of a script, and its statements."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from flintcore.problem.parsing.source import Source
from flintcore.problem.parsing.vocabulary import greek_name
from flintcore.problem.scripts.terms import is_name, is_number, is_string


class Grammar(NamedTuple):
    ignored: str  # a pattern for comments, prompts and line continuations
    ends: tuple[str, ...]  # of a statement, beside a line break
    operators: Mapping[str, tuple[int, str]]  # how tightly each binds, and its head
    applies: str = "("  # the bracket of a function's arguments
    strings: str = r'"[^"]*"'
    lines_continue: bool = False  # where an operator stands beside the line break
    spaces_separate: bool = False  # as in MATLAB's [0 1]
    keywords: Mapping[str, str] = {}  # each "opens", "divides" or "closes" a block


class ScriptToken(NamedTuple):
    text: str
    start: int
    written: str = ""


CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SPECIAL = {
    **{"Infinity": "Infinity", "Pi": "Pi", "ExponentialE": "E", "ImaginaryI": "I", "Equal": "=="},
    **{"Rule": "->", "RuleDelayed": ":>", "Element": "∈", "Prime": "'", "Times": "*"},
    **{"LessEqual": "<=", "GreaterEqual": ">=", "IndentingNewLine": "\n", "InvisibleSpace": " "},
    **{"PartialD": "∂", "Degree": "Degree"},
}
_SAME = {
    **{"−": "-", "–": "-", "′": "'", "’": "'", "″": "''", "×": "*", "·": "*", "⩵": "==", "→": "->"},
    **{"≤": "<=", "≥": ">=", "∞": "Infinity", "π": "Pi", "≔": ":=", "°": "Degree"},
    **{"ⅇ": "E", "ⅈ": "I"},
}
_SCRIPT = "ℬℰℱℋℐℒℳℛℯℊℴℓ\U0001d49c-\U0001d4cf"
_GREEK = rf"(?![π])[\u0391-\u03f5ℏ{_SCRIPT}]|\\\[(?!(?:" + "|".join(_SPECIAL) + r")\])[A-Za-z]+\]"
_WORD = (
    r"(?P<space>[^\S\n]+)"
    r"|(?P<number>(?:[0-9]+(?:\.(?![.*/^])[0-9]*|\.(?=[*/^]))?|\.[0-9]+))(?:`+[0-9.]*)?"
    r"(?P<exponent>(?:[eE]|\*\^)[-+]?[0-9]+)?"
    rf"|(?P<name>(?:\$(?=[A-Z][a-z])|[A-Za-z]|{_GREEK})(?:[A-Za-z0-9]|_+[a-z0-9]|{_GREEK})*)"
    r"|\\\[(?P<special>[A-Za-z]+)\]|`(?P<quoted>[^`\n]+)`"
    r"|//\.|/\.(?![0-9])|//|/;|/@|:=|:>|:-(?=[a-z])|===?|->|&&|\|\||[<>!~+*/-]=|\+\+|--|<>|\.[.*/^]"
    r"|\*\*|@@|'+|#[0-9]?|."
)


def tokens(source: Source, grammar: Grammar) -> Iterator[ScriptToken]:
    """Line breaks are kept outside brackets. Between MATLAB's elements, a comma is put."""
    pattern = f"(?P<ignored>{grammar.ignored})|(?P<string>{grammar.strings})|{_WORD}"
    open_brackets: list[str] = []
    last, is_spaced = "", False
    for match in re.finditer(pattern, source.text, re.DOTALL | re.MULTILINE):
        text = _text(match)
        in_row = grammar.spaces_separate and open_brackets[-1:] in (["["], ["{"])
        if text == "\n" and in_row:
            text = ";"
        if text == " " or (text == "\n" and open_brackets):
            is_spaced = True
            continue
        if in_row and is_spaced and ends_operand(last):
            is_sign = text in "+-" and not source.text[match.end() : match.end() + 1].isspace()
            if is_sign or starts_operand(text):
                yield ScriptToken(",", match.start())
        if text in CLOSERS:
            open_brackets.append(text)
        elif text in CLOSERS.values():
            del open_brackets[-1:]
        for part in text if text in ("--", "++") and text not in grammar.operators else [text]:
            yield ScriptToken(part, match.start(), match[0])
        last, is_spaced = text, False


def _text(match: re.Match[str]) -> str:
    if match["space"] or match["ignored"] is not None:
        return " "
    if match["string"]:
        return f'"{match[0][1:-1]}"'
    if match["number"]:
        return match["number"] + (match["exponent"] or "").replace("*^", "e")
    if match["name"]:
        return re.sub("_+", "_", re.sub(_GREEK, _spelled_out, match[0]))
    if match["special"]:
        return _SPECIAL[match["special"]]
    return match["quoted"] or _SAME.get(match[0], match[0])


def _spelled_out(letter: re.Match[str]) -> str:
    """In these languages, ϕ0 and Δx are each one name."""
    text = letter[0]
    if re.fullmatch(f"[{_SCRIPT}]", text):
        plain = unicodedata.normalize("NFKC", text)
        return f"script{'capital' * plain.isupper()}{plain.lower()}"  # as \[ScriptCapitalL] is
    if text in ("Π", r"\[CapitalPi]"):
        return "CapitalPi"
    if len(text) == 1:
        name = "hbar" if text == "ℏ" else greek_name(unicodedata.normalize("NFKC", text)) or "u"
        return "var" * (text in "φεϑϱ") + name
    name = text[2:-1]
    return name[7:] if name.startswith("Capital") else name.lower().replace("curly", "var")


def starts_operand(text: str) -> bool:
    return is_name(text) or is_number(text) or is_string(text) or text in CLOSERS or text[:1] == "#"


def ends_operand(text: str) -> bool:
    is_postfix = text[:1] in ("'", "&", "!", "%", ".") and text != "&&" or text in ("++", "--")
    return text in CLOSERS.values() or is_postfix or starts_operand(text) and text not in CLOSERS


def statements(found: Sequence[ScriptToken], grammar: Grammar) -> Iterator[list[ScriptToken]]:
    """The tokens of each. A keyword of a block is a statement of its own."""
    statement: list[ScriptToken] = []
    depth = 0
    for index, token in enumerate(found):
        if token.text == "\n" and grammar.lines_continue and statement:
            after = next((t.text for t in found[index : index + 9] if t.text != "\n"), "a")
            if not ends_operand(statement[-1].text) or after in grammar.operators:
                continue
        is_keyword = token.text in grammar.keywords
        if not depth and (is_keyword or token.text in ("\n", *grammar.ends)):
            yield from filter(None, (statement, [token] * is_keyword))
            statement = []
        else:
            statement.append(token)
            depth = max(0, depth + (token.text in CLOSERS) - (token.text in CLOSERS.values()))
    if statement:
        yield statement

"""Text to tokens. Unicode, LaTeX and Mathematica spellings all become the same few tokens."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

from flintcore.errors import FlintcoreError
from flintcore.problem.parsing.source import Source, suggestion
from flintcore.problem.parsing.vocabulary import (
    APPLIED_WORDS,
    FUNCTION_NAMES,
    FUNCTIONS,
    GREEK_FUNCTIONS,
    IMAGINARY,
    LOGARITHMS,
    REALS,
    RESERVED,
    SIDE,
    greek_name,
    letter_name,
    standard_name,
)
from flintcore.support.latex import GREEK


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


OPERAND_ENDS = ("NAME", "NUMBER", "PRIME", "CLOSE", "FACTORIAL")
_SYMBOLS = {
    spelling: (kind, text)
    for kind, text, spellings in [
        ("SIGN", "+", "+"),
        ("SIGN", "-", "- − – — ‐ ‑ ‒"),
        ("TIMES", "*", r"* .* · × ⋅ ∙ • ∗ \cdot \times \ast \[Times]"),
        ("TIMES", "/", "/ ./ ÷ ∕ ⁄"),
        ("CARET", "^", "^ .^ ** ˆ"),
        ("PRIME", "'", r"' ′ ’ ‘ ʹ ʼ ´ ` \prime \[Prime]"),
        ("PRIME", "''", r'" ″ ” “ ʺ \[DoublePrime]'),
        ("PRIME", "'''", "‴"),
        ("PRIME", "''''", "⁗"),
        ("RELATION", "=", r"= == := ≔ ⩵ ≡ \equiv \coloneqq \[Equal]"),
        ("RELATION", "~", r"~ ∼ ≈ ≃ ˜ \sim \simeq \approx"),
        ("RELATION", "->", r"-> --> → ⟶ \to \rightarrow \longrightarrow \[Rule]"),
        ("RELATION", ">", r"> >= ≥ ⩾ \ge \geq \geqslant \gt \[GreaterEqual]"),
        ("RELATION", "<", r"< <= ≤ ⩽ \le \leq \leqslant \lt \[LessEqual]"),
        ("COMMA", ",", r", ; && and \& \wedge \land"),
        ("SIGNS", "+-", r"± \pm \[PlusMinus]"),
        ("SIGNS", "-+", r"∓ \mp"),
        ("NEWLINE", "quad", r"\quad \qquad"),
        ("FACTORIAL", "!", "!"),
        ("COLON", ":", ":"),
        ("IN", "in", r"∈ \in \[Element]"),
        ("OVER", "over", r"\over"),
        ("STACK", "arrow", r"\xrightarrow"),
        ("STACK", "stack", r"\underset \overset \stackrel"),
        ("AS", "as", r"as at for when ∀ \forall"),
        ("OPEN", "(", "("),
        ("OPEN", "[", "["),
        ("OPEN", "{", r"{ \{"),
        ("CLOSE", ")", ")"),
        ("CLOSE", "]", "]"),
        ("CLOSE", "}", r"} \}"),
        ("FRAC", "frac", r"\frac \dfrac \tfrac \cfrac"),
        ("BAR", "|", r"| ∣ \vert \lvert \rvert \mid"),
        ("BELOW", "_", "_"),
        ("METHOD", "diff", ".diff"),
        ("NAME", "inf", "∞"),
        ("NAME", "...", r"... … ⋯ \dots \ldots \cdots"),
        ("NAME", "sqrt", "√"),
        ("NAME", "d", r"∂ \partial \[DifferentialD] \dd \ud \rmd \dif"),
        ("NAME", "e", r"\[ExponentialE] \rme"),
        ("NAME", IMAGINARY, r"\[ImaginaryI] \[ImaginaryJ] \rmi \imath"),
    ]
    for spelling in spellings.split()
}
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ⁽⁾ᐟ"
_UPRIGHT = r"\\(?:mathrm|mathit|mathcal|mathbf|boldsymbol|text|textrm|mbox|operatorname)"
_INDEX = (
    rf"(?:_\{{,?(?:[A-Za-z0-9α-ω∞ ]|{_UPRIGHT}\{{[A-Za-z0-9 ]+\}}|\\[A-Za-z]++)+\}}|_\{{[-+]\}}"
    rf"|_[A-Za-z0-9]+|_{_UPRIGHT}\{{[A-Za-z0-9 ]+\}}|_\\[A-Za-z]+|_[α-ω]+|_[-+∞])*"
)
_ACCENTS = {"widetilde": "tilde", "widehat": "hat", "overline": "bar"}
_LETTER = r"\\[A-Za-z]+|[A-Za-z\u0391-\u03c9]"
_ENDS_SENTENCE = re.compile(
    r"[ \t$]*(?:\n|\Z|\\\\|\\[\])]|\\(?:end|label|tag|q?quad|no[a-z]+|right))"
)
# Only where no operand can follow, since % is also a remainder, and Maxima writes %pi.
_COMMENT = re.compile(r"(?m)((?:^|[;,.$}]|\\\\)[ \t]*+)%(?!(?:pi|e|i)\b)[^\n]*")
_DECIMAL_COMMA = re.compile("(?<![0-9.A-Za-z])[0-9]+,[0-9]+")
_ROW = re.compile(r"(?s)(?P<value>(?:[^&\\]|\\[^\\])*+)&*(?P<test>(?:[^\\]|\\[^\\])*+)(?:\\\\|\Z)")
_LETTER_COMMANDS = ("ell", "hbar", "Pr", "CapitalPi")
_CASE_WORDS = ("if", "otherwise", "else", "elsewhere")
_SIGNS_IN_INDEX = {"+": "plus", "-": "minus", "∞": "inf", "infty": "inf"}
# Each of these holds a backslash. They are tried before the other tokens.
_LATEX_TOKEN = rf"""
    =[\s&]*(?:\\begin\{{d?cases\}}|\\left\\\{{\s*\\begin\{{array\}}\{{[lcr ]*\}})
      (?P<cases>(?:(?!\\begin|\\end).)*+)\\end\{{[a-z]+\}}
  | (?P<leibniz>\\[po]?dv(?![A-Za-z])\*?(?:\[(?P<leibniz_order>[0-9]+)\])?)
  | (?P<layout>\\left\\\{{(?=\s*\\begin)|\\(?:left|right|[bB]igg?[lr]?)\.
      |\\begin\{{(?:array|alignat\*?|alignedat)\}}\{{[^{{}}]*\}}|\\hspace\{{[^{{}}]*\}}
      |\\[,;:!\s(]|\\\[(?![A-Z][A-Za-z]+\])
      |\\(?:left|right|[bB]igg?[lr]?|displaystyle|textstyle|nonumber|notag|rm|cal|qty)(?![A-Za-z])
      |\\(?:begin|label|tag)\{{[^{{}}]*\}}|\\math(?:rm|it|bf|cal)(?![A-Za-z]|\s*\{{))
  | (?P<row>\\\\(?:\[[0-9.]+[a-z]{{2}}\])?)
  | (?P<reals>\\mathbb\s*(?:\{{R\}}|R))
  | \\[dtc]?frac(?![A-Za-z])\s*(?P<above>[0-9A-Za-z])\s*(?P<below>[0-9A-Za-z])  # \frac12
  | \\sqrt\s*(?P<radicand>[0-9]++(?![.])|[A-Za-z](?![A-Za-z_'(]))
  | \\(?P<accent>d{{1,4}}ot|(?:wide)?(?:tilde|hat)|bar|overline)(?![A-Za-z])\s*
      (?P<accented>\{{\s*(?:\\[A-Za-z]+|[A-Za-z]+|{_LETTER}){_INDEX}\s*\}}|{_LETTER})
      (?P<accent_index>{_INDEX})
  | {_UPRIGHT}\s*\{{\s*(?P<upright>[A-Za-z]+)\s*\}}(?P<upright_index>{_INDEX})
  | {_UPRIGHT}\s*\{{(?P<prose>[A-Za-z ,:]*)\}}
  | \{{\\(?:cal|rm)\s+(?P<old_upright>[A-Za-z]+)\}}
    """
_TOKEN = rf"""
    (?P<newline>\n)
  | (?P<gap>\$(?![ ]?[0-9]+[ ]?\))|\\[)\]]|\\end\{{[^{{}}]*\}})  # the end of a formula
  | (?P<skip>[^\S\n\f]|[\u200b-\u200d\u2060-\u2062\ufeff\xad]|&(?!&)|\(\*[^*]*\*\)|\#[^\n]*
      |(?:np|numpy|math|sp|sympy|mp|mpmath)\.(?=[A-Za-z]))
  | (?<=[\w)}}])(?P<side>\^?[-+−]|\^\{{[-+]\}}|[⁺⁻])(?=[)\]}}])  # f(0+)
  | (?:\\partial|∂)_(?P<along>\{{\\?[A-Za-z]+\}}|\\[A-Za-z]+|[A-Za-zα-ω])
      (?P<times>\^[1-9]|\^\{{[1-9]\}}|[²³⁴])?
  | (?P<integral>\\int(?![A-Za-z])|∫)(?:\\limits)?
  | (?P<lim>\\?lim(?:\\limits)?(?:_|(?![A-Za-z0-9])))
  | (?P<repeated>\$)  # Maple's x$3
  | (?P<operator>D\s*@@\s*(?P<operator_order>[0-9]+))
  | \^\{{(?P<prime_power>(?:\s*(?:\\prime|'))+)(?:\s|\\[,;!])*\^?(?P<power>[0-9]+)\s*\}}
  | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:(?:[eE]|\*\^)[-+−]?[0-9]+)?)
  | (?P<roman>\^\{{\(?(?:iv|IV|\\(?:mathrm|text)\{{(?:iv|IV)\}})\)?\}})
  | (?P<primes>\^\s*(?:\{{(?:\s*(?:\\prime|'))+\s*\}}|\\prime|(?:\\\[Prime\]|′)+))
  | (?P<raised>[{_SUPERSCRIPTS}]+)
  | (?P<command>\\\[[A-Za-z]+\]|\\[A-Za-z]+)(?P<command_index>{_INDEX})
  | (?P<word>[A-Za-z][A-Za-z0-9]*{_INDEX})
  | (?P<greek>[\u0391-\u03c9])(?P<greek_index>[0-9]*{_INDEX})
  | (?P<other>\*\*|[=<>:!]=|--?>|\.\.\.|\.[*/^]|\.diff(?=\()|&&|\\[\\{{}}&]|.)
    """


@cache
def _pattern(has_latex: bool, has_indices: bool) -> re.Pattern[str]:
    """The pattern of a token. Its parts for LaTeX and indices are slow to compile, so optional."""
    text = f"{_LATEX_TOKEN}|{_TOKEN}" if has_latex else _TOKEN
    return re.compile(text if has_indices else text.replace(_INDEX, ""), re.VERBOSE | re.DOTALL)


_pattern(False, False)  # every problem needs this one


def tokenize(source: Source) -> list[Token]:
    try:
        return list(_of_text(source.text))
    except FlintcoreError:  # it is raised again, with the source's label
        return _of_source(source)


@lru_cache(maxsize=64)
def _of_text(text: str) -> list[Token]:
    """The tokens of a text, cached because a problem is read several times."""
    return _of_source(Source("", text))


def _of_source(source: Source) -> list[Token]:
    text = _COMMENT.sub(lambda match: match[1].ljust(len(match[0])), _plain_letters(source.text))
    tokens = list(_tokens(text, 0, len(text), source))
    _check_numbers(tokens, source)
    return tokens


def _tokens(text: str, start: int, end: int, source: Source) -> Iterator[Token]:
    for match in _pattern("\\" in text, "_" in text).finditer(text, start, end):
        if match.lastgroup == "cases":
            yield from _piecewise(match, source)
        elif match.lastgroup == "other" and match[0] in _SYMBOLS and match[0] != "&&":
            yield Token(*_SYMBOLS[match[0]], *match.span())
        elif match.lastgroup not in ("skip", "layout"):
            yield from (Token(*pair, *match.span()) for pair in _meaning(match, source))


def _piecewise(match: re.Match[str], source: Source) -> Iterator[Token]:
    r"""= \begin{cases} a & x < 1 \\ b & \text{else} \end{cases} as = piecewise(x < 1, a, b)."""
    text, (start, end) = match.string, match.span("cases")
    parts: list[list[Token]] = []
    for row in _ROW.finditer(text, start, end):
        value, test = (
            _without_words(list(_tokens(text, *row.span(name), source)))
            for name in ("value", "test")
        )
        if value:
            parts += [test, value] if test else [value]
    if len(parts) < 2:
        message = r"write each case as a row such as 0 & x < 1 \\, or use piecewise(x < 1, a, b)"
        raise source.error(message, match.start(), start)
    yield Token("RELATION", "=", match.start(), match.start() + 1)
    yield Token("NAME", r"\piecewise", match.start() + 1, start)
    for index, part in enumerate(parts):
        yield Token("COMMA", ",", start, start) if index else Token("OPEN", "(", start, start)
        yield from part
    yield Token("CLOSE", ")", end, match.end())


def _without_words(cell: list[Token]) -> list[Token]:
    """One cell of cases, less its punctuation and words such as `if` and `otherwise`."""
    kept = [
        token
        for token in cell
        if token.kind not in ("NEWLINE", "AS") and token.text not in _CASE_WORDS
    ]
    while kept and kept[-1].kind == "COMMA":
        kept.pop()
    return kept


def closing(tokens: Sequence[Token], opening: int) -> int:
    """The index of the bracket that closes this one, or the length if none does."""
    depth = 0
    for index in range(opening, len(tokens)):
        depth += (tokens[index].kind == "OPEN") - (tokens[index].kind == "CLOSE")
        if not depth:
            return index
    return len(tokens)


def operand_length(tokens: Sequence[Token], start: int) -> int:
    """The length of one token or one bracket, with its sign."""
    first = start + (start < len(tokens) and tokens[start].kind in ("SIGN", "SIGNS"))
    if first >= len(tokens) or tokens[first].kind == "CLOSE":
        return 0
    return min(closing(tokens, first) + 1, len(tokens)) - start


def _check_numbers(tokens: Sequence[Token], source: Source) -> None:
    """Refuse 0,5 outside a list, and the mixed number 1½."""
    depth = 0
    for index, token in enumerate(tokens[:-2]):
        depth += (token.kind == "OPEN") - (token.kind == "CLOSE")
        second, third = tokens[index + 1 : index + 3]
        if token.kind != "NUMBER":
            continue
        if _is_vulgar(source.text[second.start : second.end]) and second.start > token.start:
            fraction = unicodedata.normalize("NFKC", source.text[second.start]).replace("⁄", "/")
            message = (
                f"this is ambiguous; write ({token.text} + {fraction}) or {token.text}*{fraction}"
            )
            raise source.error(message, token.start, second.end)
        if not depth and third.kind == "NUMBER":
            check_no_decimal_comma(source, token.start, third.end)


def check_no_decimal_comma(source: Source, start: int, end: int) -> None:
    if match := _DECIMAL_COMMA.search(source.text, start, end):
        text = match[0][:20]
        message = (
            f"'{text}' is ambiguous; for a decimal write {text.replace(',', '.')}, "
            "and leave commas out of large numbers"
        )
        raise source.error(message, *match.span())


def _is_vulgar(text: str) -> bool:
    return len(text) == 1 and unicodedata.name(text, "").startswith("VULGAR FRACTION")


def _plain_letters(text: str) -> str:
    """Italic, full-width and subscript characters as plain ones, each in its own place."""
    if text.isascii():
        return text
    plain = (unicodedata.normalize("NFKC", char) for char in text)
    return "".join(
        new if len(new) == 1 and old not in _SUPERSCRIPTS else old
        for old, new in zip(text, plain, strict=True)
    )


def _meaning(match: re.Match[str], source: Source) -> Iterator[tuple[str, str]]:
    part: dict[str, Any] = defaultdict(lambda: None, match.groupdict())  # LaTeX's may be absent
    upright = part["upright"] or part["old_upright"]
    text = upright or match[0]
    if text == "&&" and "\\\\" in match.string:  # an empty column between rows, not an `and`
        yield "NEWLINE", "quad"
    elif part["side"]:
        yield from [("SIGN", "+" if "+" in text or text == "⁺" else "-"), ("NAME", SIDE)]
    elif text in _SYMBOLS:
        yield _SYMBOLS[text]
    elif upright in APPLIED_WORDS and match[0].startswith("\\operatorname"):
        # Re and Bi may be dimensionless numbers, so a bracket must follow as for any word.
        is_number = upright in ("Re", "Bi")
        yield "NAME", upright if is_number else APPLIED_WORDS[upright]
    elif part["word"] or upright:
        yield "NAME", standard_name(_unbraced(text + (part["upright_index"] or "")))
    elif part["prose"] is not None:
        words = re.findall("[A-Za-z]+|[,:]", part["prose"])
        yield from (_SYMBOLS.get(word) or ("NAME", standard_name(word)) for word in words)
    elif part["gap"]:
        yield "NEWLINE", "quad"
    elif part["leibniz"]:
        yield "LEIBNIZ", part["leibniz_order"] or "1"
    elif part["roman"]:
        yield "PRIME", "''''"
    elif part["row"]:
        yield "NEWLINE", "\\\\"
    elif part["repeated"]:
        yield "COMMA", ","
    elif part["operator"]:
        yield "OPERATOR", part["operator_order"]
    elif part["reals"]:
        yield "NAME", REALS
    elif part["above"]:
        yield from [("FRAC", "frac"), *_written_out(part["above"]), *_written_out(part["below"])]
    elif radicand := part["radicand"]:
        yield from [("NAME", "sqrt"), ("OPEN", "{"), *_written_out(radicand), ("CLOSE", "}")]
    elif part["prime_power"]:
        yield "PRIME", "'" * len(re.findall("prime|'", text))
        yield from [("CARET", "^"), ("OPEN", "{"), ("NUMBER", part["power"]), ("CLOSE", "}")]
    elif part["integral"]:
        yield "INTEGRAL", text
    elif part["lim"]:
        yield "NAME", "lim"
    elif part["number"]:
        yield "NUMBER", text.replace("*^", "e").replace("−", "-")
    elif part["newline"]:
        yield "NEWLINE", text
    elif part["primes"]:
        yield "PRIME", "'" * len(re.findall("[Pp]rime|['′]", text))
    elif part["along"]:
        letters = part["along"].strip("\\{}")
        times = unicodedata.normalize("NFKC", part["times"] or "1").strip("^{}")
        yield "DERIVE", f"{greek_name(letters[0]) or standard_name(letters)} {times}"
    elif accent := part["accent"]:
        letter, *index = _unbraced("_" + part["accented"].strip("{} "))[1:].split("_")
        stem = "_".join([standard_name(letter), *index]) + _unbraced(part["accent_index"])
        yield "NAME", stem if accent[0] == "d" else f"{stem}_{_ACCENTS.get(accent, accent)}"
        if accent[0] == "d":
            yield "PRIME", "'" * accent.count("d")
    elif part["raised"]:
        yield from [("CARET", "^"), ("OPEN", "{")]
        yield from _written_out(text.replace("ᐟ", "/"))
        yield "CLOSE", "}"
    elif part["greek"] and (name := greek_name(part["greek"])):
        yield "NAME", name + _unbraced(part["greek_index"])
    elif part["command"] and (name := _command_name(part["command"])):
        indexed = name + _unbraced(part["command_index"])
        if name in FUNCTIONS and indexed != name and indexed not in LOGARITHMS:
            message = "a function takes no index; for a logarithm to base b write log(x)/log(b)"
            raise source.error(message, *match.span())
        yield "NAME", LOGARITHMS.get(indexed, indexed)
    elif dotted := re.fullmatch("([A-Za-z]?)([\u0307\u0308])", unicodedata.normalize("NFD", text)):
        yield from [("NAME", dotted[1])] if dotted[1] else []
        yield "PRIME", "'" if dotted[2] == "\u0307" else "''"
    elif _is_vulgar(text):
        yield from [("OPEN", "{"), *_written_out(text), ("CLOSE", "}")]
    elif text == "." and _ENDS_SENTENCE.match(match.string, match.end()):
        yield "COMMA", ","
    else:
        raise _complaint(match, source)


def _written_out(text: str) -> Iterator[tuple[str, str]]:
    for part in re.findall(r"[0-9]+|.", unicodedata.normalize("NFKC", text)):
        yield _SYMBOLS.get(part) or ("NUMBER" if part.isdigit() else "NAME", part)


def _unbraced(name: str) -> str:
    r"""m_{\pi} as m_pi, and T_\mathrm{w} as T_w."""
    stem, mark, index = name.partition("_")
    if not mark:
        return name
    index = re.sub(rf"{_UPRIGHT}|\\rm(?![a-z])|[{{}}\s\\,]", "", index)
    index = re.sub("infty|[-+∞]", lambda sign: _SIGNS_IN_INDEX[sign[0]], index)
    return stem + mark + "".join(greek_name(letter) or letter for letter in index)


def _command_name(command: str) -> str | None:
    name = command[1:]
    if name.startswith("["):
        name = name[1:-1].removeprefix("Curly")
        name = name.removeprefix("Capital") if name.startswith("Capital") else name.lower()
    if name not in (*GREEK_FUNCTIONS, "Bi"):
        name = APPLIED_WORDS.get(name) or letter_name(name)
    return name if name.lower() in GREEK or name in RESERVED or name in _LETTER_COMMANDS else None


_ADVICE = {
    "%": "remove a comment, or begin it with #",
    ".": "write a product with *, and a decimal as 0.5",
    "@": "write a helper definition as V(f) = f^2",
    **dict.fromkeys(("!=", "≠"), "leave this out, and choose among solutions with nodes or near"),
}


def _complaint(match: re.Match[str], source: Source) -> FlintcoreError:
    text = match[0]
    if text in ("∇", "∆", "\\nabla"):
        message = "write the operator out; the radial Laplacian is f'' + (d - 1) f'/r"
    elif text in ("°", "\\circ"):
        message = "angles are in radians; write 90 degrees as pi/2"
    elif match["command"]:
        known = [f"\\{name}" for name in (*GREEK, *FUNCTION_NAMES, "frac", "infty")]
        message = f"the command {text[:30]} is not understood{suggestion(text, known)}"
    elif text in _ADVICE:
        message = f"'{text}' has no meaning here; {_ADVICE[text]}"
    elif text in "\a\b\f":
        message = "a backslash became a control character; write LaTeX in a raw string, r'...'"
    elif text.isprintable():
        message = f"'{text}' has no meaning here; retype it in ASCII, or save the file as UTF-8"
        message = f"'{text}' has no meaning in a formula" if text.isascii() else message
    else:
        message = f"the character U+{ord(text):04X} has no meaning here; remove it"
    return source.error(message, *match.span())

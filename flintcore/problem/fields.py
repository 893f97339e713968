"""The arguments of `Problem`, in all the types that callers use, to plain text and numbers."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import islice
from numbers import Complex, Real
from typing import Any

from flintcore.errors import InputError, LimitReached, ParseError
from flintcore.numbers.values import Exact
from flintcore.problem.parsing.source import Source
from flintcore.problem.parsing.tokens import tokenize
from flintcore.problem.parsing.vocabulary import RESERVED
from flintcore.support.limits import MAX_NAMES, MAX_TEXT, brief, check_constant, exact_number

_CONTROLS = r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]"


def _is_sympy(value: object) -> bool:
    return hasattr(value, "free_symbols")


def text_of(value: Any, what: str) -> str:
    if isinstance(value, str):
        return str(value)
    if _is_sympy(value):
        from flintcore.problem.sympy_input import sympy_text

        return sympy_text(value)
    raise InputError(f"{what} must be text or a SymPy expression, not {brief(value)}")


def statements_of(value: Any, what: str) -> tuple[str, ...]:
    """One statement, several, or a mapping of left sides to right sides."""
    if isinstance(value, Mapping):
        return tuple(
            f"{text_of(left, what)} = {constant_of(right, what)}" for left, right in value.items()
        )
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return (text_of(value, what),)
    return tuple(text_of(item, what) for item in islice(value, MAX_TEXT + 1))


def name_of(value: Any, what: str) -> str:
    """A name as the equations spell it: β and \\beta are beta."""
    text = text_of(value, f"the name of {what}")
    try:
        tokens = [t for t in tokenize(Source(what, text[:MAX_TEXT])) if t.kind != "NEWLINE"]
    except ParseError:
        tokens = []
    if len(tokens) != 1 or tokens[0].kind != "NAME":
        raise InputError(f"{brief(text)} cannot name {what}; use letters and digits, as in c1")
    if tokens[0].text in RESERVED:
        raise InputError(f"'{text}' is built in and cannot name {what}; choose another name")
    return tokens[0].text


def constant_of(value: Any, what: str) -> Fraction | str:
    """An exact number, or else the text of an expression."""
    if _is_sympy(value):
        value = text_of(value, what)
    elif isinstance(value, Complex) and not isinstance(value, Real):
        real, imag = (constant_of(each, what) for each in (value.real, value.imag))
        return f"{real} + {imag}*i".replace("+ -", "- ") if imag else real
    try:
        return Exact(check_constant(exact_number(value)))
    except InputError as error:
        if isinstance(value, str):
            return value.strip()
        raise InputError(f"{what}: {error}") from None
    except LimitReached as error:
        raise LimitReached(f"{what}: {error}") from None


def _items(value: Any, what: str, example: str) -> Iterable[tuple[Any, Any]]:
    if value is None:
        return ()
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must map names to values, as in {example}, not {brief(value)}")
    if len(value) > MAX_NAMES:
        raise LimitReached(f"{len(value)} {what} are past the limit of {MAX_NAMES}")
    return value.items()


def constants_of(value: Any) -> dict[str, Fraction | str]:
    constants: dict[str, Fraction | str] = {}
    for key, given in _items(value, "constants", '{"n": 1}'):
        name = name_of(key, "a constant")
        if name in constants:
            raise InputError(f"the constant '{name}' is given twice; remove one")
        constants[name] = constant_of(given, f"constant {name}")
        if isinstance(given, complex) and "i" in value:
            constants[name] = str(constants[name]).replace("*i", r"*\[ImaginaryI]")
    return constants


def definitions_apart(value: Any) -> tuple[tuple[str, ...], dict[Any, Any]]:
    """Split the constants into helper definitions, with keys such as V(f), and the rest."""
    items = dict(_items(value, "constants", '{"n": 1}'))
    heads = [key for key in items if isinstance(key, str) and re.fullmatch(r"\S+\(.+\)", key)]
    definitions = tuple(f"{head} := {constant_of(items.pop(head), head)}" for head in heads)
    return definitions, items


def integrals_of(value: Any) -> dict[str, str]:
    integrals = {}
    for name, integrand in _items(value, "integrals", '{"mass": "r f^2"}'):
        integrals[label_of(name, "the name of an integral")] = text_of(integrand, "an integrand")
    return integrals


def _has_controls(text: str) -> bool:
    return not text.isprintable() and re.search(_CONTROLS, text) is not None


def label_of(value: Any, what: str) -> str:
    """Check free text that is shown to people: it may hold no control characters."""
    label = " ".join(value.split()) if isinstance(value, str) else None
    if label is None or len(label) > 200 or _has_controls(label):
        raise InputError(f"{what} must be plain text of up to 200 characters, not {brief(value)}")
    return unicodedata.normalize("NFC", label)


def check_length(texts: Iterable[object]) -> None:
    length = sum(len(text) + 1 for text in texts if isinstance(text, str))
    if length > MAX_TEXT + 1:
        raise LimitReached(f"the problem's text is past the limit of {MAX_TEXT} characters")

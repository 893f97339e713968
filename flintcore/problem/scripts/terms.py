"""The expressions of a script, in whichever language it is written.

A term is a word (a name, a number, or a string in double quotes) or a tuple of a head and its
arguments. Heads that are no names:

    + - * / ^ ! == < > <= >= &&   operators; "-" only negates
    {}  a list      ,  a sequence      []  an element      .  a field
    =   assignment  := a delayed one   ;   statements in turn      -> :>  rules
    ("'", f, n...)                  the derivative of the function f, by each argument
    ("#diff", name, body, n, at)    the n-th derivative of the body by the name, taken at a term
    ("#integral", name, body)       over the whole domain
    ("#function", names, body)      whose body is evaluated when it is called
    ("#formula", names, body)       whose body has been evaluated

A bound name is unique, as in x$3, so a substitution never captures one.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

from flintcore.errors import FlintcoreError, Unsupported

Term = Any  # terms are taken apart by `match`, which says more than a union of types could

IMAGINARY = "#i"
ARITHMETIC = ("+", "-", "*", "/", "^", "!")
RELATIONS = ("==", "<", ">", "<=", ">=")
_SERIALS = count()


@dataclass(frozen=True, eq=False)
class NamedNumber:
    """A number that was assigned to a name. The problem keeps the name, so it can be changed."""

    name: str
    value: Term


@dataclass(frozen=True)
class Unread:
    """The value of whatever was not understood. It is an error only if the problem holds it."""

    message: str
    word: str = ""  # at which the error points
    kind: type[FlintcoreError] = Unsupported


@dataclass(frozen=True, eq=False)
class Evaluated:
    """A value inside a term that has yet to be evaluated."""

    value: Term


class Call(NamedTuple):
    """What a solver was asked."""

    statements: list[Term]
    variable: str | None = None
    ends: tuple[Term, ...] = ()  # None for one that is not given
    near: tuple[tuple[Term, Term], ...] = ()
    guess: tuple[tuple[Term, Term], ...] = ()


def is_name(term: Term) -> bool:
    return isinstance(term, str) and re.match(r"\$?[A-Za-z]", term) is not None


def is_number(term: Term) -> bool:
    return isinstance(term, str) and re.match(r"\.?[0-9]", term) is not None


def is_string(term: Term) -> bool:
    return isinstance(term, str) and term.startswith('"')


def head(term: Term) -> Term:
    return term[0] if isinstance(term, tuple) and term else None


def walk(term: Term) -> Iterator[Term]:
    pending = [term]
    while pending:
        yield (term := pending.pop())
        if isinstance(term, tuple):
            pending += reversed(term)


def words(term: Term) -> set[str]:
    return {part for part in walk(term) if isinstance(part, str)}


def members(term: Term) -> list[Term]:
    """The members of a list, however it is nested. {a, b} == {0, 1} is two equations."""
    match term:
        case ("{}" | "," | "&&" | "union", *parts):
            return [member for part in parts for member in members(part)]
        case ("==", *sides) if (rows := threaded(sides)) is not None:
            return [member for row in rows for member in members(("==", *row))]
    return [term]


def threaded(terms: Iterable[Term]) -> list[tuple[Term, ...]] | None:
    """Zip the lists among the terms, repeating the others. None unless they have one length."""
    terms = list(terms)
    lengths = {len(term) for term in terms if head(term) == "{}"}
    if len(lengths) != 1:
        return None
    return [tuple(t[n] if head(t) == "{}" else t for t in terms) for n in range(1, lengths.pop())]


def substituted(term: Term, values: Mapping[Term, Term]) -> Term:
    """Substitute all the values at once."""
    if term in values:
        return values[term]
    if not isinstance(term, tuple):
        return term
    if head(term) in ("#function", "#formula"):
        values = {name: value for name, value in values.items() if name not in term[1]}
    return tuple(substituted(part, values) for part in term)


def fresh(name: str) -> str:
    return f"{written(name)}${next(_SERIALS)}"


def written(name: str) -> str:
    """A name as the script has it."""
    return re.sub(r"\$[0-9]+$", "", name)


def serial(name: Term) -> int:
    """The serial number of a bound name, which rises with time; -1 for any other."""
    return int(name.rpartition("$")[2]) if is_name(name) and written(name) != name else -1


def function(names: Iterable[str], body: Term, kind: str = "#function") -> Term:
    renamed = {name: fresh(name) for name in names}
    return kind, tuple(renamed.values()), substituted(body, renamed)

"""Evaluated terms as the text of plain statements."""

import re
from collections.abc import Collection, Iterable

from flintcore.errors import FlintcoreError, InputError, LimitReached
from flintcore.problem.fields import name_of
from flintcore.problem.parsing.source import Source
from flintcore.problem.parsing.vocabulary import (
    ALWAYS,
    APPLIED_WORDS,
    DIFFERENTIATORS,
    GREEK_FUNCTIONS,
    NAMED_NUMBERS,
    is_short,
    standard_name,
)
from flintcore.problem.scripts.terms import (
    ARITHMETIC,
    IMAGINARY,
    RELATIONS,
    NamedNumber,
    Term,
    Unread,
    head,
    is_name,
    is_number,
    substituted,
    walk,
    words,
    written,
)
from flintcore.support.limits import MAX_TEXT

_RELATION, _SUM, _PRODUCT, _POWER, _WORD = range(5)  # how tightly a text holds together
_WITH_LISTS = ("Piecewise", "Integrate", "NIntegrate")


def is_built_in(name: Term) -> bool:
    """Whether it is a built-in function. Scripts use gamma and delta for their own."""
    is_known = isinstance(name, str) and (standard_name(name) in ALWAYS or name in APPLIED_WORDS)
    return is_known and name not in GREEK_FUNCTIONS


def is_constant(term: Term, given: Collection[str]) -> bool:
    if isinstance(term, tuple):
        is_known = term[0] in ARITHMETIC or is_built_in(term[0])
        return is_known and all(is_constant(part, given) for part in term[1:])
    if isinstance(term, str):
        return is_number(term) or term in given or term in (IMAGINARY, "pi", "Pi", *NAMED_NUMBERS)
    return isinstance(term, NamedNumber)


def is_own(function: Term) -> bool:
    """Whether it can name an unknown function, as y and y[1] can."""
    if isinstance(function, tuple):
        return len(function) == 2 and is_name(function[0]) and is_number(function[1])
    return is_name(function) and not is_built_in(function)


def symbols_of(term: Term) -> set[str]:
    """The names that are neither called nor bound."""
    if isinstance(term, tuple):
        return {name for part in term[1:] for name in symbols_of(part) if written(name) == name}
    return {term} if (is_name(term) or term == "#x") and not is_constant(term, ()) else set()


def taken_at(term: Term, place: Term) -> set[Term]:
    """The unknown functions that have this argument, or whose derivatives have."""
    called = (x[0] for x in walk(term) if isinstance(x, tuple) and x[1:] == (place,))
    return set(filter(is_own, (x[1] if head(x) == "'" else x for x in called)))


def differentiated(term: Term) -> set[Term]:
    """The unknown functions inside a derivative that is only written down, as in (x y')'."""
    return {f for x in walk(term) if head(x) == "#diff" for f in taken_at(x[2], x[1])}


class TermWriter:
    """Numbers are written out, until `name_constants` lets them keep their names."""

    def __init__(self, source: Source, bracket: str, variable: str | None) -> None:
        self._source, self._variable = source, variable
        self._brackets = "[]" if bracket == "[" else "()"
        self._names: dict[NamedNumber, str] = {}
        self._functions: Collection[Term] | None = None  # the unknown ones, once they are known
        self._length = 0
        self.constants: dict[str, str] = {}
        self.helpers: dict[str, str] = {}

    def error(self, unread: Unread) -> FlintcoreError:
        """The error, placed where its word first stands alone, or else first occurs."""
        text, word = self._source.text, written(unread.word)
        alone = re.search(rf"(?<![A-Za-z0-9]){re.escape(word)}(?![A-Za-z0-9])", text)
        start = alone.start() if alone and word else max(text.find(word), 0)
        return self._source.error(unread.message, start, start + len(word), unread.kind)

    def head(self, target: Term) -> str:
        """The left side of a helper definition."""
        if is_name(target):
            return str(target)
        return f"{target[0]}{', '.join(target[1:]).join(self._brackets)}"

    def name_constants(self, terms: Iterable[Term], fixed: Collection[NamedNumber]) -> None:
        """A constant keeps its name unless a symbol or another constant of the problem has it."""
        pending, symbols = list(terms), {self._variable or "", *DIFFERENTIATORS}
        self._functions = taken_at(tuple(pending), self._variable) | differentiated(tuple(pending))
        self._functions |= {x[1] for x in walk(tuple(pending)) if head(x) == "'"}
        found: dict[NamedNumber, None] = {}
        for term in pending:
            for part in walk(term):
                if isinstance(part, NamedNumber) and part not in found:
                    found[part] = None
                    pending.append(part.value)
                elif is_name(part) and not re.fullmatch(r"s\$[0-9]+", part):
                    symbols.add(standard_name(written(part)))
        for constant in found:
            name = standard_name(constant.name)
            if name not in symbols and constant not in fixed and _can_name(name):
                symbols.add(name)
                self._names[constant] = name

    def text(self, term: Term, least: int = _RELATION) -> str:
        self._length += 1
        if self._length > 10 * MAX_TEXT:
            raise self.error(Unread("the assignments expand past the limit", kind=LimitReached))
        if isinstance(term, NamedNumber) and term not in self._names:
            return self.text(term.value, least)
        text, tightness = self._text(term)
        return f"({text})" if tightness < least else text

    def _text(self, term: Term) -> tuple[str, int]:
        match term:
            case Unread():
                raise self.error(term)
            case NamedNumber():
                if (name := self._names[term]) not in self.constants:
                    self.constants[name] = self.text(term.value)
                return name, _WORD
            case str() if is_name(term) and term[0] != "$" or is_number(term):
                return written(term), _WORD
            case "#i":
                return r"\[ImaginaryI]", _WORD
            case ("+", *parts):
                texts = (self.text(part, _SUM) for part in parts)
                return " + ".join(texts).replace("+ -", "- "), _SUM
            case ("-", part):
                return f"-{self.text(part, _PRODUCT)}", _SUM
            case ("*" | "/" as sign, first, *others):
                texts = (self.text(part, _PRODUCT + (sign == "/")) for part in others)
                return sign.join([self.text(first, _PRODUCT), *texts]), _PRODUCT
            case ("^", base, exponent):
                return f"{self.text(base, _WORD)}^{self.text(exponent, _WORD)}", _POWER
            case ("!", part):
                return f"{self.text(part, _WORD)}!", _POWER
            case ("==", ("Limit", value, approach), "0") if self._brackets == "[]":
                return f"{self.text(value)} -> 0 as {self.text(approach)}", _RELATION
            case (sign, *sides) if sign in RELATIONS or sign == "->":
                return f" {sign} ".join(self.text(side, _SUM) for side in sides), _RELATION
            case ("&&", *parts):
                return " && ".join(map(self.text, parts)), _RELATION
            case ("#diff", name, body, order, at):
                return self._derivative(name, body, order, at), _WORD
            case ("#integral", name, body, *ends):
                return self._call(
                    "integral", substituted(body, {name: self._variable}), *ends
                ), _WORD
            case ("UnitStep", at) if self._variable not in words(at):  # which is 1 at zero
                return self._text(("*", ("step", at), ("+", "3", ("-", ("*", "2", ("step", at))))))
            case (("'", function, str(order)), at) if is_own(function) and order.isdigit():
                return self._call(function, at, primes=min(int(order), MAX_TEXT)), _WORD
            case (function, *arguments) if is_name(function) or is_own(function):
                return self._call(function, *arguments), _WORD
        raise self.error(_unreadable(term))

    def _call(self, function: Term, *arguments: Term, primes: int = 0) -> str:
        name = self.text(function) if is_name(function) else "_".join(map(written, function))
        if self._functions is not None and self._variable and is_short(name):
            # Plain text would read these as products, which they never are here.
            is_moving = any(self._variable in words(x) and x != self._variable for x in arguments)
            is_special = name in GREEK_FUNCTIONS[:-1] and function not in self._functions
            if (
                not is_special
                and name not in self.helpers
                and (is_moving or function not in self._functions)
            ):
                message = (
                    f"{name} can only be taken at {self._variable} or at a place, as an unknown "
                    f"function; define it, or for a product write {name}*(...)"
                )
                raise self.error(Unread(message, name))
        texts = map(self._listed if function in _WITH_LISTS else self.text, arguments)
        return f"{name}{chr(39) * primes}{', '.join(texts).join(self._brackets)}"

    def _listed(self, term: Term) -> str:
        if head(term) == "{}":
            return ", ".join(map(self._listed, term[1:])).join("{}")
        return self.text(term)

    def _derivative(self, name: str, body: Term, order: Term, at: Term) -> str:
        variable = self._variable
        if name not in words(body):
            return self.text(("*", "0", body), _WORD)
        is_total = taken_at(body, name)
        if variable not in words(body) and (
            at == variable or is_total and variable not in words(at)
        ):
            total = ("diff", substituted(body, {name: variable}), variable, order)
            return self.text(total if at == variable else ("Limit", total, ("->", variable, at)))
        # A helper definition, whose further arguments are the parts that are held fixed.
        held: dict[Term, str] = {name: "arg0"}
        body = _lifted(body, {name}, held)
        helper = f"derivative{len(self.helpers) + 1}"
        self.helpers[helper] = ""
        definition = self.text(("diff", body, "arg0", order))
        self.helpers[helper] = f"{self._call(helper, *held.values())} := {definition}"
        return self._call(helper, at, *list(held)[1:])


def _lifted(term: Term, bound: set[str], held: dict[Term, str]) -> Term:
    """The term, with an argument for each largest part that is free of the bound names."""
    if head(term) == "#diff":
        parts = _lifted(term[2], {*bound, term[1]}, held), term[3], _lifted(term[4], bound, held)
        return *term[:2], *parts
    is_formula = head(term) not in (*RELATIONS, "&&", "{}") and term != "True"
    if is_formula and words(term).isdisjoint(bound) and not is_constant(term, ()):
        return held.setdefault(term, f"arg{len(held)}")
    if isinstance(term, tuple):
        return term[0], *(_lifted(part, bound, held) for part in term[1:])
    return held.get(term, term)


def _unreadable(term: Term) -> Unread:
    if (unread := next((x for x in walk(term) if isinstance(x, Unread)), None)) is not None:
        return unread
    if head(term) in ("#function", "#formula") or head(head(term)) in ("#function", "#formula"):
        return Unread("a function lacks its arguments, or has the wrong number of them")
    if isinstance(head(term), tuple | NamedNumber) or is_number(head(term)):
        return Unread("a value is called as a function; for a product, write *", "(")
    word = str(head(term) or term)[:30]
    what = {"{}": "a list", ",": "a sequence", "[]": "an element", "'": "a prime"}.get(word, word)
    return Unread(f"{what} is not read in a formula; write the result out", word.strip('"')[:1])


def _can_name(name: str) -> bool:
    """Whether a constant may have this name. A script may use a reserved one, such as inf."""
    try:
        return name_of(name, "a constant") == name
    except InputError:
        return False

"""The values that a script has given its names so far, and what is to be noted of it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from itertools import count, islice

from flintcore.errors import FlintcoreError, InputError, LimitReached, Unsupported
from flintcore.expressions.graph import Expr
from flintcore.problem.constants import constant_values
from flintcore.problem.parsing.source import Source
from flintcore.problem.scripts.parser import Parser
from flintcore.problem.scripts.terms import (
    NamedNumber,
    Term,
    Unread,
    fresh,
    head,
    is_name,
    serial,
    walk,
    written,
)
from flintcore.problem.scripts.writing import TermWriter, is_constant
from flintcore.support.limits import MAX_TEXT

_MOST_STEPS = 30 * MAX_TEXT  # in all, however the assignments multiply
_TOO_LARGE = "the assignments expand past the limit"


class Workspace:
    parser: type[Parser]

    def __init__(self, source: Source, given: Mapping[str, Fraction | str]) -> None:
        self.source, self.given = source, given
        self.values: dict[Term, Term] = {}
        self.used: set[Term] = set()  # the names whose present values have been looked up
        self.notes: dict[str, None] = {}
        self.fixed: set[NamedNumber] = (
            set()
        )  # those that chose an element, so they cannot be changed
        self._constants: dict[tuple[str, Term], NamedNumber] = {}
        self._uncertain: int | None = None  # in a loop or a branch, the serial at which it began
        self._steps = 0

    def note(self, text: str) -> None:
        self.notes[text] = None

    def note_options(self, names: Iterable[Term]) -> None:
        if listed := [name.strip('"')[:30] for name in names if isinstance(name, str)]:
            self.note(f"the solver's options are passed over: {', '.join(dict.fromkeys(listed))}")

    def error(
        self, message: str, word: str = "", kind: type[FlintcoreError] = Unsupported
    ) -> FlintcoreError:
        return self.writer().error(Unread(message, word, kind))

    def writer(self, variable: str | None = None) -> TermWriter:
        return TermWriter(self.source, self.parser.grammar.applies, variable)

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > _MOST_STEPS:
            raise self.error(_TOO_LARGE, kind=LimitReached)

    def bounded(self, value: Term) -> Term:
        size = sum(1 for _ in islice(walk(value), MAX_TEXT))
        self.spend(size // 4)
        return value if size < MAX_TEXT else Unread(_TOO_LARGE, kind=LimitReached)

    @contextmanager
    def uncertainly(self) -> Iterator[None]:
        """Run code that may be skipped or repeated. Older names that it assigns become unread."""
        outer, self._uncertain = self._uncertain, serial(fresh("loop"))
        yield
        self._uncertain = outer

    @contextmanager
    def hiding(self, values: Mapping[Term, Term | None]) -> Iterator[None]:
        """Give names other values, or none, in a block. They stay if the problem is found there."""
        before = {name: self.values.get(name) for name in values}
        self._put(values)
        yield
        self._put(before)

    def _put(self, values: Mapping[Term, Term | None]) -> None:
        for key, value in values.items():
            if value is None or value == key:
                self.values.pop(key, None)
            else:
                self.values[key] = value

    def assign(self, target: Term, value: Term) -> Term:
        match target:
            case str() if is_name(target):
                self.store(target, value := self.named(target, value))
            case ("{}" | ",", *targets) if head(value) in ("{}", ",") and len(value) == len(target):
                for pair in zip(targets, value[1:], strict=True):
                    self.assign(*pair)
            case _:
                for name in _targets(target):
                    self.store(name, varying(name))
        return value

    def store(self, key: Term, value: Term | None) -> Term:
        """Give a name a value, or with None take its value away."""
        name = next(filter(is_name, walk(key)), "")
        if self._uncertain is not None and serial(name) < self._uncertain:
            value = varying(written(name))
        self._put({key: value and self.bounded(value)})
        self.used.discard(key)
        return "Null"

    def clear(self, names: Iterable[Term]) -> Term:
        names = set(names)
        for key in [key for key in self.values if key in names or head(key) in names]:
            self.store(key, None)
        return "Null"

    def lose(self, names: Iterable[Term]) -> None:
        """Mark the values of these names as unread, since something may have changed them."""
        names = set(names)
        for key in [key for key in self.values if key in names or head(key) in names]:
            self.values[key] = varying(next(filter(is_name, walk(key))))

    def named(self, name: str, value: Term) -> Term:
        if not is_constant(value := self.bounded(value), self.given):
            return value
        return self._constants.setdefault((written(name), value), NamedNumber(written(name), value))

    def eigenvalue(self, operators: Sequence[Term]) -> str:
        """A name for the eigenvalue that the problem does not use."""
        parts = walk(tuple(operators))
        taken = {
            *self.given,
            *self.values,
            *(x.name if isinstance(x, NamedNumber) else x for x in parts),
        }
        name = next(x for n in count() if (x := f"lambda{n or ''}") not in taken)
        self.note(f"the eigenvalue is called {name}; choose its index with nodes")
        return name

    def number(self, term: Term, variable: str | None = None) -> Expr | None:
        free = {written(variable): "1"} if variable else {}
        try:
            text = self.writer(variable).text(term)
            return constant_values({**self.given, **free, "place": text}, free)["place"]
        except InputError:
            return None

    def whole_number(self, term: Term) -> int | None:
        if not is_constant(term, ()):
            return None
        self.fixed.update(part for part in walk(term) if isinstance(part, NamedNumber))
        value = self.number(term)
        is_whole = value is not None and value.op == "number" and value.data.denominator == 1
        return int(value.data) if value is not None and is_whole else None


def varying(name: str) -> Unread:
    return Unread(
        f"{name} gets its value in a loop, a branch, a pattern or a statement that is not read; "
        "assign it once, or give it a value (constants=, or --set)",
        name,
    )


def _targets(target: Term) -> list[str]:
    """The names that an assignment changes: the a of a[[k]] = 1, but not the k."""
    if isinstance(target, str):
        return [target] * is_name(target)
    if not isinstance(target, tuple):
        return []
    parts = target[1:2] if target[0] in ("[]", ".", "'", "/;") else target[1:]
    is_operator = isinstance(target[0], str) and not is_name(target[0])
    return [name for part in (parts if is_operator else target[:1]) for name in _targets(part)]

"""Chebfun: a chebop with its domain and conditions, solved by backslash, solvebvp or eigs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flintcore.errors import InputError
from flintcore.problem.scripts.evaluator import RESULT
from flintcore.problem.scripts.matlab import Matlab
from flintcore.problem.scripts.terms import (
    ARITHMETIC,
    Call,
    Term,
    Unread,
    fresh,
    head,
    is_name,
    is_string,
    members,
    substituted,
    words,
    written,
)
from flintcore.problem.scripts.writing import differentiated, is_constant, symbols_of, taken_at

_X = "#x"  # the variable of every chebfun, whatever each calls it
_FIELDS = ("op", "domain", "lbc", "rbc", "bc", "init")
_NOTHING = ("{}",)


@dataclass(frozen=True, eq=False)
class _Chebop:
    fields: Mapping[str, Term]

    def with_field(self, name: str, value: Term) -> "_Chebop":
        """A copy with one field set. A `bc` that is a number or a word sets both ends."""
        changes = {name: value}
        if name == "bc" and value != _NOTHING and head(value) != "#function":
            changes = {"lbc": value, "rbc": value, "bc": _NOTHING}
        return _Chebop({key: x for key, x in {**self.fields, **changes}.items() if x != _NOTHING})


class Chebfun(Matlab):
    solvers = ("\\", "solvebvp", "solveivp", "mldivide", "eigs")
    variable = _X

    def held(self, term: tuple[Term, ...]) -> Term:
        match term:
            case ("=", (".", name, field), value) if isinstance(self.values.get(name), _Chebop):
                changed = self.values[name].with_field(field.strip('"'), self.evaluate(value))
                return self.store(name, changed)
            case (sign, *parts) if sign in (*ARITHMETIC, ".*") and "\\" in map(head, parts):
                if isinstance(self.evaluate(next(x for x in parts if head(x) == "\\")[1]), _Chebop):
                    raise self.error("solve in a statement of its own, as in u = N\\0", "\\")
        return super().held(term)

    def is_followed(self, function: Term) -> bool:
        return function in ("chebop", "chebfun", *self.solvers) or super().is_followed(function)

    def apply(self, function: Term, arguments: list[Term]) -> Term:
        match function, arguments:
            case "chebop", _:
                return _chebop(arguments)
            case "domain", [_, *_]:
                return self.apply("{}", arguments)
            case ".", ["cheb", '"x"']:
                return _X
            case ".", [_Chebop(fields=fields), name] if name.strip('"') in fields:
                return fields[name.strip('"')]
            case "chebfun", [value, *_]:
                return self._chebfun(value)
            case "sum", [value, *ends] if taken_at(value, _X) or differentiated(value):
                name = fresh("s")
                return "#integral", name, substituted(value, {_X: name}), *members(("{}", *ends))
            case "'", [value, _] if _X in words(value):
                return Unread("a transposed chebfun is not read; use diff or sum", "'")
            case _, [_Chebop() as operator, *others] if function in self.solvers:
                return self._call(operator, others, function) if self.is_solving() else RESULT
            case _, [Unread() as unread, *_] if function in self.solvers and function != "\\":
                raise self.writer().error(unread)
        return super().apply(function, arguments)

    def _chebfun(self, value: Term) -> Term:
        if is_string(value):
            value = self._parsed(value.strip('"'))
            return substituted(value, dict.fromkeys(sorted(symbols_of(value))[:1], _X))
        if head(value) == "{}":
            return Unread(
                "a chebfun of pieces or of values is not read; use one formula", "chebfun"
            )
        is_function = head(value) == "#function" or is_name(value) and value not in self.given
        return self.apply(value, [_X]) if is_function else value

    def finish(self) -> None:
        """If nothing solves the last chebop, and nothing else uses it, set it equal to zero."""
        for name, value in reversed(self.values.items()):
            if isinstance(value, _Chebop) and name in self.used:
                raise self.error(
                    f"what is done with {name} is not read; solve it as in u = {name}\\0", name
                )
            if isinstance(value, _Chebop) and "\\" not in self.source.text:
                self._call(value, ["0"], "\\")
            if isinstance(value, Unread) and f"{name}." in self.source.text:
                raise self.writer().error(value)

    def _call(self, chebop: _Chebop, others: Sequence[Term], solver: str) -> Term:
        fields = chebop.fields
        for name, value in fields.items():
            if isinstance(value, Unread) and name in _FIELDS[:-1]:
                raise self.writer().error(value)
        domain = members(fields.get("domain", ("{}", ("-", "1"), "1")))
        if head(fields.get("op")) != "#function" or len(domain) < 2 or not fields["op"][1]:
            message = "give this chebop a domain [a, b] and an operator, as in @(x, u) diff(u, 2)"
            raise self.error(message, "chebop", InputError)
        self.note_options(name for name in fields if name not in _FIELDS)
        names, ends = [*map(written, fields["op"][1])], (domain[0], domain[-1])
        identities = (name for name, value in self.values.items() if value == _X)
        variable = names.pop(0) if names[1:] else next(identities, "x")
        # The arguments beyond the number of equations are unknown numbers.
        count = len(self._applied(fields["op"], [(name, _X) for name in names]))
        unknowns = [(name, _X) if n < count else name for n, name in enumerate(names)]
        operators, near = self._applied(fields["op"], unknowns), ()
        if solver == "eigs":
            sides, near = self._eigenproblem(operators, unknowns, others)
        else:
            sides = members(others[0]) if others else ["0"]
        if len(sides) not in (1, count):
            raise self.error("give one right side for each equation", "chebop", InputError)
        statements = [("==", *pair) for pair in zip(operators, sides * count, strict=False)]
        if fields.get("lbc") == '"periodic"':
            statements += self._periodic(operators, unknowns[:count], ends)
        for key, places in (("lbc", ends[:1]), ("rbc", ends[1:]), ("bc", ends)):
            if fields.get(key, '"periodic"') != '"periodic"':
                statements += self._conditions(key, fields[key], unknowns, count, places)
        starts = [self._chebfun(x) for x in members(fields.get("init", _NOTHING))]
        pairs = list(zip(unknowns, starts, strict=False))
        parts = (tuple(statements), (*near, *pairs[count:]), tuple(pairs[:count]))
        found, near, guess = substituted(parts, {_X: variable})
        self.values = {key: substituted(x, {_X: variable}) for key, x in self.values.items()}
        return self.solved(Call(list(found), variable, ends, near, guess))

    def _applied(self, function: Term, unknowns: list[Term]) -> list[Term]:
        extra = len(function[1]) - len(unknowns)
        return members(self.apply(function, [_X] * extra + unknowns[: len(function[1])]))

    def _eigenproblem(
        self, operators: list[Term], unknowns: list[Term], others: Sequence[Term]
    ) -> tuple[list[Term], tuple[Term, ...]]:
        """The right sides of eigs(A, B, k, shift), and where the eigenvalue is sought."""
        if others and isinstance(others[0], _Chebop) and "op" in others[0].fields:
            unknowns, others = self._applied(others[0].fields["op"], unknowns), others[1:]
        if others and not is_constant(others[0], self.given) and not is_string(others[0]):
            raise self.error("write this as eigs(A, k, shift) or eigs(A, B, k, shift)", "eigs")
        eigenvalue = self.eigenvalue([*operators, *unknowns])
        others = ["0" if x in ('"SM"', '"sm"') else x for x in others]
        shifts = [x for x in others[1:2] if not is_string(x)]
        self.note_options(filter(is_string, others))
        return [("*", eigenvalue, x) for x in unknowns], tuple((eigenvalue, x) for x in shifts)

    def _periodic(self, operators: list[Term], unknowns: list[Term], ends: Term) -> list[Term]:
        """One condition for each derivative below the highest."""
        return [
            ("==", *(substituted(self.derivative(unknown, _X, str(n)), {_X: end}) for end in ends))
            for unknown in unknowns
            for n in range(self._order(tuple(operators), unknown[0]))
        ]

    def _order(self, term: Term, name: str) -> int:
        if name not in words(term) or not isinstance(term, tuple):
            return 0
        own = term[2] if term[0] == "'" else term[3] if term[0] == "#diff" else "0"
        return (self.whole_number(own) or 0) + max(self._order(part, name) for part in term)

    def _conditions(
        self, key: str, value: Term, unknowns: list[Term], count: int, places: Sequence[Term]
    ) -> list[Term]:
        if head(value) == "#function":
            pairs = [(each, "0") for each in self._applied(value, unknowns)]
        elif value in ('"dirichlet"', '"neumann"'):
            order = "1" if value == '"neumann"' else "0"
            pairs = [(self.derivative(each, _X, order), "0") for each in unknowns[:count]]
        else:  # one for each function of a system, or else one for each derivative
            values, subjects = members(value), unknowns[:count]
            if count == 1:
                subjects = [self.derivative(subjects[0], _X, str(n)) for n in range(len(values))]
            if len(values) not in (1, len(subjects)):
                raise self.error(f"give {key} one value for each function", key, InputError)
            pairs = list(zip(subjects, values * len(subjects), strict=False))
        found = (substituted(("==", *pair), {_X: place}) for place in places for pair in pairs)
        return list(dict.fromkeys(found))


def _chebop(arguments: list[Term]) -> _Chebop:
    chebop, names = _Chebop({}), ["op", "domain", "lbc", "rbc", "init"]
    if arguments and head(arguments[0]) != "#function":
        names, arguments = ["domain"], [("{}", *members(("{}", *arguments)))]
    if len(arguments) == 3:
        names[2] = "bc"
    for name, value in zip(names, arguments, strict=False):
        chebop = chebop.with_field(name, value)
    return chebop

"""The one evaluator: it takes a script's statements in order, as far as the call of its solver.

It does no algebra. Whatever it does not understand has the value `Unread`, as has every name that
such a statement may change, and that is an error only if the problem turns out to hold it.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction

from flintcore.errors import InputError
from flintcore.problem.parsing.source import Source
from flintcore.problem.scripts.terms import (
    ARITHMETIC,
    RELATIONS,
    Call,
    Evaluated,
    NamedNumber,
    Term,
    Unread,
    fresh,
    function,
    head,
    is_name,
    members,
    substituted,
    threaded,
    walk,
    words,
    written,
)
from flintcore.problem.scripts.workspace import Workspace, varying
from flintcore.problem.scripts.writing import differentiated, is_constant, is_own

# Calls that only show their arguments.
_SHOWS = re.compile(r"(?i).*(plot|print|disp|show|form$|export|legend|title|label|norm|length)")


class _Found(Exception):
    """Ends the evaluation at the call that states the problem."""


class Evaluator(Workspace):
    solvers: Collection[str] = ()
    evaluates_again = False  # whether a stored value sees later assignments, as in Maple
    numbers: Mapping[str, Term] = {}  # the names that have a value unless they are assigned one
    harmless: Collection[str] = ()  # calls that change the form of a term, and not its value
    runs_code: Collection[str] = ()  # calls that may assign to any name

    def __init__(self, source: Source, given: Mapping[str, Fraction | str]) -> None:
        super().__init__(source, given)
        self.locals: list[tuple[str, Term]] = []
        self._calls: list[Call] = []
        self._open: set[Term] = set()  # what is being evaluated, which must not recur
        self._solvers_met = 0

    def run(self) -> Call:
        """The first call that has conditions. With no call, the equations that nothing uses."""
        script, relations = self.statements(), []
        calls = sum(head(part) in self.solvers for part in walk(tuple(script)))
        try:
            loose = [self.statement(statement) for statement in script]
            if not self._calls:
                self.finish()
                unused = [
                    self.again(x) for key, x in [*self.values.items()] if key not in self.used
                ]
                relations = [x for x in members(("{}", *unused, *loose)) if head(x) in RELATIONS]
        except _Found:
            self._calls.reverse()
        if calls and not self._calls:
            raise self.error("it is not known what this solver is given; call it by itself")
        if calls > 1:
            self.note(f"of {calls} calls of a solver, only the first with conditions is read")
        return self._calls[0] if self._calls else Call([*dict.fromkeys(relations)])

    def statements(self) -> list[Term]:
        return self.parser(self.source).script()

    def finish(self) -> None:
        """If a solver is called only inside a function that nothing calls, call that function."""
        for value in list(self.values.values()):
            if head(value) == "#function" and not words(value).isdisjoint(self.solvers):
                names = [*map(written, value[1])]
                self.apply(value, [x if x in self.given else varying(x) for x in names])

    def statement(self, term: Term) -> Term:
        """Evaluate a statement. An unknown call may change its arguments, so they become unread."""
        value = self.evaluate(term)
        if head(term) != "#block" and isinstance(head(value), Unread):
            self.lose(self.values)
        elif is_name(name := head(term)) and head(value) == name and not _SHOWS.match(name):
            self.lose(x.strip('"') for x in term[1:] if isinstance(x, str))
        return value

    def evaluate(self, term: Term) -> Term:
        self.spend(1)
        if isinstance(term, Evaluated):
            return term.value
        if is_name(term):
            return self.value_of(term)
        return self.held(term) if isinstance(term, tuple) else term

    def again(self, value: Term) -> Term:
        return self.evaluate(value) if self.evaluates_again else value

    def value_of(self, key: Term) -> Term:
        if key in self.given:
            return key
        if key not in self.values:
            return self.numbers.get(key, key)
        self.used.add(key)
        return self._once(key, self.values[key]) if self.evaluates_again else self.values[key]

    def _once(self, key: Term, term: Term) -> Term:
        if key in self._open:
            return Unread("the assignments refer to themselves; write the result out")
        self._open.add(key)
        try:
            return self.evaluate(term)
        finally:
            self._open.remove(key)

    def held(self, term: tuple[Term, ...]) -> Term:
        """The value of a tuple whose arguments are not yet evaluated."""
        match term:
            case ("=", target, value):
                return self.assign(target, self.evaluate(value))
            case (";", *steps):
                values = [self.statement(step) for step in steps[:-1]]
                last = self.evaluate(steps[-1]) if steps else "Null"
                jumps = words(tuple(values)) & {"Return", "Throw", "Break", "Continue", "Goto"}
                return Unread("a jump is not read; use Piecewise", min(jumps)) if jumps else last
            case ("#function", names, body) if not self.evaluates_again:
                known = {x: Evaluated(self.value_of(x)) for x in words(body) if x in self.values}
                return "#function", names, substituted(body, known)
            case ("#function" | "#formula", _, _):
                return term
            case ("#varies", name):
                return self.store(name, varying(name))
            case ("#unparsed", error, targets, names):
                if not names.isdisjoint(self.solvers):
                    raise error
                self.lose(self.values if names & {*self.runs_code} else targets or names)
                for name in targets:
                    cause = str(error).splitlines()[0].partition(": ")[2]
                    self.store(
                        name, Unread(f"the statement that sets {name} is not read: {cause}", name)
                    )
                return "Null"
        function = self.evaluate(term[0])
        if self.is_followed(function):
            arguments = [self.evaluate(each) for each in term[1:]]
        else:
            arguments = self._unfollowed(function, term[1:])
        spliced = (x for each in arguments for x in (each[1:] if head(each) == "," else [each]))
        return self.apply(function, list(spliced))

    def is_followed(self, function: Term) -> bool:
        """Whether the function is known to evaluate each of its arguments once, in order."""
        return not (is_name(function) or function == "#block") or function in self.harmless

    def _unfollowed(self, function: Term, arguments: Sequence[Term]) -> list[Term]:
        """Evaluate the arguments of an unknown call, which may be a loop or a branch."""
        values, solving = [], []
        with self.uncertainly():
            for argument in arguments:
                before = self._solvers_met
                values.append(self._used_in_any_way(argument))
                solving += [argument] * (self._solvers_met > before)
        if any(word in self.runs_code for word in (function, *arguments) if isinstance(word, str)):
            self.lose(self.values)
        if solving and self._uncertain is None:
            counters = [x for each in arguments if each not in solving for x in _counter(each)]
            with self.hiding({name: varying(name) for name in counters}):
                self._used_in_any_way(solving[0])
            with self.uncertainly():
                self._used_in_any_way(solving[0])
        return values

    def _used_in_any_way(self, argument: Term) -> Term:
        for called in self.functions_in(value := self.evaluate(argument)):
            self.apply(called, [varying(written(name)) for name in called[1]])
        return value

    def functions_in(self, value: Term) -> list[Term]:
        return [value] if head(value) == "#function" else []

    def formula(self, names: Iterable[str], value: Term) -> Term:
        return function(names, value, "#formula")

    def apply(self, function: Term, arguments: list[Term]) -> Term:
        """The value of a call whose parts are evaluated."""
        match function, arguments:
            case ("#function" | "#formula" as kind, names, body), _ if len(names) == len(arguments):
                if kind == "#formula":
                    body = substituted(body, dict(zip(names, arguments, strict=True)))
                    return self.again(self.bounded(body))
                return self.with_locals(names, arguments, body, words(body) & {*self.solvers})
            case ("'", inner, *orders), _ if len(orders) == len(arguments):
                names = [fresh("s") for _ in orders]
                value = self.apply(inner, list(names))
                for name, order in zip(names, orders, strict=True):
                    value = self.derivative(value, name, order)
                return substituted(value, dict(zip(names, arguments, strict=True)))
            case "#diff", [name, body, order, at]:
                return substituted(self.derivative(body, name, order), {name: at})
            case "[]", [("{}" | ",", *elements), index]:
                if (
                    0 < (n := self.whole_number(index) or 0) <= len(elements)
                    or -len(elements) <= n < 0
                ):
                    return elements[n - (n > 0)]
                return Unread("it is not known which element this is; write its value instead", "[")
            case "Integrate" | "int" | "Int" | "integrate", [_] | [_, str()]:
                return Unread("an indefinite integral is not read; make it an unknown", function)
            case "HeavisideTheta" | "Heaviside", [at] if self.whole_number(at) == 0:
                return Unread("this step has no value at zero; write the number", function)
            case str(), [value, *_] if function in self.harmless:
                return value
            case str(), _ if function in ARITHMETIC:
                if (rows := threaded(arguments)) is not None:
                    return "{}", *(self.apply(function, list(row)) for row in rows)
                unread = (each for each in arguments if isinstance(each, Unread))
                return next(unread, (function, *arguments))
        return function, *arguments

    def with_locals(
        self, names: Sequence[str], values: Sequence[Term], body: Term, are_named: object
    ) -> Term:
        """The body's value. If the locals `are_named`, their numbers may become constants."""
        pairs = [
            (x, self.named(x, v) if are_named else v) for x, v in zip(names, values, strict=True)
        ]
        self.locals += pairs
        kept = {name: value if self.evaluates_again else Evaluated(value) for name, value in pairs}
        value = self._once((*names, body), self.bounded(substituted(body, kept)))
        del self.locals[len(self.locals) - len(pairs) :]
        return self.bounded(value)

    def derivative(self, value: Term, by: Term, order: Term = "1") -> Term:
        """The derivative, not worked out, in a form into which anything can be substituted."""
        name = fresh("s")
        match value:
            case _ if order == "0":
                return value
            case ("{}" | "==" as kind, *parts):
                return kind, *(self.derivative(part, by, order) for part in parts)
            case (("'", function, str(inner)), at) if at == by and f"{inner}{order}".isdigit():
                return ("'", function, str(int(inner) + int(order))), at
            case (function, at) if at == by and is_own(function) and str(order).isdigit():
                return ("'", function, order), at
        return "#diff", name, self.replaced(value, {by: name}), order, by

    def derivatives(self, value: Term, steps: Sequence[Term]) -> Term:
        """The arguments of diff(f, x, x), diff(f, x, 2), diff(f, x$2) or D[f, {x, 2}]."""
        pairs: list[tuple[Term, Term]] = []
        for step in steps:
            if head(step) in ("{}", "$") and len(step) == 3 and is_constant(step[2], self.given):
                pairs.append(step[1:])
            elif pairs and is_constant(step, self.given):
                pairs[-1] = pairs[-1][0], step
            else:
                pairs += [(each, "1") for each in members(step)]
        for by, order in pairs:
            value = self.derivative(value, by, order)
        return value

    def replaced(self, value: Term, rules: Mapping[Term, Term]) -> Term:
        """Substitute for names and values of functions. Any other pattern gives `Unread`."""
        for key in rules:
            if isinstance(key, Unread):
                return key
            name = key[0][1] if head(head(key)) == "'" else head(key)
            is_value = is_own(name) and "_" not in words(key) and name not in differentiated(value)
            if not (is_value or isinstance(key, str) and (is_name(key) or key[0] == "#")):
                return Unread("only a name with no value can be replaced or varied here")
        return self.bounded(substituted(value, rules))

    def with_rules(self, value: Term, rules: Iterable[Term]) -> Term:
        """Apply rules all at once; the first for a name wins. A number becomes a constant."""
        found: dict[Term, Term] = {}
        for rule in rules:
            if head(rule) not in ("->", ":>", "==") or len(rule) != 3:
                return rule if isinstance(rule, Unread) else Unread("this is no rule; write it out")
            new = self.evaluate(rule[2]) if rule[0] == ":>" else rule[2]
            found.setdefault(rule[1], self.named(rule[1], new) if is_name(rule[1]) else new)
        return self.again(self.replaced(value, found))

    def is_solving(self) -> bool:
        """Whether a solver's call counts now. One in a loop or a branch is repeated afterwards."""
        self._solvers_met += 1
        return self._uncertain is None

    def solved(self, call: Call) -> Term:
        """Record the call. If it has no conditions, reading goes on to the next."""
        outside = {written(name): self.evaluate(value) for name, value in self.locals}
        free = words(tuple(call.statements)) - {call.variable, *self.given}
        if taken := {x: v for x, v in outside.items() if x in free and isinstance(v, NamedNumber)}:
            self.note(f"{', '.join(taken)} has no value outside, and takes the local one")
            call = call._replace(statements=[substituted(x, taken) for x in call.statements])
        self._calls.append(call)
        if not call.statements:
            raise self.error("there is no equation; give one", kind=InputError)
        functions = {x[0][1] for x in walk(tuple(call.statements)) if head(head(x)) == "'"}
        if len(call.statements) > len(functions):
            raise _Found
        return RESULT


RESULT = Unread("the result of an earlier solver is not read; solve both problems as one system")


def _counter(argument: Term) -> list[str]:
    """The k of {k, 1, 3}, {{k, 2}, 1, 3} or k = 1..3."""
    while head(argument) in ("{}", "==") and argument[1:]:
        if is_name(argument := argument[1]):
            return [argument]
    return []

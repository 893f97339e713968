"""Mathematica: NDSolve, DSolve, NDEigensystem and their relatives, with what comes before them."""

import re
from collections.abc import Sequence
from itertools import pairwise

from flintcore.errors import InputError
from flintcore.problem.scripts.evaluator import RESULT, Evaluator
from flintcore.problem.scripts.finite_elements import ONE_VARIABLE, with_natural_conditions
from flintcore.problem.scripts.mathematica_syntax import MathematicaParser
from flintcore.problem.scripts.terms import (
    IMAGINARY,
    Call,
    NamedNumber,
    Term,
    Unread,
    fresh,
    head,
    is_name,
    members,
    walk,
    words,
    written,
)
from flintcore.problem.scripts.writing import is_constant
from flintcore.support.limits import MAX_NESTING

_EIGEN = ("NDEigensystem", "NDEigenvalues", "DEigensystem", "DEigenvalues")
_ANGLES = {'"Cartesian"': 0, '"Polar"': 1, '"Cylindrical"': 1, '"Spherical"': 2}
_NOT_READ = {
    "NeumannValue": "write the condition on the derivative, as in u'[1] == 0",
    "PeriodicBoundaryCondition": "write u[0] == u[1], u'[0] == u'[1]",
    "WhenEvent": "for an end where y vanishes, write y[R] == 0 and leave the range out",
    **dict.fromkeys(("Surd", "CubeRoot"), "write it as a power, such as x^(1/3)"),
    **dict.fromkeys(("Glaisher", "Khinchin", "GoldenAngle"), "write its value as a decimal"),
}


class Mathematica(Evaluator):
    """A definition by patterns is stored under (its name, "_", ...), with a blank for each."""

    parser = MathematicaParser
    solvers = (
        *("NDSolve", "NDSolveValue", "ParametricNDSolve", "ParametricNDSolveValue"),
        *("DSolve", "DSolveValue", *_EIGEN),
    )
    evaluates_again = True
    numbers = {
        **{"E": ("Exp", "1"), "I": IMAGINARY},
        "$MachineEpsilon": ("^", "2", ("-", "52")),
        **{x: Unread(f"{x} is not read; {remedy}", x) for x, remedy in _NOT_READ.items()},
    }
    harmless = (
        *("Evaluate", "Simplify", "FullSimplify", "Expand", "ExpandAll", "TrigExpand", "Together"),
        *("Factor", "Collect", "N", "SetPrecision", "Chop", "Quiet", "Activate"),
    )
    runs_code = ("Get", "ToExpression", "ReleaseHold", "Clear", "ClearAll", "Unset", "Set")
    _is_numerical = False  # whether a solver has begun, and calls the functions of ?NumericQ

    def statements(self) -> list[Term]:
        parser = MathematicaParser(self.source)
        for spelling, name in parser.renamed.items():
            self.note(f"{spelling} is called {name}, since another symbol has its name")
        texts = [token.text for token in parser.all_tokens]
        after_e = {after for text, after in pairwise([*texts, ""]) if text == "E"}
        if after_e - {"^"} and "=" not in after_e and "E" not in self.given:
            self.note("E is Euler's number, as in Mathematica; call an eigenvalue lambda")
        for match in re.finditer(r"(?<![A-Za-z0-9])[0-9.]+([eE])[-+][0-9]+", self.source.text):
            if match[1] in texts:  # Mathematica reads 2e-1 as 2 e - 1
                message = (
                    f"this is ambiguous; write a sum as 2*{match[1]} - 1, or a number as 2*^-1"
                )
                raise self.source.error(message, *match.span())
        return parser.script()

    def held(self, term: tuple[Term, ...]) -> Term:
        match term:
            case ("#define", name, names, body, is_delayed, is_numerical):
                key: Term = (name, *["_"] * len(names))
                value = ("#function", names, body)
                if not is_delayed:
                    value = self.formula(names, self.evaluate(body))
                if key in self.values and ((*key, "?") in self.values) != is_numerical:
                    return self.evaluate(("#varies", name))  # both definitions stay in force
                self.store((*key, "?"), "True" if is_numerical else None)
                return self.store(key, value)
            case ("#abstracted", names, body):
                return self.formula(names, self.evaluate(body))
            case (":=", target, value):
                key = self._key(target)
                return self.store(key, (";", value)) if key else self.assign(target, "Null")
            case (":>", target, value):
                return ":>", self.evaluate(target), value
            case ("Subscript", *_) if key := self._key(term):
                return self.value_of(key)
            case ("Clear" | "ClearAll" | "Remove" | "Quit" | "Exit", *names):
                if all(is_name(x) or re.fullmatch(r'"\w+"', str(x)) for x in names) and names:
                    return self.clear(name.strip('"') for name in names)
                if not names or names == ['"Global`*"']:
                    return self.clear(self.values)
            case ("Unset", target) if key := self._key(target):
                return self.store(key, None)
            case ("With" | "Module" | "Block" as kind, ("{}", *declared), body):
                if all(is_name(x) or head(x) == "=" and is_name(x[1]) for x in declared):
                    return self._scope(kind, declared, body)
            case ("Table" | "Sum" as kind, body, ("{}", name, *bounds)) if is_name(name) and bounds:
                unread = super().held(term)  # to find any solver's call, and what is assigned
                values = self._table(body, name, bounds)
                return ("+" if kind == "Sum" else "{}", *values) if values else unread
            case (name, *arguments) if name in self.solvers:
                return self._solve(name, arguments) if self.is_solving() else RESULT
        return super().held(term)

    def _table(self, body: Term, name: str, bounds: Sequence[Term]) -> list[Term]:
        first, last = ([1] + [self.whole_number(self.evaluate(each)) for each in bounds])[-2:]
        values = []
        if len(bounds) in (1, 2) and first is not None and last is not None:
            for n in range(first, last + 1):
                with self.uncertainly(), self.hiding({name: str(n) if n >= 0 else ("-", str(-n))}):
                    values.append(self.evaluate(body))
        return values

    def _key(self, target: Term) -> Term | None:
        """The key under which a name, eq[1] or Subscript[a, 1] is stored."""
        if is_name(target) or not isinstance(target, tuple) or not is_name(target[0]):
            return target if is_name(target) else None
        name, *indices = target[1:] if target[0] == "Subscript" and target[1:] else target
        values = [self.evaluate(index) for index in indices]
        values = [x if isinstance(x, str) else self.whole_number(x) for x in values]
        if None in values or not is_name(name):
            return None
        texts = [written(str(value)).strip('"') for value in values]
        return "_".join([name, *texts]) if target[0] == "Subscript" else (name, *map(str, values))

    def assign(self, target: Term, value: Term) -> Term:
        if isinstance(target, tuple) and (key := self._key(target)):
            name = key if is_name(key) else "_".join(map(written, key))
            self.store(key, value := self.named(name, value))
            return value
        return super().assign(target, value)

    def _scope(self, kind: str, declared: Sequence[Term], body: Term) -> Term:
        names = [each if is_name(each) else each[1] for each in declared]
        values = {x[1]: self.named(x[1], self.evaluate(x[2])) for x in declared if not is_name(x)}
        if kind == "With":
            return self.with_locals(list(values), list(values.values()), body, True)
        if kind == "Block":
            hidden = {key: None for key in self.values if head(key) in names}
            with self.hiding(hidden | {name: values.get(name) for name in names}):
                value = self.evaluate(body)
            return self.evaluate(value)
        renamed = {name: fresh(name) for name in names}
        self.values |= {renamed[name]: value for name, value in values.items()}
        return self.with_locals(names, list(renamed.values()), body, False)

    def is_followed(self, function: Term) -> bool:
        return super().is_followed(function) or bool(self.functions_in(function))

    def functions_in(self, value: Term) -> list[Term]:
        keys = ((value, *["_"] * n) for n in range(1, 9)) if is_name(value) else ()
        defined = [self.values[key] for key in keys if key in self.values]
        return [each for each in (value, *defined) if head(each) == "#function"]

    def apply(self, function: Term, arguments: list[Term]) -> Term:
        if is_name(function) and function not in self.given:
            is_stored = any(head(key) == function and "_" not in key for key in self.values)
            if is_stored and (key := self._key((function, *arguments))) in self.values:
                return self.value_of(key)
            if (key := (function, *["_"] * len(arguments))) in self.values:
                waits = (*key, "?") in self.values and not self._is_numerical
                if waits and not all(is_constant(each, self.given) for each in arguments):
                    return function, *arguments
                self.used.add(key)
                return super().apply(self.values[key], arguments)
        match function, arguments:
            case "/." | "//.", [value, ("{}", ("{}", *_), ("{}", *_), *_) as lists]:
                return "{}", *(self.apply(function, [value, rules]) for rules in lists[1:])
            case "/." | "//.", [value, rules]:
                for _ in range(MAX_NESTING):
                    before, value = value, self.with_rules(value, members(rules))
                    if function == "/." or value == before:
                        return value
                return Unread("these rules refer to themselves; write the result out", "//.")
            case "D", [value, *steps] if steps:
                return self.derivatives(value, steps)
            case ("Derivative", *orders), [inner]:
                return "'", inner, *orders
            case "Laplacian", [value, ("{}", radius, *others), *chart]:
                angles = _ANGLES.get((*chart, '"Cartesian"')[0])
                angles = len(others) if chart == ['"Hyperspherical"'] else angles
                if angles is not None and words(value).isdisjoint(others):
                    first, second = (self.derivative(value, radius, n) for n in "12")
                    return (
                        ("+", second, ("/", ("*", str(angles), first), radius))
                        if angles
                        else second
                    )
            case "Which", _ if not len(arguments) % 2:
                pairs = list(zip(arguments[1::2], arguments[::2], strict=True))
                last = next((n for n, pair in enumerate(pairs) if pair[1] == "True"), len(pairs))
                cases = ("{}", *(("{}", *pair) for pair in pairs[:last]))
                return "Piecewise", cases, *(pair[0] for pair in pairs[last:][:1])
            case "Log", [base, value]:
                return "/", ("Log", value), ("Log", base)
            case "Rationalize", [value] | [value, "0"]:
                return value
            case "Flatten", [("{}", *_) as value]:
                return "{}", *_flat(value)
            case "Join", _ if all(head(each) == "{}" for each in arguments):
                return "{}", *(element for each in arguments for element in each[1:])
            case "Append" | "Prepend", [("{}", *elements), new]:
                return ("{}", *elements, new) if function == "Append" else ("{}", new, *elements)
            case "First" | "Last", [("{}", *elements)] if elements:
                return elements[0 if function == "First" else -1]
            case "Thread", [("==", *_) as value]:
                return "{}", *members(value)
            case "Sequence", _:
                return ",", *arguments
            case "Rationalize", _:
                return Unread(
                    "Rationalize with a tolerance is not read; write the fraction", function
                )
        return super().apply(function, arguments)

    def _solve(self, solver: str, arguments: Sequence[Term]) -> Term:
        if len(arguments) < 3:
            example = f"{solver}[eqs, y, {{x, 0, 1}}]"
            message = f"{solver} needs equations, functions and a variable, as in {example}"
            raise self.error(message, solver, InputError)
        stated = arguments[2][1] if head(arguments[2]) in ("{}", "∈") and arguments[2][1:] else None
        with self.hiding(dict.fromkeys(filter(is_name, members(stated)))):
            variable, ends = self._range(self.evaluate(arguments[2]), solver)
            equations, unknowns, _, *options = [self.evaluate(each) for each in arguments]
            self._is_numerical = True
            statements = members(self.evaluate(equations))
            self._is_numerical = False
        is_range = options and head(options[0]) == "{}" and "->" not in words(options[0])
        if is_range and len(options[0]) == 4 and not solver.startswith("Parametric"):
            raise self.error(ONE_VARIABLE, solver)
        self.note_options(x[1] for x in members(("{}", *options)) if head(x) in ("->", ":>"))
        rules = (x for x in walk(tuple(options)) if head(x) == "->" and isinstance(x[1], str))
        settings = {rule[1].strip('"'): rule[2] for rule in rules}
        near, guess = (
            tuple(x[1:] for x in members(settings.get(name)) if head(x) == "==" and len(x) == 3)
            for name in ("StartingInitialConditions", "InitialSeeding")
        )
        functions = [head(x) if x == (head(x), variable) else x for x in members(unknowns)]
        if solver in _EIGEN:
            operators = [x for x in statements if head(x) not in ("==", "DirichletCondition")]
            if len(operators) != len(functions):
                raise self.error("give one operator for each function", solver, InputError)
            eigenvalue = self.eigenvalue(statements)
            sides = (("*", eigenvalue, (name, variable)) for name in functions)
            equations = [("==", *pair) for pair in zip(operators, sides, strict=True)]
            statements = equations + [x for x in statements if x not in operators]
            near = ((eigenvalue, settings["Shift"]),) if "Shift" in settings else ()
        call = Call(statements, variable, ends, near, guess)
        if solver in _EIGEN or any(head(x) == "DirichletCondition" for x in statements):
            call = with_natural_conditions(self, call, functions)
        return self.solved(call)

    def _range(self, value: Term, solver: str) -> tuple[str, tuple[Term, ...]]:
        match value:
            case ("∈" | "Element", variable, ("Line" | "Interval", corners)):
                value = ("{}", *members(variable), *members(corners))
            case ("{}", variable, last):  # the conditions give the start
                value = ("{}", variable, None, last)
        variable, *ends = members(value) or [None]
        if isinstance(variable, NamedNumber):
            raise self.error(f"{variable.name} has a value, so it is no variable; clear it", solver)
        if not is_name(variable) or len(ends) not in (0, 2):
            raise self.error(ONE_VARIABLE, solver)
        return variable, tuple(ends)


def _flat(value: Term) -> list[Term]:
    return [x for part in value[1:] for x in _flat(part)] if head(value) == "{}" else [value]

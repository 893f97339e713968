"""Maple: dsolve, with the assignments that come before it."""

from flintcore.problem.scripts.evaluator import RESULT, Evaluator
from flintcore.problem.scripts.parser import RELATION, RULE, SHARED, Parser
from flintcore.problem.scripts.terms import (
    IMAGINARY,
    Call,
    Evaluated,
    Term,
    Unread,
    function,
    head,
    is_name,
    members,
)
from flintcore.problem.scripts.tokens import Grammar

_FLOAT_DIGITS = 10  # Maple's default; evalf to fewer changes the problem


class _Parser(Parser):
    grammar = Grammar(
        ignored=r"#[^\n]*|\(\*.*?\*\)|^ *>|^```\w*",
        ends=(";", ":"),
        operators=SHARED
        | {":=": (3, "="), "=": (RELATION, "=="), "->": (RULE, "->"), "and": (220, "&&")}
        | {"or": (215, "||"), "$": (280, "$"), "..": (300, ".."), "union": (305, "union")}
        | {word: (215, word) for word in ("mod", "assuming", "minus", "intersect")}
        | {"@@": (600, "@@"), "./": SHARED["/"], ".*": SHARED["*"], ".^": SHARED["^"]},
        lines_continue=True,
        keywords=dict.fromkeys(("do", "if", "proc", "try", "module", "use"), "opens")
        | dict.fromkeys(("then", "elif", "else", "catch"), "divides")
        | dict.fromkeys(("end", "od", "fi"), "closes")
        | dict.fromkeys(("for", "while"), "begins"),
    )

    def operand(self, least: int) -> Term:
        if self.peek() == self.peek(2) == "'":  # a := 'a'
            _, name, _ = self.take(), self.take(), self.take()
            return Evaluated(name.text)
        if self.peek() == "%":
            return Unread("% is not read; give the earlier result a name", self.take().text)
        if self.peek() == "$":
            return self.take().text
        return super().operand(least)

    def joined(self, name: str, left: Term, right: Term) -> Term:
        if name == "->" and all(map(is_name, members(left))):
            return function(members(left), right)
        return name, left, right


class Maple(Evaluator):
    parser = _Parser
    solvers = ("dsolve",)
    evaluates_again = True
    numbers = {"I": IMAGINARY, "gamma": "EulerGamma"}
    harmless = ("simplify", "expand", "factor", "normal", "collect", "combine", "value", "evalc")
    runs_code = ("read", "assign", "parse", "macro", "alias")

    def held(self, term: tuple[Term, ...]) -> Term:
        match term:
            case ("=", (name, *names), body) if is_name(name) and all(map(is_name, names)):
                return self.store(name, self.formula(names, self.evaluate(body)))
            case ("=", ("[]", name, *indices), value) if is_name(name) and name not in self.values:
                if key := self._indexed(name, [self.evaluate(index) for index in indices]):
                    return self.assign(key, self.evaluate(value))
                self.lose(key for key in self.values if key.startswith(f"{name}_"))
            case ("unassign", *names) if all(isinstance(name, Evaluated) for name in names):
                return self.clear(name.value for name in names)
            case ("restart",):
                return self.clear(self.values)
            case ("dsolve", *arguments) if arguments:
                return self._solve(*map(self.evaluate, arguments)) if self.is_solving() else RESULT
        return super().held(term)

    def value_of(self, key: Term) -> Term:
        return self.clear(self.values) if key == "restart" else super().value_of(key)

    def _indexed(self, name: str, indices: list[Term]) -> str | None:
        """theta[1] is the name theta_1."""
        texts = [x if isinstance(x, str) else self.whole_number(x) for x in indices]
        return None if None in texts else "_".join([name, *map(str, texts)])

    def apply(self, function: Term, arguments: list[Term]) -> Term:
        match function, arguments:
            case "diff" | "Diff", [value, *steps] if steps:
                return self.derivatives(value, steps)
            case "D", [inner]:
                return "'", inner, "1"
            case ("@@", "D", order), [inner]:
                return "'", inner, order
            case ("[]", "D", *which), [inner]:
                count = len(inner[1]) if head(inner) in ("#function", "#formula") else 1
                orders = [which.count(str(n + 1)) for n in range(count)]
                if sum(orders) == len(which):
                    return "'", inner, *map(str, orders)
            case ("[]", "log", base), [value]:
                return "/", ("log", value), ("log", base)
            case "[]", [name, *indices] if is_name(name) and name not in ("D", "log", "evalf"):
                if key := self._indexed(name, indices):
                    return self.value_of(key)
            case "unapply", [body, *names] if all(map(is_name, members(("{}", *names)))):
                return self.formula(members(("{}", *names)), body)
            case "subs", [*steps, value]:
                for rules in steps:
                    value = self.with_rules(value, members(rules))
                return value
            case "eval", [value, *rules] if len(rules) < 2:
                return self.with_rules(value, members(("{}", *rules)))
            case ("evalf", [value]) | ("convert", [value, "rational" | "D" | "diff"]):
                return value
            case ("evalf", [value, digits]) | (("[]", "evalf", digits), [value]):
                if (self.whole_number(digits) or 0) >= _FLOAT_DIGITS:
                    return value
                return Unread("evalf to few digits is not read; write the decimal", "evalf")
            case "op", [("{}", *elements)]:
                return ",", *elements
            case "lhs" | "rhs", [("==", left, right)]:
                return left if function == "lhs" else right
            case "int" | "Int", [value, ("==", variable, ("..", first, last))]:
                return "integral", value, variable, first, last
            case "limit" | "Limit", [value, ("==", variable, place)]:
                return "Limit", value, ("->", variable, place)
        return super().apply(function, arguments)

    def _solve(self, equations: Term, *others: Term) -> Term:
        statements = members(equations)
        options = {x[1]: x[2] for x in others if head(x) == "==" and is_name(x[1])}
        self.note_options([*(x for x in others if x in ("numeric", "series")), *options])
        ends = options["range"][1:] if head(options.get("range")) == ".." else ()
        guess = tuple(x[1:] for x in members(options.get("approxsoln")) if head(x) == "==")
        return self.solved(Call(statements, None, ends, guess=guess))

"""The statements of a problem, read together, to its `Model`."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from flintcore.errors import ConditionError, FlintcoreError, InputError, UnknownSymbol, Unsupported
from flintcore.expressions import graph
from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Integral, Model
from flintcore.problem.boundary.ends import read_ends
from flintcore.problem.formulas.budget import check_sizes
from flintcore.problem.formulas.functionals import read_integral
from flintcore.problem.formulas.meanings import Scope, has_functions
from flintcore.problem.formulas.reader import Reader
from flintcore.problem.formulas.requirements import settled
from flintcore.problem.names.definitions import find_definitions, uses_through
from flintcore.problem.names.imaginary import imaginary_names, is_fixed
from flintcore.problem.names.roles import (
    Use,
    find_functions,
    find_variable,
    uses,
    with_approaches,
)
from flintcore.problem.names.run_together import check_run_together
from flintcore.problem.names.spellings import check_spellings
from flintcore.problem.parsing.source import closest, suggestion
from flintcore.problem.parsing.syntax import Clause, parse_all, parse_one
from flintcore.problem.parsing.vocabulary import IMAGINARY, PART_WORDS, WAVES
from flintcore.problem.parsing.words import Lexicon, lexicon_of


class Numbers(NamedTuple):
    """The names of the imaginary unit, and whether functions and parameters are complex."""

    imaginary: frozenset[str] = frozenset()
    is_complex: bool = False


REAL = Numbers()


def constant_clauses(constants: Mapping[str, Fraction | str]) -> dict[str, Clause]:
    """Of those constants that are given as text."""
    return {
        name: parse_one(f"constant {name}", text, Lexicon(frozenset(constants)))
        for name, text in constants.items()
        if isinstance(text, str)
    }


def constant_values(
    constants: Mapping[str, Fraction | str], symbolic: Iterable[str] = ()
) -> dict[str, Expr]:
    """Constants given as text may use each other, and then depend on the symbolic ones."""
    values = {n: graph.number(v) for n, v in constants.items() if not isinstance(v, str)}
    clauses = constant_clauses(constants)
    needs = {name: [use.name for use in uses([clause])] for name, clause in clauses.items()}
    try:
        order = [name for name in TopologicalSorter(needs).static_order() if name in clauses]
    except CycleError as error:
        circle = ", ".join(error.args[1])
        raise InputError(
            f"constants are defined in a circle ({circle}); give one a number"
        ) from None
    imaginary = imaginary_names(uses(clauses.values()), constants)
    real = Scope("", (), values, frozenset(symbolic), imaginary=imaginary)
    for name in order:
        is_complex = not imaginary.isdisjoint(needs[name]) or IMAGINARY in clauses[name].words
        is_complex = is_complex or any(n in values and values[n].is_complex for n in needs[name])
        scope = replace(real, is_complex=is_complex)
        reader = Reader(clauses[name].source, scope)
        values[name] = reader.read(clauses[name].tree)
        if any(not each.expr.leaves for each in reader.requirements):
            message = "this may be undefined, as a part is zero or nearly so; simplify it"
            raise reader.error(message, clauses[name].tree, InputError)
        unknown = scope.symbols.keys() - constants.keys()
        _check_known(uses([clauses[name]]), unknown, constants, "write a number, such as sqrt(2)")
    check_sizes(list(values.values()))
    return values


def _check_known(
    found: Iterable[Use], unknown: Iterable[str], choices: Iterable[str], remedy: str
) -> None:
    for use in found:
        if use.name in unknown:
            message = f"unknown symbol '{use.name}'{suggestion(use.name, choices)}; {remedy}"
            raise use.clause.source.error(message, use.node.start, use.node.end, UnknownSymbol)


class Statements:
    """The parsed text of a problem, and the roles of its names."""

    def __init__(
        self,
        equations: Sequence[str],
        conditions: Sequence[str],
        integrals: Mapping[str, str],
        constants: Iterable[str],
        variable: str | None,
    ) -> None:
        constants = frozenset(constants)
        texts = [*equations, *conditions]
        self.lexicon = lexicon = lexicon_of(texts, constants, variable)
        first = parse_all("equation", equations, lexicon)
        second = parse_all("condition", conditions, lexicon)
        helpers = find_definitions(first, second, constants)
        self.definitions = dict(helpers.values())
        self.domains = [clause for clause in first + second if clause.is_inequality]
        self.equations = [c for c in first if not c.is_inequality and c not in helpers]
        _check_one_sign(self.equations)
        in_equations = list(uses_through(self.equations, self.definitions))
        self.conditions = with_approaches([c for c in second if not c.is_inequality], in_equations)
        self.integrals = {
            name: parse_one(f"integral {name}", text, lexicon) for name, text in integrals.items()
        }
        self.clauses = [*first, *second, *self.integrals.values()]
        self.spelled_twice = check_spellings(first, self.clauses)
        in_conditions = list(uses_through(self.conditions, self.definitions))
        in_integrals = list(uses_through(list(self.integrals.values()), self.definitions))
        found = in_equations + in_conditions + in_integrals
        self.found = found
        self.names = frozenset(use.name for use in (*found, *uses(self.domains)))
        self.functions = find_functions(in_equations, in_conditions, constants)
        self.variable = (
            variable
            or lexicon.variable
            or find_variable(
                in_equations,
                in_conditions,
                in_integrals,
                self.domains,
                self.functions,
                constants,
                [name for each in self.definitions.values() for name in each.arguments],
            )
        )
        if self.variable in self.functions or self.variable in constants:
            raise InputError(f"'{variable}' is the variable, so it can be no function or constant")
        expressions = in_equations + in_integrals
        check_run_together(expressions, in_conditions, self.variable, self.functions, constants)
        self._check_exponent_letters(constants)
        free = self.names - {*constants, *self.functions, self.variable}
        for name in sorted(constants - self.names):
            if meant := closest(name, free):
                raise UnknownSymbol(
                    f"the constant '{name}' is not used, and '{meant}' has no value "
                    f"(did you mean '{meant}'?)"
                )

    def _check_exponent_letters(self, constants: Collection[str]) -> None:
        """2E-1 may be a difference where E is a name, and 2E+2 is rarely a number."""
        letters = {"E"} & self.names | {"e", "E"}.intersection(constants)
        doubtful = "|".join([r"^2E\+[1-9]", *(f"{letter}[-+]" for letter in letters)])
        for clause in self.equations + self.conditions:
            for node in clause.tree.walk():
                if node.kind == "NUMBER" and re.search(doubtful, node.text):
                    message = "this is ambiguous; write a sum as 2*E - 1, or a number as 2*10^-1"
                    raise clause.source.error(message, node.start, node.end)

    def numbers(self, constants: Mapping[str, Expr]) -> Numbers:
        """Whether the problem is complex, and which names are its imaginary unit.

        A name such as i stays a parameter if the conditions can fix it.
        """
        names = imaginary_names(self.found, {*constants, *self.functions, self.variable})
        marks = (IMAGINARY, *PART_WORDS, *WAVES)
        stated = [clause for clause in self.clauses if clause not in self.integrals.values()]
        is_complex = any(not clause.words.isdisjoint(marks) for clause in stated)
        is_complex = is_complex or any(constants[n].is_complex for n in self.names & {*constants})
        if names and not is_complex:
            with suppress(FlintcoreError):  # one that stays is met again with the unit
                model = self.model(constants)
                if names.isdisjoint(model.symbols):
                    return Numbers(names)  # only in an integrand
                if is_fixed(model, names):
                    return REAL
        return Numbers(names, is_complex or bool(names))

    def scope(
        self, constants: Mapping[str, Expr], symbolic: Iterable[str] = (), numbers: Numbers = REAL
    ) -> Scope:
        symbols = frozenset(symbolic)
        return Scope(self.variable, self.functions, constants, symbols, self.definitions, *numbers)

    def model(
        self, constants: Mapping[str, Expr], symbolic: Iterable[str] = (), numbers: Numbers = REAL
    ) -> Model:
        scope = self.scope(constants, symbolic, numbers)
        readers = [Reader(clause.source, scope) for clause in self.equations]
        equations = [_equation(*pair) for pair in zip(self.equations, readers, strict=True)]
        orders = self._orders(equations)
        if not self.conditions:
            raise ConditionError("there are no conditions; add some, as in f(0) = 0, f(inf) = 1")
        left, right, ties = read_ends(self.domains, self.conditions, scope)
        stated = [*equations, *left.expressions, *right.expressions]
        stated += [expr for tie in ties for expr in tie.expressions]
        present = frozenset().union(*(expr.leaves for expr in stated))
        symbols = tuple(
            name for name in scope.symbols if graph.symbol(name) in present or name in constants
        )
        if left.place is graph.ZERO:
            far = [each.expr for each in right.behaviours]
            unset = _exponents_of_variable([e for e in stated if e not in far]) - constants.keys()
            remedy = "an exponent needs a value (constants=, or --set)"
            _check_known(uses(self.clauses), unset, constants, remedy)
        integrals = {}
        for name, clause in self.integrals.items():
            integrals[name] = read_integral(clause.tree, clause.source, scope)
            known = {*symbols, *constants, *self.functions, self.variable}
            _check_known(
                uses_through([clause], self.definitions),
                scope.symbols.keys() - known,
                known,
                "give it a value",
            )
        for source, node in scope.exponentials if "e" in symbols else ():
            message = "this is ambiguous, since e is also a parameter; write exp(x) and exp(1)"
            raise source.error(message, node.start, node.end)
        check_sizes([*stated, *(integral.integrand for integral in integrals.values())])
        needs = settled((each for reader in readers for each in reader.requirements), equations)
        symbols += tuple(sorted(scope.symbolic.difference(symbols)))
        model = Model(
            self.variable,
            self.functions,
            orders,
            tuple(equations),
            symbols,
            left,
            right,
            ties,
            tuple((name, integral.integrand) for name, integral in integrals.items()),
            needs,
            tuple((name, integral.requirements) for name, integral in integrals.items()),
        )
        needed = _needed(model)
        scope.check_piecewise(stated + needed)
        self._check_none_cancels(model, needed)
        return model

    def _check_none_cancels(self, model: Model, needed: Sequence[Expr]) -> None:
        """Nothing could show that k/k is defined, if k is nowhere else."""
        lost = {leaf.data for expr in needed for leaf in expr.leaves if leaf.op == "symbol"}
        for use in uses(self.clauses):
            if use.name in lost and use.name not in model.symbols:
                message = f"'{use.name}' cancels from the problem; remove it, or give it a value"
                raise use.clause.source.error(message, use.node.start, use.node.end, UnknownSymbol)

    def _orders(self, equations: Sequence[Expr]) -> tuple[int, ...]:
        orders = dict.fromkeys(self.functions, 0)
        for equation in equations:
            for name, order in (leaf.data for leaf in equation.leaves if leaf.op == "function"):
                orders[name] = max(orders[name], order)
        for name, order in orders.items():
            if not order:
                raise Unsupported(
                    f"the equations hold no derivative of {name}; eliminate it, or write its "
                    f"derivatives as {name}', {name}'' and {name}^(4)({self.variable})"
                )
        if len(equations) != len(orders):
            raise InputError(
                f"{len(equations)} equation(s) for {len(orders)} function(s) "
                f"({', '.join(orders)}); give one equation for each function"
            )
        return tuple(orders.values())


def _check_one_sign(equations: Sequence[Clause]) -> None:
    for first, second in pairwise(equations):
        if first.source is second.source and first.tree.start == second.tree.start:
            message = "this has two signs, and so is two problems; choose one"
            raise first.source.error(message, first.tree.start, first.tree.end)


def _needed(model: Model) -> list[Expr]:
    """The expressions of the requirements of the equations and conditions."""
    needs = list(model.requirements)
    for end in (model.left, model.right):
        needs += end.requirements + end.nearby
    for tie in model.ties:
        needs += tie.requirements
        needs += (r for _, t in tie.terms if isinstance(t, Integral) for r in t.requirements)
    return [each.expr for each in needs]


def _exponents_of_variable(expressions: Sequence[Expr]) -> set[str]:
    powers = (n for n in graph.walk(expressions) if n.op == "pow" and n.args[0] is graph.VARIABLE)
    return {leaf.data for power in powers for leaf in power.args[1].leaves if leaf.op == "symbol"}


def _equation(clause: Clause, reader: Reader) -> Expr:
    tree = clause.tree
    if tree.kind != "relation":
        equation = reader.read(tree)
    elif len(tree.parts) > 3 or tree.parts[1].text != "=":
        message = "an equation has one '='; separate equations by commas, and conditions from them"
        raise reader.error(message, tree.parts[-2])
    else:
        equation = reader.read(tree.parts[0]) - reader.read(tree.parts[2])
    if not has_functions(equation):
        message = "no unknown function is left in this equation; constants are given apart"
        raise reader.error(message, tree, InputError)
    return equation

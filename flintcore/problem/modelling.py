"""The statements of a problem, read together, to its `Model`."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from flintcore.errors import ConditionError, FlintcoreError, InputError, UnknownSymbol, Unsupported
from flintcore.expressions import graph
from flintcore.expressions.graph import Expr
from flintcore.expressions.model import End, Integral, Model, Place, Requirement
from flintcore.expressions.pieces import between_jumps, switches
from flintcore.expressions.properties import is_singular
from flintcore.problem.boundary.ends import read_ends
from flintcore.problem.boundary.translation import with_shift_fixed
from flintcore.problem.constants import check_known
from flintcore.problem.formulas.budget import check_sizes
from flintcore.problem.formulas.functionals import IntegralReader, read_integral
from flintcore.problem.formulas.meanings import Scope, has_functions
from flintcore.problem.formulas.quantities import with_places
from flintcore.problem.formulas.reader import Reader
from flintcore.problem.formulas.requirements import settled
from flintcore.problem.names.definitions import Definition, find_definitions, uses_through
from flintcore.problem.names.imaginary import imaginary_names, is_fixed
from flintcore.problem.names.roles import (
    find_algebraic,
    find_functions,
    find_variable,
    with_approaches,
)
from flintcore.problem.names.run_together import check_run_together
from flintcore.problem.names.spellings import check_spellings
from flintcore.problem.names.uses import uses
from flintcore.problem.parsing.source import closest
from flintcore.problem.parsing.syntax import Clause, parse_all, parse_one
from flintcore.problem.parsing.vocabulary import IMAGINARY, PART_WORDS, WAVES
from flintcore.problem.parsing.words import lexicon_of


class Numbers(NamedTuple):
    """The names of the imaginary unit, and whether functions and parameters are complex."""

    imaginary: frozenset[str] = frozenset()
    is_complex: bool = False


REAL = Numbers()


class Known(NamedTuple):
    """What a problem about a solution takes from the problem of that solution."""

    model: Model
    constants: Mapping[str, Fraction | str]
    definitions: Mapping[str, Definition]

    @property
    def functions(self) -> tuple[str, ...]:
        return tuple(name for model in self._models() for name in model.functions)

    @property
    def symbols(self) -> tuple[str, ...]:
        return tuple(name for model in self._models() for name in model.symbols)

    def _models(self) -> Iterator[Model]:
        model: Model | None = self.model
        while model is not None:
            yield model
            model = model.about


def inherited_constants(
    known: Known | None, own: Mapping[str, Fraction | str]
) -> dict[str, Fraction | str]:
    """The constants of the problem that this one is about. Its names may not be redefined."""
    if known is None:
        return {}
    for name, value in own.items():
        if name in (*known.functions, *known.symbols) or known.constants.get(name, value) != value:
            raise InputError(
                f"'{name}' belongs to the solution that this problem is about; set it there, or "
                "choose another name"
            )
    return dict(known.constants)


class Statements:
    """The parsed text of a problem, and the roles of its names."""

    shift_note: str | None = None  # of the last model, if a condition was added to fix its shift

    def __init__(
        self,
        equations: Sequence[str],
        conditions: Sequence[str],
        integrals: Mapping[str, str],
        constants: Iterable[str],
        variable: str | None,
        own: frozenset[str] = frozenset(),
        known: Known | None = None,
    ) -> None:
        """`own` has names such as gamma that are to be parameters, though a bracket follows."""
        constants, self.own, self.known = frozenset(constants), own, known
        inherited = known.functions if known else ()
        given = {*inherited, *(known.symbols if known else ())}
        texts = [*equations, *conditions]
        self.lexicon = lexicon = lexicon_of(texts, constants, variable, own | given)
        first = parse_all("equation", equations, lexicon)
        second = parse_all("condition", conditions, lexicon)
        helpers = find_definitions(first, second, constants)
        self.definitions = {**(known.definitions if known else {}), **dict(helpers.values())}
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
        own_uses = [use for use in in_equations if use.name not in inherited]
        self.functions = find_functions(own_uses, in_conditions, constants)
        if (missing := len(self.equations) - len(self.functions)) > 0:
            taken = {*self.functions, *constants, *given, *(use.name for use in in_conditions)}
            self.functions += find_algebraic(own_uses, missing, taken, variable)
        self.all_functions = self.functions + inherited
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
        settled_names = constants | given
        check_run_together(expressions, in_conditions, self.variable, self.functions, settled_names)
        self._check_exponent_letters(constants)
        free = self.names - {*settled_names, *self.functions, self.variable}
        for name in sorted(constants - self.names - {*(known.constants if known else ())}):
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
            for node in clause.nodes:
                if node.kind == "NUMBER" and re.search(doubtful, node.text):
                    message = "this is ambiguous; write a sum as 2*E - 1, or a number as 2*10^-1"
                    raise clause.source.error(message, node.start, node.end)

    def numbers(self, constants: Mapping[str, Expr]) -> Numbers:
        """Whether the problem is complex, and which names are its imaginary unit.

        A name such as i stays a parameter if the conditions can fix it.
        """
        own = {*constants, *self.all_functions, self.variable, *self._given_symbols}
        names = imaginary_names(self.found, own)
        marks = (IMAGINARY, *PART_WORDS, *WAVES)
        stated = [clause for clause in self.clauses if clause not in self.integrals.values()]
        is_complex = any(not clause.words.isdisjoint(marks) for clause in stated)
        is_complex = is_complex or any(constants[n].is_complex for n in self.names & {*constants})
        is_complex = is_complex or (self.known is not None and self.known.model.is_complex)
        if names and not is_complex:
            with suppress(FlintcoreError):  # it is raised again in the complex reading
                model = self.model(constants)
                if names.isdisjoint(model.symbols):
                    return Numbers(names)  # only in an integrand
                if is_fixed(model, names):
                    return REAL
        return Numbers(names, is_complex or bool(names))

    def scope(
        self, constants: Mapping[str, Expr], symbolic: Iterable[str] = (), numbers: Numbers = REAL
    ) -> Scope:
        names = self.variable, self.all_functions, constants, frozenset(symbolic)
        return Scope(*names, self.definitions, *numbers)

    @property
    def _given_symbols(self) -> tuple[str, ...]:
        return self.known.symbols if self.known else ()

    def model(
        self, constants: Mapping[str, Expr], symbolic: Iterable[str] = (), numbers: Numbers = REAL
    ) -> Model:
        return self.model_in(self.scope(constants, symbolic, numbers))

    def model_in(self, scope: Scope) -> Model:
        constants, base = scope.constants, self.known.model if self.known else None
        readers = [IntegralReader(clause.source, scope) for clause in self.equations]
        equations = [_equation(*pair) for pair in zip(self.equations, readers, strict=True)]
        orders = self._orders(equations)
        if not self.conditions:
            raise ConditionError("there are no conditions; add some, as in f(0) = 0, f(inf) = 1")
        default = (base.left.place, base.right.place) if base else (None, None)
        left, right, ties = read_ends(self.domains, self.conditions, scope, default)
        terms: dict[str, Integral] = {}
        for clause, reader in zip(self.equations, readers, strict=True):
            reader.check_ranges(left.place, right.place, clause.tree)
            terms |= reader.integrals
        conditions = [*left.expressions, *right.expressions]
        conditions += [expr for tie in ties for expr in tie.expressions]
        stated = [*equations, *(term.integrand for term in terms.values()), *conditions]
        present = frozenset().union(*(expr.leaves for expr in stated))
        symbols = tuple(
            name
            for name in scope.symbols
            if (graph.symbol(name) in present or name in constants)
            and name not in self._given_symbols
        )
        if left.place is graph.ZERO:
            far = [each.expr for each in right.behaviours]
            unset = _exponents_of_variable([e for e in stated if e not in far]) - constants.keys()
            unset -= {*self._given_symbols}
            remedy = "an exponent needs a value (constants=, or --set)"
            check_known(uses(self.clauses), unset, constants, remedy)
        integrals = {}
        scope.switched.update(switches(equations))
        for name, clause in self.integrals.items():
            integrals[name] = read_integral(clause.tree, clause.source, scope)
            known = {*symbols, *constants, *self.all_functions, self.variable, *self._given_symbols}
            check_known(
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
            tuple(terms.items()),
            base,
        )
        model = replace(
            model,
            left=_without_regular_fluxes(model, left),
            right=_without_regular_fluxes(model, right),
        )
        needed = _required_by_conditions(model)
        scope.check_piecewise(conditions + needed)
        self._check_none_cancels(model, needed + [each.expr for each in needs])
        parameters = len(set(symbols) - scope.symbolic)
        model, self.shift_note = with_shift_fixed(model, parameters)
        return _with_moved_places(model, scope.moving[1]) if scope.moving else model

    def _check_none_cancels(self, model: Model, needed: Sequence[Expr]) -> None:
        """Refuse a parameter that occurs only in k/k: nothing could show that it is not zero."""
        lost = {leaf.data for expr in needed for leaf in expr.leaves if leaf.op == "symbol"}
        for use in uses(self.clauses):
            if use.name in lost and use.name not in (*model.symbols, *self._given_symbols):
                message = f"'{use.name}' cancels from the problem; remove it, or give it a value"
                raise use.clause.source.error(message, use.node.start, use.node.end, UnknownSymbol)

    def _orders(self, equations: Sequence[Expr]) -> tuple[int, ...]:
        orders = dict.fromkeys(self.functions, 0)
        for equation in equations:
            leaves = between_jumps(equation).leaves
            for name, order in (leaf.data for leaf in leaves if leaf.op == "function"):
                if name in orders:
                    orders[name] = max(orders[name], order)
        for name, order in orders.items():
            if not order and (len(equations) != len(orders) or not any(orders.values())):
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


def _without_regular_fluxes(model: Model, end: End) -> End:
    """Evaluate limits such as x y' -> 0 at a regular end, where y' is finite."""
    has_fluxes = any(graph.VARIABLE in value.leaves for value in end.values)
    if not has_fluxes or isinstance(end.place, str) or is_singular(model, end.place):
        return end
    values = tuple(graph.substitute(value, {graph.VARIABLE: end.place}) for value in end.values)
    return replace(end, values=values) if all(map(has_functions, values)) else end


def _with_moved_places(model: Model, moved: Mapping[Place, Expr]) -> Model:
    left, right = (replace(x, place=moved.get(x.place, x.place)) for x in (model.left, model.right))
    ties = tuple(with_places(tie, moved) for tie in model.ties)
    return replace(model, left=left, right=right, ties=ties)


def _check_one_sign(equations: Sequence[Clause]) -> None:
    for first, second in pairwise(equations):
        if first.source is second.source and first.tree.start == second.tree.start:
            message = "this has two signs, and so is two problems; choose one"
            raise first.source.error(message, first.tree.start, first.tree.end)


def _required_by_conditions(model: Model) -> list[Expr]:
    """The expressions of the requirements of the conditions."""
    needs: list[Requirement] = []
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
    tree, reader.takes_jumps = clause.tree, True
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

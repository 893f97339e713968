"""`Problem`: a checked statement of equations and conditions."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import combinations
from typing import Any
from warnings import warn

from flintcore.errors import (
    AmbiguityWarning,
    ConditionError,
    FlintcoreError,
    InputError,
    UnknownSymbol,
)
from flintcore.expressions import graph
from flintcore.expressions.model import Functional, Model
from flintcore.numbers.values import Exact
from flintcore.problem import fields
from flintcore.problem.conventions import (
    has_euler_place,
    variable_of_eigenproblem,
    with_labels_last,
    with_products,
)
from flintcore.problem.display import problem_latex, problem_lines
from flintcore.problem.formulas.functionals import of_real_solution, read_functional
from flintcore.problem.modelling import Numbers, Statements, constant_clauses, constant_values
from flintcore.problem.names.imaginary import imaginary_names
from flintcore.problem.names.roles import uses
from flintcore.problem.names.run_together import is_latex
from flintcore.problem.names.sorting import sorted_out
from flintcore.problem.parsing.source import suggestion
from flintcore.problem.parsing.syntax import parse_all, parse_one
from flintcore.problem.parsing.words import Lexicon, lexicon_of
from flintcore.problem.remarks.doubts import find_doubts
from flintcore.problem.remarks.notes import find_notes
from flintcore.problem.scripts import Outside, read_script
from flintcore.support.frozen import FrozenMap


@dataclass(frozen=True, init=False, repr=False)
class Problem:
    """Differential equations with conditions, whose places give the domain.

    Equations and conditions are text or SymPy objects, one or a list. Without `conditions`, they
    are picked out from among the equations, as are constants. `integrals` maps names to
    integrands over the whole domain. `print` shows the problem as it was understood.

    >>> equation = "f'' + f'/r = f(f^2 - 1 + n^2/r^2)"
    >>> print(Problem(equation, ["f ~ k r^n", "f -> 1"], constants={"n": 2}))
    f'' + f'/r - f*(f^2 - 1 + n^2/r^2) = 0  for r > 0
    f ~ k*r^n, f(inf) = 1
    n = 2
    """

    equations: tuple[str, ...] = field(compare=False)
    conditions: tuple[str, ...] = field(compare=False)
    constants: Mapping[str, Fraction | str]
    integrals: Mapping[str, str] = field(compare=False)
    variable: str
    name: str | None = field(compare=False)
    model: Model
    warnings: tuple[str, ...] = field(compare=False)  # of text that often means something else
    notes: tuple[str, ...] = field(compare=False)  # of what was passed over or has an exact form
    _numbers: Numbers = field(compare=False)

    def __init__(
        self,
        equations: Any,
        conditions: Any = None,
        *,
        constants: Mapping[Any, Any] | None = None,
        integrals: Mapping[str, Any] | None = None,
        variable: Any = None,
        name: str | None = None,
    ) -> None:
        self._read(equations, conditions, constants, integrals, variable, name)
        for message in self.warnings:
            warn(message, AmbiguityWarning, stacklevel=2)

    def _read(
        self,
        equations: Any,
        conditions: Any,
        constants: Any,
        integrals: Any,
        variable: Any,
        name: Any,
    ) -> None:
        helpers, constants = fields.definitions_apart(constants)
        given = fields.constants_of(constants)
        integrands = fields.integrals_of(integrals)
        equations = fields.statements_of(equations, "an equation") + helpers
        stated = () if conditions is None else fields.statements_of(conditions, "a condition")
        fields.check_length([*equations, *stated, *given.values(), *integrands.values()])
        variable = None if variable is None else fields.name_of(variable, "the variable")
        script = read_script([*equations, *stated], Outside(given, integrands.values()))
        if script:
            equations, given = (
                tuple(script.statements),
                fields.constants_of(script.constants) | given,
            )
            variable = variable or (
                script.variable and fields.name_of(script.variable, "the variable")
            )
            fields.check_length([*equations, *given.values(), *script.bounds])
        if not script:
            equations, stated = (tuple(map(with_labels_last, each)) for each in (equations, stated))
        may_juxtapose = not script and is_latex([*equations, *stated])
        if script or conditions is None:
            equations, stated, defined = sorted_out(equations, given, variable)
            given = fields.constants_of(defined) | given
        if not equations:
            raise InputError("there is no equation; give one, such as f'' = f^3 - f")
        notes = list(script.notes) if script else []
        if may_juxtapose:
            equations, stated, products = with_products(equations, stated, given, variable)
            notes += [f"as in LaTeX, {''.join(each)} is {'*'.join(each)}" for each in products]
        variable = variable or variable_of_eigenproblem(equations, stated, given)
        has_e = "e" not in given and any(re.search(r"\be\b", text) for text in stated)
        if has_e and has_euler_place(Statements(equations, stated, integrands, given, variable)):
            given["e"] = "exp(1)"
        values = constant_values(given)
        for bounds, dropped in _ranges(script.bounds if script else []):
            statements = Statements(equations, stated + bounds, integrands, given, variable)
            numbers = statements.numbers(values)
            try:
                model = statements.model(values, (), numbers)
            except ConditionError:
                if not bounds:
                    raise
                continue
            stated += bounds
            notes += [
                f"the conditions reach beyond {bound}, which is left out" for bound in dropped
            ]
            break
        clauses = [*statements.clauses, *constant_clauses(given).values()]
        for key, text in given.items():
            is_number = values[key].op == "number"
            if is_number and isinstance(text, str) and not any(other in text for other in given):
                given[key] = Exact(values[key].data)
        vars(self).update(
            equations=equations,
            conditions=stated,
            constants=FrozenMap(given),
            integrals=FrozenMap(integrands),
            variable=statements.variable,
            name=None if name is None else fields.label_of(name, "the name"),
            model=model,
            _numbers=numbers,
            warnings=(*statements.spelled_twice, *find_doubts(clauses, model, given)),
            notes=(*notes, *find_notes(model)),
        )

    def with_constants(
        self, constants: Mapping[Any, Any] | None = None, /, **named: Any
    ) -> "Problem":
        """The same problem with other values for some constants, in a mapping or by keyword."""
        if isinstance(named.get("constants"), Mapping) and constants is None:
            constants = named.pop("constants")
        named = {"lambda" if name == "lambda_" else name: value for name, value in named.items()}
        changed = fields.constants_of(constants) | fields.constants_of(named)
        for name in changed.keys() - {*self.constants, *self.model.symbols}:
            raise _no_such_constant(name, list(self.constants))
        problem = Problem.__new__(Problem)  # its warnings have been given once
        values = {**self.constants, **changed}
        problem._read(
            self.equations, self.conditions, values, self.integrals, self.variable, self.name
        )
        return problem

    def functional(self, text: Any, is_complex: bool = False) -> Functional:
        """A formula in parameters, constants, named integrals, point values and integral(...).

        `is_complex` is for a complex solution of a problem whose text is real.
        """
        text, model = fields.text_of(text, "a quantity"), self.model
        if text in self.integrals and text not in model.symbols:  # its name may be any text
            return Functional(graph.symbol(text), ((text, model.integral(text)),))
        fields.check_length([text])
        lexicon = lexicon_of(
            [*self.equations, *self.conditions, text], self.constants, self.variable
        )
        clause = parse_one("the quantity", text, lexicon)
        own = {*self.constants, *self.integrals, *model.functions, *model.symbols, self.variable}
        imaginary = imaginary_names(uses([clause]), own) | self._numbers.imaginary
        numbers = Numbers(imaginary, is_complex or self._numbers.is_complex or bool(imaginary))
        scope = self._statements().scope(constant_values(self.constants), (), numbers)
        functional = read_functional(clause, model, scope)
        return functional if is_complex or model.is_complex else of_real_solution(functional)

    def complex_model(self) -> Model:
        """The model for complex solutions, in which |f|^2 is not f^2 even if the text is real."""
        numbers = self._numbers._replace(is_complex=True)
        return self._statements().model(constant_values(self.constants), (), numbers)

    def symbolic_model(self, names: Iterable[str]) -> Model:
        """The model in which these constants stay symbols."""
        symbolic = [fields.name_of(name, "a constant") for name in names]
        for name in set(symbolic) - set(self.constants):
            raise _no_such_constant(name, list(self.constants))
        values = constant_values(self.constants, symbolic)
        return self._statements().model(values, symbolic, self._numbers)

    def _statements(self) -> Statements:
        return Statements(
            self.equations, self.conditions, self.integrals, self.constants, self.variable
        )

    def _as_written(self) -> Model:
        if not self.constants:
            return self.model
        try:
            values = constant_values(self.constants)
            return self._statements().model(values, self.constants, self._numbers)
        except FlintcoreError:  # as in diff(f, x, n), which needs the value of n
            return self.model

    def __str__(self) -> str:
        return "\n".join(problem_lines(self._as_written(), constant_values(self.constants)))

    def __repr__(self) -> str:
        options = {
            "constants": {name: str(value) for name, value in self.constants.items()},
            "integrals": dict(self.integrals),
            "variable": self.variable,
            "name": self.name,
        }
        given = "".join(f", {key}={value!r}" for key, value in options.items() if value)
        return f"Problem({list(self.equations)!r}, {list(self.conditions)!r}{given})"

    def _repr_latex_(self) -> str:
        return problem_latex(self._as_written(), constant_values(self.constants))


def _ranges(bounds: list[str]) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """A call's range, and then less of it, with what is left out: its conditions come first."""
    for count in reversed(range(len(bounds) + 1)):
        for kept in combinations(bounds, count):
            yield kept, [bound for bound in bounds if bound not in kept]


def check_used(problem: Problem, names: Iterable[str]) -> None:
    """Refuse values for constants on which nothing depends."""
    texts = [value for value in problem.constants.values() if isinstance(value, str)]
    through_others = {
        use.name
        for use in uses(parse_all("constant", texts, Lexicon(frozenset(problem.constants))))
    }
    used = problem._statements().names | through_others
    known = sorted(used.intersection(problem.constants))
    for name in names:
        if name not in used:
            raise _no_such_constant(name, known)


def _no_such_constant(name: str, known: list[str]) -> UnknownSymbol:
    return UnknownSymbol(
        f"the problem has no constant '{name}'{suggestion(name, known)}; "
        f"it has {', '.join(known) or 'none'}"
    )

"""`Problem`: a checked statement of equations and conditions."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple
from warnings import warn

from flintcore.errors import (
    AmbiguityWarning,
    ConditionError,
    FlintcoreError,
    InputError,
    UnknownSymbol,
    Unsupported,
)
from flintcore.expressions import graph
from flintcore.expressions.display import problem_latex, problem_lines
from flintcore.expressions.model import Functional, Model
from flintcore.numbers.values import Exact
from flintcore.problem import fields
from flintcore.problem.constants import constant_clauses, constant_values
from flintcore.problem.conventions import (
    has_euler_place,
    shorter_ranges,
    unknown_factors,
    variable_of_eigenproblem,
    with_labels_last,
    with_products,
)
from flintcore.problem.formulas.meanings import Scope
from flintcore.problem.formulas.quantities import of_real_solution, read_functional, with_places
from flintcore.problem.modelling import Known, Numbers, Statements, inherited_constants
from flintcore.problem.names.imaginary import imaginary_names
from flintcore.problem.names.run_together import is_latex
from flintcore.problem.names.sorting import sorted_out
from flintcore.problem.names.uses import uses
from flintcore.problem.parsing.source import suggestion
from flintcore.problem.parsing.syntax import Clause, parse_all, parse_one
from flintcore.problem.parsing.vocabulary import RESERVED
from flintcore.problem.parsing.words import Lexicon, lexicon_of
from flintcore.problem.remarks.doubts import find_doubts
from flintcore.problem.remarks.notes import find_notes
from flintcore.problem.scripts import Outside, read_script
from flintcore.support.frozen import FrozenMap
from flintcore.support.limits import brief


class Base(NamedTuple):
    """The solution that a problem is about: the solution itself, or what chooses it."""

    problem: "Problem"
    near: Any = None
    nodes: Any = None
    solution: Any = None


@dataclass(frozen=True, init=False, repr=False)
class Problem:
    """Differential equations with conditions, whose places give the domain.

    Equations and conditions are text or SymPy objects, one or a list. Without `conditions`, they
    are picked out from among the equations, as are constants. `integrals` maps names to
    integrands over the whole domain. `print` shows the problem as it was understood.
    `about` is a solution whose functions, parameters and constants are known here.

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
    about: Base | None = field(compare=False)
    _near: Mapping[str, str] = field(compare=False)  # from a pasted call, such as eigs's shift
    _guess: Mapping[str, str] = field(compare=False)  # from a pasted call
    _numbers: Numbers = field(compare=False)
    _own: frozenset[str] = field(compare=False)  # names such as gamma that are parameters here

    def __init__(
        self,
        equations: Any,
        conditions: Any = None,
        *,
        constants: Mapping[Any, Any] | None = None,
        integrals: Mapping[str, Any] | None = None,
        variable: Any = None,
        name: str | None = None,
        about: Any = None,
    ) -> None:
        self._read(equations, conditions, constants, integrals, variable, name, about)
        for message in self.warnings:
            warn(message, AmbiguityWarning, stacklevel=2)

    @classmethod
    def _derived(cls, equations: Any, conditions: Any = None, **options: Any) -> "Problem":
        """As the constructor, but it raises no warnings: nobody has just typed this text."""
        problem = cls.__new__(cls)
        problem._read(equations, conditions, **options)
        return problem

    def _read(
        self,
        equations: Any,
        conditions: Any,
        constants: Any = None,
        integrals: Any = None,
        variable: Any = None,
        name: Any = None,
        about: Any = None,
    ) -> None:
        about = _base_of(about)
        helpers, constants = fields.definitions_apart(constants)
        given = fields.constants_of(constants)
        integrands = fields.integrals_of(integrals)
        equations = fields.statements_of(equations, "an equation") + helpers
        stated = () if conditions is None else fields.statements_of(conditions, "a condition")
        fields.check_length([*equations, *stated, *given.values(), *integrands.values()])
        variable = None if variable is None else fields.name_of(variable, "the variable")
        known = None if about is None else about.problem._known()
        variable = variable or (known and known.model.variable)
        script = read_script([*equations, *stated], Outside(given, integrands.values()))
        if script:
            equations = tuple(script.statements)
            given = fields.constants_of(script.constants) | given
            variable = variable or (
                script.variable and fields.name_of(script.variable, "the variable")
            )
            fields.check_length([*equations, *given.values(), *script.bounds])
        else:
            equations, stated = (tuple(map(with_labels_last, each)) for each in (equations, stated))
        may_juxtapose = not script and is_latex([*equations, *stated])
        if script or conditions is None:
            equations, stated, defined = sorted_out(equations, given, variable)
            given = fields.constants_of(defined) | given
        if not equations:
            raise InputError("there is no equation; give one, such as f'' = f^3 - f")
        inherited = inherited_constants(known, given)
        given = inherited | given
        notes = list(script.notes) if script else []
        if may_juxtapose:
            equations, stated, products = with_products(equations, stated, given, variable)
            notes += [f"as in LaTeX, {''.join(each)} is {'*'.join(each)}" for each in products]
        variable = variable or variable_of_eigenproblem(equations, stated, given)
        own = frozenset() if known else unknown_factors(equations, stated, given, variable)
        has_e = "e" not in given and any(re.search(r"\be\b", text) for text in stated)
        if has_e and has_euler_place(
            Statements(equations, stated, {}, given, variable, own, known)
        ):
            given["e"] = "exp(1)"
        values = constant_values(given)
        for bounds, dropped in shorter_ranges(script.bounds if script else []):
            statements = Statements(
                equations, stated + bounds, integrands, given, variable, own, known
            )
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
            constants=FrozenMap(item for item in given.items() if item[0] not in inherited),
            integrals=FrozenMap(integrands),
            variable=statements.variable,
            name=None if name is None else fields.label_of(name, "the name"),
            model=model,
            about=about,
            _near=FrozenMap(script.near if script else {}),
            _guess=FrozenMap(script.guess if script else {}),
            _numbers=numbers,
            _own=own,
            warnings=(*statements.spelled_twice, *find_doubts(clauses, model, given)),
            notes=(*notes, *filter(None, [statements.shift_note]), *find_notes(model)),
        )
        self._check_labels()

    def _check_labels(self) -> None:
        """An integral may not be named as another quantity is, since results go by name."""
        if not self.integrals:
            return
        taken = {*self._all_constants, *self.model.symbols, *self._known().symbols, *RESERVED}
        for label in self.integrals:
            is_taken = label in taken
            if not is_taken and not label.isidentifier():
                with suppress(FlintcoreError):
                    other = [term for _, term in self._quantity(label, False).terms]
                    is_taken = other != [self.model.integral(label)]
            if is_taken:
                raise InputError(
                    f"{brief(label)} is a parameter, a constant or a value of the problem, and so "
                    "cannot name an integral; choose another name"
                )

    def with_constants(
        self, constants: Mapping[Any, Any] | None = None, /, **named: Any
    ) -> "Problem":
        """The same problem with other values for some constants, in a mapping or by keyword."""
        if isinstance(named.get("constants"), Mapping) and constants is None:
            constants = named.pop("constants")
        named = {"lambda" if name == "lambda_" else name: value for name, value in named.items()}
        changed = fields.constants_of(constants) | fields.constants_of(named)
        for name in changed.keys() - {*self._all_constants, *self.model.symbols}:
            raise _no_such_constant(name, list(self._all_constants))
        about = self.about
        if about and (shared := changed.keys() & about.problem._all_constants.keys()):
            moved = about.problem.with_constants({name: changed.pop(name) for name in shared})
            about = Base(moved, about.near, about.nodes)
        problem = Problem.__new__(Problem)  # its warnings have been given once
        values = {**self.constants, **changed}
        problem._read(
            self.equations, self.conditions, values, self.integrals, self.variable, self.name, about
        )
        vars(problem).update(_near=self._near, _guess=self._guess)
        return problem

    def functional(
        self, text: Any, is_complex: bool = False, derivatives: bool = False
    ) -> Functional:
        """A formula in parameters, constants, named integrals, point values and integral(...).

        `is_complex` is for a complex solution of a problem whose text is real. diff(q, c) is
        refused unless the caller takes `derivatives`.
        """
        text, model = fields.text_of(text, "a quantity"), self._model_for(is_complex)
        if text in self.integrals:  # its name may be any text
            return Functional.of_term(text, model.integral(text))
        functional = self._quantity(text, is_complex)
        if functional.derivatives and not derivatives:
            raise Unsupported(
                f"{brief(text)} holds a derivative by a constant, which is not taken here; "
                "ask it of a solution"
            )
        return functional if is_complex or model.is_complex else of_real_solution(functional)

    def symbolic_functional(self, text: Any, constant: str) -> Functional:
        """A quantity of the model in which this constant stays a symbol, in its places too."""
        text = fields.text_of(text, "a quantity")
        if text in self.integrals:
            integral = self.symbolic_model([constant], in_places=True).integral(text)
            return Functional.of_term(text, integral)
        return self._quantity(text, False, constant)

    def _quantity(self, text: str, is_complex: bool, symbolic: str = "") -> Functional:
        fields.check_length([text])
        statements, constants = self._statements(), self._all_constants
        model = self._model_for(is_complex)
        texts = [*self.equations, *self.conditions, text]
        lexicon = lexicon_of(texts, constants, self.variable, statements.lexicon.own)
        clause = parse_one("the quantity", text, lexicon)
        own = {*constants, *self.integrals, *model.functions, *model.symbols, self.variable}
        imaginary = imaginary_names(uses([clause]), own) | self._numbers.imaginary
        numbers = Numbers(imaginary, is_complex or self._numbers.is_complex or bool(imaginary))

        def varied_again(inner: Clause, name: str) -> Functional:
            raise Unsupported("only first derivatives by a constant are computed")

        def varied(inner: Clause, name: str) -> Functional:
            scope = self._moving_scope([name], numbers)
            integrals = self.symbolic_model([name], in_places=True)
            fixed = replace(integrals, left=model.left, right=model.right)
            found = read_functional(inner, fixed, scope, varied_again)
            assert scope.moving is not None
            return with_places(found, scope.moving[1])

        if symbolic:
            return varied(clause, symbolic)
        scope = statements.scope(constant_values(constants), (), numbers)
        return read_functional(clause, model, scope, varied)

    def _model_for(self, is_complex: bool) -> Model:
        return self.complex_model() if is_complex and not self._numbers.is_complex else self.model

    def complex_model(self) -> Model:
        """The model for complex solutions, in which |f|^2 is not f^2 even if the text is real."""
        numbers = self._numbers._replace(is_complex=True)
        return self._statements().model(constant_values(self._all_constants), (), numbers)

    def symbolic_model(self, names: Iterable[str], in_places: bool = False) -> Model:
        """The model in which these constants stay symbols.

        Its places keep their values, unless the constants are to stay `in_places` too. They then
        keep the order that they have at those values.
        """
        symbolic, constants = [fields.name_of(n, "a constant") for n in names], self._all_constants
        for name in set(symbolic) - set(constants):
            raise _no_such_constant(name, list(constants))
        if not in_places:
            values = constant_values(constants, symbolic)
            model = self._statements().model(values, symbolic, self._numbers)
        else:
            scope = self._moving_scope(symbolic, self._numbers)
            model = self._statements().model_in(scope)
        if self.about is None:
            return model
        shared = [name for name in symbolic if name in self.about.problem._all_constants]
        old, new = self.about.problem.model, self.about.problem.symbolic_model(shared, in_places)
        left = replace(model.left, place=new.left.place)
        right = replace(model.right, place=new.right.place)
        return replace(
            model,
            left=left if model.left.place == old.left.place else model.left,
            right=right if model.right.place == old.right.place else model.right,
            symbols=tuple(name for name in model.symbols if name not in shared),
            about=new,
        )

    def _moving_scope(self, symbolic: list[str], numbers: Numbers) -> Scope:
        constants = self._all_constants
        scope = self._statements().scope(constant_values(constants, symbolic), symbolic, numbers)
        return replace(scope, moving=(constant_values(constants), {}))

    @property
    def _all_constants(self) -> Mapping[str, Fraction | str]:
        return {**(self.about.problem._all_constants if self.about else {}), **self.constants}

    def _known(self) -> Known:
        return Known(self.model, self._all_constants, self._statements().definitions)

    def _statements(self) -> Statements:
        text = self.equations, self.conditions, self.integrals
        known = self.about.problem._known() if self.about else None
        return Statements(*text, self._all_constants, self.variable, self._own, known)

    def _as_written(self) -> tuple[Model, Mapping[str, graph.Expr]]:
        """The model with its constants by name, and the values of its own."""
        values = constant_values(self._all_constants)
        own = {name: value for name, value in values.items() if name in self.constants}
        with suppress(FlintcoreError):  # as in diff(f, x, n), which needs the value of n
            if values:
                return self._statements().model(values, values, self._numbers), own
        return self.model, own

    def __str__(self) -> str:
        lines = problem_lines(*self._as_written())
        lines += [f"# {name} is a parameter, and no function" for name in sorted(self._own)]
        if self.about is not None:
            base = str(self.about.problem).split("\n")
            lines += ["about a solution of", *(f"    {line}" for line in base)]
        return "\n".join(lines)

    def __repr__(self) -> str:
        options = {
            "constants": {name: str(value) for name, value in self.constants.items()},
            "integrals": dict(self.integrals),
            "variable": self.variable,
            "name": self.name,
            "about": self.about and self.about.problem,
        }
        given = "".join(f", {key}={value!r}" for key, value in options.items() if value)
        return f"Problem({list(self.equations)!r}, {list(self.conditions)!r}{given})"

    def _repr_latex_(self) -> str:
        return problem_latex(*self._as_written())


def _base_of(about: Any) -> Base | None:
    """From a solution, a problem, or the fields of a problem with `near` and `nodes`."""
    if about is None or isinstance(about, Base):
        return about
    if isinstance(about, Problem):
        return Base(about)
    if isinstance(getattr(about, "problem", None), Problem):
        return Base(about.problem, solution=about)
    keys = {"equations", "conditions", "constants", "integrals", "variable", "name", "about"}
    if isinstance(about, Mapping) and {"equations"} <= about.keys() <= {*keys, "near", "nodes"}:
        base = Problem(**{key: value for key, value in about.items() if key in keys})
        return Base(base, about.get("near"), about.get("nodes"))
    raise InputError(
        "about must be a Solution, a Problem, or the keys of a problem file with near and nodes, "
        f"not {brief(about)}"
    )


def check_used(problem: Problem, names: Iterable[str]) -> None:
    """Refuse values for constants on which nothing depends."""
    texts = [value for value in problem.constants.values() if isinstance(value, str)]
    through_others = {
        use.name
        for use in uses(parse_all("constant", texts, Lexicon(frozenset(problem.constants))))
    }
    used = problem._statements().names | through_others
    used |= {*(problem.about.problem._all_constants if problem.about else ())}
    known = sorted(used.intersection(problem._all_constants))
    for name in names:
        if name not in used:
            raise _no_such_constant(name, known)


def _no_such_constant(name: str, known: list[str]) -> UnknownSymbol:
    return UnknownSymbol(
        f"the problem has no constant '{name}'{suggestion(name, known)}; "
        f"it has {', '.join(known) or 'none'}"
    )

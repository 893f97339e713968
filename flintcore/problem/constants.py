"""The values of a problem's constants, which may be given as formulas in each other."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter

from flintcore.errors import InputError, UnknownSymbol
from flintcore.expressions import graph
from flintcore.expressions.graph import Expr
from flintcore.problem.formulas.budget import check_sizes
from flintcore.problem.formulas.meanings import Scope
from flintcore.problem.formulas.reader import Reader
from flintcore.problem.names.imaginary import imaginary_names
from flintcore.problem.names.uses import Use, uses
from flintcore.problem.parsing.source import suggestion
from flintcore.problem.parsing.syntax import Clause, parse_one
from flintcore.problem.parsing.vocabulary import IMAGINARY
from flintcore.problem.parsing.words import Lexicon


def constant_clauses(constants: Mapping[str, Fraction | str]) -> dict[str, Clause]:
    """The parsed formulas of the constants that are given as text."""
    return {
        name: parse_one(f"constant {name}", text, Lexicon(frozenset(constants)))
        for name, text in constants.items()
        if isinstance(text, str)
    }


def constant_values(
    constants: Mapping[str, Fraction | str], symbolic: Iterable[str] = ()
) -> dict[str, Expr]:
    """The value of each constant. One given as text may use others, even symbolic ones."""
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
        check_known(uses([clauses[name]]), unknown, constants, "write a number, such as sqrt(2)")
    check_sizes(list(values.values()))
    return values


def check_known(
    found: Iterable[Use], unknown: Iterable[str], choices: Iterable[str], remedy: str
) -> None:
    for use in found:
        if use.name in unknown:
            message = f"unknown symbol '{use.name}'{suggestion(use.name, choices)}; {remedy}"
            raise use.clause.source.error(message, use.node.start, use.node.end, UnknownSymbol)

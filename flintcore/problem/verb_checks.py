"""Checks of the arguments that every verb shares."""

import os
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any

from flintcore.errors import InputError, UnknownSymbol
from flintcore.problem.builtin import catalogue
from flintcore.problem.fields import name_of
from flintcore.problem.files import load
from flintcore.problem.scripts import is_script
from flintcore.problem.statement import Problem
from flintcore.rewriting.algebraic import check_continuous
from flintcore.support.limits import brief, check_constant, exact_number


def check_problem(problem: object, takes: Collection[str] = ()) -> Problem:
    """The problem that is meant, if the verb takes all of its `Model.extras`."""
    found = _problem_of(problem)
    found.model.check_extras(takes)
    if found.model.extras.isdisjoint(("jumps", "algebraic")):  # These are checked once rewritten.
        check_continuous(found.model)
    return found


def _problem_of(problem: object) -> Problem:
    """A name stands for its entry in the catalogue, a path for its file, and text for itself."""
    if isinstance(problem, os.PathLike):
        return load(problem)
    if isinstance(problem, str):
        return Problem(problem) if "=" in problem or is_script(problem) else catalogue(problem)
    if not isinstance(problem, Problem):
        raise InputError(
            f"expected a Problem, not {brief(problem)}; make one with Problem, catalogue or load"
        )
    return problem


def check_symbols(symbols: object) -> tuple[str, ...]:
    names = [symbols] if isinstance(symbols, str) else symbols
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"symbols must be a list of names of constants, not {brief(symbols)}")
    return tuple(dict.fromkeys(name_of(name, "a constant") for name in names))


def by_name(near: Any, names: Sequence[str], option: str = "near") -> Mapping[Any, Any]:
    """Values that have names already, or else one for each of these names."""
    if isinstance(near, Mapping):
        return near
    values = near if isinstance(near, list | tuple) else [near]
    if len(values) != len(names):
        raise InputError(f"give {option} by name; the parameters are {', '.join(names)}")
    return dict(zip(names, values, strict=True))


def check_near(near: Any, names: Sequence[str], option: str = "near") -> dict[int, Fraction]:
    """The given real values, by the place of their names."""
    if near is None:
        return {}
    near = {_spelled(name): value for name, value in by_name(near, names, option).items()}
    for name in near:
        if name not in names:
            raise UnknownSymbol(
                f"{option} names {brief(name)}, which is no parameter; use {', '.join(names)}"
            )
    return {names.index(name): check_constant(exact_number(x)) for name, x in near.items()}


def _spelled(name: Any) -> Any:
    """As the equations spell it, if it is a plain name."""
    try:
        return name_of(name, "a parameter")
    except InputError:
        return name

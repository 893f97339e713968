"""The catalogue: the problem files that ship with the package."""

from typing import Any, overload

from flintcore.errors import InputError
from flintcore.problem.files import catalogue_names, entry_fields, entry_path
from flintcore.problem.parsing.source import suggestion
from flintcore.problem.statement import Problem
from flintcore.support.frozen import FrozenMap
from flintcore.support.limits import brief


class Catalogue(FrozenMap[str, Problem]):
    """Every entry by its name. It prints as a table."""

    def __repr__(self) -> str:
        width = max(map(len, self))
        rows = []
        for name, problem in self.items():
            constants = ", ".join(f"{key} = {value}" for key, value in problem.constants.items())
            rows.append(f"{name:{width}}  {problem.name}" + f" ({constants})" * bool(constants))
        return "\n".join(rows)

    def _repr_latex_(self) -> None:
        return None


@overload
def catalogue() -> Catalogue: ...
@overload
def catalogue(name: str, /, **constants: Any) -> Problem: ...
def catalogue(name: str | None = None, /, **constants: Any) -> Problem | Catalogue:
    """A built-in problem, with other values for its constants if they are given, or all of them.

    >>> catalogue("vortex", n=2).constants
    {'n': Exact('2')}
    """
    if name is None and not constants:
        return Catalogue((each, catalogue(each)) for each in catalogue_names())
    path = entry_path(name) if isinstance(name, str) else None
    if path is None:
        names = catalogue_names()
        raise InputError(
            f"the catalogue has no {brief(name)}{suggestion(str(name), names)}; "
            f"it has {', '.join(names)}"
        )
    problem = Problem(**entry_fields(path))
    return problem.with_constants(**constants) if constants else problem

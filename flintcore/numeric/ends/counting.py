"""Count the conditions of a problem against its unknowns."""

from collections.abc import Sequence

from flintcore.analysis.normal_form import normal_form
from flintcore.errors import ConditionError, UnknownSymbol
from flintcore.expressions.graph import symbol
from flintcore.expressions.model import Model
from flintcore.expressions.printing import to_text
from flintcore.numeric.ends.end import EndKind
from flintcore.numeric.ends.series import SeriesEnd


def _left_free(model: Model, ends: Sequence[EndKind]) -> int:
    """The unknowns that the exact conditions leave."""
    normal = normal_form(model)
    # A series meets the constraints by itself, and two of them meet each twice.
    constraints = len(normal.constraints) * (1 - sum(isinstance(end, SeriesEnd) for end in ends))
    # An integral starts at zero, unless a local solution gives its first part.
    states = len(normal.states if ends[0].tabulated else normal.explicit.states)
    unknowns = states + len(model.symbols) + sum(len(end.unknowns) for end in ends)
    return unknowns - constraints - len(model.ties) - sum(len(end.exact) for end in ends)


def surplus(model: Model, ends: Sequence[EndKind]) -> int:
    """How many more conditions there are than unknowns. It is negative if there are fewer."""
    return sum(len(end.approximate) for end in ends) - _left_free(model, ends)


def check_count(model: Model, ends: Sequence[EndKind]) -> None:
    """Limits may be more than are needed, since some can follow from the others."""
    extra, free = surplus(model, ends), _left_free(model, ends)
    if free < 0 or (free == 0 and extra > 0 and _is_initial_value_problem(model)):
        raise ConditionError(
            f"too many conditions: {extra} more than the equations and parameters can meet; "
            f"remove a condition, or leave a value free{_singular_points(model, ends)}"
        )
    if (missing := -extra - sum(len(end.implied) for end in ends)) > 0:
        raise _too_few(model, missing)


def _is_initial_value_problem(model: Model) -> bool:
    """Whether one end of a half-line states every value outright, so that a limit is spare."""
    size, finite = len(normal_form(model).explicit.states), [model.left, model.right]
    finite = [end for end in finite if not end.is_infinite]
    return (
        len(finite) == 1
        and not model.ties
        and (len(finite[0].values) >= size or bool(finite[0].leading))
    )


def _singular_points(model: Model, ends: Sequence[EndKind]) -> str:
    places = [to_text(end.place) for end in ends if end.is_open and not isinstance(end.place, str)]
    return "".join(
        f". {model.variable} = {place} is a singular point, where only solutions that stay finite "
        f"are taken, so it allows fewer conditions; write {model.functions[0]}({place}) finite"
        for place in places[:1]
    )


def _too_few(model: Model, missing: int) -> Exception:
    exprs = [*model.left.expressions, *model.right.expressions]
    exprs += [expr for tie in model.ties for expr in tie.expressions]
    stated = {leaf for expr in exprs for leaf in expr.leaves}
    unset = [name for name in model.symbols if symbol(name) not in stated and name[0] != "#"]
    tally = f"{missing} more condition{'s are' if missing > 1 else ' is'} needed"
    if not unset:
        remedy = (
            "add a condition" if model.right.expressions else "state a limit such as f(inf) = 0"
        )
        return ConditionError(f"too few conditions: {tally}; {remedy}")
    from difflib import get_close_matches

    close = get_close_matches(unset[-1], [*model.functions, model.variable], 1)
    names = list(dict.fromkeys(name.removeprefix("Re_").removeprefix("Im_") for name in unset))
    return UnknownSymbol(
        f"{' and '.join(names)} {'have' if names[1:] else 'has'} no value"
        + (f" (did you mean {close[0]}?)" if close else "")
        + f", and {tally}; give a value with constants= or --set {names[0]}=..., or, if it is an "
        "eigenvalue, add a condition that normalises the solution"
    )

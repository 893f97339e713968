"""Checks of the options that the paper's method takes."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from flintcore.auxiliary.plan import MOST_COLUMNS, too_many_columns
from flintcore.errors import InputError, UnknownSymbol
from flintcore.limits import brief, check_constant, check_order, exact_number
from flintcore.problem.fields import name_of

METHODS = ("auto", "bareiss", "modular", "ball")


def check_orders(order: Any, count: int) -> tuple[int, ...]:
    """One for each end condition."""
    if isinstance(order, str | bytes | Mapping) or not getattr(
        order, "ndim", hasattr(order, "__len__")
    ):
        return (check_order(order),) * count
    if len(order) not in (1, count):
        raise InputError(
            f"{len(order)} orders were given for {count} end condition{'s' * (count > 1)}; "
            "give one order, or one for each"
        )
    return tuple(map(check_order, order)) * (count // len(order))


def check_method(method: Any) -> str:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {brief(method)}")
    return method


def check_columns(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise too_many_columns(columns)


def check_near(near: Any, names: Sequence[str], option: str = "near") -> dict[int, Fraction]:
    """The given values, by the place of their names."""
    if near is None:
        return {}
    if not isinstance(near, Mapping):
        values = near if isinstance(near, list | tuple) else [near]
        if len(values) != len(names):
            raise InputError(f"give {option} by name; the parameters are {', '.join(names)}")
        near = dict(zip(names, values, strict=True))
    near = {_spelled(name): value for name, value in near.items()}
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

"""Apply one change, such as a substitution, to every expression of a model or a functional."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar, cast

from flintcore.expressions.graph import Expr

Record = TypeVar("Record")


def mapped(record: Record, change: Callable[[Expr], Expr]) -> Record:
    """Change an expression, or each one inside nested tuples and dataclasses."""
    found: Any = record
    if isinstance(record, Expr):
        found = change(record)
    elif isinstance(record, tuple):
        found = tuple(mapped(each, change) for each in record)
    elif is_dataclass(record):
        parts = {each.name: mapped(getattr(record, each.name), change) for each in fields(record)}
        found = replace(cast(Any, record), **parts)
    return cast(Record, found)

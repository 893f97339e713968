"""Every field of a certificate has its stated type, and a size that keeps the check finite."""

from dataclasses import fields
from fractions import Fraction
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from flintcore.expressions.functions import is_known
from flintcore.expressions.graph import Expr, walk
from flintcore.expressions.model import Functional, Integral, PointValue, Requirement
from flintcore.proof.check.block import Formal
from flintcore.proof.check.certificate import Certificate, Effort, Opening, Polynomial
from flintcore.proof.check.hypotheses import require

# A file is held to narrower limits when it is read, in proportion to its size.
MOST_BITS = 1 << 22  # of a precision, and of a binary exponent
MOST_SERIES_BITS = 1 << 32  # the precision times the length of a series
MOST_TERMS = 1 << 17  # of a series
MOST_RAMIFICATION = 64
MOST_HEAD = 4096  # coefficients that are given as formulas
# Of the records of the model, so many fields are part of the format.
_KNOWN_FIELDS = {Functional: 3, PointValue: 3, Integral: 2, Requirement: 3}


@cache
def field_types(kind: Any) -> dict[str, Any]:
    hints, known = get_type_hints(kind), _KNOWN_FIELDS.get(kind)
    return {each.name: hints[each.name] for each in fields(kind)[:known]}


def is_understood(record: Any) -> bool:
    """Whether a record of the model has nothing in the fields that the checker does not know."""
    kind: Any = type(record)
    later = fields(record)[len(field_types(kind)) :]
    return all(getattr(record, each.name) == each.default for each in later)


def item_types(kind: Any, length: int) -> tuple[Any, ...]:
    """The types of the items of a tuple of this length."""
    items = get_args(kind)
    return items[:1] * length if items[-1] is Ellipsis else items


def choices(kind: Any) -> tuple[Any, ...]:
    return get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)


def check_shape(certificate: Certificate) -> None:
    parts: list[Any] = []
    require(_has_type(certificate, Certificate, parts), "shape", "a field has the wrong type")
    require(all(map(_has_size, parts)), "shape", "a field is too large or too small")
    exprs = [x for x in parts if type(x) is Expr]
    require(not any(x.is_complex for x in exprs), "shape", "a formula is complex")
    calls = (node for node in walk(exprs) if node.op == "call")
    require(all(is_known(node.data) for node in calls), "shape", "a function is unknown")


def _has_type(value: Any, kind: Any, parts: list[Any]) -> bool:
    """Whether the value has this type. The expressions and records met are added to `parts`."""
    if kind in (int, Fraction, str, NoneType):
        return type(value) is kind
    if (origin := get_origin(kind)) is Literal:
        return type(value) is str and value in get_args(kind)
    if origin is tuple:
        if type(value) is not tuple or len(kinds := item_types(kind, len(value))) != len(value):
            return False
        if kinds[:1] == (int,) and Ellipsis in get_args(kind):  # the long lists of mantissas
            return set(map(type, value)) == {int}
        return all(_has_type(*pair, parts) for pair in zip(value, kinds, strict=True))
    if origin is not None:
        return any(_has_type(value, each, parts) for each in choices(kind))
    if type(value) is not kind:
        return False
    parts.append(value)
    record: Any = kind
    if kind in (Expr, bool):
        return True
    return is_understood(value) and all(
        _has_type(getattr(value, name), each, parts) for name, each in field_types(record).items()
    )


def _has_size(part: object) -> bool:
    if isinstance(part, Effort):
        is_short = 2 <= part.terms <= MOST_TERMS and part.bits * part.terms <= MOST_SERIES_BITS
        return 2 <= part.bits <= MOST_BITS and is_short
    if isinstance(part, Polynomial):
        return abs(part.exponent) <= MOST_BITS and len(part.mantissas) <= MOST_TERMS
    if isinstance(part, Opening):
        lengths = map(len, part.heads)
        return 0 < part.ramification <= MOST_RAMIFICATION and all(
            0 < n <= MOST_HEAD for n in lengths
        )
    return not isinstance(part, Certificate | Formal) or 2 <= part.bits <= MOST_BITS

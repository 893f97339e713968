"""Whether i, I and the j of 2j are the imaginary unit or parameters of the problem."""

from collections.abc import Collection, Iterable

from flintcore.expressions.graph import Expr
from flintcore.expressions.model import End, Model
from flintcore.expressions.properties import is_homogeneous, is_singular
from flintcore.problem.names.uses import Use


def imaginary_names(found: Iterable[Use], own: Collection[str]) -> frozenset[str]:
    """The names that may be the imaginary unit. If i is one, I is an ordinary name."""
    free = [use for use in found if use.name in ("i", "I", "j") and use.name not in own]
    names = {use.name for use in free}
    if not all(_follows_number(use) for use in free if use.name == "j"):
        names.discard("j")
    return frozenset(names - {"I"} or names)


def _follows_number(use: Use) -> bool:
    before = use.clause.source.text[: use.node.start]
    return before.rstrip(".")[-1:].isdigit() and not before.rstrip("0123456789").endswith("^")


def is_fixed(model: Model, names: Collection[str]) -> bool:
    """Whether the conditions are enough to fix these names along with the other parameters.

    The count at a singular or infinite end is that of the usual case, as it must be made before
    the end can be analysed.
    """
    if is_homogeneous(model):
        return len(model.symbols) == 1
    count = len(model.ties) + sum(_count(model, end, names) for end in (model.left, model.right))
    count -= len({term for term in model.inner_values if term.side > 0})  # each jump is unknown
    return count >= sum(model.orders) + len(model.symbols)


def _count(model: Model, end: End, names: Collection[str]) -> int:
    """How many conditions an end usually amounts to."""
    orders = dict(zip(model.functions, model.orders, strict=True))
    count = len(end.values) + len(end.bounded)
    count += sum(orders[name] for name in {each.function for each in end.all_behaviours})
    if end.is_infinite:
        settling = sum(max(1, orders[name] // 2) for name in {x.function for x in end.limits})
        named = [x for x in end.limits if any(p.data not in names for p in x.value.leaves)]
        return count + min(settling + len(named), (sum(model.orders) + 1) // 2 + len(named))
    if isinstance(end.place, Expr) and is_singular(model, end.place):
        # Regularity is implied, unless a homogeneous condition already states it.
        stated = {leaf.data[0] for v in end.values if v.op == "function" for leaf in v.leaves}
        stated |= {node.data[0] for node in end.bounded} | dict(end.leading).keys()
        count += sum(order > 1 and name not in stated for name, order in orders.items())
    return count

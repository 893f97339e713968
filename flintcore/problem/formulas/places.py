"""Points of the domain: their order, and how they and the values there are written."""

from collections.abc import Iterable

from flintcore.errors import ConditionError
from flintcore.expressions.display import place_text as place_text
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import ZERO, Expr
from flintcore.expressions.model import Place
from flintcore.support.runtime import working_precision

# Two places that agree to this many bits are taken for two spellings of one number.
_COMPARING_BITS = 2000


def is_free(place: Place) -> bool:
    """Whether it depends on a parameter."""
    return isinstance(place, Expr) and bool(place.leaves)


def is_real(constant: Expr) -> bool:
    if constant.is_complex:
        return False
    with working_precision(_COMPARING_BITS):
        return bool(evaluate([constant], BALLS, {})[0].is_finite())


def is_same(first: Place, second: Place) -> bool:
    if isinstance(first, str) or isinstance(second, str):
        return first == second
    are_numbers = first.op == second.op == "number"
    return first is second or (not are_numbers and first - second is ZERO)


def spelled_as(place: Place, known: Iterable[Place]) -> Place:
    """The known place that equals this one, since 1 + pi and pi + 1 are different nodes."""
    return next((other for other in known if is_same(place, other)), place)


def compare(first: Place, second: Place) -> int:
    """The sign of first - second, for places that are not free."""
    if is_same(first, second):
        return 0
    if isinstance(first, str) or isinstance(second, str):
        return -1 if first == "-inf" or second == "inf" else 1
    if first.op == second.op == "number":
        return 1 if first.data > second.data else -1
    difference = first - second
    if difference.op == "number":
        return 1 if difference.data > 0 else -1
    with working_precision(_COMPARING_BITS):
        (ball,) = evaluate([difference], BALLS, {})
        if ball > 0 or ball < 0:
            return 1 if ball > 0 else -1
    raise ConditionError(
        f"the places {place_text(first)} and {place_text(second)} cannot be told apart; "
        "if they are one, write both in the same way"
    )

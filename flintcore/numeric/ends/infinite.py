"""The former names of the checks at an infinite end, until their callers have moved."""

from collections.abc import Mapping
from typing import Any

from flint import arb

from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Model
from flintcore.numeric.ends import limits
from flintcore.numeric.ends.kinds import chosen_ends
from flintcore.numeric.ends.singular import InfiniteEnd

__all__ = ["InfiniteEnd"]


def with_implied_limits(model: Model, end: InfiniteEnd) -> InfiniteEnd:
    return end


def check_far_field(model: Model, side: int, unknowns: Mapping[Expr, arb], *_: Any) -> None:
    limits.check_limits(model, chosen_ends(model), unknowns)


def check_limits(model: Model, side: int) -> None:
    check_far_field(model, side, {})


def oscillates(*_: Any) -> bool:
    return False

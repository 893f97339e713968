"""The former treatment of power tails, until its callers have moved."""

from flintcore.numeric.collocation.curve import Curve


def with_tail_powers(curve: Curve, only_if_stiff: bool = False) -> Curve:
    return curve

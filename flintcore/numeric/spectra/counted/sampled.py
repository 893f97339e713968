"""What becomes of an expression that has no expansion at an end, as a periodic potential has none.

It is read at two great distances, of which one is the square of the other. That is only a guess.
"""

import math
from collections.abc import Mapping
from functools import reduce

from flint import arb

from flintcore.analysis.ends import CONSTANT, Chart, Order, Undecided
from flintcore.analysis.ends.coefficients import BOUNDED, NOTHING, Tendency
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, Expr, walk
from flintcore.numeric.spectra.tuning import FAR, PLAIN_DECAY, SAME, SAMPLES, SETTLED
from flintcore.solution.samples import sampled
from flintcore.support.runtime import working_precision


def far_values(
    expr: Expr, chart: Chart, values: Mapping[Expr, arb], where: Expr
) -> tuple[list[arb], list[arb], int]:
    """At two distances, where `where` is positive; and the octaves between those distances."""
    calls = (lookup(node.data) for node in walk([expr, where]) if node.op == "call")
    count = 2 * SAMPLES if any(row.is_periodic or row.family for row in calls) else 1
    constants = {**values, **dict.fromkeys(BOUNDED, arb(0, SAME))}

    def at(octaves: int) -> list[arb]:
        # Uneven steps, which no period can match.
        distances = (arb((1, octaves)) * (1 + math.sqrt(k + 0.3) / 2**20) for k in range(count))
        points = {VARIABLE: [chart.x_at(s, {}).real for s in distances]}
        pairs = zip(*(sampled(each, points, constants) for each in (expr, where)), strict=True)
        return [value for value, mask in pairs if not mask <= 0] or [arb.nan()]

    for octaves in FAR:
        with working_precision(4 * FAR[0]):
            near, far = at(octaves // 2), at(octaves)
        if all(each.rad() < 1 or not each.contains(0) for each in (*near, *far)):
            return near, far, octaves // 2
    raise Undecided("an expression has neither an expansion nor values near an end")


def sampled_tendency(near: list[arb], far: list[arb], octaves: int) -> Tendency:
    """Its factor covers all the values far out."""
    before, now = ([each.abs_upper() for each in own] for own in (near, far))
    if max(now).is_zero():
        return Tendency(NOTHING, arb(0), NOTHING)
    # A factor log(s)^k shows as k doublings.
    doublings = float((max(now) / (max(before) if max(before) > 0 else 1)).log()) / math.log(2)
    if abs(doublings) > PLAIN_DECAY * octaves:
        order = Order(power=round(doublings / octaves, 2))
    else:  # The greatest of a few values of a periodic function is a matter of chance.
        is_apart = min(now) > max(before) or max(now) < min(before)
        order = Order(logs=round(doublings)) if is_apart else CONSTANT
    sign = all(each > 0 for each in far) - all(each < 0 for each in far)
    if order == CONSTANT and (whole := reduce(arb.union, near + far)).rad() < SETTLED * max(now):
        return Tendency(order, whole, Order(power=-PLAIN_DECAY), sign)
    size = arb(2) ** (2 * octaves * order.power) * arb(2 * octaves * math.log(2)) ** int(order.logs)
    return Tendency(order, reduce(arb.union, far) / size, order, sign)

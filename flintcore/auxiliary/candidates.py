"""Cheap seeds for shooting, from the lowest orders of the paper's method. Nothing is proved."""

import math
from collections.abc import Iterator
from fractions import Fraction

from flintcore.auxiliary.exact import NotAlgebraic
from flintcore.auxiliary.rungs import Conditions
from flintcore.errors import FlintcoreError
from flintcore.roots.choice import rank
from flintcore.roots.points import Point, shared_digits, shortened
from flintcore.system import Model

# Each stage raises the order until the matrix has so many columns, then offers so many seeds.
_STAGES = {1: ((6, 1), (16, 3), (20, 4)), 2: ((6, 2), (9, 4))}
_MOST_WORK = 2500  # columns times degree
_RESULTANT_DEGREE = 300
_DISTINCT_DIGITS = 2.5


def candidates(model: Model) -> Iterator[dict[str, Fraction]]:
    """Best first, each made only when asked for. There may be none."""
    try:
        yield from _candidates(model)
    except (FlintcoreError, NotAlgebraic, ZeroDivisionError):
        return


def _candidates(model: Model) -> Iterator[dict[str, Fraction]]:
    count = len(model.limits)
    if count not in _STAGES:
        return
    conditions = Conditions(model, 1)
    judge = conditions.judge

    def merit(point: Point, agreement: float) -> float:
        score = judge.quick_merit(point, agreement)
        # The first seed must be quick, so there a fair agreement is enough.
        hopeful = (score > 1.5 and not offered) or (
            score > 0 and judge.heads_for_limit(point, score)
        )
        return score if hopeful else -math.inf

    sets: list[list[Point]] = []
    offered: list[Point] = []
    order, work = 2, 0
    for columns, seeds in _STAGES[count]:
        while order <= 12 and work <= _MOST_WORK // 2:
            orders = (order,) * count
            if conditions.columns(orders) > columns:
                break
            rung = conditions.rung(orders)
            if count == 1:
                rung.solve_polynomial()
            elif not rung.intersect_curves(_RESULTANT_DEGREE):
                break
            sets.append(rung.roots)
            order, work = order + 1, rung.size * rung.degree
        for track in rank(sets, merit, seeds, spread=1.5):
            if all(shared_digits(track.point, old) < _DISTINCT_DIGITS for old in offered):
                offered.append(track.point)
                values = (shortened(x, 48) for x in track.point)
                yield dict(zip(conditions.start.parameters, values, strict=True))

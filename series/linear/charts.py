"""A linear system near an end, in a variable t that is zero there.

It is the distance from a finite end. At infinity it is 1/|x|, or exp(-a |x|) if the coefficients
are functions of that alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from flint import acb

from flintcore.expressions.graph import (
    ONE,
    VARIABLE,
    ZERO,
    Expr,
    call,
    partial,
    rebuild,
    substitute,
    walk,
)
from flintcore.expressions.model import Place
from flintcore.series.linear.ball_series import constants, series_of
from flintcore.series.linear.form import Form, Matrix, form_of
from flintcore.support.runtime import working_precision

MAX_VALUATION = 48
_HYPERBOLIC = ("exp", "sinh", "cosh", "tanh")
_MOST_POWER = 12  # of t in one exponential


class Coordinate(NamedTuple):
    """dt/dx = factor * t^power."""

    x: Expr  # as a function of t, which stands as the variable
    t: Expr  # as a function of x
    factor: Expr
    power: int


@dataclass(frozen=True)
class Chart:
    """For z_j = t^shear[j] y_j the system has at most a simple pole at t = 0."""

    coordinate: Coordinate
    form: Form
    shear: tuple[int, ...]
    shifts: tuple[int, ...]  # the power of t by which each of the form's terms is multiplied
    is_regular: bool

    @property
    def is_exponential(self) -> bool:
        return self.coordinate.power == 1


@lru_cache(maxsize=64)
def chart_at(matrix: Matrix, orders: tuple[int, ...], place: Place, side: int) -> Chart | None:
    """None unless the end is an ordinary or a regular singular point in some such t."""
    t = VARIABLE
    if isinstance(place, Expr):
        coordinate = Coordinate(
            place - side * t, t - place if side < 0 else place - t, -side * ONE, 0
        )
    elif form_of(matrix).is_rational:
        coordinate = Coordinate(side / t, side / t, -side * ONE, 2)
    else:
        charts = (_chart(*each, orders) for each in _in_exponentials(matrix, side))
        return next(filter(None, charts), None)
    moved = tuple(tuple(substitute(a, {t: coordinate.x}) for a in row) for row in matrix)
    return _chart(coordinate, moved, orders)


def _in_exponentials(matrix: Matrix, side: int) -> Iterator[tuple[Coordinate, Matrix]]:
    """With the fastest exponential that may serve first."""
    entries = [a for row in matrix for a in row]
    calls = [n for n in walk(entries) if n.op == "call" and VARIABLE in n.leaves]
    slopes = {n: partial(n.args[0], VARIABLE) for n in calls if n.data in _HYPERBOLIC}
    if not slopes or any(each.leaves or each.is_complex for each in slopes.values()):
        return
    first = next(iter(slopes.values()))
    ratios = [each / first for each in slopes.values()]
    if first is ZERO or any(each.op != "number" for each in ratios):
        return
    common = Fraction(1, math.lcm(*(each.data.denominator for each in ratios)))
    if max(abs(each.data) for each in ratios) > _MOST_POWER * common:
        return
    with working_precision(64):
        unit = first * common * (1 if constants([first], {})[0].real > 0 else -1)
    for rate in (2 * unit, unit):
        new: dict[Expr, Expr] = {}
        for node in walk(entries):
            if node in slopes:
                offset = substitute(node.args[0], {VARIABLE: ZERO})
                rising = call("exp", offset) * VARIABLE ** (-side * slopes[node] / rate)
                even, odd = (rising + 1 / rising) / 2, (rising - 1 / rising) / 2
                new[node] = dict(zip(_HYPERBOLIC, (rising, odd, even, odd / even), strict=True))[
                    node.data
                ]
            elif node is VARIABLE:
                new[node] = -side * call("log", VARIABLE) / rate
            else:
                new[node] = rebuild(node, tuple(new[each] for each in node.args))
        coordinate = Coordinate(
            new[VARIABLE], call("exp", -side * rate * VARIABLE), -side * rate, 1
        )
        yield coordinate, tuple(tuple(new[a] for a in row) for row in matrix)


def _chart(coordinate: Coordinate, matrix: Matrix, orders: tuple[int, ...]) -> Chart | None:
    slope = coordinate.factor * VARIABLE**coordinate.power
    form = form_of(tuple(tuple(a / slope for a in row) for row in matrix), True)
    symbols = {leaf for each in form.factors for leaf in each.leaves} - {VARIABLE}
    with working_precision(256):
        generic = {leaf: acb(2, 1).sqrt() for leaf in symbols}
        series = series_of(form.factors, generic, acb(0), acb(1), MAX_VALUATION)
    if not all(z.is_finite() for own in series for z in own):
        return None
    size, lowest = form.size, dict[tuple[int, int], int]()
    for (i, j, _), own in zip(form.terms, series, strict=True):
        first = next((k for k, z in enumerate(own) if not z.contains(0)), MAX_VALUATION)
        lowest[i, j] = min(first, lowest.get((i, j), first))
    powers = {(i, j): k - lowest[i, size] for (i, j), k in lowest.items() if j < size}
    shear = [order * (1 - coordinate.power) for order in orders]
    for _ in range(size + 1):
        if not (low := [(i, j) for (i, j), k in powers.items() if 1 + k + shear[i] < shear[j]]):
            shifts = tuple(
                (1 + shear[i] - shear[j] if j < size else 0) - lowest[i, size]
                for i, j, _ in form.terms
            )
            is_regular = not coordinate.power and min(powers.values(), default=0) >= 0
            return Chart(coordinate, form, tuple(shear), shifts, is_regular)
        for i, j in low:
            shear[i] = max(shear[i], shear[j] - powers[i, j] - 1)
    return None

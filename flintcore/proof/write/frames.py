"""Follow the directions in which the parameters move the solution, and axes across them."""

import math
from collections.abc import Sequence

from flint import arb, arb_mat

from flintcore.expressions.graph import split_weight
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.write.numbers import NOTHING, largest, size


class Frames:
    """Axes that are orthonormal once each state is divided by 2^scale (Lohner's method)."""

    def __init__(self, field: VectorField, tangents: arb_mat, length: float) -> None:
        """`tangents` has a column for a unit change of each parameter."""
        self.field, self.count = field, tangents.ncols()
        self._forwards = self._backwards = arb_mat(self.count, self.count) ** 0
        self.scales: tuple[int, ...] = ()
        self.frame, self._orders = tangents, _orders(field)
        self.turn(tangents, length)

    @property
    def fastest(self) -> float:
        """log2 of the most that a unit change of the parameters has grown to."""
        return largest(self._forwards.entries())

    @property
    def slowest(self) -> float:
        """And of the least."""
        return -largest(self._backwards.entries())

    def turn(self, carried: arb_mat, length: float) -> None:
        """Make new axes from the carried ones. A derivative counts over the distance 2^length."""
        states, moving, count = self.field.states, self.field.moving, self.count
        rows = carried.tolist()
        scales = [-round(length) * order for order in self._orders]
        response = max(
            largest(row[:count]) - scale for row, scale in zip(rows, scales, strict=False)
        )
        if response < NOTHING / 2:
            raise Refused("transversality")
        scales += [round(max(largest(row[:count]), -1e6) - response) for row in rows[moving:]]
        scaled = [
            [(x * arb((1, -s))).mid() for x in row] for row, s in zip(rows, scales, strict=True)
        ]
        axes: list[list[arb]] = []
        columns = [list(column) for column in zip(*scaled, strict=True)]
        for column in columns:
            axes.append(_unit(_rejected(column, axes)))
        while len(axes) < len(states):
            units = ([arb(j == k) for j in range(len(states))] for k in range(len(states)))
            axes.append(_unit(max((_rejected(unit, axes) for unit in units), key=largest)))
        growth = (arb_mat(axes[:count]) * arb_mat(columns[:count]).transpose()).mid()
        self._forwards = (growth * self._forwards).mid()
        self._backwards = (self._backwards * growth.solve(growth**0, algorithm="approx")).mid()
        self.scales = tuple(scales)
        self.frame = arb_mat(
            [[axis[j] * arb((1, s)) for axis in axes] for j, s in enumerate(scales)]
        )


def _orders(field: VectorField) -> list[int]:
    """By moving state, its order as a derivative. The q of y' = q stands for one too."""
    orders = dict.fromkeys(field.states[: field.moving], 0)
    links = {
        own: state
        for state, rate in reversed([*zip(orders, field.rates, strict=False)])
        if (own := split_weight(rate)[1]) in orders
    }
    for state in orders:
        chain = [state]
        while (lower := links.get(chain[-1])) is not None and lower not in chain:
            chain.append(lower)
        # In a circle, as y' = q and q' = y, only the written derivatives count.
        orders[state] = state.data[1] if chain[-1] in links else len(chain) - 1
    return [*orders.values()]


def _inner(a: Sequence[arb], b: Sequence[arb]) -> arb:
    return sum((x * y for x, y in zip(a, b, strict=True)), arb(0)).mid()


def _rejected(vector: list[arb], axes: list[list[arb]]) -> list[arb]:
    for axis in axes:
        overlap = _inner(axis, vector)
        vector = [(x - overlap * y).mid() for x, y in zip(vector, axis, strict=True)]
    return vector


def _unit(vector: list[arb]) -> list[arb]:
    length = _inner(vector, vector).sqrt()
    if not math.isfinite(size(length)) or not length > 0:
        raise Refused("transversality")
    return [(x / length).mid() for x in vector]

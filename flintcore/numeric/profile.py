"""The functions of a solution and their derivatives, as callables on the whole domain."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

from flintcore.errors import LimitReached, UnknownName
from flintcore.expressions.graph import number
from flintcore.expressions.model import Place, derivative_name
from flintcore.numbers.decimals import round_significant
from flintcore.numbers.values import Estimate, Exact
from flintcore.numeric.accuracy import FellShort, Measured, to_digits
from flintcore.numeric.trajectory import Trajectory
from flintcore.series.floats import Breakdown
from flintcore.support.limits import MAX_DERIVATIVE, MAX_POINTS, brief, check_count, exact_number

_GRID_DIGITS = 12  # of the inner points of a grid, which are printed


class ProfileFunction:
    """One function or derivative. A number gives an `Estimate`, and a list gives a list of them.

    A NumPy array gives an array of floats.
    """

    def __init__(self, trajectory: Trajectory, name: str, order: int, digits: int) -> None:
        self._trajectory, self._name, self._order, self._digits = trajectory, name, order, digits

    def __repr__(self) -> str:
        return f"<{derivative_name(self._name, self._order)}, to {self._digits} digits>"

    def __call__(self, where: Any) -> Any:
        if getattr(where, "ndim", 0) and hasattr(where, "dtype"):
            return self._floats(where)
        if isinstance(where, list | tuple | range):
            return self._estimates(list(where))
        return self._estimates([where])[0]

    def _floats(self, where: Any) -> Any:
        import numpy

        points = numpy.asarray(where).ravel()
        if points.dtype.kind in "fiu" and numpy.isfinite(points).all():
            try:
                values = self._trajectory.floats(self._name, self._order, points.astype(float))
            except Breakdown as failure:
                raise LimitReached(f"the profile stops short: {failure}; ask nearer in") from None
        else:
            values = numpy.array([float(value) for value in self._estimates(list(points))])
        return values.reshape(where.shape)

    def _estimates(self, points: list[Any]) -> list[Estimate]:
        places = list(map(_place, points))
        # The farthest come first, so that the solution is extended only once.
        order = sorted(set(places), key=lambda x: 0 if isinstance(x, str) else -abs(x.data))
        values = {place: self._estimate(place) for place in order}
        return [values[place] for place in places]

    def _estimate(self, place: Place) -> Estimate:
        name = derivative_name(self._name, self._order)

        def measure(bits: int) -> dict[str, Measured]:
            return {name: self._trajectory.value(self._name, self._order, place, bits)}

        try:
            return to_digits(measure, self._digits)[name]
        except FellShort as short:
            raise short.error(f"{name} there", short.estimates().get(name)) from None


def _place(point: Any) -> Place:
    if point == math.inf or (isinstance(point, str) and point in ("inf", "oo")):
        return "inf"
    if point == -math.inf or (isinstance(point, str) and point in ("-inf", "-oo")):
        return "-inf"
    return number(Fraction(exact_number(point)))


class Profile(Mapping[str, ProfileFunction]):
    """`profile["f'"](2)`. It has every derivative, and lists those below each equation's order."""

    def __init__(self, trajectory: Trajectory, digits: int) -> None:
        self._trajectory, self._digits, self._model = trajectory, digits, trajectory.model

    def __getitem__(self, key: str) -> ProfileFunction:
        name = key.rstrip("'") if isinstance(key, str) else ""
        if name not in self._model.functions or len(key) - len(name) > MAX_DERIVATIVE:
            raise UnknownName(f"the profile has no {brief(key)}; it has {', '.join(self)}")
        return ProfileFunction(self._trajectory, name, len(key) - len(name), self._digits)

    def __iter__(self) -> Iterator[str]:
        for name, order in zip(self._model.functions, self._model.orders, strict=True):
            yield from (derivative_name(name, j) for j in range(max(1, order)))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<profile of {', '.join(self)}>"

    def grid(self, count: int = 201) -> list[Fraction]:
        """Evenly spaced points, over the range in which the solution has its shape."""
        count = check_count("count", count, 2, MAX_POINTS)
        low, high = self._trajectory.span()
        steps = ((high - low) * k / (count - 1) for k in range(count - 1))
        return [*(Exact(low + round_significant(x, _GRID_DIGITS)) for x in steps), Exact(high)]

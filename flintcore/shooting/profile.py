"""The functions of a solution and their derivatives, as callables on the whole half-line."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

from gmpy2 import mpfr

from flintcore.decimals import decimal_exponent, exact_text, round_significant
from flintcore.errors import InputError, LimitReached, UnknownName
from flintcore.limits import MAX_DERIVATIVE, MAX_POINTS, brief, check_count, exact_number
from flintcore.series.floats import FLOATS, Breakdown, Real, float_precision, shifted, size_of
from flintcore.shooting.accuracy import FellShort, Measured, to_digits
from flintcore.shooting.trajectory import Trajectory, View
from flintcore.system import derivative_name
from flintcore.values import Estimate, Exact

FARTHEST = 10**200
_FLOAT_DIGITS = 17
_PATIENT_STEPS = 2500  # Taylor steps spent on the relative digits of an exponentially small value


class Function:
    """One function or derivative. A number gives an `Estimate`, and a list gives a list of them.

    A NumPy array gives an array of floats.
    """

    def __init__(self, trajectory: Trajectory, name: str, order: int, digits: int) -> None:
        self._trajectory, self._name, self._order, self._digits = trajectory, name, order, digits
        self._flow = trajectory.branch.orbit.flow
        self._place = self._flow.place(name, order)

    def __repr__(self) -> str:
        return f"<{derivative_name(self._name, self._order)}, to {self._digits} digits>"

    def __call__(self, where: Any) -> Any:
        if getattr(where, "ndim", 0) and hasattr(where, "dtype"):
            import numpy

            points = numpy.asarray(where)
            values = self._many(list(points.flat), min(self._digits, _FLOAT_DIGITS))
            return numpy.array([float(value) for value in values]).reshape(points.shape)
        if isinstance(where, list | tuple | range):
            return self._many(list(where), self._digits)
        return self._many([where], self._digits)[0]

    def _many(self, points: list[Any], digits: int) -> list[Estimate]:
        distances = [self._distance(point) for point in points]
        # The farthest first, so that the trajectory is extended only once.
        order = sorted(set(distances), key=lambda x: -FARTHEST * 2 if x is None else -x)
        values = {distance: self._estimate(distance, digits) for distance in order}
        return [values[distance] for distance in distances]

    def _distance(self, point: Any) -> Fraction | None:
        if point == math.inf or (isinstance(point, str) and point in ("inf", "oo")):
            return None
        start = self._flow.model.system.start
        distance = exact_number(point) - start
        if distance < 0:
            raise InputError(
                f"{brief(point)} lies before the start, {exact_text(start)}; ask from there on"
            )
        if distance > FARTHEST or 0 < distance * FARTHEST < 1:
            raise LimitReached("a profile is given from 1e-200 to 1e200 from the start; stay there")
        return distance

    def _estimate(self, distance: Fraction | None, digits: int) -> Estimate:
        name = derivative_name(self._name, self._order)

        def measure(bits: int) -> dict[str, Measured]:
            return {name: self._limit(bits) if distance is None else self._measure(distance, bits)}

        try:
            return to_digits(measure, digits)[name]
        except FellShort as short:
            raise short.error(f"{name} there", short.estimates().get(name)) from None

    def _limit(self, bits: int) -> Measured:
        for index, limit in enumerate(self._flow.model.limits):
            if (limit.function, limit.order) == (self._name, self._order):
                view = self._trajectory.view(bits, 0.0)
                with float_precision(bits + 32):
                    fine, coarse = (orbit.limits()[index] for orbit in (view.fine, view.coarse))
                    return Measured.between(fine, coarse, shifted(abs(fine), -bits))
        raise InputError("the problem states no limit of this at infinity; ask for a finite point")

    def _measure(self, distance: Fraction, bits: int) -> Measured:
        x = float(distance)
        view = self._trajectory.view(bits + 8 * self._place.derivative, x)
        measured = self._compare(view, distance)
        if abs(measured.value) <= measured.error * 2**bits and self._is_worth_steps(view, x):
            return self._compare(self._trajectory.view(view.bits, x, _PATIENT_STEPS), distance)
        return measured

    def _is_worth_steps(self, view: View, x: float) -> bool:
        """Whether the function dies away exponentially, and Taylor steps can still get to x."""
        if view.far_from is None or x <= view.far_from:
            return False
        lowest, curve = self._flow.place(self._name, 0).state, view.fine.curve
        with float_precision(64):
            sizes = [size_of(curve.at(lowest, view.far_from / n)) for n in (4, 2, 1)]
        earlier, later = sizes[0] - sizes[1], sizes[1] - sizes[2]
        if not 16 < earlier < later:
            return False
        doublings = math.log2(x / view.far_from)
        return math.log2(later) + doublings * math.log2(later / earlier) < math.log2(
            _PATIENT_STEPS / 3
        )

    def _compare(self, view: View, distance: Fraction) -> Measured:
        place, x = self._place, float(distance)
        try:
            with float_precision(view.precision(x)):
                at = FLOATS.number(distance)
                fine, coarse = (
                    orbit.curve.at(place.state, at, place.derivative)
                    for orbit in (view.fine, view.coarse)
                )
                return Measured.between(
                    fine, coarse, shifted(self._scale(view, x, fine), -view.bits)
                )
        except Breakdown:
            if distance:
                raise
            raise InputError("this derivative is infinite at the start; ask further on") from None

    def _scale(self, view: View, x: float, value: Real) -> Real:
        """The size next to which rounding errors near x are small."""
        curve, lowest = view.fine.curve, self._flow.place(self._name, 0).state
        if x <= curve.ends[0]:
            return abs(value)
        size = abs(curve.at(lowest, x))
        if view.far_from is not None and x > view.far_from:
            # Collocation does not follow what has died away exponentially.
            size += max(abs(curve.at(lowest, end)) for end in curve.ends[:16:3])
        return abs(value) + size / mpfr(x) ** self._order


class Profile(Mapping[str, Function]):
    """`profile["f'"](2)`. It has every derivative, and lists those below each equation's order."""

    def __init__(self, trajectory: Trajectory, digits: int) -> None:
        self._trajectory, self._digits = trajectory, digits
        self._system = trajectory.branch.orbit.flow.model.system

    def __getitem__(self, key: str) -> Function:
        name = key.rstrip("'") if isinstance(key, str) else ""
        if name not in self._system.functions or len(key) - len(name) > MAX_DERIVATIVE:
            raise UnknownName(f"the profile has no {brief(key)}; it has {', '.join(self)}")
        return Function(self._trajectory, name, len(key) - len(name), self._digits)

    def __iter__(self) -> Iterator[str]:
        for name, order in zip(self._system.functions, self._system.orders, strict=True):
            yield from (derivative_name(name, j) for j in range(max(1, order)))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<profile of {', '.join(self)}>"

    def grid(self, count: int = 201) -> list[Fraction]:
        """Evenly spaced points, over the range in which the solution has its shape."""
        count = check_count("count", count, 2, MAX_POINTS)
        extent = Fraction(1.4 * self._trajectory.branch.shape_end())
        unit = Fraction(10) ** decimal_exponent(extent)
        length = next(
            unit * n / 2 for n in (2, 3, 4, 5, 6, 8, 10, 12, 16, 20) if unit * n >= 2 * extent
        )
        points = (round_significant(length * k / (count - 1), 12) for k in range(count))
        return [Exact(self._system.start + point) for point in points]

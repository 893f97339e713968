"""The solutions that an end admits, at the place where the steps along the axis begin."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from flint import acb

from flintcore.numeric.spectra.plane.choice import Choice
from flintcore.numeric.spectra.plane.legs import Leg
from flintcore.series.linear.algebra import Minor, normalised
from flintcore.series.linear.ball_series import Values
from flintcore.series.linear.sweep import Columns


class Start(ABC):
    place: acb  # on the real axis
    count: int  # of the solutions
    legs: Sequence[Leg] = ()  # that lead to the place
    choice: Choice | None = None  # unless the same solutions are meant at all values

    @abstractmethod
    def start(self, values: Values, bits: int | None = None) -> tuple[Columns, acb]:
        """The solutions where the legs begin, and a factor for the determinant.

        With that factor, the columns' exterior product is analytic in the values.
        """

    def is_meant(self, values: Values) -> bool:
        """Whether these are the solutions that the condition itself picks at these values."""
        return True

    def vanishes(self, values: Values) -> bool:
        """Whether the solutions are zero at these values, which makes a zero of the determinant."""
        return False


class Regular(Start):
    """An ordinary point, with conditions that hold no parameter."""

    def __init__(self, place: acb, rows: Sequence[Sequence[acb]], size: int) -> None:
        rows = normalised(rows)
        self.place, self._columns = place, Minor.of(rows, len(rows)).kernel(rows, size)
        self.count = len(self._columns)

    def start(self, values: Values, bits: int | None = None) -> tuple[Columns, acb]:
        return self._columns, acb(1)

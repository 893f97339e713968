"""What the user has said of the solution that is meant."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Functional
from flintcore.numbers.decimals import round_significant

_FAR = 0.2  # of a hint: a value further from it is no rough one


@dataclass(frozen=True)
class Hint:
    """A rough value of any quantity. `name` is as it was written, or as its parameter is named."""

    name: str
    functional: Functional
    value: Fraction

    def miss(self, found: float, scale: float = 0.0) -> float:
        """The distance of a value, relative to the hint, or to `scale` if the hint is zero."""
        miss = abs(found - self.value) / (abs(self.value) or scale or 1.0)
        return float(miss) if math.isfinite(miss) else math.inf

    def rounds_from(self, found: float, scale: float = 0.0) -> bool:
        """Whether the hint could be that value, rounded to the digits that the hint has."""
        digits = next((n for n in (1, 2, 3) if round_significant(self.value, n) == self.value), 3)
        leading = (
            abs(self.value) / Fraction(10) ** math.floor(math.log10(abs(self.value) or 1)) or 1
        )
        return self.miss(found, scale) <= min(_FAR / 4, 0.6 * 10.0 ** (1 - digits) / leading)

    def notes(self, found: float, scale: float = 0.0) -> Iterator[str]:
        """A note, if the solution that was chosen lies far from the hint."""
        if self.miss(found, scale) > _FAR:
            yield (
                f"near gives {self.name} = {float(self.value):.4g}, but the nearest solution found "
                f"has {self.name} = {found:.4g}"
            )


@dataclass(frozen=True)
class Samples:
    """Finite values at two or more rising points."""

    points: Sequence[float]
    values: Sequence[float]


# A formula in the variable and the parameters, a function on arrays of floats, or samples.
Rough = Expr | Callable[[Any], Any] | Samples


@dataclass(frozen=True)
class Guess:
    """The rough shape of some functions or derivatives, by their nodes in the graph.

    `parameters` are values to start from. Unlike hints, they do not choose among solutions.
    """

    shapes: Mapping[Expr, Rough]
    parameters: Mapping[str, float] = field(default_factory=dict)

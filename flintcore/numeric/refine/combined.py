"""A solution on a half-line that the march computes, with collocation for what it cannot do."""

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Place
from flintcore.numeric.accuracy import Measured
from flintcore.numeric.shooting.branch import Branch
from flintcore.numeric.shooting.marched import ShotTrajectory
from flintcore.numeric.shooting.scope import is_featureless
from flintcore.series.floats import Breakdown

if TYPE_CHECKING:
    from flintcore.numeric.collocation.curve import Curve
    from flintcore.numeric.refine.collocated import CollocatedTrajectory


class CombinedTrajectory(ShotTrajectory):
    def __init__(self, branch: Branch, rough: "Curve | None" = None) -> None:
        super().__init__(branch)
        self._rough = rough

    def __reduce__(self) -> tuple[Any, ...]:
        return CombinedTrajectory, (self.branch, self._rough), {"_views": self._views}

    @cached_property
    def collocated(self) -> "CollocatedTrajectory":
        from flintcore.numeric.refine.collocated import CollocatedTrajectory
        from flintcore.numeric.refine.handover import collocated

        return CollocatedTrajectory(self._rough or collocated(self.branch))

    @property
    def rough(self) -> "Curve":
        return self.collocated.rough

    def sketch(self) -> dict[str, Any] | None:
        return None if self._rough is None else self.collocated.sketch()

    def value(self, function: str, order: int, place: Place, bits: int) -> Measured:
        # The march keeps relative digits, which a tail that is faster than its modes cannot have.
        try:
            return super().value(function, order, place, bits)
        except Breakdown as failure:
            try:
                return self.collocated.value(function, order, place, bits)
            except Breakdown:
                raise failure from None

    def floats(self, function: str, order: int, points: Any) -> Any:
        try:
            return super().floats(function, order, points)
        except Breakdown:
            return self.collocated.floats(function, order, points)

    def integral(self, name: str, integrand: Expr, bits: int) -> Measured:
        if is_featureless([integrand], self.model):
            with suppress(Breakdown):
                return super().integral(name, integrand, bits)
        return self.collocated.integral(name, integrand, bits)

"""A confirmed solution, which adds digits when they are asked for."""

import sys
import threading
from fractions import Fraction
from typing import Any

from flint import arb

from flintcore.analysis.ends.tuning import ROUGH_BITS
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import function
from flintcore.expressions.model import PointValue
from flintcore.numbers.balls import midpoint_and_radius
from flintcore.numbers.decimals import round_significant
from flintcore.numeric.accuracy import Measured
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.numeric.collocation.comparing import extent_of
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.refine.candidate import first_guess
from flintcore.numeric.refine.reading import parameters_of
from flintcore.numeric.refine.sketch import sketch_of
from flintcore.numeric.refine.tails import assembled
from flintcore.numeric.shooting.doubling import Moved, PrecisionStage, refined, started
from flintcore.numeric.shooting.tuning import LEAST_BITS, MARGIN, SURPLUS_BITS
from flintcore.numeric.trajectory import FLOAT_BITS, SeriesTrajectory
from flintcore.solution.piecewise import PiecewiseSeries
from flintcore.support.runtime import working_precision


class RefinedTrajectory(SeriesTrajectory):
    """`rough` is the candidate in floats, and `start` the same with the ends that refine it."""

    def __init__(self, rough: Curve, start: Curve) -> None:
        self.rough, self.start, self.model, self.nodes = rough, start, rough.form.model, 0
        self._best: PiecewiseSeries[arb] | None = None
        self._read: tuple[PiecewiseSeries[arb], dict[str, Measured]] | None = None  # the last
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        """Balls do not pickle, so a copy starts again from the floats."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__init__(state["rough"], state["start"])  # type: ignore[misc]
        vars(self).update(state)

    def parameters(self, bits: int) -> dict[str, Measured]:
        return self._parameters(self.series(bits))

    def known_parameters(self) -> dict[str, Measured] | None:
        return None if self._best is None else self._parameters(self._best)

    def _parameters(self, series: PiecewiseSeries[arb]) -> dict[str, Measured]:
        if self._read is not None and self._read[0] is series:
            return dict(self._read[1])
        found = {}
        with working_precision(series.precision):
            for name, source in parameters_of(self.rough.form).items():
                if isinstance(source, PointValue):
                    x = evaluate([source.place], BALLS, series.unknowns)[0]  # type: ignore[list-item]
                    ball = series.value(function(source.function, source.order), x)
                else:
                    ball = series.unknowns[source]
                found[name] = Measured.of_ball(ball)
        self._read = series, found
        return dict(found)

    def span(self) -> tuple[Fraction, Fraction]:
        with DOUBLES.active():
            extent, found = extent_of(self.rough), []
        for end, far in zip(self.rough.form.ends, extent, strict=True):
            if isinstance(end.place, str):
                found.append(round_significant(Fraction(far), 2))
            elif end.place.op == "number":
                found.append(end.place.data)
            else:
                x = midpoint_and_radius(self.series(FLOAT_BITS).ends[end.side > 0])[0]
                found.append(
                    round_significant(x, sys.float_info.dig + 2, "down" if end.side > 0 else "up")
                )
        return found[0], found[1]

    def sketch(self) -> dict[str, Any]:
        return sketch_of(self.rough)


class ShotTrajectory(RefinedTrajectory):
    """A solution that is refined by Taylor multiple shooting."""

    def __init__(self, rough: Curve, start: Curve) -> None:
        super().__init__(rough, start)
        self._stage: PrecisionStage | None = None

    def _refined(self, goal: int, enough: int, tail_bits: int = 0) -> PiecewiseSeries[arb]:
        if self._stage is None:
            with DOUBLES.active():
                guess = first_guess(self.rough, self.start, goal)
            self._stage = started(guess, goal)
        stage = self._stage = refined(self._stage, goal, enough)
        iterate, gain = stage.iterate, max(0.0, stage.trusted + stage.iterate.change)
        bits = max(enough, int(stage.trusted))
        with working_precision(iterate.precision):
            pieces, unknowns = list(iterate.pieces(gain)), iterate.unknowns(gain)
            return assembled(
                iterate.problem,
                pieces,
                unknowns,
                bits,
                iterate.precision,
                tail_bits or iterate.bits + MARGIN,
            )

    def first_series(self, bits: int) -> PiecewiseSeries[arb]:
        """The solution on the way to so many bits, if it is isolated. Its tails are rough."""
        enough = SURPLUS_BITS if self.start.form.surplus > 0 else min(bits, LEAST_BITS)
        series = self._refined(max(bits, enough), enough, ROUGH_BITS)
        if self._stage is None or not self._stage.trusted:
            raise Moved
        return series

    def series(self, bits: int) -> PiecewiseSeries[arb]:
        with self._lock:
            if self._best is None or self._best.bits < bits:
                self._best = self._refined(bits, bits)
            return self._best

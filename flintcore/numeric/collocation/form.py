"""A boundary problem as collocation takes it: in charts, and as programs on arrays."""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache

from flint import arb

from flintcore.analysis.normal_form import LEFT, RIGHT, AnalyticPiece
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr, substitute, symbol
from flintcore.expressions.model import Model
from flintcore.numeric.boundary_problem import CUTS, BoundaryProblem
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.coordinates import ZoneChart
from flintcore.numeric.collocation.tuning import NEGLIGIBLE


class Zone:
    """A piece of the normal form, in the coordinate of a chart."""

    def __init__(self, form: "Form", piece: AnalyticPiece, chart: ZoneChart) -> None:
        self.chart, self.explicit, self.reduced = chart, piece.explicit, piece.reduced
        rates = [chart.stretch * self.charted(rate) for rate in form.rates]
        # Written out, (x - c)^2 loses twice the digits by which a feature is narrower than c.
        cancels = any(each.width < NEGLIGIBLE * abs(each.centre) for each in piece.features)
        self.rates = ArrayProgram(rates, form.leaves, cancels=cancels)
        self.geometry = ArrayProgram([chart.position, chart.stretch], form.symbols)
        self.coordinate = ArrayProgram([chart.coordinate], form.symbols)

    def position(self, u: arb | float, unknowns: Mapping[str, arb]) -> arb:
        leaves = {symbol(name): value for name, value in unknowns.items()}
        return evaluate([self.chart.position], BALLS, leaves | {VARIABLE: arb(u)})[0]

    def charted(self, expr: Expr) -> Expr:
        """The expression in terms of the states, with the chart's coordinate as its variable."""
        return substitute(self.reduced(expr), {VARIABLE: self.chart.position})


class Form(BoundaryProblem):
    def __reduce__(self) -> tuple[object, ...]:
        return super().__reduce__() if self._given_ends else (form_of, (self.model,))

    @cached_property
    def zones(self) -> list[Zone]:
        return [Zone(self, piece, self._chart(piece)) for piece in self.pieces]

    def outer_zone(self, side: int) -> Zone:
        return self.zones[-1 if side == RIGHT else 0]

    def _chart(self, piece: AnalyticPiece) -> ZoneChart:
        is_left_open = piece is self.pieces[0] and self.ends[0].is_open
        is_right_open = piece is self.pieces[-1] and self.ends[1].is_open
        unit = 2 ** max(math.frexp(self.extent)[1] - 1, 0)
        return ZoneChart(piece.begin.place, piece.end.place, is_left_open, is_right_open, unit)

    @cached_property
    def conditions(self) -> ArrayProgram:
        """The `rows`. Their last two leaves are the coordinates of the cuts."""
        positions = {
            cut: substitute(self.outer_zone(side).chart.position, {VARIABLE: cut})
            for side, cut in zip((LEFT, RIGHT), CUTS, strict=True)
        }
        rows = [substitute(row, positions) for row in self.rows.exprs]
        return ArrayProgram(rows, [*self.rows.varied, *CUTS])

    @cached_property
    def gaps(self) -> dict[int, ArrayProgram]:
        """By side, what must tend to zero at each end."""
        return {
            end.side: ArrayProgram(
                list(map(self.outer_zone(end.side).charted, end.gaps)), self.leaves
            )
            for end in self.ends
            if end.gaps
        }


@lru_cache(maxsize=16)
def form_of(model: Model) -> Form:
    return Form(model)

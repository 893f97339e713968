"""The normal form with its ends: all the unknowns, and the conditions that determine them.

It needs no NumPy. Collocation and Taylor shooting solve the same conditions.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from flint import arb

from flintcore.analysis.features import Feature
from flintcore.analysis.normal_form import RIGHT, normal_form
from flintcore.errors import ConditionError
from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr, function, substitute, symbol
from flintcore.expressions.model import Functional, Integral, Model, PointValue
from flintcore.numeric.ends.counting import surplus
from flintcore.numeric.ends.end import EndKind
from flintcore.numeric.ends.kinds import chosen_ends
from flintcore.numeric.ends.local import LocalEnd
from flintcore.numeric.ends.series import SeriesEnd

CUTS = (symbol("#left cut"), symbol("#right cut"))  # the positions x of the cuts at open ends


@dataclass(frozen=True)
class Rows:
    """Expressions that must vanish, in the leaves `varied` and in `CUTS`."""

    exprs: tuple[Expr, ...]
    exact: int  # so many are met exactly, and the next in the sense of least squares
    stated: int  # of those after so many, only the ones that are needed are met
    varied: tuple[Expr, ...]  # the states at each point, the unknowns, and the ends' `tabulated`


class BoundaryProblem:
    """Its unknowns are the parameters, free coefficients at the ends, and places of breaks."""

    def __init__(self, model: Model, ends: Sequence[EndKind] = ()) -> None:
        self._given_ends = tuple(ends)
        self.model, self.normal = model, (normal := normal_form(model))
        self.explicit, self.states, self.rates = normal.explicit, normal.states, normal.rates
        self.groups, self.points, self.pieces = normal.groups, normal.points, normal.pieces
        self.ends = self._given_ends or chosen_ends(model)
        self.surplus = surplus(model, self.ends)
        # By its symbol, the rough place of each break that is an unknown.
        self.breaks = {
            point.place: point.rough
            for point in self.points
            if point.condition is not None and isinstance(point.place, Expr)
        }
        self.unknowns: tuple[str, ...] = (
            *model.symbols,
            *(name for end in self.ends for name in end.unknowns),
            *(each.data for each in self.breaks),
        )
        self.has_free_points = any(
            isinstance(p.place, Expr) and p.place.leaves for p in self.points
        )
        self.symbols = tuple(map(symbol, self.unknowns))
        self.leaves = (*self.states, *self.symbols)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.model, self._given_ends)

    def with_ends(self, ends: Sequence[EndKind]) -> Self:
        """The same problem, with other treatments of its two ends."""
        return type(self)(self.model, ends)

    def end(self, side: int) -> EndKind:
        return self.ends[side == RIGHT]

    @property
    def is_finite(self) -> bool:
        return not any(isinstance(end.place, str) for end in self.ends)

    @cached_property
    def extent(self) -> float:
        """The greatest distance among 0, the finite ends and the breaks."""
        places = [0.0, *(point.rough for point in self.points if math.isfinite(point.rough))]
        return max(places) - min(places)

    @property
    def has_free_ends(self) -> bool:
        return any(isinstance(end.place, Expr) and end.place.leaves for end in self.ends)

    @cached_property
    def is_periodic(self) -> bool:
        """Whether the conditions say that every state ends as it began."""
        model, ends = self.model, {end.place for end in self.ends}
        ties = sum(
            {term.place for _, term in tie.terms if isinstance(term, PointValue)} == ends
            for tie in model.ties
        )
        count = ties + len(set(model.left.values) & set(model.right.values))
        is_alike = count >= len(self.explicit.states) and (ties or model.symbols)
        return bool(is_alike) and not any(end.is_open for end in self.ends)

    def has_settled(self, side: int) -> bool:
        """Whether every function tends to a stated limit at an infinite end on this side."""
        end, names = self.end(side), self.model.functions
        return isinstance(end.place, str) and all(
            end.limit_of(function(name)) is not None for name in names
        )

    def has_limits(self, side: int) -> bool:
        """Whether any state tends to a known limit at an infinite end on this side."""
        limits = map(self.end(side).limit_of, self.explicit.states)
        return isinstance(self.end(side).place, str) and any(each is not None for each in limits)

    def values_of(self, known: Mapping[str, float]) -> list[float]:
        """A start for each unknown: the rough place of a break, what is known, or zero."""
        return [self.breaks.get(each, known.get(each.data, 0.0)) for each in self.symbols]

    def span(self, unknowns: Mapping[str, arb]) -> list[float]:
        """The places of the two ends."""
        leaves = {symbol(name): value for name, value in unknowns.items()}
        places = (end.place for end in self.ends)
        return [float(p if isinstance(p, str) else evaluate([p], BALLS, leaves)[0]) for p in places]

    def joint(self, index: int) -> list[Expr]:
        """Symbols for the states at one of the points."""
        return [symbol(f"#{index}:{i}") for i in range(len(self.states))]

    def _at_point(self, expr: Expr, index: int) -> Expr:
        piece, place = self.pieces[min(index, len(self.pieces) - 1)], self.points[index].place
        for end, outermost, cut in zip(self.ends, (0, len(self.pieces)), CUTS, strict=True):
            if index == outermost and end.is_open:
                place = cut
        assert isinstance(place, Expr)
        renamed = dict(zip(self.states, self.joint(index), strict=True))
        return substitute(piece.reduced(expr), renamed | {VARIABLE: place})

    def at_points(self, functional: Functional) -> Expr:
        """A formula in the terms of the ties, in the symbols of `joint`."""
        places, values = [point.place for point in self.points], {}
        for name, term in functional.terms:
            if isinstance(term, Integral):
                index, right = self.normal.integrals.index(term), self.ends[1]
                total = self.joint(len(self.pieces))[len(self.explicit.states) + index]
                if isinstance(right, LocalEnd):
                    total = symbol(right.totals[index])
                values[symbol(name)] = total
            else:
                node = function(term.function, term.order)
                values[symbol(name)] = self._at_point(node, places.index(term.place))
        return substitute(functional.formula, values)

    @cached_property
    def rows(self) -> Rows:
        pairs = list(zip(self.ends, (0, len(self.pieces)), strict=True))
        exact = [self._at_point(row, index) for end, index in pairs for row in end.exact]
        exact += [*map(self.at_points, self.model.ties)]
        exact += [] if self.ends[0].tabulated else self.joint(0)[len(self.explicit.states) :]
        exact += [point.condition for point in self.points if point.condition is not None]
        if not any(isinstance(end, SeriesEnd) for end in self.ends):
            index = next((i for end, i in pairs if not end.is_open), 0)
            exact += [self._at_point(row, index) for row in self.normal.constraints]
        rows = exact + [self._at_point(row, i) for end, i in pairs for row in end.approximate]
        stated = len(rows)
        if stated < len(self.leaves):
            rows += [self._at_point(row, index) for end, index in pairs for row in end.implied]
        if len(rows) < len(self.leaves):
            raise ConditionError(
                f"too few conditions: {len(self.leaves) - len(rows)} more needed; add a condition, "
                "or give a constant its value"
            )
        varied = [*(leaf for n in range(len(self.points)) for leaf in self.joint(n)), *self.symbols]
        varied += [leaf for end in self.ends for leaf in end.tabulated]
        return Rows(tuple(rows), len(exact), stated, tuple(varied))

    @property
    def last_tie(self) -> int:
        """Its index among the rows."""
        return sum(len(end.exact) for end in self.ends) + len(self.model.ties) - 1

    @cached_property
    def features(self) -> list[Feature]:
        return [feature for piece in self.pieces for feature in piece.features]

    def features_towards(self, side: int) -> list[Feature]:
        """Those that a cut must pass. The defect of a series shows one at the opposite end."""
        start = self.points[0 if side == RIGHT else -1].rough
        return [each for each in self.features if each.centre != start]

    @cached_property
    def end_unknowns(self) -> list[int]:
        """The indices of the unknowns in no equation or place. A curve determines them."""
        places = [point.place for point in self.points if isinstance(point.place, Expr)]
        held = {leaf for expr in (*self.rates, *places) for leaf in expr.leaves}
        return [n for n, each in enumerate(self.symbols) if each not in held]

    @cached_property
    def is_linear(self) -> bool:
        """Whether it is linear in the functions and the parameters together."""
        model = self.model
        exprs = [*self.rates, *model.left.expressions, *model.right.expressions]
        exprs += [tie.formula for tie in model.ties]
        slopes = (partial(e, leaf) for e in exprs for leaf in e.leaves if leaf is not VARIABLE)
        return not self.has_free_points and all(slope.leaves <= {VARIABLE} for slope in slopes)

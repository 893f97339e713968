"""A model as a first-order system, on pieces of the domain where its rates are analytic.

The model is never mirrored or shifted: every stage takes a side, and treats both ends alike.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

from flint import arb

from flintcore.analysis.features import Feature, features, zeros
from flintcore.errors import Unsupported
from flintcore.expressions.calculus import derivative
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import (
    VARIABLE,
    ZERO,
    Expr,
    call,
    function,
    substitute,
    symbol,
    walk,
)
from flintcore.expressions.model import Integral, Model, Place, PointValue
from flintcore.expressions.pieces import on_piece, switches
from flintcore.series.explicit import Explicit, explicit_form
from flintcore.support.runtime import working_precision

LEFT, RIGHT = -1, 1
MAX_BREAKS = 64
IRRATIONAL = math.sqrt(2) - 1  # a share of an interval at which nothing is likely to vanish
_MOST_OCTAVES = 128
_BITS = 256  # two exact places that agree to so many bits are one
_ROUNDING = 2.0**-44  # the relative error of a zero that is known only as a float


@dataclass(frozen=True)
class Edge:
    """An end, a break of a coefficient, or the place of an interior condition.

    With a `condition`, the place is an unknown that solves it. A free end has an infinite `rough`.
    """

    place: Place
    rough: float
    condition: Expr | None = None

    def ball(self) -> arb:
        if self.condition is not None:
            return arb(self.rough, _ROUNDING * abs(self.rough))
        is_exact = isinstance(self.place, Expr) and not self.place.leaves
        return evaluate([self.place], BALLS, {})[0] if is_exact else arb(self.rough)  # type: ignore[list-item]


@dataclass(frozen=True, eq=False)
class AnalyticPiece:
    """The problem between two neighbouring edges, where each switch has one sign."""

    normal: "NormalForm"
    begin: Edge
    end: Edge
    signs: Mapping[Expr, int]

    @cached_property
    def equations(self) -> tuple[Expr, ...]:
        return tuple(on_piece(each, self.signs) for each in self.normal.model.equations)

    @cached_property
    def rates(self) -> tuple[Expr, ...]:
        """The rates of all the states, including those of the integrals."""
        return tuple(map(self.reduced, self.normal.rates))

    @cached_property
    def explicit(self) -> Explicit:
        whole = self.normal.explicit
        return replace(whole, rates=self.rates[: len(whole.rates)])

    def reduced(self, expr: Expr) -> Expr:
        """The expression in terms of the states, as it is on this piece."""
        states, reduce = self.normal.states, self.normal.explicit.reduce
        higher = (leaf for leaf in expr.leaves if leaf.op == "function" and leaf not in states)
        reduced = substitute(expr, {leaf: reduce(leaf) for leaf in higher})
        return on_piece(reduced, self.signs) if self.signs else reduced

    @cached_property
    def features(self) -> list[Feature]:
        exprs = [*self.rates, *map(self.reduced, self.equations)]
        return features(exprs, self.begin.rough, self.end.rough)


class NormalForm:
    """The derivative of `states[i]` is `rates[i]`.

    Each integral in a condition is one more state, which starts at zero.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.explicit = model, explicit_form(model)
        terms = [term for tie in model.ties for _, term in tie.terms]
        self.integrals = list(dict.fromkeys(t for t in terms if isinstance(t, Integral)))
        totals = [function(f"#integral {n}") for n in range(len(self.integrals))]
        self.states = (*self.explicit.states, *totals)
        self.rates = (*self.explicit.rates, *(each.integrand for each in self.integrals))
        self.groups = [  # for each function, the indices of its states
            [i for i, state in enumerate(self.states) if state.data[0] == name]
            for name in dict.fromkeys(state.data[0] for state in self.states)
        ]
        places = [term.place for term in terms if isinstance(term, PointValue)]
        with working_precision(_BITS):
            self.points, signs = split_at_breaks(self.rates, _stated_edges(model, places))
        self.pieces = [
            AnalyticPiece(self, begin, end, own)
            for (begin, end), own in zip(pairwise(self.points), signs, strict=True)
        ]

    @cached_property
    def chains(self) -> list[list[int]]:
        """The groups of states, where a function v with y' = v continues the group of y."""
        found: list[list[int]] = []
        for group in self.groups:
            owners = (chain for chain in found if self.rates[chain[-1]] is self.states[group[0]])
            if (owner := next(owners, None)) is None:
                found.append(list(group))
            else:
                owner += group
        return found

    def outer_piece(self, side: int) -> AnalyticPiece:
        return self.pieces[0 if side == LEFT else -1]

    @cached_property
    def constraints(self) -> list[Expr]:
        """The equations that the first-order system holds only as derivatives."""
        found, states = [], set(self.explicit.states)
        for equation in self.model.equations:
            while all(leaf in states for leaf in equation.leaves if leaf.op == "function"):
                found.append(equation)
                equation = derivative(equation)
        return found


@lru_cache(maxsize=16)
def normal_form(model: Model) -> NormalForm:
    return NormalForm(model)


def before_breaks(model: Model) -> Iterator[tuple[Model, int, float]]:
    """The problems in which a free end comes before some of the breaks, the earliest first.

    Each is given with the side of that end, and the place that it must not pass.
    """
    normal = normal_form(model)
    stated = {t.place for tie in model.ties for _, t in tie.terms if isinstance(t, PointValue)}
    for side, end in ((LEFT, model.left), (RIGHT, model.right)):
        pieces, edges = normal.pieces[::side], normal.points[1:-1][::side]
        if isinstance(end.place, str) or not end.place.leaves:
            continue
        equations = pieces[0].equations
        for n, edge in enumerate(edges):
            if stated.isdisjoint(each.place for each in edges[n:]):
                yield replace(model, equations=equations), side, edge.rough
            if edge.condition is not None or isinstance(edge.place, str):
                break
            past = call("step", side * (VARIABLE - edge.place))
            pairs = zip(equations, pieces[n + 1].equations, strict=True)
            equations = tuple((1 - past) * old + past * new for old, new in pairs)


def octaves_of(exprs: Sequence[Expr]) -> int:
    """By how many powers of 2 a number in them differs from 1, at most.

    It is a crude bound on the scales that they can hide, as in exp(-x/10^6).
    """
    numbers = (node.data for node in walk(exprs) if node.op == "number" and node.data)
    sizes = (abs(n.numerator.bit_length() - n.denominator.bit_length()) for n in numbers)
    return min(max(sizes, default=0), _MOST_OCTAVES)


def rough_place(place: Place, side: int) -> float:
    """The place as a float. A free end counts as lying beyond every other point."""
    if isinstance(place, str) or place.leaves:
        return side * math.inf
    return float(evaluate([place], BALLS, {})[0])


def _stated_edges(model: Model, places: Sequence[Place]) -> list[Edge]:
    left, right = model.left.place, model.right.place
    inner = [
        Edge(p, rough_place(p, RIGHT)) for p in dict.fromkeys(places) if p not in (left, right)
    ]
    return [
        Edge(left, rough_place(left, LEFT)),
        *sorted(inner, key=lambda point: point.ball().mid()),
        Edge(right, rough_place(right, RIGHT)),
    ]


def split_at_breaks(
    exprs: Sequence[Expr], points: Sequence[Edge]
) -> tuple[list[Edge], list[dict[Expr, int]]]:
    """The points with the breaks added, and the sign of each switch between neighbours."""
    points, signs = list(points), [dict[Expr, int]() for _ in points[1:]]
    for switch in switches(exprs):
        if switch.leaves - {VARIABLE}:
            raise Unsupported(
                "a piecewise coefficient may switch only at known points; give the constants in "
                "it their values"
            )
        new_points, new_signs = points[:1], []
        for (begin, end), known in zip(pairwise(points), signs, strict=True):
            smooth = on_piece(switch, known)
            inner = [
                each
                for each in _zeros(smooth, begin, end)
                if begin.ball() < each.ball() < end.ball()
            ]
            if len(inner) + len(points) > MAX_BREAKS:
                raise Unsupported(
                    f"the coefficients switch at more than {MAX_BREAKS} points; shorten the domain"
                )
            for point in [*inner, end]:
                value = evaluate([smooth], BALLS, {VARIABLE: _between(new_points[-1], point)})[0]
                new_points.append(point)
                new_signs.append(known | {switch: (value > 0) - (value < 0)})
        points, signs = new_points, new_signs
    return points, signs


def _zeros(switch: Expr, begin: Edge, end: Edge) -> Iterator[Edge]:
    """The zeros of a switch: exact if it is linear, and otherwise new unknowns."""
    if (slope := derivative(switch)).is_constant:
        if slope is not ZERO:
            place = -substitute(switch, {VARIABLE: ZERO}) / slope
            yield Edge(place, rough_place(place, RIGHT))
        return
    for rough in zeros(switch, begin.rough, end.rough):
        unknown = symbol(f"#break:{rough!r}")
        yield Edge(unknown, rough, substitute(switch, {VARIABLE: unknown}))


def _between(begin: Edge, end: Edge) -> arb:
    low, high = begin.ball().mid(), end.ball().mid()
    if low.is_finite() and high.is_finite():
        return low + (high - low) * IRRATIONAL
    if low.is_finite() or high.is_finite():
        return low + abs(low) + IRRATIONAL if low.is_finite() else high - abs(high) - IRRATIONAL
    return arb(IRRATIONAL)

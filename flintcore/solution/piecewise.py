"""One computed solution: a chain of polynomials, and a tail at each singular or infinite end.

Every value is a ball whose radius is an estimate of its error, not a bound.
"""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any, Generic, TypeVar

from flint import acb, acb_poly, arb, arb_poly

from flintcore.errors import InputError
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.solution.samples import sampled
from flintcore.support.runtime import working_precision

Number = TypeVar("Number", arb, acb)

_SAME_PLACE = 2.0**-50  # so that a float rounded from an end such as pi counts as that end


class Piece:
    """Each state on low <= x <= high, as a polynomial in s = (u - origin) / step.

    Here u is `coordinate`, which rises with x, and is x itself unless one is given. `errors` has,
    by state, log2 of its error at `low` and at `high`.
    """

    def __init__(
        self,
        low: arb,
        high: arb,
        origin: arb,
        step: arb,
        polynomials: Sequence[arb_poly | acb_poly] | Callable[[int], arb_poly | acb_poly],
        errors: Sequence[tuple[float, float]] | Callable[[int], tuple[float, float]],
        zone: int = 0,
        coordinate: Callable[[Sequence[arb]], list[arb]] | None = None,
    ) -> None:
        """A function in place of the polynomials or errors gives each when it is first read."""
        self.low, self.high, self.origin, self.step = low, high, origin, step
        self.zone, self._coordinate = zone, coordinate
        self._errors = errors if callable(errors) else errors.__getitem__
        self._make = polynomials if callable(polynomials) else polynomials.__getitem__
        self._made: dict[int, Any] = {}

    def polynomial(self, state: int) -> Any:
        if state not in self._made:
            self._made[state] = self._make(state)
        return self._made[state]

    def argument(self, x: arb) -> arb:
        return self.arguments([x])[0]

    def arguments(self, points: Sequence[arb]) -> list[arb]:
        coordinates = points if self._coordinate is None else self._coordinate(points)
        return [((u - self.origin) / self.step).mid() for u in coordinates]

    @cached_property
    def bounds(self) -> tuple[arb, arb]:
        """The arguments at `low` and `high`."""
        return self.argument(self.low), self.argument(self.high)

    def errors(self, state: int, arguments: Sequence[arb]) -> list[arb]:
        """Between the ends it varies as an exponential, like the modes that carry it."""
        (first, last), (low, high) = self._errors(state), map(float, self.bounds)
        slope, most = (last - first) / ((high - low) or 1.0), max(first, last)
        sizes = [int(min(first + slope * (float(s) - low), most)) + 1 for s in arguments]
        radii = {size: arb(0, (1, size)) for size in set(sizes)}
        return [radii[size] for size in sizes]

    def error(self, state: int, s: arb) -> arb:
        return self.errors(state, [s])[0].rad()

    def greatest_error(self, state: int) -> arb:
        return arb((1, int(max(self._errors(state))) + 1))

    def change(self, state: int, start: arb, x: arb) -> Any:
        """From one point to another. Its error shrinks with their distance."""
        first, last = self.arguments([start, x])
        moved = self.polynomial(state)(arb_poly([first, 1]))
        distance = last - first + arb(0, start.rad()) / self.step
        error = arb(0, moved.length() * self.greatest_error(state))
        return (moved.right_shift(1)(distance.mid()).mid() + error) * distance

    def values(self, state: int, arguments: Sequence[arb]) -> list[Any]:
        polynomial, errors = self.polynomial(state), self.errors(state, arguments)
        spreads = errors if isinstance(polynomial, arb_poly) else map(acb, errors, errors)
        return [polynomial(s).mid() + each for s, each in zip(arguments, spreads, strict=True)]


class Tail(ABC, Generic[Number]):
    """The solution between the outermost piece and a singular or infinite end."""

    # Otherwise `values` is only the limit, give or take the distance from it at the cut.
    is_accurate = True

    @abstractmethod
    def values(self, nodes: Sequence[Expr], x: arb) -> list[Number]:
        """Functions or derivatives of any order, at a point short of the end."""

    @abstractmethod
    def limit(self, node: Expr) -> Number | None:
        """The value at the end itself, or None if no finite one is known."""

    def integral(self, integrand: Expr, start: arb) -> tuple[arb, Number] | None:
        """A point at or beyond `start`, and the integral from there to the end, term by term.

        It is None if the tail has no such formula, and `decay` is then asked.
        """
        return None

    def decay(self, integrand: Expr) -> float | None:
        """The p for which the integral over the last distance d, or beyond 1/d, is about d^p.

        It is infinite for an exponential. It is zero or less only if the integral surely diverges,
        and None if the exponents do not decide.
        """
        return None

    def sign(self, expr: Expr) -> int:
        """The sign that a real expression keeps near the end, or 0 if that is not known."""
        return 0

    def keeps_sign(self, expr: Expr, x: arb) -> bool | None:
        """Whether the leading term outweighs all the others at x. None if they are not known."""
        return None


@dataclass(frozen=True)
class PiecewiseSeries(Generic[Number]):
    """The pieces are in order, and leave no gaps. An end with no tail is reached by a piece."""

    states: tuple[Expr, ...]
    # By zone: an expression in terms of the states alone, with the switches of the equations set.
    reductions: Sequence[Callable[[Expr], Expr]]
    pieces: Sequence[Piece]
    ends: tuple[arb, arb]  # they may be infinite
    unknowns: Mapping[Expr, Any]  # a ball for each symbol
    bits: int  # the accuracy that was aimed at
    precision: int  # with which it is read
    tails: Mapping[int, Tail[Number]] = field(default_factory=dict)  # by side: -1 or 1
    zeros: Collection[tuple[int, Expr]] = ()  # a side with no tail, and a state that is 0 there

    @cached_property
    def _lows(self) -> list[arb]:
        return [piece.low for piece in self.pieces]

    def cut(self, side: int) -> arb:
        return self.pieces[-1].high if side > 0 else self.pieces[0].low

    def part_at(self, x: arb) -> Piece | Tail[Number]:
        for side, tail in self.tails.items():
            if x > self.cut(side) if side > 0 else x < self.cut(side):
                return tail
        return self.pieces[max(bisect_right(self._lows, x) - 1, 0)]

    def reduced(self, expr: Expr, part: Piece | Tail[Number]) -> Expr:
        """A tail gives every derivative itself, since the equations may cancel there."""
        if isinstance(part, Tail):
            return expr
        if (expr, part.zone) not in self._reduced:
            self._reduced[expr, part.zone] = self.reductions[part.zone](expr)
        return self._reduced[expr, part.zone]

    @cached_property
    def _reduced(self) -> dict[tuple[Expr, int], Expr]:
        return {}

    def along(self, expr: Expr, part: Piece | Tail[Number], points: Sequence[arb]) -> list[Number]:
        """An expression at points of one part, at the working precision."""
        expr = self.reduced(expr, part)
        nodes = [leaf for leaf in expr.leaves if leaf.op == "function"]
        columns: Iterable[Sequence[Any]]
        if isinstance(part, Piece):
            arguments = part.arguments(points)
            columns = (part.values(self.states.index(node), arguments) for node in nodes)
        else:
            columns = zip(*(part.values(nodes, x) for x in points if nodes), strict=True)
        varying = {VARIABLE: points, **dict(zip(nodes, columns, strict=True))}
        return sampled(expr, varying, self.unknowns)

    def value(self, node: Expr, x: arb) -> Number:
        """A function or derivative at a point, which may be an end."""
        with working_precision(self.precision + x.bits()):
            for side, tail in self.tails.items():
                end = self.ends[side > 0]
                if x.overlaps(end) or self._inside(x.mid()) == end.mid():
                    return self._at_end(tail.limit(node), x)
            part = self.part_at(x := self._inside(x.mid()))
            found = self._at_end(self.along(node, part, [x])[0], x)
            for side, state in self.zeros:
                if state is node and part is (piece := self.pieces[-(side > 0)]):
                    beside = piece.change(self.states.index(node), self.ends[side > 0], x)
                    found = beside if beside.rad() < found.rad() else found
            return found

    def values(self, node: Expr, points: Sequence[arb]) -> list[Number]:
        """The same at many points. It is quickest if they are in order."""
        low, high, found = self.cut(-1), self.cut(1), list[Number]()
        with working_precision(self.precision):
            for piece, group in groupby(points, lambda x: low < x < high and self.part_at(x)):
                own = list(group)
                found += (
                    self.along(node, piece, own) if piece else [self.value(node, x) for x in own]
                )
        return found

    def _at_end(self, value: Number | None, x: arb) -> Number:
        if value is not None and value.mid().is_finite():
            return value
        if x.is_finite():
            raise InputError("this value is infinite at that end; ask further in")
        raise InputError("this has no known limit at infinity; ask for a finite point")

    def _inside(self, x: arb) -> arb:
        for side, end in zip((-1, 1), self.ends, strict=True):
            if x > end.mid() if side > 0 else x < end.mid():
                if not (x.is_finite() and abs(x - end.mid()) <= _SAME_PLACE * abs(x)):
                    low, high = (f"{float(each):.10g}" for each in self.ends)
                    raise InputError(
                        f"that point lies outside the domain, from {low} to {high}; ask within it"
                    )
                return end.mid() if side in self.tails else x
        return x

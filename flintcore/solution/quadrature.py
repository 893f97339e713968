"""Integrals along a solution, by adaptive Gauss quadrature.

The domain is split where the integrand switches, is singular, or does something narrow. Towards a
singular point or an open end the variable is the logarithm of the distance. The exponents there
decide whether the integral converges, and bound what is left out.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from operator import mul
from typing import Any, NamedTuple

from flint import acb, arb, ctx

from flintcore.analysis.ends import Undecided
from flintcore.errors import Divergent
from flintcore.expressions.graph import Expr
from flintcore.series.floats import Breakdown, ball_size
from flintcore.solution.exponents import near_point
from flintcore.solution.gauss import gauss_rule
from flintcore.solution.marks import marks_of
from flintcore.solution.piecewise import Number, Piece, PiecewiseSeries, Tail
from flintcore.support.runtime import report, working_precision

_BITS_PER_NODE = 5  # of Gauss's rule on a piece, which is a fifth of the radius of convergence
_MORE_NODES = 4  # of the second rule, whose difference from the first estimates the error
_SURVEYED = (0.002, 0.47, 0.998)  # shares of a stretch, at which its size is read
_MAX_HALVINGS = 800  # in one integral
_REST = 16  # times the rest of an exponential with the same density and rate
_MAX_PRECISION = 64  # times that of the solution, to tell a point from a singular one near it

_Density = Callable[[Sequence[arb]], list[Any]]


def integral(
    series: PiecewiseSeries[Number], integrand: Expr, label: str, bits: int | None = None
) -> Number:
    """Over the whole domain, to so many bits or to all of the series. `label` names it in messages.

    It raises `Divergent` only if the exponents show that, and `Breakdown` if they cannot decide.
    """
    report(f"integrating {label}")
    aim = series.bits if bits is None else min(bits, series.bits)
    with working_precision(series.precision):
        found: Number = _Quadrature(series, integrand, label, aim).total()
        return found


class _Stretch(NamedTuple):
    low: arb
    high: arb
    part: Piece | Tail[Any]
    size: arb  # of its integral, roughly


@dataclass
class _Quadrature:
    series: PiecewiseSeries[Any]
    integrand: Expr
    label: str
    bits: int
    halvings: int = 0
    mass: arb = field(default_factory=arb)  # the integral of the absolute value, so far

    def total(self) -> Any:
        series = self.series
        marks, singular = marks_of(series, self.integrand)
        rests, decays = [], {}
        for side, tail in series.tails.items():
            outermost = sorted([series.cut(side), *marks])[-1 if side > 0 else 0]
            start = outermost if outermost == series.cut(side) else self._doubled(side, outermost)
            if (rest := self._term_by_term(tail, side, start)) is None:
                if (decay := tail.decay(self.integrand)) is None or decay <= 0:
                    raise self._failure(decay is not None, self._where(side))
                decays[side] = decay
            else:
                marks.append(rest[0].mid())
                rests.append(rest[1])
        widened = [arb(x.mid(), 4 * x.rad()) for x in singular]
        regular = (
            x for x in (*marks, *self._partition(marks)) if not any(map(x.overlaps, widened))
        )
        points = sorted({*regular, *(x.mid() for x in singular)})
        by_middle = {x.mid(): x for x in singular}
        stretches = [self._surveyed(a, b) for a, b in pairwise(points)]
        for side in (side for side, tail in series.tails.items() if not tail.is_accurate):
            # Towards such an end a function sinks into its error, where its logarithm has no value.
            half = stretches[::side][len(stretches) // 2 :]
            lost = [n for n, each in enumerate(half) if not each.size.is_finite()]
            stretches = (
                stretches[::side][: len(stretches) // 2 + lost[0]][::side] if lost else stretches
            )
        points = [stretches[0].low, stretches[-1].high]
        total: Any = sum((self._stretch(each, by_middle) for each in stretches), sum(rests))
        for side, decay in decays.items():
            total += self._tail(side, points[-1 if side > 0 else 0], decay)
        return total

    def _surveyed(self, low: arb, high: arb) -> _Stretch:
        points = [(low + (high - low) * share).mid() for share in _SURVEYED]
        part = self.series.part_at(points[1])
        sizes = [abs(value) * (high - low) for value in self._along(part)(points)]
        self.mass += sizes[1].abs_lower() if sizes[1].is_finite() else 0
        return _Stretch(low, high, part, sum(sizes, arb(0)))

    def _along(self, part: Piece | Tail[Any]) -> _Density:
        return lambda points: self.series.along(self.integrand, part, points)

    def _failure(self, is_divergent: bool, where: str) -> Exception:
        if not is_divergent:
            return Breakdown(f"cannot decide from its exponents whether it converges at {where}")
        return Divergent(
            f"{self.label} diverges at {where}; subtract the part of the integrand that does "
            "not die away there, or drop the integral"
        )

    def _where(self, side: int) -> str:
        is_finite = self.series.ends[side > 0].is_finite()
        return ("the end" if side > 0 else "the start") if is_finite else "infinity"

    def _term_by_term(self, tail: Tail[Any], side: int, start: arb) -> tuple[arb, Any] | None:
        try:
            return tail.integral(self.integrand, start)
        except Divergent:
            raise self._failure(True, self._where(side)) from None

    def _partition(self, marks: list[arb]) -> Iterator[arb]:
        """The ends of the pieces, and points that double the distance to any mark in a tail."""
        series = self.series
        yield from (*(piece.low for piece in series.pieces), series.cut(1))
        for side in series.tails:
            x = self._doubled(side, series.cut(side))
            while any(side * (mark - x) > 0 for mark in marks):
                yield x
                x = self._doubled(side, x)

    def _doubled(self, side: int, x: arb) -> arb:
        origin, direction = self._origin(side)
        return (origin + (x - origin) * 2.0**direction).mid()

    def _origin(self, side: int) -> tuple[arb, int]:
        """The point from which a tail's distances count, and whether they rise or fall."""
        end = self.series.ends[side > 0].mid()
        return (end, -1) if end.is_finite() else (self.series.cut(-side), 1)

    def _stretch(self, stretch: _Stretch, singular: dict[arb, arb]) -> Any:
        a, b, part, size = stretch
        if a not in singular and b not in singular:
            # A stretch that adds little needs few bits, and so few nodes.
            share = size / self._tolerance if size.is_finite() else arb(2) ** self.bits
            bits = min(max(ball_size(share.abs_upper()), 0), self.bits)
            return self._adaptive(self._along(part), a, b, int(bits))
        middle, total = ((a + b) / 2).mid(), arb(0)
        for end in (a, b):
            if end in singular:
                total += self._beside(part, singular[end], (middle - end).mid())
            else:
                total += self._adaptive(self._along(part), end.min(middle), end.max(middle))
        return total

    def _beside(self, part: Piece | Tail[Any], x: arb, offset: arb) -> Any:
        """The integral from a singular point to x + offset.

        The expansion takes over at the depth where it agrees with the quadrature before it.
        """
        try:
            expansion = near_point(self.series, self.integrand, part, x, offset)
        except (Divergent, Undecided) as failure:
            raise self._failure(isinstance(failure, Divergent), f"{float(x):.6g}") from None
        density, total, depth = self._in_depth(part, x.mid(), offset, -1), arb(0), arb(0)
        outer, best = expansion(offset), arb(0, "inf")
        while density([deeper := 2 * depth + 1])[0].is_finite():
            stretch, inner = (
                self._adaptive(density, depth, deeper),
                expansion(offset / deeper.exp()),
            )
            total, miss = total + stretch, abs((outer - inner).mid() - stretch.mid())
            error = arb(0, (2 * miss).abs_upper())
            found = total + inner + (acb(error, error) if isinstance(inner, acb) else error)
            best = found if found.rad() < best.rad() else best
            if miss < self._tolerance + stretch.rad() or depth > _MAX_PRECISION * self.bits:
                break
            depth, outer = deeper, inner
        return best

    def _tail(self, side: int, start: arb, decay: float) -> Any:
        tail, (origin, direction) = self.series.tails[side], self._origin(side)
        if tail.is_accurate:
            return self._approach(self._in_depth(tail, origin, start - origin, direction), decay)
        [last] = self._along(self.series.part_at(start))([start])
        return arb(0, _REST * (last * (start - origin)).abs_upper() / min(decay, 1.0))

    def _in_depth(
        self, part: Piece | Tail[Any], origin: arb, offset: arb, direction: int
    ) -> _Density:
        """The integrand in u, where x = origin + offset exp(direction u)."""

        def density(depths: Sequence[arb]) -> list[Any]:
            lost = 0 if direction > 0 or origin.is_zero() else int(1.5 * float(max(depths)))
            if lost > _MAX_PRECISION * self.series.precision:
                return [arb.nan()] * len(depths)
            with working_precision(ctx.prec + lost):
                offsets = [(offset.mid() * (direction * u).exp()).mid() for u in depths]
                values = self._along(part)([origin + each for each in offsets])
                return [value * abs(each) for value, each in zip(values, offsets, strict=True)]

        return density

    def _approach(self, density: _Density, decay: float) -> Any:
        """The integral from u = 0 on, of a density that falls as exp(-decay u) in the end."""
        total, depth, width = arb(0), arb(0), 1.0
        rate, [last], rest = min(decay, 1.0), density([depth]), arb("inf")
        # It ends where the rest is negligible, or where the error of the solution hides it.
        while width >= 1 and not rest < self._tolerance:
            ahead = density([depth + width * share for share in (0.9, 1)])
            size = ahead[0].abs_upper().max(ahead[1].abs_upper())
            if not size.is_finite() or (size > last.abs_upper() and ahead[1].contains(0)):
                width /= 2
                continue
            total += self._adaptive(density, depth, depth + width)
            rest = _REST * size / rate if size <= last.abs_upper() else arb("inf")
            depth, last, self.halvings = depth + width, size, self.halvings + 1
            missing = float((rest / self._tolerance).log()) / min(decay, _REST)
            width = float(math.ceil(min(2 * width, missing + 1) if missing > 0 else 2 * width))
            self._check_effort()
        return total + arb(0, _REST * last.abs_upper() / rate)

    @property
    def _tolerance(self) -> arb:
        return (self.mass.mid() + arb((1, -(2**24)))) * arb((1, -self.bits - 4))

    def _check_effort(self) -> None:
        if self.halvings > _MAX_HALVINGS:
            raise Breakdown("its integrand oscillates too fast to integrate, or is singular")

    def _adaptive(self, density: _Density, low: arb, high: arb, bits: int | None = None) -> Any:
        bits = self.bits if bits is None else bits
        # In steps that two rules differ by, so that few are made.
        count = _MORE_NODES * (bits // (_BITS_PER_NODE * _MORE_NODES) + 1)
        total: Any = arb(0)
        rules = [gauss_rule(n, self.series.precision) for n in (count, count + _MORE_NODES)]
        pending = [(low, high)]
        while pending:
            a, b = pending.pop()
            values = density([(a + (b - a) * node).mid() for nodes, _ in rules for node in nodes])
            terms = [*map(mul, values, (*rules[0][1], *rules[1][1]))]
            coarse, fine = (sum(each) * (b - a) for each in (terms[:count], terms[count:]))
            if not fine.is_finite():
                raise Breakdown("its integrand is undefined along the solution")
            self.mass = self.mass.max((sum(map(abs, terms[count:])) * (b - a)).abs_lower())
            error = abs(fine.mid() - coarse.mid()).abs_upper()
            if error <= self._tolerance + fine.rad():
                spread = arb(0, error)
                total += fine + (acb(spread, spread) if isinstance(fine, acb) else spread)
            else:
                middle, self.halvings = ((a + b) / 2).mid(), self.halvings + 1
                pending += [(middle, b), (a, middle)]
                self._check_effort()
        return total

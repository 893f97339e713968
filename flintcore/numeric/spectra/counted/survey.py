"""The potential in floats, on a grid that resolves every feature: where the wells are, how deep.

It gives the first guesses, by the Bohr-Sommerfeld rule, and the stretch that a shot must cover.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from itertools import compress, groupby, pairwise
from typing import NamedTuple

from flint import arb
from gmpy2 import mpq

from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import Expr
from flintcore.numbers.balls import to_ball
from flintcore.numeric.spectra.counted.axis import Axis, Position
from flintcore.numeric.spectra.counted.coefficients import sample
from flintcore.numeric.spectra.tuning import (
    BITS,
    MANY_SCALES,
    MOST_SAMPLES,
    OCTAVES,
    RESOLVED,
    ROUNDING,
    SAMPLES,
    TINY,
)
from flintcore.support.runtime import working_precision

_Point = tuple[Position, arb, float, float]  # with x, dx / d position and Langer's term there


class Sample(NamedTuple):
    """In Liouville's normal form, with Langer's term: u'' + (c + lambda w) u = 0."""

    position: Position
    stretch: float  # dx / d position
    c: float
    w: float
    potential: float
    idle: float  # the part of c that adds no phase


class Survey:
    def __init__(self, c: Expr, w: Expr, axis: Axis) -> None:
        """Of the equation in Liouville's normal form."""
        self._exprs, self._axis = [c, w], axis
        self.has_many_scales = max(axis.lengths) > MANY_SCALES * min(axis.widths.values())
        if self.has_many_scales and c.leaves:
            self._exprs.append(derivative(c) / c)
        with working_precision(BITS):
            grids = self._outer(0), self._inside(sorted(set(self._inner_grid()))), self._outer(1)
            self.samples = self._sampled([point for grid in grids for point in grid])
            while len(self.samples) < MOST_SAMPLES and (
                new := self._sampled(self._inside(self._around_minima()))
            ):
                self.samples = sorted(self.samples + new)
        places = [each.position for each in self.samples]
        # Each has a share of the axis, which stops at a joint: the next panel has another scale.
        inner = (b // 1 if b // 1 == a // 1 + 1 else (a + b) / 2 for a, b in pairwise(places))
        shares = zip(self.samples, pairwise([*places[:1], *inner, *places[-1:]]), strict=False)
        self._rows = [(s.c - s.idle, s.w, s.stretch * float(b - a)) for s, (a, b) in shares]
        self._phases = [(-1 / TINY, 0.0), (1 / TINY, math.inf)]  # all so far, in order
        self.has_positive_weight = any(each.w > 0 for each in self.samples)
        self.has_negative_weight = any(each.w < 0 for each in self.samples)

    def fresh(self) -> "Survey":
        found = copy(self)
        found._phases = list(self._phases)
        return found

    def _inner_grid(self) -> Iterator[Position]:
        """Even on each panel, and graded down to the narrowest thing at each landmark."""
        axis = self._axis
        for index, length in enumerate(axis.lengths):
            yield from (index + mpq(2 * k + 1, 2 * SAMPLES) for k in range(SAMPLES))
            for joint, direction in ((index, 1), (index + 1, -1)):
                if joint in axis.widths:
                    octaves = range(6, math.ceil(math.log2(length / axis.widths[joint])) + 4)
                    yield from (joint + mpq(direction, 2**k) for k in octaves)

    def _outer(self, side: int) -> list[_Point]:
        """Ever more sparsely towards an open end. All are read on the first panel, extended."""
        axis, approach = self._axis, self._axis.approaches[side]
        if approach == "regular":
            return []
        counts = {k: 2 ** (k + 1) for k in range(6)}
        if approach == "octaves":
            counts = {k: 4 if k < 8 else 1 for k in range(OCTAVES) if k < 16 or not k % 4}
        ratio = 2.0 if approach == "logarithms" or axis.infinite[side] else 0.5  # of the panels
        places = [(k, (j + 0.5) / parts) for k, parts in counts.items() for j in range(parts)]
        shares = [arb(ratio**k) * (t + 1 / (ratio - 1)) - 1 / (ratio - 1) for k, t in places]
        index = len(axis.core) if side else -1
        points = self._points(index, shares if side else [1 - each for each in shares])
        return [
            (mpq(index + k + t if side else -k - t), x, stretch * ratio**k, langer)
            for (k, t), (x, stretch, langer) in zip(places, points, strict=True)
        ][:: 2 * side - 1]

    def _inside(self, positions: list[Position]) -> list[_Point]:
        found: list[_Point] = []
        for index, group in groupby(positions, math.floor):
            own = list(group)
            points = self._points(int(index), [to_ball(each - index) for each in own])
            found += [(each, *point) for each, point in zip(own, points, strict=True)]
        return found

    def _points(self, index: int, shares: list[arb]) -> list[tuple[arb, float, float]]:
        axis, panel = self._axis, self._axis.panel(index)
        origin, is_singular = panel.origin.ball(), not axis.infinite[index > 0]
        is_near_end = (is_singular or panel.is_logarithmic) and not 0 <= index < len(axis.core)
        return [
            (origin + offset, float(slope), _to_float(0.25 / offset**2) if is_near_end else 0.0)
            for offset, slope in zip(*panel.offsets(shares), strict=True)
        ]

    def _sampled(self, points: list[_Point]) -> list[Sample]:
        found = []
        values = sample(self._exprs, [point[1] for point in points]) if points else ()
        for (position, _, stretch, langer), first, second, *rates in zip(
            points, *values, strict=True
        ):
            if first.is_finite() and second.is_finite():
                c, w = _to_float(first) - langer, _to_float(second)
                # Langer's term for any c = k/d^2 is (c'/c)^2 / 16, wherever the pole lies. Without
                # it, each octave of d would seem to add phase, although k <= 1/4 holds no level.
                idle = min(c, _to_float(rates[0] * rates[0] / 16)) if rates and c > 0 else 0.0
                potential = -c / abs(w) if w else math.inf
                found.append(Sample(position, stretch, c, w, potential, idle))
        return found

    def _around_minima(self) -> list[Position]:
        """Midpoints beside each minimum that is not yet resolved, which may be at a regular end."""
        finer, samples, ends = set(), self.samples, self._axis.ends
        heights = [each.potential for each in samples]
        places = [ends[0], *(each.position for each in samples), ends[1]]
        for k, (a, height, b) in enumerate(
            zip(heights[:1] + heights, heights, heights[1:] + heights[-1:], strict=False)
        ):
            if a >= height <= b and (rise := max(a, b) - height) > ROUNDING * abs(height):
                before, own, after = places[k : k + 3]
                distance = samples[k].stretch * float(after - before) / 2
                is_coarse = rise * abs(samples[k].w) * distance * distance > RESOLVED
                if is_coarse and 2.0**-OCTAVES < after - before < math.inf:
                    finer |= {(own + before) / 2, (own + after) / 2}
        return sorted(finer)

    def phase(self, value: float) -> float:
        """The integral of the wave number over the region where solutions oscillate."""
        phase = sum([math.sqrt(q) * dx for c, w, dx in self._rows if (q := c + value * w) > 0])
        if value > 0 or not self.has_negative_weight:
            insort(self._phases, (value, phase))
        return phase

    def value_at(self, phase: float, low: float, high: float) -> float:
        """The lambda between two bounds that has about this phase."""
        for _ in range(64):
            k = max(bisect_left(self._phases, phase, key=lambda pair: pair[1]), 1)
            (a, below), (b, above) = self._phases[k - 1 : k + 1]
            if low <= a and b <= high and below > 0 and above < 4 * below + math.pi:
                value = a + (b - a) * min(max((phase - below) / (above - below), 0.05), 0.95)
            else:
                a, b = (math.asinh(each / TINY) for each in (max(a, low), min(b, high)))
                value = math.sinh((a + b) / 2) * TINY
            if abs(self.phase(value) - phase) < 0.02 * min(1.0, phase):
                break
        return value

    def oscillating(self, low: float, high: float) -> list[Position]:
        """The samples at which solutions oscillate, for some lambda between two values."""
        return [s.position for s in self.samples if s.c + (high if s.w > 0 else low) * s.w > 0]

    @cached_property
    def lowest(self) -> Sample:
        """The bottom of the deepest well. A potential that only falls towards an end has none."""
        samples, core = self.samples, len(self._axis.core)
        triples = zip(samples, samples[1:], samples[2:], strict=False)
        wells = [b for a, b, c in triples if b.potential < min(a.potential, c.potential)]
        wells += [each for each in samples if 0 <= each.position <= core]
        return min(wells or samples, key=lambda each: each.potential if each.w > 0 else math.inf)

    def length(self, value: float) -> float:
        """The length of the region where solutions oscillate."""
        inside = sum(dx for c, w, dx in self._rows if c + value * w > 0)
        return inside or self._rows[self.samples.index(self.lowest)][2]

    def variation(self, value: float, low: Position, high: Position) -> float:
        """The e-folds and radians between two positions."""
        inside = compress(self._rows, [low < each.position < high for each in self.samples])
        return sum(math.sqrt(abs(c + value * w)) * dx for c, w, dx in inside)

    def extent(self, value: float, e_folds: float) -> list[Position]:
        """The positions at which a solution has died away by so much, on either side."""
        wells, edges = self.oscillating(value, value) or [self.lowest.position], []
        rows = list(zip(self.samples, self._rows, strict=True))
        for side, direction in enumerate((-1, 1)):
            edge, total = wells[-side], 0.0
            for each, (c, w, dx) in rows[::direction]:
                if total < e_folds and direction * (each.position - edge) > 0:
                    edge = each.position
                    total += math.sqrt(max(0.0, -c - value * w)) * dx
            edges.append(edge)
        return edges


def _to_float(ball: arb) -> float:
    return max(-1e300, min(1e300, float(ball)))

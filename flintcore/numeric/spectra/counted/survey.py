"""The potential in floats, on a grid that resolves every feature: where the wells are, how deep.

It gives the first guesses, by the Bohr-Sommerfeld rule, and the stretch that a shot must cover.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from flint import arb
from gmpy2 import mpq

from flintcore.expressions.graph import Expr
from flintcore.numeric.spectra.counted.axis import Axis, Position, to_ball
from flintcore.numeric.spectra.counted.coefficients import sample
from flintcore.support.runtime import working_precision

_BITS = 256
_OCTAVES = 128  # of the distance that are sampled towards an open end, ever more sparsely
_EVEN_SAMPLES = 16  # in each panel of the core
_MOST_SAMPLES = 3000  # a periodic potential has no end of minima
_RESOLVED = 0.05  # the potential's rise between samples, in units of their distance^-2
_TINY = 1e-150  # guesses are bisected in asinh(lambda / this), so that no scale is assumed
_HUGE = 1e300


@dataclass(slots=True)
class Sample:
    """In Liouville's normal form, with Langer's term: u'' + (c + lambda w) u = 0."""

    position: Position
    stretch: float  # dx / d position
    c: float
    w: float
    length: float = 0.0  # its share of the axis

    @property
    def potential(self) -> float:
        return -self.c / abs(self.w) if self.w else math.inf


class Survey:
    def __init__(self, c: Expr, w: Expr, axis: Axis) -> None:
        """Of the equation in Liouville's normal form."""
        self._exprs, self._axis = [c, w], axis
        self.samples: list[Sample] = []
        with working_precision(_BITS):
            finer = sorted({*self._inner_grid(), *self._outer_grid()})
            while len(self.samples) < _MOST_SAMPLES and (new := self._sampled(finer)):
                self.samples = sorted(self.samples + new, key=lambda each: each.position)
                finer = self._around_minima()
        last = len(self.samples) - 1
        for k, each in enumerate(self.samples):
            width = self.samples[min(k + 1, last)].position - self.samples[max(k - 1, 0)].position
            each.length = each.stretch * float(width) / 2
        self._rows = [(each.c, each.w, each.length) for each in self.samples]
        self._phases = [
            (-1 / _TINY, 0.0),
            (1 / _TINY, math.inf),
        ]  # all that were computed, in order
        self.has_positive_weight = any(each.w > 0 for each in self.samples)
        self.has_negative_weight = any(each.w < 0 for each in self.samples)

    def fresh(self) -> "Survey":
        found = copy(self)
        found._phases = list(self._phases)
        return found

    def _inner_grid(self) -> Iterator[Position]:
        """Even on each panel, and graded down to the narrowest thing at each landmark."""
        axis = self._axis
        lengths = [abs(float(2 * panel.half_width() * panel.length())) for panel in axis.core]
        for index, length in enumerate(lengths):
            yield from (index + mpq(2 * k + 1, 2 * _EVEN_SAMPLES) for k in range(_EVEN_SAMPLES))
            for joint, direction in ((index, 1), (index + 1, -1)):
                if 0 <= (k := joint - axis.infinite[0]) < len(axis.points):
                    width = min(axis.points[k].width, *lengths[max(joint - 1, 0) : joint + 1])
                    octaves = range(6, math.ceil(math.log2(length / width)) + 4)
                    yield from (joint + mpq(direction, 2**k) for k in octaves)

    def _outer_grid(self) -> Iterator[Position]:
        for side, approach in enumerate(self._axis.approaches):
            if approach == "octaves":
                counts = {k: 4 if k < 8 else 1 for k in range(_OCTAVES) if k < 16 or not k % 4}
            else:
                counts = {k: 2 ** (k + 1) for k in range(6 if approach == "logarithms" else 0)}
            for k, parts in counts.items():
                first = len(self._axis.core) + k if side else -1 - k
                yield from (first + mpq(2 * j + 1, 2 * parts) for j in range(parts))

    def _sampled(self, positions: list[Position]) -> list[Sample]:
        axis = self._axis
        points: list[arb] = []
        stretches: list[arb] = []
        langer: list[float] = []
        for index, group in groupby(positions, math.floor):
            panel = axis.panel(int(index))
            offsets, slopes = panel.offsets([to_ball(position - index) for position in group])
            origin, side = panel.origin.ball(), int(index > 0)
            points += [origin + offset for offset in offsets]
            stretches += slopes
            is_singular = panel.is_logarithmic or not axis.infinite[side]
            is_near_end = is_singular and not 0 <= index < len(axis.core)
            langer += [0.25 / float(offset) ** 2 if is_near_end else 0.0 for offset in offsets]
        values = sample(self._exprs, points) if points else ([], [])
        return [
            Sample(position, float(stretch), _to_float(c) - term, _to_float(w))
            for position, stretch, term, c, w in zip(
                positions, stretches, langer, *values, strict=True
            )
            if c.is_finite() and w.is_finite()
        ]

    def _around_minima(self) -> list[Position]:
        """Midpoints beside each minimum that is not yet resolved, which may be at a regular end."""
        finer = set()
        samples, ends = self.samples, self._axis.ends
        heights = [each.potential for each in samples]
        positions = [ends[0], *(each.position for each in samples), ends[1]]
        for k, height in enumerate(heights):
            around = heights[max(k - 1, 0) : k + 2]
            rise = max(around) - height
            if height == min(around) and rise > 1e-9 * abs(height):
                before, own, after = positions[k : k + 3]
                distance = samples[k].stretch * float(after - before) / 2
                is_coarse = rise * abs(samples[k].w) * distance * distance > _RESOLVED
                if is_coarse and 2.0**-_OCTAVES < after - before < math.inf:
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
                a, b = (math.asinh(each / _TINY) for each in (max(a, low), min(b, high)))
                value = math.sinh((a + b) / 2) * _TINY
            if abs(self.phase(value) - phase) < 0.02 * min(1.0, phase):
                break
        return value

    def oscillating(self, value: float) -> list[Sample]:
        """The samples at which solutions oscillate, or else the one where they most nearly do."""
        found = [each for each in self.samples if each.c + value * each.w > 0]
        return found or [self._lowest]

    @cached_property
    def _lowest(self) -> Sample:
        """The bottom of the deepest well. A potential that only falls towards an end has none."""
        samples, core = self.samples, len(self._axis.core)
        triples = zip(samples, samples[1:], samples[2:], strict=False)
        wells = [b for a, b, c in triples if b.potential < min(a.potential, c.potential)]
        wells += [each for each in samples if 0 <= each.position <= core]
        return min(wells or samples, key=lambda each: each.potential if each.w > 0 else math.inf)

    def barrier(self, value: float) -> float:
        """The e-folds by which a solution can grow across the whole domain."""
        return sum(math.sqrt(max(0.0, -c - value * w)) * dx for c, w, dx in self._rows)

    def variation(self, value: float, low: Position, high: Position) -> float:
        """The e-folds and radians between two positions."""
        inside = (each for each in self.samples if low < each.position < high)
        return sum(math.sqrt(abs(each.c + value * each.w)) * each.length for each in inside)

    def extent(self, value: float, e_folds: float) -> list[Position]:
        """The positions at which a solution has died away by so much, on either side."""
        wells, edges = self.oscillating(value), []
        for side, direction in enumerate((-1, 1)):
            edge, total = wells[-side].position, 0.0
            for each in self.samples[::direction]:
                if total < e_folds and direction * (each.position - edge) > 0:
                    edge = each.position
                    total += math.sqrt(max(0.0, -each.c - value * each.w)) * each.length
            edges.append(edge)
        return edges


def _to_float(ball: arb) -> float:
    return max(-_HUGE, min(_HUGE, float(ball)))

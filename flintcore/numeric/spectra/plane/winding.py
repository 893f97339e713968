"""All zeros of an analytic function in a rectangle, counted by the argument principle."""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from flint import acb

from flintcore.numeric.spectra.plane.tuning import (
    CLUSTER,
    CUTS,
    DIFFERENCE,
    MAX_BEND,
    MAX_MISFIT,
    MAX_STEPS,
    NOISE_DEPTH,
    ROUGH_DIFFERENCE,
)
from flintcore.series.floats import Breakdown
from flintcore.series.linear.algebra import NotAnalytic
from flintcore.support.runtime import report

Function = Callable[[acb], acb]


class Noisy(Breakdown):
    """Rounding hides the function's values, so it needs more precision."""


class OnEdge(NotAnalytic):
    """A zero or a jump lies on a side."""


@dataclass(frozen=True)
class Rectangle:
    low: complex
    high: complex

    @classmethod
    def around(cls, centre: complex, reach: float) -> "Rectangle":
        return cls(centre - reach * (1 + 1j), centre + reach * (1 + 1j))

    @property
    def centre(self) -> complex:
        return (self.low + self.high) / 2

    @property
    def size(self) -> float:
        return max((self.high - self.low).real, (self.high - self.low).imag)

    @property
    def area(self) -> float:
        return (self.high - self.low).real * (self.high - self.low).imag

    @property
    def corners(self) -> list[complex]:
        """Anticlockwise, with the first again at the end."""
        low, high = self.low, self.high
        return [low, complex(high.real, low.imag), high, complex(low.real, high.imag), low]

    def __contains__(self, z: complex) -> bool:
        return (
            self.low.real <= z.real <= self.high.real and self.low.imag <= z.imag <= self.high.imag
        )

    def boundary(self, per_side: int) -> list[complex]:
        return [
            a + (b - a) * k / per_side for a, b in pairwise(self.corners) for k in range(per_side)
        ]

    def widened(self, margin: float) -> "Rectangle":
        return Rectangle(self.low - margin * (1 + 1j), self.high + margin * (1 + 1j))

    def nearest(self, z: complex) -> complex:
        return complex(
            min(max(z.real, self.low.real), self.high.real),
            min(max(z.imag, self.low.imag), self.high.imag),
        )

    def within(self, other: "Rectangle") -> "Rectangle":
        """The part that they share. It has no area if they do not meet."""
        return Rectangle(other.nearest(self.low), other.nearest(self.high))

    def meets(self, other: "Rectangle") -> bool:
        return self.nearest(other.centre) in other

    def joined(self, other: "Rectangle") -> "Rectangle":
        corners = (self.low, self.high, other.low, other.high)
        reals, imags = [z.real for z in corners], [z.imag for z in corners]
        return Rectangle(complex(min(reals), min(imags)), complex(max(reals), max(imags)))

    def without(self, inner: "Rectangle | None") -> list["Rectangle"]:
        """Rectangles that cover what lies outside a smaller one, each round one of its corners."""
        if inner is None:
            return [self]
        (a, b), (c, d) = ((z.low, z.high) for z in (self, inner))
        return [
            Rectangle(a, complex(d.real, c.imag)),
            Rectangle(complex(d.real, a.imag), complex(b.real, d.imag)),
            Rectangle(complex(c.real, d.imag), b),
            Rectangle(complex(a.real, c.imag), complex(c.real, b.imag)),
        ]

    def parts_round(self, z: complex) -> list["Rectangle"]:
        """A small one round the point, and others that are far enough from it for their size."""
        inner = Rectangle.around(self.nearest(z), 0.19 * self.size).within(self)
        return [each for each in (*self.without(inner), inner) if each.area]

    def halves(self, share: float = CUTS[0]) -> tuple["Rectangle", "Rectangle"]:
        low, high = self.low, self.high
        cut, is_wide = low + (high - low) * share, (high - low).real >= (high - low).imag
        first, second = (
            complex(cut.real, z.imag) if is_wide else complex(z.real, cut.imag) for z in (high, low)
        )
        return Rectangle(low, first), Rectangle(second, high)


class Winding:
    """The function is analytic on the rectangle, and a little beyond it."""

    def __init__(self, function: Function, whole: Rectangle, is_rough: bool = False) -> None:
        """A rough function has about 36 bits, and counts only zeros far from the sides."""
        self._function, self._whole, self._is_rough = function, whole, is_rough
        self._step = whole.size * (ROUGH_DIFFERENCE if is_rough else DIFFERENCE)
        self._samples: dict[complex, tuple[complex, complex]] = {}
        self._lines: dict[tuple[bool, float], set[complex]] = {}

    def count(self, box: Rectangle) -> tuple[int, complex]:
        """The number of zeros, and roughly their sum."""
        turn, moment, centre = 0j, 0j, box.centre
        for first, last in pairwise(box.corners):
            for a, b, change in self._side(first, last):
                turn += change
                bend = self._sample(b)[1] - self._sample(a)[1]
                moment += ((a + b) / 2 - centre) * change + (b - a) ** 2 * bend / 12
        count = round(turn.imag / math.tau)
        if count < 0:
            raise NotAnalytic("the determinant has a pole")
        return count, moment / (1j * math.tau) + count * centre

    def is_flat(self) -> bool:
        """Whether it hardly changes at a sample, as it would if rounding hid the parameter."""
        slopes = (slope for _, slope in self._samples.values())
        return any(abs(slope) * self._whole.size < 4 * ROUGH_DIFFERENCE for slope in slopes)

    def zeros(self) -> list[complex]:
        """Each as often as its multiplicity."""
        found: list[complex] = []
        boxes = [(self._whole, *self.count(self._whole))]
        whole = boxes[0][1]
        while boxes:
            box, count, total = boxes.pop()
            report("locating eigenvalues", len(found), whole)
            inside = [z for z in found if z in box]
            while 0 < (missing := count - len(inside)) <= 3:  # the mean of more is a poor guess
                guess = (total - sum(inside)) / missing
                zero = muller(
                    box.nearest(guess), box.size / 64, box, deflated(self._function, inside)
                )
                if zero is None or zero not in box:
                    break
                inside.append(zero)
                found.append(zero)
            if (missing := count - len(inside)) < 0:
                raise Noisy("the zeros that were found outnumber their count")
            if missing and box.size < CLUSTER * self._whole.size:
                found += [box.centre] * missing
            elif missing:
                boxes += self._divided(box, count)
        return found

    def _divided(self, box: Rectangle, count: int) -> list[tuple[Rectangle, int, complex]]:
        for share in CUTS:
            try:
                parts = [(half, *self.count(half)) for half in box.halves(share)]
            except OnEdge:
                continue
            if sum(part[1] for part in parts) != count:
                raise Noisy("the counts of two halves do not add up")
            return parts
        raise NotAnalytic("the determinant jumps")

    def _side(self, first: complex, last: complex) -> Iterator[tuple[complex, complex, complex]]:
        """Segments on which the logarithm is nearly quadratic, each with its change."""
        is_level = first.imag == last.imag
        line = self._lines.setdefault((is_level, first.imag if is_level else first.real), set())
        inner = (z for z in line if 0 < ((z - first) / (last - first)).real < 1)
        points = [first, *sorted(inner, key=lambda z: abs(z - first)), last]
        stack = [(a, b, 0) for a, b in pairwise(points)][::-1]
        while stack:
            a, b, depth = stack.pop()
            line.update((a, b))
            (log_a, slope_a), (log_b, slope_b) = self._sample(a), self._sample(b)
            expected, change = (slope_a + slope_b) / 2 * (b - a), log_b - log_a
            change += 1j * math.tau * round((expected - change).imag / math.tau)
            if (
                abs((slope_b - slope_a) * (b - a)) <= MAX_BEND
                and abs(change - expected) <= MAX_MISFIT
            ):
                yield a, b, change
                continue
            middle = (a + b) / 2
            if abs(b - a) < 16 * DIFFERENCE * self._whole.size:
                raise OnEdge("the determinant jumps")
            if depth == NOISE_DEPTH:
                if self._is_rough:
                    raise Noisy("a zero is too near a side")
                self._check_noise(middle)
            stack += [(middle, b, depth + 1), (a, middle, depth + 1)]

    def _sample(self, z: complex) -> tuple[complex, complex]:
        """The logarithm, and its slope."""
        if z not in self._samples:
            report("counting eigenvalues", len(self._samples))
            value = self._function(acb(z))
            if value.is_zero():
                self._check_noise(z + self._step)
                raise OnEdge("the determinant is exactly zero")
            slope = complex(self._function(acb(z) + self._step) / value - 1) / self._step
            if not cmath.isfinite(slope):
                raise Noisy("the determinant is not smooth")
            self._samples[z] = complex(value.log()), slope
        return self._samples[z]

    def _check_noise(self, z: complex) -> None:
        """The noise must be far below the changes from which slopes are taken."""
        step = self._step * 2.0**-16
        a, b, c = (self._function(acb(z) + k * step) for k in (-1, 0, 1))
        if not abs(complex((a + c - 2 * b) / b)) < DIFFERENCE * 2.0**-16:
            raise Noisy("the determinant is not smooth")


def deflated(function: Function, zeros: Sequence[complex]) -> Function:
    """The function without these zeros."""
    return lambda z: (function(z) / math.prod((z - each for each in zeros), start=acb(1))).mid()


def muller(
    guess: complex, step: float, box: Rectangle, function: Function, rough: Function | None = None
) -> complex | None:
    """A zero, or None if the iteration strays from the rectangle.

    `rough` is the same function with about 36 bits, which serves until the steps are short.
    """
    own = rough or function
    points = [acb(guess) + step * turn for turn in (0.7 + 0.4j, -0.8 + 0.3j, 0.02 - 0.01j)]
    values, bounds = [own(z) for z in points], box.widened(box.size / 2)
    for _ in range(MAX_STEPS):
        (a, b, c), (u, v, w) = points[-3:], values[-3:]
        slope = (w - v) / (c - b)
        bend = (slope - (v - u) / (b - a)) / (c - a)
        slope += bend * (c - b)
        root = (slope * slope - 4 * w * bend).mid().sqrt()
        change = (2 * w / max(slope + root, slope - root, key=lambda z: z.abs_upper()).mid()).mid()
        if not change.is_finite() or complex(z := (c - change).mid()) not in bounds:
            return None
        if abs(complex(change)) < CLUSTER**2 * box.size and own is function:
            # Beside a far point at which the function is huge, a step is short at no zero.
            beside = (rough or function)((c + CLUSTER * box.size).mid())
            return complex(z) if 256 * w.abs_upper() < beside.abs_upper() else None
        own = function if abs(complex(change)) < ROUGH_DIFFERENCE * box.size else own
        points.append(z)
        values.append(own(z))
    return None

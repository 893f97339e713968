"""Find a level by its index: Newton's method on the Prüfer angle, inside a bracket of counts.

Each shot counts the levels below it, so none can be skipped. A level is isolated once shots on
both sides have the right counts. Where levels cluster, the precision rises until they part.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Iterable
from typing import NamedTuple

import gmpy2
from gmpy2 import mpfr

from flintcore.numeric.spectra.counted.floquet import shoot_around
from flintcore.numeric.spectra.counted.problem import CountedProblem
from flintcore.numeric.spectra.counted.prufer import shoot
from flintcore.numeric.spectra.tuning import (
    MOST_SHOTS,
    RESOLUTION_BITS,
    SEARCH_BITS,
    SETTLED_BITS,
    THRESHOLD_BITS,
)
from flintcore.series.floats import Breakdown, Real, float_precision, shifted, size_of


class PastTheLast(Exception):
    """Only `count` levels lie below the continuum."""

    def __init__(self, count: int) -> None:
        self.count = count


class LevelCount(NamedTuple):
    """What is kept of a shot."""

    value: Real
    noise: Real  # the count is right for some lambda this near
    nearest: int
    angle: float
    step: Real
    error: Real  # the greater of the step and the noise
    spacing: Real  # of the levels, if the angle went on as it does here
    below: int  # the number of levels


class Located(NamedTuple):
    """A level. `gap` is at most the distance to the next; it is zero if they were not parted."""

    value: Real
    error: Real
    gap: Real


def _higher(first: LevelCount | None, second: LevelCount | None) -> LevelCount | None:
    if first is None or second is None:
        return first or second
    return first if first.value - first.noise >= second.value - second.noise else second


def _lower(first: LevelCount | None, second: LevelCount | None) -> LevelCount | None:
    if first is None or second is None:
        return first or second
    return first if first.value + first.noise <= second.value + second.noise else second


class Counts:
    """The shots at one problem so far, which all of its levels share."""

    def __init__(self, problem: CountedProblem, wanted: Iterable[int] = ()) -> None:
        """`wanted` are the indices that will be asked for, if that is known."""
        self.problem, self._wanted = problem.fresh(), set(wanted)
        self.shoot = shoot if problem.equation.coupling is None else shoot_around
        self._found: list[int] = []  # the counts that shots have had, in order
        self._lowest: dict[int, LevelCount | None] = {}  # of the shots with each count
        self._highest: dict[int, LevelCount | None] = {}
        self._farthest = -1  # the highest level that any shot was nearest to
        self._bits = SEARCH_BITS  # of the finest shot

    def size(self, value: Real) -> Real:
        """What the errors in lambda are relative to."""
        return abs(value) + self.problem.scale

    def at(self, value: Real, resolution: Real | None = None) -> LevelCount:
        """Shoot finely enough to tell points that are `resolution` apart.

        It sets the precision of the `float_precision` that it is called in.
        """
        size, threshold = self.size(value), self.problem.threshold
        if threshold is not None:
            resolution = min(resolution or size, threshold - value)
        bits = SEARCH_BITS
        while resolution and shifted(size, RESOLUTION_BITS - bits) > abs(resolution):
            bits *= 2
        self._bits = max(self._bits, bits)
        gmpy2.get_context().precision = 4 * self._bits + 64
        value, noise = mpfr(value, bits + 64), shifted(size, -bits)
        shot = self.shoot(self.problem, value, bits, bits // 2 + 8, True)
        spacing, step = math.pi / shot.slope if shot.slope > 0 else size, shot.step
        below, error = shot.nearest + (shot.angle > 0), max(abs(step), noise)
        count = LevelCount(
            value, noise, shot.nearest, float(shot.angle), step, error, spacing, below
        )
        if below not in self._lowest:
            insort(self._found, below)
        self._lowest[below] = _lower(self._lowest.get(below), count)
        self._highest[below] = _higher(self._highest.get(below), count)
        self._farthest = max(self._farthest, shot.nearest)
        return count

    def locate(self, index: int, bits: int) -> Located:
        """Isolate a level, or else bracket it to so many bits."""
        with float_precision(4 * self._bits + 64):
            if not self._found and not self.problem.is_definite:
                self.at(self.problem.below_all)
            last: LevelCount | None = None  # where the last Newton step began
            for _ in range(MOST_SHOTS):
                others = self._beyond_neighbours(index)
                low = _higher(others[0], self._highest.get(index))
                high = _lower(self._lowest.get(index + 1), others[1])
                width: Real | float = math.inf
                if low is not None and high is not None:
                    width = abs(high.value - low.value) + low.noise + high.noise
                    if width < shifted(self.size(low.value), -bits):
                        return Located((low.value + high.value) / 2, width, mpfr(0))
                best = self._best(index, low, high)
                if best is None or (last is not None and best.error > last.error / 2):
                    self._bracket(index, low, high)
                    last = None
                    continue
                found, last = self._close_in(index, best, width, others)
                if found is not None:
                    return found
        raise Breakdown("the search for the level does not settle")

    def _beyond_neighbours(self, index: int) -> tuple[LevelCount | None, LevelCount | None]:
        """On each side, the nearest shot that has another level between it and this one."""
        found = self._found
        first, last = bisect_left(found, index), bisect_left(found, index + 2)
        return (
            self._highest[found[first - 1]] if first else None,
            self._lowest[found[last]] if last < len(found) else None,
        )

    def _best(
        self, index: int, low: LevelCount | None, high: LevelCount | None
    ) -> LevelCount | None:
        """The end of the bracket with the shortest Newton step to this level, inside it."""
        bottom = -math.inf if low is None else low.value - 2 * low.noise
        top = self.problem.threshold if high is None else high.value + 2 * high.noise
        if high is None and low is not None:  # further up, the levels may lie far more densely
            reach = low.value + self.size(low.value)
            top = reach if top is None else min(top, reach)
        best = None
        for each in (low, high):
            is_aimed = each and each.nearest == index and (not best or each.error < best.error)
            if (
                each
                and is_aimed
                and bottom <= each.value + each.step < (math.inf if top is None else top)
            ):
                best = each
        return best

    def _close_in(
        self, index: int, best: LevelCount, width: Real | float, others: Iterable[LevelCount | None]
    ) -> tuple[Located | None, LevelCount | None]:
        """One shot at the level or next to it. Gives the level, or `best` after a Newton step.

        Midway between a close pair the angle has a pole, where Newton's step is short as well. So
        the angle must be small, and the bracket, of this `width`, must close in too.
        """
        target, error = best.value + best.step, best.error
        # On each side, no other level is nearer than `clear`, and one is within `room`.
        room = [best.spacing, min(best.spacing, 2 * self.size(target))]
        if self.problem.threshold is not None:
            room[1] = min(room[1], self.problem.threshold - target)
        if not self.problem.is_definite:
            room[0] = min(room[0], target)
        for side, each in enumerate(others):
            if each is not None:
                room[side] = min(room[side], abs(each.value - target) + each.noise)
        least = min(room)
        if not (max(8 * error, width) < shifted(least, -SETTLED_BITS) and abs(best.angle) < 0.01):
            # A little past the level, so that the shots fall on both sides in turn.
            past = min(error / 16, 4 * error * error / abs(least)) + 2 * best.noise
            past = min(past, abs(least) / 4)  # which keeps it below the continuum
            self.at(target + (past if best.below <= index else -past), least)
            return None, best
        clear = [
            mpfr(0) if each is None else max(mpfr(0), abs(each.value - target) - each.noise)
            for each in (self._lowest.get(index), self._highest.get(index + 1))
        ]
        if index == 0:
            clear[0] = room[0]
        for side in (0, 1):
            if clear[side] < room[side] / 32:
                distance = room[side] / 4
                if (
                    room[side] < min(best.spacing, self.size(target)) / 8
                ):  # a cluster: its width has no known scale
                    distance = gmpy2.sqrt(room[side] * max(error, clear[side]))
                elif side and (ahead := self._next_guess(index, target)) is not None:
                    distance = max(distance, ahead - target)
                self.at(target + (2 * side - 1) * distance, distance)
                return None, None
        gap = min(*clear, self.size(target))
        return Located(target, max(4 * error * error / gap, best.noise), gap), None

    def _next_guess(self, index: int, value: Real) -> Real | None:
        """A little below the next level, if the shot that clears this one can begin that too."""
        if index + 1 not in self._wanted or self._farthest > index:
            return None
        self._wanted.remove(index + 1)
        return self.problem.guess(self.problem.survey.phase(float(value)) + 0.97 * math.pi)

    def _bracket(self, index: int, low: LevelCount | None, high: LevelCount | None) -> None:
        """One shot that makes a bracket, or narrows it."""
        if low is None or high is None:
            self.at(self._outwards(index, low or high))
            return
        width = abs(high.value - low.value) + low.noise + high.noise
        nearer = min(low, high, key=lambda each: each.error)
        inwards = 1 if nearer is low else -1
        if high.below - low.below > 1 and nearer.noise < inwards * nearer.step < width * 0.9:
            # A little past Newton's step, so that a tight cluster is closed in from both sides.
            past = min(nearer.error / 4, 8 * nearer.error**2 / nearer.spacing) + nearer.noise
            if nearer.error + past < width * 0.95 and abs(nearer.angle) < 0.3:
                self.at(nearer.value + nearer.step + inwards * past, nearer.error)
                return
        if nearer.error < width / 4:
            # It is next to another level, at a distance of unknown scale from this one.
            distance = gmpy2.sqrt(width * nearer.error)
            self.at(nearer.value + inwards * distance, distance)
            return
        first, last = (each.nearest + each.angle / math.pi for each in (low, high))
        share = (index - first) / (last - first) if last > first else 0.5
        self.at(low.value + (high.value - low.value) * min(0.7, max(0.3, share)), width)

    def _outwards(self, index: int, known: LevelCount | None) -> Real:
        """A guess from the phase integral, corrected by the last shot on the way."""
        problem, threshold = self.problem, self.problem.threshold
        if known is None:
            guess = problem.guess((index + 0.6) * math.pi)
            if guess is None:
                guess = mpfr(0) if threshold is None else threshold - problem.scale / 16
            return guess
        direction = 1 if known.below <= index else -1
        radians = max(0.5, abs((index - known.nearest) * math.pi - known.angle))
        guess = problem.guess(problem.survey.phase(float(known.value)) + direction * radians)
        least = max(known.noise, min(known.spacing, self.size(known.value)) / 64)  # or it may creep
        if guess is not None and direction * (guess - known.value) > least:
            return guess
        if direction < 0 or threshold is None:
            return known.value + direction * self.size(known.value)
        share = (threshold - known.value) / self.size(threshold)
        if size_of(share) < -THRESHOLD_BITS:
            raise PastTheLast(known.below)
        return threshold - (threshold - known.value) * min(mpfr(0.25), gmpy2.sqrt(share))

"""One Newton step of multiple shooting, for a problem on any domain with any conditions.

In each zone a sweep takes Taylor steps along the guess, from one cut or end to the other. The steps
and the conditions are then linearised together, and the correction is added to each step's series.
Sizes are log2 of magnitudes.
"""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, lru_cache, partial
from itertools import pairwise
from operator import sub

from flint import arb
from gmpy2 import mpfr

from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.numeric.boundary_problem import BoundaryProblem
from flintcore.numeric.budgets import spend
from flintcore.numeric.shooting.linearisation import Correction, Linearisation, finite
from flintcore.series.compiled_sweep import swept
from flintcore.series.floats import (
    Breakdown,
    Real,
    ball_size,
    float_precision,
    from_ball,
    size_of,
    to_ball,
)
from flintcore.series.sweep import Course, Flow, Sweep, Vector
from flintcore.solution.piecewise import Piece
from flintcore.support.runtime import working_precision

_SPARE_BITS = 64  # of the numbers, over those of the steps
# Newton's error is the square of a change that has grown along a step, so that growth is limited.
_LEAST_GROWTH, GROWTH_SHARE = 4, 1 / 16
TAIL_BITS = 8
_CUT_RATIO = 1.03
_SETTLED_BITS = 8  # a function that changes by less of its local size has its sign and size

_flow = lru_cache(maxsize=64)(Flow)


class Guess(ABC):
    problem: BoundaryProblem
    named: dict[str, arb]  # the unknowns
    typical: Sequence[float]  # by state, the largest size
    sweeps: Sequence[Sweep] = ()  # by zone, if it has them

    @abstractmethod
    def states(self, zone: int, tail_bits: int, x: Real) -> Vector:
        """At a point where it has no sweep."""

    @abstractmethod
    def first_length(self, zone: int, x: Real) -> float:
        """A length that may suit the first step of a zone, which starts at x."""

    def tail(self, side: int, x: Real, bits: int) -> Vector:
        values = self.problem.end(side).tabulate(to_ball(x), self.named, bits)
        return [*map(finite, values[: len(self.problem.states)])]


class Iterate(Guess):
    """The result of a Newton step.

    `change` is the size of the correction, and `loss` that of the response to an error in the
    steps. Both are relative to the largest value of each function.
    """

    def __init__(
        self,
        guess: Guess,
        sweeps: list[Sweep],
        correction: Correction,
        bits: tuple[int, int],
        precision: int,
    ) -> None:
        self.problem, self.typical, self.sweeps = guess.problem, guess.typical, sweeps
        (self.bits, self.column_bits), self.precision, self._correction = (
            bits,
            precision,
            correction,
        )
        self.change, self.loss = correction.misfit, 0.0
        self.misfit = correction.misfit
        self.steepest = max(sweep.steepest for sweep in sweeps)
        size = len(self.typical)
        lowest = [i - state.data[1] for i, state in enumerate(self.problem.states)]
        for sweep, (moves, responses) in zip(sweeps, correction.sizes, strict=True):
            scales = sweep.scales
            units = [
                scales[n + i] + max(0.0, self.typical[first] - scales[n + first])
                for n in range(0, len(scales), size)
                for i, first in enumerate(lowest)
            ]
            for offset in (0, size):
                self.change = max(self.change, *map(sub, moves[offset:], units))
                self.loss = max(self.loss, *map(sub, responses[offset:], units))
        self.named = {}
        for index, (name, old) in enumerate(guess.named.items()):
            shift, response = correction.shifts[index], correction.responses[index]
            self.named[name] = to_ball(value := from_ball(old) + shift)
            if index not in self.problem.end_unknowns:
                scale = max(size_of(value), size_of(response) - self.loss)
                self.change = max(self.change, size_of(shift) - scale)

    @cached_property
    def lost(self) -> list[list[list[int]]]:
        """By zone and step, the states of each function that is so small that it was all error."""
        size, found = len(self.typical), list[list[list[int]]]()
        for sweep, (moves, _) in zip(self.sweeps, self._correction.sizes, strict=True):
            changes, scales = [*map(sub, moves, sweep.scales)], sweep.scales
            found.append([[] for _ in sweep.lengths])
            for index in (n for n, change in enumerate(changes) if change > -_SETTLED_BITS):
                step, state = divmod(index, size)
                group = next(group for group in self.problem.groups if state in group)
                if scales[step * size + group[0]] < self.typical[group[0]] - _SETTLED_BITS:
                    found[-1][step] += group
        return found

    def states(self, zone: int, tail_bits: int, x: Real) -> Vector:
        return self.tail(-1 if x < self.sweeps[0].points[0] else 1, x, tail_bits)

    def first_length(self, zone: int, x: Real) -> float:
        length, left = self.sweeps[zone].lengths[0], self.problem.ends[0]
        if zone or not left.is_open or isinstance(left.place, str):
            return length
        place = from_ball(_point(self, 0))
        return length * float((x - place) / (self.sweeps[0].points[0] - place))

    def unknowns(self, gain: float) -> list[arb]:
        """With their errors, if the next correction is smaller by so many bits than this one."""
        found = []
        for value, shift, response in zip(self.named.values(), *self._correction[:2], strict=True):
            size = max(ball_size(value), size_of(shift))
            left = size + self._left(size_of(shift) - size, gain)
            rounding = arb((2, -self.bits)) * (abs(to_ball(response)) + abs(value))
            found.append(arb(value, (arb(2) ** left + rounding).abs_upper()))
        return found

    def _left(self, change: float, gain: float) -> float:
        """The relative error after a relative correction. Newton's method at best squares it."""
        return change + 2 - (gain if self.problem.is_linear else min(gain, max(-change, 0.0)))

    def pieces(self, gain: float) -> Iterator[Piece]:
        """Likewise."""
        for zone, (sweep, sizes) in enumerate(
            zip(self.sweeps, self._correction.sizes, strict=True)
        ):
            for step, (low, high) in enumerate(pairwise(map(to_ball, sweep.points))):
                own = partial(self._errors, sweep, sizes, step, gain)
                length, polynomials = arb(sweep.lengths[step]), partial(sweep.polynomial, step)
                yield Piece(low, high, low, length, polynomials, cache(own), zone)

    def _errors(
        self, sweep: Sweep, sizes: Sequence[Sequence[float]], step: int, gain: float, state: int
    ) -> tuple[float, float]:
        """At both ends of a step. A state shares the relative error of its function."""
        size, (moves, responses), found = len(self.typical), sizes, []
        group = next(group for group in self.problem.groups if state in group)
        scales = sweep.scales[step * size : (step + 1) * size]
        for first in (step * size, (step + 1) * size):
            change = max([moves[first + i] - scales[i] for i in group])
            response = max(0.0, *[responses[first + i] - scales[i] for i in group])
            found.append(scales[state] + max(self._left(change, gain), response + 1 - self.bits))
        return found[0], found[1]


class Cleared(Guess):
    """An iterate with zero where a function is lost in its error.

    The next correction is then the function itself, to the relative accuracy of the Jacobian.
    """

    def __init__(self, iterate: Iterate) -> None:
        self._iterate, self.problem, self.named = iterate, iterate.problem, iterate.named
        self.typical = iterate.typical

    def states(self, zone: int, tail_bits: int, x: Real) -> Vector:
        sweep, (left, right) = self._iterate.sweeps[zone], self.problem.ends
        if (left.is_open and x < self._iterate.sweeps[0].points[0]) or (
            right.is_open and x > self._iterate.sweeps[-1].points[-1]
        ):
            return self._iterate.states(zone, tail_bits, x)
        step = min(max(bisect_right(sweep.points, x), 1), len(sweep.lengths)) - 1
        lost = self._iterate.lost[zone][step]
        return [0 * value if i in lost else value for i, value in enumerate(sweep.at(x))]

    def first_length(self, zone: int, x: Real) -> float:
        return self._iterate.first_length(zone, x)


def newton_step(guess: Guess, bits: int, column_bits: int) -> Iterate:
    """The steps are right to `bits`, and the Jacobian to `column_bits`."""
    problem, tail_bits = guess.problem, bits + TAIL_BITS
    precision = tail_bits + _SPARE_BITS
    with working_precision(precision):
        places = _places(guess, tail_bits)
        if (cancelled := _cancelled_bits(problem, places)) > _SPARE_BITS / 4:
            precision += cancelled
    with working_precision(precision), float_precision(precision):
        places = _places(guess, tail_bits) if cancelled > _SPARE_BITS / 4 else places
        unknowns, courses = [*map(from_ball, guess.named.values())], []
        for zone, (begin, end) in enumerate(pairwise(map(finite, places))):
            flow = _flow(problem.states, problem.pieces[zone].rates, problem.symbols)
            outer = zone == 0, zone == len(problem.pieces) - 1
            course = Course(
                flow,
                [unknowns[i] for i in flow.live],
                _stops(problem, zone, begin, end),
                guess.first_length(zone, begin),
                bits if problem.is_linear else _LEAST_GROWTH + bits * GROWTH_SHARE,
                guess.typical,
                (bits, column_bits),
                partial(guess.states, zone, tail_bits),
                guess.sweeps[zone] if guess.sweeps else None,
                (outer[0] and problem.ends[0].is_open, outer[1] and problem.ends[1].is_open),
            )
            courses.append(course)
        sweeps = [*map(swept, courses)]
        spend(sum(len(sweep.lengths) for sweep in sweeps) / 4)
        correction = Linearisation(problem, guess.named, courses, sweeps, tail_bits).correct()
        return Iterate(guess, sweeps, correction, (bits, column_bits), precision)


def _point(guess: Guess, index: int) -> arb:
    place = guess.problem.points[index].place
    leaves = dict(zip(guess.problem.symbols, guess.named.values(), strict=True))
    return arb(place) if isinstance(place, str) else evaluate([place], BALLS, leaves)[0].mid()


def _places(guess: Guess, tail_bits: int) -> list[arb]:
    """The points between which the zones lie, with cuts in place of open ends."""
    problem = guess.problem
    places = [_point(guess, index) for index in range(len(problem.points))]
    stated = list(places)
    for end in (end for end in problem.ends if end.is_open):
        outer, inner = (-1, -2) if end.side > 0 else (0, 1)
        cut = end.cut(guess.named, tail_bits).mid()
        # The cut stays beyond the next point, and beyond any feature that a series would not see.
        marks = [stated[inner] if stated[inner].is_finite() else arb(0)]
        marks += [arb(f.centre) + end.side * f.width for f in problem.pieces[outer].features]
        for mark in marks:
            if stated[outer].is_finite():
                limit = stated[outer] + (mark - stated[outer]) / 4
            else:
                limit = mark + end.side * abs(mark) / 4
            is_between = end.side * (stated[outer] - limit) > 0
            cut = limit.mid() if is_between and not end.side * (cut - limit) > 0 else cut
        # Two sweeps can check each other's cuts only if those differ.
        if guess.sweeps:
            origin, ratio = (
                (stated[outer], 1 / _CUT_RATIO)
                if stated[outer].is_finite()
                else (marks[0], _CUT_RATIO)
            )
            before = to_ball(guess.sweeps[outer].points[outer]) - origin
            if 1 / _CUT_RATIO < (cut - origin) / before < _CUT_RATIO:
                cut = (origin + before * ratio).mid()
        places[outer] = cut
    if not all(a < b for a, b in pairwise(places)):
        raise Breakdown("a free end or break has passed its neighbour")
    return places


def _cancelled_bits(problem: BoundaryProblem, places: Sequence[arb]) -> int:
    """Next to a singular end or in a thin layer, a position needs more bits than a distance."""
    largest = max(size_of(float(place)) for place in places)
    gaps = [size_of(float(b - a)) for a, b in pairwise(places)]
    gaps += [size_of(feature.width) for feature in problem.features]
    return max(0, int(largest - min(gaps)))


def _stops(problem: BoundaryProblem, zone: int, begin: Real, end: Real) -> list[Real]:
    """A step ends at each feature, and at distances from it that grow by 8, so none is missed."""
    found = {begin, end}
    for feature in problem.pieces[zone].features:
        offset, centre = mpfr(0), mpfr(feature.centre)
        while offset < feature.span:
            found |= {x for x in (centre - offset, centre + offset) if begin < x < end}
            offset = 8 * offset or mpfr(4 * feature.width)
    return sorted(found)

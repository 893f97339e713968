"""One Newton step of multiple shooting, for a problem on any domain with any conditions.

In each zone a sweep takes Taylor steps along the guess, from one cut or end to the other. The steps
and the conditions are then linearised together, and the correction is added to each step's series.
Sizes are log2 of magnitudes.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from itertools import pairwise
from operator import sub

from flint import arb
from gmpy2 import get_context, mpfr

from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.numeric.boundary_problem import BoundaryProblem
from flintcore.numeric.budgets import spend
from flintcore.numeric.shooting.linearisation import ShootingCorrection, ShootingJacobian, finite
from flintcore.numeric.shooting.tuning import CUT_RATIO, GROWTH_SHARE, LEAST_BITS, MARGIN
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
from flintcore.series.sweep import Course, Flow, TaylorPass, Vector
from flintcore.solution.piecewise import Piece
from flintcore.support.runtime import working_precision

_flow = lru_cache(maxsize=64)(Flow)


@dataclass(frozen=True)
class ShootingGuess:
    problem: BoundaryProblem
    named: dict[str, arb]  # the unknowns
    typical: Sequence[float]  # by state, the largest size
    inner: Callable[[int, Real], Vector]  # the states in a zone
    cuts: dict[int, Real]  # by open side, where its local solution takes over
    lengths: Sequence[float]  # by zone, a first step to try
    sweeps: Sequence[TaylorPass] = ()  # by zone, if the kernel may read them in place of `inner`
    tail_bits: int = 0  # of the local solutions, unless they are those of the next sweep

    def states(self, zone: int, tail_bits: int, x: Real) -> Vector:
        for side, cut in self.cuts.items():
            if side * (x - cut) > 0 and zone == (0 if side < 0 else len(self.lengths) - 1):
                end, bits = self.problem.end(side), self.tail_bits or tail_bits
                return [*map(finite, end.tabulate(to_ball(x), self.named, bits))][
                    : len(self.typical)
                ]
        return self.inner(zone, x)


class Iterate:
    """The result of a Newton step.

    `change` is the size of the correction, and `loss` that of the response to an error in the
    steps. Both are relative to the largest value of each function.
    """

    def __init__(
        self,
        guess: ShootingGuess,
        sweeps: list[TaylorPass],
        correction: ShootingCorrection,
        bits: tuple[int, int],
    ) -> None:
        self.problem, self.typical, self.sweeps = guess.problem, guess.typical, sweeps
        (self.bits, self.column_bits), self._correction = bits, correction
        self.change, self.misfit, self.loss = correction.misfit, correction.misfit, 0.0
        self.precision = get_context().precision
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
            for index in (n for n, change in enumerate(changes) if change > -MARGIN):
                step, state = divmod(index, size)
                group = next(group for group in self.problem.groups if state in group)
                if scales[step * size + group[0]] < self.typical[group[0]] - MARGIN:
                    found[-1][step] += group
        return found

    def guess(self, is_cleared: bool = False) -> ShootingGuess:
        """A cleared guess is zero where a function is lost in its error.

        The next correction is then the function itself, to the relative accuracy of the Jacobian.
        """

        def states(zone: int, x: Real) -> Vector:
            sweep = self.sweeps[zone]
            step = min(max(bisect_right(sweep.points, x), 1), len(sweep.lengths)) - 1
            lost = self.lost[zone][step] if is_cleared else ()
            return [0 * value if i in lost else value for i, value in enumerate(sweep.at(x))]

        places = {-1: self.sweeps[0].points[0], 1: self.sweeps[-1].points[-1]}
        cuts = {end.side: places[end.side] for end in self.problem.ends if end.is_open}
        lengths = [each.lengths[0] for each in self.sweeps]
        sweeps = () if is_cleared else self.sweeps
        return ShootingGuess(self.problem, self.named, self.typical, states, cuts, lengths, sweeps)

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
        for zone, sweep in enumerate(self.sweeps):
            for step, (low, high) in enumerate(pairwise(map(to_ball, sweep.points))):
                own = partial(self._errors, zone, step, gain)
                length, polynomials = arb(sweep.lengths[step]), partial(sweep.polynomial, step)
                yield Piece(low, high, low, length, polynomials, cache(own), zone)

    def _errors(self, zone: int, step: int, gain: float, state: int) -> tuple[float, float]:
        """At both ends of a step. A state shares the relative error of its function."""
        size, (moves, responses), found = len(self.typical), self._correction.sizes[zone], []
        group = next(group for group in self.problem.groups if state in group)
        scales = self.sweeps[zone].scales[step * size : (step + 1) * size]
        for first in (step * size, (step + 1) * size):
            change = max([moves[first + i] - scales[i] for i in group])
            response = max(0.0, *[responses[first + i] - scales[i] for i in group])
            found.append(scales[state] + max(self._left(change, gain), response + 1 - self.bits))
        return found[0], found[1]


def newton_step(guess: ShootingGuess, bits: int, column_bits: int) -> Iterate:
    """The steps are right to `bits`, and the Jacobian to `column_bits`."""
    problem, tail_bits = guess.problem, bits + MARGIN
    precision = tail_bits + LEAST_BITS
    with working_precision(precision):
        places = _places(guess, tail_bits)
        if (cancelled := _cancelled_bits(problem, places)) > 2 * MARGIN:
            precision += cancelled
        ends = zip(problem.ends, places[:: len(places) - 1], strict=True)
        lost = max(end.cancelled_bits(x, guess.named, tail_bits) for end, x in ends)
        precision += (lost := max(lost - MARGIN, 0))
    with working_precision(precision), float_precision(precision):
        places = _places(guess, tail_bits) if cancelled > 2 * MARGIN else places
        unknowns, courses = [*map(from_ball, guess.named.values())], []
        for zone, (begin, end) in enumerate(pairwise(map(finite, places))):
            flow = _flow(problem.states, problem.pieces[zone].rates, problem.symbols)
            outer = zone == 0, zone == len(problem.pieces) - 1
            length = guess.lengths[zone]
            if zone == 0 and problem.ends[0].is_open:  # the end is a singular point
                length = min(length, float(places[0] - _point(guess, 0)) / 4)
            course = Course(
                flow,
                [unknowns[i] for i in flow.live],
                _stops(problem, zone, begin, end),
                length,
                bits if problem.is_linear else MARGIN / 2 + bits * GROWTH_SHARE,
                guess.typical,
                (bits + lost, column_bits + lost),
                partial(guess.states, zone, tail_bits),
                guess.sweeps[zone] if guess.sweeps else None,
                (outer[0] and problem.ends[0].is_open, outer[1] and problem.ends[1].is_open),
            )
            courses.append(course)
        sweeps = [*map(swept, courses)]
        spend(sum(len(sweep.lengths) for sweep in sweeps) / 4)
        correction = ShootingJacobian(problem, guess.named, courses, sweeps, tail_bits).correct()
        return Iterate(guess, sweeps, correction, (bits, column_bits))


def _point(guess: ShootingGuess, index: int) -> arb:
    place = guess.problem.points[index].place
    leaves = dict(zip(guess.problem.symbols, guess.named.values(), strict=True))
    return arb(place) if isinstance(place, str) else evaluate([place], BALLS, leaves)[0].mid()


def _places(guess: ShootingGuess, tail_bits: int) -> list[arb]:
    """The points between which the zones lie, with cuts in place of open ends."""
    problem = guess.problem
    places = [_point(guess, index) for index in range(len(problem.points))]
    stated = list(places)
    for end in (end for end in problem.ends if end.is_open):
        outer, inner = (-1, -2) if end.side > 0 else (0, 1)
        cut = end.cut(guess.named, tail_bits).mid()
        # The cut stays beyond the next point, and beyond any feature that a series would not see.
        marks = [stated[inner] if stated[inner].is_finite() else arb(0)]
        own = (f for f in problem.features_towards(end.side) if f in problem.pieces[outer].features)
        marks += [arb(f.centre) + end.side * f.width for f in own]
        for mark in marks:
            if stated[outer].is_finite():
                limit = stated[outer] + (mark - stated[outer]) / 4
            elif mark is marks[0] and end.side * (cut - mark) > 0:
                continue  # a margin would depend on where the origin is
            else:
                limit = mark + end.side * abs(mark) / 4
            is_between = end.side * (stated[outer] - limit) > 0
            cut = limit.mid() if is_between and not end.side * (cut - limit) > 0 else cut
        # Two sweeps can check each other's cuts only if those differ.
        if guess.sweeps:
            origin = stated[outer] if stated[outer].is_finite() else marks[0]
            before = to_ball(guess.sweeps[outer].points[outer]) - origin
            if 1 / CUT_RATIO < (cut - origin) / before < CUT_RATIO:
                cut = (origin + before * CUT_RATIO ** (-1 if origin is stated[outer] else 1)).mid()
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

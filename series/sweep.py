"""One sweep of multiple shooting: Taylor steps along a guess, with their variational equations.

Each step starts from the guess, so it misses the start of the next by a residual. A node is the
start of a step, or the end of the last. The linearised steps act on vectors
(change of the states, change of the parameters, a, b, c): they add a times the residual, and b and
c times two unrelated errors about as large as the states. Sizes and scales are log2 of magnitudes.

This is the reference for native/sweep.c, which does the same work in one call.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import mul, sub

from flint import arb_poly
from gmpy2 import get_context, mpfr

from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.graph import (
    VARIABLE,
    ZERO,
    Expr,
    add,
    function,
    split_power,
    split_weight,
    terms_of,
)
from flintcore.series.explicit import Explicit
from flintcore.series.floats import FLOATS, NOTHING, Breakdown, Real, shifted, size_of, to_ball
from flintcore.series.jet import Jet
from flintcore.series.stepper import Stepper
from flintcore.support.runtime import report

Vector = list[Real]

_BITS_PER_TERM = 2.4  # steps near a fifth of the radius of convergence cost least
_LEAST_TERMS = 12  # more, since at low precision a step costs mostly its overhead
_LEAST_REACH = 1 / 4  # a series that covers less of its step is scaled badly, and is redone
_LONGER, _LONGEST = 1.06, 4.0  # the least and the most by which a step tries to pass the last
_FALL_SHARE = 4  # a solution falls by at most 1/4 of the bits in one step
_SCALE_SLACK = 16  # bits by which the column of a parameter may miss the size of the states
_DEFECT_BITS = 16  # a derivative magnifies the last terms by the order, and a stiff rate more
_MAX_REPEATS = 24  # of one step
_SLOW_BITS = 500  # with more, a sweep takes long enough to report its steps
MAX_STEPS = 20_000
FAILURES = {"many": "it takes too many Taylor steps", "short": "the Taylor steps shrink to nothing"}
_ZERO, _ONE = mpfr(0), mpfr(1)


def _times(change: Expr, slope: Expr) -> Expr:
    """A term such as 1/x^2 is kept apart, since dividing by x^2 costs less than a full product."""
    powers = [e for e in terms_of(slope) if split_power(split_weight(e)[1])[0] is VARIABLE]
    return add(*(change * power for power in powers), change * add(slope, *(-e for e in powers)))


class Flow:
    """A first-order system, and the same with a column for each state and each `live` symbol.

    A function's states follow one another. The size of a parameter's column is one more state.
    """

    def __init__(self, states: Sequence[Expr], rates: Sequence[Expr], symbols: Sequence[Expr]):
        held = {leaf for rate in rates for leaf in rate.leaves}
        self.live = [i for i, each in enumerate(symbols) if each in held]
        self.symbols, self.size = [symbols[i] for i in self.live], len(states)
        self.rates, self.leaves = rates, (VARIABLE, *states, *self.symbols)
        self.lowest = [i - state.data[1] for i, state in enumerate(states)]
        slopes = [[partial(rate, leaf) for leaf in (*states, *self.symbols)] for rate in rates]
        units = [function(f"#unit {n}") for n in self.live]
        all_states, all_rates = list(states), list(rates)
        for column, unit in enumerate([ZERO] * len(states) + units):
            moved = [function(f"{s.data[0]}#{column}", s.data[1]) for s in states]
            all_states += moved
            all_rates += [add(*map(_times, moved, row), row[column] * unit) for row in slopes]
        whole = Explicit((*all_states, *units), (*all_rates, *[ZERO] * len(units)))
        self.steppers = Stepper(Explicit(tuple(states), tuple(rates))), Stepper(whole)

    def sizes(self, point: Vector, length: float, otherwise: Sequence[float]) -> list[float]:
        """By state, the size of its function over a power of the length of a step."""
        unit, found = math.log2(length), [NOTHING] * self.size
        for i, first in enumerate(self.lowest):
            found[first] = max(found[first], size_of(point[i]) + (i - first) * unit)
        return [
            (found[first] if found[first] > NOTHING / 2 else otherwise[first]) - (i - first) * unit
            for i, first in enumerate(self.lowest)
        ]


@dataclass(frozen=True)
class Course:
    """What a sweep is to do. MPFR's precision must exceed its bits."""

    flow: Flow
    parameters: Vector
    stops: Sequence[Real]  # from the first to the last, with a step ending at each
    length: float  # a first step to try
    steepest: float  # the bits by which a change should grow in one step, at most
    typical: Sequence[float]  # the size of a state that is zero
    bits: tuple[int, int]  # of the states, and of the columns
    guess: Callable[[Real], Vector]
    # An earlier sweep that the kernel may read in place of `guess`, but not beyond an open end.
    guide: "TaylorPass | None" = None
    is_open: tuple[bool, bool] = (False, False)

    @property
    def order(self) -> int:
        spans = (stepper.span for stepper in self.flow.steppers)
        return max(int(self.bits[0] / _BITS_PER_TERM) + _LEAST_TERMS, *spans)

    @property
    def scales(self) -> list[float]:
        """Of the columns, before the first step. One that is too large shows, and is mended."""
        least = max(0.0, *self.typical)
        return [*self.typical, *(float(int(max(size_of(p), least))) for p in self.parameters)]

    def report(self, steps: int) -> None:
        if self.bits[0] > _SLOW_BITS:
            report(f"Taylor steps to {self.bits[0]} bits", steps)


class TaylorPass(ABC):
    points: list[Real]  # the nodes
    lengths: Sequence[float]  # by step, the unit of its polynomials
    scales: Sequence[float]  # by step and then by state, in one list
    start: Vector
    finish: Vector
    growth: float  # the bits that a product of all the linearised steps may lose
    steepest: float  # the most by which a change grows in one step

    @abstractmethod
    def condensed(self) -> list[Vector]:
        """The matrix from a vector at the first node to the change of the states at the last."""

    @abstractmethod
    def correct(self, move: Vector, response: Vector) -> tuple[Sequence[float], Sequence[float]]:
        """Add the change `move` to each step. Returns the sizes of both, by node and state."""

    @abstractmethod
    def at(self, x: Real) -> Vector:
        """The corrected states. The outermost steps serve a little beyond their ends."""

    @abstractmethod
    def polynomial(self, step: int, state: int) -> arb_poly:
        """A corrected state, in (x - points[step]) / lengths[step]."""


def perturbation(index: int) -> Real:
    """Numbers between -1 and 1 with no pattern, so that the errors they stand for do not cancel."""
    return mpfr((index**2 * (5**0.5 - 1) / 2 + 0.4) % 1 * 2 - 1)


@dataclass
class _Step:
    end: Real
    start: Vector
    finish: Vector
    scales: list[float]  # column j starts as 2^scales[j] times a unit vector
    jet: Jet
    columns: Jet  # the states again, and then each column
    slopes: Vector  # the columns at the end, then the residuals and the errors
    weights: Vector = field(default_factory=list)

    def sizes(self, scales: list[float]) -> list[float]:
        """Of the slopes by the states, against these scales."""
        size = len(self.start)
        return [*map(sub, map(size_of, self.slopes[: size * size]), scales[:size] * size)]

    @property
    def growth(self) -> float:
        """By how many bits a change grows. The diagonal shows that in any units."""
        return max(1.0, *self.sizes(self.scales)[:: len(self.start) + 1])

    def advanced(self, vector: Vector) -> Vector:
        """The vector at the next node. This sets `weights`."""
        size, count = len(self.start), len(self.scales)
        self.weights = [shifted(v, -int(s)) for v, s in zip(vector, self.scales, strict=False)]
        weights = self.weights + vector[count:]
        states = [sum(map(mul, self.slopes[i::size], weights), _ZERO) for i in range(size)]
        return states + vector[size:]


class PythonSweep(TaylorPass):
    def __init__(self, course: Course) -> None:
        self._course, self._steps, self.points = course, list[_Step](), [course.stops[0]]
        flow, length, scales = course.flow, course.length, course.scales
        bits, column_bits = course.bits
        for stop in course.stops[1:]:
            while (x := self.points[-1]) < stop:
                if len(self._steps) == MAX_STEPS:
                    raise Breakdown(FAILURES["many"])
                course.report(len(self._steps))
                # The terms of a falling solution must be small beside its value at the far end.
                here = flow.sizes(start := course.guess(x), length, scales)
                fall = max(0.0, *(scales[i] - here[i] for i in flow.lowest)) if self._steps else 0
                fall = int(min(fall, bits // _FALL_SHARE))
                tried = min(length, _LONGER * float(stop - x))
                step = self._step(x, stop, tried, start, scales, (bits + fall, column_bits + fall))
                if step.end < stop:
                    room = bits / max(step.jet.order, step.columns.order) - bits / course.order
                    room *= min(step.jet.reach, step.columns.reach) == 1
                    allowed = course.steepest / step.growth
                    length = float(step.end - x) * min(_LONGER * 2.0**room, _LONGEST, allowed)
                self._steps.append(step)
                self.points.append(step.end)
                scales = step.scales
        self._link()

    def _step(
        self,
        x: Real,
        stop: Real,
        length: float,
        start: Vector,
        before: list[float],
        bits: tuple[int, int],
    ) -> _Step:
        course, flow, units = self._course, self._course.flow, before[len(start) :]
        own, varied = (each.constants(course.parameters, flow.symbols) for each in flow.steppers)
        # With a shorter step, the rounding of x would show in the states.
        spare = get_context().precision - course.bits[0]
        for _ in range(_MAX_REPEATS):
            if size_of(length := _short(length)) <= size_of(x) - spare:
                break
            sizes = flow.sizes(start, length, before)
            jet = flow.steppers[0].jet(x, length, start, sizes, own, bits[0], course.order)
            if (reach := jet.reach) >= _LEAST_REACH:
                s = min(mpfr(_short(reach)), (stop - x) / length)
                sizes = [*map(max, sizes, flow.sizes(finish := jet.values(s), length, sizes))]
                scales = [*(float(int(size)) for size in sizes), *units]
                if self._defect(x + s * length, jet, s, finish, sizes) > _DEFECT_BITS - bits[0]:
                    length *= reach / 2
                    continue
                columns = self._columns(x, length, start, scales, varied, bits[1])
                reach = min(reach, columns.reach)
            if reach < _LEAST_REACH:
                length *= max(reach, 2.0**-_MAX_REPEATS)
                continue
            if _short(reach) < s:
                finish = jet.values(s := mpfr(_short(reach)))
            slopes = columns.values(s, slice(flow.size, flow.size * (1 + len(scales))))
            if (units := _rescaled(slopes, scales, flow.size)) == scales[flow.size :]:
                end = min(x + length * _short(reach), stop)
                return _Step(end, start, finish, scales, jet, columns, slopes)
        raise Breakdown(FAILURES["short"])

    def _defect(self, x: Real, jet: Jet, s: Real, finish: Vector, sizes: list[float]) -> float:
        """In the equations at the end of a step. Small last terms may be only a gap in a series."""
        flow = self._course.flow
        leaves = dict(zip(flow.leaves, (x, *finish, *self._course.parameters), strict=True))
        found = []
        for rate, slope, size in zip(flow.rates, jet.values(s, derivative=1), sizes, strict=True):
            terms = evaluate(terms_of(rate), FLOATS, leaves)
            unit = max(size - math.log2(jet.step), *map(size_of, terms))
            found.append(size_of(slope - sum(terms)) - unit)
        return max(found)

    def _columns(
        self,
        x: Real,
        length: float,
        start: Vector,
        scales: list[float],
        constants: Vector,
        bits: int,
    ) -> Jet:
        size, units = len(start), [shifted(_ONE, int(scale)) for scale in scales]
        point = start + [_ZERO] * (size * len(scales)) + units[size:]
        point[size : size + size * size : size + 1] = units[:size]
        sizes, course = scales[:size] * (1 + len(scales)) + scales[size:], self._course
        return course.flow.steppers[1].jet(x, length, point, sizes, constants, bits, course.order)

    def _link(self) -> None:
        steps, size = self._steps, self._course.flow.size
        self.start, self.finish, self.growth = steps[0].start, steps[-1].finish, 0.0
        self.lengths = [step.jet.step for step in steps]
        self.scales = [scale for step in steps for scale in step.scales[:size]]
        for n, (step, after) in enumerate(zip(steps, [*steps[1:], steps[-1]], strict=True)):
            self.growth += max(1.0, *step.sizes(after.scales)) + math.log2(size)
            step.slopes += map(sub, step.finish, step.finish if after is step else after.start)
            units = enumerate(step.scales[:size] * 2, 2 * n * size)
            step.slopes += (shifted(perturbation(index), int(unit)) for index, unit in units)
        self.steepest = max(step.growth for step in steps)

    def condensed(self) -> list[Vector]:
        width = len(self._steps[0].scales) + 3
        columns = [[_ONE if i == j else _ZERO for i in range(width)] for j in range(width)]
        for step in self._steps:
            columns = [*map(step.advanced, columns)]
        return [[column[i] for column in columns] for i in range(len(self.start))]

    def correct(self, move: Vector, response: Vector) -> tuple[Sequence[float], Sequence[float]]:
        found, size = [], len(self.start)
        for vector in (response, move):  # the last leaves its weights
            found.append([*map(size_of, vector[:size])])
            for step in self._steps:
                vector = step.advanced(vector)
                found[-1] += map(size_of, vector[:size])
        return found[1], found[0]

    def at(self, x: Real) -> Vector:
        n = min(max(bisect_right(self.points, x), 1), len(self._steps)) - 1
        step, size, s = self._steps[n], len(self.start), (x - self.points[n]) / self.lengths[n]
        moves = step.columns.values(s, slice(size, None))
        return [
            sum(map(mul, step.weights, moves[i::size]), v) for i, v in enumerate(step.jet.values(s))
        ]

    def polynomial(self, step: int, state: int) -> arb_poly:
        own = self._steps[step]
        found = own.jet.polynomial(state)
        for column, weight in enumerate(own.weights, 1):
            found += own.columns.polynomial(column * len(self.start) + state) * to_ball(weight)
        return found


def _rescaled(slopes: Vector, scales: list[float], size: int) -> list[float]:
    """Scales of the parameters, with which their columns are about as large as the states."""
    found = []
    for n in range(size, len(scales)):
        excess = max(map(sub, map(size_of, slopes[n * size : (n + 1) * size]), scales))
        is_far = excess > NOTHING / 2 and abs(excess) > _SCALE_SLACK
        found.append(scales[n] - int(excess) if is_far else scales[n])
    return found


def _short(length: float) -> float:
    """Rounded down to 6 bits, so that the kernel multiplies by one limb."""
    mantissa, exponent = math.frexp(length)
    return math.ldexp(math.floor(mantissa * 64), exponent - 6)

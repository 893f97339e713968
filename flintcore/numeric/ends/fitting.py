"""Find the local solution that a rough solution runs into at an open end."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

from flint import arb, arb_mat

from flintcore.analysis.ends import CONSTANT, LocalFamily, LocalProblem, LocalSolution, Undecided
from flintcore.analysis.ends.balances import balances
from flintcore.analysis.ends.family import with_determined
from flintcore.analysis.ends.tuning import FIT_STEPS, FURTHER, MOST_WAVES, ROUGH_BITS, VISIBLE
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, walk
from flintcore.expressions.linearity import functions_in
from flintcore.numeric.ends.end import EndKind
from flintcore.series.floats import ball_size

Points = Sequence[tuple[arb, Sequence[float]]]  # x and the states, from the inside to the cut


class Fit(NamedTuple):
    family: LocalFamily
    amplitudes: list[arb]
    depth: float  # at which they were read
    is_superposed: bool  # whether the products of its fast modes soon become negligible
    error: float  # log2 of that of its series at the cut
    delay: int  # how many points further out the fast modes' series become useful than the rest


class TooNear(Undecided):
    """The rough solution ends before the series at the end are of any use."""


def has_spare_power(end: EndKind, values: dict[Expr, arb]) -> bool:
    """Whether a power that dies away is a mode too many, which then need not be expanded."""
    assert end.problem is not None
    with suppress(Undecided):
        labels = LocalFamily(end.problem).labels(values)
        if not any(label.order < CONSTANT and not label.exponent for label in labels):
            return False  # known without the series of any mode
        family = LocalFamily(end.problem).with_all_modes(values, 0)
        is_dying = any(label.order < CONSTANT for label in family.slow)
        return is_dying and family.conditions < len(end.approximate)
    return False


def fitted(end: EndKind, points: Points, values: dict[Expr, arb], dropped: int = 0) -> Fit:
    """Without so many of the largest modes that die away.

    At infinity the series are in 1/x, or about the place where the solution does most, if that is
    far from 0 and serves better.
    """
    assert end.problem is not None
    fits, failure, problem = list[Fit](), None, end.problem
    for shift in _shifts(end, points):
        if not any(fit.error < -ROUGH_BITS / 2 and not fit.delay for fit in fits):
            own = replace(end, problem=replace(problem, chart=replace(problem.chart, shift=shift)))
            try:
                fits.append(Fitter(own, points, values).fit(dropped))
            except TooNear as error:
                failure = error
    if not fits:
        raise failure or TooNear()
    return min(fits, key=lambda fit: (max(fit.error, -ROUGH_BITS / 2), fit.delay))


def _shifts(end: EndKind, points: Points) -> list[Fraction]:
    """0, and the last point at which the highest state is half as far from its limit as ever.

    A series holds only beyond its centre, so 0 comes second if it lies out in the tail.
    """
    assert end.problem is not None
    if not isinstance(end.place, str) or end.problem.chart.rate is not None:
        return [Fraction(0)]
    last, limits = len(end.problem.states) - 1, points[-1][1]
    gaps = {float(x): abs(states[last] - limits[last]) for x, states in points[::-1]}
    largest = max(gaps.values())
    centre, settled = (
        next(x for x, gap in gaps.items() if gap >= share * largest) for share in (1 / 2, VISIBLE)
    )
    if abs(centre) <= abs(settled - centre):
        return [Fraction(0)]
    return [Fraction(0), Fraction(centre)][:: 1 if end.side * centre > 0 else -1]


class Fitter:
    def __init__(self, end: EndKind, points: Points, values: dict[Expr, arb]) -> None:
        assert end.problem is not None
        self._end, self.problem, self._values = end, end.problem, values
        pairs = ((end.problem.chart.s_at(x, values).real, n) for n, (x, _) in enumerate(points))
        self._depths = {n: float(s.log()) for s, n in pairs if s > 0}
        self._points, size = points, len(end.problem.states)
        # By point and state, the size that the error of the rough solution is relative to.
        sizes = ([max(abs(each), math.ulp(0.0)) for each in states[:size]] for _, states in points)
        self._scales = [*accumulate(sizes, lambda a, b: [*map(max, a, b)])]
        if not self._depths:
            raise TooNear

    def fit(self, dropped: int = 0) -> Fit:
        failure: Undecided | None = None
        for problem in self._problems():
            try:
                return self._fit(problem, dropped)
            except Undecided as error:
                failure = failure or error
        raise failure or Undecided()

    def _problems(self) -> Iterator[LocalProblem]:
        """As stated, and then with leading terms that the conditions do not state."""
        yield (problem := self.problem)
        if problem.scalar_form and not (problem.is_linear or self._end.behaviours):
            limit = self._end.limit_of(y := problem.scalar_form.function) or ZERO
            value = self._points[self._first_settled()][1][problem.states.index(y)]
            gap = value - float(evaluate([limit], BALLS, self._values)[0])
            yield from balances(problem, self._values, (1 if gap > 0 else -1,))

    def _fit(self, problem: LocalProblem, dropped: int) -> Fit:
        values, index = self._values, self._first_settled()
        family = LocalFamily(with_determined(problem, values))
        family = family.with_modes(values, (), self._depths[index], is_fast=False)
        while dropped and (fewer := family.without_largest()) != family:
            family, dropped = fewer, dropped - 1
        amplitudes = self._slow_amplitudes(family, index)
        solution = family.solution(values, amplitudes)
        index = first = self._innermost(solution, index)
        family = family.with_modes(values, amplitudes, self._depths[index], is_fast=True)
        for _ in range(dropped):
            family = family.without_largest()
        if family.conditions > len(self._end.gaps):
            raise Undecided("too few local solutions have this form")
        # Short of its proper cut, a divergent series is better with few terms.
        short = replace(
            family, shape=family.shape._replace(steepness=min(family.shape.steepness, 1))
        )
        is_small = all(label.order.exponential_sign < 0 for label in family.fast)
        make, slow = short.superposed if is_small else short.solution, amplitudes
        modes = short.fast_modes(values, slow) if family.fast else []
        while modes:
            columns = [self._scaled(mode, index) for mode in modes]
            amplitudes = slow + least_squares(columns, self._misses(solution, index))
            error = (whole := make(values, amplitudes)).error(self._points[index][0])
            is_solved = error < math.log2(VISIBLE) / 2
            if is_solved and not (is_small and self._is_useless(solution, whole, index, error)):
                break
            if index + 1 == len(self._points):
                if is_solved and max(map(abs, self._misses(solution, index))) > VISIBLE:
                    raise TooNear("the series of a mode at the end are not yet accurate at the cut")
                # A mode that has died away unread is better left out of the guess.
                amplitudes = slow + [arb(0)] * len(modes) if is_solved else amplitudes
                break
            index += 1
        depth, solution = self._depths[index], make(values, amplitudes)
        is_superposed = (
            is_small and solution.error(solution.position(depth + FURTHER)) < -ROUGH_BITS / 2
        )
        if not is_superposed:
            solution = short.solution(values, amplitudes)
        waves = sum(scale.oscillates for scale in solution.states[0].parts if scale.exponent)
        if waves > MOST_WAVES and not self._end.behaviours and self._has_waves():
            raise Undecided("the harmonics of a coefficient would put the cut too far out")
        if (error := solution.error(self._points[-1][0])) > math.log2(VISIBLE):
            raise TooNear("the series at the end are not yet accurate at the cut")
        return Fit(family, amplitudes, depth, is_superposed, error, index - first)

    def _is_useless(self, base: LocalSolution, whole: LocalSolution, n: int, error: float) -> bool:
        """Whether the small modes' series fail at a point, although the whole has this error.

        A constant can hide their error. If they outweigh the solution, they only cancel the base's.
        """
        new, old = self._scaled(whole, n), self._scaled(base, n)
        added = max(abs(a - b).mid() for a, b in zip(new, old, strict=True))
        hidden = ball_size(max(abs(a).mid() for a in new) / added) if added > 0 else 0
        return bool(added > 1) or error + hidden > math.log2(VISIBLE) / 2

    def _has_waves(self) -> bool:
        """Whether the equations hold an oscillating function of x."""
        calls = (node for node in walk(self.problem.rates) if node.op == "call")
        return any(node.leaves == {VARIABLE} and lookup(node.data).is_periodic for node in calls)

    def _first_settled(self) -> int:
        """The point from which on every gap is small. The cut itself, if a behaviour is stated."""
        end, sizes = self._end, []
        gaps = [gap for gap in end.gaps if {*functions_in(gap)} <= {*self.problem.states}]
        if not gaps or (end.behaviours and isinstance(end.place, str)):
            return max(self._depths)
        for x, states in self._points:
            leaves = dict(zip(self.problem.states, map(arb, states), strict=False))
            found = evaluate(gaps, BALLS, {**self._values, **leaves, VARIABLE: x})
            sizes.append([abs(float(each)) if each.is_finite() else 0.0 for each in found])
        largest = [max(column) for column in zip(*sizes, strict=True)]
        return self._walk(
            max(self._depths),
            lambda n: all(a <= VISIBLE * b for a, b in zip(sizes[n], largest, strict=True)),
        )

    def _innermost(self, solution: LocalSolution, index: int) -> int:
        """The point from which on the rough solution is close to the local one."""

        def is_close(n: int) -> bool:
            is_near = max(map(abs, self._misses(solution, n))) < VISIBLE
            return is_near and solution.error(self._points[n][0]) < math.log2(VISIBLE)

        return self._walk(index, is_close)

    def _walk(self, index: int, holds: Callable[[int], bool]) -> int:
        while index - 1 in self._depths and holds(index - 1):
            index -= 1
        return index

    def _scaled(self, solution: LocalSolution, n: int) -> list[arb]:
        pairs = zip(solution.at(self._points[n][0]), self._scales[n], strict=True)
        return [value.real.mid() / scale for value, scale in pairs]

    def _misses(self, solution: LocalSolution, n: int) -> list[arb]:
        triples = zip(self._points[n][1], self._scales[n], self._scaled(solution, n), strict=False)
        return [state / scale - own for state, scale, own in triples]

    def _slow_amplitudes(self, family: LocalFamily, index: int) -> list[arb]:
        """Modes that last are read at the cut, and others as soon as their series is good."""
        last = max(self._depths)
        if all(mode.order >= CONSTANT for mode in family.slow):
            return self._read_at(family, last)
        solution = family.solution(self._values, amplitudes := self._read_at(family, index))
        errors = (
            (n, solution.error(self._points[n][0])) for n in range(index, (index + last) // 2 + 1)
        )
        best = next((n for n, error in errors if error < math.log2(VISIBLE)), (index + last) // 2)
        return amplitudes if best == index else self._read_at(family, best)

    def _read_at(self, family: LocalFamily, index: int) -> list[arb]:
        """By the Gauss-Newton method. At first each state's largest mode is all that it lacks."""
        values, (x, states) = self._values, self._points[index]
        base = LocalFamily(family.problem, family.shape).solution(values).at(x)
        largest = {label.state: label for label in family.slow}
        amplitudes = [
            (states[label.state] - base[label.state].real).mid() * (label == largest[label.state])
            for label in family.slow
        ]
        for _ in range(FIT_STEPS if amplitudes else 0):
            misses, columns = self._misses(family.solution(values, amplitudes), index), []
            for n, label in enumerate(family.slow):
                step = VISIBLE**3 * (abs(float(amplitudes[n])) or self._scales[index][label.state])
                moved = [a + step * (i == n) for i, a in enumerate(amplitudes)]
                after = self._misses(family.solution(values, moved), index)
                columns.append([(a - b) / step for a, b in zip(misses, after, strict=True)])
            steps = least_squares(columns, misses)
            amplitudes = [(a + b).mid() for a, b in zip(amplitudes, steps, strict=True)]
            if all(abs(b) <= abs(a) / 8 for a, b in zip(amplitudes, steps, strict=True)):
                break
        return amplitudes


def least_squares(columns: Sequence[Sequence[arb]], right: Sequence[arb]) -> list[arb]:
    """To a few digits. A column that the others nearly span gets a small factor."""
    sizes = [sum(map(abs, column), arb(0)).mid() for column in columns]
    rows = arb_mat([[each / size for each in c] for c, size in zip(columns, sizes, strict=True)])
    normal = rows * rows.transpose()
    for n in range(len(sizes)):
        normal[n, n] += VISIBLE**7
    found = normal.solve(rows * arb_mat([[each] for each in right]), True, "approx").entries()
    if not all(each.is_finite() for each in found):
        raise Undecided("the modes at the end are not independent")
    return [(each / size).mid() for each, size in zip(found, sizes, strict=True)]

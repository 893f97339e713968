"""Guesses for a problem with one free value at an end, from shots that end differently.

Bisection brackets a solution with many nodes more surely than any template does. Two close shots
soon part, so it starts again between their states at that point: this is edge tracking (Skufca,
Yorke and Eckhardt, Phys. Rev. Lett. 96, 2006), and it follows a solution as far as need be.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise

import numpy as np

from flintcore.expressions.graph import Expr, function, substitute, symbol
from flintcore.expressions.model import PointValue
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, Array
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.tuning import MOST_STEPS
from flintcore.numeric.search.guesses import Guesser
from flintcore.numeric.search.integrator import dense, interpolated
from flintcore.numeric.search.shots import Shooter, Shot, far_conditions, free_place
from flintcore.numeric.search.starts import Values, start_values, starts
from flintcore.numeric.search.tuning import BISECTION_BITS, CLOSE, FEW, SEVERAL
from flintcore.series.floats import Breakdown

Bracket = tuple[float, float]


class Parted(Breakdown):
    """The two shots of a bracket share no solution."""


def shot_guesses(
    guesser: Guesser, nodes: int, is_wanted: Callable[[int, int], bool]
) -> Iterator[list[Curve]]:
    """There are none if two values are free. A free end comes nearest in the first list."""
    form = guesser.form
    for start in starts(guesser):
        values, hinted = start_values(guesser, start)
        conditions = far_conditions(form, -start.side)
        if not conditions or (len(start.free) > 1 and not hinted.issuperset(start.free)):
            continue
        most = nodes + FEW * (1 + 3 * bool(guesser.hints))
        if free_place(form, -start.side) is None:
            shooter = Shooter(guesser, start, conditions, most)
            yield from ([curve] for curve in _curves(shooter, values, hinted, is_wanted))
        else:
            # Either condition may be the one that tells where the end is.
            orders = [conditions, conditions[::-1]][: len(conditions)]
            for count in range(most if nodes or guesser.hints or not start.free else 1):
                shooters = (Shooter(guesser, start, own, count) for own in orders)
                yield [c for each in shooters for c in _curves(each, values, hinted, is_wanted)]
        if not isinstance(form.end(start.side).place, str):
            return


def _curves(
    shooter: Shooter, values: Values, hinted: set[Expr], is_wanted: Callable[[int, int], bool]
) -> Iterator[Curve]:
    guesser, free = shooter.guesser, shooter.start.free
    if hinted.issuperset(free) and (len(free) != 1 or shooter.settles or not shooter.is_infinite):
        with suppress(Breakdown):
            yield shooter.curve(shooter.shoot(values))
    if len(free) != 1:
        return
    leaf, is_hinted = free[0], free[0] in hinted
    is_trivial = (
        not is_hinted and guesser.plain[0].is_constant and leaf not in guesser.misfit.symbols
    )
    centre = values[leaf] if is_hinted or is_trivial else 0.0
    unit, octaves = (
        (abs(centre) or 1.0, range(-7, 2)) if is_hinted else (1.0, _octaves(guesser.octaves))
    )
    # Not round numbers, which are often constant solutions.
    offsets = [sign * unit * 33 / 32 * 2.0**n for n in octaves for sign in (1, -1)]
    scan = Scan(shooter, values, leaf, centre, is_hinted)
    with suppress(Breakdown):
        for bracket in islice(scan.brackets(offsets, is_wanted, is_trivial), SEVERAL):
            with suppress(Parted):
                yield from scan.curves(bracket)


def _octaves(most: int) -> list[int]:
    return sorted({*range(-4, 5), *range(-most, most + 1, 2)})


class Scan:
    """Shots along the one free value. It is `centre` plus an offset, whose size is unknown."""

    def __init__(
        self, shooter: Shooter, values: Values, leaf: Expr, centre: float, is_hinted: bool
    ) -> None:
        self._is_hinted = is_hinted
        self._shooter, self._values, self._leaf, self._centre = shooter, values, leaf, centre
        self._shots: dict[float, Shot] = {}
        self._closed: list[Bracket] = []

    def _shoot(self, offset: float) -> Shot:
        if offset not in self._shots:
            values = {**self._values, self._leaf: float(self._centre + offset)}
            self._shots[offset] = self._shooter.shoot(values)
        return self._shots[offset]

    def brackets(
        self, offsets: Sequence[float], is_wanted: Callable[[int, int], bool], is_trivial: bool
    ) -> Iterator[Bracket]:
        """Narrow ones, with the fewest crossings first, and then the nearest to the centre.

        `is_wanted` takes the fewest and the most nodes that a bracket may hold. `is_trivial` says
        that the centre itself is a solution, which explains the change of outcome there.
        """
        for offset in offsets:
            self._shoot(offset)
        while ranked := list(self._ranked(is_wanted, is_trivial)):
            low, high = min(ranked)[1]
            near, far = sorted((low, high), key=abs)
            least = min(abs(each) for each in offsets)
            if near * far > 0 and far / near > 4:
                self._shoot(math.copysign(math.sqrt(near * far), far))
            elif high - low > max(abs(far), least) * 2.0**-BISECTION_BITS:
                # Off centre, so as not to land on a round number that is itself a solution.
                self._shoot(low + (high - low) * 31 / 64)
            else:
                self._closed.append((low, high))
                yield low, high

    def _ranked(
        self, is_wanted: Callable[[int, int], bool], is_trivial: bool
    ) -> Iterator[tuple[tuple[float, ...], Bracket]]:
        for low, high in pairwise(sorted(self._shots)):
            a, b = self._shots[low].outcome, self._shots[high].outcome
            is_closed = any(c <= low and high <= d for c, d in self._closed)
            if a is None or b is None or a == b or is_closed or (is_trivial and low < 0 < high):
                continue
            counts = [a[0], b[0], a[0] - a[2], b[0] - b[2]]
            # Between shots that cross n and n + 1 times, a solution that settles has n nodes.
            # Otherwise the gap need not be the function whose nodes count.
            slack = -1 if self._shooter.settles else 1
            fewest = min(counts) - max(slack, 0)
            if self._shooter.is_free or is_wanted(fewest, max(max(counts) + slack, fewest)):
                order = () if self._is_hinted else (min(counts), high < 0)
                yield (*order, min(abs(low), abs(high))), (low, high)

    def curves(self, bracket: Bracket) -> Iterator[Curve]:
        shooter, (low, high) = self._shooter, map(self._shots.__getitem__, bracket)
        if not shooter.is_infinite:
            yield shooter.curve(self._narrowed(*bracket))
            return
        shot = self._tracked(low, high)
        start = shooter.form.end(shooter.start.side)
        is_whole_line = isinstance(start.place, str) and not start.behaviours
        for shift in self._shifts(shot)[:FEW] if is_whole_line else [0.0]:
            yield shooter.curve(shot, shift)

    def _narrowed(self, begin: float, end: float) -> Shot:
        """On a finite domain, a shot that its neighbour across the bracket follows to the end."""
        for _ in range(MOST_STEPS):
            low, high = self._shoot(begin), self._shoot(end)
            if low.outcome is None or high.outcome is None or low.outcome[1] == high.outcome[1]:
                raise Parted
            if _parting(low, high, self._shooter.size)[0] >= len(low.run) - self._shooter.is_free:
                break
            middle = (begin + end) / 2
            is_low = (self._shoot(middle).outcome or (0, 0))[1] == low.outcome[1]
            begin, end = (middle, end) if is_low else (begin, middle)
        return max(low, high, key=lambda shot: -self._shooter.start.side * shot.run[-1, 0])

    def _tracked(self, low: Shot, high: Shot) -> Shot:
        """What the shots between the two share, up to where that is close to the limits."""
        shooter, size, reached = self._shooter, self._shooter.size, 0
        for _ in range(MOST_STEPS if shooter.settles else 3):
            count, other = _parting(low, high, size)
            shared = low.first(count)
            if count <= reached + 1 or (shooter.settles and shooter.remoteness(shared)[-1] < CLOSE):
                break
            reached, (x, *state) = count, shared.run[-1, : 1 + size].tolist()
            ends = np.array([[*state, *low.unknowns], [*other, *high.unknowns]])
            shares, step = [0.0, 1.0], x - shared.run[-2, 0]
            for _ in range(BISECTION_BITS):
                share = sum(shares) / 2
                start = ends[0] + share * (ends[1] - ends[0])
                middle = shared.first(count - 1)._replace(unknowns=start[size:])
                middle = shooter.continued(middle, x, start[:size].tolist(), step)
                if middle.outcome is None:
                    break
                if _is_like(middle, low, high):
                    low, shares[0] = middle, share
                else:
                    high, shares[1] = middle, share
        if count < 2 or shooter.remoteness(shared)[count // 2 :].min() > 1 / 2:
            raise Parted
        return shared

    def _shifts(self, shot: Shot) -> list[float]:
        """The shifts in x that make a shot meet the condition that fixes its place."""
        form, (x, states) = self._shooter.form, dense(shot.run, self._shooter.size)
        for tie in form.model.ties:
            if len(tie.terms) == 1 and isinstance(term := tie.terms[0][1], PointValue):
                node = form.explicit.reduce(function(term.function, term.order))
                gap = substitute(tie.formula, {symbol(tie.terms[0][0]): node})
                run = ArrayProgram([gap], [*form.explicit.states, *form.symbols]).at(DOUBLES, x)
                gaps = run([*states.T, *shot.unknowns])[:, 0]
                (changes,) = np.nonzero(gaps[:-1] * gaps[1:] < 0)
                # The crossing at which the solution is furthest from its limit comes first.
                heights = np.abs(states[changes, 0] - states[0, 0]).round(3)
                place = next(p.rough for p in form.points if p.place == term.place)
                return list(place - x[changes[np.argsort(-heights, kind="stable")]])
        return []


def _is_like(shot: Shot, low: Shot, high: Shot) -> bool:
    """Whether its outcome is nearer to that of `low`."""
    assert shot.outcome is not None and low.outcome is not None and high.outcome is not None
    if shot.outcome in (low.outcome, high.outcome):
        return shot.outcome == low.outcome
    if shot.outcome[1] * low.outcome[1] * high.outcome[1] and low.outcome[1] != high.outcome[1]:
        return shot.outcome[1] == low.outcome[1]
    # The solution with fewest crossings lies next to the shot that has fewest.
    return (shot.outcome[0] > min(low.outcome[0], high.outcome[0])) == (
        low.outcome[0] > high.outcome[0]
    )


def _parting(low: Shot, high: Shot, size: int) -> tuple[int, Array]:
    """How many points of the first shot the second shares, and its state at the last of them."""
    x, states = low.run[:, 0], low.run[:, 1 : 1 + size]
    others = interpolated(high.run, size, x)
    # A state may start from zero, so its first few values count as well.
    sizes = (
        np.maximum.accumulate(states)
        - np.minimum.accumulate(states)
        + np.abs(states[:5]).max(axis=0)
    )
    is_apart = (np.abs(states - others) > CLOSE * sizes).any(axis=1)
    is_apart |= (x - high.run[-1, 0]) * (x[-1] - x[0]) > 0
    is_apart[0] = False
    count = int(is_apart.argmax()) if is_apart.any() else len(x)
    return count, others[count - 1]

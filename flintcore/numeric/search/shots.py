"""A shot from one end, and what becomes of it beside the conditions at the other."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from flintcore.analysis.normal_form import RIGHT
from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, function, substitute
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, Array, distinct
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.collocation.truncation import with_local_ends
from flintcore.numeric.search.guesses import Guesser, sign_changes
from flintcore.numeric.search.integrator import Integrator, dense
from flintcore.numeric.search.sampled import curve_through
from flintcore.numeric.search.starts import SearchStart, Values
from flintcore.numeric.search.stated import rough
from flintcore.numeric.search.tuning import CLOSE, SEVERAL, SHOT_STEPS, SMALL, STEP_TOLERANCE
from flintcore.series.floats import Breakdown


class Tally(NamedTuple):
    """What the gap, which is the residual of one far condition, has done so far."""

    crossings: int = 0
    side: int = 0
    returns: int = 0  # crossings that came only after a turn: a solution may have left there
    turns: int = 0  # since the last crossing
    gap: float = 0.0
    is_nearing: bool = False
    widest: float = 0.0  # of the gaps from which it has come nearer


class Shot(NamedTuple):
    unknowns: Array
    run: Array  # as the integrator gives it, with the far conditions last
    tallies: Sequence[tuple[Any, ...]] = ()  # by point, the fields of a `Tally`
    # It changes where a solution lies between two shots: crossings, side and returns.
    outcome: tuple[int, int, int] | None = None

    def first(self, count: int) -> "Shot":
        return Shot(self.unknowns, self.run[:count], self.tallies[:count])


def far_conditions(form: Form, side: int) -> list[Expr]:
    """What must vanish at an end. At a free one they are functions of x, whose zero is that end."""
    end, piece = (form.model.left, form.model.right)[side == RIGHT], form.normal.outer_piece(side)
    kind, states = form.end(side), form.explicit.states
    gaps = [node - value for node, value in kind.limits if end.is_infinite and node in states]
    if end.is_infinite and not gaps:
        # The factor of a growing function is unknown, so logarithmic derivatives are compared.
        growths = [(node, g) for node, g in kind.behaviours if g.leaves != {VARIABLE}]
        growths += [
            (function(node.data[0]), VARIABLE ** (node.data[1] - (value is ZERO)))
            for node, value in kind.limits
        ]
        gaps = [derivative(f) * g / derivative(g) - f for f, g in growths if not g.is_constant]
    found = [piece.reduced(each) for each in (*gaps, *end.values, *form.end(side).approximate)]
    if (unknown := free_place(form, side)) is not None:
        assert isinstance(end.place, Expr)
        value = (VARIABLE - substitute(end.place, {unknown: ZERO})) / partial(end.place, unknown)
        found = [substitute(each, {unknown: value}) for each in found]
    return list(dict.fromkeys(found))


def free_place(form: Form, side: int) -> Expr | None:
    """The unknown that is the place of an end, if a shot from the other end does not need it."""
    place, other = form.end(side).place, (form.model.left, form.model.right)[side != RIGHT]
    if isinstance(place, str) or len(place.leaves) != 1:
        return None
    (unknown,) = place.leaves
    held = (*form.rates, *other.expressions, partial(place, unknown))
    return None if any(unknown in each.leaves for each in held) else unknown


class Shooter:
    """The gap is the first of the `conditions`. A shot stops after `most` crossings of it.

    At a free end it stops at that crossing, where the next condition gives its outcome.
    """

    def __init__(
        self, guesser: Guesser, start: SearchStart, conditions: Sequence[Expr], most: int
    ) -> None:
        self.guesser, self.form, self.start, self._most = guesser, guesser.form, start, most
        states, self.far = self.form.explicit.states, self.form.end(-start.side)
        self.is_infinite = isinstance(self.far.place, str)
        self.settles = self.form.has_limits(self.far.side)
        self.is_free = free_place(self.form, self.far.side) is not None
        self._integrator, self._steps, self.size = Integrator(self.form, conditions), 0, len(states)
        self._gap = ArrayProgram(conditions[:1], [*states, *self.form.symbols])
        self._empty = np.zeros((0, 1 + 2 * self.size + len(conditions)))

    def shoot(self, values: Values) -> Shot:
        shot = Shot(np.array([values[each] for each in self.form.symbols]), self._empty)
        if self._steps > SHOT_STEPS * 2 * SEVERAL * max(self._most, 3) * (1 + 3 * self.is_infinite):
            raise Breakdown("the shots take too many steps")
        try:
            opening = self.start.opening(values)
        except (Breakdown, ArithmeticError, ValueError):
            return shot
        return self.continued(shot, *opening)

    def continued(self, shot: Shot, x: float, state: Sequence[float], step: float) -> Shot:
        """The shot, which ends just before x, with what follows from this state."""
        stop = self.far.side * math.inf
        if not self.is_free:
            stop = rough(self.far.place, dict(zip(self.form.symbols, shot.unknowns, strict=True)))
        if not self.far.side * (stop - x) > 0:
            return shot
        if self.far.is_open and math.isfinite(stop):
            stop -= (stop - x) * SMALL
        parts, column, tallies = [shot.run], 1 + 2 * self.size, list(shot.tallies)

        def points() -> Iterator[list[float]]:
            for part in self._integrator.parts(x, state, shot.unknowns, step, stop):
                parts.append(part := part[np.isfinite(part[:, column:].sum(axis=1))])
                yield from part[:, [0, column]].tolist()

        last = shot.run[-1, 0] if tallies else math.nan
        self._tally(islice(points(), SHOT_STEPS * (self._most + 2)), tallies, last)
        self._steps += len(tallies) - len(shot.tallies)
        run, outcome = np.concatenate(parts)[: len(tallies)], None
        if len(run) > 1 and (tally := Tally(*tallies[-1])).crossings > self._most:
            # Only a free end has a side here: that of its last condition, where the gap vanishes.
            (a, b), (before, after) = run[-2:, column], run[-2:, -1]
            side = 1 if before + (after - before) * a / (a - b) > 0 else -1
            outcome = tally.crossings, side * self.is_free, 0
        elif len(run) > 1 and not self.is_free:
            outcome = tally.crossings, tally.side, tally.returns * self.is_infinite
        return Shot(shot.unknowns, run, tallies, outcome)

    def _tally(self, points: Iterable[list[float]], tallies: list[Any], last: float) -> None:
        """Add one for each place and gap, until the outcome of the shot is clear."""
        crossings, side, returns, turns, old, was_nearing, widest = (tallies or [Tally()])[-1]
        longest, has_moved = 0.0, False
        for x, gap in points:
            size, step, last = abs(gap), abs(x - last), x
            if (is_nearing := size < abs(old)) or gap * side < 0:
                widest = max(widest, abs(old))
            if gap * side < 0:
                crossings, returns, turns, is_nearing = (
                    crossings + 1,
                    returns + bool(turns),
                    0,
                    False,
                )
            elif was_nearing and not is_nearing:
                turns += 1
            side, old, was_nearing = (gap > 0) - (gap < 0) or side, gap, is_nearing
            tallies.append((crossings, side, returns, turns, gap, is_nearing, widest))
            # Steps that shrink so much are running into a singularity.
            if crossings > self._most or step < (longest := max(longest, step)) * SMALL:
                return
            if self.is_infinite and step > 0:
                change = max([abs(gap - each[4]) for each in tallies[-6::2]])
                has_moved |= change > CLOSE * size
                has_settled = has_moved and change < 8 * STEP_TOLERANCE * size
                has_left = self.settles and SMALL * size > widest > 0
                # A shot that twice nears its limit and turns away is trapped.
                if turns >= 2 or has_left or (has_settled and not turns):
                    return

    def remoteness(self, shot: Shot) -> Array:
        """By point, the largest distance of a state from its limit, over its range so far."""
        known = dict(zip(self.form.symbols, shot.unknowns, strict=True))
        limits = (self.far.limit_of(state) for state in self.form.explicit.states)
        levels = np.array([math.nan if each is None else rough(each, known) for each in limits])
        gaps = np.abs(shot.run[:, 1 : 1 + self.size] - levels)
        return np.asarray(np.nan_to_num(gaps / np.maximum.accumulate(gaps)).max(axis=1))

    def curve(self, shot: Shot, shift: float = 0.0) -> Curve:
        """The shot as a guess. Towards a limit, it is kept up to where it comes nearest."""
        points, unknowns = shot.run, shot.unknowns
        if self.settles and len(points) > 1:
            if (remoteness := self.remoteness(shot)[::-1]).min() > 1 / 2:
                raise Breakdown("a shot never nears the limits")
            points = points[: len(points) - int(remoteness.argmin())]
        if len(points) < 2:
            raise Breakdown("a shot breaks down at once")
        x, states = dense(points, self.size)
        if self.is_free:
            gaps = self._gap.at(DOUBLES, x)([*states.T, *unknowns])[:, 0]
            if not (ends := sign_changes(x, gaps)[:: self.far.side]):
                raise Breakdown("a shot never meets the condition at the free end")
            return ended_at(self.guesser, self.far.side, ends[-1], x, states, unknowns)
        curve = curve_through(
            self.guesser, x + shift, states, unknowns, self.start.free, self.start.side
        )
        if self.is_infinite and not self.settles and not self.far.behaviours:
            # A limit of a high derivative is too far from linear to be imposed at a cut.
            return with_local_ends(curve, [self.far.side])[0]
        return curve


def ended_at(
    guesser: Guesser, side: int, end: float, x: Array, states: Array, unknowns: Array
) -> Curve:
    """The guess from sampled states, with its free end at a place among them."""
    form, unknowns, is_kept = guesser.form, unknowns.copy(), side * x < side * end
    place, unknown = form.end(side).place, free_place(form, side)
    assert isinstance(place, Expr) and unknown is not None
    offset, slope = rough(place, {unknown: 0.0}), rough(partial(place, unknown), {})
    unknowns[form.symbols.index(unknown)] = (end - offset) / slope
    inner = distinct(x[is_kept], [end])
    states = np.stack([np.interp(inner, x, column) for column in states.T], axis=1)
    return curve_through(guesser, inner, states, unknowns)

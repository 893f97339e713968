"""Guesses for Newton's method, made from the problem alone.

Their lengths and amplitudes come from the equations, so they follow any scaling of the problem.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from operator import ge
from typing import NamedTuple

import numpy as np

from flintcore.expressions.graph import Expr, partial, symbol
from flintcore.numeric.collocation.arrays import Array
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.collocation.meshing import completed, first_curve
from flintcore.numeric.hints import Hint
from flintcore.numeric.search.misfit import Misfit
from flintcore.numeric.search.stated import rough, stated_by_function
from flintcore.numeric.search.templates import Coordinate, Template, fitted

_LENGTHS = 4.0 ** np.arange(-14, 15)  # from which a few are chosen, each within a factor of 2
_NEAR_LENGTHS = 2.0 ** np.array([0, 1, -1, 2, -2, 3, -3])  # times the best of them
_AS_GOOD = 0.02  # a misfit within this of the least tells nothing against a length
_AMPLITUDES = 2.0 ** np.concatenate(
    [np.arange(-60, -8, 2), np.arange(-8, 8, 0.25), np.arange(8, 61, 2)]
)
_MOST_AMPLITUDES = 4  # that balance one bump
_PLAIN_AMPLITUDES = (1.0, -1.0, 4.0, 0.25, -4.0, 16.0)  # where the equations suggest none
_RIPPLE = 2.0**-6  # an amplitude at which most equations are nearly linear
_NARROW = 0.25  # of the length that fits best, where a well must hold the function
_WELL_WIDTH = 2.0  # of a ripple, in decay lengths

Direction = tuple[int, ...]  # by function, the sign of its bump, or 0


@dataclass(frozen=True)
class Guess:
    templates: tuple[Template, ...]  # by function
    unknowns: Array
    misfit: float = math.inf  # the residual of the equations over the size of their terms
    direction: Direction = ()
    is_balanced: bool = False  # whether the equations gave the height of its bump

    @property
    def coordinate(self) -> Coordinate:
        return self.templates[0].coordinate

    @property
    def is_constant(self) -> bool:
        return all(template.is_constant for template in self.templates)


class Base(NamedTuple):
    """The simplest curve with the stated values, and bumps that can be added without harm."""

    guess: Guess
    bumps: list[Template]

    def bumped(self, nodes: int, direction: Direction, amplitude: float) -> Guess:
        triples = zip(self.guess.templates, self.bumps, direction, strict=True)
        templates = (own.plus(bump.waved(nodes), amplitude * sign) for own, bump, sign in triples)
        return Guess(tuple(templates), self.guess.unknowns, direction=direction)


class Ripple(NamedTuple):
    """A bump in one function, which is otherwise at `level`, that a potential well could hold."""

    guess: Guess
    function: int
    level: float


class Guesser:
    def __init__(self, form: Form, hints: Sequence[Hint]) -> None:
        self.form, self._hints, self.misfit = form, hints, Misfit(form)
        self._known = {symbol(h.name): float(h.value) for h in hints if h.name in form.unknowns}
        self._known |= form.breaks
        places = [end.place for end in form.ends if isinstance(end.place, Expr)]
        fixed = {*self._known, *(leaf for place in places for leaf in place.leaves)}
        self._free = [n for n, s in enumerate(form.symbols) if s in self.misfit.symbols - fixed]
        self.end_unknowns = [n for n in form.end_unknowns if form.symbols[n] not in fixed]
        count = len(form.model.functions)
        self._units = [tuple(int(i == n) for i in range(count)) for n in range(count)]

    def _frame(self, length: float) -> tuple[Coordinate, dict[Expr, float]]:
        """The coordinate of this length, and the unknowns that it fixes: those of a free end."""
        known, places = dict(self._known), [end.place for end in self.form.ends]
        inner = [point.rough for point in self.form.points[1:-1]]
        for side, (place, other) in zip((-1, 1), (places, places[::-1]), strict=True):
            if isinstance(place, Expr) and math.isnan(rough(place, known)):
                passed = (side * x for x in (*inner, rough(other, known)) if math.isfinite(x))
                x = side * (max(passed, default=0.0) + length)
                free = min(place.leaves - known.keys(), key=repr)
                known = dict.fromkeys(place.leaves, 1.0) | known
                known[free] += (x - rough(place, known)) / rough(partial(place, free), known)
        low, high = (rough(place, known) for place in places)
        if math.isfinite(high - low):
            return Coordinate(low, high, high - low), known
        if math.isfinite(low) or math.isfinite(high):
            return Coordinate(low, high, length), known
        centres = inner + [feature.centre for feature in self.form.features]
        return Coordinate(low, high, length, float(np.median(centres or [0.0]))), known

    def base(self, length: float) -> Base:
        coordinate, known = self._frame(length)
        stated = stated_by_function(self.form, self._hints, known)
        templates, bumps = zip(*(fitted(coordinate, own) for own in stated.values()), strict=True)
        unknowns = np.array([known.get(each, 1.0) for each in self.form.symbols], dtype=float)
        return Base(Guess(templates, unknowns), list(bumps))

    @cached_property
    def _bases(self) -> list[Base]:
        return [self.base(length) for length in ([1.0] if self.knows_end() else _LENGTHS)]

    def knows_end(self) -> bool:
        """Whether the conditions and the hints give a finite domain."""
        return self._frame(1.0)[0] == self._frame(2.0)[0]

    def _bases_near(self, rated: Sequence[Guess], count: int) -> list[Base]:
        if len(self._bases) == 1:
            return self._bases
        return [self.base(best_length(rated) * factor) for factor in _NEAR_LENGTHS[:count]]

    def rated(self, guess: Guess, bumps: Sequence[Template] = ()) -> Guess:
        """With the parameters of the equations fitted, and its misfit.

        A parameter depends on all the functions. So if there is one, each constant function gets
        its bump, of the height that fits best.
        """
        own = guess.templates
        is_used = (self._free or self.form.has_free_points) and not all(
            each.is_constant for each in own
        )
        flat = {n: bump for n, bump in enumerate(bumps) if is_used and own[n].is_constant}
        unknowns, heights, misfit = self.misfit.least(own, guess.unknowns, self._free, flat)
        templates = (t.plus(flat[n], heights[n]) if n in flat else t for n, t in enumerate(own))
        return replace(guess, templates=tuple(templates), unknowns=unknowns, misfit=misfit)

    def plain(self) -> list[Guess]:
        """The simplest curve with the stated values, at its best length and then at others."""
        rated = [self.rated(*base) for base in self._bases]
        if len(rated) == 1:
            return rated
        near = [self.rated(*base) for base in self._bases_near(rated, len(_NEAR_LENGTHS))]
        return sorted(near[:3], key=lambda guess: guess.misfit) + near[3:]

    def bumps(self, nodes: int) -> list[Guess]:
        """The simplest curves plus a bump: first the balanced ones, then those of plain heights."""
        even = (1,) * len(self._units)
        positive = list(dict.fromkeys([even, *self._units]))
        mixed = [tuple(1 - 2 * each for each in unit) for unit in self._units[1:]]
        pairs = product(self._bases, positive if self._free else [even])
        rated = [guess for pair in pairs for guess in self._balanced(*pair, nodes)]
        bases = self._bases_near(rated, 5)
        if len(bases) > 1 and not 1 / 8 < bases[0].guess.coordinate.length < 8:
            bases = [*bases, self.base(1.0)]  # most authors choose their units well
        balanced = [
            guess
            for base, direction in product(bases, positive + mixed)
            for guess in self._balanced(base, direction, nodes)
        ]
        plain = [
            self.rated(base.bumped(nodes, direction, amplitude))
            for base, amplitude, direction in product(bases[:3], _PLAIN_AMPLITUDES, positive)
        ]
        return [guess for own in (balanced, plain) for guess in sorted(own, key=_rank)]

    def _balanced(self, base: Base, direction: Direction, nodes: int) -> Iterator[Guess]:
        """Bumps so high that an integral condition holds, or else that the residual is orthogonal
        to them (Galerkin's condition).
        """
        x, unknowns = base.guess.coordinate.samples(), base.guess.unknowns
        own = self.misfit.derivatives(base.guess.templates, x)
        added = self.misfit.derivatives([bump.waved(nodes) for bump in base.bumps], x)
        for sign in (1, -1):
            heights = sign * _AMPLITUDES[:, None, None]
            moved = [a + d * heights * b for a, b, d in zip(own, added, direction, strict=True)]
            if (misses := self.misfit.of_integral(moved, unknowns, x)) is None and not self._free:
                residuals = self.misfit.residuals(moved, unknowns, x)
                misses = np.einsum("f,fax,fx->a", direction, residuals, [b[:, 0] for b in added])
            # A free parameter can balance any height.
            roots = [sign] if misses is None else sign_changes(sign * _AMPLITUDES, misses)
            for amplitude in roots[:_MOST_AMPLITUDES]:
                guess = self.rated(base.bumped(nodes, direction, amplitude), base.bumps)
                yield replace(guess, is_balanced=True)

    def ripples(self, nodes: int, sign: int) -> Iterator[Ripple]:
        """One for each function that its conditions allow to be constant."""
        if self._free:
            yield from self._narrow_bump(nodes) if sign > 0 else ()
            return
        for index, unit in enumerate(self._units):
            template = self._bases[0].guess.templates[index]
            if template.is_constant:
                base = self.base(self._decay_length(index))
                yield Ripple(base.bumped(nodes, unit, sign * _RIPPLE), index, template.in_t[0])

    def _narrow_bump(self, nodes: int) -> Iterator[Ripple]:
        """With a free parameter the conditions set the height, so only the length can be small."""
        best = self.plain()[0]
        is_flat = best.is_constant
        best = self.bumps(nodes)[0] if is_flat else best
        base = self.base(best.coordinate.length * _NARROW)
        guess = next(self._balanced(base, best.direction, nodes), None) if is_flat else base.guess
        for index, template in enumerate(guess.templates if guess else ()):
            if guess and (best.direction[index] if is_flat else not template.is_constant):
                level = template.derivatives(np.array([guess.coordinate.high]), 1)[0, 0]
                yield Ripple(guess, index, level)

    def _decay_length(self, index: int) -> float:
        """A few times that over which a small disturbance of a function dies away."""
        order, strengths = self.form.model.orders[index], []
        for guess, _ in self._bases:
            length = guess.coordinate.length
            x = guess.coordinate.samples()[-1:]
            slopes = self.misfit.slopes(
                self.misfit.derivatives(guess.templates, x), guess.unknowns, x
            )
            strengths.append(abs(slopes[0, index, self.misfit.functions[index]]) * length**order)
            # A centrifugal term is as strong at every length.
            if strengths[-1] > 1 + 2 * strengths[0]:
                return float(length * _WELL_WIDTH / strengths[-1] ** (1 / order))
        return 1.0

    def knows_start(self) -> bool:
        """Whether the conditions and the hints give every value at a finite left end."""
        coordinate, known = self._frame(1.0)
        stated = stated_by_function(self.form, self._hints, known)
        counts = (
            len({each.order for each in own if each.x == coordinate.low}) for own in stated.values()
        )
        is_given = all(map(ge, counts, self.form.model.orders))
        return is_given and math.isfinite(coordinate.low) and not self._free

    def curve(self, guess: Guess) -> Curve:
        def states(x: Array) -> Array:
            own = self.misfit.derivatives(guess.templates, x)
            return np.concatenate([each[:, :-1] for each in own], axis=1)

        curve = first_curve(self.form, states, guess.unknowns, guess.coordinate.mesh())
        return completed(curve, self.end_unknowns)


def _rank(guess: Guess) -> float:
    # Rounded, so that of two mirror images the positive one stays first.
    return round(guess.misfit, 6)


def best_length(rated: Sequence[Guess]) -> float:
    """Of those that fit about as well as the best, the one nearest to 1."""
    least = min((guess.misfit for guess in rated), default=math.inf)
    good = [guess.coordinate.length for guess in rated if guess.misfit <= least + _AS_GOOD]
    return float(min(good, key=lambda length: abs(math.log(length)), default=1.0))


def sign_changes(grid: Array, values: Array) -> list[float]:
    """Where a sampled function vanishes, by linear interpolation."""
    (changes,) = np.nonzero(values[:-1] * values[1:] < 0)
    shares = np.nan_to_num(values[changes] / (values[changes] - values[changes + 1]), nan=0.5)
    return list(grid[changes] + shares * (grid[changes + 1] - grid[changes]))

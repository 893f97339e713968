"""Guesses for Newton's method, made from the problem alone.

Their lengths and amplitudes come from the equations, so they follow any scaling of the problem.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from flintcore.analysis.normal_form import octaves_of
from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import Expr, number, symbol
from flintcore.numeric.collocation.arrays import Array, finite
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations
from flintcore.numeric.collocation.fitting import completed
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.collocation.meshing import first_curve
from flintcore.numeric.ends.series import SeriesEnd
from flintcore.numeric.hints import Hint
from flintcore.numeric.search.misfit import Misfit
from flintcore.numeric.search.stated import StatedValues, rough
from flintcore.numeric.search.templates import Coordinate, Template, fitted
from flintcore.numeric.search.tuning import CLOSE, FEW, LARGE, MOST_OCTAVES, NOISE, SEVERAL

_NEAR_LENGTHS = 2.0 ** np.array([0, 1, -1, 2, -2, 3, -3])  # times the best length
_PLAIN_AMPLITUDES = (1.0, -1.0, 4.0, 0.25, -4.0, 16.0)  # where the equations suggest none

Direction = tuple[int, ...]  # by function, the sign of its bump, or 0


@dataclass(frozen=True)
class TemplateGuess:
    """A guess that is made of templates."""

    templates: tuple[Template, ...]  # by function
    bumps: tuple[Template, ...]  # by function, what can be added without changing a stated value
    unknowns: Array
    misfit: float = math.inf  # the residual of the equations over the size of their terms
    direction: Direction = ()

    @property
    def coordinate(self) -> Coordinate:
        return self.templates[0].coordinate

    @property
    def is_constant(self) -> bool:
        return all(template.is_constant for template in self.templates)

    def bumped(self, nodes: int, direction: Direction, amplitude: float) -> "TemplateGuess":
        triples = zip(self.templates, self.bumps, direction, strict=True)
        templates = (own.plus(bump.waved(nodes), amplitude * sign) for own, bump, sign in triples)
        return replace(self, templates=tuple(templates), direction=direction)


class BoundState(NamedTuple):
    """A bump in one function, which is otherwise at `level`, that a potential well could bind."""

    ansatz: TemplateGuess
    function: int
    level: float


class Guesser:
    """`starts` are values of unknowns to start from, as hints of them would be."""

    def __init__(
        self, form: Form, hints: Sequence[Hint], starts: Mapping[str, float] | None = None
    ) -> None:
        self.form, self.misfit, self.stated = form, Misfit(form), StatedValues(form, hints)
        named = {**(starts or {}), **{hint.name: float(hint.value) for hint in hints}}
        self.known = {symbol(n): v for n, v in named.items() if n in form.unknowns} | form.breaks
        places = [end.place for end in form.ends if isinstance(end.place, Expr)]
        fixed = {*self.known, *(leaf for place in places for leaf in place.leaves)}
        # The unknowns that are fitted to the equations, and those that are fitted to the ends.
        self.free = [n for n, s in enumerate(form.symbols) if s in self.misfit.symbols - fixed]
        # A name that a behaviour holds nonlinearly would run away in a fit to a plain guess.
        fixed |= _nonlinear(g for end in form.ends for _, g in end.behaviours)
        self.end_unknowns = [n for n in form.end_unknowns if form.symbols[n] not in fixed]
        series = [end for end in form.ends if isinstance(end, SeriesEnd)]
        fixed |= _nonlinear(g for end in series for _, g in end.start.system.leading)
        linear = {symbol(name) for end in series for name in end.names} - fixed
        self._coefficients = [n for n in self.end_unknowns if form.symbols[n] in linear]
        count = len(form.model.functions)
        self._units = [tuple(int(i == n) for i in range(count)) for n in range(count)]
        self.hints = hints

    @cached_property
    def octaves(self) -> int:
        """How far from 1 a length may lie, in powers of 2: the numbers of the problem bound it."""
        model = self.form.model
        exprs = [*self.form.rates, *model.left.expressions, *model.right.expressions]
        exprs += [expr for tie in model.ties for expr in tie.expressions]
        exprs += [number(hint.value) for hint in self.hints]
        return min(2 * octaves_of(exprs) + 6, MOST_OCTAVES)

    def _frame(self, length: float) -> tuple[Coordinate, dict[Expr, float]]:
        """The coordinate of this length, and the unknowns that it fixes: those of a free end."""
        known, places = dict(self.known), [end.place for end in self.form.ends]
        inner = [point.rough for point in self.form.points[1:-1]]
        for side, (place, other) in zip((-1, 1), (places, places[::-1]), strict=True):
            if isinstance(place, Expr) and math.isnan(rough(place, known)):
                passed = (side * x for x in (*inner, rough(other, known)) if math.isfinite(x))
                x = side * (max(passed, default=0.0) + length)
                free = min(place.leaves - known.keys(), key=repr)
                known = dict.fromkeys(place.leaves, 1.0) | known
                for _ in range(2):  # the first may lose a tiny length to rounding
                    known[free] += (x - rough(place, known)) / rough(partial(place, free), known)
        low, high = (rough(place, known) for place in places)
        if math.isfinite(high - low):
            return Coordinate(low, high, high - low), known
        if math.isfinite(low) or math.isfinite(high):
            return Coordinate(low, high, length), known
        centres = sorted(inner + [feature.centre for feature in self.form.features]) or [0.0]
        middle = (centres[len(centres) // 2] + centres[(len(centres) - 1) // 2]) / 2
        return Coordinate(low, high, length, middle), known

    def simplest(self, length: float) -> TemplateGuess:
        """The simplest curve of this length that has the stated values."""
        coordinate, known = self._frame(length)
        unknowns = np.array([known.get(each, 1.0) for each in self.form.symbols], dtype=float)
        named = zip(self.form.model.functions, self.stated.by_function(known), strict=True)
        pairs = (
            fitted(coordinate, own, self.stated.behaviour(name, coordinate, unknowns))
            for name, own in named
        )
        templates, bumps = zip(*pairs, strict=True)
        return TemplateGuess(templates, bumps, unknowns)

    @cached_property
    def knows_length(self) -> bool:
        """Whether the conditions and the hints give a finite domain."""
        return self._frame(1.0)[0] == self._frame(2.0)[0]

    @cached_property
    def of_every_length(self) -> list[TemplateGuess]:
        """The simplest curve at lengths that differ by factors of 4."""
        exponents = [0] if self.knows_length else range(-self.octaves, self.octaves + 1, 2)
        return [self.simplest(2.0**n) for n in exponents if self._is_resolved(2.0**n)]

    def _is_resolved(self, length: float) -> bool:
        """Whether floats can tell points this far apart, where the domain lies."""
        places = (abs(point.rough) for point in self.form.points if math.isfinite(point.rough))
        return self.knows_length or length > 2.0**-36 * max(places, default=0.0)

    def _near_best(self, rated: Sequence[TemplateGuess], count: int) -> list[TemplateGuess]:
        if self.knows_length:
            return self.of_every_length
        best = best_length(rated, self._usual_length)
        return [self.simplest(best * factor) for factor in _NEAR_LENGTHS[:count]]

    @cached_property
    def _usual_length(self) -> float:
        """For guesses that fit alike at every length: that of the operator, a source or a break."""
        bases, order = self.of_every_length, self.form.model.orders[0]
        lengths, residuals, rates = self._far_slopes
        matrix = np.tile(np.eye(rates.shape[2], k=1), (len(bases), 1, 1))
        matrix[:, [group[-1] for group in self.form.groups[: rates.shape[1]]]] = finite(rates)
        fastest = np.abs(np.linalg.eigvals(matrix)).max(axis=1)
        best = finite(np.abs(residuals[..., 0]).sum(axis=1) * lengths**order).argmax()
        source = lengths[best] if bases[0].is_constant and 0 < best < len(bases) - 1 else 0
        longer = max(_own_length(lengths, fastest * lengths, 1), source)
        return float(longer or self.form.extent or 1)

    @cached_property
    def _far_slopes(self) -> tuple[Array, Array, Array]:
        """The lengths of the simplest curves, their residuals, and their outermost Jacobians."""
        bases = self.of_every_length
        own, x = self.misfit.sampled([base.templates for base in bases])
        arguments = own, np.array([base.unknowns for base in bases]), x
        outermost = -1 if math.isinf(bases[0].coordinate.high) else 0
        slopes = self.misfit.slopes(*arguments)[:, outermost, :, : len(self.form.explicit.states)]
        lengths = np.array([base.coordinate.length for base in bases])
        return lengths, self.misfit.residuals(*arguments), slopes

    def rated(self, guesses: Sequence[TemplateGuess]) -> list[TemplateGuess]:
        """With the parameters of the equations fitted, and their misfits.

        A parameter depends on all the functions. So if there is one, each constant function gets
        its bump, of the height that fits best.
        """
        if not guesses:
            return []
        own, x = self.misfit.sampled([each.templates for each in guesses])
        has_parameter = bool(self.free) or self.form.has_free_points
        is_bumped = has_parameter & np.array(
            [[t.is_constant and not g.is_constant for t in g.templates] for g in guesses]
        )
        bumps = self.misfit.sampled([each.bumps for each in guesses])[0] if is_bumped.any() else []
        bumps = [bump * is_bumped[:, n, None, None] for n, bump in enumerate(bumps)]
        unknowns, found = np.array([each.unknowns for each in guesses]), []
        fits = self.misfit.least(own, unknowns, x, self.free, bumps)
        for guess, values, heights, misfit in zip(guesses, *fits, strict=True):
            triples = zip(guess.templates, guess.bumps, heights, strict=False)
            templates = tuple(t.plus(b, h) if h else t for t, b, h in triples) or guess.templates
            found.append(replace(guess, templates=templates, unknowns=values, misfit=misfit))
        return found

    @cached_property
    def plain(self) -> list[TemplateGuess]:
        """The simplest curve with the stated values, at its best length and then at others."""
        if self.knows_length and not self.free:
            return self.of_every_length
        rated = self.rated(self.of_every_length)
        if self.knows_length:
            return rated
        near = self.rated(self._near_best(rated, len(_NEAR_LENGTHS)))
        return sorted(near[:3], key=_rank) + near[3:]

    def bumps(self, nodes: int) -> Iterator[list[TemplateGuess]]:
        """The simplest curves plus a bump: first the balanced ones, then those of plain heights."""
        even = (1,) * len(self._units)
        positive = list(dict.fromkeys([even, *self._units]))
        mixed = [tuple(1 - 2 * each for each in unit) for unit in self._units[1:]]
        bases = self.of_every_length
        if not self.knows_length:
            bases = self._near_best(
                self._balanced(bases, positive if self.free else [even], nodes), 5
            )
            if not 1 / 8 < bases[0].coordinate.length < 8:
                bases.append(self.simplest(1.0))  # most authors choose their units well
        yield sorted(self._balanced(bases, positive + mixed, nodes), key=_rank)
        choices = product(bases[:3], _PLAIN_AMPLITUDES, positive)
        yield sorted(self.rated([base.bumped(nodes, d, a) for base, a, d in choices]), key=_rank)

    def _balanced(
        self, bases: Sequence[TemplateGuess], directions: Sequence[Direction], nodes: int
    ) -> list[TemplateGuess]:
        """Bumps so high that an integral condition holds, or else that the residual is orthogonal
        to them (Galerkin's condition).
        """
        own, x = self.misfit.sampled([base.templates for base in bases])
        added = self.misfit.sampled([[b.waved(nodes) for b in base.bumps] for base in bases])[0]
        unknowns, found = np.array([base.unknowns for base in bases]), []
        far = np.linspace(6.0, self.octaves + 12, max(SEVERAL, self.octaves // 2))
        amplitudes = 2.0 ** np.concatenate([-far[::-1], np.arange(-5.5, 6, 0.5), far])

        levels = np.max([np.abs(each[..., 0]).max(axis=1) for each in own], axis=0)

        def misses(direction: Direction, heights: Array, at: Array) -> Array:
            """By height and by base, for the bases at these indices."""
            pairs = zip(own, added, direction, strict=True)
            moved = [a[at] + d * heights[..., None, None] * b[at] for a, b, d in pairs]
            if self.misfit.integral is not None:
                return self.misfit.of_integral(moved, unknowns[at], x[at])
            weights = np.stack([b[at, :, 0] for b in added], axis=-1) * direction
            residuals = self.misfit.residuals(moved, unknowns[at], x[at])
            return np.asarray((residuals * weights).sum(axis=(2, 3)))

        for direction, sign in product(directions, (1, -1)):
            if self.free and self.misfit.integral is None:  # a parameter can balance any height
                found += [base.bumped(nodes, direction, sign) for base in bases]
                continue
            signs = np.sign(misses(direction, sign * amplitudes[:, None], np.arange(len(bases))))
            # Beside a large constant, a tiny bump is all rounding.
            is_root = (signs[:-1] * signs[1:] < 0) & (amplitudes[1:, None] > NOISE * levels)
            below, at = np.nonzero(is_root & (is_root.cumsum(axis=0) <= FEW))
            finer = sign * np.geomspace(amplitudes[below], amplitudes[below + 1], 9)
            for n, grid, values in zip(at, finer.T, misses(direction, finer, at).T, strict=True):
                roots = sign_changes(grid, values)[:1]
                found += [bases[int(n)].bumped(nodes, direction, root) for root in roots]
        return self.rated(found)

    def bound_states(self, nodes: int, sign: int) -> Iterator[BoundState]:
        """A small bump in each function that its conditions allow to be constant."""
        for index, unit in enumerate(() if self.free else self._units):
            template = self.of_every_length[0].templates[index]
            if template.is_constant:
                base = self.simplest(2 * self._decay_length(index) or 1.0)
                yield BoundState(base.bumped(nodes, unit, sign * CLOSE), index, template.in_t[0])

    def _decay_length(self, index: int) -> float:
        """The length over which a small disturbance of a function dies away, or else 0."""
        order, (lengths, _, slopes) = self.form.model.orders[index], self._far_slopes
        strengths = np.abs(slopes[:, index, self.misfit.functions[index]]) * lengths**order
        return _own_length(lengths, strengths, order)

    def states(self, guess: TemplateGuess, x: Array) -> Array:
        """By point and state."""
        pairs = zip(guess.templates, self.form.groups, strict=False)
        return np.concatenate([own.derivatives(x, len(group)) for own, group in pairs], axis=1)

    def curve(self, guess: TemplateGuess) -> Curve:
        mesh = guess.coordinate.mesh()
        curve = first_curve(self.form, lambda x: self.states(guess, x), guess.unknowns, mesh)
        # A series is linear in its small coefficients, so a fit from zero suits every scale.
        (unknowns := curve.unknowns.copy())[self._coefficients] = 0.0
        small = curve.with_values(curve.values, unknowns)
        if self.form.is_linear:
            return small  # Newton's method finds them in one step
        is_defined = np.isfinite(Equations(small).conditions(small, small.joints())).all()
        return completed(small if is_defined else curve, self.end_unknowns)


def _own_length(lengths: Array, strengths: Array, order: int) -> float:
    """That at which a term is as strong as the derivative of this order, or else 0."""
    # A centrifugal term is as strong at every length.
    is_strong = strengths > 1 + 2 * strengths[0]
    return float((lengths / strengths ** (1 / order))[is_strong][0]) if is_strong.any() else 0.0


def _nonlinear(exprs: Iterable[Expr]) -> set[Expr]:
    return {leaf for each in exprs for leaf in each.leaves if leaf in partial(each, leaf).leaves}


def _rank(guess: TemplateGuess) -> float:
    # Rounded, so that of two mirror images the positive one stays first.
    return round(guess.misfit, 6)


def best_length(rated: Sequence[TemplateGuess], usual: float = 1.0) -> float:
    """Of those that fit about as well as the best, the one nearest to the usual.

    Where only terms with a scaling symmetry matter, a whole range of lengths fits alike. If that
    range has one edge, the other terms come in there, and so does the solution.
    """
    lengths = np.array([guess.coordinate.length for guess in rated] or [usual])
    misfits = np.array([guess.misfit for guess in rated] or [0.0])
    good = lengths[misfits <= misfits.min() + CLOSE]
    best = min(good, key=lambda each: abs(math.log(each / usual)))
    alike = lengths[misfits <= (1 + LARGE) * misfits.min() + CLOSE]
    edges = {alike.min(), alike.max()} - {lengths.min(), lengths.max()}
    if len(edges) == 1 and not CLOSE < (edge := edges.pop()) / best < 1 / CLOSE:
        return float(edge)
    return float(best)


def sign_changes(grid: Array, values: Array) -> list[float]:
    """Where a sampled function vanishes, by linear interpolation."""
    (changes,) = np.nonzero(np.sign(values[:-1]) * np.sign(values[1:]) < 0)
    shares = np.nan_to_num(values[changes] / (values[changes] - values[changes + 1]), nan=0.5)
    return list(grid[changes] + shares * (grid[changes + 1] - grid[changes]))

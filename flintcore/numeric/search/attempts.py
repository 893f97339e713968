"""The attempts of the search, in order: each is a guess and a way to solve from it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice, zip_longest
from typing import TypeVar

import numpy as np
from flint import arb

from flintcore.analysis.merging import merging_of
from flintcore.analysis.normal_form import LEFT, RIGHT
from flintcore.errors import FlintcoreError
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, function
from flintcore.numeric.budgets import NEWTON_EFFORT, PATH_EFFORT
from flintcore.numeric.collocation.adaptation import adapt
from flintcore.numeric.collocation.comparing import Shape, shape_of
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations
from flintcore.numeric.collocation.form import form_of
from flintcore.numeric.collocation.meshing import carried, with_layers
from flintcore.numeric.collocation.tuning import ROUNDING
from flintcore.numeric.ends.series import SeriesEnd
from flintcore.numeric.search.guesses import Guesser, TemplateGuess
from flintcore.numeric.search.relaxation import relaxed
from flintcore.numeric.search.tuning import FEW, SEVERAL
from flintcore.series.floats import Breakdown


@dataclass(frozen=True)
class Attempt:
    solve: Callable[[], Curve]
    effort: float = PATH_EFFORT
    is_likely: bool = False  # whether its solution is usually the one that is meant
    is_first: bool = False  # whether its source gives the fewest nodes, or the nearest end, first
    cannot_be_constant: bool = False  # however little its solution varies beside its size


Item = TypeVar("Item")
Round = Sequence[Attempt]  # the search may end after a round, but not within one


def by_newton(guess: Curve, known: Sequence[Curve] = ()) -> Attempt:
    effort = np.inf if guess.form.is_linear else NEWTON_EFFORT
    return Attempt(lambda: adapt(with_layers(guess), known=known), effort)


def from_curve(guess: Curve) -> Iterator[Round]:
    """The ways to solve from one guess, each of which reaches further than the one before."""
    yield [by_newton(guess)]
    if not guess.form.is_linear:
        from flintcore.numeric.search.homotopies import from_small_gain

        yield [Attempt(lambda: relaxed(with_layers(guess)))]
        yield [Attempt(partial(from_small_gain, guess))] * guess.form.is_finite


class Attempts:
    """`solved` gives the solutions so far, on which the later attempts depend.

    `is_wanted` tells whether a solution with so many nodes, at the fewest and the most, is of use.
    """

    def __init__(
        self,
        guesser: Guesser,
        nodes: int | None,
        solved: Callable[[], list[Curve]],
        is_wanted: Callable[[int, int], bool],
    ) -> None:
        self._form, self._guesser = guesser.form, guesser
        self._solved, self._is_wanted = solved, is_wanted
        self._nodes, self._counts = nodes or 0, range(FEW + 1) if nodes is None else [nodes]

    @cached_property
    def _first(self) -> Curve:
        return self._guesser.curve(self._guesser.plain[0])

    @cached_property
    def least(self) -> Shape:
        """The shape that the conditions force: no solution is expected to be simpler."""
        guess = self._guesser.plain[0]
        is_flat = tuple(int(each.is_constant) for each in guess.templates)
        if not any(is_flat):
            return shape_of(self._first)
        return shape_of(self._guesser.curve(guess.bumped(self._nodes, is_flat, 1.0)))

    def __iter__(self) -> Iterator[Round]:
        form, guesser = self._form, self._guesser
        if form.is_linear:
            yield [self._simplest()]
            yield from ([self._direct(guess)] for guess in guesser.plain[1:] if not self._solved())
            return
        is_free = form.has_free_ends
        is_autonomous = not any(VARIABLE in rate.leaves for rate in form.rates)
        if is_autonomous:
            yield from self._from_cycles()
        if is_free:
            yield from self._from_shots()
        if form.is_finite:
            yield from self._from_modes()
        unit = guesser.simplest(1.0)
        constant = guesser.curve(guesser.rated([unit])[0]) if unit.is_constant else None
        is_solved = constant is not None and _is_solved(constant)
        # Newton's method stays at a constant solution, and has no way to give a constant a norm.
        if constant is not None and (is_solved or guesser.misfit.integral is not None):
            yield [Attempt(lambda: constant)] * is_solved
            yield from self._from_bumps([] if is_solved else guesser.plain, not is_free)
            return
        yield [self._simplest()]
        shots = iter(()) if is_free else self._from_shots()
        if self._solved() and guesser.hints:
            # Beside a fold, two solutions lie too close together for a rough hint to part them.
            yield [self._direct(guesser.plain[0], is_deflated=True)]
        others = ([self._direct(guess)] for guess in guesser.plain[1:FEW])
        if self._solved():
            # The look for a simpler solution is short, and one scan of shots would use it up.
            yield from others
        elif form.is_finite:
            from flintcore.numeric.search.homotopies import from_small_gain

            solve = partial(from_small_gain, self._first)
            yield [replace(self._simplest(), solve=solve, effort=np.inf)]
        yield from shots
        if not is_autonomous:
            yield from self._from_cycles()
        yield from others
        yield [Attempt(lambda: relaxed(with_layers(self._first)))]
        yield from self._from_bumps(guesser.plain[FEW:], False)

    def _simplest(self) -> Attempt:
        form, guesser = self._form, self._guesser
        # With limits and no parameter, the only constant that could be a solution is this guess.
        has_limits = any(map(form.has_settled, (LEFT, RIGHT))) and not form.model.symbols
        is_varying = has_limits and not guesser.hints
        is_varying = is_varying and not (guesser.plain[0].is_constant and _is_solved(self._first))
        return replace(by_newton(self._first), is_likely=True, cannot_be_constant=is_varying)

    def _direct(self, guess: TemplateGuess, is_deflated: bool = False) -> Attempt:
        known = self._solved() if is_deflated else []
        return Attempt(lambda: by_newton(self._guesser.curve(guess), known).solve(), NEWTON_EFFORT)

    def _from_shots(self) -> Iterator[Round]:
        from flintcore.numeric.search.bisection import shot_guesses

        if not self._form.is_periodic:
            for guesses in _while_sound(shot_guesses(self._guesser, self._nodes, self._is_wanted)):
                yield [
                    replace(by_newton(g), is_likely=True, is_first=self._form.has_free_ends)
                    for g in guesses
                ]

    def _from_cycles(self) -> Iterator[Round]:
        if self._form.is_periodic:
            from flintcore.numeric.search.cycles import cycle_guesses

            for guesses in _while_sound(cycle_guesses(self._guesser)):
                yield [replace(by_newton(guess), is_first=True) for guess in guesses]

    def _from_modes(self) -> Iterator[Round]:
        if self._guesser.misfit.symbols:
            from flintcore.numeric.search.homotopies import to_constraint
            from flintcore.numeric.search.modes import mode_guesses

            for guesses in _while_sound(mode_guesses(self._guesser, self._nodes)):
                yield [Attempt(partial(to_constraint, guess), is_first=True) for guess in guesses]

    def _as_higher_order(self) -> Iterator[Round]:
        """The first attempts on the equations that a system stands for.

        A bump in a function then has its own derivative for the function that stands for that.
        """
        form, hints = self._form, self._guesser.hints
        if (merging := merging_of(form.model)) is None:
            return
        with suppress(FlintcoreError):
            merged = form_of(merging.model(form.model))
            nodes = (function(*merging.node(*state.data)) for state in form.explicit.states)
            columns = list(map(merged.states.index, nodes))
            guesser = Guesser(
                merged, [replace(h, functional=merging.functional(h.functional)) for h in hints]
            )

            def solve(attempt: Attempt) -> Curve:
                return adapt(carried(attempt.solve(), form, columns=columns))

            for own in islice(
                Attempts(guesser, self._nodes or None, list, self._is_wanted), SEVERAL
            ):
                yield [replace(each, solve=partial(solve, each)) for each in own]

    def _from_bumps(self, plain: Sequence[TemplateGuess], with_shots: bool) -> Iterator[Round]:
        from flintcore.numeric.search.homotopies import from_potential_well
        from flintcore.numeric.search.walls import balanced_wall, wall_guesses

        guesser, nodes = self._guesser, self._nodes

        def wells(sign: int) -> Iterator[Round]:
            for bound in guesser.bound_states(nodes, sign):
                yield [Attempt(partial(from_potential_well, guesser.curve(bound.ansatz), bound))]

        def from_wall(wall: TemplateGuess) -> Iterator[Round]:
            yield [Attempt(lambda: balanced_wall(guesser.curve(wall), wall.coordinate))]
            yield [self._direct(wall)]

        yield from self._as_higher_order()
        shots = self._from_shots() if with_shots else iter(())
        if nodes or guesser.hints:
            yield from shots
        walls = wall_guesses(guesser)
        yield from (own for w, is_thin in walls if is_thin and not nodes for own in from_wall(w))
        kinds = guesser.bumps(nodes)
        bumps = next(kinds)
        if guesser.misfit.integral is not None and bumps and not nodes:
            # With a norm, relaxation is descent in imaginary time, which ends in the ground state.
            yield [Attempt(lambda: relaxed(with_layers(guesser.curve(bumps[0]))))]
        # Each function of a system may carry a solution of its own, and the smallest is meant.
        leaders = {guess.direction: guess for guess in reversed(bumps)}
        yield [self._direct(guess) for guess in reversed(leaders.values())]
        yield from shots
        if not self._form.is_finite:
            yield from self._from_modes()
        bumps = [*bumps, *next(kinds)]
        others = [guess for guess in bumps if all(guess is not g for g in leaders.values())]
        yield from ([self._direct(guess)] for guess in others[:FEW])
        yield from wells(1)
        yield from (own for w, is_thin in walls if nodes or not is_thin for own in from_wall(w))
        for guess in bumps[: FEW + 1]:
            before = 0
            while before < (before := len(self._solved())):
                yield [self._direct(guess, is_deflated=True)]
        yield from wells(-1)
        excited = (chain.from_iterable(guesser.bumps(count)) for count in self._counts[1:])
        rest = chain.from_iterable(zip_longest(plain, others[FEW:], *excited))
        yield from ([self._direct(guess)] for guess in rest if guess is not None)


def _while_sound(guesses: Iterable[Item]) -> Iterator[Item]:
    """A source of guesses ends where its numbers break down."""
    with suppress(Breakdown, ArithmeticError, np.linalg.LinAlgError):
        yield from guesses


def _is_solved(constant: Curve) -> bool:
    """Whether its rates vanish to within its rounding, and it meets the conditions.

    It is a series at any end, though one whose coefficients were fitted only roughly.
    """
    form = constant.form
    # Rounding may leave a rate that is not zero, but the base of a root must not be blurred.
    if not any(_is_at_rest(constant, arb(1, radius)) for radius in (0, ROUNDING)):
        return False
    series = {each for end in form.ends if isinstance(end, SeriesEnd) for each in end.tabulated}
    misses = Equations(constant).conditions(constant, constant.joints())
    misses = misses[[row.leaves.isdisjoint(series) for row in form.rows.exprs]]
    tolerance = 100 * ROUNDING * (np.abs(constant.values).max() or ROUNDING)
    return bool(np.abs(misses).max(initial=0) <= tolerance)


def _is_at_rest(constant: Curve, blur: arb) -> bool:
    form, values = constant.form, (*constant.joints()[0].tolist(), *constant.unknowns.tolist())
    leaves = {leaf: value * blur for leaf, value in zip(form.leaves, values, strict=True)}
    return all(
        rate.is_finite() and rate.contains(0)
        for piece, part in zip(form.pieces, constant.mesh.parts, strict=True)
        for x in constant.geometry[part, constant.degree // 2, 0].tolist()
        for rate in evaluate(piece.explicit.rates, BALLS, leaves | {VARIABLE: arb(x)})
    )

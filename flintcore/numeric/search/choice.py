"""The search: try guesses in turn, rank what they lead to, and confirm the one that is meant."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice, zip_longest

from flintcore.errors import FlintcoreError, NoSolution
from flintcore.expressions.model import Model
from flintcore.numeric import budgets
from flintcore.numeric.budgets import SearchBudget, limited, unlimited
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.numeric.collocation.comparing import Shape, distance_between, is_same, shape_of
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.form import form_of
from flintcore.numeric.ends.limits import check_limits
from flintcore.numeric.ends.phases import principal_values
from flintcore.numeric.hints import Guess, Hint
from flintcore.numeric.refine.confirming import confirmed
from flintcore.numeric.search.attempts import Attempt, Attempts, Round, by_newton, from_curve
from flintcore.numeric.search.guesses import Guesser
from flintcore.numeric.search.isolation import check_isolated
from flintcore.numeric.search.ranking import Candidate, is_stiff, length_of
from flintcore.numeric.search.refusal import refusal
from flintcore.numeric.search.relatives import mirror_images, shortened
from flintcore.numeric.search.sampled import curve_of_guess
from flintcore.numeric.search.tuning import FEW, STEP_TOLERANCE, UNLIKE
from flintcore.numeric.trajectory import Trajectory
from flintcore.series.floats import Breakdown
from flintcore.support.runtime import report


class Search:
    """`bits` is the accuracy that will be asked for, so that confirming a solution is no waste.

    `within` is the side of a free end, and a place that it must not pass.
    """

    def __init__(
        self,
        model: Model,
        nodes: int | None,
        hints: Sequence[Hint],
        bits: int,
        guess: Guess | None = None,
        within: tuple[int, float] | None = None,
    ) -> None:
        self._within = within
        self._form, self._nodes, self._hints, self._bits = form_of(model), nodes, hints, bits
        self._candidates: list[Candidate] = []
        self._failures: list[Exception] = []
        self._is_exhaustive = False
        with DOUBLES.active():
            self._guesser = Guesser(self._form, hints)
            self._attempts = Attempts(self._guesser, nodes, self._curves, self._is_wanted)
            self._guessed, self._guess = None, None
            if guess is not None:
                guesser = Guesser(self._form, hints, guess.parameters)
                self._guessed = partial(curve_of_guess, guesser, guess)
                self._guess = self._guessed()

    def best(self, most_effort: float = budgets.SEARCH_EFFORT) -> Trajectory:
        check_limits(self._form.model, self._form.ends, {})
        effort = SearchBudget(most_effort)
        with DOUBLES.active(), limited(effort):
            for _ in self._run():
                while (best := self._best()) is not None and best.trajectory is None:
                    if (more := self._effort_to_improve(best, effort)) > 0:
                        effort.left = min(effort.left, more)
                        break
                    if not self._confirm(best):
                        effort.left -= budgets.NEWTON_EFFORT
                if best is not None and best.trajectory is not None:
                    break
        if self._best() is None and self._form.is_linear:
            # In many digits, it may show a node that floats do not.
            for each in self._candidates:
                self._confirm(each)
        while (best := self._best()) is not None and best.trajectory is None:
            self._confirm(best)
        if best is None or best.trajectory is None:
            raise self._refusal()
        best.trajectory.notes = (*best.trajectory.notes, *self._notes(best))
        return best.trajectory

    def every(self) -> list[Trajectory]:
        self._is_exhaustive = True
        with DOUBLES.active():
            with limited(SearchBudget(budgets.SEARCH_EFFORT)):
                for _ in self._run():
                    pass
            found = sorted(filter(self._confirm, self._eligible()), key=lambda each: each.rank)
        if not found:
            raise self._refusal()
        return [each.trajectory for each in found if each.trajectory]

    def _notes(self, best: Candidate) -> Iterator[str]:
        for hint, reading in zip(self._hints, best.readings, strict=True):
            yield from hint.notes(*reading)
        if self._is_unlike_guess(best):
            yield "the solution has another shape than the guess; none was found nearer to it"

    def _is_unlike_guess(self, best: Candidate) -> bool:
        """A flat guess, such as zero, tells of no shape."""
        with DOUBLES.active():
            is_far = self._guess is not None and distance_between(self._guess, best.curve) > UNLIKE
            return is_far and self._guess is not None and not shape_of(self._guess).is_constant

    def _refusal(self) -> Exception:
        shapes = [each.shape for each in self._candidates if not each.is_false]
        has_unconfirmed, has_guess = len(shapes) < len(self._candidates), self._guess is not None
        return refusal(
            self._form, self._nodes, self._hints, has_guess, shapes, self._failures, has_unconfirmed
        )

    def _eligible(self) -> list[Candidate]:
        return [
            each
            for each in self._candidates
            if not each.is_false
            and self._nodes in (None, each.shape.nodes)
            and self._is_meant(each.shape)
            and self._is_within(each.curve)
        ]

    def _is_within(self, curve: Curve) -> bool:
        if self._within is None:
            return True
        side, limit = self._within
        return side * curve.form.span(curve.named())[side > 0] <= side * limit

    def _is_meant(self, shape: Shape) -> bool:
        """A constant is no answer, unless it is not zero and the domain is finite and fixed."""
        form = self._form
        is_fixed = form.is_finite and not (form.is_periodic and form.model.symbols)
        return not shape.is_constant or (is_fixed and shape.size > 0)

    def _best(self) -> Candidate | None:
        with DOUBLES.active():
            return min(self._eligible(), key=lambda each: each.rank, default=None)

    def _is_wanted(self, fewest: int, most: int) -> bool:
        """Whether a solution with a number of nodes between these could be the one meant."""
        if self._nodes is not None:
            return fewest <= self._nodes <= most
        best = None if self._hints or self._is_exhaustive else self._best()
        return best is None or bool(best.shape.constants) or fewest <= best.shape.nodes

    def _effort_to_improve(self, best: Candidate, effort: SearchBudget) -> float:
        """The effort to spend on a better candidate: 0 if the conditions allow no better."""
        shape, hinted = best.shape, list(zip(self._hints, best.readings, strict=True))
        if self._form.is_linear:
            return 0
        if hinted and not all(hint.rounds_from(*reading) for hint, reading in hinted):
            is_close = not any(any(hint.notes(*reading)) for hint, reading in hinted)
            return budgets.BRIEF_EFFORT if is_close else budgets.PATH_EFFORT
        if hinted or self._guess is not None:
            return budgets.BRIEF_EFFORT if self._is_unlike_guess(best) else 0
        if shape.constants:
            return effort.left
        nodes, is_nearest = self._nodes or 0, best.is_first or not self._form.has_free_ends
        if is_nearest and shape.all_nodes == nodes and not (shape.negative or shape.turns):
            return 0
        least = self._attempts.least
        if shape.all_nodes > max(nodes, least.all_nodes):
            # A stated oscillation gives every solution endless nodes.
            if any(end.behaviours for end in self._form.ends) and best.has_oscillating_tail:
                return 0
            if best.is_first:
                return budgets.GLANCE_EFFORT
            is_likely = best.is_likely or best.has_oscillating_tail
            return budgets.BRIEF_EFFORT if is_likely else budgets.PATH_EFFORT
        if not is_nearest or (shape.negative > least.negative and not best.is_likely):
            return budgets.BRIEF_EFFORT
        is_plain = shape.turns <= least.turns + max(0, shape.all_nodes - least.all_nodes)
        is_plain = is_plain and shape.negative <= least.negative
        return 0 if is_plain or is_stiff(best.curve) else budgets.GLANCE_EFFORT

    def _confirm(self, found: Candidate) -> bool:
        if found.trajectory is None and not found.is_false:
            try:
                with unlimited():
                    with DOUBLES.active():
                        check_isolated(found.curve)
                    found.trajectory = confirmed(found.curve, self._bits)
                found.shape = replace(found.shape, nodes=found.trajectory.nodes)
            except (Breakdown, NoSolution) as failure:
                self._failures.append(failure)
                found.is_false = True
        return not found.is_false

    def _rounds(self) -> Iterator[Round]:
        if self._guess is not None and self._guessed is not None:
            yield [by_newton(self._guess)]
            yield from from_curve(self._guessed(is_fine=True))
        rounds: Iterable[Round] = self._attempts
        if self._hints:
            # A guess that is bent to a poor hint may lead nowhere.
            plain = Attempts(Guesser(self._form, ()), self._nodes, self._curves, self._is_wanted)
            hinted = iter(rounds)
            mixed = chain.from_iterable(zip_longest(plain, hinted, fillvalue=()))
            rounds = chain(islice(hinted, 2 * FEW), mixed)
        yield from rounds

    def _run(self) -> Iterator[None]:
        """Yields whenever there is a new solution."""
        for count, attempts in enumerate(self._rounds()):
            report("searching (guesses)", count)
            before, pending = len(self._candidates), list(attempts)
            while pending:
                if (found := self._try(attempt := pending.pop(0))) is not None:
                    relatives = self._relatives(found)
                    pending += [replace(attempt, solve=by_newton(r).solve) for r in relatives]
            if len(self._candidates) > before:
                yield

    def _curves(self) -> list[Curve]:
        return [each.curve for each in self._candidates]

    def _try(self, attempt: Attempt) -> Candidate | None:
        """The solution that it gives, if that is new."""
        curve = None
        try:
            with limited(SearchBudget(attempt.effort)):
                curve = attempt.solve()
        except Breakdown as failure:
            self._failures.append(failure)
        except (ArithmeticError, ValueError) as failure:
            if isinstance(failure, FlintcoreError):
                raise
            # From a wild guess, a number that is not finite can turn up in any step.
            self._failures.append(Breakdown(str(failure)))
        if curve is None:
            return None
        if any(end.behaviours for end in curve.form.ends):
            targets = {hint.name: float(hint.value) for hint in self._hints}
            values = principal_values(curve.form.model, curve.rough_unknowns(), targets).values()
            curve = replace(curve, unknowns=curve.arithmetic.array([*values]))
        for old in (each for each in self._candidates if is_same(curve, each.curve)):
            # Where a condition grazes zero, its two crossings are nearly one curve.
            if length_of(curve) < length_of(old.curve) - STEP_TOLERANCE * abs(length_of(curve)):
                old.curve = curve
            return None
        found = Candidate.of(curve, self._hints, self._guess)
        found.is_likely, found.is_first = attempt.is_likely, attempt.is_first
        if attempt.cannot_be_constant and found.shape.is_constant:
            found.shape = replace(found.shape, constants=0, is_constant=False)
        self._candidates.append(found)
        return found

    def _relatives(self, found: Candidate) -> Iterator[Curve]:
        """Guesses that a solution suggests, for others that may rank before it."""
        if self._guess is not None or found.shape.is_constant:
            return
        is_missed = not all(
            h.rounds_from(*r) for h, r in zip(self._hints, found.readings, strict=True)
        )
        if (is_missed if self._hints else found.shape.negative) or self._is_exhaustive:
            for image in mirror_images(found.curve):
                if self._is_exhaustive or Candidate.of(image, self._hints, None).rank < found.rank:
                    yield image
        if self._form.has_free_ends and not self._form.is_periodic:
            yield from shortened(self._guesser, found.curve)

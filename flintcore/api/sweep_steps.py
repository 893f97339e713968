"""The part of a sweep that goes in order: one solution, carried from value to value."""

from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeVar

from flintcore.api import complex_modes
from flintcore.api.as_typed import is_rewritten
from flintcore.api.branching import solution_at
from flintcore.api.solution import Solution
from flintcore.api.solving import hints_of, near_of, solve, solved_about
from flintcore.expressions.model import Model
from flintcore.numbers.complex_values import has_imaginary_part
from flintcore.numbers.values import Estimate
from flintcore.numeric.accuracy import working_bits
from flintcore.numeric.branches.following import BranchFollower
from flintcore.numeric.hints import Hint
from flintcore.numeric.trajectory import Trajectory
from flintcore.problem import Problem

Kept = TypeVar("Kept")

_UNTRACED = "each row starts from the nearest one solved; a fold between them is not looked for"


class Steps:
    """`nodes`, `near` and `guess` choose the solution at the first value that has one."""

    def __init__(
        self, problem: Problem, constant: str, nodes: int | None, near: Any, guess: Any, digits: int
    ) -> None:
        self._problem, self._constant, self._digits = problem, constant, digits
        self._nodes, self._near, self._guess = nodes, near, guess
        self.problem_at = lru_cache(maxsize=4)(lambda x: problem.with_constants({constant: x}))
        self._modes: dict[Fraction, Any] = {}  # of a complex eigenproblem
        self._solved: dict[Fraction, Solution] = {}  # of a problem that is rewritten
        self._branch = BranchFollower(
            constant, self._model_at, nodes, self._hints_at, self._locate, working_bits(digits)
        )

    def at(self, value: Fraction) -> Trajectory:
        """The solution at this value, to a low precision."""
        problem = self.problem_at(value)
        if problem.about is not None:  # a level keeps its index
            return solved_about(problem, self._nodes, self._near, self._digits)
        if self._modes:
            return self._next_mode(value)
        if (mode := complex_modes.find(problem, self._nodes, self._near)) is not None:
            self._modes[value] = mode
            return mode
        if has_imaginary_part(self._near) or is_rewritten(problem.model):
            return self._from_nearest(value)
        return self._branch.at(value)

    def _next_mode(self, value: Fraction) -> Trajectory:
        from flintcore.numeric.spectra.plane.following import follow

        begin, mode = _nearest(self._modes, value)
        found = follow(mode, lambda x: self.problem_at(x).complex_model(), begin, value)
        self._modes[value] = found
        return found

    def _from_nearest(self, value: Fraction) -> Trajectory:
        """The rewriting of a problem changes with its constants, so it has no branch to trace."""
        near, guess = self._near, self._guess
        if self._solved:
            near, guess = None, _nearest(self._solved, value)[1]
        found = solve(self.problem_at(value), digits=1, nodes=self._nodes, near=near, guess=guess)
        if self._solved:
            found._trajectory.notes = (*found.notes, _UNTRACED)
        self._solved[value] = found
        return found._trajectory

    def _model_at(self, value: Fraction | None) -> Model:
        if value is None:
            return self._problem.symbolic_model([self._constant], in_places=True)
        return self.problem_at(value).model

    def _hints_at(self, value: Fraction) -> list[Hint]:
        problem = self.problem_at(value)
        return hints_of(problem, near_of(problem, self._nodes, self._near, self._guess))

    def _locate(self, event: Any) -> Estimate:
        """The value of the constant at a fold or a branch point."""
        point = solution_at(event, self._problem, self._constant, self._digits)
        found: Estimate = point[self._constant]
        return found


def _nearest(known: Mapping[Fraction, Kept], value: Fraction) -> tuple[Fraction, Kept]:
    return min(known.items(), key=lambda item: abs(item[0] - value))

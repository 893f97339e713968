"""Find the solution of a problem as it was typed. The rewriting is imported only if needed."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from flintcore.api import complex_modes
from flintcore.errors import FlintcoreError, NoSolution
from flintcore.expressions.model import Model
from flintcore.numeric.finding import find, find_all
from flintcore.numeric.hints import Guess, Hint
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory
from flintcore.problem import Problem
from flintcore.rewriting import EXTRAS
from flintcore.rewriting.cores import has_dead_core, may_vanish

REWRITTEN = EXTRAS | {"complex"}  # the extras of a model that a rewriting removes


def is_rewritten(model: Model) -> bool:
    return not model.extras.isdisjoint(REWRITTEN) or has_dead_core(model)


def find_as_typed(
    problem: Problem,
    nodes: int | None,
    hints: Sequence[Hint],
    bits: int,
    guess: Guess | None = None,
) -> Trajectory:
    is_hinted = any(hint.value.imag for hint in hints)
    if not is_hinted and not is_rewritten(problem.model):
        try:
            return find(problem.model, nodes, hints, bits, guess)
        except NoSolution as error:
            if not may_vanish(problem.model):
                raise
            name = problem.model.functions[0]
            raise NoSolution(
                f"{str(error).split(';')[0]}; if {name} is zero on a dead core, make its edge an "
                f"end of the domain, with {name}(R) = 0 and {name}'(R) = 0"
            ) from None
    from flintcore.numeric.rewritten.finding import find_rewritten

    model = problem.complex_model() if is_hinted else problem.model
    return find_rewritten(model, nodes, hints, bits, guess)


def find_all_as_typed(problem: Problem, bits: int) -> Sequence[Trajectory]:
    if not is_rewritten(problem.model):
        return find_all(problem.model, bits)
    from flintcore.numeric.rewritten.finding import find_all_rewritten

    return find_all_rewritten(problem.model, bits)


def resume_as_typed(
    problem: Problem, parameters: Mapping[str, Any], nodes: int | None, sketch: Any
) -> Trajectory:
    from flintcore.numeric.resuming import resume
    from flintcore.numeric.rewritten.finding import find_rewritten, resume_rewritten
    from flintcore.rewriting.choices import Choices

    if isinstance(sketch, Mapping) and "rewriting" in sketch:
        if "plane" in (sketch["plain"] or ()):
            plain, typed = linear_view(problem)
            mode = complex_modes.resumed(plain, sketch["nodes"], sketch["plain"])
            assert mode is not None
            return typed(mode)
        is_split = Choices.from_json(sketch["rewriting"]).split
        model = problem.complex_model() if is_split else problem.model
        return resume_rewritten(model, sketch, resume)
    is_complex = any(value.imag for value in parameters.values())
    if not is_complex and not is_rewritten(problem.model):
        return resume(problem.model, parameters, nodes, sketch)
    hints = []
    for name, value in parameters.items():
        with suppress(FlintcoreError):  # A switching point has no name in the problem.
            hints.append(Hint(name, problem.functional(name, is_complex), value))
    model = problem.complex_model() if is_complex else problem.model
    return find_rewritten(model, None, hints, FLOAT_BITS)


def linear_view(problem: Problem) -> tuple[Problem, Callable[[Trajectory], Trajectory]]:
    """The problem without jumps, and a function that maps its solutions back.

    It stays complex, as those solvers take complex numbers themselves.
    """
    extras = problem.model.extras
    if extras.isdisjoint(EXTRAS) or not extras.isdisjoint(("switches", "about")):
        return problem, lambda found: found
    from flintcore.api.rewritten import plain_view

    return plain_view(problem)


def find_in_plane(problem: Problem, nodes: int | None, near: Any) -> Trajectory | None:
    """`complex_modes.find`, for a problem that may have jumps."""
    plain, typed = linear_view(problem)
    found = complex_modes.find(plain, nodes, near)
    return None if found is None else typed(found)

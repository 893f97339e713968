"""`solve` and `solutions`: the true solutions of a problem, with no guess."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from flintcore.api import complex_modes
from flintcore.api.as_typed import REWRITTEN, find_all_as_typed, find_as_typed, find_in_plane
from flintcore.api.guessing import guess_of
from flintcore.api.solution import Solution, solution_of
from flintcore.errors import InputError, UnknownSymbol
from flintcore.expressions.evaluation import COMPLEX_BALLS, evaluate
from flintcore.expressions.graph import symbol
from flintcore.expressions.joining import whole
from flintcore.expressions.model import Functional
from flintcore.numbers.complex_values import real_or_complex
from flintcore.numeric.accuracy import working_bits
from flintcore.numeric.finding import parameter_names
from flintcore.numeric.hints import Hint
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory
from flintcore.problem import Problem
from flintcore.problem.constants import constant_values
from flintcore.problem.verb_checks import by_name, check_problem
from flintcore.support.limits import (
    MAX_LEVEL,
    brief,
    check_constant,
    check_digits,
    check_nodes,
)
from flintcore.support.runtime import ProgressCallback, running, working_precision

if TYPE_CHECKING:
    from concurrent.futures import Executor

_NEAR_DIGITS = 8  # enough to tell a solution from its neighbours
_SEARCHED = (*REWRITTEN, "behaviours", "fluxes")  # the extras of a model that the search takes
TAKES = (*_SEARCHED, *complex_modes.EXTRAS, "about")


def solve(
    problem: Problem | str,
    *,
    digits: int = 30,
    nodes: int | None = None,
    near: Any = None,
    guess: Any = None,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Solution:
    """Find the solution on the whole domain, and its parameters to so many digits.

    By default it is the one with fewest nodes. `nodes` asks for another, and `near` for the one
    nearest to rough values of any quantities. `guess` gives the one that a rough shape leads to:
    for each function a formula, a callable or (points, values); or another `Solution`. The digits
    are checked, not proved: see `certify`.

    >>> print(fc.solve(fc.catalogue("blasius"), digits=20).parameters["f''(0)"])
    0.332057336215196298937
    """
    problem = check_problem(problem, TAKES)
    digits, nodes = check_digits(digits), check_nodes(nodes, MAX_LEVEL)
    if near is None and nodes is None and guess is None:
        near, guess = _pasted_near(problem), problem._guess or None
    start = guess_of(problem, guess)
    with running(progress, executor):
        nearest = (start.parameters or None) if start and near is None else near
        if problem.about is not None:
            mode: Trajectory | None = solved_about(problem, nodes, nearest, digits)
        else:
            mode = find_in_plane(problem, nodes, nearest)
        if mode is not None:
            if start and start.shapes and nearest is None and nodes is None:
                raise InputError(
                    "a shape chooses no solution of such a problem; use near= or nodes="
                )
            return solution_of(problem, mode, digits)
        problem.model.check_extras(_SEARCHED)
        found = find_as_typed(problem, nodes, hints_of(problem, near), working_bits(digits), start)
        return solution_of(problem, found, digits)


def solutions(
    problem: Problem | str,
    *,
    digits: int = 30,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> list[Solution]:
    """Each distinct solution that the search finds, with fewest nodes first.

    The list is not proved complete.

    >>> bratu = fc.Problem("y'' + exp(y) = 0", ["y(0) = 0", "y(1) = 0"])
    >>> [str(each["y'(0)"]) for each in fc.solutions(bratu, digits=6)]
    ['0.5493527', '10.84690']
    """
    problem, digits = check_problem(problem, _SEARCHED), check_digits(digits)
    with running(progress, executor):
        found = find_all_as_typed(problem, working_bits(digits))
        return [solution_of(problem, each, digits) for each in found]


def solved_about(problem: Problem, nodes: int | None, near: Any, digits: int) -> Trajectory:
    """Solve a problem that is about a solution, which is found first if it was not given."""
    from flintcore.numeric.about import find_about

    base = problem.about
    assert base is not None
    whole(problem.model).check_extras(["behaviours", "fluxes"], "a problem about a solution")
    found = base.solution or solve(base.problem, digits=1, nodes=base.nodes, near=base.near)
    if (
        not isinstance(found, Solution)
        or found._is_complex
        or found._trajectory.model.functions != whole(base.problem.model).functions
    ):
        raise InputError("about needs a real Solution, from solve, certify or load_result")
    hints = hints_of(problem, None if near is None else by_name(near, problem.model.symbols))
    return find_about(problem.model, found._trajectory, nodes, hints, working_bits(digits))


def near_of(problem: Problem, nodes: int | None, near: Any, guess: Any) -> Any:
    """`near` for a call that takes no guess: the parameters to which the guess leads."""
    is_pasted = near is None and nodes is None and (problem._guess or problem._near)
    if guess is None and not is_pasted:
        return near
    found = solve(problem, digits=_NEAR_DIGITS, nodes=nodes, near=near, guess=guess)
    return dict(found.parameters)


def _pasted_near(problem: Problem) -> dict[str, Any] | None:
    """The rough values that a pasted call gives, as numbers."""
    values = constant_values(
        {**problem.constants, **{f"#{k}": x for k, x in problem._near.items()}}
    )
    with working_precision(FLOAT_BITS):
        balls = evaluate([values[f"#{name}"] for name in problem._near], COMPLEX_BALLS, {})
    return dict(zip(problem._near, map(real_or_complex, balls), strict=True)) or None


def hints_of(problem: Problem, near: Any) -> list[Hint]:
    """Hints from values by name, or from a value for each parameter."""
    if near is None:
        return []
    if not isinstance(near, Mapping):
        names = parameter_names(problem.model)
        if len(near if isinstance(near, list | tuple) else [near]) < len(names):
            names = _without_amplitudes(names, problem)
        near = by_name(near, names)
    return [_hint(problem, name, value) for name, value in near.items()]


def _without_amplitudes(names: tuple[str, ...], problem: Problem) -> tuple[str, ...]:
    """The parameters less the amplitudes at infinity, which unnamed hints may leave out."""
    model = problem.model
    stated = [
        x.expr for end in (model.left, model.right) if end.is_infinite for x in end.behaviours
    ]
    amplitudes = {leaf.data for each in stated for leaf in each.leaves}
    amplitudes -= {leaf.data for each in model.equations for leaf in each.leaves}
    return tuple(name for name in names if name not in amplitudes) or names


def _hint(problem: Problem, name: Any, value: Any) -> Hint:
    rough: Any = real_or_complex(value)
    for part in (rough.real, rough.imag):
        check_constant(Fraction(part))
    try:
        functional = problem.functional(name, is_complex=bool(rough.imag))
    except InputError as error:
        names = parameter_names(problem.model)
        if name in names:  # such as f[r^(1/2)], which is no formula
            return Hint(name, Functional(symbol(name)), rough)
        raise UnknownSymbol(
            f"near names {brief(name)}, which is no parameter or value of the solution "
            f"({str(error).splitlines()[0]}); use {', '.join(names)}, or a value such as "
            f"{problem.model.functions[0]}(1)"
        ) from None
    formula = functional.formula
    if not formula.leaves:
        raise UnknownSymbol(
            f"near names {brief(name)}, which is the same for every solution; use "
            + ", ".join(parameter_names(problem.model))
        )
    return Hint(formula.data if formula.op == "symbol" else str(name), functional, rough)

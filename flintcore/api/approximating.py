"""`approximate`, `approximate_integral` and `follow`: the paper's auxiliary-ODE method."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

from flintcore.api.expanding import with_limits
from flintcore.auxiliary.choice.homotopy import FollowedRoot
from flintcore.auxiliary.choice.selection import ROUGH_DIGITS
from flintcore.auxiliary.method import approximant_of
from flintcore.auxiliary.options import ApproximantOptions, check_applies
from flintcore.auxiliary.results.approximant import Approximant, integral_approximant
from flintcore.errors import FlintcoreError, LimitReached, NoSolution
from flintcore.numbers.complex_values import has_imaginary_part
from flintcore.problem import Problem
from flintcore.problem.fields import name_of
from flintcore.problem.verb_checks import check_symbols
from flintcore.roots.points import shared_digits
from flintcore.support.limits import check_values
from flintcore.support.runtime import ProgressCallback, report, running

if TYPE_CHECKING:
    from concurrent.futures import Executor

_SAME_ROOT_DIGITS = 11  # a followed root and the root then enclosed share at least so many


def approximate(
    problem: Problem | str,
    *,
    order: int | Sequence[int],
    weight: int = 1,
    digits: int = 30,
    near: Mapping[str, Any] | Any = None,
    method: str = "auto",
    choose: str = "auto",
    symbols: Sequence[str] = (),
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Approximant:
    """Enclose a root of the order-N condition: an approximation, not the true value.

    `order` is one number, or one for each end condition. `weight` bounds the degree of G_i by
    weight * i. `method` is "bareiss" or "modular" for the exact polynomial, or "ball" to do without
    it. The constants named in `symbols` stay symbols in the polynomial and in the G_ij.

    The root is the one nearest to `near`, which may be complex. With no hint, `choose="orders"`
    takes the one that neighbouring orders agree on, and "solution" the one nearest to a rough
    `solve`. "auto" asks `solve` only for a system, and where the orders leave doubt.

    >>> from flintcore.problem import catalogue
    >>> result = approximate(catalogue("vortex"), order=2, digits=6)
    >>> result.polynomial, round(float(result.parameters["k"]), 5)
    (320*k^4 + 112*k^2 - 81, 0.59807)
    """
    problem = _checked(problem)
    options = ApproximantOptions.checked(problem.model, order, weight, digits, method, choose)
    solver = partial(_rough_parameters, problem, progress, executor)
    with running(progress, executor):
        if has_imaginary_part(near) and not symbols:
            from flintcore.auxiliary.resonances import complex_approximant

            return complex_approximant(problem, options, near)
        return approximant_of(problem, options, near, solver, check_symbols(symbols))


def approximate_integral(
    problem: Problem | str,
    name: str,
    *,
    order: int,
    at: Mapping[str, Any] | Any,
    weight: int = 1,
    digits: int = 30,
    near: Any = None,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Approximant:
    """Enclose a root of the order-N condition on one of the problem's integrals.

    `at` gives the parameters: exact numbers by name, or a result, whose middle values are taken.

    >>> from flintcore.problem import catalogue
    >>> skyrmion = catalogue("skyrmion")
    >>> result = approximate_integral(skyrmion, "energy", order=9, at={"k": -2.00752822})
    >>> round(float(result.parameters["energy"]), 5)
    1.2222
    """
    with running(progress, executor):
        return integral_approximant(_checked(problem), name, order, at, weight, digits, near)


def follow(
    problem: Problem | str,
    constant: str,
    values: Iterable[Any],
    *,
    order: int | Sequence[int],
    weight: int = 1,
    digits: int = 30,
    near: Mapping[str, Any] | Any = None,
    method: str = "auto",
    choose: str = "auto",
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> tuple[Approximant, ...]:
    """An approximant for each value. The root is chosen at the first, and then moves continuously.

    Between two values it may leave the real line and come back.

    >>> from flintcore.problem import catalogue
    >>> rows = follow(catalogue("oscillator"), "beta", [1, 2], order=3)
    >>> [round(float(row.parameters["E"]), 2) for row in rows]
    [0.78, 0.9]
    """
    rows = []
    for row in follow_rows(
        problem,
        constant,
        values,
        order=order,
        weight=weight,
        digits=digits,
        near=near,
        method=method,
        choose=choose,
        progress=progress,
        executor=executor,
    ):
        if isinstance(row, FlintcoreError):
            raise row
        rows.append(row)
    return tuple(rows)


def follow_rows(
    problem: Problem | str,
    constant: str,
    values: Iterable[Any],
    *,
    order: int | Sequence[int],
    weight: int = 1,
    digits: int = 30,
    near: Mapping[str, Any] | Any = None,
    method: str = "auto",
    choose: str = "auto",
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Iterator[Approximant | FlintcoreError]:
    """`follow`, row by row. A value that the root does not reach gives an error for its row."""
    problem, constant = _checked(problem), name_of(constant, "a constant")
    model = problem.symbolic_model([constant])
    check_applies(model)
    options = ApproximantOptions.checked(model, order, weight, digits, method, choose)
    stops = check_values(values)
    followed: FollowedRoot | None = None

    def row_at(value: Fraction) -> Approximant:
        nonlocal followed
        here = problem.with_constants({constant: value})
        solver = partial(_rough_parameters, here, progress, executor)
        if followed is None:
            row = approximant_of(here, options, near, solver)
            followed = FollowedRoot(model, constant, value, options, row.middles())
            return row
        point = followed.move_to(value)
        row = approximant_of(here, options, point, solver)
        found = tuple(row.middles()[name] for name in point)
        if shared_digits(found, tuple(point.values())) < _SAME_ROOT_DIGITS:
            raise NoSolution(
                f"the auxiliary system changes its form at {constant} = {float(value):.6g}, "
                "and the root is lost there; use a value nearby"
            )
        return replace(row, chosen_by="continuation")

    for done, value in enumerate(stops):
        try:
            with running(progress, executor):
                report("following the root", done, len(stops))
                row = row_at(value)
        except (NoSolution, LimitReached) as error:
            yield error
        else:
            yield row


def _checked(problem: Problem | str) -> Problem:
    checked = with_limits(problem)
    check_applies(checked.model)
    return checked


def _rough_parameters(
    problem: Problem, progress: ProgressCallback | None, executor: Executor | None
) -> dict[str, Fraction]:
    # Most calls never need the solver, and importing it takes as long as a low order does.
    from flintcore.api.solving import solve

    solution = solve(problem, digits=ROUGH_DIGITS, progress=progress, executor=executor)
    return {name: estimate.value for name, estimate in solution.parameters.items()}

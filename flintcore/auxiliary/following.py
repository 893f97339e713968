"""`follow`: one root of the order-N condition as a constant varies."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from fractions import Fraction
from itertools import islice
from typing import Any

from flint import arb

from flintcore.auxiliary.approximant import Approximant
from flintcore.auxiliary.approximating import approximate
from flintcore.auxiliary.rungs import Conditions
from flintcore.errors import InputError, NoSolution
from flintcore.expanding import check_problem
from flintcore.limits import MAX_POINTS, brief, check_constant, check_points, exact_number
from flintcore.problem import Problem
from flintcore.roots.continuation import BITS, continue_zero
from flintcore.roots.newton import Sampler, newton
from flintcore.roots.points import Point, shared_digits
from flintcore.runtime import ProgressCallback, report, running


def follow(
    problem: Problem,
    constant: str,
    values: Iterable[Any],
    *,
    order: int | Sequence[int],
    weight: int = 1,
    digits: int = 30,
    near: Mapping[str, Any] | Any = None,
    method: str = "auto",
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> tuple[Approximant, ...]:
    """An approximant for each value. The root is chosen at the first, and then moves continuously.

    >>> from flintcore.problem import catalogue
    >>> rows = follow(catalogue("oscillator"), "beta", [1, 2], order=3)
    >>> [round(float(row.parameters["E"]), 2) for row in rows]
    [0.78, 0.9]
    """
    model = check_problem(problem).symbolic_model([constant])
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"values must be a list of numbers, not {brief(values)}")
    stops = [check_constant(exact_number(value)) for value in islice(values, MAX_POINTS + 1)]
    check_points(len(stops))

    def at(value: Fraction, hint: Any) -> Approximant:
        return approximate(
            problem.with_constants({constant: value}),
            order=order,
            weight=weight,
            digits=digits,
            near=hint,
            method=method,
            progress=progress,
            executor=executor,
        )

    rows = [at(stops[0], near)]
    with running(progress, executor):
        conditions = Conditions(model, weight, symbols=1)
        sample = conditions.rung(rows[0].order).sample
        place = conditions.start.parameters.index(constant)
        names = [name for name in conditions.start.parameters if name != constant]
        if set(names) != set(rows[0].parameters):
            raise InputError(f"the parameters change with {constant}; start from another value")

        def family(value: Fraction) -> Sampler:
            def section(points: Sequence[Point], bits: int) -> list[list[arb]]:
                return sample([(*p[:place], value, *p[place:]) for p in points], bits)

            return section

        point = tuple(rows[0].parameters[name].value for name in names)
        point = newton(family(stops[0]), point, BITS) or point
        for done, (origin, goal) in enumerate(zip(stops, stops[1:], strict=False), 1):
            report("following the root", done, len(stops))
            reached, point = continue_zero(family, point, origin, goal)
            row = at(goal, dict(zip(names, point, strict=True))) if reached == goal else None
            found = row and tuple(row.parameters[name].value for name in names)
            if not row or not found or shared_digits(found, point) < min(digits, 12) - 1:
                raise NoSolution(
                    f"the root meets another and leaves the real line near {constant} = "
                    f"{float(reached):.6g}; stop before that, or try another order"
                )
            rows.append(row)
    return tuple(rows)

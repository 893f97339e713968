"""Refuse conditions at an end that no isolated solution meets, and say what is possible there."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from flint import arb

from flintcore.analysis.ends import CONSTANT, LocalFamily, LocalProblem, Undecided
from flintcore.analysis.ends.balances import balances
from flintcore.analysis.ends.describing import SeriesWriter
from flintcore.analysis.ends.family import expanded, with_determined
from flintcore.analysis.ends.newton import Mismatch
from flintcore.errors import NoSolution
from flintcore.expressions.graph import Expr, function, substitute
from flintcore.expressions.model import Model, derivative_name
from flintcore.expressions.printing import to_text
from flintcore.numeric.ends.end import EndKind


def check_limits(model: Model, ends: Sequence[EndKind], values: Mapping[Expr, arb]) -> None:
    """Raise `NoSolution` if the limits at an infinite end single out no solution.

    A curve can fit every finite interval and still be none: its limit may be no equilibrium, or the
    equations may change character further out. Nothing is decided while a parameter has no value.
    """
    for end in ends:
        _check(end, model.variable, values)


def _check(end: EndKind, variable: str, values: Mapping[Expr, arb]) -> None:
    problem = end.problem
    if problem is None or end.behaviours or end.tabulated or not isinstance(end.place, str):
        return
    functions = dict.fromkeys(function(state.data[0]) for state in problem.states)
    has_all = all(end.limit_of(each) is not None for each in functions)
    if not (has_all or problem.is_linear) or not values.keys() >= set(problem.symbols):
        return
    try:
        labels = LocalFamily(with_determined(problem, values)).labels(values)
    except Mismatch:
        if _is_forced(problem, values):
            raise NoSolution(
                "no solution has these limits: they do not satisfy the equations at infinity; "
                "check them, and write them exactly, as in sqrt(2)"
                + possible(end, variable, values)
            ) from None
        return
    except Undecided:
        return
    growing = sum(label.order.exponential_sign > 0 for label in labels)
    waves = [each for each in labels if each.exponent and not each.order.exponential_sign]
    excluded = growing + sum(each.order >= CONSTANT for each in waves)
    if (
        end.approximate
        and (waves or growing)
        and (excluded > len(end.approximate) or any(each.order < CONSTANT for each in waves))
    ):
        raise NoSolution(
            f"far out the equations {'oscillate' if waves else 'change character'} about the "
            "stated limits, so those single out no solution; check the signs and the terms that "
            f"grow with {variable}{possible(end, variable, values)}"
        )


def _is_forced(problem: LocalProblem, values: Mapping[Expr, arb]) -> bool:
    """Whether a mismatch is certain: a nonlinear term might balance a source that dies away."""
    if problem.is_linear:
        return True
    for balanced in balances(problem, values):
        with suppress(Undecided):
            LocalFamily(balanced).solution(values)
            return False
    if problem.scalar_form is not None:
        return True
    at_limits = dict(zip(problem.states, problem.seeds, strict=True))
    pushes = expanded(problem, values, [substitute(rate, at_limits) for rate in problem.rates])
    return any(each.order is not None and each.order >= CONSTANT for each in pushes)


def no_such_behaviour(end: EndKind, variable: str, values: Mapping[Expr, arb]) -> NoSolution:
    stated = " and ".join(
        f"{derivative_name(*node.data)} ~ {to_text(expr, variable)}"
        for node, expr in end.behaviours
    )
    place = end.place if isinstance(end.place, str) else to_text(end.place)
    return NoSolution(
        f"no solution has {stated or 'the stated values'} as {variable} -> {place}"
        + (possible(end, variable, values) or "; check each term")
    )


def possible(end: EndKind, variable: str, values: Mapping[Expr, arb]) -> str:
    """A sentence on the local solutions, whatever the conditions are. It may be empty."""
    assert end.problem is not None
    writer, found = SeriesWriter(end.problem.chart, variable), {}
    name = end.problem.states[0].data[0]
    for problem in _unconditioned(end.problem, values):
        with suppress(Undecided):
            start = writer.series(LocalFamily(problem).solution(values).states[0])
            modes = writer.modes(LocalFamily(problem).described(values))
            near = "" if problem.is_linear else "small "
            found[start] = f"{name} ~ {start}, plus {near}multiples of {modes}"
            if start == "0":
                found[start] = f"{name} is a sum of {near}multiples of {modes}"
            if problem.is_linear:
                break
    held = sorted({x for rate in end.problem.rates for x in rate.leaves} & values.keys(), key=repr)
    given = ", ".join(f"{each.data} = {float(values[each]):.6g}" for each in held)
    text = "; or ".join(found.values())
    return text and f". Possible there{given and f', for example with {given}'}: {text}"


def _unconditioned(problem: LocalProblem, values: Mapping[Expr, arb]) -> Iterator[LocalProblem]:
    plain = replace(problem, bounds=(), leading=())
    if not problem.is_linear:
        yield replace(problem, bounds=())
    yield plain
    yield from balances(plain, values)

"""Formulas along a solution, as curves to draw."""

from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from flint import acb

from flintcore.api.plots import diagram_figure, profile_figure, sampled
from flintcore.errors import InputError
from flintcore.expressions.evaluation import COMPLEX_BALLS, evaluate
from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Integral, derivative_name
from flintcore.numeric.accuracy import working_bits
from flintcore.numeric.profile import Profile
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory
from flintcore.problem import Problem
from flintcore.problem.fields import text_of
from flintcore.support.limits import brief
from flintcore.support.runtime import working_precision

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIGITS = 6  # more than a picture shows


def solution_figure(
    problem: Problem, trajectory: Trajectory, is_complex: bool, x: Any, y: Any, ax: Any
) -> "Figure":
    import numpy

    model, span = problem.model, trajectory.span()

    def along(text: str) -> Callable[[Any], Any]:
        return _along(problem, trajectory, text, is_complex)

    if x is None and y is None:
        return profile_figure(model, lambda name: sampled(along(name), *span), ax, is_complex)
    first = model.functions[0]
    names = [
        model.variable if x is None else text_of(x, "x"),
        first if y is None else text_of(y, "y"),
    ]
    if y is None and names[0] == first:
        names[1] = derivative_name(first, 1) if model.orders[0] > 1 else model.functions[-1]
    curves = [dict(zip(*sampled(along(name), *span), strict=True)) for name in names]
    for name, curve, other in zip(names, curves, reversed(curves), strict=True):
        if missing := [t for t in other if t not in curve and span[0] < t < span[1]]:
            curve.update(zip(missing, along(name)(numpy.array(missing)), strict=True))
    points = sorted(curves[0].keys() & curves[1].keys())
    return diagram_figure(names, [[curve[t] for t in points] for curve in curves], {}, ax)


def _along(
    problem: Problem, trajectory: Trajectory, text: str, is_complex: bool
) -> Callable[[Any], Any]:
    """The formula's values at an array of floats, or its value at an exact point."""
    import numpy

    profile = Profile(trajectory, _DIGITS)
    if text in list(profile) and not is_complex:
        return profile[text]
    terms = problem.functional(f"integral({text})", is_complex).terms
    if len(terms) != 1 or not isinstance(integral := terms[0][1], Integral):
        raise InputError(
            f"{brief(text)} cannot be an axis; use a formula such as {next(iter(profile))}'"
        )
    formula = integral.integrand

    def leaf_values(leaf: Expr, where: Any) -> Any:
        if leaf.op == "function":
            return profile[derivative_name(*leaf.data)](where)
        if leaf.op == "variable":
            return where
        return trajectory.parameters(working_bits(_DIGITS))[leaf.data].value

    def values(where: Any) -> Any:
        leaves = list(formula.leaves)
        found = (numpy.array(leaf_values(leaf, where), complex) for leaf in leaves)
        zeros, *columns = numpy.broadcast_arrays(numpy.zeros(numpy.shape(where) or 1), *found)
        with working_precision(FLOAT_BITS):
            rows = (
                dict(zip(leaves, map(acb, row), strict=True))
                for _, *row in zip(zeros, *columns, strict=True)
            )
            result = numpy.array([complex(evaluate([formula], COMPLEX_BALLS, x)[0]) for x in rows])
        if isinstance(where, Fraction) and not numpy.isfinite(result).all():
            raise InputError(f"{brief(text)} has no finite value there")
        if (abs(result.imag) > 10.0**-_DIGITS * abs(result).max()).any():
            raise InputError(f"{brief(text)} is complex; draw its Re(...), Im(...) or abs(...)")
        return result.real[0] if isinstance(where, Fraction) else result.real

    return values

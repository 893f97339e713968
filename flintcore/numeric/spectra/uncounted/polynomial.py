"""An eigenproblem that is polynomial in lambda, which is a power of its parameter."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

from flintcore.analysis.eigenproblem import Amplitude, Eigenproblem
from flintcore.analysis.linear import OtherKind, by_power, linear_parts
from flintcore.expressions.graph import ZERO, Expr, add, function, symbol
from flintcore.expressions.linearity import functions_in
from flintcore.expressions.model import End, Functional, Integral, Model, PointValue
from flintcore.numeric.ends.regular import is_regular
from flintcore.numeric.spectra.parameter import inverses
from flintcore.series.explicit import explicit_form

Item = TypeVar("Item")
Row = list[tuple[Expr, int, Item]]  # each term is a factor, a power of lambda and an item


@dataclass(frozen=True)
class EigenvaluePolynomial:
    problem: Eigenproblem
    eigenvalue: Expr  # lambda, in the parameter
    equations: list[Row[Expr]]  # of function nodes
    conditions: list[Row[PointValue | Integral]]  # the homogeneous ones, apart from limits

    @property
    def unknown(self) -> Expr:
        return symbol(self.problem.eigenvalues[0])

    @cached_property
    def branches(self) -> tuple[Expr, ...]:
        """The parameter, in LAMBDA. The default comes first."""
        return inverses(self.eigenvalue, self.unknown)

    def shifted(self, shift: Fraction | int = 0) -> Model:
        """The homogeneous problem, in which the parameter's name stands for lambda - shift.

        Each integral in a condition is one more function, which starts at zero.
        """
        model, unknown = self.problem.model, self.unknown + shift
        ends = model.left, model.right
        terms = (term for row in self.conditions for _, _, term in row)
        integrals = list(dict.fromkeys(term for term in terms if isinstance(term, Integral)))
        totals = {each: f"#integral {k}" for k, each in enumerate(integrals)}
        equations = [add(*(c * unknown**k * node for c, k, node in row)) for row in self.equations]
        equations += [function(name, 1) - each.integrand for each, name in totals.items()]
        values: list[list[Expr]] = [[function(name) for name in totals.values()], []]
        ties = []
        for row in self.conditions:
            points = [
                PointValue(totals[t], 0, ends[1].place) if isinstance(t, Integral) else t
                for _, _, t in row
            ]
            sides = [k for k, end in enumerate(ends) if all(p.place == end.place for p in points)]
            names = {point: f"term {k}" for k, point in enumerate(points)}
            nodes = (function(p.function, p.order) if sides else symbol(names[p]) for p in points)
            formula = add(*(c * unknown**k * n for (c, k, _), n in zip(row, nodes, strict=True)))
            if sides:
                values[sides[0]].append(formula)
            else:
                ties.append(Functional(formula, tuple((name, p) for p, name in names.items())))
        left, right = (
            End(end.place, tuple(own), bounded=end.bounded, limits=end.limits)
            for end, own in zip(ends, values, strict=True)
        )
        return Model(
            model.variable,
            (*model.functions, *totals.values()),
            (*model.orders, *(1 for _ in totals)),
            tuple(equations),
            self.problem.eigenvalues,
            left,
            right,
            tuple(ties),
        )


def is_open(model: Model, end: End) -> bool:
    """Whether it is infinite or singular."""
    if end.is_infinite or end.bounded:
        return True
    return not is_regular(replace(end, values=()), explicit_form(model).rates)


def check_conditions(problem: Eigenproblem) -> None:
    """Raise `OtherKind` unless the conditions can single out the levels.

    An open end may have any number of conditions.
    """
    model = problem.model
    ends = model.left, model.right
    if problem.amplitudes or any(end.all_behaviours or end.remainders for end in ends):
        raise OtherKind
    if any(end.is_infinite and not end.limits for end in ends):
        raise OtherKind
    missing = sum(model.orders) - len(problem.conditions)
    is_limited = any(end.is_infinite or end.bounded for end in ends)
    is_singular = any(end.values and is_open(model, end) for end in ends)
    if (missing < 0 or (missing > 0) != is_limited) and not is_singular:
        raise OtherKind


def as_polynomial(problem: Eigenproblem) -> EigenvaluePolynomial:
    """The problem as a polynomial in its parameter. Raises `OtherKind` if it is not one."""
    unknown = symbol(problem.eigenvalues[0])

    def expanded(pairs: list[tuple[Expr, Item]]) -> Row[Item]:
        return [(c, k, item) for f, item in pairs for k, c in by_power(f, unknown).items()]

    equations = []
    for equation in problem.model.equations:
        nodes = functions_in(equation)
        equations.append(expanded(list(zip(linear_parts(equation, nodes)[0], nodes, strict=True))))
    conditions = [
        expanded([(f, t) for f, t in each.terms if not isinstance(t, Amplitude) and f is not ZERO])
        for each in problem.conditions
    ]
    terms = (term for row in conditions for _, _, term in row)
    if any(isinstance(term, Integral) and unknown in term.integrand.leaves for term in terms):
        raise OtherKind
    direction = -1 if _is_reciprocal(equations) else 1
    equations = [_cleared(row, direction) for row in equations]
    conditions = [_cleared(row, direction) for row in conditions]
    powers = [term[1] for row in equations for term in row]
    if not (step := math.gcd(*powers, *(term[1] for row in conditions for term in row))):
        raise OtherKind
    return EigenvaluePolynomial(
        problem,
        unknown ** (direction * step),
        [[(c, k // step, item) for c, k, item in row] for row in equations],
        [[(c, k // step, item) for c, k, item in row] for row in conditions],
    )


def _is_reciprocal(equations: list[Row[Expr]]) -> bool:
    """Whether the levels crowd towards zero, as they do if the parameter is on the derivatives."""
    verdicts = []
    for row in equations:
        powers = sorted({power for _, power, _ in row})
        orders = [max(node.data[1] for _, k, node in row if k == power) for power in powers]
        if len(orders) > 1:
            verdicts.append(orders[-1] > orders[0])
    return bool(verdicts) and all(verdicts)


def _cleared(row: Row[Item], direction: int) -> Row[Item]:
    """In powers of the parameter or of its reciprocal, of which the lowest is 0."""
    lowest = min((direction * power for _, power, _ in row), default=0)
    return [(part, direction * power - lowest, item) for part, power, item in row]

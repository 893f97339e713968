"""Write an eigenproblem of order two as y'' + b y' + (c + lambda w) y = 0. All of it is symbolic.

Of a system of two equations one function is y, and the other is a combination of y and y'. Both
are continuous, so y' jumps where the coefficients do.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from flintcore.analysis.eigenproblem import Amplitude, Eigenproblem, LinearCondition
from flintcore.analysis.ends import CONSTANT, Order
from flintcore.analysis.linear import OtherKind, by_power, linear_parts, separate
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import (
    ONE,
    VARIABLE,
    ZERO,
    Expr,
    add,
    call,
    function,
    mul,
    substitute,
    symbol,
)
from flintcore.expressions.model import End, Place, PointValue
from flintcore.expressions.needs import of_graph
from flintcore.numeric.spectra.parameter import LAMBDA, inverses
from flintcore.series.linear.fractions import over_one_denominator

Monic = tuple[Expr, Expr, Expr]  # b, c and w
Y, SLOPE = function("<y>"), function("<y>", 1)  # no problem can use this name


class BoundaryForm(NamedTuple):
    """of_y y + of_slope y', which tends to zero at an end, or else only stays finite."""

    of_y: Expr
    of_slope: Expr
    vanishes: bool = True

    @property
    def expr(self) -> Expr:
        """With y taken out, so that what is not known of its size hides no cancellation."""
        return Y * (self.of_y + self.of_slope * SLOPE / Y)

    def admits(self, order: Order) -> bool:
        return order < CONSTANT if self.vanishes else order <= CONSTANT


@dataclass(frozen=True)
class Boundary:
    """What is stated at one end, apart from the size of the solution."""

    place: Place
    forms: tuple[BoundaryForm, ...]  # their factors may hold the variable and LAMBDA
    leading: Expr | None = None  # y ~ this
    nonzero: BoundaryForm | None = None  # what a normalisation gives a value here


@dataclass(frozen=True)
class SturmLiouville:
    problem: Eigenproblem
    y: Expr  # the problem's function whose zeros are counted
    other: tuple[Expr, Expr]  # the problem's other state is (y' - first y) / second
    typed: tuple[Expr, Expr]  # the factors of y'' and of lambda y, as the equation has them
    monic: Monic
    eigenvalue: Expr  # lambda, in the parameter
    branches: tuple[Expr, ...]  # the parameter, in LAMBDA; the default comes first
    boundaries: tuple[Boundary, ...] = ()
    coupling: tuple[Expr, Expr] | None = None  # y(b) / y(a) and y'(b) / y'(a), if the ends are tied

    @property
    def parameter(self) -> str:
        return self.problem.eigenvalues[0]

    def in_y(self, expr: Expr) -> Expr:
        """The expression with Y, SLOPE and LAMBDA in place of the problem's functions."""
        b, c, w = self.monic
        rates = {derivative(SLOPE): -b * SLOPE - (c + LAMBDA * w) * Y}
        known = {}
        for leaf in expr.leaves:
            if leaf.op == "function":
                is_y = leaf.data[0] in (self.y.data[0], Y.data[0])
                known[leaf] = Y if is_y else (SLOPE - self.other[0] * Y) / self.other[1]
                for _ in range(leaf.data[1]):
                    known[leaf] = substitute(derivative(known[leaf]), rates)
        return substitute(expr, known)

    @property
    def has_weight(self) -> bool:
        """Whether it was typed as one equation, whose weight is a function."""
        names = self.problem.model.functions
        return (
            sum(not name.startswith("#") for name in names) == 1
            and LAMBDA not in self.other[0].leaves
        )

    @property
    def adjoint_rate(self) -> Expr:
        """The logarithmic derivative of the factor that makes the typed equation self-adjoint."""
        return self.monic[0] - derivative(self.typed[0]) / self.typed[0]

    @property
    def typed_p(self) -> Expr:
        """Up to its sign and that factor, p in (p y')' + p (c + lambda w) y = 0.

        So the weight p w is the factor of lambda y as typed, or 1 if that is constant.
        """
        a, w = self.typed
        return a / w if w.is_constant else a

    def adjoint_factor(self) -> Expr | None:
        """That factor, if its rate is a sum of powers of the variable."""
        try:
            parts = by_power(self.adjoint_rate, VARIABLE).items()
        except OtherKind:
            return None
        return mul(
            *(
                VARIABLE**size if k == -1 else call("exp", size * VARIABLE ** (k + 1) / (k + 1))
                for k, size in parts
            )
        )

    def negated(self) -> "SturmLiouville":
        """The same problem with the signs of lambda and w changed."""

        def flip(expr: Expr) -> Expr:
            return substitute(expr, {LAMBDA: -LAMBDA})

        b, c, w = self.monic
        return replace(
            self,
            other=(flip(self.other[0]), self.other[1]),
            monic=(b, c, -w),
            eigenvalue=-self.eigenvalue,
            branches=tuple(map(flip, self.branches)),
            boundaries=tuple(
                replace(
                    end, forms=tuple(BoundaryForm(flip(u), flip(v), k) for u, v, k in end.forms)
                )
                for end in self.boundaries
            ),
        )


def as_sturm_liouville(problem: Eigenproblem) -> SturmLiouville:
    """A problem that has no such form is `OtherKind`."""
    model, ends = problem.model, (problem.model.left, problem.model.right)
    requirements = [model.requirements, *(end.requirements + end.nearby for end in ends)]
    shown = {replace(each, is_folded=True) for each in of_graph(model.equations)}
    if any(each.is_folded and each not in shown for own in requirements for each in own):
        raise OtherKind  # the expressions no longer show where the text is undefined
    form = _equation(problem)
    sizes = [each for each in (problem.normalisation, *problem.amplitudes) if each is not None]
    if any(factor.leaves for each in sizes for factor, _ in each.terms):
        raise OtherKind
    if problem.normalisation and model.is_half_line and all(e.order for e in model.limits):
        raise OtherKind  # there `nodes` counts the zeros of the derivative that has the limit
    boundaries = tuple(_boundary(form, end, side) for side, end in enumerate(ends))
    if not (ties := [each for each in problem.conditions if each.side is None]):
        return replace(form, boundaries=boundaries)
    if any(end.forms or end.leading for end in boundaries):
        raise OtherKind
    # The levels are counted among those of y(a) = y(b) = 0.
    boundaries = tuple(replace(end, forms=(BoundaryForm(ONE, ZERO),)) for end in boundaries)
    return replace(form, boundaries=boundaries, coupling=_coupling(form, ties))


def _equation(problem: Eigenproblem) -> SturmLiouville:
    states, matrix = problem.system.states, problem.system.matrix
    unknown = symbol(problem.eigenvalues[0])
    if problem.model.orders == (2,):
        y, [equation] = states[0], problem.model.equations
        (c, b, a), _ = linear_parts(equation, [*states, derivative(states[1])])
        drift, factor = ZERO, ONE
    elif problem.model.orders == (1, 1):
        i = int(unknown in matrix[0][1].leaves)
        y, drift, factor = states[i], matrix[i][i], matrix[i][1 - i]
        if unknown in factor.leaves or factor is ZERO:
            raise OtherKind
        rate = derivative(factor) / factor + matrix[1 - i][1 - i]
        a, b, c = ONE, -drift - rate, drift * rate - derivative(drift) - factor * matrix[1 - i][i]
    else:
        raise OtherKind
    tops, slopes = _separated(a, unknown), _separated(b, unknown)
    if len(tops) != 1 or not slopes.keys() <= tops.keys():
        raise OtherKind
    [(common, a)] = tops.items()
    parts = {key / common: part for key, part in _separated(c, unknown).items()}
    b, c = slopes.get(common, ZERO), parts.pop(ONE, ZERO)
    w = next(iter(parts.values()), ZERO)
    # With no weight, only point masses can hold the eigenvalue.
    parts = parts or {key: part for key, part in separate(drift, unknown).items() if key is not ONE}
    if not parts:
        raise OtherKind
    first = next(iter(parts.values()))
    if any((part / first).leaves for part in parts.values()):
        raise OtherKind
    eigenvalue = add(*(part / first * key for key, part in parts.items()))
    other = _in_lambda(drift, unknown, eigenvalue), factor
    monic = b / a, c / a, w / a
    return SturmLiouville(
        problem,
        y,
        other,
        (a / factor, w / factor),
        monic,
        eigenvalue,
        inverses(eigenvalue, unknown),
    )


def _separated(expr: Expr, unknown: Expr) -> dict[Expr, Expr]:
    """Without the parts that cancel once they are multiplied out."""
    parts = separate(expr, unknown).items()
    return {k: e for k, e in parts if e.op != "add" or over_one_denominator([e])[0] is not ZERO}


def _in_lambda(factor: Expr, unknown: Expr, eigenvalue: Expr) -> Expr:
    parts = separate(factor, unknown)
    if not parts.keys() <= {ONE, eigenvalue}:
        raise OtherKind
    return parts.get(ONE, ZERO) + parts.get(eigenvalue, ZERO) * LAMBDA


def _form(equation: SturmLiouville, expr: Expr, vanishes: bool = True) -> BoundaryForm:
    if not expr.leaves <= {*equation.problem.system.states, VARIABLE, symbol(equation.parameter)}:
        raise OtherKind
    factors, _ = linear_parts(equation.in_y(expr), [Y, SLOPE])
    of_y, of_slope = (
        _in_lambda(each, symbol(equation.parameter), equation.eigenvalue) for each in factors
    )
    return BoundaryForm(of_y, of_slope, vanishes)


def _sum(condition: LinearCondition) -> Expr:
    terms = [(factor, term) for factor, term in condition.terms if isinstance(term, PointValue)]
    if len(terms) < len(condition.terms):
        raise OtherKind
    return add(*(factor * function(term.function, term.order) for factor, term in terms))


def _boundary(equation: SturmLiouville, end: End, side: int) -> Boundary:
    problem = equation.problem
    forms = [_form(equation, _sum(each)) for each in problem.conditions if each.side == side]
    forms += [_form(equation, node, False) for node in end.bounded]
    forms += _limits(equation, end)
    if end.behaviours or len(end.leading) > 1 or (end.is_infinite and not forms):
        raise OtherKind
    leading = nonzero = None
    for size in (problem.normalisation, *problem.amplitudes):
        if size is not None and size.side == side and not isinstance(size.terms[0][1], Amplitude):
            nonzero = _form(equation, _sum(size))
    for name, stated in end.leading:
        if function(name) is not equation.y or symbol(equation.parameter) in stated.leaves:
            raise OtherKind
        leading = substitute(stated, dict.fromkeys(stated.leaves - {VARIABLE}, ONE))
    return Boundary(end.place, tuple(forms), leading, nonzero)


def _limits(equation: SturmLiouville, end: End) -> Iterator[BoundaryForm]:
    """Of a power of x, each derivative is smaller by a factor x. An exponential is no concern."""
    for limit in end.limits:
        node = function(limit.function, limit.order if limit.order < 2 else 0)
        node = node if node in equation.problem.system.states else function(limit.function)
        yield _form(equation, node / VARIABLE ** (limit.order - node.data[1]))


def _coupling(equation: SturmLiouville, ties: list[LinearCondition]) -> tuple[Expr, Expr]:
    """The ratios of y and of y' between the ends."""
    model, ratios = equation.problem.model, {}
    if len(ties) != 2 or equation.other[0] is not ZERO or equation.other[1].leaves:
        raise OtherKind
    for tie in ties:
        factors = {term: factor for factor, term in tie.terms}
        for state in equation.problem.system.states:
            name, order = state.data
            pair = [PointValue(name, order, end.place) for end in (model.left, model.right)]
            if set(pair) == factors.keys() and not any(each.leaves for each in factors.values()):
                ratios[state is not equation.y] = -factors[pair[0]] / factors[pair[1]]
    if len(ratios) != 2:
        raise OtherKind
    return ratios[False], ratios[True]

"""Integrals by the paper's variant: an auxiliary equation between integrand and integral."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import arb, arb_poly, fmpq_poly, fmpz_poly

from flintcore.auxiliary.matrix.determinants import (
    UnprovedZero,
    checked_basis,
    last_row_tags,
    plain_pivoting,
)
from flintcore.auxiliary.matrix.hermite_pade import OrderBasis
from flintcore.auxiliary.matrix.layout import Pair
from flintcore.auxiliary.matrix.pivots import Pivoting, PivotSearch, check_columns
from flintcore.auxiliary.options import check_analytic
from flintcore.errors import InputError, LimitReached, NoSolution, UnknownSymbol
from flintcore.expressions.evaluation import BALLS
from flintcore.expressions.model import Model
from flintcore.numbers.balls import to_ball, to_fmpq
from flintcore.numbers.values import Enclosure
from flintcore.problem.verb_checks import check_near
from flintcore.roots.inexact import real_roots_of_balls
from flintcore.roots.points import Point, nearest, shared_digits
from flintcore.roots.ranking import is_doubtful, rank
from flintcore.roots.real import real_roots
from flintcore.series.expansion import Expansion
from flintcore.series.field import Field
from flintcore.series.start import Start, analyse
from flintcore.support.limits import brief
from flintcore.support.runtime import report, working_precision

# The exact polynomial is formed up to this work: columns squared times the bits of the parameters.
_EXACT_WORK = 40_000
_MOST_COLUMNS_ABOVE = 100  # past this, a third lower order is compared in place of the next higher
_COMPARED_DIGITS = 20  # orders are compared to so many, whatever was asked for


@dataclass(frozen=True)
class IntegralRoots:
    """The real roots of one order, and the choice among them."""

    polynomial: fmpz_poly | None  # None if its coefficients were balls
    roots: list[Enclosure]
    chosen: int  # a place in `roots`
    is_doubtful: bool
    neighbours: dict[tuple[int, ...], int]  # digits shared with the next orders
    beside: list[list[Point]]  # the roots of the orders that were compared


class IntegralCondition:
    """At fixed parameters the matrix holds numbers, and the last row powers of the integral."""

    def __init__(
        self, start: Start, pair: Pair, point: Mapping[str, Fraction], weight: int
    ) -> None:
        self._start, self._pair, self.point, self._weight = start, pair, point, weight
        try:
            self._search = PivotSearch(start, pair, point)
        except ZeroDivisionError:
            raise NoSolution("the series divides by zero at these parameters") from None
        with working_precision(256):
            self._rising = self._balls().coefficient(pair.u, self._search.support.valuation) > 0

    @classmethod
    def of(cls, model: Model, name: str, at: Any, weight: int) -> "IntegralCondition":
        """The condition on a named integral. `at` must give every parameter."""
        integrands = dict(model.integrals)
        if not isinstance(name, str) or name not in integrands:
            known = ", ".join(integrands) or "none"
            raise UnknownSymbol(f"the problem has no integral {brief(name)}; it has {known}")
        check_analytic(integrands[name])
        start = analyse(model.system, len(model.limits))
        given = check_near(at, start.parameters, "at")
        if len(given) < len(start.parameters):
            raise InputError(f"at must give every parameter: {', '.join(start.parameters)}")
        point = {each: given[index] for index, each in enumerate(start.parameters)}
        return cls(start, Pair(integrands[name]), point, weight)

    def choose_root(self, order: int, digits: int, hint: Fraction | None) -> IntegralRoots:
        """The root nearest to the hint, or else the one that the orders nearby agree on."""
        check_columns(self._search.columns(self._weight * order, self._weight))
        polynomial, roots = self._solve(order, max(digits, _COMPARED_DIGITS))
        points: list[Point] = [(root.value,) for root in roots]
        nonzero = [point for point in points if point[0]]
        if not nonzero:
            raise NoSolution(
                f"the condition of order {order} on the integral has no root; try another order"
            )
        sets = self._sets_around(order, points)
        ranking = rank([sets[n] for n in sorted(sets)], self.merit)
        best = ranking[0].point if ranking else nonzero[-1]
        chosen = nearest(nonzero, best if hint is None else (hint,))
        neighbours: dict[tuple[int, ...], int] = {
            (n,): int(max(0, min(digits, shared_digits(chosen, nearest(sets[n], chosen)))))
            for n in (order - 1, order + 1)
            if sets.get(n)
        }
        if hint is None:
            doubt = is_doubtful(ranking) or shared_digits(chosen, best) < 1
        else:
            doubt = max(neighbours.values(), default=0) < 1
        beside = [each for n, each in sets.items() if n != order]
        return IntegralRoots(polynomial, roots, points.index(chosen), doubt, neighbours, beside)

    def merit(self, point: Point, agreement: float) -> float:
        """A root loses a digit if its sign is not that with which the integrand starts."""
        return agreement - ((point[0] > 0) != self._rising) if point[0] else -math.inf

    def _balls(self) -> Expansion[arb]:
        return Expansion(self._start, BALLS, {n: to_ball(x) for n, x in self.point.items()})

    def _pivoting(self, order: int) -> Pivoting:
        return self._search.find(self._weight * order, self._weight)

    def _sets_around(self, order: int, own: list[Point]) -> dict[int, list[Point]]:
        """The roots of the orders nearby, but for those that only repeat a lower one."""
        sets, layouts = {order: own}, [self._pivoting(order).layout]
        above = (
            self._search.columns(self._weight * (order + 1), self._weight) <= _MOST_COLUMNS_ABOVE
        )
        for n in (order - 1, order - 2, order + 1 if above else order - 3):
            if n < 1:
                continue
            report("comparing orders", len(sets), 4)
            pivoting = self._pivoting(n)
            if pivoting.layout in layouts and not (
                pivoting.exact_curve or self._pivoting(order).exact_curve
            ):
                continue
            layouts.append(pivoting.layout)
            try:
                sets[n] = [(root.value,) for root in self._solve(n, _COMPARED_DIGITS)[1]]
            except (LimitReached, NoSolution):
                continue
        return sets

    def _solve(self, order: int, digits: int) -> tuple[fmpz_poly | None, list[Enclosure]]:
        pivoting = self._pivoting(order)
        height = max(n.bit_length() for x in self.point.values() for n in x.as_integer_ratio())
        if pivoting.exact_curve or pivoting.size**2 * (height + 16) <= _EXACT_WORK:
            polynomial = self._exactly(pivoting)
            if polynomial is not None:
                return polynomial, real_roots(polynomial, digits) if polynomial.degree() > 0 else []
        if len(self._in_balls(pivoting, 64)) < 2:
            return None, []
        return None, real_roots_of_balls(lambda bits: self._in_balls(pivoting, bits), digits)

    def _exactly(self, pivoting: Pivoting) -> fmpz_poly | None:
        """The primitive polynomial, or None unless the series is rational and fits the pivots."""
        field = Field()
        expansion = Expansion(
            self._start, field, {n: field.number(x) for n, x in self.point.items()}
        )
        terms = pivoting.layout.support.terms(expansion, self._pair, len(pivoting.pivots))
        values = [term.expr() for term in terms]
        if any(value.op != "number" for value in values):
            return None
        u_terms = [to_fmpq(value.data) for value in values]
        tags = last_row_tags(pivoting.layout, fmpq_poly([0, 1]), fmpq_poly([1]))
        basis = OrderBasis(pivoting.layout, u_terms, to_fmpq, fmpq_poly, *tags)
        for pivot in pivoting.pivots:
            if any(basis.passed_over(pivot)):
                return None
            basis.advance(pivot)
        polynomial: fmpz_poly = basis.last_tag().numer()
        if polynomial.is_zero():
            return polynomial
        return polynomial // (
            polynomial.content() * (1 if polynomial.leading_coefficient() > 0 else -1)
        )

    def _in_balls(self, pivoting: Pivoting, bits: int) -> list[arb]:
        """The coefficients of the polynomial. They are not finite if more bits are needed."""
        with working_precision(bits + pivoting.loss * 5 // 4 + 64):
            expansion = self._balls()
            try:
                return self._last_row(pivoting, expansion)
            except UnprovedZero:
                plain = plain_pivoting(pivoting, self._pair, expansion)
                return [arb.nan()] * 2 if plain is None else self._last_row(plain, expansion)

    def _last_row(self, pivoting: Pivoting, expansion: Expansion[arb]) -> list[arb]:
        tags = last_row_tags(pivoting.layout, arb_poly([0, 1]), arb_poly([1]))
        basis = checked_basis(pivoting, self._pair, expansion, BALLS, arb_poly, tags)
        if any(pivot.contains(0) for pivot in basis.pivots):
            return [arb.nan()] * 2
        return list(basis.last_tag().coeffs())

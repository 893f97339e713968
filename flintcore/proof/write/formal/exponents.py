"""The leading monomials of the linearised equations' solutions, by Newton's polygon."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache

from flint import acb_poly, arb, ctx, fmpq_poly

from flintcore.numbers.balls import from_fmpq, to_fmpq
from flintcore.proof.check.formal.constants import Constant
from flintcore.proof.check.formal.monomials import POWER
from flintcore.proof.check.formal.sums import Sum
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.write.formal.operator import FormalOperator
from flintcore.proof.write.formal.rough import RoughSums
from flintcore.proof.write.tuning import LONGEST_DENOMINATOR

Roots = list[tuple[Constant, int]]  # with their multiplicities


def _unknown() -> Refused:
    return Refused("tail-exit", "the linearised equations have no solutions of a known form")


def leading_keys(operator: FormalOperator, block: list[int]) -> tuple[int, list[int]]:
    """One function of a block, and its leading monomial in each of the block's modes."""
    for j in block:
        if (coefficients := _uncoupled(operator, block, j))[-1].terms:
            return j, list(_keys(operator.sums, coefficients, math.inf))
    raise _unknown()


def _uncoupled(operator: FormalOperator, block: list[int], j: int) -> list[Sum]:
    """The coefficients of one equation that function j solves, without their weak terms."""
    sums, states = operator.sums, [k for i in block for k in operator.spans[i]]
    zero, modulus = sums.whole({}), sums.monomials.modulus

    def entry(row: int, column: int) -> Sum:
        if row not in operator.tops:
            return sums.number(int(column == row + 1))
        terms = operator.rows[operator.tops.index(row)][column].terms.items()
        return sums.whole({k: c for k, c in terms if modulus(k) == k and not operator.is_weak(k)})

    # Row n holds the nth derivative of the function, in terms of the states.
    rows = [{k: sums.number(int(k == operator.spans[j][0])) for k in states}]
    for _ in states:
        last = rows[-1]
        rows.append(
            {k: sum((last[i] * entry(i, k) for i in states), last[k].derivative()) for k in states}
        )

    @cache
    def minor(orders: tuple[int, ...]) -> Sum:
        if not orders:
            return sums.number(1)
        column, total = states[len(orders) - 1], zero
        for place, n in enumerate(orders):
            if rows[n][column].terms:
                term = rows[n][column] * minor(orders[:place] + orders[place + 1 :])
                total += -term if place % 2 else term
        return total

    orders = tuple(range(len(rows)))
    return [minor(orders[:n] + orders[n + 1 :]) * sums.number((-1) ** n) for n in orders]


def _degree(sums: RoughSums, key: int) -> Fraction:
    rates = dict(sums.monomials.rates(key))
    if max(rates, default=POWER) > POWER:
        raise _unknown()
    return Fraction(float(rates.get(POWER, 0))).limit_denominator(math.isqrt(LONGEST_DENOMINATOR))


def _keys(
    sums: RoughSums, coefficients: Sequence[Sum], steepest: float | Fraction
) -> Iterator[int]:
    """The keys of the modes whose logarithmic derivative is of a lower order than r^steepest."""
    monomials, number = sums.monomials, sums.constants.number
    leads = {k: x.lead for k, x in enumerate(coefficients) if x.lead is not None}
    degrees = {k: _degree(sums, key) for k, key in leads.items()}

    def edge(slope: Fraction) -> dict[int, Constant]:
        top = max(degree + k * slope for k, degree in degrees.items())
        orders = [k for k, degree in degrees.items() if degree + k * slope == top]
        if len({leads[k] - monomials.power(degrees[k]) for k in orders}) > 1:
            raise _unknown()
        return {k: coefficients[k].terms[leads[k]] for k in orders}

    # Powers of r: the indicial polynomial.
    terms = edge(Fraction(-1))
    order, indicial, falling = max(terms), [number(0)] * (max(terms) + 1), fmpq_poly([1])
    for k in range(order + 1):
        for n, weight in enumerate(falling.coeffs() if k in terms else ()):
            indicial[n] += terms[k] * number(from_fmpq(weight))
        falling *= fmpq_poly([-k, 1])
    for root, count in _roots(sums, indicial):
        yield from (monomials.key(POWER, root) + n * monomials.log for n in range(count))
    while slopes := [(degrees[order] - x) / (k - order) for k, x in degrees.items() if k > order]:
        if (slope := min(slopes)) >= steepest:
            return
        terms = edge(slope)
        for root, _ in _roots(
            sums, [terms.get(k, number(0)) for k in range(order, max(terms) + 1)]
        ):
            first = monomials.key(slope + 1, root / number(slope + 1))
            shifted = _shifted(coefficients, sums.term(root, monomials.power(slope)))
            yield from (first + key for key in _keys(sums, shifted, slope))
        order = max(terms)


def _shifted(coefficients: Sequence[Sum], rate: Sum) -> list[Sum]:
    """The coefficients of the operator with d/dr + rate in place of d/dr."""
    zero = rate.space.whole({})
    found, power = [zero] * len(coefficients), [rate.space.number(1)]
    for coefficient in coefficients:
        found[: len(power)] = [x + coefficient * y for x, y in zip(found, power, strict=False)]
        pairs = zip([*power, zero], [zero, *power], strict=True)
        power = [x.derivative() + rate * x + lower for x, lower in pairs]
    return found


def _roots(sums: RoughSums, polynomial: Sequence[Constant]) -> Roots:
    """The roots, which are exact if the polynomial has factors of degree two at most."""
    number, degree = sums.constants.number, len(polynomial) - 1
    monic = [x / polynomial[-1] for x in polynomial]
    if degree == 0:
        return []
    if monic[0].ball.contains(0):
        others = _roots(sums, monic[1:])
        zeros = sum(count for x, count in others if x.is_zero)
        return [(number(0), zeros + 1), *(x for x in others if not x[0].is_zero)]
    if degree == 1:
        return [(_named(sums, -monic[0]), 1)]
    if degree == 2:
        middle = monic[1] / number(-2)
        if (square := middle * middle - monic[0]).ball.contains(0):
            return [(_named(sums, middle), 2)]
        root = _square_root(sums, square)
        return [(_named(sums, middle + root), 1), (_named(sums, middle - root), 1)]
    if all(x.rational is not None for x in monic):
        _, factors = fmpq_poly([to_fmpq(x.rational or 0) for x in monic]).factor()
        if factors[0][0].degree() < degree:
            return [
                (root, int(count))
                for factor, count in factors
                for root, _ in _roots(sums, [number(from_fmpq(x)) for x in factor.coeffs()])
            ]
    if degree % 2 == 0 and all(x.ball.contains(0) for x in monic[1::2]):
        halves = [(_square_root(sums, x), count) for x, count in _roots(sums, monic[::2])]
        return [(_named(sums, y), count) for x, count in halves for y in (x, -x)]
    try:
        balls = acb_poly([x.ball.mid() for x in monic]).roots(tol=arb((1, -ctx.prec // 2)))
    except ValueError:
        raise _unknown() from None
    return [(sums.numerical(ball), 1) for ball in balls]


def _square_root(sums: RoughSums, square: Constant) -> Constant:
    if not square.ball.imag.contains(0):
        # The root of i times a real number is exact. Two unrelated atoms would never cancel.
        unit, sign = sums.constants.unit, sums.constants.number(1 if square.ball.imag > 0 else -1)
        half = square * unit * sign / sums.constants.number(-2)
        if half.exact is None or not half.ball.imag.is_zero():
            return sums.numerical(square.ball.sqrt())
        return sums.constants.root(half, Fraction(1, 2)) * (sums.constants.one + sign * unit)
    if square.ball.real > 0:
        return sums.constants.root(square, Fraction(1, 2))
    return sums.constants.root(-square, Fraction(1, 2)) * sums.constants.unit


def _named(sums: RoughSums, value: Constant) -> Constant:
    return sums.numerical(value.ball) if value.exact is None else value

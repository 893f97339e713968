"""Enclose the Frobenius solutions at a regular singular end."""

import math
from collections.abc import Sequence
from fractions import Fraction

from flint import acb, acb_mat, acb_poly, arb, ctx

from flintcore.expressions.graph import VARIABLE, ZERO, Expr, add, function, substitute
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.linear.analytic import enclosed, square
from flintcore.proof.check.linear.problem import ExactSubsystem
from flintcore.proof.check.linear.steps import (
    UNIT,
    Rows,
    balanced,
    largest,
    least,
    models,
    norms,
    rows_of,
)
from flintcore.proof.check.linear.subspaces import eliminated, solved
from flintcore.proof.check.linear_certificate import FrobeniusData
from flintcore.series.linear.ball_series import Values
from flintcore.series.linear.form import LinearForm, Matrix, form_of
from flintcore.series.linear.fractions import is_zero
from flintcore.support.work import spend_on_balls

_MOST_SHEAR = 32


def sheared(block: ExactSubsystem, matrix: Matrix, side: int, shear: Sequence[int]) -> LinearForm:
    """The form of t z' = B z, for z_j = t^shear[j] y_j."""
    place, t = block.end(side).place, VARIABLE
    x, slope = (
        (side / t, -side / t**2) if isinstance(place, str) else (place - side * t, -side + ZERO)
    )
    rows = (
        tuple(
            t ** (1 + own - other) * slope * substitute(entry, {t: x}) + (own if i == j else 0)
            for j, (entry, other) in enumerate(zip(row, shear, strict=True))
        )
        for i, (row, own) in enumerate(zip(matrix, shear, strict=True))
    )
    return form_of(tuple(rows), True)


def leading_matrix(form: LinearForm) -> Matrix:
    """B at t = 0."""
    sums = [[ZERO] * (form.size + 1) for _ in range(form.size)]
    for (i, j, k), factor in zip(form.terms, form.factors, strict=True):
        sums[i][j] += form.weights[k] * substitute(factor, {VARIABLE: ZERO})
    is_cleared = all(row[-1] is not ZERO for row in sums)
    require(is_cleared, "start-series", "the pole must be a power of the distance, as in 1 - x^2")
    return tuple(tuple(each / row[-1] for each in row[:-1]) for row in sums)


def series_start(
    block: ExactSubsystem,
    matrix: Matrix,
    side: int,
    end: FrobeniusData,
    values: Sequence[Values],
    bits: int,
) -> list[acb_mat]:
    """The solutions at t = reach, for each of the values. The last of these holds the others."""
    size, box = len(block.states), values[-1]
    require(
        len(end.shear) == size
        and max(map(abs, end.shear)) <= _MOST_SHEAR
        and 0 < len(end.exponents) == len(end.vectors) < size
        and all(len(each) == size for each in end.vectors)
        and all(e.leaves <= box.keys() for e in (*end.exponents, *sum(end.vectors, ())))
        and end.reach > 0,
        "shape",
    )
    form, reach = sheared(block, matrix, side, end.shear), acb(to_ball(end.reach))
    leading, count = leading_matrix(form), math.ceil(bits / math.log2(3)) + _MOST_SHEAR
    for exponent, vector in zip(end.exponents, end.vectors, strict=True):
        images = (add(*(a * v for a, v in zip(row, vector, strict=True))) for row in leading)
        require(
            all(is_zero(image - exponent * v) for image, v in zip(images, vector, strict=True)),
            "start-series",
        )
        _check_rank(leading, exponent, size - end.exponents.count(exponent), box)
    found = []
    for own in values:
        if (factors := models(form, own, box, acb(0), reach, count)) is None:
            raise Refused("start-contraction")
        rows, columns = rows_of(form, factors, own), []
        for exponent, vector in zip(end.exponents, end.vectors, strict=True):
            power, *first = enclosed([exponent, *vector], own)
            terms, errors = _series(rows, power, first, count, bits)
            if own is box:
                _check_conditions(block, side, end.shear, power, terms)
            states = zip(terms, errors, end.shear, strict=True)
            # The factor reach^power is the same for every state, and is left out.
            columns.append([(sum(each, acb(0)) + error) / reach**s for each, error, s in states])
        found.append(acb_mat(columns).transpose())
    return found


def _check_rank(leading: Matrix, exponent: Expr, rank: int, box: Values) -> None:
    """The exponent has no vector other than those given, so the theorem can name it alone."""
    [power] = enclosed([exponent], box)
    rows = [
        [z - (power if i == j else 0) for j, z in enumerate(enclosed(row, box))]
        for i, row in enumerate(leading)
    ]
    is_enough = len(eliminated(rows, rank)[1]) == len(rows) - rank
    require(is_enough, "start-series", "an exponent has more solutions than are given")


def _series(
    rows: Rows, power: acb, first: list[acb], most: int, bits: int
) -> tuple[list[list[acb]], list[acb]]:
    """The first N terms of z / t^power, with t scaled to end at 1, and balls for the rest there.

    The rest e has t e' = (B - power) e + t^N g, so |e| <= sup |g| / (N - sup |B - power|).
    """
    size = len(rows)
    rows = [
        [p - row[-1] * power if i == j else p for j, p in enumerate(row)]
        for i, row in enumerate(rows)
    ]
    bounds = norms(rows, acb(1))
    scales = next(filter(None, (balanced(bounds, 2.0**k) for k in range(12))), None)
    if scales is None:
        raise Refused("start-contraction")
    rate = largest(
        [
            sum((b * s for b, s in zip(row, scales, strict=True)), arb(0)) / own
            for row, own in zip(bounds, scales, strict=True)
        ]
    )
    lists, terms = [[p.coeffs() or [acb(0)] for p in row] for row in rows], [[z] for z in first]
    negligible = largest([abs(z) / s for z, s in zip(first, scales, strict=True)]) * arb(2) ** -bits
    small = 0
    for k in range(1, most):
        spend_on_balls(2 * sum(min(len(each), k) for row in lists for each in row), ctx.prec)
        matrix, right = (
            acb_mat([[-each[0] for each in row[:-1]] for row in lists]),
            acb_mat(size, 1),
        )
        for i, row in enumerate(lists):
            matrix[i, i] += k * row[-1][0]
            total = -sum(
                (d * (k - n) * terms[i][k - n] for n, d in enumerate(row[-1][1 : k + 1], 1)), acb(0)
            )
            for each, known in zip(row, terms, strict=False):
                total = sum((a * b for a, b in zip(each[1:], reversed(known), strict=False)), total)
            right[i, 0] = total
        term = solved(matrix, right, "start-series").entries()
        for known, z in zip(terms, term, strict=True):
            known.append(z)
        small = (
            small + 1
            if all(abs(z) / s < negligible for z, s in zip(term, scales, strict=True))
            else 0
        )
        if small > 8 and k > 2 * rate:
            break
    count, partial = len(terms[0]), list(map(acb_poly, terms))
    require(rate < count, "start-contraction")
    residuals = []
    for entries, own, scale in zip(rows, partial, scales, strict=True):
        whole = sum(
            (p * y for p, y in zip(entries, partial, strict=False)),
            -entries[-1] * own.derivative().left_shift(1),
        )
        # The terms below t^N are zero for the true coefficients, which the balls hold.
        residuals.append(abs(whole.right_shift(count)(UNIT)) / least(entries[-1]) / scale)
    error = largest(residuals) / (count - rate)
    return terms, [square(error * each) for each in scales]


def _check_conditions(
    block: ExactSubsystem, side: int, shear: Sequence[int], power: acb, terms: list[list[acb]]
) -> None:
    """What is stated to be zero at the end tends to zero, and what else is named is bounded."""
    end, states = block.end(side), block.states
    stated = [
        (function(each.function, each.order), True)
        for each in end.limits
        if block.holds(each.function)
    ]
    stated += [(node, False) for node in end.bounded if block.holds(node.data[0])]
    for condition in block.conditions:
        row = condition.rows.get(end.place, ())
        stated += [
            (y, not condition.is_size)
            for y, factor in zip(states, row, strict=False)
            if factor is not ZERO
        ]
    for node, is_zero_there in stated:
        require(node in states, "start-conditions")
        own = terms[states.index(node)]
        first = next((k for k, z in enumerate(own) if not z.is_zero()), len(own))
        order = power.real + to_ball(Fraction(first - shear[states.index(node)]))
        require(order > 0 if is_zero_there else order >= 0, "start-conditions")

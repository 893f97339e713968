"""Enclose the matrices that carry solutions along a straight path, one step at a time.

Each column is a polynomial from any source, and its error follows from its residual by Gronwall's
inequality. So neither the choice of steps and scales nor the recurrence need be trusted.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from flint import acb, acb_mat, acb_poly, arb, ctx

from flintcore.expressions.graph import VARIABLE
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.linear.analytic import enclosed, square
from flintcore.series.linear.ball_series import Values, series_of, size_of
from flintcore.series.linear.form import LinearForm
from flintcore.series.linear.fractions import degree
from flintcore.series.linear.recurrence import solution_terms
from flintcore.support.work import spend_on_balls

MOST_STEPS = 20_000  # on one straight part
UNIT = acb(arb(0.5, 0.5))  # every t of a step
_DISC = 3  # times the step: the disc on which Cauchy's estimate bounds the rest of a series
_SLACK_BITS = 24  # by which that rest may exceed the rounding
_RATES = (1, 2, 3, 4)  # the bounds for which scales of the states are sought
_BOUND_RATES = (1, 2, *(3 * 1.15**k for k in range(10)))  # the same, if only a bound is wanted

Rows = list[list[acb_poly]]  # for each state i, every P_ij and then d_i


@dataclass(frozen=True)
class LinearStep:
    matrices: list[acb_mat]  # for each of the points, and last for the box
    scales: list[arb]  # about the sizes of the states beside one another


def models(
    form: LinearForm, values: Values, box: Values, x: acb, step: acb, count: int
) -> list[acb_poly] | None:
    """Each factor at x + step t for 0 <= t <= 1, as a polynomial with one ball for all later terms.

    It is None unless every factor is analytic on a disc round the step, and in the whole box.
    """
    bounds = enclosed(form.factors, {**box, VARIABLE: x + square(_DISC * abs(step))})
    if not all(z.is_finite() for z in bounds):
        return None
    found = []
    for factor, terms, bound in zip(
        form.factors, series_of(form.factors, values, x, step, count), bounds, strict=True
    ):
        if degree(factor) >= count:
            rest = abs(bound) * arb(_DISC) ** (1 - count) / (_DISC - 1)
            terms = [*terms, *[acb(0)] * (count - len(terms)), square(rest)]
        spend_on_balls(8 * len(terms), ctx.prec)
        found.append(acb_poly(terms))
    return found


def rows_of(form: LinearForm, factors: Sequence[acb_poly], values: Values) -> Rows:
    weights, rows = (
        enclosed(form.weights, values),
        [[acb_poly([])] * (form.size + 1) for _ in range(form.size)],
    )
    for (i, j, k), factor in zip(form.terms, factors, strict=True):
        rows[i][j] += factor * weights[k]
    return rows


def transfers(
    form: LinearForm, start: acb, end: acb, points: Sequence[Values], box: Values, bits: int
) -> Iterator[LinearStep]:
    """The box holds the points. With no points, its matrices are only bounded."""
    count, done, share = math.ceil(bits / math.log2(_DISC)) if points else 8, arb(0), arb(1)
    for _ in range(MOST_STEPS):
        if is_last := done + share >= 1:
            share = 1 - done
        x, step = start + (end - start) * done, (end - start) * share
        if (found := _step(form, x, step, points, box, bits, count)) is None:
            require(share > arb(2) ** -200, "domain", f"they are singular near {complex(x):.4g}")
            share = (share / 2).mid()
            continue
        yield found
        if is_last:
            return
        done, share = done + share, (share * 1.125).mid()
    raise Refused("steps")


def _step(
    form: LinearForm,
    x: acb,
    step: acb,
    points: Sequence[Values],
    box: Values,
    bits: int,
    count: int,
) -> LinearStep | None:
    """One validated step, or None if it is too long."""
    if (factors := models(form, box, box, x, step, count)) is None:
        return None
    widest = rows_of(form, factors, box)
    is_clear = all(4 * least(row[-1]) > row[-1][0].abs_lower() for row in widest)
    if (
        not is_clear
        or (scales := _scales(norms(widest, step), _RATES if points else _BOUND_RATES)) is None
    ):
        return None
    matrices, first = [], None
    for values in points:
        own = factors if form.is_separated else models(form, values, box, x, step, count)
        rows = scaled(rows_of(form, own or [], values), step, scales)
        if first is None and not is_resolved(rows, count, bits):
            return None
        if (columns := _approximations(rows, bits)) is None:
            return None
        matrices.append(_enclosure(rows, columns, scales))
        first = first or columns
    size = form.size
    first = first or [[acb_poly([int(i == j)]) for i in range(size)] for j in range(size)]
    return LinearStep([*matrices, _enclosure(scaled(widest, step, scales), first, scales)], scales)


def least(polynomial: acb_poly) -> arb:
    """A lower bound of its modulus for 0 <= t <= 1."""
    rest = sum((abs(z) for z in polynomial.coeffs()[1:]), arb(0))
    return (abs(polynomial[0]) - rest).lower().max(arb(0))


def norms(rows: Rows, step: acb) -> list[list[arb]]:
    """Bounds of |step P_ij / d_i| for 0 <= t <= 1."""
    return [[abs(step * p(UNIT)) / least(row[-1]) for p in row[:-1]] for row in rows]


def scaled(rows: Rows, step: acb, scales: Sequence[arb]) -> Rows:
    """For the states divided by their scales, as functions of t, and with d_i(0) about 1."""
    found = []
    for row, own in zip(rows, scales, strict=True):
        unit = (1 / row[-1][0]).mid()
        found.append(
            [
                *(p * (unit * step * s / own) for p, s in zip(row, scales, strict=False)),
                row[-1] * unit,
            ]
        )
    return found


def is_resolved(rows: Rows, count: int, bits: int) -> bool:
    """Whether the rest of each series is small. If not, a shorter step gives a narrower ball."""
    return all(abs(p[count]) < arb(2) ** (_SLACK_BITS - bits) for row in rows for p in row)


def balanced(bounds: list[list[arb]], rate: float) -> list[arb] | None:
    """Scales of the states that bring every entry of a matrix of bounds below about the rate."""
    if not all(each.is_finite() for row in bounds for each in row):
        return None
    logs = [[size_of(acb(each.upper())) - math.log2(rate) for each in row] for row in bounds]
    scales = [0.0] * len(logs)
    for j in range(1, len(logs)):  # a derivative is taken to be as large as it may be
        scales[j] = scales[j - 1] - logs[j - 1][j] if math.isfinite(logs[j - 1][j]) else 0.0
        scales[j] = scales[j] if sum(map(math.isfinite, logs[j - 1])) == 1 else 0.0
    for _ in range(len(logs) + 1):
        raised = [
            max(own, *map(sum, zip(row, scales, strict=True)))
            for row, own in zip(logs, scales, strict=True)
        ]
        if all(new <= old + 1e-9 for new, old in zip(raised, scales, strict=True)):
            return [(arb(2) ** each).mid() for each in scales]
        scales = raised
    return None


def _scales(bounds: list[list[arb]], rates: Sequence[float]) -> list[arb] | None:
    return next(filter(None, (balanced(bounds, rate) for rate in rates)), None)


def _approximations(rows: Rows, bits: int) -> list[list[acb_poly]] | None:
    negligible, size = arb(2) ** -bits, len(rows)
    short = [[[z.mid() for z in p.coeffs()] for p in row] for row in rows]
    for terms in (terms for row in short for terms in row):
        while terms and terms[-1].abs_upper() < negligible:
            terms.pop()
    columns, length = [], sum(len(terms) + 2 for row in short for terms in row)
    for j in range(size):
        spend_on_balls(length * bits / 4, ctx.prec)
        if (
            terms_of_column := solution_terms(
                short, [acb(int(i == j)) for i in range(size)], bits, 2 * bits
            )
        ) is None:
            return None
        columns.append([acb_poly([z.mid() for z in each]) for each in terms_of_column])
    return columns


def _enclosure(rows: Rows, columns: list[list[acb_poly]], scales: Sequence[arb]) -> acb_mat:
    """The error e has e' = A e + r, so |e(1)| <= |e(0)| exp(L) + sup |r| (exp(L) - 1)/L.

    Here L is sup |A|.
    """
    size = len(rows)
    lowest = [least(row[-1]) for row in rows]
    rate = largest(
        [
            sum((abs(p(UNIT)) for p in row[:-1]), arb(0)) / low
            for row, low in zip(rows, lowest, strict=True)
        ]
    )
    found, mean = acb_mat(size, size), rate.expm1() / rate if rate > 1 else rate.exp()
    for j, column in enumerate(columns):
        misses = [abs(y[0] - int(i == j)) for i, y in enumerate(column)]
        residuals = []
        for row, y, low in zip(rows, column, lowest, strict=True):
            spend_on_balls(4 * size * len(y), ctx.prec)
            residual = sum(
                (p * other for p, other in zip(row, column, strict=False)),
                -row[-1] * y.derivative(),
            )
            residuals.append(abs(residual(UNIT)) / low)
        error = square(largest(misses) * rate.exp() + largest(residuals) * mean)
        for i, y in enumerate(column):
            found[i, j] = (y(acb(1)) + error) * scales[i] / scales[j]
    return found


def largest(bounds: Sequence[arb]) -> arb:
    """An upper bound of them all."""
    require(all(each.is_finite() for each in bounds), "domain")
    return max(each.upper() for each in bounds)

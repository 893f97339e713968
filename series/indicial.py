"""The linear equations that give every coefficient after the first few.

Step n finds the coefficient n + shifts[i] of each function i from the coefficient n + levels[e] of
each equation e. A change of O(t^m) in a function changes an equation by its Jacobian times as much,
so the step is linear once the leading terms of the Jacobian are known.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import Expr, symbol
from flintcore.expressions.model import System
from flintcore.series.field import Field, Ratio
from flintcore.series.laurent import EXACT, LaurentRing
from flintcore.series.offsets import offsets

_INDEX = symbol("#n")
IndexPolynomial = tuple[Expr, ...]  # coefficients of the powers of n


class Recurrence(NamedTuple):
    levels: tuple[int, ...]
    shifts: tuple[int, ...]
    # The inverse of the step's matrix, by function and equation, as (numerator, denominator).
    inverse: tuple[tuple[tuple[IndexPolynomial, IndexPolynomial], ...], ...]
    roots: tuple[Fraction, ...]  # the rational n at which the matrix is singular
    degree: int  # of its determinant in n
    has_other_roots: bool  # positive and irrational, or depending on a parameter


@lru_cache(maxsize=64)
def _jacobian(system: System) -> tuple[tuple[int, int, int, Expr], ...]:
    """(equation, function, order of the derivative, partial derivative) of each entry."""
    return tuple(
        (e, system.functions.index(leaf.data[0]), leaf.data[1], partial(equation, leaf))
        for e, equation in enumerate(system.equations)
        for leaf in sorted(equation.leaves, key=repr)
        if leaf.op == "function"
    )


def recurrence(
    system: System, ring: LaurentRing, known: Mapping[str, Sequence[Expr]]
) -> Recurrence | None:
    """The recurrence of any series with these first terms, or None if they are too few."""
    size, q, field = len(system.functions), ring.ramification, ring.field
    places = _jacobian(system)
    slopes = ring.expand((entry for *_, entry in places), known)
    entries = [
        (e, i, order, slope, slope.valuation - order * q)
        for (e, i, order, _), slope in zip(places, slopes, strict=True)
        if slope.valuation != EXACT
    ]
    costs = [
        [min((x[4] for x in entries if x[:2] == (e, i)), default=None) for i in range(size)]
        for e in range(size)
    ]
    if (aligned := offsets(costs)) is None:
        return None
    levels, shifts = aligned
    matrix = [[field.number(0)] * size for _ in range(size)]
    for e, i, order, slope, cost in entries:
        if cost + shifts[i] == levels[e]:
            if not slope.terms:
                return None
            entry = slope[slope.valuation]
            for j in range(order):
                entry *= field.of((_INDEX + shifts[i]) / q - j)
            matrix[e][i] += entry
    if (inverted := _invert(matrix, field)) is None:
        return None
    inverse, determinant = inverted
    return Recurrence(
        tuple(levels),
        tuple(shifts),
        tuple(tuple(_in_powers(entry) for entry in row) for row in inverse),
        *_roots(determinant),
    )


def _invert(matrix: list[list[Ratio]], field: Field) -> tuple[list[list[Ratio]], Ratio] | None:
    """The inverse and, up to its sign, the determinant."""
    size = len(matrix)
    rows = [row + [field.number(i == j) for j in range(size)] for i, row in enumerate(matrix)]
    determinant = field.number(1)
    for column in range(size):
        chosen = next((i for i in range(column, size) if rows[i][column]), None)
        if chosen is None:
            return None
        rows[column], rows[chosen] = rows[chosen], rows[column]
        pivot = rows[column][column]
        determinant *= pivot
        rows[column] = [entry / pivot for entry in rows[column]]
        for i, row in enumerate(rows):
            if i != column and row[column]:
                rows[i] = [a - row[column] * b for a, b in zip(row, rows[column], strict=True)]
    return [row[size:] for row in rows], determinant


def _in_powers(entry: Ratio) -> tuple[IndexPolynomial, IndexPolynomial]:
    above, below = (
        tuple(weight.expr() for weight in entry.field.by_powers(part, _INDEX))
        for part in entry.parts()
    )
    return above, below


def _roots(determinant: Ratio) -> tuple[tuple[Fraction, ...], int, bool]:
    field, numerator = determinant.field, determinant.parts()[0]
    roots, others = [], False
    for factor, _ in numerator.factor()[1]:
        weights = [weight.expr() for weight in field.by_powers(factor, _INDEX)]
        if len(weights) == 1:
            continue
        if any(weight.op != "number" for weight in weights):
            others = True
        elif len(weights) == 2:
            roots.append(-weights[0].data / weights[1].data)
        else:  # By Descartes' rule, a positive root needs coefficients of both signs.
            others |= len({weight.data > 0 for weight in weights if weight.data}) > 1
    return tuple(roots), field.atoms_of(numerator).get(_INDEX, 0), others

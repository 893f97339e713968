"""A linear system without denominators, with the variable and the parameters kept apart."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

from flint import acb

from flintcore.expressions.graph import (
    ONE,
    VARIABLE,
    ZERO,
    Expr,
    add,
    factors_of,
    mul,
    terms_of,
    walk,
)
from flintcore.series.linear.ball_series import Values, constants, series_of
from flintcore.series.linear.fractions import MAX_POWER, degree, is_rational, over_one_denominator

Matrix = tuple[tuple[Expr, ...], ...]
_MAX_DEGREE = 256


class Term(NamedTuple):
    row: int
    column: int  # the size of the system stands for the denominator
    weight: int


class LinearForm:
    """d_i y_i' = sum over j of P_ij y_j.

    Each d_i and P_ij is a sum of terms: a weight, in the parameters, times a factor, in the
    variable. So the series of the factors serve all values of the parameters, unless one of them
    holds both, as exp(k x) does.
    """

    def __init__(self, matrix: Matrix, every_pole: bool) -> None:
        self.matrix, self.size = matrix, len(matrix)
        weights: dict[Expr, int] = {ONE: 0}
        parts: dict[Term, list[Expr]] = {}
        for i, row in enumerate(matrix):
            for j, entry in enumerate(over_one_denominator(row, every_pole)):
                for product in () if entry is ZERO else terms_of(entry):
                    own = [f for f in factors_of(product) if f.leaves and VARIABLE not in f.leaves]
                    weight = weights.setdefault(mul(*own), len(weights))
                    rest = mul(*(f for f in factors_of(product) if f not in own))
                    parts.setdefault(Term(i, j, weight), []).append(rest)
        self.weights, self.terms = tuple(weights), tuple(parts)
        self.factors = tuple(add(*each) for each in parts.values())
        self.is_separated = all(each.leaves <= {VARIABLE} for each in self.factors)
        self.is_constant = all(each.is_constant for each in self.factors)
        self.is_rational = all(map(is_rational, self.factors))
        self.is_polynomial = self.is_separated and max(map(degree, self.factors)) <= MAX_POWER

    @cached_property
    def exponents(self) -> tuple[Expr, ...]:
        """Each u for which a factor holds exp(u) or its like."""
        calls = (n for n in walk(self.factors) if n.op == "call" and VARIABLE in n.leaves)
        return tuple(
            dict.fromkeys(
                node.args[0] ** (2 if node.data == "erf" else 1)
                for node in calls
                if node.data in ("exp", "sinh", "cosh", "tanh", "erf")
            )
        )

    def polynomial_parts(self, values: Values) -> list[list[list[acb]]]:
        """Of each P_ij and d_i, the coefficients of those of its terms that are powers of x."""
        series = series_of(self._polynomials, values, acb(0), acb(1), _MAX_DEGREE)
        return combined(self.size, self.terms, series, constants(self.weights, values))

    @cached_property
    def _polynomials(self) -> list[Expr]:
        return [add(*filter(is_rational, terms_of(each))) for each in self.factors]


def combined(
    size: int, terms: Sequence[Term], series: Sequence[Sequence[acb]], weights: Sequence[acb]
) -> list[list[list[acb]]]:
    """The rows of a form, from the series of its factors and the values of its weights."""
    rows: list[list[list[acb]]] = [[[] for _ in range(size + 1)] for _ in range(size)]
    for (i, j, k), own in zip(terms, series, strict=True):
        total, weight = rows[i][j], weights[k]
        total += [acb(0)] * (len(own) - len(total))
        for order, each in enumerate(own):
            total[order] += weight * each
    return rows


@lru_cache(maxsize=256)
def form_of(matrix: Matrix, every_pole: bool = False) -> LinearForm:
    """The form of y' = matrix y. With `every_pole`, no factor has a denominator."""
    return LinearForm(matrix, every_pole)

"""The order-basis algorithm of Beckermann and Labahn for Hermite-Padé approximation.

The rows are cleared one by one. If a combination of monomials vanishes to some order, so does x
times it. A family of columns therefore needs a single series, and at order N the M columns cost
N M^2 operations and M products of series, not M^3 operations.

Each step is Gaussian elimination on the columns, so the determinant is the product of the pivots
and of what is left of the last row. The series may be FLINT polynomials of any kind, or `Dual`s.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from flintcore.auxiliary.matrix.layout import Layout
from flintcore.support.runtime import report

_SLOW_ROWS = 100  # a matrix with so many takes long enough to report on


class OrderBasis:
    """The combinations of columns that vanish on the rows passed so far.

    `tags` holds a linear functional of each combination, such as its entry in the last row;
    multiplying a combination by x multiplies its tag by `tag_factor`.
    """

    def __init__(
        self,
        layout: Layout,
        u_terms: Sequence[Any],
        number: Callable[[Fraction], Any],
        series: Callable[[list[Any]], Any],
        tags: Sequence[Any],
        tag_factor: Any,
    ) -> None:
        self._rows = self.length = length = len(u_terms)  # `length` counts the rows left
        factors = (number(layout.support.integration_factor(i)) for i in range(length))
        one = series([number(Fraction(1))])
        u = series(list(u_terms))
        v = series([term * factor for term, factor in zip(u_terms, factors, strict=True)])
        known = {(0, 0): one, (1, 0): u, (0, 1): v}

        def product(a: int, j: int) -> Any:
            if (a, j) not in known:
                rest, factor = (product(a, j - 1), v) if j else (product(a - 1, 0), u)
                known[a, j] = (rest * factor).truncate(length)
            return known[a, j]

        self.counts = {index: count for index, (_, count) in enumerate(layout.families)}
        self.residuals = [
            product(*first).left_shift(layout.first_row(first)).truncate(length)
            for first, _ in layout.families
        ]
        # Residuals drop their first term at each row, hence one shift less.
        self.x = one
        if max(self.counts.values()) > 1:
            self.x = product(0, layout.stride).left_shift(layout.rows_per_stride - 1)
        self.tags = list(tags)
        self.tag_factor = tag_factor
        self.pivots: list[Any] = []

    @property
    def dimension(self) -> int:
        """How many columns are left."""
        return sum(self.counts.values())

    def entry(self, family: int) -> Any:
        """The entry of the family's first column in the present row."""
        return self.residuals[family][0]

    def passed_over(self, pivot: int | None) -> list[Any]:
        """The entries of this row that `advance` takes to be zero."""
        longest = 1 if pivot is None else self.counts[pivot]
        if max(self.counts.values()) <= longest:
            return []
        return [self.entry(i) for i, n in self.counts.items() if pivot is None or n > longest]

    def advance(self, pivot: int | None, rounded: bool = False) -> None:
        """Clear the row with this family, or leave the row out. `rounded` drops error bounds."""
        if self._rows >= _SLOW_ROWS:
            report("clearing rows in ball arithmetic", self._rows - self.length, self._rows)
        self.length -= 1
        counts, residuals = self.counts, self.residuals
        if pivot is None:
            for family in counts:
                residuals[family] = residuals[family].right_shift(1)
            return
        head, tail = self.entry(pivot), residuals[pivot].right_shift(1)
        if rounded:
            head = head.mid()
        self.pivots.append(head)
        for family, count in counts.items():
            if family == pivot:
                continue
            rest = residuals[family].right_shift(1)
            if count <= counts[pivot]:
                entry = self.entry(family)
                ratio = (entry.mid() / head).mid() if rounded else entry / head
                rest = rest - tail * ratio
                self.tags[family] = self.tags[family] - self.tags[pivot] * ratio
            residuals[family] = rest
        counts[pivot] -= 1
        if counts[pivot]:
            series = residuals[pivot].truncate(self.length)
            if rounded:
                # Arb multiplies wide balls to fewer bits, which would spoil the midpoints.
                series = type(series)([term.mid() for term in series.coeffs()])
            residuals[pivot] = (series * self.x.truncate(self.length)).truncate(self.length)
            self.tags[pivot] = self.tags[pivot] * self.tag_factor
        else:
            del counts[pivot]

    def determinant(self) -> Any:
        """The determinant up to sign, once one column is left, if the tags are the last row."""
        return math.prod(self.pivots, start=self.last_tag())

    def last_tag(self) -> Any:
        """The tag of the null vector, once the dimension is one."""
        (family,) = self.counts
        return self.tags[family]

"""The linear system D y = A y at an end, where A holds power series in t.

Its states fall into blocks, each of which depends strongly only on itself and on earlier ones. A
cyclic vector turns a block into one scalar equation.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations, product

from flint import acb

from flintcore.analysis.ends.operators import Monomial, Operator
from flintcore.analysis.ends.scales import Ring, Undecided
from flintcore.analysis.ends.transseries import Convergence, LocalSeries
from flintcore.analysis.ends.tuning import MOST_WEIGHT

Vector = list[LocalSeries]


def dot(row: Sequence[LocalSeries], column: Sequence[LocalSeries]) -> LocalSeries:
    pairs = zip(row, column, strict=False)
    return LocalSeries(
        row[0].ring, [e for a, b in pairs if a.parts and b.parts for e in a.products(b)]
    )


class ScalarBlock:
    """The scalar is z = c y. Its derivatives are D^j z = rows[j] y, without a source."""

    def __init__(self, ring: Ring, states: list[int], matrix: Sequence[Vector]) -> None:
        self.states, size = states, len(states)
        columns = [[matrix[i][j] for i in states] for j in states]
        units = [[LocalSeries.constant(ring, int(i == j)) for i in states] for j in states]
        # By Katz's theorem, one of a few vectors of distinct powers is cyclic.
        mixed = [
            [LocalSeries.constant(ring, k + i, i * k) for i in range(size)] for k in range(1, size)
        ]
        for first in (*units, *mixed):
            self._rows = [first]
            for _ in states:
                last = self._rows[-1]
                self._rows.append(
                    [a.rate() + dot(last, c) for a, c in zip(last, columns, strict=True)]
                )
            if (inverse := _inverse(self._rows[:-1], units)) is not None:
                break
        else:
            raise Undecided("the equations do not reduce to one scalar equation at the end")
        self._inverse = inverse
        lower = [-dot(self._rows[-1], column) for column in zip(*inverse, strict=True)]
        self.operator = Operator(ring, [*lower, LocalSeries.constant(ring, 1)])

    def from_scalar(self, scalar: LocalSeries, offsets: Sequence[LocalSeries] = ()) -> Vector:
        rates = [scalar]
        for _ in self.states[1:]:
            rates.append(rates[-1].rate())
        rates = [a - b for a, b in zip(rates, offsets, strict=False)] if offsets else rates
        return [dot(row, rates) for row in self._inverse]

    def nearly_solved(self, source: Vector) -> Vector:
        offsets = [LocalSeries(self.operator.ring)]  # what the source adds to each D^j z
        for row in self._rows[:-1]:
            offsets.append(offsets[-1].rate() + dot(row, source))
        right = dot(self.operator.coefficients, offsets)
        return self.from_scalar(self.operator.nearly_solved(right), offsets)


def _inverse(matrix: Sequence[Vector], units: Sequence[Vector]) -> list[Vector] | None:
    size, rows = len(matrix), [[*row, *unit] for row, unit in zip(matrix, units, strict=True)]
    for n in range(size):
        if (chosen := next((i for i in range(n, size) if rows[i][n]), None)) is None:
            return None
        rows[n], rows[chosen] = rows[chosen], rows[n]
        factor = rows[n][n].power(Fraction(-1))
        rows[n] = [entry * factor for entry in rows[n]]
        for i, row in enumerate(rows):
            if i != n and row[n].parts:
                rows[i] = [a - row[n] * b for a, b in zip(row, rows[n], strict=True)]
    return [row[size:] for row in rows]


def _blocks(matrix: Sequence[Vector], names: Sequence[str]) -> list[list[int]]:
    """Two states share one if the coupling from one to the other and back is not small.

    For the derivatives of one function, any coupling will do.
    """
    indices = range(len(matrix))
    # The least power of t on a path between two states, by the method of Floyd and Warshall.
    paths = [
        [min((p.start for p in e.parts.values()), default=math.inf) for e in r] for r in matrix
    ]
    for k in indices:
        paths[k][k] = 0
    for k, i, j in product(indices, repeat=3):
        paths[i][j] = min(paths[i][j], paths[i][k] + paths[k][j])
    owners = list(indices)
    for i, j in combinations(indices, 2):
        if (cycle := paths[i][j] + paths[j][i]) <= 0 or (names[i] == names[j] and cycle < math.inf):
            owners = [owners[i] if owner == owners[j] else owner for owner in owners]
    blocks = [[i for i in indices if owners[i] == owner] for owner in dict.fromkeys(owners)]
    return sorted(blocks, key=lambda block: sum(map(math.isfinite, paths[block[0]])))


class LocalLinearisation:
    """Of the Jacobian it keeps the power series. The rest must be a small perturbation."""

    def __init__(self, ring: Ring, jacobian: Sequence[Vector], names: Sequence[str]) -> None:
        for scale in {scale for row in jacobian for entry in row for scale in entry.parts}:
            ring.check_root(scale)
            if scale.order(0).exponential_sign > 0:
                raise Undecided("a coefficient is exponentially large at the end")
        self.ring = ring
        powers = ([entry.powers_alone() for entry in row] for row in jacobian)
        self.matrix = [[entry if entry else LocalSeries(ring) for entry in row] for row in powers]
        self.blocks = [ScalarBlock(ring, own, self.matrix) for own in _blocks(self.matrix, names)]

    def nearly_solved(self, source: Vector) -> Vector:
        """Of D y = A y + source, as `Operator.nearly_solved` is."""
        found = [LocalSeries(self.ring)] * len(source)
        for block in self.blocks:
            own = [source[i] + dot(self.matrix[i], found) for i in block.states]
            if any(each.parts for each in own):
                for i, series in zip(block.states, block.nearly_solved(own), strict=True):
                    found[i] = series
        return found

    def monomials(self) -> list[tuple[ScalarBlock, Monomial]]:
        """The leading term of each mode, in the scalar of the block that it starts in."""
        found = [(block, each) for block in self.blocks for each in block.operator.monomials()]
        if len(found) != len(self.matrix):
            raise Undecided("the series at the end are too short to tell its modes")
        return found

    def leading(self, block: ScalarBlock, monomial: Monomial, amplitude: acb | int = 1) -> Vector:
        scalar = LocalSeries.monomial(self.ring, *monomial).times(amplitude)
        own = dict(zip(block.states, block.from_scalar(scalar), strict=True))
        return [own.get(i, LocalSeries(self.ring)) for i in range(len(self.matrix))]

    def mode(self, block: ScalarBlock, monomial: Monomial) -> Vector:
        found, progress = self.leading(block, monomial), Convergence()
        # Each round settles a power of the logarithm, or of t where blocks are weakly coupled.
        for _ in range(2 * MOST_WEIGHT + self.ring.length):
            found = [each.settled() for each in found]
            pairs = zip(self.matrix, found, strict=True)
            step = self.nearly_solved([dot(row, found) - each.rate() for row, each in pairs])
            found = progress.moved(found, step)
            if not any(found):
                break
            if progress.is_done:
                return found
        raise Undecided("the series of a mode at the end does not converge")

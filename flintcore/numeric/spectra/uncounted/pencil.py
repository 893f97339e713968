"""Levels in floats, from a matrix pencil by piecewise Gauss collocation. It only proposes them.

On each element the unknowns are the Legendre coefficients of each function's highest derivative,
and its lower derivatives at the left edge. Integration is well conditioned at any order.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial

import numpy as np
from numpy.polynomial import legendre

from flintcore.analysis.linear import by_power, linear_parts
from flintcore.analysis.normal_form import rough_place
from flintcore.expressions.graph import Expr, function, symbol
from flintcore.expressions.linearity import functions_in
from flintcore.expressions.model import PointValue
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, one_thread
from flintcore.numeric.spectra.tuning import AGREEMENT, MOST_ROWS, PENCILS, RADIANS, SIGN_NOISE
from flintcore.numeric.spectra.uncounted.order import LevelOrder
from flintcore.numeric.spectra.uncounted.symbol import Array, Symbol
from flintcore.series.floats import Breakdown


class Proposals:
    """The levels of one problem so far, in order, as far as two pencils agree on them."""

    def __init__(self, symbol: Symbol, order: LevelOrder) -> None:
        self._symbol, self.order, self.reached = symbol, order, order.start
        self.values: list[float] = []
        self._modes: list[tuple[Pencil, Array]] = []

    def extend(self, levels: int) -> bool:
        """Search one more interval, for about so many levels. False if there is none."""
        low, sign = self.reached, self.order.sign
        if (high := self.order.step(low, levels)) is None:
            return False
        span = sign * low, sign * high
        for radians in (RADIANS, RADIANS / 2, RADIANS / 4):
            coarse, fine = (
                Pencil(self._symbol, _edges(self._symbol, span, e_folds, radians), degree, span)
                for degree, e_folds in PENCILS
            )
            found = sorted(
                (m for m in fine.modes if low <= sign * m[0] < high), key=lambda m: sign * m[0]
            )
            rough = np.array([math.inf, *(value for value, _ in coarse.modes)])
            if all(np.abs(rough - value).min() < AGREEMENT * (high - low) for value, _ in found):
                self.values += [value for value, _ in found]
                self._modes += [(fine, vector) for _, vector in found]
                self.reached = high
                return True
        raise Breakdown("two discretisations do not agree on the levels")

    def shapes(self, index: int) -> dict[Expr, Callable[[Array], Array]]:
        """Each state of a level, on arrays of points. The largest value of a function is 1."""
        pencil, vector = self._modes[index]
        values = np.concatenate(
            [pencil.read(function(name), vector, pencil.nodes) for name in pencil.orders]
        )
        first = values[np.argmax(abs(values) > SIGN_NOISE * abs(values).max())]
        vector = vector * np.sign(first) / abs(values).max()
        return {node: partial(pencil.read, node, vector) for node in self._symbol.system.states}

    def nodes(self, index: int) -> Array:
        """Points that resolve a level."""
        return self._modes[index][0].nodes


def _cut(symbol: Symbol, value: float, e_folds: float, side: int) -> float:
    """An end, or the point towards an infinite one where the modes up to lambda have died away."""
    if not symbol.ends[side].is_infinite:
        return symbol.edges[-side]
    gaps, bounds, direction = symbol.gaps(symbol.rates(value)), symbol.bounds, 2 * side - 1
    [wells] = np.nonzero(symbol.oscillates(value)[0])
    core = [*symbol.points[wells], *symbol.marks] or [symbol.points[np.abs(symbol.points).argmin()]]
    start = max(direction * x for x in core)
    outwards = np.maximum(direction * bounds[::direction], start)
    decay = np.concatenate([[0], np.cumsum(gaps[::direction] * np.diff(outwards))])
    return direction * float(np.interp(e_folds, decay, outwards))


def _edges(symbol: Symbol, span: tuple[float, float], e_folds: float, radians: float) -> Array:
    """Elements of equal phase, which resolve the modes in a span of lambda."""
    low, high = (_cut(symbol, span[1], e_folds, side) for side in (0, 1))
    bounds = symbol.bounds.clip(low, high)
    speeds = np.max([np.abs(symbol.rates(value)).max(axis=1) for value in span], axis=0)
    speeds *= symbol.distances > AGREEMENT * (high - low)
    phase = np.concatenate(
        [[0], np.cumsum((speeds + 2 * radians / (high - low)) * np.diff(bounds))]
    )
    count = math.ceil(phase[-1] / radians)
    if count * PENCILS[1][0] * len(symbol.model.functions) > MOST_ROWS:
        raise Breakdown(f"a matrix of {MOST_ROWS} rows does not resolve it")
    edges = np.interp(np.linspace(0, phase[-1], count + 1)[1:-1], phase, bounds)
    fixed = np.array([low, *(x for x in symbol.marks if low < x < high), high])
    is_apart = np.abs(edges[:, None] - fixed).min(axis=1) > 1e-3 * (high - low) / count
    return np.union1d(edges[is_apart], fixed)


@cache
def _basis(degree: int, integrals: int) -> Array:
    """Legendre's polynomials, integrated from -1 so many times, or else differentiated."""
    if integrals < 0:
        return legendre.legder(np.eye(degree), -integrals)
    return legendre.legint(np.eye(degree), integrals, lbnd=-1)


class Pencil:
    """`degree` nodes on each element. It resolves the eigenvalues in a span of lambda."""

    def __init__(
        self, symbol: Symbol, edges: Array, degree: int, span: tuple[float, float]
    ) -> None:
        self._symbol, self.edges, self.degree, self._span = symbol, edges, degree, span
        model = self._model = symbol.model
        self.orders = dict(zip(model.functions, model.orders, strict=True))
        sizes = np.cumsum([0, *(degree + order for order in model.orders)])
        self._offsets, self._block = dict(zip(model.functions, sizes, strict=False)), int(sizes[-1])
        self.size = self._block * (len(edges) - 1)
        halves = np.diff(edges)[:, None] / 2
        self.nodes = (edges[:-1, None] + (legendre.leggauss(degree)[0] + 1) * halves).ravel()

    def _local(self, name: str, order: int, element: int, x: Array) -> tuple[slice, Array]:
        """The columns of a function on an element, and the rows that give a derivative."""
        top, half = self.orders[name], (self.edges[element + 1] - self.edges[element]) / 2
        t = (x - self.edges[element]) / half - 1
        basis = _basis(self.degree, top - order)
        lower = [
            (t + 1) ** (k - order) / math.factorial(k - order) if k >= order else 0 * t
            for k in range(top)
        ]
        rows = np.column_stack([legendre.legvander(t, len(basis) - 1) @ basis, *lower])
        first = element * self._block + self._offsets[name]
        return slice(first, first + self.degree + top), rows / half**order

    def rows(self, name: str, order: int, x: Array) -> Array:
        """The matrix that gives a derivative at these points from a vector."""
        elements = np.clip(np.searchsorted(self.edges, x) - 1, 0, len(self.edges) - 2)
        matrix = np.zeros((len(x), self.size))
        for element in np.unique(elements):
            columns, rows = self._local(name, order, element, x[elements == element])
            matrix[elements == element, columns] = rows
        return matrix

    def read(self, node: Expr, vector: Array, x: Array) -> Array:
        """Beyond a cut-off it is zero."""
        inside = np.clip(x, self.edges[0], self.edges[-1])
        return (self.rows(node.data[0], node.data[1], inside) @ vector) * np.isclose(x, inside)

    def _block_of(self, expr: Expr, terms: dict[Expr, tuple[str, int, Array]]) -> dict[int, Array]:
        """The rows of a linear form, by power of lambda. Each leaf is a derivative at points."""
        unknown, tables = symbol(self._model.symbols[0]), self._symbol.tables
        found: dict[int, Array] = {}
        for factor, (name, order, x) in zip(
            linear_parts(expr, list(terms))[0], terms.values(), strict=True
        ):
            parts = by_power(factor, unknown)
            program = ArrayProgram(list(parts.values()), list(tables)).at(DOUBLES, x)
            columns = program([table(x) for table in tables.values()]).T
            for power, column in zip(parts, columns, strict=True):
                found[power] = found.get(power, 0) + column[:, None] * self.rows(name, order, x)
        return found

    def _blocks(self) -> list[dict[int, Array]]:
        model = self._model
        forms = [(each, self.nodes) for each in model.equations]
        for side, end in enumerate(self._symbol.ends):
            if not self._symbol.is_open[side]:
                forms += [(each, self.edges[[-side]]) for each in end.values]
        blocks = [self._block_of(e, {n: (*n.data, x) for n in functions_in(e)}) for e, x in forms]
        for tie in model.ties:
            points = [
                (symbol(name), term) for name, term in tie.terms if isinstance(term, PointValue)
            ]
            terms = {
                leaf: (t.function, t.order, np.array([rough_place(t.place, 1)]))
                for leaf, t in points
            }
            blocks.append(self._block_of(tie.formula, terms))
        missing = sum(model.orders) - len(blocks) + len(model.equations)
        return blocks + [{0: row[None]} for row in (*self._joins(), *self._open_ends(missing))]

    def _joins(self) -> list[Array]:
        joins = []
        for element, x in enumerate(self.edges[1:-1]):
            for name, top in self.orders.items():
                for order in range(top):
                    joins.append(row := np.zeros(self.size))
                    for own, sign in ((element, 1), (element + 1, -1)):
                        columns, rows = self._local(name, order, own, np.array([x]))
                        row[columns] = sign * rows[0]
        return joins

    def _open_ends(self, missing: int) -> list[Array]:
        """The conditions that are still missing, shared between the infinite and singular ends.

        At a cut-off the lowest derivatives vanish. Next to a singular end the polynomial loses a
        degree, as in Lanczos's tau method, which leaves the smooth solutions.
        """
        states = sorted(self._symbol.system.states, key=lambda state: state.data[1])
        sides, rows = [side for side in (0, 1) if self._symbol.is_open[side]], []
        for k in range(missing if sides else 0):
            side, (name, order) = sides[k % len(sides)], states[k // len(sides)].data
            if self._symbol.ends[side].is_infinite:
                rows.append(self.rows(name, order, self.edges[[-side]])[0])
            else:
                first = side * (self.size - self._block) + self._offsets[name]
                rows.append(np.eye(1, self.size, first + self.degree - 1 - order)[0])
        return rows

    @cached_property
    def modes(self) -> list[tuple[float, Array]]:
        """The real eigenvalues and their vectors, by shift and inversion."""
        with np.errstate(all="ignore"):
            blocks = self._blocks()
        scale, count = max(map(abs, self._span)), 1 + max(max(block) for block in blocks)
        zeros = [0 * next(iter(block.values())) for block in blocks]
        matrices = np.array(
            [
                np.vstack([b.get(k, z) for b, z in zip(blocks, zeros, strict=True)]) * scale**k
                for k in range(count)
            ]
        )
        if matrices.shape[1] != self.size or not np.isfinite(matrices).all():
            raise Breakdown("the conditions or the coefficients do not give a square finite matrix")
        matrices /= np.abs(matrices).max(axis=(0, 2))[None, :, None]
        # The companion form, for the vector and its products with powers of lambda.
        size, whole, shift = self.size, self.size * (count - 1), sum(self._span) / 2.01 / scale
        left, right = np.eye(whole, k=size), np.eye(whole)
        left[-size:], right[-size:, -size:] = -np.hstack(list(matrices[:-1])), matrices[-1]
        # Rows without lambda only add infinite eigenvalues, which rounding would make finite.
        [held] = np.nonzero(right.any(axis=1))
        try:
            with one_thread():
                green = np.linalg.solve(left - shift * right, np.eye(whole)[:, held])
                inverses, vectors = np.linalg.eig(right[held] @ green)
        except np.linalg.LinAlgError:
            raise Breakdown(
                "every value is an eigenvalue, so a condition repeats another"
            ) from None
        # A double eigenvalue may come out as a complex pair.
        is_kept = (np.abs(inverses.imag) <= 1e-6 * np.abs(inverses)) & (np.abs(inverses) > 0.1)
        return [
            (
                scale * (shift + 1 / inverse.real),
                (vector.imag if inverse.imag < 0 else vector.real)[:size],
            )
            for inverse, vector in zip(
                inverses[is_kept], (green @ vectors[:, is_kept]).T, strict=True
            )
        ]

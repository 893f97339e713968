"""The symbol of an eigenproblem: the rates mu of solutions exp(mu x), with coefficients frozen.

Where the rates split into those that each end admits, no solution oscillates. A level then needs a
layer at an end or a break, where the frozen conditions are singular. So the symbol shows on which
side the levels go on, how far back they can lie, how dense they are, and where a continuum begins.
"""

import math
from bisect import bisect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import pairwise
from operator import mul
from typing import Any

import numpy as np
from flint import arb

from flintcore.analysis.ends import Chart, Undecided, linear_modes
from flintcore.analysis.ends.linear import mode_scales
from flintcore.analysis.linear import linear_parts, linear_system
from flintcore.analysis.normal_form import normal_form
from flintcore.expressions.graph import ZERO, Expr, add, function, symbol
from flintcore.expressions.linearity import functions_in
from flintcore.expressions.model import Functional, Model, PointValue
from flintcore.expressions.pieces import on_piece
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.numeric.spectra.plane.survey import wells
from flintcore.numeric.spectra.tuning import (
    BITS,
    LARGEST,
    RATE_NOISE,
    ROUNDING,
    SAMPLES,
    UNIT_OCTAVES,
)
from flintcore.numeric.spectra.uncounted.polynomial import is_open

Array = Any
Tables = Mapping[Expr, Callable[[Array], Array]]  # coefficients that are known only as values


class Symbol:
    """Of a model that is linear and homogeneous, and whose one parameter is lambda."""

    def __init__(
        self, model: Model, tables: Tables | None = None, marks: Sequence[float] = ()
    ) -> None:
        """The tables have their shape between the marks."""
        system = linear_system(model)
        assert system is not None
        self.model, self.system, self.tables = model, system, tables or {}
        self.size, self._leaves = len(system.states), [symbol(model.symbols[0]), *self.tables]
        self._entries = ArrayProgram([a for row in system.matrix for a in row], self._leaves)
        normal, self.ends = normal_form(model), (model.left, model.right)
        self.edges = [edge.rough for edge in normal.points]
        self.is_open = [is_open(model, end) for end in self.ends]
        # How many solutions die away to the right, where none oscillates.
        self._split = self.size // 2
        if not model.ties and not all(self.is_open):
            side = int(self.is_open[0])
            self._split = abs(side * self.size - len(self.ends[side].values))
        self._pieces = normal.pieces
        features = [each for piece in normal.pieces for each in piece.features]
        self._choose_points([(each.centre, each.width) for each in features], marks)
        self._frozen, self.rates = self.at(self.points), lru_cache(4)(self._rates)
        singular = [
            x for x, o in zip(self.edges[:: len(self.edges) - 1], self.is_open, strict=True) if o
        ]
        self.distances = np.abs(self.points[:, None] - [*singular, math.inf]).min(axis=1)

    def _choose_points(self, features: list[tuple[float, float]], span: Sequence[float]) -> None:
        """Each point stands for the stretch between two bounds."""
        low, high = self.edges[0], self.edges[-1]
        self.marks = sorted({x for x in (*self.edges, *dict(features)) if math.isfinite(x)})
        more = [x for x in span if math.isinf(low if x < 0 else high) and low < x < high]
        marks = sorted({*self.marks, *more}) or [0.0]
        self.length = unit = marks[-1] - marks[0] or self._length(marks[0], features)
        if span:  # a table's features are not known, but are most often at an end or at zero
            features = [*features, *((x, unit / (2 * SAMPLES) ** 2) for x in (0.0, *self.marks))]
        steps = unit * 2.0 ** np.arange(-40, 40, 0.5)  # to about the spacing of floats
        grid = [np.linspace(a, b, 2 * SAMPLES + 1) for a, b in pairwise(marks)]
        for centre, width in features:
            offsets = steps[(width / 8 < steps) & (steps < unit)]
            grid += [centre - offsets, centre + offsets]
        for side, end in enumerate((low, high)):
            if self.is_open[side]:
                offsets = steps if math.isinf(end) else -steps[steps < unit]
                grid.append(marks[-side] + (2 * side - 1) * offsets)
        bounds = np.unique(np.concatenate([*grid, marks]).clip(low, high))
        self.unit = self._unit(max(marks[0] - unit, low), min(marks[-1] + unit, high))
        self.largest = LARGEST * self.unit
        self._keep(bounds)
        centres = wells(self._heights, self.points)
        if len(centres):  # the deepest decides how far back the levels lie
            centre = centres[self._heights(centres).argmin()]
            cell = np.diff(self.bounds)[np.searchsorted(self.bounds, centre) - 1]
            offsets = cell * 2.0 ** -np.arange(0, SAMPLES / 2, 0.5)
            self._keep(np.union1d(bounds, (centre + np.append(offsets, -offsets)).clip(low, high)))

    def _length(self, mark: float, features: list[tuple[float, float]]) -> float:
        """From the only mark to where solutions have changed by an e-fold more than a power does.

        If they never do, it is to where they come nearest to that.
        """
        distances = 2.0 ** np.arange(-UNIT_OCTAVES, UNIT_OCTAVES)
        distances = distances[distances > ROUNDING * abs(mark)]
        points = mark + (distances if math.isinf(self.edges[-1]) else -distances)
        e_folds = distances * _fastest(self.at(points)(0.0))
        excess = np.minimum(e_folds - 2 * np.minimum.accumulate(e_folds), 1)
        if excess.max() > RATE_NOISE:
            return float(distances[excess.argmax()])
        return min((width for _, width in features), default=1.0)

    def _unit(self, low: float, high: float) -> float:
        """Of lambda: about the least that changes the rates, on the problem's length."""
        frozen = self.at(np.linspace(low, high, 2 * SAMPLES + 1)[1::2])
        enough = 2 * _fastest(frozen(0.0)) + 1 / self.length
        octaves = range(-4 * UNIT_OCTAVES, 4 * UNIT_OCTAVES)
        first = bisect(octaves, False, key=lambda k: any(_fastest(frozen(2.0**k)) > enough))
        return 2.0 ** octaves[first] if 0 < first < len(octaves) else 1.0

    def _heights(self, points: Array) -> Array:
        """At lambda = 0: the gap between the rates, or less than zero where they oscillate."""
        rates = np.sort(np.linalg.eigvals(_finite(self.at(points)(0.0))), axis=1)
        is_closed, numbers = self._oscillates(rates)
        return np.where(is_closed, -numbers[:, -1], self.gaps(rates))

    def _keep(self, bounds: Array) -> None:
        points = (bounds[1:] + bounds[:-1]) / 2
        orders = np.array([state.data[1] for state in self.system.states])
        with np.errstate(all="ignore"):
            units = self.length ** (1.0 + orders[:, None] - orders)
            probe = (self.at(points)(math.e * self.unit) * units).reshape(len(points), -1)
        is_kept = np.isfinite(probe).all(axis=1) & (np.abs(probe) < 1e150).all(axis=1)
        # A point with the same matrix as the one before it adds nothing.
        is_kept[1:-1] &= ~np.isclose(probe[1:-1], probe[:-2], ROUNDING, 0).all(axis=1)
        [kept] = np.nonzero(is_kept)
        self.points, self.bounds = points[kept], bounds[[*kept, -1]]

    def at(self, points: Array) -> Callable[[Any], Array]:
        """The matrices at these points, as a function of lambda."""
        with np.errstate(all="ignore"):
            run = self._entries.at(DOUBLES, points)
        known = [table(points) for table in self.tables.values()]

        def matrices(value: Any) -> Array:
            with np.errstate(all="ignore"):
                return run([np.float64(value), *known]).reshape(-1, self.size, self.size)

        return matrices

    def _rates(self, value: float) -> Array:
        """At each point, in the order of their real parts."""
        return np.sort(np.linalg.eigvals(_finite(self._frozen(value))), axis=1)

    def gaps(self, rates: Array) -> Array:
        """Half the difference of the real parts, where the rates split."""
        split = min(max(self._split, 1), self.size - 1)
        return (rates[:, split].real - rates[:, split - 1].real) / 2

    def oscillates(self, value: float) -> tuple[Array, Array]:
        """Whether solutions do at each point, and the sorted wave numbers there."""
        return self._oscillates(self.rates(value))

    def _oscillates(self, rates: Array) -> tuple[Array, Array]:
        numbers, largest = np.abs(rates.imag), np.abs(rates).max(axis=1, keepdims=True)
        middle = rates.real[:, [min(self._split, self.size - 1)]]
        is_wave = (np.abs(rates.real - middle) < RATE_NOISE * numbers) & (
            numbers > RATE_NOISE * largest
        )
        is_closed = is_wave.any(axis=1) & (self.gaps(rates) <= RATE_NOISE * largest[:, 0])
        return is_closed, np.sort(numbers, axis=1)

    def phase(self, low: float, high: float) -> float:
        """About pi times the number of levels between two values."""
        (_, before), (is_closed, after) = self.oscillates(low), self.oscillates(high)
        return float(np.abs(after - before).sum(axis=1) @ (np.diff(self.bounds) * is_closed) / 2)

    def reach(self, value: float) -> float:
        """The most e-folds from a singular end at which the rates do not split by their signs.

        It is zero if they do everywhere, and infinite if they do not and no end is singular.
        """
        rates = self.rates(value)
        sizes, split = np.abs(rates).max(axis=1), min(max(self._split, 1), self.size - 1)
        is_lopsided = (
            np.maximum(rates[:, split - 1].real, -rates[:, split].real) > RATE_NOISE * sizes
        )
        distances = self.distances[self.oscillates(value)[0] | is_lopsided]
        return float(distances.max(initial=0) * max(sizes[self.distances.argmax()], 1e-300))

    def has_continuum(self, value: float, is_rough: bool = False) -> bool:
        """A rough answer comes from the last points of the grid alone."""
        sides = (side for side, end in enumerate(self.ends) if end.is_infinite)
        return any(self._has_waves(side, value, is_rough) for side in sides)

    def _has_waves(self, side: int, value: float, is_rough: bool) -> bool:
        """Whether the solutions oscillate for ever. At an end with no expansion it is rough."""
        if not is_rough and side in self._expansions:
            with suppress(Undecided):
                modes = mode_scales(*self._expansions[side], {self._leaves[0]: arb(value)}, BITS)
                split = min(max(self._split if side else self.size - self._split, 1), self.size - 1)
                last, first = modes[split - 1][0], modes[split][0]
                return any(
                    scale.oscillates and (bool(scale.exponent) or order == last == first)
                    for order, scale in modes
                    if order.growth == last.growth == first.growth
                )
        return bool(self.oscillates(value)[0][-side])

    @cached_property
    def _expansions(self) -> dict[int, tuple[tuple[Expr, ...], list[Expr], Chart]]:
        """The system at each infinite end where its solutions have series."""
        found, states = {}, self.system.states
        for side, end in enumerate(self.ends):
            if end.is_infinite and not self.tables:
                rates = (add(*map(mul, row, states)) for row in self.system.matrix)
                own = [on_piece(each, self._pieces[-side].signs) for each in rates]
                system = states, own, Chart(end.place, 2 * side - 1)
                with suppress(Undecided):
                    generic = {self._leaves[0]: arb(self.unit / math.e)}
                    if linear_modes(*system, generic, BITS)[0].size:
                        found[side] = system
        return found

    def crossing(
        self, holds: Callable[[float], bool], low: float, high: float, share: float
    ) -> float:
        """A value at which something that fails at `low` and holds at `high` begins to hold.

        It is right to that share of its distance from `low` or from zero, and errs towards `low`.
        """
        start, least = low, self.unit / LARGEST
        while abs(high - low) > max(
            share * min(abs(low - start), abs(low)), 1e-14 * abs(low), least
        ):
            middle = math.sinh((math.asinh(low / least) + math.asinh(high / least)) / 2) * least
            middle = middle if abs(high - low) > abs(low) else (low + high) / 2
            low, high = (low, middle) if holds(middle) else (middle, high)
        return low

    @cached_property
    def layers(self) -> list[float]:
        """Roughly, the values at which a solution can cling to a regular end or to a break."""
        sizes = 2.0 ** np.arange(-math.log2(LARGEST) * 2 / 3, math.log2(LARGEST), 0.5) * 1.0307
        sizes, found = sizes * self.unit, []
        for values in (-sizes, sizes):
            for matrices in self._layer_conditions(values):
                least = np.linalg.svd(_finite(matrices), compute_uv=False)[:, -1]
                logs = np.log(np.maximum(least, 1e-300))
                is_clear = np.minimum(least[2:], least[:-2]) > RATE_NOISE
                # A kink in the logarithm shows a zero between two samples.
                found += values[1:-1][(np.diff(logs, 2) > 0.5) & is_clear].tolist()
        return sorted(found)

    def _modes(self, x: float, values: Array, side: int) -> tuple[Array, Array]:
        """The solutions that die away from a point on one side, and the sizes of the states."""
        rates, vectors = np.linalg.eig(_finite(self.at(np.array([x]))(values)))
        vectors = np.take_along_axis(vectors, np.argsort(rates.real)[:, None, :], axis=2)
        sizes = np.abs(vectors).max(axis=2, keepdims=True) + 1e-300
        ordered = np.sort(rates.astype(complex), axis=1)
        is_split = self.gaps(ordered) > 1e-3 * np.abs(ordered).max(axis=1)
        own = vectors[:, :, : self._split] if side > 0 else vectors[:, :, self._split :]
        return own * is_split[:, None, None], sizes

    def _layer_conditions(self, values: Array) -> Iterator[Array]:
        """For each value, a matrix of unit size that is singular if there is a layer."""
        for x in self.edges[1:-1]:
            hair = ROUNDING * min(self.length, *(abs(x - other) for other in {*self.edges} - {x}))
            (left, sizes), (right, _) = (self._modes(x + k * hair, values, k) for k in (-1, 1))
            yield np.concatenate([_orthonormal(left / sizes), _orthonormal(right / sizes)], axis=2)
        sides = [side for side in (0, 1) if not self.is_open[side]]
        rows = [{side: each} for side in sides for each in self.ends[side].values]
        rows += map(self._at_ends, self.model.ties)
        blocks = []
        for side in sides:
            x = self.edges[-side] + ROUNDING * (self.points[-side] - self.edges[-side])
            vectors, sizes = self._modes(x, values, 1 - 2 * side)
            exprs = [each for row in rows for each in self._in_states(row.get(side, ZERO))]
            known = [table(np.array([x])) for table in self.tables.values()]
            with np.errstate(all="ignore"):
                factors = ArrayProgram(exprs, self._leaves).at(DOUBLES, np.array([x]))(
                    [values, *known]
                )
            factors = factors.reshape(len(values), len(rows), self.size) * sizes.swapaxes(1, 2)
            blocks.append((factors, _orthonormal(vectors / sizes)))
        if blocks and rows:
            norms = np.sqrt(sum((factors**2).sum(axis=2, keepdims=True) for factors, _ in blocks))
            yield np.concatenate(
                [factors / (norms + 1e-300) @ basis for factors, basis in blocks], axis=2
            )

    def _at_ends(self, tie: Functional) -> dict[int, Expr]:
        """The parts of a tie at each end. A layer there is nothing at an inner point."""
        factors, _ = linear_parts(tie.formula, [symbol(name) for name, _ in tie.terms])
        parts = dict.fromkeys((0, 1), ZERO)
        for factor, (_, term) in zip(factors, tie.terms, strict=True):
            for side, end in enumerate(self.ends):
                if isinstance(term, PointValue) and term.place == end.place:
                    parts[side] += factor * function(term.function, term.order)
        return parts

    def _in_states(self, expr: Expr) -> list[Expr]:
        nodes, row = functions_in(expr), [ZERO] * self.size
        for factor, node in zip(linear_parts(expr, nodes)[0], nodes, strict=True):
            row = [own + factor * a for own, a in zip(row, self.system.row(node), strict=True)]
        return row


def _finite(matrices: Array) -> Array:
    return np.nan_to_num(matrices, posinf=1e150, neginf=-1e150)


def _fastest(matrices: Array) -> Array:
    return np.abs(np.linalg.eigvals(_finite(matrices))).max(axis=1)


def _orthonormal(columns: Array) -> Array:
    """Zero columns stay zero."""
    return (
        np.linalg.qr(columns)[0] * columns.any(axis=(1, 2), keepdims=True)
        if columns.size
        else columns
    )

"""An eigenvalue in the complex plane, with its eigenfunction."""

import cmath
import math
from collections.abc import Iterator
from operator import mul
from typing import Any

from flint import acb, arb

from flintcore.analysis.eigenproblem import Amplitude, LinearCondition
from flintcore.errors import LimitReached, NoSolution, Unsupported
from flintcore.expressions import display
from flintcore.expressions.graph import VARIABLE, call, function
from flintcore.expressions.model import Integral, PointValue
from flintcore.expressions.printing import to_text
from flintcore.numeric.accuracy import Measured
from flintcore.numeric.ends.tail import LocalTail
from flintcore.numeric.spectra.plane.determinant import Determinant, Matching
from flintcore.numeric.spectra.plane.frobenius import SeriesStart
from flintcore.numeric.spectra.plane.legs import place_text
from flintcore.numeric.spectra.plane.profiles import rounding, series_of
from flintcore.numeric.spectra.plane.rays import Ray
from flintcore.numeric.spectra.plane.refinement import Root, values_at
from flintcore.numeric.spectra.plane.region import bits_for
from flintcore.numeric.spectra.plane.solutions import PlaneSolution, measured, value_of
from flintcore.numeric.spectra.plane.tuning import (
    CLUSTER,
    LOST_BITS,
    MAX_BITS,
    SEARCH_BITS,
    WIDTH_BITS,
)
from flintcore.series.linear.algebra import Minor, combination, dot
from flintcore.series.linear.ball_series import Values, constants, size_of
from flintcore.series.linear.sweep import LIMB_BITS
from flintcore.solution.piecewise import PiecewiseSeries
from flintcore.solution.quadrature import integral
from flintcore.support.runtime import working_precision


class PlaneMode(PlaneSolution):
    """`nodes` is its place in the order in which it was chosen."""

    def __init__(self, root: Root, index: int = 0, notes: tuple[str, ...] = ()) -> None:
        super().__init__()
        self.root, self.statement, self.nodes = root, root.statement, index
        self.model, self.extra_bits = root.statement.model, root.extra_bits
        self.notes = notes

    def explained(self) -> "PlaneMode":
        """With notes on what its wave conditions are taken to mean."""
        self.notes = (*self._meanings(), *self.notes)
        return self

    def block_of(self, function: str) -> int:
        return next(k for k, b in enumerate(self.statement.blocks) if function in b.model.functions)

    def parameters(self, bits: int) -> dict[str, Measured]:
        found = dict(zip(self.statement.eigenvalues, self._eigenvalues(bits), strict=True))
        for block, reading in enumerate(self.statement.readings):
            if reading.normalisation is not None and reading.normalisation.degree == 1:
                self.series(block, self.root.search_bits)  # which checks that it can be met
            for each in reading.amplitudes:

                def amplitude(own: int, block: int = block, each: LinearCondition = each) -> acb:
                    return self._total(block, each, self.series(block, own))

                found[each.target.data] = self.twice(amplitude, bits)
        return found

    def sketch(self) -> dict[str, Any]:
        root = self.root
        return {
            "plane": [[z.real, z.imag, s] for z, s in zip(root.rough, root.scales, strict=True)],
            "cluster": [root.member, root.multiplicity],
            "bits": root.search_bits,
        }

    def _eigenvalues(self, bits: int) -> list[Measured]:
        root, coarse, step = self.root, bits_for(bits) + self.extra_bits, LIMB_BITS
        for _ in range(4):  # `to_digits` asks again if these are not enough
            fine, found, is_settled = coarse + LIMB_BITS, [], True
            for a, b, scale in zip(root.at(coarse), root.at(fine), root.scales, strict=True):
                with working_precision(2 * coarse):
                    # Rounding is relative to the scale, where an eigenvalue is zero.
                    error = (a - b).abs_upper() + scale * arb((1, LOST_BITS - fine))
                    is_settled &= error < max(b.abs_upper(), arb(scale)) * arb((1, -bits))
                    found.append(measured(b, b + error, fine))
            first: Any = found[0]
            is_hidden = not abs(first.imag.value) > first.imag.error and self._is_open()
            if is_settled and not (is_hidden and 2 * coarse <= WIDTH_BITS):
                break
            coarse, step = coarse + (coarse if is_settled else step), 2 * step
        return found

    def _wave_ends(self) -> Iterator[tuple[Determinant, int]]:
        if self.statement.has_waves:
            for each in self.root.determinants(self.root.search_bits):
                yield from ((each, side) for side in (-1, 1) if each.block.end(side).waves)

    def _is_open(self) -> bool:
        """Whether a wave neither grows nor decays, so that it must carry something away."""
        values = values_at(self.statement, self.root.rough)
        for determinant, side in self._wave_ends():
            start = determinant.starts[side]
            if start.choice is not None:
                with working_precision(determinant.region.precision):
                    if abs(start.choice.direction_at(values).real) < CLUSTER:
                        return True
        return False

    def _meanings(self) -> Iterator[str]:
        values, x = values_at(self.statement, self.root.rough), self.model.variable
        for determinant, side in self._wave_ends():
            end = determinant.block.end(side)
            with working_precision(determinant.region.precision):
                meaning = self._meaning(determinant, side, end.waves[0].function, values)
            where = display.place_text(end.place)
            yield f"{end.waves[0].direction} as {x} -> {where} is taken to mean that {meaning}"

    def _meaning(self, determinant: Determinant, side: int, name: str, values: Values) -> str:
        start, x, block = determinant.starts[side], self.model.variable, determinant.block
        if isinstance(start, SeriesStart):
            end, chart = start.end, start.end.chart
            shear = end.shifts[block.system.states.index(function(name))]
            powers = " or ".join(place_text(s.exponent - shear) for s in start.solutions(values))
            if chart.rate is not None:
                t = to_text(call("exp", -end.step * chart.rate * VARIABLE), x)
            elif isinstance(chart.place, str):
                t = to_text((side * VARIABLE) ** -end.step, x)
            else:
                near = VARIABLE - chart.place if side < 0 else chart.place - VARIABLE
                t = to_text(near**end.step, x)
            return f"{name} is t^p times a power series in t = {t}, with p = {powers}"
        if not isinstance(start, Ray):
            return f"{name} holds no wave that travels the other way"
        s = x if side > 0 else f"(-{x})"
        angle = round(
            math.degrees(
                cmath.phase(start.choice.direction_at(values)) / (1 + max(start.growth, 0))
            )
        )
        if start.growth:
            return f"{name} decays where {s} is large and arg {s} = {angle} degrees"
        wanted, _ = start.choice.split(list(map(acb, start.far_rates(values))))
        numbers = " or ".join(place_text(complex(z) / 1j, 4) for z in wanted)
        return (
            f"{name} behaves as exp(i k {s}) with k = {numbers}, continued from where that decays"
        )

    def _matched(
        self, block: int, precision: int
    ) -> tuple[Determinant, Values, Matching, list[list[acb]]]:
        """With the weights of each eigenfunction.

        Where one dies away to the right, the eigenvalue's error starts a solution that grows. So
        the bits rise until the two sides meet.
        """
        root, more = self.root, 0
        while more <= MAX_BITS:
            point = root.at(precision + more)
            determinant = root.own.at(precision + more)[block].whole()
            with working_precision(determinant.region.precision):
                values = values_at(self.statement, point)
                matching = determinant.matching(values)
                matrix, scales = determinant.balanced(matching)
                size = len(matrix)
                # A multiple eigenvalue may have one eigenfunction or several.
                with working_precision(precision):
                    rank = len(Minor.of(matrix).rows) if root.multiplicity > 1 else size
                minor = Minor.of(matrix, min(max(rank, size - root.multiplicity), size - 1))
                kernel, rows = minor.kernel(matrix, size), matrix[: determinant.block.size]
                if all(size_of(dot(row, each)) < -precision / 4 for row in rows for each in kernel):
                    basis = [list(map(mul, each, scales)) for each in kernel]
                    return determinant, values, matching, basis
            more = 2 * more or 2 * SEARCH_BITS
        raise LimitReached(
            "the eigenfunction dies away too far short of the right end; shorten the domain"
        )

    def _solved(self, block: int, precision: int) -> PiecewiseSeries[acb]:
        determinant, values, matching, basis = self._matched(block, precision)
        with working_precision(determinant.region.precision):
            weights = basis[0]
            if len(basis) > 1:
                weights = self._independent(determinant, values, matching, basis)
            rough = series_of(determinant, values, matching, weights)
            factor = 1 / self._size(rough)
            if (stated := self.statement.readings[block].normalisation) is not None:
                scaled = series_of(determinant, values, matching, [factor * z for z in weights])
                total = self._total(block, stated, scaled)
                if size_of(total) <= self._usual_size(stated, scaled) - precision / 2:
                    raise NoSolution(
                        "this mode cannot meet the condition that sets its size, as that quantity "
                        "is zero; check it, or leave it out"
                    )
                ratio = constants([stated.target], values)[0] / total
                factor *= acb(ratio.real.mid(), _cleaned(ratio, precision)).root(stated.degree)
            return series_of(determinant, values, matching, [factor * z for z in weights])

    def _usual_size(self, condition: LinearCondition, series: PiecewiseSeries[acb]) -> float:
        """log2 of what its terms would be, if they did not cancel and had no zero there."""
        sizes, step = [], series.pieces[0].step
        for factor, term in condition.terms:
            if isinstance(term, PointValue) and series.tails.keys().isdisjoint(self._sides(term)):
                own = (
                    value_of(series, function(term.function, term.order + k), term.place) * step**k
                    for k in (0, 1)
                )
                sizes += [size_of(constants([factor], series.unknowns)[0] * z) for z in own]
        return max(sizes, default=0.0)

    def _sides(self, value: PointValue) -> list[int]:
        ends = {-1: self.model.left, 1: self.model.right}
        return [side for side, end in ends.items() if end.place is value.place]

    def _reference_states(self, series: PiecewiseSeries[acb]) -> list[acb]:
        place = self.statement.blocks[self.block_of(series.states[0].data[0])].reference_place
        return [value_of(series, node, place) for node in series.states]

    def _size(self, series: PiecewiseSeries[acb]) -> acb:
        """The first state that is not zero at the reference place."""
        states = self._reference_states(series)
        errors = [rounding(series.pieces[0], k) for k in range(len(states))]
        sizes = [size_of(z) - error for z, error in zip(states, errors, strict=True)]
        return next(
            z for z, s in zip(states, sizes, strict=True) if s > max(sizes) - series.bits / 2
        )

    def _independent(
        self, determinant: Determinant, values: Values, matching: Matching, basis: list[list[acb]]
    ) -> list[acb]:
        """The member's own of the eigenfunctions in echelon form at the reference place."""
        table = [
            self._reference_states(series_of(determinant, values, matching, each)) for each in basis
        ]
        rows = [list(row) for row in zip(*table, strict=True)]
        chosen = sorted(
            len(rows) - 1 - j for j in Minor.of([row[::-1] for row in table], len(basis)).columns
        )
        square = [rows[j] for j in chosen]
        unit = [acb(int(k == self.root.member % len(basis))) for k in range(len(basis))]
        return combination(basis, Minor.of(square, len(basis)).solution(square, unit, len(basis)))

    def _total(self, block: int, condition: LinearCondition, series: PiecewiseSeries[acb]) -> acb:
        """The sum of a condition's terms."""
        total = acb(0)
        with working_precision(series.precision):
            for factor, term in condition.terms:
                if isinstance(term, PointValue):
                    value = value_of(series, function(term.function, term.order), term.place)
                elif isinstance(term, Integral):
                    value = acb(integral(series, term.integrand, "the integral in a condition"))
                else:
                    value = self._amplitude(block, term, series)
                total += constants([factor], series.unknowns)[0] * value
        return total.mid()

    def _amplitude(self, block: int, term: Amplitude, series: PiecewiseSeries[acb]) -> acb:
        side = 2 * term.side - 1
        end, tail = self.statement.blocks[block].end(side), series.tails.get(side)
        name = end.leading[0][0]
        if isinstance(tail, LocalTail):
            (scale, part), *others = tail.solution.expanded(function(name)).leading()
            if not (others or scale.exponent or scale.logs):
                return part.terms[0].mid()
        if tail is not None:
            raise Unsupported("a complex mode has no leading power at this end; state a value")
        terms = series.pieces[min(-side, 0)]
        values = (
            value_of(series, function(name, k), end.place) * (-side) ** k / math.factorial(k)
            for k in range(8)
        )
        return next(acb(z) for z in values if size_of(z) > rounding(terms, 0) + series.bits / 2)


def _cleaned(ratio: acb, precision: int) -> arb:
    """Its imaginary part, or zero if rounding would decide on which side of a root's cut it is."""
    return arb(0) if size_of(acb(ratio.imag)) < size_of(ratio) - precision / 2 else ratio.imag

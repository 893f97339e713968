"""Digits of a zero of the determinants: Newton's method, with the precision doubled each time."""

import cmath
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from flint import acb, acb_mat, arb, arb_mat

from flintcore.expressions.graph import Expr, symbol
from flintcore.numeric.spectra.plane.determinant import Determinant
from flintcore.numeric.spectra.plane.region import Precision, Region, bits_for
from flintcore.numeric.spectra.plane.statement import Statement
from flintcore.numeric.spectra.plane.tuning import (
    LOST_BITS,
    MAX_STEPS,
    OWN_REGION,
    ROUGH_BITS,
    SAMPLES,
    SEARCH_BITS,
)
from flintcore.numeric.spectra.plane.winding import Function, Rectangle
from flintcore.series.floats import Breakdown
from flintcore.series.linear.ball_series import Values, constants, size_of
from flintcore.series.linear.sweep import LIMB_BITS
from flintcore.support.runtime import report, working_precision

_CONSTANT = "the determinant does not change with the eigenvalues"

Point = tuple[acb, ...]  # a value of each eigenvalue


def values_at(statement: Statement, point: Sequence[acb | complex]) -> dict[Expr, acb]:
    return {symbol(n): acb(z) for n, z in zip(statement.eigenvalues, point, strict=True)}


class RegionDeterminants:
    """The determinants of every block on one region, at each precision that is asked for."""

    def __init__(
        self,
        statement: Statement,
        reference: Sequence[complex],
        samples: Sequence[Sequence[complex]],
    ) -> None:
        self.statement, self.reference, self.samples = statement, reference, samples
        self._known: dict[int, list[Determinant]] = {}

    def at(self, bits: int) -> list[Determinant]:
        if bits not in self._known:
            reference, *samples = (
                values_at(self.statement, z) for z in (self.reference, *self.samples)
            )
            region = Region(reference, samples, bits)
            self._known[bits] = [
                Determinant(block, region, for_zeros=True) for block in self.statement.blocks
            ]
        return self._known[bits]


class LocalDeterminant(RegionDeterminants):
    """The determinant of a problem with one eigenvalue, on a rectangle."""

    def __init__(self, statement: Statement, box: Rectangle, reference: complex) -> None:
        super().__init__(statement, [reference], [[z] for z in box.boundary(SAMPLES)])
        self.box = box

    def function(self, bits: int, fewer: int = 0) -> Function:
        """Laid out for so many bits, and computed with as many or with `fewer`."""
        [determinant], precision = self.at(bits), Precision(fewer or bits, fewer or bits)
        return lambda z: determinant(values_at(self.statement, [z]), precision)

    def is_meant(self, z: complex) -> bool:
        [determinant] = next(iter(self._known.values()), None) or self.at(LIMB_BITS)
        return determinant.is_meant(values_at(self.statement, [z]))


@dataclass
class Root:
    """One zero, which may be member `member` of a cluster that the search did not resolve.

    A scale is a distance within which nothing but the zero itself matters.
    """

    statement: Statement
    rough: tuple[complex, ...]
    scales: tuple[float, ...]
    multiplicity: int = 1
    member: int = 0
    search_bits: int = SEARCH_BITS  # that sufficed to find it
    shared: LocalDeterminant | None = field(default=None, repr=False, compare=False)
    _points: dict[int, Point] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, object]:
        kept = {name: value for name, value in vars(self).items() if name != "own"}
        return kept | {"_points": {}, "shared": None}  # balls do not pickle

    def at(self, bits: int) -> Point:
        """The zero of determinants with fixed-point numbers of so many bits."""
        if bits not in self._points:
            report("refining", bits)
            best = max(self._points, default=0)
            start = self._points.get(best) or tuple(map(acb, self.rough))
            known = min(best, bits) - LOST_BITS - self.extra_bits if best else ROUGH_BITS
            determinants = self.determinants(bits * self.multiplicity)
            with working_precision(determinants[0].region.precision):
                if self.multiplicity > 1:
                    self._points[bits] = self._in_cluster(determinants[0], start[0], bits)
                else:
                    self._points[bits] = self._newton(determinants, start, bits - LOST_BITS, known)
        return self._points[bits]

    @property
    def extra_bits(self) -> int:
        """The bits that cancellation is known to cost."""
        return self.search_bits - SEARCH_BITS

    def determinants(self, bits: int) -> list[Determinant]:
        """With few bits, those that serve the zeros round it too. They cost more to evaluate."""
        if self.shared is not None and bits <= self.search_bits + 2 * LIMB_BITS:
            return self.shared.at(bits)
        return self.own.at(bits)

    @cached_property
    def own(self) -> "RegionDeterminants":
        """The determinants for a small region round the zero."""
        turns = (cmath.exp(1j * math.tau * k / SAMPLES) for k in range(SAMPLES))
        pairs = list(zip(self.rough, self.scales, strict=True))
        samples = [[z + OWN_REGION * scale * turn for z, scale in pairs] for turn in turns]
        return RegionDeterminants(self.statement, self.rough, samples)

    def correction(self, point: Sequence[complex]) -> list[complex]:
        """Newton's, at a point that is not yet near to the zero."""
        here, determinants = values_at(self.statement, point), self.determinants(self.search_bits)
        with working_precision(determinants[0].region.precision):
            residuals = self._residuals(determinants, here, None)
            for accuracy in (32, 16):  # rounding may hide the smaller difference
                with suppress(ZeroDivisionError):
                    slopes = self._slopes(determinants, here, residuals, accuracy, None)
                    return list(map(complex, self._changes(slopes, residuals)))
        raise Breakdown(_CONSTANT)

    def distance(self, changes: Iterable[complex]) -> float:
        """The largest change of an eigenvalue, over its scale."""
        return max(abs(z) / s for z, s in zip(changes, self.scales, strict=True))

    def moved(self, point: Sequence[complex]) -> "Root | None":
        """The root at a point nearby, unless the conditions mean other solutions there."""
        values, determinants = values_at(self.statement, point), self.determinants(self.search_bits)
        if not all(each.is_meant(values) and each.meets_limits(values) for each in determinants):
            return None
        return Root(self.statement, tuple(point), self.scales, search_bits=self.search_bits)

    def _newton(
        self, determinants: Sequence[Determinant], point: Point, wanted: int, known: int
    ) -> Point:
        """Until the error is below 2^-wanted of the scales, or rounding stops its fall.

        Each step has only the bits that it needs. The steps lead to two thirds of those wanted, so
        that the last one, which costs most, can keep the slopes of the one before.
        """
        top, spare, accuracy, last = (
            determinants[0].region.bits,
            self.extra_bits + 32,
            0,
            0.0,
        )

        def precision(bits: int) -> Precision:
            return Precision(*(min(bits_for(each + spare), top) for each in (bits, accuracy)))

        for _ in range(MAX_STEPS):
            here, goal = values_at(self.statement, point), wanted
            if is_stale := not accuracy or known + accuracy < wanted:
                while goal > 2 * known:
                    goal = 2 * wanted // 3 + 12 if goal == wanted > 48 else goal // 2 + 4
                accuracy = max(min(goal // 2 if goal < wanted else wanted - known, known), 8) + 8
            own, rough = precision(goal), precision(min(2 * accuracy, goal))
            residuals = self._residuals(determinants, here, own)
            try:
                if is_stale:
                    bases = (
                        residuals if rough == own else self._residuals(determinants, here, rough)
                    )
                    slopes = self._slopes(determinants, here, bases, accuracy, rough)
                changes = self._changes(slopes, residuals)
            except ZeroDivisionError:  # rounding may have hidden so small a difference
                if known <= 16:
                    raise Breakdown(_CONSTANT) from None
                known, accuracy = max(accuracy // 2, 16), 0
                continue
            point = tuple((z - change).mid() for z, change in zip(point, changes, strict=True))
            pairs = zip(changes, self.scales, strict=True)
            settled = min(wanted, *(math.log2(s) - size_of(c) for c, s in pairs))
            accuracy, is_stuck = min(accuracy, max(int(settled), 0)), 16 < last > settled - 1
            known = max(min(int(settled) + accuracy - 8, goal), 16)
            if known >= wanted or settled == wanted == goal or (is_stuck and own.bits == top):
                return point
            # A longer step from a refined zero would lead to another.
            if settled < (8 if self._points else 0):
                break
            last, spare = (0, 2 * spare) if is_stuck else (settled, spare)
        raise Breakdown("Newton's method does not settle on the eigenvalue")

    def _residuals(
        self, determinants: Sequence[Determinant], here: Values, precision: Precision | None
    ) -> list[acb]:
        found = [each(here, precision) for each in determinants]
        return found + constants(self.statement.constraints, here)

    def _slopes(
        self,
        determinants: Sequence[Determinant],
        here: Values,
        bases: list[acb],
        accuracy: int,
        precision: Precision | None,
    ) -> list[list[acb]]:
        """By each real and imaginary part over its scale: a constraint need not be holomorphic."""
        columns, share, count = [], arb((1, -accuracy)), len(determinants)
        for name, scale in zip(here, self.scales, strict=True):
            moved = {**here, name: here[name] + share * scale}
            own = [
                (each(moved, precision) - base) / share
                if name.data in each.block.model.symbols
                else acb(0)
                for each, base in zip(determinants, bases, strict=False)
            ]
            for unit in (acb(1), acb(0, 1)):
                moved = {**here, name: here[name] + share * scale * unit}
                pairs = zip(
                    constants(self.statement.constraints, moved), bases[count:], strict=True
                )
                columns.append([*(z * unit for z in own), *((a - b) / share for a, b in pairs)])
        return [list(row) for row in zip(*columns, strict=True)]

    def _changes(self, slopes: list[list[acb]], residuals: list[acb]) -> list[acb]:
        """By least squares in the real and imaginary parts."""
        table = []
        for row, residual in zip(slopes, residuals, strict=True):
            size = max(z.mid().abs_upper() for z in row)
            own = [(z / (size if size > 0 else 1)).mid() for z in (*row, residual)]
            table += [[z.real for z in own], [z.imag for z in own]]
        matrix, right = arb_mat([row[:-1] for row in table]), arb_mat([row[-1:] for row in table])
        normal = matrix.transpose()
        found = (normal * matrix).mid().solve((normal * right).mid(), algorithm="approx").entries()
        return [acb(*found[2 * j : 2 * j + 2]) * scale for j, scale in enumerate(self.scales)]

    def _in_cluster(self, determinant: Determinant, centre: acb, bits: int) -> Point:
        """Fit polynomials on ever smaller circles, until their roots part or the circle is tiny."""
        count, [scale] = self.multiplicity, self.scales
        radius = arb(scale) * OWN_REGION / 4
        turns = [acb(arb(2 * k) / (count + 1)).exp_pi_i() for k in range(count + 1)]
        for _ in range(bits):
            values = [determinant(values_at(self.statement, [centre + radius * t])) for t in turns]
            terms = acb.dft(values)
            companion = [[acb(int(j == i + 1)) for j in range(count)] for i in range(count - 1)]
            companion.append([(-z / terms[-1]).mid() for z in terms[:-1]])
            roots = acb_mat(companion).eig(algorithm="approx")
            mean = (sum(roots, acb(0)) / count).mid()
            spread = max((z - mean).mid().abs_upper() for z in roots)
            if spread > 0.125:
                # The order of a conjugate pair's real parts would depend on rounding.
                own = sorted(roots, key=lambda z: complex(z * acb(10, -3)).real)[self.member]
                gap = min(abs(complex(z - own)) for z in roots if z is not own)
                scales = (max(float(radius) * gap, 1e-300),)
                near = Root(self.statement, self.rough, scales, search_bits=determinant.region.bits)
                wanted = max(bits + round(size_of(acb(radius)) - math.log2(scale)), 32)
                return near._newton([determinant], ((centre + radius * own).mid(),), wanted, 16)
            centre = (centre + radius * mean).mid()
            radius = (radius * max(spread, mean.abs_upper(), arb(2) ** -32) * 2).mid()
            if radius < arb(scale) * arb(2) ** -(bits - LOST_BITS):
                return (centre,)
        raise Breakdown("a multiple eigenvalue does not settle")

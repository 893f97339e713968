"""Digits of a zero of the determinants: Newton's method, with the precision doubled each time."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from flint import acb, acb_mat, arb, arb_mat

from flintcore.expressions.graph import Expr, symbol
from flintcore.numeric.spectra.plane.determinant import Determinant
from flintcore.numeric.spectra.plane.region import LOST_BITS, Region
from flintcore.numeric.spectra.plane.statement import Statement
from flintcore.series.floats import Breakdown
from flintcore.series.linear.ball_series import Values, constants, size_of
from flintcore.series.linear.sweep import LIMB_BITS
from flintcore.support.runtime import report, working_precision

SEARCH_BITS = 2 * LIMB_BITS
_MAX_STEPS = 40
_ROUGH_BITS = 44  # to which the search finds a zero
_MANY_BITS = 400  # from which a slope is worth taking with fewer
_ASTRAY = 8  # bits: a longer step from a refined zero would lead to another
_LEAST_DIFFERENCE = 16  # bits
_SAMPLES = 8
_REACH = 2.0**-12  # of the region round a zero, beside its scale

Point = tuple[acb, ...]  # a value of each eigenvalue


def values_at(statement: Statement, point: Sequence[acb | complex]) -> dict[Expr, acb]:
    return {symbol(n): acb(z) for n, z in zip(statement.eigenvalues, point, strict=True)}


class Determinants:
    """Those of every block on one region, at each precision that is asked for."""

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
            self._known[bits] = [Determinant(block, region) for block in self.statement.blocks]
        return self._known[bits]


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
    shared: Determinants | None = field(default=None, repr=False, compare=False)
    _points: dict[int, Point] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, object]:
        kept = {name: value for name, value in vars(self).items() if name != "own"}
        return kept | {"_points": {}, "shared": None}  # balls do not pickle

    def at(self, bits: int) -> Point:
        """The zero of determinants with fixed-point numbers of so many bits."""
        if bits not in self._points:
            # Those that cancellation takes are not doubled.
            lost = self.search_bits - SEARCH_BITS + 2 * LOST_BITS
            half = LIMB_BITS * math.ceil((bits + lost) / 2 / LIMB_BITS)
            best = max(self._points, default=0)
            if best < half < bits and (
                half == self.search_bits or half > self.search_bits + 2 * LIMB_BITS
            ):
                self.at(best := half)
            report("refining", bits)
            start = self._points.get(best) or tuple(map(acb, self.rough))
            known = min(best, bits) + LOST_BITS - lost if best else _ROUGH_BITS
            determinants = self.determinants(bits * self.multiplicity)
            if best > _MANY_BITS and bits == best + LIMB_BITS and self.multiplicity == 1:
                self._points[bits] = self._confirmed(determinants, start)
                return self._points[bits]
            with working_precision(determinants[0].region.precision):
                if self.multiplicity > 1:
                    self._points[bits] = self._in_cluster(determinants[0], start[0], bits)
                else:
                    self._points[bits] = self.newton(determinants, start, bits - LOST_BITS, known)
        return self._points[bits]

    def determinants(self, bits: int) -> list[Determinant]:
        """With few bits, those that serve the zeros round it too. They cost more to evaluate."""
        if self.shared is not None and bits <= self.search_bits + 2 * LIMB_BITS:
            return self.shared.at(bits)
        return self.own.at(bits)

    @cached_property
    def own(self) -> "Determinants":
        """For a small region round the zero."""
        turns = (cmath.exp(1j * math.tau * k / _SAMPLES) for k in range(_SAMPLES))
        pairs = list(zip(self.rough, self.scales, strict=True))
        samples = [[z + _REACH * scale * turn for z, scale in pairs] for turn in turns]
        return Determinants(self.statement, self.rough, samples)

    def _confirmed(self, determinants: Sequence[Determinant], point: Point) -> Point:
        """One step from a zero that lacks only a limb, for which rough slopes are enough."""
        with working_precision(determinants[0].region.precision):
            changes = self.correction(
                determinants, point, SEARCH_BITS // 2 + 16, self.search_bits + LIMB_BITS
            )
            return tuple((z - change).mid() for z, change in zip(point, changes, strict=True))

    def newton(
        self, determinants: Sequence[Determinant], point: Point, wanted: int, known: int
    ) -> Point:
        """Until the error is below 2^-wanted of the scales, or rounding stops its fall."""
        last = -math.inf
        for _ in range(_MAX_STEPS):
            changes = self.correction(determinants, point, min(known, wanted // 2) + 8)
            point = tuple((z - change).mid() for z, change in zip(point, changes, strict=True))
            settled = -max(
                size_of(c) - math.log2(s) for c, s in zip(changes, self.scales, strict=True)
            )
            if 2 * settled - 8 >= wanted or (settled < last + 1 and last > 16):
                return point
            if settled < 0 or (self._points and settled < _ASTRAY):
                break
            last, known = settled, max(round(2 * settled), 16)
        raise Breakdown("Newton's method does not settle on the eigenvalue")

    def correction(
        self, determinants: Sequence[Determinant], point: Point, bits: int, rough: int | None = None
    ) -> list[acb]:
        """Newton's, from differences over 2^-bits of the scales, in sweeps of `rough` bits."""
        here, size = values_at(self.statement, point), len(point)
        residuals = [each(here) for each in determinants]
        bases = [each(here, rough) for each in determinants] if rough else residuals
        steps = [arb(scale) * arb(2) ** -bits for scale in self.scales]
        slopes = [[acb(0)] * size for _ in determinants]
        for j, (name, step) in enumerate(zip(list(here), steps, strict=True)):
            for i, each in enumerate(determinants):
                if name.data in each.block.model.symbols:
                    slopes[i][j] = (
                        each({**here, name: here[name] + step}, rough) - bases[i]
                    ) / step
        try:
            if self.statement.constraints:
                return self._constrained(here, residuals, slopes, steps)
            right = acb_mat([[z] for z in residuals])
            return acb_mat(slopes).mid().solve(right, algorithm="approx").entries()
        except ZeroDivisionError:
            if bits > _LEAST_DIFFERENCE:  # rounding may have hidden so small a change
                return self.correction(determinants, point, bits // 2, rough)
            raise Breakdown("the determinant does not change with the eigenvalues") from None

    def _constrained(
        self, here: Values, residuals: list[acb], slopes: list[list[acb]], steps: list[arb]
    ) -> list[acb]:
        """By least squares in real and imaginary parts: a constraint need not be holomorphic."""
        exprs, units = self.statement.constraints, (acb(1), acb(0, 1))
        rows = [[z * unit for z in row for unit in units] for row in slopes]
        values = constants(exprs, here)
        moved = [
            [
                (z - value) / step
                for z, value in zip(
                    constants(exprs, {**here, name: here[name] + step * unit}), values, strict=True
                )
            ]
            for name, step in zip(here, steps, strict=True)
            for unit in units
        ]
        rows += map(list, zip(*moved, strict=True))
        scales = [scale for scale in self.scales for _ in units]
        table = []
        for row, residual in zip(rows, [*residuals, *values], strict=True):
            row = [z * scale for z, scale in zip(row, scales, strict=True)]
            size = max(z.abs_upper() for z in row)
            table += [
                [getattr(z / size, part).mid() for z in (*row, residual)]
                for part in ("real", "imag")
            ]
        matrix, right = arb_mat([row[:-1] for row in table]), arb_mat([row[-1:] for row in table])
        normal = matrix.transpose()
        found = (normal * matrix).mid().solve((normal * right).mid(), algorithm="approx").entries()
        return [acb(*found[2 * j : 2 * j + 2]) * scale for j, scale in enumerate(self.scales)]

    def _in_cluster(self, determinant: Determinant, centre: acb, bits: int) -> Point:
        """Fit polynomials on ever smaller circles, until their roots part or the circle is tiny."""
        count, [scale] = self.multiplicity, self.scales
        radius = arb(scale) * _REACH / 4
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
                near = Root(self.statement, self.rough, (max(float(radius) * gap, 1e-300),))
                wanted = bits + round(size_of(acb(radius)) - math.log2(scale))
                return near.newton(
                    [determinant], ((centre + radius * own).mid(),), max(wanted, 32), 16
                )
            centre = (centre + radius * mean).mid()
            radius = (radius * max(spread, mean.abs_upper(), arb(2) ** -32) * 2).mid()
            if radius < arb(scale) * arb(2) ** -(bits - LOST_BITS):
                return (centre,)
        raise Breakdown("a multiple eigenvalue does not settle")

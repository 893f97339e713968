"""An infinite end: the solutions that are recessive along a ray into the complex plane.

Steps inwards along the ray damp every error, so eigenvectors at its far end may start them.
"""

import cmath
import math
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from operator import mul
from typing import Any

import numpy
from flint import acb, acb_mat, arb

from flintcore.expressions.graph import VARIABLE
from flintcore.numeric.spectra.plane.legs import Leg, Scaled
from flintcore.numeric.spectra.plane.sectors import widest_angle
from flintcore.numeric.spectra.plane.starts import ChosenRates, Kind, PathStart, decaying
from flintcore.numeric.spectra.plane.survey import RateSurvey, wells
from flintcore.numeric.spectra.plane.tuning import (
    ANGLE,
    DEEP,
    FAR,
    MAX_COST,
    NEGLIGIBLE,
    OCTAVES,
    SEARCH_BITS,
    STEEPEST,
    WIDEST,
)
from flintcore.series.linear.algebra import Minor, NotAnalytic, eigenvalues, shifted
from flintcore.series.linear.ball_series import Values, constants
from flintcore.series.linear.sweep import Columns
from flintcore.support.runtime import working_precision


@dataclass(frozen=True)
class RayPath:
    """A path from the axis to the cut, in the coordinate side * x."""

    vertices: list[complex]
    angle: float
    cost: float
    distances: Any = (0.0,)  # along its last straight part
    damped: Any = (0.0,)  # the e-folds by which an error at each of them falls

    def damping(self, side: int, x: complex) -> float:
        distance = abs(side * x - self.vertices[-2])
        return max(float(numpy.interp(distance, self.distances, self.damped, 0)), 0) / math.log(2)


class NoRates(Exception):
    """The rates fall as fast as 1/x, so the solutions are powers that the rates do not give."""


class Ray(PathStart):
    """A ray that starts at x = side * origin, beyond the singular points and the features."""

    choice: ChosenRates

    def __init__(
        self, scaled: Scaled, side: int, origin: float, height: float, kind: Kind, count: int
    ) -> None:
        """A path that turns back first rises to `height`.

        With the count 0, all that decay at the reference are wanted.
        """
        self.scaled, self.side, self.origin, self.height = scaled, side, origin, height
        self._survey = survey = RateSurvey(scaled, side)
        self.unit = self._length()
        far = max(self.unit, abs(origin)) * FAR
        while numpy.isnan(survey.rates([origin + 2 * far])).any() and far > self.unit / FAR:
            far /= 2 if far < 64 * self.unit else 16
        self._far = origin + far
        reference = scaled.region.reference
        nearer, farther = abs(survey.rates([origin + far, origin + 4 * far])).max(axis=(1, 2))
        if farther <= nearer * 4**-STEEPEST:
            raise NoRates
        self.count = count or decaying(self.far_rates(reference))
        if kind == "decaying" and scaled.form.size > 2 and not scaled.form.is_constant:
            self._pass_wells()
        self.place = acb(side * self.origin)
        sampled = survey.all_rates(self._far)
        self.choice = ChosenRates(self.far_rates, kind, self.count, scaled.region, sampled)
        gaps = [abs(self.choice.gap(survey.rates_for(origin + k * far, reference))) for k in (1, 2)]
        # The rates differ by about |x|^growth.
        self.growth = round(12 * math.log2(gaps[1] / gaps[0])) / 12 if gaps[1] else -1.0
        self.route = self._best_route(scaled.region.accuracy * math.log(2))
        points = [acb(side * each) for each in reversed(self.route.vertices)]
        dampings = (partial(self.route.damping, side), None)
        self.legs = [
            Leg(scaled, *x, own) for x, own in zip(pairwise(points), dampings, strict=False)
        ]
        self._cut = points[0]
        self._minor: Minor | None = None
        self.start(reference)

    def far_rates(self, values: Values) -> Any:
        return self._survey.rates_for(self._far, values)

    def fall(self, values: Values) -> int:
        """1 if the wanted solutions all decay exponentially, -1 if one grows so, and else 0."""
        rates = self.far_rates(values)
        wanted, _ = self.choice.split(list(map(acb, rates)))
        rate = max(complex(z).real for z in wanted) / abs(rates).max()
        return int(rate < -NEGLIGIBLE) - int(rate > NEGLIGIBLE)

    def is_meant(self, values: Values) -> bool:
        if self.choice.kind == "decaying" and self.fall(values) < 0:
            return False
        return self.choice.is_meant(values, has_path=not self.scaled.form.is_constant)

    def start(self, values: Values, bits: int | None = None) -> tuple[Columns, acb]:
        """The wanted solutions at the cut, and about their product's size there."""
        size, at = self.scaled.form.size, {**values, VARIABLE: self._cut}
        matrix = [
            [self.side * z.mid() for z in constants(row, at)] for row in self.scaled.form.matrix
        ]
        turn = cmath.exp(1j * self.growth * self.route.angle)
        orders = self.scaled.orders

        def balanced(rows: Columns, rate: arb) -> Columns:
            return [
                [z * rate ** (orders[j] - orders[i]) for j, z in enumerate(row)]
                for i, row in enumerate(rows)
            ]

        wanted, others = self.choice.split(eigenvalues(balanced(matrix, 1 / arb(self.unit))), turn)
        product = reduce(mul, (acb_mat(shifted(matrix, rate)) for rate in wanted)).tolist()
        if self._minor is None:
            fastest = max(z.abs_upper() for z in (*wanted, *others))
            self._minor = Minor.of(balanced(product, fastest), size - len(wanted))
            if len(self._minor.rows) != size - len(wanted):
                raise NotAnalytic("two of the solutions at infinity have the same rate")
        length = self.side * self._cut - self.origin
        growth = sum(wanted, acb(0)) * length / (1 + max(self.growth, 0))
        return self._minor.kernel(product, size), growth.mid().exp()

    def damping_route(self, bits: int) -> list[complex]:
        """A path in x that damps errors by so many bits, whatever the error at its cut is.

        It leaves the axis beyond the origin, which may be a break.
        """
        with working_precision(SEARCH_BITS):
            route = self._best_route(bits * math.log(2), False)
        return [self.side * (z + self.unit / 4) for z in route.vertices]

    def is_swamped(self, values: Values, smaller: Values) -> bool:
        """Whether the parameters, and not a growing potential, set the rates near the origin."""
        place = self.origin + 64 * self.unit
        own, other = (abs(self._survey.rates_for(place, each)).max() for each in (values, smaller))
        return self.growth > 0 and bool(own > 2 * other)

    def shown(self) -> float:
        """The length of axis that a plot shows: about one turn or three decades of a solution."""
        distances = self._distances(OCTAVES // 2)
        slowest = abs(self._survey.rates(self.origin + distances)).min(axis=(1, 2))
        totals = numpy.cumsum(slowest * numpy.diff(distances, prepend=0))
        return float(distances[min((totals < 7).sum(), len(distances) - 1)])

    def _pass_wells(self) -> None:
        """A cut short of a well would lose its levels, however well the barrier damps errors."""
        gaps = partial(self._survey.gaps, split=self.count)
        places = self.origin + self._distances(3 * OCTAVES)
        places = places[places < self._far]
        centres = wells(partial(gaps, samples=1), places)
        if len(centres):
            barriers = numpy.interp(centres, places, numpy.maximum.accumulate(gaps(places)))
            self.origin = float(centres[gaps(centres) < DEEP * barriers].max(initial=self.origin))
            self.unit = self._length()

    def _length(self) -> float:
        """A distance over which the solutions change little."""
        first = max(abs(self.origin), 1.0)

        def is_short(lengths: Any) -> Any:
            return abs(self._survey.rates(self.origin + lengths)).max(axis=(1, 2)) * lengths <= 1

        direction = 1 if is_short(numpy.array([first]))[0] else -1
        for start in range(1, OCTAVES, 6):
            lengths = first * 2.0 ** (direction * numpy.arange(start, start + 6))
            if (changed := is_short(lengths) != (direction > 0)).any():
                return float(lengths[changed.argmax()]) / (2 if direction > 0 else 1)
        return first

    def _best_route(self, damping: float, may_flatten: bool = True) -> RayPath:
        if self.scaled.form.is_constant and may_flatten:
            return RayPath([complex(self.origin)], 0.0, 0.0)
        quantum = ANGLE / (1 + max(self.growth, 0))  # so that surveys are shared
        ideal = cmath.phase(self.choice.direction) / (1 + self.growth) if self.growth > -1 else 0.0
        ideal, is_decaying = quantum * round(ideal / quantum), self.choice.kind == "decaying"
        angles = [0.0]
        if ideal and (may_flatten or not is_decaying):
            far = min(self._far - self.origin, 1024 * max(self.unit, abs(self.origin)))
            widest = widest_angle(
                self.scaled.form,
                self.scaled.region.reference,
                self.side * self.origin,
                self.side * far,
                math.copysign(1, ideal),
            )
            turned = [math.copysign(widest * k, ideal) for k in (1, 0.85, 0.6)]
            turned = [ideal] if widest >= abs(ideal) else turned[:1] if widest == WIDEST else turned
            if not may_flatten and widest < WIDEST:
                # Balls need the coefficients to settle soon, which they do not at the widest angle.
                turned = [math.copysign(min(widest * k, abs(ideal)), ideal) for k in (0.7, 0.85, 1)]
            is_flat = is_decaying or not self.scaled.form.is_rational
            angles = [0.0, *turned] if is_flat else [*turned, 0.0]
        best = None
        for angle in dict.fromkeys(angles):
            best = self._route(angle, damping, best.cost if best else MAX_COST, may_flatten) or best
            # No ray costs less than half the damping, and the axis is worth a higher price.
            if best and best.cost < (8 if is_decaying else 1.5) * damping:
                break
        if best is None:
            raise NotAnalytic("no path to infinity sets the wanted solutions apart from the others")
        return best

    def _route(
        self, angle: float, damping: float, budget: float, may_flatten: bool
    ) -> RayPath | None:
        """A route within the budget that damps an error at the cut by so many e-folds, or None."""
        heading, count = cmath.exp(1j * angle), self.choice.count
        rise = 1j * math.copysign(self.height, angle) if heading.real < -NEGLIGIBLE else 0
        corner, is_rational = self.origin + rise, self.scaled.form.is_rational
        ordering = self.choice.direction * cmath.exp(-1j * self.growth * angle)

        def gaps_of(rates: Any) -> Any:
            ordered = numpy.take_along_axis(rates, numpy.argsort((rates * ordering).real), 2)
            along = (ordered * heading).real
            return along[..., count:].min(axis=2) - along[..., :count].max(axis=2)

        # Off the axis an exponential turns, and what it adds to the gap at one point averages out.
        is_turning = angle and not (is_rational or self.growth)
        most = gaps_of(self._survey.rates([self._far])) if is_turning else math.inf
        rates: Any = None
        for start in range(0, 3 * OCTAVES, 18):  # six octaves at a time
            distances = self._distances(start + 18)
            more = self._survey.rates(corner + distances[start:] * heading)
            rates = more if rates is None else numpy.concatenate([rates, more])
            gaps, lengths = numpy.minimum(gaps_of(rates), most), numpy.diff(distances, prepend=0)
            means = (gaps + numpy.concatenate([gaps[:1], gaps[:-1]])) / 2
            gained = numpy.cumsum(means * lengths[:, None], axis=0).min(axis=1)
            costs, excess = numpy.cumsum(abs(rates).max(axis=(1, 2)) * lengths), gained - damping
            if may_flatten and not is_rational:
                excess -= self._flatness(corner + distances * heading)
            if (excess >= 0).any():
                # The cut moves with the precision, or two precisions would share its error.
                k, spare = (excess >= 0).argmax(), 0.0
                if k and excess[k] < math.inf:
                    spare = lengths[k] * excess[k] / (excess[k] - excess[k - 1])
                cut = complex(corner + (distances[k] - spare) * heading)
                vertices = [complex(self.origin), *[corner] * bool(rise), cut]
                route = RayPath(vertices, angle, costs[k], distances[: k + 1], gained[: k + 1])
                return route if costs[k] <= budget else None
            if not costs[-1] <= budget:
                break
        return None

    def _distances(self, count: int) -> Any:
        return self.unit / 2 * 2 ** (numpy.arange(count) / 3)

    def _flatness(self, places: Any) -> Any:
        """The log of what is left of the coefficients' change, without which rates are exact."""
        slopes = self._survey.slopes(places)
        tops = numpy.maximum.accumulate(slopes)
        with numpy.errstate(invalid="ignore"):
            left = numpy.where(tops > -math.inf, slopes - tops, -math.inf).max(axis=1)
        # A derivative may vanish at one place by accident.
        left = numpy.maximum(left, numpy.append(left[1:], 0))
        return numpy.fmin(left + 8, 0) * math.log(2)

"""An infinite end: the solutions that are recessive along a ray into the complex plane.

Steps inwards along the ray damp every error, so the rates at its far end are start enough.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import count as counting
from itertools import islice, pairwise
from operator import mul
from typing import Any

import numpy
from flint import acb, acb_mat

from flintcore.expressions.graph import VARIABLE, split_power, walk
from flintcore.numeric.spectra.plane.algebra import Minor, eigenvalues, shifted
from flintcore.numeric.spectra.plane.choice import Choice, Kind
from flintcore.numeric.spectra.plane.legs import Leg, Scaled
from flintcore.numeric.spectra.plane.region import NotAnalytic
from flintcore.numeric.spectra.plane.starts import Start
from flintcore.series.linear.ball_series import (
    Values,
    constants,
    series_of,
    size_of,
    times_power_of_two,
)
from flintcore.series.linear.form import Form
from flintcore.series.linear.sweep import Columns
from flintcore.support.runtime import working_precision

_SURVEY_BITS = 96
_RATIO = 2 ** (1 / 3)  # between the distances at which a ray is surveyed
_OCTAVES = 120  # of those distances
_FAR = 2.0**20  # in units of the problem's length: where the coefficients show their limits
_WIDEST = 5 * math.pi / 6  # a ray that turns further comes too near the singular points
_ANGLES = 24  # in a quarter turn, at which the coefficients are tested for growth
_UPRIGHT = (1 - 1 / _ANGLES) * math.pi / 2
_TAME_BITS = 40  # by which a coefficient may be larger off the axis than on it
_MAX_COST = 30_000  # e-folds of the fastest solution along a ray
_LARGEST = 1e100  # of an entry that is surveyed in floats


class Survey:
    """The rates at a point, for all of a region's samples at once, in floats."""

    def __init__(self, scaled: Scaled, side: int) -> None:
        self.scaled, self.form, self.side = scaled, scaled.form, side
        self._known: dict[complex, tuple[Any, list[float]]] = {}

    def rates(self, place: complex) -> Any:
        """At x = side * place, for each sample. They are nan if a coefficient is too large."""
        return self._rates(self._at(place, self.scaled.region.reference)[0], self.scaled.table)

    def rates_for(self, place: complex, values: Values) -> Any:
        weights = numpy.array([[complex(z) for z in self.scaled.weights(values)]])
        return self._rates(self._at(place, values)[0], weights)[0]

    def slopes(self, place: complex) -> list[float]:
        """log2 of the derivative of each factor."""
        return self._at(place, self.scaled.region.reference)[1]

    def _at(self, place: complex, values: Values) -> tuple[Any, list[float]]:
        form = self.form
        if place in self._known and form.is_separated:
            return self._known[place]
        with working_precision(_SURVEY_BITS):
            found = series_of(form.factors, values, acb(self.side * place), acb(1), 2)
            series = [[*own, acb(0), acb(0)] for own in found]
            tops = [-(10**9)] * form.size
            for (i, j, k), own in zip(form.terms, series, strict=True):
                if j == form.size and own[0].is_finite() and not own[0].mid().is_zero():
                    tops[i] = max(tops[i], round(size_of(own[0])) + self.scaled.sizes[k])
            table = numpy.zeros((len(form.weights), form.size, form.size + 1), complex)
            for (i, j, k), own in zip(form.terms, series, strict=True):
                z = complex(times_power_of_two(own[0], self.scaled.sizes[k] - tops[i]))
                table[k, i, j] = z if abs(z.real) + abs(z.imag) < _LARGEST else math.nan
            slopes = [size_of(own[1]) if own[1].is_finite() else math.inf for own in series]
        self._known[place] = table, slopes
        return table, slopes

    def _rates(self, table: Any, weights: Any) -> Any:
        rows = numpy.tensordot(weights, table, 1)
        if not (numpy.isfinite(rows).all() and rows[:, :, -1].all()):
            return numpy.full(rows.shape[:2], complex("nan"))
        matrices = self.side * rows[:, :, :-1] / rows[:, :, -1:]
        if self.form.size != 2:
            return numpy.linalg.eigvals(matrices)
        a, b, c, d = matrices.reshape(-1, 4).T
        root = numpy.sqrt(((a - d) / 2) ** 2 + b * c)
        return numpy.array([(a + d) / 2 + root, (a + d) / 2 - root]).T


@dataclass(frozen=True)
class Route:
    """A path from the axis to the cut, in the coordinate side * x."""

    vertices: list[complex]
    angle: float
    cost: float


class Ray(Start):
    """It starts at x = side * origin, beyond the singular points and the features."""

    def __init__(
        self,
        scaled: Scaled,
        side: int,
        origin: float,
        height: float,
        kind: Kind,
        count: int | None,
    ) -> None:
        """A path that turns back first rises to `height`.

        Without a count, all that decay at the reference are wanted.
        """
        self.scaled, self.side, self.origin, self.height = scaled, side, origin, height
        self.place = acb(side * origin)
        self._survey = survey = Survey(scaled, side)
        self.unit = self._length()
        far = max(self.unit, abs(origin)) * _FAR
        while numpy.isnan(survey.rates(origin + 2 * far)).any() and far > self.unit / _FAR:
            far /= 2
        self._far = origin + far
        reference = scaled.region.reference
        if count is None:
            count = min(
                max(int((self.far_rates(reference).real < 0).sum()), 1), scaled.form.size - 1
            )
        self.count, self.choice = count, Choice(self.far_rates, kind, count, scaled.region)
        gaps = [abs(self.choice.gap(survey.rates_for(origin + k * far, reference))) for k in (1, 2)]
        # The rates differ by about |x|^growth.
        self.growth = round(12 * math.log2(gaps[1] / gaps[0])) / 12 if gaps[1] else -1.0
        self.route = self._best_route(scaled.region.accuracy * math.log(2))
        points = [acb(side * each) for each in reversed(self.route.vertices)]
        self.legs = [Leg(scaled, start, end) for start, end in pairwise(points)]
        self._cut = points[0]
        self._cut_series = series_of(scaled.form.factors, reference, self._cut, acb(1), 1)
        self._minor: Minor | None = None
        self.start(reference)

    def far_rates(self, values: Values) -> Any:
        return self._survey.rates_for(self._far, values)

    def is_meant(self, values: Values) -> bool:
        if self.choice.kind == "decaying":
            rates = numpy.sort(self.far_rates(values).real)
            if rates[self.choice.count - 1] > 1e-5 * abs(rates).max():
                return False
        return self.choice.is_meant(values, has_path=not self.scaled.form.is_constant)

    def start(self, values: Values) -> tuple[Columns, acb]:
        """The wanted solutions at the cut, and about their product's size there."""
        form, size = self.scaled.form, self.scaled.form.size
        series = self._cut_series
        if not form.is_separated:
            series = series_of(form.factors, values, self._cut, acb(1), 1)
        weights = constants(form.weights, values)
        rows = [[acb(0)] * (size + 1) for _ in range(size)]
        for (i, j, k), own in zip(form.terms, series, strict=True):
            rows[i][j] += weights[k] * own[0] if own else 0
        matrix = [[self.side * z / row[size] for z in row[:size]] for row in rows]
        turn = cmath.exp(1j * self.growth * self.route.angle)
        wanted, others = self.choice.split(eigenvalues(matrix), turn)
        product = reduce(mul, (acb_mat(shifted(matrix, rate)) for rate in wanted)).tolist()
        if self._minor is None:
            unit, orders = max(z.abs_upper() for z in (*wanted, *others)), self.scaled.orders
            balanced = [
                [z * unit ** (orders[j] - orders[i]) for j, z in enumerate(row)]
                for i, row in enumerate(product)
            ]
            self._minor = Minor.of(balanced, size - len(wanted))
            if len(self._minor.rows) != size - len(wanted):
                raise NotAnalytic("two of the solutions at infinity have the same rate")
        length = self.side * self._cut - self.origin
        growth = sum(wanted, acb(0)) * length / (1 + max(self.growth, 0))
        return self._minor.kernel(product, size), growth.mid().exp()

    def damping_route(self, bits: int) -> list[complex]:
        """A path in x that damps errors by so many bits, whatever the error at its cut is.

        It leaves the axis beyond the origin, which may be a break.
        """
        with working_precision(_SURVEY_BITS):
            route = self._best_route(bits * math.log(2), False)
        return [self.side * (z + self.unit / 4) for z in route.vertices]

    def shown(self, turns: float) -> float:
        """The distance along the axis in which the solutions turn or grow by so much."""
        total, before = 0.0, 0.0
        for distance in islice(self._distances(), 3 * _OCTAVES):
            total += abs(self._survey.rates(self.origin + distance)).min() * (distance - before)
            if not total < turns:
                break
            before = distance
        return distance

    def _length(self) -> float:
        """A distance over which the solutions change little."""
        length = max(abs(self.origin), 1.0)
        for _ in range(_OCTAVES):
            if abs(self._survey.rates(self.origin + length)).max() * length <= 1:
                break
            length /= 2
        else:
            return max(abs(self.origin), 1.0)
        for _ in range(_OCTAVES // 2):
            if not abs(self._survey.rates(self.origin + 2 * length)).max() * length <= 0.5:
                return length
            length *= 2
        return max(abs(self.origin), 1.0)

    def _best_route(self, damping: float, may_flatten: bool = True) -> Route:
        axis = self._route(0.0, damping, _MAX_COST, may_flatten)
        if axis is not None and (self.choice.kind == "decaying" or axis.cost < damping):
            return axis
        best = axis
        if self.growth > -1:
            ideal = cmath.phase(self.choice.direction) / (1 + self.growth)
            widest = self._widest(ideal)
            angles = [ideal] if widest >= abs(ideal) else []
            angles += [math.copysign(widest * k, ideal) for k in (1, 0.85, 0.6) if not angles]
            for angle in filter(None, angles):
                best = (
                    self._route(angle, damping, best.cost if best else _MAX_COST, may_flatten)
                    or best
                )
        if best is None:
            raise NotAnalytic("no path to infinity sets the wanted solutions apart from the others")
        return best

    def _widest(self, ideal: float) -> float:
        """The angle up to which the coefficients behave as they do on the axis."""
        form = self.scaled.form
        if form.is_rational:
            return _WIDEST
        if not _has_calls(form):
            return _UPRIGHT if _has_branches(form) else _WIDEST
        radius = (self._far - self.origin) / 2**10

        def sizes(angle: float) -> list[float]:
            point = acb(self.side * (self.origin + radius * cmath.exp(1j * angle)))
            values = constants(form.factors, {**self.scaled.region.reference, VARIABLE: point})
            return [size_of(z) if z.is_finite() else math.inf for z in values]

        if any(node.op == "call" and "[" in node.data for node in walk(form.factors)):
            return 0.0
        with working_precision(_SURVEY_BITS):
            ceilings = [max(each, 0) + _TAME_BITS for each in sizes(0)]
            for k in range(1, _ANGLES):
                angle = math.copysign(k * math.pi / 2 / _ANGLES, ideal)
                if any(a > b for a, b in zip(sizes(angle), ceilings, strict=True)):
                    return max(k - 2, 0) * math.pi / 2 / _ANGLES
        return _UPRIGHT

    def _route(
        self, angle: float, damping: float, budget: float, may_flatten: bool
    ) -> Route | None:
        """None unless an error at the cut is damped by so many e-folds, at less than this cost."""
        heading = cmath.exp(1j * angle)
        corner = self.origin + (
            1j * math.copysign(self.height, angle) if heading.real < -1e-9 else 0
        )
        ordering = self.choice.direction * cmath.exp(-1j * self.growth * angle)
        count, gained, cost, before = self.choice.count, 0.0, 0.0, 0.0
        previous, steepest = None, [-math.inf] * len(self.scaled.form.factors)
        vertices = [complex(self.origin), corner] if corner != self.origin else [corner]
        if self.scaled.form.is_constant and may_flatten:
            return Route([complex(self.origin)], 0.0, 0.0)
        for distance in islice(self._distances(), 3 * _OCTAVES):
            place = corner + distance * heading
            rates = self._survey.rates(place)
            if numpy.isnan(rates).any():
                return None
            ordered = numpy.take_along_axis(rates, numpy.argsort((rates * ordering).real), 1)
            along = (ordered * heading).real
            gaps = along[:, count:].min(axis=1) - along[:, :count].max(axis=1)
            mean = gaps if previous is None else (gaps + previous) / 2
            earlier, gained = gained, gained + mean * (distance - before)
            cost += abs(rates).max() * (distance - before)
            steepest = list(map(max, steepest, self._survey.slopes(place)))
            needed = damping + may_flatten * self._flatness(corner, heading, distance, steepest)
            if numpy.min(gained) >= needed:
                if needed == damping and (mean > 0).all():
                    distance = before + max(float(((needed - earlier) / mean).max()), 0.0)
                return Route([*vertices, corner + distance * heading], angle, cost)
            if cost > budget:
                return None
            previous, before = gaps, distance
        return None

    def _distances(self) -> Iterator[float]:
        return (self.unit / 2 * _RATIO**k for k in counting())

    def _flatness(
        self, corner: complex, heading: complex, distance: float, tops: Sequence[float]
    ) -> float:
        """The log of what is left of the coefficients' change, without which rates are exact."""
        if self.scaled.form.is_rational:
            return 0.0
        places = (corner + distance * heading * k for k in (1, _RATIO))
        pairs = (pair for x in places for pair in zip(self._survey.slopes(x), tops, strict=True))
        left = max((slope - top for slope, top in pairs if top > -math.inf), default=0.0)
        return min(left + 8, 0.0) * math.log(2)


def _has_calls(form: Form) -> bool:
    nodes = (node for node in walk(form.factors) if VARIABLE in node.leaves)
    return any(
        (node.op == "call" and node.data != "log")
        or (node.op == "pow" and VARIABLE in node.args[1].leaves)
        for node in nodes
    )


def _has_branches(form: Form) -> bool:
    """Whether a root or logarithm has a branch point other than the origin."""
    nodes = (node for node in walk(form.factors) if VARIABLE in node.leaves)
    return any(
        node.args[0] is not VARIABLE
        for node in nodes
        if node.op == "call" or (node.op == "pow" and split_power(node)[1] == 1)
    )

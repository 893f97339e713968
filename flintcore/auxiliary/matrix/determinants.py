"""The order-N conditions as numbers: determinants evaluated without forming their polynomials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

from flint import arb, arb_poly, ctx

from flintcore.auxiliary.matrix.dual_numbers import DUALS, dual_series, variables
from flintcore.auxiliary.matrix.hermite_pade import OrderBasis
from flintcore.auxiliary.matrix.layout import Layout, Pair, Support
from flintcore.auxiliary.matrix.pivots import Imprecise, Pivoting, choose_pivots
from flintcore.expressions.evaluation import BALLS, Arithmetic, integer_power
from flintcore.numbers.balls import to_ball
from flintcore.roots.points import Point
from flintcore.series.expansion import Expansion
from flintcore.series.start import Start
from flintcore.support.runtime import has_executor, parallel_map, working_precision

# Below this many columns an evaluation is cheaper than sending it to a worker.
_WORTH_A_TASK = 80
# Balls overstate what rounding loses. Past this many bits, it pays to measure the true loss.
_WORTH_MEASURING = 400
_GUARD_BITS = 32
_CLEAR_BITS = 16  # so many correct bits show that an entry is not zero, or two values agree

PackedFloat = tuple[int, int] | None  # mantissa and exponent, which pickle; None if not finite
# The terms of one u at a point, from polynomials in the parameters.
SeriesEvaluator = Callable[[Point], list[arb]]


class UnprovedZero(Exception):
    """The pivoting passes over an entry that ball arithmetic does not show to be zero."""


def last_row_tags(layout: Layout, distance: Any, one: Any) -> tuple[list[Any], Any]:
    """The tags of the last row, where u = 0 and v lies `distance` from its start."""
    firsts = (first for first, _ in layout.families)
    tags = [one - one if a else integer_power(distance, j) if j else one for a, j in firsts]
    return tags, integer_power(distance, layout.stride)


def distance_to_limit(expansion: Expansion[Any], pair: Pair) -> Any:
    return expansion.coefficient(pair.distance, 0)


def checked_basis(
    pivoting: Pivoting,
    pair: Pair,
    expansion: Expansion[Any],
    arithmetic: Arithmetic[Any],
    series: Callable[[list[Any]], Any],
    tags: tuple[Sequence[Any], Any],
) -> OrderBasis:
    """Carry out a pivoting, checking each zero that it relies on."""
    support, length = pivoting.layout.support, len(pivoting.pivots)
    for n in skipped_powers(expansion, pair, support, length):
        if not expansion.coefficient(pair.u, n).is_zero():
            raise UnprovedZero
    u_terms = support.terms(expansion, pair, length)
    basis = OrderBasis(pivoting.layout, u_terms, arithmetic.number, series, *tags)
    for pivot in pivoting.pivots:
        if not all(entry.is_zero() for entry in basis.passed_over(pivot)):
            raise UnprovedZero
        basis.advance(pivot)
    return basis


def skipped_powers(
    expansion: Expansion[Any], pair: Pair, support: Support, count: int
) -> list[int]:
    """The powers that the support takes to be absent from the first so many terms of u."""
    span = range(_lowest_power(expansion, pair), support.power(count))
    return [n for n in span if n < support.valuation or (n - support.valuation) % support.period]


def _lowest_power(expansion: Expansion[Any], pair: Pair) -> int:
    return max(expansion.valuation(pair.u), 1 - expansion.start.ramification)


def plain_pivoting(pivoting: Pivoting, pair: Pair, expansion: Expansion[arb]) -> Pivoting | None:
    """The same rows and columns, with nothing taken to be zero and pivots that suit this point.

    None if the rows cannot be shown to be independent there.
    """
    old = pivoting.layout
    support = Support(old.support.ramification, _lowest_power(expansion, pair), 1)
    layout = Layout.plain(support, old.monomials)
    rows = {old.first_power + old.support.period * n - layout.first_power for n in pivoting.rows}
    u_terms = support.terms(expansion, pair, max(rows, default=0) + 1)
    try:
        plain, finished = choose_pivots(layout, u_terms, ctx.prec, _CLEAR_BITS, rows)
    except Imprecise:
        return None
    return plain if finished else None


@dataclass(frozen=True)
class Determinants:
    """A determinant for each end condition, as a function of the parameters.

    A rigorous value is finite only if no pivot holds zero. The rows are then independent, so the
    factor that all G_ij share does not vanish, and a zero is one of the polynomial itself.
    """

    start: Start
    pairs: tuple[Pair, ...]
    pivotings: tuple[Pivoting, ...]

    @property
    def size(self) -> int:
        return max(pivoting.size for pivoting in self.pivotings)

    @property
    def loss(self) -> int:
        return max(pivoting.loss for pivoting in self.pivotings)

    def expansion(self, arithmetic: Arithmetic[Any], values: Sequence[Any]) -> Expansion[Any]:
        named = dict(zip(self.start.parameters, values, strict=True))
        return Expansion(self.start, arithmetic, named)

    def values(self, balls: Sequence[arb]) -> list[arb]:
        return self._rigorous(BALLS, arb_poly, balls)

    def jacobian(self, balls: Sequence[arb]) -> list[list[arb]]:
        return [
            list(dual.partials or [arb(0)] * len(balls))
            if dual.value.is_finite()
            else [arb.nan()] * len(balls)
            for dual in self._rigorous(DUALS, dual_series, variables(balls))
        ]

    def plain(self, balls: Sequence[arb]) -> "Determinants | None":
        """The same determinants, each by its `plain_pivoting` at this point."""
        expansion = self.expansion(BALLS, balls)
        pivotings = [
            plain_pivoting(*both, expansion)
            for both in zip(self.pivotings, self.pairs, strict=True)
        ]
        found = tuple(pivoting for pivoting in pivotings if pivoting is not None)
        return replace(self, pivotings=found) if len(found) == len(pivotings) else None

    def _rigorous(
        self, arithmetic: Arithmetic[Any], series: Callable[..., Any], values: Sequence[Any]
    ) -> list[Any]:
        expansion, one = self.expansion(arithmetic, values), arithmetic.number(Fraction(1))
        determinants = []
        for pair, pivoting in zip(self.pairs, self.pivotings, strict=True):
            tags = last_row_tags(pivoting.layout, distance_to_limit(expansion, pair), one)
            basis = checked_basis(pivoting, pair, expansion, arithmetic, series, tags)
            pivots = (each if arithmetic is BALLS else each.value for each in basis.pivots)
            is_singular = any(pivot.contains(0) for pivot in pivots)
            determinants.append(one / (one - one) if is_singular else basis.determinant())
        return determinants

    def rounded(
        self, bits: int, point: Point, evaluators: Sequence[SeriesEvaluator | None]
    ) -> list[PackedFloat]:
        """The determinants in floating point, without error bounds."""
        found: list[PackedFloat] = []
        with working_precision(bits):
            values = [to_ball(x).mid() for x in point]
            expansion = self.expansion(BALLS, values)
            for pair, pivoting, evaluator in zip(
                self.pairs, self.pivotings, evaluators, strict=True
            ):
                if evaluator is None:
                    u_terms = pivoting.layout.support.terms(expansion, pair, len(pivoting.pivots))
                else:
                    u_terms = evaluator(point)
                tags = last_row_tags(pivoting.layout, distance_to_limit(expansion, pair), arb(1))
                basis = OrderBasis(pivoting.layout, u_terms, to_ball, arb_poly, *tags)
                for pivot in pivoting.pivots:
                    basis.advance(pivot, rounded=True)
                value = basis.determinant().mid()
                if value.is_finite() and all(term.is_finite() for term in u_terms):
                    mantissa, exponent = value.man_exp()
                    found.append((int(mantissa), int(exponent)))
                else:
                    found.append(None)
        return found


class DeterminantSampler:
    """A `Sampler` of the determinants. Rounding costs far fewer bits than error bounds do."""

    def __init__(
        self, determinants: Determinants, evaluators: Sequence[SeriesEvaluator | None] = ()
    ) -> None:
        self._determinants = determinants
        self._evaluators = evaluators or [None] * len(determinants.pivotings)
        self._loss = (
            determinants.loss + _GUARD_BITS if determinants.loss < _WORTH_MEASURING else None
        )

    def __call__(self, points: Sequence[Point], bits: int) -> list[list[arb]]:
        if self._loss is None:
            self._loss = self._measure_loss(points[0])
        return self._at(points, self._loss + bits)

    def _at(self, points: Sequence[Point], bits: int) -> list[list[arb]]:
        task = partial(self._determinants.rounded, bits, evaluators=self._evaluators)
        shared = (
            has_executor()
            and self._determinants.size >= _WORTH_A_TASK
            and not any(self._evaluators)
        )
        found = list(parallel_map(task, points) if shared else map(task, points))
        with working_precision(bits):
            return [[arb.nan() if pair is None else arb(pair) for pair in row] for row in found]

    def _measure_loss(self, point: Point) -> int:
        """Raise the precision until the value agrees with that at 64 bits more."""
        most = self._determinants.loss
        bits = most // 4 + 128
        while bits < most:
            (coarse,), (fine,) = self._at([point], bits), self._at([point], bits + 64)
            with working_precision(bits):
                pairs = zip(coarse, fine, strict=True)
                kept = min(arb(1, abs(a / b - 1).upper()).rel_accuracy_bits() for a, b in pairs)
            if kept > _CLEAR_BITS + 8:
                return bits - min(kept, bits) + _GUARD_BITS
            bits = bits * 4 // 3
        return most + _GUARD_BITS

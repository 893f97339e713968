"""Choose the columns, rows and pivots of an auxiliary system by a trial at one point.

At the trial point, a ball that holds zero counts as zero. That only selects: whatever is certified
later is certified of the rows and columns selected, without relying on those zeros.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import gcd

from flint import arb, arb_poly

from flintcore.auxiliary.matrix.hermite_pade import OrderBasis
from flintcore.auxiliary.matrix.layout import Layout, Pair, Support
from flintcore.errors import Divergent, LimitReached, NoSolution, Unsupported
from flintcore.expressions.evaluation import BALLS
from flintcore.expressions.graph import walk
from flintcore.numbers.balls import to_ball
from flintcore.series.expansion import Expansion
from flintcore.series.start import Start
from flintcore.support.runtime import working_precision

MOST_COLUMNS = 450
MOST_BITS = 1 << 16

# The trial point is near 0.7 times the first of these at which the series is real.
_TRIAL_SCALES = (1, 4, -1, Fraction(1, 8), 32, -8)
# A pivot must keep so many bits, and more for each bit of the problem's longest number: extreme
# constants cause deep cancellations.
_MARGIN_BITS, _MARGIN_PER_BIT = 128, 4
# After so many absent powers, and as many more as the highest exponent, a series counts as ended.
_GAP_POWERS, _MOST_EXPONENT = 12, 200
# The bits that a column is first expected to lose, and the allowance on what lower orders lost.
_FIRST_LOSS, _LOSS_GROWTH = 8.0, 1.15
_BITS_STEP = 256  # precisions are multiples of this, so that orders can share a series


@dataclass(frozen=True)
class Pivoting:
    """The columns of one order's matrix, its rows, and the sequence in which they are cleared."""

    layout: Layout
    pivots: tuple[int | None, ...]  # for each row, the family that clears it; None leaves it out
    loss: int  # the bits that ball arithmetic lost at the trial point
    exact_curve: bool = False  # the series obeys a smaller equation than the one asked for

    @cached_property
    def rows(self) -> tuple[int, ...]:
        return tuple(n for n, pivot in enumerate(self.pivots) if pivot is not None)

    @property
    def size(self) -> int:
        return len(self.layout.monomials)


class Imprecise(Exception):
    """The pivots are too wide to tell a zero from a small number."""


class PivotSearch:
    """Pivotings for one pair at any order, at the given parameters or else at generic ones."""

    def __init__(self, start: Start, pair: Pair, at: Mapping[str, Fraction] | None = None) -> None:
        self._start, self._pair = start, pair
        self._expansions: dict[int, Expansion[arb]] = {}
        self._point = dict(at) if at is not None else self._generic_point()
        nodes = walk([*start.system.equations, *start.system.values, pair.u])
        numbers = [node.data for node in nodes if node.op == "number"]
        powers = [n.args[1].data for n in nodes if n.op == "pow" and n.args[1].op == "number"]
        heights = [part.bit_length() for n in numbers for part in n.as_integer_ratio()]
        self._margin = _MARGIN_BITS + _MARGIN_PER_BIT * max(heights, default=0)
        exponent = min(int(max(map(abs, powers), default=0)), _MOST_EXPONENT)
        self._gap = (_GAP_POWERS + exponent) * start.ramification
        self._loss_per_column = _FIRST_LOSS
        self._seen = 0  # how many powers the support was read from
        self.support = self._support(self._gap)

    def find(self, degree: int, weight: int) -> Pivoting:
        """Pivots for weight * a + j <= degree, or the highest degree with one null vector."""
        pivoting = self._attempt(degree, weight)
        if pivoting is not None:
            return pivoting
        low, high = 0, degree
        best = self._attempt(low, weight)
        while high - low > 1:
            middle = (low + high) // 2
            if (pivoting := self._attempt(middle, weight)) is None:
                high = middle
            else:
                low, best = middle, pivoting
        assert best is not None
        return Pivoting(best.layout, best.pivots, best.loss, exact_curve=True)

    def columns(self, degree: int, weight: int) -> int:
        return len(Layout.block(self.support, degree, weight).monomials)

    def _generic_point(self) -> dict[str, Fraction]:
        """A point with 60 arbitrary bits in each coordinate, so no pivot vanishes by chance."""
        for scale in _TRIAL_SCALES:
            self._point = {
                name: scale * Fraction(2**60 + pow(3, 200 + index, 2**60), 2**61)
                for index, name in enumerate(self._start.parameters)
            }
            self._expansions.clear()
            with working_precision(_BITS_STEP):
                expansion, u = self._expansion(_BITS_STEP), self._pair.u
                first = expansion.valuation(u)
                span = range(first, first + 4 * self._start.ramification)
                if all(expansion.coefficient(u, n).is_finite() for n in span):
                    return self._point
        raise Unsupported(
            "the series at the start is not real for any trial value of the parameters; check the "
            "signs under roots and logarithms, or shift the parameters nearer to 1"
        )

    def _expansion(self, bits: int) -> Expansion[arb]:
        if bits not in self._expansions:
            values = {name: to_ball(value) for name, value in self._point.items()}
            self._expansions[bits] = Expansion(self._start, BALLS, values)
        return self._expansions[bits]

    def _support(self, span: int) -> Support:
        """The powers that occur in u, judged from `span` of them after the first."""
        q, u = self._start.ramification, self._pair.u
        bits = 2 * self._margin + 4 * span // _BITS_STEP * _BITS_STEP
        with working_precision(bits):
            expansion = self._expansion(bits)
            bound = expansion.valuation(u)

            def present(low: int, high: int) -> list[int]:
                terms = {n: expansion.coefficient(u, n) for n in range(low, high)}
                if not all(term.is_finite() for term in terms.values()):
                    raise NoSolution("the series is not real at these parameters; choose others")
                return [n for n, term in terms.items() if not term.contains(0)]

            first = present(bound, bound + self._gap) or present(bound, bound + 4 * self._gap)
            if not first:
                raise NoSolution(
                    "the quantity named at the end is constant, so it has no auxiliary equation; "
                    "check the conditions"
                )
            if first[0] <= -q:
                raise self._infinite_at_start()
            powers = present(first[0], first[0] + span + 1)
        self._seen = span
        return Support(q, first[0], gcd(*(n - first[0] for n in powers)) or 1)

    def _infinite_at_start(self) -> Exception:
        if self._pair.v is None:
            return Divergent("the integral diverges at the start; check the integrand")
        return Unsupported(
            "the quantity named at the end is infinite at the start; name a lower derivative"
        )

    def _attempt(self, degree: int, weight: int) -> Pivoting | None:
        """The pivoting for this degree, or None if the rows leave more than one null vector."""
        length = 0
        while True:
            layout = Layout.block(self.support, degree, weight)
            size, period = len(layout.monomials), self.support.period
            check_columns(size)
            deepest = max(map(layout.first_row, layout.monomials))
            length = max(length, size - 1, 1)
            if period > 1 and length * period > self._seen:
                before, self.support = self.support, self._support(length * period)
                if self.support != before:
                    continue
            pivoting, finished = self._trial(layout, length)
            if finished:
                return pivoting
            spare_rows = self._gap // period + 4
            needed = max(deepest, *pivoting.rows, 0) + spare_rows
            if length > needed:
                return None
            length = max(needed + spare_rows, length + size - 1 - len(pivoting.rows))

    def _trial(self, layout: Layout, length: int) -> tuple[Pivoting, bool]:
        """`choose_pivots` on so many rows, at a precision that is raised until it suffices."""
        size = len(layout.monomials)
        bits = _rounded_up(int(self._loss_per_column * size) + self._margin)
        while bits <= MOST_BITS:
            with working_precision(bits):
                u_terms = layout.support.terms(self._expansion(bits), self._pair, length)
                try:
                    pivoting, finished = choose_pivots(layout, u_terms, bits, self._margin)
                except Imprecise:
                    bits = _rounded_up(bits * 3 // 2)
                    continue
            self._loss_per_column = max(self._loss_per_column, _LOSS_GROWTH * pivoting.loss / size)
            return pivoting, finished
        raise LimitReached(
            f"the auxiliary system needs more than {MOST_BITS} bits; lower the order or rescale"
        )


def _rounded_up(bits: int) -> int:
    return (bits // _BITS_STEP + 1) * _BITS_STEP


def check_columns(size: int) -> None:
    if size > MOST_COLUMNS:
        raise LimitReached(
            f"this order and weight give {size} monomials, and the limit is {MOST_COLUMNS}; "
            "lower them, or use solve for more digits"
        )


def choose_pivots(
    layout: Layout,
    u_terms: Sequence[arb],
    bits: int,
    margin: int,
    rows: Collection[int] | None = None,
) -> tuple[Pivoting, bool]:
    """The first independent rows, and whether they leave one null vector.

    The longest family clears a row, as `OrderBasis` needs. With `rows`, only those are used; each
    family is then a single column, so the most accurate entry can be the pivot.
    """
    basis = OrderBasis(layout, u_terms, to_ball, arb_poly, [0] * len(layout.families), 0)
    pivots: list[int | None] = []
    accuracy = bits
    while basis.dimension > 1 and basis.length:
        entries = {family: basis.entry(family) for family in basis.counts}
        if not all(entry.is_finite() for entry in entries.values()):
            raise Imprecise
        usable = [family for family, entry in entries.items() if not entry.contains(0)]
        pivot = None
        if usable and (rows is None or len(pivots) in rows):
            pivot = max(usable, key=lambda family: (basis.counts[family], family))
            if rows is not None:
                pivot = max(usable, key=lambda family: entries[family].rel_accuracy_bits())
            accuracy = min(accuracy, entries[pivot].rel_accuracy_bits())
            if accuracy < margin:
                raise Imprecise
        basis.advance(pivot)
        pivots.append(pivot)
    return Pivoting(layout, tuple(pivots), bits - accuracy), basis.dimension == 1

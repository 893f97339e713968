"""Scalar linear operators in D = s d/ds whose coefficients are power series in t = s^(-1/q).

The exponents of the solutions come from the Newton polygon, as in van Hoeij, J. Symb. Comput. 24
(1997). Conjugating by exp(Q) leaves one recurrence for Frobenius series and formal series alike.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from operator import mul
from typing import NamedTuple

from flint import acb, acb_mat, acb_poly, arb

from flintcore.analysis.ends.scales import Exponent, NeedsRoot, Ring, Scale, Undecided, is_zero
from flintcore.analysis.ends.transseries import EXACT, Convergence, LocalSeries, Part
from flintcore.analysis.ends.tuning import FEW_TERMS, MOST_WEIGHT
from flintcore.numbers.balls import to_ball


class Monomial(NamedTuple):
    """exp(Q) s^power log(s)^logs."""

    exponent: Exponent
    power: acb
    logs: int


class Operator:
    """The sum of coefficients[j] D^j."""

    def __init__(self, ring: Ring, coefficients: Sequence[LocalSeries]) -> None:
        self.ring, self.coefficients = ring, coefficients
        self._recurrences: dict[Scale, _Recurrence] = {}

    def conjugated(self, exponent: Exponent) -> "Operator":
        """exp(-Q) L exp(Q), in which D + DQ stands for D."""
        ring, zero = self.ring, LocalSeries(self.ring)
        if not exponent:
            return self
        rates = (
            LocalSeries.constant(ring, c * n / ring.ramification, -n) for n, c in exponent.items()
        )
        slope, power = sum(rates, zero), [LocalSeries.constant(ring, 1)]
        total = [zero] * len(self.coefficients)
        for coefficient in self.coefficients:
            total[: len(power)] = [a + coefficient * b for a, b in zip(total, power, strict=False)]
            pairs = zip([*power, zero], [zero, *power], strict=True)
            power = [own.rate() + slope * own + lower for own, lower in pairs]
        return Operator(ring, total)

    def known_parts(self) -> dict[int, Part]:
        parts = (each.parts.get(self.ring.unit) for each in self.coefficients)
        return {j: part for j, part in enumerate(parts) if part and part.is_known}

    def monomials(self, steepest: float = math.inf) -> Iterator[Monomial]:
        """The leading terms of a basis of solutions, of those with Q below this degree in 1/t."""
        parts = self.known_parts()
        corner = max(parts, key=lambda j: (-parts[j].start, j))
        lowest = parts[corner].start
        indicial = {j: part.terms[0] for j, part in parts.items() if part.start == lowest}
        for root, multiplicity in roots(indicial, self.ring):
            yield from (Monomial({}, root, logs) for logs in range(multiplicity))
        while corner < max(parts):
            first = parts[corner].start
            slopes = {
                j: Fraction(p.start - first, j - corner) for j, p in parts.items() if j > corner
            }
            if (slope := min(slopes.values())) >= steepest:
                return
            if slope.denominator > 1:
                raise NeedsRoot(slope.denominator)
            edge = [corner, *(j for j in slopes if slopes[j] == slope)]
            for root, _ in roots({j - corner: parts[j].terms[0] for j in edge}, self.ring):
                term = {int(slope): root * self.ring.ramification / int(slope)}
                for inner in self.conjugated(term).monomials(int(slope)):
                    yield inner._replace(exponent={**term, **inner.exponent})
            corner = edge[-1]

    def nearly_solved(self, right: LocalSeries) -> LocalSeries:
        """A solution, but for terms with fewer logarithms than those that they come from.

        It holds no multiple of the leading term of a homogeneous solution.
        """
        found = []
        for scale, part in right.parts.items():
            key = (
                self.ring.scale(scale.exponent, acb(0), 0)[0] if scale.exponent else self.ring.unit
            )
            if key not in self._recurrences:
                self._recurrences[key] = _Recurrence(self.conjugated(scale.exponent))
            found += self._recurrences[key].solved(scale, part)
        return LocalSeries(self.ring, found)


class _Recurrence:
    """The operator as t^valuation times the sum of t^m P_m(D), where P_0 is indicial."""

    def __init__(self, operator: Operator) -> None:
        self._ring, parts = operator.ring, operator.known_parts()
        self._valuation = lowest = min(part.start for part in parts.values())
        ends = (part.end for each in operator.coefficients for part in each.parts.values())
        self._length = min(min(ends) - lowest, self._ring.length)
        if self._length < 0:
            raise Undecided("the series at the end are too short to tell the operator there")
        # So many terms are found one by one, before FLINT updates the rest in one product.
        self._chunk = FEW_TERMS + self._length // (2 * FEW_TERMS)
        self._rows = [
            parts[j].terms.left_shift(min(parts[j].start - lowest, self._length))
            if j in parts
            else acb_poly([])
            for j in range(max(parts) + 1)
        ]
        columns = (acb_poly([row[m] for row in self._rows]) for m in range(self._chunk))
        self._indicial = next(columns)
        self._columns = [(m, each) for m, each in enumerate(columns, 1) if each.length()]

    def solved(self, scale: Scale, part: Part) -> list[tuple[Scale, Part]]:
        q, start, rest = self._ring.ramification, part.start - self._valuation, part.terms
        length = max(0, min(part.end - part.start, self._length))
        terms: list[acb] = []
        found = []
        while len(terms) < length and rest.length():
            size, first = min(self._chunk, length - len(terms)), start + len(terms)
            right, chunk = [rest[n] for n in range(size)], [acb(0)] * size
            powers, mids = [scale.power - acb(first + n) / q for n in range(size)], chunk[:]
            for n, power in enumerate(powers):
                if is_zero(right[n]):
                    continue
                if is_zero(pivot := self._indicial(power)):
                    found.append(self._resonant(scale, first + n, right[n], part.weight))
                    continue
                chunk[n] = right[n] / pivot
                mids[n] = mid = chunk[n].mid()
                for m, column in self._columns:
                    if n + m >= size:
                        break
                    right[n + m] -= mid * column(power)
            terms += chunk
            for row in self._rows if len(terms) < length else ():
                rest -= row.truncate(length - len(terms) + size) * acb_poly(mids)
                mids = [*map(mul, mids, powers)]
            rest = rest.right_shift(size)
        return [(scale, Part(start, acb_poly(terms), start + length, part.weight)), *found]

    def _resonant(self, scale: Scale, index: int, value: acb, weight: float) -> tuple[Scale, Part]:
        """At a root of multiplicity m, the indicial polynomial acts as the m-th derivative."""
        power = scale.power - acb(index) / self._ring.ramification
        slope, logs, order = self._indicial, scale.logs, 0
        while is_zero(slope(power)) and slope.length():
            slope, logs, order = slope.derivative(), logs + 1, order + 1
            if not logs:
                raise Undecided("the expansion needs the logarithm of a logarithm")
            value = value * order / acb(to_ball(logs))
        higher = self._ring.scale(scale.exponent, scale.power, logs)[0]
        return higher, Part(index, acb_poly([value / slope(power)]), EXACT, weight + 1)


def antiderivative(series: LocalSeries) -> LocalSeries:
    """By log s, with no constant term."""
    ring = series.ring
    operator, total = (
        Operator(ring, [LocalSeries(ring), LocalSeries.constant(ring, 1)]),
        LocalSeries(ring),
    )
    progress = Convergence()
    for _ in range(2 * MOST_WEIGHT):  # each round settles one power of the logarithm
        step = operator.nearly_solved(series - (total := total.settled()).rate())
        (total,) = progress.moved([total], [step])
        if progress.is_done:
            return total
    raise Undecided("an integral has an endless expansion in powers of the logarithm")


def roots(coefficients: dict[int, acb], ring: Ring) -> list[tuple[acb, int]]:
    """The roots of the polynomial with these coefficients by power, and their multiplicities."""
    lowest, top = min(coefficients), max(coefficients)
    whole = acb_poly([coefficients.get(j, 0) for j in range(lowest, top + 1)])
    found = [(acb(0), lowest)] if lowest else []
    simple = _quotient(whole, _gcd(whole, whole.derivative()))[0] if top > lowest else whole
    for root in _simple_roots(simple):
        slope, multiplicity = whole.derivative(), 1
        root = ring.settled(root)
        while is_zero(slope(root)) and slope.length():
            slope, multiplicity = slope.derivative(), multiplicity + 1
        found.append((root, multiplicity))
    if sum(multiplicity for _, multiplicity in found) != top:
        raise Undecided("two exponents at the end are too close to tell apart")
    return found


def _simple_roots(polynomial: acb_poly) -> list[acb]:
    size = polynomial.degree()
    last = [-polynomial[j] / polynomial[size] for j in range(size)]
    if size < 2:
        return last
    # The QR algorithm neglects small entries, so they are balanced by the mean size of the roots.
    unit = abs(last[0]).mid().root(size).mid()
    rows = [[acb(j == i + 1) * unit for j in range(size)] for i in range(size - 1)]
    last = [each / unit ** (size - 1 - j) for j, each in enumerate(last)]
    slope, found = polynomial.derivative(), []
    for root in acb_mat([*rows, last]).mid().eig(algorithm="approx"):
        root = root.mid()
        root = (root - polynomial(root) / slope(root)).mid()
        # The radius is what the errors of the coefficients leave, so that a zero part shows.
        error = 2 * (polynomial(root) / slope(root)).abs_upper() * arb(0, 1)
        found.append(root + acb(error, error))
    return found


def _quotient(a: acb_poly, b: acb_poly) -> tuple[acb_poly, acb_poly]:
    """And the remainder, without the leading terms that have cancelled."""
    quotient, rest = (each.coeffs() for each in divmod(a, b))
    while rest and is_zero(rest[-1]):
        rest.pop()
    return acb_poly(quotient), acb_poly(rest)


def _gcd(a: acb_poly, b: acb_poly) -> acb_poly:
    while b.length():
        a, b = b, _quotient(a, b)[1]
    return a

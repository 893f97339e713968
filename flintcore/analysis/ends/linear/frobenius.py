"""Frobenius series at a regular singular end, in real or complex numbers.

Only the midpoints of the balls count. Everything is computed at the working precision.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from operator import mul
from typing import Any, Generic, TypeVar

from flint import acb, acb_mat, acb_poly, arb, arb_poly

from flintcore.analysis.ends.chart import Values
from flintcore.analysis.ends.linear.singularity import RegularSingular
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.scales import Ring
from flintcore.analysis.ends.transseries import LocalSeries, Part
from flintcore.numbers.balls import to_ball
from flintcore.series.linear.algebra import Minor, NotAnalytic, dot, eigenvalues, shifted, solve
from flintcore.series.linear.ball_series import constants, size_of

Number = TypeVar("Number", arb, acb)

SAME_EXPONENT = 2.0**-24  # a double root of floats is known only about so well
_FEW_TERMS = 16  # enough to show the radius of convergence, and the first term of a derivative
_BLOCK = 32  # terms found one by one, before FLINT multiplies them by a long coefficient at once


class NoSeries(NotAnalytic):
    """The series does not converge at the reach, or the exponents are not defined."""


@dataclass(frozen=True)
class FrobeniusSeries(Generic[Number]):
    """The solution whose z_j is t^exponent times the power series terms[j] in t."""

    end: RegularSingular
    exponent: Number
    terms: list[list[Number]]

    def state(self, t: arb) -> list[Number]:
        polynomial: Any = arb_poly if isinstance(self.exponent, arb) else acb_poly
        size = (self.exponent * t.log()).exp()
        return [
            (polynomial(own)(t) * size * unit * t ** -arb(shift)).mid()
            for own, shift, unit in zip(self.terms, self.end.shifts, self.end.units, strict=True)
        ]

    def radius(self) -> float:
        """About the t at which its terms stop falling."""
        first, *others = (max(map(size_of, each)) for each in zip(*self.terms, strict=True))
        growth = max((size - first) / k for k, size in enumerate(others, 1) if k > 1)
        return 2.0 ** -max(growth, -1000) if growth > -math.inf else math.inf


class Frobenius(Generic[Number]):
    """The coefficients of an end, expanded once for all values of the parameters.

    `number` is arb or acb. The series serve up to a quarter of their radius of convergence.
    """

    def __init__(self, end: RegularSingular, bits: int, number: type[Number]) -> None:
        self.end, self.bits = end, bits
        self.number: Callable[[acb], Number] = (lambda z: z.real) if number is arb else acb  # type: ignore[assignment,return-value]
        self._factors: list[list[Number]] = []

    def at(self, values: Values) -> "FrobeniusRecurrence[Number]":
        form, end = self.end.form, self.end
        if not (self._factors and form.is_separated):
            factors = end.factors(values, end.root * self.bits // 2, self.bits)
            self._factors = [[self.number(z.mid()) for z in own] for own in factors]
        weights = constants(form.weights, {name: acb(z) for name, z in values.items()})
        return FrobeniusRecurrence(self, values, self._factors, list(map(self.number, weights)))


class FrobeniusRecurrence(Generic[Number]):
    """The system at one value of the parameters."""

    def __init__(
        self,
        owner: Frobenius[Number],
        values: Values,
        factors: list[list[Number]],
        weights: list[Number],
    ) -> None:
        self.end, self.values, self._bits = owner.end, values, owner.bits
        self._number: Callable[[acb], Number] = owner.number
        self._factors: list[list[Number]] = factors
        self._weights: list[Number] = weights

    def _rows(self, entries: Iterable[Any], zero: Any) -> list[list[Any]]:
        """Each B_ij and then d_i, from the factors as polynomials or from their first terms."""
        form, size = self.end.form, self.end.form.size
        rows = [[zero] * (size + 1) for _ in range(size)]
        for (i, j, k), own in zip(form.terms, entries, strict=True):
            rows[i][j] += own * self._weights[k]
        for i, row in enumerate(rows):
            row[i] += row[size] * self.end.shifts[i]
        return rows

    @cached_property
    def leading(self) -> list[list[acb]]:
        """B(0) / d(0)."""
        rows = self._rows((own[0] if own else 0 for own in self._factors), acb(0))
        if any(row[-1].contains(0) for row in rows):
            raise NoSeries("the order of a singular end changes")
        return [[z / row[-1].mid() for z in row[:-1]] for row in rows]

    @cached_property
    def exponents(self) -> list[acb]:
        """Of t, with repeats. Equal ones are replaced by their mean, which is more accurate."""
        found = eigenvalues(self.leading)
        groups = ([w for w in found if abs(complex(w - z)) < SAME_EXPONENT] for z in found)
        return [(sum(group, acb(0)) / len(group)).mid() for group in groups]

    def solution(
        self,
        exponent: Number,
        index: int = 0,
        reach: float | None = None,
        bits: int | None = None,
        may_resonate: bool = True,
    ) -> FrobeniusSeries[Number] | None:
        """Solution `index` of those with this exponent, or None if it would have a logarithm.

        It is right to `bits` for t up to the reach, and without a reach has only a few terms.
        It holds none of a solution whose exponent is larger by a whole number. Without
        `may_resonate` that case is not looked for, and the series has a pole there.
        """
        matrix, bits = shifted(self.leading, acb(exponent)), bits or self._bits
        vectors = Minor.of(matrix).kernel(matrix, len(matrix))
        if index >= len(vectors):
            return None
        gaps = [complex(z - exponent) for z in self.exponents]
        resonant = {round(g.real) for g in gaps if abs(g - round(g.real)) < SAME_EXPONENT}
        least = max(*resonant, 2 if reach else _FEW_TERMS * self.end.root)
        terms: list[list[Number]] = [[self._number(z)] for z in vectors[index]]
        slopes: list[list[Number]] = [[own[0] * exponent] for own in terms]
        polynomial: Any = arb_poly if isinstance(exponent, arb) else acb_poly
        factors = (polynomial(own if reach else own[: least + 1]) for own in self._factors)
        rows = self._rows(factors, polynomial([]))
        rows = [[each * (1 / row[-1][0]).mid() for each in row] for row in rows]
        sums = []
        for (*entries, denominator), own in zip(rows, slopes, strict=True):
            pairs: list[Any] = [*zip(entries, terms, strict=True), (-denominator, own)]
            sums.append([_convolution(each, known) for each, known in pairs if each.length() > 1])
        negated = [[-self._number(z) for z in row] for row in self.leading]
        negligible = max(own[0].abs_upper() for own in terms) * arb((1, -bits))
        small, run, zero = 0, self._longest_gap() + len(rows), exponent * 0
        for k in range(1, 2 * bits * self.end.root + least):
            right, power = [sum([each() for each in row], zero) for row in sums], exponent + k
            if (term := self._term(negated, power, right, may_resonate and k in resonant)) is None:
                return None
            for own, slope, z in zip(terms, slopes, term, strict=True):
                own.append(z)
                slope.append(z * power)
            if reach:
                negligible /= reach
                small = small + 1 if all(z.abs_upper() < negligible for z in term) else 0
            if k >= least and (small >= run or not reach):
                return FrobeniusSeries(self.end, exponent, terms)
        raise NoSeries("the series at a singular end does not converge")

    def local(
        self, parts: Sequence[tuple[FrobeniusSeries[Number], Number]], bits: int
    ) -> LocalSolution:
        """The sum of these series times their weights, for limits, orders of size and integrals.

        Among the first terms, what is below 2^-bits of its neighbours is taken to be zero.
        """
        end, stride = self.end, int(self.end.step * self.end.root)
        ring = Ring(end.root, stride * max(len(each.terms[0]) for each, _ in parts), bits)
        with ring.active():
            states, noise = [LocalSeries(ring)] * end.form.size, arb(0, (1, -bits))
            for series, weight in parts:
                power = acb(series.exponent * to_ball(-end.step)) + acb(noise, noise)
                scale, first = ring.scale({}, power, 0)
                sizes = [max(z.abs_upper() for z in row) for row in zip(*series.terms, strict=True)]
                for j, own in enumerate(series.terms):
                    spread = [acb(0)] * (stride * len(own))
                    for k, z in enumerate(own):
                        if z.abs_upper() > noise * min(sizes[0], max(sizes[max(k - 1, 0) : k + 1])):
                            spread[k * stride] = ring.settled(acb(z * weight))
                        elif k > _FEW_TERMS:
                            spread[k * stride] = acb(z * weight).mid()
                    start = first - int(end.shear[j] * end.root)
                    part = Part(start, acb_poly(spread) * end.units[j], start + len(spread))
                    states[j] += LocalSeries(ring, [(scale, part)])
            return LocalSolution(end.problem, ring, self.values, states)

    def _longest_gap(self) -> int:
        """The longest gap between powers in the factors. A series may skip so many terms."""
        powers = {k for own in self._factors for k, z in enumerate(own) if not z.is_zero()}
        return max((b - a for a, b in pairwise(sorted(powers))), default=1)

    def _term(
        self, negated: list[list[Number]], power: Number, right: list[Number], is_singular: bool
    ) -> list[Number] | None:
        """The z with (power - B(0)) z = right."""
        if len(right) == 2 and not is_singular:
            ((a, b), (c, d)), (u, v) = negated, right
            a, d = a + power, d + power
            inverse = 1 / (a * d - b * c).mid()
            return [((d * u - b * v) * inverse).mid(), ((a * v - c * u) * inverse).mid()]
        matrix = shifted([list(map(acb, row)) for row in negated], acb(-power))
        if not is_singular:
            found = solve(acb_mat(matrix), acb_mat([[z] for z in right])).entries()
            return list(map(self._number, found))
        found = Minor.of(matrix).solution(matrix, list(map(acb, right)), len(right))
        misfit = max(size_of(dot(row, found) - z) for row, z in zip(matrix, right, strict=True))
        is_solved = misfit <= max(0, *map(size_of, right)) - self._bits // 2
        return list(map(self._number, found)) if is_solved else None


def _convolution(coefficient: Any, known: list[Any]) -> Callable[[], Any]:
    """A function for the sum of coefficient[n] known[-n] over n > 0, once for each new term."""
    near = coefficient.truncate(2 * _BLOCK).coeffs()[1:]
    if coefficient.length() <= 2 * _BLOCK:
        return lambda: sum(map(mul, near, reversed(known)))
    ahead = coefficient * 0  # what the finished blocks add to the present block and to later ones

    def total() -> Any:
        nonlocal ahead
        if not (fresh := len(known) % _BLOCK):
            ahead = (ahead + coefficient * type(ahead)(known[-_BLOCK:])).right_shift(_BLOCK)
        return sum(map(mul, near[:fresh], reversed(known)), ahead[fresh])

    return total

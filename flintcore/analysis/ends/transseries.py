"""Truncated transseries as s -> inf: sums of monomials times power series in t = s^(-1/q).

A product of small monomials is ever smaller, so there are infinitely many. Each part therefore has
a weight, which counts its small factors. A part that is too heavy beside the largest is dropped.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from flint import acb, acb_poly, acb_series, arb

from flintcore.analysis.ends.scales import (
    ChartPoint,
    Exponent,
    Order,
    Ring,
    Scale,
    Undecided,
    is_zero,
)
from flintcore.analysis.ends.tuning import (
    BITS_OF_HARMONICS,
    EXPONENTIAL_WEIGHT,
    FEW_TERMS,
    MOST_WEIGHT,
    ROUGH_BITS,
)
from flintcore.numbers.balls import to_ball

EXACT = 10**9  # the `end` of a part with no unknown terms
_NO_TERMS = acb_poly([])


class Part(NamedTuple):
    """t^start terms(t) + O(t^end). Its first term is nonzero, or else it has none."""

    start: int
    terms: acb_poly
    end: int
    weight: float = 0

    def moved(self, index: int) -> Part:
        end = self.end if self.end == EXACT else self.end + index
        return Part(self.start + index, self.terms, end, self.weight)

    @property
    def is_known(self) -> bool:
        return self.start < self.end


def _capped(start: int, terms: acb_poly, end: int, weight: float, length: int) -> Part:
    if end > EXACT // 2 and terms.length() <= length:
        return Part(start, terms, EXACT, weight)
    end = min(end, start + length)
    return Part(min(start, end), terms.truncate(max(0, end - start)), end, weight)


def _sum(a: Part, b: Part, length: int) -> Part:
    if a.start > b.start:
        a, b = b, a
    end, weight, gap = min(a.end, b.end), min(a.weight, b.weight), b.start - a.start
    if gap >= length:
        return _capped(a.start, a.terms, min(end, b.start), weight, length)
    return _capped(a.start, a.terms + b.terms.left_shift(gap), end, weight, length)


def _low_product(a: acb_poly, b: acb_poly, length: int) -> acb_poly:
    """With at least so many terms right. Only a series of FLINT's can skip the others."""
    if min(a.length(), b.length(), length) < 2 * FEW_TERMS:
        return a * b
    return acb_poly((acb_series(a, prec=length) * acb_series(b, prec=length)).coeffs())


def _stripped(part: Part) -> Part | None:
    """Without the first terms that have cancelled. None if it is exactly zero."""
    terms = part.terms
    for n in range(terms.length()):
        if not is_zero(term := terms[n]):
            return Part(part.start + n, terms.right_shift(n), part.end, part.weight)
        if not term.is_finite():
            raise Undecided("a coefficient of the expansion is not finite")
    return None if part.end == EXACT else Part(part.end, _NO_TERMS, part.end, part.weight)


def _pruned(parts: dict[Scale, Part]) -> dict[Scale, Part]:
    """Of the parts that are too heavy, only the order of the largest is kept."""
    orders = {scale: scale.order(part.start) for scale, part in parts.items()}
    top = max(orders, key=orders.__getitem__)
    kept, heavy, least = {}, [], parts[top].weight
    for scale, part in parts.items():
        if part.weight > least + MOST_WEIGHT:
            heavy.append(scale)
        elif scale.growth != top.growth:
            kept[scale] = part._replace(weight=max(part.weight, least + EXPONENTIAL_WEIGHT))
        else:  # A smaller part must weigh more, or its powers would never be dropped.
            is_light = part.weight <= least and orders[scale] != orders[top]
            kept[scale] = part._replace(weight=least + 1) if is_light else part
    if heavy:
        first = parts[scale := max(heavy, key=orders.__getitem__)]
        kept[scale] = Part(first.start, _NO_TERMS, first.start, first.weight)
    return kept


def _ends_beside(lost: Order, top: Order, scales: Iterable[Scale]) -> dict[Scale, int]:
    """Where to end the parts of a series, whose terms far below one that was lost are useless."""
    if lost.growth != top.growth or lost.power >= top.power:
        return {}
    least = 2 * lost.power - top.power
    return {s: round((s.real_power - least) / s.step) for s in scales if s.growth == top.growth}


class LocalSeries:
    """Use it only while its ring is active."""

    def __init__(self, ring: Ring, parts: Iterable[tuple[Scale, Part]] = ()) -> None:
        sums: dict[Scale, Part] = {}
        for scale, part in parts:
            sums[scale] = _sum(sums[scale], part, ring.length) if scale in sums else part
        found = {}
        for scale, part in sums.items():
            if own := _stripped(part) if is_zero(part.terms[0]) else part:
                found[scale] = own
        self.ring = ring
        self.parts: Mapping[Scale, Part] = _pruned(found) if len(found) > 1 else found

    @classmethod
    def constant(cls, ring: Ring, value: acb | int, index: int = 0) -> LocalSeries:
        """The value times t^index."""
        return cls(ring, [(ring.unit, Part(index, acb_poly([value]), EXACT))])

    @classmethod
    def monomial(
        cls, ring: Ring, exponent: Exponent, power: acb, logs: Fraction | int = 0
    ) -> LocalSeries:
        scale, index = ring.scale(exponent, power, logs)
        sign = scale.order(0).exponential_sign
        weight: float = -EXPONENTIAL_WEIGHT * sign if sign else scale is not ring.unit
        if scale.exponent and not sign:
            weight = min(BITS_OF_HARMONICS / ring.bits, 2)
        elif not (scale.exponent or scale.power.is_zero()):
            weight = ring.power_weight
        return cls(ring, [(scale, Part(index, acb_poly([1]), EXACT, weight))])

    def __bool__(self) -> bool:
        """Whether any term is known to be nonzero."""
        return any(part.start < part.end for part in self.parts.values())

    def __add__(self, other: LocalSeries) -> LocalSeries:
        if not (self.parts and other.parts):
            return self if self.parts else other
        return LocalSeries(self.ring, [*self.parts.items(), *other.parts.items()])

    def __neg__(self) -> LocalSeries:
        return self.times(-1)

    def __sub__(self, other: LocalSeries) -> LocalSeries:
        if not other.parts:
            return self
        negated = [(s, Part(p[0], -p[1], p[2], p[3])) for s, p in other.parts.items()]
        return LocalSeries(self.ring, [*self.parts.items(), *negated])

    def times(self, factor: acb | int) -> LocalSeries:
        pairs = self.parts.items()
        return LocalSeries(
            self.ring, [(s, Part(p[0], p[1] * factor, p[2], p[3])) for s, p in pairs]
        )

    def __mul__(self, other: LocalSeries) -> LocalSeries:
        if not (self.parts and other.parts):
            return other if self.parts else self
        return LocalSeries(self.ring, self.products(other))

    def products(
        self, other: LocalSeries, heaviest: float = math.inf
    ) -> Iterator[tuple[Scale, Part]]:
        """The product of each pair of parts, not yet summed. Of heavy ones, only the order."""
        ring, pairs, is_square = self.ring, [], self is other
        for n, (first, a) in enumerate(self.parts.items()):
            for second, b in islice(other.parts.items(), n * is_square, None):
                scale, index = ring.product(first, second)
                pairs.append((scale, a.start + b.start + index, a, b))
        ends: dict[Scale, int] = {}
        if len(pairs) > 1:
            heaviest = min(heaviest, MOST_WEIGHT + self._top_weight() + other._top_weight())
            light = {scale for scale, _, a, b in pairs if a.weight + b.weight <= heaviest}
            if heavy := [pair for pair in pairs if pair[0] not in light]:
                top = max(scale.order(start) for scale, start, _, _ in pairs)
                scale, start, a, b = max(heavy, key=lambda pair: pair[0].order(pair[1]))
                yield scale, Part(start, _NO_TERMS, start, a.weight + b.weight)
                pairs = [pair for pair in pairs if pair[0] in light]
                ends = _ends_beside(scale.order(start), top, light)
        for scale, start, a, b in pairs:
            length = min(a.end - a.start, b.end - b.start, ends.get(scale, EXACT) - start)
            if length <= 0:
                yield scale, Part(start, _NO_TERMS, start, a.weight + b.weight)
                continue
            terms = _low_product(a.terms, b.terms, min(length, ring.length))
            terms = terms + terms if is_square and a is not b else terms
            if a.terms.length() + b.terms.length() > ring.length + 1:
                length = min(length, ring.length)
            yield scale, _capped(start, terms, start + length, a.weight + b.weight, ring.length)

    def __truediv__(self, other: LocalSeries) -> LocalSeries:
        return self * other.power(Fraction(-1))

    def _top_weight(self) -> float:
        pairs = self.parts.items()
        return max(((s.order(p.start), p.weight) for s, p in pairs), default=(0, 0))[1]

    def rate(self) -> LocalSeries:
        """The derivative by log s."""
        ring, q, found = self.ring, self.ring.ramification, []
        for scale, (start, terms, end, weight) in self.parts.items():
            own = terms * (scale.power * q - start) - terms.derivative().left_shift(1)
            found.append((scale, Part(start, own if q == 1 else own * (acb(1) / q), end, weight)))
            for n, c in scale.exponent.items():
                found.append((scale, Part(start, terms * (c * n / q), end, weight).moved(-n)))
            if scale.logs:
                lower = ring.scale(scale.exponent, scale.power, scale.logs - 1)[0]
                found.append((lower, Part(start, terms * acb(to_ball(scale.logs)), end, weight)))
        return LocalSeries(ring, found)

    def conjugate(self) -> LocalSeries:
        found = []
        for scale, part in self.parts.items():
            exponent = {n: c.conjugate() for n, c in scale.exponent.items()}
            terms = acb_poly([term.conjugate() for term in part.terms.coeffs()])
            mirrored = self.ring.scale(exponent, scale.power.conjugate(), scale.logs)[0]
            found.append((mirrored, part._replace(terms=terms)))
        return LocalSeries(self.ring, found)

    def in_ring(self, ring: Ring) -> LocalSeries:
        """The same series in a ring whose ramification is a multiple of this one's."""
        ratio, found = ring.ramification // self.ring.ramification, []
        for scale, (start, terms, end, weight) in self.parts.items():
            exponent = {n * ratio: c for n, c in scale.exponent.items()}
            own, index = ring.scale(exponent, scale.power, scale.logs)
            spread = acb_poly(
                [c for term in terms.coeffs() for c in (term, *[acb(0)] * (ratio - 1))]
            )
            part = Part(start * ratio, spread, min(end * ratio, EXACT), weight)
            found.append((own, part.moved(index)))
        return LocalSeries(ring, found)

    def settled(self) -> LocalSeries:
        """The known terms alone, as an exact sum."""
        ring, pairs = self.ring, self.parts.items()
        return LocalSeries(
            ring,
            ((s, Part(p.start, ring.settled_terms(p.terms), EXACT, p.weight)) for s, p in pairs),
        )

    def powers_alone(self) -> LocalSeries:
        """The part that is a power series in t."""
        part = self.parts.get(self.ring.unit)
        return LocalSeries(self.ring, [(self.ring.unit, part._replace(weight=0))] if part else [])

    @property
    def order(self) -> Order | None:
        """The order of the largest term, known or not. None if the series is exactly zero."""
        return max((scale.order(part.start) for scale, part in self.parts.items()), default=None)

    @property
    def known_order(self) -> Order | None:
        pairs = self.parts.items()
        return max((s.order(p.start) for s, p in pairs if p.is_known), default=None)

    def leading(self) -> list[tuple[Scale, Part]]:
        """The parts of the largest order. There are several if it oscillates."""
        order = self.order
        found = [(s, p) for s, p in self.parts.items() if s.order(p.start) == order]
        if not all(part.is_known for _, part in found):
            raise Undecided("the known terms of an expansion cancel")
        return found

    def at(self, point: ChartPoint) -> list[acb]:
        """The value of each part."""
        if self not in point.sums:
            point.sums[self] = [
                terms(point.t) * point.value(scale, start)
                for scale, (start, terms, end, _) in self.parts.items()
                if start < end
            ]
        return point.sums[self]

    def rate_at(self, point: ChartPoint) -> list[acb]:
        """The derivative of each part by log s."""
        q, known = self.ring.ramification, (e for e in self.parts.items() if e[1].is_known)
        return [
            value * (point.rate(scale) - acb(start) / q)
            - terms.derivative()(point.t) * point.value(scale, start) * point.t / q
            for (scale, (start, terms, _, _)), value in zip(known, self.at(point), strict=True)
        ]

    @cached_property
    def factored(self) -> tuple[Scale, Part, LocalSeries]:
        """As monomial * part * (1 + small), where the part is the largest one."""
        leading = [*self.parts.items()] if len(self.parts) == 1 and self else self.leading()
        if len(leading) != 1:
            raise Undecided("a divisor, or the base of a power, vanishes or oscillates at the end")
        ((scale, part),) = leading
        rest = LocalSeries(self.ring, (pair for pair in self.parts.items() if pair[0] is not scale))
        return scale, part, rest * self._raised(scale, part, Fraction(-1)) if rest.parts else rest

    def power(self, exponent: Fraction) -> LocalSeries:
        if not self.parts and exponent > 0:
            return self
        scale, part, small = self.factored
        if exponent.denominator > 1 and part.terms[0].imag.is_zero() and part.terms[0].real < 0:
            raise Undecided("a fractional power has a negative base at the end")
        if not small.parts:
            return self._raised(scale, part, exponent)
        ratios = [(exponent - j) / (j + 1) for j in range(MOST_WEIGHT + 1)]
        return self._raised(scale, part, exponent) * small.composed(ratios)

    def _raised(self, scale: Scale, part: Part, exponent: Fraction) -> LocalSeries:
        ring, p = self.ring, acb(to_ball(exponent))
        raised, index = scale, part.start * exponent.numerator
        if scale is not ring.unit or exponent.denominator > 1:
            power = (scale.power - acb(part.start) / ring.ramification) * p
            rates = {n: c * p for n, c in scale.exponent.items()}
            raised, index = ring.scale(rates, power, scale.logs * exponent)
        known = min(part.end - part.start, ring.length)
        if part.terms.length() == 1:
            terms, end = acb_poly([part.terms[0] ** p]), part.end - part.start
        else:
            own = as_power_series(part.terms, known)
            terms, end = acb_poly((own.inv() if exponent == -1 else own**p).coeffs()), known
        weight = part.weight * float(exponent)
        return LocalSeries(
            ring, [(raised, _capped(index, terms, index + end, weight, ring.length))]
        )

    def composed(self, ratios: Sequence[Fraction]) -> LocalSeries:
        """1 + r0 z + r0 r1 z^2 + ... of this small series. The last power gives the remainder."""
        parts, factor = [(self.ring.unit, Part(0, acb_poly([1]), EXACT))], Fraction(1)
        for ratio, power in zip(ratios, self._powers, strict=False):
            factor *= ratio
            parts += power.times(acb(to_ball(factor))).parts.items() if factor else ()
        return LocalSeries(self.ring, parts)

    @cached_property
    def _powers(self) -> list[LocalSeries]:
        found = [self]
        while found[-1] and len(found) <= MOST_WEIGHT and found[-1]._top_weight() <= MOST_WEIGHT:
            found.append(LocalSeries(self.ring, found[-1].products(self, MOST_WEIGHT)))
        return [*found[:-1], found[-1].unknown()]

    def unknown(self) -> LocalSeries:
        """O(this series)."""
        pairs = self.parts.items()
        return LocalSeries(self.ring, ((s, Part(p[0], _NO_TERMS, p[0], p[3])) for s, p in pairs))


def polynomial_of(terms: Sequence[acb], small: LocalSeries) -> LocalSeries:
    """The power series with these first terms, of a small series."""
    total = LocalSeries.constant(small.ring, 1).unknown()
    for term in reversed(terms):
        total = total * small + LocalSeries.constant(small.ring, term)
    return total


class Convergence:
    """An iteration that corrects a vector of series until no known term of it changes."""

    def __init__(self) -> None:
        self.is_done = False
        self._ends: dict[tuple[int, Scale], int] = {}
        self._firsts: dict[tuple[int, Scale], tuple[int, complex]] = {}
        self._seen: set[tuple[int, Scale]] = set()

    def moved(
        self, vector: Sequence[LocalSeries], steps: Sequence[LocalSeries]
    ) -> list[LocalSeries]:
        """A part never grows longer again, or its last terms could come and go for ever."""
        found, self.is_done = [], True
        for n, (own, step) in enumerate(zip(vector, steps, strict=True)):
            parts, step = dict((own + step).parts), _beyond_rounding(step, own)
            if any(p.is_known and (n, scale) not in self._seen for scale, p in parts.items()):
                self._ends.clear()  # The new part may let the others be known further.
                self._seen.update((n, scale) for scale, p in parts.items() if p.is_known)
            for scale, part in step.parts.items():
                # A correction that comes back unchanged is lost in rounding, and ends the part.
                first = part.start, complex(part.terms[0])
                is_later = first[1] and scale in parts and part.start > parts[scale].start
                if is_later and self._firsts.get((n, scale)) == first:
                    self._ends[n, scale] = min(part.start, self._ends.get((n, scale), EXACT))
                self._firsts[n, scale] = first
            for scale, part in parts.items():
                if part.is_known:
                    end = min(part.end, self._ends.get((n, scale), EXACT))
                    self._ends[n, scale] = end
                    parts[scale] = _capped(
                        part.start, part.terms, end, part.weight, own.ring.length
                    )
            for scale, part in step.parts.items():
                if part.is_known and part.start < parts.get(scale, own.parts.get(scale, part)).end:
                    self.is_done &= scale not in parts and scale not in own.parts
            found.append(LocalSeries(own.ring, parts.items()))
        return found


def _beyond_rounding(step: LocalSeries, own: LocalSeries) -> LocalSeries:
    """A correction without its first terms, as far as those are negligible beside their targets."""
    parts, noise = dict(step.parts), acb(arb(0, (1, -own.ring.bits - ROUGH_BITS // 2)))
    for scale, part in step.parts.items():
        if part.is_known and (target := own.parts.get(scale)) and target.start <= part.start:
            blur = target.terms.right_shift(min(part.start - target.start, own.ring.length)) * noise
            parts[scale] = part._replace(terms=part.terms + blur)
    return LocalSeries(step.ring, parts.items())


def as_power_series(terms: acb_poly, length: int) -> acb_series:
    return acb_series(terms, prec=length)

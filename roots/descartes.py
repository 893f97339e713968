"""Isolation of positive roots by Descartes' rule on short fixed-point models, an octave at a time.

On an interval, mapped to 0 <= t <= 1, a positive multiple of a polynomial p of degree n is
q(t) + e(t), where q has integer coefficients and a degree m <= n, and

    |e(t)| <= error,    |e'(t)| <= n error.

Let b[i] be the Bernstein coefficients of q, all above 3 n error in size. If they keep one sign,
p has no root. If they change sign once, after b[s], p has exactly one, and it is simple:
the operator L f = t (1 - t) f' - (s + 1/2 - m t) f gives L q the Bernstein coefficients
(i - s - 1/2) b[i], so |L q| > 3 n error / 2, while |L e| <= (n / 4 + m) error. So L (q + e) keeps
its sign, which says that (q + e) / (t^(s + 1/2) (1 - t)^(m - s - 1/2)) is strictly monotone.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import ne
from typing import NamedTuple

from flint import fmpz, fmpz_poly

from flintcore.roots.cells import RealPolynomial, RootInterval, more_bits

_FIRST_BITS = 96
_PLUS_ONE = fmpz_poly([1, 1])


def positive_roots(source: RealPolynomial) -> list[RootInterval]:
    """A cell for each positive root, ascending. Each must be simple, and none a dyadic number."""
    return [cell for octave in _octaves(source) for cell in _Octave(source, octave).roots()]


def _octaves(source: RealPolynomial) -> list[int]:
    """Every e for which [2^e, 2^(e + 1)] may hold a root.

    With |a[i]| < 2^size[i], take the upper hull of the sizes. A factor 8 or more from each radius
    where two vertices tie, the terms fall from one vertex j by at least 8 an index. They sum to
    less than 2/7 of 2^size[j] x^j, so if |a[j]| > 2/7 2^size[j] there is no root.
    """
    bits = _FIRST_BITS
    while True:
        middles, radii = source.integers(bits)
        hull: list[tuple[int, int]] = []
        for power, (middle, radius) in enumerate(zip(middles, radii, strict=True)):
            if size := (abs(middle) + radius).bit_length():
                while len(hull) > 1 and not _is_vertex(hull[-2], hull[-1], (power, size)):
                    hull.pop()
                hull.append((power, size))
        if all(7 * (abs(middles[j]) - radii[j]) > 2 << size for j, size in hull):
            ties = {(a - b) // (j - i) for (i, a), (j, b) in pairwise(hull)}
            return sorted({tie + offset for tie in ties for offset in range(-3, 4)})
        bits = more_bits(source, bits)


def _is_vertex(left: tuple[int, int], point: tuple[int, int], right: tuple[int, int]) -> bool:
    rise, run = right[1] - left[1], right[0] - left[0]
    return (point[1] - left[1]) * run > rise * (point[0] - left[0])


class _LocalModel(NamedTuple):
    """q and its error, as in the module's docstring; `bits` is the precision it started with."""

    terms: Sequence[fmpz]
    error: int
    bits: int

    def _rounded(self, terms: list[fmpz]) -> "_LocalModel":
        """The model with these terms, each rounded by less than a unit; tiny top ones go."""
        error = self.error + 2 * len(terms)
        while len(terms) > 1 and -1 <= terms[-1] <= 1:
            terms.pop()
        return _LocalModel(terms, error, self.bits)

    def moved(self, guard: int) -> "_LocalModel":
        """The model of q(t + 1) / 2^guard; `error` must already refer to the result."""
        shifted = fmpz_poly(list(self.terms))(_PLUS_ONE).coeffs() or [fmpz(0)]
        return self._rounded([term >> guard for term in shifted])

    def half(self, upper: int) -> "_LocalModel":
        if not upper:
            return self._rounded([term >> power for power, term in enumerate(self.terms)])
        degree = len(self.terms) - 1
        scaled = [term << (degree - power) for power, term in enumerate(self.terms)]
        return _LocalModel(scaled, self.error, self.bits).moved(degree)

    def bernstein(self) -> list[fmpz]:
        """The Bernstein coefficients times the binomial coefficients, from t = 1 down to t = 0."""
        found = fmpz_poly(list(self.terms[::-1]))(_PLUS_ONE).coeffs()
        return found + [fmpz(0)] * (len(self.terms) - len(found))


class _Octave:
    """The search of [2^exponent, 2^(exponent + 1)]. Its cells are numbered as in a binary heap."""

    def __init__(self, source: RealPolynomial, exponent: int) -> None:
        self.source, self.exponent = source, exponent
        self.whole: dict[int, _LocalModel] = {}

    def roots(self) -> Iterator[RootInterval]:
        pending = [(1, self._model(1, _FIRST_BITS))]
        while pending:
            index, model = pending.pop()
            margin = 3 * self.source.degree * model.error
            weighted = model.bernstein()
            if min(abs(weighted[0]), abs(weighted[-1])) <= margin:
                pending.append((index, self._model(index, more_bits(self.source, model.bits))))
                continue
            signs = [term > 0 for term in weighted]
            changes = sum(map(ne, signs, signs[1:]))
            if changes > 1 or not _all_exceed(weighted, margin):
                pending += [(2 * index + upper, model.half(upper)) for upper in (1, 0)]
            elif changes:
                exponent = self.exponent + 1 - index.bit_length()
                lost = model.bits - weighted[0].bit_length()
                yield RootInterval(self.source, index, exponent, max(lost, 0))

    def _model(self, index: int, bits: int) -> _LocalModel:
        if bits not in self.whole:
            self.whole[bits] = self._whole(bits)
        model = self.whole[bits]
        for place in reversed(range(index.bit_length() - 1)):
            model = model.half(index >> place & 1)
        return model

    def _whole(self, bits: int) -> _LocalModel:
        """The model of p(x) / x^low at x = 2^exponent (1 + t), where terms below `low` are tiny."""
        middles, radii = self.source.integers(bits)
        scales = [power * self.exponent for power in range(len(middles))]
        sizes = {i: term.bit_length() + scales[i] for i, term in enumerate(middles) if term}
        unit = max(sizes.values()) - bits
        low = next(i for i, size in sizes.items() if size > unit)
        high = next(i for i, size in reversed(sizes.items()) if size + i - low > unit)
        # A term that is dropped, or rounded to 2^-guard units, errs by under a unit up to t = 1.
        guard = high - low
        error = len(middles)
        for i, radius in enumerate(radii):
            if radius:
                error += int(_shift(radius, scales[i] + max(i - low, 0) - unit)) + 1
        terms = [_shift(middles[i], scales[i] + guard - unit) for i in range(low, high + 1)]
        return _LocalModel(terms, error, bits).moved(guard)


def _shift(number: fmpz, places: int) -> fmpz:
    return number << places if places >= 0 else number >> -places


def _all_exceed(weighted: list[fmpz], margin: int) -> bool:
    limits = (_PLUS_ONE ** (len(weighted) - 1) * margin).coeffs()
    return all(abs(term) > limit for term, limit in zip(weighted, limits, strict=True))

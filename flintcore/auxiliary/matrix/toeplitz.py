"""The exact matrix in block Toeplitz form, for one parameter k.

The monomials fall into families: a first one times 1, Y, Y^2, ... Here Y is a power of v, a power
of u, or u less its first term, whichever gives the longest families. If each series is written in
powers of Y in place of t, multiplying by Y only moves a column down. The change is a triangular
operation on the rows, so it leaves the condition as it is.

Elimination then needs a single series for each family, and no products of series.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from math import ceil, gcd
from typing import NamedTuple

from flint import fmpq_poly, fmpz, fmpz_poly, nmod, nmod_mat

from flintcore.auxiliary.matrix.entries import packed, univariate
from flintcore.auxiliary.matrix.layout import Layout, Monomial
from flintcore.auxiliary.matrix.pivots import Pivoting
from flintcore.numbers.balls import to_fmpq
from flintcore.series.field import Ratio

Terms = list[fmpq_poly]  # the coefficients of a series, as polynomials in k


@dataclass(frozen=True)
class ColumnFamily:
    series: Sequence[fmpz_poly]  # its first column, for every row
    count: int  # of its columns
    tag: fmpz_poly


class BlockToeplitz(NamedTuple):
    """Column i of a family is its series moved down i `drop` rows, times k^(i `power`).

    In the last row it has the family's tag times `tag_factor`^i.
    """

    families: Sequence[ColumnFamily]
    drop: int
    power: int
    tag_factor: fmpq_poly

    def at(self, k: int, prime: int) -> nmod_mat:
        """The square matrix at this value, modulo a prime."""
        factor, scale = self.tag_factor(k), nmod(k, prime) ** self.power
        tag_factor, columns = nmod(factor.p, prime) / nmod(factor.q, prime), []
        for family in self.families:
            series = [nmod(term(k), prime) for term in family.series]
            for i in range(family.count):
                columns.append([*series, nmod(family.tag(k), prime) * tag_factor**i])
                moved = [nmod(0, prime)] * self.drop + [entry * scale for entry in series]
                series = moved[: len(series)]
        return nmod_mat(columns, prime).transpose()


class _Grouping(NamedTuple):
    """Y is base^stride, and starts `drop` rows down."""

    families: Sequence[tuple[Monomial, int]]
    base: Terms  # from its first term on
    stride: int
    drop: int
    at_limit: fmpq_poly  # the value of the base in the last row


def block_toeplitz(
    pivoting: Pivoting, u_terms: Sequence[Ratio], distance: Ratio
) -> BlockToeplitz | None:
    """A matrix whose determinant is the usual one times a monomial in k, or None.

    The series and the distance to the limit must be polynomials, some Y must start with a monomial,
    and no row may be left out.
    """
    is_polynomial = all(term.parts()[1].is_one() for term in (*u_terms, distance))
    if not is_polynomial or None in pivoting.pivots:
        return None
    layout, length = pivoting.layout, len(u_terms)
    u = [univariate(term.parts()[0]) for term in u_terms]
    v = [term * to_fmpq(layout.support.integration_factor(i)) for i, term in enumerate(u)]
    reach = univariate(distance.parts()[0])
    usable = [each for each in _groupings(layout, u, v, reach) if _is_monomial(each.base)]
    if not usable:
        return None
    grouping = min(usable, key=lambda each: len(each.families))

    # With k^tilt t in place of t, the first term of the base divides all its others.
    lead = grouping.base[0]
    lacking = (Fraction(lead.degree() - _low(x), n) for n, x in enumerate(grouping.base) if n and x)
    tilt = max([0, *map(ceil, lacking)])
    u, v, base = ([x.left_shift(tilt * n) for n, x in enumerate(s)] for s in (u, v, grouping.base))
    # Every series is then a power of k times one in z = k^step, whose polynomials are shorter.
    low = min(_low(x) for x in u if x)
    step = gcd(*(n - low for x in u for n, c in enumerate(x.coeffs()) if c)) or 1
    u, v = ([fmpq_poly(x.coeffs()[low::step]) for x in s] for s in (u, v))
    monic = [fmpq_poly(x.coeffs()[lead.degree() :: step]) / lead[lead.degree()] for x in base]

    basis = _basis(monic, grouping, length)
    firsts = [first for first, _ in grouping.families]
    series, tags = [], []
    for (a, j), terms in zip(firsts, _monomials(firsts, u, v), strict=True):
        start = layout.first_row((a, j))
        digits = _in_basis([*[fmpq_poly()] * start, *terms][:length], basis, grouping.drop)
        integral, scale = _cleared(digits)
        series.append([x.inflate(step).left_shift(low * (a + j) + tilt * start) for x in integral])
        tags.append(fmpq_poly() if a else scale * reach**j)
    tag_factor = (grouping.at_limit / lead[lead.degree()]) ** grouping.stride
    counts = (count for _, count in grouping.families)
    families = list(map(ColumnFamily, series, counts, _cleared(tags)[0]))
    power = lead.degree() * grouping.stride + tilt * grouping.drop
    return BlockToeplitz(families, grouping.drop, power, tag_factor)


def _groupings(layout: Layout, u: Terms, v: Terms, distance: fmpq_poly) -> list[_Grouping]:
    found = [_Grouping(layout.families, v, layout.stride, layout.rows_per_stride, distance)]
    support = layout.support
    powers_of_u: dict[int, list[int]] = {}
    for a, j in layout.monomials:
        powers_of_u.setdefault(j, []).append(a)
    families = [((min(powers), j), len(powers)) for j, powers in sorted(powers_of_u.items())]
    if support.valuation > 0:
        stride = support.period // gcd(support.period, support.valuation)
        drop = stride * support.valuation // support.period
        found.append(_Grouping(families, u, stride, drop, fmpq_poly()))
    elif support.valuation == 0 and (drop := next((n for n in range(1, len(u)) if u[n]), 0)):
        # The powers of u - u[0] span the same columns as those of u.
        found.append(_Grouping(families, u[drop:], 1, drop, -u[0]))
    return found


def _is_monomial(terms: Terms) -> bool:
    return bool(terms[0]) and _low(terms[0]) == terms[0].degree()


def _low(polynomial: fmpq_poly) -> int:
    return next(n for n, c in enumerate(polynomial.numer().coeffs()) if c)


def _cleared(polynomials: Sequence[fmpq_poly]) -> tuple[list[fmpz_poly], fmpz]:
    """All times the least integer that clears their fractions, and that integer."""
    scale = reduce(fmpz.lcm, (each.denom() for each in polynomials))
    return [each.numer() * (scale // each.denom()) for each in polynomials], scale


def _width(terms: Terms, factors: int, length: int) -> int:
    """More than the degree of the first `length` terms of a product of so many such series."""
    head = terms[0].degree()
    rise = max([Fraction(0), *(Fraction(x.degree() - head, n) for n, x in enumerate(terms) if n)])
    return factors * head + int(rise * length) + 1


def _unpacked(series: fmpq_poly, width: int, length: int) -> Terms:
    flat, denominator = series.numer().coeffs(), series.denom()
    return [fmpq_poly(flat[n * width : (n + 1) * width], denominator) for n in range(length)]


def _monomials(monomials: Sequence[Monomial], u: Terms, v: Terms) -> list[Terms]:
    """The series of each, from its first term on."""
    length = len(u)
    width = _width(u, max(1, *map(sum, monomials)), length)
    known = {(0, 0): fmpq_poly([1])}
    factors = [packed([x.coeffs() for x in terms], width) for terms in (u, v)]

    def product(a: int, j: int) -> fmpq_poly:
        if (a, j) not in known:
            rest = product(a, j - 1) if j else product(a - 1, 0)
            known[a, j] = rest.mul_low(factors[j > 0], length * width)
        return known[a, j]

    return [_unpacked(product(*monomial), width, length) for monomial in monomials]


def _basis(monic: Terms, grouping: _Grouping, length: int) -> list[Terms]:
    """Y^0, Y^1, ... with 1 for their first terms, each from there to the last row."""
    width = _width(monic, 1, length)
    base = packed([x.coeffs() for x in monic], width)
    multiplier = base
    for _ in range(grouping.stride - 1):
        multiplier = multiplier.mul_low(base, length * width)
    power, found = fmpq_poly([1]), []
    for left in range(length, 0, -grouping.drop):
        found.append(_unpacked(power, width, left))
        power = power.mul_low(multiplier, max(0, left - grouping.drop) * width)
    return found


def _in_basis(terms: Terms, basis: Sequence[Terms], drop: int) -> Terms:
    """The coefficients of a series in the basis t^r Y^q, r < drop, by forward substitution."""
    for n, digit in enumerate(terms):
        if digit and n >= drop:
            for i, entry in enumerate(basis[n // drop][1 : len(terms) - n], n + 1):
                terms[i] -= digit * entry
    return terms

"""The evaluation and interpolation route: residues modulo enough primes, combined exactly."""

from collections.abc import Callable, Sequence
from functools import cache, partial

from flint import fmpz_poly, nmod_poly

from flintcore.auxiliary.elimination import structured
from flintcore.auxiliary.elimination.bareiss import DependentRows, common_factor
from flintcore.auxiliary.elimination.bounds import (
    Table,
    degree_bounds,
    determinant_bounds,
    lightest,
)
from flintcore.auxiliary.elimination.reduction import (
    ONE,
    ZERO,
    Matrix,
    Reduced,
    dot,
    is_monomial,
    valuation,
)
from flintcore.auxiliary.elimination.residues import (
    ModularMatrix,
    images,
    primes_with_roots,
    reconstructed,
    recovered,
)
from flintcore.auxiliary.matrix.toeplitz import BlockToeplitz
from flintcore.support.runtime import has_executor, meanwhile

# All the minors cost about as much as four determinants.
_MOST_DETERMINANTS = 3
# From this much work on, the block Toeplitz form repays making it. The work is
# the determinant's length, times its bits, times the entries of the reduced matrix.
_STRUCTURED_WORK = 10**8

ToeplitzForm = Callable[[], BlockToeplitz | None]  # makes it, if the matrix has one


def minors(rows: Matrix) -> list[fmpz_poly]:
    """The signed maximal minors of an (n - 1) x n matrix: a null vector."""
    vector = _reconstruct(_modular_matrix(rows))
    if not any(vector):
        raise DependentRows
    return vector


def by_determinants(
    reduced: Reduced, last_rows: Matrix, toeplitz: ToeplitzForm | None = None
) -> list[fmpz_poly] | None:
    """One integer times each last_row . (primitive null vector), without the null vector.

    None if that would be slower, or cannot be proved. With N the lifted minors and g their
    greatest common divisor, the answer is last_row . N / g. A divisor of g is read off the
    entries, and it is all of g if the minors share no higher degree modulo a prime that does
    not divide g's leading coefficient.

    `toeplitz` is another form of the matrix with its one last row.
    """
    lowered = list(map(reduced.lowered, last_rows))
    parts = [_split(row, reduced.step) for row in lowered]
    if sum(map(len, parts)) > _MOST_DETERMINANTS:
        return None
    rows = _table(reduced.rows)
    check = cache(partial(_checked_factor, reduced, rows))
    try:
        if not has_executor():  # with no time to fill, fail early
            check()
        with meanwhile(check):
            products = [
                _product(reduced, rows, *both, toeplitz)
                for both in zip(lowered, parts, strict=True)
            ]
    except _HiddenFactor:
        return None
    shared, prime = check()
    # g divides each product, so its leading coefficient divides theirs.
    if any(products) and not any(each.leading_coefficient() % prime for each in products):
        return None
    return [product / shared for product in products]


def _product(
    reduced: Reduced,
    rows: Table,
    last_row: Sequence[fmpz_poly],
    parts: Sequence[tuple[fmpz_poly, list[fmpz_poly]]],
    toeplitz: ToeplitzForm | None,
) -> fmpz_poly:
    """The determinant with a last row in k, which `_split` has cut into these parts."""
    factors = [factor for factor, _ in parts]
    tables = [[*rows, *_table([row])] for _, row in parts]
    bounds = list(map(determinant_bounds, tables))
    work = sum(each.length * each.bits for each in bounds) * len(last_row) ** 2
    is_comparable = reduced.scaled_by_monomials and all(map(is_monomial, factors))
    is_worthwhile = work >= _STRUCTURED_WORK and structured.kernel() is not None
    if toeplitz and is_worthwhile and is_comparable and (matrix := toeplitz()):
        bounded = list(zip(factors, bounds, strict=True))
        if (found := structured.determinant(matrix, reduced, last_row, bounded)) is not None:
            return found
    matrices = map(ModularMatrix.of, tables, bounds)
    return dot(factors, (_reconstruct(each)[0].inflate(reduced.step) for each in matrices))


class _HiddenFactor(Exception):
    """The minors may share more than their entries show."""


def _checked_factor(reduced: Reduced, rows: Table) -> tuple[fmpz_poly, int]:
    """The evident factor, and a prime modulo which the minors share no higher degree."""
    pilot = ModularMatrix.of(rows, degree_bounds([*rows, [[1]] * (len(rows) + 1)]))
    prime = next(primes_with_roots(pilot.points))
    degree = _shared_degree(reduced, pilot, prime)
    if degree < 0 or degree != (shared := _evident_factor(reduced)).degree():
        raise _HiddenFactor
    return shared, prime


def _split(row: Sequence[fmpz_poly], step: int) -> list[tuple[fmpz_poly, list[fmpz_poly]]]:
    """A row in k as a sum of terms: a factor in k times a primitive row in x = k^step."""
    outside = common_factor(row) or ONE
    entries = [(entry // outside).coeffs() for entry in row]
    terms = []
    for residue in range(step):
        part = [fmpz_poly(entry[residue::step]) for entry in entries]
        if shared := common_factor(part):
            factor = (outside * shared.inflate(step)).left_shift(residue)
            terms.append((factor, [entry // shared for entry in part]))
    return terms


def _evident_factor(reduced: Reduced) -> fmpz_poly:
    """A polynomial in k that divides every term of every lifted minor."""
    step, columns = reduced.step, list(zip(*reduced.lift, strict=True))
    rows = [{j: entry for j, entry in enumerate(row) if entry} for row in reduced.rows]
    lifts = [common_factor(column) for column in columns]
    orders = [{j: step * valuation(entry) for j, entry in row.items()} for row in rows]
    power = lightest([*orders, dict(enumerate(map(valuation, lifts)))])
    shared = fmpz_poly([1])
    for divisor in reduced.divisors:
        inflated = divisor.inflate(step)
        orders = [{j: _order(entry, divisor) for j, entry in row.items()} for row in rows]
        last = {j: _order(entry, inflated) for j, entry in enumerate(lifts)}
        shared *= inflated ** lightest([*orders, last])
    return shared.left_shift(power)


def _order(entry: fmpz_poly, divisor: fmpz_poly) -> int:
    order = 0
    while True:
        entry, remainder = divmod(entry, divisor)
        if remainder:
            return order
        order += 1


def _shared_degree(reduced: Reduced, matrix: ModularMatrix, prime: int) -> int:
    """The degree of what the lifted minors share modulo the prime; -1 if they all vanish."""
    vector = []
    for terms in images(matrix, [prime])[0]:
        spread = [0] * (reduced.step * len(terms))
        spread[:: reduced.step] = terms
        vector.append(nmod_poly(spread, prime))
    # Any multiple of the gcd bounds its degree; that of two mixtures is almost always the gcd.
    mixtures = [nmod_poly([], prime)] * 2
    for index, row in enumerate(reduced.lift):
        lifted = sum(nmod_poly(a, prime) * b for a, b in zip(row, vector, strict=True) if a)
        mixtures = [
            mixture * pow(3 + place, 99 + index, prime) + lifted
            for place, mixture in enumerate(mixtures)
        ]
    shared = mixtures[0].gcd(mixtures[1])
    return shared.degree() + reduced.step * matrix.bounds.lowest if shared else -1


def _modular_matrix(rows: Matrix) -> ModularMatrix:
    return ModularMatrix.of(_table(rows))


def _table(rows: Matrix) -> Table:
    return [[list(map(int, entry.coeffs())) for entry in row] for row in rows]


def _reconstruct(matrix: ModularMatrix) -> list[fmpz_poly]:
    if not matrix.bounds.length:
        return [ZERO] * (matrix.size if matrix.minors else 1)
    entries = matrix.points * matrix.size**2 * (_MOST_DETERMINANTS if matrix.minors else 1)
    task, supply = partial(images, matrix), primes_with_roots(matrix.points)
    totals, modulus = reconstructed(task, supply, matrix.bounds.bits, entries)
    return [recovered(total, modulus, matrix.bounds) for total in totals]

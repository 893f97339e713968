"""Both routes agree with each other and with SymPy, and the bounds hold."""

import random
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import permutations

import pytest
import sympy
from flint import fmpz_mpoly_ctx, fmpz_poly
from sympy.polys.matrices import DomainMatrix

from flintcore.auxiliary.elimination import (
    DependentRows,
    bareiss,
    bounds,
    conditions,
    modular,
    null_vector,
    null_vector_multivariate,
)
from flintcore.auxiliary.elimination.reduction import dot, reduce
from flintcore.auxiliary.elimination.residues import PRIME_BITS
from flintcore.errors import InputError
from flintcore.support.runtime import running

K, ZERO = fmpz_poly([0, 1]), fmpz_poly([])
RING = sympy.ZZ[sympy.Symbol("k")]
METHODS = ["bareiss", "modular", "auto"]


def random_entry(rng, length, bits):
    return fmpz_poly([rng.randint(-(2**bits), 2**bits) for _ in range(rng.randint(1, length))])


def random_system(rng, width):
    """Rows with the structures that the routes exploit, or that could mislead them."""
    step, bits, zeros = rng.choice([1, 1, 2, 3]), rng.choice([1, 4, 90]), rng.choice([0, 0, 0.3])

    def entry():
        return random_entry(rng, 4, bits).inflate(step) if rng.random() >= zeros else ZERO

    factors = [K, K**2, K**0 * 6, (K - 1).inflate(step), (2 * K**2 + 3).inflate(step)]
    rows = [[entry() for _ in range(width)] for _ in range(width - 1)]
    if width > 2 and rng.random() < 0.5:  # a shared factor that no row or column shows
        hidden = rng.choice(factors)
        rows[0] = [a * hidden + b for a, b in zip(rows[0], rows[1], strict=True)]
    last = [entry() for _ in range(width)]
    for _ in range(rng.randint(0, 4)):
        factor, column = rng.choice(factors), rng.randrange(width)
        for row in rng.choice([rows, [*rows, last]]):
            row[column] *= factor
    scales = [rng.choice([K**0, *factors]) for _ in rows]
    return [[a * scale for a in row] for row, scale in zip(rows, scales, strict=True)], last


def sympy_determinant(rows):
    entries = [[RING.ring.from_list([int(c) for c in a.coeffs()[::-1]]) for a in r] for r in rows]
    return DomainMatrix(entries, (len(rows), len(rows)), RING).det()


def from_sympy(value):
    return fmpz_poly([int(term) for term in value.to_dense()[::-1]])


def normalised(polynomial):
    if not polynomial:
        return polynomial
    return polynomial // polynomial.content() * (1 if polynomial.leading_coefficient() > 0 else -1)


@pytest.mark.parametrize("seed", range(120))
def test_routes_agree_with_sympy(seed):
    rng = random.Random(seed)
    width = rng.randint(2, 5)
    rows, last = random_system(rng, width)
    shared = RING.zero
    for column in range(width):
        shared = shared.gcd(sympy_determinant([row[:column] + row[column + 1 :] for row in rows]))
    for method in METHODS:
        if not shared:
            with pytest.raises(DependentRows):
                conditions(rows, [last], method=method)
            continue
        expected = from_sympy(sympy_determinant([*rows, last]).exquo(shared))
        assert conditions(rows, [last], method=method) == [normalised(expected)]
        assert dot(null_vector(rows, method=method), last) in (expected, -expected)


@pytest.mark.parametrize("seed", range(25))
def test_routes_agree_with_unreduced_elimination_on_larger_systems(seed):
    rng = random.Random(seed)
    rows, last = random_system(rng, rng.randint(6, 11))
    other = [random_entry(rng, 3, 3) for _ in last]
    vector = bareiss.primitive(bareiss.minors(rows))
    assert not any(dot(row, vector) for row in rows)
    for method in METHODS:
        assert null_vector(rows, method=method) == vector
        assert conditions(rows, [last], method=method) == [normalised(dot(last, vector))]
        first, second = conditions(rows, [last, other], method=method)
        assert first * dot(other, vector) == second * dot(last, vector)
        assert first.content().gcd(second.content()) == 1


@pytest.mark.parametrize("seed", range(40))
def test_bounds_hold(seed):
    rng = random.Random(seed)
    rows, last = random_system(rng, rng.randint(2, 5))
    square = [row if any(row) else [K] * len(row) for row in [*rows, last]]
    square = [[entry(2 ** (seed % 4) * K) for entry in row] for row in square]
    found = bounds.determinant_bounds([[list(map(int, a.coeffs())) for a in r] for r in square])
    determinant = from_sympy(sympy_determinant(square))
    assert not determinant.truncate(found.lowest)
    assert determinant.degree() < found.lowest + found.length
    for n, term in enumerate(determinant.coeffs()):
        rest = int(term) / Fraction(2) ** (found.twos + found.growth * n)
        assert rest.denominator == 1 and abs(rest) < 2**found.bits
    assert modular._reconstruct(modular._modular_matrix(square))[0] == determinant


def test_the_height_bound_holds_where_hadamards_inequality_is_sharp():
    signs = [[(-1) ** (i & j).bit_count() for j in range(16)] for i in range(16)]
    found = bounds.determinant_bounds([[[255 * sign] for sign in row] for row in signs])
    assert 0 <= found.bits - (255**16 * 4**16).bit_length() <= 1


@pytest.mark.parametrize("seed", range(30))
def test_assignment_bounds_are_optimal(seed):
    rng = random.Random(seed)
    size = rng.randint(1, 6)
    weights = [
        {j: rng.randint(-30, 30) for j in range(size) if i == j or rng.random() < 0.7}
        for i in range(size)
    ]
    totals = [
        sum(row[j] for row, j in zip(weights, choice, strict=True))
        for choice in permutations(range(size))
        if all(j in row for row, j in zip(weights, choice, strict=True))
    ]
    assert (bounds.lightest(weights), bounds.heaviest(weights)) == (min(totals), max(totals))


def test_one_determinant_suffices_when_the_shared_factor_is_evident():
    rng = random.Random(1)
    scales = [K**0, K * (K + 2), (K + 2) ** 3, K**2]
    rows = [[(random_entry(rng, 3, 9) + K**3) * scale for scale in scales] for _ in range(3)]
    last = [K + 1, K, K**0, ZERO]
    (product,) = modular.by_determinants(reduce(rows), [last])
    assert [normalised(product)] == conditions(rows, [last], method="bareiss")


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_hidden_factor_is_noticed_with_and_without_workers(is_shared):
    rng = random.Random(3)
    rows = [[random_entry(rng, 2, 9) + K**2 + 17 for _ in range(3)] for _ in range(2)]
    rows[0] = [a * (K + 5) + b for a, b in zip(*rows, strict=True)]
    last = [[K + 1, K**0, K - 5]]
    with ThreadPoolExecutor(2) as pool, running(None, pool if is_shared else None):
        assert modular.by_determinants(reduce(rows), last) is None
        assert conditions(rows, last, method="modular") == conditions(rows, last, method="bareiss")


def test_a_shared_factor_that_vanishes_modulo_the_first_primes_is_still_removed():
    rng = random.Random(2)
    hidden = 1
    for prime in range(2**PRIME_BITS - 1, 2**PRIME_BITS - 3000, -2):
        hidden *= prime if sympy.isprime(prime) else 1
    rows = [[random_entry(rng, 2, 9) + K**2 for _ in range(3)] for _ in range(2)]
    rows[0] = [a * (hidden * K + 1) + b for a, b in zip(*rows, strict=True)]
    last = [[K + 1, K**0, K - 5]]
    assert conditions(rows, last, method="modular") == conditions(rows, last, method="bareiss")


@pytest.mark.parametrize("method", METHODS)
def test_edge_cases(method):
    assert conditions([], [[-2 * K + 4]], method=method) == [K - 2]
    rows = [[K + 1, K + 2, K + 3], [K**2 + 1, K - 1, 2 * K + 5]]
    assert conditions(rows, [rows[0]], method=method) == [ZERO]
    assert conditions(rows, [[0, 0, 0]], method=method) == [ZERO]
    with pytest.raises(DependentRows):
        conditions([rows[0], [a * (K - 7) for a in rows[0]]], [[1, 0, 0]], method=method)


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="bareiss"):
        null_vector([[K, K + 1]], method="fast")


@pytest.mark.parametrize("seed", range(10))
def test_multivariate_null_vector_is_primitive(seed):
    rng = random.Random(seed)
    a, b = fmpz_mpoly_ctx.get(("a", "b")).gens()
    rows = [
        [sum(rng.randint(-9, 9) * term for term in (a**0, a, b, a * b)) for _ in range(5)]
        for _ in range(4)
    ]
    rows[0] = [x * (a - b) + y for x, y in zip(rows[0], rows[1], strict=True)]
    vector = null_vector_multivariate(rows)
    assert not any(sum(x * y for x, y in zip(row, vector, strict=True)) for row in rows)
    assert sympy.gcd_list([sympy.sympify(str(entry)) for entry in vector]) == 1

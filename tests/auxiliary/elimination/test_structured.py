"""The block Toeplitz route gives the polynomial of the dense routes, and its kernel is sound."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from flint import fmpq_poly, fmpz, fmpz_poly, nmod_poly

import flintcore as fc
from flintcore.auxiliary.choice.orders import OrderSequence
from flintcore.auxiliary.elimination import modular, structured
from flintcore.auxiliary.elimination.residues import primes_with_roots
from flintcore.auxiliary.matrix.toeplitz import BlockToeplitz, ColumnFamily
from flintcore.support.runtime import running


@pytest.fixture
def kernel():
    return structured.kernel() or pytest.skip("the compiled kernel is not built")


@pytest.fixture
def outcomes(monkeypatch):
    """Sends every matrix to the structured route, and lists what that returned."""
    found, determinant = [], structured.determinant
    monkeypatch.setattr(modular, "_STRUCTURED_WORK", 0)
    monkeypatch.setattr(
        structured, "determinant", lambda *given: found.append(determinant(*given)) or found[-1]
    )
    return found


def polynomial(problem, order, weight, method):
    sequence = OrderSequence(problem.model, weight)
    return sequence.exact.polynomial(*sequence.at((order,)).parts[0], method)


@pytest.mark.parametrize(
    ("problem", "order", "weight"),
    [
        (fc.catalogue("vortex"), 6, 1),  # families in u less its first term
        (fc.catalogue("vortex"), 4, 2),  # families in v^2
        (fc.catalogue("vortex", n=2), 7, 1),  # two determinants, for odd and even powers
        (fc.catalogue("vortex", n=3), 7, 1),  # families in u
        (fc.Problem("f'' + f'/r - f/r^2 + 7 f/3 - 21 f^3 = 0", ["f ~ k r", "f(inf) = 1/3"]), 6, 1),
        (fc.Problem("f'' + 2 f'/r - 2 f/r^2 + f - f^3 = 0", ["f ~ k r", "f(inf) = 1"]), 5, 1),
    ],
)
def test_the_polynomial_is_that_of_bareiss(kernel, outcomes, problem, order, weight):
    assert polynomial(problem, order, weight, "modular") == polynomial(
        problem, order, weight, "bareiss"
    )
    assert outcomes and None not in outcomes


def test_workers_share_the_primes(kernel, outcomes):
    serial = polynomial(fc.catalogue("vortex"), 6, 1, "modular")
    with ThreadPoolExecutor(2) as pool, running(None, pool):
        assert polynomial(fc.catalogue("vortex"), 6, 1, "modular") == serial
    assert len(outcomes) == 2 and None not in outcomes


def test_a_wrong_residue_is_noticed(kernel, outcomes, monkeypatch):
    images = structured._images

    def spoiled(work, primes):
        found = images(work, primes)
        found[0][0][3] += 1
        return found

    monkeypatch.setattr(structured, "_images", spoiled)
    vortex = fc.catalogue("vortex")
    assert polynomial(vortex, 5, 1, "modular") == polynomial(vortex, 5, 1, "bareiss")
    assert outcomes == [None]


def test_without_the_kernel_the_dense_route_serves(outcomes, monkeypatch):
    monkeypatch.setattr(structured, "kernel", lambda: None)
    vortex = fc.catalogue("vortex")
    assert polynomial(vortex, 5, 1, "modular") == polynomial(vortex, 5, 1, "bareiss")
    assert outcomes == []


@pytest.mark.parametrize("seed", range(60))
def test_the_kernel_takes_any_pivots(kernel, seed):
    """Small sparse entries such as k - 1 make pivots and whole rows vanish at some points."""
    rng = random.Random(seed)
    counts = [rng.randint(1, 4) for _ in range(rng.randint(1, 4))]

    def entry():
        return fmpz_poly(
            [rng.choice([0, 1, -1, 1, -1, 2**90, -(2**63)]) for _ in range(rng.randint(1, 3))]
        )

    families = [ColumnFamily([entry() for _ in range(sum(counts) - 1)], n, entry()) for n in counts]
    matrix = BlockToeplitz(
        families, rng.choice([1, 1, 2, 3]), rng.randint(0, 1), fmpq_poly(entry(), 3)
    )
    points = 2 * (5 * sum(counts) + rng.randint(0, 20))
    work = structured._KernelInput.of(matrix, 0, 1, points)
    prime = next(primes_with_roots(points, rng.choice([2**16, 2**57])))
    ((terms,),) = structured._images(work, [prime])
    for k in (2, 5):
        assert nmod_poly(terms, prime)(k) == matrix.at(k, prime).det() * points


def test_no_two_powers_of_2_agree_modulo_the_safe_prime():
    prime = fmpz(structured._SAFE_PRIME)
    assert prime.is_prime() and (prime // 2).is_prime()


@pytest.mark.parametrize(
    "change",
    [
        {0: 2**61 - 1},  # too large a prime for the sums
        {3: -1},
        {4: 0},
        {5: [0]},
        {5: [2]},
        {7: [1, 2, 4]},
        {8: [0, 0, 1]},
        {9: [1, 1]},
    ],
)
def test_the_kernel_refuses_malformed_input(kernel, change):
    def image(given):
        return kernel(*given[:5], *map(structured._words, given[5:]))

    sound = [101, 1, 1, 1, 1, [1], [1], [1, 2, 3], [0, 0, 0], [7, 1, 3]]
    assert image(sound) == structured._words([21])
    with pytest.raises(ValueError, match="malformed"):
        image([change.get(place, each) for place, each in enumerate(sound)])

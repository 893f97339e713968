"""The modular route on the block Toeplitz form, whose determinant is far cheaper at a point.

The bounds still come from the reduced matrix, where they are tight. Its determinant and that of the
Toeplitz form differ by a constant times a power of k, which two values of each fix.

The work for each prime is in series/native/order_basis.c. Without it, the dense route serves.
"""

from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import accumulate
from math import gcd, prod
from typing import NamedTuple

from flint import fmpz, fmpz_mat, fmpz_poly, nmod

from flintcore.auxiliary.elimination.bounds import Bounds
from flintcore.auxiliary.elimination.reduction import ZERO, Reduced
from flintcore.auxiliary.elimination.residues import (
    primes_with_roots,
    reconstructed,
    recovered,
    root_of_one,
)
from flintcore.auxiliary.matrix.toeplitz import BlockToeplitz
from flintcore.errors import LimitReached
from flintcore.series.native import KERNEL

_FEWEST_PRODUCTS = 32  # as in order_basis.c, which refuses a prime that is too large for them
_TRIAL_POINTS = (1, 3, 5)  # the first that is no root, nor twice it, fixes the constant
# It is twice a prime, plus 1. So 2 has an order above 2^59, and no two powers of k look alike.
_SAFE_PRIME = 2**61 - 2373
_MOST_POWER = 100_000  # of k between the two forms; the largest matrices need a few thousand


def kernel() -> Callable[..., bytes] | None:
    """The compiled determinant modulo one prime."""
    return getattr(KERNEL, "determinant", None)


def determinant(
    matrix: BlockToeplitz,
    reduced: Reduced,
    last_row: Sequence[fmpz_poly],
    parts: Sequence[tuple[fmpz_poly, Bounds]],
) -> fmpz_poly | None:
    """The determinant of the reduced rows and a last row in k, or None if this route fails.

    It must be the sum over the parts of a monomial times a polynomial in k^step that has those
    bounds, and no two parts may share a power of k.
    """
    spans = [
        [factor.degree() + reduced.step * n for n in range(b.lowest, b.lowest + b.length)]
        for factor, b in parts
    ]
    powers = [n for span in spans for n in span]
    values = _exact_values(reduced, last_row)
    if not powers or not values:
        return None
    if (power := _power_between(matrix, values)) is None:
        return None
    lowest = min(powers)
    step = gcd(*(n - lowest for n in powers)) or 1
    points = (max(powers) - lowest) // step + 1
    work = _KernelInput.of(matrix, lowest - power, step, points)
    inverted = work.divisor * prod(int(factor.leading_coefficient()) for factor, _ in parts)
    # The kernel adds up this many products before it reduces them.
    products = sum(work.counts) + len(work.exponents) + _FEWEST_PRODUCTS
    (residues,), modulus = reconstructed(
        partial(_images, work),
        (
            prime
            for prime in primes_with_roots(step * points, 2**64 // products)
            if inverted % prime
        ),
        max(bounds.bits for _, bounds in parts),
        points * len(work.ends),
    )
    # Modulo each prime the residues are the determinant over a constant, which one value fixes.
    whole, total, k = fmpz(modulus), ZERO, min(values)
    if (unscaled := residues(k**step) * k**lowest).gcd(whole) != 1:
        return None
    constant = values[k] * pow(unscaled, -1, whole)
    for (factor, bounds), span in zip(parts, spans, strict=True):
        # Divide by the part's factor, and by the powers of 2 that the bounds promise.
        scale = constant * pow(factor.leading_coefficient(), -1, whole)
        scale *= pow(fmpz(2), -bounds.twos - bounds.growth * bounds.lowest, whole)
        rate, terms = pow(fmpz(2), -bounds.growth, whole), []
        for n in span:
            scale %= whole
            terms.append(residues[(n - lowest) // step] * scale)
            scale *= rate
        total += factor * recovered(fmpz_poly(terms), modulus, bounds).inflate(reduced.step)
    # The second value was not used above, so it checks the kernel and the change of form.
    return total if all(total(k) == value for k, value in values.items()) else None


def _exact_values(reduced: Reduced, last_row: Sequence[fmpz_poly]) -> dict[int, fmpz]:
    """The reduced determinant at some k and at 2 k, where it is not zero. There may be none."""

    def at(k: int) -> fmpz:
        rows = [[entry(k**reduced.step) for entry in row] for row in reduced.rows]
        return fmpz_mat([*rows, [entry(k) for entry in last_row]]).det()

    tried = ({point: at(point) for point in (k, 2 * k)} for k in _TRIAL_POINTS)
    return next((each for each in tried if all(x % _SAFE_PRIME for x in each.values())), {})


def _power_between(matrix: BlockToeplitz, values: Mapping[int, fmpz]) -> int | None:
    """The n for which those values are a constant times k^n times the Toeplitz determinant."""
    if not matrix.tag_factor.denom() % _SAFE_PRIME:
        return None
    first, second = (
        matrix.at(k, _SAFE_PRIME).det() / nmod(value, _SAFE_PRIME) for k, value in values.items()
    )
    doubled, halved = second, first
    for n in range(_MOST_POWER if first and second else 0):
        if doubled == first or halved == second:
            return n if doubled == first else -n
        doubled, halved = 2 * doubled, 2 * halved
    return None


class _KernelInput(NamedTuple):
    """What a worker needs, as plain integers.

    The polynomials are each family's series and tag, then the tags' factor times `divisor`, then
    the power of k that leaves a polynomial in k^step with at most `points` coefficients.
    """

    counts: Sequence[int]
    drop: int
    exponents: Sequence[int]  # of k, in any of the polynomials
    ends: Sequence[int]  # of each polynomial's terms, in the next two lists
    places: Sequence[int]  # of each term's exponent, in `exponents`
    weights: Sequence[int]
    divisor: int
    step: int
    points: int

    @classmethod
    def of(cls, matrix: BlockToeplitz, lowest: int, step: int, points: int) -> "_KernelInput":
        counts = [family.count for family in matrix.families]
        dense = [term for family in matrix.families for term in (*family.series, family.tag)]
        dense.append(matrix.tag_factor.numer())
        sparse = [[(n, int(c)) for n, c in enumerate(each.coeffs()) if c] for each in dense]
        # Dividing each column by its power of k leaves pure shifts of the series.
        sparse[-1] = [(n - matrix.power, c) for n, c in sparse[-1]]
        sparse.append([(matrix.power * sum(n * (n - 1) // 2 for n in counts) - lowest, 1)])
        terms = [term for each in sparse for term in each]
        place = {n: i for i, n in enumerate({n for n, _ in terms})}
        return cls(
            counts,
            matrix.drop,
            list(place),
            list(accumulate(map(len, sparse))),
            [place[n] for n, _ in terms],
            [c for _, c in terms],
            int(matrix.tag_factor.denom()),
            step,
            points,
        )


def _images(work: _KernelInput, primes: Sequence[int]) -> list[list[list[int]]]:
    """For each prime, the coefficients of the one polynomial, times the number of points."""
    if (compiled := kernel()) is None:
        raise LimitReached(
            "a worker lacks flintcore's compiled part; install it there as it is here"
        )
    counts, ends, places = map(_words, (work.counts, work.ends, work.places))
    length = 8 * (max(weight.bit_length() for weight in work.weights) // 64 + 1)
    weights = b"".join(weight.to_bytes(length, "little", signed=True) for weight in work.weights)
    order, found = work.step * work.points, []
    for prime in primes:
        root = int(root_of_one(order, prime))
        ratios = _words(pow(root, n % order, prime) for n in work.exponents)
        inverses = pow(root, -work.step, prime), pow(work.divisor, -1, prime)
        arrays = counts, ratios, ends, places, weights
        terms = compiled(prime, *inverses, work.points, work.drop, *arrays)
        found.append([array("Q", terms).tolist()])
    return found


def _words(numbers: Iterable[int]) -> bytes:
    return array("Q", numbers).tobytes()

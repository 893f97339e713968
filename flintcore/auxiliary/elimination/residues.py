"""Determinants and minors of a polynomial matrix modulo a prime, from values at roots of one."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, count, repeat
from operator import mul
from typing import Any

from flint import fmpz, fmpz_mat, nmod, nmod_mat, nmod_poly

from flintcore.auxiliary.elimination.bounds import Bounds, Table, determinant_bounds

PRIME_BITS = 61  # FLINT sums up to 64 products of this size in two words, and larger ones in three


@dataclass(frozen=True)
class Job:
    """What a worker needs, as plain integers.

    `layers[d]` lists the coefficients of x^d in a square matrix. With `minors`, its last row is
    zero and the cofactors of that row are wanted; otherwise its determinant is.
    """

    size: int
    layers: Sequence[list[int]]
    bounds: Bounds
    minors: bool

    @classmethod
    def of(cls, table: Table) -> "Job":
        """The determinant of a square table, or the maximal minors of one that is a row short."""
        size = len(table[0])
        minors = len(table) < size
        # A last row of ones dominates each row of the identity, so it bounds every minor.
        bounds = determinant_bounds([*table, [[1]] * size] if minors else table)
        entries = [entry for row in table for entry in row]
        layers = [[0] * size**2 for _ in range(max(map(len, entries)))]
        for place, entry in enumerate(entries):
            for layer, term in zip(layers, entry, strict=False):
                layer[place] = term
        return cls(size, layers, bounds, minors)

    @property
    def block(self) -> int:
        """How many points one fast Fourier transform serves: a power of two."""
        return 1 << (max(1, min(len(self.layers), self.bounds.length // 4)).bit_length() - 1)

    @property
    def points(self) -> int:
        return max(1, -(-self.bounds.length // self.block)) * self.block

    def primes(self) -> Iterator[int]:
        """The word-sized primes that have a root of one of order `points`, largest first."""
        top = (2**PRIME_BITS - 2) // self.points * self.points + 1
        return (number for number in count(top, -self.points) if fmpz(number).is_prime())


def images(job: Job, primes: Sequence[int]) -> list[list[list[int]]]:
    """For each prime and each wanted polynomial, its coefficients from x^lowest upward."""
    layers = [fmpz_mat(job.size, job.size, layer) for layer in job.layers]
    return [_image(job, [nmod_mat(layer, prime) for layer in layers], prime) for prime in primes]


def _image(job: Job, layers: list[nmod_mat], prime: int) -> list[list[int]]:
    points = job.points
    root = _root_of_one(points, prime)
    powers = list(accumulate(repeat(root, points - 1), mul, initial=nmod(1, prime)))
    cofactors = _Cofactors(job.size, prime) if job.minors else None
    values: list[Any] = [None] * points
    for index, matrix in _evaluations(layers, powers, job.block):
        # Bluestein: i j = T(i + j) - T(i) - T(j) with T(n) = n (n - 1) / 2 makes the inverse
        # transform one product. The values are weighted for it, and divided by x^lowest.
        weight = powers[(index * (index - 1) // 2 - index * job.bounds.lowest) % points]
        values[-1 - index] = cofactors(matrix, weight) if cofactors else [matrix.det() * weight]
    chirp = nmod_poly([powers[-(n * (n - 1) // 2) % points] for n in range(2 * points - 1)], prime)
    share = 1 / nmod(points, prime)
    weights = [powers[n * (n - 1) // 2 % points] * share for n in range(job.bounds.length)]
    found = []
    for samples in zip(*values, strict=True):
        product = nmod_poly(list(samples), prime).mul_low(chirp, 2 * points - 1)
        found.append(list(map(int, map(mul, product.right_shift(points - 1).coeffs(), weights))))
    return found


def _root_of_one(order: int, prime: int) -> nmod:
    divisors = [int(divisor) for divisor, _ in fmpz(order).factor()]
    candidates = (nmod(base, prime) ** ((prime - 1) // order) for base in count(2))
    return next(
        root for root in candidates if all(root ** (order // divisor) - 1 for divisor in divisors)
    )


def _evaluations(
    layers: list[nmod_mat], powers: list[nmod], block: int
) -> Iterator[tuple[int, nmod_mat]]:
    """Each index with the matrix at `powers[index]`; a step acts on whole matrices at once."""
    points = len(powers)
    for first in range(points // block):
        # The remainder modulo x^block - powers[first * block].
        folded = list(layers)
        for degree in reversed(range(block, len(layers))):
            folded[degree - block] += folded.pop() * powers[first * block]
        pending = [(first, folded)]
        while pending:
            index, terms = pending.pop()
            half = len(terms) // 2
            if not half:
                yield index, terms[0]
                continue
            # Split x^(2 half) - c^2 into x^half - c and x^half + c.
            twiddle = powers[index * half % points]
            pairs = [(terms[d], terms[d + half] * twiddle) for d in range(half)]
            pending.append((index, [low + high for low, high in pairs]))
            pending.append((index + points // (2 * half), [low - high for low, high in pairs]))


class _Cofactors:
    """The cofactors of the last row of matrices whose own last row is zero."""

    def __init__(self, size: int, prime: int) -> None:
        self.size, self.prime = size, prime
        self.unit = nmod_mat(size, 1, [0] * (size - 1) + [1], prime)
        generator = random.Random(prime)
        self.filler = self._with_last_row([generator.randrange(prime) for _ in range(size)])

    def _with_last_row(self, row: list[int]) -> nmod_mat:
        return self.unit * nmod_mat(1, self.size, row, self.prime)

    def __call__(self, matrix: nmod_mat, weight: nmod) -> list[nmod]:
        # Cofactors do not depend on the last row, so any that makes the matrix regular will do.
        filled = matrix + self.filler
        determinant = filled.det()
        if determinant:
            return list((filled.solve(self.unit) * (determinant * weight)).entries())
        rows = ([int(i == j) for j in range(self.size)] for i in range(self.size))
        return [(matrix + self._with_last_row(row)).det() * weight for row in rows]

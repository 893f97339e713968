"""The Taylor series of one solution of d_i(t) y_i' = sum over j of P_ij(t) y_j."""

from collections.abc import Sequence
from itertools import pairwise
from operator import mul

from flint import acb, arb

Row = Sequence[Sequence[acb]]  # the terms of each P_ij, and then those of d_i
_LONG = 24  # terms of a coefficient, beyond which it counts only where it still rises


def small_run(series: Sequence[Sequence[acb]], bits: int) -> int:
    """So many small terms in a row end a solution's series, though x^30 leaves long gaps in it."""
    run, least = min(max(map(len, series)), _LONG), arb(2) ** (-bits // 2)
    for terms in series:
        sizes = [z.abs_upper() for z in terms[_LONG - 1 :]]
        rising = (k for k, (a, b) in enumerate(pairwise(sizes), _LONG + 1) if b > least and b > a)
        run = max([run, *rising])
    return run + 2


def solution_terms(
    rows: Sequence[Row], start: Sequence[acb], bits: int, most: int
) -> list[list[acb]] | None:
    """The terms of each state, until they are below 2^-bits. None if `most` are too few."""
    size, zero, negligible = len(rows), acb(0), arb(2) ** -bits
    longest = max(len(each) for row in rows for each in row)
    inverses = [1 / row[size][0].mid() for row in rows]
    sums = [[(j, terms) for j, terms in enumerate(row[:size]) if terms] for row in rows]
    lagging = [row[size][1:] for row in rows]
    states = [[each] for each in start]
    slopes: list[list[acb]] = [[] for _ in start]
    small, run = 0, small_run([each for row in rows for each in row], bits)
    for k in range(most):
        for i in range(size):
            total = -sum(map(mul, lagging[i], reversed(slopes[i])), zero)
            for j, terms in sums[i]:
                total = sum(map(mul, terms, reversed(states[j])), total)
            slopes[i].append((total * inverses[i]).mid())
        small += 1
        for terms, own in zip(states, slopes, strict=True):
            terms.append(own[-1] / (k + 1))
            if not terms[-1].abs_upper() < negligible:
                small = 0
        if k >= longest and small >= run:
            return states
    return None

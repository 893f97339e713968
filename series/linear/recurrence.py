"""The Taylor series of one solution of d_i(t) y_i' = sum over j of P_ij(t) y_j."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from operator import mul

from flint import acb, arb

Row = Sequence[Sequence[acb]]  # the terms of each P_ij, and then those of d_i
_LONG = 24  # terms of a coefficient, beyond which it counts only where it still rises


def small_run(series: Sequence[Sequence[acb]], bits: int) -> int:
    """How many small terms in a row end a solution's series; a factor x^30 leaves long gaps."""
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
    zero, negligible = acb(0), arb(2) ** -bits
    longest = max(len(each) for row in rows for each in row)
    states, slopes = [deque([z]) for z in start], [deque[acb]() for _ in start]  # the latest first
    sums = []
    for (*entries, (first, *lagging)), own in zip(rows, slopes, strict=True):
        inverse = 1 / first.mid()
        pairs = zip((*entries, [-z for z in lagging]), (*states, own), strict=True)
        sums.append([([z * inverse for z in terms], known) for terms, known in pairs if terms])
    small, run = 0, small_run([each for row in rows for each in row], bits)
    for k in range(1, most + 1):
        for row, own in zip(sums, slopes, strict=True):
            total = zero
            for terms, known in row:
                total = sum(map(mul, terms, known), total)
            own.appendleft(total.mid())
        for known, own in zip(states, slopes, strict=True):
            known.appendleft(own[0] / k)
        is_small = states[0][0].abs_upper() < negligible
        small = small + 1 if is_small and all(y[0].abs_upper() < negligible for y in states) else 0
        if k > longest and small >= run:
            return [list(reversed(each)) for each in states]
    return None

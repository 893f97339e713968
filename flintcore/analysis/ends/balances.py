"""Leading powers that a nonlinear equation forces, as in y'' = y^2, where y ~ 6/x^2."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce
from itertools import combinations, product
from typing import cast

from flint import acb, fmpq, fmpq_poly

from flintcore.analysis.ends.chart import Values
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.problem import BALANCING, LocalProblem, summands
from flintcore.analysis.ends.scales import NeedsRoot, Ring, Undecided
from flintcore.analysis.ends.transseries import LocalSeries
from flintcore.analysis.ends.tuning import FEW_TERMS, MOST_RAMIFICATION, ROUGH_BITS
from flintcore.expressions.graph import ZERO, Expr

_TRIAL_POWERS = (2**0.5, 3**0.5)  # with no rational relation, so that no two terms cancel

# From a term and p, its power of s and its coefficient. None if it is exponentially small.
_Leading = Callable[[Expr, float], tuple[float, float] | None]


def balances(
    problem: LocalProblem, values: Values, signs: tuple[int, ...] = (1, -1)
) -> list[LocalProblem]:
    """The problem with each y = limit + c s^p that makes the largest terms of its equation cancel.

    c is a float times `BALANCING`, which each expansion fixes to its own precision.
    """
    chart, ring = problem.chart, Ring(1, FEW_TERMS, 2 * ROUGH_BITS)
    if chart.rate is not None or problem.scalar_form is None:
        return []
    (function, equation, _), found = problem.scalar_form, list[Expr]()
    limit = dict(problem.leading).get(function, ZERO)
    s = (chart.side * chart.stretch) ** (1 if isinstance(chart.place, str) else -1)
    empty = LocalSolution(replace(problem, states=(function,)), ring, values, [])

    def leading(sign: int, term: Expr, p: float) -> tuple[float, float] | None:
        y = LocalSeries.monomial(ring, {}, acb(p)).times(sign) + empty.series([limit])[0]
        series = empty.with_states([y]).series([term])[0]
        if (order := series.order) is None or order.exponential_sign < 0:
            return None
        return order.power, float(series.leading()[0][1].terms[0].real)

    for direction, sign in product((-1, 1), signs):
        with ring.active(), suppress(Undecided, NeedsRoot):
            edges = _edges(summands(equation), partial(leading, sign), direction)
            found += (sign * c * BALANCING * s**p for c, p in edges)
    return [problem.starting_with(limit + term) for term in found]


def _edges(
    terms: Sequence[Expr], leading: _Leading, direction: int
) -> Iterator[tuple[Fraction, Fraction]]:
    """Each term is about k c^a s^(a p + b), so (c, p) comes from an edge of the Newton polygon."""
    lines = [(*line, term) for line, term in _lines(terms, leading, direction).items()]
    pairs = combinations(lines, 2)
    for p in sorted({(d - b) / (a - c) for (a, b, _), (c, d, _) in pairs if a != c}):
        top, sums = max(a * p + b for a, b, _ in lines), dict[Fraction, float]()
        for a, _, term in lines if p * direction > 0 else ():
            if (own := leading(term, float(p))) and _rational(own[0] - top) == 0:
                sums[a] = sums.get(a, 0.0) + own[1]
        yield from ((c, p) for c in _positive_roots(sums))


def _lines(
    terms: Sequence[Expr], leading: _Leading, direction: int
) -> dict[tuple[Fraction, Fraction], Expr]:
    """The sum of the terms with each (a, b). A sum that cancels, as y - tanh(y), has its own."""
    (p0, p1), pending = (direction * each for each in _TRIAL_POWERS), list(terms)
    found: dict[tuple[Fraction, Fraction], Expr] = {}
    while pending:
        if (first := leading(term := pending.pop(), p0)) and (second := leading(term, p1)):
            slope = (second[0] - first[0]) / (p1 - p0)
            if (line := (_rational(slope), _rational(first[0] - slope * p0))) in found:
                pending.append(term + found.pop(line))
            else:
                found[line] = term
    return found


def _positive_roots(terms: dict[Fraction, float]) -> list[Fraction]:
    """Of the sum of k c^a, from k by a."""
    if len(terms) < 2:
        return []
    low = min(terms)
    step = reduce(_gcd, (a - low for a in terms))
    polynomial = fmpq_poly()
    for a, k in terms.items():
        polynomial[int((a - low) / step)] = fmpq(*k.as_integer_ratio())
    found = cast(list[tuple[acb, int]], polynomial.complex_roots())
    roots = (z.real for z, _ in found if z.imag.is_zero() and z.real > 0)
    return [Fraction(float(root) ** float(1 / step)) for root in roots]


def _gcd(a: Fraction, b: Fraction) -> Fraction:
    return Fraction(math.gcd(a.numerator, b.numerator), math.lcm(a.denominator, b.denominator))


def _rational(value: float) -> Fraction:
    return Fraction(value).limit_denominator(MOST_RAMIFICATION**2)

"""Leading powers that a nonlinear equation forces, as in y'' = y^2, where y ~ 6/x^2."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from itertools import combinations, product

from flint import acb

from flintcore.analysis.ends.chart import Values
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.problem import LocalProblem, summands
from flintcore.analysis.ends.scales import NeedsRoot, Ring, Undecided
from flintcore.analysis.ends.transseries import LocalSeries
from flintcore.analysis.ends.tuning import FEW_TERMS, MOST_RAMIFICATION, ROUGH_BITS
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import ZERO, Expr, number

_TRIAL_POWERS = (2**0.5, 3**0.5)  # with no rational relation, so that no two terms cancel
_ROUNDING = 2.0**-50  # of a quotient of two rounded coefficients

# From a term and p, its power of s and its coefficient. None if it is exponentially small.
_Leading = Callable[[Expr, float], tuple[float, float] | None]


def balances(
    problem: LocalProblem, values: Values, limit: Expr = ZERO, signs: tuple[int, ...] = (1, -1)
) -> list[Expr]:
    """Each c s^p for which y = limit + c s^p makes the largest terms of one equation cancel."""
    chart, ring = problem.chart, Ring(1, FEW_TERMS, 2 * ROUGH_BITS)
    if chart.rate is not None or len({state.data[0] for state in problem.states}) > 1:
        return []
    terms = [derivative(problem.states[-1]), *summands(-problem.rates[-1])]
    s = (chart.side * chart.stretch) ** (1 if isinstance(chart.place, str) else -1)
    empty, found = LocalSolution(problem, ring, values, []), list[Expr]()

    def leading(sign: int, term: Expr, p: float) -> tuple[float, float] | None:
        y = LocalSeries.monomial(ring, {}, acb(p)).times(sign) + empty.series([limit])[0]
        series = empty.with_states([y]).series([term])[0]
        if (order := series.order) is None or order.exponential_sign < 0:
            return None
        return order.power, float(series.leading()[0][1].terms[0].real)

    for direction, sign in product((-1, 1), signs):
        with ring.active(), suppress(Undecided, NeedsRoot):
            found += (sign * c * s**p for c, p in _edges(terms, partial(leading, sign), direction))
    return found


def _edges(
    terms: Sequence[Expr], leading: _Leading, direction: int
) -> Iterator[tuple[Expr, Fraction]]:
    """Each term is about k c^a s^(a p + b), so (c, p) comes from an edge of the Newton polygon."""
    (p0, p1), lines = (direction * each for each in _TRIAL_POWERS), []
    for term in terms:
        if (first := leading(term, p0)) and (second := leading(term, p1)):
            slope = (second[0] - first[0]) / (p1 - p0)
            lines.append((_rational(slope), _rational(first[0] - slope * p0), term))
    pairs = combinations(lines, 2)
    for p in sorted({(d - b) / (a - c) for (a, b, _), (c, d, _) in pairs if a != c}):
        top, sums = max(a * p + b for a, b, _ in lines), dict[Fraction, float]()
        for a, _, term in lines if p * direction > 0 else ():
            if (own := leading(term, float(p))) and _rational(own[0] - top) == 0:
                sums[a] = sums.get(a, 0.0) + own[1]
        if len(sums) > 1:
            (low, k), (high, m), *_ = sorted(sums.items())
            if k * m < 0:
                yield number(_shortest(-k / m)) ** (1 / (high - low)), p


def _shortest(ratio: float) -> Fraction:
    """The fraction that was rounded to this ratio. Only an exact c cancels the largest terms."""
    exact, longest = Fraction(ratio), 1
    while abs(exact.limit_denominator(longest) - exact) > _ROUNDING * exact:
        longest *= 2
    return exact.limit_denominator(longest)


def _rational(value: float) -> Fraction:
    return Fraction(value).limit_denominator(MOST_RAMIFICATION**2)

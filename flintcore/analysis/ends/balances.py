"""Leading powers that a nonlinear equation forces, as in y'' = y^2, where y ~ 6/x^2."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import combinations, product

from flint import acb

from flintcore.analysis.ends.chart import Values
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.problem import LocalProblem, summands
from flintcore.analysis.ends.scales import MOST_RAMIFICATION, NeedsRoot, Ring, Undecided
from flintcore.analysis.ends.transseries import Series
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, derivative

_TERMS, _BITS = 8, 64
_TRIAL_POWERS = (2**0.5, 3**0.5)  # with no rational relation, so that no two terms cancel


def balances(
    problem: LocalProblem, values: Values, limit: Expr = ZERO, signs: tuple[int, ...] = (1, -1)
) -> Iterator[Expr]:
    """Each term c s^p such that limit + c s^p makes two largest terms of one equation cancel.

    With y = limit + c s^p, each term of the equation is about k c^a s^(a p + b). So these are the
    edges of its Newton polygon, for a problem with one function.
    """
    first, chart = problem.states[0], problem.chart
    if chart.rate is not None or any(state.data[0] != first.data[0] for state in problem.states):
        return
    terms = [derivative(problem.states[-1]), *summands(-problem.rates[-1])]
    s = chart.side * VARIABLE if isinstance(chart.place, str) else 1 / (chart.side * chart.stretch)
    ring = Ring(1, _TERMS, _BITS)

    def leading(term: Expr, c: float, p: float) -> tuple[float, float] | None:
        """The power and the coefficient of the term, unless it is exponentially small."""
        empty = LocalSolution(problem, ring, values, [])
        y = Series.monomial(ring, {}, acb(p)).times(acb(c)) + empty.series([limit])[0]
        series = empty.with_states([y]).series([term])[0]
        if (order := series.order) is None or order.exponential_sign < 0:
            return None
        return order.power, float(series.leading()[0][1].terms[0].real)

    for direction, sign in product((-1, 1), signs):
        found = []
        with ring.active(), suppress(Undecided, NeedsRoot):
            lines = set()
            for term in terms:
                a, b = (leading(term, sign, direction * p) for p in _TRIAL_POWERS)
                if a and b:
                    slope = (b[0] - a[0]) / (_TRIAL_POWERS[1] - _TRIAL_POWERS[0]) * direction
                    offset = a[0] - slope * direction * _TRIAL_POWERS[0]
                    lines.add((_rational(slope), _rational(offset), term))
            for p in {
                (d - b) / (a - c) for (a, b, _), (c, d, _) in combinations(lines, 2) if a != c
            }:
                top, sums = max(a * p + b for a, b, _ in lines), dict[Fraction, float]()
                for a, b, term in lines if p * direction > 0 else ():
                    own = leading(term, sign, float(p)) if a * p + b == top else None
                    if own and abs(own[0] - top) < 1e-6:
                        sums[a] = sums.get(a, 0.0) + own[1]
                (a, k), (c, m), *_ = [*sorted(sums.items()), (0, 0.0), (0, 0.0)]
                if k * m < 0:
                    size = Fraction((-k / m) ** (1 / float(c - a)))
                    found.append(sign * size * s**p)
        yield from found


def _rational(value: float) -> Fraction:
    return Fraction(value).limit_denominator(MOST_RAMIFICATION)

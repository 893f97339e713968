"""Lazy power series in any arithmetic: each term of an operation from the terms before it.

None stands for a coefficient that is known to vanish, and costs no arithmetic.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from operator import add
from typing import Any

Rule = Callable[[int], Any]  # the coefficient of t^n
Number = Callable[[int], Any]  # an integer in the arithmetic


class Lazy:
    """A series with no terms below t^valuation or from t^end on. Its `rule` is set afterwards."""

    __slots__ = ("end", "lead", "rule", "terms", "valuation")
    rule: Rule

    def __init__(self, valuation: int, end: int, lead: Callable[[], Any] | None) -> None:
        self.valuation, self.end, self.lead = valuation, end, lead
        self.terms: list[Any] = []  # from the valuation on

    def term(self, n: int) -> Any:
        index, terms = n - self.valuation, self.terms
        if index < 0 or n >= self.end:
            return None
        if index >= len(terms):
            if not terms and self.lead is not None:
                terms.append(self.lead())
            for later in range(self.valuation + len(terms), n + 1):
                terms.append(self.rule(later))
        return terms[index]


def composition(inner: Lazy, outer: Rule) -> Rule:
    """The sum of outer(k) inner^k, for an inner series with no constant term."""
    powers = [inner]

    def rule(n: int) -> Any:
        while (last := powers[-1]).valuation + inner.valuation <= n:
            powers.append(Lazy(last.valuation + inner.valuation, last.end + inner.end - 1, None))
            powers[-1].rule = product(last, inner)
        pairs = ((outer(k), each.term(n)) for k, each in enumerate(powers, 1))
        return total(a * b for a, b in pairs if a is not None and b is not None) if n else outer(0)

    return rule


def total(terms: Iterable[Any]) -> Any:
    present = [term for term in terms if term is not None]
    return reduce(add, present) if present else None


def _pairs(a: Lazy, b: Lazy, n: int, low: int, high: int) -> tuple[int, list[Any], list[Any]]:
    """The first j, and the lists of a_j and of b_(n-j), for low <= j <= high."""
    low, high = max(low, a.valuation, n - b.end + 1), min(high, a.end - 1, n - b.valuation)
    if low > high:
        return low, [], []
    a.term(high)
    b.term(n - low)
    last = n - b.valuation
    rising = a.terms[low - a.valuation : high - a.valuation + 1]
    return low, rising, b.terms[last - high : last - low + 1][::-1]


def _convolution(a: Lazy, b: Lazy, n: int, low: int, high: int) -> Any:
    """The sum of a_j b_(n-j) for low <= j <= high."""
    _, rising, falling = _pairs(a, b, n, low, high)
    products = [
        x * y for x, y in zip(rising, falling, strict=True) if x is not None and y is not None
    ]
    return reduce(add, products) if products else None


def _weighted(a: Lazy, b: Lazy, n: int, low: int, weight: Number) -> Any:
    """The sum of weight(j) a_j b_(n-j) for j >= low."""
    first, rising, falling = _pairs(a, b, n, low, a.end)
    return total(
        x * y * weight(j)
        for j, (x, y) in enumerate(zip(rising, falling, strict=True), first)
        if x is not None and y is not None
    )


def linear(parts: Sequence[tuple[Lazy, int, Any]]) -> Rule:
    """Each part is (series, sign, weight): the weight is used where the sign is 0."""

    def rule(n: int) -> Any:
        result = None
        for series, sign, weight in parts:
            term = series.term(n)
            if term is not None:
                term = term if sign > 0 else -term if sign else term * weight
                result = term if result is None else result + term
        return result

    return rule


def product(a: Lazy, b: Lazy) -> Rule:
    def square(n: int) -> Any:
        half = _convolution(a, a, n, a.valuation, (n - 1) // 2)
        middle = a.term(n // 2) if n % 2 == 0 else None
        if middle is None:
            return None if half is None else half + half
        return middle * middle if half is None else half + half + middle * middle

    return square if a is b else lambda n: _convolution(a, b, n, a.valuation, a.end)


def quotient(y: Lazy, a: Lazy, b: Lazy, pivot: int) -> Rule:
    """From b y = a, where b starts with t^pivot."""
    is_monomial = b.end == pivot + 1

    def rule(n: int) -> Any:
        rest = a.term(n + pivot)
        if not is_monomial:
            earlier = _convolution(b, y, n + pivot, pivot + 1, b.end)
            if earlier is not None:
                rest = -earlier if rest is None else rest + -earlier
        return None if rest is None else rest / b.term(pivot)

    return rule


def power(y: Lazy, a: Lazy, exponent: Any, pivot: int, number: Number) -> Rule:
    """From a y' = p a' y, where a starts with t^pivot."""

    def rule(n: int) -> Any:
        m = n + pivot
        found = _weighted(a, y, m, pivot + 1, lambda j: exponent * number(j) - number(m - j))
        return None if found is None else found / (number(n - y.valuation) * a.term(pivot))

    return rule


def logarithm(y: Lazy, a: Lazy, number: Number) -> Rule:
    """From a y' = a'."""

    def rule(n: int) -> Any:
        own, earlier = a.term(n), _weighted(a, y, n, 1, lambda j: number(j - n))
        found = total([None if own is None else own * number(n), earlier])
        return None if found is None else found / (number(n) * a.term(0))

    return rule


def chain(a: Lazy, partner: Lazy, sign: int, number: Number) -> Rule:
    """From y' = sign * partner * a'."""

    def rule(n: int) -> Any:
        found = _weighted(a, partner, n, 1, number)
        return None if found is None else found / number(sign * n)

    return rule

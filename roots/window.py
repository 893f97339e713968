"""Every real zero of an analytic function in an interval, approximately.

Iterating from one guess stalls among clustered zeros. A Chebyshev interpolant sees the whole
cluster at once, at every scale.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

from flint import arb, arb_mat, fmpq, fmpz_poly

from flintcore.numbers.balls import midpoint, to_ball
from flintcore.roots.iteration import Sampler
from flintcore.roots.points import log2, shortened, size
from flintcore.roots.real import isolate
from flintcore.support.runtime import working_precision

BITS = 160
_CLUSTER_BITS = 1200
_NOISE = 2**16  # an error so small comes from rounding, and more nodes cannot help
_MOST_BRACKETS = 8
# The zeros are settled when the interpolant's error moves them by less than this, over the radius.
SETTLED = Fraction(1, 2**12)


def zeros_within(
    sample: Sampler, centre: Fraction, radius: Fraction, most_nodes: int = 64, depth: int = BITS
) -> list[Fraction]:
    """The zeros, ascending. If `most_nodes` do not settle them, only those at a change of sign.

    `depth` is the interpolant's precision. It is raised where a cluster is too tight for it.
    """
    bits = depth + max(0, int(log2(size(centre) / radius)))
    values: list[arb] = []
    degree = 8
    while True:
        nodes = _nodes(degree, depth)
        wanted = nodes[1::2] if values else nodes
        fresh = [row[0] for row in sample([(centre + radius * x,) for x in wanted], bits)]
        if values:
            fresh = [*(x for pair in zip(values, fresh, strict=False) for x in pair), values[-1]]
        values = fresh
        if not all(value.is_finite() for value in values) or all(v.is_zero() for v in values):
            return []
        series = _chebyshev_series(_levelled(values, depth), depth)
        model = sum((c * fmpz_poly.chebyshev_t(n) for n, c in enumerate(series)), fmpz_poly())
        zeros = _zeros(model, depth // 2)
        # The first coefficient left out, were the decay to go on as it does.
        last, before = max(map(abs, series[-2:])), max(map(abs, series[-4:-2]))
        error = 1 + (last if last >= before else 4 * abs(series[-1]) + last * last // before)
        if all(_agree(zeros, _zeros(model + shift, 24)) for shift in (error, -error)):
            return [centre + radius * zero for zero in zeros]
        if error < _NOISE and depth < _CLUSTER_BITS:
            return zeros_within(sample, centre, radius, most_nodes, _CLUSTER_BITS)
        if 2 * degree > most_nodes:
            return _between_signs(sample, [centre + radius * x for x in nodes], values, bits)
        degree *= 2


def _between_signs(
    sample: Sampler, places: Sequence[Fraction], values: Sequence[arb], bits: int
) -> list[Fraction]:
    """The zeros at changes of sign, for when a poor interpolant would invent others."""
    changes = [i for i in range(len(places) - 1) if (values[i] > 0) != (values[i + 1] > 0)]
    changes.sort(key=lambda i: abs(2 * i + 2 - len(places)))
    return sorted(
        _regula_falsi(sample, places[i], values[i], places[i + 1], values[i + 1], bits)
        for i in changes[:_MOST_BRACKETS]
    )


def _regula_falsi(
    sample: Sampler, a: Fraction, at_a: arb, b: Fraction, at_b: arb, bits: int
) -> Fraction:
    """Regula falsi (Illinois), after enough halving for the function to look straight."""
    close = abs(a - b) / 2**32
    for step in range(24):
        if at_b.is_zero() or abs(a - b) < close:
            break
        with working_precision(64):
            share = midpoint(at_b.mid() / (at_b - at_a).mid()) if step > 3 else Fraction(1, 2)
        c = shortened(b + (a - b) * share, bits)
        ((at_c,),) = sample([(c,)], bits)
        if abs(c - b) < close or not at_c.is_finite():
            return c
        with working_precision(64):
            a, at_a = (b, at_b) if (at_c > 0) != (at_b > 0) else (a, at_a / (1 + (step > 3)))
        b, at_b = c, at_c
    return b


@lru_cache(maxsize=8)
def _nodes(degree: int, bits: int) -> tuple[Fraction, ...]:
    with working_precision(bits + 16):
        return tuple(midpoint(arb.cos_pi_fmpq(fmpq(j, degree))) for j in range(degree + 1))


def _levelled(values: Sequence[arb], bits: int) -> Sequence[arb]:
    """The values times an exponential that takes out a steep trend."""
    with working_precision(bits + 16):
        right, left = (max(abs(v).mid() for v in side) for side in (values[:2], values[-2:]))
        trend = ((left / right).log() / 2).mid() if right > 0 and left > 0 else arb(0)
        if abs(trend) < 4:
            return values
        places = map(to_ball, _nodes(len(values) - 1, bits))
        return [value * (trend * x).exp() for x, value in zip(places, values, strict=True)]


def _chebyshev_series(values: Sequence[arb], bits: int) -> list[int]:
    """Integer coefficients of a positive multiple of the interpolant."""
    degree = len(values) - 1
    with working_precision(bits + 16):
        cosines = [arb.cos_pi_fmpq(fmpq(j, degree)) for j in range(2 * degree)]
        unit = max(abs(value).mid() for value in values) * degree / 2 ** (bits - 16)
        weights = [1, *[2] * (degree - 1), 1]
        span = range(degree + 1)
        table = arb_mat([[cosines[n * j % (2 * degree)] for j in span] for n in span])
        column = arb_mat([[w * value / unit] for w, value in zip(weights, values, strict=True)])
        sums = (table * column).entries()
        return [round(w * midpoint(total)) for w, total in zip(weights, sums, strict=True)]


def _zeros(model: fmpz_poly, bits: int) -> list[Fraction]:
    if model.degree() < 1:
        return []
    inside = (root for root in isolate(model) if root.upper >= -1 and root.lower <= 1)
    return [x for root in inside if abs(x := root.refined(bits).lower) <= 1]


def _agree(first: list[Fraction], second: list[Fraction]) -> bool:
    return len(first) == len(second) and all(
        abs(a - b) < SETTLED for a, b in zip(first, second, strict=True)
    )

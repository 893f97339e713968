"""The Gauss-Legendre rule."""

from functools import lru_cache

from flint import arb

from flintcore.support.runtime import working_precision


@lru_cache(maxsize=64)
def gauss_rule(count: int, precision: int) -> tuple[tuple[arb, ...], tuple[arb, ...]]:
    """The nodes, ascending, and the weights on [0, 1]."""
    with working_precision(precision):
        pairs = [arb.legendre_p_root(count, k, weight=True) for k in range(count)]
        nodes = tuple(((1 - root) / 2).mid() for root, _ in pairs)
        return nodes, tuple((weight / 2).mid() for _, weight in pairs)

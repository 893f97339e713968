"""A regular end: the equations are analytic there, so its conditions hold as they are written."""

from collections.abc import Sequence
from fractions import Fraction

from flint import arb

from flintcore.analysis.ends.problem import stated_values
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr, slope_of, walk
from flintcore.expressions.model import End
from flintcore.numeric.ends.end import EndKind
from flintcore.support.runtime import working_precision

_BITS = 256  # a denominator that is zero to so many bits is taken to vanish


def regular_end(end: End, side: int) -> EndKind:
    return EndKind(end.place, side, exact=end.values)


def is_regular(end: End, rates: Sequence[Expr]) -> bool:
    """Whether the rates are analytic at a finite end, for the values that its conditions allow."""
    assert isinstance(end.place, Expr)
    known = stated_values(end.values) | {VARIABLE: end.place}
    slopes = [slope_of(node.data, node.args[0]) for node in walk(rates) if node.op == "call"]
    bases = [
        node.args[0]
        for node in walk([*rates, *slopes])
        if node.op == "pow" and not _is_natural(node.args[1])
    ]
    leaves = sorted({leaf for e in (*rates, *known.values()) for leaf in e.leaves}, key=repr)
    with working_precision(_BITS):
        # Values with no special property stand in for what is not stated.
        values = {leaf: 1 / (arb(7 + n).sqrt() + arb.pi()) for n, leaf in enumerate(leaves)}
        values |= zip(known, evaluate(known.values(), BALLS, values), strict=True)
        poles = [node for node in walk(rates) if node.op == "call" and node.data == "tan"]
        if not all(value.is_finite() for value in evaluate(poles, BALLS, values)):
            return False
        return not any(
            base.is_finite() and base.contains(0) for base in evaluate(bases, BALLS, values)
        )


def _is_natural(exponent: Expr) -> bool:
    return (
        exponent.op == "number" and Fraction(exponent.data).denominator == 1 and exponent.data > 0
    )

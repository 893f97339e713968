"""What the O(r^p) of leading behaviour states: the whole powers that it passes over vanish."""

import math
from collections.abc import Sequence
from fractions import Fraction

from flintcore.errors import Unsupported
from flintcore.expressions import calculus, graph
from flintcore.expressions.graph import VARIABLE, ZERO, Expr

REMAINDER = graph.symbol("O(...)")  # stands in for one while a condition is read


def without_remainder(
    behaviour: Expr, sizes: Sequence[Expr | None], end: Expr, inward: int
) -> tuple[Expr, range, Fraction]:
    """The written terms, the orders of the derivatives that vanish after them, and the power p."""
    written = graph.substitute(behaviour, {REMAINDER: ZERO})
    size, *others = sizes
    if size is not None and not others:
        shift = {VARIABLE: end + inward * VARIABLE}
        left_out = graph.substitute(calculus.partial(behaviour, REMAINDER) * size, shift)
        known, rest = _powers(graph.substitute(written, shift)), _powers(left_out)
        if known is not None and rest is not None and REMAINDER not in left_out.leaves:
            first = 0 if written is ZERO else math.floor(known[1]) + 1
            vanishing = range(first, math.ceil(rest[0]))
            # After a fractional power, higher derivatives are infinite rather than zero.
            if known[1] < rest[0] and (known[1].denominator == 1 or not vanishing):
                return written, vanishing, rest[0]
    raise Unsupported(
        "one remainder may follow lower powers of the variable, as in f = k r + O(r^3); "
        "give the exponents values, or leave it out and write f ~ k r"
    )


def _powers(expr: Expr) -> tuple[Fraction, Fraction] | None:
    """The lowest and the highest power of the variable, if it is a sum of powers."""
    if expr.is_constant or expr is VARIABLE:
        return Fraction(expr is VARIABLE), Fraction(expr is VARIABLE)
    found = [_powers(argument) for argument in expr.args]
    if None in found or expr.op not in ("add", "mul", "pow"):
        return None
    lowest, highest = zip(*filter(None, found), strict=True)
    if expr.op == "add":
        return min(lowest), max(highest)
    if expr.op == "mul":
        return Fraction(sum(lowest)), Fraction(sum(highest))
    exponent = expr.args[1].data if expr.args[1].op == "number" else None
    if exponent is None or (lowest[0] < highest[0] and (exponent < 0 or exponent.denominator > 1)):
        return None
    return lowest[0] * exponent, highest[0] * exponent

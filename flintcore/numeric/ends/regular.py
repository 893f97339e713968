"""A regular end: the equations are analytic there, so its conditions hold as they are written."""

from collections.abc import Sequence

from flint import acb

from flintcore.analysis.ends.problem import stated_values
from flintcore.analysis.ends.tuning import ROUGH_BITS
from flintcore.expressions.calculus import slope_of
from flintcore.expressions.evaluation import COMPLEX_BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr, call, walk
from flintcore.expressions.model import End
from flintcore.support.runtime import working_precision


def is_regular(end: End, rates: Sequence[Expr]) -> bool:
    """Whether the rates are analytic at a finite end, for the values that its conditions allow.

    A denominator or the base of a root must not vanish for all values of what is not stated. A ball
    that excludes zero at one such value proves that. Complex balls leave no value out of a domain.
    """
    assert isinstance(end.place, Expr)
    known = stated_values(end.values) | {VARIABLE: end.place}
    calls = [node for node in walk(rates) if node.op == "call"]
    nodes = walk([*rates, *(slope_of(node.data, node.args[0]) for node in calls)])
    bases = [n.args[0] for n in nodes if n.op == "pow" and not _is_natural(n.args[1])]
    bases += [call("cos", node.args[0]) for node in calls if node.data == "tan"]
    leaves = sorted({leaf for e in (*rates, *known.values()) for leaf in e.leaves}, key=repr)
    with working_precision(8 * ROUGH_BITS):
        values = {leaf: 1 / (acb(7 + n).sqrt() + acb.pi()) for n, leaf in enumerate(leaves)}
        values |= zip(known, evaluate(known.values(), COMPLEX_BALLS, values), strict=True)
        found = evaluate(bases, COMPLEX_BALLS, values)
        return not any(base.is_finite() and base.contains(0) for base in found)


def _is_natural(exponent: Expr) -> bool:
    return exponent.op == "number" and exponent.data.denominator == 1 and exponent.data > 0

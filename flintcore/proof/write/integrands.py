"""An integrand's series may converge more slowly than the solution's, and then shortens a link."""

from collections.abc import Iterable, Sequence

from flintcore.expressions.graph import VARIABLE, Expr, split_power, walk
from flintcore.proof.check.equations import VectorField
from flintcore.proof.write.numbers import size
from flintcore.proof.write.tuning import INTEGRAND_SHARE
from flintcore.series.ball import BallSeries


def non_polynomial_parts(integrands: Sequence[Expr], field: VectorField) -> list[Expr]:
    """The divisors, roots and functions in them."""
    leaves = {VARIABLE, *field.states}
    return [
        node
        for node in walk(integrands)
        if node.op in ("call", "pow") and split_power(node)[1] <= 1
        if not node.is_constant and node.leaves <= leaves
    ]


def converge(values: Iterable[BallSeries], bits: int) -> bool:
    return all(size(x.error) <= size(x.norm()) - INTEGRAND_SHARE * bits for x in values)

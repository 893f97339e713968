"""A parameter of a behaviour that the equations determine, as k in A exp(-k r)."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

from flintcore.errors import InputError
from flintcore.expressions.graph import Expr
from flintcore.proof.check.equations import simplify
from flintcore.proof.check.formal.constants import UNIT
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.write.cuts import rough
from flintcore.proof.write.tuning import FAINT_BITS
from flintcore.series.field import Field


def solved_for(
    zero: Expr, names: Sequence[Expr], values: Mapping[Expr, Fraction]
) -> tuple[Expr, Expr] | None:
    """One of the names, and its formula in the other `values`, if `zero` vanishes at these."""
    field = Field()
    for factor, _ in field.of(zero).parts()[0].factor()[1]:
        for name in (x for x in names if x in field.atoms_of(factor)):
            for root in _roots([x.expr() for x in field.by_powers(factor, name)]):
                if (
                    name not in root.leaves
                    and UNIT not in root.leaves
                    and root.leaves <= values.keys()
                ):
                    with suppress(Refused):
                        error = abs(rough(root, values) - values[name])
                        if error * 2**FAINT_BITS < (abs(values[name]) or 1):
                            return name, root
    return None


def _roots(coefficients: Sequence[Expr]) -> Iterator[Expr]:
    """The real ones of a polynomial of degree one or two."""
    if len(coefficients) == 2:
        yield simplify(-coefficients[0] / coefficients[1])
    elif len(coefficients) == 3:
        c, b, a = coefficients
        with suppress(InputError):
            root = simplify(b * b - 4 * a * c) ** Fraction(1, 2)
            yield from ((x - b) / (2 * a) for x in (root, -root))

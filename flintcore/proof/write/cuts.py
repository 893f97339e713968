"""Cut the domain where the argument of a piecewise function changes its sign."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from flintcore.analysis.features import sign_changes
from flintcore.errors import InputError
from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import PI, VARIABLE, ZERO, Expr, number, substitute
from flintcore.expressions.model import Place
from flintcore.expressions.pieces import on_piece, switches
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.equations import simplify
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.write.numbers import middle
from flintcore.proof.write.tuning import COARSE_BITS, LONGEST_DENOMINATOR, ROUGH_BITS
from flintcore.support.runtime import working_precision


@dataclass(frozen=True)
class CutInterval:
    left: Place
    right: Place
    signs: tuple[tuple[Expr, int], ...] = ()
    is_shifted: bool = False  # whether its arc's variable begins at 0 in any case


def rough(expr: Expr, values: Mapping[Expr, Fraction], bits: int = 0) -> Fraction:
    if expr.op == "number":
        return Fraction(expr.data)
    with working_precision(COARSE_BITS + bits):
        [ball] = evaluate([expr], BALLS, {leaf: to_ball(values[leaf]) for leaf in expr.leaves})
        if not ball.is_finite():
            raise Refused("domain", "a place or the argument of a piecewise function has no value")
        return middle(ball)


def pieces_of(
    exprs: Sequence[Expr],
    whole: CutInterval,
    span: tuple[Fraction, Fraction],
    values: Mapping[Expr, Fraction],
) -> list[CutInterval]:
    """Zeros are sought within twice the span. The checker refuses a piece that misses one."""
    pieces, length = [whole], span[1] - span[0]

    def numeric(place: Place, beside: Place) -> Fraction:
        if not isinstance(place, str):
            return rough(place, values)
        near = [] if isinstance(beside, str) else [rough(beside, values)]
        return max([*span, *near]) + length if place == "inf" else min([*span, *near]) - length

    for switch in switches(exprs):
        finer = []
        for piece in pieces:
            analytic = on_piece(switch, dict(piece.signs))
            low, high = numeric(piece.left, piece.right), numeric(piece.right, piece.left)
            margin = (high - low) / 2**ROUGH_BITS
            zeros = [
                zero
                for zero in _zeros(analytic, low, high, values)
                if (piece.left == "-inf" or rough(zero, values) > low + margin)
                and (piece.right == "inf" or rough(zero, values) < high - margin)
            ]
            for left, right in pairwise((piece.left, *zeros, piece.right)):
                inside = (numeric(left, right) + 2 * numeric(right, left)) / 3
                sign = 1 if rough(analytic, {**values, VARIABLE: inside}) > 0 else -1
                finer.append(CutInterval(left, right, (*piece.signs, (switch, sign))))
        pieces = finer
    return pieces


def _zeros(
    expr: Expr, low: Fraction, high: Fraction, values: Mapping[Expr, Fraction]
) -> Iterator[Expr]:
    """The zeros between `low` and `high`, as exact expressions, in order."""
    slope = partial(expr, VARIABLE)
    if slope.is_constant:
        yield from () if slope is ZERO else [simplify(-substitute(expr, {VARIABLE: ZERO}) / slope)]
        return
    held = {leaf: number(values[leaf]) for leaf in expr.leaves - {VARIABLE}}
    for zero in sign_changes(substitute(expr, held), low, high):
        yield _recognised(expr, zero)


def _recognised(expr: Expr, zero: Fraction) -> Expr:
    """A fraction, a multiple of pi or a square root at which the expression is exactly zero."""

    def short(value: Fraction) -> Expr:
        return number(value.limit_denominator(LONGEST_DENOMINATOR))

    root = int(math.copysign(1, zero)) * short(zero**2) ** Fraction(1, 2)
    for guess in (short(zero), short(zero / rough(PI, {})) * PI, root):
        try:
            if simplify(substitute(expr, {VARIABLE: guess})) is ZERO:
                return guess
        except InputError:
            continue
    raise Refused("pieces", f"the zero near {float(zero):.6g} has no simple exact form")

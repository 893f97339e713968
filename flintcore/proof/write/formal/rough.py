"""The checker's sums without their errors, at one value of the parameters."""

from collections.abc import Mapping
from fractions import Fraction

from flint import acb, arb, ctx

from flintcore.expressions.graph import Expr, number
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.block import MonomialSum
from flintcore.proof.check.formal.arithmetic import Sums
from flintcore.proof.check.formal.constants import UNIT, Constant
from flintcore.proof.check.formal.sums import Errors, Sum, log_size
from flintcore.proof.write.numbers import dyadic, middle
from flintcore.proof.write.tuning import GUARD_BITS


class RoughSums(Sums):
    """A term whose ball holds zero counts as zero."""

    def __init__(self, values: Mapping[Expr, Fraction], radius: Fraction, bits: float) -> None:
        # A term that vanishes only at these very values must stay, so they are moved a little.
        unit = 2 ** (ctx.prec - 2 * GUARD_BITS)
        nudges = (Fraction(2 * n + 3, unit) for n in range(len(values)))
        pairs = zip(values.items(), nudges, strict=True)
        box = {name: to_ball(x + nudge * (x or 1)) for (name, x), nudge in pairs}
        super().__init__(box, radius, bits)

    def whole(self, terms: Mapping[int, Constant], errors: Errors = ()) -> Sum:
        return Sum(self, {key: c for key, c in terms.items() if not c.ball.contains(0)}, {})

    def root(self, base: Sum, exponent: Fraction) -> Sum:
        return base if exponent > 0 and not base.terms else super().root(base, exponent)

    def numerical(self, ball: acb) -> Constant:
        """A constant with no closed form, which the certificate gives as a fraction."""
        total, blur = self.constants.number(0), abs(ball).upper() * arb((1, GUARD_BITS - ctx.prec))
        for part, unit in ((ball.real, self.constants.one), (ball.imag, self.constants.unit)):
            if abs(part) > blur:
                total += unit * self.constants.named(number(middle(part)), part + arb(0, blur))
        return total

    def phase(self, key: int) -> int:
        """The sign of the fastest part of a monomial's phase, or 0 if it does not oscillate."""
        parts = [x for x in self.monomials.parts(key) if x[1].is_imaginary]
        top = max((x.scale for _, x, _ in parts), default=None)
        rate = sum(float(x.constant.ball.real) * w for _, x, w in parts if x.scale == top)
        return (rate > 0) - (rate < 0)

    def expansion(self, value: Sum, is_real: bool = False) -> MonomialSum:
        """The expansion of the real part. A real value needs one of each two conjugate terms."""
        head, rest = list[Expr](), list[Expr]()
        for key in sorted(value.terms, key=self.monomials.level, reverse=True):
            constant, phase = value.terms[key], self.phase(key)
            if is_real and phase < 0:
                continue
            monomial = self.monomials.expr(key) * (2 if is_real and phase else 1)
            if constant.exact is not None:
                head.append(constant.expr() * monomial)
                continue
            # A small term needs few digits.
            bits = round(max(0, self.bits + value.sizes[key] - value.size)) + GUARD_BITS
            parts = (constant.ball.real, constant.ball.imag if phase else arb(0))
            real, imaginary = (
                dyadic(middle(x), bits) if log_size(x) > log_size(constant.ball) - bits else 0
                for x in parts
            )
            rest.append((real + imaginary * UNIT) * monomial)
        return MonomialSum(tuple(head), tuple(rest))


def midpoints(value: Sum) -> Sum:
    """With no formulas, and no radii that Newton's method would let grow."""
    constants = value.space.constants
    return value.space.whole({k: Constant(constants, c.ball.mid()) for k, c in value.terms.items()})

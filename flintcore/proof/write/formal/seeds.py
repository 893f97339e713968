"""The leading term of a function that falls like a Gaussian, as in u'' = -u log u."""

from contextlib import suppress

from flintcore.expressions.graph import VARIABLE, ZERO, Expr, add
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.formal.constants import Constant
from flintcore.proof.check.formal.sums import Sum
from flintcore.proof.check.formal.tail import state_sums
from flintcore.proof.write.formal.operator import FormalOperator
from flintcore.proof.write.formal.rough import RoughSums
from flintcore.proof.write.tuning import NEWTON_STEPS, SPARE_LEVELS
from flintcore.series.ball import OutsideDomain

_GAUSSIAN_POWERS = (2, 4, 3)  # of r in log u


def _miss(field: VectorField, sums: RoughSums, value: Sum) -> Sum:
    """The highest derivative less its rate."""
    states = state_sums(field, [value])
    [rate] = sums.of([field.rates[1]], dict(zip(field.states, states, strict=False)))
    return states[-1].derivative() - rate


def gaussian(
    field: VectorField, sums: RoughSums, sign: int, shift: Expr
) -> tuple[Expr, Expr] | None:
    """sign exp(a r^p + shift r^(p - 1) + ...) up to the terms that vanish; and r^(p - 1)."""
    monomials, number = sums.monomials, sums.constants.number

    def value(logarithm: Sum) -> Sum:
        return sums.exp(logarithm).scaled(number(sign))

    def miss(factor: int, power: int) -> Constant:
        trial = value(sums.term(number(factor), monomials.power(power)))
        relative = _miss(field, sums, trial) / trial
        top = monomials.power(field.moving * (power - 1))
        return relative.terms[top] if relative.lead == top else number(0)

    for power in _GAUSSIAN_POWERS if field.moving == 2 else ():
        with suppress(OutsideDomain):
            # The leading term of the equation is b a + c a^2, which two values of a determine.
            once, twice = miss(-8, power) / number(-8), miss(-16, power) / number(-16)
            factor = number(-8) + number(8) * once / (twice - once)
            if not factor.ball.real < 0 or factor.exact is None:
                continue
            mode = VARIABLE ** (power - 1)
            logarithm = sums.of([factor.expr() * VARIABLE**power + shift * mode])[0]
            for _ in range(NEWTON_STEPS):
                centre = value(logarithm)
                operator = FormalOperator(field, sums, [centre], lambda *_: True, 2 * SPARE_LEVELS)
                [residual] = operator.residuals()
                operator.rows[0][0] -= residual / centre  # Newton's method in log u
                change = operator.leading_correction([residual])[0] / centre
                if change.lead is None or monomials.vanishes(change.lead):
                    return add(ZERO, *sums.expansion(centre).head), mode
                logarithm += change
    return None

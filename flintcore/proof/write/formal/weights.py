"""The least weights for which the faces of Lemma 9 hold, with some room."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import arb

from flintcore.expressions.graph import Expr
from flintcore.proof.check.formal.monomials import Monomials
from flintcore.proof.check.formal.sums import Sum, log_size
from flintcore.proof.check.formal.tail import TailLinearisation
from flintcore.proof.write.formal.operator import RadiusTooSmall
from flintcore.proof.write.numbers import dyadic, middle, two_to
from flintcore.proof.write.tuning import EXIT_FALL, ITERATIONS, SPARE_BITS, TRIES

_ROOM = Fraction(3, 2)
_ENTRY_SHARE = Fraction(1, 4)  # of the way from a mode up to its allowance, at which it is bounded


@dataclass(frozen=True)
class Allowance:
    """A mode's amplitude must be o(the monomial), and should be below 2^size at R."""

    key: int
    size: float
    exits: bool


def weights_of(
    linear: TailLinearisation, allowances: Sequence[Allowance]
) -> tuple[list[Expr], float]:
    """And the bits by which one of them exceeds its allowance at R."""
    sums, monomials = linear.sums, linear.sums.monomials
    fall = monomials.key(
        Fraction(1), sums.constants.number(-dyadic(EXIT_FALL / monomials.radius, 1))
    )
    keys = [
        min(x.key, 0, key=monomials.level) + fall
        if x.exits
        else monomials.raised(x.key, _ENTRY_SHARE)
        for x in allowances
    ]
    floors = sizes = [x.size - SPARE_BITS * x.exits for x in allowances]

    def factors(sizes: Sequence[float]) -> list[Fraction]:
        return [two_to(x - monomials.size(key)) for x, key in zip(sizes, keys, strict=True)]

    current = factors(sizes)
    for _ in range(TRIES):
        weights = (
            sums.term(sums.constants.number(c), k) for c, k in zip(current, keys, strict=True)
        )
        couplings = linear.couplings(linear.block(list(weights)))
        earlier, keys = (keys, current), _raised(monomials, keys, couplings, linear.forcing)
        for key, allowance in zip(keys, allowances, strict=True):
            if not monomials.vanishes(key - allowance.key):
                raise RadiusTooSmall("a term of the remainder outgrows the stated behaviour")
        needed = _factors(linear, keys, couplings, allowances, factors(floors))
        if keys == earlier[0] and all(a <= b for a, b in zip(needed, current, strict=True)):
            excess = max(
                log_size(arb(c.numerator) / c.denominator) + monomials.size(key) - x.size
                for c, key, x in zip(current, keys, allowances, strict=True)
            )
            return [c * monomials.expr(key) for c, key in zip(current, keys, strict=True)], excess
        current = [_ROOM * x for x in needed]
    raise RadiusTooSmall("the nonlinear terms are too strong")


def _primitive(monomials: Monomials, key: int) -> int:
    """The order of the integral of a monomial."""
    slope = monomials.slope(key + monomials.r)
    return key - max(slope, key=monomials.level) if slope else monomials.log


def _raised(
    monomials: Monomials, keys: list[int], couplings: list[list[Sum]], forcing: list[Sum]
) -> list[int]:
    """Each weight is at least of the order of the integral of what pushes its coordinate."""
    keys = list(keys)
    for _ in range(len(keys) + 1):
        for i, row in enumerate(couplings):
            pushes = [key for key, _ in forcing[i].magnitudes()]
            pushes += [k + keys[j] for j, x in enumerate(row) if j != i for k, _ in x.magnitudes()]
            if pushes:
                push = monomials.modulus(max(pushes, key=monomials.level))
                keys[i] = max(keys[i], _primitive(monomials, push), key=monomials.level)
    return keys


def _factors(
    linear: TailLinearisation,
    keys: list[int],
    couplings: list[list[Sum]],
    allowances: Sequence[Allowance],
    floors: list[Fraction],
) -> list[Fraction]:
    one, pulls = linear.sums.constants.one, list[list[Fraction]]()
    for i, (row, allowance) in enumerate(zip(couplings, allowances, strict=True)):
        pushes = [x.scaled(one, key) for x, key in zip(row, keys, strict=True)]
        rise = pushes[i] - linear.sums.term(one, keys[i]).derivative()
        rise, pushes[i] = rise if allowance.exits else -rise, linear.forcing[i]
        if rise.lead is None or not rise.is_positive():
            raise RadiusTooSmall("a mode does not keep to its order")
        ratios = [
            (x.envelope().scaled(one, -rise.lead).norm() / rise.least()).upper() for x in pushes
        ]
        if not all(x.is_finite() for x in ratios):
            raise RadiusTooSmall("the modes are coupled too strongly")
        pulls.append([dyadic(middle(x), 16) for x in ratios])  # The diagonal holds the forcing.
    found = floors
    for _ in range(ITERATIONS):
        needs = [
            _ROOM * sum(x * (1 if j == i else found[j]) for j, x in enumerate(row))
            for i, row in enumerate(pulls)
        ]
        if all(need <= old for need, old in zip(needs, found, strict=True)):
            return found
        found = [max(old, dyadic(_ROOM * need, 4)) for old, need in zip(found, needs, strict=True)]
    raise RadiusTooSmall("the modes are coupled too strongly")

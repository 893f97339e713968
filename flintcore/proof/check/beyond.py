"""Lemma 3b: values and integrals on [R, inf), for every solution that stays in the block.

Both use the mean value form about the block's centre. The proof is in docs/infinite-ends.md.
"""

from collections.abc import Callable, Mapping
from fractions import Fraction
from types import MappingProxyType

from flint import arb, ctx

from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.graph import VARIABLE, Expr, substitute
from flintcore.proof.check.equations import simplify
from flintcore.proof.check.far import FEW_TERMS, MOST_TERMS, Far, FarRing
from flintcore.proof.check.formal.tail import FormalTail
from flintcore.proof.check.hypotheses import require, within_domain
from flintcore.proof.check.intervals import End, Interval
from flintcore.proof.check.tail import BlockEquations, beyond

_NONE: Mapping[Expr, arb] = MappingProxyType({})
_LEAST_GAIN = 16  # by which twice the terms must narrow an enclosure, for more to be tried


def integral_beyond(
    tail: BlockEquations | FormalTail, integrand: Expr, constants: Mapping[Expr, arb] = _NONE
) -> arb:
    """The integral over [R, inf), which converges absolutely.

    The integrand is a formula in the variable, the states and the symbols of `constants`.
    """
    if isinstance(tail, FormalTail):
        return tail.integral(integrand)
    total = _enclose(tail, integrand, constants, Far.integral)
    require(total.is_bounded, "tail-integral", beyond(tail.ring.radius))
    return total.ball()


def value_beyond(
    tail: BlockEquations | FormalTail,
    formula: Expr,
    point: Fraction,
    constants: Mapping[Expr, arb] = _NONE,
) -> arb:
    """The value of such a formula at a point of [R, inf)."""
    if isinstance(tail, FormalTail):
        return tail.value(formula, point)
    place = beyond(tail.ring.radius)
    require(point >= tail.ring.radius, "shape", f"the point is not {place}")
    total = _enclose(tail, formula, constants, lambda value: value.at(point))
    require(total.is_bounded, "domain", f"a value has no bound {place}")
    return total.ball()


def _enclose(
    tail: BlockEquations,
    formula: Expr,
    constants: Mapping[Expr, arb],
    measure: Callable[[Far], Interval],
) -> Interval:
    """A linear functional of g(y) = g(centre) + g'(block) (y - centre)."""
    states, radius = tail.field.states, tail.ring.radius
    known = formula.leaves <= {VARIABLE, *states, *constants}
    require(known, "shape", "a formula holds a quantity that the block does not bound")
    with within_domain(beyond(radius)):
        given = {name: Interval.from_ball(x) for name, x in constants.items() if name not in states}

        def leaves(ring: FarRing) -> dict[Expr, Far]:
            return {name: ring.term(x) for name, x in given.items()} | {VARIABLE: ring.variable}

        # Evaluating the formula itself shows that it is analytic in the block.
        exprs = [formula, *(partial(formula, state) for state in states)]
        _, *slopes = tail.along(exprs, leaves(tail.ring))
        parts = (slope * tail.offsets[j] for j, slope in enumerate(slopes))
        spread = measure(sum(parts, tail.ring.number(0)))
        central = simplify(substitute(formula, dict(zip(states, tail.block.centre, strict=True))))

        def expanded(terms: int) -> Interval:
            ring = FarRing(radius, terms)
            return measure(evaluate([central], ring, leaves(ring))[0])

        terms, best = FEW_TERMS, expanded(FEW_TERMS)
        while 2 * terms <= MOST_TERMS and _matters(best, spread):
            terms, earlier = 2 * terms, _width(best)
            best = best.meet(expanded(terms))
            if terms > 2 * FEW_TERMS and not _LEAST_GAIN * _width(best) < earlier:
                break
        return best + spread


def _width(interval: Interval) -> End:
    return (interval + -interval).high


def _matters(central: Interval, spread: Interval) -> bool:
    """Whether the truncation at the centre is the largest error."""
    if not central.is_bounded:
        return spread.is_bounded
    return _width(central) > max(_width(spread), central.size / 2**ctx.prec)

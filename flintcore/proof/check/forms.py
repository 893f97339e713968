"""Mean value forms: numbers that depend on the offsets e of the solution at the joints."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from flint import arb, ctx

from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.graph import Expr
from flintcore.expressions.pieces import on_piece, switches
from flintcore.proof.check.hypotheses import require
from flintcore.series.ball import BallSeriesRing, OutsideDomain
from flintcore.support.runtime import working_precision

Radii = Sequence[Sequence[arb]]  # by joint and coordinate: a bound of |e|


@dataclass(frozen=True)
class SlopeForm:
    """A continuous q(e) with q(0) in `value` and q(e) - q(e') in `slopes` (e - e').

    This holds for all offsets within the reach. The slopes are by joint and coordinate. A part that
    comes from a block has no slopes, and varies within `value`: enough for existence, which is all
    that is claimed with a block.
    """

    value: arb
    slopes: Mapping[int, Sequence[arb]] = field(default_factory=dict)

    def scaled(self, factor: arb) -> "SlopeForm":
        slopes = {i: [x * factor for x in row] for i, row in self.slopes.items()}
        return SlopeForm(self.value * factor, slopes)

    def over(self, radii: Radii) -> arb:
        """Every value that it takes within the radii."""
        return self.value + arb(0, sum((abs(x) * r for x, r in self._pairs(radii)), arb(0)))

    def miss(self, radii: Radii) -> arb:
        """How far it is, within the radii, from the affine function that its midpoints give."""
        return sum((x.rad() * r for x, r in self._pairs(radii)), self.value.rad())

    def _pairs(self, radii: Radii) -> Iterable[tuple[arb, arb]]:
        return (x for i, row in self.slopes.items() for x in zip(row, radii[i], strict=True))


def total(forms: Iterable[SlopeForm]) -> SlopeForm:
    value, slopes = arb(0), dict[int, Sequence[arb]]()
    for form in forms:
        value += form.value
        for i, row in form.slopes.items():
            slopes[i] = [a + b for a, b in zip(slopes[i], row, strict=True)] if i in slopes else row
    return SlopeForm(value, slopes)


def coordinate(joint: int, k: int, size: int, value: arb) -> SlopeForm:
    """The value plus one coordinate of a joint's offset."""
    return SlopeForm(value, {joint: [arb(j == k) for j in range(size)]})


def analytic_values(exprs: Iterable[Expr], balls: Mapping[Expr, arb]) -> list[arb]:
    """Their values; `OutsideDomain` unless they are analytic wherever the leaves may be."""
    exprs, ring = list(exprs), BallSeriesRing(1)
    known = all(expr.leaves <= balls.keys() for expr in exprs)
    require(known, "shape", "a formula holds a quantity that the certificate does not bound")
    with working_precision(ctx.prec, 2):
        leaves = {leaf: ring.series([ball]) for leaf, ball in balls.items()}
        values = [series.at(arb(0)) for series in evaluate(exprs, ring, leaves)]
    if not all(value.is_finite() for value in values):
        raise OutsideDomain("a value is not finite")
    return values


def compose(formula: Expr, forms: Mapping[Expr, SlopeForm], reach: Radii) -> SlopeForm:
    """The chain rule, for a formula whose leaves have these forms."""
    if formula in forms:
        return forms[formula]
    used = {leaf: form for leaf, form in forms.items() if leaf in formula.leaves}
    ranges = {leaf: form.over(reach) for leaf, form in used.items()}
    signs: dict[Expr, int] = {}
    for switch in switches([formula]):
        [ball] = analytic_values([on_piece(switch, signs)], ranges)
        if not abs(ball) > 0:
            raise OutsideDomain("the argument of a piecewise function may change its sign")
        signs[switch] = 1 if ball > 0 else -1
    formula = on_piece(formula, signs) if signs else formula
    _, *slopes = analytic_values([formula, *(partial(formula, leaf) for leaf in used)], ranges)
    [value] = analytic_values([formula], {leaf: form.value for leaf, form in used.items()})
    return SlopeForm(value, total(map(SlopeForm.scaled, used.values(), slopes)).slopes)

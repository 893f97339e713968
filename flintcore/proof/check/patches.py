"""The solutions that one link covers, as series in a variable s that runs from 0 to 1.

A quantity is an expression in the arc's variable, its states and the problem's parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from operator import add

from flint import arb, arb_poly

from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import evaluate, integer_power
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, number
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.certificate import Effort, Step
from flintcore.proof.check.contraction import Shifted, StartSeries, from_power
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.forms import Radii, SlopeForm
from flintcore.proof.check.link import Link
from flintcore.series.ball import BallSeries, BallSeriesRing, OutsideDomain
from flintcore.support.runtime import working_precision
from flintcore.support.work import spend

Slopes = dict[int, list[Shifted]]  # by joint and coordinate
_partial = lru_cache(maxsize=1024)(partial)


class Patch(ABC):
    """Its methods enclose a quantity at each s, for every solution of the link that they name."""

    joint: int  # at which its link begins
    link: Link
    left: Fraction
    right: Fraction
    clock: Expr  # s dr/ds, over s^`lag`
    lag: int
    fine: Effort
    coarse: Effort

    @abstractmethod
    def over(self, exprs: Sequence[Expr], radii: Radii | None, terms: int) -> list[Shifted]:
        """For all offsets within the radii; or, with None, for the offset zero."""

    @abstractmethod
    def slopes(self, expr: Expr, reach: Radii) -> Slopes:
        """The derivatives by the offsets, anywhere within the reach."""

    @abstractmethod
    def fraction(self, position: arb) -> arb:
        """The s of a position."""

    def value(self, expr: Expr, position: arb, positions: arb, reach: Radii) -> SlopeForm:
        """At a point that stays in `positions`, and that is `position` for the offset zero."""
        centre, slopes = self._expand(expr, reach)
        here, there = self.fraction(position), self.fraction(positions)
        rows = {i: [value_at(x, there) for x in row] for i, row in slopes.items()}
        return SlopeForm(value_at(centre, here), rows)

    def integral(self, expr: Expr, position: arb, positions: arb, reach: Radii) -> SlopeForm:
        """From the left end to such a point."""
        centre, slopes = self._expand(expr * self.clock, reach)
        lowest = centre[0] + self.lag
        if lowest <= 0:
            raise OutsideDomain("an integrand may have no finite integral")

        def up_to(value: Shifted, s: arb) -> arb:
            # The terms below `lowest` vanish for all parameters, and so do their derivatives.
            series = from_power(value, centre[0])
            spend(lowest)
            powers = series.polynomial.left_shift(lowest - 1).integral()
            return BallSeries(powers, powers.length() + 1, series.error).at(s)

        here, there = self.fraction(position), self.fraction(positions)
        rows = {i: [up_to(x, there) for x in row] for i, row in slopes.items()}
        return SlopeForm(up_to(centre, here), rows)

    def _expand(self, expr: Expr, reach: Radii) -> tuple[Shifted, Slopes]:
        with working_precision(self.fine.bits, self.fine.terms):
            [centre] = self.over([expr], None, self.fine.terms)
        with working_precision(self.coarse.bits, self.coarse.terms):
            return centre, self.slopes(expr, reach)


def value_at(value: Shifted, s: arb) -> arb:
    lowest, series = value
    factor = integer_power(s if lowest > 0 else 1 / s, abs(lowest)) if lowest else 1
    found: arb = series.at(s) * factor
    return found


def _distances(link: Link, radii: Sequence[arb] | None) -> list[arb]:
    """The bound of w for offsets within the radii."""
    return [
        sum((to_ball(x) * r for x, r in zip(row, radii or (), strict=False)), to_ball(least))
        for least, row in zip(link.defect, link.slack, strict=True)
    ]


class StepPatch(Patch):
    """A parameter that is no state is taken from joint 0, where `symbols` are the candidates."""

    def __init__(
        self,
        field: VectorField,
        left: Fraction,
        step: Step,
        link: Link,
        joint: int,
        symbols: Mapping[Expr, Fraction],
    ) -> None:
        self.field, self.step, self.link, self.joint = field, step, link, joint
        self.left, self.right, self.symbols = left, left + step.width, symbols
        self.clock, self.lag, self.fine, self.coarse = number(step.width), 1, step.fine, step.coarse

    def fraction(self, position: arb) -> arb:
        return (position - to_ball(self.left)) / to_ball(self.step.width)

    def over(self, exprs: Sequence[Expr], radii: Radii | None, terms: int) -> list[Shifted]:
        ring, own = BallSeriesRing(terms), radii[self.joint] if radii else None
        used = {leaf for expr in exprs for leaf in expr.leaves}
        leaves = {VARIABLE: ring.series([to_ball(self.left), to_ball(self.step.width)])}
        for k, (name, value) in enumerate(self.symbols.items()):
            leaves[name] = ring.number(value).widened(radii[0][k] if radii else arb(0))
        for j, distance in enumerate(_distances(self.link, own)):
            if self.field.states[j] in used:
                for entry, radius in zip(self.step.variation[j], own or (), strict=False):
                    distance += entry.norm() * radius
                series = BallSeries(self.step.orbit[j].balls(), terms, distance)
                leaves[self.field.states[j]] = series
        return [(0, series) for series in evaluate(exprs, ring, leaves)]

    def slopes(self, expr: Expr, reach: Radii) -> Slopes:
        terms, states = self.coarse.terms, self.field.states
        others = [ZERO if name in states else _partial(expr, name) for name in self.symbols]
        exprs = [expr, *(_partial(expr, state) for state in states), *others]
        _, *values = self.over(exprs, reach, terms)  # the first shows that it is analytic
        own = [BallSeries(arb_poly(), terms)] * len(states)
        for j, state in enumerate(states):
            if state in expr.leaves:
                row = zip(own, self.step.variation[j], self.link.slack[j], strict=True)
                own = [
                    x + values[j][1] * BallSeries(entry.balls(), terms, to_ball(slack))
                    for x, entry, slack in row
                ]
        return {0: values[len(states) :], self.joint: [(0, series) for series in own]}


class OpeningPatch(Patch):
    """Its offsets are those of its own parameters, which include the problem's."""

    def __init__(self, series: StartSeries, link: Link, joint: int) -> None:
        self.series, self.link, self.joint = series, link, joint
        self.left, self.right = series.heads.system.start, series.end
        self.clock, self.lag = series.clock, 0
        self.fine, self.coarse = series.opening.fine, series.opening.coarse

    def fraction(self, position: arb) -> arb:
        share = (position - to_ball(self.left)) / to_ball(self.right - self.left)
        return share.root(self.series.opening.ramification)

    def over(self, exprs: Sequence[Expr], radii: Radii | None, terms: int) -> list[Shifted]:
        own = radii[self.joint] if radii else [arb(0)] * len(self.link.entry)
        series, spread = self.series, [arb(0, radius) for radius in own]
        states = series.states(spread, _distances(self.link, own), terms)
        return series.along(exprs, states, series.box(spread))

    def slopes(self, expr: Expr, reach: Radii) -> Slopes:
        series, terms = self.series, self.coarse.terms
        moving = series.field.states[: series.field.moving]
        exprs = [expr, *(_partial(expr, leaf) for leaf in (*moving, *series.parameters))]
        _, *values = self.over(exprs, reach, terms)
        found = []
        for k, direct in enumerate(values[len(moving) :]):
            parts, columns = [direct], series.slopes(k, series.spread(), terms)
            for j, ((v, x), (w, y)) in enumerate(zip(values[: len(moving)], columns, strict=False)):
                parts.append((v + w, x * y.widened(to_ball(self.link.slack[j][k]))))
            lowest = min(v for v, _ in parts)
            found.append((lowest, reduce(add, (from_power(part, lowest) for part in parts))))
        return {self.joint: found}

"""An eigenfunction between the last cell and an open end.

These tails cost nothing to make, and see only that an integral plainly converges. `local_tail`
has the exponents from the analysis of the end, which decide the other cases.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

from flint import arb, arb_poly, ctx

from flintcore.analysis.ends import Chart, LocalSolution, Mode, Undecided, combination, linear_modes
from flintcore.analysis.features import fixed_parts, poles
from flintcore.analysis.linear import linear_parts
from flintcore.analysis.normal_form import normal_form, rough_place
from flintcore.expressions.graph import VARIABLE, Expr, symbol
from flintcore.expressions.linearity import functions_in
from flintcore.numeric.ends.tail import LocalTail
from flintcore.numeric.spectra.counted.frobenius import FrobeniusEnd
from flintcore.numeric.spectra.counted.fuchsian import Fuchsian
from flintcore.numeric.spectra.counted.starts import (
    Local,
    RegularShotEnd,
    ShotEnd,
    ShotStart,
    Trend,
)
from flintcore.numeric.spectra.counted.sturm_liouville import SLOPE, BoundaryForm, SturmLiouville, Y
from flintcore.numeric.spectra.parameter import LAMBDA
from flintcore.numeric.spectra.tuning import FAR, PLAIN_DECAY, SAME
from flintcore.solution.piecewise import PiecewiseSeries, Tail
from flintcore.solution.samples import sampled
from flintcore.support.runtime import working_precision


@dataclass
class _OwnTail(Tail[arb]):
    equation: SturmLiouville
    end: ShotEnd
    unknowns: Mapping[Expr, arb]

    def _through_equation(self, expr: Expr, x: arb, y: arb, slope: arb) -> arb:
        varying = {VARIABLE: [x], Y: [y], SLOPE: [slope]}
        found: arb = sampled(self.equation.in_y(expr), varying, self.unknowns)[0]
        return found

    def _trend(self, node: Expr, solution: Callable[[arb], list[Local]]) -> Trend:
        (of_y, of_slope), _ = linear_parts(self.equation.in_y(node), [Y, SLOPE])
        with working_precision(4 * FAR):
            value = self.unknowns[LAMBDA].mid()
            return self.end.trend(BoundaryForm(of_y, of_slope), value, solution(value))

    def _plain_decay(self, sizes: Sequence[arb]) -> float | None:
        """From the integrand times the distance, at the two offsets of `ShotEnd.local`."""
        near, far = (each.abs_upper() for each in sizes)
        if far.is_zero():
            return math.inf
        decay = float((near / far).log()) / math.log(2) / (self.end.octaves // 2)
        return decay - PLAIN_DECAY / 2 if decay > PLAIN_DECAY else None


@dataclass
class NegligibleTail(_OwnTail):
    """The solution has died away. It is zero, give or take a bound that goes on falling."""

    cut: arb
    state: tuple[arb, arb]  # y and y' there
    accurate: arb  # the last point at which the cells have their relative accuracy

    def values(self, nodes: Sequence[Expr], x: arb) -> list[arb]:
        y, slope = self.state
        bound = arb(0, 2 * (-abs((x - self.cut) * slope / y) / 4).exp().abs_upper())
        return [self._through_equation(node, x, y * bound, slope * bound) for node in nodes]

    def limit(self, node: Expr) -> arb | None:
        return arb(0) if self._trend(node, self.end.local).order < 0 else None

    def decay(self, integrand: Expr) -> float | None:
        sizes, end = [], rough_place(self.end.boundary.place, -self.end.inward)
        low, high = sorted((float(self.accurate), end))
        if any(poles(part, low, high) for part in fixed_parts([integrand])):
            return None  # only the true values show that it diverges there
        with working_precision(4 * FAR):
            for d, log_size, rate, _ in self.end.local(self.unknowns[LAMBDA].mid()):
                y = arb(0, log_size.exp().abs_upper())
                sizes.append(
                    d * self._through_equation(integrand, self.end.origin() + d, y, y * rate / d)
                )
            return self._plain_decay(sizes)


@dataclass
class PowerTail(_OwnTail):
    """A Frobenius series, or only the leading power where that is all that matters."""

    start: ShotStart
    factor: arb  # of the start's solution
    origin: arb  # from which its offset counts

    def __post_init__(self) -> None:
        self._derivatives, self._precision = [self.start.terms], ctx.prec

    def _derivative(self, order: int) -> arb_poly:
        """Its terms, times the offset to the power `order`."""
        start, known = self.start, self._derivatives
        while (j := len(known) - 1) < order:
            powers = (start.exponent + k * start.step - j for k in range(known[j].length()))
            terms = zip(powers, known[j].coeffs(), strict=True)
            with working_precision(self._precision):
                known.append(arb_poly([term * p if abs(p) > SAME else arb(0) for p, term in terms]))
        return known[order]

    def _at(self, nodes: Sequence[Expr], offset: arb) -> list[arb]:
        start, name = self.start, self.equation.y.data[0]
        logarithm = (offset / start.offset).log()
        t, size = (logarithm * start.step).exp(), (logarithm * start.exponent).exp() * self.factor

        x = offset + (self.origin if self.end.is_infinite else self.end.origin())

        def derivative(order: int) -> arb:
            return self._derivative(order)(t) * size / offset**order

        # The equation would give a higher derivative as a small difference.
        return [
            derivative(node.data[1])
            if node.data[0] == name and (node.data[1] < 2 or isinstance(self.end, FrobeniusEnd))
            else self._through_equation(node, x, derivative(0), derivative(1))
            for node in nodes
        ]

    def values(self, nodes: Sequence[Expr], x: arb) -> list[arb]:
        return self._at(nodes, x - self.origin)

    def amplitude(self, k: int = 0) -> arb:
        """The factor of the leading power of the distance, or of a later one."""
        start = self.start
        return start.terms[k] * self.factor / abs(start.offset) ** (start.exponent + k * start.step)

    def limit(self, node: Expr) -> arb | None:
        start, (name, order) = self.start, node.data
        if name == self.equation.y.data[0] and not self.end.is_infinite:
            terms = self._derivative(order)
            for k in range(start.terms.length()):
                power = start.exponent + k * start.step - order
                if power > -SAME:
                    return arb(0) if power > SAME else terms[k] * self.factor / start.offset**order
                if abs(terms[k]) > SAME**2 * abs(start.terms[0]):
                    return None
            if isinstance(self.end, FrobeniusEnd):
                return arb(0)
        assert isinstance(self.end, Fuchsian)
        total = arb(0)
        for k in range(1 + (self.end.choice == "mixed")):
            trend = self._trend(node, partial(self.end.power, start.exponent + k * start.step))
            total += trend.limit * self.amplitude(k)
        return total if total.is_finite() else None

    def decay(self, integrand: Expr) -> float | None:
        nodes, sizes = functions_in(integrand), []
        with working_precision(4 * FAR):
            for d in map(self.end.far, (self.end.octaves // 2, self.end.octaves)):
                varying = {node: [y] for node, y in zip(nodes, self._at(nodes, d), strict=True)}
                varying[VARIABLE] = [self.end.origin() + d]
                sizes.append(d * sampled(integrand, varying, self.unknowns)[0])
            return self._plain_decay(sizes)


def local_tail(
    equation: SturmLiouville, end: ShotEnd, series: PiecewiseSeries[arb]
) -> tuple[LocalTail | None, arb]:
    """The local solution that continues a series, and the point from which it does.

    There is none if the series must first reach that point.
    It raises `Undecided` if the end has no such expansion.
    """
    side, name, bits = 2 * end.side - 1, symbol(equation.parameter), series.bits
    choice = end.choice if isinstance(end, Fuchsian) else "principal"
    if choice == "mixed" or isinstance(end, RegularShotEnd):
        raise Undecided("the solution is no single mode there")
    explicit = normal_form(equation.problem.model).outer_piece(side).explicit
    chart, value = Chart(end.boundary.place, side), series.unknowns[name]

    @cache
    def mode(is_moved: bool) -> Mode:
        values = {name: (value.mid() + is_moved * value.rad()).mid()}
        return linear_modes(explicit.states, explicit.rates, chart, values, bits)[choice == "other"]

    # Where the solution has died away, the last cells are not accurate.
    x = (
        tail.accurate
        if isinstance(tail := series.tails[side], NegligibleTail)
        else series.cut(side)
    )
    if mode(False).error(x) > -bits:
        return None, mode(False).cut(bits + 8, least=mode(False).solution.depth_at(x)).real.mid()
    y = series.value(equation.y, x)

    def solution(is_moved: bool) -> LocalSolution:
        with working_precision(series.precision):
            own = mode(is_moved).solution.value(equation.y, x).real
            return combination([mode(is_moved)], [((y.mid() + is_moved * y.rad()) / own).mid()])

    return LocalTail(solution), x

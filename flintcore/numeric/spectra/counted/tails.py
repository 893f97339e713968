"""An eigenfunction between the last cell and an open end.

These tails cost nothing to make. They know the order of size of the solution, which shows that
most integrals converge. `local_tail` has the whole expansion, which decides the other cases.
"""

import math
from abc import abstractmethod
from collections import ChainMap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

from flint import arb, arb_poly, ctx

from flintcore.analysis.ends import (
    CONSTANT,
    LocalSolution,
    Mode,
    Undecided,
    combination,
    linear_modes,
)
from flintcore.analysis.ends.coefficients import BOUNDED, NOTHING
from flintcore.analysis.ends.tuning import ROUGH_BITS
from flintcore.analysis.features import fixed_parts, poles
from flintcore.analysis.linear import linear_parts
from flintcore.analysis.normal_form import normal_form, rough_place
from flintcore.expressions.graph import VARIABLE, Expr, add, symbol
from flintcore.numeric.ends.tail import LocalTail, blurred_bits
from flintcore.numeric.spectra.counted.frobenius import FrobeniusEnd
from flintcore.numeric.spectra.counted.fuchsian import Choice, Fuchsian
from flintcore.numeric.spectra.counted.local import Local
from flintcore.numeric.spectra.counted.starts import RegularShotEnd, ShotEnd, ShotStart
from flintcore.numeric.spectra.counted.sturm_liouville import SLOPE, BoundaryForm, SturmLiouville, Y
from flintcore.numeric.spectra.parameter import LAMBDA
from flintcore.numeric.spectra.tuning import SAME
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

    @abstractmethod
    def _parts(self) -> list[Local]:
        """The solutions whose sum it is: their leading terms, or a bound."""

    def limit(self, node: Expr) -> arb | None:
        (of_y, of_slope), _ = linear_parts(self.equation.in_y(node), [Y, SLOPE])
        form, along = BoundaryForm(of_y, of_slope).expr, self.end.asymptotics.along
        with suppress(Undecided):
            total = sum((along(form, own, ctx.prec).limit for own in self._parts()), arb(0))
            return total if total.is_finite() else None
        return None

    def decay(self, integrand: Expr) -> float | None:
        near = self.end.asymptotics
        with suppress(Undecided):
            ys, slopes, values = zip(*self._parts(), strict=True)
            whole = Local(add(*ys), add(*slopes), ChainMap(*values))
            order = near.along(self.equation.in_y(integrand) * near.offset, whole).order
            if order._replace(logs=0) < CONSTANT:
                return math.inf if order.exponential_sign else -order.power
        return None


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

    def _parts(self) -> list[Local]:
        y, slope, values = self.end.local(self.unknowns[LAMBDA])
        return [Local(BOUNDED[0] * y, BOUNDED[1] * slope, {**self.unknowns, **values})]

    def decay(self, integrand: Expr) -> float | None:
        end = rough_place(self.end.boundary.place, -self.end.inward)
        low, high = sorted((float(self.accurate), end))
        if any(poles(part, low, high) for part in fixed_parts([integrand])):
            return None  # only the true values show that it diverges there
        return super().decay(integrand)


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

    def values(self, nodes: Sequence[Expr], x: arb) -> list[arb]:
        start, name, offset = self.start, self.equation.y.data[0], x - self.origin
        logarithm = (offset / start.offset).log()
        t, size = (logarithm * start.step).exp(), (logarithm * start.exponent).exp() * self.factor

        def derivative(order: int) -> arb:
            return self._derivative(order)(t) * size / offset**order

        # The equation would give a higher derivative as a small difference.
        return [
            derivative(node.data[1])
            if node.data[0] == name and (node.data[1] < 2 or isinstance(self.end, FrobeniusEnd))
            else self._through_equation(node, x, derivative(0), derivative(1))
            for node in nodes
        ]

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
        return super().limit(node)

    def _parts(self) -> list[Local]:
        assert isinstance(end := self.end, Fuchsian)
        choices: list[Choice] = ["other", "principal"] if end.choice == "mixed" else [end.choice]
        parts = []
        for k, choice in enumerate(choices):
            y, slope, values = end.power(choice, self.unknowns[LAMBDA])
            size = symbol(f"<amplitude {k}>")
            values = {**self.unknowns, **values, size: self.amplitude(k)}
            parts.append(Local(size * y, size * slope, values))
        return parts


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
    chart, value = end.asymptotics.chart, series.unknowns[name]

    def modes(own: arb, own_bits: int) -> list[Mode]:
        return linear_modes(explicit.states, explicit.rates, chart, {name: own.mid()}, own_bits)

    # Where the states are weakly coupled, the order of the modes is not that of their sizes in y.
    sizes = [own.solution.expanded(equation.y).order or NOTHING for own in modes(value, ROUGH_BITS)]
    index = sizes.index((max if choice == "other" else min)(sizes))

    @cache
    def mode(is_moved: bool, own_bits: int) -> Mode:
        return modes(value.mid() + is_moved * value.rad(), own_bits)[index]

    # Where the solution has died away, the last cells are not accurate.
    x = (
        tail.accurate
        if isinstance(tail := series.tails[side], NegligibleTail)
        else series.cut(side)
    )
    if mode(False, bits).error(x) > -bits:
        return None, mode(False, bits).cut(
            bits + 8, least=mode(False, bits).solution.depth_at(x)
        ).real.mid()
    y = series.value(equation.y, x)

    def solution(own_bits: int, is_moved: bool) -> LocalSolution:
        with working_precision(series.precision):
            own = mode(is_moved, own_bits)
            size = (y.mid() + is_moved * y.rad()) / own.solution.value(equation.y, x).real
            return combination([own], [size.mid()])

    blurred = partial(LocalTail, partial(solution, blurred_bits(bits)))
    return LocalTail(partial(solution, bits), blurred=blurred), x

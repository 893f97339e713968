"""Whether an end of a linear system is ordinary or regular singular, and in which variable."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache, partial

from flint import acb, arb, fmpq

from flintcore.analysis.ends.chart import Chart, Values
from flintcore.analysis.ends.family import RingNeeds, with_roots
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.problem import LocalProblem
from flintcore.analysis.ends.scales import Ring, Undecided
from flintcore.analysis.ends.transseries import EXACT, Part
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import VARIABLE, Expr, add, walk
from flintcore.expressions.model import Place
from flintcore.numbers.balls import to_ball, to_fmpq
from flintcore.series.linear.ball_series import constants
from flintcore.series.linear.form import LinearForm, Matrix, form_of
from flintcore.support.runtime import working_precision

SPARE_TERMS = 24  # so many leading terms of a coefficient may cancel
_PROBE_BITS = 128  # a coefficient that cancels to so many bits is taken to be zero


@dataclass(frozen=True)
class RegularSingular:
    """With t = s^-step and z_j = s^-shear[j] y_j / units[j], it is t d_i z_i' = sum of B_ij z_j.

    Here s is the variable of the chart, and d and B are power series in t with d(0) != 0.
    """

    problem: LocalProblem
    form: LinearForm
    root: int  # of s, in which the coefficients were expanded
    step: Fraction
    shear: tuple[Fraction, ...]
    lowest: tuple[int, ...]  # the first power of that root in each d_i
    is_ordinary: bool

    @property
    def chart(self) -> Chart:
        return self.problem.chart

    @cached_property
    def shifts(self) -> list[fmpq]:
        """The shear as powers of t."""
        return [to_fmpq(each / self.step) for each in self.shear]

    @cached_property
    def units(self) -> list[arb]:
        """Powers of two that make the derivatives comparable, whatever an exponential's rate is."""
        with working_precision(_PROBE_BITS):
            octaves = round(math.log2(abs(complex(self.chart.scale()))))
        return [arb((1, octaves * state.data[1])) for state in self.problem.states]

    def x_at(self, t: float) -> arb:
        return self.chart.x_at(arb(t) ** to_ball(-1 / self.step), {}).real

    def t_at(self, x: arb) -> arb:
        return self.chart.s_at(x, {}).real ** to_ball(-self.step)

    def factors(self, values: Values, terms: int, bits: int) -> list[list[acb]]:
        """The series in t that multiplies the weight of each term of the form."""
        ring, found = Ring(self.root, int(terms * self.step * self.root) + SPARE_TERMS, bits), []
        stride = int(self.step * self.root)
        with ring.active():
            for (i, j, _), part in zip(
                self.form.terms, _parts(self.problem, self.form, ring, values), strict=True
            ):
                own, first = part.terms, part.start - self.lowest[i]
                if j < self.form.size:
                    own *= acb(to_ball(-1 / self.step) * self.units[j] / self.units[i])
                    first += int(self.root * (self.shear[i] - self.shear[j]))
                listed = [*[acb(0)] * min(first, ring.length), *own.coeffs()[max(-first, 0) :]]
                if any(k % stride and not z.contains(0) for k, z in enumerate(listed)):
                    raise Undecided("a coefficient has a slower exponential in its later terms")
                found.append([acb(0) if z.contains(0) else z for z in listed[::stride]])
                while found[-1] and found[-1][-1].is_zero():
                    found[-1].pop()
        return found


@lru_cache(maxsize=64)
def regular_singular(
    matrix: Matrix, states: tuple[Expr, ...], place: Place, side: int
) -> RegularSingular | None:
    """The end of y' = matrix y, or None if it is irregular or holds no Puiseux series.

    The variable t is a root of the distance, of 1/|x|, or of exp(-a |x|).
    """
    rates = tuple(add(*(a * y for a, y in zip(row, states, strict=True))) for row in matrix)
    form = form_of(matrix, True)
    for chart in _charts(form, Chart(place, side)):
        with suppress(Undecided):
            return with_roots(
                RingNeeds(), partial(_sheared, LocalProblem(chart, states, rates), form)
            )
    return None


def _charts(form: LinearForm, plain: Chart) -> Iterator[Chart]:
    calls = (n for n in walk(form.factors) if n.op == "call" and VARIABLE in n.leaves)
    slopes = [derivative(n.args[0]) for n in calls if n.data in ("exp", "sinh", "cosh", "tanh")]
    if isinstance(plain.place, Expr) or form.is_rational or not slopes:
        yield plain
    elif not any(each.leaves or each.is_complex for each in slopes):
        with working_precision(_PROBE_BITS):
            rough = dict(zip(slopes, (float(z.real) for z in constants(slopes, {})), strict=True))
        slowest = min(slopes, key=lambda each: abs(rough[each]))
        yield replace(plain, rate=slowest * (plain.side if rough[slowest] > 0 else -plain.side))


def _parts(problem: LocalProblem, form: LinearForm, ring: Ring, values: Values) -> Iterator[Part]:
    """The Laurent series of each factor, for derivatives by log s."""
    solution = LocalSolution(problem, ring, values, [])
    [stretch] = solution.series([problem.chart.stretch])
    for term, series in zip(form.terms, solution.series(form.factors), strict=True):
        series = series * stretch if term.column < form.size else series
        for scale in series.parts:
            ring.check_root(scale)
        if series.parts.keys() - {ring.unit}:
            raise Undecided("a coefficient is no power series")
        yield series.parts.get(ring.unit) or Part(EXACT, stretch.parts[ring.unit].terms * 0, EXACT)


def _sheared(problem: LocalProblem, form: LinearForm, shape: RingNeeds) -> RegularSingular:
    root, size, chart = shape.ramification, form.size, problem.chart
    symbols = [node for node in walk(form.factors) if node.op == "symbol"]
    with (ring := Ring(root, root * SPARE_TERMS, _PROBE_BITS)).active():
        generic = {leaf: acb(2 + k, 1).sqrt() for k, leaf in enumerate(symbols)}
        parts = list(_parts(problem, form, ring, generic))
    starts: dict[tuple[int, int], int] = {}
    for (i, j, _), part in zip(form.terms, parts, strict=True):
        if j < size or part.is_known:
            starts[i, j] = min(part.start, starts.get((i, j), EXACT))
    if any((i, size) not in starts for i in range(size)):
        raise Undecided("a denominator vanishes")
    lowest = tuple(starts[i, size] for i in range(size))
    powers = {(i, j): k - lowest[i] for (i, j), k in starts.items() if j < size}
    # A derivative is larger than its function by a power of the distance, as a rule.
    unit = 0 if chart.rate is not None else -root if isinstance(chart.place, str) else root
    shear = [unit * state.data[1] for state in problem.states]
    for _ in range(size + 1):
        if not (low := [(i, j) for (i, j), k in powers.items() if k + shear[i] < shear[j]]):
            break
        for i, j in low:
            shear[i] = max(shear[i], shear[j] - powers[i, j])
    else:
        raise Undecided("the end is irregular")
    present = (
        k - lowest[i] + (shear[i] - shear[j] if j < size else 0)
        for (i, j, _), part in zip(form.terms, parts, strict=True)
        for k, z in enumerate(part.terms.coeffs(), part.start)
        if not z.contains(0)
    )
    stride = 1 if chart.rate is None else math.gcd(*present) or 1
    return RegularSingular(
        problem,
        form,
        root,
        Fraction(stride, root),
        tuple(Fraction(each, root) for each in shear),
        lowest,
        unit == root == 1 and min(powers.values(), default=1) >= 1,
    )

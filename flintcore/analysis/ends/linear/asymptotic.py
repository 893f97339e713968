"""A basis of local solutions of a linear system, for given and perhaps complex parameters."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

from flint import acb, arb

from flintcore.analysis.ends.chart import Chart, Values
from flintcore.analysis.ends.family import LocalStage, RingNeeds, base, charted, with_roots
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.modes import Label
from flintcore.analysis.ends.newton import converged
from flintcore.analysis.ends.problem import LocalProblem
from flintcore.analysis.ends.scales import Order, Scale, Undecided
from flintcore.analysis.ends.transseries import LocalSeries
from flintcore.analysis.ends.tuning import ROUGH_BITS
from flintcore.expressions.graph import Expr


class _Basis:
    """Short series give the exponents. The long ones are made when a value is first wanted."""

    def __init__(self, problem: LocalProblem, values: Values, shape: RingNeeds, bits: int) -> None:
        with (ring := shape.ring(ROUGH_BITS, bits)).active():
            self.short = base(problem, ring, values)
            self.labels = list(self.short.modes.monomials)
        self._shape = shape.suited_to(self.short.modes)

    @cached_property
    def long(self) -> LocalStage:
        short = self.short.solution
        ring = self._shape.ring(short.ring.bits, short.ring.bits)
        with ring.active():
            return (
                self.short
                if ring.length <= short.ring.length
                else base(short.problem, ring, short.values)
            )


class Mode:
    """A solution that is exp(the sum of c s^p) s^power log(s)^logs (1 + o(1)).

    That holds for the first state of those that are strongly coupled with it.
    """

    def __init__(self, basis: _Basis, label: Label) -> None:
        monomial, q = basis.short.modes.monomials[label][1], basis.short.modes.ring.ramification
        pairs = sorted(monomial.exponent.items(), reverse=True)
        self.exponent = tuple((Fraction(n, q), c) for n, c in pairs)
        self.power, self.logs, self.order = monomial.power, monomial.logs, label.order
        self._basis, self._label = basis, label

    @cached_property
    def size(self) -> Order:
        """That of its largest function. It raises `Undecided` if the mode has no expansion."""
        short = self._solved(self._basis.short)
        pairs = zip(short.problem.states, short.states, strict=True)
        orders = (series.known_order for state, series in pairs if not state.data[1])
        return max(filter(None, orders), default=self.order)

    @cached_property
    def solution(self) -> LocalSolution:
        return self._solved(self._basis.long)

    def _solved(self, stage: LocalStage) -> LocalSolution:
        zero, modes = stage
        with zero.ring.active():
            return converged(zero.with_states(modes.plain(self._label)), modes)[0]

    def at(self, x: arb | acb) -> list[acb]:
        return self.solution.at(x)

    def error(self, x: arb | acb) -> float:
        return self.solution.error(x)

    def cut(self, bits: int, direction: acb | int = 1, least: float = 0.0) -> acb:
        """The first x that is accurate on the ray of this direction in s, from depth `least` on."""
        depth = self.solution.depth_for(bits, least, None, direction)
        return self.solution.position(depth, direction)


def _basis(
    states: Sequence[Expr], rates: Sequence[Expr], chart: Chart, values: Values, bits: int
) -> _Basis:
    problem = charted(LocalProblem(chart, tuple(states), tuple(rates)))
    return with_roots(RingNeeds(), lambda shape: _Basis(problem, values, shape, bits))


def mode_scales(
    states: Sequence[Expr], rates: Sequence[Expr], chart: Chart, values: Values, bits: int
) -> list[tuple[Order, Scale]]:
    """The modes' monomials alone, in order. They hold only where the modes have expansions."""
    modes = _basis(states, rates, chart, values, bits).short.modes
    with modes.ring.active():
        found = [modes.ring.scale(*each) for _, each in modes.linear.monomials()]
    return sorted(((scale.order(index), scale) for scale, index in found), key=lambda e: e[0])


def linear_modes(
    states: Sequence[Expr], rates: Sequence[Expr], chart: Chart, values: Values, bits: int
) -> list[Mode]:
    """Of a linear homogeneous system, from the most recessive."""
    basis = _basis(states, rates, chart, values, bits)
    if len(basis.labels) < len(states):
        raise Undecided("two exponents at the end are too close to tell apart")
    modes = [Mode(basis, label) for label in basis.labels]
    # A mode's label tells only of its own block, and it may be larger in a state that it drives.
    if len(basis.short.modes.linear.blocks) > 1:
        modes.sort(key=lambda mode: mode.size)
    return modes


def combination(modes: Sequence[Mode], amplitudes: Sequence[arb | acb]) -> LocalSolution:
    """Of modes from one call of `linear_modes`."""
    first = modes[0].solution
    with first.ring.active():
        states = [LocalSeries(first.ring)] * len(first.states)
        for mode, amplitude in zip(modes, amplitudes, strict=True):
            pairs = zip(states, mode.solution.states, strict=True)
            states = [own + added.times(acb(amplitude)) for own, added in pairs]
        return first.with_states(states)

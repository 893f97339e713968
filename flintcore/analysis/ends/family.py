"""All the local solutions that meet the conditions at an end, by the amplitudes of their modes.

The expansion has three stages. The base is what the stated terms force. The slow modes, which are
powers and logarithms, are added to it. They may change the rates of the fast modes, which have an
exponential factor, so those come last.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeVar

from flint import acb, arb

from flintcore.analysis.ends.chart import Values
from flintcore.analysis.ends.determined import resolved
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.modes import Label, Modes
from flintcore.analysis.ends.newton import Mismatch, converged
from flintcore.analysis.ends.problem import LocalProblem, summands
from flintcore.analysis.ends.scales import CONSTANT, NeedsRoot, Ring, Undecided
from flintcore.analysis.ends.transseries import LocalSeries
from flintcore.analysis.ends.tuning import (
    BITS_OF_POWERS,
    BITS_PER_TERM,
    CONVERGENT_TERMS,
    FEW_TERMS,
    MOST_POWER_WEIGHT,
    MOST_RAMIFICATION,
    ROUGH_BITS,
)
from flintcore.errors import FlintcoreError
from flintcore.expressions.calculus import derivative
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr, add, substitute, walk

Result = TypeVar("Result")
Exact = tuple[tuple[int, int], ...]  # mantissas and exponents: numbers that a cache can compare


class RingNeeds(NamedTuple):
    """What the series of a problem need: their root of s, and the highest degree of an exponent."""

    ramification: int = 1
    steepness: float = 1.0  # 0 if there is no fast mode

    def ring(self, bits: int, accuracy: int) -> Ring:
        """With no fast mode a distant cut costs little, so the series may be far shorter."""
        terms = bits / BITS_PER_TERM if self.steepness else CONVERGENT_TERMS * bits**0.8
        terms = max(self.steepness, 1) * (max(terms, ROUGH_BITS / BITS_PER_TERM) + FEW_TERMS)
        is_far = not self.steepness or bits <= ROUGH_BITS
        weight = min(max(BITS_OF_POWERS / bits, 1), MOST_POWER_WEIGHT) if is_far else 1
        return Ring(self.ramification, self.ramification * math.ceil(terms), accuracy, weight)

    def suited_to(self, modes: Modes) -> "RingNeeds":
        degrees = [max(p, 1.0) for label in modes.monomials for p, _ in label.exponent]
        return RingNeeds(modes.ring.ramification, max(degrees, default=0.0))


class LocalStage(NamedTuple):
    solution: LocalSolution
    modes: Modes

    def superposed(
        self, labels: Sequence[Label], amplitudes: Sequence[arb], depth: float
    ) -> LocalSolution:
        states = self.solution.states
        for label, amplitude in zip(labels, amplitudes, strict=True):
            pairs = zip(states, self.modes.real(label, depth), strict=True)
            states = [own + added.times(acb(amplitude)) for own, added in pairs]
        return self.solution.with_states(states)

    def plus(
        self, labels: Sequence[Label], amplitudes: Sequence[arb], depth: float
    ) -> "LocalStage":
        if all(amplitude.is_zero() for amplitude in amplitudes):
            return self
        is_small = all(label.order.exponential_sign < 0 for label in labels)
        modes = self.modes if is_small or self.solution.problem.is_linear else None
        return LocalStage(*converged(self.superposed(labels, amplitudes, depth), modes))


def with_roots(shape: RingNeeds, expand: Callable[[RingNeeds], Result]) -> Result:
    while shape.ramification <= MOST_RAMIFICATION:
        try:
            return expand(shape)
        except NeedsRoot as need:
            shape = shape._replace(ramification=shape.ramification * need.degree)
    raise Undecided("the expansion at the end needs too high a root of the variable")


def base(problem: LocalProblem, ring: Ring, values: Values) -> LocalStage:
    empty = LocalSolution(problem, ring, resolved(problem, ring, values), [])
    return LocalStage(*converged(empty.with_states(empty.series(problem.seeds))))


def expanded(problem: LocalProblem, values: Values, exprs: Sequence[Expr]) -> list[LocalSeries]:
    """Short series of expressions that hold no function."""

    def expand(shape: RingNeeds) -> list[LocalSeries]:
        with (ring := shape.ring(ROUGH_BITS, ROUGH_BITS)).active():
            return LocalSolution(problem, ring, values, []).series(exprs)

    return with_roots(RingNeeds(), expand)


def trial_values(problem: LocalProblem) -> Iterator[dict[Expr, arb]]:
    """Values with no special property, of either sign, for parameters that are not yet known."""
    values = {each: arb(1 / math.sqrt(n + math.pi)) for n, each in enumerate(problem.symbols)}
    yield values
    held = {leaf for rate in problem.rates for leaf in rate.leaves}
    for own in dict.fromkeys(map(frozenset, (held & values.keys(), values.keys() - held))):
        if own:
            yield {each: -value if each in own else value for each, value in values.items()}


def expanded_on_trial(problem: LocalProblem, exprs: Sequence[Expr]) -> list[LocalSeries]:
    """At the first trial values that give them series: sqrt(-E) needs a negative E."""
    *first, last = trial_values(problem)
    for values in first:
        with suppress(Undecided):
            return expanded(problem, values, exprs)
    return expanded(problem, last, exprs)


def implied_limits(
    problem: LocalProblem, node: Expr, behaviour: Expr
) -> Iterator[tuple[Expr, Expr]]:
    """The limits of a function that behaves so and of its derivatives, where they are plain."""
    with suppress(Undecided):
        for _ in range(2 * FEW_TERMS):
            terms = summands(behaviour)
            rest = [term for term in terms if not term.is_constant]
            orders = [each.order for each in expanded_on_trial(problem, rest)]
            if all(order is None or order < CONSTANT for order in orders):
                yield node, add(*(term for term in terms if term.is_constant))
            elif any(term.op == "call" for term in walk(rest) if term.data != "log"):
                return  # No derivative of an oscillation or a growing exponential has a limit.
            node, behaviour = derivative(node), derivative(behaviour)


def charted(problem: LocalProblem) -> LocalProblem:
    """In an exponential of x, if that makes a power of an exponentially large coefficient."""
    calls = (n for n in walk(problem.rates) if n.op == "call" and n.data in ("exp", "sinh", "cosh"))
    slopes = [derivative(node.args[0]) for node in calls if node.args[0].leaves == {VARIABLE}]
    slopes = [slope for slope in slopes if not (slope.leaves or slope.is_complex)]
    if not slopes or not isinstance(problem.chart.place, str):
        return problem
    seeds = dict(zip(problem.states, problem.seeds, strict=True))
    with suppress(FlintcoreError):
        entries = [substitute(entry, seeds) for entry in problem.jacobian]
        orders = (each.order for each in expanded_on_trial(problem, entries))
        if any(order and order.exponential_sign > 0 for order in orders):
            sizes = {float(v): e for v, e in zip(evaluate(slopes, BALLS, {}), slopes, strict=True)}
            least = min(sizes, key=abs)
            rate = sizes[least] * (problem.chart.side if least > 0 else -problem.chart.side)
            return replace(problem, chart=replace(problem.chart, rate=rate))
    return problem


def with_determined(problem: LocalProblem, values: Values) -> LocalProblem:
    """With those names of its conditions marked, which the equations fix at the end itself."""
    try:
        LocalFamily(problem).solution(values)
    except Mismatch:
        names = {x for _, term in problem.leading for x in term.leaves if x in problem.symbols}
        held = {leaf for rate in problem.rates for leaf in rate.leaves}
        for name in sorted(names - {*problem.determined}, key=lambda n: (n in held, n.data)):
            with suppress(Undecided):
                return with_determined(
                    replace(problem, determined=(*problem.determined, name)), values
                )
        raise
    return problem


def exact(values: Sequence[arb]) -> Exact:
    if not all(value.is_finite() for value in values):
        raise Undecided("a parameter of the expansion at the end is not finite")
    pairs = (value.mid().man_exp() for value in values)
    return tuple((int(mantissa), int(exponent)) for mantissa, exponent in pairs)


@lru_cache(maxsize=32)
def _base(problem: LocalProblem, values: Exact, shape: RingNeeds, bits: int) -> LocalStage:
    with (ring := shape.ring(bits, bits)).active():
        return base(problem, ring, dict(zip(problem.symbols, map(arb, values), strict=True)))


@lru_cache(maxsize=32)
def _stage(family: "LocalFamily", values: Exact, amplitudes: Exact, bits: int) -> LocalStage:
    """Most steps of a solver change only the last amplitudes, so the earlier stages are kept."""
    if not amplitudes:
        # Rough series are equally long with no fast mode and with an ordinary one.
        steepness = max(family.shape.steepness, bits <= ROUGH_BITS)
        return _base(family.problem, values, family.shape._replace(steepness=steepness), bits)
    count = len(family.slow) if family.fast else 0
    earlier = replace(family, slow=family.slow[:count], fast=(), depths=family.depths[: count > 0])
    stage = _stage(earlier, values, amplitudes[:count], bits)
    with stage.modes.ring.active():
        added = [arb(each) for each in amplitudes[count:]]
        return stage.plus(family.fast or family.slow, added, family.depths[-1])


@lru_cache(maxsize=8)
def _superposed(
    stage: LocalStage, labels: tuple[Label, ...], amplitudes: Exact, depth: float
) -> LocalSolution:
    return stage.superposed(labels, [arb(each) for each in amplitudes], depth)


@dataclass(frozen=True)
class LocalFamily:
    """An amplitude is the value of its mode's leading term at a depth. The slow ones are first."""

    problem: LocalProblem
    shape: RingNeeds = RingNeeds()
    slow: tuple[Label, ...] = ()
    fast: tuple[Label, ...] = ()
    depths: tuple[float, ...] = ()  # for the slow modes if there are any, and for the fast ones

    def __len__(self) -> int:
        return len(self.slow) + len(self.fast)

    @property
    def conditions(self) -> int:
        """How many conditions it amounts to."""
        return len(self.problem.states) - len(self) + len(self.problem.determined)

    def _on_stage(
        self,
        use: Callable[[LocalStage], Result],
        values: Values,
        amplitudes: Sequence[arb],
        bits: int = ROUGH_BITS,
    ) -> Result:
        own = exact([values[leaf].real for leaf in self.problem.symbols])

        def expand(shape: RingNeeds) -> Result:
            family = self if shape == self.shape else replace(self, shape=shape)
            stage = _stage(family, own, exact(amplitudes), bits)
            with stage.modes.ring.active():
                return use(stage)

        return with_roots(self.shape, expand)

    def with_modes(
        self, values: Values, amplitudes: Sequence[arb], depth: float, is_fast: bool
    ) -> "LocalFamily":
        """With the slow modes that the conditions admit; or, given their amplitudes, the fast."""

        def use(stage: LocalStage) -> LocalFamily:
            shape = self.shape.suited_to(stage.modes)
            shape = shape if is_fast else shape._replace(steepness=1.0)
            found = tuple(stage.modes.admitted(is_fast))
            slow, fast = (self.slow, found) if is_fast else (found, ())
            return LocalFamily(
                self.problem, shape, slow, fast, (*self.depths, *[depth][: len(found)])
            )

        return self._on_stage(use, values, amplitudes)

    def with_all_modes(self, values: Values, amplitude: int) -> "LocalFamily":
        """With every mode that the conditions admit, if each slow one has this amplitude."""
        slow = self.with_modes(values, (), 0.0, is_fast=False)
        return slow.with_modes(values, [arb(amplitude)] * len(slow), 0.0, is_fast=True)

    def without_largest(self) -> "LocalFamily":
        """Without the largest mode that dies away, of the latest stage. Itself if there is none."""
        own = self.fast or self.slow
        top = max((label.order for label in own if label.order < CONSTANT), default=None)
        kept = tuple(label for label in own if label.order != top)
        depths = self.depths if kept else self.depths[: -1 if own else None]
        if self.fast:
            return replace(self, fast=kept, depths=depths)
        return replace(self, slow=kept, depths=depths)

    def labels(self, values: Values, amplitudes: Sequence[arb] = ()) -> list[Label]:
        """Of all the modes, whether the conditions admit them or not."""
        return self._on_stage(lambda stage: list(stage.modes.monomials), values, amplitudes)

    def described(self, values: Values) -> list[Label]:
        return self._on_stage(lambda stage: list(stage.modes.as_seen()), values, ())

    def solution(
        self, values: Values, amplitudes: Sequence[arb] = (), bits: int = ROUGH_BITS
    ) -> LocalSolution:
        return self._on_stage(lambda stage: stage.solution, values, amplitudes, bits)

    def superposed(
        self, values: Values, amplitudes: Sequence[arb], bits: int = ROUGH_BITS
    ) -> LocalSolution:
        """Linear in the fast modes, so that a change of their amplitudes costs nothing."""
        fast, depth = amplitudes[len(self.slow) :], self.depths[-1] if self.fast else 0.0
        return self._slow._on_stage(
            lambda stage: _superposed(stage, self.fast, exact(fast), depth),
            *(values, amplitudes[: len(self.slow)], bits),
        )

    def fast_modes(
        self, values: Values, amplitudes: Sequence[arb], bits: int = ROUGH_BITS
    ) -> list[LocalSolution]:
        """The derivatives of `superposed` by their amplitudes."""

        def use(stage: LocalStage) -> list[LocalSolution]:
            modes = (stage.modes.real(label, self.depths[-1]) for label in self.fast)
            return list(map(stage.solution.with_states, modes))

        return self._slow._on_stage(use, values, amplitudes[: len(self.slow)], bits)

    @cached_property
    def _slow(self) -> "LocalFamily":
        return replace(self, fast=(), depths=self.depths[: bool(self.slow)])

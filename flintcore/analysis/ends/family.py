"""All the local solutions that meet the conditions at an end, by the amplitudes of their modes.

The expansion has three stages. The base is what the stated terms force. The slow modes, which are
powers and logarithms, are added to it. They may change the rates of the fast modes, which have an
exponential factor, so those come last.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, TypeVar

from flint import acb, arb

from flintcore.analysis.ends.chart import Values
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.modes import Label, Modes
from flintcore.analysis.ends.newton import converged
from flintcore.analysis.ends.problem import LocalProblem
from flintcore.analysis.ends.scales import CONSTANT, MOST_RAMIFICATION, NeedsRoot, Ring, Undecided
from flintcore.analysis.ends.transseries import Series
from flintcore.expressions.graph import Expr

ROUGH_BITS = 32  # with which the modes are told apart
# A divergent series of this length is accurate where a fast mode has fallen by about 2^-bits.
_BITS_PER_TERM, _LEAST_TERMS = 4, 6

Result = TypeVar("Result")
Exact = tuple[tuple[int, int], ...]  # mantissas and exponents: numbers that a cache can compare


class Shape(NamedTuple):
    """What the series of a problem need: their root of s, and the highest degree of an exponent."""

    ramification: int = 1
    steepness: float = 1.0

    def ring(self, bits: int, accuracy: int) -> Ring:
        terms = self.steepness * (bits / _BITS_PER_TERM + _LEAST_TERMS)
        return Ring(self.ramification, self.ramification * math.ceil(terms), accuracy)


class Stage(NamedTuple):
    solution: LocalSolution
    modes: Modes

    def plus(self, labels: Sequence[Label], amplitudes: Sequence[arb], depth: float) -> "Stage":
        if all(amplitude.is_zero() for amplitude in amplitudes):
            return self
        states = self.solution.states
        for label, amplitude in zip(labels, amplitudes, strict=True):
            pairs = zip(states, self.modes.real(label, depth), strict=True)
            states = [own + added.times(acb(amplitude)) for own, added in pairs]
        is_small = all(label.order.exponential_sign < 0 for label in labels)
        modes = self.modes if is_small or self.solution.problem.is_linear else None
        return Stage(*converged(self.solution.with_states(states), modes))


def with_roots(shape: Shape, expand: Callable[[Shape], Result]) -> Result:
    while shape.ramification <= MOST_RAMIFICATION:
        try:
            return expand(shape)
        except NeedsRoot as need:
            shape = shape._replace(ramification=shape.ramification * need.degree)
    raise Undecided("the expansion at the end needs too high a root of the variable")


def base(problem: LocalProblem, ring: Ring, values: Values) -> Stage:
    empty = LocalSolution(problem, ring, values, [])
    return Stage(*converged(empty.with_states(empty.series(problem.seeds))))


def expanded(problem: LocalProblem, values: Values, exprs: Sequence[Expr]) -> list[Series]:
    """Short series of expressions that hold no function."""

    def expand(shape: Shape) -> list[Series]:
        with (ring := shape.ring(ROUGH_BITS, ROUGH_BITS)).active():
            return LocalSolution(problem, ring, values, []).series(exprs)

    return with_roots(Shape(), expand)


def trial_values(problem: LocalProblem) -> Iterator[dict[Expr, arb]]:
    """Values with no special property, of either sign, for parameters that are not yet known."""
    values = {each: arb(1 / math.sqrt(n + math.pi)) for n, each in enumerate(problem.symbols)}
    yield values
    held = {leaf for rate in problem.rates for leaf in rate.leaves}
    for own in dict.fromkeys(map(frozenset, (held & values.keys(), values.keys() - held))):
        if own:
            yield {each: -value if each in own else value for each, value in values.items()}


def exact(values: Sequence[arb]) -> Exact:
    if not all(value.is_finite() for value in values):
        raise Undecided("a parameter of the expansion at the end is not finite")
    pairs = (value.mid().man_exp() for value in values)
    return tuple((int(mantissa), int(exponent)) for mantissa, exponent in pairs)


@lru_cache(maxsize=64)
def _stage(family: "Family", values: Exact, amplitudes: Exact, bits: int) -> Stage:
    """Most steps of a solver change only the last amplitudes, so the earlier stages are kept."""
    if not amplitudes:
        with (ring := family.shape.ring(bits, bits)).active():
            named = dict(zip(family.problem.symbols, map(arb, values), strict=True))
            return base(family.problem, ring, named)
    count = len(family.slow) if family.fast else 0
    earlier = replace(family, slow=family.slow[:count], fast=(), depths=family.depths[: count > 0])
    stage = _stage(earlier, values, amplitudes[:count], bits)
    with stage.modes.ring.active():
        added = [arb(each) for each in amplitudes[count:]]
        return stage.plus(family.fast or family.slow, added, family.depths[-1])


@dataclass(frozen=True)
class Family:
    """An amplitude is the value of its mode's leading term at a depth. The slow ones are first."""

    problem: LocalProblem
    shape: Shape = Shape()
    slow: tuple[Label, ...] = ()
    fast: tuple[Label, ...] = ()
    depths: tuple[float, ...] = ()  # for the slow modes if there are any, and for the fast ones

    def __len__(self) -> int:
        return len(self.slow) + len(self.fast)

    def _on_stage(
        self,
        use: Callable[[Stage], Result],
        values: Values,
        amplitudes: Sequence[arb],
        bits: int = ROUGH_BITS,
    ) -> Result:
        own = exact([values[leaf].real for leaf in self.problem.symbols])

        def expand(shape: Shape) -> Result:
            stage = _stage(replace(self, shape=shape), own, exact(amplitudes), bits)
            with stage.modes.ring.active():
                return use(stage)

        return with_roots(self.shape, expand)

    def with_modes(
        self, values: Values, amplitudes: Sequence[arb], depth: float, is_fast: bool
    ) -> "Family":
        """With the slow modes that the conditions admit; or, given their amplitudes, the fast."""

        def use(stage: Stage) -> Family:
            degrees = (p for label in stage.modes.monomials for p, _ in label.exponent)
            shape = Shape(stage.modes.ring.ramification, max([1.0, *degrees]) if is_fast else 1.0)
            found = tuple(stage.modes.admitted(is_fast))
            slow, fast = (self.slow, found) if is_fast else (found, ())
            return Family(self.problem, shape, slow, fast, (*self.depths, *[depth][: len(found)]))

        return self._on_stage(use, values, amplitudes)

    def without_largest(self) -> "Family":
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

    def solution(
        self, values: Values, amplitudes: Sequence[arb] = (), bits: int = ROUGH_BITS
    ) -> LocalSolution:
        return self._on_stage(lambda stage: stage.solution, values, amplitudes, bits)

    def fast_modes(
        self, values: Values, amplitudes: Sequence[arb], bits: int
    ) -> list[LocalSolution]:
        """The derivatives by their amplitudes, but for the products of two modes."""

        def use(stage: Stage) -> list[LocalSolution]:
            modes = (stage.modes.real(label, self.depths[-1]) for label in self.fast)
            return list(map(stage.solution.with_states, modes))

        earlier = replace(self, fast=(), depths=self.depths[: bool(self.slow)])
        return earlier._on_stage(use, values, amplitudes[: len(self.slow)], bits)

"""The modes about a local solution, and which of them the conditions at the end admit."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from flint import acb

from flintcore.analysis.ends.linearisation import LocalLinearisation, ScalarBlock, Vector, dot
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.operators import Monomial
from flintcore.analysis.ends.problem import GapBound
from flintcore.analysis.ends.scales import CONSTANT, Order, Scale
from flintcore.expressions.calculus import partial
from flintcore.expressions.linearity import functions_in


class Label(NamedTuple):
    """A mode in floats, by which it is found again at another precision or other parameters."""

    order: Order
    state: int  # the first of its block
    exponent: tuple[tuple[float, complex], ...]  # (p, c) for each term c s^p, from the highest
    power: complex
    logs: int
    phase: complex = 1  # a real solution has the real part of the mode, and that of i times it

    @property
    def turn(self) -> float:
        """The first imaginary part that is not zero, if there is one."""
        return next((c.imag for c in (*dict(self.exponent).values(), self.power) if c.imag), 0)

    def log_at(self, depth: float) -> acb:
        """The logarithm of its leading term, without the factor log(s)^k."""
        terms = (acb(c) * acb(p * depth).exp() for p, c in self.exponent)
        return sum(terms, acb(self.power) * depth)

    def distance(self, other: "Label") -> tuple[float, ...]:
        own, theirs = dict(self.exponent), dict(other.exponent)
        apart = sum(abs(own.get(p, 0) - theirs.get(p, 0)) for p in {*own, *theirs})
        apart += abs(self.power - other.power)
        return self.state != other.state, apart, abs(self.logs - other.logs)


class Excess(NamedTuple):
    """The largest term that a bound forbids: the coefficient times the scale times t^start."""

    bound: GapBound
    scale: Scale
    start: int
    coefficient: acb


class Modes:
    """Use it only while the solution's ring is active."""

    def __init__(self, solution: LocalSolution) -> None:
        size, entries = len(solution.states), solution.series(solution.problem.jacobian)
        rows = [entries[i * size : (i + 1) * size] for i in range(size)]
        self.ring, self._about = solution.ring, solution
        self.linear = LocalLinearisation(
            self.ring, rows, [s.data[0] for s in solution.problem.states]
        )
        self._modes: dict[Label, Vector] = {}
        self._real: dict[tuple[Label, float], Vector] = {}

    @cached_property
    def monomials(self) -> dict[Label, tuple[ScalarBlock, Monomial]]:
        """From the smallest."""
        found = {}
        for block, monomial in self.linear.monomials():
            found[self._label(block.states[0], *self.ring.scale(*monomial))] = block, monomial
        return {label: found[label] for label in sorted(found, key=lambda label: label.order)}

    def _label(self, state: int, scale: Scale, index: int) -> Label:
        q = self.ring.ramification
        exponent = [(n / q, complex(c)) for n, c in sorted(scale.exponent.items())][::-1]
        power = complex(scale.power) - index / q
        return Label(scale.order(index), state, (*exponent,), power, int(scale.logs))

    def as_seen(self) -> Iterator[Label]:
        """Each mode by its leading term in the first state that it moves."""
        for mode in map(self.plain, self.monomials):
            state, series = next(pair for pair in enumerate(mode) if pair[1])
            scale, part = series.settled().leading()[0]
            yield self._label(state, scale, part.start)

    def plain(self, label: Label) -> Vector:
        label = min(self.monomials, key=label.distance)
        if label not in self._modes:
            self._modes[label] = self.linear.mode(*self.monomials[label])
        return self._modes[label]

    def real(self, label: Label, depth: float) -> Vector:
        """An admitted mode, whose leading term is about 1 at the depth."""
        if (label, depth) not in self._real:
            self._real[label, depth] = self._real_mode(label, depth)
        return self._real[label, depth]

    def _real_mode(self, label: Label, depth: float) -> Vector:
        nearest = min(self.monomials, key=label.distance)
        monomial, log, q = self.monomials[nearest][1], acb(depth), self.ring.ramification
        terms = (c * (log * n / q).exp() for n, c in monomial.exponent.items())
        factor = acb(label.phase) * (-sum(terms, monomial.power * log)).exp()
        found = [each.times(factor) for each in self.reduced(self.plain(label), True)[0]]
        return [(e + e.conjugate()).times(acb(0.5)) for e in found] if nearest.turn else found

    def admitted(self, is_fast: bool) -> Iterator[Label]:
        """The real modes that break no bound, from the smallest."""
        for label in self.monomials:
            if bool(label.exponent) == is_fast and label.turn >= 0 and label not in self._excluded:
                yield from (label._replace(phase=p) for p in (1, 1j)[: 1 + bool(label.turn)])

    @cached_property
    def _excluded(self) -> dict[Label, tuple[Vector, Excess]]:
        """Gaussian elimination leaves each of these a forbidden term that no other begins with."""
        found: dict[Label, tuple[Vector, Excess]] = {}
        for label in self.monomials:
            mode, excess = self.reduced(self.plain(label), True, found)
            if excess is not None:
                found[label] = mode, excess
        return found

    def reduced(
        self,
        vector: Vector,
        is_mode: bool,
        pivots: dict[Label, tuple[Vector, Excess]] | None = None,
    ) -> tuple[Vector, Excess | None]:
        """Less the excluded modes that it holds, and the forbidden term that is then left."""
        for _ in range(len(vector) + 1):
            if (excess := self._excess(vector, is_mode)) is None:
                break
            known = (self._excluded if pivots is None else pivots).values()
            if (pivot := next((each for each in known if each[1][:3] == excess[:3]), None)) is None:
                break
            factor = -excess.coefficient / pivot[1].coefficient
            vector = [a + b.times(factor) for a, b in zip(vector, pivot[0], strict=True)]
        return vector, excess

    def _excess(self, vector: Vector, is_mode: bool) -> Excess | None:
        own = self._about.with_states(vector)
        for bound, least in self._sizes.items():
            if is_mode:
                nodes = functions_in(bound.gap)
                slopes = self._about.series(partial(bound.gap, node) for node in nodes)
                gap = dot(slopes, own.series(nodes))
            else:
                gap = own.series([bound.gap])[0]
            known = [(s.order(p.start), s, p) for s, p in gap.parts.items() if p.is_known]
            if known:
                order, scale, part = max(known, key=lambda each: each[0])
                if order >= least if bound.is_strict else order > least:
                    return Excess(bound, scale, part.start, part.terms[0])
        return None

    @cached_property
    def _sizes(self) -> dict[GapBound, Order]:
        found = {}
        for bound in self._about.problem.bounds:
            orders = (each.order for each in self._about.series(bound.sizes))
            found[bound] = min(filter(None, orders), default=CONSTANT)
        return found

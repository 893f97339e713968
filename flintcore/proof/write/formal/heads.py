"""The first terms of the formal solution at one end, exactly, and the modes about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flintcore.expressions.graph import Expr, add
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.formal.sums import EXACT_LEVELS, Sum
from flintcore.proof.check.formal.tail import expanded, state_sums
from flintcore.proof.write.formal.exponents import leading_keys
from flintcore.proof.write.formal.operator import FormalOperator, Unmatched
from flintcore.proof.write.formal.rough import RoughSums
from flintcore.proof.write.tuning import GUARD_BITS, ROOM_BITS, SPARE_LEVELS


@dataclass(frozen=True)
class Stated:
    """A state less this formula is o(the `smallest` one). Both are in the arc's variable."""

    state: int
    formula: Expr
    smallest: Expr


class FormalHeads:
    """`rounds` levels of corrections to the stated behaviours.

    `own` are further terms, each with its function, whose amplitudes are parameters.
    """

    def __init__(
        self,
        field: VectorField,
        sums: RoughSums,
        stated: Sequence[Stated],
        own: Sequence[tuple[int, Stated]],
        rounds: int,
    ) -> None:
        self.field, self.sums, self.rounds = field, sums, rounds
        self.firsts = [j for j, x in enumerate(field.states[: field.moving]) if not x.data[1]]
        self._stated, self._own = (
            [(x.state, self.top(sums.of([x.smallest])[0]) or 0) for x in each]
            for each in (stated, [term for _, term in own])
        )
        seeds = {j: add(*(term.formula for i, term in own if i == j)) for j, _ in own}
        with sums.down_to(GUARD_BITS):
            self.centre = [self._first_terms(i, stated, seeds) for i in range(len(self.firsts))]
            first = max(len(set(map(sums.monomials.level, x.terms))) for x in self.centre)
            for n in range(rounds):
                operator = FormalOperator(field, sums, self.centre, self.is_free, SPARE_LEVELS)
                with sums.down_to(GUARD_BITS, first + n + SPARE_LEVELS):
                    residuals = operator.residuals()
                changes = operator.leading_correction(residuals)
                if not any(x.terms for x in changes):
                    break
                self.centre = [a + b for a, b in zip(self.centre, changes, strict=True)]
            self.modes = self._modes()

    def top(self, value: Sum) -> int | None:
        """The key of its order."""
        monomials = self.sums.monomials
        return max(map(monomials.modulus, value.terms), key=monomials.level, default=None)

    def _first_terms(self, i: int, stated: Sequence[Stated], seeds: Mapping[int, Expr]) -> Sum:
        """From the lowest derivative whose behaviour is stated."""
        sums, name = self.sums, self.field.states[self.firsts[i]].data[0]
        own = [x for x in stated if self.field.states[x.state].data[0] == name]
        total = sums.of([seeds[i]])[0] if i in seeds else sums.whole({})
        for each in sorted(own, key=lambda x: x.state):
            [rest], known = sums.of([each.formula]), total
            for _ in range(each.state - self.firsts[i]):
                known = known.derivative()
            rest = sums.whole({k: c for k, c in (rest - known).terms.items() if k in rest.terms})
            for _ in range(each.state - self.firsts[i]):
                rest = self._primitive(rest)
            total += sums.whole({k: c for k, c in rest.terms.items() if c.exact is not None})
        return total

    def _primitive(self, value: Sum) -> Sum:
        """Its first terms, by parts."""
        sums, monomials, total = self.sums, self.sums.monomials, self.sums.whole({})
        for _ in range(self.rounds):
            for key, c in (value - total.derivative()).terms.items():
                slope = monomials.slope(key + monomials.r)
                own = key - max(slope, key=monomials.level) if slope else monomials.log
                total += sums.term(
                    c / sums.term(sums.constants.one, own).derivative().terms[key], own
                )
        return total

    def _keeps(self, functions: Sequence[Sum], targets: Sequence[tuple[int, int]]) -> bool:
        states = state_sums(self.field, functions)
        tops = ((key, self.top(states[state])) for state, key in targets)
        return all(top is None or self.sums.monomials.vanishes(top - key) for key, top in tops)

    def is_admissible(self, functions: Sequence[Sum]) -> bool:
        """Whether adding them changes no stated behaviour and no amplitude."""
        return self._keeps(functions, [*self._stated, *self._own])

    def alone(self, j: int, key: int) -> list[Sum]:
        term = self.sums.term(self.sums.constants.one, key)
        return [term if i == j else self.sums.whole({}) for i in range(len(self.firsts))]

    def is_free(self, j: int, key: int) -> bool:
        is_amplitude = (self.firsts[j], key) in self._own
        return not is_amplitude and self._keeps(self.alone(j, key), self._stated)

    def _modes(self) -> list[list[Sum]]:
        """Real ones, by function."""
        sums, centre = self.sums, [self.sums.expansion(x, is_real=True) for x in self.centre]
        held = {leaf for each in centre for term in each.head for leaf in term.leaves}
        amplitudes = [x for x in sums.constants.parameters if x in held - {*self.field.states}]
        if len(amplitudes) == self.field.moving:  # The formal solution is the general one.
            return [[expanded(sums, each, name) for each in centre] for name in amplitudes]
        found, operator = (
            [],
            FormalOperator(self.field, sums, self.centre, self.is_free, self.rounds + SPARE_LEVELS),
        )
        for block in operator.blocks:
            j, keys = leading_keys(operator, block)
            for key in (key for key in keys if sums.phase(key) >= 0):
                mode = self._mode(operator, j, key)
                for turn in (sums.constants.one, sums.constants.unit)[: 1 + sums.phase(key)]:
                    parts = (x.scaled(turn) for x in mode)
                    found.append(
                        [expanded(sums, sums.expansion(x)) for x in parts]
                        if sums.phase(key)
                        else mode
                    )
        if len(found) != self.field.moving:
            raise Unmatched
        return found

    def adapt_modes(self, operator: FormalOperator, bits: int, most: int) -> None:
        """Add the terms that another centre calls for, down to so many bits of each mode."""
        level = self.sums.monomials.level
        for k, mode in enumerate(self.modes):
            tops = {j: top for j, x in enumerate(mode) if (top := self.top(x)) is not None}
            j = max(tops, key=lambda i: level(tops[i]))
            own = self._below(operator, j, tops[j])
            floors = [max(x.size for x in mode) - bits] * len(mode)
            changes = own.correction(
                own.applied([x.inexact() for x in mode], 2 * bits), floors, most
            )
            self.modes[k] = [a - b for a, b in zip(mode, changes, strict=True)]

    def _below(self, operator: FormalOperator, j: int, key: int) -> FormalOperator:
        """The operator, restricted so that its corrections keep the leading term of a mode."""
        level = self.sums.monomials.level
        return operator.allowing(lambda i, other: i != j or level(other) < level(key))

    def _mode(self, operator: FormalOperator, j: int, key: int) -> list[Sum]:
        operator = self._below(operator, j, key)
        mode = self.alone(j, key)
        for _ in range(min(self.rounds, EXACT_LEVELS)):
            changes = operator.leading_correction(operator.applied(mode, GUARD_BITS))
            if changes[j].size > mode[j].size - (ROOM_BITS - 1):  # The frame must stay invertible.
                changes[j] = self.sums.whole({})
            mode = [a - b for a, b in zip(mode, changes, strict=True)]
        return mode

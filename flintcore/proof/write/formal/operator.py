"""The equations linearised about a formal solution, and solved one term at a time.

The image of a monomial has a leading term. Gaussian elimination on such images gives, for each term
of a residual, a correction that removes it and adds only lower ones. Where a monomial solves the
linearised equations itself, its product with log r takes its place.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from fractions import Fraction
from functools import cache

from flintcore.expressions.graph import Expr
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.formal.monomials import Level
from flintcore.proof.check.formal.sums import Sum
from flintcore.proof.check.formal.tail import state_sums, tops_of
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.write.formal.rough import RoughSums, midpoints
from flintcore.proof.write.tuning import FAINT_BITS, TRIES
from flintcore.series.ball import OutsideDomain

Term = tuple[int, int]  # a function or its equation, and the key of a monomial
Pair = tuple[list[Sum], list[Sum]]  # a correction by function, and its image by equation
_GENERIC_POWER = Fraction(3, 7 * 11 * 13)  # a power of r that is no exponent of a mode


class RadiusTooSmall(OutsideDomain):
    """At this radius the expansion has too many terms, or none small enough."""


class Unmatched(Refused):
    """No correction removes a term of the residual. `factor` is its exact coefficient."""

    def __init__(self, factor: Expr | None = None) -> None:
        super().__init__("tail-limit", "no formal solution has the stated behaviour")
        self.factor = factor


class FormalOperator:
    """`is_free(function, key)` says whether a correction may hold that term.

    The Jacobian is exact on so many `levels`.
    """

    def __init__(
        self,
        field: VectorField,
        sums: RoughSums,
        centre: Sequence[Sum],
        is_free: Callable[[int, int], bool],
        levels: int,
    ) -> None:
        self.field, self.sums, self.monomials, self.is_free = field, sums, sums.monomials, is_free
        self.tops, self.states = tops_of(field), state_sums(field, centre)
        self.spans = [
            range(a + 1, b + 1) for a, b in zip([-1, *self.tops], self.tops, strict=False)
        ]
        self._leaves = dict(zip(field.states, self.states, strict=False))
        with sums.down_to(sums.bits, levels):
            rows = (field.jacobian[j][: field.moving] for j in self.tops)
            self.rows = [sums.of(row, self._leaves) for row in rows]
        self.blocks = self._blocks()
        self._gain = cache(self._generic_gain)
        self._pivots: dict[Term, Pair] = {}

    def allowing(self, is_free: Callable[[int, int], bool]) -> "FormalOperator":
        other = copy(self)
        other.is_free, other._pivots = is_free, {}
        return other

    def residuals(self) -> list[Sum]:
        rates = self.sums.of((self.field.rates[j] for j in self.tops), self._leaves)
        return [x - self.states[j].derivative() for x, j in zip(rates, self.tops, strict=True)]

    def is_weak(self, key: int) -> bool:
        """Whether a monomial is exponentially small."""
        return self.monomials.vanishes(self.monomials.exponential(key))

    def _blocks(self) -> list[list[int]]:
        """The functions that drive one another by more than exponentially small terms."""
        places = range(len(self.tops))
        reach = [
            {
                i,
                *(
                    j
                    for j in places
                    for k in self.spans[j]
                    if not all(map(self.is_weak, row[k].terms))
                ),
            }
            for i, row in enumerate(self.rows)
        ]
        for _ in places:
            reach = [set().union(*(reach[j] for j in own)) for own in reach]
        groups = {tuple(j for j in sorted(reach[i]) if i in reach[j]) for i in places}
        return [list(x) for x in sorted(groups, key=lambda x: (len(reach[x[0]]), x))]

    def image(self, j: int, value: Sum, bits: float) -> list[Sum]:
        """The image of a change of one function."""
        found = [self.sums.whole({})] * len(self.tops)
        for k in self.spans[j]:
            found = [x - value.times(row[k], bits) for x, row in zip(found, self.rows, strict=True)]
            value = value.derivative()
        found[j] += value
        return found

    def applied(self, functions: Sequence[Sum], bits: float) -> list[Sum]:
        images = [self.image(j, x, bits) for j, x in enumerate(functions)]
        return [sum(column, self.sums.whole({})) for column in zip(*images, strict=True)]

    def _generic_gain(self, i: int, j: int, exponential: int) -> tuple[int, float] | None:
        """The key and the size of the factor by which equation i multiplies such monomials of j."""
        key = exponential + self.monomials.power(_GENERIC_POWER)
        image = self.image(j, self.sums.term(self.sums.constants.one, key), FAINT_BITS)[i]
        factor = image.scaled(self.sums.constants.one, -key)
        if factor.lead is None or self.is_weak(factor.lead):
            return None
        return factor.lead, factor.size

    def _gains(self, block: list[int], term: Term) -> Iterator[tuple[int, int, float]]:
        for j in block:
            if gain := self._gain(term[0], j, self.monomials.exponential(term[1])):
                yield j, *gain

    def _rank(self, term: Term) -> tuple[Level, int, int]:
        return self.monomials.level(term[1]), term[1], -term[0]

    def _lead(self, block: list[int], image: Sequence[Sum]) -> Term | None:
        return max(
            ((i, key) for i in block for key in image[i].terms), key=self._rank, default=None
        )

    def _pivot(self, block: list[int], target: Term, bits: float, used: set[Term]) -> Pair | None:
        """A correction whose image leads with this term. `used` are the monomials under way."""
        for shift in self._shifts(block, target[1]) if len(used) < 2 * TRIES else ():
            terms = [(j, shift - gain) for j, gain, _ in self._gains(block, target)]
            pairs = {x: self._pair(x, bits) for x in terms if x not in used and self.is_free(*x)}
            leads = {x: lead for x, pair in pairs.items() if (lead := self._lead(block, pair[1]))}
            for term in sorted(leads, key=lambda x: self._rank(leads[x])):
                if target not in self._pivots:
                    self._insert(block, pairs[term], target, bits, used | {term})
            if target in self._pivots:
                break
        return self._pivots.get(target)

    def _shifts(self, block: list[int], key: int) -> Iterator[int]:
        """The key; then times the order that a mode's image loses, and times logarithms."""
        monomials = self.monomials
        slope = monomials.slope(monomials.exponential(key))
        lost = max(slope, key=monomials.level) + monomials.r if slope else 0
        for logs in range(len(self.states) + 1):
            for times in range(len(block) if lost else 1):
                yield key + times * lost + logs * monomials.log

    def _pair(self, term: Term, bits: float) -> Pair:
        one = self.sums.constants.one
        value = self.sums.term(one if bits == math.inf else one.inexact(), term[1])
        change = [value if j == term[0] else self.sums.whole({}) for j in range(len(self.tops))]
        return change, self.image(term[0], value, FAINT_BITS if bits == math.inf else bits)

    def _insert(
        self, block: list[int], pair: Pair, target: Term, bits: float, used: set[Term]
    ) -> None:
        """Remove the terms of an image that precede the target, and keep it if that is left."""
        while (lead := self._lead(block, pair[1])) and self._rank(lead) > self._rank(target):
            other = self._pivots.get(lead) or self._pivot(block, lead, bits, used)
            if other is None:
                self._pivots[lead] = pair
                return
            pair = _eliminated(pair, other, lead)
        if lead == target:
            self._pivots[target] = pair

    def _removed(self, block: list[int], pair: Pair, term: Term, bits: float) -> Pair:
        pivot = self._pivots.get(term) or self._pivot(block, term, bits, set())
        if pivot is None:
            factor = pair[1][term[0]].terms[term[1]]
            raise Unmatched(factor.expr() if factor.exact else None)
        return _eliminated(pair, pivot, term)

    def leading_correction(self, residuals: list[Sum]) -> list[Sum]:
        """The exact change that removes the highest level of each residual."""
        level, pair = self.monomials.level, ([self.sums.whole({})] * len(self.tops), residuals)
        for block in self.blocks:
            tops = {i: max(map(level, pair[1][i].terms)) for i in block if pair[1][i].terms}
            while terms := [(i, x) for i in tops for x in pair[1][i].terms if level(x) >= tops[i]]:
                pair = self._removed(block, pair, max(terms, key=self._rank), math.inf)
        return [-x for x in pair[0]]

    def correction(self, residuals: list[Sum], floors: Sequence[float], most: int) -> list[Sum]:
        """The change that removes the residuals, down to these sizes by function (log2, at R)."""
        pair = [self.sums.whole({})] * len(self.tops), [midpoints(x) for x in residuals]

        @cache
        def floor(i: int, exponential: int) -> float:
            [block] = (x for x in self.blocks if i in x)
            gains = self._gains(block, (i, exponential))
            return min((floors[j] + size for j, _, size in gains), default=floors[i])

        exponential, count = cache(self.monomials.exponential), 0
        for block in self.blocks:
            while True:
                excess = {
                    (i, key): size - floor(i, exponential(key))
                    for i in block
                    for key, size in pair[1][i].sizes.items()
                }
                if not (terms := [term for term, bits in excess.items() if bits > 0]):
                    break
                term, count = max(terms, key=self._rank), count + 1
                if count > most or excess[term] > self.sums.bits:
                    raise RadiusTooSmall("the formal solution needs too many terms")
                pair = self._removed(block, pair, term, excess[term] + FAINT_BITS)
        return [-midpoints(x) for x in pair[0]]


def _eliminated(pair: Pair, pivot: Pair, term: Term) -> Pair:
    i, key = term
    factor = -(pair[1][i].terms[key] / pivot[1][i].terms[key])
    change, image = (
        [a + b.scaled(factor) if b.terms else a for a, b in zip(*both, strict=True)]
        for both in zip(pair, pivot, strict=True)
    )
    image[i] = image[i].space.whole({k: c for k, c in image[i].terms.items() if k != key})
    return change, image

"""One attempt at a `Formal`: its centre, fitted to the candidate at one radius, and its weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import acb, arb

from flintcore.expressions.graph import (
    ONE,
    Expr,
)
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.block import BlockMode, Formal
from flintcore.proof.check.formal.arithmetic import Sums
from flintcore.proof.check.formal.constants import Constant
from flintcore.proof.check.formal.sums import EXACT_LEVELS, Sum, log_size
from flintcore.proof.check.formal.tail import GUARD_BITS as SUM_GUARD_BITS
from flintcore.proof.check.formal.tail import (
    TailLinearisation,
    exact_levels,
    expanded,
    state_sums,
)
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.tail import beyond
from flintcore.proof.write.candidate import Aim
from flintcore.proof.write.formal.end import FormalEnd, bounded_work
from flintcore.proof.write.formal.heads import FormalHeads
from flintcore.proof.write.formal.operator import FormalOperator, RadiusTooSmall
from flintcore.proof.write.formal.rough import midpoints
from flintcore.proof.write.formal.weights import Allowance, weights_of
from flintcore.proof.write.numbers import dyadic, size, two_to
from flintcore.proof.write.tuning import (
    FAINT_BITS,
    GUARD_BITS,
    NEWTON_STEPS,
    POWER_STRIDE,
    RADII,
    ROOM_BITS,
    ROUGH_BITS,
    ROUNDS,
    SPARE_BITS,
    SPARE_LEVELS,
)
from flintcore.series.ball import OutsideDomain
from flintcore.support.runtime import report, working_precision

_MOST_ROUNDS = EXACT_LEVELS - 3


@dataclass(frozen=True)
class Plan:
    formal: Formal
    radius: Fraction  # from which it holds
    accuracy: int  # that the steps need, beside the largest values of the solution
    floors: tuple[float, ...]  # by function: log2 of the least size that matters


@dataclass(frozen=True)
class Target:
    """The remainder of a state must be o(this monomial), and is measured by 2^size at R."""

    state: int
    monomial: Expr
    size: float


def plan_for(end: FormalEnd, aim: Aim) -> Plan:
    """At the first radius that will do."""
    with bounded_work(aim.width):
        return _first_plan(end, aim)


def _first_plan(end: FormalEnd, aim: Aim) -> Plan:
    radius, rounds = end.radius_for(aim.width + aim.sharpness), end.rounds - 1 + aim.sharpness // 16
    reason, strikes = "", 0
    for tries in range(RADII):
        report("expanding at infinity", tries)
        fit = _Fit(end, aim, radius, rounds)
        try:
            plan = fit.plan()
        except OutsideDomain as error:
            reason, strikes = (
                f"{error} {beyond(radius)}",
                strikes + (type(error) is not RadiusTooSmall),
            )
            if strikes > RADII // 4:
                break
            radius, rounds = dyadic(radius * Fraction(fit.stride), 8), fit.rounds
        else:
            end.radius = radius
            return plan
    raise Refused("tail-exit", reason)


class _Fit:
    """One fit. Raises `OutsideDomain` if the radius is too small; `stride` says by what factor."""

    def __init__(self, end: FormalEnd, aim: Aim, radius: Fraction, rounds: int) -> None:
        self.end, self.aim, self.radius, self.field = end, aim, radius, end.field
        self.depth = aim.width + aim.sharpness - SPARE_BITS  # of the allowances
        self.levels = 40 + self.depth // 2  # of the centre, at most
        self.rounds, self.stride = rounds, 2.0

    def plan(self) -> Plan:
        end = self.end
        with working_precision(ROUGH_BITS + SUM_GUARD_BITS):
            heads = end.heads(self.radius, ROUGH_BITS, ROUNDS // 2)
            self._measure(heads)
            self._foresee(heads)
        end.sharpen(self.accuracy)
        with working_precision(self.bits + SUM_GUARD_BITS):
            for _ in range(NEWTON_STEPS):
                heads = end.heads(self.radius, self.bits, self.rounds)
                if (centre := self._centre(heads)) is not None:
                    return self._weighted(heads, centre)
        raise RadiusTooSmall("the amplitudes do not settle")

    def _measure(self, heads: FormalHeads) -> None:
        """The sizes at R of the smallest terms that count, and the accuracy that they call for."""
        end, sums, monomials = self.end, heads.sums, heads.sums.monomials
        keys = (key for mode in heads.modes for each in mode for key in each.terms)
        steepest = max((x.scale for key in keys for _, x, _ in monomials.parts(key)), default=0)
        self.stride = 1.6 ** (1 / steepest) if steepest > 0 else POWER_STRIDE
        self.targets = []
        for each in (*end.stated, *(term for _, term in end.own.values())):
            [smallest] = sums.of([each.smallest])
            # A number has no digits to be found, so the size of its function serves.
            peak = end.peaks[sum(each.state >= first for first in heads.firsts) - 1]
            size = smallest.size + (0 if each.formula.leaves else peak)
            self.targets.append(Target(each.state, monomials.expr(heads.top(smallest) or 0), size))
        for first, peak in zip(heads.firsts, end.peaks, strict=True):
            if all(x.state != first for x in self.targets):
                self.targets.append(Target(first, ONE, peak))
        self.floors = [min(x.size for x in self.targets if x.state == j) for j in heads.firsts]
        here = max(0, *(x.size - y for x, y in zip(heads.centre, self.floors, strict=True)))
        anywhere = max(here, *(x - y for x, y in zip(end.peaks, self.floors, strict=True)))
        self.accuracy = math.ceil(self.depth + anywhere + GUARD_BITS)
        self.bits = math.ceil(self.depth + here + SPARE_BITS + GUARD_BITS)

    def _foresee(self, heads: FormalHeads) -> None:
        """Give up at once if the first terms fall too slowly."""
        monomials, stride = heads.sums.monomials, self.stride
        for first, value in zip(heads.firsts, heads.centre, strict=True):
            own = heads.sums.of(x.monomial for x in self.targets if x.state == first)
            top = min((x.lead or 0 for x in own), key=monomials.level)
            lower = {x for x in map(monomials.modulus, value.terms) if monomials.vanishes(x - top)}
            if len(lower) < ROUNDS // 2:
                continue
            last = min(lower, key=monomials.level)
            sizes = [size for key, size in value.sizes.items() if monomials.modulus(key) == last]
            is_power, has_harmonics = stride == POWER_STRIDE, len(sizes) > 2
            levels = self.levels / (1 + 3 * is_power + 4 * has_harmonics)  # Steps are then cheaper.
            wanted = min(x.size for x in self.targets if x.state == first)
            excess = max(sizes) - wanted + self.depth * len(lower) / levels
            if excess > 0:
                self.stride = stride**0.25
                while self._gain(heads, top - last, self.stride) < excess:
                    self.stride *= stride**0.25
                raise RadiusTooSmall("the formal solution needs too many terms")

    def _gain(self, heads: FormalHeads, key: int, stride: float) -> float:
        """The bits by which a monomial grows from R to this multiple of R."""
        monomials = heads.sums.monomials
        later = monomials.at(key, to_ball(self.radius * Fraction(stride)))
        return log_size(later) - monomials.size(key) if stride < 2.0**ROUGH_BITS else math.inf

    def _allowances(self, sums: Sums, modes: Sequence[Sequence[Sum]]) -> list[Allowance]:
        monomials, found = sums.monomials, []
        bounds = sums.of(x.monomial for x in self.targets)
        for mode in modes:
            states, keys, sizes = state_sums(self.field, mode), [], []
            for target, bound in zip(self.targets, bounds, strict=True):
                if (own := states[target.state]).terms:
                    top = max(map(monomials.modulus, own.terms), key=monomials.level)
                    keys.append((bound.lead or 0) - top)
                    sizes.append(target.size - self.depth - own.size)
            key = min(keys, key=monomials.level)
            found.append(Allowance(key, min(sizes), not monomials.vanishes(-key)))
        return found

    def _centre(self, heads: FormalHeads) -> list[Sum] | None:
        """By Newton's method. None if an amplitude that is a parameter had to be changed."""
        sums, level = heads.sums, heads.sums.monomials.level
        floors = [x - self.depth - SPARE_BITS for x in self.floors]
        allowances = self._allowances(sums, heads.modes)
        centre, levels, is_fitted = list(heads.centre), self.levels, False
        for _ in range(2 * NEWTON_STEPS):
            with sums.down_to(sums.bits, SPARE_LEVELS):
                operator = FormalOperator(self.field, sums, centre, heads.is_free, SPARE_LEVELS)
                changes = operator.correction(operator.residuals(), floors, 5 * levels)
            centre = [a + b for a, b in zip(centre, changes, strict=True)]
            if max(len(set(map(level, x.terms))) for x in centre) > levels:
                raise RadiusTooSmall("the formal solution needs too many terms")
            if any(x.size > y + self.depth / 2 for x, y in zip(changes, floors, strict=True)):
                continue
            if is_fitted:
                with sums.down_to(FAINT_BITS + GUARD_BITS, 0):
                    heads.adapt_modes(operator, FAINT_BITS, 5 * levels)
            amplitudes = self.end.coordinates(heads, centre, self.radius, self.accuracy)
            excess = [size(x) - y.size for x, y in zip(amplitudes, allowances, strict=True)]
            loose = [k for k, x in enumerate(allowances) if not x.exits and excess[k] > -ROOM_BITS]
            # What is wrong in one amplitude shows in the others, so the worst is mended first.
            margin = max((excess[k] + 4 * ROOM_BITS for k in loose), default=0)
            wrong = [x if excess[k] > margin else None for k, x in enumerate(amplitudes)]
            if self.end.move_amplitudes(heads, wrong, self.accuracy):
                return None
            if not loose and not any(x.terms for x in changes):
                return centre
            strides = {k: self._fading(heads, allowances[k].key, excess[k]) for k in loose}
            if loose and all(strides.values()):
                self.stride = max(strides.values())
                raise RadiusTooSmall("a fast mode has not died out")
            for k in (k for k in loose if not strides[k]):
                is_fitted, factor = True, Constant(sums.constants, acb(amplitudes[k]))
                pairs = zip(centre, heads.modes[k], strict=True)
                centre = [a + midpoints(b.scaled(factor)) for a, b in pairs]
        raise RadiusTooSmall("the amplitudes do not settle")

    def _fading(self, heads: FormalHeads, key: int, bits: float) -> float:
        """The factor of R at which a mode has lost so many bits, or 0 if that is too far."""
        stride, farthest = 1.0, max(2.0, float(self.end.horizon / self.radius))
        while heads.sums.monomials.exponential(key) and stride < farthest:
            stride *= 17 / 16
            if self._gain(heads, key, stride) > bits + 2 * ROOM_BITS:
                return stride
        return 0.0

    def _weighted(self, heads: FormalHeads, centre: Sequence[Sum]) -> Plan:
        """The weights are found in the checker's own arithmetic, over the box of parameters."""
        end, field = self.end, self.field
        functions, *shapes = (
            tuple(heads.sums.expansion(x, is_real=True) for x in each)
            for each in (centre, *heads.modes)
        )
        units = {name: end.units.get(name, x) or Fraction(1) for name, x in end.values.items()}
        reach = {name: two_to(size(x) - self.aim.width) for name, x in units.items()}
        box = {name: to_ball(x) + arb(0, to_ball(reach[name])) for name, x in end.values.items()}
        sums = Sums(box, self.radius, self.bits)
        sums.levels = exact_levels(functions)
        exact, *modes = ([expanded(sums, x) for x in each] for each in (functions, *shapes))
        states, *columns = (state_sums(field, each) for each in (exact, *modes))
        allowances = self._allowances(sums, modes)
        weights, excess = weights_of(TailLinearisation(field, sums, states, columns), allowances)
        if excess > SPARE_BITS - ROOM_BITS:
            if self.rounds < _MOST_ROUNDS:  # The first inexact terms pass on the parameters' reach.
                self.rounds, self.stride = _MOST_ROUNDS, 1.0
            raise RadiusTooSmall("the remainder is too large")
        formal = Formal(
            tuple(name.data for name in end.own),
            tuple(end.values[name] for name in end.own),
            tuple(reach[name] for name in end.own),
            functions,
            tuple(map(BlockMode, shapes, weights, (x.exits for x in allowances))),
            tuple((name.data, formula) for name, formula in end.fixed.items()),
            self.bits,
        )
        return Plan(formal, self.radius, self.accuracy, tuple(self.floors))

"""The `Formal` of one end: how far out it begins, its terms, and the amplitudes that fit."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from flint import acb, arb, arb_mat

from flintcore.expressions.graph import (
    VARIABLE,
    ZERO,
    Expr,
    function,
    number,
    partial,
    substitute,
    symbol,
)
from flintcore.expressions.model import Behaviour, End, Model
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.block import Formal, Mode
from flintcore.proof.check.charts import Chart
from flintcore.proof.check.equations import restrictions, vector_field
from flintcore.proof.check.formal.arithmetic import Sums
from flintcore.proof.check.formal.constants import Constant
from flintcore.proof.check.formal.stated import behaviours_at
from flintcore.proof.check.formal.sums import Sum, log_size
from flintcore.proof.check.formal.tail import (
    GUARD_BITS,
    MOST_STATES,
    Linearisation,
    expanded,
    smallest_term,
    state_sums,
)
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.tail import beyond
from flintcore.proof.write.candidate import ROUGH_BITS, Aim, Candidate, samples, state_at
from flintcore.proof.write.cuts import rough
from flintcore.proof.write.formal.heads import SPARE_LEVELS, Heads, Stated
from flintcore.proof.write.formal.operator import Operator, TooNear
from flintcore.proof.write.formal.rough import RoughSums, midpoints
from flintcore.proof.write.formal.seeds import gaussian
from flintcore.proof.write.formal.weights import Allowance, weights_of
from flintcore.proof.write.numbers import NOTHING, dyadic, largest, middle, size, two_to
from flintcore.series.ball import OutsideDomain
from flintcore.support.runtime import report, working_precision

_RADII = 24  # that are tried
_FARTHEST = 64  # times the first radius, to which the solution is followed to be rid of a mode
_MOST_FOLDS = 300  # of the fastest exponential, on the way to the first of them
_NEWTON_STEPS = 16
_MODE_BITS = 40  # of the modes, where the centre has gained terms of its own
_ROUNDS = 6  # levels of exact terms
_TRUNCATION_BITS = 14  # by which a term that is left out lies below the allowances
_CANCELLED_BITS = 24  # that a residual may lose beside the terms it is made of
_STEP_BITS = 24  # by which the errors of the steps lie below the allowances
_FIT_BITS = 4  # by which what is left of an entry lies below its allowance
_EXCESS_BITS = 8  # by which a weight may exceed its allowance


@dataclass(frozen=True)
class Plan:
    formal: Formal
    radius: Fraction  # from which it holds
    accuracy: int  # that the steps need, beside the largest values of the solution
    floors: tuple[float, ...]  # by function: log2 of the least size that matters


class FormalEnd:
    def __init__(self, model: Model, end: End, chart: Chart, candidate: Candidate) -> None:
        self.model, self.chart, self.candidate = model, chart, candidate
        self.field = field = vector_field(chart.system(model))
        require(field.moving <= MOST_STATES, "shape", f"more than {MOST_STATES} states")
        places = [number(x) for x in samples(candidate)]
        functions = map(function, model.functions)
        peaks = [largest(candidate.value(f, x, ROUGH_BITS) for x in places) for f in functions]
        self.peaks = [max(x, max(peaks) - ROUGH_BITS) for x in peaks]  # log2, by function
        self.units: dict[Expr, Fraction] = {}  # of its amplitudes
        self._plans: dict[tuple[int, int], Plan] = {}
        self.values = self._symbols(ROUGH_BITS)
        self.own: dict[Expr, tuple[int, Stated]] = {}  # its amplitudes: a function, and its term
        self.radius = self._first_radius()
        with working_precision(ROUGH_BITS + GUARD_BITS):
            self.stated = list(self._stated(end))
            try:
                heads = self._first_heads()
            except Refused:
                if not self._add_seed():
                    raise
                heads = self._first_heads()
            while self._add_amplitudes(heads):
                heads = self._first_heads()
            self.horizon = self._horizon(heads)
            self.radius = min(self.radius, self.horizon)
            exits = sum(not heads.is_admissible(mode) for mode in heads.modes)
        self.conditions = exits - len(self.own)

    def _symbols(self, bits: int) -> dict[Expr, Fraction]:
        known = self.candidate.parameters(bits)
        return {symbol(x): dyadic(Fraction(known[x]), bits + 8) for x in self.model.symbols}

    def _first_radius(self) -> Fraction:
        chart = self.chart
        if chart.edge is not None:
            return Fraction(3)
        low, high = (rough(chart.position(ZERO + x), self.values) for x in self.candidate.span())
        return dyadic(max(low, high, 2 * chart.start, abs(high - low) / 2) * Fraction(3, 4), 4)

    def _horizon(self, heads: Heads) -> Fraction:
        """How far it is cheap to follow the solution. A fast rate makes the steps short."""
        monomials, start = heads.sums.monomials, max(Fraction(0), self.chart.start)
        keys = (
            {heads.top(x) for mode in heads.modes for x in mode}
            | {max(x.terms.keys() - {0}, key=monomials.level, default=0) for x in heads.centre}
            | {key for mode in heads.modes for x in mode for key in list(x.terms)[:1]}
        )
        rates = [
            (float(x.scale), abs(float(x.constant.ball.real) * weight))
            for key in keys
            for _, x, weight in monomials.parts(key or 0)
            if x.scale > 0
        ]
        radius = self.radius * _FARTHEST
        while any(c * (float(radius) ** a - float(start) ** a) > _MOST_FOLDS for a, c in rates):
            radius = start + (radius - start) * Fraction(7, 8)
        return dyadic(radius, 12)

    def _stated(self, end: End) -> Iterator[Stated]:
        """In a logarithmic chart, a condition on a function counts as its limit."""
        given = list(behaviours_at(end))
        for condition in end.values:
            nodes = [x for x in condition.leaves if x.op == "function"]
            if len(nodes) == 1 and (slope := partial(condition, nodes[0])).is_constant:
                given.append(
                    Behaviour(*nodes[0].data, -substitute(condition, {nodes[0]: ZERO}) / slope)
                )
        box = {name: to_ball(value or 1) for name, value in self.values.items()}
        for each in given:
            node = function(each.function, each.order)
            require(node in self.field.states, "tail-limit", "it is stated of a highest derivative")
            factor = partial(self.chart.local(node), node)
            formula = self.chart.local(each.expr)
            for sums in (Sums(box, radius, ROUGH_BITS) for radius in self._radii(4)):
                with suppress(OutsideDomain):
                    key = smallest_term(sums, formula)
                    terms = sums.of([formula])[0].terms
                    sizes = [
                        abs(c.ball) for k, c in terms.items() if sums.monomials.modulus(k) == key
                    ]
                    weight = two_to(size(sizes[0])) if sizes and formula.leaves else Fraction(1)
                    smallest = weight * sums.monomials.expr(key) / factor
                    yield Stated(self.field.states.index(node), formula / factor, smallest)
                    break
            else:
                raise Refused("tail-limit", "the stated behaviour has no expansion")

    def _radii(self, factor: float) -> Iterator[Fraction]:
        for n in range(_RADII):
            yield dyadic(self.radius * Fraction(factor**n), 6)

    def _heads(self, radius: Fraction, bits: float, rounds: int) -> Heads:
        sums = RoughSums(self.values, radius, bits)
        return Heads(self.field, sums, self.stated, list(self.own.values()), rounds)

    def _first_heads(self) -> Heads:
        """Only their orders are wanted, so any radius serves at which they can be found."""
        for radius in self._radii(4):
            try:
                return self._heads(radius, ROUGH_BITS, _ROUNDS // 2)
            except OutsideDomain as error:
                reason = str(error)
        raise Refused("domain", f"{reason}, however far out one looks")

    def _add_seed(self) -> bool:
        """The leading term of a function whose equation is singular at its limit 0."""
        if len(self.peaks) > 1 or [x.formula for x in self.stated if not x.state] != [ZERO]:
            return False
        value = state_at(
            self.candidate, self.chart, self.field, self.values, self.radius, ROUGH_BITS
        )[0]
        sign, shift = 1 if value > 0 else -1, symbol("amplitude 1")
        sums = RoughSums(self.values | {shift: Fraction(3, 7)}, 64 * self.radius, ROUGH_BITS)
        if (found := gaussian(self.field, sums, sign, shift)) is None:
            return False
        seed, mode = found
        self.values[shift], self.units[shift] = Fraction(0), Fraction(1)
        for _ in range(_NEWTON_STEPS):
            point = self.values | {VARIABLE: self.radius}
            gap = (size(value) - size(rough(seed, point))) * math.log(2)
            self.values[shift] += dyadic(Fraction(gap) / rough(mode, point))
        self.own[shift] = 0, Stated(0, seed, sign * seed * mode)
        self.stated.append(Stated(0, seed, sign * seed))
        return True

    def _add_amplitudes(self, heads: Heads) -> bool:
        """Make a parameter of each free amplitude that the equations must know exactly.

        Those are of modes that do not vanish, of the slowest one under a root or a logarithm,
        and of one that differs from the centre only by a power.
        """
        monomials = heads.sums.monomials
        roots = {x for _, base in restrictions(self.field.rates) for x in base.leaves}
        free = [(k, x) for k, x in enumerate(heads.modes) if heads.is_admissible(x)]
        for j, first in enumerate(heads.firsts):
            tops = {k: top for k, mode in free if (top := heads.top(mode[j])) is not None}
            k = max(tops, key=lambda k: monomials.level(tops[k]), default=None)
            is_root = not heads.centre[j].terms and self.field.states[first] in roots
            if k is None:
                continue
            wave = monomials.exponential(tops[k])
            is_close = wave and wave == monomials.exponential(heads.top(heads.centre[j]) or 0)
            if is_root or is_close or not monomials.vanishes(tops[k]):
                require(tops[k] in heads.modes[k][j].terms, "tail-drift", "a function oscillates")
                name = symbol(f"amplitude {len(self.own) + 1}")
                factor = heads.modes[k][j].terms[tops[k]].ball.real
                amplitude = self._coordinates(heads, heads.centre, self.radius, ROUGH_BITS)[k]
                self.values[name] = dyadic(middle(amplitude * factor))
                monomial = monomials.expr(tops[k])
                least = (
                    NOTHING
                    if monomials.vanishes(tops[k])
                    else self.peaks[j] - monomials.size(tops[k])
                )
                weight = self.units[name] = two_to(max(size(self.values[name]), least))
                self.own[name] = j, Stated(first, name * monomial, weight * monomial)
                return True
        return False

    def _coordinates(
        self, heads: Heads, centre: Sequence[Sum], radius: Fraction, bits: int
    ) -> list[arb]:
        """The amplitudes of the modes in the candidate's distance from the centre."""
        point, moving = to_ball(radius), self.field.moving
        state = state_at(self.candidate, self.chart, self.field, self.values, radius, bits)
        pairs = zip(state, state_sums(self.field, centre), strict=False)
        gaps = arb_mat([[to_ball(x) - c.at(point)] for x, c in pairs])
        frame = [[x.at(point) for x in state_sums(self.field, mode)] for mode in heads.modes]
        try:
            solved = arb_mat(frame).transpose().mid().solve(gaps.mid(), algorithm="approx")
        except ZeroDivisionError:
            raise TooNear("the modes are dependent") from None
        return [solved[k, 0].mid() for k in range(moving)]

    def plan(self, aim: Aim) -> Plan:
        if (aim.width, aim.sharpness) not in self._plans:
            self._plans[aim.width, aim.sharpness] = self._plan(aim)
        return self._plans[aim.width, aim.sharpness]

    def _plan(self, aim: Aim) -> Plan:
        radius, reason, strikes = self.radius, "", 0
        for tries in range(_RADII):
            report("expanding at infinity", tries)
            fit = _Fit(self, aim, radius)
            try:
                plan = fit.plan()
            except OutsideDomain as error:
                reason, strikes = (
                    f"{error} {beyond(radius)}",
                    strikes + (type(error) is not TooNear),
                )
                if strikes > _RADII // 4:
                    break
                radius = dyadic(radius * Fraction(fit.stride), 8)
            else:
                self.radius = radius
                return plan
        raise Refused("tail-exit", reason)


class _Fit:
    """One attempt at one radius. It raises `OutsideDomain` if that is too small."""

    def __init__(self, end: FormalEnd, aim: Aim, radius: Fraction) -> None:
        self.end, self.aim, self.radius, self.field = end, aim, radius, end.field
        self.depth = aim.width + aim.sharpness - 12  # of the allowances, below the stated terms
        self.rounds = _ROUNDS + (aim.sharpness - 28) // 16
        self.stride = 2.0  # by which the radius should grow

    def plan(self) -> Plan:
        end = self.end
        with working_precision(ROUGH_BITS + GUARD_BITS):
            heads = end._heads(self.radius, ROUGH_BITS, 1)
            self._measure(heads)
        end.values |= end._symbols(self.accuracy)
        with working_precision(self.bits + GUARD_BITS):
            for _ in range(_NEWTON_STEPS):
                heads = end._heads(self.radius, self.bits, self.rounds)
                if (centre := self._centre(heads)) is not None:
                    return self._plan(heads, centre)
        raise TooNear("the amplitudes do not settle")

    def _measure(self, heads: Heads) -> None:
        """The sizes at R of the smallest terms that count, and the accuracy that they call for."""
        end, sums, monomials = self.end, heads.sums, heads.sums.monomials
        scales = [
            x.scale
            for mode in heads.modes
            for y in mode
            for key in y.terms
            for _, x, _ in monomials.parts(key)
        ]
        steepest = max(scales, default=0)
        self.stride = 1.6 ** (1 / steepest) if steepest > 0 else 8.0
        peaks = end.peaks
        self.targets: list[tuple[int, int, float]] = []  # a state, a key and a size
        owner = [sum(j >= first for first in heads.firsts) - 1 for j in range(self.field.moving)]
        for each in (*end.stated, *(term for _, term in end.own.values())):
            [smallest] = sums.of([each.smallest])
            # A number has no digits to be found, so the size of the function serves.
            scale = 0.0 if each.formula.leaves else peaks[owner[each.state]]
            self.targets.append((each.state, heads.top(smallest) or 0, smallest.size + scale))
        for j, first in enumerate(heads.firsts):
            if first not in (state for state, _, _ in self.targets):
                self.targets.append((first, 0, peaks[j]))
        self.floors = [
            min(x for state, _, x in self.targets if state == first) for first in heads.firsts
        ]
        lost = max(
            max(x.size, peak) - floor
            for x, peak, floor in zip(heads.centre, peaks, self.floors, strict=True)
        )
        self.accuracy = math.ceil(self.depth + max(0, lost) + _STEP_BITS)
        lost = max(x.size - floor for x, floor in zip(heads.centre, self.floors, strict=True))
        self.bits = math.ceil(self.depth + max(0, lost) + _TRUNCATION_BITS + _CANCELLED_BITS)

    def _allowance(self, heads: Heads, mode: Sequence[Sum]) -> Allowance:
        """The keys are those of the sums that `heads` has, and `mode` may be in others."""
        states, monomials = state_sums(self.field, mode), mode[0].monomials
        keys, sizes = [], []
        for state, key, target in self.targets:
            if states[state].terms:
                [own] = mode[0].space.of([heads.sums.monomials.expr(key)])  # type: ignore[attr-defined]
                top = max(map(monomials.modulus, states[state].terms), key=monomials.level)
                keys.append((own.lead or 0) - top)
                sizes.append(target - self.depth - states[state].size)
        key = min(keys, key=monomials.level)
        return Allowance(key, min(sizes), not monomials.vanishes(-key))

    def _centre(self, heads: Heads) -> list[Sum] | None:
        """By Newton's method. None if an amplitude that is a parameter had to be changed."""
        end, sums, monomials = self.end, heads.sums, heads.sums.monomials
        floors = [x - self.depth - _TRUNCATION_BITS for x in self.floors]
        allowances = [self._allowance(heads, mode) for mode in heads.modes]
        centre, most = list(heads.centre), 3 * (40 + self.depth)
        is_fitted = False
        for _ in range(2 * _NEWTON_STEPS):
            with sums.down_to(sums.bits, SPARE_LEVELS):
                operator = Operator(self.field, sums, centre, heads.is_free, SPARE_LEVELS)
                changes = operator.correction(operator.residuals(), floors, most)
            centre = [a + b for a, b in zip(centre, changes, strict=True)]
            if max(len(set(map(monomials.level, x.terms))) for x in centre) > 40 + self.depth / 2:
                raise TooNear("the formal solution needs too many terms")
            if any(
                x.size > floor + self.depth / 2 for x, floor in zip(changes, floors, strict=True)
            ):
                continue
            if is_fitted:
                with sums.down_to(_MODE_BITS + _CANCELLED_BITS, 0):
                    heads.adapt_modes(operator, _MODE_BITS, most)
            amplitudes = end._coordinates(heads, centre, self.radius, self.accuracy)
            is_settled = not any(x.terms for x in changes)
            pairs = zip(amplitudes, allowances, strict=True)
            unfitted = max(
                [size(x) - y.size + _FIT_BITS for x, y in pairs if not y.exits], default=0
            )
            if self._moved(heads, amplitudes, allowances, 0 if unfitted <= 0 else unfitted + 16):
                return None
            for mode, amplitude, allowance in zip(heads.modes, amplitudes, allowances, strict=True):
                if not allowance.exits and size(amplitude) > allowance.size - _FIT_BITS:
                    if self._dies_out(heads, allowance.key, size(amplitude) - allowance.size):
                        raise TooNear("a fast mode has not died out")
                    is_fitted, is_settled, factor = (
                        True,
                        False,
                        Constant(sums.constants, acb(amplitude)),
                    )
                    centre = [
                        a + midpoints(b.scaled(factor)) for a, b in zip(centre, mode, strict=True)
                    ]
            if is_settled:
                return centre
        raise TooNear("the amplitudes do not settle")

    def _dies_out(self, heads: Heads, key: int, bits: float) -> bool:
        """Whether it is cheaper to follow the solution until a mode has lost so many bits."""
        monomials, radius = heads.sums.monomials, self.radius
        while monomials.exponential(key) and radius < max(2 * self.radius, self.end.horizon):
            radius *= Fraction(17, 16)
            if (
                log_size(monomials.at(key, to_ball(radius))) - monomials.size(key)
                > bits + 2 * _FIT_BITS
            ):
                self.stride = float(radius / self.radius)
                return True
        return False

    def _moved(
        self,
        heads: Heads,
        amplitudes: Sequence[arb],
        allowances: Sequence[Allowance],
        margin: float,
    ) -> bool:
        """Correct the amplitudes that are parameters, if they are off by more than the margin."""
        end, is_moved = self.end, False
        for name, (j, term) in end.own.items():
            [slope] = heads.sums.of([partial(term.formula, name)])
            key = heads.top(slope)
            for mode, amplitude, allowance in zip(heads.modes, amplitudes, allowances, strict=True):
                if key is not None and heads.top(mode[j]) == key and key in mode[j].terms:
                    if size(amplitude) > allowance.size + margin:
                        change = amplitude * (mode[j].terms[key] / slope.terms[key]).ball.real
                        end.values[name] = dyadic(end.values[name] + middle(change), self.accuracy)
                        is_moved = True
                    break
        return is_moved

    def _plan(self, heads: Heads, centre: Sequence[Sum]) -> Plan:
        end, field, rough_sums = self.end, self.field, heads.sums
        functions = tuple(rough_sums.expansion(x, is_real=True) for x in centre)
        shapes = [
            tuple(rough_sums.expansion(x, is_real=True) for x in mode) for mode in heads.modes
        ]
        reach = {
            name: two_to(size(end.units.get(name, x) or Fraction(1)) - self.aim.width)
            for name, x in end.values.items()
        }
        box = {name: to_ball(x) + arb(0, to_ball(reach[name])) for name, x in end.values.items()}
        sums = Sums(box, self.radius, self.bits)
        modes = [[expanded(sums, x) for x in shape] for shape in shapes]
        states = state_sums(field, [expanded(sums, x) for x in functions])
        linear = Linearisation(field, sums, states, [state_sums(field, x) for x in modes])
        allowances = [self._allowance(heads, mode) for mode in modes]
        weights, excess = weights_of(linear, allowances)
        if excess > _EXCESS_BITS:
            raise TooNear("the remainder is too large")
        formal = Formal(
            tuple(name.data for name in end.own),
            tuple(end.values[name] for name in end.own),
            tuple(reach[name] for name in end.own),
            functions,
            tuple(map(Mode, shapes, weights, (x.exits for x in allowances))),
            self.bits,
        )
        return Plan(formal, self.radius, self.accuracy, tuple(self.floors))

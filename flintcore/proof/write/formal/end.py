"""One end as a formal solution meets it: what is stated, what is free, and how many conditions."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fractions import Fraction
from itertools import islice

from flint import arb, arb_mat

from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, function, number, substitute, symbol
from flintcore.expressions.model import Behaviour, End, Model
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.behaviours import behaviours_at
from flintcore.proof.check.charts import ArcVariable
from flintcore.proof.check.equations import restrictions, vector_field
from flintcore.proof.check.formal.arithmetic import Sums
from flintcore.proof.check.formal.sums import Sum
from flintcore.proof.check.formal.tail import GUARD_BITS as SUM_GUARD_BITS
from flintcore.proof.check.formal.tail import (
    MOST_STATES,
    state_sums,
    term_sizes,
)
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.write.candidate import Approximation, expansion, samples, state_at
from flintcore.proof.write.cuts import rough
from flintcore.proof.write.formal.constraints import solved_for
from flintcore.proof.write.formal.heads import FormalHeads, Stated
from flintcore.proof.write.formal.operator import RadiusTooSmall, Unmatched
from flintcore.proof.write.formal.rough import RoughSums
from flintcore.proof.write.formal.seeds import gaussian
from flintcore.proof.write.numbers import NOTHING, dyadic, largest, middle, size, two_to
from flintcore.proof.write.tuning import (
    FAINT_BITS,
    FARTHEST,
    FORMAL_WORK,
    MOST_FOLDS,
    NEWTON_STEPS,
    RADII,
    ROOM,
    ROUGH_BITS,
    ROUNDS,
    ROUNDS_PER_ORDER,
)
from flintcore.series.ball import OutsideDomain
from flintcore.support.runtime import working_precision
from flintcore.support.work import OverBudget, metered


@contextmanager
def bounded_work(bits: int) -> Iterator[None]:
    """Each product of sums reports its cost before it runs, so a hopeless expansion stops early."""
    try:
        with metered(FORMAL_WORK * max(1.0, bits / 100) ** 4):
            yield
    except OverBudget:
        raise TailTooLong from None


class TailTooLong(Refused):
    def __init__(self) -> None:
        super().__init__("tail-limit", "the formal solution has too many terms to be expanded")


class FormalEnd:
    """`values` are those of the problem's parameters and of its `own` amplitudes."""

    def __init__(
        self, model: Model, end: End, chart: ArcVariable, candidate: Approximation
    ) -> None:
        self.model, self.chart, self.candidate = model, chart, candidate
        self.field = field = vector_field(chart.system(model))
        require(field.moving <= MOST_STATES, "shape", f"more than {MOST_STATES} states")
        places = [number(x) for x in samples(candidate)]
        functions = map(function, model.functions)
        peaks = [largest(candidate.value(f, x, ROUGH_BITS) for x in places) for f in functions]
        self.peaks = [max(x, max(peaks) - ROUGH_BITS) for x in peaks]  # log2, by function
        self.units: dict[Expr, Fraction] = {}  # of its amplitudes
        self.fixed: dict[Expr, Expr] = {}  # the parameters that the equations determine
        self.values, self._sharp = self.symbols(ROUGH_BITS), 0
        self.own: dict[Expr, tuple[int, Stated]] = {}  # its amplitudes: a function, and its term
        self.radius, self.rounds = self._first_radius(), ROUNDS
        with bounded_work(0), working_precision(ROUGH_BITS + SUM_GUARD_BITS):
            heads = self._matched_heads(end)
            while self._add_amplitudes(heads):
                heads = self._first_heads()
            self.horizon = self._horizon(heads)
            self.radius = min(self.radius, self.horizon)
            self._gaps = _exponent_gaps(heads)
            exits = sum(not heads.is_admissible(mode) for mode in heads.modes)
        self.conditions = exits + len(self.fixed) - len(self.own)

    def _matched_heads(self, end: End) -> FormalHeads:
        while True:
            self.stated = list(self._stated(end))
            try:
                return self._first_heads()
            except Unmatched as refusal:
                names = [symbol(x) for x in reversed(self.model.symbols)]
                names = [x for x in names if x not in self.field.states and x not in self.fixed]
                found = refusal.factor and solved_for(refusal.factor, names, self.values)
                if not found:
                    raise
                self.fixed = {k: substitute(x, dict([found])) for k, x in self.fixed.items()}
                self.fixed[found[0]] = found[1]
            except Refused:
                if not self._add_seed():
                    raise
                return self._first_heads()

    def symbols(self, bits: int) -> dict[Expr, Fraction]:
        known = self.candidate.parameters(bits)
        return {symbol(x): dyadic(Fraction(known[x]), bits + 8) for x in self.model.symbols}

    def sharpen(self, bits: int) -> None:
        """Take the parameters to so many bits, and those amplitudes that the analysis knows."""
        self.values |= self.symbols(bits)
        known = {VARIABLE, *map(symbol, self.model.symbols)}
        for name, (_, term) in self.own.items() if bits > self._sharp else ():
            if (monomial := partial(term.formula, name)).leaves <= known:
                ratio = self.field.states[term.state] / monomial
                terms = expansion(self.candidate, self.chart, bits, ROUNDS, ratio) or {}
                self.values[name] = dyadic(terms.get(Fraction(0), self.values[name]), bits)
        self._sharp = max(self._sharp, bits)

    def _first_radius(self) -> Fraction:
        chart = self.chart
        if chart.edge is not None:
            return Fraction(3)
        low, high = (rough(chart.position(ZERO + x), self.values) for x in self.candidate.span())
        return dyadic(max(low, high, 2 * chart.start, abs(high - low) / 2) * Fraction(3, 4), 4)

    def _horizon(self, heads: FormalHeads) -> Fraction:
        """How far it is cheap to follow the solution. A fast rate makes the steps short."""
        monomials, start = heads.sums.monomials, max(Fraction(0), self.chart.start)
        functions = (*heads.centre, *(x for mode in heads.modes for x in mode))
        keys = {max(x.terms.keys() - {0}, key=monomials.level, default=0) for x in functions}
        rates = [
            (float(x.scale), abs(float(x.constant.ball.real) * weight))
            for key in keys
            for _, x, weight in monomials.parts(key)
            if x.scale > 0
        ]
        # A mode such as exp(-sqrt(r)) needs a longer way to fall as far, and allows longer steps.
        degree = min(max(0.25, max((a for a, _ in rates), default=1.0)), 1.0)
        radius = self.radius * round(FARTHEST ** (1 / degree))
        while any(c * (float(radius) ** a - float(start) ** a) > MOST_FOLDS for a, c in rates):
            radius = start + (radius - start) * Fraction(7, 8)
        return dyadic(radius, 12)

    def radius_for(self, bits: int) -> Fraction:
        """The least term of a divergent series is about exp(-|Q|), for the nearest mode exp(Q)."""
        radius = self.radius
        while radius < self.horizon and any(
            abs(sum(c * float(radius) ** a for a, c in gap)) < bits for gap in self._gaps
        ):
            radius = dyadic(radius * ROOM, 8)
        return radius

    def _stated(self, end: End) -> Iterator[Stated]:
        """In a logarithmic chart, a condition on a function counts as its limit."""
        given = list(behaviours_at(end))
        for condition in end.values:
            nodes = [x for x in condition.leaves if x.op == "function"]
            if len(nodes) == 1 and (slope := partial(condition, nodes[0])).is_constant:
                name, order = nodes[0].data
                value = -substitute(condition, {nodes[0]: ZERO}) / slope
                given.append(Behaviour(name, order, value))
        for each in given:
            node, formula = (
                function(each.function, each.order),
                self.chart.local(substitute(each.expr, self.fixed)),
            )
            if node in self.field.states:
                factor, state = partial(self.chart.local(node), node), self.field.states.index(node)
                yield Stated(state, formula / factor, self._smallest(formula) / factor)
                continue
            # A high derivative tends to zero if the function grows less than that power.
            holds = formula is ZERO and self.chart.edge is None
            require(holds, "tail-limit", "it is stated of a highest derivative")
            self.rounds += ROUNDS_PER_ORDER * each.order
            yield Stated(
                self.field.states.index(function(each.function)), ZERO, VARIABLE**each.order
            )

    def _smallest(self, formula: Expr) -> Expr:
        """Its smallest term, with the size that it has at these parameters."""
        box = {name: to_ball(value or 1) for name, value in self.values.items()}
        for sums in (Sums(box, radius, ROUGH_BITS) for radius in self._radii(4)):
            with suppress(OutsideDomain):
                key = min(term_sizes(sums, formula), key=sums.monomials.level)
                terms = sums.of([formula])[0].terms
                sizes = [abs(c.ball) for k, c in terms.items() if sums.monomials.modulus(k) == key]
                weight = two_to(size(sizes[0])) if sizes and formula.leaves else Fraction(1)
                return weight * sums.monomials.expr(key)
        raise Refused("tail-limit", "the stated behaviour has no expansion")

    def _radii(self, factor: float) -> Iterator[Fraction]:
        for n in range(RADII):
            yield dyadic(self.radius * Fraction(factor**n), 6)

    def heads(self, radius: Fraction, bits: float, rounds: int) -> FormalHeads:
        sums = RoughSums(self.values, radius, bits)
        return FormalHeads(self.field, sums, self.stated, list(self.own.values()), rounds)

    def _first_heads(self) -> FormalHeads:
        """Rough heads. Only their orders are wanted, so any radius at which they exist will do."""
        for radius in self._radii(4):
            try:
                return self.heads(radius, ROUGH_BITS, ROUNDS // 2)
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
        for _ in range(NEWTON_STEPS):
            point = self.values | {VARIABLE: self.radius}
            gap = (size(value) - size(rough(seed, point))) * math.log(2)
            self.values[shift] += dyadic(Fraction(gap) / rough(mode, point))
        self.own[shift] = 0, Stated(0, seed, sign * seed * mode)
        self.stated.append(Stated(0, seed, sign * seed))
        return True

    def _add_amplitudes(self, heads: FormalHeads) -> bool:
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
                amplitude = self.coordinates(heads, heads.centre, self.radius, ROUGH_BITS)[k]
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

    def coordinates(
        self, heads: FormalHeads, centre: Sequence[Sum], radius: Fraction, bits: int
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
            raise RadiusTooSmall("the modes are dependent") from None
        return [solved[k, 0].mid() for k in range(moving)]

    def move_amplitudes(self, heads: FormalHeads, errors: Sequence[arb | None], bits: int) -> bool:
        """Correct those that are parameters, given the errors of some of the modes."""
        before = dict(self.values)
        for name, (j, term) in self.own.items():
            [slope] = heads.sums.of([partial(term.formula, name)])
            key = heads.top(slope) or 0
            pairs = zip(heads.modes, errors, strict=True)
            own = ((x[j], error) for x, error in pairs if heads.top(x[j]) == key in x[j].terms)
            for mode, error in islice(own, 1):
                if error is not None:
                    change = error * (mode.terms[key] / slope.terms[key]).ball.real
                    self.values[name] = dyadic(self.values[name] + middle(change), bits)
        return self.values != before


def _exponent_gaps(heads: FormalHeads) -> list[list[tuple[float, complex]]]:
    """Each mode over each power series of the centre is exp(the sum of c r^a): the pairs (a, c)."""
    monomials = heads.sums.monomials
    waves = Counter(
        (j, monomials.exponential(key))
        for j, x in enumerate(heads.centre)
        for key, own in x.sizes.items()
        if own > x.size - FAINT_BITS
    )
    series = {wave for (_, wave), count in waves.items() if count >= ROUNDS // 2}
    leads = (max(x.terms, key=monomials.level) for mode in heads.modes for x in mode if x.terms)
    gaps = {monomials.exponential(key) - wave for key in leads for wave in series} - {0}
    return [[(float(a), complex(c.ball)) for a, c in monomials.factors(gap)] for gap in gaps]

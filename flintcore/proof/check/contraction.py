"""Lemma 1: the series at a regular or regular singular start converges, and how fast.

All series are in s = t / radius. A series that begins at s^v is held as the ball of the series
divided by s^v. The powers v come from exact arithmetic, since balls cannot see a term cancel.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cache, reduce
from operator import add, mul

from flint import arb, arb_mat, arb_poly

from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import BALLS, evaluate, integer_power
from flintcore.expressions.graph import VARIABLE, Expr, symbol, walk
from flintcore.expressions.model import System
from flintcore.expressions.pieces import switches
from flintcore.numbers.balls import midpoint_and_radius, to_ball
from flintcore.proof.check.certificate import Opening, Polynomial, Vector, column, upper_bound
from flintcore.proof.check.conditions import Heads, check_conditions, check_series
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.hypotheses import require, within_domain
from flintcore.proof.check.link import Link
from flintcore.series.ball import BallSeries, BallSeriesRing, OutsideDomain
from flintcore.support.runtime import working_precision

Shifted = tuple[int, BallSeries]  # (v, x) stands for s^v x


def from_power(value: Shifted, lowest: int) -> BallSeries:
    """The terms from s^lowest on, divided by that power."""
    return value[1].shifted(value[0] - lowest)


class StartSeries:
    """The family: head(p), then the polynomials given, linear in p, plus any small series."""

    def __init__(
        self,
        system: System,
        field: VectorField,
        names: tuple[str, ...],
        candidate: Vector,
        opening: Opening,
    ) -> None:
        self.field, self.names, self.candidate, self.opening = field, names, candidate, opening
        self.parameters = [symbol(name) for name in self.names]
        count = len(names)
        require(
            opening.radius > 0
            and opening.ramification > 0
            and len(opening.heads) == len(system.functions)
            and len(set(names)) == count
            and set(system.symbols) <= set(names)
            and all(c.leaves <= {*self.parameters} for head in opening.heads for c in head)
            and not switches(c for head in opening.heads for c in head)
            and len(self.candidate) == len(opening.reach) == count > 0
            and min(opening.reach) > 0
            and len(opening.orbit) == field.moving
            and [len(row) for row in opening.variation] == [count] * field.moving,
            "shape",
            "the opening is malformed",
        )
        self.heads = Heads(system, opening)
        self.end = system.start + opening.radius**opening.ramification
        self.lengths = [self.heads.length(state) for state in field.states[: field.moving]]
        ends = self.lengths + [1] * (len(field.states) - field.moving)
        self._formulas = [  # by state: its head, by power
            {n: exact[n].expr() for n in range(min(exact.valuation, end), end)}
            for exact, end in zip(self.heads.expand(field.states), ends, strict=True)
        ]
        self._partial = cache(partial)
        self.clock = opening.ramification * (VARIABLE - system.start)  # t dr/dt
        self._lowest: dict[Expr, int] = {}

    def box(self, spread: Sequence[arb]) -> dict[Expr, arb]:
        pairs = zip(self.parameters, self.candidate, spread, strict=True)
        return {name: to_ball(value) + offset for name, value, offset in pairs}

    def _state(
        self, j: int, box: dict[Expr, arb], rest: arb_poly, terms: int, by: Expr | None = None
    ) -> Shifted:
        """State j with `rest` after its head; or its derivative by a parameter."""
        formulas = self._formulas[j].values()
        end = self.lengths[j] if j < len(self.lengths) else 1
        lowest = end - len(formulas)
        values = evaluate([self._partial(f, by) if by else f for f in formulas], BALLS, box)
        head = [x * to_ball(self.opening.radius) ** n for n, x in enumerate(values, lowest)]
        if not all(x.is_finite() for x in head):
            raise OutsideDomain("a first coefficient is not finite")
        return lowest, BallSeries(arb_poly(head) + rest.left_shift(end - lowest), terms)

    def states(self, spread: Sequence[arb], tube: Sequence[arb], terms: int) -> list[Shifted]:
        box, found = self.box(spread), []
        for j in range(self.field.moving):
            rest = self.opening.orbit[j].balls()
            for slope, offset in zip(self.opening.variation[j], spread, strict=True):
                rest += slope.balls() * offset
            lowest, series = self._state(j, box, rest, terms)
            found.append((lowest, series.widened(tube[j])))
        constants = range(self.field.moving, len(self.field.states))
        return found + [self._state(j, box, arb_poly(), terms) for j in constants]

    def slopes(self, k: int, spread: Sequence[arb], terms: int) -> list[Shifted]:
        """The derivative of each state by parameter k."""
        rests = [row[k].balls() for row in self.opening.variation]
        rests += [arb_poly()] * (len(self.field.states) - len(rests))
        box, by = self.box(spread), self.parameters[k]
        return [self._state(j, box, rest, terms, by) for j, rest in enumerate(rests)]

    def along(
        self, exprs: Iterable[Expr], states: Sequence[Shifted], box: Mapping[Expr, arb] = {}
    ) -> list[Shifted]:
        """Expressions in the variable, the states and the parameters of the box."""
        exprs, ring = list(exprs), BallSeriesRing(states[0][1].terms)
        nodes = walk(exprs)
        if unseen := [node for node in nodes if node not in self._lowest]:
            for node, exact in zip(unseen, self.heads.expand(unseen), strict=True):
                self._lowest[node] = min(exact.valuation, 8 * max(self.lengths))
        values = {name: (0, ring.series([ball])) for name, ball in box.items()}
        values |= zip(self.field.states, states, strict=True)
        for node in nodes:
            if node not in values:
                value = self._operate(node, [values[argument] for argument in node.args], ring)
                lowest = max(value[0], self._lowest[node])
                values[node] = lowest, from_power(value, lowest)
        return [values[expr] for expr in exprs]

    def _operate(self, node: Expr, args: list[Shifted], ring: BallSeriesRing) -> Shifted:
        def regular(value: Shifted) -> BallSeries:
            if value[0] < 0:
                raise OutsideDomain("the argument of a function is infinite")
            return from_power(value, 0)

        if node is VARIABLE:
            q, start = self.opening.ramification, self.heads.system.start
            moved = ring.number(self.end - start)
            return (0, ring.number(start) + moved.shifted(q)) if start else (q, moved)
        if not args:
            return 0, evaluate([node], ring, {})[0]
        if node.op == "add":
            lowest = min(v for v, _ in args)
            return lowest, reduce(add, (from_power(argument, lowest) for argument in args))
        if node.op == "mul":
            return sum(v for v, _ in args), reduce(mul, (x for _, x in args))
        if node.op == "call":
            return 0, ring.call(node.data, regular(args[0]))
        if node.args[1].op != "number":
            return 0, (regular(args[1]) * regular(args[0]).log()).exp()
        (lowest, base), exponent = args[0], node.args[1].data
        if (lowest * exponent).denominator != 1:
            raise OutsideDomain("a root has no series")
        if exponent.denominator != 1:
            return int(lowest * exponent), ring.root(base, exponent)
        base = base if exponent > 0 else base.reciprocal()
        return int(lowest * exponent), integer_power(base, abs(int(exponent)))

    def _residual(self, j: int, rate: BallSeries, rest: Polynomial) -> arb:
        """|G - s dy/ds| / m over the powers from the open one, m, on; `rate` holds those of G."""
        polynomial, length = rest.balls(), self.lengths[j]
        turned = polynomial * length + polynomial.derivative().left_shift(1)
        return (rate - BallSeries(turned, rate.terms)).norm() / length

    def defect(self) -> arb_mat:
        """How far the map y_n -> G_n / n, with G = q t^q F, moves the candidate's series."""
        effort, moving = self.opening.fine, range(self.field.moving)
        with working_precision(effort.bits, effort.terms):
            states = self.states([arb(0)] * len(self.names), [arb(0) for _ in moving], effort.terms)
            rates = self.along((self.clock * self.field.rates[j] for j in moving), states)
            tails = [from_power(rates[j], self.lengths[j]) for j in moving]
            return arb_mat([[self._residual(j, tails[j], self.opening.orbit[j])] for j in moving])

    def linearise(self, spread: Sequence[arb], tube: Sequence[arb]) -> tuple[arb_mat, arb_mat]:
        """Over the family: that map's Lipschitz matrix, and the slope of its defect in p."""
        terms, moving = self.opening.coarse.terms, range(self.field.moving)
        states = self.states(spread, tube, terms)
        slopes = [self.slopes(k, spread, terms) for k in range(len(self.names))]
        lipschitz, drift = [], []
        for j in moving:
            exprs = (self.clock * e for e in (*self.field.jacobian[j], self.field.rates[j]))
            *row, _ = self.along(exprs, states)
            lipschitz.append([row[i][1].norm() / self.lengths[j] for i in moving])
            residuals = []
            for slope, rest in zip(slopes, self.opening.variation[j], strict=True):
                products = ((v + w, x * y) for (v, x), (w, y) in zip(row, slope, strict=True))
                rate = reduce(add, (from_power(product, self.lengths[j]) for product in products))
                residuals.append(self._residual(j, rate, rest))
            drift.append(residuals)
        return arb_mat(lipschitz), arb_mat(drift)

    def spread(self) -> list[arb]:
        return [arb(0, to_ball(distance).upper()) for distance in self.opening.reach]


def bound_start(series: StartSeries) -> Link:
    """If defect + slope reach + lipschitz tube < tube, the map is a contraction of the tube."""
    opening, field = series.opening, series.field
    check_series(series.heads, field)
    with (
        within_domain("at the start"),
        working_precision(opening.coarse.bits, opening.coarse.terms),
    ):
        spread, reach, defect = series.spread(), column(opening.reach), series.defect()
        with working_precision(opening.fine.bits):
            check_conditions(series.heads, series.box(spread))
        lipschitz, drift = series.linearise(spread, [arb(0)] * field.moving)
        tube = _trial_tube(lipschitz, defect + drift * reach)
        lipschitz, drift = series.linearise(spread, tube)
        image = (defect + drift * reach + lipschitz * arb_mat([[b] for b in tube])).entries()
        require(all(x < b for x, b in zip(image, tube, strict=True)), "start-contraction")
        # The same inequality bounds the fixed point at the candidate, and its slope in each p.
        floor = arb_mat([[b] for b in tube]) * arb((1, -opening.fine.bits))
        centre = _solved(lipschitz, defect + floor)
        columns = (arb_mat([[x] for x in each]) for each in drift.transpose().tolist())
        pairs = zip(columns, opening.reach, strict=True)
        return _link(series, centre, [_solved(lipschitz, x + floor / to_ball(a)) for x, a in pairs])


def _solved(lipschitz: arb_mat, forcing: arb_mat) -> list[arb]:
    """Some b with forcing + lipschitz b < b."""
    bound = _trial_tube(lipschitz, forcing)
    image = (forcing + lipschitz * arb_mat([[b] for b in bound])).entries()
    require(all(x < b for x, b in zip(image, bound, strict=True)), "start-contraction")
    return bound


def _trial_tube(lipschitz: arb_mat, forcing: arb_mat) -> list[arb]:
    """A guess: the first terms of a Neumann series, with room to spare."""
    floor = max(entry.upper() for entry in forcing.entries()) * arb((1, -200))
    forcing += arb_mat([[floor.max(arb((1, -(1 << 20))))]] * forcing.nrows())
    tube = forcing
    for _ in range(32):
        tube = forcing * 4 + lipschitz * tube * arb(1.125)
    return [entry.upper() for entry in tube.entries()]


def _link(series: StartSeries, centre: list[arb], spreads: list[list[arb]]) -> Link:
    """The series lie within `centre` of the family's, and their slopes within `spreads`."""
    opening, count, one = series.opening, len(series.names), arb(1)
    exact = [arb(0)] * (len(series.field.states) - len(centre))  # the parameters among the states
    with working_precision(opening.fine.bits):
        ends = [x.at(one) for _, x in series.states([arb(0)] * count, centre, opening.fine.terms)]
    slopes = []
    for k, spread in enumerate(spreads):
        pairs = zip(
            series.slopes(k, series.spread(), opening.coarse.terms), spread + exact, strict=True
        )
        slopes.append([x.widened(distance).at(one) for (_, x), distance in pairs])

    def middles(balls: Iterable[arb]) -> Vector:
        return tuple(Fraction(midpoint_and_radius(ball.mid())[0]) for ball in balls)

    def radii(balls: Iterable[arb]) -> Vector:
        return tuple(upper_bound(ball.rad()) for ball in balls)

    rows = list(zip(*slopes, strict=True))
    jacobian, slack = tuple(map(middles, rows)), tuple(map(radii, rows))
    return Link(series.candidate, opening.reach, middles(ends), jacobian, radii(ends), slack)

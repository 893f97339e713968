"""One local solution at an end: its values, limits, orders of size and integrals.

The error of its series at a point is measured by how far they are from solving the equations.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, suppress

from flint import acb, arb, arb_poly

from flintcore.analysis.ends.arithmetic import Transseries, limit, sign
from flintcore.analysis.ends.chart import Values
from flintcore.analysis.ends.linearisation import Vector
from flintcore.analysis.ends.operators import antiderivative
from flintcore.analysis.ends.problem import LocalProblem
from flintcore.analysis.ends.scales import CONSTANT, ChartPoint, Order, Ring, Undecided
from flintcore.analysis.ends.transseries import LocalSeries
from flintcore.analysis.ends.tuning import CUT_BITS, DEPTH_TOLERANCE, FARTHEST, MOST_RAMIFICATION
from flintcore.errors import Divergent
from flintcore.expressions.evaluation import COMPLEX_BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr, function


class LocalSolution:
    """Its methods set their own precision, and take a point x anywhere beyond the cut."""

    def __init__(self, problem: LocalProblem, ring: Ring, values: Values, states: Vector) -> None:
        self.problem, self.ring, self.values, self.states = problem, ring, values, states
        self._known: dict[Expr, LocalSeries] = dict(zip(problem.states, states, strict=False))
        self._fixed: dict[Expr, LocalSeries] = {}  # of the nodes that hold no function
        self._integrals: dict[Expr, LocalSeries] = {}

    def with_states(self, states: Vector) -> "LocalSolution":
        other = LocalSolution(self.problem, self.ring, self.values, states)
        other._fixed = self._fixed
        return other

    def with_values(self, values: Values) -> "LocalSolution":
        """With values of further symbols, which an expression may hold."""
        if values.keys() <= self.values.keys():
            return self
        return LocalSolution(self.problem, self.ring, {**values, **self.values}, self.states)  # type: ignore[arg-type]

    def ramified(self, degree: int) -> "LocalSolution":
        """The same solution, in powers of a root of s that is so many times higher."""
        old = self.ring
        if old.ramification * degree > MOST_RAMIFICATION:
            raise Undecided("the expansion at the end needs too high a root of the variable")
        ring = Ring(old.ramification * degree, old.length * degree, old.bits, old.power_weight)
        with ring.active():
            states = [each.in_ring(ring) for each in self.states]
        return LocalSolution(self.problem, ring, self.values, states)

    def series(self, exprs: Iterable[Expr]) -> list[LocalSeries]:
        """Of expressions in the variable, functions and symbols, while the ring is active."""
        return list(map(self._node, exprs))

    def _node(self, node: Expr) -> LocalSeries:
        if (found := self._known.get(node, self._fixed.get(node))) is None:
            if node.args or not node.leaves:
                found = Transseries(self.ring).of(node, self.series(node.args))
            else:
                found = self._leaf(node)
            is_fixed = all(leaf.op != "function" for leaf in node.leaves)
            (self._fixed if is_fixed else self._known)[node] = found
        return found

    def _leaf(self, leaf: Expr) -> LocalSeries:
        ring, chart = self.ring, self.problem.chart
        if leaf.op == "symbol":
            return LocalSeries.constant(ring, ring.settled(acb(self.values[leaf])))
        if leaf.op == "function":
            below = self._node(function(leaf.data[0], leaf.data[1] - 1))
            return below.rate() / self._node(chart.stretch)
        if chart.rate is not None:
            return LocalSeries.monomial(ring, {}, acb(0), 1).times(1 / chart.scale())
        sign = 1 if isinstance(chart.place, str) else -1
        distance = LocalSeries.constant(ring, sign * chart.side, -sign * ring.ramification)
        return distance + LocalSeries.constant(ring, chart.origin(self.values))

    def expanded(self, expr: Expr) -> LocalSeries:
        with self.ring.active():
            return self.series([expr])[0]

    def at(self, x: arb | acb) -> list[acb]:
        """The states."""
        with self._active(x):
            s = self._point(x)
            return [sum(each.at(s), acb(0)) for each in self.states]

    def value(self, expr: Expr, x: arb | acb) -> acb:
        """The expression's own series is summed if it cancels, as 1 - y does where y -> 1."""
        with self._active(x):
            s = self._point(x)
            found = self._pointwise([expr], s)[0]
            if found.rel_accuracy_bits() < self.ring.bits:
                with suppress(Undecided):
                    summed = sum(self.expanded(expr).at(s), acb(0))
                    is_better = summed.overlaps(found) and summed.rad() < found.rad()
                    return summed if is_better or not found.is_finite() else found
            return found

    def sign(self, expr: Expr) -> int | None:
        """The sign of an expression close enough to the end, or None if it oscillates."""
        with self.ring.active():
            return sign(self.expanded(expr))

    def keeps_sign(self, expr: Expr, x: arb) -> bool:
        """Whether at x the leading terms that do not oscillate outweigh all the other terms."""
        with self._active(x):
            series, s = self.expanded(expr), self._point(x)
            leading = {scale for scale, _ in series.leading() if not scale.oscillates}
            first, total = arb(0), arb(0)
            for scale, (start, terms, _, _) in series.parts.items():
                size = abs(s.value(scale, start))
                total += size * arb_poly([*map(abs, terms.coeffs())])(abs(s.t))
                first += size * abs(terms[0]) * (scale in leading)
            return bool(2 * first > total)

    def limit(self, expr: Expr) -> acb | None:
        """The limit of an expression, or None if it grows or oscillates for ever."""
        with self.ring.active():
            return limit(self.expanded(expr))

    def integral(self, expr: Expr, x: arb | acb) -> acb:
        """Over the part of the domain between x and the end. It raises `Divergent` if need be."""
        with self._active(x):
            chart = self.problem.chart
            return -chart.side * sum(self.antiderivative(expr).at(self._point(x)), acb(0))

    def antiderivative(self, expr: Expr) -> LocalSeries:
        """The one that vanishes at the end."""
        if expr not in self._integrals:
            with self.ring.active():
                slope = self.expanded(expr * self.problem.chart.stretch)
                is_slow = (slope.order or Order(power=-1)) >= Order(logs=-1)
                if is_slow and not all(scale.oscillates for scale, _ in slope.leading()):
                    if slope.order == CONSTANT and slope.leading()[0][0] is not self.ring.unit:
                        raise Undecided("the integrand's power is too near to -1 to tell")
                    raise Divergent("the integrand does not fall fast enough at the end")
                found = antiderivative(slope)
                if (found.order or Order(power=-1)) >= CONSTANT and found.leading():
                    raise Divergent("the integrand oscillates without dying away at the end")
                self._integrals[expr] = found
        return self._integrals[expr]

    def error(self, x: arb | acb) -> float:
        """log2 of the relative defect in the equations."""
        with self._active(x):
            return self._error(self._point(x), None)

    def depth_for(
        self, bits: float, least: float, integrand: Expr | None = None, direction: acb | int = 1
    ) -> float:
        """The first depth from `least` on at which the series are right to so many bits.

        The error falls about linearly with the depth, so the secant method finds it. A weak term
        such as 1e-30 sech(x/1e25) leaves its largest error where its exponential sets in.
        """

        def excess(depth: float) -> float:
            with self._precision(depth):
                point = ChartPoint(direction * acb(depth).exp(), self.ring.ramification)
                return self._error(point, integrand) + bits

        onsets = {scale.onset for each in self._measured(integrand) for scale in each.parts}
        later = sorted((depth for depth in onsets if depth > least), reverse=True)
        least = next((depth for depth in later if excess(depth) > 0), least)
        # At first the error is taken to fall like the first term that a series lacks.
        low, high, slope = least, math.inf, -self.ring.length / self.ring.ramification / math.log(2)
        depth, found = least, excess(least)
        if found <= 0:
            return least
        while not -CUT_BITS <= found <= 0:
            low, high = (depth, high) if found > 0 else (low, depth)
            if high - low < DEPTH_TOLERANCE:
                return high
            if low > least + 10 * FARTHEST:
                raise Undecided("the expansion at the end does not reach the accuracy wanted")
            aim = depth - (found + CUT_BITS / 2) / slope if slope < 0 else math.nan
            if high == math.inf:
                # Far out the error may rise again, so the steps only double.
                farthest = 2 * low - least + 1
                aim = max(aim, low + DEPTH_TOLERANCE) if low < aim < farthest else farthest
            elif not low + (high - low) / 64 < aim < high - (high - low) / 64:
                aim = (low + high) / 2
            after = excess(aim)
            slope, depth, found = (after - found) / (aim - depth), aim, after
        return depth

    def position(self, depth: float, direction: acb | int = 1) -> acb:
        with self._precision(depth):
            return self.problem.chart.x_at(direction * acb(depth).exp(), self.values).mid()

    def _measured(self, integrand: Expr | None) -> Vector:
        return self.states if integrand is None else [self.antiderivative(integrand)]

    def _error(self, s: ChartPoint, integrand: Expr | None) -> float:
        """Of the states, or else of the antiderivative alone: far out a state may be all error."""
        problem, series = self.problem, self._measured(integrand)
        scales = (scale for each in series for scale in each.parts)
        if not s.log.is_finite() or any(float(s.log.real) < each.monotonic_from for each in scales):
            return math.inf
        worst, sizes = -math.inf, [sum(map(abs, own.at(s)), arb(0)) for own in series]
        if integrand is not None:
            values, dampings = self._pointwise([integrand * problem.chart.stretch], s), [acb(0)]
        else:
            diagonal = problem.jacobian[:: len(series) + 1]
            *values, length = self._pointwise(
                (*problem.slopes, *diagonal, problem.chart.stretch), s
            )
            dampings = values[len(series) :]
            # A solver knows a derivative only to within the rounding of its function. So a mode
            # above a constant must still be visible at the cut, or its amplitude would be lost.
            for n, rate in enumerate(problem.rates):
                if rate in problem.states:
                    sizes[problem.states.index(rate)] += sizes[n] / abs(length)
        for own, size, slope, damping in zip(series, sizes, values, dampings, strict=False):
            if not slope.is_finite() and own.parts:
                return math.inf
            total = sum(rates := own.rate_at(s), acb(0))
            if not (defect := (total - slope).abs_lower() + total.rad()).is_zero():
                # A state that relaxes quickly turns a defect into a far smaller error.
                size *= 1 + (abs(damping) if damping.is_finite() else 0)
                size = sum(map(abs, rates), size).mid()
                worst = max(worst, float((defect / size).mid().log()) if size > 0 else math.inf)
        return worst / math.log(2)

    def _pointwise(self, exprs: Sequence[Expr], s: ChartPoint) -> list[acb]:
        leaves = {VARIABLE: self.problem.chart.x_at(s.s, self.values)}
        for leaf in {leaf for expr in exprs for leaf in expr.leaves} - {VARIABLE}:
            value = sum(self._node(leaf).at(s), acb(0))
            leaves[leaf] = acb(value.real) if value.imag.contains(0) else value
        return evaluate(exprs, COMPLEX_BALLS, leaves)

    def _precision(self, depth: float) -> AbstractContextManager[None]:
        """Next to a finite end, a coefficient such as 1 - x^2 cancels; far out a phase is large."""
        return self.ring.active(4 * math.ceil(max(depth, 0)))

    def _point(self, x: arb | acb) -> ChartPoint:
        return ChartPoint(self.problem.chart.s_at(x, self.values), self.ring.ramification)

    def depth_at(self, x: arb | acb) -> float:
        with self.ring.active():
            return float(abs(self.problem.chart.s_at(x, self.values)).mid().log())

    def _active(self, x: arb | acb) -> AbstractContextManager[None]:
        return self._precision(depth if math.isfinite(depth := self.depth_at(x)) else 0)

"""A refined solution from its pieces, and its tail at an end that has no local solutions."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from flint import acb_mat, arb

from flintcore.errors import FlintcoreError
from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr, substitute
from flintcore.expressions.linearity import functions_in
from flintcore.numeric.boundary_problem import BoundaryProblem
from flintcore.numeric.ends.end import EndKind
from flintcore.numeric.shooting.tuning import FAR_OCTAVES, LEAST_DECAY, OCTAVES, STEEPEST_POWER
from flintcore.series.floats import ball_size
from flintcore.solution.piecewise import Piece, PiecewiseSeries, Tail
from flintcore.solution.samples import sampled
from flintcore.support.runtime import working_precision


def assembled(
    problem: BoundaryProblem,
    pieces: Sequence[Piece],
    unknowns: Sequence[arb],
    bits: int,
    precision: int,
    tail_bits: int = 0,
) -> PiecewiseSeries[arb]:
    """The radii of the unknowns are their errors."""
    leaves = dict(zip(problem.symbols, unknowns, strict=True))
    left, right = (
        arb(end.place) if isinstance(end.place, str) else evaluate([end.place], BALLS, leaves)[0]
        for end in problem.ends
    )
    reductions = [piece.reduced for piece in problem.pieces]
    inner = PiecewiseSeries[arb](
        problem.states, reductions, pieces, (left, right), leaves, bits, precision
    )
    named = dict(zip(problem.unknowns, unknowns, strict=True))
    tails = {
        end.side: end.tail(named, tail_bits or bits) if end.tabulated else _CutTail(end, inner)
        for end in problem.ends
        if end.is_open
    }
    regular = (end for end in problem.ends if not end.is_open)
    zeros = [(end.side, row) for end in regular for row in end.exact if row in problem.states]
    return replace(inner, tails=tails, zeros=zeros)


@dataclass
class _CutTail(Tail[arb]):
    """The conditions were imposed at the cut. `inner` is the solution without its tails."""

    end: EndKind
    inner: PiecewiseSeries[arb]
    is_accurate = False

    def _at_cut(self, expr: Expr) -> arb:
        piece = self.inner.pieces[-1 if self.end.side > 0 else 0]
        return self.inner.along(expr, piece, [self.inner.cut(self.end.side)])[0]

    def values(self, nodes: Sequence[Expr], x: arb) -> list[arb]:
        return [self._settled(node).union(self._at_cut(node)) for node in nodes]

    def _settled(self, node: Expr) -> arb:
        if (stated := self.end.limit_of(node)) is None:
            return self._at_cut(node)
        return evaluate([stated], BALLS, self.inner.unknowns)[0]

    def limit(self, node: Expr) -> arb | None:
        return None if self._may_change else self._settled(node)

    @cached_property
    def _may_change(self) -> bool:
        """Whether further out a mode grows, or only begins to fall, at an end with no condition.

        The solution may then look settled at the cut, and still move away.
        """
        end, inner, problem = self.end, self.inner, self.end.problem
        if problem is None or end.gaps or not isinstance(end.place, str):
            return False
        leaves = {**inner.unknowns, **{x: self._at_cut(x).mid() for x in problem.states}}
        origin, size = inner.cut(-end.side), len(problem.states)
        slopes = [partial(rate, state) for rate in problem.rates for state in problem.states]

        def powers(octaves: int) -> list[arb]:
            """Of the distance, as which the modes vary there."""
            distance = ((inner.cut(end.side) - origin) * 2**octaves).mid()
            entries = evaluate(slopes, BALLS, leaves | {VARIABLE: (origin + distance).mid()})
            if not all(each.is_finite() for each in entries):
                return [arb("inf")]
            matrix = acb_mat(size, size, [(each * distance).mid() for each in entries])
            return [each.real.mid() for each in matrix.eig(algorithm="approx")]

        with working_precision(4 * FAR_OCTAVES):
            falling = sum(each < -1 for each in powers(0))
            return any(
                max(own) > STEEPEST_POWER or sum(each < -STEEPEST_POWER for each in own) > falling
                for own in map(powers, range(0, FAR_OCTAVES, OCTAVES))
            )

    def _rises(self, rest: Expr, integrand: Expr) -> bool:
        """Whether what is left of an integrand at the limits outweighs it, further out."""
        origin, cut = self.inner.cut(-self.end.side), self.inner.cut(self.end.side)
        ratios = [2**octaves for octaves in range(OCTAVES, FAR_OCTAVES, OCTAVES)]
        points = [(origin + (cut - origin) * ratio).mid() for ratio in ratios]
        pairs = zip(sampled(rest, {VARIABLE: points}, self.inner.unknowns), ratios, strict=True)
        bound = max(each.abs_upper() for each in map(self._at_cut, (rest, integrand)))
        return any(abs(value) * ratio > 2 * bound for value, ratio in pairs)

    def decay(self, integrand: Expr) -> float | None:
        """Here alone it is measured, so it shows divergence only where the limits do."""
        if self._may_change and functions_in(integrand):
            return None
        inner, side = self.inner, self.end.side
        nodes = [leaf for leaf in integrand.leaves if leaf.op == "function"]
        is_infinite = isinstance(self.end.place, str)
        origin = inner.cut(-side) if is_infinite else inner.ends[side > 0].mid()
        if is_infinite:
            limits = {node: to for node in nodes if (to := self.end.limit_of(node)) is not None}
            with suppress(FlintcoreError):
                last = substitute(integrand, limits)
                if last.is_constant and abs(evaluate([last], BALLS, inner.unknowns)[0]) > 0:
                    return 0.0
                if last.leaves - inner.unknowns.keys() == {VARIABLE} and self._rises(
                    last, integrand
                ):
                    return None
            far = [origin + (inner.cut(side) - origin) * 2**k for k in (OCTAVES, 2 * OCTAVES)]
            frozen = {node: [arb(0.5).sqrt()] * 2 for node in nodes}
            near, beyond = sampled(integrand, {**frozen, VARIABLE: far}, inner.unknowns)
            if abs(beyond) > abs(near) * arb(2) ** (OCTAVES * 4 * STEEPEST_POWER):
                return None
        # log2 of the distance and of the density in its logarithm, where that exceeds its error.
        seen = []
        for piece in inner.pieces[::-side]:
            x = ((piece.low + piece.high) / 2).mid()
            if not (value := inner.along(integrand, piece, [x])[0]).contains(0):
                seen.append((ball_size(x - origin), ball_size(value * (x - origin))))
                if abs(seen[-1][0] - seen[0][0]) > OCTAVES:
                    break
        if len(seen) < 2:
            return 1.0
        (last_depth, last_size), (depth, size) = seen[0], max(seen[1:], key=lambda each: each[1])
        decay = (size - last_size) / abs(last_depth - depth)
        return decay if decay > LEAST_DECAY else None

"""One shot: the solutions that the two ends allow, and the Prüfer angle between them.

Each is carried across the whole mesh. They are joined where their product is largest, as in the
twisted factorisation of a tridiagonal matrix, so that Newton's step is as good as a Rayleigh
quotient, in whichever well the level lives. Their zeros count the levels below lambda.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import gmpy2
from gmpy2 import mpfr

from flintcore.numeric.spectra.counted import cell_solutions
from flintcore.numeric.spectra.counted.cell_solutions import CellSolutions, State, to_pair
from flintcore.numeric.spectra.counted.layout import CellRow, Span, Starts, lay_out
from flintcore.numeric.spectra.counted.problem import CountedProblem
from flintcore.numeric.spectra.counted.starts import ShotStart
from flintcore.numeric.spectra.tuning import FINER_BITS, RADIANS_BETWEEN_SIGNS
from flintcore.series.floats import Real, float_precision, shifted
from flintcore.support.runtime import working_precision


class PruferShot(NamedTuple):
    angle: Real  # by which the two solutions miss each other; positive just above a level
    slope: Real  # of the angle in lambda; it may be negative if the weight changes sign
    slope_bits: int  # to which Newton's step is right
    nearest: int  # the index of the level at which the angle would be zero, if that was asked for

    @property
    def step(self) -> Real:
        """Newton's."""
        return -self.angle / self.slope if self.slope > 0 else mpfr("inf")


class CellStep:
    """Two solutions on one cell, which are 1 and t to first order. A jump at its right is in it."""

    def __init__(self, span: Span, value: Real, spare: int) -> None:
        self.cell, self._outline, self.stretches = span.cell, span.outline, span.series.stretches
        self._squares, self._jump = span.outline.squares(float(value), float(value)), span.jump
        width = max(span.width - spare, span.least_width)
        self.solutions = CellSolutions(span.series, value, width)
        u0, du0, u1, du1, v0, dv0, v1, dv1 = self.solutions.basis()
        left, right = self.stretches
        du0, dv0, du1, dv1 = du0 / left, dv0 / left, du1 / right, dv1 / right
        if span.jump is not None:
            ratio, pull = span.jump.ratio, span.jump.pull - value * span.jump.mass
            du1, dv1 = ratio * du1 + pull * u1, ratio * dv1 + pull * v1
        # At each edge: u, v, their derivatives in x, and their Wronskian.
        self.edges = (
            (u0, v0, du0, dv0, u0 * dv0 - v0 * du0),
            (u1, v1, du1, dv1, u1 * dv1 - v1 * du1),
        )

    def across(self, state: State, edge: int) -> tuple[State, State]:
        """From a state at one edge: its factors in the basis, and the state at the other edge."""
        y, slope = state
        u, v, du, dv, wronskian = self.edges[edge]
        first, second = (dv * y - v * slope) / wronskian, (u * slope - du * y) / wronskian
        u, v, du, dv, _ = self.edges[1 - edge]
        return (first, second), (first * u + second * v, first * du + second * dv)

    def wave_number(self, edge: int) -> Real:
        """The scale of y' / y at an edge."""
        rate = math.sqrt(abs(self._squares[-edge])) + abs(self._outline.drifts[-edge])
        if rate > 0.5:
            return rate / self.stretches[edge]
        return max(mpfr(rate), shifted(mpfr(0.5), -self.cell.extra)) / self.stretches[edge]

    def weight(self, edge: int) -> Real:
        rows = self._outline.rows
        return max(abs(rows[-edge][1]), abs(rows[4][1]) / 1000) / self.stretches[edge] ** 2

    def norm(self, factors: State, p: tuple[Real, Real], bits: int) -> Real:
        """The integral of p w y^2, which is -[p (y z' - y' z)] if z = dy / d lambda."""
        rate = math.sqrt(max(map(abs, self._squares)))
        bits = min(self.solutions.width, bits + self.cell.lost_bits + 3 * int(rate))
        y0, dy0, y1, dy1, z0, dz0, z1, dz1 = self.solutions.with_derivative(factors, bits)
        left, right = self.stretches
        last = (y1 * dz1 - dy1 * z1) / right
        if self._jump is not None:
            last = self._jump.ratio * last - self._jump.mass * y1 * y1
        return p[0] * (y0 * dz0 - dy0 * z0) / left - p[1] * last

    def zeros(self, factors: State, states: tuple[State, State]) -> int:
        """The number of zeros after the left edge, up to and at the right one."""
        radians = 2 * math.sqrt(max(0.0, *self._squares))
        inside = self.solutions.signs(factors, 1 + int(radians / RADIANS_BETWEEN_SIGNS))
        signs = [_is_positive(states[0]), *inside, _is_positive(states[1])]
        return sum(one != other for one, other in pairwise(signs))


def _is_positive(state: State) -> bool:
    """Just to the right."""
    return bool((state[0] or state[1]) > 0)


@dataclass
class TracedSolution:
    """One solution across a row of steps. The nodes are their edges."""

    steps: list[CellStep]
    factors: list[State]  # on each step
    states: list[State]  # at each node
    starts: list[tuple[ShotStart, Real]]  # at each end, with its factor
    joint: int = 0  # the node at which it is largest

    def __post_init__(self) -> None:
        self.p = [mpfr(1)]  # at each node: p times the Wronskian is constant
        for step in self.steps:
            self.p.append(self.p[-1] * step.edges[0][4] / step.edges[1][4])

    def wave_number(self, node: int) -> Real:
        return self.steps[min(node, len(self.steps) - 1)].wave_number(node // len(self.steps))

    def norm(self, bits: int) -> Real:
        """The integral of p w y^2."""
        rows = zip(self.steps, self.factors, pairwise(self.p), strict=True)
        inner = sum((step.norm(factors, p, bits) for step, factors, p in rows), mpfr(0))
        return inner + sum(s.norm * k * k * self.p[-i] for i, (s, k) in enumerate(self.starts))

    def zeros(self, before_joint: State | None = None) -> int:
        pairs = list(pairwise(self.states))
        if before_joint and self.joint:
            pairs[self.joint - 1] = self.states[self.joint - 1], before_joint
        return sum(map(CellStep.zeros, self.steps, self.factors, pairs))


def carried(steps: list[CellStep], start: ShotStart, side: int) -> TracedSolution:
    """The solution that starts at one side."""
    factors, states, order = [], [(start.value, start.slope)], 1 - 2 * side
    for step in steps[::order]:
        own, state = step.across(states[-1], side)
        factors.append(own)
        states.append(state)
    starts = [(start, mpfr(1)), (ShotStart(*states[-1]), mpfr(1))]
    return TracedSolution(steps, factors[::order], states[::order], starts[::order])


def joined(
    layout: CellRow, value: Real, spare: int, starts: Starts
) -> tuple[TracedSolution, State]:
    """The solution from the left, and from the joint on that from the right.

    The trace has the right one's state at the joint, and the left one's is given beside it.
    """
    steps = [CellStep(span, value, spare) for span in layout.spans]
    left, right = (carried(steps, start, side) for side, start in enumerate(starts.both))

    def share(node: int) -> Real:
        """Of the norm, within a wavelength of the node, up to a common factor."""
        k, (y, dy), (z, dz) = left.wave_number(node), left.states[node], right.states[node]
        weight = steps[min(node, len(steps) - 1)].weight(node // len(steps))
        jump = layout.spans[node - 1].jump if node else None
        mass = weight / k or (jump.mass if jump else 0)
        return left.p[node] * mass * (abs(y) + abs(dy) / k) * (abs(z) + abs(dz) / k)

    joint = max(range(len(left.p)), key=share)
    k, (y, dy), (z, dz) = left.wave_number(joint), left.states[joint], right.states[joint]
    ratio = gmpy2.sqrt(((k * y) ** 2 + dy**2) / ((k * z) ** 2 + dz**2)) * (
        1 if k * k * y * z + dy * dz > 0 else -1
    )
    factors, states = (
        own[:joint] + [(ratio * u, ratio * v) for u, v in other[joint:]]
        for own, other in ((left.factors, right.factors), (left.states, right.states))
    )
    return TracedSolution(
        steps, factors, states, [left.starts[0], (right.starts[1][0], ratio)], joint
    ), (
        y,
        dy,
    )


def shoot(
    problem: CountedProblem, value: Real, bits: int, slope_bits: int, counts: bool
) -> PruferShot:
    """The angle is good to `bits`. Call it with MPFR's precision well above that."""
    layout = _layout_for(problem, value, bits)
    spare = layout.accuracy.bits - bits
    if (found := _compiled(layout, value, spare, slope_bits)) is not None:
        return found
    with float_precision(bits * 3 // 2 + 64):
        return _reference(layout, value, spare, slope_bits, counts)


def _layout_for(problem: CountedProblem, value: Real, bits: int) -> CellRow:
    """An earlier one, if it suits. A new one has room for the shots that are likely to follow."""
    most, rough = problem.pair_bits, float(value)
    if bits > most:  # enough for the shot that checks this one, too
        suited = (each for each in problem.layouts if bits <= each <= bits + 2 * FINER_BITS)
        most = min(suited, default=bits + FINER_BITS // 2)
    last: CellRow | None = problem.layouts.get(most)
    if last and last.low <= rough <= last.high:
        return last
    # Twice the last move, but not so far that the tails would be much longer or steeper.
    room = min(2 * abs(rough - last.low), (abs(rough) + problem.scale) / 4) if last else 0.0
    if problem.threshold is not None:
        room = min(room, max(0.0, float(problem.threshold - value) / 2))
    room = room if problem.is_definite else min(room, abs(rough) / 2)
    with working_precision(2 * most + 128), float_precision(most * 3 // 2 + 64):
        problem.layouts[most] = last = lay_out(problem, rough - room / 4, rough + room, most)
    return last


def _compiled(layout: CellRow, value: Real, spare: int, slope_bits: int) -> PruferShot | None:
    """The shot by the kernel. None without a kernel, or if double-doubles are not enough."""
    if cell_solutions.KERNEL is None or spare < layout.least_spare:
        return None
    slope_bits = min(slope_bits, 46)  # the angle and its slope come as doubles
    starts = layout.starts(value, spare, slope_bits)
    parts = 1 + int(2 * layout.accuracy.rate / RADIANS_BETWEEN_SIGNS)
    found = cell_solutions.KERNEL.prufer_shot(
        layout.packed, to_pair(value), *starts.packed, spare, slope_bits + FINER_BITS, parts
    )
    return found and PruferShot(mpfr(found[0]), mpfr(found[1]), slope_bits, found[2] + starts.zeros)


def _reference(
    layout: CellRow, value: Real, spare: int, slope_bits: int, counts: bool
) -> PruferShot:
    starts = layout.starts(value, spare, slope_bits)
    found, (y, dy) = joined(layout, value, spare, starts)
    k, (z, dz) = found.wave_number(found.joint), found.states[found.joint]
    dot = k * k * y * z + dy * dz
    angle = gmpy2.atan(k * (y * dz - dy * z) / dot) if dot else gmpy2.const_pi() / 2
    whole = found.norm(slope_bits + FINER_BITS)
    whole += sum(s.boundary_norm * f * f * found.p[-i] for i, (s, f) in enumerate(found.starts))
    turns = (_phase(k * y, dy) - _phase(k * z, dz) - float(angle)) / math.pi
    turns += found.zeros((y, dy)) if counts else 0
    slope = k * whole / (found.p[found.joint] * (k * k * y * y + dy * dy))
    return PruferShot(angle, slope, slope_bits, round(turns) + starts.zeros)


def _phase(y: Real, slope: Real) -> float:
    """The Prüfer angle since the last zero."""
    size = (abs(y) + abs(slope)) * (1 if _is_positive((y, slope)) else -1)
    return math.atan2(abs(float(y / size)), float(slope / size))

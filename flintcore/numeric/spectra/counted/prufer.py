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
from flintcore.numeric.spectra.counted.cell_solutions import State, solutions_on, to_pair
from flintcore.numeric.spectra.counted.cells import Span
from flintcore.numeric.spectra.counted.layout import Cover, Layout, lay_out
from flintcore.numeric.spectra.counted.problem import CountedProblem
from flintcore.numeric.spectra.counted.starts import Start
from flintcore.series.floats import Real, float_precision, shifted
from flintcore.support.runtime import working_precision

_RADIANS_BETWEEN_SIGNS = 2.7  # less than pi, so that no two zeros lie between two samples
_PAIR_BITS = 94  # that double-doubles keep of a series, whose terms may cancel by exp(8)
_DOUBLE_BITS = 46  # that the kernel's angle and slope have


class Shot(NamedTuple):
    angle: Real  # by which the two solutions miss each other; positive just above a level
    slope: Real  # of the angle in lambda; it may be negative if the weight changes sign
    slope_bits: int  # to which Newton's step is right
    nearest: int  # the index of the level at which the angle would be zero, if that was asked for

    @property
    def step(self) -> Real:
        """Newton's."""
        return -self.angle / self.slope if self.slope > 0 else mpfr("inf")


class Step:
    """Two solutions on one cell, which are 1 and t to first order. A jump at its right is in it."""

    def __init__(self, problem: CountedProblem, span: Span, value: Real) -> None:
        self.cell, self.squares, self.stretches = span.cell, span.squares, span.series.stretches
        self.solutions = solutions_on(span.series, value, span.width)
        u, v = self.solutions.basis()
        self._ratio, self._mass = (
            mpfr(1),
            mpfr(0),
        )  # of a jump: the factor of y', and the weight there
        # At each edge: u, v, their derivatives in x, and their Wronskian.
        self.edges = []
        for k, stretch in zip((0, 2), self.stretches, strict=True):
            du, dv = u[k + 1] / stretch, v[k + 1] / stretch
            if k and problem.breaks and span.cell.high in problem.breaks:
                self._ratio, pull, self._mass = problem.jump(int(span.cell.high), span.width)
                pull -= value * self._mass
                du, dv = self._ratio * du + pull * u[k], self._ratio * dv + pull * v[k]
            self.edges.append((u[k], v[k], du, dv, u[k] * dv - v[k] * du))

    def across(self, state: State, edge: int) -> tuple[State, State]:
        """From a state at one edge: its factors in the basis, and the state at the other edge."""
        y, slope = state
        u, v, du, dv, wronskian = self.edges[edge]
        first, second = (dv * y - v * slope) / wronskian, (u * slope - du * y) / wronskian
        u, v, du, dv, _ = self.edges[1 - edge]
        return (first, second), (first * u + second * v, first * du + second * dv)

    def wave_number(self, edge: int) -> Real:
        """The scale of y' / y at an edge."""
        assert self.cell.outline is not None
        rate = math.sqrt(abs(self.squares[-edge])) + abs(self.cell.outline.drifts[-edge])
        return max(mpfr(rate), shifted(mpfr(0.5), -self.cell.extra)) / self.stretches[edge]

    def weight(self, edge: int) -> Real:
        assert self.cell.outline is not None
        rows = self.cell.outline.rows
        return (
            max(abs(rows[-edge][1]), abs(rows[len(rows) // 2][1]) / 1000)
            / self.stretches[edge] ** 2
        )

    def norm(self, factors: State, p: tuple[Real, Real], bits: int) -> Real:
        """The integral of p w y^2, which is -[p (y z' - y' z)] if z = dy / d lambda."""
        rate = math.sqrt(max(map(abs, self.squares)))
        bits = min(self.solutions.width, bits + self.cell.lost_bits + 3 * int(rate))
        (y0, dy0, y1, dy1), (z0, dz0, z1, dz1) = self.solutions.with_derivative(factors, bits)
        left, right = self.stretches
        last = self._ratio * (y1 * dz1 - dy1 * z1) / right - self._mass * y1 * y1
        return p[0] * (y0 * dz0 - dy0 * z0) / left - p[1] * last

    def zeros(self, factors: State, states: tuple[State, State]) -> int:
        """Those after the left edge, up to and at the right one."""
        halvings = int(_radians(self.squares) / _RADIANS_BETWEEN_SIGNS).bit_length()
        inside = self.solutions.signs(factors, halvings)
        signs = [_is_positive(states[0]), *inside, _is_positive(states[1])]
        return sum(one != other for one, other in pairwise(signs))


def _radians(squares: list[float]) -> float:
    return 2 * math.sqrt(max(0.0, *squares))


def _is_positive(state: State) -> bool:
    """Just to the right."""
    return bool((state[0] or state[1]) > 0)


@dataclass
class Trace:
    """One solution across a row of steps. The nodes are their edges."""

    steps: list[Step]
    factors: list[State]  # on each step
    states: list[State]  # at each node
    starts: list[tuple[Start, Real]]  # at each end, with its factor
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
        return sum(map(Step.zeros, self.steps, self.factors, pairs))


def carried(steps: list[Step], start: Start, side: int) -> Trace:
    """The solution that starts at one side."""
    factors, states, order = [], [(start.value, start.slope)], 1 - 2 * side
    for step in steps[::order]:
        own, state = step.across(states[-1], side)
        factors.append(own)
        states.append(state)
    starts = [(start, mpfr(1)), (Start(*states[-1]), mpfr(1))]
    return Trace(steps, factors[::order], states[::order], starts[::order])


def joined(layout: Layout, value: Real, skew: float = 1.0) -> tuple[Trace, State]:
    """The solution from the left, and from the joint on that from the right.

    The trace has the right one's state at the joint, and the left one's is given beside it.
    """
    steps = [Step(layout.problem, span, value) for span in layout.spans]
    left, right = (carried(steps, s, side) for side, s in enumerate(layout.starts(value, skew)))

    def share(node: int) -> Real:
        """Of the norm, within a wavelength of the node, up to a common factor."""
        k, (y, dy), (z, dz) = left.wave_number(node), left.states[node], right.states[node]
        weight = steps[min(node, len(steps) - 1)].weight(node // len(steps))
        return left.p[node] * weight / k * (abs(y) + abs(dy) / k) * (abs(z) + abs(dz) / k)

    joint = max(range(len(left.p)), key=share)
    k, (y, dy), (z, dz) = left.wave_number(joint), left.states[joint], right.states[joint]
    ratio = gmpy2.sqrt(((k * y) ** 2 + dy**2) / ((k * z) ** 2 + dz**2)) * (
        1 if k * k * y * z + dy * dz > 0 else -1
    )
    factors, states = (
        own[:joint] + [(ratio * u, ratio * v) for u, v in other[joint:]]
        for own, other in ((left.factors, right.factors), (left.states, right.states))
    )
    return Trace(steps, factors, states, [left.starts[0], (right.starts[1][0], ratio)], joint), (
        y,
        dy,
    )


def shoot(problem: CountedProblem, value: Real, bits: int, slope_bits: int, counts: bool) -> Shot:
    """The angle is good to `bits`."""
    with working_precision(2 * bits + 128), float_precision(bits * 3 // 2 + 64):
        layout = lay_out(problem, float(value), bits, Cover())
        return _compiled(layout, value, slope_bits) or _reference(layout, value, slope_bits, counts)


def _end_zeros(left: Start, right: Start) -> int:
    return left.zeros + right.zeros - (not right.value)


def _compiled(layout: Layout, value: Real, slope_bits: int) -> Shot | None:
    """None without the kernel, or if double-doubles are not enough."""
    kernel, spans = cell_solutions.KERNEL, layout.spans
    if kernel is None or layout.problem.breaks:
        return None
    cells = [
        (series.doubles, width, _radians(squares), 0.5 ** (1 + cell.extra))
        for cell, series, width, squares in spans
        if width - cell.extra <= _PAIR_BITS and series.doubles
    ]
    if len(cells) < len(spans):
        return None
    left, right = layout.starts(value)
    ends = [
        (to_pair(s.value), to_pair(s.slope), float(s.norm + s.boundary_norm)) for s in (left, right)
    ]
    slope_bits = min(slope_bits, _DOUBLE_BITS)
    found = kernel.prufer_shot(cells, to_pair(value), *ends, slope_bits + 16)
    return found and Shot(
        mpfr(found[0]), mpfr(found[1]), slope_bits, found[2] + _end_zeros(left, right)
    )


def _reference(layout: Layout, value: Real, slope_bits: int, counts: bool) -> Shot:
    found, (y, dy) = joined(layout, value)
    k, (z, dz) = found.wave_number(found.joint), found.states[found.joint]
    dot = k * k * y * z + dy * dz
    angle = gmpy2.atan(k * (y * dz - dy * z) / dot) if dot else gmpy2.const_pi() / 2
    whole = found.norm(slope_bits + 16)
    whole += sum(s.boundary_norm * f * f * found.p[-i] for i, (s, f) in enumerate(found.starts))
    turns = (_phase(k * y, dy) - _phase(k * z, dz) - float(angle)) / math.pi
    turns += found.zeros((y, dy)) if counts else 0
    slope = k * whole / (found.p[found.joint] * (k * k * y * y + dy * dy))
    return Shot(angle, slope, slope_bits, round(turns) + _end_zeros(*(s for s, _ in found.starts)))


def _phase(y: Real, slope: Real) -> float:
    """The Prüfer angle since the last zero."""
    size = (abs(y) + abs(slope)) * (1 if _is_positive((y, slope)) else -1)
    return math.atan2(abs(float(y / size)), float(slope / size))

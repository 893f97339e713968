"""A curve in floats as the first guess of multiple shooting, and whether it is too stiff."""

import math
from bisect import bisect_left

import numpy as np
from flint import arb
from gmpy2 import mpfr

from flintcore.analysis.ends.family import ROUGH_BITS
from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.graph import VARIABLE
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations
from flintcore.numeric.ends.end import EndKind
from flintcore.numeric.shooting.newton import TAIL_BITS, Guess
from flintcore.series.floats import FLOATS, Real
from flintcore.series.sweep import Vector

# Collocation is the quicker where Taylor steps would outnumber its intervals by the first of
# these, and by bits^2 over the second, since its cost rises faster with the precision.
_STEPS_PER_INTERVAL, _SQUARE_BITS_PER_STEP = 6, 40
_STEEPEST_POWER, _LEAST_BITS = 16, 64
_VANISHING = 1e-6  # of its floor: a curve in floats is no more accurate
_BITS_PER_E_FOLDING = 10  # a Taylor step to b bits follows a mode for b/10 e-foldings


class Candidate(Guess):
    """A curve, with the ends and unknowns of `start`. Make it while floats are active."""

    def __init__(self, curve: Curve, start: Curve, goal: int) -> None:
        ends = tuple(end.for_goal(goal) for end in start.form.ends)
        self.problem = start.form if ends == start.form.ends else start.form.with_ends(ends)
        self.named, self._curve = start.named(), curve
        self.typical = np.log2(curve.scales.max(axis=0)).tolist()
        self._leaves = dict(
            zip(curve.form.symbols, map(mpfr, curve.unknowns.tolist()), strict=True)
        )
        powers = np.vander(2 * curve.rule.nodes - 1)
        self._polynomials = np.linalg.solve(powers, curve.values).transpose(0, 2, 1).tolist()
        self._points = [points.tolist() for points in curve.mesh.points()]
        self._cuts = {end.side: self._handover(end) for end in ends if end.is_open}

    def _handover(self, end: EndKind) -> float:
        """side * x, where the local solution takes over from the curve.

        A cut bends the curve next to it, so this moves inwards while the two agree ever better.
        """
        curve, side, nodes = self._curve, end.side, [0, self._curve.degree // 2]
        part, scales = curve.mesh.parts[-(side > 0)], np.exp2(self.typical)
        points = (side * curve.geometry[part][:, nodes, 0]).ravel()[::-side].tolist()
        states = curve.values[part][:, nodes].reshape(len(points), -1)[::-side]
        cut = side * float(end.cut(self.named, ROUGH_BITS))
        found, least = min(cut, side * curve.geometry[-(side > 0), -(side > 0), 0]), math.inf
        if curve.form.end(side).tabulated:
            return float(found)
        for x, own in ((x, own) for x, own in zip(points, states, strict=True) if x <= cut):
            local = end.tabulate(arb(side * x), self.named, ROUGH_BITS)[: len(own)]
            if not (gap := np.max(np.abs(own - np.array(local, dtype=float)) / scales)) < least:
                break
            found, least = x, gap
        return float(found)

    def states(self, zone: int, tail_bits: int, x: Real) -> Vector:
        for side, cut in self._cuts.items():
            if side * x > cut and zone == (0 if side < 0 else len(self._points) - 1):
                return self.tail(side, x, ROUGH_BITS)
        chart, points = self._curve.form.zones[zone].chart, self._points[zone]
        u = float(evaluate([chart.coordinate], FLOATS, self._leaves | {VARIABLE: x})[0])
        n = min(max(bisect_left(points, u), 1), len(points) - 1) - 1
        s, found = 2 * (u - points[n]) / (points[n + 1] - points[n]) - 1, []
        for coefficients in self._polynomials[self._curve.mesh.parts[zone].start + n]:
            total = 0.0
            for coefficient in coefficients:
                total = total * s + coefficient
            found.append(mpfr(total))
        return found

    def first_length(self, zone: int, x: Real) -> float:
        n = self._curve.mesh.parts[zone].start
        length = float(
            self._curve.geometry[n, 0, 1] * (self._points[zone][1] - self._points[zone][0])
        )
        left = self.problem.ends[0].place
        if zone == 0 and not isinstance(left, str) and self.problem.ends[0].is_open:
            return float(x - evaluate([left], FLOATS, self._leaves)[0]) / 4
        return length


def can_shoot(curve: Curve) -> bool:
    """Whether each open end has local solutions, and no function vanishes.

    A Taylor step measures each function by its own size, so one that is mere rounding error
    would lose its effect on the others.
    """
    sizes = (np.abs(curve.values[..., group[0]]).max() for group in curve.form.groups)
    if any(size < _VANISHING * floor for size, floor in zip(sizes, curve.floors, strict=False)):
        return False
    return all(end.tabulated for end in curve.form.ends if end.is_open)


def is_stiff(curve: Curve, bits: int) -> bool:
    """Whether the fastest mode would force far more Taylor steps than the shape needs."""
    slopes = Equations(curve).jacobians(curve)[:, curve.degree // 2, :, : len(curve.form.states)]
    growth = np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max(axis=1)
    bounds = np.append(curve.geometry[:, 0, 0], curve.geometry[-1, -1, 0])
    rates = growth / np.maximum(np.diff(bounds), np.finfo(float).tiny)
    for end, n in zip(curve.form.ends, (0, -1), strict=True):
        if isinstance(end.place, str):
            cut = float(end.for_goal(bits).cut(curve.named(), _LEAST_BITS + TAIL_BITS))
            bounds = (np.minimum if n else np.maximum)(bounds, cut)
            # A mode that is a power of x adds little beyond the curve.
            bounds[n] = cut if rates[n] * abs(bounds[n]) > _STEEPEST_POWER else bounds[n]
    steps = float(rates @ np.diff(bounds)) * _BITS_PER_E_FOLDING / max(bits, _LEAST_BITS)
    return steps > _STEPS_PER_INTERVAL * len(curve.mesh) + bits**2 / _SQUARE_BITS_PER_STEP

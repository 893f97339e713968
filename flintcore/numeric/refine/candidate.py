"""A curve in floats as the first guess of multiple shooting, and whether it is too stiff."""

from bisect import bisect_left

import numpy as np
from flint import arb
from gmpy2 import mpfr

from flintcore.analysis.ends.tuning import ROUGH_BITS
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, ZERO
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations
from flintcore.numeric.collocation.tuning import SETTLED
from flintcore.numeric.ends.end import EndKind, Unknowns
from flintcore.numeric.ends.local import values_of
from flintcore.numeric.shooting.newton import ShootingGuess
from flintcore.numeric.shooting.tuning import (
    BITS_PER_E_FOLDING,
    LEAST_BITS,
    MARGIN,
    SQUARE_BITS_PER_STEP,
    STEEPEST_POWER,
    STEPS_PER_INTERVAL,
    VANISHING,
)
from flintcore.series.floats import FLOATS, Real
from flintcore.series.sweep import Vector


def first_guess(curve: Curve, start: Curve, goal: int) -> ShootingGuess:
    """A curve, with the ends and unknowns of `start`. Call it while floats are active."""
    ends, named = tuple(end.for_goal(goal) for end in start.form.ends), start.named()
    problem = start.form if ends == start.form.ends else start.form.with_ends(ends)
    leaves = dict(zip(curve.form.symbols, map(mpfr, curve.unknowns.tolist()), strict=True))
    powers, mesh = np.vander(2 * curve.rule.nodes - 1), curve.mesh
    polynomials = np.linalg.solve(powers, curve.values).transpose(0, 2, 1).tolist()
    points = [each.tolist() for each in mesh.points()]

    def states(zone: int, x: Real) -> Vector:
        coordinate, own = curve.form.zones[zone].chart.coordinate, points[zone]
        u = float(evaluate([coordinate], FLOATS, leaves | {VARIABLE: x})[0])
        n = min(max(bisect_left(own, u), 1), len(own) - 1) - 1
        s, found = 2 * (u - own[n]) / (own[n + 1] - own[n]) - 1, []
        for coefficients in polynomials[mesh.parts[zone].start + n]:
            total = 0.0
            for coefficient in coefficients:
                total = total * s + coefficient
            found.append(mpfr(total))
        return found

    cuts = {end.side: mpfr(_handover(curve, end, named)) for end in ends if end.is_open}
    lengths = (curve.geometry[:, 0, 1] * (mesh.high - mesh.low))[[p.start for p in mesh.parts]]
    typical = np.log2(curve.scales.max(axis=0)).tolist()
    return ShootingGuess(problem, named, typical, states, cuts, lengths.tolist(), (), ROUGH_BITS)


def _handover(curve: Curve, end: EndKind, named: Unknowns) -> float:
    """Where the local solution takes over from the curve.

    Limits that were imposed at a cut bend the curve next to it, and a tail soon sinks into the
    curve's error. So this point moves inwards to where the two agree best, beside the distance
    from the limits.
    """
    side, outer, nodes = end.side, -(end.side > 0), [0, curve.degree // 2]
    cut = side * min(
        side * float(end.cut(named, ROUGH_BITS)), side * curve.geometry[outer, outer, 0]
    )
    part, least, scales = curve.mesh.parts[outer], 1.0, curve.scales.max(axis=0)
    points = curve.geometry[part][:, nodes, 0].ravel()[::-side]
    states = curve.values[part][:, nodes].reshape(len(points), -1)[::-side]
    inside = (side * points <= side * cut) & (not curve.form.end(side).tabulated)
    stated = [end.limit_of(state) or ZERO for state in curve.form.states]
    limits = np.array(evaluate(stated, BALLS, values_of(named)), dtype=float)
    for x, own in zip(points[inside].tolist(), states[inside], strict=True):
        local = np.array(end.tabulate(arb(x), named, ROUGH_BITS)[: len(own)], dtype=float)
        size = min(np.max(np.abs(each - limits) / scales) for each in (own, local))
        if (gap := np.max(np.abs(own - local) / scales) / size) < least:
            cut, least = x, gap
        elif least < SETTLED:
            break
    return float(cut)


def can_shoot(curve: Curve) -> bool:
    """Whether each open end has local solutions, and no function vanishes.

    A Taylor step measures each function by its own size, so one that is mere rounding error
    would lose its effect on the others.
    """
    sizes = (np.abs(curve.values[..., group[0]]).max() for group in curve.form.groups)
    if any(size < VANISHING * floor for size, floor in zip(sizes, curve.floors, strict=False)):
        return False
    return all(end.tabulated for end in curve.form.ends if end.is_open)


def is_stiff(curve: Curve, bits: int) -> bool:
    """Whether the fastest mode would force far more Taylor steps than the shape needs."""
    growth = np.abs(Equations(curve).exponents(curve)).max(axis=1)
    bounds = np.append(curve.geometry[:, 0, 0], curve.geometry[-1, -1, 0])
    rates = growth / np.maximum(np.diff(bounds), np.finfo(float).tiny)
    for end, n in zip(curve.form.ends, (0, -1), strict=True):
        if isinstance(end.place, str):
            cut = float(end.for_goal(bits).cut(curve.named(), LEAST_BITS + MARGIN))
            bounds = (np.minimum if n else np.maximum)(bounds, cut)
            # A mode that is a power of x adds little beyond the curve.
            bounds[n] = cut if rates[n] * abs(bounds[n]) > STEEPEST_POWER else bounds[n]
    steps = float(rates @ np.diff(bounds)) * BITS_PER_E_FOLDING / max(bits, LEAST_BITS)
    return steps > STEPS_PER_INTERVAL * len(curve.mesh) + bits**2 / SQUARE_BITS_PER_STEP

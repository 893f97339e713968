"""Repeat the march, doubling the precision, until two in a row agree."""

import math
from dataclasses import dataclass, replace

from flintcore.runtime import report
from flintcore.series.floats import Breakdown, float_precision, size_of
from flintcore.shooting.curve import Orbit
from flintcore.shooting.ending import Ending
from flintcore.shooting.flow import Flow
from flintcore.shooting.march import LEAST_BITS, Marched, Plan, march

AGREEMENT_MARGIN = 10  # two marches at the goal may differ in this many last bits
_PATIENCE = 4  # marches in a row that may fail to halve the change


class SlowTail(Breakdown):
    """Moving the end outwards does not make the solution settle."""


@dataclass(frozen=True)
class Converged:
    """The last two marches. They differ in mesh and extent, so their gap estimates the error."""

    last: Marched
    before: Orbit
    goal: int
    ending: Ending

    @property
    def orbit(self) -> Orbit:
        return self.last.orbit

    @property
    def agrees(self) -> bool:
        return self.last.change < AGREEMENT_MARGIN - self.goal

    @property
    def known(self) -> float:
        return min(self.goal, -self.last.change)


def converge(flow: Flow, guess: Orbit, plan: Plan, rounds: int = 12) -> Converged:
    """Newton's method from `plan.known` bits to `plan.goal`. Check `agrees`: it may stall."""
    best, stalled = math.inf, 0
    for _ in range(rounds + 2 * plan.goal.bit_length()):
        plan = replace(plan, bits=_next_bits(plan.known, plan.goal))
        marched = march(flow, guess, plan)
        if marched.is_slow:
            plan, guess = replace(plan, ending=_extrapolating(marched, plan.ending)), marched.orbit
            continue
        result = Converged(marched, guess, plan.goal, plan.ending)
        stalled = 0 if marched.change < best - 1 or plan.bits < plan.goal else stalled + 1
        best = min(best, marched.change)
        if (result.agrees and plan.bits == plan.goal) or stalled == _PATIENCE:
            break
        known = min(plan.bits - 2.0, max(0.0, -1.7 * marched.change))
        plan = replace(plan, known=known, watch=marched.watched, stiffest=math.inf)
        guess = marched.orbit
        if plan.goal > 2 * LEAST_BITS:
            report("refining (bits)", int(known), plan.goal)
    return result


def _next_bits(known: float, goal: int) -> int:
    """The goal over a power of 1.7, so that no march is wasted just short of it."""
    bits = float(goal)
    while bits > max(1.8 * known + 6, 1.7 * LEAST_BITS):
        bits /= 1.7
    return math.ceil(bits)


def _extrapolating(marched: Marched, ending: Ending) -> Ending:
    """An ending for the limits that the orbit nears as a power of x."""
    orbit, x = marched.orbit, marched.orbit.curve.end
    with float_precision(128):
        near, far = (
            [
                size_of(orbit.curve.at(place.state, at, place.derivative) - limit)
                for place, limit in zip(orbit.flow.targets, orbit.limits(), strict=True)
            ]
            for at in (x / 4, x / 2)
        )
    slow = frozenset(i for i, (a, b) in enumerate(zip(near, far, strict=True)) if a - 12 < b < a)
    if slow <= ending.extrapolated:
        raise SlowTail("the solution keeps changing as the cut-off moves outwards")
    return Ending(slow | ending.extrapolated)

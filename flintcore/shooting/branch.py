"""Turn a rough trajectory into a true solution at low precision, or reject it."""

from dataclasses import dataclass
from itertools import pairwise

from flintcore.series.floats import Breakdown, Real, float_precision, size_of
from flintcore.shooting.curve import Orbit
from flintcore.shooting.flow import Flow, Place
from flintcore.shooting.march import LEAST_BITS, Plan
from flintcore.shooting.newton import Converged, converge

_FLAT_BITS = 16  # a quantity is constant if it varies by less than this share of its function


@dataclass(frozen=True)
class Branch:
    """A solution that holds up. Its parameters are good to a few digits."""

    converged: Converged
    core: float  # the trajectory has been checked, at any sensitivity, up to here
    nodes: int
    turns: int  # extrema of the first quantity
    constants: int  # how many of the quantities named at the end are constant

    @property
    def orbit(self) -> Orbit:
        return self.converged.orbit

    def shape_end(self) -> float:
        """Where each quantity has come within 2% of its range from its limit, for good."""
        orbit = self.orbit
        ends = [orbit.curve.ends[0] / 16, *orbit.curve.ends]
        last = 0
        with float_precision(64):
            for place, limit in zip(orbit.flow.targets, orbit.limits(), strict=True):
                gaps = [abs(orbit.curve.at(place.state, x, place.derivative) - limit) for x in ends]
                widest = max(gaps)
                last = max([last, *(i for i, gap in enumerate(gaps) if 50 * gap > widest)])
        return min(ends[min(last + 1, len(ends) - 1)], self.converged.last.clear)


def establish(flow: Flow, guess: Orbit, core: float, rounds: int = 4) -> Branch | None:
    """The solution near a guess that is rough but whole up to `core`, unless it is trivial."""
    steps = 500 + 4 * len(guess.curve.ends)
    try:
        plan = Plan(LEAST_BITS, LEAST_BITS, 0.0, watch=core, steps=steps)
        converged = converge(flow, guess, plan, rounds)
        return examine(converged, core) if converged.agrees else None
    except Breakdown:
        return None


def examine(converged: Converged, core: float) -> Branch | None:
    """None if the trajectory is trivial, or meets its limits only because the cut-off forces it."""
    orbit, clear = converged.orbit, converged.last.clear
    ends = [0.0, *(end for end in orbit.curve.ends if end < clear), clear]
    places = [ends[1] * share for share in (2.0**-10, 0.125, 0.25, 0.75)]
    places = sorted(places + [x for a, b in pairwise(ends) for x in ((a + b) / 2, b)])
    constants, shape = 0, None
    with float_precision(128):
        for target, limit in zip(orbit.flow.targets, orbit.limits(), strict=True):
            gaps = _gaps(orbit, target, limit, places)
            if not any(gaps):
                constants += 1
                continue
            if not _dies_away(orbit, target, gaps, clear):
                return None
            present = [gap for gap in gaps if gap]
            shape = shape or (_sign_changes(present), _sign_changes(_differences(present)))
    return None if shape is None else Branch(converged, core, *shape, constants)


def _gaps(orbit: Orbit, target: Place, limit: Real, places: list[float]) -> list[Real]:
    """The distances from the limit, with 0 for those that rounding could explain."""
    gaps = []
    lowest = next(group[0] for group in orbit.flow.groups if target.state in group)
    order = target.state - lowest + target.derivative
    for x in places:
        segment = orbit.curve.segment(x)
        gap = segment.at(target.state, x, target.derivative) - limit
        size = abs(limit) + (abs(segment.at(lowest, x)) / segment.end**order if order else 0)
        noise = size_of(size) - max(_FLAT_BITS, min(segment.known, 64) - 8) + 2 * target.derivative
        gaps.append(gap if size_of(gap) > noise else 0)
    return gaps


def _dies_away(orbit: Orbit, target: Place, gaps: list[Real], clear: float) -> bool:
    last = gaps[-1]
    if abs(last) * 1000 < max(map(abs, gaps)):
        return True
    slope = orbit.curve.at(target.state, clear, target.derivative + 1)
    return bool(-slope * clear / last > 0.1)


def _differences(values: list[Real]) -> list[Real]:
    return [b - a for a, b in pairwise(values) if abs(b - a) * 4096 > abs(a)]


def _sign_changes(values: list[Real]) -> int:
    return sum(a * b < 0 for a, b in pairwise(values))

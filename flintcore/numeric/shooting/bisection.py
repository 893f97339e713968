"""The quick search for a problem with one parameter: bisection between shots that end differently.

It needs no NumPy, and it brackets a solution with many nodes more surely than any guess does.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import islice, pairwise

from flintcore.auxiliary.choice.seed import seed_of
from flintcore.expressions.graph import symbol
from flintcore.numeric.budgets import Budget, limited
from flintcore.numeric.ends.kinds import chosen_ends
from flintcore.numeric.ends.limits import check_limits
from flintcore.numeric.shooting.branch import Branch, establish
from flintcore.numeric.shooting.scan import Scan
from flintcore.numeric.shooting.shot import Patience, Shot, shoot
from flintcore.numeric.shooting.variational import Flow
from flintcore.series.floats import to_ball, to_fraction

_RESUMING_BITS = 64  # of a shot from known parameters
_EFFORT, _EFFORT_PER_NODE = 12_000, 6000  # an easy problem needs a few hundred
_EFFORT_TO_IMPROVE = 2000  # once there is a solution, to find one with fewer nodes
_STEPS, _STEPS_PER_NODE = 120, 12  # of one shot
_SERIES_GAPS = 4  # of a shot, that the series at the start gives
_COMPARED_GAPS = 6  # of two shots, before their rounding errors have grown
_GRIDS = (range(-4, 5), range(-32, 33, 2))  # powers of 2, for the parameter
_OFFSETS = (-10, -7, -5, -4, -3, -2, -1, 0, 1, 2, 3)  # powers of 2, times a seed, around it


@dataclass
class _Choice:
    """The solutions found so far, and which of them is meant."""

    flow: Flow
    nodes: int | None
    near: Mapping[str, Fraction]
    effort: Budget
    found: list[Branch] = field(default_factory=list)

    def add(self, branch: Branch | None) -> None:
        if branch is not None:
            self.found.append(branch)
            if self.best is not None and not self.best.constants:
                self.effort.left = min(self.effort.left, _EFFORT_TO_IMPROVE)

    @property
    def best(self) -> Branch | None:
        fitting = [branch for branch in self.found if self.nodes in (None, branch.nodes)]
        return min(fitting, key=self._rank, default=None)

    def _rank(self, branch: Branch) -> tuple[float | Fraction, ...]:
        values = map(to_fraction, branch.orbit.parameters)
        named = dict(zip(self.flow.start.parameters, values, strict=True))
        if self.near:
            return (sum(abs(named[name] - value) for name, value in self.near.items()),)
        negative = sum(value < 0 for value in named.values())
        size = sum(map(abs, named.values()))
        return branch.constants, branch.nodes, branch.turns, negative, size

    @property
    def is_fewest(self) -> bool:
        """Whether no solution can have fewer nodes than the best one."""
        best = self.best
        return best is not None and not best.constants and best.nodes == (self.nodes or 0)

    @property
    def is_plain(self) -> bool:
        """Whether the best one also has no more extrema than its nodes and its start force."""
        best = self.best
        return best is not None and self.is_fewest and best.turns <= best.nodes


def find_branch(flow: Flow, nodes: int | None, near: Mapping[str, Fraction]) -> Branch | None:
    """The best that it finds, which need not have the fewest nodes."""
    check_limits(flow.model, chosen_ends(flow.model), {})
    choice = _Choice(flow, nodes, near, Budget(_EFFORT + _EFFORT_PER_NODE * (nodes or 0)))
    with limited(choice.effort):
        (_search_near if near else _search_line)(choice)
    if choice.best is not None:
        _check_far_field(choice.best)
    return choice.best


def branch_through(flow: Flow, parameters: list[Fraction], nodes: int) -> Branch | None:
    """The solution whose parameters are these, to enough digits that a shot nears its limits."""
    patience = Patience(nodes + 1, 0, _STEPS + _STEPS_PER_NODE * nodes, bits=_RESUMING_BITS)
    return _from_seed(flow, shoot(flow, parameters, patience), nodes)


def _check_far_field(branch: Branch) -> None:
    orbit = branch.orbit
    pairs = zip(orbit.flow.start.parameters, orbit.parameters, strict=True)
    unknowns = {symbol(name): to_ball(value) for name, value in pairs}
    check_limits(orbit.flow.model, chosen_ends(orbit.flow.model), unknowns)


def _patience(choice: _Choice) -> Patience:
    flow, nodes = choice.flow, choice.nodes or 0
    functions = set(flow.explicit.states)
    is_linear = all(
        slope.leaves.isdisjoint(functions) for row in flow.slopes for slope in row[: flow.size]
    )
    # A linear equation has no other vacuum to be trapped by, however often it turns.
    return Patience(
        nodes + (16 if choice.near else 3), 0 if is_linear else 2, _STEPS + _STEPS_PER_NODE * nodes
    )


def _search_near(choice: _Choice) -> None:
    (seed,) = choice.near.values()
    scan = Scan(choice.flow, _patience(choice))

    def rank(fewest: int, most: int, value: Fraction) -> tuple[float, ...] | None:
        best = choice.best
        distance = abs(value - seed)
        if best is not None and distance > 2 * abs(to_fraction(best.orbit.parameters[0]) - seed):
            return None
        return None if most < (choice.nodes or 0) else (float(distance),)

    for offset in _offsets(seed):
        scan.add([seed - offset, seed + offset])
        for branch in scan.solutions(rank):
            choice.add(branch)
        if choice.best is not None:
            return


def _offsets(seed: Fraction) -> Iterator[Fraction]:
    for bits in _OFFSETS:
        yield (abs(seed) or 1) * Fraction(2) ** bits * Fraction(63, 64)


def _search_line(choice: _Choice) -> None:
    flow, wanted = choice.flow, choice.nodes

    def rank(fewest: int, most: int, value: Fraction) -> tuple[float, ...] | None:
        best = choice.best
        if wanted is not None:
            is_open = fewest <= wanted <= most or (best is None and 0 < fewest - wanted <= 1)
            misfit = abs(min(max(wanted, fewest), max(fewest, most - 1)) - wanted)
            if not is_open or (best is not None and misfit):
                return None
            return misfit, value < 0, float(abs(value))
        return None if best and fewest > best.nodes else (fewest, value < 0, float(abs(value)))

    def is_done(scan: Scan) -> bool:
        for branch in scan.solutions(rank):
            choice.add(branch)
            if choice.is_plain:
                return True
        return choice.is_fewest

    scan = Scan(flow, _patience(choice))
    if not wanted and (value := seed_of(flow.model)) is not None:
        local = Scan(flow, scan.patience)
        if value < 0 and _is_mirrored(local.shoot(value), local.shoot(-value)):
            value = -value
        choice.add(_from_seed(flow, local.shoot(value)))
        if choice.is_plain:
            return
        for offset in islice(_offsets(value), 4):
            if local.shoot(value - offset).fate != local.shoot(value + offset).fate:
                is_done(local)
                break
        if choice.is_plain:
            return
    # At another scale, the global search finds a solution with no nodes sooner.
    for exponents in _GRIDS if wanted else _GRIDS[:1]:
        # Not round numbers, which are often constant solutions.
        scan.add(sign * Fraction(33, 32) * Fraction(2) ** k for k in exponents for sign in (1, -1))
        if is_done(scan):
            return


def _is_mirrored(shot: Shot, other: Shot) -> bool:
    """Whether they differ only in sign, so that the positive one is meant."""
    pairs = list(zip(shot.gaps, other.gaps, strict=False))[:_COMPARED_GAPS]
    return all(abs(a + b) * 2**16 <= abs(a) for a, b in pairs)


def _from_seed(flow: Flow, shot: Shot, nodes: int = 0) -> Branch | None:
    """The solution near a shot that, after its nodes, comes close to its limit and then leaves."""
    widest, crossings = 0.0, 0
    for n, (gap, after) in enumerate(pairwise(shot.gaps)):
        widest, is_crossing = max(widest, float(abs(gap))), gap * after < 0
        is_leaving = 8 * abs(gap) < widest and (is_crossing or 2 * abs(after) > abs(gap))
        if shot.orbit and n >= _SERIES_GAPS and crossings >= nodes and is_leaving:
            x = shot.places[n]
            return establish(flow, replace(shot.orbit, curve=shot.orbit.curve.until(x)), x, 0)
        if is_crossing and (crossings := crossings + 1) <= nodes:
            widest = 0.0
    return None

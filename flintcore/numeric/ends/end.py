"""What each kind of end supplies to a solver."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flint import arb

from flintcore.analysis.ends import LocalProblem
from flintcore.analysis.ends.tuning import ROUGH_BITS
from flintcore.errors import FlintcoreError
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, function, symbol
from flintcore.expressions.model import Place
from flintcore.solution.piecewise import Tail

Unknowns = Mapping[str, arb]


@dataclass(frozen=True)
class EndKind:
    """One end as a solver sees it. Its expressions are in the variable, functions and unknowns.

    A solver reaches a regular end. It stops short of an open one, at a cut. There the states equal
    those of a local solution, if `tabulated` has any symbols. Otherwise the conditions hold only
    approximately, and their error dies away as the cut moves towards the end.
    """

    place: Place
    side: int  # -1 for the left end, 1 for the right
    is_open: bool = False
    exact: tuple[Expr, ...] = ()  # each is zero at the end, or at the cut
    approximate: tuple[Expr, ...] = ()  # each tends to zero, and is made small at the cut
    implied: tuple[Expr, ...] = ()  # likewise, but needed only if there are too few conditions
    unknowns: tuple[str, ...] = ()  # the amplitudes of its local solutions
    tabulated: tuple[Expr, ...] = ()  # by state, the symbol of `exact` that `tabulate` gives
    problem: LocalProblem | None = None  # at an open end
    limits: tuple[tuple[Expr, Expr], ...] = ()  # what the conditions say that each state tends to
    behaviours: tuple[tuple[Expr, Expr], ...] = ()  # likewise, what it is asymptotic to
    steepness: float = 0.0  # the highest power of s in the exponent of a mode, if that is known
    first_depth: float = math.inf  # beyond which a first mesh should not go
    objection: FlintcoreError | None = None  # why it has no power series, if one was sought

    @property
    def gaps(self) -> tuple[Expr, ...]:
        """Everything that must tend to zero at this end."""
        return (*self.approximate, *self.implied)

    @property
    def settling_depth(self) -> float:
        """Over so much of the logarithm of the distance, a cut may disturb the solution."""
        # A growing mode that the cut excites has faded over the last fifth of the distance.
        return 0.25 / max(self.steepness, 1) if self.steepness or isinstance(self.place, str) else 1

    def limit_of(self, state: Expr) -> Expr | None:
        """What the conditions say that a function or derivative tends to, if they do."""
        own = {n.data[1]: value for n, value in self.limits if n.data[0] == state.data[0]}
        is_flat = isinstance(self.place, str) and own and state.data[1] > min(own)
        return own.get(state.data[1], ZERO if is_flat else None)

    def behaviour(self, name: str) -> Expr | None:
        """The g of a condition name ~ g."""
        return dict(self.behaviours).get(function(name))

    def is_free(self, node: Expr) -> bool:
        """Whether the value of a function at this open end is one of the unknowns."""
        return False

    def for_goal(self, bits: int) -> "EndKind":
        """The same end, for a solver that will raise its accuracy in stages to so many bits."""
        return self

    def tabulate(self, x: arb, unknowns: Unknowns, bits: int) -> list[arb]:
        """The states at the cut or anywhere beyond it, then any parameters that the end fixes."""
        return []

    def beyond(self, x: arb, unknowns: Unknowns, bits: int) -> dict[int, arb]:
        """By index, a guess at those states past the cut of which the end knows something."""
        if self.tabulated or self.problem is None:
            pairs = zip(self.tabulate(x, unknowns, bits), self.exact, strict=True)
            return {i: value for i, (value, row) in enumerate(pairs) if not row.is_constant}
        names, states = {node.data[0] for node, _ in self.behaviours}, self.problem.states
        seeds = {i: g for i, g in enumerate(self.problem.seeds) if states[i].data[0] in names}
        leaves = {symbol(name): value for name, value in unknowns.items()} | {VARIABLE: x}
        found = zip(seeds, evaluate(seeds.values(), BALLS, leaves), strict=True)
        return {i: value for i, value in found if value.is_finite() and seeds[i] is not ZERO}

    def slopes(self, x: arb, unknowns: Unknowns, bits: int) -> dict[str, list[arb]]:
        """The derivatives of `tabulate` by the unknowns that it depends on, to half the bits."""
        raise NotImplementedError

    def cut(self, unknowns: Unknowns, bits: int) -> arb:
        """The x beyond which `tabulate` is right to so many bits of each function."""
        raise NotImplementedError

    def tail(self, unknowns: Unknowns, bits: int) -> Tail[arb]:
        """The solution beyond the cut. The radii of the unknowns are their errors."""
        raise NotImplementedError

    def cancelled_bits(self, x: arb, unknowns: Unknowns, bits: int) -> int:
        """Those that the equations lose to rounding at the cut, as 1 - cos(y) does."""
        return 0

    def differences(
        self, x: arb, unknowns: Unknowns, bits: int, least: Mapping[str, arb]
    ) -> dict[str, list[arb]]:
        """By the unknowns in `least`. A step is relative to its unknown, or to that if greater."""
        base, found = self.tabulate(x, unknowns, bits), {}
        for name, floor in least.items():
            value = unknowns[name].mid()
            size = arb(1) if (size := max(abs(value), floor.mid())).is_zero() else size
            moved = (value + size * arb((1, -(bits + ROUGH_BITS) // 2))).mid()
            pairs = zip(self.tabulate(x, {**unknowns, name: moved}, bits), base, strict=True)
            found[name] = [((a - b) / (moved - value)).mid() for a, b in pairs]
        return found


def tabulated_states(
    side: int, states: Sequence[Expr]
) -> tuple[tuple[Expr, ...], tuple[Expr, ...]]:
    """The symbols for the states of a local solution, and the conditions that join it on."""
    symbols = tuple(symbol(f"#series{side}:{n}") for n in range(len(states)))
    return symbols, tuple(a - b for a, b in zip(states, symbols, strict=True))

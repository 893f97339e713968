"""Newton's method on transseries: from leading terms to a local solution."""

from flintcore.analysis.ends.linearisation import Vector
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.modes import Excess, Modes
from flintcore.analysis.ends.scales import Order, Undecided
from flintcore.analysis.ends.transseries import Convergence, LocalSeries
from flintcore.analysis.ends.tuning import (
    FEW_TERMS,
    MOST_MONOMIALS,
    MOST_RISES,
    ROUGH_BITS,
    UNCHECKED_ROUNDS,
)


class Mismatch(Undecided):
    """The equations force a term that a condition forbids."""

    def __init__(self, excess: Excess) -> None:
        super().__init__("no solution behaves as the conditions state at the end")
        self.excess = excess


class SlowLogarithms(Undecided):
    def __str__(self) -> str:
        return (
            "a behaviour in negative or fractional powers of a logarithm is approached too slowly "
            "to be imposed; state the limit of the function instead"
        )


def converged(solution: LocalSolution, modes: Modes | None = None) -> tuple[LocalSolution, Modes]:
    """The solution that begins so, and the modes about it. Those given serve for the first step."""
    problem, rises, before, progress = solution.problem, 0, solution.states, Convergence()
    if modes is None and not problem.is_linear:
        before = _from_shorter(solution)
    highest: list[Order | None] = [None] * len(problem.states)
    for rounds in range(solution.ring.bits + solution.ring.length):
        solution = solution.with_states([each.settled() for each in before])
        scales = {scale for each in solution.states for scale in each.parts}
        if any(scale.logs < 0 or scale.logs.denominator > 1 for scale in scales):
            raise SlowLogarithms
        if len(scales) > MOST_MONOMIALS:
            break
        modes = modes or Modes(solution)
        step = modes.linear.nearly_solved(_residual(solution))
        moved, is_done = progress.moved(solution.states, step), progress.is_done
        before, excess = modes.reduced(moved, False)
        if excess is not None and (is_done or rounds >= UNCHECKED_ROUNDS):
            raise Mismatch(excess)
        if is_done and before is moved:
            return solution.with_states(before), modes
        orders = list(zip(highest, (each.known_order for each in step), strict=True))
        rises += any(old and new and new > old for old, new in orders)
        highest = [max(filter(None, pair), default=None) for pair in orders]
        if rises > MOST_RISES:
            break
        if not problem.is_linear and any(each.powers_alone() for each in step):
            modes = None
    raise Undecided("the expansion at the end does not converge")


def _residual(solution: LocalSolution) -> Vector:
    pairs = zip(solution.series(solution.problem.slopes), solution.states, strict=True)
    return [slope - state.rate() for slope, state in pairs]


def _from_shorter(solution: LocalSolution) -> Vector:
    """Each step doubles the terms of a power series that are right, so the first need few."""
    ring, states = solution.ring, solution.states
    count = (ring.length // FEW_TERMS).bit_length()
    for halvings in range(count, 0, -1) if ring.bits > ROUGH_BITS and count > 2 else ():
        short = ring.with_length((ring.length >> halvings) + FEW_TERMS)
        own = [LocalSeries(short, each.parts.items()) for each in states]
        about = LocalSolution(solution.problem, short, solution.values, own)
        try:
            residual = _residual(about)
            step = Modes(about).linear.nearly_solved(residual) if any(residual) else residual
        except Undecided:
            break
        if not any(step) or any(each.parts.keys() - {ring.unit} for each in (*own, *step)):
            break
        states = [
            LocalSeries(ring, (a + b).parts.items()).settled()
            for a, b in zip(own, step, strict=True)
        ]
    return states

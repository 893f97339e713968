"""Names in a condition that the equations fix at the end itself, as k in y ~ A exp(-k x)."""

from flint import acb

from flintcore.analysis.ends.chart import Values
from flintcore.analysis.ends.local import LocalSolution
from flintcore.analysis.ends.problem import BALANCING, LocalProblem
from flintcore.analysis.ends.scales import Exponent, Ring, Undecided
from flintcore.analysis.ends.tuning import ROUGH_BITS, VISIBLE
from flintcore.expressions.graph import Expr


def _first_defect(problem: LocalProblem, ring: Ring, values: Values) -> tuple[object, acb]:
    """The largest term that the stated behaviour leaves in an equation: its place, and its value.

    The place is relative to the behaviour, so it does not move with an exponent of that.
    """
    empty = LocalSolution(problem, ring, values, [])
    start = empty.with_states(empty.series(problem.seeds))
    if (top := max(filter(None, (each.order for each in start.states)), default=None)) is None:
        raise Undecided("the stated behaviour vanishes")
    for n, (slope, state) in enumerate(
        zip(start.series(problem.slopes), start.states, strict=True)
    ):
        if defect := (slope - state.rate()).settled():
            scale, part = max(defect.leading(), key=lambda pair: _turn(pair[0].exponent))
            order = scale.order(part.start)
            place = n, order.growth == top.growth, round(order.power - top.power, 6), order.logs
            return place, part.terms[0]
    return None, acb(0)


def _turn(exponent: Exponent) -> list[float]:
    return [float(exponent[n].imag) for n in sorted(exponent, reverse=True)]


def resolved(problem: LocalProblem, ring: Ring, values: Values) -> dict[Expr, acb]:
    """With each determined name in turn moved to the nearby value that cancels the first defect."""
    found = {leaf: acb(value) for leaf, value in values.items()}
    names = problem.determined
    if any(BALANCING in seed.leaves for seed in problem.seeds):
        found[BALANCING], names = acb(1), (BALANCING, *names)
    for name in names:
        # The value given may be right already, and then would not show which term it cancels.
        a = (found[name] * (1 + VISIBLE) + VISIBLE**2).mid()
        b = (a * (1 + VISIBLE)).mid()
        place, before = _first_defect(problem, ring, found | {name: a})
        for _ in range(ring.bits + ROUGH_BITS):
            found[name] = ring.settled(b)
            other, defect = _first_defect(problem, ring, found)
            if other != place:
                break
            step = acb((defect * (b - a) / (defect - before)).real)
            if not step.is_finite():
                raise Undecided(f"the equations do not fix {name.data} at the end")
            a, b, before = b, (b - step).mid(), defect
            b = acb(0) if abs(b) < abs(step) * VISIBLE**3 else b
        else:
            raise Undecided(f"no value of {name.data} suits the equations at the end")
    return found

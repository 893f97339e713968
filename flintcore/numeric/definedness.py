"""Check that what the user wrote is defined at a solution, and holds there.

The graph folds k/k to 1 and 0*log(k) to 0, so the model lists what each statement requires.
A solver imposes a regular condition as it is written. At a singular end it imposes a local solution
in its place, so those conditions are read back from the answer.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fractions import Fraction

from flint import acb, arb

from flintcore.analysis.normal_form import normal_form
from flintcore.errors import InputError, NoSolution, Unsupported
from flintcore.expressions.calculus import derivative
from flintcore.expressions.evaluation import BALLS, COMPLEX_BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, function, number, substitute, symbol
from flintcore.expressions.model import End, Functional, Integral, Place, PointValue, Requirement
from flintcore.expressions.printing import to_text
from flintcore.numeric.accuracy import Measured
from flintcore.numeric.ends.regular import is_regular
from flintcore.numeric.trajectory import SeriesTrajectory, Trajectory
from flintcore.solution.marks import unresolved_place
from flintcore.support.runtime import working_precision

_BITS = (40, 200)  # a number that cannot be told from zero with the last of these is zero
_NEARBY = Fraction(1, 2**60)  # the distance from an end at which its neighbourhood is sampled
_SAMPLES = 41  # inside the domain
_DEPTHS = (16, 32)  # halvings of the domain, at which sizes near an end are compared
_GROWTH = 1.5  # between those, of something that is not bounded; a logarithm gives 2


def measured_terms(
    trajectory: Trajectory, functional: Functional, bits: int
) -> dict[str, Measured]:
    """The point values and integrals of a functional, and the parameters if it holds any."""
    terms = {
        name: trajectory.integral(name, term.integrand, bits)
        if isinstance(term, Integral)
        else trajectory.point_value(term, bits)
        for name, term in functional.terms
    }
    exprs = [functional.formula, *(each.expr for each in functional.requirements)]
    if any(leaf.data not in terms for expr in exprs for leaf in expr.leaves):
        return trajectory.parameters(bits) | terms
    return terms


def _unmet(trajectory: Trajectory, functional: Functional) -> Requirement | None:
    doubtful = list(functional.requirements)
    for bits in _BITS:
        if not doubtful:
            break
        terms = measured_terms(trajectory, functional, bits)
        with working_precision(2 * bits):
            leaves = {symbol(name): each.ball() for name, each in terms.items()}
            exprs = [each.expr for each in doubtful]
            if any(e.is_complex for e in exprs) or any(isinstance(z, acb) for z in leaves.values()):
                # Complex roots and logarithms need only a number that is not zero.
                values = evaluate(exprs, COMPLEX_BALLS, {k: acb(z) for k, z in leaves.items()})
                balls = [abs(z) for z in values]
            else:
                balls = evaluate(exprs, BALLS, leaves)
            pairs = list(zip(doubtful, balls, strict=True))
            if failed := [each for each, ball in pairs if each.fails_on(ball)]:
                return failed[0]
            doubtful = [e for e, ball in pairs if e.kind != "nonnegative" and not e.holds_on(ball)]
    return doubtful[0] if doubtful else None


def _at(requirements: Iterable[Requirement], place: Place) -> Functional:
    """Requirements in the variable and the functions, as those of a functional at one place."""
    requirements = list(requirements)
    nodes = {leaf for each in requirements for leaf in each.expr.leaves if leaf.op == "function"}
    terms = {f"{n.data[0]}{chr(39) * n.data[1]}": PointValue(*n.data, place) for n in nodes}  # type: ignore[call-arg]
    values: dict[Expr, Expr] = dict(zip(nodes, map(symbol, terms), strict=True))
    if isinstance(place, Expr):
        values[VARIABLE] = place
    moved = (Requirement(e.kind, substitute(e.expr, values), e.is_folded) for e in requirements)
    return Functional(number(0), tuple(terms.items()), tuple(moved))


def _inside(trajectory: Trajectory, requirements: Sequence[Requirement]) -> Requirement | None:
    """Only a sign can fail on a whole interval, and only a folded one escapes the solver."""
    for each in requirements:
        if each.is_folded and each.kind != "nonzero":
            low, high = trajectory.span()
            signed = Requirement("nonnegative", each.expr, True)
            for n in range(_SAMPLES):
                place = number(low + (high - low) * Fraction(2 * n + 1, 2 * _SAMPLES))
                if _unmet(trajectory, _at([signed], place)) is not None:
                    return each
    return None


def _described(trajectory: Trajectory, requirement: Requirement) -> str:
    return f"{to_text(requirement.expr, trajectory.model.variable)} to be {requirement.kind}"


def check_solution(trajectory: Trajectory) -> None:
    model = trajectory.model
    functionals = list(model.ties)
    for side, end in ((-1, model.left), (1, model.right)):
        functionals.append(_at(end.requirements, end.place))
        if isinstance(end.place, Expr):
            functionals.append(_at(end.nearby, end.place - side * _NEARBY))
    unmet = next(filter(None, (_unmet(trajectory, each) for each in functionals)), None)
    if unmet := unmet or _inside(trajectory, model.requirements):
        raise NoSolution(
            f"the only solution found leaves the problem undefined: as written, it needs "
            f"{_described(trajectory, unmet)}; check the denominators, roots and logarithms in it"
        )
    for side, end in ((-1, model.left), (1, model.right)):
        for name, power in end.remainders:
            _check_remainder(trajectory, end, side, name, power)
        _check_derivatives(trajectory, end, side)
    if isinstance(trajectory, SeriesTrajectory):
        _check_resolved(trajectory)


def _check_resolved(trajectory: SeriesTrajectory) -> None:
    rates = normal_form(trajectory.model).rates
    if (x := unresolved_place(trajectory.series(_BITS[0]), rates)) is not None:
        raise NoSolution(
            f"the only solution found steps over a narrow term of the equations at "
            f"{trajectory.model.variable} = {x:.6g}, whose place depends on an unknown; widen that "
            "term, or write it in the variable alone"
        )


def _is_zero(limit: arb | None) -> bool:
    return limit is not None and limit.contains(0)


def _is_within(
    trajectory: Trajectory, end: End, side: int, expr: Expr, power: Fraction, vanishes: bool
) -> bool:
    """Whether an expression over a power of the distance from an end vanishes, or stays finite."""
    assert isinstance(end.place, Expr)
    low, high = trajectory.span()
    length, distance = high - low, side * (end.place - VARIABLE)
    with suppress(Unsupported):
        series, ratio = trajectory.in_series(expr / distance**power, _BITS[0])
        if (tail := series.tails.get(side)) and tail.is_accurate:
            with working_precision(series.precision):
                # Unlike a limit, `decay` passes over terms that are only the errors of unknowns.
                decay = tail.decay(ratio / distance if vanishes else derivative(ratio))
                if decay is not None:  # 1 / log(distance) vanishes too, although as no power
                    return decay > 0 or (vanishes and _is_zero(tail.limit(ratio)))
                reach = float(abs(series.cut(side) - series.ends[side > 0]))
            # The local solution may hold only within a layer that is far narrower than the domain.
            length = min(length, Fraction(2) ** math.frexp(reach)[1] * _DEPTHS[0])
    # With no exponents to go by, its sizes at two depths are compared.
    bits, sizes = _BITS[0] + math.ceil((power + 1) * _DEPTHS[-1]) * bool(power), []
    for depth in _DEPTHS:
        at = _at([Requirement("nonzero", expr)], end.place - side * length / 2**depth)
        with working_precision(2 * bits):
            terms = measured_terms(trajectory, at, bits)
            leaves = {symbol(key): each.ball() for key, each in terms.items()}
            size = abs(evaluate([at.requirements[0].expr], BALLS, leaves)[0])
            sizes.append(size * arb(2) ** float(power * depth))
    return not sizes[1] > sizes[0] * (1 / _GROWTH**0.25 if vanishes else _GROWTH)


def _check_remainder(
    trajectory: Trajectory, end: End, side: int, name: str, power: Fraction
) -> None:
    """The conditions remove the whole powers below O(distance^power), but no fractional ones."""
    gap = function(name) - dict(end.leading).get(name, ZERO)
    if not _is_within(trajectory, end, side, gap, power, False):
        raise NoSolution(
            f"the only solution found has a term in {name} that is larger than the stated "
            f"remainder of order {power}; check that order, or write the behaviour with ~"
        )


def _check_derivatives(trajectory: Trajectory, end: End, side: int) -> None:
    """Towards a singular end a condition's residual must fall, and a finite value must not grow."""
    model = trajectory.model
    stated = [(each, True) for each in end.values] + [(each, False) for each in end.bounded]
    stated = [(e, v) for e, v in stated if any(n.op == "function" and n.data[1] for n in e.leaves)]
    if not stated or end.is_infinite or model.is_complex or trajectory.is_counted:
        return
    if is_regular(end, normal_form(model).outer_piece(side).explicit.rates):
        return
    for expr, vanishes in stated:
        if not _is_within(trajectory, end, side, expr, Fraction(0), vanishes):
            text = to_text(expr, model.variable) + (" = 0" if vanishes else " finite")
            raise NoSolution(
                f"the only solution found does not have {text} at the singular end; check that "
                "condition, or say only that the function is finite there"
            )


def check_quantity(trajectory: Trajectory, functional: Functional) -> None:
    inner = [e for _, t in functional.terms if isinstance(t, Integral) for e in t.requirements]
    if unmet := _unmet(trajectory, functional) or _inside(trajectory, inner):
        raise InputError(
            f"this is not defined at the solution, since it needs {_described(trajectory, unmet)}; "
            "check its denominators, roots and logarithms"
        )

"""A complex root of the condition, such as one that approximates a resonance."""

from typing import Any

from flintcore.auxiliary.choice.orders import OrderSequence
from flintcore.auxiliary.enclosure.boxes import trimmed
from flintcore.auxiliary.matrix.pivots import check_columns
from flintcore.auxiliary.options import ApproximantOptions
from flintcore.auxiliary.results.approximant import Approximant
from flintcore.errors import LimitReached, NoSolution, Unsupported
from flintcore.numbers.complex_values import ExactComplex, parts_of
from flintcore.numbers.decimals import BITS_PER_DIGIT
from flintcore.problem import Problem
from flintcore.problem.verb_checks import check_near
from flintcore.roots.complex_plane import nearest_root
from flintcore.roots.points import log2
from flintcore.roots.real import enclose
from flintcore.series.formula import IntegerPolynomial
from flintcore.support.frozen import FrozenMap

_MOST_COLUMNS = 80  # beyond, the polynomial takes many minutes


def complex_approximant(problem: Problem, options: ApproximantOptions, near: Any) -> Approximant:
    """The root nearest to `near`, from the exact polynomial."""
    sequence, digits = OrderSequence(problem.model, options.weight), options.digits
    check_columns(sequence.columns(options.orders))
    names, goal = sequence.start.parameters, sequence.at(options.orders)
    if len(names) > 1 or options.method == "ball" or not goal.is_rational:
        raise Unsupported(
            "complex roots are those of an exact polynomial, so they need one parameter, rational "
            'constants and no method "ball"; or use solve'
        )
    if goal.size > _MOST_COLUMNS:
        raise LimitReached("the exact condition of this order is past the limit of size; lower it")
    target = ExactComplex(*(check_near(parts_of(near, x), names)[0] for x in ("real", "imag")))
    goal.solve_polynomial(options.method)
    if goal.polynomial is None or goal.polynomial.degree() < 1:
        raise NoSolution("the condition of this order has no root; try another order or weight")
    root = nearest_root(goal.polynomial, target, digits)
    shared: dict[tuple[int, ...], int] = {}
    if (below := (options.orders[0] - 1,))[0]:
        (lower := sequence.at(below)).solve_polynomial()
        if lower.polynomial is not None and lower.polynomial.degree() > 0:
            other = nearest_root(lower.polynomial, root.value, digits).value
            shared[below] = _shared_digits(root.value, other, digits)
    real = trimmed([(each,) for each in enclose(goal.isolated, digits)], digits)
    return Approximant(
        problem=problem,
        order=options.orders,
        weight=options.weight,
        digits=digits,
        method="exact" if options.method == "auto" else options.method,
        parameters=FrozenMap({names[0]: root}),
        roots=tuple(side for (side,) in real),
        complete=True,
        conditions=(IntegerPolynomial(goal.polynomial, names[0]),),
        neighbours=FrozenMap(shared),
        doubtful=max(shared.values(), default=0) < 1,
        runners_up=(),
        chosen_by="near",
    )


def _shared_digits(first: ExactComplex, second: ExactComplex, most: int) -> int:
    gap, size = (z.real**2 + z.imag**2 for z in (first - second, first))
    return int(max(0, min(most, (log2(size) - log2(gap)) / (2 * BITS_PER_DIGIT)))) if gap else most

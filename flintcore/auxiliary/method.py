"""The steps of the method at one order, from a problem to its approximant."""

from functools import partial
from typing import Any

from flintcore.auxiliary.choice.comparison import OrderComparison
from flintcore.auxiliary.choice.orders import OrderSequence
from flintcore.auxiliary.choice.selection import (
    RoughSolver,
    Selection,
    neighbours,
    select,
    select_near,
)
from flintcore.auxiliary.elimination.exact_forms import ExactForms
from flintcore.auxiliary.enclosure.routes import needs_no_polynomial, route_for
from flintcore.auxiliary.matrix.pivots import check_columns
from flintcore.auxiliary.meter import progress_meter
from flintcore.auxiliary.options import ApproximantOptions
from flintcore.auxiliary.results.approximant import Approximant, alternatives
from flintcore.errors import NoSolution
from flintcore.problem import Problem
from flintcore.problem.verb_checks import check_near
from flintcore.roots.points import nearest
from flintcore.support.frozen import FrozenMap
from flintcore.support.runtime import meanwhile


def approximant_of(
    problem: Problem,
    options: ApproximantOptions,
    near: Any,
    solver: RoughSolver,
    symbols: tuple[str, ...] = (),
) -> Approximant:
    """`solver` is called only if the choice of root needs it."""
    orders, digits = options.orders, options.digits
    sequence = OrderSequence(problem.model, options.weight)
    names = sequence.start.parameters
    given = check_near(near, names)
    check_columns(sequence.columns(orders))
    in_symbols = None
    if symbols:
        in_symbols = ExactForms.of(problem, symbols, orders, options.weight).conditions()

    with progress_meter(sequence, orders) as meter:
        comparison = OrderComparison(sequence, orders, meter.begin_order)
        comparison.solve_cheap_orders()
        hint = comparison.follow_hint(given) if given else None
        if needs_no_polynomial(options.method, comparison.predicted_work(sequence.columns(orders))):
            # The goal's pivots take long, and the lower orders show what precision they need.
            comparison.search_higher_orders(stop_early=True)
        goal = sequence.at(orders)
        work = comparison.predicted_work(goal.size)
        with meanwhile(partial(comparison.search_higher_orders, stop_early=True)):
            route = route_for(goal, options.method, work, digits)
        comparison.search_higher_orders()
        if hint is None:
            selection = select(comparison, options.choose, solver)
        else:
            selection = Selection(select_near(comparison, hint), "near", is_doubtful=False)

        meter.begin_enclosure()
        try:
            enclosed = route.enclose(selection.point)
        except NoSolution:
            # Balls cannot certify a root at which the rows lose rank; a small polynomial can.
            if options.method == "ball":
                route = route_for(goal, "auto", work, digits)
            if not route.complete:
                raise
            enclosed = route.enclose(nearest(goal.roots, selection.point))
        point = tuple(side.value for side in enclosed.narrow)
        shared = neighbours(comparison, point, digits)
    named = [FrozenMap(zip(names, box, strict=True)) for box in enclosed.all]
    beside = comparison.sets_beside(goal)
    return Approximant(
        problem=problem,
        order=orders,
        weight=options.weight,
        digits=digits,
        method=route.name,
        parameters=FrozenMap(zip(names, enclosed.chosen, strict=True)),
        roots=tuple(named if len(names) > 1 else (side for (side,) in enclosed.all)),
        complete=route.complete,
        conditions=in_symbols or route.conditions,
        neighbours=FrozenMap(shared),
        doubtful=max(shared.values(), default=0) < 1 if hint else selection.is_doubtful,
        runners_up=alternatives(
            names, point, goal.roots, beside, sequence.plausibility.merit, digits
        ),
        symbols=symbols,
        chosen_by=selection.chosen_by,
        _determinants=goal.determinants,
        _narrow=enclosed.narrow,
    )

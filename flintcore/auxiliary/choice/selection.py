"""Select one root of the order asked for: by a hint, by the orders, or by a rough solution."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from flintcore.auxiliary.choice.comparison import OrderComparison, window_around
from flintcore.auxiliary.choice.orders import OrderCondition, Window
from flintcore.errors import FlintcoreError, NoSolution
from flintcore.roots.points import Point, nearest, shared_digits
from flintcore.roots.ranking import TRUSTED_DIGITS, is_doubtful

ChosenBy = Literal["orders", "solution", "near", "continuation"]
# The parameters of the true solution, to `ROUGH_DIGITS`. It raises if none is found.
RoughSolver = Callable[[], Mapping[str, Fraction]]

ROUGH_DIGITS = 12  # roots that are closer than this to the truth agree well enough by themselves
_POINT_REACH = Fraction(1, 2**40)  # the first window around a value that is taken as a point
_NEIGHBOUR_REACH = Fraction(1, 64)  # the first window in the next order, if no root was ranked
_SCAN_COLUMNS = 28  # a blind search of a larger matrix takes too long
_VANISHING_DIGITS = 10  # credited to an order that vanishes at the root, but shows no root there


@dataclass(frozen=True)
class Selection:
    point: Point
    chosen_by: ChosenBy
    is_doubtful: bool


def select_near(comparison: OrderComparison, hint: Window) -> Point:
    """The best root among those that round to the hint, or else the nearest to it."""
    goal, point = comparison.sequence.at(comparison.goal), None
    if comparison.ranking:
        point = goal.nearest_root(window_around(comparison.ranking[0]))
    if point is None or not hint.holds(point):
        point = goal.nearest_root(Window(hint.centre, hint.reach or _POINT_REACH))
    return point or _most_plausible(comparison)


def select(comparison: OrderComparison, choose: str, solver: RoughSolver) -> Selection:
    """Choose a root when there is no hint. `choose` is the option of `approximate`."""
    if choose == "solution":
        found = _by_solution(comparison, solver())
        if found is None:
            raise _no_root(comparison.sequence.at(comparison.goal))
        return found
    # The orders of a system converge too slowly to be believed, even where they seem to agree.
    is_system = len(comparison.goal) > 1
    by_orders = None
    if choose == "orders" or not (is_system or is_doubtful(comparison.ranking)):
        by_orders = _by_orders(comparison)
        if choose == "orders" or not by_orders.is_doubtful:
            return by_orders
    goal = comparison.sequence.at(comparison.goal)
    if goal.polynomial is not None and not goal.roots:
        raise _no_root(goal)
    try:
        parameters = solver()
    except FlintcoreError:
        return by_orders or _by_orders(comparison)
    return _by_solution(comparison, parameters) or by_orders or _by_orders(comparison)


def _by_orders(comparison: OrderComparison) -> Selection:
    goal, ranking = comparison.sequence.at(comparison.goal), comparison.ranking
    roots = (goal.nearest_root(window_around(root)) for root in ranking)
    point = next(filter(None, roots), None) or _most_plausible(comparison)
    doubt = is_doubtful(ranking) or shared_digits(ranking[0].point, point) < 1
    return Selection(point, "orders", doubt)


def _by_solution(comparison: OrderComparison, values: Mapping[str, Fraction]) -> Selection | None:
    truth = tuple(values[name] for name in comparison.sequence.start.parameters)
    window = Window(truth, _POINT_REACH)
    # A root that the orders have fixed to more digits than the solution has is the better guide.
    for root in comparison.ranking:
        if min(root.agreement, shared_digits(root.point, truth) + 1) >= ROUGH_DIGITS:
            window = window_around(root)
            break
    point = comparison.sequence.at(comparison.goal).nearest_root(window)
    if point is None:
        return None
    return Selection(point, "solution", shared_digits(point, truth) < 1)


def _most_plausible(comparison: OrderComparison) -> Point:
    """The last resort, when the other orders point to no root of this one."""
    goal, plausibility = comparison.sequence.at(comparison.goal), comparison.sequence.plausibility
    if not goal.searched_everywhere and goal.size <= _SCAN_COLUMNS:
        goal.scan([root for each in comparison.compared[-3:] for root in each.roots])
    roots = [root for root in goal.roots if not plausibility.is_trivial(root)]
    if not roots:
        raise _no_root(goal)
    return max(roots, key=lambda root: plausibility.merit(root, TRUSTED_DIGITS))


def _no_root(goal: OrderCondition) -> NoSolution:
    orders = ",".join(map(str, goal.orders))
    if goal.polynomial is not None and goal.polynomial.is_zero():
        return NoSolution(
            f"the condition of order {orders} holds for every value of the parameter, so it fixes "
            "none; raise the order, or state the limit of another derivative"
        )
    verdict = "has no real root" if goal.polynomial is not None else "gave no real root"
    besides = " other than those of constant solutions" * bool(goal.roots)
    return NoSolution(
        f"the condition of order {orders} {verdict}{besides}; try another order or weight"
        + ", or give near=" * (goal.polynomial is None)
    )


def neighbours(
    comparison: OrderComparison, point: Point, digits: int
) -> dict[tuple[int, ...], int]:
    """The digits shared with the nearest root of the order below, and of that above if searched."""
    goal, ranking = comparison.sequence.at(comparison.goal), comparison.ranking
    searched = [each.orders for each in comparison.compared]
    reach = window_around(ranking[0]).reach if ranking else _NEIGHBOUR_REACH
    found = {}
    for offset in (-1, 1):
        orders = comparison.orders_at(offset)
        if orders == goal.orders or (offset > 0 and orders not in searched):
            continue
        beside = comparison.sequence.at(orders)
        if beside.layouts == goal.layouts:
            if all((goal if offset < 0 else beside).exact_curves):
                found[orders] = digits
            continue
        if beside.roots:
            other: Point | None = nearest(beside.roots, point)
        else:
            other = beside.nearest_root(Window(point, reach))
        is_far = other is None or shared_digits(point, other) < TRUSTED_DIGITS
        if is_far and beside.vanishes_at(point):
            found[orders] = min(digits, _VANISHING_DIGITS)
        elif other is not None:
            found[orders] = int(max(0, min(shared_digits(point, other), digits)))
    return found

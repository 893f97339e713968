"""Compare the roots of successive orders, to learn which root converges.

Low orders are cheap, so all their real roots are found. Each higher order is searched only in
windows around the roots that have agreed best so far. Nothing here is proved.
"""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from itertools import islice

from flintcore.auxiliary.choice.orders import OrderCondition, OrderSequence, Window
from flintcore.auxiliary.elimination.polynomials import NotAlgebraic
from flintcore.numbers.decimals import BITS_PER_DIGIT, decimal_exponent
from flintcore.roots.points import Point, shortened
from flintcore.roots.ranking import TRUSTED_DIGITS, RankedRoot, rank
from flintcore.support.limits import MAX_ORDER
from flintcore.support.runtime import report

# How far all the roots are found. The work of a polynomial is its columns times its degree.
# Each limit keeps an order to a fraction of a second.
_CHEAP_WORK = 2000
_UNCLEAR_WORK = 5500  # while no root stands out
_POLYNOMIAL_COLUMNS = 28
_SCAN_COLUMNS = 14  # for a parameter inside a function, which leaves no polynomial
_SYSTEM_COLUMNS = 10
_RESULTANT_DEGREE = 700
_FEWEST_SETS = 3  # until so many orders have roots to compare, the limits above are relaxed

# Orders above the one asked for tell which of its roots is nearest to the limit. They are searched
# up to so many columns: for one parameter, for a system, and for a root that is still in a cluster.
_HIGHER_COLUMNS, _HIGHER_SYSTEM_COLUMNS, _HIGHER_CLUSTER_COLUMNS = 24, 16, 50
_OUT_OF_CLUSTER_DIGITS = 6
_DECISIVE_RATIO = 8  # the search ends once a root of the goal is so much nearer than the next

_CLEAR_DIGITS = 3.0  # a root that scores so much, and has no rival, stands out
# How many roots get a window, and by how many digits they may trail the best.
_RIVALS, _RIVALS_WHEN_DEAR, _DEAR_COLUMNS = (4, 1.0), (2, 0.5), 60
_WIDEST = Fraction(1, 8)  # a root that moves further between two orders is not converging
_WIDENING = 32  # of a window that turned out empty
_MOST_STARTS = 8  # of Newton's method from a lower order's roots, for a system
_MOST_HINT_DIGITS = 12  # a longer hint is taken as a point, not as a rounded value


class OrderComparison:
    """The orders on the way to `goal`. `ranking` holds the best roots so far, best first."""

    def __init__(
        self, sequence: OrderSequence, goal: tuple[int, ...], on_order: Callable[[int], None]
    ) -> None:
        """`on_order` is told of each order as its search begins."""
        self.sequence, self.goal, self._on_order = sequence, goal, on_order
        self.compared: list[OrderCondition] = []
        self.ranking: list[RankedRoot] = []
        self._sets: list[list[Point]] = []  # the roots of each that take part
        self._hint: Window | None = None
        self._offset = 1 - max(goal)  # of the next orders from the goal
        self._has_polynomials = True

    def orders_at(self, offset: int) -> tuple[int, ...]:
        return tuple(max(1, order + offset) for order in self.goal)

    def predicted_work(self, columns: int) -> int:
        """The cost of an exact polynomial, whose degree grows as the columns squared."""
        known = [condition for condition in self.compared if condition.degree]
        if not known:
            return columns**2
        last = known[-1]
        return int(columns * last.degree * (columns / last.size) ** 2 * last.relative_height)

    def solve_cheap_orders(self) -> None:
        """Find all the real roots of the orders from 1 up, as far as that is cheap."""
        while self._offset < MAX_ORDER and (condition := self._next_if_cheap()) is not None:
            self._record(condition, condition.roots)
            self._offset += 1
            if self._has_exact_curves():
                break
            if self._offset > 1 and len(self.goal) == 1:
                self.ranking = self._ranked()
                if self._is_decided():
                    return
        self.ranking = self._ranked()

    def _next_if_cheap(self) -> OrderCondition | None:
        orders = self.orders_at(self._offset)
        is_needed = sum(map(bool, self._sets)) < _FEWEST_SETS
        if not self._is_cheap(self.sequence.columns(orders), is_needed):
            return None
        self._report(orders)
        condition = self.sequence.at(orders)
        try:
            if len(orders) == 1 and self._has_polynomials:
                condition.solve_polynomial()
            elif len(orders) == 2 and self._has_polynomials:
                is_solved = condition.intersect_curves(_RESULTANT_DEGREE)
                if not (is_solved or is_needed):
                    return None
        except NotAlgebraic:
            self._has_polynomials = False
        if not condition.searched_everywhere:
            condition.scan(self._sets[-1] if self._sets else [])
        return condition

    def _is_cheap(self, columns: int, is_needed: bool) -> bool:
        if len(self.goal) > 1 or not self._has_polynomials:
            most = _SYSTEM_COLUMNS if len(self.goal) > 1 else _SCAN_COLUMNS
            return columns <= (most * 3 // 2 if is_needed else most)
        work = self.predicted_work(columns)
        if is_needed:
            return work <= 2 * _UNCLEAR_WORK and columns <= 2 * _POLYNOMIAL_COLUMNS
        if work > _UNCLEAR_WORK or columns > _POLYNOMIAL_COLUMNS:
            return False
        if work <= _CHEAP_WORK:
            return True
        self.ranking = self._ranked()
        return not self._is_clear()

    def _report(self, orders: tuple[int, ...]) -> None:
        self._on_order(max(orders))
        report(f"comparing order {','.join(map(str, orders))}")

    def _is_clear(self) -> bool:
        return len(self.ranking) == 1 and self.ranking[0].score >= _CLEAR_DIGITS

    def _is_decided(self) -> bool:
        """Whether a higher order has singled out one of the goal's roots, so no more are needed.

        The order just above the goal is always compared, since the result reports on it.
        """
        goal = self.sequence.at(self.goal)
        if self._offset <= 1 or not self._is_clear() or not goal.searched_everywhere:
            return False
        gaps = sorted(abs(root[0] - self.ranking[0].point[0]) for root in goal.roots)
        return len(gaps) >= 2 and 0 < _DECISIVE_RATIO * gaps[0] < gaps[1]

    def _has_exact_curves(self) -> bool:
        """Whether the last two orders gave exact curves, which higher ones would only repeat."""
        return all(all(condition.exact_curves) for condition in self.compared[-2:])

    def _record(self, condition: OrderCondition, roots: list[Point]) -> None:
        """Add an order, unless it has no new monomial and so would agree trivially."""
        is_repeat = self.compared and condition.layouts == self.compared[-1].layouts
        if not is_repeat or any(condition.exact_curves):
            self.compared.append(condition)
            self._sets.append(list(roots))

    def sets_beside(self, own: OrderCondition) -> list[list[Point]]:
        """The roots found at the three nearest other orders. Of two as near, the higher wins."""
        others = [each for each in self.compared if each is not own and each.roots]
        others.sort(key=lambda each: (abs(sum(each.orders) - sum(own.orders)), -sum(each.orders)))
        return [each.roots for each in others[:3]]

    def follow_hint(self, given: Mapping[int, Fraction]) -> Window:
        """From now on, rank only roots that round to the hint. Returns the window of those.

        Coordinates that the hint lacks are taken from the nearest root found so far.
        """
        points = [root.point for root in self.ranking] + (self._sets[-1] if self._sets else [])
        base = min(
            points,
            key=lambda point: sum(abs(point[i] - x) for i, x in given.items()),
            default=(Fraction(1),) * len(self.goal),
        )
        centre = tuple(given.get(i, x) for i, x in enumerate(base))
        self._hint = Window(centre, min(map(_rounding, centre)))
        self.ranking = self._ranked()
        return self._hint

    def search_higher_orders(self, stop_early: bool = False) -> None:
        """Follow the best roots up to the goal, or beyond a low one.

        With `stop_early`, it stops before the first order at which the goal's own roots matter.
        """
        while not self._has_exact_curves() and (self.ranking or self._hint):
            # Below the last two orders, every second one serves once a root stands out.
            if self._offset < -1 and self._offset % 2 == 0 and self._is_clear():
                self._offset += 1
            if stop_early and self._offset >= -1:
                break
            orders = self.orders_at(self._offset)
            if self._offset > 0 and not self._is_worth_passing_goal(self.sequence.columns(orders)):
                break
            self._report(orders)
            condition = self.sequence.at(orders)
            if self._offset == -1 and self._is_clear():
                self._use_goal_roots()
            self._record(condition, self._search(condition))
            self.ranking = self._ranked()
            self._offset += 1

    def _is_worth_passing_goal(self, columns: int) -> bool:
        best = self.ranking[0].score if self.ranking else 0
        if len(self.goal) > 1:
            return columns <= _HIGHER_SYSTEM_COLUMNS and (self._offset == 1 or best > 1)
        if self._is_decided():
            return False
        if columns <= _HIGHER_COLUMNS:
            return self._offset <= MAX_ORDER
        is_in_cluster = TRUSTED_DIGITS < best < _OUT_OF_CLUSTER_DIGITS
        return columns <= _HIGHER_CLUSTER_COLUMNS and self._offset <= 2 and is_in_cluster

    def _use_goal_roots(self) -> None:
        """Roots of the goal that are known already narrow the window of the order below."""
        window = window_around(self.ranking[0])
        known = list(filter(window.holds, self.sequence.at(self.goal).roots))
        self.ranking = self._ranked([*self._sets, known]) or self.ranking

    def _search(self, condition: OrderCondition) -> list[Point]:
        found: set[Point] = set()
        for window in self._windows(condition.size):
            wider = Window(window.centre, window.reach * _WIDENING)
            for each in (window, wider) if wider.reach < _WIDEST and self.ranking else (window,):
                condition.search(each)
                if inside := list(filter(each.holds, condition.roots)):
                    found.update(inside)
                    break
        return sorted(found.union(self._from_all_roots(condition)))

    def _windows(self, columns: int) -> list[Window]:
        if not self.ranking:
            return [self._hint] if self._hint and self._hint.reach else []
        count, lag = _RIVALS if columns <= _DEAR_COLUMNS else _RIVALS_WHEN_DEAR
        least = self.ranking[0].score - lag
        return [window_around(root) for root in self.ranking[:count] if root.score > least]

    def _from_all_roots(self, condition: OrderCondition) -> list[Point]:
        """Newton's method from each plausible root of the order below, for a system."""
        if len(self.goal) == 1 or self._hint or self._is_clear() or condition.searched_everywhere:
            return []
        plausibility = self.sequence.plausibility
        roots = [
            root for last in self.compared[-1:] if last.searched_everywhere for root in last.roots
        ]
        roots.sort(key=plausibility.penalty)
        hopeful = (root for root in roots if plausibility.merit(root, TRUSTED_DIGITS) > 1)
        for root in islice(hopeful, _MOST_STARTS):
            condition.start_from(root)
        return condition.roots

    def _ranked(self, sets: list[list[Point]] | None = None) -> list[RankedRoot]:
        plausibility, hint = self.sequence.plausibility, self._hint

        def merit(point: Point, agreement: float) -> float:
            if hint is None:
                return plausibility.merit(point, agreement)
            return plausibility.quick_merit(point, agreement) if hint.holds(point) else -math.inf

        return rank(sets or self._sets, merit)


def window_around(root: RankedRoot) -> Window:
    """Where the next order's root should lie: within four times the last orders' disagreement."""
    most_digits, guard_bits = 60, 24
    bits = int(min(root.agreement, most_digits) * BITS_PER_DIGIT)
    centre = tuple(shortened(x, max(bits, 0) + guard_bits) for x in root.point)
    return Window(centre, min(_WIDEST, Fraction(2) ** (2 - bits)))


def _rounding(value: Fraction) -> Fraction:
    """Half a unit in the last place, relative to the value. Zero for one digit, or very many."""
    for places in range(_MOST_HINT_DIGITS) if value else ():
        unit = Fraction(10) ** (decimal_exponent(value) - places)
        if (value / unit).denominator == 1:
            return unit / 2 / abs(value) if places else Fraction(0)
    return Fraction(0)

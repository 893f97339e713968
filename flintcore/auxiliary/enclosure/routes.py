"""The routes from an approximate root to an enclosure: exact polynomials, or ball determinants."""

from collections.abc import Callable
from typing import NamedTuple

from flintcore.auxiliary.choice.orders import ROOT_BITS, OrderCondition
from flintcore.auxiliary.elimination.exact_forms import ExactCondition, as_condition, fits
from flintcore.auxiliary.enclosure.boxes import (
    are_apart,
    enclose_common_root,
    enclose_zero,
    real_roots_with_constants,
    trimmed,
)
from flintcore.errors import LimitReached, NoSolution
from flintcore.numbers.decimals import BITS_PER_DIGIT
from flintcore.roots.krawczyk import Box
from flintcore.roots.points import Point, shared_digits
from flintcore.roots.real import enclose
from flintcore.series.formula import IntegerPolynomial
from flintcore.support.runtime import report

# The work of a polynomial in one parameter is its columns times its degree. Past the first figure
# the ball route is quicker, and past the second the polynomial takes many minutes.
_AUTO_WORK, _MOST_WORK = 30_000, 250_000
_AUTO_COLUMNS = 10  # the same as the first, for polynomials in several generators
# Up to so many columns, so many roots besides the chosen one get a box too.
_ALL_ROOTS_COLUMNS, _MOST_ROOTS = 16, 48
_CLUSTER_DIGITS = 20  # Newton's method must start at a higher precision to keep such roots apart
_NARROW_DIGITS = int(ROOT_BITS / BITS_PER_DIGIT)
_SPARE_BITS = 3  # with these, the roots need no second refinement for their enclosures


class EnclosedRoots(NamedTuple):
    chosen: Box  # with the digits asked for, or as many as set it apart from the other roots
    narrow: Box  # the same root, to enough digits for the results that are computed from it
    all: list[Box]  # ascending, with the chosen one


class Route(NamedTuple):
    name: str
    conditions: tuple[ExactCondition, ...]
    complete: bool  # whether it encloses every real root
    enclose: Callable[[Point], EnclosedRoots]  # from the chosen root


def route_for(goal: OrderCondition, method: str, work: int, digits: int) -> Route:
    """The route that the method names. A complete one also gives `goal` all its roots."""
    exact = goal.sequence.exact
    if method == "ball":
        return _by_boxes(goal, "ball", (), digits)
    if len(goal.parts) == 1 and (method != "auto" or work <= _AUTO_WORK):
        if work > _MOST_WORK:
            raise _too_large()
        in_limit = exact.limit_atoms(goal.sequence.pairs[0])
        if goal.has_rational_matrix and not any(atom.leaves for atom in in_limit):
            try:
                return _by_polynomial(goal, method, digits)
            except LimitReached:
                # Constants such as sqrt(2) may obey relations that the polynomial does not show.
                if goal.is_rational:
                    raise
    is_wanted = method != "auto" or goal.size <= _AUTO_COLUMNS
    if is_wanted and all(fits(exact, *part) for part in goal.parts):
        formed = tuple(as_condition(exact, each) for each in goal.exact_conditions)
        return _by_boxes(goal, "exact" if goal.is_rational else "ball", formed, digits)
    if method != "auto":
        raise _too_large()
    return _by_boxes(goal, "ball", (), digits)


def needs_no_polynomial(method: str, work: int) -> bool:
    """Whether the route will use balls alone, so that choosing it takes no time."""
    return method == "ball" or (method == "auto" and work > _AUTO_WORK)


def _too_large() -> LimitReached:
    return LimitReached(
        'the exact conditions of this order are past the limit of size; use method "ball" or '
        "lower the order"
    )


def _by_polynomial(goal: OrderCondition, method: str, digits: int) -> Route:
    """One parameter: isolate every real root of the exact polynomial."""
    exact, most = goal.sequence.exact, max(digits, _NARROW_DIGITS)
    condition: ExactCondition
    if goal.is_rational:
        if goal.polynomial is None or method != "auto":
            goal.solve_polynomial(method, int(most * BITS_PER_DIGIT) + _SPARE_BITS)
        condition = IntegerPolynomial(goal.polynomial, exact.names[0])
        roots = enclose(goal.isolated, most)
    else:
        polynomial = exact.condition(*goal.parts[0], method)
        condition = as_condition(exact, polynomial)
        constants = exact.field.atoms[1:]
        roots = (
            []
            if polynomial.is_constant()
            else real_roots_with_constants(polynomial, constants, most)
        )
        goal.set_all_roots([(root.value,) for root in roots])
    narrow: list[Box] = [(root,) for root in roots]

    def enclosed(point: Point) -> EnclosedRoots:
        place, boxes = goal.roots.index(point), trimmed(narrow, digits)
        return EnclosedRoots(boxes[place], narrow[place], boxes)

    return Route("exact" if method == "auto" else method, (condition,), True, enclosed)


def _by_boxes(
    goal: OrderCondition, name: str, conditions: tuple[ExactCondition, ...], digits: int
) -> Route:
    """Prove each root by itself, with the Krawczyk test."""
    most = max(digits, _NARROW_DIGITS)

    def box_of(point: Point) -> Box | None:
        if name == "exact":
            return enclose_common_root(goal.exact_conditions, point, most)
        closest = max((shared_digits(point, p) for p in goal.roots if p != point), default=0)
        known = int(closest * BITS_PER_DIGIT) + 32 if closest > _CLUSTER_DIGITS else 0
        return enclose_zero(goal.determinants, goal.sample, point, most, known)

    def enclosed(point: Point) -> EnclosedRoots:
        box = box_of(point)
        if box is None:
            raise NoSolution(
                f"the root near {', '.join(f'{float(x):.9g}' for x in point)} could not be "
                "certified: it is multiple, or the auxiliary system is singular there; try the "
                "exact methods, another order, or another root with near="
            )
        narrow, is_trivial = [box], goal.sequence.plausibility.is_trivial
        others = sorted(
            (p for p in goal.roots if p != point), key=lambda p: -shared_digits(p, point)
        )
        if goal.size <= _ALL_ROOTS_COLUMNS:
            wanted = [p for p in others if not is_trivial(p)][:_MOST_ROOTS]
            for done, other in enumerate(wanted):
                report("enclosing the other roots", done, len(wanted))
                found = box_of(other)
                if found is not None and all(are_apart(found, old) for old in narrow):
                    narrow.append(found)
        avoided = others if len(narrow) == 1 else ()
        boxes = trimmed(narrow, digits, avoided)
        ascending = sorted(boxes, key=lambda each: [side.lower for side in each])
        return EnclosedRoots(boxes[0], trimmed(narrow, most, avoided)[0], ascending)

    return Route(name, conditions, False, enclosed)

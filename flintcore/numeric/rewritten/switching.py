"""Find the arcs of a problem with switches of its unknowns, or with unknown inner points.

A first solution comes from smoothed switches, or from one sign for each. Its signs give the arcs,
on which the problem is solved with each switching point as a parameter. That is repeated until
the solution has the signs that were taken for it, as in a primal-dual active set method.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice, product
from typing import NamedTuple

from flintcore.errors import ConditionError, FlintcoreError, NoSolution, Unsupported
from flintcore.expressions import graph
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.expressions.model import Functional, Model, PointValue
from flintcore.numeric.finding import find
from flintcore.numeric.hints import Guess, Hint
from flintcore.numeric.measuring import measure
from flintcore.numeric.rewritten.guesses import ROUGH_BITS, guess_from
from flintcore.numeric.rewritten.signs import SwitchSigns, signs_along
from flintcore.numeric.rewritten.trajectory import Rewritten
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory
from flintcore.rewriting import places
from flintcore.rewriting.arcs import (
    Arcs,
    Point,
    sign_along,
    unknown_places,
    unknown_switches,
    with_signs,
)
from flintcore.rewriting.rewritten import Choices, Rewriting, rewritten
from flintcore.rewriting.substitution import Substitution
from flintcore.series.floats import Breakdown

_SMOOTHING = 1 / 32  # the width of a smoothed switch, relative to its size
_MOST_PATTERNS, _MOST_PASSES = 8, 12
_MOST_FAILURES = 6  # of searches in all, since each takes seconds
_CENTRE_BITS = 24  # of a window's centre, relative to its width
_SAME = 1e-8  # of the span: a zero so near to a known place is taken to be there


def find_arcs(
    base: Rewriting, nodes: int | None, hints: Sequence[Hint], bits: int, guess: Guess | None = None
) -> Iterator[Rewritten]:
    """Solutions, from one start after another. They need not be distinct."""
    model, failures, is_found = base.plain, list[Exception](), False
    if any(place.op != "symbol" for place in unknown_places(model)):
        raise Unsupported("an unknown inner point must be one name, as in y(R) = 1/2")
    for start in _starts(model, nodes, hints, guess, failures):
        try:
            found = _settled(model, start, bits, failures)
        except (FlintcoreError, Breakdown) as failure:
            failures.append(failure)
            if len(failures) >= _MOST_FAILURES:
                break
            continue
        choices, is_found = replace(base.choices, arcs=found.rewriting.choices.arcs), True
        yield Rewritten(rewritten(base.typed, choices), found.plain)
    if not is_found:
        causes = [each for each in failures if isinstance(each, Unsupported | ConditionError)]
        raise (
            causes[0]
            if causes
            else NoSolution(
                "no solution was found whose switches change their signs at single points; give a "
                "rough value with near=, or a shape with guess="
            )
        )


class _Start(NamedTuple):
    """A rough solution, with a value for each unknown inner point."""

    solution: Trajectory
    points: dict[Expr, float]


def _starts(
    model: Model,
    nodes: int | None,
    hints: Sequence[Hint],
    guess: Guess | None,
    failures: list[Exception],
) -> Iterator[_Start]:
    hinted = {h.functional.formula: float(h.value) for h in hints}
    points = {place: hinted.get(place, _middle(model)) for place in unknown_places(model)}
    fixed, dropped = _with_points_fixed(model, points)
    own = [
        hint
        for hint in hints
        if all(x.leaves.isdisjoint(points) for x in hint.functional.expressions)
    ]
    found = unknown_switches(model)

    def solved(signs: dict[Expr, Expr], start: Guess | None) -> Iterator[Trajectory]:
        try:
            yield find(with_signs(fixed, signs), nodes, own, ROUGH_BITS, start)
        except (FlintcoreError, Breakdown) as failure:
            failures.append(failure)

    def solutions() -> Iterator[Trajectory]:
        latest = next(solved(_smoothed(found, [1.0] * len(found)), guess), None)
        if latest is not None:
            sizes = [signs_along(latest, each, ROUGH_BITS).size or 1.0 for each in found]
            if min(sizes, default=1) > 4 * _SMOOTHING:
                yield latest
            for share in (1, _SMOOTHING) if found else ():
                narrower = _smoothed(found, [share * size for size in sizes])
                if finer := next(solved(narrower, guess_from(latest, fixed)), None):
                    yield (latest := finer)
        for pattern in islice(product((1, -1), repeat=len(found)), _MOST_PATTERNS * bool(found)):
            yield from solved(dict(zip(found, map(graph.number, pattern), strict=True)), guess)

    for solution in solutions():
        roots = {x: _root(solution, x, dropped[x], hinted.get(x)) for x in points}
        yield _Start(solution, points | {x: root for x, root in roots.items() if root is not None})


def _smoothed(found: Sequence[Expr], sizes: Sequence[float]) -> dict[Expr, Expr]:
    signs: dict[Expr, Expr] = {}
    for switch, size in zip(found, sizes, strict=True):
        inner = Substitution(signs=dict(signs)).apply(switch)
        width = Fraction(2) ** round(math.log2(_SMOOTHING * size))
        signs[switch] = inner / (inner**2 + width**2) ** Fraction(1, 2)
    return signs


def _middle(model: Model) -> float:
    ends = [x.place for x in (model.left, model.right)]
    known = [places.rough(x) for x in ends if isinstance(x, Expr) and places.is_known(x)]
    if len(known) == 1:
        return known[0] + (1 if places.is_known(ends[0]) else -1)
    return sum(known) / 2


def _with_points_fixed(
    model: Model, points: dict[Expr, float]
) -> tuple[Model, dict[Expr, Functional]]:
    """With a value for each unknown point, and without one condition there, which is returned."""
    dropped: dict[Expr, Functional] = {}
    ties = list(model.ties)
    for place in points:
        there = [x for x in ties if any(getattr(t, "place", None) is place for _, t in x.terms)]
        if not there:
            raise ConditionError(f"nothing fixes {place.data}; add a condition at that point")
        dropped[place] = min(there, key=lambda tie: len(tie.terms))
        ties.remove(dropped[place])
    values = {place: graph.number(Fraction(f"{x:.6g}")) for place, x in points.items()}
    change = Substitution(values, places=dict(values.items()))
    fixed = change.carried(replace(model, ties=tuple(ties)))
    symbols = tuple(name for name in model.symbols if graph.symbol(name) not in points)
    equations = tuple(map(change.apply, model.equations))
    return replace(fixed, equations=equations, symbols=symbols), dropped


def _root(solution: Trajectory, place: Expr, tie: Functional, hint: float | None) -> float | None:
    """Where a rough solution meets the condition: at first, or nearest to the hint."""
    values = {place: VARIABLE}
    for name, term in tie.terms:
        own = Functional(graph.symbol(name), ((name, term),))
        if isinstance(term, PointValue) and term.place is place:
            values[own.formula] = graph.function(term.function, term.order)
        elif all(
            each.leaves <= {own.formula, VARIABLE} or each.op != "symbol"
            for each in own.expressions
        ):
            values[own.formula] = graph.number(
                Fraction(float(measure(solution, own, ROUGH_BITS).value))
            )
    expr = graph.substitute(tie.formula, values)
    if any(x.op == "symbol" and x.data not in solution.model.symbols for x in expr.leaves):
        return None
    zeros = signs_along(solution, expr, ROUGH_BITS).zeros
    return min(zeros, key=lambda x: x if hint is None else abs(x - hint), default=None)


def _settled(model: Model, start: _Start, bits: int, failures: list[Exception]) -> Rewritten:
    """A solution that has the signs which were taken for it, in narrow windows."""
    found, solution, points = unknown_switches(model), start.solution, start.points
    taken: Arcs | None = None
    is_narrow = False
    for _ in range(_MOST_PASSES):
        # Once the arcs seem settled, all the bits decide.
        for seen in (ROUGH_BITS, max(bits, FLOAT_BITS)):
            signs = [signs_along(solution, each, seen) for each in found]
            wide = _arcs(model, solution, signs, points, 1)
            is_kept = taken is not None and _shape(taken) == _shape(wide)
            if not (is_kept and (is_narrow or not _moves(wide))):
                break
        is_exact = is_kept and (is_narrow or not _moves(wide))
        if is_exact and isinstance(solution, Rewritten) and _meets(solution, found, bits):
            return solution
        # In a window, a proof can give a value only at the moving point.
        is_narrow = is_kept
        narrowing = 256 if max(model.orders) <= 2 else 16
        taken = _arcs(model, solution, signs, points, narrowing) if is_narrow else wide
        rewriting = rewritten(model, Choices(arcs=taken))
        centres = sorted(float(x.centre) for each in taken.crossings for x in each if x.width)
        known = dict(zip(rewriting.switching, centres, strict=True))
        known |= {place.data: x for place, x in points.items()}
        guess = guess_from(solution, rewriting.plain, **known)
        try:
            plain = find(rewriting.plain, None, (), bits if is_narrow else ROUGH_BITS, guess)
        except NoSolution as failure:
            if points or not centres or len(failures) >= _MOST_FAILURES:
                raise
            failures.append(failure)
            # A point has left its window. Hold the points, and see where the signs change then.
            held = map(sign_along, taken.signs, taken.crossings)
            fixed = with_signs(model, dict(zip(found, held, strict=True)))
            solution, taken = find(fixed, None, (), ROUGH_BITS, guess_from(solution, fixed)), None
            continue
        solution = Rewritten(rewriting, plain)
        points = {x: float(plain.parameters(ROUGH_BITS)[x.data].value) for x in points}
    raise NoSolution("the signs of the switches do not settle")


def _shape(arcs: Arcs) -> object:
    return arcs.signs, [
        [x.centre if not x.width else None for x in each] for each in arcs.crossings
    ]


def _moves(arcs: Arcs) -> bool:
    return bool(arcs.points) or any(x.width for each in arcs.crossings for x in each)


def _meets(solution: Rewritten, found: Sequence[Expr], bits: int) -> bool:
    """Whether each switch is zero, to all bits, where it was taken to cross at a known place."""
    arcs, rewriting = solution.rewriting.choices.arcs, solution.rewriting
    assert arcs is not None
    for switch, each in zip(found, arcs.crossings, strict=True):
        plain = rewritten(rewriting.typed, rewriting.choices).expression(switch)
        for point in (x for x in each if not x.width):
            [there] = rewriting.at(plain, graph.number(point.centre))
            value = measure(solution.plain, there, max(bits, FLOAT_BITS))
            if abs(value.value) > value.error:
                return False
    return True


def _arcs(
    model: Model,
    solution: Trajectory,
    signs: list[SwitchSigns],
    points: dict[Expr, float],
    narrowing: int,
) -> Arcs:
    """With windows of this share of the room that each point has."""
    low, high = map(float, solution.span())
    breaks = (places.root_of(each) for each in places.known_switches(model.expressions))
    stated = (*breaks, *(each.place for each in model.inner_values))
    known = [x for x in stated if isinstance(x, Expr) and places.is_known(x)]
    marks = [
        *map(places.rough, known),
        *(x for each in signs for x in each.zeros),
        *points.values(),
    ]
    marks += [x for x, end in ((low, model.left), (high, model.right)) if not end.is_infinite]

    def point(x: float, may_stay: bool) -> Point:
        for each in known if may_stay else ():
            if each.op == "number" and abs(x - each.data) < _SAME * (high - low):
                return Point(each.data, Fraction(0))
        others = sorted(abs(x - mark) for mark in marks)[1:]
        room = min(others, default=high - low) / 2.1
        if not room > _SAME * (high - low):
            raise Unsupported(
                "a switching point coincides with another, or with an end or a break; write the "
                "equation for each piece"
            )
        width = Fraction(2) ** math.floor(math.log2(room / narrowing))
        grain = width / 2**_CENTRE_BITS
        return Point(round(Fraction(x) / grain) * grain, width)

    crossings = tuple(tuple(point(x, True) for x in each.zeros) for each in signs)
    inner = tuple(point(x, False) for x in points.values())
    return Arcs(tuple(each.first for each in signs), crossings, inner)

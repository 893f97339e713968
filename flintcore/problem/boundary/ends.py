"""The conditions of a problem, sorted into those of its two ends and the ties."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from flintcore.errors import FlintcoreError, Unsupported
from flintcore.expressions import calculus, graph
from flintcore.expressions.display import place_text
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.linearity import is_linear
from flintcore.expressions.model import (
    Behaviour,
    End,
    Functional,
    Limit,
    Place,
    Requirement,
    Wave,
    derivative_name,
)
from flintcore.problem.boundary.condition import Condition, read_conditions
from flintcore.problem.boundary.domain import Bounds, find_ends, natural_end, stated_bounds
from flintcore.problem.formulas import requirements
from flintcore.problem.formulas.meanings import Scope, has_functions
from flintcore.problem.formulas.quantities import without_sides
from flintcore.problem.formulas.remainders import REMAINDER, without_remainder
from flintcore.problem.parsing.syntax import Clause

_CANCEL = "the functions cancel here; if these are two conditions, put a comma between them"


def read_ends(
    inequalities: Sequence[Clause], clauses: Sequence[Clause], scope: Scope, default: Bounds
) -> tuple[End, End, tuple[Functional, ...]]:
    stated, needs = stated_bounds(inequalities, scope)
    stated = stated[0] or default[0], stated[1] or default[1]
    scope.places.extend(place for place in default if place is not None)
    conditions = [condition for clause in clauses for condition in read_conditions(clause, scope)]
    left, right = find_ends(conditions, stated)
    at_end: dict[Place, list[Condition]] = {left: [], right: []}
    ties = []
    for condition in conditions:
        condition.reader.check_ranges(left, right, condition.tree)
        if condition.place is None and condition.kind != "tie":
            condition = condition._replace(place=natural_end(condition, left, right))
        if condition.place is not None and condition.place in at_end:
            at_end[condition.place].append(condition)
        else:
            ties.append(without_sides(_tie(condition), (left, right)))
    first = _with_requirements(_end(left, 1, at_end[left]), at_end[left], needs)
    second = _with_requirements(_end(right, -1, at_end[right]), at_end[right], [])
    return first, second, tuple(dict.fromkeys(ties))


def _end(place: Place, inward: int, conditions: Sequence[Condition]) -> End:
    bounded = tuple(dict.fromkeys(_bounded(each) for each in conditions if each.kind == "bounded"))
    waves, stated = _waves(conditions), _behaviours(conditions)
    general = [node for node in stated if node.data[1] or isinstance(place, str)]
    behaviours = tuple(_behaviour(stated.pop(node)) for node in general)
    if isinstance(place, str):
        limits = _limits([each for each in conditions if each.kind == "limit"])
        return End(place, bounded=bounded, limits=limits, behaviours=behaviours, waves=waves)
    values = [_value(each, place) for each in conditions if each.kind == "value"]
    leading: dict[str, Expr] = {}
    remainders: dict[str, Fraction] = {}
    for node, condition in stated.items():
        name = node.data[0]
        reader, written = condition.reader, condition.target
        if any(size is not None for size in reader.remainders):
            with reader.at(condition.tree):
                written, vanishing, remainders[name] = without_remainder(
                    written, reader.remainders, place, inward
                )
                values += [reader.scope.budget.derivative(condition.function, n) for n in vanishing]
            if written is ZERO:
                continue
        leading[name] = written
    return End(
        place,
        tuple(dict.fromkeys(values)),
        tuple(leading.items()),
        bounded,
        remainders=tuple(remainders.items()),
        behaviours=behaviours,
        waves=waves,
    )


def _behaviour(condition: Condition) -> Behaviour:
    if any(size is not None for size in condition.reader.remainders):
        message = "a remainder O(...) is not read here; leave it out, and write f ~ g"
        raise condition.error(message, Unsupported)
    name, order = condition.function.data
    return Behaviour(name, order, condition.target)


def _waves(conditions: Sequence[Condition]) -> tuple[Wave, ...]:
    waves: dict[str, Wave] = {}
    for condition in conditions:
        if condition.kind == "outgoing" or condition.kind == "ingoing":
            wave = Wave(condition.function.data[0], condition.kind)
            if waves.setdefault(wave.function, wave) != wave:
                raise condition.error(f"{wave.function} is both outgoing and ingoing; remove one")
    return tuple(waves.values())


def _with_requirements(end: End, conditions: Sequence[Condition], needs: list[Requirement]) -> End:
    here = list(needs)
    nearby: list[Requirement] = []
    limits = {graph.function(limit.function, limit.order): limit.value for limit in end.limits}
    for condition in (each for each in conditions if each.reader.requirements):
        place = end.place if condition.kind == "value" and isinstance(end.place, Expr) else None
        is_value = place is not None and not _is_flux(condition.difference, place)
        known = {VARIABLE: place} if place is not None and is_value else limits
        with condition.reader.at(condition.tree):
            found = requirements.still_open(requirements.substituted(condition.requirements, known))
        for each in found:
            if REMAINDER in each.expr.leaves or (has_functions(each.expr) and not is_value):
                message = "a part of this cancels, yet may be undefined; simplify it"
                raise condition.error(message, Unsupported)
            (nearby if VARIABLE in each.expr.leaves else here).append(each)
    return replace(
        end,
        requirements=requirements.settled(here, end.expressions),
        nearby=requirements.settled(nearby, end.expressions),
    )


def _behaviours(conditions: Sequence[Condition]) -> dict[Expr, Condition]:
    behaviours: dict[Expr, Condition] = {}
    for condition in conditions:
        if condition.kind == "leading":
            name = derivative_name(*condition.function.data)
            first = behaviours.setdefault(condition.function, condition)
            sizes = [list(filter(None, each.reader.remainders)) for each in (first, condition)]
            if first.target is not condition.target or sizes[0] != sizes[1]:
                raise condition.error(f"{name} is given two leading behaviours; remove one")
    return behaviours


def _value(condition: Condition, place: Expr) -> Expr:
    difference = condition.difference
    if _is_flux(difference, place):
        return difference
    try:
        value = graph.substitute(difference, {VARIABLE: place})
    except FlintcoreError as error:
        advice = "for a limit such as f/r -> k, give the leading behaviour f ~ k r"
        raise condition.error(f"{str(error).split(';')[0]}; {advice}", type(error)) from None
    with condition.reader.at(condition.tree):
        condition.reader.scope.check_no_break(difference, {VARIABLE: place})
    if value.is_constant:
        raise condition.error(_CANCEL)
    return value


def _is_flux(difference: Expr, place: Expr) -> bool:
    """Whether a factor of a function vanishes at the end, as in sqrt(x) y' -> y as x -> 0.

    What the factor multiplies may be infinite there, so the product is not simply zero.
    """
    try:
        kept = graph.substitute(difference, {VARIABLE: place}).leaves
    except FlintcoreError:
        return False
    return any(leaf.op == "function" for leaf in difference.leaves - kept)


def _bounded(condition: Condition) -> Expr:
    if condition.subject.op != "function":
        message = "only a function or a derivative can be called finite, as in f(0) finite"
        raise condition.error(message, Unsupported)
    return condition.function


def _limits(conditions: Sequence[Condition]) -> tuple[Limit, ...]:
    limits: dict[str, Limit] = {}
    for condition in conditions:
        limit = _limit(condition)
        name = derivative_name(limit.function, limit.order)
        if limits.setdefault(name, limit) != limit:
            raise condition.error(f"{name} is given two limits; remove one")
    return tuple(limits.values())


def _limit(condition: Condition) -> Limit:
    difference = condition.difference
    unknowns = [leaf for leaf in difference.leaves if leaf.op != "symbol"]
    is_exact = REMAINDER not in difference.leaves
    if is_exact and len(unknowns) == 1 and unknowns[0].op == "function":
        slope = calculus.partial(difference, unknowns[0])
        if slope is not ZERO and is_linear([difference]):
            with condition.reader.at(condition.tree):
                value = -graph.substitute(difference, {unknowns[0]: ZERO}) / slope
                condition.reader.require([Requirement("nonzero", slope)])
            return Limit(unknowns[0].data[0], unknowns[0].data[1], value)
    raise condition.error(
        "a condition at infinity must give the limit or the behaviour of one function or "
        "derivative, as in f(inf) = 1, f'(inf) = 0 or f ~ a x^2 as x -> inf",
        Unsupported,
    )


def _tie(condition: Condition) -> Functional:
    """A condition at several places, at one inside the domain, or with an integral."""
    reader, place = condition.reader, condition.place
    if condition.kind not in ("value", "limit", "tie") and place is not None:
        raise condition.error(
            f"{place_text(place)} is inside the domain, and this can be said only of an end; "
            "give a value there",
            Unsupported,
        )
    if any(isinstance(each, str) for each in reader.places):
        raise condition.error(
            "a limit at infinity must stand alone; give it a name, as in f(inf) = c, f(0) = c",
            Unsupported,
        )
    tie = reader.functional(condition.subject - condition.target, condition.tree, place)
    names = [graph.symbol(name) for name, _ in tie.terms]
    if tie.formula.leaves.isdisjoint(names) and (names or not tie.formula.leaves):
        raise condition.error(_CANCEL)
    return tie

"""The two ends of the domain, from the places of the conditions and from inequalities."""

from collections.abc import Iterable, Sequence
from functools import cmp_to_key

from flintcore.errors import ConditionError, Unsupported
from flintcore.expressions import calculus, graph
from flintcore.expressions.display import place_text
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.model import Place, Requirement
from flintcore.problem.boundary.condition import Condition
from flintcore.problem.formulas.functionals import PointReader
from flintcore.problem.formulas.meanings import Scope
from flintcore.problem.formulas.places import compare, is_free, spelled_as
from flintcore.problem.names.roles import domain_of
from flintcore.problem.parsing.syntax import Clause
from flintcore.problem.parsing.vocabulary import THE_VARIABLE

Bounds = tuple[Place | None, Place | None]


def stated_bounds(inequalities: Iterable[Clause], scope: Scope) -> tuple[Bounds, list[Requirement]]:
    """The ends that r > 0 or 0 < r < 1 give, and what they need to be defined."""
    needs: list[Requirement] = []
    bounds: list[Place | None] = [None, None]
    for clause in inequalities:
        reader, domain = PointReader(clause.source, scope), domain_of(clause, scope.variable)
        if domain is None or domain.variable not in (scope.variable, THE_VARIABLE):
            message = (
                f"an inequality can only state the domain, as in {scope.variable} > 0; "
                "choose among solutions with nodes or near"
            )
            raise reader.error(message, clause.tree, Unsupported)
        for side, node in enumerate((domain.start, domain.end)):
            if node is not None:
                place = reader.place(node)
                if bounds[side] not in (None, place):
                    message = "the domain is stated twice, with different ends; remove one"
                    raise reader.error(message, clause.tree, ConditionError)
                bounds[side] = place
        needs += reader.requirements
        left, right = bounds
        is_fixed = left and right and not is_free(left) and not is_free(right)
        is_empty = left and right and (left == right or (is_fixed and compare(left, right) > 0))
        if is_empty or left == "inf" or right == "-inf":
            raise reader.error("this domain is empty; check its ends", clause.tree, ConditionError)
    return (bounds[0], bounds[1]), needs


def find_ends(conditions: Sequence[Condition], stated: Bounds) -> tuple[Place, Place]:
    """The outermost places. With one alone, the domain is a half-line.

    An unknown place is an end if one is still open, and otherwise an inner point.
    """
    named = {place: condition for condition in conditions for place in _places_of(condition)}
    known = [*named, *filter(None, stated)]
    places = list(dict.fromkeys(known + _implied_places(conditions, known)))
    fixed = sorted((place for place in places if not is_free(place)), key=cmp_to_key(compare))
    left = stated[0] or ("-inf" if "-inf" in fixed else None)
    right = stated[1] or ("inf" if "inf" in fixed else None)
    free = [place for place in places if is_free(place) and place not in stated]
    for place in sorted(free, key=_is_negated, reverse=True):
        has_finite = any(isinstance(other, Expr) for other in fixed)
        is_left = _is_negated(place) or (len(free) > 1 and left is None)
        if left is None and (is_left or (right is not None and not has_finite)):
            left = place
        elif right is None:
            right = place
    inner = [place for place in fixed if place not in (left, right)]
    if left is None:
        left = inner.pop(0) if inner else ZERO if right == "inf" or _is_open(right) else "-inf"
    if right is None:
        right = inner.pop() if inner else ZERO if left == "-inf" else "inf"
    for place, condition in named.items():
        _check_inside(place, condition, left, right)
    return left, right


def _is_open(right: Place | None) -> bool:
    return right is None or is_free(right)


def _places_of(condition: Condition) -> list[Place]:
    reader = condition.reader
    return [*filter(None, reader.places), *(place for ends in reader.ranges for place in ends)]


def _is_negated(place: Place) -> bool:
    """Whether it has the form of -R, which is meant as a left end."""
    terms = graph.terms_of(place) if isinstance(place, Expr) else ()
    return all(graph.split_weight(term)[0] < 0 for term in terms if term.leaves)


def _check_inside(place: Place, condition: Condition, left: Place, right: Place) -> None:
    for end, side in ((left, -1), (right, 1)):
        if not is_free(place) and not is_free(end) and compare(place, end) == side:
            raise condition.error(
                f"{place_text(place)} is outside the stated domain, which runs from "
                f"{place_text(left)} to {place_text(right)}; correct one of the two"
            )


def _unplaced(conditions: Iterable[Condition]) -> list[Condition]:
    return [each for each in conditions if each.kind == "leading" and each.place is None]


def _implied_places(conditions: Sequence[Condition], known: Sequence[Place]) -> list[Place]:
    """The ends that only leading behaviour names, as y ~ c x^2 names 0 beside y(1) = 0."""
    unplaced = _unplaced(conditions)
    finite = [place for place in known if isinstance(place, Expr)]
    if not unplaced or "inf" in known and (finite or "-inf" in known):
        return []
    if "inf" in known:
        return [_start_of_half_line(unplaced)]
    implied: list[Place] = []
    for condition in unplaced:
        centre = _centre([condition])
        if centre is not None and not is_free(centre) and (finite or len(unplaced) > 1):
            centre = spelled_as(centre, condition.reader.scope.places)
            sides = {compare(centre, place) for place in finite if not is_free(place)}
            # Beside a condition at 0, k (1 + r) is a Taylor polynomial there.
            is_polynomial = sides <= {-1} and (ZERO in finite or not finite) and centre is not ZERO
            if len(sides) < 2 and not (is_polynomial and _is_whole(condition.target, centre)):
                implied.append(centre)
    return implied if implied or finite else [_start_of_half_line(unplaced)]


def _is_whole(behaviour: Expr, centre: Place) -> bool:
    exponents = (node.args[1] for node in graph.walk([behaviour]) if node.op == "pow")
    is_whole = all(power.op == "number" and power.data.denominator == 1 for power in exponents)
    return is_whole and compare(centre, ZERO) < 0


def _expressions(conditions: Iterable[Condition]) -> list[Expr]:
    return [
        expr for each in conditions for expr in (each.target, *filter(None, each.reader.remainders))
    ]


def _linear_parts(conditions: Sequence[Condition]) -> list[Expr]:
    """The linear sums, such as 1 - r, in the behaviours; and r itself if it stands alone."""
    nodes = graph.walk(_expressions(conditions))
    sums = [n for n in nodes if n.op == "add" and calculus.partial(n, VARIABLE).op == "number"]
    sums = [node for node in sums if VARIABLE in node.leaves]
    terms = {term for node in sums for term in node.args if term is not VARIABLE}
    others = (node for node in nodes if node not in sums and node not in terms)
    is_alone = VARIABLE in _expressions(conditions) or any(VARIABLE in n.args for n in others)
    return sums + [VARIABLE] * is_alone


def _centre(conditions: Sequence[Condition]) -> Place | None:
    """The one point a, if the behaviours are written in powers of x - a."""
    centres: list[Place] = []
    for part in _linear_parts(conditions):
        slope = calculus.partial(part, VARIABLE)
        if slope is not ZERO:
            centres.append(spelled_as(VARIABLE - part / slope, centres))
    is_one = len(set(centres)) == 1
    return (
        centres[0] if is_one and isinstance(centres[0], Expr) and centres[0].is_constant else None
    )


def _start_of_half_line(conditions: Sequence[Condition]) -> Place:
    """The a of factors (r - a), if the variable occurs only in those, and otherwise 0."""
    centre, parts = _centre(conditions), _linear_parts(conditions)
    written = [condition.target for condition in conditions]
    are_factors = all(part not in written and VARIABLE in part.args for part in parts)
    if centre is None or is_free(centre) or not are_factors or compare(centre, ZERO) < 0:
        return ZERO
    return centre


def natural_end(condition: Condition, left: Place, right: Place) -> Place:
    """The end of a leading behaviour or a bound that names no place."""
    if isinstance(left, str) and isinstance(right, str):
        raise condition.error("say where this holds; the whole line has no finite end")
    centre = _centre([condition])
    is_right = centre is not None and spelled_as(centre, [right]) == right
    return right if is_right or isinstance(left, str) else left

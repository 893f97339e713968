"""Lemma 5: count how often one quantity crosses its limit, or zero on a finite interval."""

from collections.abc import Iterable
from fractions import Fraction

from flint import arb

from flintcore.errors import InputError
from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, function, substitute
from flintcore.expressions.model import End, Limit, Model
from flintcore.proof.check.equations import VectorField, simplify
from flintcore.proof.check.family import Family, Section
from flintcore.proof.check.far import FarRing
from flintcore.proof.check.forms import Radii
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.intervals import Interval
from flintcore.proof.check.signs import (
    BITS,
    RISING,
    SignNotShown,
    cells_along,
    changes,
    patch_terms,
)
from flintcore.proof.check.tail import BlockEquations, approach
from flintcore.series.ball import OutsideDomain
from flintcore.support.runtime import working_precision


def counted_quantity(model: Model) -> Limit:
    """The quantity whose crossings are the nodes, and the value that it crosses."""
    return (*model.right.limits, *model.left.limits, Limit(model.functions[0], 0, ZERO))[0]


def count_nodes(family: Family, radii: Radii) -> tuple[int | None, bool]:
    """The number of crossings inside the domain, or None if it could not be proved.

    And whether the maximum principle gave it at each infinite end: then no other solution of a
    linear equation decays as fast as this one.
    """
    limit = counted_quantity(family.model)
    gap, found, is_fastest = function(limit.function, limit.order) - limit.value, [], True
    try:
        for section in family.sections:
            # An end needs a sign, unless its condition says that the gap vanishes there.
            first, last = (
                end is not None and not end.is_infinite and not _vanishes(end, gap)
                for end in (section.origin_end, section.far_end)
            )
            links = cells_along(family, section, section.quantity(gap), radii, (first, last))
            if not isinstance(section.tail, BlockEquations):
                own = [cell for each in links for cell in each]
                if section.tail is not None:
                    is_fastest, beyond = (
                        False,
                        section.tail.enclose(section.quantity(own[-1] * gap)),
                    )
                    if abs(own[-1]) != 1 or not beyond.is_positive():
                        raise SignNotShown
            else:
                own, is_steady = _up_to_tail(section, section.tail, limit, links, radii)
                is_fastest &= is_steady
            direction = section.arc.direction
            found += [x * direction if abs(x) == RISING else x for x in own][::direction]
        return changes(found), is_fastest
    except (SignNotShown, OutsideDomain):
        return None, False


def _vanishes(end: End, gap: Expr) -> bool:
    ratios = (simplify(condition / gap) for condition in end.values)
    return any(ratio.op == "number" and ratio is not ZERO for ratio in ratios)


def _up_to_tail(
    section: Section, tail: BlockEquations, limit: Limit, links: Iterable[list[int]], radii: Radii
) -> tuple[list[int], bool]:
    """The cells up to a joint beyond which the last sign stays."""
    field, mirror = section.field, section.arc.direction**limit.order
    gap = section.quantity(function(limit.function, limit.order) - limit.value)
    limit = Limit(limit.function, limit.order, mirror * limit.value)
    slope, above = (function(limit.function, limit.order + n) for n in (1, 2))
    weights = set()
    if limit in section.limits and slope in field.states and above not in field.states:
        weights = {Fraction(0), *(-approach(tail, limit)[0] / share for share in (2, 16))}
    found: list[int] = []
    for patch, cells, hull in zip(
        section.patches, links, _hulls(section, tail, radii), strict=True
    ):
        found += cells
        tries = (_stays(field, limit, w, mirror * found[-1], patch.right, hull) for w in weights)
        if abs(found[-1]) == 1 and patch.right > 0 and any(tries):
            return found, True
    if abs(found[-1]) == 1 and tail.along([found[-1] * gap])[0].is_positive():
        return found, False
    raise SignNotShown


def _hulls(section: Section, tail: BlockEquations, radii: Radii) -> list[list[Interval]]:
    """For each link, the range of each state from its right end to infinity."""
    hulls = [[state.range() for state in tail.states]]
    for patch in section.patches[:0:-1]:
        with working_precision(BITS):
            states = patch.over(section.field.states, radii, patch_terms(patch))
            ranges = [Interval.from_ball(series.at(arb(0, 1))) for _, series in states]
        hulls.append([own.hull(later) for own, later in zip(ranges, hulls[-1], strict=True)])
    return hulls[::-1]


def _stays(
    field: VectorField,
    limit: Limit,
    weight: Fraction,
    sign: int,
    position: Fraction,
    hull: list[Interval],
) -> bool:
    """Whether the gap g keeps its sign from here on, given that h = exp(weight r) g tends to zero.

    Where h' = 0, let g'' - weight^2 g = b + q g. If q >= 0 and sign b <= 0, then sign h has no
    negative minimum.
    """
    state, slope = (function(limit.function, limit.order + n) for n in (0, 1))
    gap = state - limit.value
    rate = substitute(field.rates[field.states.index(slope)], {slope: -weight * gap})
    rate -= weight**2 * gap
    ring = FarRing(position)
    leaves = {each: ring.term(values) for each, values in zip(field.states, hull, strict=True)}
    leaves[VARIABLE] = ring.variable
    try:
        if not evaluate([partial(rate, state)], ring, leaves)[0].is_nonnegative():
            return False
        push = -sign * substitute(rate, {state: limit.value})
        _, *pushes = evaluate([rate, push, simplify(push)], ring, leaves)
    except (OutsideDomain, InputError, Refused):
        return False
    return any(each.is_nonnegative() for each in pushes)

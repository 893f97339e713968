"""Lemma 6: where the count of nodes is the index of an eigenvalue, by Sturm's theorem."""

import math
from dataclasses import dataclass
from fractions import Fraction

from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, factors_of, split_power, symbol
from flintcore.expressions.model import End, Limit
from flintcore.proof.check.conditions import Heads
from flintcore.proof.check.equations import VectorField, simplify
from flintcore.proof.check.family import Family, Section
from flintcore.proof.check.forms import Radii
from flintcore.proof.check.nodes import counted_quantity
from flintcore.proof.check.signs import sign_on


@dataclass(frozen=True)
class LeadingPowers:
    """f is a multiple of the sum of these c t^p, plus o(t^`power`), at a distance t from an end."""

    terms: tuple[tuple[Expr, Fraction], ...]
    power: Fraction


@dataclass(frozen=True)
class CountedEquation:
    """The eigenvalue problem whose levels are counted.

    An end has a linear condition, the start of a series, or None: the fastest decay, in a block.
    """

    eigenvalue: str
    ends: tuple[Expr | LeadingPowers | None, ...]
    fixed: tuple[str, ...] = ()  # the other functions and parameters, which are coefficients


def sturm_liouville(family: Family, radii: Radii) -> CountedEquation | None:
    """The problem, if it is f'' = a f' + (V - E w) f with w > 0 and ends that do not depend on E.

    f is the first function, and a, V and w may hold the others. Its nodes must have been counted,
    and by the maximum principle at each infinite end.
    """
    model = family.model
    name, (equation, *others) = model.functions[0], model.equations
    elsewhere = {leaf for x in model.expressions[1:] for leaf in x.leaves}
    held = {leaf for leaf in equation.leaves - elsewhere if leaf.op == "symbol"}
    is_coupled = any(x.op == "function" and x.data[0] == name for e in others for x in e.leaves)
    if len(held) != 1 or is_coupled or counted_quantity(model) != Limit(name, 0, ZERO):
        return None
    [level] = held
    places = (model.left.place, *family.certificate.cuts, model.right.place)
    if any(isinstance(place, Expr) and place.leaves for place in places):
        return None
    if not all(_has_positive_weight(family, each, level, radii) for each in family.sections):
        return None
    ends: list[Expr | LeadingPowers | None] = []
    for end in (model.left, model.right):
        section = family.section_at(end)
        found: Expr | LeadingPowers | None = None
        has_block = end.is_infinite or section.is_edge(end.place)
        if has_block:
            if Limit(name, 0, ZERO) not in section.limits:
                return None
        elif section.series and section.origin_end is end:
            found = frobenius_start(section.series.heads, section.field)
        else:
            found = _linear_condition(family, end)
        if found is None and not has_block:
            return None
        ends.append(found)
    parameters = (x for x in model.symbols if x != level.data and symbol(x) in equation.leaves)
    return CountedEquation(level.data, tuple(ends), (*model.functions[1:], *parameters))


def _has_positive_weight(family: Family, section: Section, level: Expr, radii: Radii) -> bool:
    field = section.field
    own = [x for x in field.states if x.op == "function" and x.data[0] == family.model.functions[0]]
    if len(own) != 2 or list(field.states[:2]) != own:
        return False
    (value, slope), (stiffness, damping, *_) = own, field.jacobian[1]
    weight = -partial(stiffness, level)
    # A factor that has cancelled from the rate, such as E - 5, would give the equation more levels.
    equation = section.chart.local(family.model.equations[0])
    factor = partial(equation, derivative(slope))
    if not (
        simplify(field.rates[1] - stiffness * value - damping * slope) is ZERO
        and factor is not ZERO
        and factor.leaves <= {VARIABLE}
        and (damping.leaves | weight.leaves).isdisjoint((value, slope, level))
        and stiffness.leaves.isdisjoint(own)
    ):
        return False
    # Factor by factor, since a power such as x^7 vanishes too flatly for bisection.
    powers = map(split_power, factors_of(weight))
    return math.prod(sign_on(family, section, x, radii) ** abs(n) for x, n in powers) == 1


def _linear_condition(family: Family, end: End) -> Expr | None:
    """A condition a f + b f' = 0 of a regular end, with numbers a and b that are not both zero."""
    value, slope = family.sections[0].field.states[:2]
    for condition in end.values:
        a, b = partial(condition, value), partial(condition, slope)
        if (
            not a.leaves | b.leaves
            and simplify(condition - a * value - b * slope) is ZERO
            and any(abs(family.constant(x).value) > 0 for x in (a, b))
        ):
            return condition
    return None


def frobenius_start(heads: Heads, field: VectorField) -> LeadingPowers | None:
    """The terms that single out this solution of a regular singular point, if no E enters them.

    They run up to the larger of the two exponents, whose sum is 1 plus the residue of a.
    """
    head, q = heads.known[field.states[0].data[0]], heads.ramification
    distance, (stiffness, damping, *_) = VARIABLE - heads.system.start, field.jacobian[1]
    poles = heads.expand([distance * damping, distance**2 * stiffness])
    first = next((n for n, term in enumerate(head) if simplify(term) is not ZERO), None)
    residue = poles[0][0].expr()
    if first is None or residue.op != "number":
        return None
    power = max(Fraction(first, q), 1 + residue.data - Fraction(first, q))
    if any(x.valuation < 0 or x.precision <= 0 for x in poles) or len(head) <= power * q:
        return None
    stated = range(first, math.floor(power * q) + 1)
    terms = tuple((simplify(head[n] / head[first]), Fraction(n, q)) for n in stated)
    return None if any(c.leaves for c, _ in terms) else LeadingPowers(terms, power)

"""Lemma 8: a first integral makes two arcs on the whole line meet in their last state.

A connection in a conservative system has one condition too many, so Lemma 4 leaves one state
unmatched at the cut. Both arcs lie on the same level of the integral, and that matches it.
"""

from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.graph import ZERO, Expr, function, substitute
from flintcore.expressions.model import End, Limit
from flintcore.expressions.pieces import switches
from flintcore.proof.check.boundary import at_cut
from flintcore.proof.check.equations import restrictions, simplify
from flintcore.proof.check.family import Family, Section
from flintcore.proof.check.forms import Radii, analytic_values
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.tail import BlockEquations, approach


def check_conserved(family: Family, radii: Radii) -> None:
    if (conserved := family.certificate.conserved) is None:
        return
    model, sections, formula = family.model, family.sections, conserved.formula
    states = sections[0].field.states[: sections[0].field.moving]
    require(
        model.left.is_infinite
        and model.right.is_infinite
        and len(sections) == 2
        and formula.leaves <= {*states, *family.symbols}
        and conserved.state in states
        and not switches([formula]),
        "shape",
        "the first integral is malformed",
    )
    left, right = (
        _level(family, *each, formula)
        for each in zip(sections, (model.left, model.right), strict=True)
    )
    require(simplify(left - right) is ZERO, "first-integral", "it differs at the two limits")
    balls = {name: form.over(radii) for name, form in family.symbols.items()}
    for state in states:
        before, after = at_cut(family, 0, state)
        balls[state] = before.over(radii).union(after.over(radii))
    _, slope = analytic_values([formula, partial(formula, conserved.state)], balls)
    require(abs(slope) > 0, "first-integral", "it does not determine the unmatched state")


def _level(family: Family, section: Section, end: End, formula: Expr) -> Expr:
    """Its value all along an arc, which is that at the limit."""
    field, local, tail = section.field, section.chart.local(formula), section.tail
    assert tail is not None  # An infinite end has a block.
    # It is then analytic wherever the rates are, and so it cannot jump.
    require(restrictions([local]) <= restrictions(field.rates), "first-integral", "it may jump")
    rate = simplify(field.reduce(derivative(local)))
    require(rate is ZERO, "first-integral", "it is not constant along solutions")
    stated = {function(x.function, x.order): x.value for x in end.limits}
    limits = {x: stated.get(x, ZERO) for x in formula.leaves if x.op == "function"}
    for state, value in limits.items():
        name, order = state.data
        if isinstance(tail, BlockEquations):
            approach(tail, Limit(name, order, section.arc.direction**order * value))
            continue
        found = tail.limit(section.quantity(state))
        if found is None or not found.leaves <= family.symbols.keys():
            raise Refused("tail-limit", "a state of the first integral has no known limit")
        limits[state] = found
    balls = {name: form.over(family.reach) for name, form in family.symbols.items()}
    balls |= {state: family.constant(value).over(family.reach) for state, value in limits.items()}
    analytic_values([formula], balls)  # raises unless it is continuous at the limit
    return substitute(formula, limits)

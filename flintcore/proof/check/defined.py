"""The text of a problem is defined at the solution, as it was written.

What must hold is read off the expressions that the theorem prints. The graph folds k/k to 1 and
0 log k to 0, so the `Requirement`s that the reader of the text has noted must hold as well.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from flint import arb

from flintcore.expressions.graph import Expr, factors_of, split_weight, substitute
from flintcore.expressions.model import End, Functional, Integral, Requirement
from flintcore.expressions.pieces import on_piece
from flintcore.expressions.printing import to_text
from flintcore.proof.check.boundary import end_forms, ties
from flintcore.proof.check.conditions import start_formula
from flintcore.proof.check.equations import needs_of, restrictions, simplify
from flintcore.proof.check.family import Family, Section
from flintcore.proof.check.forms import Radii, SlopeForm, compose
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.signs import last_sign, patch_terms, sign_on, signs_shown
from flintcore.support.runtime import working_precision

_LONGEST_TEXT = 200  # characters of a formula in a refusal


def check_defined(family: Family, radii: Radii) -> None:
    """The pieces, the conditions, and those parts of the equations that hold only parameters."""
    model = family.model
    for section in family.sections:
        for switch, sign in section.arc.signs:
            family.check_leaves(switch)
            require(sign_on(family, section, section.quantity(switch), radii) == sign, "pieces")
    for end in (model.left, model.right):
        section = family.section_at(end)
        for each in _needs(end.requirements, end.values):
            _require(family, each, _at_end(family, section, end, each.expr).over(radii))
        for each in end.nearby:
            _require(family, each, _sign_beside(family, section, end, each.expr, radii))
    for tie in ties(family):
        check_functional(family, tie, None, radii)
    for each in _needs(model.requirements, model.equations):
        if each.expr.is_constant:
            _require(family, each, family.constant(each.expr).over(radii))


def check_functional(
    family: Family, functional: Functional, leaves: Mapping[Expr, SlopeForm] | None, radii: Radii
) -> None:
    """`leaves` are the forms of its symbols, if they are at hand."""
    for each in _needs(functional.requirements, [functional.formula]):
        leaves = leaves or family.leaves(functional)
        _require(family, each, compose(each.expr, leaves, family.reach).over(radii))
    for _, term in functional.terms:
        if not isinstance(term, Integral):
            for each in _needs((), [] if isinstance(term.place, str) else [term.place]):
                _require(family, each, family.constant(each.expr).over(radii))
            continue
        for section in family.sections:
            analytic = restrictions([section.quantity(term.integrand)])
            for each in _needs_on(section, term.requirements, [term.integrand]):
                holds = _holds_inside(family, section, each, analytic, radii)
                _require(family, each, arb(1 if holds else "nan"))


def check_equations(family: Family, radii: Radii) -> bool:
    """Whether they are defined at every point of the open domain. Else they hold where they are.

    They are refused if a need is shown to fail on a stretch, or is met nowhere on an arc.
    """
    model, is_defined = family.model, True
    for section in family.sections:
        analytic = restrictions(section.field.rates)
        for each in _needs_on(section, model.requirements, model.equations):
            if not _holds_inside(family, section, each, analytic, radii):
                shown = signs_shown(family, section, section.quantity(each.expr), radii)
                holds = bool(shown) and (each.kind == "nonzero" or shown == {1})
                _require(family, each, arb(1 if holds else "nan"))
                is_defined = False
    return is_defined


def _needs(noted: Iterable[Requirement], exprs: Iterable[Expr]) -> list[Requirement]:
    """Each once, and a divisor by its factors, since bisection cannot see a flat zero."""

    def parts(kind: str, expr: Expr) -> Iterator[tuple[str, Expr]]:
        weight, rest = split_weight(expr)
        if kind == "nonzero" and expr.op in ("mul", "pow"):
            for factor in factors_of(expr) if expr.op == "mul" else expr.args[:1]:
                yield from parts(kind, factor)
        elif weight > 0 and weight != 1:
            yield from parts(kind, rest)
        elif expr.op != "call" or expr.data not in ("exp", "cosh"):
            yield kind, expr

    every = (*noted, *needs_of(exprs))
    found = {part: x.kind for x in every for part in parts(x.kind, x.expr)}
    return [Requirement(kind, expr) for (_, expr), kind in found.items()]


def _needs_on(
    section: Section, noted: Iterable[Requirement], exprs: Sequence[Expr]
) -> list[Requirement]:
    """The requirements on one piece. A formula that a step switches off there needs nothing."""
    pieces = [on_piece(expr, dict(section.arc.signs)) for expr in exprs]
    return _needs((x for x in noted if x.is_folded), pieces)


def _holds_inside(
    family: Family,
    section: Section,
    need: Requirement,
    analytic: set[tuple[str, Expr]],
    radii: Radii,
) -> bool:
    """`analytic` are the restrictions of what was evaluated all along the arc, and so they hold."""
    family.check_leaves(need.expr)
    quantity = section.quantity(need.expr)
    if ("nonzero" if need.kind == "nonzero" else "positive", quantity) in analytic:
        return True
    sign = sign_on(family, section, quantity, radii, with_cuts=need.kind != "nonnegative")
    return bool(sign) and need.holds_on(arb(sign))


def _require(family: Family, requirement: Requirement, ball: arb) -> None:
    if not requirement.holds_on(ball):
        text = to_text(requirement.expr, family.model.variable)
        raise Refused("defined", f"{text[:_LONGEST_TEXT]} must be {requirement.kind}")


def _at_end(family: Family, section: Section, end: End, expr: Expr) -> SlopeForm:
    if section.series is None or section.origin_end is not end:
        return compose(expr, end_forms(family, end, expr), family.reach)
    # The heads give the values exactly, so a root of a value that is exactly zero is seen.
    local, heads = section.chart.local(expr), section.series.heads
    values = {x: start_formula(heads, x) for x in local.leaves if x.op == "function"}
    forms = {name: section.first(name) for name in section.coordinates}
    return compose(simplify(substitute(local, values)), forms, family.reach)


def _sign_beside(family: Family, section: Section, end: End, expr: Expr, radii: Radii) -> arb:
    """A ball with the sign that the expression has close to the end, or nan."""
    if section.far_end is end and (
        sign := last_sign(family, section, section.quantity(expr), radii)
    ):
        return arb(sign)
    if section.series is None or section.origin_end is not end:
        return arb(sign_on(family, section, section.quantity(expr), radii) or "nan")
    patch = section.patches[0]
    with working_precision(patch.coarse.bits, patch_terms(patch)):
        [(_, series)] = patch.over([section.quantity(expr)], radii, patch_terms(patch))
    lead = series.at(arb(0))
    return lead if abs(lead) > 0 else arb("nan")

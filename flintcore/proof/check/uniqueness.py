"""Lemma 7: between regular ends, no other solution has nearly the same parameters.

Lemma 4 leaves one solution whose offsets lie within the reach. Here it is shown that the offsets of
any solution with nearby parameters do.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from flint import arb, arb_mat

from flintcore.errors import InputError
from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import VARIABLE, Expr, function
from flintcore.expressions.model import Integral, Model
from flintcore.expressions.pieces import switches
from flintcore.numbers.balls import midpoint_and_radius, to_ball
from flintcore.proof.check.family import Family, Section
from flintcore.proof.check.forms import Radii, SlopeForm, analytic_values
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.signs import sign_on
from flintcore.series.ball import OutsideDomain


def isolation(family: Family, radii: Radii, widths: Mapping[Expr, Fraction]) -> Fraction | None:
    """A number c such that no other analytic solution has each parameter within c widths of this.

    `widths` are by named parameter, and by function or derivative for the values at the left end.
    """
    if any(x.series or x.arc.block or x.arc.direction < 0 for x in family.sections):
        return None
    try:
        if not all(_is_explicit(family, x) and _keeps_pieces(family, x) for x in family.sections):
            return None
        moves = _left_moves(family, {leaf: to_ball(x) for leaf, x in widths.items()})
    except (OutsideDomain, ZeroDivisionError, Refused, InputError):
        return None
    if moves is None:
        return None
    offsets = [[arb(0)] * len(row) for row in radii]
    offsets[0] = [moves[name] for name in family.symbols]
    for section, cut in zip(family.sections, (*family.certificate.cuts, None), strict=True):
        here = [moves[state] for state in section.field.states]
        for patch in section.patches:
            offsets[patch.joint] = here
            rows = zip(patch.link.jacobian, patch.link.slack, strict=True)
            here = [_dot((abs(a) + b for a, b in zip(*row, strict=True)), here) for row in rows]
        for state in section.field.states[: section.field.moving] if cut else ():
            slopes = family.at_far(section, state).slopes
            moves[state] = abs(SlopeForm(arb(0), slopes).over(offsets)).upper()
    # One width covers the whole box, so no more is claimed.
    factor = arb(1)
    for node, own, moved in zip(family.nodes, radii, offsets, strict=True):
        for reach, radius, move in zip(node.reach, own, moved, strict=True):
            if not move.is_zero():
                factor = factor.min(((to_ball(reach) - radius) / move).lower())
    return midpoint_and_radius(factor.lower())[0] if factor > 0 else None


def _dot(weights: Iterable[Fraction], values: Sequence[arb]) -> arb:
    return sum((to_ball(a) * b for a, b in zip(weights, values, strict=True)), arb(0)).upper()


def _is_explicit(family: Family, section: Section) -> bool:
    """Whether the equations, at the arc's origin, determine the highest derivatives.

    Then an analytic solution of them that starts within the reach solves y' = F.
    """
    field, model = section.field, family.model
    states = field.states[: field.moving]
    tops = [function(x, sum(state.data[0] == x for state in states)) for x in model.functions]
    equations = list(map(section.chart.local, model.equations))
    entries = [partial(equation, top) for equation in equations for top in tops]
    balls = {name: form.over(family.reach) for name, form in family.symbols.items()}
    balls |= {state: section.first(state).over(family.reach) for state in states}
    balls[VARIABLE] = to_ball(section.arc.start)
    matrix = arb_mat(len(tops), len(tops), analytic_values(entries, balls))
    return bool(abs(matrix.det()) > 0)


def _keeps_pieces(family: Family, section: Section) -> bool:
    """Whether no piece changes between this solution's free end and that of a neighbour."""
    return all(
        sign_on(family, section, section.quantity(switch), family.reach) == sign
        for switch, sign in section.arc.signs
    )


def _left_moves(family: Family, widths: dict[Expr, arb]) -> dict[Expr, arb] | None:
    """Bounds of how far all values at the left end move, if the others' conditions are linear."""
    end, section = family.model.left, family.sections[0]
    states = section.field.states[: section.field.moving]
    others, given = [x for x in states if x not in widths], list(widths)
    conditions = [x for x in end.values if not x.leaves.isdisjoint(others)][: len(others)]
    if len(conditions) < len(others):
        return None
    if not others:
        return widths
    # The mean value theorem in the given values, with the others as in the known solution.
    balls = {name: form.over(family.reach) for name, form in family.symbols.items()}
    balls |= {state: section.first(state).over(family.reach) for state in states}

    def slopes(leaves: Sequence[Expr], known: Mapping[Expr, arb]) -> arb_mat:
        entries = (partial(condition, leaf) for condition in conditions for leaf in leaves)
        return arb_mat(len(others), len(leaves), analytic_values(entries, known))

    analytic_values(conditions, balls)
    inverse = slopes(others, {x: ball for x, ball in balls.items() if x not in others}).inv()
    rows = (inverse * slopes(given, balls)).tolist()
    return widths | {
        state: sum((abs(x) * widths[leaf] for x, leaf in zip(row, given, strict=True)), arb(0))
        for state, row in zip(others, rows, strict=True)
    }


def is_affine(model: Model) -> bool:
    """Whether the line through any two solutions consists of solutions."""
    exprs = [*model.equations, *model.left.values, *model.right.values]
    places = [model.left.place, model.right.place]
    for tie in model.ties:
        exprs += [tie.formula, *(t.integrand for _, t in tie.terms if isinstance(t, Integral))]
        places += [t.place for _, t in tie.terms if not isinstance(t, Integral)]
    slopes = (partial(x, leaf) for x in exprs for leaf in x.leaves - {VARIABLE})
    return (
        all(isinstance(place, Expr) and not place.leaves for place in places)
        and all(slope.leaves <= {VARIABLE} for slope in slopes)
        and all(switch.leaves <= {VARIABLE} for switch in switches(exprs))
    )

"""Each switch of an unknown has, on each arc, the sign that was taken for it."""

from flintcore.errors import FlintcoreError
from flintcore.expressions import calculus, graph
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.model import Model, Place, PointValue
from flintcore.expressions.pieces import switches
from flintcore.expressions.printing import to_text
from flintcore.proof.check.equations import simplify
from flintcore.proof.check.family import Family, Section
from flintcore.proof.check.forms import Radii
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.nodes import counted_quantity
from flintcore.proof.check.signs import SignNotShown, cells_along, sign_on
from flintcore.rewriting.places import beside
from flintcore.rewriting.rewritten import Rewriting
from flintcore.rewriting.substitution import Terms, at_place
from flintcore.series.ball import OutsideDomain


def check_signs(rewriting: Rewriting, family: Family, radii: Radii, nodes: int | None) -> None:
    """The product of a switch and its sign is positive inside every arc of the certificate.

    If the nodes are the zeros of a switch, and all are accounted for, then its tails have none.
    """
    assert rewriting.choices.arcs is not None
    counted = counted_quantity(family.model)
    gap = graph.function(counted.function, counted.order) - counted.value
    pairs = zip(rewriting.signs, rewriting.choices.arcs.crossings, strict=True)
    for (switch, sign), crossings in pairs:
        family.check_leaves(switch)
        is_counted = nodes == len(crossings) and simplify(switch / gap).op == "number"
        for section in family.sections:
            if not _is_positive(family, section, switch, sign, radii, is_counted):
                text = to_text(switch, family.model.variable)[:80]
                raise Refused("pieces", f"the sign of {text} was not shown between its zeros")


def _is_positive(
    family: Family, section: Section, switch: Expr, sign: Expr, radii: Radii, is_counted: bool
) -> bool:
    model, direction = family.model, section.arc.direction
    zeros = (
        _vanishes(model, switch, section.chart.origin, direction),
        _vanishes(model, switch, section.far, -direction),
    )
    quantity = section.quantity(sign * switch)
    if section.tail is None or not is_counted:
        return sign_on(family, section, quantity, radii, zeros=zeros) == 1
    # One cell with the right sign is enough: a further change would be one node too many.
    try:
        links = cells_along(family, section, quantity, radii, (not zeros[0], False))
        return next((x for cells in links for x in cells if abs(x) == 1), 0) == 1
    except (SignNotShown, OutsideDomain):
        return False


def _vanishes(model: Model, switch: Expr, place: Place, side: int) -> bool:
    """Whether a condition says that the switch is zero at this place, seen from this side."""
    if isinstance(place, str):
        return False
    try:
        for end in (model.left, model.right):
            if end.place is place:
                value = graph.substitute(beside(switch, place, side), {VARIABLE: place})
                return _follows(value, end.values)
        terms: Terms = {}
        value = at_place(switch, place, side, terms, [])
    except (FlintcoreError, Refused):
        return False
    stated = (_in_states(model, tie.formula, dict(tie.terms), place) for tie in model.ties)
    own = _in_states(model, value, terms, place)
    return own is not None and _follows(own, tuple(filter(None, stated)))


def _in_states(model: Model, formula: Expr, terms: Terms, place: Expr) -> Expr | None:
    """If each term is a state at the place. Only a state is the same from both sides."""
    orders, nodes = dict(zip(model.functions, model.orders, strict=True)), {}
    for name, term in terms.items():
        if not isinstance(term, PointValue) or term.place is not place:
            return None
        if term.order >= orders[term.function]:
            return None
        nodes[graph.symbol(name)] = graph.function(term.function, term.order)
    return graph.substitute(formula, nodes)


def _follows(value: Expr, conditions: tuple[Expr, ...]) -> bool:
    """Whether it is a multiple of one condition, or zero at the values that conditions give."""
    given = {}
    for condition in conditions:
        if (ratio := simplify(value / condition)).op == "number" and ratio is not ZERO:
            return True
        leaf, *others = condition.leaves or (VARIABLE,)
        slope = calculus.partial(condition, leaf)
        if not (others or switches([condition])) and slope.op == "number" and slope is not ZERO:
            given[leaf] = -graph.substitute(condition, {leaf: ZERO}) / slope
    return simplify(graph.substitute(value, given)) is ZERO

"""Each switch of an unknown has, on each arc, the sign that was taken for it."""

from flintcore.errors import FlintcoreError
from flintcore.expressions import graph
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.model import Model, Place
from flintcore.expressions.printing import to_text
from flintcore.proof.check.equations import simplify
from flintcore.proof.check.family import Family, Section
from flintcore.proof.check.forms import Radii
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.signs import sign_on
from flintcore.rewriting.places import beside
from flintcore.rewriting.rewritten import Rewriting
from flintcore.rewriting.substitution import at_place


def check_signs(rewriting: Rewriting, family: Family, radii: Radii) -> None:
    """The product of a switch and its sign is positive inside every arc of the certificate."""
    for switch, sign in rewriting.signs:
        family.check_leaves(switch)
        for section in family.sections:
            if not _is_positive(family, section, switch, sign, radii):
                text = to_text(switch, family.model.variable)[:80]
                raise Refused("pieces", f"the sign of {text} was not shown between its zeros")


def _is_positive(family: Family, section: Section, switch: Expr, sign: Expr, radii: Radii) -> bool:
    model, direction = family.model, section.arc.direction
    zeros = (
        _vanishes(model, switch, section.chart.origin, direction),
        _vanishes(model, switch, section.far, -direction),
    )
    return sign_on(family, section, section.quantity(sign * switch), radii, zeros=zeros) == 1


def _vanishes(model: Model, switch: Expr, place: Place, side: int) -> bool:
    """Whether a condition says that the switch is zero at this place, seen from this side."""
    if isinstance(place, str):
        return False
    try:
        for end in (model.left, model.right):
            if end.place is place:
                value = graph.substitute(beside(switch, place, side), {VARIABLE: place})
                return _follows(value, end.values)
        terms: dict = {}  # type: ignore[type-arg]
        value = at_place(switch, place, side, terms, [])
    except (FlintcoreError, Refused):
        return False
    orders = dict(zip(model.functions, model.orders, strict=True))
    if any(term.order >= orders[term.function] for term in terms.values()):
        return False  # Only a state is continuous, and so is the same from both sides.
    nodes = {graph.symbol(name): graph.function(x.function, x.order) for name, x in terms.items()}
    stated = []
    for tie in model.ties:
        if all(getattr(term, "place", None) is place for _, term in tie.terms):
            own = {graph.symbol(n): graph.function(x.function, x.order) for n, x in tie.terms}  # type: ignore[union-attr]
            stated.append(graph.substitute(tie.formula, own))
    return _follows(graph.substitute(value, nodes), tuple(stated))


def _follows(value: Expr, conditions: tuple[Expr, ...]) -> bool:
    """Whether it is a multiple of one condition, or zero at the values that conditions give."""
    given = {}
    for condition in conditions:
        if (ratio := simplify(value / condition)).op == "number" and ratio is not ZERO:
            return True
        leaf, *others = condition.leaves or (VARIABLE,)
        slope = graph.partial(condition, leaf)
        if not others and slope.op == "number" and slope is not ZERO:
            given[leaf] = -graph.substitute(condition, {leaf: ZERO}) / slope
    return simplify(graph.substitute(value, given)) is ZERO

"""Places of the domain: their order, and the piece of an expression that holds beside one."""

import math
from collections.abc import Iterable
from fractions import Fraction

from flintcore.errors import Unsupported
from flintcore.expressions import calculus, graph
from flintcore.expressions.display import place_text
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.model import Model, Place, Requirement
from flintcore.expressions.pieces import on_piece, switches
from flintcore.expressions.printing import to_text
from flintcore.support.runtime import working_precision

_BITS = 256  # numbers that agree to so many bits, and are not written alike, are refused


def is_known(place: Place) -> bool:
    """Whether it is a number, and neither infinite nor unknown."""
    return isinstance(place, Expr) and not place.leaves


def rough(place: Expr) -> float:
    with working_precision(_BITS):
        return float(evaluate([place], BALLS, {})[0])


def sign_of(constant: Expr) -> int:
    """The exact sign of a constant. It is refused if balls cannot decide."""
    if constant is ZERO:
        return 0
    with working_precision(_BITS):
        [ball] = evaluate([constant], BALLS, {})
    if not (ball > 0 or ball < 0):
        raise Unsupported(
            f"{to_text(constant)[:80]} cannot be told from zero; if two places are one, write "
            "both in the same way"
        )
    return 1 if ball > 0 else -1


def is_inside(place: Expr, model: Model) -> bool:
    """Whether a known place is within the known ends."""
    ends = ((model.left.place, 1), (model.right.place, -1))
    return all(
        sign_of(place - end) == side
        for end, side in ends
        if isinstance(end, Expr) and is_known(end)
    )


def root_of(linear: Expr) -> Expr | None:
    """The zero of an expression that is linear in the variable, with a known slope."""
    slope = calculus.partial(linear, VARIABLE)
    if slope.leaves or slope is ZERO or switches([linear]):
        return None
    return -graph.substitute(linear, {VARIABLE: ZERO}) / slope


def centre_of(delta: Expr, model: Model) -> tuple[Expr, Expr]:
    """The place of delta(k (x - a)), and its weight 1/|k|."""
    centre = root_of(argument := delta.args[0])
    if centre is None or centre.leaves:
        raise Unsupported("a delta function must be at a known place, as in delta(x - 1/2)")
    if not is_inside(centre, model):
        raise Unsupported(
            f"the delta function at {place_text(centre)} is not inside the domain; at an end, "
            "put its jump into the condition there"
        )
    slope = calculus.partial(argument, VARIABLE)
    return centre, sign_of(slope) / slope


def known_switches(exprs: Iterable[Expr]) -> list[Expr]:
    """The switches that depend on the variable alone."""
    return [each for each in switches(exprs) if each.leaves <= {VARIABLE}]


def keeps_sign(switch: Expr, low: Expr, high: Expr) -> bool:
    """Whether it certainly has no zero on the closed interval."""
    with working_precision(_BITS):
        first, last = evaluate([low, high], BALLS, {})
        [ball] = evaluate([switch], BALLS, {VARIABLE: first.union(last)})
        return bool(ball > 0 or ball < 0)


def beside(expr: Expr, place: Place, side: int, needs: list[Requirement] | None = None) -> Expr:
    """The analytic form that holds just to the left (-1) or the right (1) of a place.

    An unknown end is taken to lie beyond every break, which `needs` then records.
    """
    signs: dict[Expr, int] = {}
    for switch in known_switches([expr]):
        smooth = on_piece(switch, signs)
        if isinstance(place, Expr) and is_known(place):
            at = (
                graph.substitute(x, {VARIABLE: place})
                for x in (smooth, calculus.derivative(smooth))
            )
            signs[switch] = sign_of(next(at)) or side * sign_of(next(at))
        elif root_of(smooth) is not None:
            signs[switch] = -side * sign_of(calculus.partial(smooth, VARIABLE))
            if isinstance(place, Expr) and needs is not None:
                margin = signs[switch] * graph.substitute(smooth, {VARIABLE: place})
                needs.append(Requirement("positive", margin, is_folded=True))
        else:
            signs[switch] = 0 if smooth.leaves else sign_of(smooth)
        if not signs[switch] and smooth is not ZERO:
            raise Unsupported(
                f"the piece that holds beside {place_text(place)} cannot be told; write the "
                "breaks as in step(x - 1)"
            )
    return on_piece(expr, signs)


def room_after(place: Expr, model: Model, others: Iterable[Expr]) -> Fraction:
    """A power of 2 that is at most half the distance to the next end, break or other place."""
    known = known_switches(model.equations)
    marks = [*others, *filter(None, map(root_of, known)), model.right.place]
    gaps = [rough(mark - place) for mark in marks if isinstance(mark, Expr) and is_known(mark)]
    nearest = min((gap for gap in gaps if gap > 0), default=2 * max(1, abs(rough(place))))
    return Fraction(2) ** math.floor(math.log2(nearest / 2))


def hermite_cutoff(t: Expr, count: int, flat: int) -> Expr:
    """The polynomial that is 1 + O(t^flat) at t = 0, and has a zero of order `count` at t = 1."""
    return (1 - t) ** count * graph.add(*(math.comb(count - 1 + j, j) * t**j for j in range(flat)))


def window(low: Expr, high: Expr) -> Expr:
    """1 between the two places, and 0 outside."""
    return graph.call("step", VARIABLE - low) - graph.call("step", VARIABLE - high)

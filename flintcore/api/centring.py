"""Where `taylor` expands a solution, and the local problem that holds there."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from flintcore.errors import Unsupported
from flintcore.expressions import graph
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.linearity import is_linear_form
from flintcore.expressions.model import End, Functional, Model, PointValue
from flintcore.expressions.pieces import on_piece, switches
from flintcore.numeric.ends.series import local_system
from flintcore.problem.formulas.places import place_text
from flintcore.series.start import Start, analyse, expansions
from flintcore.support.limits import MAX_MAGNITUDE
from flintcore.support.runtime import working_precision

# The piece beside a point is that at this distance, which is less than any number one can write.
_BESIDE = Fraction(1, 10 ** (MAX_MAGNITUDE + 1))
_SIGN_BITS = 16 * MAX_MAGNITUDE  # enough for a zero of fourth order at that distance


class Centre(NamedTuple):
    place: Expr
    inward: int  # 1 if the series holds to the right of the place, and -1 if to the left
    start: Start  # in the distance from the place, unless that is a rational left end

    def parameter(self, name: str) -> tuple[int, str]:
        """A parameter of the start, as a sign and a name in the problem's own variable."""
        system = self.start.system
        if name in system.symbols or _is_unmoved(self.place, self.inward):
            return 1, name
        if name.endswith("(0)"):
            return self.inward ** name.count("'"), f"{name[:-3]}({place_text(self.place)})"
        place, variable = place_text(self.place), system.variable
        distance = f"({variable} - {place})" if self.inward > 0 else f"({place} - {variable})"
        return 1, name.replace(f"[{variable}^", f"[{distance}^")


def centre_of(model: Model, symbols: Sequence[str]) -> Centre:
    """The left end if it is finite, or else the right one, or else a point of the whole line."""
    if not model.left.is_infinite:
        end, sides = model.left, [1]
    elif not model.right.is_infinite:
        end, sides = model.right, [-1]
    else:
        end, sides = _interior_point(model), [1, -1]
    place, inward = end.place, sides[0]
    assert isinstance(place, Expr)
    equations, *others = {_beside(model.equations, place, side) for side in sides}
    if others:
        raise Unsupported(
            f"the equations change their form at {place_text(place)}, so no one series holds "
            "there; state the problem on one side of that point"
        )
    system = local_system(model, end, -inward, equations)
    if _has_one_limit_for_each_parameter(model):
        return Centre(place, inward, analyse(system, len(model.limits) + len(symbols)))
    start = max(expansions(system), key=lambda each: len(each.parameters))
    if start.recurrence.has_other_roots:
        raise Unsupported(
            f"an exponent at {place_text(place)} is irrational or depends on a parameter, so the "
            "solution has no power series there; use solve"
        )
    return Centre(place, inward, start)


def _has_one_limit_for_each_parameter(model: Model) -> bool:
    """So it must on a half-line, unless a limit is redundant or an eigenfunction has any size."""
    if not model.is_half_line:
        return False
    limits = {(limit.function, limit.order) for limit in model.limits}
    if any((name, lower) in limits for name, order in limits for lower in range(order)):
        return False
    stated = [*model.equations, *model.left.values, *(limit.value for limit in model.limits)]
    is_free_of_scale = not model.left.leading and is_linear_form(stated)
    return not (is_free_of_scale and model.symbols)


def _interior_point(model: Model) -> End:
    """The first place that has conditions of its own, or else 0."""
    placed = [(place, tie) for tie in model.ties if (place := _only_place(tie)) is not None]
    place = placed[0][0] if placed else ZERO
    return End(place, tuple(_in_functions(tie) for where, tie in placed if where is place))


def _only_place(tie: Functional) -> Expr | None:
    places = {term.place if isinstance(term, PointValue) else None for _, term in tie.terms}
    place = places.pop()
    return place if isinstance(place, Expr) and not places else None


def _in_functions(tie: Functional) -> Expr:
    values = ((name, term) for name, term in tie.terms if isinstance(term, PointValue))
    nodes = {graph.symbol(name): graph.function(t.function, t.order) for name, t in values}
    return graph.substitute(tie.formula, nodes)


def _beside(equations: Sequence[Expr], place: Expr, side: int) -> tuple[Expr, ...]:
    """The equations on the piece that touches the place on this side."""
    signs: dict[Expr, int] = {}
    for switch in (each for each in switches(equations) if each.leaves):
        value = graph.substitute(on_piece(switch, signs), {VARIABLE: place})
        with working_precision(_SIGN_BITS):
            if place.is_constant and value.is_constant:
                (point,) = evaluate([place + side * _BESIDE], BALLS, {})
                (ball,) = evaluate([on_piece(switch, signs)], BALLS, {VARIABLE: point})
                if ball > 0 or ball < 0:
                    signs[switch] = 1 if ball > 0 else -1
                    continue
        raise Unsupported(
            f"it is not known which piece of the equations holds beside {place_text(place)}; "
            "write them as they are on that piece, or use solve"
        )
    return tuple(on_piece(equation, signs) for equation in equations)


def _is_unmoved(place: Expr, inward: int) -> bool:
    return inward > 0 and place.op == "number"

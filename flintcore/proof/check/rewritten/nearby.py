"""A value beside a moving point, from the value at that point by the mean value theorem.

That is narrow only where the two places all but coincide, as they do by symmetry.
"""

from fractions import Fraction

from flint import arb

from flintcore.expressions import graph
from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Functional, Place, PointValue
from flintcore.expressions.pieces import switches
from flintcore.numbers.balls import to_ball
from flintcore.numbers.values import Enclosure
from flintcore.proof.check.family import Section
from flintcore.proof.check.hypotheses import Refused, guarded, require
from flintcore.proof.check.quantities import TooWide, enclosure, exact_bounds
from flintcore.proof.check.record import Proof
from flintcore.proof.check.signs import patch_terms
from flintcore.rewriting.arcs import Point
from flintcore.rewriting.places import is_known, sign_of
from flintcore.rewriting.rewritten import Rewriting
from flintcore.support.runtime import working_precision


def value_nearby(rewriting: Rewriting, plain: Proof, term: PointValue, window: Point) -> Enclosure:
    moving, at_point = rewriting.at_centre(term, window)
    require(len(at_point) == 1, "cover", "a complex value is too close to a switching point")
    assert isinstance(term.place, Expr)
    checked, own = plain.checked, rewriting.expression(graph.function(term.function, term.order))
    is_smooth = all(switch.leaves <= {graph.VARIABLE} for switch in switches([own]))
    require(is_smooth, "cover", "a value that may jump is too close to a moving point")
    slope = rewriting.expression(graph.function(term.function, term.order + 1))
    with working_precision(checked.certificate.fine_bits), guarded("beside a moving point"):
        value, distance = (
            _ball(*checked.bounds(each)) for each in (at_point[0], Functional(moving - term.place))
        )
        radii, bound = [[to_ball(x).upper() for x in row] for row in checked.radii], arb(0)
        for section in checked.family().sections:
            if _may_meet(section, window):
                require(not (section.series or section.tail), "cover", "a window is not in steps")
                for patch in section.patches:
                    [(_, series)] = patch.over([section.quantity(slope)], radii, patch_terms(patch))
                    bound = bound.max(abs(series.at(arb(0, 1))).upper())
        bounds = exact_bounds(value + distance * arb(0, bound.upper()))
    try:
        return enclosure(*bounds, plain.digits)
    except TooWide:
        raise Refused("cover", "the place is too close to a moving point, but not at it") from None


def _ball(centre: Fraction, radius: Fraction) -> arb:
    return to_ball(centre) + arb(0, to_ball(radius).upper())


def _may_meet(section: Section, window: Point) -> bool:
    """Whether the arc is not certainly to one side of the window."""
    low, high = (section.chart.origin, section.far)[:: section.arc.direction]

    def is_beyond(place: Place, side: int) -> bool:
        edge = window.centre + side * window.width
        return isinstance(place, Expr) and is_known(place) and sign_of(place - edge) != -side

    return not (is_beyond(low, 1) or is_beyond(high, -1))

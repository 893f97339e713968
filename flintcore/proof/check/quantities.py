"""Enclosures of the numbers that depend on the proved solution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from weakref import WeakKeyDictionary

from flint import arb

from flintcore.expressions.graph import ZERO, Expr, function, number, symbol
from flintcore.expressions.model import Functional, Model, Place, PointValue, derivative_name
from flintcore.expressions.printing import to_text
from flintcore.numbers.balls import midpoint_and_radius, to_ball
from flintcore.numbers.decimals import decimal_exponent, exact_text, round_to_place
from flintcore.numbers.values import Enclosure
from flintcore.proof.check.certificate import Certificate, Matrix
from flintcore.proof.check.defined import check_functional
from flintcore.proof.check.family import Family, sections_of
from flintcore.proof.check.forms import SlopeForm, compose
from flintcore.proof.check.hypotheses import Refused, guarded, require
from flintcore.proof.check.link import Link
from flintcore.proof.check.shape import MOST_BITS
from flintcore.support.runtime import working_precision

_SPARE_DECIMALS = 2
_HIGHEST_LABEL = 64  # order of a derivative that may name a parameter


class TooWide(Refused):
    """An enclosure is sound, but wider than the digits ask by this many bits."""

    def __init__(self, missing: int) -> None:
        super().__init__("width")
        self.missing = missing


@dataclass(frozen=True, eq=False)
class Checked:
    """What the check of a certificate leaves: its links, and bounds of the solution's offsets."""

    model: Model
    certificate: Certificate
    links: Sequence[Sequence[Link]]
    radii: Matrix

    def holding(self, family: Family) -> "Checked":
        _FAMILIES[self] = family
        return self

    def family(self) -> Family:
        """Call it at the certificate's `fine_bits`."""
        if self not in _FAMILIES:
            sections = sections_of(self.model, self.certificate)
            self.holding(Family(self.model, self.certificate, sections, self.links))
        return _FAMILIES[self]

    def bounds(self, functional: Functional) -> tuple[Fraction, Fraction]:
        """A centre and a radius."""
        with working_precision(self.certificate.fine_bits), guarded("in the quantity asked for"):
            family = self.family()
            radii = [[to_ball(x).upper() for x in row] for row in self.radii]
            leaves = family.leaves(functional)
            check_functional(family, functional, leaves, radii)
            return exact_bounds(compose(functional.formula, leaves, family.reach).over(radii))


# Balls do not pickle, so a proof keeps its family here and builds it again after a copy.
_FAMILIES: WeakKeyDictionary[Checked, Family] = WeakKeyDictionary()


def exact_bounds(ball: arb) -> tuple[Fraction, Fraction]:
    """A centre and a radius that hold the ball, and that are short enough to write out."""
    require(ball.is_finite() and abs(ball) < arb((1, MOST_BITS)), "domain", "a value has no bound")
    tiny = arb((1, -MOST_BITS >> 4))
    if not ball.is_zero() and abs(ball.mid()) < tiny:
        ball = arb(0, tiny + ball.rad())
    return midpoint_and_radius(ball + arb(0, tiny) if 0 < ball.rad() < tiny else ball)


def enclosure(value: Fraction, bound: Fraction, digits: int) -> Enclosure:
    """Rounded outward to a few more decimals than were asked for."""
    scale = abs(value) - bound if abs(value) > bound else Fraction(1)
    place = decimal_exponent(scale) - digits - _SPARE_DECIMALS
    lower = round_to_place(value - bound, place, "down")
    upper = round_to_place(value + bound, place, "up")
    if (excess := (upper - lower) * 10**digits / (scale * Fraction(9, 10))) > 1:
        raise TooWide(math.ceil(excess).bit_length())
    return Enclosure(lower, upper, digits)


def place_text(place: Place) -> str:
    if isinstance(place, str):
        return place
    return exact_text(place.data) if place.op == "number" else to_text(place)


def named_leaf(model: Model, name: str) -> Expr | None:
    """The parameter of the problem, or the derivative at the left end, that has this name."""
    return symbol(name) if name in model.symbols else _derivative_at(model, name, model.left.place)


def _derivative_at(model: Model, name: str, place: Place) -> Expr | None:
    text = place_text(place)
    for each in model.functions if isinstance(place, Expr) else ():
        for order in range(_HIGHEST_LABEL):
            if name == f"{derivative_name(each, order)}({text})":
                return function(each, order)
    return None


def parameter(family: Family, name: str) -> SlopeForm:
    """What a name spells: a named parameter, a derivative at 0 or at a place of the conditions, or
    the coefficient of a fractional power at the start.
    """
    model, section = family.model, family.sections[0]
    if (leaf := named_leaf(model, name)) is not None:
        if leaf in family.symbols:
            return family.symbols[leaf]
        if section.series and section.origin_end is model.left:  # Its head gives high orders too.
            form = family.on(section, leaf, number(section.arc.start))
            assert form is not None
            return form
        family.check_leaves(leaf)
        return family.at(leaf, model.left.place)
    ties = (*model.ties, *filter(None, [family.certificate.normalisation]))
    stated = (x.place for tie in ties for _, x in tie.terms if isinstance(x, PointValue))
    for place in (*stated, model.right.place, ZERO, *family.certificate.cuts):
        if (leaf := _derivative_at(model, name, place)) is not None:
            family.check_leaves(leaf)
            return family.at(leaf, place)
    if section.series is not None and section.chart.is_identity:
        heads, start = section.series.heads, section.arc.start
        distance = f"({model.variable} - {exact_text(start)})" if start else model.variable
        for each, head in heads.known.items():
            for n, coefficient in enumerate(head):
                if name == f"{each}[{distance}^({Fraction(n, heads.ramification)})]":
                    forms = {x: section.first(x) for x in section.coordinates}
                    return compose(coefficient, forms, family.reach)
    raise Refused("parameter-names", ascii(name[:80]))

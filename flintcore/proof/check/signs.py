"""The sign of a quantity along the solution, by bisection."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise

from flint import arb, arb_poly

from flintcore.errors import InputError
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, number, substitute
from flintcore.expressions.model import End
from flintcore.numbers.balls import midpoint_and_radius, to_ball
from flintcore.proof.check.equations import simplify
from flintcore.proof.check.family import Family, Section
from flintcore.proof.check.far import Far
from flintcore.proof.check.formal.sums import Sum
from flintcore.proof.check.formal.tail import FormalTail
from flintcore.proof.check.forms import Radii
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.patches import OpeningPatch, Patch
from flintcore.proof.check.tail import BlockEquations
from flintcore.series.ball import BallSeries, OutsideDomain
from flintcore.support.runtime import working_precision
from flintcore.support.work import spend

BITS = 256
_DEEPEST = 12  # bisections of one link
_WIDEST = 16  # undecided cells of one size that are searched for a sign
RISING = 2  # A cell is 1 or -1 where the quantity has that sign, else 2 times that of its slope.


class SignNotShown(Exception):
    """Bisection has not shown a sign."""


def cells(
    gap: BallSeries,
    rate: BallSeries,
    span: tuple[Fraction, Fraction, Fraction] = (Fraction(0), Fraction(1), Fraction(0)),
    signed: tuple[bool, bool] = (True, False),
    depth: int = 0,
) -> Iterator[int]:
    """Cover [low, high + extra] in order. The last cell holds all of the extra part.

    `signed` says whether the first and the last cell must have a sign.
    """
    low, high, extra = span
    whole = low, high + extra
    if found := _sign(gap, *whole) or (0 if any(signed) else RISING * _sign(rate, *whole)):
        yield found
    elif depth == _DEEPEST:
        raise SignNotShown
    else:
        middle = (low + high) / 2
        yield from cells(gap, rate, (low, middle, Fraction(0)), (signed[0], False), depth + 1)
        yield from cells(gap, rate, (middle, high, extra), (False, signed[1]), depth + 1)


def _sign(series: BallSeries, low: Fraction, high: Fraction) -> int:
    """The sign on [low, high], or 0 if none is shown."""
    spend(series.polynomial.length() ** 2 / 16)
    cell = arb_poly([to_ball((low + high) / 2), to_ball((high - low) / 2)])
    values = BallSeries(series.polynomial(cell), series.terms, series.error).at(arb(0, 1))
    return 1 if values > 0 else -1 if values < 0 else 0


def patch_terms(patch: Patch) -> int:
    """Enough terms to see a sign."""
    return min(patch.fine.terms, 2 * patch.coarse.terms)


def cells_along(
    family: Family, section: Section, quantity: Expr, radii: Radii, signed: tuple[bool, bool]
) -> Iterator[list[int]]:
    """For each link of an arc, the cells of a quantity in the arc's variable and states."""
    rate = section.field.reduce(derivative(quantity))
    for patch in section.patches:
        is_last = patch is section.patches[-1]
        with working_precision(BITS, patch_terms(patch)):
            span = _span(family, section, patch, radii)
            # A series is divided by its lowest power, so only its sign can be seen at the start.
            first = isinstance(patch, OpeningPatch) or (signed[0] and patch is section.patches[0])
            (_, gap), (_, slope) = patch.over([quantity, rate], radii, patch_terms(patch))
            found = list(cells(gap, slope, span, (first, signed[1] and is_last)))
        yield found


def _span(
    family: Family, section: Section, patch: Patch, radii: Radii
) -> tuple[Fraction, Fraction, Fraction]:
    """The part of a link that is certainly on its arc, and the length of what may be."""
    if patch is not section.patches[-1] or section.arc.block is not None:
        return Fraction(0), Fraction(1), Fraction(0)
    far = family.constant(family.far_position(section)).over(radii)
    middle, radius = midpoint_and_radius(patch.fraction(far))
    if not middle > radius:
        raise SignNotShown
    return Fraction(0), middle - radius, 2 * radius


def signs_shown(family: Family, section: Section, quantity: Expr, radii: Radii) -> set[int]:
    """The signs that a quantity certainly has on some stretch of an arc."""

    def search(series: BallSeries, low: Fraction, high: Fraction) -> Iterator[int]:
        spans = [(low, high)]
        for _ in range(_DEEPEST):
            signs = [_sign(series, *span) for span in spans]
            yield from filter(None, signs)
            spans = [span for span, sign in zip(spans, signs, strict=True) if not sign]
            spans = [x for a, b in spans[:_WIDEST] for x in ((a, (a + b) / 2), ((a + b) / 2, b))]

    found = set[int]()
    for patch in section.patches:
        with working_precision(BITS, patch_terms(patch)), suppress(SignNotShown, OutsideDomain):
            [(_, series)] = patch.over([quantity], radii, patch_terms(patch))
            found.update(search(series, *_span(family, section, patch, radii)[:2]))
    return (found | {last_sign(family, section, quantity, radii)}) - {0}


def last_sign(family: Family, section: Section, quantity: Expr, radii: Radii) -> int:
    """The sign of a quantity far enough out in the arc's block, or 0 if none is shown."""
    try:
        return _in_tail(family, section.tail, quantity, radii).last_sign() if section.tail else 0
    except OutsideDomain:
        return 0


def _in_tail(
    family: Family, tail: BlockEquations | FormalTail, quantity: Expr, radii: Radii
) -> Far | Sum:
    return tail.enclose(quantity, {name: x.over(radii) for name, x in family.symbols.items()})


def changes(found: Sequence[int]) -> int:
    """The zeros of a quantity with these cells, apart from one in a first or last monotone run.

    A run of monotone cells holds one zero if the signs on its two sides differ, and else none.
    """
    if any(a == -b and abs(a) == RISING for a, b in pairwise(found)):
        raise SignNotShown  # Only at a cut can a slope change its sign like this.
    signs = [cell for cell in found if abs(cell) == 1]
    return sum(a != b for a, b in pairwise(signs))


def sign_on(
    family: Family,
    section: Section,
    quantity: Expr,
    radii: Radii,
    with_cuts: bool = False,
    zeros: tuple[bool, bool] = (False, False),
) -> int:
    """The sign of a quantity inside an arc, or 0 if none could be shown.

    It may vanish at the arc's two ends; with `with_cuts`, only at those of the domain.
    `zeros` says that the caller knows it to be exactly zero at the origin, or at the far end.
    """

    def vanishes(position: Expr, end: End | None) -> bool:
        try:
            is_zero = simplify(substitute(quantity, {VARIABLE: position})) is ZERO
        except (InputError, Refused):
            return False
        return is_zero and (end is not None or not with_cuts)

    tail, start, far = section.tail, number(section.arc.start), family.far_position(section)
    signed = (
        not (zeros[0] or vanishes(start, section.origin_end)),
        bool(tail) or not (zeros[1] or vanishes(far, section.far_end)),
    )
    try:
        if quantity.is_constant:
            ball = family.constant(quantity).over(radii)
            return 1 if ball > 0 else -1 if ball < 0 else 0
        found = [x for each in cells_along(family, section, quantity, radii, signed) for x in each]
        if changes(found):
            return 0
        # With no cell of one sign, the quantity is monotone from a zero at the origin.
        sign = next((x for x in found if abs(x) == 1), found[0] // RISING)
        return (
            sign
            if tail is None or _in_tail(family, tail, sign * quantity, radii).is_positive()
            else 0
        )
    except (SignNotShown, OutsideDomain):
        return 0

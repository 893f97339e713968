"""The domain as a row of panels, which end wherever a coefficient may change abruptly.

Panel i covers the positions from i to i + 1. Positions are exact, although the points need not
be rational. Towards a singular or infinite end the panels never stop: each is an octave of the
distance, or of its logarithm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import Any, Literal

from flint import arb, arb_series, ctx
from gmpy2 import mpq

from flintcore.analysis.features import features, sign_changes, zeros
from flintcore.analysis.features.sign_changes import located
from flintcore.analysis.features.tuning import LOCATED_BITS
from flintcore.analysis.normal_form import rough_place
from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, number, substitute, walk
from flintcore.expressions.model import Place
from flintcore.expressions.pieces import switches
from flintcore.numbers.balls import midpoint, to_ball
from flintcore.numeric.spectra.counted.coefficients import constant
from flintcore.numeric.spectra.tuning import BITS, MOST_BREAKS
from flintcore.support.runtime import working_precision

Position = Any  # an mpq, or an infinite float at an end that the panels never reach
Approach = Literal["regular", "octaves", "logarithms"]  # how the panels near an end
_LOCATED = math.ldexp(1, 8 - LOCATED_BITS)  # the relative error of a change of sign


@dataclass
class Landmark:
    """A constant, or the point next to `near` at which an expression changes sign."""

    expr: Expr
    near: Fraction | None = None
    width: float = math.inf  # of the narrowest feature there
    _known: tuple[int, arb] | None = field(default=None, repr=False)

    def ball(self) -> arb:
        if self._known is None or self._known[0] < ctx.prec:
            bits = ctx.prec + 64
            with working_precision(bits + 32):
                self._known = (
                    bits,
                    constant(self.expr) if self.near is None else self._zero(self.near, bits),
                )
        return self._known[1]

    def _zero(self, near: Fraction, bits: int) -> arb:
        low, high = sorted((to_ball(near) * (1 + arb(k * _LOCATED))).mid() for k in (-1, 1))
        sign = -1 if constant(self.expr, {VARIABLE: high}) > 0 else 1
        return to_ball(located(self.expr, low, high, sign, bits)).mid()


@dataclass(frozen=True)
class Panel:
    """x = origin + unit (towards - origin) g; g or log g runs evenly from `start` to `stop`."""

    origin: Landmark
    towards: Landmark | int  # an integer is the direction of an infinite end
    start: Position
    stop: Position
    is_logarithmic: bool = False
    unit: Position = 1

    def length(self) -> arb:
        if isinstance(self.towards, int):
            return self.towards * to_ball(self.unit)
        return (self.towards.ball() - self.origin.ball()) * to_ball(self.unit)

    def offsets(self, fractions: Sequence[arb]) -> tuple[list[arb], list[arb]]:
        """x - origin at these fractions of the way through the panel, and its derivative."""
        length, start, width = self.length(), to_ball(self.start), to_ball(self.stop - self.start)
        if self.is_logarithmic:
            offsets = [length * (start + width * t).exp() for t in fractions]
            return offsets, [offset * width for offset in offsets]
        return [length * (start + width * t) for t in fractions], [length * width] * len(fractions)

    def points(self, fractions: Sequence[arb]) -> list[arb]:
        origin = self.origin.ball()
        return [origin + offset for offset in self.offsets(fractions)[0]]

    def fractions(self, points: Sequence[arb]) -> list[arb]:
        origin, length = self.origin.ball(), self.length()
        start, width = to_ball(self.start), to_ball(self.stop - self.start)
        ratios = ((x - origin) / length for x in points)
        return [((g.log() if self.is_logarithmic else g) - start) / width for g in ratios]

    def part(self, low: Position, high: Position) -> "Panel":
        width = self.stop - self.start
        start, stop = self.start + width * low, self.start + width * high
        return Panel(self.origin, self.towards, start, stop, self.is_logarithmic, self.unit)

    def chart(self) -> tuple[arb_series, arb_series | arb]:
        """x and its derivative, as series in a variable that runs from -1 to 1."""
        middle, half, length = (
            to_ball((self.start + self.stop) / 2),
            self.half_width(),
            self.length(),
        )
        if self.is_logarithmic:
            offset = arb_series([middle, half]).exp() * length
            return offset + self.origin.ball(), offset * half
        return arb_series([self.origin.ball() + middle * length, half * length]), half * length

    def half_width(self) -> arb:
        return to_ball((self.stop - self.start) / 2)

    def depth(self) -> int:
        """The bits that it takes to tell its points from each other and from the origin."""
        if self.is_logarithmic:
            octaves = max(
                0, int(self.unit.denominator.bit_length() - self.unit.numerator.bit_length())
            )
            return octaves + int(1.5 * max(abs(self.start), abs(self.stop)))
        width = abs(self.stop - self.start)
        return int(width.denominator.bit_length() + int(abs(self.stop)).bit_length())


def landmarks(exprs: Sequence[Expr], slope: Expr, left: Place, right: Place) -> list[Landmark]:
    """The finite ends, the breaks, the features, and the zeros of linear parts and of `slope`."""
    with working_precision(BITS):
        low, high = rough_place(left, -1), rough_place(right, 1)
        first, last = (None if isinstance(end, str) else Landmark(end) for end in (left, right))
        points = [end for end in (first, last) if end is not None]

        def place(new: Landmark, room: float) -> Landmark | None:
            """The landmark that it becomes, or is within so much room of."""
            x = new.ball() + arb(0, room)
            if near := [each for each in points if each.ball().overlaps(x)]:
                return min(near, key=lambda each: abs(each.ball() - x).mid())
            if (first and x < first.ball()) or (last and x > last.ball()):
                return None
            points.append(new)
            return new

        parts = (n for n in walk(exprs) if n.leaves == {VARIABLE} and n.op in ("add", "variable"))
        linear = {n: rate for n in parts if (rate := partial(n, VARIABLE)).is_constant}
        for part, rate in linear.items():
            if rate is not ZERO:
                place(Landmark(-substitute(part, {VARIABLE: ZERO}) / rate), 0.0)
        for switch in switches(exprs):
            if switch not in linear:
                for x in sign_changes(switch, low, high, MOST_BREAKS):
                    place(Landmark(switch, x), abs(float(x)) * _LOCATED)
        for each in features(exprs, low, high):
            room = each.width + math.ulp(each.centre)
            if point := place(Landmark(number(Fraction(each.centre))), room):
                point.width = min(point.width, each.width)
        for centre in zeros(slope, low, high):
            place(Landmark(number(Fraction(centre))), 4 * math.ulp(centre))
        return sorted(points, key=lambda point: point.ball().mid()) or [Landmark(ZERO)]


class Axis:
    """The core panels join the landmarks. Side 0 is the left, and side 1 the right."""

    def __init__(
        self,
        points: list[Landmark],
        infinite: Sequence[bool],
        approaches: Sequence[Approach],
        unit: Position,
    ) -> None:
        """`unit` is the length of the first panel towards an infinite end."""
        self.points, self.infinite, self.approaches, self.unit = points, infinite, approaches, unit
        core = [Panel(a, b, mpq(0), mpq(1)) for a, b in pairwise(points)]
        if infinite[0]:
            core.insert(0, Panel(points[0], -1, mpq(1), mpq(0), unit=unit))
        if infinite[1]:
            core.append(Panel(points[-1], 1, mpq(0), mpq(1), unit=unit))
        # The first distance of each end's outer panels is that of the edge of the core.
        self._outer = [self._rim(core[0], 0), self._rim(core[-1], 1)]
        cuts = [not infinite[side] and approaches[side] != "regular" for side in (0, 1)]
        if len(core) == 1:
            core = [core[0].part(mpq(cuts[0], 4), 1 - mpq(cuts[1], 4))]
        else:
            core[0], core[-1] = (
                core[0].part(mpq(cuts[0], 4), 1),
                core[-1].part(0, 1 - mpq(cuts[1], 4)),
            )
        self.core = core
        self.lengths = [abs(float(2 * panel.half_width() * panel.length())) for panel in core]
        self.widths: dict[Position, float] = {}  # of the narrowest thing at each landmark's joint
        for joint, point in enumerate(points, infinite[0]):
            # On an infinite domain, nothing wider than this counts as a feature.
            span = 4 * max(abs(float(point.ball())), 1.0) if any(infinite) else math.inf
            beside = self.lengths[max(joint - 1, 0) : joint + 1]
            self.widths[joint] = min(point.width, span, *beside)
        self.ends: tuple[Position, Position] = (
            mpq(0) if approaches[0] == "regular" else -math.inf,
            mpq(len(core)) if approaches[1] == "regular" else math.inf,
        )

    def _rim(self, panel: Panel, side: int) -> tuple[Landmark, Landmark | int]:
        if self.infinite[side]:
            return self.points[-side], 2 * side - 1
        if isinstance(panel.towards, int):  # a finite end next to an infinite one
            return panel.origin, panel.towards
        return (panel.towards, panel.origin) if side else (panel.origin, panel.towards)

    def panel(self, index: int) -> Panel:
        if 0 <= index < len(self.core):
            return self.core[index]
        side = int(index > 0)
        count = index - len(self.core) if side else -1 - index
        inner, outer = self._coordinate(side, count), self._coordinate(side, count + 1)
        start, stop = (inner, outer) if side else (outer, inner)
        origin, towards = self._outer[side]
        unit: Position = self.unit if isinstance(towards, int) else mpq(1)
        if self.approaches[side] != "logarithms":
            return Panel(origin, towards, start, stop, False, unit)
        return Panel(origin, towards, start, stop, True, unit if self.infinite[side] else unit / 4)

    def _coordinate(self, side: int, count: int) -> Position:
        if self.approaches[side] == "logarithms":
            return mpq(2**count - 1) * (1 if self.infinite[side] else -1)
        return mpq(2) ** (count if self.infinite[side] else -count - 2)

    def joint(self, side: int, count: int) -> Position:
        """The position that lies so many panels outside the core."""
        return mpq(len(self.core) + count if side else -count)

    def offset(self, side: int, count: int) -> arb:
        """There, x less a finite end, or x itself towards an infinite one."""
        panel = self.panel(len(self.core) + count if side else -1 - count)
        offset = panel.offsets([arb(1 - side)])[0][0]
        return offset + panel.origin.ball() if self.infinite[side] else offset

    def point(self, position: Position) -> arb:
        index = min(math.floor(position), self.ends[1] - 1)
        return self.panel(int(index)).points([to_ball(position - index)])[0]

    def position(self, x: arb) -> Position:
        """The position of a point strictly inside the domain."""
        index = 0
        while index > self.ends[0] and x.mid() < self.point(mpq(index)).mid():
            index -= 1
        while index + 1 < self.ends[1] and x.mid() >= self.point(mpq(index + 1)).mid():
            index += 1
        return index + mpq(midpoint(self.panel(index).fractions([x])[0]))

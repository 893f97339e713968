"""Where an expression vanishes along a solution, and how many nodes a function has."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import groupby, pairwise
from typing import Any

from flint import acb_poly, arb, arb_poly

from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import ZERO, Expr, derivative
from flintcore.series.floats import Breakdown
from flintcore.solution.piecewise import Piece, PiecewiseSeries
from flintcore.support.runtime import working_precision

_SAMPLES = 12  # on a piece, of an expression that is no state and so has no polynomial
_TAIL_OCTAVES = 10  # of the distance past a cut, in which a tail is read before its last sign
_MOST_OCTAVES = 256
_NOISE = 4  # times its estimated error: a smaller value has no sign


def count_nodes(series: PiecewiseSeries[Any], node: Expr, level: Expr = ZERO) -> int | None:
    """How often the real part of a function or derivative crosses a constant level.

    A crossing counts if the values on both sides of it exceed their errors. It is None if the
    function is constant.
    """
    signs = node_signs(series, node, level)
    return None if signs is None else sign_changes(signs)


def sign_changes(signs: list[int]) -> int:
    return sum(a * b < 0 for a, b in pairwise(filter(None, signs)))


def node_signs(series: PiecewiseSeries[Any], node: Expr, level: Expr) -> list[int] | None:
    """The signs that it has in turn: 0 within its error of the level, and doubled in a tail."""
    with working_precision(series.precision):
        if _is_constant(series, derivative(node)):
            return None
        height = evaluate([level], BALLS, series.unknowns)[0]
        signs = [*_tail_signs(series, node - level, -1)][::-1]
        for piece in series.pieces:
            if node in series.states:
                signs += _polynomial_signs(piece, series.states.index(node), height)
            else:
                signs += map(_sign, series.along(node - level, piece, _spread(piece)))
        signs += _tail_signs(series, node - level, 1)
    return [sign for sign, _ in groupby(signs)]


def _is_constant(series: PiecewiseSeries[Any], slope: Expr) -> bool:
    values = (v for piece in series.pieces for v in series.along(slope, piece, _spread(piece, 3)))
    return not any(map(_sign, values))


def _sign(value: Any) -> int:
    real = value.real
    return (real > 0) - (real < 0) if abs(real.mid()) > _NOISE * real.rad() else 0


def _spread(piece: Piece, count: int = _SAMPLES) -> list[arb]:
    width = (piece.high - piece.low) / count
    return [(piece.low + width * k).mid() for k in range(count)] + [piece.high]


def _polynomial_signs(piece: Piece, state: int, height: arb) -> Iterator[int]:
    """Halve the piece until on each part the polynomial has one sign, is monotone, or is noise."""
    whole = piece.polynomial(state)
    if isinstance(whole, acb_poly):
        whole = arb_poly([term.real for term in whole.coeffs()])
    whole -= height.mid()
    slope, pending = whole.derivative(), [piece.bounds]
    while pending:
        low, high = pending.pop()
        middle, radius = ((low + high) / 2).mid(), ((high - low) / 2).mid()
        first, *others = slope(arb_poly([middle, radius])).coeffs() or [arb(0)]
        bend = sum(map(abs, others), arb(0))
        change, size = radius * (abs(first) + bend), abs(whole(middle))
        errors = [each + arb(0, height.rad()) for each in piece.errors(state, (low, high))]
        if abs(first) > bend or size > change or not change > errors[0].rad().min(errors[1].rad()):
            yield from (_sign(whole(s).mid() + e) for s, e in zip((low, high), errors, strict=True))
        else:
            pending += [(middle, high), (low, middle)]


def _tail_signs(series: PiecewiseSeries[Any], gap: Expr, side: int) -> Iterator[int]:
    """From the cut towards the end, without those that are not known."""
    if (tail := series.tails.get(side)) is not None and tail.is_accurate:
        with suppress(Breakdown):  # an amplitude may be lost in the error, and then has no sign
            values = series.along(gap, tail, _doubling(series, side, _TAIL_OCTAVES)[1:])
            yield from (2 * sign for sign in (*map(_sign, values), tail.sign(gap)) if sign)


def _doubling(series: PiecewiseSeries[Any], side: int, count: int) -> list[arb]:
    cut, end = series.cut(side), series.ends[side > 0].mid()
    origin, ratio = (end, 0.5) if end.is_finite() else (series.cut(-side), 2.0)
    return [(origin + (cut - origin) * ratio**k).mid() for k in range(count)]


def zeros_beyond(series: PiecewiseSeries[Any], expr: Expr, side: int) -> list[arb]:
    """As `zeros_on`, in a tail. It is read until it has the sign that it keeps to the end."""
    tail, values = series.tails[side], []
    if not tail.is_accurate or not (last := tail.sign(expr)):
        return []
    for x in (points := _doubling(series, side, _MOST_OCTAVES)):
        values += series.along(expr, tail, [x])
        if _sign(values[-1]) == last:
            break
    pairs = sorted(zip(points, values, strict=False), key=lambda pair: pair[0])
    points, values = map(list, zip(*pairs, strict=True))
    return _crossings(lambda x: series.along(expr, tail, [x])[0].real, points, values, series.bits)


def zeros_on(series: PiecewiseSeries[Any], expr: Expr, piece: Piece) -> list[arb]:
    """Balls round the points where a real expression changes sign, or touches zero."""

    def along(each: Expr) -> Callable[[arb], arb]:
        return lambda x: series.along(each, piece, [x])[0].real

    points, slope = _spread(piece), derivative(expr)
    turns = _crossings(along(slope), points, series.along(slope, piece, points), series.bits)
    touches = [x for x in turns if along(expr)(x.mid()).contains(0)]
    points = sorted({*points, *(x.mid() for x in turns)})
    values = series.along(expr, piece, points)
    return touches + _crossings(along(expr), points, values, series.bits)


def _crossings(
    function: Callable[[arb], arb], points: list[arb], values: list[Any], bits: int
) -> list[arb]:
    signed = [(x, _sign(value)) for x, value in zip(points, values, strict=True)]
    pairs = pairwise(each for each in signed if each[1])
    return [bisected(function, a, b, bits) for (a, one), (b, other) in pairs if one != other]


def bisected(function: Callable[[arb], arb], low: arb, high: arb, bits: int) -> arb:
    """A ball round a sign change, narrowed by so many bits or until the sign is lost."""
    is_rising, unsure = function(low) < 0, None
    for _ in range(bits):
        middles = (
            [(low + high) / 2] if unsure is None else [(low + unsure) / 2, (unsure + high) / 2]
        )
        for middle in (each.mid() for each in middles):
            if not (value := function(middle)).contains(0):
                low, high = (middle, high) if (value < 0) == is_rising else (low, middle)
            elif unsure is not None:
                return low.union(high)
            else:
                unsure = middle
    return low.union(high)

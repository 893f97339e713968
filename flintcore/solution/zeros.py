"""Where an expression vanishes along a solution, and how many nodes a function has."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from flint import acb_poly, arb, arb_poly

from flintcore.expressions.calculus import derivative
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import ZERO, Expr
from flintcore.series.floats import Breakdown
from flintcore.solution.piecewise import Piece, PiecewiseSeries, Tail
from flintcore.support.runtime import working_precision

_NODES = 25  # of an interpolant, which is enough for a float on a usual piece
_CONVERGED = 2.0**-40  # of its greatest value: its last coefficients are smaller
_MOST_HALVINGS = 6  # of a piece, on which a singular expression never converges
_TAIL_OCTAVES = 10  # of the distance past a cut, in which a tail is read if its terms do not tell
_MOST_OCTAVES = 256
_TURN_BITS = 40  # to which a turning point in a tail is found, so that its value has 80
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
        if _is_constant(series, node):
            return None
        height = evaluate([level], BALLS, series.unknowns)[0]
        signs = [*_tail_signs(series, node - level, -1)][::-1]
        for piece in series.pieces:
            if node in series.states:
                signs += _polynomial_signs(piece, series.states.index(node), height)
            else:
                points = _between_zeros(series, node - level, piece)
                signs += map(_sign, series.along(node - level, piece, points))
        signs += _tail_signs(series, node - level, 1)
    return [sign for sign, _ in groupby(signs)]


def _is_constant(series: PiecewiseSeries[Any], node: Expr) -> bool:
    if node in series.states:
        piece = series.pieces[len(series.pieces) // 2]
        first, last = piece.values(series.states.index(node), piece.bounds)
        if _sign(last - first):
            return False
    slope = derivative(node)
    values = (v for piece in series.pieces for v in series.along(slope, piece, _spread(piece)))
    return not any(map(_sign, values))


def _sign(value: Any) -> int:
    real = value.real
    return (real > 0) - (real < 0) if abs(real.mid()) > _NOISE * real.rad() else 0


def _spread(piece: Piece, count: int = 3) -> list[arb]:
    width = (piece.high - piece.low) / count
    return [(piece.low + width * k).mid() for k in range(count)] + [piece.high]


def _polynomial_signs(piece: Piece, state: int, height: arb) -> Iterator[int]:
    """Halve the piece until on each part the polynomial has one sign, is monotone, or is noise."""
    whole = piece.polynomial(state)
    if isinstance(whole, acb_poly):
        whole = arb_poly([term.real for term in whole.coeffs()])
    whole -= height.mid()
    low, high = piece.bounds
    # Most pieces are plainly of one sign, even with the greater of their errors.
    values = whole(low.union(high))
    if abs(values) > _NOISE * (height.rad() + piece.greatest_error(state)):
        yield 1 if values > 0 else -1
        return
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
    return (2 * sign for _, value in _in_tail(series, gap, side) if (sign := _sign(value)))


def _in_tail(series: PiecewiseSeries[Any], expr: Expr, side: int) -> Iterator[tuple[arb, Any]]:
    """Points and values from the cut on, until its leading term decides its sign.

    The distance doubles, and a turning point is put between two points where the slopes differ.
    """
    if (tail := series.tails.get(side)) is None or not tail.is_accurate:
        return
    x, end = series.cut(side), series.ends[side > 0].mid()
    origin, ratio = (end, 0.5) if end.is_finite() else (series.cut(-side), 2.0)

    with suppress(Breakdown):  # an amplitude may be lost in the error, and then has no sign
        last, slope = tail.sign(expr), cache(partial(_real_at, series, derivative(expr), tail))
        for k in range(_MOST_OCTAVES if last else _TAIL_OCTAVES):
            yield x, (value := _real_at(series, expr, tail, x))
            is_kept = tail.keeps_sign(expr, x) if last else False
            if is_kept or (is_kept is None and k >= _TAIL_OCTAVES and _sign(value) == last):
                yield x, last * abs(value.mid())  # its error may hide that sign
                return
            further = (origin + (x - origin) * ratio).mid()
            if last and _sign(slope(x)) * _sign(slope(further)) < 0:
                turn = bisected(slope, min(x, further), max(x, further), _TURN_BITS).mid()
                yield turn, _real_at(series, expr, tail, turn)
            x = further
        if last:  # A logarithm may take longer than any number of octaves to outweigh a constant.
            yield x, arb((last, -series.precision))


def turns_in_tails(series: PiecewiseSeries[Any], expr: Expr, bits: int) -> list[arb]:
    """Balls round the points beyond the cuts where its slope changes sign."""
    slope, found = derivative(expr), []
    for side, tail in series.tails.items():
        values = [*_in_tail(series, slope, side)][::side]
        found += _changes(partial(_real_at, series, slope, tail), values, bits)
    return found


def _real_at(series: PiecewiseSeries[Any], expr: Expr, tail: Tail[Any], x: arb) -> Any:
    return series.along(expr, tail, [x])[0].real


class Signs(NamedTuple):
    """Of a real expression along the whole domain."""

    first: int  # 0 if it is nowhere told from zero
    changes: list[arb]  # balls round the points where it changes sign
    turns: list[arb]  # and round those where its slope does
    lobes: list[arb]  # its greatest size before each change, and after the last


def signs_of(series: PiecewiseSeries[Any], expr: Expr, bits: int) -> Signs:
    """The points are located to so many bits, or until the sign is lost in the error."""

    def along(each: Expr) -> Callable[[arb], arb]:
        return lambda x: series.along(each, series.part_at(x), [x])[0].real

    slope, turns = derivative(expr), list[arb]()
    found = [*_in_tail(series, expr, -1)][::-1]
    for piece in series.pieces:
        points = _between_zeros(series, slope, piece)
        slopes = zip(points, series.along(slope, piece, points), strict=True)
        turns += (own := _changes(along(slope), slopes, bits))
        points = sorted({*points, *(x.mid() for x in own)})
        found += zip(points, series.along(expr, piece, points), strict=True)
    found += _in_tail(series, expr, 1)
    lobes = groupby((value.real for _, value in found if _sign(value)), _sign)
    sizes = [(sign, max(abs(value.mid()) for value in lobe)) for sign, lobe in lobes]
    return Signs(
        sizes[0][0] if sizes else 0,
        _changes(along(expr), found, bits),
        turns,
        [size for _, size in sizes],
    )


def _between_zeros(series: PiecewiseSeries[Any], expr: Expr, piece: Piece) -> list[arb]:
    """Points of the piece with at most one zero of the expression between neighbours.

    The zeros are those of its Chebyshev interpolant, on parts where that has converged.
    """
    import numpy as np
    from numpy.polynomial import chebyshev

    nodes, points, pending = chebyshev.chebpts2(_NODES), [piece.low], [(piece.low, piece.high, 0)]
    while pending:
        low, high, depth = pending.pop()

        def places(shares: Any, low: arb = low, high: arb = high) -> list[arb]:
            return [(low + (high - low) * (1 + share) / 2).mid() for share in shares.tolist()]

        values = [each.real for each in series.along(expr, piece, places(nodes))]
        is_finite = all(each.is_finite() for each in values)
        if is_finite and any(map(_sign, values)):
            size = max(abs(each.mid()) for each in values)
            terms = _to_chebyshev() @ np.array([float(each / size) for each in values])
            noise = max(_CONVERGED, _NOISE * float(max(each.rad() for each in values) / size))
            if abs(terms[-3:]).max() > noise and depth < _MOST_HALVINGS:
                middle = ((low + high) / 2).mid()
                pending += [(middle, high, depth + 1), (low, middle, depth + 1)]
                continue
            if abs(terms[0]) <= abs(terms[1:]).sum():
                # A close pair of real zeros may come out as a complex one.
                roots = chebyshev.chebroots(chebyshev.chebtrim(terms, _CONVERGED / _NODES)).real
                roots = np.sort(roots[abs(roots) < 1])
                points += places((np.r_[-1, roots] + np.r_[roots, 1]) / 2)
        elif not is_finite:
            points += places(nodes[1:-1])
        points.append(high)
    return points


@cache
def _to_chebyshev() -> Any:
    import numpy as np
    from numpy.polynomial import chebyshev

    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(_NODES), _NODES - 1))


def _changes(
    function: Callable[[arb], arb], values: Iterable[tuple[arb, Any]], bits: int
) -> list[arb]:
    pairs = pairwise((x, sign) for x, value in values if (sign := _sign(value)))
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

"""Where an integrand switches, is singular or does something narrow along a solution."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from flint import arb

from flintcore.analysis.features import features, sign_changes
from flintcore.analysis.features.narrow import is_tame
from flintcore.expressions.calculus import derivative
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, Expr, call, number, substitute, walk
from flintcore.expressions.linearity import functions_in
from flintcore.expressions.pieces import switches
from flintcore.numbers.balls import midpoint_and_radius, to_ball
from flintcore.solution.piecewise import Piece, PiecewiseSeries
from flintcore.solution.samples import sampled
from flintcore.solution.zeros import bisected, signs_of, turns_in_tails
from flintcore.support.runtime import working_precision

_SWIFT = 8  # a change of an argument on half a piece, below which a function of it is resolved
_RESOLVED = 64  # widths of a feature: a Taylor step or a mesh that met it is shorter


def marks_of(series: PiecewiseSeries[Any], integrand: Expr) -> tuple[list[arb], list[arb]]:
    """Points at which to split, and balls round those where the integrand may be singular."""
    marks: list[arb] = []
    singular: list[arb] = []
    low, high = (end.mid() for end in series.ends)
    factors = _singular_factors(integrand)
    for centre, width, span in _narrow_places(series, [integrand]):
        octaves = range(max(1, math.ceil(math.log2(span / width))) + 1)
        offsets = [side * width * 2**k for side in (-1, 1) for k in octaves]
        marks += [(centre + each).mid() for each in (0.0, *offsets)]
    for expr in dict.fromkeys([*factors, *switches([integrand])]):
        found = _zeros(series, expr)
        marks += [x.mid() for x in found]
        singular += found if expr in factors else []
    marks = [x for x in marks if low < x < high]
    singular = [x for x in singular if low < x < high]
    for side in {-1, 1} - set(series.tails):
        end = series.ends[side > 0]
        ball = arb(series.cut(side), end.rad() + abs(end.mid()) * arb((1, -series.precision)))
        if any(_vanishes(series, each, ball) for each in factors):
            singular.append(ball)
    singular = [x for n, x in enumerate(singular) if not any(map(x.overlaps, singular[:n]))]
    return marks, singular


def unresolved_place(series: PiecewiseSeries[Any], rates: Sequence[Expr]) -> float | None:
    """A place where the rates do something narrow that the pieces have stepped over.

    The mesh knows the features in the variable alone, but not those that an unknown places.
    """
    steep = [node for node in walk(rates) if node.args and not is_tame(node)]
    placed = [n for n in steep if not (n.is_constant or n.leaves <= {VARIABLE} or switches([n]))]
    with working_precision(series.precision):
        for centre, width, _ in _narrow_places(series, placed):
            part, reach = series.part_at(centre), _RESOLVED * width
            if not isinstance(part, Piece) or part.high - part.low < reach:
                continue
            sides = (x for x in (centre - reach, centre + reach) if series.part_at(x.mid()) is part)
            for x in sides:
                for state, rate in enumerate(rates):
                    change = _at(series, rate, centre).mid() - _at(series, rate, x.mid()).mid()
                    s, step = part.argument(centre), x - centre
                    bend = _at(series, derivative(rate), x.mid()).mid() * step
                    if abs(change) > _RESOLVED * abs(bend) + part.error(state, s) / width:
                        return float(centre)
    return None


def _narrow_places(
    series: PiecewiseSeries[Any], exprs: Sequence[Expr]
) -> Iterator[tuple[arb, float, float]]:
    """The centre and the width of each feature, and the size of the domain around it."""
    low, high = map(float, series.ends)
    for feature in features([_in_numbers(series, each) for each in exprs], low, high):
        yield arb(feature.centre), feature.width, feature.span
    for node in walk(exprs):
        is_steep = node.args and not (is_tame(node) or node.is_complex or switches([node]))
        if is_steep and functions_in(node):
            argument = node.args[0] if node.op == "call" else _log(node)
            if any(_is_swift(series, argument, piece) for piece in series.pieces):
                yield from _where_swift(series, node.args[0], argument)


def _log(power: Expr) -> Expr:
    base, exponent = power.args
    return call("log", base * base) * exponent / 2


def _is_swift(series: PiecewiseSeries[Any], argument: Expr, piece: Piece) -> bool:
    """Whether it changes so much on the piece that a function of it could hide a feature."""
    values = series.along(argument, piece, [piece.low, (piece.low + piece.high) / 2, piece.high])
    return not all(abs(b.mid() - a.mid()) < _SWIFT for a, b in pairwise(values))


def _where_swift(
    series: PiecewiseSeries[Any], operand: Expr, argument: Expr
) -> Iterator[tuple[arb, float, float]]:
    """At the ends, zeros and extrema of the operand: the distance in which the argument gains 1."""
    signs = signs_of(series, operand, series.bits)
    ends = (series.cut(side) for side in (-1, 1) if side not in series.tails)
    beyond = turns_in_tails(series, operand, series.bits)
    for centre in (x.mid() for x in (*signs.changes, *signs.turns, *beyond, *ends)):
        part, there = series.part_at(centre), _at(series, argument, centre)
        if not there.is_finite():
            continue  # a singular point has its own treatment
        if isinstance(part, Piece):
            far = part.low if centre - part.low > part.high - centre else part.high
        else:
            far = series.cut(-1 if centre < series.cut(-1) else 1)
        offsets = [(far - centre) / 2**k for k in range(series.bits)]

        def is_slight(offset: arb, centre: arb = centre, there: Any = there) -> bool:
            return bool(abs(_at(series, argument, (centre + offset).mid()).mid() - there.mid()) < 1)

        if 0 < (k := bisect_left(offsets, True, key=is_slight)) < len(offsets):
            yield centre, abs(float(offsets[k])), abs(float(offsets[0]))


def _at(series: PiecewiseSeries[Any], expr: Expr, x: arb) -> Any:
    return series.along(expr, series.part_at(x), [x])[0]


def _vanishes(series: PiecewiseSeries[Any], expr: Expr, x: arb) -> bool:
    """Whether an expression may be zero, or has no value, somewhere in a small ball."""
    value, slope = (_at(series, each, x.mid()) for each in (expr, derivative(expr)))
    return not value.is_finite() or bool((value + arb(0, 2 * x.rad()) * slope).contains(0))


def _in_numbers(series: PiecewiseSeries[Any], expr: Expr) -> Expr:
    known = series.unknowns.items()
    real = {k: number(midpoint_and_radius(v)[0]) for k, v in known if isinstance(v, arb)}
    return substitute(expr, real)


def _zeros(series: PiecewiseSeries[Any], expr: Expr) -> list[arb]:
    if any(leaf.op == "function" for leaf in expr.leaves) or expr.is_complex:
        signs = signs_of(series, expr, series.bits)
        touches = [x for x in signs.turns if _at(series, expr, x.mid()).real.contains(0)]
        return [x for x in (*touches, *signs.changes) if _vanishes(series, expr, x)]
    # One in the variable alone is enclosed on the whole domain, tails included.
    low, high = (float(end) for end in series.ends)
    found: list[arb] = []
    for each in (expr, derivative(expr)):

        def value(x: arb, each: Expr = each) -> arb:
            return sampled(each, {VARIABLE: [x]}, series.unknowns)[0].real  # type: ignore[no-any-return]

        for x in map(to_ball, sign_changes(_in_numbers(series, each), low, high)):
            width = abs(x) * 2.0**-60
            if not value(x).is_zero():
                x = bisected(value, (x - width).mid(), (x + width).mid(), series.bits)
            if each is expr or (value(x, expr).contains(0) and not any(map(x.overlaps, found))):
                found.append(x)
    return found


def _singular_factors(expr: Expr) -> list[Expr]:
    """The expression is analytic wherever none of these is zero, apart from its switches."""
    found = []
    for node in (node for node in walk([expr]) if not node.is_constant):
        if node.op == "pow":
            power = node.args[1]
            if power.op != "number" or power.data < 0 or power.data.denominator > 1:
                found.append(node.args[0])
        elif node.op == "call":
            domain, argument = lookup(node.data).domain, node.args[0]
            found += [argument - edge for edge in (domain.low, domain.high) if edge is not None]
            found += [call(domain.poles, argument)] if domain.poles else []
    return [each for each in dict.fromkeys(found) if not each.is_constant]

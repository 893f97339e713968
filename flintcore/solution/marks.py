"""Where an integrand switches, is singular or does something narrow along a solution."""

import math
from typing import Any

from flint import arb

from flintcore.analysis.features import features, sign_changes
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, Expr, call, derivative, number, substitute, walk
from flintcore.expressions.pieces import switches
from flintcore.numbers.balls import midpoint_and_radius, to_ball
from flintcore.solution.piecewise import PiecewiseSeries
from flintcore.solution.samples import sampled
from flintcore.solution.zeros import bisected, zeros_beyond, zeros_on


def marks_of(series: PiecewiseSeries[Any], integrand: Expr) -> tuple[list[arb], list[arb]]:
    """Points at which to split, and balls round those where the integrand may be singular."""
    marks: list[arb] = []
    singular: list[arb] = []
    low, high = (end.mid() for end in series.ends)
    factors = _singular_factors(integrand)
    for feature in features([_in_numbers(series, integrand)], float(low), float(high)):
        octaves = range(max(1, math.ceil(math.log2(feature.span / feature.width))) + 1)
        offsets = [side * feature.width * 2**k for side in (-1, 1) for k in octaves]
        marks += [(arb(feature.centre) + each).mid() for each in (0.0, *offsets)]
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


def _vanishes(series: PiecewiseSeries[Any], expr: Expr, x: arb) -> bool:
    """Whether an expression may be zero, or has no value, somewhere in a small ball."""
    part = series.part_at(x.mid())
    value, slope = (series.along(e, part, [x.mid()])[0] for e in (expr, derivative(expr)))
    return not value.is_finite() or bool((value + arb(0, 2 * x.rad()) * slope).contains(0))


def _in_numbers(series: PiecewiseSeries[Any], expr: Expr) -> Expr:
    known = series.unknowns.items()
    real = {k: number(midpoint_and_radius(v)[0]) for k, v in known if isinstance(v, arb)}
    return substitute(expr, real)


def _zeros(series: PiecewiseSeries[Any], expr: Expr) -> list[arb]:
    if any(leaf.op == "function" for leaf in expr.leaves) or expr.is_complex:
        found = [x for piece in series.pieces for x in zeros_on(series, expr, piece)]
        found += (x for side in series.tails for x in zeros_beyond(series, expr, side))
        return [x for x in found if _vanishes(series, expr, x)]
    # One in the variable alone is enclosed on the whole domain, tails included.
    low, high = (float(end) for end in series.ends)
    found = []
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

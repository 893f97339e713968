"""Every point at which a function of the variable changes sign.

The zeros of a rational function are isolated exactly. Any other is bisected until its enclosure
excludes zero or shows it to be monotonic, in the logarithm of the distance next to 0, to the ends
and to infinity. So no zero can hide between two samples.
"""

import heapq
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any

from flint import arb, fmpq_poly

from flintcore.analysis.features.intervals import Enclosures, product, sign_of, values_at
from flintcore.analysis.features.tuning import BITS, LOCATED_BITS, MOST_PIECES, MOST_ZEROS, OCTAVES
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import VARIABLE, Expr, call, factors_of, split_power, walk
from flintcore.expressions.pieces import on_piece, switches
from flintcore.numbers.balls import midpoint_and_radius, to_ball, to_fmpq
from flintcore.support.runtime import working_precision

# These change sign where their argument does.
_PASSES_ZERO = frozenset(("sinh", "tanh", "asin", "atan", "asinh", "atanh", "erf"))

Bound = Fraction | float


def zeros(expr: Expr, low: float, high: float, most: int = 128) -> list[float]:
    """`sign_changes`, in floats."""
    found = dict.fromkeys(map(float, sign_changes(expr, low, high, most)))
    return [x for x in found if low < x < high]


@lru_cache(maxsize=512)
def sign_changes(expr: Expr, low: Bound, high: Bound, most: int = 128) -> tuple[Fraction, ...]:
    """The changes of sign in the open interval, in order. If over `most`, there may be others."""
    with working_precision(BITS):
        points = sorted({x for x in _candidates(expr, low, high, most) if low < x < high})
        if not points:
            return ()
        signs = [_sign_between(expr, *pair) for pair in pairwise([low, *points, high])]
        return tuple(x for x, (a, b) in zip(points, pairwise(signs), strict=True) if a != b)


def poles(expr: Expr, low: float, high: float) -> list[float]:
    """The points inside at which a denominator makes it grow like 1 / distance, or faster."""
    nodes, found = walk([expr]), []
    below = [base for base, power in map(split_power, nodes) if power < 0 and base.leaves]
    below += [call("cos", n.args[0]) for n in nodes if n.op == "call" and n.data == "tan"]
    for each in below:
        for x in sign_changes(each.args[0] if each.data == "abs" else each, low, high):
            with working_precision(BITS):
                distance = to_ball(abs(x) or 1) * arb(2) ** (-LOCATED_BITS // 2)
                near, nearer = (values_at([expr], to_ball(x) + k * distance)[0] for k in (2, 1))
                if abs(nearer) > 1.99 * abs(near) and abs(near) * distance > 2.0**-20:
                    found.append(float(x))
    return [x for x in found if not (math.isclose(x, low) or math.isclose(x, high))]


def _sign_between(expr: Expr, low: Bound, high: Bound) -> int:
    if low == -math.inf:
        low = 0 if high == math.inf else high - max(high, -high) - 1
    if high == math.inf:
        high = low + max(low, -low) + 1
    # An irrational share of the way, where a zero without a change of sign is not to be expected.
    x = to_ball(Fraction(low)) + to_ball(Fraction(high) - Fraction(low)) / arb(5).sqrt()
    [value] = values_at([expr], x.mid())
    return sign_of((value, value))


def _candidates(expr: Expr, low: Bound, high: Bound, most: int) -> Iterator[Fraction]:
    """Zeros, poles and jumps, among which are all the changes of sign."""
    for switch in switches([expr])[:1]:
        yield from (breaks := sign_changes(switch, low, high, most))
        for pair in pairwise([low, *breaks, high]):
            piece = on_piece(expr, {switch: _sign_between(switch, *pair)})
            yield from _candidates(piece, pair[0], pair[1], most)
        return
    for factor in factors_of(expr):
        if not factor.leaves or (factor.op == "call" and factor.data in ("exp", "cosh")):
            continue
        if factor.op == "pow" or (factor.op == "call" and factor.data in _PASSES_ZERO):
            if factor.op == "call" or split_power(factor)[1] % 2 and split_power(factor)[1] != 1:
                yield from _candidates(factor.args[0], low, high, most)
        elif (parts := as_rational(factor)) is not None:
            yield from (x for part in parts for x in _real_roots(part))
        else:
            yield from _by_bisection(factor, low, high, most)


def as_rational(expr: Expr) -> tuple[fmpq_poly, fmpq_poly] | None:
    """Its numerator and denominator. Irrational constants are rounded to the working precision."""
    one, found = fmpq_poly([1]), {VARIABLE: (fmpq_poly([0, 1]), fmpq_poly([1]))}
    for node in walk([expr]):
        if node.op == "number":
            found[node] = fmpq_poly([to_fmpq(node.data)]), one
        elif not node.leaves:
            [value] = values_at([node], arb(0))
            if not (value.is_finite() and abs(abs(value.mid()).log()) < 10 * OCTAVES):
                return None
            found[node] = fmpq_poly([to_fmpq(midpoint_and_radius(value)[0])]), one
        elif node.op in ("add", "mul"):
            top, bottom = found[node.args[0]]
            for u, v in map(found.__getitem__, node.args[1:]):
                top, bottom = top * v + u * bottom if node.op == "add" else top * u, bottom * v
            common = top.gcd(bottom)
            found[node] = top // common, bottom // common
        elif node is not VARIABLE:
            base, power = split_power(node)
            if base is node or abs(power) * max(p.degree() for p in found[base]) > MOST_ZEROS:
                return None
            top, bottom = found[base][:: 1 if power > 0 else -1]
            found[node] = top ** abs(power), bottom ** abs(power)
    return found[expr]


def _real_roots(polynomial: fmpq_poly) -> list[Fraction]:
    if polynomial.degree() < 1:
        return []
    if polynomial.degree() == 1:
        root = -polynomial[0] / polynomial[1]
        return [Fraction(int(root.p), int(root.q))]
    with working_precision(LOCATED_BITS + 8):
        roots: Any = polynomial.complex_roots()
    return [midpoint_and_radius(root.real)[0] for root, _ in roots if root.imag.is_zero()]


def _rays(low: Bound, high: Bound) -> Iterator[tuple[arb, int, arb, arb]]:
    """The interval as parts of rays: an origin, a direction, the least and greatest distance."""
    marks = [low, *([0] if low < 0 < high else []), high]
    for a, b in pairwise(marks):
        for origin, other, direction in ((a, b, 1), (b, a, -1)):
            if abs(origin) != math.inf:
                start = to_ball(Fraction(origin)).mid()
                least = abs(start) * arb(2) ** -LOCATED_BITS if origin else arb(2) ** -OCTAVES
                greatest = arb(2) ** OCTAVES
                if abs(other) != math.inf:
                    greatest = abs(to_ball(Fraction(other)) - start).mid() / 2
                yield start, direction, least, greatest


def _middle(near: arb, far: arb) -> arb:
    return ((near * far).sqrt() if far > 4 * near else (near + far) / 2).mid()


def _by_bisection(expr: Expr, low: Bound, high: Bound, most: int) -> Iterator[Fraction]:
    farthest = 2**OCTAVES
    whole = (to_ball(Fraction(max(-farthest, min(x, farthest)))) for x in (low, high))
    if sign_of(Enclosures([expr]).on(*whole)[0]):
        return
    enclosures = Enclosures([expr, slope := derivative(expr)])
    curvature = cache(lambda: Enclosures([derivative(slope)]))
    # Wide pieces and moderate distances come first, in case there is no end to the work.
    pending = [(0.0, -k, ray) for k, ray in enumerate(_rays(low, high), 1)][::-1]
    count, changes = 0, 0
    signs: list[tuple[arb, int]] = []  # at the ends of the pieces that may hold a zero
    while pending and changes <= 2 * most:
        origin, direction, near, far = heapq.heappop(pending)[2]
        a, b = sorted((origin + direction * distance).mid() for distance in (near, far))
        values, slopes = enclosures.on(a, b)
        if sign_of(values):
            continue
        (first, rise), (last, other_rise) = values_at([expr, slope], a), values_at([expr, slope], b)
        change = product(slopes, (arb(0), b - a))
        if sign_of((first + change[0], first + change[1])):
            continue
        count += 1
        # Next to a zero that it only touches, no enclosure would ever exclude zero.
        if is_convex := rise * other_rise < 0 and sign_of(curvature().on(a, b)[0]):
            turn = to_ball(located(slope, a, b, sign_of((rise, rise)))).mid()
            [value] = values_at([expr], turn)
            if abs(value) > (abs(first) + abs(last)) * arb(2) ** -(3 * LOCATED_BITS // 2):
                signs.append((turn, sign_of((value, value))))
        is_done = (
            is_convex
            or sign_of(slopes)
            or count > MOST_PIECES
            or far - near < far * arb(2) ** -LOCATED_BITS
            or abs(values[1] - values[0]) < 4 * (first.rad() + last.rad())  # lost in rounding
            or not (first.is_finite() or last.is_finite() or far > 4 * near)  # undefined
        )
        if is_done:
            signs += [(x, sign_of((y, y))) for x, y in ((a, first), (b, last))]
            changes += first * last < 0
            continue
        for k, (u, v) in enumerate(pairwise((near, _middle(near, far), far))):
            rank = math.log(v / (v - u)) + max(0, math.log(u), -math.log(v))
            heapq.heappush(pending, (rank, 2 * count + k, (origin, direction, u, v)))
    # A zero may be the very end of a piece, or of a ray.
    signs = sorted((each for each in signs if each[1]), key=lambda each: each[0])
    brackets = [(a, b, sign) for (a, sign), (b, other) in pairwise(signs) if sign != other]
    brackets.sort(key=lambda each: abs(each[0]))
    yield Fraction(0)
    yield from (located(expr, *each) for each in brackets[: 2 * most])


def located(expr: Expr, a: arb, b: arb, sign: int, bits: int = LOCATED_BITS) -> Fraction:
    """By Newton's method inside the bracket, at whose left end the function has this sign."""
    exprs, x, last = [expr, derivative(expr)], a, b - a
    if a < 0 < b:
        [value] = values_at([expr], arb(0))
        if not sign_of((value, value)):
            return Fraction(0)
    for _ in range(4 * OCTAVES + bits):
        value, slope = values_at(exprs, x)
        if not (own := sign_of((value, value))):
            break
        a, b = (x, b) if own == sign else (a, x)
        step = (value / slope).mid()
        if not (a <= x - step <= b and abs(step) < last / 2):
            step = x - (_middle(a, b) if a > 0 else -_middle(-b, -a) if b < 0 else (a + b) / 2)
        x, last = (x - step).mid(), abs(step)
        if last < abs(x) * arb(2) ** -bits:
            break
    return midpoint_and_radius(x)[0]

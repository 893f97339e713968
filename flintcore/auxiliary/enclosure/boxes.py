"""Turn an approximate root into an enclosure: Newton's method, then the Krawczyk test."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

from flint import arb, fmpz_mpoly, fmpz_poly

from flintcore.auxiliary.elimination.polynomials import PolynomialMap, by_other_generators
from flintcore.auxiliary.matrix.determinants import Determinants, DeterminantSampler, UnprovedZero
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import Expr
from flintcore.numbers.balls import to_ball
from flintcore.numbers.decimals import BITS_PER_DIGIT, round_significant
from flintcore.numbers.values import Enclosure
from flintcore.roots.inexact import real_roots_of_balls
from flintcore.roots.iteration import Sampler, newton
from flintcore.roots.krawczyk import Box, SmoothMap, box_around, holds_one_zero
from flintcore.roots.points import Point, size
from flintcore.roots.real import real_roots
from flintcore.support.runtime import report, working_precision

_ATTEMPTS = 4  # each with a box of half as many digits again
_GUARD_BITS = 64
_POLISH_REACH, _POLISH_STEPS = Fraction(1, 256), 6  # a seed that needs more is not near its root


def enclose_common_root(conditions: Sequence[fmpz_mpoly], seed: Point, digits: int) -> Box | None:
    """A box with exactly one common root of exact conditions."""
    function = PolynomialMap(conditions)
    return _narrow_until_proved(function, function, seed, digits + 1, digits, function.loss)


def enclose_zero(
    determinants: Determinants, sample: Sampler, seed: Point, digits: int, known: int = 0
) -> Box | None:
    """A box with exactly one common zero of the determinants, on which their rows are independent.

    Ball arithmetic magnifies the box as it does rounding errors, so the box has to be narrower than
    the digits alone would ask. `known` bits of the seed are needed to tell its zero from others.
    """
    loss = determinants.loss * 3 // 2 + _GUARD_BITS + 4 * known
    places = max(digits + 1, int(loss / BITS_PER_DIGIT))
    try:
        box = _narrow_until_proved(determinants, sample, seed, places, digits, loss, known)
    except UnprovedZero:
        box = None
    if box is not None:
        return box
    # A pivot of the generic point may vanish at this root, so choose pivots here.
    seed = _polished(sample, seed, int(2 * places * BITS_PER_DIGIT), known) or seed
    for growth in (1, 2):
        with working_precision(int(growth * places * BITS_PER_DIGIT)):
            plain = determinants.plain(
                [to_ball(x) * arb(1, arb(10) ** -(growth * places)) for x in seed]
            )
        if plain is not None:
            loss = plain.loss * 5 // 4 + _GUARD_BITS
            places = max(places, int(loss / BITS_PER_DIGIT))
            return _narrow_until_proved(
                plain, DeterminantSampler(plain), seed, places, digits, loss, known
            )
    return None


def _polished(sample: Sampler, seed: Point, bits: int, known: int = 0) -> Point | None:
    reach = [size(x) * _POLISH_REACH for x in seed]
    return newton(
        sample, seed, bits, known=max(known, _GUARD_BITS), reach=reach, steps=_POLISH_STEPS
    )


def _narrow_until_proved(
    function: SmoothMap,
    sample: Sampler,
    seed: Point,
    places: int,
    digits: int,
    loss: int,
    known: int = 0,
) -> Box | None:
    for _ in range(_ATTEMPTS):
        report("enclosing the root")
        bits = int(places * BITS_PER_DIGIT) + 16
        point = _polished(sample, seed, bits, known)
        if point is None:
            return None
        box = box_around(point, places, digits)
        if holds_one_zero(function, box, loss):
            return box
        seed, known, places, loss = point, bits, places * 3 // 2 + 4, loss * 3 // 2
    return None


def widened(side: Enclosure, digits: int) -> Enclosure:
    """The enclosure, widened to no more decimals than the digits call for."""
    if 0 in side and side.lower != side.upper:
        edge = max(Fraction(1, 10 ** (digits + 1)), -side.lower, side.upper)
        return Enclosure(-edge, edge, digits)
    lower = round_significant(side.lower, digits + 2, "down")
    return Enclosure(lower, round_significant(side.upper, digits + 2, "up"), digits)


def trimmed(boxes: Sequence[Box], digits: int, avoided: Sequence[Point] = ()) -> list[Box]:
    """Disjoint boxes, widened to the digits asked for, or to as few more as keep them apart.

    They also stay clear of the `avoided` points, which are roots that have no box.
    """
    obstacles = [tuple(Enclosure(x, x, digits) for x in point) for point in avoided]
    # An obstacle inside a box is its own root, found twice.
    obstacles = [each for each in obstacles if all(are_apart(each, box) for box in boxes)]
    kept = [digits] * len(boxes)
    found = [_at_most(box, digits, digits) for box in boxes]
    # A box ends as its narrow self at worst, so this stops.
    while meeting := _meeting([*found, *obstacles], len(found)):
        for i in meeting:
            kept[i] += 1
            found[i] = _at_most(boxes[i], kept[i], digits)
    return found


def _at_most(box: Box, kept: int, digits: int) -> Box:
    """The box with no more than so many digits. An exact side stays exact."""
    sides = []
    for side in box:
        width = (side.upper - side.lower) * 10 ** (kept + 2)
        if 0 < width < (1 if 0 in side else abs(side.lower)):
            side = widened(side, kept)
        sides.append(Enclosure(side.lower, side.upper, digits))
    return tuple(sides)


def _meeting(boxes: Sequence[Box], count: int) -> set[int]:
    """The indices, below `count`, of the boxes that overlap another."""
    order = sorted(range(len(boxes)), key=lambda i: boxes[i][0].lower)
    found: set[int] = set()
    for place, i in enumerate(order):
        for j in order[place + 1 :]:
            if boxes[j][0].lower > boxes[i][0].upper:
                break
            if not are_apart(boxes[i], boxes[j]):
                found.update((i, j))
    return {i for i in found if i < count}


def are_apart(first: Box, second: Box) -> bool:
    return any(a.upper < b.lower or b.upper < a.lower for a, b in zip(first, second, strict=True))


def real_roots_with_constants(
    polynomial: fmpz_mpoly, constants: Sequence[Expr], digits: int
) -> list[Enclosure]:
    """The real roots in the first generator, where the others stand for constants such as pi."""
    factors = [factor for factor, _ in polynomial.factor_squarefree()[1]]
    simple = math.prod(factors, start=polynomial.context().constant(1))
    parts = by_other_generators(simple)
    rational = reduce(fmpz_poly.gcd, parts.values())
    parts = {powers: part // rational for powers, part in parts.items()}

    def coefficients(bits: int) -> list[arb]:
        with working_precision(bits):
            values = evaluate(constants, BALLS, {})
            weights = [
                math.prod(
                    (x for x, n in zip(values, powers, strict=False) for _ in range(n)),
                    start=arb(1),
                )
                for powers in parts
            ]
            return [
                sum((w * part[n] for w, part in zip(weights, parts.values(), strict=True)), arb(0))
                for n in range(max(map(len, parts.values())))
            ]

    roots = real_roots(rational, digits) if rational.degree() > 0 else []
    if max(map(len, parts.values())) > 1:
        roots += real_roots_of_balls(coefficients, digits)
    return sorted(roots, key=lambda root: root.lower)

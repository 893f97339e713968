"""Choose the radii and precisions of a certificate, with more room after each refusal."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from flint import acb

from flintcore.expressions.graph import symbol
from flintcore.expressions.model import Model
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.linear.analytic import square
from flintcore.proof.check.linear.determinant import EnclosedDeterminant
from flintcore.proof.check.linear.problem import blocks_of
from flintcore.proof.check.linear.theorem import LinearProof, check_linear
from flintcore.proof.check.linear.zeros import MOST_POINTS
from flintcore.proof.check.linear_certificate import Complex, Count, Isolation, Path, complex_ball
from flintcore.proof.write.linear.paths import Sketch, path_of
from flintcore.series.linear.ball_series import size_of
from flintcore.support.runtime import working_precision
from flintcore.support.work import OverBudget, metered

# Bits by which the balls may overstate the determinant's change. The box is that much smaller than
# the scale, the small box that much smaller again, and the values that much more exact again.
_OVERSTATEMENTS = (36, 64, 112, 200)
_MENDABLE = ("isolation", "subspace", "width", "start-series")
_RATIOS = (2, 3, 6)
_COUNT_WORK = 100_000_000  # in the units of `metered`


def prove_isolated(
    model: Model,
    digits: int,
    centre_at: Callable[[int], Sequence[Complex]],
    scales: Sequence[float],
    sketches: Sequence[Sketch],
    wanted: int,
) -> LinearProof:
    """`centre_at(bits)` is right to so many bits of the scales, as `wanted` are for the digits."""
    blocks, names = blocks_of(model), [symbol(name) for name in model.symbols]
    require(len(blocks) == len(sketches), "eigenproblem", "its functions are not all coupled")
    # Balls overstate more above second order, and a failed attempt costs as much as a good one.
    for lost in _OVERSTATEMENTS[any(len(block.states) > 2 for block in blocks) :]:
        bits = max(wanted, 2 * lost) + lost + 16
        radii = tuple(Fraction(2) ** (round(math.log2(each)) - lost) for each in scales)
        middle = tuple(centre_at(bits))
        require(len(middle) == len(names), "eigenproblem", "a parameter is an amplitude")
        with working_precision(bits):
            centre = dict(zip(names, map(complex_ball, middle), strict=True))
            box = {
                name: centre[name] + square(to_ball(r))
                for name, r in zip(names, radii, strict=True)
            }
            paths = tuple(
                path_of(*each, centre, box, bits - 16)
                for each in zip(blocks, sketches, strict=True)
            )
        try:
            return check_linear(model, Isolation(middle, radii, lost, paths, bits), digits)
        except Refused as refusal:
            if refusal.hypothesis not in _MENDABLE or lost == _OVERSTATEMENTS[-1]:
                raise
    raise AssertionError


def prove_count(
    model: Model, digits: int, low: Complex, high: Complex, meeting: Fraction, near: float
) -> LinearProof:
    """No eigenvalue is nearer to a side than the share `near` of the rectangle."""
    [block, *_], name, path = blocks_of(model), symbol(model.symbols[0]), Path(None, meeting, None)
    try:
        with metered(_COUNT_WORK):
            with working_precision(128):
                centre = (complex_ball(low) + complex_ball(high)) / 2
                radius = abs(complex_ball(high) - centre)

                def size(points: list[acb], reach: int) -> list[float]:
                    values, box = (
                        [{name: z} for z in points],
                        {name: centre + square(reach * radius)},
                    )
                    found = EnclosedDeterminant(block, path, values, box, 64, is_entire=True).values
                    return [size_of(acb(z.abs_upper())) for z in found]

                corners = [
                    complex_ball((x, y)) for x in (low[0], high[0]) for y in (low[1], high[1])
                ]
                *sizes, _ = size([centre, *corners], 1)
                least = min(sizes) + math.log2(near) - 10
                excess = {ratio: size([], ratio)[0] - least for ratio in (1, *_RATIOS)}
            ratio = min(_RATIOS, key=lambda each: excess[each] / math.log2(each))
            for more in (0, 32, 128):
                points = math.ceil((excess[ratio] + more) / math.log2(ratio)) + 2
                bits = round(excess[1]) + more + 24
                require(points <= MOST_POINTS, "count", "the rectangle is too large; divide it")
                try:
                    return check_linear(model, Count(low, high, points, ratio, path, bits), digits)
                except Refused as refusal:
                    if refusal.hypothesis != "count":
                        raise
    except OverBudget:
        raise Refused("count", "the rectangle is too large; divide it") from None
    raise Refused("count")

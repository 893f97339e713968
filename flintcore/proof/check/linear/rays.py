"""Enclose the solutions that are recessive along a ray to infinity."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from itertools import pairwise, starmap

from flint import acb, acb_mat, arb

from flintcore.expressions.graph import VARIABLE, number, substitute
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.linear.analytic import (
    NOT_FINITE,
    AnalyticFar,
    along_ray,
    enclosed,
    square,
    with_small_exponentials,
)
from flintcore.proof.check.linear.problem import ExactSubsystem
from flintcore.proof.check.linear.steps import largest
from flintcore.proof.check.linear.subspaces import solved
from flintcore.proof.check.linear_certificate import RayEnd, complex_ball
from flintcore.series.linear.ball_series import Values
from flintcore.series.linear.form import Matrix

_SLOPE = 0.25  # bounds the norm of W all along the ray
_FAR = 64  # times the last vertex: where an exponential is seen to be large or small
_MOST_GROWTH = 64
_LIMIT = 2**40  # times the last vertex: where the rates are as near their limits as the box allows
_MOST_PARTS = 4000  # of a cover by balls


def along_path(matrix: Matrix, end: RayEnd, centre: Values) -> Matrix:
    """In the distance from the pole, and in the exponentials that are small far along the ray."""
    far = {**centre, VARIABLE: _FAR * (complex_ball(end.vertices[-1]) - to_ball(end.pole))}
    moved = {VARIABLE: VARIABLE + number(end.pole)}
    return tuple(
        tuple(with_small_exponentials(substitute(a, moved), far) for a in row) for row in matrix
    )


def _bounds(
    block: ExactSubsystem, matrix: Matrix, growth: Fraction, direction: acb, box: Values
) -> acb_mat:
    """B for all s >= 1, where x = pole + s direction, y_j = s^shear z_j, dz/ds = s^growth B z."""
    bounds, shears = acb_mat(len(matrix), len(matrix)), [growth * k for k in block.orders]
    for i, row in enumerate(matrix):
        for j, entry in enumerate(along_ray(row, box, direction)):
            entry *= AnalyticFar(shears[j] - shears[i], direction)
            if i == j:
                entry += AnalyticFar(Fraction(-1), acb(-to_ball(shears[i])))
            bounds[i, j] = entry.over(growth)
    return bounds


def cone(
    block: ExactSubsystem, matrix: Matrix, end: RayEnd, box: Values, stretch: int = 1
) -> tuple[acb_mat, acb_mat, list[acb], bool]:
    """At `stretch` times the last vertex, the recessive solutions are the span of frame * columns.

    With these come balls that hold their rates, less the mean of all rates, and whether they are
    shown to decay. `matrix` is from `along_path`.
    """
    size, count = len(matrix), end.count
    require(0 < count < size and -1 < end.growth <= _MOST_GROWTH, "shape")
    bounds = _bounds(block, matrix, end.growth, stretch * points_of(end)[0], box)
    require(_is_finite(bounds.entries()), "ray", "a coefficient has no bound there")
    rates, vectors = bounds.mid().eig(right=True, algorithm="approx")
    order = sorted(range(size), key=lambda k: rates[k].real.mid())
    sizes = [max(vectors[i, k].abs_upper() for i in range(size)) for k in range(size)]
    frame = acb_mat([[(vectors[i, k] / sizes[k]).mid() for k in order] for i in range(size)])
    entries = solved(frame, bounds * frame, "ray").tolist()
    own, others = range(count), range(count, size)

    def off(i: int, columns: range) -> arb:
        return sum((abs(entries[i][j]) for j in columns if j != i), arb(0))

    fastest = largest([entries[i][i].real + off(i, own) for i in own])
    slowest = -largest([off(i, others) - entries[i][i].real for i in others])
    inwards, outwards = (
        largest([off(i, others) for i in own]),
        largest([off(i, own) for i in others]),
    )
    gap = slowest - fastest
    require(gap * _SLOPE > outwards + inwards * _SLOPE**2 and gap > 2 * _SLOPE * inwards, "ray")
    slope = square(arb(_SLOPE))
    columns = acb_mat([[slope if i >= count else int(i == j) for j in own] for i in range(size)])
    # Gershgorin's discs of the first rows hold those rates if they lie apart from the others.
    discs = [entries[i][i] + square(off(i, range(size))) for i in range(size)]
    is_apart = all(a.real < b.real for a in discs[:count] for b in discs[count:])
    found = [z - bounds.trace() / size if is_apart else NOT_FINITE for z in discs[:count]]
    return frame, columns, found, bool(fastest + _SLOPE * inwards < 0)


def wave_numbers(
    block: ExactSubsystem, matrix: Matrix, side: int, end: RayEnd, box: Values
) -> tuple[list[acb], Callable[[Values], acb]]:
    """Balls for the k of the recessive solutions on the axis, and a multiple of k^2 as a function.

    Each goes as exp(i k s^(1 + growth) / (1 + growth)), but for a factor that all solutions share.
    """
    far, power = _LIMIT * points_of(end)[0], to_ball(1 + end.growth)
    rates, turn = cone(block, matrix, end, box, _LIMIT)[2], (side * far) ** acb(power)
    if any(VARIABLE in each.leaves for row in matrix for each in row):
        # Beyond half a turn, the ray picks the same wave on another sheet.
        turned = power * (side * far).arg() - (-sum(rates, acb(0))).arg()
        require(abs(turned) < arb.pi(), "wave", "the path turns beyond the branch cut")

    def squared(values: Values) -> acb:
        return spread(_bounds(block, matrix, end.growth, far, values)) / (turn * turn)

    return [rate / turn / acb(0, 1) for rate in rates], squared


def spread(matrix: acb_mat) -> acb:
    """The sum of k^2, if each eigenvalue less the mean of all is i k."""
    trace = matrix.trace()
    return trace * trace / matrix.nrows() - (matrix * matrix).trace()


def check_sector(
    block: ExactSubsystem, matrix: Matrix, side: int, end: RayEnd, box: Values
) -> None:
    """The coefficients are analytic between the path and the axis, and B is bounded there.

    An arc about the pole joins the last vertex to the axis. Rays from the pole cover what lies
    beyond it. Segments from the vertex before the last cover what it encloses with the path.
    """
    last, *others = points_of(end)
    angle, entries = (side * last).arg(), [each for row in matrix for each in row]

    def arc(u: arb) -> acb:
        return side * abs(last) * acb(0, angle * u).exp()

    def line(a: acb, b: acb) -> Callable[[arb], acb]:
        return lambda u: a + (b - a) * u

    def is_analytic(edge: Callable[[arb], acb], u: arb, v: arb) -> bool:
        return _is_finite(enclosed(entries, {**box, VARIABLE: line(others[0], edge(u))(v)}))

    _cover(lambda u: _is_finite(_bounds(block, matrix, end.growth, arc(u), box).entries()), 1)
    for each in (arc, *starmap(line, pairwise([*others[1:], arc(arb(0))] if others[1:] else []))):
        _cover(partial(is_analytic, each), 2)


def _cover(holds: Callable[..., bool], dimension: int) -> None:
    """Halve the unit cube until the test holds on each part."""
    parts = [[(Fraction(0), Fraction(1))] * dimension]
    for _ in range(_MOST_PARTS):
        part = parts.pop()
        if not holds(*(to_ball(a).union(to_ball(b)) for a, b in part)):
            # The last side is a distance from a point, so its length counts beside that distance.
            *first, (a, b) = part
            k = 0 if first and first[0][1] - first[0][0] > (b - a) / b else dimension - 1
            a, b = part[k]
            parts += [
                [*part[:k], own, *part[k + 1 :]] for own in ((a, (a + b) / 2), ((a + b) / 2, b))
            ]
        if not parts:
            return
    raise Refused("ray", "a coefficient may be singular or large between the path and the axis")


def _is_finite(balls: Sequence[acb]) -> bool:
    return all(z.is_finite() for z in balls)


def is_real(end: RayEnd) -> bool:
    return not any(imag for _, imag in end.vertices)


def points_of(end: RayEnd) -> Sequence[acb]:
    """From the last vertex to the origin, less the pole."""
    return [
        *(complex_ball(z) - to_ball(end.pole) for z in reversed(end.vertices)),
        acb(to_ball(end.origin - end.pole)),
    ]

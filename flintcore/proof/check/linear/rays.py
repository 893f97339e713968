"""Enclose the solutions that are recessive along a ray to infinity."""

from collections.abc import Sequence
from fractions import Fraction

from flint import acb, acb_mat, arb

from flintcore.expressions.graph import VARIABLE, number, substitute
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.hypotheses import require
from flintcore.proof.check.linear.analytic import Far, along_ray, square, with_small_exponentials
from flintcore.proof.check.linear.problem import Block
from flintcore.proof.check.linear.steps import largest
from flintcore.proof.check.linear.subspaces import solved
from flintcore.proof.check.linear_certificate import RayEnd, complex_ball
from flintcore.series.linear.ball_series import Values
from flintcore.series.linear.form import Matrix

_SLOPE = 0.25  # bounds the norm of W all along the ray
_FAR = 64  # times the last vertex: where an exponential is seen to be large or small
_MOST_GROWTH = 64


def along_path(matrix: Matrix, end: RayEnd, centre: Values) -> Matrix:
    """In the distance from the pole, and in the exponentials that are small far along the ray."""
    far = {**centre, VARIABLE: _FAR * (complex_ball(end.vertices[-1]) - to_ball(end.pole))}
    moved = {VARIABLE: VARIABLE + number(end.pole)}
    return tuple(
        tuple(with_small_exponentials(substitute(a, moved), far) for a in row) for row in matrix
    )


def cone(
    block: Block, matrix: Matrix, end: RayEnd, box: Values
) -> tuple[acb_mat, acb_mat, list[acb], bool]:
    """At the last vertex, the recessive solutions are the span of frame * columns.

    With these come their rough rates, less the mean of all, and whether they are shown to decay.
    `matrix` is from `along_path`.
    """
    size, count, growth = len(matrix), end.count, end.growth
    require(0 < count < size and -1 < growth <= _MOST_GROWTH, "shape")
    direction, shears = (
        complex_ball(end.vertices[-1]) - to_ball(end.pole),
        [growth * k for k in block.orders],
    )
    # With x = pole + s direction and y_j = s^shears[j] z_j, dz/ds = s^growth B z.
    bounds = acb_mat(size, size)
    for i, row in enumerate(matrix):
        for j, entry in enumerate(along_ray(row, box, direction)):
            entry *= Far(shears[j] - shears[i], direction)
            if i == j:
                entry += Far(Fraction(-1), acb(-to_ball(shears[i])))
            bounds[i, j] = entry.over(growth)
    require(all(z.is_finite() for z in bounds.entries()), "ray", "a coefficient has no bound there")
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
    mean = sum(rates, acb(0)) / size
    return (
        frame,
        columns,
        [rates[k] - mean for k in order[:count]],
        bool(fastest + _SLOPE * inwards < 0),
    )


def is_real(end: RayEnd) -> bool:
    return not any(imag for _, imag in end.vertices)


def points_of(end: RayEnd) -> Sequence[acb]:
    """From the last vertex to the origin, less the pole."""
    return [
        *(complex_ball(z) - to_ball(end.pole) for z in reversed(end.vertices)),
        acb(to_ball(end.origin - end.pole)),
    ]

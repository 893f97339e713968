"""Turn what the solver knows of the ends into exact paths, exponents and vectors."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq_mat, fmpz_mat

from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import IMAGINARY, ZERO, Expr, number, power
from flintcore.numbers.balls import to_ball, to_fmpq
from flintcore.numbers.decimals import round_significant
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.linear import rays
from flintcore.proof.check.linear.analytic import enclosed
from flintcore.proof.check.linear.problem import ExactSubsystem
from flintcore.proof.check.linear.singular import leading_matrix, sheared
from flintcore.proof.check.linear_certificate import Complex, FrobeniusData, Path, RayEnd
from flintcore.series.linear.ball_series import Values
from flintcore.series.linear.form import Matrix
from flintcore.series.linear.fractions import is_zero, over_one_denominator

_FIGURES = 4  # of a point that the theorem prints
_STRETCH = 1.3
_MOST_STRETCHES = 24
_MOST_TURN = 0.3
_SIMPLE = 1000  # the largest denominator of a rational exponent


@dataclass(frozen=True)
class SeriesSketch:
    shear: tuple[int, ...]
    exponents: tuple[complex, ...]
    reach: float


@dataclass(frozen=True)
class RaySketch:
    """`route(bits)` gives a path, from its origin on, along which errors shrink by so much."""

    route: Callable[[int], Sequence[complex]]
    growth: float
    count: int


@dataclass(frozen=True)
class Sketch:
    """Of one block. An end that is None is an ordinary point."""

    left: SeriesSketch | RaySketch | None
    meeting: float  # where the eigenfunction is not small
    right: SeriesSketch | RaySketch | None


def path_of(block: ExactSubsystem, sketch: Sketch, centre: Values, box: Values, bits: int) -> Path:
    ends: list[FrobeniusData | RayEnd | None] = []
    for side, end in ((-1, sketch.left), (1, sketch.right)):
        if isinstance(end, SeriesSketch):
            ends.append(_series_end(block, side, end, centre))
        else:
            ends.append(None if end is None else _ray_end(block, side, end, centre, box, bits))
    return Path(ends[0], Fraction(sketch.meeting), ends[1])


def _series_end(
    block: ExactSubsystem, side: int, sketch: SeriesSketch, centre: Values
) -> FrobeniusData:
    place, reach = block.end(side).place, round_significant(Fraction(sketch.reach), 2)
    x = (
        to_ball(side / reach)
        if isinstance(place, str)
        else enclosed([place - side * reach], {})[0].real
    )
    leading = leading_matrix(sheared(block, block.piece(x, centre), side, sketch.shear))
    leading = tuple(tuple(map(_simplified, row)) for row in leading)
    exponents, vectors = [], list[tuple[Expr, ...]]()
    for rough in sketch.exponents:
        if len(leading) == 2:
            exponent = _root(leading, rough, centre)
            (a, b), (c, d) = leading
            own: list[tuple[Expr, ...]] = [
                (b, exponent - a)
                if b is not ZERO or not is_zero(exponent - a)
                else (exponent - d, c)
            ]
        else:
            exponent = number(Fraction(rough.real).limit_denominator(_SIMPLE))
            own = _kernel(leading, exponent)
        if exponent not in exponents:
            exponents += [exponent] * len(own)
            vectors += own
    return FrobeniusData(sketch.shear, tuple(exponents), tuple(vectors), reach)


def _simplified(expr: Expr) -> Expr:
    top, bottom = over_one_denominator([expr], True)
    return top / bottom


def _root(leading: Matrix, rough: complex, centre: Values) -> Expr:
    """The eigenvalue of a 2 by 2 matrix that is near a number."""
    (a, b), (c, d) = leading
    mean, square = _simplified((a + d) / 2), _simplified((a - d) ** 2 / 4 + b * c)
    offset = rough - complex(enclosed([mean], centre)[0])
    if square is ZERO:
        return mean
    # The root is mostly a rational multiple of one parameter plus a rational number.
    for name in (*(square.leaves & centre.keys()), None):
        slope = complex(enclosed([partial(square, name)], centre)[0]) / (2 * offset) if name else 0j
        guess = (
            _rational(offset - slope * complex(centre[name])) + _rational(slope) * name
            if name
            else _rational(offset)
        )
        if is_zero(guess * guess - square):
            return mean + guess
    unit = _rational(offset / abs(offset), 4)  # so that the root is taken far from its cut
    return mean + unit * power(_simplified(square / unit**2), Fraction(1, 2))


def _rational(z: complex, most: int = _SIMPLE) -> Expr:
    real, imag = (Fraction(x).limit_denominator(most) for x in (z.real, z.imag))
    return real + imag * IMAGINARY


def _kernel(leading: Matrix, exponent: Expr) -> list[tuple[Expr, ...]]:
    rows = [
        [z - (exponent if i == j else 0) for j, z in enumerate(row)]
        for i, row in enumerate(leading)
    ]
    is_rational = all(z.op == "number" for row in rows for z in row)
    require(is_rational, "start-series", "for a system, the exponents must be rational")
    whole, _ = fmpq_mat([[to_fmpq(z.data) for z in row] for row in rows]).numer_denom()
    basis, count = fmpz_mat(whole).nullspace()
    require(count > 0, "start-series", "for a system, the exponents must be rational")
    return [tuple(number(int(basis[i, j])) for i in range(len(rows))) for j in range(count)]


def _ray_end(
    block: ExactSubsystem, side: int, sketch: RaySketch, centre: Values, box: Values, bits: int
) -> RayEnd:
    """The last vertex moves out until the coefficients beyond it are near their limits."""
    first, *middle, last = sketch.route(bits)
    figures = (
        _FIGURES + max(0, math.ceil(math.log10(abs(first) / abs(last - first))))
        if first
        else _FIGURES
    )
    origin, growth = _short(first, figures)[0], Fraction(sketch.growth).limit_denominator(12)
    matrix, corner = block.piece(to_ball(origin), centre), (middle or [first])[-1]
    moved: dict[Fraction, Matrix] = {}
    for stretch in range(_MOST_STRETCHES):
        vertices = tuple(
            _short(z, figures) for z in (*middle, corner + (last - corner) * _STRETCH**stretch)
        )
        # Powers of x are simplest about zero, if the ray from there has much the same direction.
        turn = cmath.phase(complex(*vertices[-1]) / (last - corner))
        for pole in dict.fromkeys((origin, Fraction(0)) if abs(turn) < _MOST_TURN else (origin,)):
            end = RayEnd(origin, vertices, pole, growth, sketch.count)
            moved[pole] = moved.get(pole) or rays.along_path(matrix, end, centre)
            try:
                rays.cone(block, moved[pole], end, box)
            except Refused as refusal:
                failure = refusal
            else:
                return end
    raise failure


def _short(z: complex, figures: int) -> Complex:
    real, imag = (
        round_significant(Fraction(x if abs(x) > 1e-9 * abs(z) else 0), figures)
        for x in (z.real, z.imag)
    )
    return Fraction(real), Fraction(imag)

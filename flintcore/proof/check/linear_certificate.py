"""A certificate for a linear eigenproblem. It holds only choices: the checker computes the rest."""

from dataclasses import dataclass
from fractions import Fraction

from flint import acb

from flintcore.expressions.graph import Expr
from flintcore.numbers.balls import to_ball

Complex = tuple[Fraction, Fraction]
MOST_BITS = 1 << 16


@dataclass(frozen=True)
class FrobeniusData:
    """A regular singular end, where t is the distance from it, or 1/|x|.

    The states times t^shear are, in each solution, t^exponent (vector + O(t)).
    """

    shear: tuple[int, ...]
    exponents: tuple[Expr, ...]
    vectors: tuple[tuple[Expr, ...], ...]
    reach: Fraction  # the t at which the series is summed


@dataclass(frozen=True)
class RayEnd:
    """An infinite end. The path leaves the axis at `origin` and passes the vertices.

    It goes on from the last along the ray from `pole`, a point of the axis.
    """

    origin: Fraction
    vertices: tuple[Complex, ...]
    pole: Fraction
    growth: Fraction  # the solutions' rates grow as this power of x
    count: int  # of the recessive solutions


@dataclass(frozen=True)
class Path:
    """Of one set of coupled functions. An end that is None is an ordinary point."""

    left: FrobeniusData | RayEnd | None
    meeting: Fraction
    right: FrobeniusData | RayEnd | None


@dataclass(frozen=True)
class Isolation:
    """The determinants are bounded within `radii` of the centre, in each real and imaginary part.

    They have one zero within 2^-depth of that.
    """

    centre: tuple[Complex, ...]  # a value of each parameter
    radii: tuple[Fraction, ...]
    depth: int
    paths: tuple[Path, ...]
    bits: int


@dataclass(frozen=True)
class Count:
    """The determinant is interpolated at so many points of a circle round a rectangle.

    It is bounded on a disc that is `ratio` times as large.
    """

    low: Complex
    high: Complex
    points: int
    ratio: int
    path: Path
    bits: int


LinearCertificate = Isolation | Count


def complex_ball(z: Complex) -> acb:
    return acb(to_ball(z[0]), to_ball(z[1]))

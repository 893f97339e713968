"""What the checker is given. All of it is exact and picklable, and none of it is trusted."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from flint import arb, arb_mat, arb_poly, fmpq_mat, fmpz_poly

from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Functional
from flintcore.numbers.balls import from_binary, midpoint, to_ball, to_fmpq
from flintcore.proof.check.block import Block, Formal
from flintcore.series.ball import OutsideDomain
from flintcore.support.work import spend_on_fraction

Vector = tuple[Fraction, ...]
Matrix = tuple[Vector, ...]  # by rows


@dataclass(frozen=True)
class Polynomial:
    """Coefficient n is mantissas[n] 2^exponent."""

    mantissas: tuple[int, ...]
    exponent: int

    @cached_property
    def _integers(self) -> fmpz_poly:
        """Python's long integers are slow to convert, and each lemma reads the same ones."""
        return fmpz_poly(list(self.mantissas))

    def __reduce__(self) -> tuple[type["Polynomial"], tuple[tuple[int, ...], int]]:
        return Polynomial, (self.mantissas, self.exponent)

    def balls(self) -> arb_poly:
        return arb_poly(self._integers) * arb((1, self.exponent))

    def norm(self) -> arb:
        return arb((sum(map(abs, self.mantissas)), self.exponent))

    def at_zero(self) -> Fraction:
        return from_binary(sum(self.mantissas[:1]), self.exponent)

    def at_one(self) -> Fraction:
        return from_binary(sum(self.mantissas), self.exponent)


@dataclass(frozen=True)
class Effort:
    """The precision and the length of series for one bound. They affect only its sharpness."""

    bits: int
    terms: int


@dataclass(frozen=True)
class Opening:
    """The solution from the start to t = `radius`, in powers of t / radius."""

    ramification: int
    radius: Fraction
    heads: tuple[tuple[Expr, ...], ...]  # by function: the first coefficients in t, exactly
    orbit: tuple[Polynomial, ...]  # by state: the terms after the head
    variation: tuple[tuple[Polynomial, ...], ...]  # their derivatives, by parameter
    reach: Vector  # by parameter: the distance from the candidate that the bounds must cover
    fine: Effort
    coarse: Effort


@dataclass(frozen=True)
class Step:
    """The solution over one step, in a variable that runs from 0 to 1."""

    width: Fraction
    orbit: tuple[Polynomial, ...]
    variation: tuple[tuple[Polynomial, ...], ...]  # the fundamental matrix
    reach: Vector  # by state: the distance from the orbit, at the left end, to cover
    fine: Effort
    coarse: Effort


@dataclass(frozen=True)
class Arc:
    """The solution between two neighbouring places, from its origin at one of them.

    It is written in a variable of its own, which is `start` at the origin and rises from there.
    """

    direction: int  # 1 if the origin is the left place, -1 if it is the right one
    start: Fraction
    signs: tuple[tuple[Expr, int], ...]  # of the arguments of piecewise functions
    opening: Opening | None
    parameters: tuple[str, ...]  # of the opening: the problem's, and free coefficients
    candidate: Vector
    steps: tuple[Step, ...]
    block: (
        Block | Formal | None
    )  # if the other place is infinite, or the edge of a logarithmic chart


@dataclass(frozen=True)
class Conserved:
    """A first integral, and the state that Lemma 4 leaves unmatched because of it."""

    formula: Expr
    state: Expr


@dataclass(frozen=True)
class Certificate:
    parameters: tuple[str, ...]  # the names that the theorem encloses
    candidate: Vector  # by named parameter of the problem
    reach: Vector
    cuts: tuple[Expr, ...]  # the places between the arcs
    arcs: tuple[Arc, ...]  # from left to right
    normalisation: Functional | None  # one more condition, which the theorem then states
    bits: int  # for Lemma 4, whose linear algebra loses what the solutions grow by
    conserved: Conserved | None = None

    @property
    def steps(self) -> tuple[Step, ...]:
        return tuple(step for arc in self.arcs for step in arc.steps)

    @property
    def fine_bits(self) -> int:
        openings = (arc.opening for arc in self.arcs if arc.opening)
        return max([*(x.fine.bits for x in openings), *(x.fine.bits for x in self.steps)])


def upper_bound(ball: arb) -> Fraction:
    if not ball.is_finite() or not abs(ball) < arb((1, 1 << 24)):
        raise OutsideDomain("a bound is infinite")
    if ball.is_zero():
        return Fraction(0)
    # The floor keeps the fraction of a bound such as exp(-10^12) small enough to hold.
    bound = midpoint(ball.upper().max(arb((1, -(1 << 20)))).upper())
    spend_on_fraction(bound.numerator.bit_length(), bound.denominator.bit_length())
    return bound


def exact_matrix(rows: Iterable[Iterable[Fraction]]) -> fmpq_mat:
    return fmpq_mat([[to_fmpq(entry) for entry in row] for row in rows])


def ball_matrix(rows: Iterable[Iterable[Fraction]]) -> arb_mat:
    return arb_mat([[to_ball(entry) for entry in row] for row in rows])


def column(entries: Iterable[Fraction]) -> arb_mat:
    return ball_matrix([entry] for entry in entries)


def diagonal(entries: Vector) -> Matrix:
    places = range(len(entries))
    return tuple(tuple(entry * (j == k) for k in places) for j, entry in enumerate(entries))


def upper_bounds(matrix: arb_mat) -> Matrix:
    return tuple(tuple(map(upper_bound, row)) for row in matrix.tolist())

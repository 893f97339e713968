"""The part of a certificate that speaks of an infinite end. It is plain data, and not trusted."""

from dataclasses import dataclass
from fractions import Fraction

from flintcore.expressions.graph import Expr

Growth = tuple[Fraction, Fraction]  # (a, p) stands for exp(a (r - R)) (r / R)^p


@dataclass(frozen=True)
class Block:
    """A moving set that holds the solution on [R, inf): an isolating block in Conley's sense.

    The decaying states are centre(r) + scale(r) (frame z). The coordinates z come in groups of one
    or two, each of length at most 1; the first groups are the exits. Each other state drifts: it is
    within `arrival` of its centre at R and within `wander` of it ever after.
    """

    centre: tuple[Expr, ...]
    decaying: tuple[int, ...]
    scales: tuple[Growth, ...]
    frame: tuple[tuple[Fraction, ...], ...]  # by rows
    exits: tuple[int, ...]  # the sizes of the groups
    entries: tuple[int, ...]
    arrival: tuple[Fraction, ...]
    wander: tuple[Fraction, ...]

    @property
    def drifting(self) -> list[int]:
        return [j for j in range(len(self.centre)) if j not in self.decaying]


@dataclass(frozen=True)
class MonomialSum:
    """The real part of a sum of monomials. Only the terms of the head are followed exactly."""

    head: tuple[Expr, ...]
    rest: tuple[Expr, ...]


@dataclass(frozen=True)
class BlockMode:
    """An approximate solution of the linearised equations, and a bound of its amplitude."""

    functions: tuple[MonomialSum, ...]
    weight: Expr
    exits: bool


@dataclass(frozen=True)
class Formal:
    """A block about a formal solution, which may hold the problem's parameters and its own."""

    amplitudes: tuple[str, ...]  # its own parameters
    candidate: tuple[Fraction, ...]
    reach: tuple[Fraction, ...]
    centre: tuple[MonomialSum, ...]  # by function
    modes: tuple[BlockMode, ...]
    fixed: tuple[tuple[str, Expr], ...]  # parameters of a behaviour that the equations determine
    bits: int  # by which a term must be smaller than the largest to count as an error

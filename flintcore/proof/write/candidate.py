"""What the writer of a certificate needs to know of the approximate solution."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Functional


class Candidate(Protocol):
    """Its methods raise `Refused` if the accuracy cannot be had."""

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that the theorem is to enclose."""

    @property
    def normalisation(self) -> Functional | None:
        """The condition that fixes its amplitude, if the problem has none."""

    def parameters(self, bits: int) -> Mapping[str, Fraction]:
        """Each to this relative accuracy, or zero if it cannot be told from that.

        Until `confirm` is called, that accuracy is only expected.
        """

    def confirm(self) -> bool:
        """Make sure of the parameters' accuracy from now on. True if the last ones lacked it."""

    def value(self, node: Expr, place: Expr, bits: int) -> Fraction:
        """That of a function or derivative."""

    def estimate(self, quantity: Functional) -> Fraction:
        """Its rough value, or zero if it cannot be told from that."""

    def span(self) -> tuple[Fraction, Fraction]:
        """The part of the domain in which it has its shape."""


@dataclass(frozen=True)
class Aim:
    """In bits: relative to the parameters' units, and for `closeness` to the solution's size."""

    width: int  # of the enclosures
    accuracy: int  # of the candidate
    closeness: int  # to the asymptote, before a block is tried
    sharpness: int  # of the fundamental matrices

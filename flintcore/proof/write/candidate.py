"""What the writer of a certificate needs to know of the approximate solution."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import VARIABLE, Expr, number, substitute
from flintcore.expressions.model import Functional
from flintcore.proof.check.certificate import Vector
from flintcore.proof.check.charts import ArcVariable
from flintcore.proof.check.equations import VectorField
from flintcore.proof.write.cuts import rough
from flintcore.proof.write.numbers import dyadic, size, two_to
from flintcore.proof.write.tuning import SAMPLES


class Approximation(Protocol):
    """Its methods raise `Refused` if the accuracy cannot be had."""

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that the theorem is to enclose."""

    @property
    def normalisation(self) -> Functional | None:
        """The condition that fixes its amplitude, if the problem has none."""

    def parameters(self, bits: int) -> Mapping[str, Fraction]:
        """Each to this relative accuracy, or zero if it cannot be told from that."""

    def value(self, node: Expr, place: Expr, bits: int) -> Fraction:
        """The value of a function or derivative."""

    def estimate(self, quantity: Functional) -> Fraction:
        """Its rough value, or zero if it cannot be told from that."""

    def powers(
        self, expr: Expr, side: int, origin: Fraction, bits: int, depth: int
    ) -> Mapping[Fraction, Fraction] | None:
        """A formula at an infinite end, by powers of side (x - origin), to so many orders.

        It stops before a term of another kind. It is None if that is no small term, or if the end
        has no expansion.
        """

    def span(self) -> tuple[Fraction, Fraction]:
        """The part of the domain in which it has its shape."""


def samples(candidate: Approximation) -> list[Fraction]:
    """Points inside the span, with short binary expansions."""
    low, high = candidate.span()
    unit = two_to(size(high - low) - 12)
    points = (low + (high - low) * Fraction(2 * n + 1, 2 * SAMPLES) for n in range(SAMPLES))
    return [round(x / unit) * unit for x in points]


def state_at(
    candidate: Approximation,
    chart: ArcVariable,
    field: VectorField,
    symbols: Mapping[Expr, Fraction],
    position: Fraction,
    bits: int,
) -> Vector:
    """The states of an arc at a position of it."""
    here = {VARIABLE: number(position)}
    place, known = substitute(chart.local(VARIABLE), here), dict(symbols)
    for x in field.states[: field.moving]:
        # Each derivative by the problem's variable is affine in that by the arc's.
        local = substitute(chart.local(x), here)
        rest, slope = (rough(y, known | {x: Fraction(0)}, bits) for y in (local, partial(local, x)))
        known[x] = dyadic((candidate.value(x, place, bits) - rest) / slope, bits + 8)
    return tuple(known[x] for x in field.states)


def expansion(
    candidate: Approximation, chart: ArcVariable, bits: int, depth: int, expr: Expr
) -> Mapping[Fraction, Fraction] | None:
    """A formula in an arc's variable and states, by powers of that variable as it tends to inf."""
    if chart.edge is not None or chart.origin.leaves:
        return None
    mirrored = {x: chart.direction ** x.data[1] * x for x in expr.leaves if x.op == "function"}
    expr = substitute(expr, mirrored | {VARIABLE: chart.position(VARIABLE)})
    origin = rough(chart.origin, {}, bits) - chart.direction * chart.start
    return candidate.powers(expr, chart.direction, origin, bits, depth)


@dataclass(frozen=True)
class Aim:
    """In bits: relative to the parameters' units, and for `closeness` to the solution's size."""

    width: int  # of the enclosures
    accuracy: int  # of the candidate
    closeness: int  # to the asymptote, before a block is tried
    sharpness: int  # of the fundamental matrices

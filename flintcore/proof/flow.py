"""Lemma 2: one step at regular points, bounded from the defect of untrusted polynomials."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import arb, arb_mat

from flintcore.evaluation import evaluate, to_ball
from flintcore.graph import VARIABLE, Expr
from flintcore.proof.certificate import Effort, Polynomial, Step, column, upper_bound
from flintcore.proof.equations import VectorField
from flintcore.proof.hypotheses import require, within_domain
from flintcore.proof.link import Link
from flintcore.runtime import working_precision
from flintcore.series.ball import BallSeries, BallSeriesRing


@dataclass(frozen=True)
class Stretch:
    """The interval [left, left + width], on which the equations read dy/ds = width F."""

    field: VectorField
    left: Fraction
    width: Fraction

    def along(self, exprs: Iterable[Expr], states: Sequence[BallSeries]) -> list[BallSeries]:
        """Each expression times the width."""
        ring, width = BallSeriesRing(states[0].terms), to_ball(self.width)
        leaves = dict(zip(self.field.states, states, strict=True))
        leaves[VARIABLE] = ring.series([to_ball(self.left), width])
        return [value.scaled(width) for value in evaluate(exprs, ring, leaves)]

    def defect(self, orbit: Sequence[Polynomial], effort: Effort) -> list[arb]:
        """Bounds of |P' - width F(P)|."""
        with working_precision(effort.bits, effort.terms):
            polynomials = [each.balls() for each in orbit]
            rates = self.along(self.field.rates, [BallSeries(p, effort.terms) for p in polynomials])
            return [
                (BallSeries(p.derivative(), effort.terms) - rate).norm()
                for p, rate in zip(polynomials, rates, strict=True)
            ]

    def jacobian(self, states: Sequence[BallSeries]) -> list[list[BallSeries]]:
        size = len(states)
        entries = [entry for row in self.field.jacobian for entry in row]
        # F is evaluated too, since its derivative may be defined where it is not.
        values = self.along([*entries, *self.field.rates], states)
        return [values[j * size : (j + 1) * size] for j in range(size)]


def norms(rows: Iterable[Iterable[BallSeries]]) -> arb_mat:
    return arb_mat([[entry.norm() for entry in row] for row in rows])


def dot(left: Iterable[BallSeries], right: Iterable[BallSeries]) -> BallSeries:
    first, *rest = (a * b for a, b in zip(left, right, strict=True))
    return sum(rest, first)


def bound_step(task: tuple[VectorField, Fraction, Step]) -> Link:
    """With X the fundamental matrix given and A = width dF/dy over the tube, Gronwall gives

    |w| <= exp(|A|) (|P' - width F(P)| + |A X - X'| reach), provided that X(0) is the identity
    and |X| reach + |w| stays inside the tube.
    """
    field, left, step = task
    size, terms = len(field.states), step.coarse.terms
    require(
        step.width > 0
        and len(step.orbit) == len(step.reach) == size
        and min(step.reach) > 0
        and [[x.at_zero() for x in row] for row in step.variation]
        == [[j == k for k in range(size)] for j in range(size)],
        "shape",
        "a step is malformed",
    )
    stretch, place = Stretch(field, left, step.width), f"near {float(left):.6g}"
    with within_domain(place), working_precision(step.coarse.bits, terms):
        defect = arb_mat([[entry] for entry in stretch.defect(step.orbit, step.fine)])
        polynomials = [[x.balls() for x in row] for row in step.variation]
        variation = [[BallSeries(x, terms) for x in row] for row in polynomials]
        reach = column(step.reach)
        moved = (norms(variation) * reach).entries()
        tube = [(2 * distance).upper() for distance in moved]
        slopes = stretch.jacobian(
            [BallSeries(p.balls(), terms, b) for p, b in zip(step.orbit, tube, strict=True)]
        )
        residual = norms(
            (
                dot(slopes[j], (row[k] for row in variation))
                - BallSeries(polynomials[j][k].derivative(), terms)
                for k in range(size)
            )
            for j in range(size)
        )
        error = (norms(slopes).exp() * (defect + residual * reach)).entries()
        require(all(moved[j] + error[j] < tube[j] for j in range(size)), "step-tube", place)
        return Link(
            entry=tuple(p.at_zero() for p in step.orbit),
            reach=step.reach,
            exit=tuple(p.at_one() for p in step.orbit),
            jacobian=tuple(tuple(x.at_one() for x in row) for row in step.variation),
            error=tuple(map(upper_bound, error)),
            tube=tuple(map(upper_bound, tube)),
        )

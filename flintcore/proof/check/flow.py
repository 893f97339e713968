"""Lemma 2: one step at regular points, bounded from the defect of untrusted polynomials."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from weakref import WeakKeyDictionary

from flint import arb, arb_mat, arb_poly, ctx

from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.graph import ONE, VARIABLE, Expr
from flintcore.numbers.balls import to_ball
from flintcore.numbers.decimals import decimal_text
from flintcore.proof.check.certificate import (
    Effort,
    Polynomial,
    Step,
    Vector,
    column,
    upper_bound,
    upper_bounds,
)
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.hypotheses import guarded, require
from flintcore.proof.check.link import Link
from flintcore.series.ball import BallSeries, BallSeriesRing, spend_on_product
from flintcore.support.runtime import working_precision
from flintcore.support.work import metered, spend, spend_on_balls

# The writer of a certificate has mostly just asked for the same bound, which is the dearest one.
_DEFECTS: WeakKeyDictionary[Polynomial, dict[object, tuple[list[arb], float]]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Stretch:
    """The interval [left, left + width], on which the equations read dy/ds = width F."""

    field: VectorField
    left: Fraction
    width: Fraction

    def along(self, exprs: Iterable[Expr], states: Sequence[BallSeries]) -> list[BallSeries]:
        ring = BallSeriesRing(states[0].terms)
        leaves = dict(zip(self.field.states, states, strict=True))
        leaves[VARIABLE] = ring.series([to_ball(self.left), to_ball(self.width)])
        return evaluate(exprs, ring, leaves)

    def defect(self, orbit: Sequence[Polynomial], fine: Effort, coarse: Effort) -> list[arb]:
        """A bound of |P' - width F(P)|. It is remembered for as long as the polynomials exist."""
        known = _DEFECTS.setdefault(orbit[0], {})
        key = self, tuple((x.mantissas, x.exponent) for x in orbit), fine, coarse
        if key in known:
            spend(known[key][1])
        else:
            with metered() as meter:
                known[key] = self._defect(orbit, fine, coarse), meter.spent
        return list(known[key][0])

    def _defect(self, orbit: Sequence[Polynomial], fine: Effort, coarse: Effort) -> list[arb]:
        """|P' - width N / D| <= |D P' - width N| |1 / D|, whose last factor may be rough."""
        field, size = self.field, len(orbit)
        with working_precision(fine.bits, fine.terms):
            polynomials, width = [each.balls() for each in orbit], to_ball(self.width)
            states = [BallSeries(p, fine.terms) for p in polynomials]
            values = self.along([*field.numerators, *field.denominators], states)
            residuals = [
                (below * BallSeries(p.derivative(), fine.terms) - above.scaled(width)).norm()
                for p, above, below in zip(polynomials, values, values[size:], strict=False)
            ]
        with working_precision(coarse.bits, coarse.terms):
            divisors = (BallSeries(x.polynomial, coarse.terms, x.error) for x in values[size:])
            triples = zip(residuals, divisors, field.denominators, strict=True)
            return [x if expr is ONE else x * d.reciprocal().norm() for x, d, expr in triples]

    def jacobian(
        self, states: Sequence[BallSeries], also: Iterable[Expr] = ()
    ) -> list[list[BallSeries]]:
        """width dF/dy; `OutsideDomain` unless that and the other expressions are analytic."""
        size, width = len(states), to_ball(self.width)
        values = self.along(
            [*(entry for row in self.field.jacobian for entry in row), *also], states
        )
        return [[x.scaled(width) for x in values[j * size : (j + 1) * size]] for j in range(size)]


def norms(rows: Iterable[Iterable[BallSeries]]) -> arb_mat:
    return arb_mat([[entry.norm() for entry in row] for row in rows])


def exponential(matrix: arb_mat, units: Vector) -> arb_mat:
    """U exp(U^-1 matrix U) U^-1, which keeps its digits when the states differ widely in size."""
    spend_on_balls(len(units) ** 3 * ctx.prec**0.5 / 4, ctx.prec)
    there, back = (arb_mat(len(units), len(units)) for _ in range(2))
    for j, unit in enumerate(map(to_ball, units)):
        there[j, j], back[j, j] = unit, 1 / unit
    return there * (back * matrix * there).exp() * back


def _residual(row: Sequence[BallSeries], column: Sequence[BallSeries], slope: arb_poly) -> arb:
    """A bound of |row . column - slope|. The products are kept whole, as only the norm is used."""
    total, error = -slope, arb(0)
    for a, x in zip(row, column, strict=True):
        if not a.polynomial.length() and a.error.is_zero():
            continue
        spend_on_product(a.polynomial.length(), x.polynomial.length())
        total += a.polynomial * x.polynomial
        error += a.error * x.norm() + a.norm() * x.error
    return BallSeries(total, total.length(), error).norm()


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
    stretch, place = Stretch(field, left, step.width), f"near {decimal_text(left, 6)}"
    with guarded(place), working_precision(step.coarse.bits, terms):
        defect = arb_mat([[entry] for entry in stretch.defect(step.orbit, step.fine, step.coarse)])
        polynomials = [[x.balls() for x in row] for row in step.variation]
        variation = [[BallSeries(x, terms) for x in row] for row in polynomials]
        reach = column(step.reach)
        moved = (norms(variation) * reach).entries()
        tube = [(2 * distance).upper() for distance in moved]
        states = [BallSeries(p.balls(), terms, b) for p, b in zip(step.orbit, tube, strict=True)]
        slopes = stretch.jacobian(states, field.rates)  # dF/dy may be defined where F is not
        columns = list(zip(*variation, strict=True))
        residual = arb_mat(
            [
                [_residual(row, columns[k], x.derivative()) for k, x in enumerate(own)]
                for row, own in zip(slopes, polynomials, strict=True)
            ]
        )
        growth = exponential(norms(slopes), step.reach)
        defect, slack = growth * defect, growth * residual
        error = (defect + slack * reach).entries()
        require(all(moved[j] + error[j] < tube[j] for j in range(size)), "step-tube", place)
        return Link(
            entry=tuple(p.at_zero() for p in step.orbit),
            reach=step.reach,
            exit=tuple(p.at_one() for p in step.orbit),
            jacobian=tuple(tuple(x.at_one() for x in row) for row in step.variation),
            defect=tuple(map(upper_bound, defect.entries())),
            slack=upper_bounds(slack),
        )

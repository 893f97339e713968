"""A centre of high order: the asymptotic series in 1/r, by Newton's method on formal series.

It serves where the solution nears its limit like a power while other modes are exponential, so that
following it much further is not an option. Free amplitudes are fitted to the state at R.
"""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

from flint import arb, arb_mat

from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.graph import VARIABLE, Expr, add, derivative, number, terms_of
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.certificate import Vector
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.far import CONSTANT, MOST_TERMS, RECIPROCAL, Far, FarRing
from flintcore.proof.write.asymptote import Asymptote, centred, drift_lines
from flintcore.proof.write.balance import Subsystem
from flintcore.proof.write.numbers import dyadic, largest, middle, size
from flintcore.proof.write.remote import is_sharp, modes
from flintcore.support.runtime import working_precision

_NEWTON_STEPS = 12
_FITS = 8  # of the amplitudes in one Newton step; each gains a factor of about R
_JACOBIAN_TERMS = 10  # each Newton step gains about this many orders
_SPARE_TERMS = 8  # beyond those of the centre, in the residual
_GUARD_BITS = 20  # by which the terms that are left out lie below the tolerance
_LONGEST_DENOMINATOR = 12  # of an exponent that gets an amplitude
Series = dict[Fraction, arb]  # the coefficients of the powers of r / R


def with_series(
    field: VectorField,
    curve: Asymptote,
    radius: Fraction,
    state: Vector,
    tolerances: list[float],
    depth: float,
) -> Asymptote:
    """The curve with all terms above the tolerances (log2, by state), down to r^-depth."""
    bits = max(0, round(largest(state) - min(tolerances[: field.moving]))) + 2 * _GUARD_BITS
    with working_precision(4 * bits):
        fit = _Fit(field, curve, radius, state, [x - _GUARD_BITS for x in tolerances], depth, bits)
        for _ in range(_NEWTON_STEPS):
            if not fit.improve():
                break
        centre = fit.centre()
    drift = tuple((j, x) for j, x in enumerate(centre) if j not in curve.decaying)
    return replace(curve, centre=tuple(centre[j] for j in curve.decaying), drift=drift)


class _Fit:
    def __init__(
        self,
        field: VectorField,
        curve: Asymptote,
        radius: Fraction,
        state: Vector,
        floors: list[float],
        depth: float,
        bits: int,
    ) -> None:
        self.field, self.radius, self.state = field, radius, state
        self.floors, self.depth, self.bits = floors, min(depth, MOST_TERMS - _SPARE_TERMS), bits
        values = {x: number(value) for x, value in zip(field.states, state, strict=True)}
        lines = drift_lines(field, curve, radius, values)
        self.base = [lines.get(x) or centred(field, curve, x) for x in field.states]
        self.drifting = [j for j in range(field.moving) if j not in curve.decaying]
        self.parts = [x for x in curve.subsystems if not any(g[0] for g in (x.order, *x.shear))]
        self.parts += [Subsystem((j,), RECIPROCAL, (CONSTANT,)) for j in self.drifting]
        self.terms: list[Series] = [defaultdict(arb) for _ in field.states]
        self.lowest: float | Fraction = 0  # the last power of this Newton step
        self.residuals: list[Series] = []
        self.jacobian: dict[tuple[int, int], Series] = {}

    def centre(self) -> list[Expr]:
        unit = VARIABLE / self.radius
        return [
            add(base, *(dyadic(middle(c), self.bits) * unit**p for p, c in terms.items()))
            for base, terms in zip(self.base, self.terms, strict=True)
        ]

    def improve(self) -> bool:
        """One Newton step, and whether it changed anything."""
        field, centre = self.field, self.centre()
        count = max(len(terms_of(x)) for x in centre) + _SPARE_TERMS
        ring = FarRing(self.radius, min(count, MOST_TERMS))
        # Terms far beyond those of the residual would be guesses, and would lengthen the next step.
        last = min((power for terms in self.terms for power in terms), default=-_SPARE_TERMS)
        self.lowest = max(-self.depth, last - 2 * _SPARE_TERMS)
        states = evaluate(centre, ring, {VARIABLE: ring.variable})
        slopes = evaluate(map(derivative, centre), ring, {VARIABLE: ring.variable})
        rates = self._along(list(field.rates), states, ring)
        self.residuals = [_powers(a - b) for a, b in zip(rates, slopes, strict=True)]
        places = [(j, k) for j in range(field.moving) for k in range(field.moving)]
        short = FarRing(self.radius, _JACOBIAN_TERMS)
        entries = self._along([field.jacobian[j][k] for j, k in places], states, short)
        self.jacobian = dict(zip(places, map(_powers, entries), strict=True))
        # What the terms must add to the base at R.
        bases = evaluate(self.base, ring, {VARIABLE: ring.variable})
        gaps = [
            to_ball(x) - y.at(self.radius).ball() for x, y in zip(self.state, bases, strict=True)
        ]
        changed = self._cancel()
        for _ in range(_FITS):
            if not self._fit(gaps):
                break
            self._cancel()
            changed = True
        return changed

    def _along(self, exprs: list[Expr], states: list[Far], ring: FarRing) -> list[Far]:
        leaves = {
            x: Far(ring, y.terms.items()) for x, y in zip(self.field.states, states, strict=True)
        }
        return evaluate(exprs, ring, leaves | {VARIABLE: ring.variable})

    def _matrix(self, part: Subsystem) -> arb_mat:
        """The leading matrix. For powers it is that in log r, whose eigenvalues are exponents."""
        shears = list(zip(part.states, (shear[1] for shear in part.shear), strict=True))
        length = to_ball(self.radius) if part.is_algebraic else arb(1)
        return arb_mat(
            [
                [
                    self.jacobian[j, k].get(part.order[1] + own - other, arb(0)) * length
                    - to_ball(own * (j == k and part.is_algebraic))
                    for k, other in shears
                ]
                for j, own in shears
            ]
        )

    def _exponents(self, matrix: arb_mat) -> set[Fraction]:
        """The rational eigenvalues. Any other would make the exact simplification too costly."""
        found = set()
        for rate, _ in modes(matrix):
            exponent = Fraction(rate.real).limit_denominator(_LONGEST_DENOMINATOR)
            if abs(rate - exponent) < 1e-9:
                found.add(exponent)
        return found

    def _cancel(self) -> bool:
        """Solve the linearised equations by substitution, from the highest power down."""
        matrices, changed = {part: self._matrix(part) for part in self.parts}, False
        for _ in range(MOST_TERMS * len(self.parts)):
            levels = [
                (power - shear[1] - part.order[1], i)
                for i, part in enumerate(self.parts)
                for j, shear in zip(part.states, part.shear, strict=True)
                for power in self.residuals[j]
            ]
            if not levels or max(levels)[0] < self.lowest:
                break
            level, part = max(levels)[0], self.parts[max(levels)[1]]
            places = [
                (j, level + x[1] + part.order[1])
                for j, x in zip(part.states, part.shear, strict=True)
            ]
            push, matrix = arb_mat([[self.residuals[j][p]] for j, p in places]), matrices[part]
            if part.is_algebraic:
                push *= to_ball(self.radius)
                # At an exponent, what the mode itself would need is a logarithm, and is left.
                push -= self._projection(matrix, level, push)
                step = self._resolvent(matrix, level, push)
                step -= self._projection(matrix, level, step)
            else:
                step = matrix.solve(-push, nonstop=True, algorithm="approx")
            changed |= level < 0 and self._add(part, level, step)
            for j, power in places:
                del self.residuals[j][power]
        return changed

    def _fit(self, gaps: list[arb]) -> bool:
        """Give each decaying power its share of the gap at R, and each drifting state all of it."""
        changed = False
        for part in self.parts:
            if part.is_algebraic:
                gap = arb_mat(
                    [[(gaps[j] - sum(self.terms[j].values())).mid()] for j in part.states]
                )
                matrix = self._matrix(part)
                for exponent in self._exponents(matrix):
                    if exponent < 0 or part.states[0] in self.drifting:
                        step = self._projection(matrix, exponent, gap)
                        changed |= self._add(part, exponent, step)
        return changed

    def _resolvent(self, matrix: arb_mat, level: Fraction, vector: arb_mat) -> arb_mat:
        """(level - matrix)^-1 vector, a hair's breadth beside the level."""
        shift = to_ball(level) + arb((1, -self.bits))
        return (matrix**0 * shift - matrix).mid().solve(vector, nonstop=True, algorithm="approx")

    def _projection(self, matrix: arb_mat, level: Fraction, vector: arb_mat) -> arb_mat:
        """Onto the eigenvectors of this exponent: the residue of the resolvent."""
        for _ in range(2):  # The second time removes what the first leaves of the other modes.
            vector = self._resolvent(matrix, level, vector) * arb((1, -self.bits))
        return vector

    def _add(self, part: Subsystem, level: Fraction, step: arb_mat) -> bool:
        """Add these terms unless all are negligible, and update the residuals to first order."""
        values = [x.mid() for x in step.entries()]
        sizes = [size(x) - self.floors[j] for j, x in zip(part.states, values, strict=True)]
        if not all(x.is_finite() for x in values) or not 0 < max(sizes) < 2 * self.bits:
            return False
        for k, shear, value, excess in zip(part.states, part.shear, values, sizes, strict=True):
            if excess < -_GUARD_BITS:
                continue
            power = level + shear[1]
            self.terms[k][power] += value
            self.residuals[k][power - 1] -= value * to_ball(power / self.radius)
            for j in range(self.field.moving):
                for other, entry in self.jacobian[j, k].items():
                    self.residuals[j][power + other] += entry * value
        return True


def _powers(value: Far) -> Series:
    """Its pure powers whose coefficients are known."""
    terms = value.terms.items()
    return defaultdict(arb, {p: w.ball().mid() for (a, p), w in terms if not a and is_sharp(w)})

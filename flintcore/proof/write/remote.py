"""Leading terms at infinity, and the modes of a matrix."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from fractions import Fraction

from flint import acb_mat, arb, arb_mat

from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.graph import VARIABLE, Expr, walk
from flintcore.proof.check.block import Growth
from flintcore.proof.check.far import Far, FarRing
from flintcore.proof.check.hypotheses import within_domain
from flintcore.proof.check.intervals import Interval, as_fraction
from flintcore.proof.write.tuning import FLAT, LOG_RADIUS, LONGEST_DENOMINATOR
from flintcore.series.ball import OutsideDomain

_HUGE = Fraction(2) ** 4096
_LINEAR = (Fraction(0), Fraction(1))
_BLURRED = 1 - Fraction(1, 2**20)  # so that the stand-in for an exponential is not sharp
# Stand-ins for an unknown value. The later ones serve where the first leaves a function's domain.
_UNKNOWN = [Interval(Fraction(n, 64), Fraction(n + 1, 64)) for n in (23, 171, -24, -172)]


class _RemoteRing(FarRing):
    def exp(self, argument: Far) -> Far:
        """So far out an exponential is all but 0 or infinite, and its digits only cost time."""
        value = super().exp(argument)
        size = value.terms[value.lead].size if value.terms else Fraction(1)
        if size < 1 / _HUGE:  # A plain exponential keeps its sign, so that it may divide.
            least = _BLURRED / _HUGE if argument.lead == _LINEAR else Fraction(0)
            return self.term(Interval(least, 1 / _HUGE), value.lead)
        if value.terms and value.terms[value.lead].low > _HUGE:
            return self.term(Interval(_HUGE, math.inf), value.lead)
        return value


_RING = _RemoteRing(Fraction(2) ** LOG_RADIUS)


def remote(expr: Expr, values: Mapping[Expr, Fraction] | None = None) -> Far:
    """Leaves with no value count as of order one, and what cannot be bounded as growing."""
    known = {leaf: _RING.number(value) for leaf, value in (values or {}).items()}
    for unknown in _UNKNOWN:
        leaves = {leaf: _RING.term(unknown) for leaf in expr.leaves} | known
        with suppress(OutsideDomain):
            return evaluate([expr], _RING, leaves | {VARIABLE: _RING.variable})[0]
    return _RING.term(Interval(Fraction(1), Fraction(2)), (Fraction(1), Fraction(0)))


def is_sharp(weight: Interval) -> bool:
    """Whether it stands for one number, not for a range or for zero."""
    return weight.is_bounded and (weight.high - weight.low) * 2**32 < weight.size


def check_domain(exprs: Iterable[Expr], centre: Mapping[Expr, Expr]) -> None:
    """Refuse at once what no R can mend: the poles of tan r, or a root of a state that tends to 0.

    Only those parts are tried whose states all have a centre.
    """
    blur = _RING.term(Interval.around_zero(_RING.radius**-32), (Fraction(-1), Fraction(0)))
    leaves = {state: remote(value) + blur for state, value in centre.items()}
    leaves[VARIABLE] = _RING.variable
    with within_domain("however far out one looks"):
        evaluate((node for node in walk(exprs) if node.leaves <= leaves.keys()), _RING, leaves)


def coefficient(value: Far, growth: Growth) -> Fraction:
    """The coefficient of a power of r, as a short fraction."""
    weight = value.terms.get(growth, Interval.point(0))
    if not weight.is_bounded:
        return Fraction(0)
    whole, part = divmod(-LOG_RADIUS * as_fraction(growth[1]), 1)
    scale = Fraction(2) ** whole * as_fraction(Interval.point(2).power(part).low)
    found = as_fraction(weight.low + weight.high) / 2 * scale
    is_exact = weight.low == weight.high and not part
    return found if is_exact else found.limit_denominator(LONGEST_DENOMINATOR**2)


def modes(matrix: arb_mat) -> list[tuple[complex, list[arb]]]:
    """Eigenvalues by falling real part, each with a real vector; a complex pair shares a plane."""
    values, vectors = acb_mat(matrix.mid()).eig(right=True, algorithm="approx")
    found = []
    for k, ball in enumerate(values):
        value, vector = complex(ball.mid()), [vectors[j, k].mid() for j in range(len(values))]
        pivot = max(vector, key=lambda entry: abs(entry).mid())
        real, imaginary = zip(*(((x / pivot).real, (x / pivot).imag) for x in vector), strict=True)
        if abs(value.imag) <= FLAT * abs(value):
            found.append([(complex(value.real), list(real))])
        elif value.imag > 0:
            found.append([(value, list(real)), (value, list(imaginary))])
    return [mode for group in sorted(found, key=lambda group: -group[0][0].real) for mode in group]

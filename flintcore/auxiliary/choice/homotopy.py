"""Follow a root as a constant varies, through the complex plane if need be. Nothing is proved.

Two real roots that meet and part again are told apart by letting the constant pass just above the
real line. The paper's oscillator at order 3 needs this between beta = 0.2 and 0.5.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import partial

from flint import acb, acb_poly, arb

from flintcore.auxiliary.choice.orders import OrderSequence
from flintcore.auxiliary.matrix.determinants import Determinants, distance_to_limit, last_row_tags
from flintcore.auxiliary.matrix.hermite_pade import OrderBasis
from flintcore.auxiliary.options import ApproximantOptions
from flintcore.errors import InputError, NoSolution
from flintcore.expressions.evaluation import COMPLEX_BALLS
from flintcore.expressions.model import Model
from flintcore.numbers.balls import to_ball
from flintcore.roots.iteration import Sampler, newton
from flintcore.roots.path_following import BITS, continue_zero
from flintcore.roots.points import Point, shared_digits
from flintcore.support.runtime import working_precision

_RISE = Fraction(1, 64)  # the slope with which the path leaves the real line, and returns
_REAL_DIGITS = BITS // 6  # about half of those carried: a smaller imaginary part is rounding


class FollowedRoot:
    """A root as a function of the constant, at the last value that it reached."""

    def __init__(
        self,
        model: Model,
        constant: str,
        value: Fraction,
        options: ApproximantOptions,
        root: Mapping[str, Fraction],
    ) -> None:
        sequence = OrderSequence(model, options.weight, symbols=1)
        names = list(sequence.start.parameters)
        self._constant, self._value, self._place = constant, value, names.index(constant)
        self._names = [name for name in names if name != constant]
        if set(self._names) != set(root):
            raise InputError(f"the parameters change with {constant}; start from another value")
        condition = sequence.at(options.orders)
        self._sample, self._determinants = condition.sample, condition.determinants
        point = tuple(root[name] for name in self._names)
        self._point = newton(self._section(value), point, BITS) or point

    def _section(self, value: Fraction) -> Sampler:
        """The conditions as functions of the parameters alone."""

        def sample(points: Sequence[Point], bits: int) -> list[list[arb]]:
            place = self._place
            return self._sample([(*p[:place], value, *p[place:]) for p in points], bits)

        return sample

    def move_to(self, goal: Fraction) -> dict[str, Fraction]:
        reached, point = continue_zero(self._section, self._point, self._value, goal)
        if reached != goal:
            beyond = _through_complex_plane(
                self._determinants, self._place, self._point, self._value, goal
            )
            if beyond is None:
                raise NoSolution(
                    f"the root meets another and leaves the real line near {self._constant} = "
                    f"{float(reached):.6g}; stop before that, or try another order"
                )
            point = beyond
        self._value, self._point = goal, point
        return dict(zip(self._names, point, strict=True))


def _through_complex_plane(
    determinants: Determinants, place: int, zero: Point, origin: Fraction, goal: Fraction
) -> Point | None:
    """The root at the goal, if it is real again. The constant is parameter number `place`.

    A complex coordinate is held as re + im and re - im, which are equal on the real line.
    """

    def sample(along: Fraction, points: Sequence[Point], bits: int) -> list[list[arb]]:
        height = _RISE * (along - origin) * (goal - along) / abs(goal - origin)
        with working_precision(bits + 2 * determinants.loss + 64):
            constant, rows = acb(to_ball(along), to_ball(height)), []
            for point in points:
                halves = zip(point[::2], point[1::2], strict=True)
                values = [acb(to_ball(a + b), to_ball(a - b)) / 2 for a, b in halves]
                values.insert(place, constant)
                rows.append([x for z in _values(determinants, values) for x in (z.real, z.imag)])
            return rows

    start = tuple(x for x in zero for _ in range(2))
    reached, end = continue_zero(lambda along: partial(sample, along), start, origin, goal)
    is_real = shared_digits(end[::2], end[1::2]) > _REAL_DIGITS
    return end[::2] if reached == goal and is_real else None


def _values(determinants: Determinants, parameters: Sequence[acb]) -> list[acb]:
    # The path stays near the real line, where the principal branches continue the real functions.
    expansion, found = determinants.expansion(COMPLEX_BALLS, parameters), []
    for pair, pivoting in zip(determinants.pairs, determinants.pivotings, strict=True):
        u_terms = pivoting.layout.support.terms(expansion, pair, len(pivoting.pivots))
        tags = last_row_tags(pivoting.layout, distance_to_limit(expansion, pair), acb(1))
        basis = OrderBasis(pivoting.layout, u_terms, COMPLEX_BALLS.number, acb_poly, *tags)
        for pivot in pivoting.pivots:
            basis.advance(pivot)
        found.append(basis.determinant())
    return found

"""Shots for periodic and antiperiodic conditions, by the Floquet discriminant.

A level is a zero of d = det(K^-1 T - 1), where T carries (y, y') across the domain and the
conditions are (y, y')(b) = K (y, y')(a). The levels interlace with those of y(a) = y(b) = 0, so
one solution's zeros and the sign of d count them. They often come in exact pairs, so the step is
Schröder's, which converges quadratically to a double zero as well.
"""

import math

from gmpy2 import mpfr

from flintcore.numeric.spectra.counted.coefficients import constant
from flintcore.numeric.spectra.counted.layout import CellRow, Cover, lay_out
from flintcore.numeric.spectra.counted.problem import CountedProblem
from flintcore.numeric.spectra.counted.prufer import CellStep, PruferShot, TracedSolution, carried
from flintcore.numeric.spectra.counted.starts import ShotStart
from flintcore.numeric.spectra.tuning import BITS, FINER_BITS
from flintcore.series.floats import Real, float_precision, from_ball, shifted, size_of
from flintcore.support.runtime import working_precision


def _ratios(problem: CountedProblem) -> list[Real]:
    assert problem.equation.coupling is not None
    return [from_ball(constant(each)) for each in problem.equation.coupling]


def _whole(problem: CountedProblem, value: Real, bits: int) -> CellRow:
    return lay_out(problem, float(value), float(value), bits, Cover(problem.axis.ends, 2))


def _defect(
    layout: CellRow, value: Real, spare: int = 0
) -> tuple[tuple[Real, Real, Real, Real], TracedSolution]:
    """K^-1 T - 1 by rows, and the solution that starts with y = 0."""
    steps = [CellStep(span, value, spare) for span in layout.spans]
    u, v = (carried(steps, ShotStart(mpfr(k), mpfr(1 - k)), 0) for k in (1, 0))
    (a, c), (b, d), (first, second) = u.states[-1], v.states[-1], _ratios(layout.problem)
    return (a / first - 1, b / first, c / second, d / second - 1), v


def is_self_adjoint(problem: CountedProblem) -> bool:
    """Whether the conditions are separated, or det K is det T."""
    if problem.equation.coupling is None:
        return True
    value = problem.guess(math.pi) or mpfr(0)
    p = _defect(_whole(problem, value, BITS // 2), value)[1].p[-1]
    return size_of(p * math.prod(_ratios(problem)) - 1) < FINER_BITS - BITS // 2


def lost_bits(problem: CountedProblem, value: Real) -> int:
    """Behind a barrier, d is a difference of products that are exp(2 e-folds) times as large."""
    e_folds = problem.survey.variation(float(value), *problem.axis.ends)
    return 16 + 32 * math.ceil(max(0, e_folds - problem.survey.phase(float(value)) - 1) * 3 / 32)


def shoot_around(
    problem: CountedProblem, value: Real, bits: int, slope_bits: int, counts: bool
) -> PruferShot:
    working = bits + lost_bits(problem, value)
    with working_precision(2 * working), float_precision(2 * working):
        size, layout = abs(value) + problem.scale, _whole(problem, value, working)
        nudge = shifted(size, -bits // 2 - 4)
        found = [_defect(layout, value + k * nudge) for k in (-1, 0, 1)]
        before, d, after = (m[0] * m[3] - m[1] * m[2] for m, _ in found)
        rise, bend = (after - before) / 2, after - 2 * d + before
        defect, from_zero = found[1]
        below = from_zero.zeros() + (d * defect[1] > 0) if counts else 0
        slope, step = math.pi * (below + 1) / size, mpfr("inf")
        if not d:
            step = mpfr(0)
        elif abs(d * bend) < 0.6 * rise * rise:  # it is 1/2 at a double zero, and large between two
            step = -nudge * d * rise / (rise * rise - d * bend)
        angle = -step * slope
        if not abs(angle) < math.pi / 2:
            angle, slope = mpfr(1), mpfr(0)
        return PruferShot(angle, slope, slope_bits, below - (angle > 0))


def periodic_solution(
    layout: CellRow, value: Real, spare: int, bits: int, free_state: int | None
) -> TracedSolution:
    """The periodic solution that starts positive. At a double level, `free_state` chooses it."""
    (a, b, c, d), from_zero = _defect(layout, value, spare)
    y, slope = (b, -a) if abs(a) + abs(b) > abs(c) + abs(d) else (d, -c)
    if free_state is not None:
        y, slope = mpfr(1 - free_state), mpfr(free_state)
    # A value that is zero by symmetry comes out as rounding, which must not decide the sign.
    is_zero = size_of(y * from_zero.wave_number(0)) < size_of(slope) - bits / 2
    sign = 1 if (slope if is_zero else y) > 0 else -1
    return carried(from_zero.steps, ShotStart(sign * y, sign * slope), 0)

"""Solve to a given accuracy: Newton's method, and a finer mesh or farther cuts as needed."""

import math
from collections.abc import Sequence

import numpy as np

from flintcore.analysis.normal_form import octaves_of
from flintcore.errors import NoSolution
from flintcore.numeric.budgets import LOCAL_END_EFFORT, spend
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.numeric.collocation.coordinates import LEFT, RIGHT
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.damped_newton import newton
from flintcore.numeric.collocation.remeshing import coarsened, halved
from flintcore.numeric.collocation.truncation import Cut, NoLimit, examine, with_local_ends
from flintcore.numeric.collocation.tuning import (
    CLEAR_BITS,
    MOST_ENTRIES,
    MOST_INTERVALS,
    MOST_STEPS,
    PATIENCE,
    POWER_DEPTH,
    ROUGH_BITS,
    ROUNDING,
)
from flintcore.numeric.ends.limits import check_limits
from flintcore.series.floats import Breakdown


def adapt(curve: Curve, known: Sequence[Curve] = ()) -> Curve:
    """The solution near the curve, to `curve.bits`."""
    best, stalls, moves, bits = math.inf, 0, 0, curve.bits
    for _ in range(MOST_STEPS):
        curve, known = newton(curve, known), ()
        cuts = [examine(curve, side, bits) for side in (LEFT, RIGHT)]
        mismatch, errors = max(cut.mismatch for cut in cuts), curve.errors()
        # Resolving what a cut does to the curve would be wasted, since the cut will move.
        tolerance = max(-bits, min(mismatch + 1, -ROUGH_BITS / 2))
        if not np.isfinite(curve.scales).all():
            raise Breakdown("the solution passes the range of floats")
        # A gap that still falls, but only as a small power, would put the cut out of reach.
        is_slow = stalls == PATIENCE - 1 and -bits < mismatch < best
        if errors.max() > tolerance:
            # An error far below the worst may be only its echo.
            worst = errors.max() - (2 * CLEAR_BITS if curve.arithmetic == DOUBLES else bits)
            # Halving gains about as many bits as the degree.
            is_twice = errors > max(tolerance + curve.degree, errors.max() - 2)
            curve = halved(curve, errors > max(tolerance, worst), is_twice)
            _check_size(curve)
        elif (other := _with_better_ends(curve, cuts, is_slow)) is not curve:
            curve = other
        elif mismatch > -bits:
            stalls = 0 if mismatch < best - 1 / 4 or _is_short(curve) else stalls + 1
            best = min(best, mismatch)
            moves += 1
            if stalls == PATIENCE:
                raise NoLimit
            # By now the parameters must have values that let the tails die away.
            if moves == 2 and curve.form.model.symbols and curve.arithmetic == DOUBLES:
                _check_parameters(curve)
            for cut in cuts:
                curve = cut.moved(curve) if cut.mismatch > -bits else curve
            curve = coarsened(curve) if curve.arithmetic == DOUBLES else curve
        else:
            return curve
    raise Breakdown("the mesh does not resolve the solution")


def _with_better_ends(curve: Curve, cuts: Sequence[Cut], is_slow: bool) -> Curve:
    sides = [x.side for x in cuts if x.needs_series or (is_slow and x.mismatch > -curve.bits)]
    is_plain = curve.arithmetic == DOUBLES and curve.pin is None
    if not (sides and is_plain):
        return curve
    spend(LOCAL_END_EFFORT)
    return with_local_ends(curve, sides)[0]


def _is_short(curve: Curve) -> bool:
    """Whether a tail may yet begin to fall, at a length that the equations hide.

    A power of x is nearly constant until x is well past the last finite point.
    """
    form, reached = curve.form, np.abs(curve.geometry[..., 0]).max()
    length = max(2.0 ** octaves_of(form.rates), math.exp(POWER_DEPTH) * form.extent)
    return not form.is_finite and reached < length


def _check_parameters(curve: Curve) -> None:
    values = dict(zip(curve.form.symbols, curve.named().values(), strict=True))
    try:
        check_limits(curve.form.model, curve.form.ends, values)
    except NoSolution:
        raise NoLimit from None


def _check_size(curve: Curve) -> None:
    block = (curve.degree + 1) * len(curve.form.states)
    is_narrow = (curve.mesh.high - curve.mesh.low < 10 * ROUNDING * np.abs(curve.mesh.high)).any()
    if is_narrow or len(curve.mesh) > min(MOST_ENTRIES / block**2, MOST_INTERVALS):
        raise Breakdown("the solution is singular, or needs too fine a mesh")

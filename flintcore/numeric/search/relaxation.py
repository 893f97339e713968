"""Pseudo-transient continuation: let a guess relax in a fictitious time, by implicit Euler steps.

It reaches a stable steady state from much further away than Newton's method, which it turns into
as the time step grows (Kelley and Keyes, SIAM J. Numer. Anal. 35, 1998).
"""

import numpy as np

from flintcore.numeric.collocation.adaptation import adapt
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations, Linearisation, lengths
from flintcore.numeric.collocation.tuning import MOST_STEPS
from flintcore.numeric.search.tuning import LARGE, STEP_TOLERANCE
from flintcore.series.floats import Breakdown


def relaxed(curve: Curve) -> Curve:
    functions = [group[0] for group in curve.form.groups]
    equations = Equations(curve)
    slopes = equations.jacobians(curve) / lengths(curve)[..., None, None]
    # At first it outweighs the derivative of each highest rate by its own function.
    inertia = first = max(float(np.abs(slopes[..., g[-1], g[0]]).max()) for g in curve.form.groups)
    residual = equations.residual(curve)
    for _ in range(MOST_STEPS):
        if not inertia > STEP_TOLERANCE * first:
            return adapt(curve)
        linear = Linearisation(equations, curve, inertia)
        step = linear.step(residual)
        change = np.abs(step.values[..., functions]).max() / LARGE
        trial = linear.moved(curve, step, min(1.0, 1 / change))
        if (following := equations.residual(trial)).is_finite:
            curve, residual = trial, following
        inertia *= float(np.clip(2 * change, 1 / 8, 4)) if following.is_finite else 4
    raise Breakdown("the guess does not relax to a steady state")

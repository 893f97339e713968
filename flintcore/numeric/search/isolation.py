"""Tell an isolated solution from a member of a family.

A mesh and its cuts break the symmetry behind a family, so that the discrete problem can have one
solution, at a place that means nothing. The condition number tells them apart: that of an isolated
solution converges as the mesh and the cuts improve, and that of a family grows without bound.
"""

from dataclasses import replace

import numpy as np

from flintcore.numeric.collocation.adaptation import adapt
from flintcore.numeric.collocation.comparing import is_same
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations, Linearisation, Residual
from flintcore.numeric.collocation.remeshing import halved
from flintcore.numeric.collocation.tuning import CLEAR_BITS, SETTLED
from flintcore.series.floats import Breakdown


class NotIsolated(Breakdown):
    def __str__(self) -> str:
        return "the equations and conditions leave the solution free to move"


def check_isolated(curve: Curve) -> None:
    if curve.form.is_linear and not any(end.is_open for end in curve.form.ends):
        return  # no cut hides a family from the refinement
    # A family is conditioned as badly as its curve is accurate.
    if (first := _condition(curve)) < 2 * curve.bits / 3:
        return
    finer = replace(halved(curve, np.ones(len(curve.mesh), bool)), bits=curve.bits + CLEAR_BITS + 1)
    try:
        finer = adapt(finer)
        is_steady = abs(_condition(finer) - first) < 1 and is_same(curve, finer, SETTLED)
    except Breakdown:
        is_steady = False
    if not is_steady:
        raise NotIsolated


def _condition(curve: Curve) -> float:
    """log2 of the mean move of the functions, when each rate changes by a smooth, uneven factor."""
    equations = Equations(curve)
    rises = equations.rises(curve)
    variation = np.abs(rises / curve.scales.max(axis=0)).sum(axis=2) * curve.rule.weights
    shares = (variation.cumsum().reshape(variation.shape) - variation / 2) / (variation.sum() or 1)
    forces = rises * np.sin(4 * shares[..., None] + np.arange(rises.shape[2]))
    conditions = np.zeros(len(curve.form.rows.exprs))
    residual = Residual(np.concatenate([forces, 0 * forces[:, :1]], axis=1), conditions)
    step = Linearisation(equations, curve).step(residual)
    # Where a symmetry makes a condition redundant, the change shows at a cut, and means nothing.
    moves = step.values[:, 1:] * (curve.scales / curve.scales.max(axis=0))[:, None]
    moves = np.abs(moves[..., [group[0] for group in curve.form.groups]]).max(axis=2)
    return float(np.log2((moves * variation).sum() / (variation.sum() or 1)))

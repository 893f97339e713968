"""Where the bordered Jacobian becomes singular along a step: there another branch crosses.

Back from the end of a step the Jacobian is nearly J + s D, which is singular where -1/s is an
eigenvalue of J^-1 D. That operator is compact, so Arnoldi's method finds its few large eigenvalues.
Unlike the sign of a determinant, they show two crossings in one step, and the next one ahead.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flintcore.numeric.collocation.arrays import Array
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations, Residual
from flintcore.numeric.collocation.remeshing import halved
from flintcore.numeric.continuation import Step, combined, coordinates
from flintcore.series.floats import Breakdown

_MOST_VECTORS = 60
_HIDDEN = 2.0**-26  # the most that the start vector may hold of a large eigenvector that is missed
_CONVERGED = 2.0**-12  # the residual of an eigenvalue that matters
_MATTERS = 0.3  # a smaller eigenvalue belongs to a crossing more than three steps away
_RADIANS = 3.0  # of oscillation in one interval, which leaves a null vector about ten digits
_MOST_INTERVALS = 2000


@dataclass(frozen=True)
class Crossings:
    inside: list[tuple[float, Curve]]  # each a share of the step, and a null vector
    ahead: float  # the distance from the end of the step to the next, in lengths of the step


def resolving_null_vectors(curve: Curve) -> Curve:
    """On a mesh that resolves the linearised equations too, as a constant solution's would not."""
    while len(curve.mesh) < _MOST_INTERVALS:
        slopes = Equations(curve).jacobians(curve)[
            :, :: curve.degree - 1, :, : len(curve.form.states)
        ]
        rates = np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))
        is_coarse = (np.abs(rates.imag) > np.maximum(_RADIANS, np.abs(rates.real))).any(axis=(1, 2))
        if not is_coarse.any():
            return curve
        curve = halved(curve, is_coarse)
    raise Breakdown("the linearised equations oscillate too fast")


def crossings(step: Step) -> Crossings:
    start, end = step.start.curve, step.end.curve
    equations, linear, zero = step.equations, step.linear, combined((0, start))
    rates = equations.jacobians(start) - equations.jacobians(end)
    conditions = equations.condition_jacobian(start) - equations.condition_jacobian(end)
    scales = np.broadcast_to(linear.scales[:, None, :], start.values.shape)
    units, size = np.concatenate([scales.ravel(), linear.unknown_scales]), len(start.form.states)

    def as_curve(vector: Array) -> Curve:
        values, unknowns = np.split(vector * units, [scales.size])
        return replace(zero, values=values.reshape(scales.shape), unknowns=unknowns)

    def applied(vector: Array) -> Array:
        change, intervals = as_curve(vector), np.zeros(scales.shape)
        intervals[:, :-1] = (rates[..., :size] @ change.values[:, 1:, :, None])[..., 0]
        intervals[:, :-1] += rates[..., size:] @ change.unknowns
        return linear.step(Residual(intervals, -conditions @ coordinates(change), 0)).vector

    # One product makes the random start smooth, without removing any eigenvector that matters.
    first = applied(np.random.default_rng(0).normal(size=len(units)))
    values, vectors = _large_eigenvalues(applied, first)
    is_real = np.abs(values.imag) < _CONVERGED * np.abs(values)
    inside = [
        (1 + 1 / value.real, as_curve(vector.real))
        for value, vector in zip(values[is_real], vectors[is_real], strict=True)
        if value.real <= -1
    ]
    ahead = [1 / value for value in values[is_real].real if value > 0]
    return Crossings(inside, min(ahead, default=math.inf))


def _large_eigenvalues(applied: Callable[[Array], Array], first: Array) -> tuple[Array, Array]:
    if not first.any():
        return np.zeros(0), np.zeros((0, len(first)))
    basis = np.zeros((_MOST_VECTORS + 1, len(first)))
    hessenberg = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
    basis[0], shrinking = first / np.linalg.norm(first), 1.0
    for n in range(1, _MOST_VECTORS + 1):
        vector = applied(basis[n - 1])
        for _ in range(2):
            hessenberg[:n, n - 1] += (parts := basis[:n] @ vector)
            vector -= parts @ basis[:n]
        hessenberg[n, n - 1] = rest = np.linalg.norm(vector)
        values, vectors = np.linalg.eig(hessenberg[:n, :n])
        shrinking *= rest
        is_large = np.abs(values) > _MATTERS
        # `shrinking` is the norm of p(A) v, where p has these values as its roots.
        is_all = shrinking <= _HIDDEN * np.maximum(1, np.abs(values)).prod()
        if is_all and (rest * np.abs(vectors[-1]) < _CONVERGED * np.abs(values))[is_large].all():
            return values[is_large], (basis[:n].T @ vectors[:, is_large]).T
        basis[n] = vector / rest
    raise Breakdown("too many branches cross")

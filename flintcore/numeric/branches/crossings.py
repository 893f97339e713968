"""Where the bordered Jacobian becomes singular along a step: there another branch crosses.

Back from the end of a step the Jacobian is nearly J + s D, which is singular where -1/s is an
eigenvalue of J^-1 D. That operator is compact, so Arnoldi's method finds its few large eigenvalues.
Unlike the sign of a determinant, they show two crossings in one step, and the next one ahead.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flintcore.numeric.branches.tuning import NOISE, RADIANS, STEPS_AHEAD
from flintcore.numeric.collocation.arrays import Array
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations, Residual
from flintcore.numeric.collocation.remeshing import halved
from flintcore.numeric.collocation.tuning import MOST_INTERVALS, MOST_STEPS, NEGLIGIBLE
from flintcore.numeric.continuation import PathStep, coordinates
from flintcore.series.floats import Breakdown


@dataclass(frozen=True)
class Crossings:
    inside: list[tuple[float, Curve]]  # each a share of the step, and a null vector
    ahead: float  # the distance from the end of the step to the next, in lengths of the step


def resolving_null_vectors(curve: Curve) -> Curve:
    """On a mesh that resolves the linearised equations too, as a constant solution's would not."""
    while len(curve.mesh) < MOST_INTERVALS:
        rates = Equations(curve).exponents(curve, [0, -1])
        is_coarse = (np.abs(rates.imag) > np.maximum(RADIANS, np.abs(rates.real))).any(axis=(1, 2))
        if not is_coarse.any():
            return curve
        curve = halved(curve, is_coarse)
    raise Breakdown("the linearised equations oscillate too fast")


def crossings(step: PathStep) -> Crossings:
    start, equations, linear = step.start.curve, step.equations, step.linear
    rates = equations.jacobians(start) - linear.slopes
    conditions = equations.condition_jacobian(start) - linear.conditions
    scales = np.broadcast_to(linear.scales[:, None, :], start.values.shape)
    units, size = np.concatenate([scales.ravel(), linear.unknown_scales]), len(start.form.states)

    def as_curve(vector: Array) -> Curve:
        whole = vector * units
        return start.with_values(whole[: scales.size].reshape(scales.shape), whole[scales.size :])

    def applied(vector: Array) -> Array:
        change, intervals = as_curve(vector), np.zeros(scales.shape)
        intervals[:, :-1] = (rates[..., :size] @ change.values[:, 1:, :, None])[..., 0]
        intervals[:, :-1] += rates[..., size:] @ change.unknowns
        return linear.step(Residual(intervals, -conditions @ coordinates(change))).vector

    # Sines of squares are as good as random. One product makes them smooth.
    first = applied(np.sin(np.arange(1.0, len(units) + 1) ** 2))
    values, vectors = _large_eigenvalues(applied, first)
    is_real = np.abs(values.imag) < NEGLIGIBLE * np.abs(values)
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
    basis = np.zeros((MOST_STEPS + 1, len(first)))
    hessenberg = np.zeros((MOST_STEPS + 1, MOST_STEPS))
    basis[0], shrinking, bound = first / np.linalg.norm(first), 1.0, 1.0
    for n in range(1, MOST_STEPS + 1):
        vector = applied(basis[n - 1])
        for _ in range(2):
            hessenberg[:n, n - 1] += (parts := basis[:n] @ vector)
            vector -= parts @ basis[:n]
        hessenberg[n, n - 1] = rest = math.sqrt(vector @ vector)
        # `shrinking` is the norm of p(A) v, where p has the values below as its roots. Their
        # product is at most `bound`, by Hadamard's inequality.
        shrinking, bound = shrinking * rest, bound * math.hypot(1, *hessenberg[: n + 1, n - 1])
        basis[n] = vector / rest
        if shrinking > NOISE * bound:
            continue
        values, vectors = np.linalg.eig(hessenberg[:n, :n])
        is_large = STEPS_AHEAD * np.abs(values) > 1
        is_all = shrinking <= NOISE * np.maximum(1, np.abs(values)).prod()
        if is_all and (rest * np.abs(vectors[-1]) < NEGLIGIBLE * np.abs(values))[is_large].all():
            return values[is_large], (basis[:n].T @ vectors[:, is_large]).T
    raise Breakdown("too many branches cross")

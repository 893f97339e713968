"""Fit a few numbers by least squares: to a curve's conditions, to its equations, or to anything."""

from collections.abc import Callable, Sequence

import numpy as np

from flintcore.numeric.collocation.arrays import Array, finite
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations, lengths
from flintcore.numeric.collocation.tuning import FIT_STEPS, NEGLIGIBLE, ROUNDING

TINY = np.finfo(float).tiny


def gauss_newton(
    residuals: Callable[[Array], Array],
    linearised: Callable[[Array], tuple[Array, Array]],
    points: Array,
    most_steps: int = FIT_STEPS,
) -> Array:
    """The damped Gauss-Newton method, for many small problems at once: one for each point.

    `linearised` gives the Jacobians, and the size beside which each residual counts.
    """
    misses, shares = residuals(points), np.ones((len(points), 1))
    ridge = ROUNDING * np.eye(points.shape[1])
    for _ in range(most_steps):
        matrix, sizes = linearised(points)
        matrix, scaled = finite(matrix / sizes[..., None]), finite(misses / sizes)
        units = np.abs(matrix).max(axis=1, keepdims=True) + TINY
        rows = (matrix := matrix / units).transpose(0, 2, 1)
        step = np.linalg.solve(rows @ matrix + ridge, rows @ scaled[..., None])[..., 0] * shares
        is_flat = np.abs(step) <= NEGLIGIBLE * np.abs(scaled).max(axis=1, keepdims=True)
        step = finite(step / units[:, 0])
        if (is_flat | (np.abs(step) <= NEGLIGIBLE * np.abs(points))).all():
            return np.asarray(points - step * ~is_flat)
        # A number that cancels to rounding is zero, so that a zero solution is exact.
        step = np.where(np.abs(points - step) < NEGLIGIBLE**3 * np.abs(points), points, step)
        following = residuals(points - step)
        after = np.where(np.isfinite(misses / sizes), following / sizes, 0)
        is_better = ((after**2).sum(axis=1) < (scaled**2).sum(axis=1))[:, None]
        points, misses = points - step * is_better, np.where(is_better, following, misses)
        shares = np.where(is_better, 1.0, shares / 4)
        if np.abs(after).max() < NEGLIGIBLE**3 * np.abs(scaled).max():
            break
    return points


def _fitted(
    curve: Curve,
    chosen: Sequence[int],
    residuals: Callable[[Curve], Array],
    linearised: Callable[[Curve], tuple[Array, Array]],
) -> Curve:
    """The Jacobian has a column for each unknown, last. The states stay as they are."""
    own, latest = list(chosen), [curve]
    columns = [n - len(curve.unknowns) for n in own]

    def at(points: Array) -> Curve:
        if (points[0] != latest[0].unknowns[own]).any():
            (unknowns := curve.unknowns.copy())[own] = points[0]
            latest[0] = curve.with_values(curve.values, unknowns)
        return latest[0]

    def slopes(points: Array) -> tuple[Array, Array]:
        matrix, sizes = linearised(at(points))
        return matrix[..., columns].reshape(1, -1, len(own)), sizes.reshape(1, -1)

    start = curve.unknowns[None, own]
    return at(gauss_newton(lambda points: residuals(at(points)).reshape(1, -1), slopes, start))


def completed(curve: Curve, chosen: Sequence[int]) -> Curve:
    """With the chosen unknowns fitted to the conditions."""
    if not chosen:
        return curve
    equations, points, states = Equations(curve), [*curve.mesh.starts[:-1], -1], curve.joints()
    units = curve.scales[points]
    # Close to an end a derivative tells little, beside its function over the distance.
    for group in curve.form.normal.chains:
        natural = units[:, group[:1]] / curve.geometry[points, :1, 1] ** np.arange(len(group))
        units[:, group] = np.maximum(units[:, group], natural)

    def linearised(curve: Curve) -> tuple[Array, Array]:
        matrix = equations.condition_jacobian(curve)
        sizes = np.abs(matrix[:, : units.size]) @ units.ravel()
        return matrix, np.where(sizes == 0, 1.0, sizes)

    return _fitted(curve, chosen, lambda curve: equations.conditions(curve, states), linearised)


def with_fitted_parameters(curve: Curve, free: Sequence[int], rows: Sequence[int] = ()) -> Curve:
    """With these unknowns fitted to the equations of some states, or of all."""
    if not free:
        return curve
    equations, own = Equations(curve), list(rows or range(len(curve.form.states)))
    sizes = lengths(curve)[..., None] ** 0.5 * curve.scales.max(axis=0)[own]
    return _fitted(
        curve,
        free,
        lambda curve: equations.residual(curve).intervals[:, :-1, own],
        lambda curve: (-equations.jacobians(curve)[:, :, own], sizes),
    )

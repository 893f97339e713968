"""Newton's method on one mesh, damped by Deuflhard's natural monotonicity test.

A Jacobian is kept for as long as it serves. In many digits this is iterative refinement: the
residual has the full precision, and each solve in floats gains a dozen digits.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flintcore.numeric.collocation.arrays import DOUBLES, Array, finite
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import (
    Correction,
    Equations,
    Linearisation,
    Residual,
)
from flintcore.numeric.collocation.linear import Undefined
from flintcore.numeric.collocation.tuning import (
    BEST_GAIN,
    CLEAR_BITS,
    COLLAPSE,
    MOST_STEPS,
    NEGLIGIBLE,
)
from flintcore.series.floats import Breakdown


class Diverged(Breakdown):
    def __str__(self) -> str:
        return "Newton's method does not converge"


class _Deflation:
    """Farrell's shifted deflation: each known curve multiplies the residual by 1 + 1/distance^2."""

    def __init__(self, known: Sequence[Curve], curve: Curve) -> None:
        x, self._columns = curve.geometry[..., 0], [group[0] for group in curve.form.groups]
        self._known = np.array([each.at_positions(x.ravel())[:, self._columns] for each in known])
        own = np.abs(curve.values).max(axis=(0, 1))[self._columns]
        sizes = np.maximum(np.abs(self._known).max(axis=1, keepdims=True), own)
        self._weights = finite(1 / sizes**2 / x.size)

    def _distances(self, curve: Curve) -> tuple[Array, Array]:
        """By known curve, half the gradient of the square of the distance, and that square."""
        gaps = curve.values[..., self._columns].reshape(self._known.shape[1:]) - self._known
        return gaps * self._weights, (gaps * gaps * self._weights).sum(axis=(1, 2))

    def size(self, curve: Curve) -> float:
        """log2 of the factor."""
        return float(np.log2(1 + 1 / self._distances(curve)[1]).sum())

    def lengthening(self, curve: Curve, change: Array) -> float:
        """The deflated Newton step, as a multiple of the plain one."""
        gradients, squares = self._distances(curve)
        slopes = gradients.reshape(len(squares), -1) @ change[..., self._columns].ravel()
        return float(1 / (1 + 2 * (slopes / (squares * (1 + squares))).sum()))


def newton(curve: Curve, known: Sequence[Curve] = ()) -> Curve:
    """Solve to `curve.bits`, keeping away from the known solutions."""
    equations, deflation = Equations(curve), _Deflation(known, curve) if known else None
    residual, damping = equations.residual(curve), 1.0
    first = np.abs(curve.rough.values).max()
    for _ in range(MOST_STEPS):
        if not residual.is_finite:
            raise Undefined
        linear = Linearisation(equations, curve)
        step, is_fresh = linear.step(residual), True
        origin = step.size  # how far the Jacobian is from the one at the solution
        while step.size > -curve.bits - 2:
            damping = min(1.0, 4 * damping)
            trial = _try(curve, step, damping, equations, linear, deflation)
            while not trial.is_better:
                # If the problem is ill-conditioned, so small a step may be all rounding.
                if curve.arithmetic is DOUBLES and step.size < math.log2(NEGLIGIBLE) - 2:
                    return curve
                if not is_fresh:
                    break
                damping = _shorter(damping, step, None if known else trial.step)
                if damping < NEGLIGIBLE:
                    raise Diverged
                trial = _try(curve, step, damping, equations, linear, deflation)
            if not trial.is_better:
                break
            curve, residual, step, is_fresh = trial.curve, trial.residual, trial.step, False
            if damping < 1 or not _is_kept(curve, origin, trial.gained, step.size):
                break
        else:
            return linear.moved(curve, step)
        size = np.abs(curve.rough.values).max()
        if size < COLLAPSE * (first := first or size):
            raise Diverged
    raise Diverged


class _Trial(NamedTuple):
    curve: Curve
    residual: Residual
    step: Correction  # the next one, with the same Jacobian
    gained: float  # the bits by which that is shorter
    is_better: bool


def _try(
    curve: Curve,
    step: Correction,
    damping: float,
    equations: Equations,
    linear: Linearisation,
    deflation: _Deflation | None,
) -> _Trial:
    length = deflation.lengthening(curve, step.values * linear.scales[:, None]) if deflation else 1
    moved = linear.moved(curve, step, damping * length)
    residual = equations.residual(moved)
    following = linear.step(residual)
    gained = step.norm - following.norm
    gained += deflation.size(curve) - deflation.size(moved) if deflation else 0
    is_better = gained > -math.log2(1 - damping / 4) and _has_order(moved)
    return _Trial(moved, residual, following, gained, is_better)


def _is_kept(curve: Curve, origin: float, gained: float, size: float) -> bool:
    if curve.form.is_linear and origin < 8:
        return gained > CLEAR_BITS
    if gained < CLEAR_BITS or origin > -2:
        return False
    steps_left = (curve.bits + size) * (1 / gained - 1 / BEST_GAIN)
    # In many digits a new Jacobian costs as much as four steps.
    return origin < -BEST_GAIN or steps_left < 4


def _shorter(damping: float, step: Correction, following: Correction | None) -> float:
    """Deuflhard's estimate of the best damping, from how far the last try was from linear."""
    if following is None or not math.isfinite(following.norm) or step.shift:
        return damping / 2
    bend = np.linalg.norm(following.vector - (1 - damping) * step.vector)
    best = damping**2 * np.linalg.norm(step.vector) / (2 * bend)
    return float(np.clip(best, damping / 8, damping / 2))


def _has_order(curve: Curve) -> bool:
    """Whether no free end or break has passed its neighbour."""
    return not curve.form.has_free_points or bool((curve.geometry[..., 1] > 0).all())

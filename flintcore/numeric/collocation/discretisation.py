"""The collocation equations on one mesh: their residual, and their linearisation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import arb

from flintcore.numeric.budgets import spend
from flintcore.numeric.collocation.arrays import DOUBLES, Array
from flintcore.numeric.collocation.coordinates import LEFT, RIGHT
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.linear import Blocks, Factors

_FLOAT_RANGE_BITS = 600  # with more precision, a residual may be too small for a float
_SLOPE_BITS = 80  # of a local solution, whose slopes then have the accuracy of floats
_INTERVALS_PER_UNIT = 16  # of effort


@dataclass(frozen=True)
class Residual:
    """Floats, times 2^shift."""

    intervals: Array  # by interval: at each Gauss point, and the jump at its end
    conditions: Array
    shift: int

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.intervals).all() and np.isfinite(self.conditions).all())


@dataclass(frozen=True)
class Correction:
    """A correction in units of the scales, times 2^shift."""

    values: Array
    unknowns: Array
    shift: int

    @property
    def vector(self) -> Array:
        return np.concatenate([self.values.ravel(), self.unknowns])

    @property
    def size(self) -> float:
        """log2 of its largest entry."""
        return float(np.log2(np.abs(self.vector).max())) - self.shift

    @property
    def norm(self) -> float:
        """log2 of its root mean square."""
        return float(np.log2(np.sqrt(np.mean(self.vector**2)))) - self.shift


class Equations:
    def __init__(self, curve: Curve) -> None:
        form, mesh, arithmetic = curve.form, curve.mesh, curve.arithmetic
        points = mesh.coordinates(curve.rule, arithmetic)[:, 1:]
        self._zones = [
            (zone, part, points[part]) for zone, part in zip(form.zones, mesh.parts, strict=True)
        ]
        self._rates = [zone.rates.at(arithmetic, u) for zone, _, u in self._zones]
        self._jacobians: list[Any] = []
        self._local: tuple[Array | None, Array] = None, np.zeros(0)  # the last unknowns, and states
        self._widths = mesh.widths(arithmetic)[:, None, None]
        self._cuts = list(arithmetic.array([mesh.cut(LEFT), mesh.cut(RIGHT)]))
        self._nowhere = arithmetic.array(0.0)
        self._conditions = form.conditions.values.at(arithmetic, self._nowhere)

    def _along(self, curve: Curve, programs: list[Any]) -> Array:
        pairs = zip(programs, self._zones, strict=True)
        return np.concatenate(
            [run(curve.leaves(curve.values[part, 1:])) for run, (_, part, _) in pairs]
        )

    def rises(self, curve: Curve) -> Array:
        """By interval, Gauss point and state, the rate times the width."""
        return np.asarray(self._widths * self._along(curve, self._rates))

    def _tabulated(self, curve: Curve, unknowns: dict[str, arb]) -> Array:
        found: list[arb] = []
        for end, cut in zip(curve.form.ends, self._cuts, strict=True):
            if end.tabulated:
                x = curve.form.outer_zone(end.side).position(arb(cut), unknowns)
                spend(isinstance(end.place, str))  # a transseries costs as much as a Jacobian
                found += end.tabulate(x, unknowns, curve.bits)
        return np.array(found, dtype=object)

    def _condition_leaves(self, curve: Curve, joints: Array) -> list[Any]:
        if self._local[0] is not curve.unknowns and any(end.tabulated for end in curve.form.ends):
            self._local = (
                curve.unknowns,
                curve.arithmetic.array(self._tabulated(curve, curve.named())),
            )
        return [*joints.ravel(), *curve.unknowns, *self._local[1], *self._cuts]

    def residual(self, curve: Curve) -> Residual:
        spend(0.25 + len(curve.mesh) / _INTERVALS_PER_UNIT / 4)
        arithmetic, values = curve.arithmetic, curve.values
        found = arithmetic.product(curve.rule.slopes_and_end, values)
        joints = np.concatenate([values[[p.start for p in curve.mesh.parts], 0], found[-1:, -1]])
        found[:, :-1] -= self.rises(curve)
        found[:, -1] -= np.concatenate([values[1:, 0], joints[-1:]])
        conditions = self._conditions(leaves := self._condition_leaves(curve, joints))
        if curve.pin is not None:
            conditions[curve.form.last_tie] = leaves[curve.pin.index] - arithmetic.number(
                curve.pin.value
            )
        shift = 0
        if arithmetic.precision > _FLOAT_RANGE_BITS:
            largest = max(
                arithmetic.sizes(each).max(initial=-np.inf) for each in (found, conditions)
            )
            shift = -int(np.clip(np.nan_to_num(largest), -2 * arithmetic.precision, 0))
        return Residual(
            arithmetic.floats(found, shift), arithmetic.floats(conditions, shift), shift
        )

    def jacobians(self, curve: Curve) -> Array:
        """By interval, Gauss point and rate, its derivatives by each leaf, times the width."""
        arithmetic = curve.arithmetic
        self._jacobians = self._jacobians or [
            z.jacobian.at(arithmetic, u) for z, _, u in self._zones
        ]
        slopes = arithmetic.floats(self._along(curve, self._jacobians))
        shape = (*slopes.shape[:2], len(curve.form.states), -1)
        return np.asarray(slopes.reshape(shape) * arithmetic.floats(self._widths)[..., None])

    def exponents(self, curve: Curve) -> Array:
        """By interval, the eigenvalues of the Jacobian at its middle, times its width."""
        slopes = self.jacobians(curve)[:, curve.degree // 2, :, : len(curve.form.states)]
        return np.asarray(np.linalg.eigvals(np.where(np.isfinite(slopes), slopes, 0)))

    def stiffness(self, curve: Curve) -> float:
        """The largest derivative of a highest rate by its own function."""
        slopes = self.jacobians(curve) / _lengths(curve)[..., None, None]
        return max(float(np.abs(slopes[..., g[-1], g[0]]).max()) for g in curve.form.groups)

    def condition_jacobian(self, curve: Curve) -> Array:
        """By condition, its derivatives by the states where zones meet, and by the unknowns."""
        form, arithmetic, joints = curve.form, curve.arithmetic, curve.joints()
        run = form.conditions.jacobian.at(arithmetic, self._nowhere)
        own = joints.size + len(form.unknowns)
        tabulated = sum(len(end.tabulated) for end in form.ends)
        matrix = arithmetic.floats(run(self._condition_leaves(curve, joints)))
        matrix = matrix.reshape(-1, own + tabulated)
        if tabulated:
            matrix[:, joints.size : own] += matrix[:, own:] @ self._tabulated_slopes(curve)
        if curve.pin is not None:
            matrix[form.last_tie] = np.arange(matrix.shape[1]) == curve.pin.index
        return matrix[:, :own]

    def _tabulated_slopes(self, curve: Curve) -> Array:
        named, blocks = curve.named(), []
        for end, cut in zip(curve.form.ends, self._cuts, strict=True):
            if size := len(end.tabulated):
                x = curve.form.outer_zone(end.side).position(arb(cut), named)
                slopes = end.slopes(x, named, min(curve.bits, _SLOPE_BITS))
                blocks.append(
                    np.array([slopes.get(name, [0] * size) for name in named], dtype=float)
                    .reshape(-1, size)
                    .T
                )
        return np.concatenate(blocks)


class Linearisation:
    """The factorised Jacobian at one curve, in floats, with each unknown in units of its scale.

    With `inertia`, it is that of a time step of length 1/inertia, for the equations of even order.
    """

    def __init__(self, equations: Equations, curve: Curve, inertia: float = 0.0) -> None:
        spend(1 + len(curve.mesh) * len(curve.form.states) / 2 / _INTERVALS_PER_UNIT)
        self.scales, slopes = curve.scales, equations.jacobians(curve)
        count, n = self.scales.shape
        for group in (g for g in curve.form.groups if inertia and len(g) % 2 == 0):
            slopes[..., group[-1], group[0]] -= (
                (-1) ** (len(group) // 2) * inertia * _lengths(curve)
            )
        self._units = scales = _balanced(curve, slopes[:, curve.degree // 2, :, :n])
        degree, parts = curve.degree, curve.mesh.parts
        after = np.concatenate([scales[1:], scales[-1:]])
        slopes = slopes / scales[:, None, :, None]
        by_state, by_unknown = slopes[..., :n] * scales[:, None, None, :], slopes[..., n:]
        conditions = equations.condition_jacobian(curve)
        joints = np.concatenate([scales[[part.start for part in parts]], scales[-1:]]).ravel()
        conditions[:, : len(joints)] *= joints
        stiffness = np.maximum(np.abs(by_state).max(axis=3), 1.0)
        self.unknown_scales = _unknown_scales(curve, by_unknown / stiffness[..., None], conditions)
        conditions[:, len(joints) :] *= self.unknown_scales

        last = (degree + 1) * n
        rows = np.zeros((count, degree + 1, n, last + n + len(curve.unknowns)))
        rows[..., :last] = curve.rule.pattern(n).reshape(degree + 1, n, last)
        for node in range(degree):
            rows[:, node, :, (node + 1) * n : (node + 2) * n] -= by_state[:, node]
        rows[:, :-1, :, last + n :] = -by_unknown * self.unknown_scales
        rows[:, -1, :, last : last + n] = -np.eye(n) * (after / scales)[:, None]
        weights = 1 / np.abs(rows).max(axis=3)
        self._weights = weights / scales[:, None, :]
        rows = (rows * weights[..., None]).reshape(count, last, -1)
        outer = np.concatenate([rows[:, :, :n], rows[:, :, last:]], axis=2)
        counts = curve.form.conditions.exact, curve.form.conditions.stated
        self._factors = Factors(Blocks(rows[:, :, n:last], outer, parts, conditions, *counts))

    def step(self, residual: Residual) -> Correction:
        right = (residual.intervals * self._weights).reshape(len(self.scales), -1)
        values, unknowns = self._factors.solve(-right, -residual.conditions)
        return Correction(
            values * (self._units / self.scales)[:, None, :], unknowns, residual.shift
        )

    def moved(self, curve: Curve, step: Correction, share: float = 1.0) -> Curve:
        move = curve.arithmetic.moved
        values = move(curve.values, share * step.values * self.scales[:, None, :], step.shift)
        unknowns = move(curve.unknowns, share * step.unknowns * self.unknown_scales, step.shift)
        return replace(curve, values=values, unknowns=unknowns)


def _lengths(curve: Curve) -> Array:
    """By interval and Gauss point, dx/du times the width."""
    return np.asarray(curve.geometry[:, 1:, 1] * curve.mesh.widths(DOUBLES)[:, None])


def _balanced(curve: Curve, slopes: Array) -> Array:
    """Units of the states in which no entry of the Jacobian exceeds the rate of its row.

    Far out on a power-law tail they fall, as a derivative does beside its function.
    """
    units, sizes = curve.scales, np.log2(np.abs(slopes))
    if curve.form.is_finite or np.isnan(sizes).any():
        return units
    # The rate of a state is the largest geometric mean of the entries on a cycle through it.
    paths, rates = sizes, np.full(units.shape, np.log2(curve.degree))
    for length in range(1, units.shape[1] + 1):
        rates = np.maximum(rates, np.diagonal(paths, axis1=1, axis2=2) / length)
        paths = (paths[:, :, :, None] + sizes[:, None]).max(axis=2)
    ratios = np.exp2(rates[:, :, None] - sizes)
    for _ in curve.form.states[1:]:
        units = np.minimum(units, (ratios * units[:, :, None]).min(axis=1))
    return units


def _unknown_scales(curve: Curve, rates: Array, conditions: Array) -> Array:
    """Its own size, or if that is small, the change that would move the curve by its scale."""
    if not (count := len(curve.unknowns)):
        return np.zeros(0)
    first = conditions.shape[1] - count
    sizes = np.abs(conditions[:, :first]).max(axis=1)
    through_conditions = np.abs(conditions[sizes > 0, first:]) / sizes[sizes > 0, None]
    effects = np.maximum(
        np.abs(rates).max(axis=1).sum(axis=0).max(axis=0), through_conditions.max(axis=0, initial=0)
    )
    own = np.abs(curve.rough.unknowns)
    return np.asarray(np.maximum(own, np.where(effects > 0, 1 / effects, own == 0)))

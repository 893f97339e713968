"""The collocation equations on one mesh: their residual, and their linearisation."""

import math
import sys
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from flintcore.numeric.budgets import spend, spend_on_mesh
from flintcore.numeric.collocation.array_program import Evaluator
from flintcore.numeric.collocation.arrays import DOUBLES, Array, finite
from flintcore.numeric.collocation.coordinates import LEFT, RIGHT
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.linear import Factors, Jacobian
from flintcore.numeric.collocation.tuning import BEST_GAIN


class Residual(NamedTuple):
    """Floats, times 2^shift."""

    intervals: Array  # by interval: at each Gauss point, and the jump at its end
    conditions: Array
    shift: int = 0

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.intervals.sum() + self.conditions.sum())


class Correction(NamedTuple):
    """A correction in units of the scales, times 2^shift."""

    vector: Array  # the values, and then the unknowns
    values: Array
    shift: int
    size: float  # log2 of its largest entry
    norm: float  # log2 of its root mean square


class Equations:
    def __init__(self, curve: Curve) -> None:
        form, mesh, self._arithmetic = curve.form, curve.mesh, (arithmetic := curve.arithmetic)
        self._form, self._rule, self._parts = form, curve.rule, mesh.parts
        points = mesh.coordinates(self._rule, arithmetic)[:, 1:]
        self._zones = [(z.rates, points[p]) for z, p in zip(form.zones, mesh.parts, strict=True)]
        self._rates = [program.at(arithmetic, u) for program, u in self._zones]
        self._widths = mesh.widths(arithmetic)[:, None, None]
        *self._cuts, self._nowhere = arithmetic.array([mesh.cut(LEFT), mesh.cut(RIGHT), 0.0])
        self._local_ends = [
            (end, cut) for end, cut in zip(form.ends, self._cuts, strict=True) if end.tabulated
        ]
        self._local: tuple[Array | None, Array] = None, np.zeros(0)  # the last unknowns, and states

    @cached_property
    def _slopes(self) -> list[Evaluator]:
        return [program.slopes_at(self._arithmetic, u) for program, u in self._zones]

    @cached_property
    def _conditions(self) -> Evaluator:
        return self._form.conditions.at(self._arithmetic, self._nowhere)

    def _along(self, curve: Curve, programs: Sequence[Evaluator]) -> Array:
        pairs = zip(programs, self._parts, strict=True)
        found = [run(curve.leaves(curve.values[part, 1:])) for run, part in pairs]
        return np.concatenate(found) if found[1:] else found[0]

    def rises(self, curve: Curve) -> Array:
        """By interval, Gauss point and state, the rate times the width."""
        return np.asarray(self._widths * self._along(curve, self._rates))

    def _condition_leaves(self, curve: Curve, joints: Array) -> list[Any]:
        if self._local_ends and self._local[0] is not curve.unknowns:
            named, found = curve.named(), list[arb]()
            for end, cut in self._local_ends:
                x = self._form.outer_zone(end.side).position(arb(cut), named)
                spend(isinstance(end.place, str))  # a transseries costs as much as a Jacobian
                found += end.tabulate(x, named, curve.bits)
            self._local = curve.unknowns, self._arithmetic.array(np.array(found, dtype=object))
        return [*joints.flat, *curve.unknowns.flat, *self._local[1].flat, *self._cuts]

    def conditions(self, curve: Curve, joints: Array) -> Array:
        found = self._conditions(leaves := self._condition_leaves(curve, joints))
        if (pin := curve.pin) is not None:
            found[self._form.last_tie] = leaves[pin.index] - self._arithmetic.number(pin.value)
        return found

    def residual(self, curve: Curve) -> Residual:
        spend_on_mesh(len(curve.mesh), 0.25)
        arithmetic, values = self._arithmetic, curve.values
        found = arithmetic.product(self._rule.slopes_and_end, values)
        joints = np.concatenate([values[curve.mesh.starts[:-1], 0], found[-1:, -1]])
        found[:, :-1] -= self.rises(curve)
        found[:-1, -1] -= values[1:, 0]
        found[-1, -1] = arithmetic.array(0)[()]
        conditions, shift = self.conditions(curve, joints), 0
        # With so much precision, the square of a residual may be too small for a float.
        if 2 * arithmetic.precision > -sys.float_info.min_exp:
            largest = max(
                arithmetic.sizes(each).max(initial=-np.inf) for each in (found, conditions)
            )
            shift = -int(np.clip(np.nan_to_num(largest), -2 * arithmetic.precision, 0))
        return Residual(
            arithmetic.floats(found, shift), arithmetic.floats(conditions, shift), shift
        )

    def jacobians(self, curve: Curve) -> Array:
        """By interval, Gauss point and rate, its derivatives by each leaf, times the width."""
        floats = self._arithmetic.floats
        return np.asarray(
            floats(self._along(curve, self._slopes)) * floats(self._widths)[..., None]
        )

    def exponents(self, curve: Curve, nodes: Any = None) -> Array:
        """By interval, the eigenvalues of the Jacobian times its width, at the middle node."""
        slopes = self.jacobians(curve)[:, curve.degree // 2 if nodes is None else nodes]
        return np.asarray(np.linalg.eigvals(finite(slopes[..., : len(self._form.states)])))

    def condition_jacobian(self, curve: Curve) -> Array:
        """By condition, its derivatives by the states where zones meet, and by the unknowns."""
        form, arithmetic, joints = self._form, self._arithmetic, curve.joints()
        run = form.conditions.slopes_at(arithmetic, self._nowhere)
        matrix = arithmetic.floats(run(self._condition_leaves(curve, joints)))
        own = first = joints.size + len(form.unknowns)
        for end, cut in self._local_ends:
            named, size = curve.named(), len(end.tabulated)
            x = form.outer_zone(end.side).position(arb(cut), named)
            slopes = end.slopes(x, named, min(curve.bits, 2 * BEST_GAIN + 8))
            block = np.array([slopes.get(name, [0] * size) for name in named], dtype=float)
            matrix[:, joints.size : own] += (
                matrix[:, first : first + size] @ block.reshape(-1, size).T
            )
            first += size
        if curve.pin is not None:
            matrix[form.last_tie] = np.arange(matrix.shape[1]) == curve.pin.index
        return matrix[:, :own]


class Linearisation:
    """The factorised Jacobian at one curve, in floats, with each unknown in units of its scale.

    With `inertia`, it is that of a time step of length 1/inertia, for the equations of even order.
    """

    def __init__(self, equations: Equations, curve: Curve, inertia: float = 0.0) -> None:
        form = curve.form
        spend_on_mesh(len(curve.mesh) * len(form.states) / 2, 1)
        self.scales, self.slopes = curve.scales, (slopes := equations.jacobians(curve))
        for group in (g for g in form.groups if inertia and len(g) % 2 == 0):
            slopes[..., group[-1], group[0]] -= (-1) ** (len(group) // 2) * inertia * lengths(curve)
        self.conditions = equations.condition_jacobian(curve)
        mesh, rule, unknowns = curve.mesh, curve.rule.rough_slopes_and_end, curve.rough.unknowns
        jacobian = Jacobian(
            slopes, rule, self.scales, mesh.starts, unknowns, self.conditions, not form.is_finite
        )
        self._factors = Factors(jacobian, form.rows.exact, form.rows.stated)
        self.unknown_scales = self._factors.unknown_scales

    def step(self, residual: Residual) -> Correction:
        intervals, conditions, shift = residual
        vector, most, squares = self._factors.step(intervals, conditions)
        size, norm = np.log2([most, math.sqrt(squares / len(vector))]).tolist()
        values = vector[: intervals.size].reshape(intervals.shape)
        return Correction(vector, values, shift, size - shift, norm - shift)

    def moved(self, curve: Curve, step: Correction, share: float = 1.0) -> Curve:
        move, unknowns = curve.arithmetic.moved, step.vector[step.values.size :]
        return curve.with_values(
            move(curve.values, step.values * (share * self.scales)[:, None], step.shift),
            move(curve.unknowns, unknowns * share * self.unknown_scales, step.shift),
        )


def lengths(curve: Curve) -> Array:
    """By interval and Gauss point, dx/du times the width."""
    return np.asarray(curve.geometry[:, 1:, 1] * curve.mesh.widths(DOUBLES)[:, None])

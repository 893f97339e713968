"""A piecewise polynomial on a mesh, with values of the unknowns: one approximate solution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb

from flintcore.expressions.graph import Expr
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, Array, ArrayArithmetic
from flintcore.numeric.collocation.coordinates import LEFT
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.collocation.rule import Rule, rule_of
from flintcore.numeric.collocation.scaling import least_sizes, state_scales


@dataclass(frozen=True)
class Mesh:
    """Intervals in order, each from `low` to `high` in the coordinate of its zone's chart."""

    zone: Array
    low: Array
    high: Array

    @classmethod
    def through(cls, points: list[Array]) -> "Mesh":
        """From the points of each zone."""
        zone = np.concatenate([np.full(len(each) - 1, n) for n, each in enumerate(points)])
        lows, highs = [each[:-1] for each in points], [each[1:] for each in points]
        return cls(zone, np.concatenate(lows), np.concatenate(highs))

    def __len__(self) -> int:
        return len(self.zone)

    @cached_property
    def parts(self) -> list[slice]:
        """The intervals of each zone."""
        return [slice(a, b) for a, b in pairwise(self.starts.tolist())]

    @cached_property
    def starts(self) -> Array:
        """The first interval of each zone, and last the number of intervals."""
        return self.zone.searchsorted(np.arange(self.zone[-1] + 2))

    def points(self) -> list[Array]:
        return [np.concatenate([self.low[part], self.high[part][-1:]]) for part in self.parts]

    def cut(self, side: int) -> float:
        return float(self.low[0] if side == LEFT else self.high[-1])

    def locate(self, zone: int, u: Array) -> Array:
        """The interval that holds each coordinate, or the nearest one."""
        part = self.parts[zone]
        inner = np.searchsorted(self.high[part], u)
        return np.asarray(part.start + np.minimum(inner, part.stop - part.start - 1))

    def widths(self, arithmetic: ArrayArithmetic) -> Array:
        return arithmetic.array(self.high) - self.low

    def coordinates(self, rule: Rule, arithmetic: ArrayArithmetic) -> Array:
        """By interval, then by node."""
        return np.asarray(self.widths(arithmetic)[:, None] * rule.nodes + self.low[:, None])


@dataclass(frozen=True)
class Pin:
    """In place of the last tie, a value for one of the states where zones meet, or an unknown."""

    index: int
    value: Fraction


@dataclass(frozen=True)
class Curve:
    """Use it only while its arithmetic is active."""

    form: Form
    mesh: Mesh
    values: Array  # by interval, node and state
    unknowns: Array
    arithmetic: ArrayArithmetic = DOUBLES
    bits: int = 0  # the accuracy that it was solved to, which sets the length of series at the ends
    pin: Pin | None = None
    # By function, if known: the least size to measure it by. One that vanishes has none of its own.
    floors: tuple[float, ...] = ()

    @property
    def degree(self) -> int:
        return int(self.values.shape[1]) - 1

    @property
    def rule(self) -> Rule:
        return rule_of(self.degree, self.arithmetic)

    @cached_property
    def rough(self) -> "Curve":
        """The same in floats."""
        if self.arithmetic is DOUBLES:
            return self
        values, unknowns = map(self.arithmetic.floats, (self.values, self.unknowns))
        return replace(self, values=values, unknowns=unknowns, arithmetic=DOUBLES)

    def with_values(self, values: Array, unknowns: Array) -> "Curve":
        """Another curve on the same mesh."""
        form, arithmetic = self.form, self.arithmetic
        found = Curve(
            form, self.mesh, values, unknowns, arithmetic, self.bits, self.pin, self.floors
        )
        if not form.has_free_points:
            vars(found)["geometry"] = self.geometry
        return found

    def named(self) -> dict[str, arb]:
        return dict(zip(self.form.unknowns, map(arb, self.unknowns.tolist()), strict=True))

    def leaves(self, values: Array) -> list[Any]:
        """What a zone's programs take, from an array whose last index is the state."""
        return [*(values[..., i] for i in range(values.shape[-1])), *self.unknowns]

    def joints(self) -> Array:
        """The states at each of the form's points."""
        return self._joints

    @cached_property
    def _joints(self) -> Array:
        last = self.arithmetic.product(self.rule.end, self.values[-1:])[0]
        return np.concatenate([self.values[self.mesh.starts[:-1], 0], last])

    def at(self, zone: int, u: Array) -> Array:
        """The states at coordinates within the mesh, by barycentric interpolation."""
        mesh, rule = self.mesh, self.rule
        index = mesh.locate(zone, self.arithmetic.floats(u))
        shares = (u - mesh.low[index]) / mesh.widths(self.arithmetic)[index]
        return np.asarray((rule.interpolation(shares)[:, None] @ self.values[index])[:, 0])

    @cached_property
    def geometry(self) -> Array:
        """In floats, x and dx/du by interval and node."""
        rough = self.rough
        u = self.mesh.coordinates(rough.rule, DOUBLES)
        pairs = zip(self.form.zones, self.mesh.parts, strict=True)
        return np.concatenate(
            [z.geometry.at(DOUBLES, u[part])([*rough.unknowns]) for z, part in pairs]
        )

    def bounds(self) -> Array:
        """In floats, x at the ends of the intervals."""
        return np.append(self.geometry[:, 0, 0], self.geometry[-1, -1, 0])

    def rough_unknowns(self) -> dict[str, float]:
        return dict(zip(self.form.unknowns, self.rough.unknowns.tolist(), strict=True))

    def along(self, exprs: Sequence[Expr]) -> Array:
        """By interval and Gauss point, the values of expressions in x, states and unknowns."""
        u, found = self.mesh.coordinates(self.rule, self.arithmetic)[:, 1:], []
        for zone, part in zip(self.form.zones, self.mesh.parts, strict=True):
            program = ArrayProgram([*map(zone.charted, exprs)], self.form.leaves)
            found.append(program.at(self.arithmetic, u[part])(self.leaves(self.values[part, 1:])))
        return np.concatenate(found)

    def at_positions(self, x: Array) -> Array:
        """The states at floats. Beyond a cut, they are those at the cut."""
        rough, found = self.rough, np.empty((len(x), len(self.form.states)))
        starts = self.geometry[self.mesh.starts[1:-1], 0, 0]
        zones = np.searchsorted(starts, x)
        for index, (zone, points) in enumerate(
            zip(self.form.zones, self.mesh.points(), strict=True)
        ):
            own = x[zones == index]
            u = zone.coordinate.at(DOUBLES, own)([*rough.unknowns])[:, 0]
            inner = self.geometry[self.mesh.parts[index].start, -1, 0]
            u = np.where(np.isnan(u), np.where(own < inner, -np.inf, np.inf), u)
            found[zones == index] = rough.at(index, np.clip(u, points[0], points[-1]))
        return found

    @cached_property
    def scales(self) -> Array:
        """By interval and state, the size beside which an error counts as small."""
        table = least_sizes(self.form, self.floors, self.arithmetic is DOUBLES)
        return state_scales(self.rough.values, self.geometry, table)

    def errors(self) -> Array:
        """By interval, log2 of the relative error, as the highest Legendre coefficients tell it."""
        highest = self.arithmetic.product(self.rule.highest, self.values[:, 1:])
        sizes = self.arithmetic.sizes(highest) - np.log2(self.scales)[:, None, :]
        return np.asarray(sizes.max(axis=(1, 2)))


def snapped(u: Array, widths: Array) -> Array:
    """Coordinates with few bits beside the widths, so that halving an interval is exact."""
    unit = np.exp2(np.floor(np.log2(widths)) - 6)
    return np.asarray(np.round(u / unit) * unit)

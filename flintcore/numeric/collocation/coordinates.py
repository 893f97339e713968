"""Changes of variable x(u), which put a singular or infinite end at u = -inf or inf.

A power of the distance from such an end is an exponential in u, which a mesh resolves cheaply.
An end that a chart moves to infinity is open: the mesh stops short of it, at a cut.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flintcore.analysis.normal_form import LEFT as LEFT
from flintcore.analysis.normal_form import RIGHT as RIGHT
from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, call
from flintcore.expressions.model import Place


@dataclass(frozen=True)
class ZoneChart:
    left: Place
    right: Place
    is_left_open: bool
    is_right_open: bool
    # Up to this distance, a chart of an infinite end is linear. Too short a one wastes intervals on
    # distances that floats lose beside the anchor; too long a one does no harm.
    unit: int = 1

    def place(self, side: int) -> Place:
        return self.left if side == LEFT else self.right

    def is_open(self, side: int) -> bool:
        return self.is_left_open if side == LEFT else self.is_right_open

    @cached_property
    def _maps(self) -> tuple[Expr, Expr]:
        """x(u) and u(x), each as an expression in the variable."""
        a, b, t = self.left, self.right, VARIABLE
        if isinstance(a, str) or isinstance(b, str):
            if self._is_hyperbolic:
                offset = (t - self.anchor) / self.unit
                return self.anchor + self.unit * call("sinh", t), call("asinh", offset)
            side = LEFT if isinstance(a, str) else RIGHT
            offset = side * (t - self.anchor)
            return self.anchor + side * call("exp", side * t), side * call("log", offset)
        if self.is_left_open and self.is_right_open:
            return a + (b - a) / (1 + call("exp", -t)), call("log", (t - a) / (b - t))
        if self.is_left_open:
            return a + (b - a) * call("exp", t), call("log", (t - a) / (b - a))
        if self.is_right_open:
            return b - (b - a) * call("exp", -t), -call("log", (b - t) / (b - a))
        return a + (b - a) * t, (t - a) / (b - a)

    @cached_property
    def _is_hyperbolic(self) -> bool:
        """Whether it has an infinite end, and no finite singular one."""
        ends = [(isinstance(self.place(side), str), self.is_open(side)) for side in (LEFT, RIGHT)]
        return (True, True) in ends and (False, True) not in ends

    @property
    def anchor(self) -> Expr:
        """The point from which distances towards an infinite end are measured."""
        return next((end for end in (self.left, self.right) if isinstance(end, Expr)), ZERO)

    @property
    def position(self) -> Expr:
        return self._maps[0]

    @property
    def coordinate(self) -> Expr:
        return self._maps[1]

    @cached_property
    def stretch(self) -> Expr:
        """dx/du."""
        return derivative(self.position)

    def closed_end(self, side: int) -> float:
        """The coordinate of an end that is not open."""
        return 1.0 if side == RIGHT and not (self.is_left_open or self.is_right_open) else 0.0

    def depth(self, side: int, u: Any) -> Any:
        """How far u is towards an open end: about the logarithm of a distance, rising to it."""
        if not self._is_hyperbolic:
            return side * u
        with np.errstate(divide="ignore"):
            return side * u + np.log(-np.expm1(-2 * np.maximum(side * u, 0)) * (self.unit / 2))

    def pace(self, side: int, u: float) -> float:
        """The derivative of u by the depth."""
        return math.tanh(u) if self._is_hyperbolic else side

    def at_depth(self, side: int, depth: float) -> float:
        """The inverse of `depth`."""
        return side * (math.asinh(math.exp(depth) / self.unit) if self._is_hyperbolic else depth)

"""Guesses for a plain model: from a solution nearby, and from those for the typed one."""

import math
from functools import partial
from typing import Any

import numpy as np

from flintcore.expressions import graph
from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Model
from flintcore.numeric.hints import Guess, Rough, Samples
from flintcore.numeric.trajectory import Trajectory
from flintcore.rewriting.parts import split
from flintcore.rewriting.rewritten import Rewriting

ROUGH_BITS = 40


def guess_from(solution: Trajectory, model: Model, **known: float) -> Guess:
    low, high = map(float, solution.span())
    low = -math.inf if model.left.is_infinite else low
    high = math.inf if model.right.is_infinite else high

    def shape(name: str, order: int, points: Any) -> Any:
        return solution.floats(name, order, np.clip(np.asarray(points, dtype=float), low, high))

    pairs = zip(model.functions, model.orders, strict=True)
    shapes = {graph.function(f, k): partial(shape, f, k) for f, n in pairs for k in range(n)}
    values = {name: float(x.value) for name, x in solution.parameters(ROUGH_BITS).items()} | known
    return Guess(shapes, {name: values[name] for name in model.symbols if name in values})


def plain_guess(rewriting: Rewriting, guess: Guess | None) -> Guess | None:
    """Of the functions that are plain ones too, and of the parts of complex ones."""
    if guess is None:
        return None
    shapes: dict[Expr, Rough] = {}
    orders = dict(zip(rewriting.plain.functions, rewriting.plain.orders, strict=True))
    for node, shape in guess.shapes.items():
        # Away from its bumps, a function that jumps is the plain one of its name.
        is_plain = node.data[0] in rewriting.plain.functions
        is_state = is_plain and node.data[1] < max(1, orders[node.data[0]])
        parts = (node,) if is_state else split(rewriting.expression(node))
        for index, part in enumerate(parts):
            if part.op == "function" and part.data[1] < orders[part.data[0]]:
                shapes[part] = _part_of(shape, index, rewriting)
    names = rewriting.plain.symbols
    return Guess(shapes, {name: x for name, x in guess.parameters.items() if name in names})


def _part_of(shape: Rough, index: int, rewriting: Rewriting) -> Rough:
    key = ("real", "imag")[index]
    if isinstance(shape, Expr):
        return split(rewriting.expression(shape))[index]
    if isinstance(shape, Samples):
        return Samples(shape.points, [getattr(each, key) for each in shape.values])
    return lambda points: getattr(shape(points), key)

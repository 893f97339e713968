"""A curve as a few plain numbers, which a result file can hold."""

from dataclasses import replace
from typing import Any

import numpy as np

from flintcore.expressions.model import Model
from flintcore.numeric.collocation.adaptation import adapt
from flintcore.numeric.collocation.arrays import DOUBLES, Array
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.fitting import completed
from flintcore.numeric.collocation.form import form_of
from flintcore.numeric.collocation.meshing import first_curve

_NODES = [0, 3, 4, 6]  # of the nine of an interval: about evenly spaced
_DIGITS = 6
_MAX_POINTS = 20_000


def sketch_of(curve: Curve) -> dict[str, Any]:
    """`states` has a row for each of the `points`. Every fourth point is one of the mesh."""
    size = len(curve.form.explicit.states)
    with DOUBLES.active():
        x = np.append(curve.geometry[:, _NODES, 0], curve.geometry[-1, -1, 0])
    states = [*curve.values[:, _NODES, :size].reshape(-1, size), curve.values[-1, -1, :size]]
    return {
        "points": x.tolist(),
        "states": [[float(f"{value:.{_DIGITS}g}") for value in row] for row in states],
        "unknowns": curve.unknowns.tolist(),
    } | ({"floors": list(curve.floors)} if curve.floors else {})


def curve_of(model: Model, sketch: Any) -> Curve:
    x, states, unknowns = (
        np.array(sketch[key], dtype=float) for key in ("points", "states", "unknowns")
    )
    form = form_of(model)
    if states.shape != (len(x), len(form.explicit.states)) or len(x) > _MAX_POINTS:
        raise ValueError("the sketch is not one of this problem")

    def interpolated(points: Array) -> Array:
        return np.stack([np.interp(points, x, column) for column in states.T], axis=1)

    with DOUBLES.active():
        guess = first_curve(form, interpolated, unknowns, x[:: len(_NODES)], has_cuts=True)
        guess = replace(guess, floors=tuple(map(float, sketch.get("floors", ()))))
        return adapt(completed(guess, form.end_unknowns))

"""Guesses that a known solution suggests: with other signs, or with a nearer free end."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from flintcore.analysis.normal_form import LEFT, RIGHT
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations
from flintcore.numeric.collocation.meshing import completed
from flintcore.numeric.search.guesses import Guesser, sign_changes
from flintcore.numeric.search.shots import ended_at, far_conditions, free_place
from flintcore.numeric.search.thresholds import ROUNDING, SEVERAL


def mirror_images(curve: Curve) -> Iterator[Curve]:
    """The curve with some functions turned over, where the equations turn over too."""
    groups, equations = curve.form.groups[: len(curve.form.model.functions)], Equations(curve)
    rises = equations.rises(curve)
    choices = (c for count in range(1, len(groups) + 1) for c in combinations(groups, count))
    for chosen in islice(choices, SEVERAL):
        signs = np.ones(len(curve.form.states))
        signs[np.concatenate(chosen)] = -1
        image = replace(curve, values=curve.values * signs)
        misses = np.abs(equations.rises(image) - rises * signs)
        if (misses <= ROUNDING * np.abs(rises).max(axis=(0, 1))).all():
            yield completed(image, curve.form.end_unknowns)


def shortened(guesser: Guesser, curve: Curve) -> Iterator[Curve]:
    """The curve up to the first place at which each condition of a free end already holds."""
    form, size = curve.form, len(curve.form.explicit.states)
    x, states = curve.geometry[:, 1:, 0].ravel(), curve.values[:, 1:, :size].reshape(-1, size)
    sides = (LEFT, RIGHT) if form is guesser.form else ()
    for side in (side for side in sides if free_place(form, side) is not None):
        program = ArrayProgram(far_conditions(form, side), [*form.explicit.states, *form.symbols])
        for gaps in program.at(DOUBLES, x)([*states.T, *curve.unknowns]).T:
            is_clear = np.abs(gaps) > 2.0 ** (4 - curve.bits) * np.abs(gaps).max()
            for end in sign_changes(x[is_clear], gaps[is_clear])[::side][:1]:
                yield ended_at(guesser, side, end, x, states, curve.unknowns)

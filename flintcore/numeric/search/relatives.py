"""Guesses that a known solution suggests: with other signs, or with a nearer free end."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from flintcore.analysis.normal_form import LEFT, RIGHT
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, Array
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations
from flintcore.numeric.collocation.fitting import completed
from flintcore.numeric.search.guesses import Guesser, sign_changes
from flintcore.numeric.search.shots import ended_at, far_conditions, free_place
from flintcore.numeric.search.tuning import CLOSE, LARGE, NOISE, SEVERAL, STEP_TOLERANCE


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
        if (misses <= NOISE * np.abs(rises).max(axis=(0, 1))).all():
            yield completed(image, curve.form.end_unknowns)


def shortened(guesser: Guesser, curve: Curve) -> Iterator[Curve]:
    """The curve up to the first place at which each condition of a free end already holds."""
    form, size = curve.form, len(curve.form.explicit.states)
    x, states = curve.geometry[:, 1:, 0].ravel(), curve.values[:, 1:, :size].reshape(-1, size)
    sides = (LEFT, RIGHT) if form is guesser.form else ()
    for side in (side for side in sides if free_place(form, side) is not None):
        program = ArrayProgram(far_conditions(form, side), [*form.explicit.states, *form.symbols])
        for gaps in program.at(DOUBLES, x)([*states.T, *curve.unknowns]).T:
            for end in _early_zeros(x[::side], gaps[::side]):
                yield ended_at(guesser, side, end, x, states, curve.unknowns)


def _early_zeros(x: Array, gaps: Array) -> list[float]:
    """The first change of sign, and a point before each earlier place where the gap grazes zero.

    Two zeros there may lie between the samples, so Newton's method must decide.
    """
    gaps = gaps / np.abs(gaps).max()
    is_clear = np.abs(gaps) > STEP_TOLERANCE
    first = sign_changes(x[is_clear], gaps[is_clear])[:1]
    sizes, slopes = np.abs(gaps), np.abs(np.diff(gaps) / np.diff(x))
    is_least = (sizes[2:] < sizes[1:-1]) & (sizes[2:] <= np.append(sizes[3:], np.inf))
    turns_back = (sizes[2:] < CLOSE) & (np.append(gaps[3:], 0) * gaps[1:-1] > 0)
    # Towards a simple zero the gap falls as fast as before. Towards an extremum it slows.
    slows = (2 * sizes[2:] < sizes[1:-1]) & (slopes[1:] < (1 - LARGE) * slopes[:-1])
    is_graze = is_least & (turns_back | slows)
    grazes = [at for at in x[1:-1][is_graze] if not first or (at - first[0]) * (x[-1] - x[0]) < 0]
    return [*grazes[:SEVERAL], *first]

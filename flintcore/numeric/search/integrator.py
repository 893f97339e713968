"""Initial value problems in floats, for guesses.

The steps are Dormand and Prince's 5(4) pair, or for a stiff autonomous problem Shampine and
Reichelt's Rosenbrock 2(3) pair (SIAM J. Sci. Comput. 18, 1997).

A run is an array with a row for each point: x, the states, their rates, and what is observed.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from flintcore.expressions.graph import Expr
from flintcore.numeric.budgets import STEP_EFFORT, spend
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, Array
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.search.tuning import SAMPLES, STEP_TOLERANCE
from flintcore.series.native import KERNEL

# The weights of each stage, of which the last gives the new state, and then those of the error.
_TABLEAU = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)


class Integrator:
    def __init__(self, form: Form, observed: Sequence[Expr] = (), is_stiff: bool = False) -> None:
        self.size, self._is_stiff = len(form.explicit.states), is_stiff
        leaves = [*form.explicit.states, *form.symbols]
        self._programs = [ArrayProgram([*p.explicit.rates, *observed], leaves) for p in form.pieces]
        self._breaks = [point.rough for point in form.points[1:-1]]

    def parts(
        self, x: float, state: Sequence[float], unknowns: Array, step: float, stop: float
    ) -> Iterator[Array]:
        """The run from x towards `stop`, some rows at a time. It ends early at a singularity."""
        direction, start = (1 if stop > x else -1), x
        ranges, step = np.array([state, state], dtype=float), direction * abs(step)
        ends = [*self._breaks[::direction], stop]
        for program, end in zip(self._programs[::direction], ends, strict=True):
            end = direction * min(direction * end, direction * stop)
            while direction * (end - x) > 0:
                first = np.array([x, *state, *program.at(DOUBLES, x)([*state, *unknowns])])
                if not math.isfinite(first[: 1 + 2 * self.size].sum()):
                    return
                rows = np.empty((SAMPLES, len(first)))
                rows[0], arguments = first, (unknowns, ranges, rows, step, start, end)
                if KERNEL is None or program.code is None or self._is_stiff:
                    count, tries, step = self._advanced(program, *arguments)
                else:
                    count, tries, step = KERNEL.runge_kutta(
                        program.code, _TABLEAU, *arguments, STEP_TOLERANCE
                    )
                spend(STEP_EFFORT * tries)
                yield rows[x != start : count]
                x, *state = rows[count - 1, : 1 + self.size].tolist()
                if count < len(rows) and x != end:
                    return

    def run(
        self, x: float, state: Sequence[float], unknowns: Array, step: float, stop: float, most: int
    ) -> Array:
        found = [np.zeros((0, 1 + 2 * self.size))]
        for part in self.parts(x, state, unknowns, step, stop):
            found.append(part)
            if len(found) * SAMPLES > most:
                break
        return np.concatenate(found)

    def _advanced(
        self,
        program: ArrayProgram,
        unknowns: Array,
        ranges: Array,
        rows: Array,
        step: float,
        start: float,
        end: float,
    ) -> tuple[int, int, float]:
        """Fill the rows after the first. The results are their count, the tries and the next step.

        An error counts beside the range of its state so far, which `ranges` keeps.
        """
        count, tries, n = 1, 0, self.size
        method, order = (_rosenbrock, 3) if self._is_stiff else (_dormand_prince, 5)
        while count < len(rows) and tries < len(rows) ** 2 and (x := rows[count - 1, 0]) != end:
            following = end if (x + step - end) * step > 0 else x + step
            if not STEP_TOLERANCE * 1e-3 * abs(x - start) < abs(following - x) < math.inf:
                break
            row, errors = method(program, rows[count - 1], n, following, unknowns)
            low, high = np.minimum(ranges[0], row[1 : 1 + n]), np.maximum(ranges[1], row[1 : 1 + n])
            sizes = high - low + STEP_TOLERANCE * (high - low).max() + 1e-300
            error, tries = (np.abs(errors) / sizes).sum() / STEP_TOLERANCE, tries + 1
            step = (following - x) * min(4.0, max(0.2, 0.9 * error ** (-1 / order)))
            if error <= 1:
                rows[count], ranges[:], count = row, (low, high), count + 1
        return count, tries, step


def _row(program: ArrayProgram, x: float, state: Array, unknowns: Array) -> Array:
    point = [float(x), *state.tolist()]
    try:
        return np.array(point + program.on_floats(*point, *unknowns.tolist()))
    except (ArithmeticError, ValueError):
        return np.concatenate([point, program.at(DOUBLES, x)([*state, *unknowns])])


def _dormand_prince(
    program: ArrayProgram, row: Array, n: int, following: float, unknowns: Array
) -> tuple[Array, Array]:
    """The next row, and the estimate of its error."""
    x, y, h, k = row[0], row[1 : 1 + n], following - row[0], np.zeros((len(_TABLEAU), n))
    places, weights = x + h * _TABLEAU.sum(axis=1), h * _TABLEAU
    for stage in range(len(k) - 1):
        k[stage] = row[1 + n : 1 + 2 * n]
        row = _row(program, places[stage], y + weights[stage].dot(k), unknowns)
    row[0], k[-1] = following, row[1 + n : 1 + 2 * n]
    return row, weights[-1] @ k


def _rosenbrock(
    program: ArrayProgram, row: Array, n: int, following: float, unknowns: Array
) -> tuple[Array, Array]:
    x, y, slope, h = row[0], row[1 : 1 + n], row[1 + n : 1 + 2 * n], following - row[0]
    matrix = program.slopes_at(DOUBLES, x)([*y, *unknowns])[:n, :n]
    inverse = np.linalg.inv(np.eye(n) - h / (2 + math.sqrt(2)) * matrix)
    k1 = inverse @ slope
    middle = _row(program, x, y + h / 2 * k1, unknowns)[1 + n : 1 + 2 * n]
    k2 = inverse @ (middle - k1) + k1
    row = _row(program, following, y + h * k2, unknowns)
    k3 = inverse @ (row[1 + n : 1 + 2 * n] - (6 + math.sqrt(2)) * (k2 - middle) - 2 * (k1 - slope))
    return row, h / 6 * (k1 - 2 * k2 + k3)


def interpolated(run: Array, size: int, x: Array) -> Array:
    """The states at x by cubic Hermite interpolation. The run may go either way."""
    run = run if run[0, 0] < run[-1, 0] else run[::-1]
    places, states, slopes = run[:, 0], run[:, 1 : 1 + size], run[:, 1 + size : 1 + 2 * size]
    n = np.clip(np.searchsorted(places, x) - 1, 0, len(places) - 2)
    h = (places[n + 1] - places[n])[:, None]
    s = np.clip((x - places[n])[:, None] / h, 0, 1)
    chord = states[n + 1] - states[n]
    bend = (1 - s) * (h * slopes[n] - chord) - s * (h * slopes[n + 1] - chord)
    return np.asarray(states[n] + s * chord + s * (1 - s) * bend)


def dense(run: Array, size: int) -> tuple[Array, Array]:
    """Rising places, four to a step, and the states there."""
    x = np.interp(np.arange(4 * len(run) - 3) / 4, np.arange(len(run)), np.sort(run[:, 0]))
    return x, interpolated(run, size, x)

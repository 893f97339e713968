"""Guesses from the modes of the problem linearised about a trivial solution.

Where a trivial solution exists for every value of a parameter, others branch from it at the
eigenvalues, as a rod buckles. Their amplitude is set by the condition that the trivial one fails.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flintcore.numeric.collocation.arrays import DOUBLES, Array
from flintcore.numeric.collocation.comparing import shape_of
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations
from flintcore.numeric.collocation.fitting import with_fitted_parameters
from flintcore.numeric.collocation.meshing import integrated
from flintcore.numeric.collocation.remeshing import halved, remeshed
from flintcore.numeric.collocation.tuning import ROUGH_DEGREE
from flintcore.numeric.search.guesses import Guesser
from flintcore.numeric.search.tuning import (
    CLOSE,
    FEW,
    MOST_OCTAVES,
    SAMPLES,
    SEVERAL,
    STEP_TOLERANCE,
)

_EXPONENTS = range(-MOST_OCTAVES, MOST_OCTAVES)  # of the height of a mode


def mode_guesses(guesser: Guesser, nodes: int) -> Iterator[list[Curve]]:
    """Small solutions on the branches of each such parameter, with fewest nodes first."""
    form, base = guesser.form, guesser.plain[0]
    if base.is_constant and not guesser.knows_length:
        base = next((own[0] for own in guesser.bumps(nodes) if own), base)
    held = [n for n, each in enumerate(form.symbols) if each in guesser.misfit.symbols]
    trivial = guesser.simplest(base.coordinate.length)
    if not any(template.is_constant for template in trivial.templates):
        return
    curve = with_fitted_parameters(guesser.curve(trivial), held)
    slopes = np.abs(Equations(curve).jacobians(curve)[..., len(form.states) :]).max(axis=(0, 1, 2))
    for parameter in (n for n in held if slopes[n] < STEP_TOLERANCE**2):
        for pair in _modes(curve, parameter, nodes):
            yield [_weakly_nonlinear(*pair)]


def _weakly_nonlinear(trivial: Curve, mode: Curve) -> Curve:
    """The trivial curve plus so much of the mode that the nonlinear terms begin to tell."""
    equations = Equations(trivial)
    linear = np.abs(DOUBLES.product(mode.rule.slopes_and_end, mode.values)[:, :-1]).max(axis=(0, 1))
    is_moved, rest = linear > STEP_TOLERANCE * linear.max(), equations.rises(trivial)

    def at(height: float) -> Curve:
        values, unknowns = (
            trivial.values + height * mode.values,
            trivial.unknowns + height * mode.unknowns,
        )
        return replace(trivial, values=values, unknowns=unknowns)

    def is_linear(height: float) -> bool:
        bend = equations.rises(at(height)) - 2 * equations.rises(at(height / 2)) + rest
        return bool((np.abs(bend).max(axis=(0, 1)) <= CLOSE * height * linear)[is_moved].all())

    exponent = bisect_left(_EXPONENTS, True, key=lambda n: not is_linear(2.0**n))
    height = 2.0 ** _EXPONENTS[exponent - 1] if 0 < exponent < len(_EXPONENTS) else 1.0
    return integrated(at(height), np.flatnonzero(~is_moved).tolist())


def _modes(curve: Curve, parameter: int, nodes: int) -> Iterator[tuple[Curve, Curve]]:
    """The trivial curve at each eigenvalue, and its mode, whose largest function has height 1."""
    while len(curve.mesh) < 2 * nodes + 4:
        curve = halved(curve, np.ones(len(curve.mesh), bool))
    # The matrices are dense, so the discretisation is coarse.
    coarse = remeshed(curve, curve.mesh, ROUGH_DEGREE // 2, DOUBLES)
    if coarse.values.size > SAMPLES * (SEVERAL + 1 + nodes):
        return
    unit = np.eye(len(curve.unknowns))[parameter]
    first, second = (_dense(replace(coarse, unknowns=coarse.unknowns + n * unit)) for n in (0, 1))
    if not np.isfinite(first + second).all():
        return
    is_used = np.abs(first).max(axis=0) > 1e-12
    is_used[-len(unit) + parameter] = False
    weights = 1 / (np.abs(first).max(axis=1, keepdims=True) + 1e-300)
    weights[np.abs(first).max(axis=1) < 1e-12] = 0
    fixed, slope = (each[:, is_used] * weights for each in (first, second - first))
    # The condition that sets the amplitude is redundant here, so there is one row too many.
    inverses, vectors = np.linalg.eig(-np.linalg.lstsq(fixed, slope, rcond=None)[0])
    found: list[tuple[int, int, float, Curve]] = []
    for n in np.argsort(-np.abs(inverses))[: 4 * (nodes + FEW) + len(curve.mesh)]:
        inverse, vector = inverses[n].real, vectors[:, n].real
        push = slope @ vector
        miss = np.abs(inverse * fixed @ vector + push).max()
        if inverse and miss < STEP_TOLERANCE**0.5 * np.abs(push).max():
            whole = np.zeros(len(is_used))
            whole[is_used] = vector
            mode = _as_curve(coarse, whole)
            found.append(
                (shape_of(replace(mode, bits=12)).all_nodes, len(found), 1 / inverse, mode)
            )
    for _, _, value, mode in sorted(found)[: nodes + FEW]:
        trivial = replace(curve, unknowns=curve.unknowns + value * unit)
        yield trivial, remeshed(mode, curve.mesh, curve.degree, DOUBLES)


def _as_curve(like: Curve, vector: Array) -> Curve:
    values = vector[: like.values.size].reshape(like.values.shape)
    functions = values[..., [group[0] for group in like.form.groups]].ravel()
    height = np.abs(functions).max()
    height *= np.sign(functions[(np.abs(functions) > height / 8).argmax()])
    return replace(like, values=values / height, unknowns=vector[-len(like.unknowns) :] / height)


def _dense(curve: Curve) -> Array:
    """The Jacobian, with columns for the values, the states at the right end, and the unknowns."""
    equations, (count, nodes, size) = Equations(curve), curve.values.shape
    slopes, conditions = equations.jacobians(curve), equations.condition_jacobian(curve)
    block, total = nodes * size, curve.values.size
    matrix = np.zeros((total + len(conditions), total + size + len(curve.unknowns)))
    pattern = np.kron(curve.rule.slopes_and_end, np.eye(size))
    for n in range(count):
        rows = matrix[n * block : (n + 1) * block]
        rows[:, n * block : (n + 1) * block] = pattern
        for j, own in enumerate(slopes[n]):
            first = n * block + (j + 1) * size
            rows[j * size : (j + 1) * size, first : first + size] -= own[:, :size]
            rows[j * size : (j + 1) * size, total + size :] = -own[:, size:]
        rows[-size:, (n + 1) * block : (n + 1) * block + size] = -np.eye(size)
    joints = [part.start * block + i for part in curve.mesh.parts for i in range(size)]
    matrix[total:, [*joints, *range(total, matrix.shape[1])]] = conditions
    return matrix[: total + curve.form.rows.stated]

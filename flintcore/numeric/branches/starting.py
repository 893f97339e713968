"""The first curve of a branch, from a solution that any method has found."""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flintcore.analysis.normal_form import rough_place
from flintcore.errors import FlintcoreError, Unsupported
from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import ZERO, Expr, substitute, symbol
from flintcore.expressions.model import Model, PointValue
from flintcore.numeric.branches.extended import Prediction, Sampler, equal_to, peak_of
from flintcore.numeric.branches.tuning import BRANCH_BITS
from flintcore.numeric.collocation.arrays import Array
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.tuning import ROUGH_DEGREE
from flintcore.numeric.continuation import form_with_pin, holding
from flintcore.numeric.spectra import Eigensolution
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory

_DISTANCES = 2.0 ** np.arange(-2, 7)  # of that mesh towards an infinite end, for the zero solution


def guess_of(trajectory: Trajectory) -> Prediction:
    if isinstance(curve := getattr(trajectory, "rough", None), Curve):
        return Prediction.of(curve)
    model, (low, high) = trajectory.model, map(float, trajectory.span())

    def sampler(name: str, order: int) -> Sampler:
        return lambda x: np.stack([trajectory.floats(name, k, x) for k in range(order)], axis=1)

    # The ends themselves are left out, since a derivative may be infinite there.
    points = np.linspace(low, high, 2 * (ROUGH_DEGREE + trajectory.nodes) + 1)[1:-1]
    functions = {n: sampler(n, k) for n, k in zip(model.functions, model.orders, strict=True)}
    unknowns = {n: float(x.value) for n, x in trajectory.parameters(FLOAT_BITS).items()}
    return Prediction(functions, unknowns, points, has_cuts=False)


def isolated(trajectory: Trajectory, model: Model, keeps_size: bool) -> tuple[Model, Prediction]:
    """A model of the same problem, with a condition on the size if it is an eigenproblem's.

    That is the solution's own normalisation if it `keeps_size`, and else one value.
    """
    guess = guess_of(trajectory)
    if not isinstance(trajectory, Eigensolution) or trajectory.has_stated_size:
        return model, guess
    if keeps_size:
        if (tie := trajectory.normalisation()) is None or _has_moving_weight(
            trajectory.model, model
        ):
            raise Unsupported(
                "the weight of the eigenfunction's norm changes with the constant, or has no "
                "formula; state its size, as in integral(y^2) = 1"
            )
        return replace(model, ties=(*model.ties, tie)), guess
    term, value = peak_of(guess, dict.fromkeys(model.functions, 1.0))
    return replace(model, ties=(*model.ties, equal_to(term, 1, model))), guess.times(1 / value)


def _has_moving_weight(fixed: Model, symbolic: Model) -> bool:
    """The weight comes from the factors of the eigenvalue and of the derivatives."""
    constants = {symbol(name) for name in symbolic.symbols if name not in fixed.symbols}
    return any(
        not constants.isdisjoint(partial(equation, leaf).leaves)
        for equation in symbolic.equations
        for leaf in equation.leaves
        if leaf.data in fixed.symbols or (leaf.op == "function" and leaf.data[1])
    )


def zero_solution(model: Model) -> Prediction | None:
    """The zero functions, if they solve a problem that has no parameters."""
    ends = (model.left, model.right)
    if model.symbols or any(end.all_behaviours for end in ends):
        return None
    rows: list[Expr] = [*model.equations, *(tie.formula for tie in model.ties)]
    rows += [row for end in ends for row in (*end.values, *(each.value for each in end.limits))]
    if not all(isinstance(term, PointValue) for tie in model.ties for _, term in tie.terms):
        return None
    with suppress(FlintcoreError):
        unknown = ({x: ZERO for x in row.leaves if x.op != "variable"} for row in rows)
        if all(substitute(row, own) is ZERO for row, own in zip(rows, unknown, strict=True)):
            low, high = (
                rough_place(end.place, side) for end, side in zip(ends, (-1, 1), strict=True)
            )
            anchor = next((x for x in (low, high) if np.isfinite(x)), 0.0)
            far = anchor + np.concatenate([-_DISTANCES[::-1], _DISTANCES])
            points = np.linspace(low, high, 5) if np.isfinite(high - low) else far

            def zeros(x: Array) -> Array:
                return np.zeros((len(x), max(model.orders)))

            return Prediction(dict.fromkeys(model.functions, zeros), {}, points, has_cuts=False)
    return None


def first_point(
    model: Model, guess: Prediction, constant: str, value: Fraction, bits: int = BRANCH_BITS
) -> Curve:
    """On a model in which the constant is a parameter, which is pinned."""
    guess = replace(guess, unknowns={**guess.unknowns, constant: float(value)})
    return holding(guess.on(form_with_pin(model), bits), constant)

"""Derivatives by a constant along a branch, from the variational problem."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from flintcore.analysis.normal_form import rough_place
from flintcore.analysis.variation import Variation, names_in, variation
from flintcore.errors import LimitReached
from flintcore.expressions.graph import ONE, Expr, substitute, symbol
from flintcore.expressions.joining import joined
from flintcore.expressions.mapping import mapped
from flintcore.expressions.model import Functional, Model
from flintcore.numeric.branches.extended import Prediction
from flintcore.numeric.branches.starting import isolated
from flintcore.numeric.collocation.arrays import DOUBLES, Array
from flintcore.numeric.collocation.tuning import SETTLED
from flintcore.numeric.refine.confirming import confirmed
from flintcore.numeric.trajectory import Trajectory
from flintcore.series.floats import Breakdown


def with_derivatives(
    trajectory: Trajectory,
    functional: Functional,
    symbolic: Callable[[list[str]], Model],
    values: Mapping[str, Expr],
    bits: int,
) -> tuple[Trajectory, Functional]:
    """The solution joined by its derivatives, and the same quantity as a plain one of that.

    `symbolic` gives the model in which some constants are symbols, and `values` are theirs.
    """
    constants = list(dict.fromkeys(each.constant for _, each in functional.derivatives))
    has_terms = functional.terms or any(each.quantity.terms for _, each in functional.derivatives)
    model, guess = isolated(trajectory, symbolic(constants), bool(has_terms))
    model = replace(model, symbols=tuple(name for name in model.symbols if name not in constants))
    extended, terms, changes = model, dict(functional.terms), {}
    for constant in constants:
        varied = variation(model, model.symbols, {constant: ONE}, names_in(extended))
        extended = joined(extended, varied.problem())
        with DOUBLES.active():
            guess |= _no_change(guess, varied, abs(rough_place(values[constant], 1)) or 1.0)
        for name, each in functional.derivatives:
            if each.constant == constant:
                change = varied.of_functional(each.quantity)
                changes[symbol(name)] = change.formula
                terms |= change.terms

    def at_values(expr: Expr) -> Expr:
        return substitute(expr, {symbol(name): values[name] for name in constants})

    plain = Functional(substitute(functional.formula, changes), tuple(terms.items()))
    try:
        with DOUBLES.active():
            curve = guess.solved(mapped(extended, at_values))
        return confirmed(curve, bits), mapped(plain, at_values)
    except Breakdown as failure:
        raise LimitReached(
            f"the linearised problem has no single solution ({failure}), so this may be a fold or "
            "a branch point; look at the branch"
        ) from None


def _no_change(base: Prediction, varied: Variation, unit: float) -> Prediction:
    """Zero will do, since the problem is linear. Its scale is that of the function over `unit`."""

    def zeros(x: Array) -> Array:
        return np.zeros((len(x), max(varied.model.orders)))

    floors = {
        new: SETTLED * float(np.abs(base.functions[old](base.points)[:, 0]).max()) / unit
        for old, new in varied.functions.items()
    }
    return Prediction(dict.fromkeys(floors, zeros), {}, base.points, floors=floors)

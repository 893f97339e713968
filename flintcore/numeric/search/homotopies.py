"""Continuation from an easier problem to the one that is asked."""

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flintcore.expressions.graph import ONE, VARIABLE, Expr, call, function, substitute
from flintcore.numeric.budgets import BRIEF_EFFORT, SearchBudget, limited
from flintcore.numeric.collocation.adaptation import adapt
from flintcore.numeric.collocation.comparing import shape_of
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations
from flintcore.numeric.collocation.fitting import with_fitted_parameters
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.continuation import continued, pinned
from flintcore.numeric.search.embedding import EXTRA, embedded, forced, moved_to, value_held
from flintcore.numeric.search.guesses import BoundState
from flintcore.numeric.search.tuning import BOLDNESS
from flintcore.series.floats import Breakdown


def _to_zero(start: Curve, form: Form, unit: float | None = None, sign: int = 1) -> Curve:
    return adapt(moved_to(continued(start, EXTRA.data, 0.0, unit, sign, BOLDNESS), form))


def from_small_gain(guess: Curve) -> Curve:
    """The highest derivatives' rates are multiplied by a gain, which rises from nearly 0 to 1.

    At first every layer is wide. For an equation such as eps y'' = F it is continuation in eps.
    """
    form, model = guess.form, guess.form.model
    rates = np.abs(Equations(guess).exponents(guess)).max(axis=1)
    tops = map(function, model.functions, model.orders)
    slowed = {top: call("exp", -EXTRA) * top for top in tops}
    family = embedded(
        form, replace(model, equations=tuple(substitute(e, slowed) for e in model.equations))
    )
    first = -2 * math.log(max(1 + rates.sum(), 3))
    return _to_zero(moved_to(guess, family, first), form, unit=2.0)


def to_constraint(guess: Curve) -> Curve:
    """From a small solution on a branch, along it until the conditions that it misses are met."""
    form, model = guess.form, guess.form.model
    with suppress(Breakdown), limited(SearchBudget(BRIEF_EFFORT / 4)):
        if shape_of(found := adapt(guess)).nodes == shape_of(replace(guess, bits=12)).nodes:
            return found
    misses = iter(Equations(guess).residual(guess).conditions)

    def eased(row: Expr) -> Expr:
        return row - EXTRA * Fraction(next(misses))

    ends = [replace(end, exact=tuple(map(eased, end.exact))) for end in form.ends]
    ties = tuple(replace(tie, formula=eased(tie.formula)) for tie in model.ties)
    family = embedded(form.with_ends(ends), replace(model, ties=ties))
    return _to_zero(moved_to(guess, family, 1.0), form)


def from_potential_well(guess: Curve, bound: BoundState) -> Curve:
    """A soliton, from its linear limit in a potential well of unknown depth.

    At a small amplitude that is a linear eigenproblem, in which the other functions hardly move.
    The amplitude rises until the nonlinear terms have made the well needless. Along such a branch
    the number of nodes stays the same (Rabinowitz's global bifurcation theorem).
    """
    (ansatz, index, level), form, model = bound, guess.form, guess.form.model
    frame, name = ansatz.coordinate, model.functions[index]
    heights = ansatz.templates[index].derivatives(frame.samples, 1)[:, 0]
    top = np.abs(heights - level).argmax()
    offset = (VARIABLE - Fraction(frame.origin)) / Fraction(frame.length)
    well = ONE if math.isfinite(frame.high - frame.low) else (1 + offset**2) ** -2
    force = EXTRA * well * (function(name) - Fraction(level))
    held = value_held(name, frame.samples[top], heights[top])
    family = embedded(form, forced(model, {name: force}), held)
    named = range(len(family.model.symbols))
    start = with_fitted_parameters(moved_to(guess, family), named, family.groups[index][-1:])
    point = [each.place for each in family.points].index(held.terms[0][1].place)  # type: ignore[union-attr]
    start = pinned(start, point * len(form.states) + form.groups[index][0])
    return _to_zero(adapt(start), form, sign=1 if heights[top] > level else -1)

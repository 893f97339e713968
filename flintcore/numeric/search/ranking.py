"""The one order among solutions: by what the user said of them, then the simplest first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb

from flintcore.errors import FlintcoreError
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import function, symbol
from flintcore.expressions.model import Functional, Integral
from flintcore.numeric.collocation.comparing import Shape, distance_between, shape_of
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.discretisation import Equations, lengths
from flintcore.numeric.hints import Hint
from flintcore.numeric.refine.reading import value_at
from flintcore.numeric.search.tuning import RANKED_DIGITS
from flintcore.numeric.trajectory import Trajectory


@dataclass
class Candidate:
    curve: Curve
    shape: Shape
    readings: list[tuple[float, float]]  # by hint: its quantity, and the size of the function there
    distance: float  # from the hints and the guess, each relative to its own size
    is_likely: bool = False  # these two are as in the `Attempt` that found it
    is_first: bool = False
    trajectory: Trajectory | None = None  # once it is confirmed in many digits
    is_false: bool = False

    @classmethod
    def of(cls, curve: Curve, hints: Sequence[Hint], guess: Curve | None) -> "Candidate":
        readings = [_reading(curve, hint.functional, hint.name) for hint in hints]
        distance = sum(hint.miss(*own) for hint, own in zip(hints, readings, strict=True))
        if guess is not None:
            distance += distance_between(guess, curve)
        return cls(curve, shape_of(curve), readings, distance)

    @property
    def rank(self) -> tuple[float, ...]:
        """A constant function comes last, then nodes count, and then a free end comes soonest."""
        shape, length = self.shape, length_of(self.curve)
        return (
            round(self.distance, RANKED_DIGITS),
            shape.constants,
            shape.all_nodes,
            float(f"{length:.{RANKED_DIGITS}g}"),
            shape.negative,
            shape.turns,
            float(f"{shape.size:.{RANKED_DIGITS}g}"),
        )

    @property
    def has_oscillating_tail(self) -> bool:
        """Then it has endless nodes, and so has every other solution."""
        form = self.curve.form
        outermost = [0 if end.side < 0 else -1 for end in form.ends if isinstance(end.place, str)]
        rates = Equations(self.curve).exponents(self.curve)[outermost]
        return bool((16 * np.abs(rates.imag) > np.abs(rates.real)).any())


def is_stiff(curve: Curve) -> bool:
    """Whether a mode grows or dies across a finite domain by more than floats can follow."""
    rates = np.abs(Equations(curve).exponents(curve)).max(axis=1)
    return curve.form.is_finite and bool(rates.sum() > -math.log(np.finfo(float).eps))


def length_of(curve: Curve) -> float:
    """How far out the free ends lie, together."""
    form = curve.form
    places = zip(form.ends, form.span(curve.named()), strict=True) if form.has_free_ends else ()
    return sum(end.side * x for end, x in places if math.isfinite(x))


def rough_value(curve: Curve, functional: Functional) -> float:
    """A quantity on a curve in floats. It is NaN if it has no value there."""
    return _reading(curve, functional, "")[0]


def _reading(curve: Curve, functional: Functional, name: str) -> tuple[float, float]:
    values, scale = curve.named(), 0.0
    if name in values:
        return float(values[name]), 0.0
    try:
        for key, term in functional.terms:
            if isinstance(term, Integral):
                parts = curve.along([term.integrand])[..., 0] * lengths(curve)
                values[key] = arb(float((parts @ curve.rule.weights).sum()))
            else:
                node = function(term.function, term.order)
                values[key], scale = value_at(curve, node, term.place)
    except FlintcoreError:
        return math.nan, 0.0
    leaves = {symbol(key): value for key, value in values.items()}
    return float(evaluate([functional.formula], BALLS, leaves)[0]), scale

"""A problem as one member of a family, with one more unknown and one more condition."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import Expr, function, number, symbol
from flintcore.expressions.model import Functional, Model, PointValue
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.collocation.meshing import carried

EXTRA = symbol("#homotopy")
_HELD = symbol("#held")


def embedded(form: Form, model: Model, held: Functional | None = None) -> Form:
    """The form of a model that differs from this form's by terms in `EXTRA`.

    Its last condition is `held`, or else a place for a curve's pin. The ends stay as they were:
    only the member of the family that is the problem itself needs them to be exact.
    """
    ties = (*model.ties, held or Functional(EXTRA))
    return Form(replace(model, symbols=(*model.symbols, EXTRA.data), ties=ties), ends=form.ends)


def forced(model: Model, forces: Mapping[str, Expr]) -> Model:
    """With each force added to the highest derivative of its function."""
    orders = dict(zip(model.functions, model.orders, strict=True))
    equations = tuple(
        sum((partial(e, function(own, orders[own])) * force for own, force in forces.items()), e)
        for e in model.equations
    )
    return replace(model, equations=equations)


def value_held(name: str, place: float, value: float) -> Functional:
    term = PointValue(name, 0, number(Fraction(place)))
    return Functional(_HELD - Fraction(value), ((_HELD.data, term),))


def moved_to(curve: Curve, form: Form, extra: float = 0.0) -> Curve:
    """The curve as one of the family, or the other way."""
    if form.points != curve.form.points:
        return carried(curve, form, known={EXTRA.data: extra})
    named = curve.rough_unknowns() | {EXTRA.data: extra}
    return replace(curve, form=form, unknowns=np.array([named[n] for n in form.unknowns]), pin=None)


def extra_of(curve: Curve) -> float:
    return curve.rough_unknowns()[EXTRA.data]

"""A problem about a solution is solved together with that solution's own, as one system.

So the base has whatever digits are needed of it, and a proof covers both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

from flintcore.errors import InputError, NoSolution
from flintcore.expressions.display import term_name
from flintcore.expressions.graph import ZERO, Expr, function, number, substitute
from flintcore.expressions.joining import whole
from flintcore.expressions.linearity import is_linear_form
from flintcore.expressions.model import Functional, Model, Place, PointValue
from flintcore.numbers.values import Exact
from flintcore.numeric.accuracy import Measured
from flintcore.numeric.branches.extended import Prediction, equal_to, peak_of
from flintcore.numeric.branches.starting import guess_of
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.numeric.finding import find
from flintcore.numeric.hints import Guess, Hint
from flintcore.numeric.refine.confirming import confirmed
from flintcore.numeric.resuming import resume
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory
from flintcore.series.floats import Breakdown
from flintcore.solution.piecewise import PiecewiseSeries

_SAME = 2.0**-12  # of a value: a guess in floats is nearer than this to its solution


class About(Trajectory):
    """A solution of the joint system, in which any `scaling` of an eigenfunction is 1."""

    def __init__(self, model: Model, system: Trajectory, nodes: int, scaling: PointValue | None):
        self.model, self.system, self.nodes, self.scaling = whole(model), system, nodes, scaling
        self.notes = system.notes
        if scaling is not None:
            self.notes += (f"the eigenfunction is scaled to {term_name(scaling, '')} = 1",)
        if is_eigenproblem(model) and (model.orders != (2,) or model.ties):
            self.notes += (
                "its index is its place among the levels on which two matrices agree: about a "
                "solution, only the levels of one equation of second order are counted",
            )

    def normalisation(self) -> Functional | None:
        return None if self.scaling is None else equal_to(self.scaling, 1, self.model)

    def parameters(self, bits: int) -> dict[str, Measured]:
        return self.system.parameters(bits)

    def value(self, function: str, order: int, place: Place, bits: int) -> Measured:
        return self.system.value(function, order, place, bits)

    def integral(self, name: str, integrand: Expr, bits: int) -> Measured:
        return self.system.integral(name, integrand, bits)

    def in_series(self, expr: Expr, bits: int) -> tuple[PiecewiseSeries[Any], Expr]:
        return self.system.in_series(expr, bits)

    def span(self) -> tuple[Fraction, Fraction]:
        return self.system.span()

    def floats(self, function: str, order: int, points: Any) -> Any:
        return self.system.floats(function, order, points)

    def sketch(self) -> dict[str, Any]:
        term = self.scaling
        scaling = None if term is None else [term.function, str(Exact(term.place.data))]  # type: ignore[union-attr]
        return {"scaling": scaling, "system": self.system.sketch()}


def _scaled(model: Model, scaling: PointValue | None) -> Model:
    both = whole(model)
    return replace(both, ties=(*both.ties, equal_to(scaling, 1, both))) if scaling else both


def resume_about(
    model: Model, parameters: Mapping[str, Fraction], nodes: int, sketch: Any
) -> About:
    stored = sketch["scaling"]
    scaling = stored and PointValue(str(stored[0]), 0, number(Fraction(stored[1])))
    system = resume(_scaled(model, scaling), parameters, None, sketch["system"])
    return About(model, system, nodes, scaling)


def _is_homogeneous(model: Model, exprs: Sequence[Expr]) -> bool:
    own = {
        x for e in exprs for x in e.leaves if x.op == "function" and x.data[0] in model.functions
    }
    return is_linear_form(exprs, own)


def is_eigenproblem(model: Model) -> bool:
    held = {leaf.data for each in model.equations for leaf in each.leaves if leaf.op == "symbol"}
    return not held.isdisjoint(model.symbols) and _is_homogeneous(model, model.equations)


def _states_size(model: Model) -> bool:
    ends = (model.left, model.right)
    stated = [*(x.expr for end in ends for x in end.all_behaviours)]
    return (
        not _is_homogeneous(model, [value for end in ends for value in end.values])
        or any(x.value is not ZERO and not x.value.leaves for end in ends for x in end.limits)
        or any(all(leaf.op != "symbol" for leaf in expr.leaves) for expr in stated)
        or any(
            substitute(t.formula, dict.fromkeys(t.formula.leaves, ZERO)) is not ZERO
            for t in model.ties
        )
    )


def find_about(
    model: Model, base: Trajectory, nodes: int | None, hints: Sequence[Hint], bits: int
) -> About:
    known = {name: float(each.value) for name, each in base.parameters(FLOAT_BITS).items()}
    if is_eigenproblem(model):
        found = _level(model, base, nodes, hints, bits)
    else:
        pairs = zip(base.model.functions, base.model.orders, strict=True)
        shapes = {function(f, k): partial(base.floats, f, k) for f, n in pairs for k in range(n)}
        named = {name: known[name] for name in base.model.symbols}
        system = find(whole(model), nodes, hints, bits, Guess(shapes, named))
        found = About(model, system, system.nodes, None)
    low, high = base.span()
    places = [number(low + (high - low) * Fraction(k, 7)) for k in (1, 3, 6)]
    for name in base.model.functions:
        old, new = (
            [float(x.value(name, 0, p, FLOAT_BITS).value) for p in places] for x in (base, found)
        )
        if max(abs(a - b) for a, b in zip(old, new, strict=True)) > _SAME * max(map(abs, old)):
            raise NoSolution(
                "the search found a solution only about another solution of the base; "
                "give near= or guess="
            )
    return found


def _level(
    model: Model, base: Trajectory, nodes: int | None, hints: Sequence[Hint], bits: int
) -> About:
    from flintcore.numeric.spectra.about import level_about

    if any(hint.name not in model.symbols for hint in hints):
        raise InputError(f"choose a level with nodes=, or give near= a value of {model.symbols[0]}")
    index, parameters, functions = level_about(
        model, base, nodes, hints[0].value if hints else None
    )
    scaling = None
    try:
        with DOUBLES.active():
            around = guess_of(base)
            mode = Prediction(functions, parameters, around.points)
            if not _states_size(model):
                scaling, value = peak_of(mode, dict.fromkeys(model.functions, 1.0))
                mode = mode.times(1 / value)
            curve = (around | mode).solved(_scaled(model, scaling))
        system = confirmed(curve, bits)
    except Breakdown as failure:
        raise NoSolution(f"level {index} was located, but gets no more digits: {failure}") from None
    return About(model, system, index, scaling)

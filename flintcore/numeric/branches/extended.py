"""Extended systems, of which a fold, a branch point or an extremum is a regular solution.

Each joins a problem to its variational problem. So the ordinary refinement gives their digits,
and the ordinary checker proves them. Everything here runs while `DOUBLES` is active.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from flintcore.analysis.variation import Variation, names_in, variation
from flintcore.expressions.calculus import partial
from flintcore.expressions.display import term_name
from flintcore.expressions.graph import ONE, VARIABLE, ZERO, Expr, call, number, substitute, symbol
from flintcore.expressions.joining import joined
from flintcore.expressions.model import End, Functional, Model, PointValue
from flintcore.numbers.decimals import round_significant, round_to_place
from flintcore.numeric.branches.tuning import DIFFERENCE
from flintcore.numeric.collocation.adaptation import adapt
from flintcore.numeric.collocation.arrays import Array, distinct
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.fitting import completed
from flintcore.numeric.collocation.form import Form, form_of
from flintcore.numeric.collocation.meshing import first_curve
from flintcore.numeric.continuation import PathPoint, combined
from flintcore.support.frozen import FrozenMap

Sampler = Callable[[Array], Array]  # from places to the states of one function


@dataclass(frozen=True)
class Prediction:
    """Functions and unknowns by name, with the points of a mesh that suits them."""

    functions: Mapping[str, Sampler]
    unknowns: Mapping[str, float]
    points: Array
    has_cuts: bool = True  # whether the outermost points are far enough towards the open ends
    floors: Mapping[str, float] = FrozenMap()  # see `Curve`

    @classmethod
    def of(cls, curve: Curve) -> "Prediction":
        form = curve.form
        functions: dict[str, Sampler] = {
            form.states[group[0]].data[0]: lambda x, group=group: curve.at_positions(x)[:, group]  # type: ignore[misc]
            for group in form.groups
        }
        floors = dict(zip(functions, curve.floors, strict=False))
        return cls(functions, curve.rough_unknowns(), curve.bounds(), True, floors)

    def __or__(self, other: "Prediction") -> "Prediction":
        functions = {**self.functions, **other.functions}
        unknowns, floors = {**self.unknowns, **other.unknowns}, {**self.floors, **other.floors}
        return replace(self, functions=functions, unknowns=unknowns, floors=floors)

    def times(self, factor: float) -> "Prediction":
        """The functions alone are scaled."""
        own = {name: lambda x, f=f: factor * f(x) for name, f in self.functions.items()}
        return replace(self, functions=own)

    def solved(self, model: Model, bits: int = 0) -> Curve:
        """The solution of a model that is near this guess."""
        return adapt(self.on(form_of(model), bits))

    def on(self, form: Form, bits: int) -> Curve:
        model, unknowns = form.model, np.array(form.values_of(self.unknowns), dtype=float)

        def states(x: Array) -> Array:
            sampled = {name: self.functions[name](x) for name in model.functions}
            columns = [sampled[state.data[0]][:, state.data[1]] for state in form.explicit.states]
            return np.stack(columns, axis=1)

        curve = first_curve(form, states, unknowns, self.points, self.has_cuts)
        unnamed = [n for n in form.end_unknowns if form.unknowns[n] not in model.symbols]
        floors = tuple(self.floors.get(form.states[group[0]].data[0], 0.0) for group in form.groups)
        curve = replace(curve, bits=max(bits, curve.bits), floors=floors if any(floors) else ())
        return completed(curve, unnamed)


def _change(curve: Curve, direction: Curve, varied: Variation, factor: float) -> Prediction:
    """A multiple of a direction along the curve's mesh, as changes at fixed places."""
    before, after = (
        Prediction.of(combined((1, curve), (s * DIFFERENCE, direction))) for s in (-1, 1)
    )
    floors = {new: abs(factor) * before.floors.get(old, 0) for old, new in varied.functions.items()}
    factor /= 2 * DIFFERENCE

    def sampler(name: str) -> Sampler:
        return lambda x: (after.functions[name](x) - before.functions[name](x)) * factor

    unknowns = {
        change.data: (after.unknowns[name] - before.unknowns[name]) * factor
        for name, change in varied.symbols.items()
        if change.op == "symbol"
    }
    functions = {new: sampler(old) for old, new in varied.functions.items()}
    return Prediction(functions, unknowns, before.points, floors=floors)


def peak_of(guess: Prediction, sizes: Mapping[str, float]) -> tuple[PointValue, float]:
    """A value of one of these functions near its largest, at a place with few digits."""
    ends, inner = guess.points[[0, -1]], guess.points
    x = distinct(inner, np.linspace(inner[:-1], inner[1:], 4))
    x = x[len(x) // 20 + 1 : -(len(x) // 20) - 1]  # not next to an end
    heights = {name: np.abs(guess.functions[name](x)[:, 0]) / size for name, size in sizes.items()}
    name = max(heights, key=lambda each: heights[each].max())
    peak, highest = float(x[heights[name].argmax()]), heights[name].max() * sizes[name]
    for place in range(math.ceil(math.log10(ends[1] - ends[0])), -400, -1):
        point = round_to_place(Fraction(peak), place)
        value = float(guess.functions[name](np.array([float(point)]))[0, 0])
        if x[0] <= point <= x[-1] and abs(value) >= highest / 2:
            break
    return PointValue(name, 0, number(point)), value


def equal_to(term: PointValue, value: Fraction | int, model: Model) -> Functional:
    name = term_name(term, model.variable)
    return Functional(symbol(name) - value, ((name, term),))


def _sizes(curve: Curve, varied: Variation, sizes: Array) -> dict[str, float]:
    groups = {curve.form.states[group[0]].data[0]: group[0] for group in curve.form.groups}
    return {new: float(sizes[groups[old]]) for old, new in varied.functions.items()}


@dataclass(frozen=True)
class Extender:
    """`model` has the constant as its last parameter. No new name is one of those `taken`."""

    model: Model
    constant: str
    taken: Collection[str] = ()

    def variation(self, change: Expr, *others: Variation) -> Variation:
        """The variational problem in which the constant changes by `change`."""
        taken = {*self.taken, *(name for each in others for name in names_in(each.problem()))}
        return variation(self.model, self.model.symbols, {self.constant: change}, taken)

    def fold(self, near: PathPoint, sizes: Array) -> Curve:
        """The linearised problem has a null vector (Moore and Spence's system)."""
        varied = self.variation(ZERO)
        direction = _change(near.curve, near.tangent, varied, 1)
        term, value = peak_of(direction, _sizes(near.curve, varied, sizes))
        extended = joined(self.model, varied.problem(), equal_to(term, 1, self.model))
        guess = Prediction.of(near.curve) | _change(near.curve, near.tangent, varied, 1 / value)
        return guess.solved(extended, near.curve.bits)

    def stationary_point(self, near: PathPoint, quantity: Functional) -> Curve:
        """The derivative of the quantity by the constant is zero."""
        varied = self.variation(ONE)
        ties = [change := varied.of_functional(quantity)]
        held = [name for name, each in varied.symbols.items() if each in change.formula.leaves]
        if not change.terms and held:  # a condition on parameters alone gives one of them
            own = varied.symbols[held[0]]
            value = -substitute(change.formula, {own: ZERO}) / partial(change.formula, own)
            varied, ties = replace(varied, symbols={**varied.symbols, held[0]: value}), []
        extended = joined(self.model, varied.problem(), *ties)
        slope = _change(
            near.curve, near.tangent, varied, 1 / near.tangent.rough_unknowns()[self.constant]
        )
        return (Prediction.of(near.curve) | slope).solved(extended, near.curve.bits)

    def branch_point(self, near: PathPoint, null: Curve, sizes: Array) -> tuple[Curve, str]:
        """The problem linearised in the constant too has two null vectors.

        That takes one more unknown, an imperfection, whose name is returned. It is zero only if
        the branches meet.
        """
        name = next(
            n for k in range(9) if (n := "mu" + "0" * k) not in {*self.taken, *names_in(self.model)}
        )
        own = replace(self, model=_imperfect(self.model, symbol(name), near.curve))
        first = own.variation(ZERO)
        second = own.variation(ONE, first)
        pair: Sequence[Curve] = (near.tangent, null)
        rates = [each.rough_unknowns()[self.constant] for each in pair]
        across = combined((rates[1], pair[0]), (-rates[0], pair[1]))
        across = combined((1 / np.abs(across.values / sizes).max(), across))
        term, value = peak_of(
            _change(near.curve, across, first, 1), _sizes(near.curve, first, sizes)
        )
        old = next(key for key, new in first.functions.items() if new == term.function)
        other = replace(term, function=second.functions[old])
        index = int(np.abs(rates).argmax())
        at = np.array([float(term.place.data)])  # type: ignore[union-attr]
        held = _change(near.curve, pair[index], second, 1).functions[other.function](at)[0, 0]
        along = combined((1, pair[index]), ((rates[index] - held) / value, across))
        guess = Prediction.of(near.curve) | _change(near.curve, across, first, 1 / value)
        guess |= _change(near.curve, along, second, 1 / rates[index])
        extended = joined(own.model, first.problem(), equal_to(term, 1, self.model))
        extended = joined(extended, second.problem(), equal_to(other, 1, self.model))
        extended = replace(extended, symbols=(*extended.symbols, name))
        return guess.solved(extended, near.curve.bits), name


def _imperfect(model: Model, size: Expr, curve: Curve) -> Model:
    """Perturbed with no symmetry: in the conditions at regular ends, or else by a source."""
    weights = (size * Fraction(1, n) for n in range(1, 10**3, 2))

    def perturbed(end: End, is_open: bool) -> End:
        return end if is_open else replace(end, values=tuple(v + next(weights) for v in end.values))

    left, right = map(
        perturbed, (model.left, model.right), (end.is_open for end in curve.form.ends)
    )
    if (left, right) != (model.left, model.right):
        return replace(model, left=left, right=right)
    x = curve.geometry[:, 0, 0]
    centre, length = (round_significant(Fraction(float(v)), 2) for v in (np.median(x), np.std(x)))
    source = call("exp", -(((VARIABLE - centre) / length - Fraction(1, 3)) ** 2))
    for kind in curve.form.ends:
        if kind.is_open and isinstance(kind.place, Expr):  # its leading terms must not change
            source *= ((VARIABLE - kind.place) / length) ** 8
    return replace(model, equations=tuple(e + next(weights) * source for e in model.equations))

"""An integral in an equation becomes a parameter, with the condition that the two are equal."""

from collections.abc import Sequence
from dataclasses import replace

from flintcore.expressions import graph
from flintcore.expressions.graph import ZERO, Expr
from flintcore.expressions.model import Functional, Model, PointValue
from flintcore.rewriting.substitution import Substitution, Terms, named, with_terms


def without_integrals(model: Model) -> Model:
    """Replace the integrals. No unknown changes, so quantities need no substitution."""
    names = {name: graph.symbol(f"#{name}") for name, _ in model.terms}
    change = Substitution({graph.symbol(name): new for name, new in names.items()})
    ties = (Functional(graph.symbol(n) - names[n], ((n, term),)) for n, term in model.terms)
    return replace(
        model,
        equations=tuple(map(change.apply, model.equations)),
        symbols=(*model.symbols, *(new.data for new in names.values())),
        ties=(*model.ties, *ties),
        requirements=change.requirements(model.requirements),
        terms=(),
    )


def as_functions(model: Model, names: Sequence[str]) -> tuple[Substitution, Model]:
    """Replace each of these parameters by a constant function.

    They are amplitudes, so an eigenproblem is then linear and homogeneous again.
    """
    places = (model.left.place, *(each.place for each in model.inner_values), model.right.place)
    place = next((each for each in places if isinstance(each, Expr)), ZERO)
    change = Substitution({graph.symbol(name): graph.function(name) for name in names})
    ties = []
    for tie in model.ties:
        terms: Terms = {}
        held = [name for name in names if graph.symbol(name) in tie.formula.leaves]
        ties.append(
            with_terms(tie, {x: named(PointValue(x, 0, place), terms) for x in held}, terms)
        )
    return change, replace(
        change.carried(replace(model, ties=())),
        functions=(*model.functions, *names),
        orders=(*model.orders, *(1 for _ in names)),
        equations=(*map(change.apply, model.equations), *(graph.function(x, 1) for x in names)),
        symbols=tuple(name for name in model.symbols if name not in names),
        ties=tuple(ties),
    )

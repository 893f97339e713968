"""An integral in an equation becomes a parameter, with the condition that the two are equal."""

from dataclasses import replace

from flintcore.expressions import graph
from flintcore.expressions.model import Functional, Model
from flintcore.rewriting.substitution import Substitution


def without_integrals(model: Model) -> Model:
    """No unknown changes, so quantities need no substitution."""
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

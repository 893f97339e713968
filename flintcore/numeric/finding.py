"""Find the solution that is meant, by the method that suits the problem.

A linear eigenproblem has its levels counted. Everything else goes to the search, which needs
NumPy and is imported only then.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from flintcore.analysis.normal_form import before_breaks
from flintcore.errors import InputError, NoSolution, UnknownSymbol
from flintcore.expressions.model import Model
from flintcore.expressions.pieces import between_jumps, has_delta
from flintcore.numeric.budgets import BRIEF_EFFORT
from flintcore.numeric.collocation.tuning import ROUGH_BITS
from flintcore.numeric.definedness import check_solution
from flintcore.numeric.hints import Guess, Hint
from flintcore.numeric.trajectory import Trajectory
from flintcore.support.limits import check_nodes


def _eigenvalue_name(model: Model) -> str | None:
    """The name of the eigenvalue, or None unless the model is a linear eigenproblem."""
    if not model.symbols:
        return None
    from flintcore.numeric import spectra

    return None if spectra.recognise(model) is None else spectra.eigenvalue_name(model)


def parameter_names(model: Model) -> tuple[str, ...]:
    """The parameters of a solution, in the order in which `near` takes values without names."""
    if has_delta(model.equations):
        # No solver reads a delta, and none changes what the left end leaves free.
        equations = tuple(map(between_jumps, model.equations))
        return model.symbols or parameter_names(replace(model, equations=equations))
    if (name := _eigenvalue_name(model)) is not None:
        return (name,)
    from flintcore.numeric.collocation.form import form_of
    from flintcore.numeric.refine.reading import parameters_of

    return tuple(parameters_of(form_of(model)))


def find(
    model: Model, nodes: int | None, hints: Sequence[Hint], bits: int, guess: Guess | None = None
) -> Trajectory:
    """`bits` is the accuracy that will be asked of the solution first."""
    if (name := _eigenvalue_name(model)) is not None:
        if all(hint.name == name for hint in hints):
            if guess is None or hints or nodes is not None:
                return _level(model, nodes, hints)
            return _level_like(model, name, guess)
        _check_normalised(model, f"give near= a value of {name}, or choose a level with nodes=")
    check_nodes(nodes)
    from flintcore.numeric.search.choice import Search

    # A mesh has every break inside its domain, so an end before one is a problem of its own.
    for shorter, side, limit in before_breaks(model):
        with suppress(NoSolution):
            search = Search(shorter, nodes, hints, bits, guess, within=(side, limit))
            if not (found := search.best(BRIEF_EFFORT)).notes:
                return found
    return Search(model, nodes, hints, bits, guess).best()


def find_all(model: Model, bits: int) -> list[Trajectory]:
    """Each distinct solution that the search finds, the simplest first."""
    from flintcore.numeric.search.choice import Search

    if _eigenvalue_name(model) is not None:
        _check_normalised(model, "use spectrum, or --nodes 0:9")
    return Search(model, None, (), bits).every()


def _check_normalised(model: Model, remedy: str) -> None:
    """The global search can take an eigenproblem only if a condition fixes its amplitude."""
    from flintcore.numeric.collocation.form import form_of

    try:
        form_of(model)
    except UnknownSymbol:
        raise InputError(f"this is an eigenproblem, whose levels are counted; {remedy}") from None


def _level(model: Model, nodes: int | None, hints: Sequence[Hint]) -> Trajectory:
    from flintcore.numeric import spectra

    eigenproblem = spectra.recognise(model)
    assert eigenproblem is not None
    check_solution(level := spectra.level(eigenproblem, nodes, hints[0].value if hints else None))
    for hint in (hint for hint in hints if hint.value):
        found = float(level.parameters(ROUGH_BITS)[hint.name].value)
        level.notes = (*level.notes, *hint.notes(found))
    return level


def _level_like(model: Model, name: str, guess: Guess) -> Trajectory:
    """The level nearest to the guess's eigenvalue, or else the one with as many nodes."""
    from flintcore.numeric import spectra
    from flintcore.numeric.search.sampled import nodes_of

    eigenproblem = spectra.recognise(model)
    assert eigenproblem is not None
    near = Fraction(guess.parameters[name]) if name in guess.parameters else None
    level = spectra.level(eigenproblem, nodes_of(model, guess) if near is None else None, near)
    check_solution(level)
    return level

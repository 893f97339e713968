"""Recognise a real eigenproblem, and find its levels by the method that suits its form."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, partial

from flintcore.analysis.eigenproblem import Eigenproblem, read_eigenproblem
from flintcore.analysis.linear import OtherKind
from flintcore.errors import FlintcoreError, InputError, LimitReached
from flintcore.expressions.model import Model
from flintcore.numeric.spectra.counted import choosing
from flintcore.numeric.spectra.counted.isolation import Counts
from flintcore.numeric.spectra.counted.problem import CountedProblem
from flintcore.numeric.spectra.eigensolution import Eigensolution
from flintcore.numeric.spectra.uncounted.polynomial import (
    EigenvaluePolynomial,
    as_polynomial,
    check_conditions,
)
from flintcore.series.floats import Breakdown

# The last holds its parameter in a way that is not polynomial, as exp(-a x) does.
Recognised = CountedProblem | EigenvaluePolynomial | Eigenproblem


@lru_cache(maxsize=4)
def recognise(model: Model) -> Recognised | None:
    """The model as a real, linear, homogeneous problem with one eigenvalue; or None."""
    problem = None if model.extras - {"fluxes", "behaviours"} else read_eigenproblem(model)
    if problem is None or len(problem.eigenvalues) > 1:
        return None
    if len(problem.amplitudes) + 1 < len(model.symbols):
        return None
    with suppress(OtherKind, InputError, Breakdown):
        return choosing.countable(problem)
    if "behaviours" in model.extras:
        return None
    try:
        check_conditions(problem)
    except (OtherKind, InputError):
        return None
    # With a size of its own the search can take it, and `nodes` then counts its zeros.
    if problem.normalisation and model.is_half_line:
        return None
    with suppress(OtherKind):
        return as_polynomial(problem)
    return None if problem.normalisation else problem


def eigenvalue_name(model: Model) -> str:
    """The parameter of an eigenproblem that is no amplitude."""
    problem = read_eigenproblem(model)
    return model.symbols[0] if problem is None else problem.eigenvalues[0]


def level(
    problem: Recognised, nodes: int | None = None, near: Fraction | None = None
) -> Eigensolution:
    """By default, the lowest. With both, `near` only chooses between values of the parameter."""
    try:
        if isinstance(problem, CountedProblem):
            return choosing.chosen(problem, nodes, near)
        return _uncounted(problem, near)(nodes)
    except Breakdown as failure:
        raise _broken(failure) from None


def levels(problem: Recognised, indices: Sequence[int]) -> Iterator[Eigensolution | FlintcoreError]:
    """Each level, or why it cannot be had. They share their work."""
    find: Callable[[int], Eigensolution]
    if isinstance(problem, CountedProblem):
        find = partial(choosing.indexed, Counts(problem, indices))
    else:
        find = _uncounted(problem, None)
    for index in indices:
        found: Eigensolution | FlintcoreError
        try:
            found = find(index)
        except Breakdown as failure:
            found = _broken(failure)
        except FlintcoreError as error:
            found = error
        yield found


def _uncounted(
    problem: EigenvaluePolynomial | Eigenproblem, near: Fraction | None
) -> Callable[[int | None], Eigensolution]:
    from flintcore.numeric.spectra.uncounted.levels import Levels, searched  # it needs NumPy

    if isinstance(problem, EigenvaluePolynomial):
        return Levels(problem, near).level
    return lambda nodes: Eigensolution(problem, searched(problem, nodes, near))


def _broken(failure: Breakdown) -> FlintcoreError:
    return LimitReached(f"the level cannot be found: {failure}; check the coefficients")

"""Convert each form of `guess=` to the `Guess` from which the search starts."""

from collections.abc import Callable, Mapping
from numbers import Number
from typing import Any

from flintcore.api.solution import Solution
from flintcore.errors import FlintcoreError, InputError, UnknownSymbol
from flintcore.expressions import graph
from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Integral
from flintcore.numbers.complex_values import real_or_complex
from flintcore.numeric.hints import Guess, Rough, Samples
from flintcore.problem import Problem
from flintcore.problem.fields import name_of, text_of
from flintcore.support.limits import brief


def guess_of(problem: Problem, guess: Any) -> Guess | None:
    if guess is None:
        return None
    model = problem.model
    if isinstance(guess, Solution):
        guess = _of_solution(problem, guess)
    elif not isinstance(guess, Mapping):
        if len(model.functions) > 1:
            example = f'{{"{model.functions[0]}": "1 - {model.variable}"}}'
            raise InputError(f"guess must say which function is meant, as in {example}")
        guess = {model.functions[0]: guess}
    shapes: dict[Expr, Rough] = {}
    parameters: dict[str, Any] = {}
    for key, value in guess.items():
        text = text_of(key, "a name in guess").replace(" ", "").removesuffix(f"({model.variable})")
        name = name_of(text.rstrip("'"), "a function or a parameter")
        if name in model.functions:
            shapes[graph.function(name, text.count("'"))] = _shape(problem, text, value)
        elif name in model.symbols and "'" not in text:
            number = real_or_complex(value)
            parameters[name] = complex(number) if number.imag else float(number.real)
        else:
            raise UnknownSymbol(
                f"guess names {brief(text)}, which is no function or parameter of the problem; "
                f"use {', '.join([*model.functions, *model.symbols])}"
            )
    return Guess(shapes, parameters) if shapes or parameters else None


def _of_solution(problem: Problem, solution: Solution) -> dict[str, Any]:
    """A solution's functions and parameters, matched by name. Two lone functions always match."""
    import numpy

    ours, theirs = problem.model.functions, solution.problem.model.functions
    pairs = (
        [(ours[0], theirs[0])]
        if len(ours) == len(theirs) == 1
        else [(x, x) for x in ours if x in theirs]
    )
    if not pairs:
        raise InputError(f"the guess has {', '.join(theirs)}, and none of {', '.join(ours)}")
    low, high = map(float, solution._trajectory.span())

    def inside(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def values(points: Any) -> Any:
            is_inside = (low < points) & (points < high)
            known = function(points[is_inside]) if is_inside.any() else numpy.empty(0)
            found = numpy.full(points.shape, numpy.nan, known.dtype)
            found[is_inside] = known
            return found

        return values

    shared = {name: x for name, x in solution.parameters.items() if name in problem.model.symbols}
    return shared | {mine: inside(solution.profile[other]) for mine, other in pairs}


def _shape(problem: Problem, name: str, value: Any) -> Rough:
    if isinstance(value, Number) and not isinstance(value, bool):
        value = str(real_or_complex(value))
    if isinstance(value, str) or hasattr(value, "free_symbols"):
        return _formula(problem, name, text_of(value, "a guess"))
    return _on_arrays(value, name) if callable(value) else _samples(value, name)


def _formula(problem: Problem, name: str, text: str) -> Expr:
    terms = [term for _, term in problem.functional(f"integral({text})").terms]
    if len(terms) == 1 and isinstance(terms[0], Integral):
        formula = terms[0].integrand
        if all(leaf.op != "function" for leaf in formula.leaves):
            return formula
    raise InputError(
        f"the guess of {name} must be a formula in {problem.variable}, not {brief(text)}"
    )


def _on_arrays(function: Callable[[Any], Any], name: str) -> Callable[[Any], Any]:
    """Wrap a caller's function for arrays. It may take only one number, as those of `math` do."""
    import numpy

    def at(point: float) -> complex:
        try:
            return complex(function(point))
        except (ArithmeticError, ValueError):
            return numpy.nan
        except TypeError as error:
            raise InputError(
                f"the guess of {name} must map a number to a number: {error}"
            ) from None

    def values(points: Any) -> Any:
        with numpy.errstate(all="ignore"):
            try:
                found = numpy.broadcast_to(numpy.asarray(function(points), complex), points.shape)
            except (TypeError, ValueError, ArithmeticError, FlintcoreError):
                found = numpy.array([at(float(x)) for x in points.ravel()]).reshape(points.shape)
        found = numpy.where(numpy.isfinite(found), found, numpy.nan)
        return found if found.imag.any() else found.real

    return values


def _samples(pair: Any, name: str) -> Samples:
    import numpy

    try:
        points, values = pair
        points, values = numpy.asarray(points, float), numpy.asarray(values, complex)
        is_table = points.ndim == 1 and points.shape == values.shape
    except (TypeError, ValueError):
        is_table = False
    if not is_table or not (numpy.isfinite(points) & numpy.isfinite(values)).all():
        raise InputError(
            f"the guess of {name} must be a formula, a callable, or (points, values) with as many "
            f"finite numbers in each, not {brief(pair)}"
        )
    points, first = numpy.unique(points, return_index=True)
    if len(points) < 2:
        raise InputError(f"the guess of {name} needs values at two or more points")
    values = values[first]
    return Samples(points.tolist(), (values if values.imag.any() else values.real).tolist())

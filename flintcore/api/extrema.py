"""`minimum` and `maximum`: where a quantity is stationary along a branch."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from flintcore.api.branching import extended_solution, value_of
from flintcore.api.solution import Solution
from flintcore.api.solving import hints_of
from flintcore.errors import InputError, NoSolution
from flintcore.expressions.graph import symbol
from flintcore.numeric.branches.diagram import start_of
from flintcore.numeric.branches.extended import Extender
from flintcore.numeric.branches.tracing import stationary_point
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.problem import Problem
from flintcore.problem.fields import name_of, text_of
from flintcore.problem.statement import check_used
from flintcore.problem.verb_checks import check_problem
from flintcore.series.floats import Breakdown
from flintcore.support.limits import MAX_LEVEL, check_digits, check_nodes
from flintcore.support.runtime import ProgressCallback, running


def minimum(
    problem: Problem | str,
    quantity: Any,
    *,
    over: str,
    digits: int = 30,
    nodes: int | None = None,
    near: Any = None,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Solution:
    """The first local minimum of a quantity downhill along a branch, as the constant `over` varies.

    The branch starts at the problem's own value of the constant, or at that in `near`, from the
    solution that `nodes` and `near` choose. In the result the constant is a parameter.

    >>> beam = fc.Problem("-y'' + (a + 4/a) y = E y", ["y(0) = 0", "y(pi) = 0"], constants={"a": 1})
    >>> lowest = fc.minimum(beam, "E", over="a", digits=8)
    >>> print(lowest["a"], lowest["E"])
    2.00000000 5.00000000
    """
    with running(progress, executor):
        return _extremum("minimum", problem, quantity, over, digits, nodes, near)


def maximum(
    problem: Problem | str,
    quantity: Any,
    *,
    over: str,
    digits: int = 30,
    nodes: int | None = None,
    near: Any = None,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Solution:
    """As `minimum`, for the first local maximum uphill."""
    with running(progress, executor):
        return _extremum("maximum", problem, quantity, over, digits, nodes, near)


def _extremum(
    kind: str, problem: Any, quantity: Any, over: Any, digits: Any, nodes: Any, near: Any
) -> Solution:
    stated, name = check_problem(problem, takes=["behaviours"]), name_of(over, "a constant")
    digits, nodes = check_digits(digits), check_nodes(nodes, MAX_LEVEL)
    check_used(stated, [name])
    if isinstance(near, Mapping) and name in near:
        stated = stated.with_constants({name: near[name]})
        near = {key: value for key, value in near.items() if key != name} or None
    if (value := value_of(stated, name)) is None:
        raise InputError(f"the search for a {kind} starts at a value of {name}; give it one")
    text = text_of(quantity, "a quantity")
    functional = stated.symbolic_functional(text, name)
    if functional.formula.leaves <= {symbol(name)}:
        raise InputError(
            f"{text} does not depend on the solution; for the extreme values of {name} itself, "
            "use branch, which finds its folds"
        )
    symbolic, hints = stated.symbolic_model([name], in_places=True), hints_of(stated, near)
    model, start = start_of(
        stated.model, symbolic, name, value, nodes, hints, bool(functional.terms)
    )
    extender = Extender(model, name, tuple(stated.constants))
    try:
        with DOUBLES.active():
            curve = stationary_point(extender, start, functional, 1 if kind == "maximum" else -1)
    except Breakdown as failure:
        raise NoSolution(
            f"no {kind} of {text} was found along the branch: {failure}; start from another value "
            f"of {name}, or look at the branch first"
        ) from None
    added = ", ".join(f for f in curve.form.model.functions if f not in model.functions)
    note = (
        f"the derivative by {name} ({added}) solves the linearised problem, and makes {text} "
        f"stationary; that this is a local {kind} was seen along the branch, and is not proved"
    )
    return extended_solution(curve, stated, f"stationary point of {text} in {name}", digits, [note])

"""The problem that the arguments of SciPy's solve_bvp state."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy
from flint import acb

from flintcore.errors import FlintcoreError, InputError, Unsupported
from flintcore.expressions import graph
from flintcore.expressions.evaluation import COMPLEX_BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.printing import to_text
from flintcore.problem import Problem
from flintcore.support.runtime import working_precision
from flintcore.tracing.rebinding import rebound
from flintcore.tracing.values import SymbolicRun

_TRIED_POINTS = 7
_AGREEMENT = 1e-7  # of a formula with the floats of the function, which may lose digits
_NOISE = 0.1  # added to the guess where they are compared, since a guess is often zero
_BITS = 100


class Arguments(NamedTuple):
    """The arguments of solve_bvp, checked. Both functions take `p`, which may be empty."""

    fun: Callable[..., Any]
    bc: Callable[..., Any]
    x: Any
    y: Any
    p: Any
    singular: Any  # S


def traced_problem(given: Arguments) -> tuple[Problem, list[str]]:
    """The problem, in y0, y1, ... and p0, p1, ..., and notes on how its floats were taken."""
    run = SymbolicRun()
    run.is_complex = numpy.iscomplexobj(given.y)
    run.domain = low, high = run.formula(given.x[0]), run.formula(given.x[-1])
    names = [f"y{n}" for n in range(len(given.y))]
    functions = [graph.function(name) for name in names]
    parameters = [graph.symbol(f"p{n}") for n in range(len(given.p))]
    at_ends = [[graph.symbol(f"{name}({to_text(end)})") for name in names] for end in run.domain]
    random = numpy.random.default_rng(0)
    points = numpy.sort(random.uniform(given.x[0], given.x[-1], _TRIED_POINTS))

    def moved(values: Any) -> Any:
        noise = random.uniform(0, _NOISE, (2, *numpy.shape(values)))
        return values + noise[0] + 1j * noise[1] if run.is_complex else values + noise[0]

    states = moved(numpy.array([numpy.interp(points, given.x, row) for row in given.y]))
    slopes = _formulas(
        run,
        "fun",
        given.fun,
        ([VARIABLE], [[each] for each in functions], parameters),
        (points, states, moved(given.p)),
        states.shape,
    )
    numbers = moved(given.y[:, 0]), moved(given.y[:, -1]), moved(given.p)
    residuals = _formulas(
        run, "bc", given.bc, (*at_ends, parameters), numbers, (len(names) + len(parameters),)
    )
    if given.singular is not None:
        for n, row in enumerate(given.singular):
            terms = (run.formula(c) * each for c, each in zip(row, functions, strict=True))
            slopes[n] += graph.add(*terms) / (VARIABLE - low)
    problem = Problem._derived(
        [f"{name}' = {to_text(slope, 'x')}" for name, slope in zip(names, slopes, strict=True)],
        [
            *(f"{to_text(each)} = 0" for each in residuals if each is not ZERO),
            f"{to_text(low)} < x < {to_text(high)}",
        ],
        variable="x",
    )
    return problem, [_note(value, formula) for value, formula in run.floats.items()]


def _note(value: float, formula: Expr) -> str:
    if formula.op == "number" and formula is graph.number(type(formula.data)(repr(value))):
        return f"the float {value!r} is taken as that decimal, exactly"
    return f"the float {value!r} is taken as {to_text(formula)}"


def _formulas(
    run: SymbolicRun,
    name: str,
    function: Callable[..., Any],
    symbols: Sequence[Any],
    numbers: Sequence[Any],
    shape: tuple[int, ...],
) -> list[Expr]:
    """What the function gives for symbols. That must agree with what it gives for numbers."""
    with numpy.errstate(all="ignore"):
        expected = numpy.asarray(function(*(each.copy() for each in numbers)), complex)
        if expected.shape != shape:
            raise InputError(f"{name} must return the shape {shape} here, not {expected.shape}")

        def traced(called: Callable[..., Any]) -> list[Expr]:
            def call() -> list[Expr]:
                returned = called(*map(run.array, symbols))
                return [run.formula(numpy.asarray(row, object).item()) for row in returned]

            try:
                found = run.on_every_branch(call)
            except Exception as error:  # whatever the caller's code makes of a symbol
                is_ours = isinstance(error, FlintcoreError)
                cause = str(error) if is_ours else f"{type(error).__name__}: {error}"
                raise _untraced(name, cause) from error
            _check_agreement(name, found, symbols, numbers, expected.reshape(shape[0], -1))
            return found

        with suppress(Unsupported):
            return traced(function)
        return traced(rebound(function, run))


def _check_agreement(
    name: str, found: list[Expr], symbols: Sequence[Any], numbers: Sequence[Any], expected: Any
) -> None:
    columns = {
        leaf: numpy.broadcast_to(values, expected.shape[1:])
        for group, given in zip(symbols, numbers, strict=True)
        for leaf, values in zip(
            numpy.array(group, object).flat, [given] if group == [VARIABLE] else given, strict=True
        )
    }
    with working_precision(_BITS):
        points = (
            {leaf: acb(complex(x[n])) for leaf, x in columns.items()}
            for n in range(expected.shape[1])
        )
        values = numpy.array([[*map(complex, evaluate(found, COMPLEX_BALLS, x))] for x in points]).T
    with numpy.errstate(all="ignore"):
        sizes = numpy.nan_to_num(abs(expected), posinf=0).max(axis=1, keepdims=True)
        differs = numpy.isfinite(expected) & (
            abs(values - expected) > _AGREEMENT * sizes + _AGREEMENT**2
        )
    if differs.any():
        raise _untraced(
            name,
            f"its component {differs.any(axis=1).argmax()} differs between numbers and "
            "symbols; each column must depend on its own x and y alone, and on no earlier call",
        )


def _untraced(name: str, cause: str) -> Unsupported:
    return Unsupported(
        f"{name} cannot be traced: {cause}. Or state the equations as text, and call solve"
    )

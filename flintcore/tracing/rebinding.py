"""A copy of a function in which np.zeros makes symbolic arrays, and math.sin takes symbols.

Neither offers a protocol, so they would turn a symbol into a float. Only the copy's own names are
changed: NumPy and the caller's function stay as they are.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy

from flintcore.tracing.values import SymbolicRun, Traced

_MAKERS = ("zeros", "empty", "ones", "full", "array", "asarray")
_MAKERS_LIKE = ("zeros_like", "empty_like", "ones_like", "full_like")
_UFUNCS = {"pow": "power", "atan2": "arctan2"} | {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}


class _Module:
    def __init__(self, module: ModuleType, replaced: Callable[[Any], Any]) -> None:
        self._module, self._replaced = module, replaced

    def __getattr__(self, name: str) -> Any:
        return self._replaced(getattr(self._module, name))


def rebound(function: Callable[..., Any], run: SymbolicRun) -> Callable[..., Any]:
    """Copy the function, and those that it calls, except for NumPy's and SciPy's."""
    makers = {id(getattr(numpy, name)) for name in (*_MAKERS, *_MAKERS_LIKE)}
    copies: dict[int, Any] = {}

    def replaced(value: Any) -> Any:
        if value is numpy or value is math:
            return _Module(value, replaced)
        if id(value) in makers:
            return partial(_made, run, value)
        if isinstance(value, MethodType):
            return MethodType(replaced(value.__func__), value.__self__)
        if isinstance(value, partial):
            return partial(replaced(value.func), *value.args, **value.keywords)
        if isinstance(value, FunctionType) and not (value.__module__ or "").startswith(
            ("numpy", "scipy")
        ):
            return copies.get(id(value)) or copied(value)
        if callable(value) and getattr(value, "__self__", None) is math:
            return partial(_of_math, run, value)
        return value

    def copied(old: FunctionType) -> FunctionType:
        names, cells = dict(old.__globals__), tuple(CellType() for _ in old.__closure__ or ())
        new = copies[id(old)] = FunctionType(old.__code__, names, None, old.__defaults__, cells)
        new.__kwdefaults__ = old.__kwdefaults__
        for cell, original in zip(cells, old.__closure__ or (), strict=True):
            with suppress(ValueError):  # it is empty
                cell.cell_contents = replaced(original.cell_contents)
        codes = [old.__code__]
        for code in codes:  # with those of its comprehensions and inner functions
            codes += [each for each in code.co_consts if isinstance(each, type(code))]
            names |= {
                x: replaced(old.__globals__[x]) for x in code.co_names if x in old.__globals__
            }
        return new

    found: Callable[..., Any] = replaced(function)
    return found


def _made(run: SymbolicRun, maker: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Make an array, with symbols in place of floats. Integer and Boolean arrays stay."""
    made = maker(*arguments, **options)
    if made.dtype.kind not in "fcO":
        return made
    if maker.__name__.startswith("empty"):
        made[...] = 0
    cells = numpy.frompyfunc(lambda x: Traced(run, run.formula(x)), 1, 1)
    return run.wrapped(cells(numpy.asarray(made, object)))


def _of_math(run: SymbolicRun, function: Callable[..., Any], *values: Any) -> Any:
    if not any(isinstance(value, Traced) for value in values):
        return function(*values)
    return run.apply(_UFUNCS.get(function.__name__, function.__name__), *values)

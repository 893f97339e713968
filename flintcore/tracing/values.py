"""Symbolic numbers and arrays, on which Python's operators and NumPy's functions build formulas."""

import operator
from bisect import bisect
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

import numpy

from flintcore.errors import Unsupported
from flintcore.expressions import graph
from flintcore.expressions.graph import PI, VARIABLE, Expr
from flintcore.problem.parsing.vocabulary import FUNCTIONS
from flintcore.tracing.trace import Trace

_THIRD = Fraction(1, 3)


def _named(name: str) -> Callable[[Expr], Expr]:
    return FUNCTIONS.get(name) or FUNCTIONS[f"\\{name}"]


def _with_order(family: str, order: Expr, argument: Expr) -> Expr:
    if order.op != "number":
        raise Unsupported(f"the order of {family} must be a rational number")
    return graph.special(family, order.data, argument)


_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_BESSEL = {letter: f"bessel{letter}" for letter in "jyik"}
# By the names of the ufuncs of NumPy and of scipy.special.
_FORMULAS: dict[str, Callable[..., Expr]] = {
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul},
    **{"divide": operator.truediv, "power": operator.pow, "float_power": operator.pow},
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "reciprocal": lambda x: 1 / x,
    **{name: _named(name) for name in (*_INVERTIBLE, "exp", "log", "log2", "log10", "sqrt")},
    **{name: _named(name) for name in ("erf", "erfc", "gamma")},
    **{f"arc{name}": _named(f"a{name}") for name in _INVERTIBLE},
    **{f"{letter}v": partial(_with_order, family) for letter, family in _BESSEL.items()},
    **{
        f"{k}{n}": partial(graph.special, family, n)
        for k, family in _BESSEL.items()
        for n in (0, 1)
    },
    "square": lambda x: x**2,
    "exp2": lambda x: graph.power(2, x),
    "expm1": lambda x: graph.call("exp", x) - 1,
    "log1p": lambda x: graph.call("log", 1 + x),
    "expit": lambda x: 1 / (1 + graph.call("exp", -x)),
    "hypot": lambda x, y: _named("sqrt")(x**2 + y**2),
    **dict.fromkeys(("radians", "deg2rad"), lambda x: x * PI / 180),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: x * 180 / PI),
}


def _operator(name: str, is_reflected: bool = False) -> Callable[..., Any]:
    def apply(self: "Traced", *others: Any) -> Any:
        if any(isinstance(other, numpy.ndarray | list | tuple) for other in others):
            return getattr(numpy, name)(*((*others, self) if is_reflected else (self, *others)))
        return self.run.apply(name, *((*others, self) if is_reflected else (self, *others)))

    return apply


class SymbolicRun(Trace):
    """A trace that computes with symbolic numbers. With `is_complex`, the unknowns are complex."""

    is_complex = False

    def apply(self, name: str, *values: Any) -> Any:
        """A ufunc on single numbers."""
        if name == "log" and len(values) == 2:  # math's, with a base
            return self.apply("log", values[0]) / self.apply("log", values[1])
        if name in ("maximum", "minimum", "fmax", "fmin", "clip"):
            finite = [x for x in values if not (isinstance(x, float) and numpy.isinf(x))]
            if name == "clip":
                return self.apply("minimum", self.apply("maximum", *values[:2]), values[2])
            if len(finite) == 1:
                return finite[0]
        result = self._formula(name, *map(self.formula, values))
        return Traced(self, result) if isinstance(result, Expr) else result

    def _formula(self, name: str, x: Expr, *others: Expr) -> Expr | bool:
        gap = x - others[0] if others else x
        match name:
            case _ if name in _FORMULAS:
                return _FORMULAS[name](x, *others)
            case "greater" | "less":
                return self.is_positive(gap if name == "greater" else -gap)
            case "greater_equal" | "less_equal":
                return not self.is_positive(-gap if name == "greater_equal" else gap)
            case "equal" | "not_equal":
                return (gap is graph.ZERO) == (name == "equal")
            case "isnan" | "isinf" | "isfinite":
                return name == "isfinite"
            case "Re" | "Im" | "conjugate":
                if self._may_be_complex(x):
                    return graph.part(name[:4], x)
                return graph.ZERO if name == "Im" else x
            case "absolute" | "fabs":
                return graph.part("abs", x) if self._may_be_complex(x) else self._switch("abs", x)
            case "sign":
                return self._switch("sign", x)
            case "heaviside":
                return others[0] if x is graph.ZERO else (1 + self._switch("sign", x)) / 2
            case "maximum" | "fmax" | "minimum" | "fmin":
                return (x + others[0] + (1 if "max" in name else -1) * self._switch("abs", gap)) / 2
            case "arctan2":
                angle = _named("atan")(x / others[0])
                return (
                    angle if self.is_positive(others[0]) else angle + PI * self._switch("sign", x)
                )
            case "cbrt":
                return self._switch("sign", x) * self._switch("abs", x) ** _THIRD
        raise Unsupported(f"{name} has no formula here")

    def _may_be_complex(self, x: Expr) -> bool:
        return x.is_complex or self.is_complex and bool(x.leaves - {VARIABLE})

    def _switch(self, name: str, x: Expr) -> Expr:
        """abs or sign of x. If x holds no unknown, it is a branch that the domain may decide."""
        if x.leaves - {VARIABLE}:
            return graph.call(name, x)
        sign = 0 if x is graph.ZERO else 1 if self.is_positive(x) else -1
        return sign * (x if name == "abs" else graph.ONE)

    def array(self, formulas: Any) -> "TracedArray":
        cells = numpy.frompyfunc(partial(Traced, self), 1, 1)(numpy.array(formulas, object))
        return self.wrapped(cells)  # type: ignore[no-any-return]

    def wrapped(self, value: Any) -> Any:
        if isinstance(value, numpy.ndarray) and value.dtype == object:
            value = value.view(TracedArray)
            value.run = self
        return value

    def ufunc(self, ufunc: Any, method: str, inputs: Any, options: dict[str, Any]) -> Any:
        out, where = options.pop("out", None), options.pop("where", True)
        options.pop("dtype", None)
        plain = [numpy.asarray(each, object) for each in inputs]
        if ufunc.signature or method != "__call__":  # matmul and sums, made of operators
            result = getattr(ufunc, method)(*plain, **options)
        else:
            result = numpy.frompyfunc(partial(self.apply, ufunc.__name__), ufunc.nin, 1)(*plain)
        if isinstance(result, numpy.ndarray) and all(isinstance(x, bool) for x in result.flat):
            result = result.astype(bool)
        if out is None:
            return self.wrapped(result)
        out[0][...] = numpy.where(where, result, numpy.asarray(out[0], object))
        return out[0]

    def function(self, function: Any, arguments: Any, options: dict[str, Any]) -> Any:
        """Evaluate a NumPy function that would insist on floats; NotImplemented for the others."""
        first: Any = arguments[0] if arguments else None
        match function.__name__:
            case "nan_to_num":
                return first
            case "interp" if len(arguments) == 3 and not options:
                return self.wrapped(
                    numpy.frompyfunc(lambda x: _interpolated(x, *arguments[1:]), 1, 1)(
                        numpy.asarray(first, object)
                    )
                )
            case "norm" if len(arguments) == 1 and options.keys() <= {"axis", "keepdims"}:
                return numpy.sqrt(numpy.sum(abs(first) ** 2, **options))
            case "sinc":
                return numpy.sin(numpy.pi * first) / (numpy.pi * first)
        return NotImplemented


def _interpolated(x: "Traced", points: Any, values: Any) -> Any:
    index = bisect(points, x)
    if index in (0, len(points)):
        return values[max(index - 1, 0)]
    a, b, low, high = (
        0 * x + each for each in (*points[index - 1 : index + 1], *values[index - 1 : index + 1])
    )
    return low + (high - low) * (x - a) / (b - a)


class Traced:
    """A number that is known only as a formula."""

    shape, ndim, size = (), 0, 1

    def __init__(self, run: SymbolicRun, formula: Expr) -> None:
        self.run, self.formula = run, formula

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __neg__, __pos__, __abs__ = map(_operator, ("negative", "positive", "absolute"))
    __lt__, __le__, __gt__, __ge__ = map(
        _operator, ("less", "less_equal", "greater", "greater_equal")
    )
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    conj = conjugate = _operator("conjugate")
    real, imag = property(_operator("Re")), property(_operator("Im"))

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """On a plain array of objects, np.sin calls the method sin of each."""
        if name in _FORMULAS:
            return partial(self.run.apply, name, self)
        raise AttributeError(f"a traced number has no {name}")

    def __bool__(self) -> bool:
        return self.formula is not graph.ZERO

    def __float__(self) -> float:
        return self.run.stored(self.formula)

    def __complex__(self) -> complex:
        return complex(float(self), 0)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return self.run.ufunc(ufunc, method, inputs, options)


class TracedArray(numpy.ndarray[Any, Any]):
    run: SymbolicRun

    def __array_finalize__(self, source: Any) -> None:
        if isinstance(source, TracedArray):
            self.run = source.run

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return self.run.ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if (found := self.run.function(function, arguments, options)) is NotImplemented:
            found = super().__array_function__(function, types, arguments, options)
        return self.run.wrapped(found)

    def _part(self, name: str) -> Any:
        plain = numpy.asarray(self, object)
        return self.run.wrapped(numpy.frompyfunc(partial(self.run.apply, name), 1, 1)(plain))

    real = property(lambda self: self._part("Re"))
    imag = property(lambda self: self._part("Im"))

    def astype(self, dtype: Any, *others: Any, **options: Any) -> Any:
        """Floats and complex numbers stay symbolic."""
        if numpy.dtype(dtype).kind in "fc":
            return self.copy()
        return super().astype(dtype, *others, **options)

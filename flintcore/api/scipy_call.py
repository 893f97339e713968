"""`solve_bvp`: SciPy's call and result, with many digits behind them."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy

from flintcore.api.solution import Solution
from flintcore.api.solving import solve
from flintcore.errors import ConditionError, InputError, LimitReached, NoSolution
from flintcore.expressions.display import place_text
from flintcore.support.limits import MAX_FUNCTIONS, check_count, check_digits
from flintcore.support.runtime import ProgressCallback
from flintcore.tracing.problems import Arguments, traced_problem

_ROUNDING = 1e-15  # relative: a float this near an end stands for the end
_GAUSS = 0.5 + numpy.array([-0.5, 0.5]) / math.sqrt(3)


class BVPResult(dict[str, Any]):
    """SciPy's fields, by key or as attributes, and a `solution`, which is what it prints."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    def __repr__(self) -> str:
        return str(self.solution) if self.success else f"{self.problem}\n\n{self.message}"


@dataclass(frozen=True)
class _Interpolant:
    """The solution as floats, called as SciPy's spline is. It is nan outside the domain."""

    solution: Solution | None
    x: Any
    count: int
    dtype: Any
    order: int = 0

    def derivative(self, nu: int = 1) -> "_Interpolant":
        return _Interpolant(self.solution, self.x, self.count, self.dtype, self.order + nu)

    def __call__(self, x: Any, nu: int = 0, extrapolate: Any = None) -> Any:
        points = numpy.asarray(x, float)
        values = numpy.full((self.count, *points.shape), numpy.nan, self.dtype)
        if self.solution is None:
            return values
        model, ends = self.solution.problem.model, self.x[[0, -1]]
        slack = _ROUNDING * abs(ends).max()
        is_inside = (ends[0] + slack < points) & (points < ends[1] - slack)
        for n in range(self.count):
            name = f"y{n}" + "'" * (self.order + nu)
            if is_inside.any():
                values[n, is_inside] = self.solution.profile[name](points[is_inside])
            for end, place in zip(ends, (model.left.place, model.right.place), strict=True):
                if (is_end := abs(points - end) <= slack).any():
                    with suppress(InputError, LimitReached):  # it has no finite value there
                        values[n, is_end] = self.dtype(
                            self.solution[f"{name}({place_text(place)})"]
                        )
        return values


def solve_bvp(
    fun: Callable[..., Any],
    bc: Callable[..., Any],
    x: Any,
    y: Any,
    p: Any = None,
    S: Any = None,
    fun_jac: Any = None,
    bc_jac: Any = None,
    tol: float = 1e-3,
    max_nodes: int = 1000,
    verbose: int = 0,
    bc_tol: float | None = None,
    *,
    digits: int = 15,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> BVPResult:
    """As `scipy.integrate.solve_bvp`. The result's `solution` has the digits, and can be proved.

    `fun` and `bc` are called with symbols, to find their formulas, so no Jacobian is needed. `tol`
    and `max_nodes` only choose the mesh that is returned.

    >>> import numpy as np
    >>> found = fc.solve_bvp(
    ...     lambda x, y: np.vstack((y[1], -np.exp(y[0]))),
    ...     lambda ya, yb: np.array([ya[0], yb[0]]),
    ...     np.linspace(0, 1, 5),
    ...     np.zeros((2, 5)),
    ... )
    >>> print(found.solution["y1(0)"])
    0.5493527287752708
    """
    given, digits = _checked(fun, bc, x, y, p, S), check_digits(digits)
    if verbose not in (0, 1, 2):
        raise InputError("verbose must be 0, 1 or 2")
    problem, solution, status, message = None, None, 0, f"Solved to {digits} digits."
    try:
        problem, notes = traced_problem(given)
        guess: dict[str, Any] = {f"y{n}": (given.x, row) for n, row in enumerate(given.y)}
        guess |= {
            f"p{n}": value for n, value in enumerate(given.p) if f"p{n}" in problem.model.symbols
        }
        if len(guess) < len(given.y) + len(given.p):
            raise ConditionError("a parameter is in no equation or condition; remove it from p")
        solution = solve(problem, digits=digits, guess=guess, progress=progress, executor=executor)
        if _is_constant_solution(given):
            notes.append("the guess is itself a constant solution, so another one was sought")
        solution._trajectory.notes = (*solution.notes, *notes)
    except (NoSolution, ConditionError, LimitReached) as error:
        status, message = 1 if isinstance(error, LimitReached) else 2, str(error)
    is_complex = numpy.iscomplexobj(given.y) or problem is not None and problem.model.is_complex
    dtype = complex if is_complex else float
    curve = _Interpolant(solution, given.x, len(given.y), dtype)
    found = [solution[f"p{n}"] if solution else math.nan for n in range(len(given.p))]
    parameters = numpy.array([*map(dtype, found)], dtype)
    mesh = _mesh(curve, given.x, tol, max_nodes)
    result = BVPResult(
        sol=curve,
        p=parameters if len(parameters) else None,
        x=mesh,
        y=curve(mesh),
        yp=curve(mesh, 1),
        rms_residuals=_residuals(curve, mesh, given._replace(p=parameters)),
        niter=1,
        status=status,
        message=message,
        success=not status,
        solution=solution,
        problem=problem,
    )
    if verbose:
        print(result)
    return result


def _checked(fun: Any, bc: Any, x: Any, y: Any, p: Any, singular: Any) -> Arguments:
    if not callable(fun) or not callable(bc):
        raise InputError("fun and bc must be functions; for equations as text, call solve")
    dtype = complex if numpy.iscomplexobj(y) or numpy.iscomplexobj(p) else float
    try:
        x, y = numpy.array(x, float), numpy.array(y, dtype)
        p = numpy.array(() if p is None else p, dtype)
        singular = None if singular is None else numpy.array(singular, dtype)
    except (TypeError, ValueError) as error:
        raise InputError(f"x, y, p and S must be arrays of numbers: {error}") from None
    if x.ndim != 1 or len(x) < 2 or not (numpy.diff(x) > 0).all():
        raise InputError("x must be one row of two or more numbers that rise strictly")
    if y.ndim != 2 or y.shape[1] != len(x) or p.ndim != 1:
        raise InputError(
            f"y must have the shape (n, {len(x)}) and p one row, not {y.shape} and {p.shape}"
        )
    if singular is not None and singular.shape != (len(y), len(y)):
        raise InputError(f"S must have the shape {(len(y), len(y))}, not {singular.shape}")
    if not all(numpy.isfinite(each).all() for each in (x, y, p)):
        raise InputError("x, y and p must be finite; for an infinite domain, call solve")
    check_count("the number of functions", len(y), 1, MAX_FUNCTIONS)
    if len(p):
        return Arguments(fun, bc, x, y, p, singular)
    return Arguments(lambda x, y, _: fun(x, y), lambda a, b, _: bc(a, b), x, y, p, singular)


def _is_constant_solution(given: Arguments) -> bool:
    x, y, p = given.x.copy(), given.y.copy(), given.p.copy()
    with numpy.errstate(all="ignore"):
        residuals = given.fun(x, y, p), given.bc(y[:, 0], y[:, -1], p), numpy.diff(given.y)
    return not any(numpy.any(each) for each in residuals)


def _mesh(curve: _Interpolant, mesh: Any, tolerance: float, most: int) -> Any:
    """The mesh, halved until a cubic on each interval is within the tolerance, as in SciPy."""
    while True:
        y, slopes, middles = curve(mesh), curve(mesh, 1), (mesh[:-1] + mesh[1:]) / 2
        cubic = (y[:, :-1] + y[:, 1:]) / 2 - numpy.diff(mesh) * numpy.diff(slopes) / 8
        true = curve(middles)
        added = middles[(abs(cubic - true) > tolerance * (1 + abs(true))).any(axis=0)]
        finer = numpy.union1d(mesh, added)
        if not len(mesh) < len(finer) <= most:
            return mesh
        mesh = finer


def _residuals(curve: _Interpolant, mesh: Any, given: Arguments) -> Any:
    """The RMS residual of the caller's `fun` on each interval, relative to 1 + |f|."""
    if curve.solution is None:
        return numpy.full(len(mesh) - 1, numpy.nan)
    points = (mesh[:-1, None] + numpy.diff(mesh)[:, None] * _GAUSS).ravel()
    y = curve(points)
    slopes = numpy.asarray(given.fun(points.copy(), y.copy(), given.p), y.dtype)
    if given.singular is not None:
        slopes = slopes + given.singular @ y / (points - mesh[0])
    squares = (abs((curve(points, 1) - slopes) / (1 + abs(slopes))) ** 2).sum(axis=0)
    return numpy.sqrt(squares.reshape(-1, len(_GAUSS)).mean(axis=1))

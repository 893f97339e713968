"""SciPy's `solve_bvp` on any problem that can be put to it with no knowledge of the solution.

flintcore reads the text, and from it this writes the functions that a user would: the first-order
system with its Jacobian, and the conditions. None of that is timed.
"""

import math

import numpy as np
from scipy import special
from scipy.integrate import solve_bvp

from flintcore.expressions import calculus, graph
from flintcore.expressions.model import PointValue
from flintcore.series.explicit import explicit_form

TOLERANCE = 1e-10
MAX_NODES = 100_000
FIRST_NODES = 101
CUT_OFF = 30.0  # where an infinite end is put
OFFSET = 1e-8  # by which a singular end is moved inward
FUNCTIONS = {
    **vars(np),
    "erf": special.erf,
    "step": lambda x: np.heaviside(x, 0.5),
    "sech": lambda x: 1 / np.cosh(x),
}


class DoesNotApply(Exception):
    """The problem has a condition that is no equation in the values at two known ends."""


def _source(expr, names):
    if expr in names:
        return names[expr]
    args = [_source(each, names) for each in expr.args]
    if expr.op == "number":
        return f"({expr.data.numerator if expr.data.denominator == 1 else float(expr.data)!r})"
    if expr.op == "call":
        return f"{expr.data}({args[0]})"
    if expr.op == "pi":
        return "pi"
    if not args:
        raise DoesNotApply
    return "(" + {"add": " + ", "mul": " * ", "pow": " ** "}[expr.op].join(args) + ")"


def _number(expr):
    return float(eval(_source(expr, {}), FUNCTIONS))


def _place(end):
    return math.copysign(CUT_OFF, float(end.place)) if end.is_infinite else _number(end.place)


def _conditions(end):
    if end.leading or end.bounded:
        raise DoesNotApply
    limits = (graph.function(each.function, each.order) - each.value for each in end.limits)
    return [*end.values, *limits]


def _stated_value(end, state):
    for condition in _conditions(end):
        if condition.leaves == {state} and not (slope := calculus.partial(condition, state)).leaves:
            return -_number(graph.substitute(condition, {state: graph.ZERO})) / _number(slope)
    return None


class Script:
    """`solve()` is what is timed. It returns SciPy's result, from which `value` reads."""

    def __init__(self, problem, near):
        self.problem, model = problem, problem.model
        form = explicit_form(model)
        self.states, self.ends = form.states, (model.left, model.right)
        self.symbols = [graph.symbol(name) for name in model.symbols]
        self.parameters = [float(near.get(name, 1)) for name in model.symbols] or None
        if model.ties:
            raise DoesNotApply
        sides = zip(self.ends, "ab", strict=True)
        residuals = [
            _source(condition, self._names(side))
            for end, side in sides
            for condition in _conditions(end)
        ]
        if len(residuals) != len(self.states) + len(self.symbols):
            raise DoesNotApply
        self.residuals = eval(f"lambda a, b, p=(): array([{', '.join(residuals)}])", FUNCTIONS)
        names = {graph.VARIABLE: "x", **self._names("y")}

        def vector(exprs):
            # An entry that is the same at every node still needs the shape of x.
            texts = (_source(e, names) + " + 0 * x" * e.is_constant for e in exprs)
            return f"[{', '.join(texts)}]"

        def matrix(leaves):
            rows = (vector(calculus.partial(rate, leaf) for leaf in leaves) for rate in form.rates)
            return f"array([{', '.join(rows)}])"

        jacobians = ", ".join(matrix(leaves) for leaves in (self.states, self.symbols) if leaves)
        self.rates = eval(f"lambda x, y, p=(): array({vector(form.rates)})", FUNCTIONS)
        self.jacobian = eval(f"lambda x, y, p=(): ({jacobians})", FUNCTIONS)
        self.mesh = np.linspace(*map(_place, self.ends), FIRST_NODES)
        self.guess = self._guess()
        with np.errstate(all="ignore"):
            rates = self.rates(self.mesh, self.guess, self.parameters)
        for index, inward in ((0, 1), (-1, -1)):
            if not np.isfinite(rates[:, index]).all():
                self.mesh[index] += inward * OFFSET

    def _names(self, array):
        names = {state: f"{array}[{i}]" for i, state in enumerate(self.states)}
        return names | {symbol: f"p[{i}]" for i, symbol in enumerate(self.symbols)}

    def _guess(self):
        """A line between the stated end values, or an exponential that tends to a limit."""
        x, rows = self.mesh - self.mesh[0], []
        is_half_line = self.ends[1].is_infinite and not self.ends[0].is_infinite
        weight = 1 - np.exp(-x) if is_half_line else x / x[-1]
        for state in self.states:
            values = [_stated_value(end, state) for end in self.ends]
            values = [value for value in values if value is not None]
            if state.data[1] and len(values) < 2:
                rows.append(np.gradient(rows[-1], x))
            else:
                first, last = (values[0], values[-1]) if values else (0.0, 0.0)
                rows.append(first + (last - first) * weight)
        return np.array(rows)

    def solve(self):
        with np.errstate(all="ignore"):
            return solve_bvp(
                self.rates,
                self.residuals,
                self.mesh,
                self.guess,
                self.parameters,
                fun_jac=self.jacobian,
                tol=TOLERANCE,
                max_nodes=MAX_NODES,
            )

    def value(self, found, quantity):
        """A parameter or a point value, and None for anything else."""
        functional = self.problem.functional(quantity)
        if functional.formula in self.symbols:
            return float(found.p[self.symbols.index(functional.formula)])
        term = functional.terms[0][1]
        if not isinstance(term, PointValue):
            return None
        place = _number(term.place)
        if (state := graph.function(term.function, term.order)) in self.states:
            return float(found.sol(place)[self.states.index(state)])
        below = graph.function(term.function, term.order - 1)
        return float(found.sol(place, 1)[self.states.index(below)])

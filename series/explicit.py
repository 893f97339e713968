"""Solve the equations for their highest derivatives."""

from dataclasses import dataclass
from functools import cache, lru_cache

from flintcore.errors import Unsupported
from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.graph import ONE, ZERO, Expr, add, function, substitute, terms_of
from flintcore.expressions.linearity import is_linear
from flintcore.expressions.model import Model, System
from flintcore.series.offsets import offsets

_DEPENDENT = "the equations do not determine every function; check that they are independent"


@dataclass(frozen=True)
class Explicit:
    """The first-order form: the derivative of `states[i]` is `rates[i]`.

    Equations that are not linear in the highest derivatives are differentiated first. The form then
    has more solutions than they do, and agrees with them from any point where they hold.
    """

    states: tuple[Expr, ...]
    rates: tuple[Expr, ...]

    def reduce(self, expr: Expr) -> Expr:
        """The expression in terms of the states alone."""
        higher = {
            leaf: self._higher_derivative(*leaf.data)
            for leaf in expr.leaves
            if leaf.op == "function" and leaf not in self.states
        }
        return substitute(expr, higher)

    def _higher_derivative(self, name: str, order: int) -> Expr:
        below = function(name, order - 1)
        if below in self.states:
            return self.rates[self.states.index(below)]
        return self.reduce(derivative(self._higher_derivative(name, order - 1)))


@lru_cache(maxsize=64)
def explicit_form(system: System | Model) -> Explicit:
    equations, tops = _aligned(system)
    if any(top.data[1] == 0 for top in tops) or not is_linear(equations, tops):
        equations, tops = [derivative(e) for e in equations], [derivative(top) for top in tops]
    solved = _solve_linear(equations, tops)
    states = tuple(function(top.data[0], j) for top in tops for j in range(top.data[1]))
    return Explicit(states, tuple(solved.get(rate := derivative(s), rate) for s in states))


def _aligned(system: System | Model) -> tuple[list[Expr], list[Expr]]:
    """The equations, differentiated until each can be solved for one of the top derivatives."""

    def cost(equation: Expr, name: str) -> int | None:
        nodes = (leaf.data for leaf in equation.leaves if leaf.op == "function")
        return min((-order for owner, order in nodes if owner == name), default=None)

    # Transposed, so that the offsets of the equations are the ones kept nearest to zero.
    found = offsets([[cost(e, name) for e in system.equations] for name in system.functions])
    if found is None or len(system.equations) != len(system.functions):
        raise Unsupported(_DEPENDENT)
    levels, shifts = found
    equations = []
    for equation, shift in zip(system.equations, shifts, strict=True):
        for _ in range(-shift):
            equation = derivative(equation)
        equations.append(equation)
    return equations, [
        function(n, -level) for n, level in zip(system.functions, levels, strict=True)
    ]


def _solve_linear(equations: list[Expr], tops: list[Expr]) -> dict[Expr, Expr]:
    solved: dict[Expr, Expr] = {}
    while equations:
        unknowns = [top for top in tops if top not in solved]
        alone = [e for e in equations if len(e.leaves.intersection(unknowns)) == 1][:1]
        block = alone or equations
        held = [top for top in unknowns if any(top in equation.leaves for equation in block)]
        if len(held) != len(block):
            raise Unsupported(_DEPENDENT)
        solved |= _cramer([substitute(equation, solved) for equation in block], held)
        equations = [equation for equation in equations if equation not in block]
    if len(solved) < len(tops):
        raise Unsupported(_DEPENDENT)
    return solved


def _cramer(equations: list[Expr], unknowns: list[Expr]) -> dict[Expr, Expr]:
    """Solve by Cramer's rule, which divides by nothing that vanishes at a regular point."""
    zeros = dict.fromkeys(unknowns, ZERO)
    rows = [[*(partial(e, top) for top in unknowns), -substitute(e, zeros)] for e in equations]

    @cache
    def minor(columns: tuple[int, ...]) -> Expr:
        if not columns:
            return ONE
        row = rows[len(rows) - len(columns)]
        return add(
            *(
                (-1) ** place * row[column] * minor(columns[:place] + columns[place + 1 :])
                for place, column in enumerate(columns)
                if row[column] is not ZERO
            )
        )

    columns = tuple(range(len(rows)))
    determinant = minor(columns)
    if determinant is ZERO:
        raise Unsupported(_DEPENDENT)
    solution = {}
    for column, unknown in enumerate(unknowns):
        numerator = minor((*columns[:column], len(rows), *columns[column + 1 :]))
        terms = [numerator] if determinant.op == "add" else terms_of(numerator)
        solution[unknown] = add(*(term / determinant for term in terms))
    return solution

"""Linear equations as a first-order system, and their parts. All of it is symbolic."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce

from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.graph import ONE, ZERO, Expr, add, split_power, substitute
from flintcore.expressions.linearity import functions_in, is_linear
from flintcore.expressions.model import Model
from flintcore.series.explicit import explicit_form

_MAX_EXPANDED_POWER = 4  # of a sum that `separate` multiplies out


class OtherKind(Exception):
    """The problem is not of the kind that is being read, so another method must take it."""


def linear_parts(expr: Expr, leaves: Sequence[Expr]) -> tuple[list[Expr], Expr]:
    """The factor of each leaf, and the rest. It raises `OtherKind` unless they are linear."""
    if not is_linear([expr], leaves) or not set(functions_in(expr)) <= set(leaves):
        raise OtherKind
    return [partial(expr, leaf) for leaf in leaves], substitute(expr, dict.fromkeys(leaves, ZERO))


@dataclass(frozen=True)
class LinearSystem:
    """y' = matrix y + source. The entries hold the variable and the parameters."""

    states: tuple[Expr, ...]  # the function nodes that make up y
    matrix: tuple[tuple[Expr, ...], ...]
    source: tuple[Expr, ...]

    def row(self, node: Expr) -> tuple[Expr, ...]:
        """The factors of the states in any derivative of a function, if there is no source."""
        expr = node
        rates = {
            derivative(state): add(*(a * y for a, y in zip(row, self.states, strict=True)))
            for state, row in zip(self.states, self.matrix, strict=True)
        }
        name, order = node.data
        if node not in self.states:
            expr = max((y for y in self.states if y.data[0] == name), key=lambda y: y.data[1])
            for _ in range(order - expr.data[1]):
                expr = substitute(derivative(expr), rates)
        return tuple(partial(expr, state) for state in self.states)


@lru_cache(maxsize=64)
def linear_system(model: Model) -> LinearSystem | None:
    """The first-order system, or None unless the equations are linear in the functions."""
    if not is_linear(model.equations):
        return None
    explicit = explicit_form(model)
    parts = [linear_parts(rate, explicit.states) for rate in explicit.rates]
    return LinearSystem(
        explicit.states, tuple(tuple(row) for row, _ in parts), tuple(rest for _, rest in parts)
    )


def separate(expr: Expr, unknown: Expr) -> dict[Expr, Expr]:
    """A sum of products, as {a factor in the unknown alone: the factor free of it}."""
    if unknown not in expr.leaves:
        return {} if expr is ZERO else {ONE: expr}
    if expr.op == "add":
        return _collected(pair for term in expr.args for pair in separate(term, unknown).items())
    base, count = split_power(expr)
    if expr.op == "mul" or (base.op == "add" and 0 < count <= _MAX_EXPANDED_POWER):
        factors = expr.args if expr.op == "mul" else [base] * count
        return reduce(
            lambda left, right: _collected(
                (k * m, u * v) for k, u in left.items() for m, v in right.items()
            ),
            (separate(factor, unknown) for factor in factors),
        )
    if expr.leaves != {unknown}:
        raise OtherKind
    return {expr: ONE}


def _collected(pairs: Iterable[tuple[Expr, Expr]]) -> dict[Expr, Expr]:
    sums: dict[Expr, Expr] = {}
    for key, part in pairs:
        sums[key] = sums.get(key, ZERO) + part
    return {key: part for key, part in sums.items() if part is not ZERO}


def by_power(expr: Expr, unknown: Expr) -> dict[int, Expr]:
    """The coefficients of a polynomial in the unknown and its reciprocal; else `OtherKind`."""
    found = {}
    for key, part in separate(expr, unknown).items():
        base, power = (unknown, 0) if key is ONE else split_power(key)
        if base is not unknown:
            raise OtherKind
        found[power] = part
    return found


def degree_of(expr: Expr) -> Fraction:
    """The degree of an expression that is homogeneous in the functions; else `OtherKind`."""
    if not functions_in(expr):
        return Fraction(0)
    if expr.op == "function":
        return Fraction(1)
    degrees = [degree_of(argument) for argument in expr.args]
    if expr.op == "mul":
        return sum(degrees, Fraction(0))
    if expr.op == "pow" and expr.args[1].op == "number":
        return degrees[0] * Fraction(expr.args[1].data)
    if (expr.op == "add" and len(set(degrees)) == 1) or expr.data in ("abs", "conj"):
        return degrees[0]
    raise OtherKind

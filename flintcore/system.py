"""A problem as the engines see it: graphs and exact numbers, with the constants put in."""

from dataclasses import dataclass
from fractions import Fraction

from flintcore.graph import Expr


@dataclass(frozen=True)
class System:
    """Differential equations and their conditions at the start. Hashable and picklable."""

    variable: str
    functions: tuple[str, ...]
    orders: tuple[int, ...]  # the highest derivative of each function in the equations
    equations: tuple[Expr, ...]  # each equals zero
    start: Fraction
    values: tuple[Expr, ...]  # each equals zero; a function node stands for its value at the start
    leading: tuple[tuple[str, Expr], ...]  # name ~ an expression in the variable
    symbols: tuple[str, ...]  # the named parameters, in order of first appearance


@dataclass(frozen=True)
class Limit:
    """An end condition: the derivative of this order tends to `value`, a constant expression."""

    function: str
    order: int
    value: Expr


@dataclass(frozen=True)
class Model:
    """A whole problem. Hashable and picklable."""

    system: System
    limits: tuple[Limit, ...]
    integrals: tuple[tuple[str, Expr], ...] = ()


def derivative_name(name: str, order: int) -> str:
    return name + "'" * order

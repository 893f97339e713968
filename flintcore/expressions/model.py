"""A problem as the engines see it: graphs and exact numbers, with the constants put in.

Everything here is hashable and picklable.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Literal

from flint import arb

from flintcore.errors import Unsupported
from flintcore.expressions.graph import VARIABLE, Expr, function, symbol
from flintcore.expressions.pieces import has_delta, switches

# A point of the domain. It is a constant expression, which holds a parameter at a free end.
Place = Expr | Literal["-inf", "inf"]

# What a model may have beyond real equations with values, leading powers, limits and ties.
EXTRAS = {
    "behaviours": "a behaviour at infinity, or that of a derivative; state a limit instead",
    "complex": "complex problems; split each equation into two real ones",
    "waves": "outgoing or ingoing waves",
    "fluxes": "the limit of a product at a singular end; give the flux its own name and equation",
    "jumps": "delta functions or jumps of a function; use solve or certify",
    "switches": "abs, sign, min or max of an unknown, or an unknown inner point; use solve",
    "algebraic": "a function with no derivative; eliminate it, or use solve or certify",
    "nonlocal": "an integral in an equation; name it c, and add the condition integral(...) = c",
    "about": "a problem about a solution; state the equations of both together",
}


@dataclass(frozen=True)
class Requirement:
    """What must hold for the text to be defined as it was written: k is nonzero in k/k.

    The expressions alone do not show this, since the graph folds k/k to 1.
    """

    kind: Literal["nonzero", "positive", "nonnegative"]
    expr: Expr
    is_folded: bool = False  # whether the graph no longer shows it, so it is checked by itself

    def holds_on(self, ball: arb) -> bool:
        """Whether every value of `expr` in the ball certainly meets the requirement."""
        return ball.is_finite() and (
            ball > 0
            or (self.kind == "nonzero" and ball < 0)
            or (self.kind == "nonnegative" and ball >= 0)
        )

    def fails_on(self, ball: arb) -> bool:
        """Whether no value in the ball can meet it."""
        if self.kind == "nonzero":
            return bool(ball.is_zero())
        return bool(ball <= 0 if self.kind == "positive" else ball < 0)


@dataclass(frozen=True)
class Limit:
    """At an infinite end, the derivative of this order tends to `value`, a constant expression."""

    function: str
    order: int
    value: Expr


@dataclass(frozen=True)
class Behaviour:
    """Towards an end, the derivative of this order ~ `expr`, in the variable and parameters.

    The difference is o(the smallest term of `expr`), or o(its envelope) if it oscillates.
    One behaviour may amount to several conditions.
    """

    function: str
    order: int
    expr: Expr


@dataclass(frozen=True)
class Wave:
    """Towards an end the function is a pure wave, for time as exp(-i omega t)."""

    function: str
    direction: Literal["outgoing", "ingoing"]


@dataclass(frozen=True)
class End:
    """One end of the domain, with the conditions that hold there alone."""

    place: Place
    # Expressions that vanish here. One that holds the variable is a limit, such as a zero flux.
    values: tuple[Expr, ...] = ()
    leading: tuple[tuple[str, Expr], ...] = ()  # at a finite end, name ~ an expression
    bounded: tuple[Expr, ...] = ()  # the function nodes that are stated to be finite here
    limits: tuple[Limit, ...] = ()  # at an infinite end
    # (name, p): the function less its leading behaviour, if it has one, is O(distance^p).
    remainders: tuple[tuple[str, Fraction], ...] = ()
    # At the end itself, in parameters and, at a finite end, in function nodes as in `values`.
    requirements: tuple[Requirement, ...] = ()
    # At all points of the domain that are close enough, in parameters and the variable.
    nearby: tuple[Requirement, ...] = ()
    # The other statements f ~ g: all at an infinite end, and those of derivatives.
    behaviours: tuple[Behaviour, ...] = ()
    waves: tuple[Wave, ...] = ()

    @property
    def all_behaviours(self) -> tuple[Behaviour, ...]:
        """Every statement f ~ g at this end."""
        return (*(Behaviour(name, 0, expr) for name, expr in self.leading), *self.behaviours)

    def with_behaviours(self, stated: Sequence[Behaviour]) -> "End":
        """The end with these as its `all_behaviours`."""
        leading = [each for each in stated if not each.order and not self.is_infinite]
        return replace(
            self,
            leading=tuple((each.function, each.expr) for each in leading),
            behaviours=tuple(each for each in stated if each not in leading),
        )

    @property
    def is_infinite(self) -> bool:
        return isinstance(self.place, str)

    @property
    def expressions(self) -> tuple[Expr, ...]:
        """The expressions that may hold a parameter."""
        place = () if isinstance(self.place, str) else (self.place,)
        stated = (
            *(each.expr for each in self.all_behaviours),
            *(limit.value for limit in self.limits),
        )
        return (*place, *self.values, *stated)


@dataclass(frozen=True)
class PointValue:
    """A function or derivative at one place."""

    function: str
    order: int
    place: Place
    side: int = 0  # -1 or 1 for the limit from the left or the right, where it may jump


@dataclass(frozen=True)
class Integral:
    """An integral over the whole domain."""

    integrand: Expr
    requirements: tuple[Requirement, ...] = ()  # inside the domain


@dataclass(frozen=True)
class Functional:
    """A number that depends on the solution: a formula in parameters, point values and integrals.

    Each point value or integral is a symbol in `formula`, named as it is printed, such as y'(1).
    Every other symbol is a parameter.
    """

    formula: Expr
    terms: tuple[tuple[str, PointValue | Integral], ...] = ()
    requirements: tuple[Requirement, ...] = ()  # in the symbols of `formula` and of `terms`
    derivatives: tuple[tuple[str, "Derivative"], ...] = ()  # further symbols of `formula`

    @classmethod
    def of_term(cls, name: str, term: PointValue | Integral) -> "Functional":
        return cls(symbol(name), ((name, term),))

    @property
    def expressions(self) -> tuple[Expr, ...]:
        """The expressions that may hold a parameter."""
        inner = (t.integrand if isinstance(t, Integral) else t.place for _, t in self.terms)
        return (self.formula, *(expr for expr in inner if isinstance(expr, Expr)))


@dataclass(frozen=True)
class Derivative:
    """diff(q, c): the total derivative of a quantity by a constant, along the branch.

    The quantity belongs to the model in which that constant is a symbol, in its places too.
    """

    quantity: Functional
    constant: str


@dataclass(frozen=True)
class System:
    """The equations and their conditions at one rational point: what a local series solves."""

    variable: str
    functions: tuple[str, ...]
    orders: tuple[int, ...]
    equations: tuple[Expr, ...]
    start: Fraction
    values: tuple[Expr, ...]
    leading: tuple[tuple[str, Expr], ...]
    symbols: tuple[str, ...]


@dataclass(frozen=True)
class Model:
    """A whole problem: equations, two ends, and the conditions that belong to neither end."""

    variable: str
    functions: tuple[str, ...]
    orders: tuple[int, ...]  # the highest derivative of each function in the equations
    equations: tuple[Expr, ...]  # each equals zero
    symbols: tuple[str, ...]  # the named parameters, in order of first appearance
    left: End
    right: End
    ties: tuple[Functional, ...] = ()  # each equals zero: two-point, interior and integral ones
    integrals: tuple[tuple[str, Expr], ...] = ()  # named integrands
    requirements: tuple[Requirement, ...] = ()  # of the equations, inside the domain
    integrand_requirements: tuple[tuple[str, tuple[Requirement, ...]], ...] = ()
    terms: tuple[tuple[str, Integral], ...] = ()  # the integrals that are symbols in the equations
    # The problem whose solution is known here. Its functions and parameters are ordinary nodes,
    # but are not listed in `functions` and `symbols`.
    about: "Model | None" = None

    def order_of(self, name: str) -> int:
        return self.orders[self.functions.index(name)]

    @property
    def tops(self) -> list[Expr]:
        """The highest derivative of each function."""
        return [function(*pair) for pair in zip(self.functions, self.orders, strict=True)]

    def with_integrals(self, integrals: Mapping[str, Integral]) -> "Model":
        return replace(
            self,
            integrals=tuple((name, each.integrand) for name, each in integrals.items()),
            integrand_requirements=tuple((n, each.requirements) for n, each in integrals.items()),
        )

    def integral(self, name: str) -> Integral:
        """A named integral, with its requirements."""
        return Integral(dict(self.integrals)[name], dict(self.integrand_requirements).get(name, ()))

    @property
    def expressions(self) -> tuple[Expr, ...]:
        """The expressions of the equations and the conditions."""
        ties = (expr for tie in self.ties for expr in tie.expressions)
        inner = (term.integrand for _, term in self.terms)
        return (*self.equations, *inner, *self.left.expressions, *self.right.expressions, *ties)

    @property
    def is_complex(self) -> bool:
        """Whether its text is complex. Its functions and parameters are then complex too."""
        has_waves = bool(self.left.waves or self.right.waves)
        return has_waves or any(expr.is_complex for expr in self.expressions)

    @property
    def inner_values(self) -> list[PointValue]:
        """The point values of the ties that are at neither end."""
        ends = (self.left.place, self.right.place)
        terms = (term for tie in self.ties for _, term in tie.terms)
        return [term for term in terms if isinstance(term, PointValue) and term.place not in ends]

    @cached_property
    def extras(self) -> frozenset[str]:
        """The keys of `EXTRAS` that apply. A method that does not handle one must refuse."""
        ends = (self.left, self.right)
        found = {
            "behaviours": any(end.behaviours or (end.is_infinite and end.bounded) for end in ends),
            "complex": self.is_complex,
            "waves": any(end.waves for end in ends),
            "fluxes": any(VARIABLE in value.leaves for end in ends for value in end.values),
            "jumps": has_delta(self.equations) or any(term.side for term in self.inner_values),
            "switches": any(each.leaves - {VARIABLE} for each in switches(self.equations))
            or any(isinstance(x.place, Expr) and x.place.leaves for x in self.inner_values),
            "algebraic": 0 in self.orders,
            "nonlocal": bool(self.terms),
            "about": self.about is not None,
        }
        return frozenset(name for name, is_there in found.items() if is_there)

    def check_extras(self, taken: Collection[str] = (), method: str = "this method") -> None:
        """Refuse a model that has more than the method takes."""
        for name in sorted(self.extras.difference(taken)):
            raise Unsupported(f"{method} does not take {EXTRAS[name]}")

    @property
    def is_half_line(self) -> bool:
        """Whether it has conditions at a rational start, limits at +inf, and no others."""
        has_others = self.ties or self.extras
        return _is_rational(self.left.place) and self.right.is_infinite and not has_others

    @property
    def system(self) -> System:
        """The local problem at the left end."""
        left = self.left
        if isinstance(left.place, str) or not _is_rational(left.place):
            raise Unsupported(
                "this needs a series at the left end, which must be a rational number; "
                "shift the variable, or use solve"
            )
        return System(
            self.variable,
            self.functions,
            self.orders,
            self.equations,
            left.place.data,
            left.values,
            left.leading,
            self.symbols,
        )

    @property
    def limits(self) -> tuple[Limit, ...]:
        """The limits at +inf."""
        return self.right.limits


def _is_rational(place: Place) -> bool:
    return isinstance(place, Expr) and place.op == "number"


def derivative_name(name: str, order: int) -> str:
    return name + "'" * order

"""The problem as one arc sees it: on one piece, in a variable that rises from the arc's origin."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction

from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.graph import (
    ONE,
    PI,
    VARIABLE,
    ZERO,
    Expr,
    call,
    function,
    number,
    power,
    rebuild,
    split_weight,
    substitute,
    walk,
)
from flintcore.expressions.model import End, Limit, Model, System
from flintcore.expressions.pieces import on_piece, switches
from flintcore.expressions.printing import to_text
from flintcore.proof.check.equations import simplify
from flintcore.proof.check.hypotheses import Refused

_LONGEST_TEXT = 200  # characters of a formula in a refusal


@dataclass(frozen=True)
class ArcVariable:
    """The problem's variable is origin + direction (r - start), where r is the arc's own.

    A *logarithmic* chart moves a finite end, its `edge`, to r = inf. There the problem's variable
    is edge - (edge - origin) exp(start - r).
    """

    origin: Expr
    direction: int
    start: Fraction
    signs: tuple[tuple[Expr, int], ...] = ()  # of the arguments of piecewise functions
    edge: Expr | None = None

    @property
    def is_identity(self) -> bool:
        return self.direction == 1 and self.origin is number(self.start) and self.edge is None

    @property
    def speed(self) -> Expr:
        """|dx/dr|, where x is the problem's variable."""
        if self.edge is None:
            return ONE
        return self.direction * (self.edge - self.origin) * call("exp", self.start - VARIABLE)

    def local(self, expr: Expr) -> Expr:
        """The same quantity, in the arc's variable and the derivatives by it."""
        expr = on_piece(expr, dict(self.signs)) if self.signs else expr
        if self.is_identity:
            return expr
        nodes = {x: self._derivative(*x.data) for x in expr.leaves if x.op == "function"}
        if self.edge is None:
            moved = self.origin + self.direction * (VARIABLE - self.start)
        else:
            moved, expr = self.edge - self.direction * self.speed, _centred(expr, self.edge)
        return substitute(expr, nodes | {VARIABLE: moved})

    def _derivative(self, name: str, order: int) -> Expr:
        """With t = `speed`, t^n d^n/dt^n is (-1)^n D (D + 1) ... (D + n - 1), where D is d/dr."""
        found = function(name)
        for n in range(order):
            found = derivative(found) + (ZERO if self.edge is None else n * found)
        return found * (self.direction / self.speed) ** order

    def position(self, place: Expr) -> Expr:
        """The arc's variable at a place."""
        if self.edge is not None:
            return self.start - call(
                "log", simplify((self.edge - place) / (self.edge - self.origin))
            )
        position = self.start + self.direction * (place - self.origin)
        return position if position.op == "number" else simplify(position)

    def in_problem(self, expr: Expr) -> Expr:
        """An order of size in the arc's variable, in that of the problem."""
        position = self.position(VARIABLE)
        if self.edge is not None and expr.op == "call" and expr.data == "exp":
            slope = partial(expr.args[0], VARIABLE)
            if slope.is_constant:  # A constant factor does not change an order of size.
                return power(self.direction * (self.edge - VARIABLE), -slope)
        return substitute(expr, {VARIABLE: position})

    @contextmanager
    def explained(self, variable: str) -> Iterator[None]:
        """A refusal that names a place in the arc's variable gains what that variable is."""
        try:
            yield
        except Refused as refusal:
            if not self.is_identity and refusal.detail[-1:].isdigit():
                own = "t" if variable == "s" else "s"
                place = to_text(self.local(VARIABLE), own)[:_LONGEST_TEXT]
                refusal.add_detail(f" in {own}, where {variable} = {place}")
            raise

    def system(self, model: Model, end: End | None = None) -> System:
        """The equations, and the conditions of the end at the origin if it is given."""
        equations = tuple(map(self.local, model.equations))
        if self.edge not in (None, ZERO):  # Balls would not see 1 - x^2 cancel beside x = 1.
            equations = tuple(map(simplify, equations))
        return System(
            model.variable,
            model.functions,
            model.orders,
            equations,
            self.start,
            tuple(map(self.local, end.values)) if end else (),
            tuple((name, self.local(expr)) for name, expr in end.leading) if end else (),
            model.symbols,
        )

    def limits(self, end: End) -> tuple[Limit, ...]:
        """The limits that a block at this end must have."""
        if self.edge is not None:
            return tuple(filter(None, map(as_limit, end.values)))
        return tuple(
            Limit(x.function, x.order, self.direction**x.order * x.value) for x in end.limits
        )


def _centred(expr: Expr, edge: Expr) -> Expr:
    """An equal expression, in which a sine or cosine that vanishes at the edge is seen to."""
    new: dict[Expr, Expr] = {}
    for node in walk([expr]):
        new[node] = rebuild(node, tuple(new[x] for x in node.args))
        if node.op == "call" and node.data in ("sin", "cos", "tan"):
            slope = partial(angle := node.args[0], VARIABLE)
            if slope.leaves or angle.leaves != {VARIABLE} or switches([angle]):
                continue
            first = substitute(angle, {VARIABLE: edge})
            rest, (turns, unit) = slope * (VARIABLE - edge), split_weight(first)
            if unit is PI and turns.denominator <= 2 and simplify(first + rest - angle) is ZERO:
                s, c, sine, cosine = (call(f, x) for x in (first, rest) for f in ("sin", "cos"))
                sine, cosine = s * cosine + c * sine, c * cosine - s * sine
                new[node] = {"sin": sine, "cos": cosine, "tan": sine / cosine}[node.data]
    return new[expr]


def as_limit(condition: Expr) -> Limit | None:
    """The condition of a finite end, if it sets a function to a number."""
    if len(condition.leaves) != 1:
        return None
    [leaf] = condition.leaves
    if leaf.op != "function" or leaf.data[1]:
        return None
    if (slope := partial(condition, leaf)).op != "number" or slope is ZERO:
        return None
    rest = condition - slope * leaf
    return None if rest.leaves else Limit(leaf.data[0], 0, -rest / slope)

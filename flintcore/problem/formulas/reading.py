"""What the readers of all kinds of node share: errors, requirements and checked operations."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from flintcore.errors import FlintcoreError, InputError, ParseError
from flintcore.expressions import graph
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.expressions.model import Requirement
from flintcore.expressions.pieces import between_jumps, switches
from flintcore.problem.formulas import requirements
from flintcore.problem.formulas.budget import is_jump
from flintcore.problem.formulas.meanings import Run, Scope
from flintcore.problem.parsing.source import Source
from flintcore.problem.parsing.syntax import Node
from flintcore.support.limits import MAX_DERIVATIVE

_EULER = graph.call("exp", 1)


class Reading(ABC):
    """The state of reading one statement."""

    has_places = False  # whether a function is taken at a place, as in f(0)

    def __init__(self, source: Source, scope: Scope) -> None:
        self.source, self.scope = source, scope
        self.requirements: list[Requirement] = []  # of all that has been read
        self.bound: dict[str, Expr] = {}  # the arguments, inside a helper definition
        self.takes_jumps = False  # only an equation may hold a delta function
        self.takes_sides = False  # only a place may end in a sign
        self.depth = 0
        self.bare_argument: Node | None = None  # the last, as in `sin f`
        self.has_open_argument = False  # whether any divisor may belong to it, as in `sin pi x/L`

    def error(
        self, message: str, node: Node, kind: type[FlintcoreError] = ParseError
    ) -> FlintcoreError:
        return self.source.error(message, node.start, node.end, kind)

    @contextmanager
    def at(self, node: Node) -> Iterator[None]:
        """Give a place to the errors of arithmetic, such as a division by zero."""
        try:
            yield
        except FlintcoreError as error:
            if error.place:
                raise
            raise self.error(str(error), node, type(error)) from None

    def require(self, needs: Iterable[Requirement]) -> None:
        # With a constant left as a symbol, (-1)^n looks undefined and is not.
        symbolic = bool(self.scope.symbolic)
        needs = requirements.in_the_plane(needs) if self.scope.is_complex else needs
        self.requirements += requirements.still_open(
            each for each in needs if each.expr.leaves or not symbolic
        )

    def inverse(self, divisor: Expr, node: Node) -> Expr:
        with self.at(node):
            self.require([Requirement("nonzero", divisor)])
            return graph.power(divisor, -1)

    def power(self, base: Expr, exponent: Expr, node: Node) -> Expr:
        if base.op == "call" and base.data == "abs" and exponent.op == "number":
            base = base if exponent.data % 2 else base.args[0]
        if base is _EULER and (exponent.leaves or exponent.is_complex):
            return graph.call("exp", exponent)
        if self.scope.is_complex and base.op == "number" and base.data < 0:
            is_whole = exponent.op == "number" and exponent.data.denominator == 1
            if not is_whole:
                return self.power(-base, exponent, node) * _half_turns(exponent)
        with self.at(node):
            value = self.scope.budget.power(base, exponent)
            self.require(requirements.of_power(base, exponent))
        return value

    def derivative(self, value: Expr, order: int, node: Node) -> Expr:
        if value.is_constant:
            raise self.error("this is the derivative of a constant; check the names", node)
        with self.at(node):
            if self.takes_jumps and order and _may_jump(value):
                self.scope.budget.derivative(between_jumps(value), order, through_jumps=True)
                for _ in range(order):
                    value = graph.slope(value)
                return value
            if self.takes_jumps and order > 1 and switches([value]):
                return self.derivative(self.derivative(value, 1, node), order - 1, node)
            value = self.scope.budget.derivative(value, order)
            self.require(requirements.of_graph([value]))
        return value

    def order(self, node: Node) -> int:
        order = self.read(node)
        if order.op != "number" or order.data.denominator != 1 or order.data < 0:
            raise self.error("the order of a derivative must be a whole number", node)
        return min(int(order.data), MAX_DERIVATIVE + 1)

    def is_variable(self, name: str | None) -> bool:
        return self.bound[name] is VARIABLE if name in self.bound else name == self.scope.variable

    def check_variable(self, name: str | None, node: Node) -> None:
        if not self.is_variable(name):
            message = f"expected the variable, '{self.scope.variable}'; a problem has only one"
            raise self.error(message, node, InputError)

    def leaf_named(self, name: str, node: Node) -> Expr:
        """What d/dname differentiates by: the variable, or else as in dV/df."""
        if name in self.bound:
            return self.bound[name]
        if name in self.scope.functions:
            return graph.function(name)
        self.check_variable(name, node)
        return VARIABLE

    def check_body(self, body: Expr, node: Node) -> None:
        """Refuse a helper definition that cannot stand here. In an equation, any can."""
        return

    @abstractmethod
    def read(self, node: Node) -> Expr: ...

    @abstractmethod
    def factor(self, run: Run) -> Expr: ...

    @abstractmethod
    def inner(self, source: Source, bound: dict[str, Expr]) -> "Reading": ...


def _may_jump(value: Expr) -> bool:
    """Whether the value has a jump, or a switch of a derivative such as |u'|.

    The derivative of a bracket with |u'| in it, multiplied out, may be singular at u' = 0.
    """
    slopes = (leaf for each in switches([value]) for leaf in each.leaves if leaf.op == "function")
    is_flux = any(leaf.data[1] for leaf in slopes)
    return is_flux or any(is_jump(node) and not node.is_constant for node in graph.walk([value]))


def _half_turns(count: Expr) -> Expr:
    """The principal value of (-1)^count."""
    if (2 * count).op == "number" and (2 * count).data.denominator == 1:
        return graph.IMAGINARY ** (2 * count)
    return graph.call("exp", graph.IMAGINARY * graph.PI * count)

"""What the names of one problem mean, and what its readers have met so far."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from flintcore.errors import Unsupported
from flintcore.expressions import graph
from flintcore.expressions.functions import PIECEWISE
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.expressions.model import Place
from flintcore.problem.formulas.budget import Budget
from flintcore.problem.names.definitions import Definition
from flintcore.problem.parsing.source import Source
from flintcore.problem.parsing.syntax import Node


@dataclass(frozen=True, eq=False, repr=False)
class Scope:
    """What the names of one problem mean."""

    variable: str
    functions: tuple[str, ...]
    constants: Mapping[str, Expr]
    symbolic: frozenset[str] = frozenset()  # constants that stay symbols
    definitions: Mapping[str, Definition] = field(default_factory=dict)
    imaginary: frozenset[str] = frozenset()  # the names that stand for the imaginary unit
    is_complex: bool = False  # whether functions and parameters have complex values
    # Where places move with symbolic constants: the values of those, and each place by its value.
    moving: tuple[Mapping[str, Expr], dict[Place, Expr]] | None = None
    budget: Budget = field(default_factory=Budget)
    open_definitions: set[str] = field(default_factory=set)  # those that are being read
    places: list[Place] = field(default_factory=list)  # one spelling of each
    symbols: dict[str, None] = field(default_factory=dict)  # as they are met
    exponentials: list[tuple[Source, Node]] = field(default_factory=list)  # each e of an e^x
    piecewise: dict[Expr, tuple[Source, Node]] = field(default_factory=dict)  # by their arguments
    switched: set[Expr] = field(default_factory=set)  # the switches of the equations

    def check_no_break(self, value: Expr, replacements: Mapping[Expr, Expr]) -> None:
        """Refuse a value where two cases meet: a step gives their mean, which neither states."""
        for node in graph.walk([value]) if self.piecewise else ():
            at = self.piecewise.get(node.args[0]) if node.op == "call" else None
            is_case = at is not None and at[1].kind == "relation" and node.data == "step"
            if is_case and graph.substitute(node.args[0], replacements) is graph.ZERO:
                raise Unsupported(
                    "this is taken where two cases meet; write the value that is meant"
                )

    def check_piecewise(self, expressions: Iterable[Expr], allowed: Container[Expr] = ()) -> None:
        """Outside the equations a break must be known. This comes last, since |f|^2 has none."""
        known = {VARIABLE, *map(graph.symbol, self.symbolic)}
        for call in graph.walk(expressions):
            is_switch = call.op == "call" and call.data in PIECEWISE and call.args[0] not in allowed
            if is_switch and not call.leaves <= known:
                suspects = (at for value, at in self.piecewise.items() if not value.leaves <= known)
                source, node = self.piecewise.get(call.args[0]) or next(suspects)
                message = (
                    "outside the equations, absolute values, steps, min and max may depend on the "
                    "variable alone; where f is positive write f for |f|"
                )
                raise source.error(message, node.start, node.end, Unsupported)


def has_functions(expr: Expr) -> bool:
    return any(leaf.op == "function" for leaf in expr.leaves)


class Run:
    """A position among factors that stand side by side."""

    def __init__(self, parts: Sequence[Node]) -> None:
        self.parts, self.index = parts, 0

    def peek(self, *kinds: str) -> Node | None:
        """The next part, if there is one of these kinds (or of any)."""
        if self.index < len(self.parts) and (not kinds or self.parts[self.index].kind in kinds):
            return self.parts[self.index]
        return None

    def take(self, *kinds: str) -> Node | None:
        node = self.peek(*kinds)
        self.index += node is not None
        return node

    @property
    def last(self) -> Node:
        return self.parts[self.index - 1]

    @property
    def touching(self) -> bool:
        """Whether the next part follows with no space."""
        return self.index < len(self.parts) and self.parts[self.index].start == self.last.end

"""The operations by which short text can ask for huge work, each checked before it is done."""

from collections.abc import Mapping
from fractions import Fraction

from flintcore.errors import LimitReached, Unsupported
from flintcore.expressions import calculus, graph
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import Expr
from flintcore.support.limits import (
    MAX_DERIVATIVE,
    MAX_EXPANSION,
    MAX_EXPONENT,
    MAX_NESTING,
    check_constant,
    check_number_power,
)

_ALL_NUMBER_BITS = 400_000
_DEEPEST = 3 * MAX_NESTING  # in the graph, where a sum, a product and a power each count


class Budget:
    """What one problem has spent on long numbers and on differentiating brackets."""

    def __init__(self) -> None:
        self._bits = 0
        self._expansion = 0

    def count(self, value: Expr, times: int = 1) -> Expr:
        weight = graph.split_weight(value)[0]
        self._bits += times * max(weight.numerator.bit_length(), weight.denominator.bit_length())
        if self._bits > _ALL_NUMBER_BITS:
            raise LimitReached("the numbers of the problem are too long in total; round them")
        return value

    def product(self, factors: list[Expr]) -> Expr:
        """The product, charged for the terms made when a number times a sum is multiplied out."""
        others = [factor for factor in factors if factor.op != "number"]
        if len(others) == 1 and others[0].op == "add":
            terms = len(others[0].args)
            self.expand(3 * terms)
            for factor in factors:
                self.count(factor, times=terms)
        return graph.mul(*factors)

    def negative(self, value: Expr) -> Expr:
        return self.product([graph.number(-1), value])

    def expand(self, size: int) -> None:
        self._expansion += size
        if self._expansion > MAX_EXPANSION:
            raise LimitReached(
                f"this expands past the limit of {MAX_EXPANSION} terms and factors; "
                "simplify it, or give a bracket its own function and equation"
            )

    def power(self, base: Expr, exponent: Expr) -> Expr:
        if exponent.op == "number":
            if base.op != "number":
                _check_degree(abs(exponent.data))
            check_number_power(graph.split_weight(base)[0], exponent.data)
        result = graph.power(base, exponent)
        check_constant(graph.split_weight(result)[0])
        return self.count(result)

    def substitute(self, value: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
        """Substitute node by node, since a number that is put in may be raised to a power."""
        new = dict(replacements)
        for node in graph.walk([value]):
            self.expand(1)
            if node.args:
                args = tuple(new[argument] for argument in node.args)
                if node.op == "pow":
                    new[node] = self.power(*args)
                else:
                    new[node] = (
                        self.product(list(args)) if node.op == "mul" else graph.rebuild(node, args)
                    )
            else:
                new.setdefault(node, node)
        check_sizes([new[value]])
        return new[value]

    def derivative(
        self, value: Expr, order: int, leaf: Expr | None = None, through_jumps: bool = False
    ) -> Expr:
        """The total derivative, or the partial one by a leaf."""
        present = max((leaf.data[1] for leaf in value.leaves if leaf.op == "function"), default=0)
        if present + order > MAX_DERIVATIVE:
            raise LimitReached(f"the order of a derivative is past the limit of {MAX_DERIVATIVE}")
        if value.op == "function":
            return graph.function(value.data[0], present + order)
        for _ in range(order):
            nodes = graph.walk([value])
            jumps = (n for n in nodes if is_jump(n) and (leaf in n.leaves or not n.is_constant))
            if any(jumps) and not through_jumps:
                raise Unsupported(
                    "the derivative of a jump is a delta function, which only an equation can "
                    "hold; write the derivative out"
                )
            self.expand(sum(len(n.args) ** 2 if n.op == "mul" else 1 + len(n.args) for n in nodes))
            value = calculus.derivative(value) if leaf is None else calculus.partial(value, leaf)
        return value


def is_jump(node: Expr) -> bool:
    return node.op in ("delta", "slope") or (node.op == "call" and lookup(node.data).jumps)


def check_sizes(expressions: list[Expr]) -> None:
    """Refuse what grows level by level: ((1 + f)^100 + 1)^100, or constants made of each other."""
    degree: dict[Expr, Fraction | int] = {}
    depth: dict[Expr, int] = {}
    length: dict[Expr, int] = {}
    for node in graph.walk(expressions):
        if not node.args:
            degree[node] = depth[node] = length[node] = 1
            continue
        degree[node] = max(map(degree.__getitem__, node.args))
        depth[node] = 1 + max(map(depth.__getitem__, node.args))
        length[node] = 1 + sum(map(length.__getitem__, node.args))
        if node.op == "pow" and node.args[1].op == "number":
            degree[node] = degree[node.args[0]] * max(1, abs(node.args[1].data))
            _check_degree(degree[node])
        if depth[node] > _DEEPEST:
            raise LimitReached(f"operations are nested past the limit of {_DEEPEST}; flatten them")
        if length[node] > MAX_EXPANSION:
            raise LimitReached(
                f"written out, an expression is past the limit of {MAX_EXPANSION} terms and factors"
            )


def _check_degree(degree: Fraction | int) -> None:
    if degree > MAX_EXPONENT:
        raise LimitReached(f"an exponent is past the limit of {MAX_EXPONENT}; use a smaller one")

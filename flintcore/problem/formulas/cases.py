"""Functions that are defined by cases, as sums of steps: min, max, If, Piecewise and (x > 0)."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

from flintcore.expressions import graph
from flintcore.expressions.graph import ONE, ZERO, Expr
from flintcore.problem.formulas.reading import Reading
from flintcore.problem.parsing.syntax import Node

_MOST_ARGUMENTS = 8  # of min and max, since each one doubles the size


def by_cases(reader: Reading, name: Node, group: Node | None) -> Expr:
    word, parts = name.text[1:], group.parts if group else ()
    if word in ("min", "max"):
        return _extreme(reader, name, parts)
    cases = _cases(parts, is_if=word == "if")
    if not cases:
        message = (
            "write cases as If[x < 1, a, b], Piecewise[{{a, x < 1}}, b] or piecewise(x < 1, a, b)"
        )
        raise reader.error(message, name)
    total, remaining = ZERO, ONE
    for tests, value in cases:
        holds = graph.mul(*(indicator(reader, test) for test in tests))
        total += remaining * holds * (reader.read(value) if value else ONE)
        remaining *= 1 - holds
    return total


def indicator(reader: Reading, relation: Node) -> Expr:
    """1 where the inequalities hold, and 0 elsewhere."""
    if relation.name == "True":
        return ONE
    relation = relation.inside
    signs = relation.parts[1::2]
    if relation.kind != "relation" or any(sign.text not in ("<", ">") for sign in signs):
        raise reader.error("a case needs an inequality, such as x < 1", relation)
    sides = [reader.read(side) for side in relation.parts[::2]]
    steps = []
    for sign, (left, right) in zip(signs, pairwise(sides), strict=True):
        margin = left - right if sign.text == ">" else right - left
        if margin is ZERO:  # where step would give 1/2
            raise reader.error("the two sides are equal; write the case that is meant", relation)
        reader.scope.piecewise[margin] = reader.source, relation
        steps.append(graph.call("step", margin))
    return graph.mul(*steps)


def _extreme(reader: Reading, name: Node, parts: Sequence[Node]) -> Expr:
    if not 2 <= len(parts) <= _MOST_ARGUMENTS:
        message = f"this takes 2 to {_MOST_ARGUMENTS} arguments, as in {name.text[1:]}(x, 1)"
        raise reader.error(message, name)
    sign = 1 if name.text.endswith("max") else -1

    def of_two(first: Expr, second: Expr) -> Expr:
        reader.scope.piecewise[first - second] = reader.source, name
        return (first + second + sign * graph.call("abs", first - second)) / 2

    arguments = [reader.read(part) for part in parts]
    with reader.at(name):
        return reduce(of_two, arguments)


def _cases(parts: Sequence[Node], is_if: bool) -> list[tuple[Sequence[Node], Node | None]]:
    """The tests of each case, which must all hold, and its value. Boole[x < 1] has none."""
    first = parts[0].parts[0] if parts and parts[0].kind == "run" else None
    if first and first.text == "{" and not is_if:  # Mathematica's list of pairs
        parts = (*first.parts, *parts[1:])
    cases: list[tuple[Sequence[Node], Node | None]] = []
    tests: list[Node] = []
    for part in parts:
        if part.inside.kind == "group":  # a value and its tests
            cases.append((part.inside.parts[1:], part.inside.parts[0]))
        elif part.inside.kind == "relation":
            tests.append(part)
        else:
            cases.append((tests, part))
            tests = []
    if tests:
        return [] if cases else [(tests, None)]
    return cases if all(tests for tests, _ in cases[:-1]) and any(t for t, _ in cases) else []

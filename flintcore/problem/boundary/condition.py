"""Each condition by itself: its kind, its places and what it says. `ends` puts them together."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from flintcore.errors import ConditionError, FlintcoreError, Unsupported
from flintcore.expressions.graph import VARIABLE, ZERO, Expr
from flintcore.expressions.model import Place, Requirement
from flintcore.problem.formulas.functionals import PointReader
from flintcore.problem.formulas.meanings import Scope, has_functions
from flintcore.problem.parsing.syntax import Clause, Node
from flintcore.problem.parsing.vocabulary import FINITE, WAVES


class Condition(NamedTuple):
    """A condition: subject = target, subject ~ target, or the subject is bounded or a wave."""

    kind: Literal["value", "leading", "bounded", "limit", "tie", "outgoing", "ingoing"]
    place: Place | None  # None for a tie, and where the text names none
    subject: Expr  # with the functions in the reader's names
    target: Expr
    reader: PointReader
    tree: Node

    @property
    def function(self) -> Expr:
        """The subject, with the functions under their own names."""
        return self.reader.at_one_place(self.subject)

    @property
    def difference(self) -> Expr:
        return self.reader.at_one_place(self.subject - self.target)

    @property
    def requirements(self) -> list[Requirement]:
        plain = self.reader.at_one_place
        return [Requirement(each.kind, plain(each.expr)) for each in self.reader.requirements]

    def error(self, message: str, kind: type[FlintcoreError] = ConditionError) -> FlintcoreError:
        return self.reader.error(message, self.tree, kind)


def read_conditions(clause: Clause, scope: Scope) -> Iterator[Condition]:
    """The conditions of one clause: f(0) = f'(0) = 0 has two."""
    tree = clause.tree
    stated = tree.parts[0] if tree.kind == "qualified" else tree
    if stated.kind != "relation":
        yield _condition(clause, scope, stated, "=", None)
        return
    sides, relations = list(stated.parts[::2]), [part.text for part in stated.parts[1::2]]
    if len(sides) > 2 and set(relations) == {"="}:  # in f(0) = 0 = f(1), both equal the number
        sides.sort(key=lambda side: not any(part.text in scope.functions for part in side.walk()))
    for side, relation in zip(sides, relations, strict=False):
        yield _condition(clause, scope, side, relation, sides[-1])


def _condition(
    clause: Clause, scope: Scope, left: Node, relation: str, right: Node | None
) -> Condition:
    reader, tree = PointReader(clause.source, scope), clause.tree
    with reader.at(tree):
        scope.budget.expand(tree.end - tree.start)
    if tree.kind == "qualified":
        reader.approach(tree.parts[2])
    elif relation == "->":
        reader.default = "inf"
    predicate = right.name if right is not None and right.name in (FINITE, *WAVES) else None
    is_bounded = predicate is not None
    subject = reader.read(left)
    target = ZERO if right is None or is_bounded else reader.read(right)
    places = reader.places
    if not places and not reader.integrals:
        if relation == "=" and not is_bounded and subject.is_complex and subject.is_constant:
            return Condition("tie", None, subject, target, reader, tree)  # such as Im(c) = 0
        if left.name and left.name not in scope.constants and (relation != "=" or is_bounded):
            raise reader.not_a_function(left.lone)
        message = "this names no function; write conditions such as f(0) = 1 or f ~ k*r"
        raise reader.error(message, tree, ConditionError)
    varies = VARIABLE in target.leaves and subject.op == "function" and not has_functions(target)
    is_leading = relation == "~" or bool(reader.remainders) or varies
    if None in places and not (is_leading or is_bounded):
        message = "say where this holds, as in f(0) = 1 or f(inf) = 0"
        raise reader.error(message, tree, ConditionError)
    if len(places) > 1 or reader.integrals:
        if is_bounded or relation == "~" or reader.remainders:
            message = "this kind of condition is about one function at one place"
            raise reader.error(message, tree, Unsupported)
        return Condition("tie", None, subject, target, reader, tree)
    place = places[0]
    if predicate in WAVES:
        if place is None or subject.op != "function" or subject.data[1]:
            message = "say this of one function at one end, as in psi outgoing as x -> inf"
            raise reader.error(message, tree, ConditionError)
        direction: Literal["outgoing", "ingoing"]
        direction = "outgoing" if predicate == WAVES[0] else "ingoing"
        return Condition(direction, place, subject, target, reader, tree)
    if is_bounded:
        return Condition("bounded", place, subject, target, reader, tree)
    if isinstance(place, str) and not varies:
        return Condition("limit", place, subject, target, reader, tree)
    if not is_leading:
        return Condition("value", place, subject, target, reader, tree)
    if subject.op != "function" or has_functions(target):
        message = "leading behaviour has one function on the left and none on the right: f ~ k*r"
        raise reader.error(message, tree, Unsupported)
    return Condition("leading", place, subject, target, reader, tree)

"""The occurrences of names in the text, each with its derivative and its bracket."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

from flintcore.problem.parsing.syntax import Clause, Node
from flintcore.problem.parsing.vocabulary import DIFFERENTIATORS, RESERVED


class Use(NamedTuple):
    """One occurrence of a name."""

    clause: Clause
    node: Node
    derived: bool  # written with a derivative
    argument: Node | None  # the bracket that follows the name and its primes

    @property
    def name(self) -> str:
        return self.node.text


def uses(clauses: Iterable[Clause]) -> Iterator[Use]:
    """The occurrences of names that are not built in, in the order of the text."""
    return chain.from_iterable(map(_uses_in, clauses))


@lru_cache(maxsize=32)
def _uses_in(clause: Clause) -> list[Use]:
    found = []
    targets: set[Node] = set()
    for run in clause.nodes:
        for index, node in enumerate(run.parts if run.kind in ("run", "fraction") else ()):
            if node.kind != "NAME" or node.text in RESERVED:
                continue
            after = _after_derivative(run.parts, index + 1)
            group = next((p for p in run.parts[after : after + 1] if p.kind == "group"), None)
            if group and node.text in DIFFERENTIATORS and len(group.parts) > 1:
                targets.update(_applied_name(group.parts[0]))
            elif not (group and node.text in ("O", "Limit", "limit")):
                derived = after > index + 1 or _is_operand_of_derive(run.parts, index)
                found.append(Use(clause, node, derived or node in targets, group))
    return sorted(found, key=lambda use: use.node.start)


def _is_operand_of_derive(parts: Sequence[Node], index: int) -> bool:
    """The f of d/dr f, but not the p of d/dr p df/dr."""
    if not index or parts[index - 1].kind != "DERIVE":
        return False
    rest = parts[index + 1 :]
    has_more = any(
        part.kind in ("NAME", "DERIVE") or part.text == "{"
        for before, part in pairwise((parts[index], *rest))
        if before.kind != "CARET"
    )
    is_variable = parts[index - 1].text.split()[:1] == [parts[index].text]
    return not has_more and not is_variable


def _after_derivative(parts: Sequence[Node], index: int) -> int:
    if raised_order(parts, index) is not None:
        return index + 2
    while index < len(parts) and parts[index].kind == "PRIME":
        index += 1
    return index


def raised_order(parts: Sequence[Node], index: int, has_places: bool = False) -> Node | None:
    """The 4 of f^{(4)} or f^(4)(x), where parts[index] is the caret. f^(4) alone is a power.

    Where functions are taken at places, any bracket that follows holds one.
    """
    if index + 1 >= len(parts) or parts[index].kind != "CARET":
        return None
    raised = parts[index + 1]
    if raised.kind != "group" or not raised.lone.text.isdigit():
        return None
    if raised.text == "{":
        return raised.lone if raised.parts[0].parts[0].text == "(" else None
    following = parts[index + 2] if index + 2 < len(parts) else raised
    applied = following.start == raised.end and following.kind == "group"
    is_place = has_places or not following.lone.parts or is_one_number(following)
    return raised.lone if applied and is_place else None


def is_one_number(group: Node) -> bool:
    """Whether a bracket holds only a number, such as 3, 1/3 or pi/2, and not a sum."""
    names = {node.text for node in group.walk() if node.kind == "NAME"}
    return group.text != "{" and group.inside.kind != "sum" and names <= RESERVED


def _applied_name(tree: Node) -> tuple[Node, ...]:
    """The f of `f` or `f(r)`."""
    is_applied = tree.kind == "run" and all(part.name for part in tree.parts[1:])
    return tree.parts[:1] if is_applied and tree.parts[-1:][0].kind != "NAME" or tree.name else ()

"""Helper definitions such as V(f) = (f^2 - 1)^2: telling them from equations and conditions."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from flintcore.errors import InputError
from flintcore.problem.names.roles import is_condition
from flintcore.problem.names.uses import Use, uses
from flintcore.problem.parsing.syntax import Clause, Node
from flintcore.problem.parsing.vocabulary import RESERVED


class Definition(NamedTuple):
    """V(f) = (f^2 - 1)^2, or V = x^2 with no arguments."""

    arguments: tuple[str, ...]
    body: Clause


def find_definitions(
    clauses: Sequence[Clause], conditions: Sequence[Clause], constants: Collection[str]
) -> dict[Clause, tuple[str, Definition]]:
    """The clauses that define a name, which is then no unknown function."""
    shaped = {clause: pair for clause in clauses if (pair := _as_definition(clause))}
    if not shaped:
        return {}
    others = [clause for clause in clauses if clause not in shaped]
    stated = [*conditions, *(clause for clause in others if is_condition(clause, constants))]
    subjects = set(map(_subject, stated))
    derived = {use.name for use in uses(c for c in others if c not in stated) if use.derived}
    marks = (node for clause in others for node in clause.nodes if node.kind == "DERIVE")
    along = {mark.text.split()[0] for mark in marks}  # the f of dV/df
    found = {}
    for clause, (name, definition) in shaped.items():
        body = list(uses([definition.body]))
        is_explicit = clause.source.text.startswith(":=", clause.tree.parts[1].start)
        is_unknown = name in subjects or name in constants or any(u.name == name for u in body)
        is_unknown = is_unknown or any(each in constants for each in definition.arguments)
        if name in derived:  # V'(f) is no reason, but g = f' beside g' = f is an equation
            is_used = any(use.name in definition.arguments for use in body)
            is_used = is_used or any(use.name in derived and use.name in along for use in body)
            is_unknown = is_unknown or not is_used or any(use.derived for use in body)
        if is_explicit or not is_unknown:
            found[clause] = name, definition
    if not any(not is_condition(clause, constants) for clause in clauses if clause not in found):
        return {}
    _check_once(found)
    return found


def _subject(condition: Clause) -> str | None:
    """The f of f'(0) = 1, but not the p of p(1) f'(1) = 1."""
    first = next(node for node in condition.tree.walk() if node.kind == "run")
    names = [part.text for part in first.parts if part.kind == "NAME"]
    return names[0] if len(names) == 1 else None


def _as_definition(clause: Clause) -> tuple[str, Definition] | None:
    tree = clause.tree
    if tree.kind != "relation" or [part.text for part in tree.parts[1::2]] != ["="]:
        return None
    head, body = tree.parts[0], tree.parts[2]
    if head.kind != "run" or len(head.parts) > 2 or head.parts[0].kind != "NAME" or clause.may_vary:
        return None
    name, *group = head.parts
    written: Sequence[Node] = group[0].parts if group else ()
    arguments = tuple(part.name for part in written if part.name and part.name not in RESERVED)
    is_plain = len(set(arguments)) == len(written) and (not group or group[0].kind == "group")
    if not is_plain or name.text in RESERVED:
        return None
    return name.text, Definition(arguments, Clause(clause.source, body))


def _check_once(found: Mapping[Clause, tuple[str, Definition]]) -> None:
    names = set()
    for clause, (name, _) in found.items():
        if name in names:
            message = f"'{name}' is defined twice; remove one"
            raise clause.source.error(message, clause.tree.start, clause.tree.end, InputError)
        names.add(name)


def uses_through(clauses: Sequence[Clause], definitions: Mapping[str, Definition]) -> Iterator[Use]:
    """The uses of names, with each defined name replaced by those in its definition."""
    seen: set[str] = set()
    pending = list(uses(clauses))[::-1]
    while pending:
        use = pending.pop()
        if use.name not in definitions:
            yield use
        elif use.name not in seen:
            seen.add(use.name)
            arguments, body = definitions[use.name]
            # Without a bracket, V stands for V(x), and x keeps its meaning outside.
            bound = arguments if use.argument else ()
            inner = [each for each in uses([body]) if each.name not in bound]
            pending += [
                each if each.name in definitions else _without_bound_argument(each, bound)
                for each in reversed(inner)
            ]


def _without_bound_argument(use: Use, bound: Collection[str]) -> Use:
    return use._replace(argument=None) if use.argument and use.argument.name in bound else use

"""Mixed statements, sorted into equations, conditions and constants."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from flintcore.errors import InputError
from flintcore.problem.names.definitions import Definition, find_definitions, uses_through
from flintcore.problem.names.roles import PLAIN_VARIABLES, is_approach, is_condition, is_unplaced
from flintcore.problem.names.spellings import check_spellings
from flintcore.problem.names.uses import uses
from flintcore.problem.parsing.syntax import Clause, parse_all
from flintcore.problem.parsing.words import lexicon_of


class Sorted(NamedTuple):
    equations: tuple[str, ...]  # with the helper definitions
    conditions: tuple[str, ...]
    constants: dict[str, str]


def sorted_out(
    texts: Sequence[str], constants: Mapping[str, object], variable: str | None
) -> Sorted:
    lexicon = lexicon_of(texts, constants, variable)
    spans = {
        (c.source, c.tree.start, c.tree.end): c for c in parse_all("statement", texts, lexicon)
    }
    clauses = list(spans.values())  # a statement with ± is two clauses, and one text
    values = _constant_definitions(clauses)
    names = {*constants, *(name for each in values.values() for name in each)}
    rest = [clause for clause in clauses if clause not in values]
    helpers = find_definitions(rest, [], names)
    candidates = [c for c in rest if c not in helpers and not is_condition(c, names)]
    differential = _equations(candidates, clauses, dict(helpers.values()), variable)
    equations: list[str] = []
    conditions: list[str] = []
    defined: dict[str, str] = {}
    waits = False  # whether the last condition needs the place of a later one
    for clause in clauses:
        source, tree = clause.source, clause.tree
        if clause in values:
            for name in values[clause]:
                if name in defined:
                    check_spellings(clauses, clauses)
                    message = f"the constant '{name}' is given twice; remove one"
                    raise source.error(message, tree.start, tree.end, InputError)
                defined[name] = source.text[tree.parts[-1].start : tree.end]
        elif clause in differential or clause in helpers:
            equations.append(clause.text)
        elif conditions and (waits or is_approach(clause)):
            conditions[-1] += f", {clause.text}"
        else:
            conditions.append(clause.text)
        is_stated = clause not in differential and clause not in helpers and clause not in values
        waits = is_stated and _place_follows(clause, clauses)
    return Sorted(tuple(equations), tuple(conditions), defined)


def _constant_definitions(clauses: Sequence[Clause]) -> dict[Clause, list[str]]:
    """The statements such as n = 2 or m = c = 1, and the names that each defines."""
    found = list(uses(clauses))
    varying = {use.name for use in found if use.derived}
    named = {}
    for clause in clauses:
        tree = clause.tree
        if tree.kind == "relation" and {part.text for part in tree.parts[1::2]} == {"="}:
            names = [side.name or "" for side in tree.parts[:-1:2]]
            if all(names) and varying.isdisjoint(names):
                named[clause] = names
    while True:  # one that uses a name with no value is a helper definition
        defined = {name for names in named.values() for name in names}
        others = {use.clause for use in found if use.name not in defined}
        if others.isdisjoint(named):
            return named
        named = {clause: names for clause, names in named.items() if clause not in others}


def _place_follows(clause: Clause, clauses: Sequence[Clause]) -> bool:
    """Whether a later condition gives its place, as for f = 0 in `f = 0, g = 1 at x = 0`."""
    for later in clauses[clauses.index(clause) :]:
        if later.source is not clause.source or not is_unplaced(later):
            return (
                later is not clause
                and later.source is clause.source
                and later.tree.kind == "qualified"
            )
    return False


def _equations(
    candidates: Sequence[Clause],
    clauses: Sequence[Clause],
    definitions: Mapping[str, Definition],
    variable: str | None,
) -> set[Clause]:
    """The candidates that are equations. Any surplus, such as y'(R) = 0, are conditions."""
    found = {clause: list(uses_through([clause], definitions)) for clause in candidates}
    derived = [use for each in found.values() for use in each if use.derived]
    functions = {use.name for use in derived}
    if len(candidates) <= len(functions):
        return set(candidates)
    if variable is None:
        names = [use.argument.name if use.argument else None for use in derived]
        variable = next((name for name in names if name is None or name in PLAIN_VARIABLES), None)
        variable = variable or (names[0] if names and None not in names else None)
    kept = []
    for clause in candidates:
        groups = [use.argument for use in found[clause] if use.name in functions]
        if not groups or not all(g and (not variable or g.name != variable) for g in groups):
            kept.append(clause)
    for clause in reversed(kept[:]):
        if len(kept) > len(functions) and _place_follows(clause, clauses):
            kept.remove(clause)
    return set(kept)

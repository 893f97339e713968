"""Which names are the unknown functions and which is the variable."""

from collections.abc import Collection, Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from flintcore.errors import InputError, LimitReached, UnknownSymbol
from flintcore.problem.names.run_together import check_run_together
from flintcore.problem.names.uses import Use, is_one_number, uses
from flintcore.problem.parsing.syntax import Clause, Node
from flintcore.problem.parsing.vocabulary import (
    DIFFERENTIATORS,
    FINITE,
    INTEGRAL,
    NAMED_NUMBERS,
    PART_WORDS,
    RESERVED,
    USUAL_VARIABLES,
    WAVES,
    is_short,
)
from flintcore.support.latex import GREEK
from flintcore.support.limits import MAX_FUNCTIONS

_USUAL_PARAMETERS = GREEK | {"E", "I", "a", "b", "c", "e", "k", "lam", "eps", "energy"}
PLAIN_VARIABLES = USUAL_VARIABLES[:3]


def is_point(group: Node | None, constants: Collection[str]) -> bool:
    """Whether a bracket holds a place, as in f(0), f(inf) or f(r -> 0)."""
    if group is None:
        return False
    names = (node.text for node in group.walk() if node.kind == "NAME")
    return group.parts[0].kind == "relation" or all(n in constants or n in RESERVED for n in names)


class StatedDomain(NamedTuple):
    variable: str
    start: Node | None
    end: Node | None


def domain_of(clause: Clause, variable: str | None = None) -> StatedDomain | None:
    """The parts of r > 0, r < R or 0 < r < inf."""
    sides, signs = clause.tree.parts[::2], {sign.text for sign in clause.tree.parts[1::2]}
    if signs not in ({"<"}, {">"}) or len(sides) > 3:
        return None
    start, middle, *end = sides if signs == {"<"} else sides[::-1]
    if not end and start.name:
        likely = [
            name for name in (variable, *USUAL_VARIABLES) if name in (start.name, middle.name)
        ]
        if middle.name in (None, "inf", "pi") or next(filter(None, likely), None) == start.name:
            return StatedDomain(start.name, None, middle)
    return StatedDomain(middle.name, start, end[0] if end else None) if middle.name else None


def is_approach(clause: Clause) -> bool:
    """Whether it has the form of r -> inf, with a name that is usual for a variable."""
    parts = clause.tree.parts
    return len(parts) == 3 and parts[1].text == "->" and parts[0].name in USUAL_VARIABLES


def with_approaches(conditions: Sequence[Clause], equations: Sequence[Use]) -> list[Clause]:
    """Join each "r -> inf" to the conditions before it, as in "f -> 1, r -> inf"."""
    found = [*equations, *uses(conditions)]
    functions = {use.name for use in found if use.derived or is_point(use.argument, ())}
    joined: list[Clause] = []
    for clause in conditions:
        place = clause.tree
        if joined and joined[-1].source is clause.source and is_approach(clause):
            before = joined[-1].tree
            if before.kind == "relation" and place.parts[0].name not in functions:
                parts = (before, Node("AS", "as", (), before.end, place.start), place)
                joined[-1] = Clause(
                    clause.source, Node("qualified", "", parts, before.start, place.end)
                )
                continue
        joined.append(clause)
    for index in reversed(range(len(joined) - 1)):
        clause, later = joined[index], joined[index + 1]
        if later.source is clause.source and later.tree.kind == "qualified" and is_unplaced(clause):
            is_infinite = any(part.text == "inf" for part in later.tree.parts[2].walk())
            if is_infinite or "->" not in clause.words:
                parts = (clause.tree, later.tree.parts[1], later.tree.parts[2])
                joined[index] = Clause(
                    clause.source, clause.tree._replace(kind="qualified", parts=parts)
                )
    return joined


def is_unplaced(clause: Clause) -> bool:
    """Whether it is such as f' = 1 or f -> 0, which may take the place of a later condition."""
    if clause.tree.kind != "relation" or clause.may_vary or clause.is_inequality:
        return False
    first = next(uses([clause]), None)
    is_placed = first and first.argument and first.argument.name not in USUAL_VARIABLES[:-2]
    return not is_placed and clause.words.isdisjoint(("lim", "Limit", "limit", INTEGRAL))


def is_condition(clause: Clause, constants: Collection[str]) -> bool:
    marks = ("~", "->", "as", "inf", "lim", "Limit", FINITE, *WAVES)
    if clause.is_inequality or not clause.words.isdisjoint(marks):
        return True
    if INTEGRAL in clause.words and not any(use.derived for use in _outside_integrals(clause)):
        return True
    if any(node.text == "O" for node in _applied(clause.tree)):
        return True
    found = [use for use in uses([clause]) if use.name not in constants]
    if not clause.words.isdisjoint(("...", *PART_WORDS)) and not any(u.derived for u in found):
        return True
    placed = [is_point(use.argument, constants) for use in found]
    return any(placed) and all(at for use, at in zip(found, placed, strict=True) if use.derived)


def _outside_integrals(clause: Clause) -> Iterator[Use]:
    """The names that are neither in an integrand nor at a point."""
    runs = (run.parts for run in clause.nodes if run.kind == "run")
    groups = [b for parts in runs for a, b in pairwise(parts) if a.text == INTEGRAL]
    for use in uses([clause]):
        is_inside = any(group.start <= use.node.start < group.end for group in groups)
        if not is_inside and (not use.argument or use.argument.name in PLAIN_VARIABLES):
            yield use


def _applied(tree: Node) -> Iterator[Node]:
    """The nodes that a bracket follows."""
    for run in tree.walk():
        yield from (a for a, b in pairwise(run.parts) if b.kind == "group" and run.kind == "run")


def find_functions(
    equations: Sequence[Use], conditions: Sequence[Use], constants: Collection[str]
) -> tuple[str, ...]:
    """The names that are differentiated in an equation or are the subject of a condition."""
    subjects = {
        use.name
        for use in conditions
        if use.node.start == use.clause.tree.start or is_point(use.argument, ())
        if use.argument or use.clause.tree.parts[1:2] and use.clause.tree.parts[0].name
    }
    derived = [use for use in equations if use.derived]
    for use in derived:
        if use.name in constants:
            message = f"'{use.name}' is a constant but has a derivative; rename one of the two"
            raise use.clause.source.error(message, use.node.start, use.node.end, InputError)
    others = [use for use in equations if use.name in subjects and use.name not in constants]
    functions = tuple(dict.fromkeys(use.name for use in derived + others))
    if len(functions) > MAX_FUNCTIONS:
        raise LimitReached(f"{len(functions)} functions are past the limit of {MAX_FUNCTIONS}")
    if not functions:
        raise InputError("the equations hold no derivative; write derivatives as f' and f''")
    return functions


def find_algebraic(
    equations: Sequence[Use], count: int, taken: Collection[str], variable: str | None
) -> tuple[str, ...]:
    """Find `count` functions in the equations with no derivative: the u of 2 u + p = 0."""
    differential = {use.clause for use in equations if use.derived}
    free = [u for u in equations if u.clause not in differential and u.name not in taken]
    variables = (variable,) if variable else PLAIN_VARIABLES
    applied = [use.name for use in free if use.argument and use.argument.name in variables]
    plain = [use.name for use in free if use.name not in variables]
    for names in (applied, plain, [name for name in plain if name not in _USUAL_PARAMETERS]):
        if len(set(names)) == count:
            return tuple(dict.fromkeys(names))
    return ()


def find_variable(
    equations: Sequence[Use],
    conditions: Sequence[Use],
    integrals: Sequence[Use],
    domains: Sequence[Clause],
    functions: Collection[str],
    constants: Collection[str],
    arguments: Collection[str] = (),
) -> str:
    """The name that stands for the variable, or an unused one if the problem never names it."""
    everywhere = [*equations, *conditions, *integrals]
    taken = {*functions, *constants, *RESERVED, *NAMED_NUMBERS}
    taken.update(use.name for use in everywhere if use.argument and not is_short(use.name))
    # The eta of eta(3) is a function that is not known, whatever else is the variable.
    taken |= {use.name for use in everywhere} - {
        use.name for use in everywhere if not (use.argument and is_one_number(use.argument))
    }
    bounded = [d.variable for d in map(domain_of, domains) if d]
    # The argument of a helper definition may be differentiated by, and is nowhere else.
    bound = set(arguments).difference(use.name for use in everywhere)
    free_ends = _free_ends(equations, conditions, functions, bounded)
    for name in _declared_variables(equations, functions):
        if name not in taken and name not in bound:
            return name
    taken |= free_ends
    likely = [name for name in bounded if name in USUAL_VARIABLES or name not in _USUAL_PARAMETERS]
    for name in (*_declared_variables(everywhere, functions), *likely):
        if name not in taken and (name not in bound or name in likely):
            return name
    leading = [use for use in conditions if use.clause.may_vary or INTEGRAL in use.clause.words]
    taken |= {use.name for use in conditions if not use.clause.may_vary} - {*PLAIN_VARIABLES}
    in_equations, in_leading, in_integrals = (
        list(dict.fromkeys(use.name for use in found if use.name not in taken))
        for found in (equations, leading, integrals)
    )
    stated, both = {*in_equations, *in_leading}, set(in_equations).intersection(in_leading)
    only_integrals = [name for name in in_integrals if name not in stated]
    shared = [name for name in in_equations if name in both]
    for names in (shared, in_equations, in_leading, only_integrals):
        usual = [name for name in names if name in USUAL_VARIABLES]
        if len(usual) == 1:
            return usual[0]
        if usual:
            raise _undecided(usual)
    unusual = [name for name in in_equations + in_leading if name not in _USUAL_PARAMETERS]
    check_run_together(equations, conditions, "", functions, constants)
    if len(set(unusual)) == 1:
        name = unusual[0]
        if name in shared or _divides(name, equations) or name in in_leading[1:]:
            return name
    # T_w is a parameter, and i may be the imaginary unit.
    unusual = [name for name in unusual if "_" not in name and name not in ("i", "j")]
    if unusual and (len(in_leading) > 1 or unusual[0] in in_equations):
        raise _undecided(list(dict.fromkeys(unusual)))
    used = taken | {use.name for use in everywhere}
    return next((name for name in USUAL_VARIABLES if name not in used), "variable")


def _free_ends(
    equations: Sequence[Use],
    conditions: Sequence[Use],
    functions: Collection[str],
    bounded: Sequence[str],
) -> set[str]:
    """The R of y(R) = 0, as opposed to the r of f(r) -> 1 and of f(r) = k r."""
    plain = {*bounded, *(use.name for use in equations)}.intersection(PLAIN_VARIABLES)
    free = set()
    for use in conditions:
        name = use.argument.name if use.argument and use.name in functions else None
        clause = use.clause
        words = ("->", "as", "lim", "Limit", "limit", INTEGRAL)
        if name is None or clause.may_vary or not clause.words.isdisjoint(words):
            continue
        inside = [other.name for other in conditions if other.clause is clause]
        is_behaviour = not use.derived and inside.count(name) > 1
        is_behaviour = is_behaviour and sum(other in functions for other in inside) == 1
        if (plain and name not in plain) or not (is_behaviour or name in PLAIN_VARIABLES):
            free.add(name)
    return free


def _declared_variables(found: Sequence[Use], functions: Collection[str]) -> Iterator[str]:
    """The r of d/dr, diff(f, r), f(r) and r -> 0."""
    for clause in dict.fromkeys(use.clause for use in found):
        for node in clause.nodes:
            if node.kind == "DERIVE":
                yield node.text.split()[0]
            elif node.kind == "qualified":
                yield from (part.text for part in node.parts[2].walk() if part.kind == "NAME")
            elif node.kind == "run":
                for name, group in pairwise(node.parts):
                    if name.text == INTEGRAL and len(group.parts) in (2, 4):
                        names = (p.text for p in group.parts[1].walk() if p.kind == "NAME")
                        yield from islice(names, 1)
                    elif (
                        name.text == "Limit"
                        and group.parts[-1:]
                        and group.parts[-1].inside.kind == "relation"
                    ):
                        yield from filter(None, [group.parts[-1].inside.parts[0].name])
                    elif name.text in DIFFERENTIATORS and len(group.parts) > 1:
                        yield from (p.text for p in group.parts[1].walk() if p.kind == "NAME")
    for use in found:
        if use.name in functions and use.argument:
            inside = use.argument.parts[0]
            if named := (inside.parts[0] if inside.kind == "relation" else inside).name:
                yield named


def _divides(name: str, equations: Sequence[Use]) -> bool:
    return any(
        use.clause.source.text[: use.node.start].rstrip().endswith("/")
        for use in equations
        if use.name == name
    )


def _undecided(names: Sequence[str]) -> UnknownSymbol:
    listed = " or ".join(f"'{name}'" for name in names[:5])
    has = "has" if len(names) == 1 else "have"
    return UnknownSymbol(
        f"cannot tell whether {listed} is the variable, as {' and '.join(names[:5])} {has} no "
        "value; name the variable (variable=, or --variable), and give each constant a value "
        "(constants=, or --set)"
    )

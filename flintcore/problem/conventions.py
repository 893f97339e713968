"""Conventions of papers and textbooks that only a trial reading of the whole problem reveals.

Each applies only where the plain reading is refused or has no solution but zero.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations

from flintcore.errors import FlintcoreError, UnknownSymbol
from flintcore.expressions import calculus, graph
from flintcore.expressions.graph import ZERO
from flintcore.expressions.properties import is_homogeneous
from flintcore.problem.constants import constant_values
from flintcore.problem.modelling import Statements
from flintcore.problem.names.imaginary import is_fixed
from flintcore.problem.names.run_together import product_in, with_spaces
from flintcore.problem.names.uses import uses
from flintcore.problem.parsing.words import doubtful_functions, lexicon_of

_MOST_PRODUCTS = 30  # such as ff'', in one problem; each costs one more reading of the text
_NEVER_EIGENVALUES = ("x", "t", "r", "z")
_EITHER = ("s", "R")  # usual for a variable and for an eigenvalue


def with_labels_last(text: str) -> str:
    """`x = 0: f = 0, g = 1` as `f = 0, g = 1 at x = 0`. A label holds to the end of its line."""
    if ":" not in text:
        return text
    label = (
        r"(?:\bat\s+|\\text\{\s*at\s*\}\s*)?(?<![\w\\])((?:\\[a-z]{2,4}|[a-zα-ω]{1,4})\s*"
        r"(?:=|->|→|\\to|\\rightarrow)\s*[-+]?(?:[0-9.]+|\\?\w{1,8}|∞))[\s&]*(?:\\[,;]\s*)?:(?!=)"
    )
    first, *parts = re.split(label, text)
    for place, rest in zip(parts[::2], parts[1::2], strict=True):
        end = re.search(r"(?<!\\);|\n|\\\\|\$|\\end|\Z", rest)
        assert end is not None  # the text ends at the latest
        stated = re.sub(r"(?:[\s,.]|\\q?quad|\\[,; ]){1,20}\Z", "", rest[: end.start()])
        first += f"{stated} at {place}{rest[end.start() :] or ', '}"
    return first


def with_products(
    equations: tuple[str, ...],
    conditions: tuple[str, ...],
    constants: Collection[str],
    variable: str | None,
) -> tuple[tuple[str, ...], tuple[str, ...], list[list[str]]]:
    """Split LaTeX's ff'' and xy' into f f'' and x y'. It also returns each name's factors."""
    products: list[list[str]] = []
    for _ in range(_MOST_PRODUCTS):
        try:
            Statements(equations, conditions, {}, constants, variable)
            break
        except FlintcoreError as error:  # any other is raised again by the real reading
            factors = product_in(error, [*equations, *conditions], constants)
        if factors is None or factors in products:
            break
        products.append(factors)
        equations = tuple(with_spaces(text, factors) for text in equations)
        conditions = tuple(with_spaces(text, factors) for text in conditions)
    return equations, conditions, products


def unknown_factors(
    equations: Sequence[str],
    conditions: Sequence[str],
    constants: Mapping[str, Fraction | str],
    variable: str | None,
) -> frozenset[str]:
    """The names such as gamma before a bracket that are parameters, as conditions fix them."""
    texts = [*equations, *conditions]
    names = doubtful_functions(texts, lexicon_of(texts, constants, variable))
    if not names:
        return names
    try:
        statements = Statements(equations, conditions, {}, constants, variable, names)
        values = constant_values(constants)
        model = statements.model(values, (), statements.numbers(values))
    except FlintcoreError:
        return frozenset()
    brackets = (use.argument for use in statements.found if use.name in names and use.argument)
    has_unknown = any(node.text in model.functions for each in brackets for node in each.walk())
    is_factor = has_unknown or (names <= {*model.symbols} and is_fixed(model, ()))
    return names if is_factor else frozenset()


def shorter_ranges(bounds: list[str]) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """Each subset of a call's bounds, largest first, with the bounds that it leaves out."""
    for count in reversed(range(len(bounds) + 1)):
        for kept in combinations(bounds, count):
            yield kept, [bound for bound in bounds if bound not in kept]


def has_euler_place(statements: Statements) -> bool:
    """Whether e occurs only as a place, as in y(e) = 0, where it must be Euler's number."""
    in_equations = any(
        use.name == "e" and not use.clause.source.text[use.node.end :].lstrip().startswith("^")
        for use in uses(statements.equations)
    )
    places = [
        use.argument
        for use in uses(statements.conditions)
        if use.argument and use.name in statements.functions
    ]
    places += [clause.tree for clause in statements.domains]
    is_named = "e" in (statements.variable, *statements.functions)
    is_place = any(node.text == "e" for place in places for node in place.walk())
    return is_place and not in_equations and not is_named


def variable_of_eigenproblem(
    equations: Sequence[str], conditions: Sequence[str], constants: Mapping[str, Fraction | str]
) -> str | None:
    """The variable, if the other candidate must be a parameter, as P in y'' + P y = 0."""
    try:
        plain = Statements(equations, conditions, {}, constants, None)
        if plain.variable not in _EITHER or plain.variable not in plain.names:
            return None
        rival = graph.symbol(plain.variable)
    except UnknownSymbol:
        rival = ZERO
    except FlintcoreError:
        return None
    for variable in _NEVER_EIGENVALUES:
        try:
            statements = Statements(equations, conditions, {}, constants, variable)
            values = constant_values(constants)
            model = statements.model(values, (), statements.numbers(values))
        except FlintcoreError:
            continue
        is_plain = not set(model.symbols).intersection(_NEVER_EIGENVALUES)
        if rival is ZERO and is_plain and is_fixed(model, ()):
            return variable
        is_alone = len(model.symbols) == 1 and model.symbols[0] not in _NEVER_EIGENVALUES
        # A name that stands in s^2 or 1/s, or on a half-line, is more likely the variable.
        slopes = (calculus.partial(each, rival) for each in model.equations if rival in each.leaves)
        is_alone = is_alone and (rival is ZERO or not model.right.is_infinite)
        if is_alone and is_homogeneous(model) and all(rival not in s.leaves for s in slopes):
            return variable
    return None

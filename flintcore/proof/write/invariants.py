"""Find a first integral of autonomous equations, as a combination of likely terms."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations_with_replacement

from flint import fmpq, fmpq_mat

from flintcore.expressions.calculus import derivative, partial
from flintcore.expressions.graph import (
    VARIABLE,
    ZERO,
    Expr,
    add,
    call,
    factors_of,
    split_weight,
    walk,
)
from flintcore.numbers.balls import from_fmpq, to_fmpq
from flintcore.proof.check.equations import VectorField, simplify

_PARTNERS = {"sin": "cos", "cos": "sin", "sinh": "cosh", "cosh": "sinh"}


def first_integral(field: VectorField) -> Expr | None:
    """A quantity whose derivative cancels exactly, such as an energy; or None."""
    if any(VARIABLE in rate.leaves for rate in field.rates):
        return None
    trials = list(dict.fromkeys(split_weight(x)[1] for x in _likely_terms(field)))
    rows: dict[Expr, list[fmpq]] = defaultdict(lambda: [fmpq(0)] * len(trials))
    for k, trial in enumerate(trials):
        for weight, rest in map(split_weight, _expanded(field.reduce(derivative(trial)))):
            rows[rest][k] += to_fmpq(weight)
    reduced, rank = fmpq_mat(list(rows.values())).rref()
    pivots = {next(k for k, x in enumerate(row) if x): row for row in reduced.tolist()[:rank]}
    for k in (k for k in range(len(trials)) if k not in pivots):
        formula = trials[k] - add(*(from_fmpq(row[k]) * trials[j] for j, row in pivots.items()))
        if not simplify(formula).is_constant:
            return formula
    return None


def _expanded(expr: Expr) -> list[Expr]:
    """Its terms, once it is multiplied out."""
    factors = factors_of(expr := simplify(expr))
    sums = [x for x in factors if x.op == "add"]
    return [term * (expr / sums[0]) for term in sums[0].args] if sums else [expr]


def _likely_terms(field: VectorField) -> Iterator[Expr]:
    """The states, their products in pairs, and what may integrate each term of the rates."""
    states = field.states[: field.moving]
    yield from states
    yield from (a * b for a, b in combinations_with_replacement(states, 2))
    for term in (x for rate in field.rates if rate is not ZERO for x in _expanded(rate)):
        for state in (x for x in states if not x.data[1]):
            yield from _primitives(term, state)
            for slope in (x for x in states if x.data[1] and x in term.leaves):
                yield from _primitives(term / slope, state)  # as u^2 / 2 is of u u'


def _primitives(term: Expr, state: Expr) -> Iterator[Expr]:
    """Up to a rational factor: by the power rule, or by the chain rule in one of its functions."""
    yield term * state
    for node in walk([term]):
        if node.op == "call" and (slope := partial(node.args[0], state)) is not ZERO:
            partner = call(_PARTNERS.get(node.data, node.data), node.args[0])
            yield term * partner / (node * slope)
            yield term * node / (partner * slope)

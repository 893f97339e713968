"""Read a model as a linear eigenproblem: y' = A(x, eigenvalues) y with homogeneous conditions.

The coefficients may be real or complex, and may hold the eigenvalues in any way. Behaviour that is
stated at an open end (limits, `finite`, `~`, waves) stays in the model's ends.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from flintcore.analysis.linear import (
    LinearSystem,
    OtherKind,
    degree_of,
    linear_parts,
    linear_system,
)
from flintcore.errors import InputError
from flintcore.expressions.graph import ONE, VARIABLE, ZERO, Expr, substitute, symbol
from flintcore.expressions.linearity import functions_in, is_linear
from flintcore.expressions.model import Integral, Model, PointValue

_MAX_DEGREE = 8  # of an integrand that normalises


@dataclass(frozen=True)
class Amplitude:
    """The coefficient of a function's leading power at a finite end."""

    side: int  # 0 is the left end and 1 the right


Term = PointValue | Integral | Amplitude


@dataclass(frozen=True)
class LinearCondition:
    """The sum of factor * term equals `target`. The sum scales as the solution to the `degree`.

    At an end a factor may hold the variable, as in x y' -> 0. The sum is then a limit.
    """

    terms: tuple[tuple[Expr, Term], ...]
    target: Expr = ZERO
    degree: int = 1
    side: int | None = None  # of the end at which it is stated; None for a tie


@dataclass(frozen=True)
class Eigenproblem:
    model: Model
    eigenvalues: tuple[str, ...]  # the parameters that are no amplitudes
    system: LinearSystem  # its source is zero
    conditions: tuple[
        LinearCondition, ...
    ]  # the homogeneous ones; their factors may hold eigenvalues
    normalisation: LinearCondition | None  # the condition that sets the solution's size
    amplitudes: tuple[LinearCondition, ...]  # the target of each is a parameter, which it defines


@lru_cache(maxsize=64)
def read_eigenproblem(model: Model) -> Eigenproblem | None:
    """The model as an eigenproblem, or None. But for one normalisation, it must be homogeneous."""
    try:
        return _read(model) if model.symbols else None
    except (OtherKind, InputError):
        return None


def _read(model: Model) -> Eigenproblem:
    ends = model.left, model.right
    system = linear_system(model)
    if system is None or any(
        linear_parts(e, functions_in(e))[1] is not ZERO for e in model.equations
    ):
        raise OtherKind
    if any(limit.value is not ZERO for end in ends for limit in end.limits):
        raise OtherKind
    if any(isinstance(end.place, Expr) and end.place.leaves for end in ends):
        raise OtherKind
    stated = list(_stated(model))
    held = {leaf for equation in model.equations for leaf in equation.leaves}
    held |= {leaf for each in stated for factor, _ in each.terms for leaf in factor.leaves}
    conditions = [each for each in stated if each.target is ZERO]
    sizes = [each for each in stated if each.target is not ZERO and each.target.leaves <= held]
    amplitudes = [_defining(each) for each in stated if not each.target.leaves <= held]
    # Two values at one end, such as y(0) = 1 and y'(0) = E, state a ratio and a size.
    sizes.sort(key=lambda each: len(each.target.leaves))
    conditions += [_ratio(sizes[0], other) for other in sizes[1:]]
    if sizes and sizes[0].target.leaves or any(each.degree != 1 for each in conditions):
        raise OtherKind
    named = [each.target.data for each in amplitudes]
    eigenvalues = tuple(name for name in model.symbols if symbol(name) in held)
    if not eigenvalues or len(set(named)) < len(named):
        raise OtherKind
    return Eigenproblem(
        model,
        eigenvalues,
        system,
        tuple(conditions),
        sizes[0] if sizes else None,
        tuple(amplitudes),
    )


def _stated(model: Model) -> Iterator[LinearCondition]:
    for side, end in enumerate((model.left, model.right)):
        if isinstance(place := end.place, str):
            continue
        for each in end.values:
            nodes = functions_in(each)
            terms = {node: PointValue(node.data[0], node.data[1], place) for node in nodes}
            yield _condition(each, dict(terms), side)
        for _, behaviour in end.leading:
            at_one = substitute(behaviour, {VARIABLE: place + (1 - 2 * side)})
            yield LinearCondition(((ONE, Amplitude(side)),), at_one, side=side)
    for tie in model.ties:
        yield _condition(tie.formula, {symbol(name): term for name, term in tie.terms}, None)


def _condition(formula: Expr, terms: dict[Expr, Term], side: int | None) -> LinearCondition:
    factors, rest = linear_parts(formula, list(terms))
    degrees = set()
    for term in terms.values():
        if isinstance(term, PointValue) and (isinstance(term.place, str) or term.place.leaves):
            raise OtherKind
        degrees.add(degree_of(term.integrand) if isinstance(term, Integral) else 1)
        if rest is ZERO and isinstance(term, Integral) and not is_linear([term.integrand]):
            raise OtherKind
    if len(degrees) != 1 or (degree := degrees.pop()) not in range(1, _MAX_DEGREE + 1):
        raise OtherKind
    return LinearCondition(
        tuple(zip(factors, terms.values(), strict=True)), -rest, int(degree), side
    )


def _defining(condition: LinearCondition) -> LinearCondition:
    """The condition solved for the parameter of which its target is a multiple."""
    if len(condition.target.leaves) != 1:
        raise OtherKind
    [parameter] = condition.target.leaves
    [factor], rest = linear_parts(condition.target, [parameter])
    if rest is not ZERO:
        raise OtherKind
    terms = tuple((own / factor, term) for own, term in condition.terms)
    return LinearCondition(terms, parameter, condition.degree, condition.side)


def _ratio(first: LinearCondition, second: LinearCondition) -> LinearCondition:
    """The homogeneous condition that two values at one end imply."""
    if first.side is None or first.side != second.side:
        raise OtherKind
    factors: dict[Term, Expr] = {}
    for weight, condition in ((second.target, first), (-first.target, second)):
        for factor, term in condition.terms:
            if isinstance(term, Amplitude):
                raise OtherKind
            factors[term] = factors.get(term, ZERO) + weight * factor
    terms = tuple((factor, term) for term, factor in factors.items() if factor is not ZERO)
    return LinearCondition(terms, side=first.side)

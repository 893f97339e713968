"""Read a model exactly as blocks y' = A y with homogeneous conditions, or refuse it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from flint import acb, acb_mat, arb

from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import (
    VARIABLE,
    ZERO,
    Expr,
    add,
    function,
    substitute,
    symbol,
    walk,
)
from flintcore.expressions.model import End, Model, Place, PointValue
from flintcore.expressions.pieces import on_piece, switches
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.linear.analytic import enclosed
from flintcore.series.explicit import explicit_form
from flintcore.series.linear.ball_series import Values
from flintcore.series.linear.form import Matrix
from flintcore.series.linear.fractions import is_zero

Row = tuple[Expr, ...]  # a factor of each state
_EXTRAS = ("complex", "waves", "behaviours")


@dataclass(frozen=True)
class ExactRows:
    """The sum over its places of the row times the states there is zero, or else is a size."""

    rows: dict[Place, Row]
    is_size: bool


@dataclass(frozen=True)
class ExactSubsystem:
    """Functions that no equation or condition joins to the others."""

    model: Model
    states: tuple[Expr, ...]
    matrix: Matrix
    leading: Matrix  # the factors of the highest derivatives in the equations
    equations: tuple[Expr, ...]
    conditions: tuple[ExactRows, ...]

    @property
    def orders(self) -> list[int]:
        return [state.data[1] for state in self.states]

    def end(self, side: int) -> End:
        return self.model.right if side > 0 else self.model.left

    def holds(self, name: str) -> bool:
        return function(name) in self.states

    def breaks(self) -> list[Expr]:
        """Every point at which a switch changes its sign."""
        found = []
        for switch in switches(self.equations):
            slope = partial(switch, VARIABLE)
            is_linear = switch.leaves == {VARIABLE} and not slope.leaves and not switches([switch])
            require(is_linear and not switch.is_complex, "pieces", "a switch is not linear")
            found.append(-substitute(switch, {VARIABLE: ZERO}) / slope)
        return found

    def piece(self, x: arb, box: Values) -> Matrix:
        """The matrix between the two breaks that x lies between.

        The equations as written are regular at x, so they and the matrix have the same solutions.
        """
        at, signs = {**box, VARIABLE: acb(x)}, {}
        for switch in switches(self.equations):
            [value] = enclosed([switch], at)
            require(value.imag.is_zero() and abs(value.real) > 0, "pieces")
            signs[switch] = 1 if value.real > 0 else -1
        nodes = {leaf: acb(arb(0, 1)) for each in self.equations for leaf in _functions(each)}
        written = enclosed([on_piece(each, signs) for each in self.equations], at | nodes)
        leading = acb_mat(
            [enclosed([on_piece(each, signs) for each in row], at) for row in self.leading]
        )
        require(all(z.is_finite() for z in written) and abs(leading.det()) > 0, "domain")
        return tuple(tuple(on_piece(each, signs) for each in row) for row in self.matrix)


def blocks_of(model: Model) -> list[ExactSubsystem]:
    model.check_extras(_EXTRAS, "certify")
    ends = (model.left, model.right)
    require(
        not any(end.behaviours or end.leading or end.remainders for end in ends),
        "eigenproblem",
        "a behaviour with ~ is not taken; leave it out, or state a value",
    )
    needs = (*model.requirements, *(r for e in ends for r in (*e.requirements, *e.nearby)))
    needs += tuple(each for tie in model.ties for each in tie.requirements)
    require(not any(each.is_folded for each in needs), "defined", "a factor cancels as written")
    require(
        not any(isinstance(end.place, Expr) and end.place.leaves for end in ends), "eigenproblem"
    )
    require(all(limit.value is ZERO for end in ends for limit in end.limits), "eigenproblem")
    orders = dict(zip(model.functions, model.orders, strict=True))
    explicit = explicit_form(model)
    rates = dict(zip(explicit.states, explicit.rates, strict=True))
    tops = {function(name, k): rates.get(function(name, k - 1), ZERO) for name, k in orders.items()}
    require(
        len(model.equations) == len(orders)
        and all(is_zero(substitute(each, tops)) for each in model.equations),
        "explicit-form",
    )
    stated = list(_stated(model))
    links = [
        {leaf.data[0] for leaf in _functions(each)}
        for each in (*model.equations, *(f + rate for f, rate in tops.items()))
    ]
    links += [{value.function for value in terms.values()} for _, terms in stated]
    groups = [{name} for name in orders]
    for link in links:
        require(bool(link), "eigenproblem")
        groups = [
            *(g for g in groups if not g & link),
            set().union(*(g for g in groups if g & link)),
        ]
    blocks = []
    for group in sorted(groups, key=lambda own: min(map(model.functions.index, own))):
        states = tuple(
            function(name, j) for name in orders if name in group for j in range(orders[name])
        )
        slopes = [function(y.data[0], y.data[1] + 1) for y in states]
        highest = [each for each in slopes if each in tops]
        equations = tuple(e for e in model.equations if _functions(e)[0].data[0] in group)
        require(len(equations) == len(group), "explicit-form")
        conditions = tuple(
            _condition(formula, terms, states)
            for formula, terms in stated
            if next(iter(terms.values())).function in group
        )
        require(
            sum(each.is_size for each in conditions) <= 1,
            "eigenproblem",
            "two conditions set a size",
        )
        matrix = tuple(_homogeneous(tops.get(each, each), states) for each in slopes)
        leading = tuple(_homogeneous(e, (*highest, *states))[: len(highest)] for e in equations)
        blocks.append(ExactSubsystem(model, states, matrix, leading, equations, conditions))
    return blocks


def _functions(expr: Expr) -> list[Expr]:
    return sorted((leaf for leaf in expr.leaves if leaf.op == "function"), key=lambda f: f.data)


def _linear(expr: Expr, leaves: Sequence[Expr]) -> tuple[Row, Expr]:
    """The factor of each leaf, and the rest."""
    row, rest = (
        tuple(partial(expr, each) for each in leaves),
        substitute(expr, dict.fromkeys(leaves, ZERO)),
    )
    is_free = all(not _functions(e) and e.leaves.isdisjoint(leaves) for e in (*row, rest))
    total = add(rest, *(factor * leaf for factor, leaf in zip(row, leaves, strict=True)))
    require(is_free and is_zero(expr - total), "eigenproblem")
    return row, rest


def _homogeneous(expr: Expr, leaves: Sequence[Expr]) -> Row:
    row, rest = _linear(expr, leaves)
    require(is_zero(rest), "eigenproblem")
    return row


def _stated(model: Model) -> Iterator[tuple[Expr, dict[Expr, PointValue]]]:
    """Each condition on values, with the value that each of its leaves stands for."""
    for end in (model.left, model.right):
        for each in end.values:
            yield (
                each,
                {
                    node: PointValue(node.data[0], node.data[1], end.place)
                    for node in _functions(each)
                },
            )
    for tie in model.ties:
        values = {symbol(name): term for name, term in tie.terms if isinstance(term, PointValue)}
        if len(values) < len(tie.terms):
            raise Refused("eigenproblem", "a condition holds an integral; leave it out")
        if values:
            yield tie.formula, values


def _condition(formula: Expr, terms: dict[Expr, PointValue], states: Sequence[Expr]) -> ExactRows:
    factors, rest = _linear(formula, list(terms))
    require(
        not rest.leaves and VARIABLE not in formula.leaves,
        "eigenproblem",
        "a parameter is an amplitude",
    )
    require(not any(node.op == "part" and node.leaves for node in walk([formula])), "eigenproblem")
    rows: dict[Place, list[Expr]] = {}
    for factor, value in zip(factors, terms.values(), strict=True):
        node = function(value.function, value.order)
        require(
            node in states and not value.side,
            "eigenproblem",
            "a condition holds too high a derivative",
        )
        rows.setdefault(value.place, [ZERO] * len(states))[states.index(node)] += factor
    return ExactRows({place: tuple(row) for place, row in rows.items()}, rest is not ZERO)

"""Read a model as linear blocks, each with its pieces and with the conditions at its two ends."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

from flint import acb, arb, ctx

from flintcore.analysis.eigenproblem import Eigenproblem, LinearCondition, read_eigenproblem
from flintcore.analysis.ends.linear.singularity import RegularSingular, regular_singular
from flintcore.analysis.features import Feature, features
from flintcore.analysis.linear import LinearSystem
from flintcore.analysis.normal_form import Edge, normal_form
from flintcore.errors import ConditionError, Unsupported
from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import (
    ONE,
    VARIABLE,
    ZERO,
    Expr,
    add,
    function,
    substitute,
    symbol,
    walk,
)
from flintcore.expressions.linearity import functions_in
from flintcore.expressions.model import End, Functional, Integral, Model, Place, PointValue
from flintcore.expressions.pieces import on_piece
from flintcore.numeric.spectra.plane.starts import Kind
from flintcore.series.linear.form import Matrix, form_of
from flintcore.series.linear.fractions import over_one_denominator

Row = tuple[Expr, ...]  # a factor for each state
Tie = dict[int, Row]  # by the index of an edge: the sum of all the products is zero


class CoupledFunctions:
    """Functions that are coupled to one another: y' = A y, with homogeneous conditions."""

    def __init__(
        self, model: Model, system: LinearSystem, conditions: Sequence[LinearCondition]
    ) -> None:
        terms = (term for each in conditions for _, term in each.terms)
        integrals = list(dict.fromkeys(term for term in terms if isinstance(term, Integral)))
        if integrals:
            system, conditions = _with_integrals(model, system, conditions, integrals)
        self.model, self.system, self.size = model, system, len(system.states)
        self.orders = [state.data[1] for state in system.states]
        normal = normal_form(replace(model, ties=tuple(map(_without_integrals, model.ties))))
        self.edges: list[Edge] = normal.points
        self.signs = [piece.signs for piece in normal.pieces]
        self.matrices: list[Matrix] = [
            tuple(tuple(on_piece(entry, signs) for entry in row) for row in system.matrix)
            for signs in self.signs
        ]
        self.ties = [self._tie(each) for each in conditions]

    def end(self, side: int) -> End:
        return self.model.right if side > 0 else self.model.left

    def outer(self, side: int) -> int:
        """The index of the edge at an end."""
        return len(self.edges) - 1 if side > 0 else 0

    def kind(self, side: int) -> Kind:
        """An ingoing wave moves to the left. An outgoing one moves to the right, or to infinity."""
        end = self.end(side)
        directions = {wave.direction for wave in end.waves}
        if len(directions) > 1:
            raise Unsupported("one end has both ingoing and outgoing waves; state them with ~")
        if not directions:
            return "decaying"
        if directions == {"ingoing"}:
            return "entering" if side > 0 else "leaving"
        return "leaving" if side > 0 or end.is_infinite else "entering"

    def singularity(self, side: int) -> RegularSingular | None:
        """The system at an ordinary or a regular singular end; None at any other."""
        matrix, place = self.matrices[min(-side, 0)], self.end(side).place
        return regular_singular(matrix, self.system.states, place, side)

    def is_regular(self, side: int) -> bool:
        if self.end(side).is_infinite:
            return False
        form = form_of(self.matrices[min(-side, 0)])
        denominators = (
            f for f, term in zip(form.factors, form.terms, strict=True) if term.column == form.size
        )
        if form.is_rational and all(each.is_constant for each in denominators):
            return True
        return (end := self.singularity(side)) is not None and end.is_ordinary

    def is_ordinary(self, edge: int) -> bool:
        return all(self.is_regular(side) for side in (-1, 1) if edge == self.outer(side))

    @cached_property
    def reference_place(self) -> Expr:
        """An ordinary end, or else a round place inside."""
        low, high = self.edges[0].place, self.edges[-1].place
        for side, place in ((-1, low), (1, high)):
            if isinstance(place, Expr) and self.is_regular(side):
                return place
        if self.edges[0].rough < 0 < self.edges[-1].rough:
            return ZERO
        if isinstance(low, Expr):
            return (low + high) / 2 if isinstance(high, Expr) else low + 1
        assert isinstance(high, Expr)
        return high - 1

    def edge_at(self, place: Place) -> int:
        return next(k for k, edge in enumerate(self.edges) if edge.place == place)

    def position(self, index: int) -> acb:
        """Of a finite edge, at the working precision."""
        edge = self.edges[index]
        if edge.condition is None:
            return acb(edge.ball())
        assert isinstance(edge.place, Expr)
        x, step = arb(edge.rough), edge.condition / partial(edge.condition, edge.place)
        for _ in range(ctx.prec.bit_length()):
            x = (x - evaluate([step], BALLS, {edge.place: x})[0]).mid()
        return acb(x)

    @cached_property
    def features(self) -> list[Feature]:
        found = []
        for matrix, low, high in zip(self.matrices, self.edges, self.edges[1:], strict=False):
            found += features(_real_parts(matrix), low.rough, high.rough)
        return found

    def _tie(self, condition: LinearCondition) -> Tie:
        sums: dict[int, list[Expr]] = {}
        for factor, term in condition.terms:
            assert isinstance(term, PointValue)
            index = self.edge_at(term.place)
            total = sums.setdefault(index, [ZERO] * self.size)
            for j, entry in enumerate(self.row(term, index)):
                total[j] += factor * entry
        *cleared, _ = over_one_denominator([entry for row in sums.values() for entry in row])
        size = self.size
        return {index: tuple(cleared[k * size : (k + 1) * size]) for k, index in enumerate(sums)}

    def row(self, value: PointValue, index: int) -> Row:
        """The factors of the states in a value at an edge. They may hold the variable."""
        row = self.system.row(function(value.function, value.order))
        return tuple(on_piece(each, self.signs[max(index - 1, 0)]) for each in row)


@dataclass(frozen=True)
class Statement:
    """An eigenproblem: each block's determinant is zero, and each constraint too."""

    model: Model
    blocks: tuple[CoupledFunctions, ...]
    readings: tuple[Eigenproblem, ...]  # of each block
    eigenvalues: tuple[str, ...]
    constraints: tuple[Expr, ...]  # in the eigenvalues alone

    @property
    def has_waves(self) -> bool:
        return bool(self.model.left.waves or self.model.right.waves)


@lru_cache(maxsize=16)
def read(model: Model) -> Statement | None:
    """The model as linear, holomorphic eigenproblems, which may share parameters; or None."""
    inner = replace(model, ties=tuple(tie for tie in model.ties if tie.terms))
    if holds_parts(model.equations) or model.left.behaviours or model.right.behaviours:
        _check_no_free_wave(inner)
        return None
    parts = list(_uncoupled(inner))
    if len(model.symbols) == 1 or not all(map(read_eigenproblem, parts)):
        parts = [inner]
    readings = [read_eigenproblem(each) for each in parts]
    blocks, names = [], set[str]()
    for reading in readings:
        if reading is None or holds_parts([f for c in reading.conditions for f, _ in c.terms]):
            return None
        names.update(reading.eigenvalues)
        blocks.append(CoupledFunctions(reading.model, reading.system, reading.conditions))
    constraints = tuple(tie.formula for tie in model.ties if not tie.terms)
    eigenvalues = tuple(name for name in model.symbols if name in names)
    if any(leaf.data not in names for each in constraints for leaf in each.leaves):
        return None
    if len(eigenvalues) > len(blocks) + len(constraints):
        return None
    if len(eigenvalues) < len(blocks):
        raise ConditionError("there are more eigenproblems than eigenvalues; state them one by one")
    return Statement(model, tuple(blocks), tuple(filter(None, readings)), eigenvalues, constraints)


def _check_no_free_wave(model: Model) -> None:
    """Where a wave grows, y ~ c exp(i k x) would not exclude the other, so it states nothing."""
    stated = [each for end in (model.left, model.right) for each in end.behaviours]
    if stated and (reading := read_eigenproblem(model)) and not reading.normalisation:
        for each in stated:
            free = {leaf for leaf in each.expr.leaves if leaf.op == "symbol"}
            free -= set(map(symbol, reading.eigenvalues))
            is_multiple = (
                len(free) == 1 and substitute(each.expr, dict.fromkeys(free, ZERO)) is ZERO
            )
            if not (is_multiple and each.expr.is_complex):
                return
        raise ConditionError(
            f"a wave with a free amplitude does not fix a resonance; write "
            f"`{stated[0].function} outgoing as {model.variable} -> inf`, or ingoing, in its place"
        )


def holds_parts(exprs: Sequence[Expr]) -> bool:
    return any(node.op == "part" and node.leaves for node in walk(exprs))


def _with_integrals(
    model: Model,
    system: LinearSystem,
    conditions: Sequence[LinearCondition],
    integrals: list[Integral],
) -> tuple[LinearSystem, list[LinearCondition]]:
    """Each integral is one more state, which starts at zero."""
    if model.left.is_infinite or model.right.is_infinite:
        raise Unsupported("an integral over an infinite domain may only set a mode's size")
    names, zeros = [f"#integral {k}" for k in range(len(integrals))], (ZERO,) * len(integrals)
    rows = list(system.matrix)
    for each in integrals:
        nodes = functions_in(each.integrand)
        parts = [[partial(each.integrand, node) * a for a in system.row(node)] for node in nodes]
        rows.append(tuple(add(*column) for column in zip(*parts, strict=True)))
    totals: dict[Any, PointValue] = {
        each: PointValue(name, 0, model.right.place)
        for each, name in zip(integrals, names, strict=True)
    }
    stated = [
        replace(c, terms=tuple((f, totals.get(t, t)) for f, t in c.terms)) for c in conditions
    ]
    stated += [LinearCondition(((ONE, PointValue(name, 0, model.left.place)),)) for name in names]
    states = (*system.states, *map(function, names))
    return LinearSystem(states, tuple(row + zeros for row in rows), system.source + zeros), stated


def _without_integrals(tie: Functional) -> Functional:
    return replace(tie, terms=tuple(t for t in tie.terms if not isinstance(t[1], Integral)))


def _real_parts(matrix: Matrix) -> list[Expr]:
    """The largest parts of the entries that are real."""
    found, stack = [], [entry for row in matrix for entry in row]
    while stack:
        if VARIABLE not in (node := stack.pop()).leaves:
            continue
        if not node.is_complex:
            found.append(node)
            continue
        stack += node.args
        if node.op == "add":
            found.append(add(*(term for term in node.args if not term.is_complex)))
    return list(dict.fromkeys(found))


def _functions(exprs: Sequence[Expr]) -> set[str]:
    return {leaf.data[0] for each in exprs for leaf in each.leaves if leaf.op == "function"}


def _in_tie(tie: Functional) -> set[str]:
    points = {term.function for _, term in tie.terms if isinstance(term, PointValue)}
    return points | _functions(tie.expressions)


def _uncoupled(model: Model) -> Iterator[Model]:
    """A model for each set of functions that no equation or condition joins to the others."""
    links = [_functions([e]) for e in (*model.equations, *model.left.values, *model.right.values)]
    groups = [{name} for name in model.functions]
    for link in filter(None, (*links, *map(_in_tie, model.ties))):
        joined = set().union(*(group for group in groups if group & link))
        groups = [*(group for group in groups if not group & link), joined]
    for group in sorted(groups, key=lambda own: min(map(model.functions.index, own))):
        kept = [
            pair for pair in zip(model.functions, model.orders, strict=True) if pair[0] in group
        ]
        part = replace(
            model,
            functions=tuple(name for name, _ in kept),
            orders=tuple(order for _, order in kept),
            equations=tuple(each for each in model.equations if _functions([each]) & group),
            left=_restricted(model.left, group),
            right=_restricted(model.right, group),
            ties=tuple(tie for tie in model.ties if _in_tie(tie) & group),
        )
        held = {leaf.data for each in part.expressions for leaf in each.leaves}
        yield replace(part, symbols=tuple(name for name in model.symbols if name in held))


def _restricted(end: End, group: set[str]) -> End:
    return replace(
        end,
        values=tuple(each for each in end.values if _functions([each]) & group),
        leading=tuple(each for each in end.leading if each[0] in group),
        bounded=tuple(each for each in end.bounded if each.data[0] in group),
        limits=tuple(each for each in end.limits if each.function in group),
        remainders=tuple(each for each in end.remainders if each[0] in group),
        waves=tuple(each for each in end.waves if each.function in group),
    )

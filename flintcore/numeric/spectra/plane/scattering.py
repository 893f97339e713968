"""Linear problems with waves and no eigenvalue: scattering, and radiation from a source.

The conditions at an open end become linear equations for the amplitudes of its modes: each term of
the series that a condition forbids must cancel.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from flint import acb, arb

from flintcore.analysis.ends import Mode, Undecided
from flintcore.analysis.ends.scales import NeedsRoot
from flintcore.analysis.linear import LinearSystem, OtherKind, linear_parts, linear_system
from flintcore.errors import ConditionError, Unsupported
from flintcore.expressions.display import place_text
from flintcore.expressions.graph import ONE, VARIABLE, ZERO, Expr, function, substitute, symbol
from flintcore.expressions.linearity import functions_in, is_linear
from flintcore.expressions.model import Model, PointValue, derivative_name
from flintcore.numeric.accuracy import Measured
from flintcore.numeric.spectra.plane.determinant import Determinant
from flintcore.numeric.spectra.plane.formal import (
    Basis,
    Bound,
    FormalStart,
    forbidden_terms,
    rates_of,
)
from flintcore.numeric.spectra.plane.layout import SIDES, PathLayout
from flintcore.numeric.spectra.plane.profiles import series_of
from flintcore.numeric.spectra.plane.region import Region
from flintcore.numeric.spectra.plane.solutions import PlaneSolution
from flintcore.numeric.spectra.plane.starts import PathStart, Regular, scores
from flintcore.numeric.spectra.plane.statement import CoupledFunctions, holds_parts
from flintcore.series.linear.algebra import Minor, dot, normalised
from flintcore.series.linear.ball_series import constants, size_of
from flintcore.solution.piecewise import PiecewiseSeries
from flintcore.support.runtime import working_precision

_UNIT = function("#one")  # a state that carries the source
_Row = list[acb]  # factors of the columns' weights, of the amplitudes, and of 1; their sum is zero


@lru_cache(maxsize=16)
def is_scattering(model: Model) -> bool:
    """Whether it is linear in its functions and parameters together, and states a wave."""
    ends = (model.left, model.right)
    stated = [each.expr for end in ends for each in end.all_behaviours]
    if not (
        any(end.waves for end in ends) or any(VARIABLE in g.leaves and g.is_complex for g in stated)
    ):
        return False
    points = [term for tie in model.ties for _, term in tie.terms]
    if holds_parts(model.expressions) or not all(isinstance(term, PointValue) for term in points):
        return False
    places = (*(end.place for end in ends), *(getattr(term, "place", ZERO) for term in points))
    return (
        not any(leaf.op == "symbol" for each in model.equations for leaf in each.leaves)
        and not any(isinstance(place, Expr) and place.leaves for place in places)
        and all(is_linear([e], e.leaves - {VARIABLE}) for e in model.expressions)
    )


class Scattering(PlaneSolution):
    nodes = 0

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model, system = model, linear_system(model)
        assert system is not None
        self._has_source = any(each is not ZERO for each in system.source)
        if self._has_source:
            rows = [(*row, f) for row, f in zip(system.matrix, system.source, strict=True)]
            zeros = (ZERO,) * (len(rows) + 1)
            system = LinearSystem((*system.states, _UNIT), (*rows, zeros), zeros)
        self._block = CoupledFunctions(model, system, ())
        self._amplitudes = [symbol(name) for name in model.symbols]
        self.notes = tuple(
            f"{wave.direction} as {model.variable} -> {place_text(end.place)} is taken to mean "
            f"that {wave.function} holds no wave that travels the other way"
            for end in (model.left, model.right)
            for wave in end.waves
        )

    def block_of(self, function: str) -> int:
        return 0

    def sketch(self) -> dict[str, Any]:
        return {"plane": []}

    def parameters(self, bits: int) -> dict[str, Measured]:
        """The amplitudes; if there are none, the states at an ordinary end or at a round place."""
        found = {
            each.data: self.twice(lambda own, key=each: self.series(0, own).unknowns[key], bits)  # type: ignore[misc]
            for each in self._amplitudes
        }
        if not found:
            place = self._block.reference_place
            for name, order in (y.data for y in self._block.system.states if y is not _UNIT):
                found[f"{derivative_name(name, order)}({place_text(place)})"] = self.value(
                    name, order, place, bits
                )
        return found

    def _solved(self, block: int, precision: int) -> PiecewiseSeries[acb]:
        region = Region({}, [{}], precision)
        try:
            with working_precision(region.precision):
                return self._series_for(region)
        except (Undecided, NeedsRoot, OtherKind) as failure:
            raise Unsupported(f"the waves at an end have no known expansion: {failure}") from None

    def _series_for(self, region: Region) -> PiecewiseSeries[acb]:
        block, layout = self._block, PathLayout(self._block, region)
        starts: dict[int, PathStart] = {}
        for side in sorted(SIDES, key=lambda each: block.end(each).is_infinite):
            if block.is_regular(side):
                starts[side] = Regular(block.position(block.outer(side)), [], block.size)
            else:
                least = layout.least(side, [float(each.place.real) for each in starts.values()])
                starts[side] = FormalStart(
                    block, side, region, partial(self._admitted, side), least
                )
        determinant = Determinant(block, region, starts)
        matching = determinant.matching(region.reference)
        counts = {side: start.count for side, start in starts.items()}
        width = sum(counts.values())
        rows = [[*row, *[acb(0)] * (len(self._amplitudes) + 1)] for row in matching.matrix]
        states = determinant.at_edges(matching)
        for terms, rest in self._point_conditions():
            row = [acb(0)] * width
            for factor, value in terms:
                edge = block.edge_at(value.place)
                factors = constants(
                    [factor * each for each in block.row(value, edge)],
                    {VARIABLE: determinant.points[edge]},
                )
                row[: counts[-1]] = [
                    z + dot(factors, y) for z, y in zip(row, states[edge], strict=False)
                ]
            rows.append([*row, *constants(self._split(rest), {})])
        for side, start in starts.items():
            if isinstance(start, FormalStart):
                count = start.count
                first = [[acb(int(i == j)) for i in range(count)] for j in range(count)]
                for swept in reversed(matching.sweeps[side]):
                    first = list(map(swept.before, first))
                for row in forbidden_terms(start.basis(region.reference).modes, self._bounds(side)):
                    own, other = (
                        [dot(row[:count], each) for each in first],
                        [acb(0)] * counts[-side],
                    )
                    rows.append([*(own + other if side < 0 else other + own), *row[count:]])
        solved = _solution(rows, region.bits)
        series = series_of(determinant, region.reference, matching, solved[:width])
        return replace(series, unknowns=dict(zip(self._amplitudes, solved[width:], strict=True)))

    def _split(self, expr: Expr) -> list[Expr]:
        """The factor of each amplitude, and the rest."""
        factors, rest = linear_parts(expr, self._amplitudes)
        return [*factors, rest]

    def _point_conditions(self) -> Iterator[tuple[list[tuple[Expr, PointValue]], Expr]]:
        block, stated = self._block, list[tuple[Expr, dict[Expr, Any]]]()
        for side in filter(block.is_regular, SIDES):
            end = block.end(side)
            if end.waves or end.all_behaviours:
                raise ConditionError(
                    "a wave needs an infinite end or a horizon; state values at an ordinary point"
                )
            assert isinstance(end.place, Expr)
            for each in end.values:
                nodes = {
                    node: PointValue(node.data[0], node.data[1], end.place)
                    for node in functions_in(each)
                }
                stated.append((substitute(each, {VARIABLE: end.place}), nodes))
        stated += [
            (tie.formula, {symbol(name): term for name, term in tie.terms})
            for tie in self.model.ties
        ]
        for formula, terms in stated:
            if not all(block.is_ordinary(block.edge_at(term.place)) for term in terms.values()):
                raise Unsupported(
                    "a condition joins a singular end to another point; move it inside"
                )
            factors, rest = linear_parts(formula, list(terms))
            yield list(zip(factors, terms.values(), strict=True)), rest
        if self._has_source:
            inner = [k for k in range(len(block.edges)) if block.is_ordinary(k)]
            if inner:
                yield [(ONE, PointValue(_UNIT.data[0], 0, block.edges[inner[0]].place))], -ONE

    def _bounds(self, side: int) -> Iterator[Bound]:
        end, nothing = self._block.end(side), self._split(ZERO)
        for each in end.all_behaviours:
            parts = self._split(each.expr)
            sizes = [part for part in parts if part is not ZERO]
            yield Bound(function(each.function, each.order), parts, sizes)
        for limit in end.limits:
            yield Bound(function(limit.function, limit.order), self._split(limit.value))
        for value in end.values:
            target = -substitute(value, dict.fromkeys(functions_in(value), ZERO))
            yield Bound(value + target, self._split(target))
        free = () if end.waves or end.all_behaviours else map(function, self.model.functions)
        yield from (Bound(node, nothing, is_strict=False) for node in (*end.bounded, *free))
        if self._has_source:
            yield Bound(_UNIT, self._split(ONE))

    def _admitted(self, side: int, modes: list[Mode]) -> Basis:
        """Without the waves that go the wrong way, and the modes whose terms nothing cancels."""
        kind = self._block.kind(side)
        if kind != "decaying":
            free = [
                mode for mode in modes if not (self._has_source and mode.solution.expanded(_UNIT))
            ]
            wrong = [
                mode
                for mode, score in zip(
                    free, scores(lambda _: rates_of(free), kind, {}), strict=True
                )
                if score > 0
            ]
            modes = [mode for mode in modes if mode not in wrong]
        while modes:
            entries = (
                [k for k, z in enumerate(row) if not z.is_zero()]
                for row in forbidden_terms(modes, self._bounds(side))
            )
            alone = {each[0] for each in entries if len(each) == 1}
            if max(alone, default=-1) >= len(modes):
                break
            if not alone:
                return Basis.of(modes)
            modes = [mode for k, mode in enumerate(modes) if k not in alone]
        raise ConditionError(
            f"no solution behaves as stated at {self.model.variable} = "
            f"{place_text(self._block.end(side).place)}; check the wavenumbers and powers there"
        )


def _solution(rows: list[_Row], bits: int) -> list[acb]:
    """The unknowns, whose rows may be more than enough but must agree."""
    size = len(rows[0]) - 1
    # The modes at a cut may be of any size, so each column is measured by its largest entry.
    tops = [max(z.abs_upper() for z in column) for column in zip(*rows, strict=True)]
    scales = [1 / top if top > 0 else arb(1) for top in tops[:size]]
    table = normalised(
        [[*(z * s for z, s in zip(row, scales, strict=False)), row[-1]] for row in rows]
    )
    matrix = [row[:-1] for row in table]
    minor = Minor.of(matrix, size)
    if len(minor.rows) < size or all(row[-1].is_zero() for row in rows):
        raise ConditionError(
            "the conditions do not fix one solution; state the incoming wave or a value"
        )
    found = minor.solution(matrix, [-row[-1] for row in table], size)
    largest = max(0, *map(size_of, found))
    if any(size_of(dot(row[:-1], found) + row[-1]) > largest - bits / 2 for row in table):
        raise ConditionError("the conditions contradict one another; give an amplitude a name")
    return [(z * s).mid() for z, s in zip(found, scales, strict=True)]

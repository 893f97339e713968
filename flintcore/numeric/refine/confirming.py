"""Turn a curve in floats into a solution, or reject it."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from flint import arb

from flintcore.errors import FlintcoreError
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import Expr, function, symbol, walk
from flintcore.expressions.model import Functional, Integral
from flintcore.numeric.collocation.adaptation import sharpened
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.numeric.collocation.comparing import (
    is_clear_at_features,
    is_same,
    is_source_gaining,
    quantities,
)
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.definedness import check_solution
from flintcore.numeric.ends.limits import check_limits
from flintcore.numeric.hints import Hint
from flintcore.numeric.refine.candidate import can_shoot, is_stiff
from flintcore.numeric.refine.collocated import CollocatedTrajectory
from flintcore.numeric.refine.reading import value_at
from flintcore.numeric.refine.refined import ShotTrajectory
from flintcore.numeric.shooting.doubling import Moved
from flintcore.numeric.shooting.linearisation import Singular
from flintcore.numeric.trajectory import Trajectory
from flintcore.series.floats import Breakdown
from flintcore.solution.piecewise import PiecewiseSeries
from flintcore.solution.zeros import count_nodes

LEAST_BITS, _MOST_BITS = 48, 128  # with which a solution is confirmed
_MOST_COUNTING_BITS = 800  # with which nodes are counted
_SIGN_BITS = 8  # a base may be negative by the error of the curve, and so many bits more


def confirmed(rough: Curve, bits: int) -> Trajectory:
    """A solution that exists only in floats, or only on a finite mesh, fails here."""
    with DOUBLES.active():
        _check_roots(rough)
        unknowns = dict(zip(rough.form.symbols, rough.named().values(), strict=True))
        check_limits(rough.form.model, rough.form.ends, unknowns)
        start = _with_local_solutions(rough)
        is_shot = can_shoot(start) and not is_stiff(start, bits)
    trajectory = (_shot(rough, start, bits) if is_shot else None) or _collocated(rough, start, bits)
    check_solution(trajectory)
    return trajectory


def _with_local_solutions(rough: Curve) -> Curve:
    try:
        return sharpened(rough)
    except Breakdown:
        return rough


def _shot(rough: Curve, start: Curve, bits: int) -> ShotTrajectory | None:
    """None if the steps meet a point where the solution has no Taylor series."""
    trajectory = ShotTrajectory(rough, start)
    try:
        trajectory.nodes = _nodes(rough, trajectory.first_series(bits))
    except Breakdown as failure:
        # Shooting can absorb one condition that follows from the others, but no more.
        if isinstance(failure, Singular | Moved) and start.form.surplus < 2:
            raise
        return None
    return trajectory


def _collocated(rough: Curve, start: Curve, bits: int) -> CollocatedTrajectory:
    trajectory = CollocatedTrajectory(rough, start)
    pair, series = trajectory.pair(bits if LEAST_BITS <= bits <= _MOST_BITS else LEAST_BITS, {})
    with pair.coarse.arithmetic.active():
        if not is_same(start, pair.coarse.rough):
            raise Moved
        _check_roots(pair.coarse)
    # A feature or a source far out may bring a node, so the curve must be known past it.
    while 2 * series.bits <= _MOST_COUNTING_BITS:
        with pair.coarse.arithmetic.active():
            if is_clear_at_features(pair.coarse) and not is_source_gaining(pair.coarse):
                break
        pair, series = trajectory.pair(2 * series.bits, {})
    trajectory.nodes = _nodes(rough, series)
    return trajectory


def _nodes(rough: Curve, series: PiecewiseSeries[arb]) -> int:
    """Those of the first quantity that is not constant."""
    counts = (count_nodes(series, *each) for each in quantities(rough.form))
    return next((count for count in counts if count is not None), 0)


def _check_roots(curve: Curve) -> None:
    """Newton's method takes a fractional power of a negative base as zero, which is no solution."""
    form, u = curve.form, curve.mesh.coordinates(curve.rule, curve.arithmetic)[:, 1:]
    for zone, part in zip(form.zones, curve.mesh.parts, strict=True):
        powers = (node for node in walk(map(zone.charted, form.rates)) if node.op == "pow")
        bases = [
            n.args[0] for n in powers if n.args[1].op == "number" and n.args[1].data.denominator > 1
        ]
        if bases:
            run = ArrayProgram(bases, form.leaves).at(curve.arithmetic, u[part])
            values = curve.arithmetic.floats(run(curve.leaves(curve.values[part, 1:])))
            if (values < -np.abs(values).max(axis=(0, 1)) * 2.0 ** (_SIGN_BITS - curve.bits)).any():
                raise Breakdown("a fractional power has a negative base along the solution")


def distance_from(curve: Curve, hints: Sequence[Hint]) -> float:
    """How far a curve in floats is from the hints, each relative to its own size."""
    total = 0.0
    for hint in hints:
        try:
            value, scale = _quantity(curve, hint)
        except FlintcoreError:
            return np.inf
        total += abs(value - float(hint.value)) / (abs(float(hint.value)) or scale or 1.0)
    return total if np.isfinite(total) else np.inf


def _quantity(curve: Curve, hint: Hint) -> tuple[float, float]:
    values, scale = curve.named(), 0.0
    if hint.name in values:
        return float(values[hint.name]), 0.0
    for name, term in hint.functional.terms:
        if isinstance(term, Integral):
            values[name] = arb(_integral(curve, term.integrand))
        else:
            values[name], scale = value_at(curve, function(term.function, term.order), term.place)
    leaves = {symbol(name): value for name, value in values.items()}
    return float(evaluate([hint.functional.formula], BALLS, leaves)[0]), scale


def _integral(curve: Curve, integrand: Expr) -> float:
    mesh, total = curve.mesh, 0.0
    u = mesh.coordinates(curve.rule, DOUBLES)[:, 1:]
    for zone, part in zip(curve.form.zones, mesh.parts, strict=True):
        program = ArrayProgram([zone.chart.stretch * zone.charted(integrand)], curve.form.leaves)
        values = program.at(DOUBLES, u[part])(curve.leaves(curve.values[part, 1:]))[..., 0]
        total += float(mesh.widths(DOUBLES)[part] @ values @ curve.rule.weights)
    return total


def rough_value(curve: Curve, functional: Functional) -> float:
    return _quantity(curve, Hint("", functional, Fraction(0)))[0]

"""Turn a curve in floats into a solution, or reject it."""

import numpy as np
from flint import arb

from flintcore.analysis.normal_form import LEFT, RIGHT
from flintcore.expressions.graph import ZERO, substitute, walk
from flintcore.expressions.linearity import is_linear
from flintcore.numeric.collocation.adaptation import adapt
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.numeric.collocation.comparing import (
    is_clear_at_features,
    is_same,
    is_source_gaining,
    quantities,
)
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.linear import Singular
from flintcore.numeric.collocation.truncation import with_local_ends
from flintcore.numeric.definedness import check_solution
from flintcore.numeric.ends.limits import check_limits
from flintcore.numeric.ends.local import LocalEnd
from flintcore.numeric.refine.candidate import can_shoot, is_stiff
from flintcore.numeric.refine.collocated import CollocatedTrajectory
from flintcore.numeric.refine.refined import ShotTrajectory
from flintcore.numeric.shooting.doubling import Moved
from flintcore.numeric.shooting.tuning import (
    CONFIRMING_BITS,
    FIRST_BITS,
    MARGIN,
    MOST_COUNTING_BITS,
    MOST_LOSS,
)
from flintcore.numeric.trajectory import Trajectory
from flintcore.series.floats import Breakdown
from flintcore.solution.piecewise import PiecewiseSeries
from flintcore.solution.zeros import node_signs, sign_changes


def confirmed(rough: Curve, bits: int) -> Trajectory:
    """A solution that exists only in floats, or only on a finite mesh, fails here."""
    with DOUBLES.active():
        _check_roots(rough)
        unknowns = dict(zip(rough.form.symbols, rough.named().values(), strict=True))
        check_limits(rough.form.model, rough.form.ends, unknowns)
        rough, start = _with_local_solutions(rough)
        is_shot = can_shoot(start) and not is_stiff(start, bits)
    trajectory = (_shot(rough, start, bits) if is_shot else None) or _collocated(rough, start, bits)
    check_solution(trajectory)
    return trajectory


def _with_local_solutions(rough: Curve) -> tuple[Curve, Curve]:
    """The solution in floats, and the same with local solutions at the ends that have them.

    They may exclude a mode that the stated limits let through, and so change the solution.
    """
    try:
        start, has_dropped = with_local_ends(rough, (LEFT, RIGHT))
        return (solved := adapt(start), solved) if has_dropped else (rough, start)
    except Breakdown:
        return rough, rough


def _shot(rough: Curve, start: Curve, bits: int) -> ShotTrajectory | None:
    """The solution by Taylor shooting, or None if it has no Taylor series at some point."""
    trajectory = ShotTrajectory(rough, start)
    try:
        signs = _signs(rough, series := trajectory.first_series(bits))
        # Where the function seems to touch its level, it may cross it twice.
        while (_touches(signs) or _hides_an_end(rough, signs)) and series.bits < MOST_LOSS:
            signs = _signs(rough, series := trajectory.series(2 * series.bits))
        trajectory.nodes = sign_changes(signs)
    except Breakdown as failure:
        # Shooting can absorb one condition that follows from the others, but no more.
        if isinstance(failure, Singular | Moved) and start.form.surplus < 2:
            raise
        return None
    return trajectory


def _collocated(rough: Curve, start: Curve, bits: int) -> CollocatedTrajectory:
    # Collocation cannot find the amplitude of a mode that has fallen below its error. Such a mode
    # hardly feels a cut, so there the stated limits serve.
    has_fast_modes = any(isinstance(end, LocalEnd) and end.family.fast for end in start.form.ends)
    is_stated = rough.form.surplus >= 0 and not any(end.behaviours for end in rough.form.ends)
    start = rough if has_fast_modes and is_stated else start
    trajectory = CollocatedTrajectory(rough, start)
    pair, series = trajectory.pair(
        bits if CONFIRMING_BITS <= bits <= FIRST_BITS else CONFIRMING_BITS, {}
    )
    with pair.coarse.arithmetic.active():
        if not is_same(rough, pair.coarse.rough):
            raise Moved
        _check_roots(pair.coarse)
    # A feature or a source far out may bring a node, so the curve must be known past it.
    while 2 * series.bits <= MOST_COUNTING_BITS:
        with pair.coarse.arithmetic.active():
            if is_clear_at_features(pair.coarse) and not is_source_gaining(pair.coarse):
                break
        pair, series = trajectory.pair(2 * series.bits, {})
    trajectory.nodes = sign_changes(_signs(rough, series))
    return trajectory


def _signs(rough: Curve, series: PiecewiseSeries[arb]) -> list[int]:
    """The signs of the first quantity that is not constant."""
    found = (node_signs(series, *each) for each in quantities(rough.form))
    return next((signs for signs in found if signs is not None), [])


def _touches(signs: list[int]) -> bool:
    return any(a == b and not sign for a, sign, b in zip(signs, signs[1:], signs[2:], strict=False))


def _hides_an_end(rough: Curve, signs: list[int]) -> bool:
    """Whether an end has no sign yet, although a condition puts its value off the level."""
    model, (node, level) = rough.form.model, quantities(rough.form)[0]
    return any(
        value.leaves == {node}
        and is_linear([value])
        and substitute(value, {node: level}) is not ZERO
        for end, own in ((model.left, signs[:1]), (model.right, signs[-1:]))
        for value in (end.values if own == [0] else ())
    )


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
            if (values < -np.abs(values).max(axis=(0, 1)) * 2.0 ** (MARGIN - curve.bits)).any():
                raise Breakdown("a fractional power has a negative base along the solution")

"""The level that is meant: by its index, or by nearness to a value of the parameter."""

from contextlib import suppress
from fractions import Fraction

from flint import arb

from flintcore.analysis.eigenproblem import Eigenproblem
from flintcore.analysis.features import poles
from flintcore.analysis.linear import OtherKind
from flintcore.analysis.normal_form import rough_place
from flintcore.errors import LimitReached, NoSolution
from flintcore.expressions.graph import symbol
from flintcore.numbers.balls import to_ball
from flintcore.numeric.spectra.counted.coefficients import constant
from flintcore.numeric.spectra.counted.floquet import is_self_adjoint
from flintcore.numeric.spectra.counted.isolation import Counts, PastTheLast
from flintcore.numeric.spectra.counted.level import Eigenvalue, Level, UnscaledLevel
from flintcore.numeric.spectra.counted.problem import CountedProblem
from flintcore.numeric.spectra.counted.sturm_liouville import as_sturm_liouville
from flintcore.numeric.spectra.parameter import LAMBDA
from flintcore.numeric.spectra.tuning import BITS, MOST_CELLS, SEARCH_BITS
from flintcore.numeric.trajectory import FLOAT_BITS
from flintcore.series import floats
from flintcore.series.floats import float_precision, from_ball
from flintcore.support.limits import MAX_NODES
from flintcore.support.runtime import working_precision


def countable(eigenproblem: Eigenproblem) -> CountedProblem:
    """The problem, ready for counting. Raises `OtherKind` if zeros do not count its levels."""
    equation = as_sturm_liouville(eigenproblem)
    left, right = eigenproblem.model.left.place, eigenproblem.model.right.place
    if poles(equation.monic[0], rough_place(left, -1), rough_place(right, 1)):
        raise OtherKind  # p vanishes or is infinite there, and a shot would take that for a barrier
    with working_precision(BITS), float_precision(BITS):
        problem = CountedProblem(equation)
        if not problem.is_positive and (problem.survey.has_negative_weight or problem.beads):
            problem = problem.negated()
        if not (problem.can_count and is_self_adjoint(problem)):
            raise OtherKind
        if (problem.beads or not problem.is_definite) and not _is_left_definite(problem):
            raise OtherKind
    return problem


def _is_left_definite(problem: CountedProblem) -> bool:
    """Whether lambda = 0 lies below the level with no zeros, and above any second sequence."""
    if problem.threshold is not None and problem.threshold <= 0:
        return False
    count = Counts(problem).at(problem.below_all)
    return not count.below and abs(count.angle) > 1e-6


def chosen(problem: CountedProblem, nodes: int | None, near: Fraction | None) -> Level:
    with working_precision(BITS), float_precision(BITS):
        branch, value = 0, None
        if near is not None:
            problem, branch, value = _near(problem, near)
        counts = Counts(problem)
        if nodes is not None:
            return indexed(counts, nodes, branch)
        if near is None or value is None:
            return _lowest(counts)
        return _nearest(counts, value, near, branch)


def indexed(counts: Counts, index: int, branch: int = 0) -> Level:
    with working_precision(BITS), float_precision(BITS):
        return _real(_located(counts, index, branch))


def _located(counts: Counts, index: int, branch: int) -> UnscaledLevel:
    problem = counts.problem
    if problem.beads and index >= len(problem.beads):
        raise NoSolution(
            f"no level has {index} node{'s' * (index != 1)}: there is only one level for each "
            f"point mass; ask for nodes below {len(problem.beads)}"
        )
    try:
        located = counts.locate(index, SEARCH_BITS + 8)  # a closer pair is parted when need be
    except PastTheLast as last:
        if problem.has_bands:
            raise _among_bands(problem, f"only {last.count} lie lower") from None
        remedy = "check the signs and the constants"
        there_are = "is no bound state"
        if last.count:
            remedy = f"ask for nodes below {last.count}"
            there_are = (
                "is only 1 bound state"
                if last.count == 1
                else f"are only {last.count} bound states"
            )
        raise NoSolution(
            f"no level has {index} node{'s' * (index != 1)}: there {there_are} below the "
            f"continuum{_threshold(problem)}; {remedy}"
        ) from None
    for end in problem.ends:
        if not end.allows(arb(floats.to_ball(located.value), 4 * floats.to_ball(located.error))):
            raise NoSolution(
                f"no solution with {index} node{'s' * (index != 1)} meets the condition at the "
                f"{end.name} end, not even the smallest there; check that condition"
            )
    return UnscaledLevel(Eigenvalue(counts, index, located), branch)


def _among_bands(problem: CountedProblem, detail: str) -> LimitReached:
    return LimitReached(
        "the potential oscillates for ever, and levels are not sought among its bands or just "
        f"below them{_threshold(problem, ', from')}: {detail}; ask for a lower level, or end the "
        "domain at a finite point"
    )


def _threshold(problem: CountedProblem, lead: str = ", which begins at") -> str:
    equation = problem.equation
    assert problem.threshold is not None
    edge = floats.to_ball(problem.threshold)
    edge = arb(0) if abs(edge) < 1e-30 * problem.scale else edge
    value = constant(equation.branches[0], {LAMBDA: edge})
    return f"{lead} {equation.parameter} = {float(value):.10g}" if value.is_finite() else ""


def _real(found: UnscaledLevel) -> Level:
    if found.is_real():
        level, size = Level(found), found.problem.equation.problem.normalisation
        # The ends have seen to a size that is stated there. Any other may be zero or infinite.
        if size is not None and size.side is None:
            with working_precision(2 * FLOAT_BITS), suppress(floats.Breakdown):
                level.scale(FLOAT_BITS)
        return level
    equation = found.problem.equation
    raise NoSolution(
        f"no real {equation.parameter} gives the level with {found.nodes} "
        f"node{'s' * (found.nodes != 1)}; check the signs, or ask for another"
    )


def _lowest(counts: Counts) -> Level:
    """If lambda is a square, the first levels may have no real parameter."""
    first = found = _located(counts, 0, 0)
    if constant(counts.problem.equation.branches[0], {LAMBDA: arb(2) ** 200}).is_finite():
        while not found.is_real() and found.nodes < MAX_NODES:
            found = _located(counts, found.nodes + 1, 0)
        return _real(found)
    return _real(first)


def _near(problem: CountedProblem, near: Fraction) -> tuple[CountedProblem, int, arb | None]:
    """The sequence of levels, the branch of the parameter and the lambda that a value means."""
    equation, x = problem.equation, to_ball(near)
    value = constant(equation.eigenvalue, {symbol(equation.parameter): x})
    if not value.is_finite():
        return problem, 0, None
    misses = [abs(float(constant(each, {LAMBDA: value}) - x)) for each in equation.branches]
    branch = int(misses[-1] < misses[0])
    if not problem.is_definite and value < 0:
        return problem.negated(), branch, -value
    return problem, branch, value


def _nearest(counts: Counts, value: arb, near: Fraction, branch: int) -> Level:
    problem, rough = counts.problem, from_ball(value)
    threshold = problem.threshold
    if threshold is not None and rough > threshold - 1e-18 * counts.size(threshold):
        if problem.has_bands:
            raise _among_bands(problem, "near= lies there")
        if rough > threshold + 1e-18 * counts.size(threshold) or problem.most_phase > MOST_CELLS:
            raise NoSolution(
                f"near= lies in the continuum{_threshold(problem)}, and an eigenvalue there has no "
                "index and is not sought; ask for a value below it, or for a level by its nodes"
            )
        rough = threshold - 1e-18 * counts.size(threshold)
    phase = problem.survey.phase(float(rough))
    if phase > 3 * MOST_CELLS:
        raise LimitReached(f"near= lies above more than {MOST_CELLS} levels; ask for a lower one")
    # Far below every well a shot takes many steps, and would count nothing.
    is_deep = not phase and not problem.breaks and not any(end.may_bind for end in problem.ends)
    below = 0 if is_deep else counts.at(rough).below
    found, failure = [], None
    for index in range(max(0, below - 1), below + 1):
        try:
            found.append(indexed(counts, index, branch))
        except NoSolution as error:
            failure = error
    if not found:
        assert failure is not None
        raise failure
    bits = 48 + near.denominator.bit_length()
    name = problem.equation.parameter
    with working_precision(2 * bits), float_precision(2 * bits):
        target = from_ball(to_ball(near))
        return min(found, key=lambda each: abs(each.parameters(bits)[name].value - target))

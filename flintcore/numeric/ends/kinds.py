"""Tell which kind an end is, before a solution is known and after."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from flint import arb

from flintcore.analysis.ends import LocalFamily, LocalProblem, Undecided, local_problem
from flintcore.analysis.ends.family import charted, expanded_on_trial, trial_values, with_determined
from flintcore.analysis.ends.newton import Mismatch, SlowLogarithms
from flintcore.analysis.ends.problem import summands
from flintcore.analysis.ends.tuning import FARTHEST, FIRST_GROWTH
from flintcore.analysis.normal_form import normal_form
from flintcore.errors import FlintcoreError, Unsupported
from flintcore.expressions.graph import VARIABLE, Expr
from flintcore.expressions.linearity import functions_in
from flintcore.expressions.model import End, Integral, Model
from flintcore.numeric.ends.counting import check_count, surplus
from flintcore.numeric.ends.end import EndKind, Unknowns
from flintcore.numeric.ends.fitting import Fit, Points, fitted, has_spare_power
from flintcore.numeric.ends.gaps import gap_end, with_count
from flintcore.numeric.ends.limits import no_such_behaviour
from flintcore.numeric.ends.local import local_end, values_of
from flintcore.numeric.ends.regular import is_regular
from flintcore.numeric.ends.series import local_system, series_end
from flintcore.series.floats import Breakdown
from flintcore.series.start import expansions


@lru_cache(maxsize=16)
def chosen_ends(model: Model) -> tuple[EndKind, EndKind]:
    """The simplest kinds that have enough local solutions to meet all the conditions."""
    options = [_kinds(model, side) for side in (-1, 1)]
    ends = [next(each) for each in options]
    for index in (0, 1):
        while surplus(model, ends) > 0 and (wider := next(options[index], None)) is not None:
            ends[index] = wider
    for index, end in enumerate(ends):
        if isinstance(end.place, str):
            # The limit y(inf) = 0 excludes every growing mode, but a cut needs one for each.
            count = len(end.approximate)
            if end.implied and (missing := -surplus(model, ends)) > 0:
                count += min(missing, _most_conditions(end) - count)
            ends[index] = with_count(end, count)
    check_count(model, ends)
    return ends[0], ends[1]


def _kinds(model: Model, side: int) -> Iterator[EndKind]:
    """The ways to treat an end, each with more local solutions than the one before."""
    end, piece = model.right if side > 0 else model.left, normal_form(model).outer_piece(side)
    if not (end.is_infinite or end.all_behaviours) and is_regular(end, piece.explicit.rates):
        yield EndKind(end.place, side, exact=end.values)
        return
    problem, objection = charted(local_problem(end, side, piece.explicit)), None
    try:
        has_series = _may_have_series(model, end)
        system = local_system(model, end, side, piece.equations) if has_series else None
        for start in () if system is None else expansions(system):
            if start.ramification > 1 and any(node.data[1] for node in end.bounded):
                break
            yield series_end(end, start, problem)
            if start.holds_every_solution:
                return
    except FlintcoreError as error:
        objection = error
    yield from _counted(model, end, gap_end(end, problem, objection))


def _may_have_series(model: Model, end: End) -> bool:
    """A tie would need the series itself, where a cut next to the end serves as it is."""
    has_flux = any(VARIABLE in value.leaves for value in end.values)
    is_plain = not (isinstance(end.place, str) or end.place.leaves or end.behaviours or has_flux)
    return is_plain and not _totals(model) and not _is_tied(model, end)


def _is_tied(model: Model, end: End | EndKind) -> bool:
    terms = (term for tie in model.ties for _, term in tie.terms)
    return any(not isinstance(term, Integral) and term.place == end.place for term in terms)


def _totals(model: Model, side: int = 1) -> list[tuple[Expr, Expr]]:
    normal = normal_form(model)
    piece = normal.outer_piece(side)
    return list(zip(normal.states, piece.rates, strict=True))[len(normal.explicit.states) :]


def _counted(model: Model, stated: End, end: EndKind) -> Iterator[EndKind]:
    """A behaviour, or a condition on a derivative, counts for each mode that it excludes."""
    assert end.problem is not None
    nodes = (node for e in (*stated.values, *stated.bounded) for node in functions_in(e))
    is_strict = bool(end.behaviours) or any(node.data[1] or stated.is_infinite for node in nodes)
    try:
        families = _trial_families(end) if is_strict or _is_irregular(end.problem) else []
    except Mismatch:
        if not is_strict:
            families = []
        elif end.objection is not None and not isinstance(end.objection, Unsupported):
            raise end.objection from None
        else:
            values = next(trial_values(end.problem))
            raise no_such_behaviour(end, model.variable, values) from None
    for family in families:
        count, is_tied = family.conditions, _is_tied(model, end)
        # No mesh can follow an exponential of 1/distance far towards a finite end.
        is_stiff = bool(family.fast) and not stated.is_infinite and not is_tied
        # Next to it, floats would lose a stated term beside a larger one.
        has_terms = not (stated.is_infinite or is_tied) and any(
            summands(g)[1:] for _, g in end.behaviours
        )
        if count <= len(end.gaps) and not (is_stiff or has_terms or family.problem.determined):
            yield _suited(with_count(end, count), family) if is_strict else end
        elif is_tied:
            raise Unsupported(
                "a condition that ties a singular end to another place cannot stand beside the "
                "others at that end; name the value there, as in f(0) = c, and use c"
            )
        else:
            steep = (label.exponent[0] for label in family.fast)
            least = max((-math.log(abs(c)) / p for p, c in steep), default=-FARTHEST)
            least = max(least, 0.0) if stated.is_infinite and not family.fast else least
            depths = (*family.depths[:-1], least) if family.fast else family.depths
            yield local_end(end, replace(family, depths=depths), least, _totals(model, end.side))
    if not families:
        yield end


def _suited(end: EndKind, family: LocalFamily) -> EndKind:
    """An exponential or an oscillation in a behaviour bounds how far out floats can impose it."""
    problem, depths = family.problem, []
    if not isinstance(end.place, str) or problem.chart.rate is not None:
        return end
    for series in expanded_on_trial(problem, [g for _, g in end.behaviours]):
        for n, c in (max(scale.exponent.items()) for scale in series.parts if scale.exponent):
            depths.append(math.log(FIRST_GROWTH / abs(complex(c))) * series.ring.ramification / n)
    return replace(end, steepness=family.shape.steepness, first_depth=max(depths, default=math.inf))


def _is_irregular(problem: LocalProblem) -> bool:
    """Whether a finite end has a mode with an exponential factor."""
    if not isinstance(problem.chart.place, str):
        with suppress(Undecided):
            return any(e.exponent for e in LocalFamily(problem).labels(next(trial_values(problem))))
    return False


def _trial_families(end: EndKind) -> list[LocalFamily]:
    """A family for each number of modes that some values of the parameters admit, fewest first."""
    assert end.problem is not None
    found, failures = dict[int, LocalFamily](), list[Undecided]()
    for values in trial_values(end.problem):
        try:
            family = LocalFamily(with_determined(end.problem, values)).with_all_modes(values, 1)
            found.setdefault(-family.conditions, family)
        except Undecided as error:
            failures.append(error)
    if not found and isinstance(failures[0], Mismatch | SlowLogarithms):
        raise failures[0]
    return [found[count] for count in sorted(found)]


def _most_conditions(end: EndKind) -> int:
    """The most conditions that the limits can amount to.

    A behaviour with no expansion is taken for as many as it must.
    """
    assert end.problem is not None
    with suppress(Mismatch):
        if families := _trial_families(end):
            return families[0].conditions
    has_names = any(value.leaves for _, value in end.limits)
    return len(end.gaps if end.behaviours or has_names else end.approximate)


def with_local_solutions(
    model: Model, ends: Sequence[EndKind], points: Mapping[int, Points], unknowns: Unknowns
) -> tuple[list[EndKind], dict[str, arb], bool]:
    """The ends, with local solutions in place of the fallback where they exist.

    `points` has a rough solution by side, from which the unknowns gain their amplitudes. The last
    result tells whether a mode was dropped, so that the rough solution may be far off.
    """
    values, fits = values_of(unknowns), dict[int, Fit]()
    open_ends = {
        n: end
        for n, end in enumerate(ends)
        if end.side in points and end.is_open and not (end.tabulated or _is_tied(model, end))
    }

    def kinds() -> list[EndKind]:
        found = list(ends)
        for n, fit in fits.items():
            totals = _totals(model, ends[n].side)
            found[n] = local_end(ends[n], fit.family, fit.depth, totals, fit.is_superposed)
        return found

    def missing() -> int:
        return -surplus(model, own := kinds()) - sum(len(end.implied) for end in own)

    for n, end in open_ends.items():
        if not (end.behaviours or surplus(model, ends)) and has_spare_power(end, values):
            continue
        try:
            fits[n] = fitted(end, points[end.side], values)
        except Mismatch:
            if end.behaviours:
                raise no_such_behaviour(end, model.variable, values) from None
        except Undecided:
            continue
    # Where too many modes die away, a limit means the solution that does so fastest.
    has_dropped = False
    for n, end in open_ends.items():
        for dropped in () if end.behaviours else range(1, len(normal_form(model).explicit.states)):
            if n in fits and (missing() <= 0 or fits[n].family.conditions >= len(end.approximate)):
                break
            with suppress(Undecided):
                fits[n], has_dropped = fitted(end, points[end.side], values, dropped), True
    if missing() > 0:
        if any(ends[n].behaviours for n in fits):
            raise Breakdown("the conditions leave a family of solutions")
        return list(ends), dict(unknowns), False
    found, named = kinds(), dict(unknowns)
    for n, fit in fits.items():
        named |= dict.fromkeys(found[n].unknowns, arb(0))
        named |= zip(found[n].unknowns, fit.amplitudes, strict=False)
    return found, named, has_dropped

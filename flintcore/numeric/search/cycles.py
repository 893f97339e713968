"""Guesses for a periodic solution: follow the flow to its attractor, and take its close returns.

A limit cycle attracts forwards or backwards in time. A chaotic flow comes close to its unstable
cycles again and again (Auerbach and others, Phys. Rev. Lett. 58, 1987).
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from flintcore.expressions.graph import VARIABLE
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES, Array
from flintcore.numeric.collocation.curve import Curve
from flintcore.numeric.collocation.fitting import with_fitted_parameters
from flintcore.numeric.search.guesses import Guesser, TemplateGuess
from flintcore.numeric.search.integrator import Integrator, dense
from flintcore.numeric.search.sampled import curve_through
from flintcore.numeric.search.tuning import CLOSE, FEW, LARGE, MOST_POINTS, NOISE, SEVERAL

Loop = tuple[float, float]  # where it begins and ends


def cycle_guesses(guesser: Guesser) -> Iterator[list[Curve]]:
    """Guesses at a cycle: one list for each run."""
    form, base = guesser.form, guesser.plain[0]
    # Fitted to a curve that does not move, a period would vanish.
    base = guesser.simplest(base.coordinate.length if guesser.knows_length else 1.0)
    stated = guesser.states(base, np.array([base.coordinate.low]))[0]
    nudge = 4 * CLOSE * (np.abs(stated).max() or 1) * np.cos(1 + np.arange(len(stated)))
    if any(VARIABLE in rate.leaves for rate in form.explicit.rates):
        yield list(_forced(guesser, Integrator(form), base, stated))
        return
    runs = [(stated + nudge, 1, False), (stated + nudge, 1, True), (stated + nudge, -1, False)]
    for state, direction, is_stiff in (*runs, (stated - 32 * nudge, 1, False)):
        step, most = base.coordinate.length / MOST_POINTS, MOST_POINTS * (1 + 3 * is_stiff)
        own = Integrator(form, is_stiff=is_stiff)
        if (
            len(run := own.run(0.0, [*state], base.unknowns, step, direction * math.inf, most))
            > SEVERAL
        ):
            # In a stiff flow the slopes are too rough to interpolate by.
            x, states = (run[:, 0], run[:, 1 : 1 + own.size]) if is_stiff else dense(run, own.size)
            loops = _returns(guesser, base, x, states)
            yield [_as_curve(guesser, base, *_part(x, states, *loop)) for loop in loops]


def _part(x: Array, states: Array, begin: float, end: float) -> tuple[Array, Array]:
    inner = np.concatenate([[begin], x[(x > begin) & (x < end)], [end]])
    return inner, np.stack([np.interp(inner, x, column) for column in states.T], axis=1)


def _forced(
    guesser: Guesser, integrator: Integrator, base: TemplateGuess, state: Array
) -> Iterator[Curve]:
    """The period is that of the domain, so the map over it is iterated."""
    low, high, size = base.coordinate.low, base.coordinate.high, integrator.size
    for _ in range(SEVERAL):
        run = integrator.run(low, [*state], base.unknowns, high - low, high, MOST_POINTS)
        if not len(run) or run[-1, 0] != high:
            return
        state = run[-1, 1 : 1 + size]
    yield curve_through(guesser, *dense(run, size), base.unknowns)


def _returns(guesser: Guesser, base: TemplateGuess, x: Array, states: Array) -> list[Loop]:
    """The likeliest loops between crossings of the section at the left end."""
    form = guesser.form
    sections = [form.explicit.reduce(each) for each in form.model.left.values]
    sections = [each for each in sections if not each.leaves & set(form.symbols)]
    program = ArrayProgram(
        sections[:1] or form.explicit.rates[:1], [*form.explicit.states, *form.symbols]
    )
    gaps = program.at(DOUBLES, x)([*states.T, *base.unknowns])[:, 0]
    (at,) = np.nonzero(gaps[:-1] * gaps[1:] < 0)
    shares = (gaps[at] / (gaps[at] - gaps[at + 1]))[:, None]
    crossings = states[at] + shares * (states[at + 1] - states[at])
    places = x[at] + shares[:, 0] * (x[at + 1] - x[at])
    if len(at) < 3:
        return []
    hinted, extent = _hinted(guesser, base), np.ptp(states, axis=0) + 1e-300
    # Loops that start in the same place, and cross as often, are one cycle.
    cells = np.round(4 * (crossings - states.mean(axis=0)) / extent).tolist()
    highs, lows = (bound.reduceat(states, at)[:-1] for bound in (np.maximum, np.minimum))
    best: dict[tuple[int, ...], tuple[float, Loop]] = {}
    least = np.full(len(at), LARGE)
    for count in range(2, min(SEVERAL + 1, len(at)), 2):
        high, low = (sliding_window_view(each, count, axis=0) for each in (highs, lows))
        sizes, starts = high.max(axis=2) - low.min(axis=2) + NOISE * extent, crossings[:-count]
        miss = (np.abs(crossings[count:] - starts) / sizes).max(axis=1)
        # A longer loop that returns no closer only repeats the shorter one.
        (closer,) = np.nonzero(miss < least[:-count])
        least[closer] = np.where(miss > CLOSE / 4, miss / 4, 0)[closer]
        # A slow spiral about an equilibrium returns closely too, but its loops are small.
        scores = miss + LARGE * (count / SEVERAL - (sizes / extent).min(axis=1))
        scores += sum(np.abs(starts[:, i] - value) / sizes[:, i] for i, value in hinted)
        if guesser.knows_length and not guesser.free:
            scores += np.abs(np.log((places[count:] - places[:-count]) / base.coordinate.length))
        for n in closer.tolist():
            if scores[n] < best.get(key := (count, *cells[n]), (math.inf,))[0]:
                best[key] = scores[n], (places[n], places[n + count])
    ranked = sorted(best, key=lambda key: best[key][0])
    # The shortest cycle is the one that is meant, even if the flow returns closer to others.
    shortest = sorted(ranked, key=lambda key: key[0])[:2]
    return [best[key][1] for key in dict.fromkeys(shortest + ranked[:FEW])]


def _hinted(guesser: Guesser, base: TemplateGuess) -> Sequence[tuple[int, float]]:
    """The states at the left end that have a stated or hinted value."""
    pairs = zip(guesser.form.groups, guesser.stated.by_function(guesser.known), strict=False)
    return [
        (group[each.order], each.value)
        for group, stated in pairs
        for each in stated
        if each.x == base.coordinate.low and each.order < len(group)
    ]


def _as_curve(guesser: Guesser, base: TemplateGuess, x: Array, states: Array) -> Curve:
    """A free end takes the period. On a fixed domain, a parameter of the equations must."""
    form, length = guesser.form, x[-1] - x[0]
    unknowns = base.unknowns
    if form.has_free_ends:
        base = Guesser(form, ()).simplest(length)
        is_held = [each in guesser.misfit.symbols for each in form.symbols]
        unknowns = np.where(is_held, unknowns, base.unknowns)
    ratio = base.coordinate.length / length
    orders = np.array([state.data[1] for state in form.explicit.states])
    x, states = base.coordinate.low + (x - x[0]) * ratio, states / ratio**orders
    curve = curve_through(guesser, x, states, unknowns, is_fine=True)
    held = [n for n, each in enumerate(form.symbols) if each in guesser.misfit.symbols]
    return with_fitted_parameters(curve, held)

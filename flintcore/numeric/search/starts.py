"""The solutions that leave one end, as a family in the values that its conditions leave free."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from flint import arb

from flintcore.analysis.normal_form import LEFT, RIGHT
from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, function, substitute
from flintcore.numeric.collocation.array_program import ArrayProgram
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.numeric.collocation.tuning import ROUGH_BITS
from flintcore.numeric.ends.end import EndKind
from flintcore.numeric.search.guesses import Guesser
from flintcore.numeric.search.stated import rough
from flintcore.numeric.search.tuning import SMALL
from flintcore.series.floats import Breakdown

Values = Mapping[Expr, float]  # of every unknown, and of each free state
Opening = tuple[float, list[float], float]  # where a shot begins, its state, and its first step


@dataclass(frozen=True)
class SearchStart:
    side: int
    free: tuple[Expr, ...]  # the states and unknowns that a shot needs
    opening: Callable[[Values], Opening]


def starts(guesser: Guesser) -> Iterator[SearchStart]:
    """From a finite end if possible, or else along a behaviour or the one unstable mode."""
    form, length = guesser.form, float(guesser.plain[0].coordinate.length)
    held = [each for each in form.symbols if each in guesser.misfit.symbols]
    for end in form.ends:
        if isinstance(end.place, str) or end.place.leaves:
            continue
        if end.tabulated:
            yield _local(guesser, end, held, length)
        elif (start := _stated(guesser, end, held, length)) is not None:
            yield start
    for end in form.ends:
        if (
            isinstance(end.place, str)
            and end.behaviours
            and len(end.approximate) == len(form.explicit.states)
        ):
            yield _asymptotic(guesser, end, held)
    is_autonomous = not any(VARIABLE in rate.leaves for rate in form.rates)
    if is_autonomous and held and form.has_settled(LEFT) and form.has_settled(RIGHT):
        yield from (_unstable(guesser, end, held, sign) for end in form.ends for sign in (1, -1))


def start_values(guesser: Guesser, start: SearchStart) -> tuple[dict[Expr, float], set[Expr]]:
    """The unknowns and the states at the start on the simplest curve, and which are hinted."""
    form, simplest = guesser.form, guesser.plain[0]
    x = simplest.coordinate.low if start.side == LEFT else simplest.coordinate.high
    unknowns = (
        guesser.curve(simplest).unknowns if form.end(start.side).unknowns else simplest.unknowns
    )
    values = dict(zip(form.symbols, unknowns.tolist(), strict=True))
    values |= zip(
        form.explicit.states, guesser.states(simplest, np.array([x]))[0].tolist(), strict=True
    )
    pairs = zip(form.model.functions, guesser.stated.by_function(guesser.known), strict=True)
    stated = {function(name, each.order) for name, own in pairs for each in own if each.x == x}
    return values, stated | set(guesser.known)


def _stated(guesser: Guesser, end: EndKind, held: list[Expr], length: float) -> SearchStart | None:
    """Each condition is solved for the highest derivative in which it is linear."""
    form, solved = guesser.form, dict[Expr, Expr]()
    states = form.explicit.states
    for condition in (*end.exact, *end.gaps):
        row = substitute(form.normal.outer_piece(end.side).reduced(condition), solved)
        linear = [s for s in states if s in row.leaves and s not in partial(row, s).leaves]
        if not linear:
            return None
        state = max(linear, key=lambda each: each.data[1])
        value = -substitute(row, {state: ZERO}) / partial(row, state)
        solved = {key: substitute(old, {state: value}) for key, old in solved.items()}
        solved[state] = value
    exprs = [solved.get(state, state) for state in states]
    needed = {*held, *(leaf for expr in exprs for leaf in expr.leaves)}
    free = tuple(leaf for leaf in (*states, *form.symbols) if leaf in needed)
    x = rough(end.place, {}) - end.side * SMALL * length * end.is_open

    run = ArrayProgram(exprs, free).at(DOUBLES, x)

    def opening(values: Values) -> Opening:
        return x, run([values[leaf] for leaf in free]).tolist(), SMALL * length

    return SearchStart(end.side, free, opening)


def _local(guesser: Guesser, end: EndKind, held: list[Expr], length: float) -> SearchStart:
    form, place = guesser.form, rough(end.place, {})
    stated = (form.model.left, form.model.right)[end.side == RIGHT].expressions
    needed = {*held, *(leaf for expr in stated for leaf in expr.leaves)}
    free = tuple(s for s in form.symbols if s in needed or s.data in end.unknowns)

    def opening(values: Values) -> Opening:
        named = {each.data: arb(values[each]) for each in form.symbols}
        distance = min(length / 4, abs(float(end.cut(named, ROUGH_BITS) - place)))
        x = place - end.side * distance
        return x, list(map(float, end.tabulate(arb(x), named, ROUGH_BITS))), distance

    return SearchStart(end.side, free, opening)


def _asymptotic(guesser: Guesser, end: EndKind, held: list[Expr]) -> SearchStart:
    """A behaviour that leaves no freedom gives the states a few lengths out."""
    form, frame = guesser.form, guesser.plain[0].coordinate
    needed = {*held, *(leaf for _, behaviour in end.behaviours for leaf in behaviour.leaves)}
    x = float(frame.origin + 4 * end.side * frame.length)

    def opening(values: Values) -> Opening:
        known = end.beyond(arb(x), {s.data: arb(values[s]) for s in form.symbols}, ROUGH_BITS)
        return (
            x,
            [float(known.get(i, 0)) for i in range(len(end.approximate))],
            SMALL * frame.length,
        )

    return SearchStart(end.side, tuple(s for s in form.symbols if s in needed), opening)


def _unstable(guesser: Guesser, end: EndKind, held: list[Expr], sign: int) -> SearchStart:
    form, states = guesser.form, guesser.form.explicit.states
    limits = [end.limit_of(state) or ZERO for state in states]
    run = ArrayProgram(form.explicit.rates, [*states, *form.symbols]).slopes_at(DOUBLES, 0.0)
    frame = guesser.plain[0]
    height = np.ptp(guesser.states(frame, frame.coordinate.samples)[:, 0]) or 1.0

    def opening(values: Values) -> Opening:
        rest = [rough(limit, values) for limit in limits]
        matrix = run([*rest, *(values[s] for s in form.symbols)])[:, : len(states)]
        rates, modes = np.linalg.eig(-end.side * matrix)
        if (rates.real > 0).sum() != 1:
            raise Breakdown("more than one mode leaves the limit")
        mode, functions = modes[:, rates.real.argmax()].real, guesser.misfit.functions
        mode *= sign * SMALL * height / max(mode[functions], key=abs)
        return 0.0, (rest + mode).tolist(), 1 / float(rates.real.max())

    return SearchStart(end.side, tuple(held), opening)

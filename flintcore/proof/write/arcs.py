"""Choose the arcs of a certificate: where each begins, and how each end of the domain is met."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial as bound

from flintcore.errors import InputError, LimitReached, Unsupported
from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, function, number, substitute, symbol
from flintcore.expressions.model import End, Functional, Integral, Model, System
from flintcore.expressions.pieces import switches
from flintcore.proof.check.certificate import Conserved
from flintcore.proof.check.charts import ArcVariable, as_limit
from flintcore.proof.check.equations import restrictions, simplify, vector_field
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.nodes import counted_quantity
from flintcore.proof.write.asymptote import Asymptote, asymptote, exit_count, require_exits
from flintcore.proof.write.candidate import Approximation, expansion, samples
from flintcore.proof.write.cuts import CutInterval, pieces_of, rough
from flintcore.proof.write.formal.end import FormalEnd
from flintcore.proof.write.invariants import first_integral
from flintcore.proof.write.tuning import ROUGH_BITS
from flintcore.series.start import Start, analyse, expansions


@dataclass(frozen=True)
class Closure:
    """How an end is met: by a series, by a block with so many exits, or by its own conditions."""

    series: Start | None = None
    exits: int | None = None  # A block at a finite end lies in a logarithmic chart.
    formal: FormalEnd | None = None  # if the block is about a formal solution
    curve: Asymptote | None = None  # and otherwise what it is about


@dataclass(frozen=True)
class ArcLayout:
    model: Model
    integrands: tuple[Expr, ...]
    pieces: tuple[CutInterval, ...]
    left: Closure
    right: Closure
    conserved: Conserved | None = None

    @property
    def curves(self) -> list[Asymptote]:
        return [x.curve for x in (self.left, self.right) if x.curve is not None]


def chart_of(piece: CutInterval, direction: int, far: Closure | None = None) -> ArcVariable:
    """The problem's own variable, or its mirror image, serves unless the origin must be 0.

    A series at a right end is in the distance from it. `far` closes the arc, if it is the last.
    """
    origin, other = (piece.left, piece.right)[::direction]
    assert isinstance(origin, Expr)
    if far is not None and far.exits is not None and isinstance(other, Expr):
        return ArcVariable(origin, direction, Fraction(0), piece.signs, other)
    is_kept = (direction > 0 or piece.left == "-inf") and origin.op == "number"
    start = direction * origin.data if is_kept and not piece.is_shifted else Fraction(0)
    return ArcVariable(origin, direction, start, piece.signs)


def layout_of(
    model: Model,
    candidate: Approximation,
    wanted: Sequence[Functional] = (),
    is_formal: bool = False,
) -> ArcLayout:
    """`wanted` are the quantities to be enclosed, whose integrands may need cuts or a series.

    With `is_formal`, every block is about a formal solution, and not only those that must be.
    """
    functionals = (*model.ties, *wanted, *filter(None, [candidate.normalisation]))
    integrands = [t.integrand for x in functionals for _, t in x.terms if isinstance(t, Integral)]
    pieces, exprs = (
        [CutInterval(model.left.place, model.right.place)],
        [*model.equations, *integrands],
    )
    values = {}
    if is_formal or not model.is_half_line or switches(exprs) or _lacks_series(model.system):
        known = candidate.parameters(ROUGH_BITS)
        values = {symbol(name): known[name] for name in model.symbols}
    if switches(exprs):
        pieces = pieces_of(exprs, pieces[0], candidate.span(), values)
    if model.left.is_infinite:
        pieces = _from_the_middle(model, candidate, pieces, values)
    both = (model.left, 0, -1), (model.right, -1, 1)
    sides = [x for x in both if _needs_formal(model, x[0], pieces[x[1]], integrands, is_formal)]
    finite = (end for end, _, _ in both if sides and len(pieces) == 1 and not end.is_infinite)
    if any(_needs_formal(model, end, pieces[0], integrands, True) for end in finite):
        pieces = _cut_at_peak(model, candidate, pieces[0], values)
    formal = {
        end: FormalEnd(model, end, chart_of(pieces[i], direction, Closure(exits=0)), candidate)
        for end, i, direction in sides
    }
    ties = len(model.ties) + (candidate.normalisation is not None)
    conserved = _conserved(model, candidate, pieces, ties, values, formal)
    ties -= conserved is not None
    left, right = _closures(model, candidate, pieces, integrands, ties, values, formal)
    ends = (left, model.left), (right, model.right)
    if len(pieces) == 1 and any(x.exits is not None and not end.is_infinite for x, end in ends):
        pieces = _cut_at_peak(model, candidate, pieces[0], values)
    left, right = (
        _with_curve(model, candidate, pieces[i], direction, closure)
        for closure, (_, i, direction) in zip((left, right), both, strict=True)
    )
    return ArcLayout(model, tuple(integrands), tuple(pieces), left, right, conserved)


def _needs_formal(
    model: Model, end: End, piece: CutInterval, integrands: Sequence[Expr], is_preferred: bool
) -> bool:
    if end.is_infinite:
        return is_preferred or bool(end.behaviours) or any(x.value.leaves for x in end.limits)
    if end.behaviours or not (end.leading or is_preferred):
        return bool(end.behaviours)
    chart = chart_of(piece, 1 if end is model.left else -1)
    return _is_singular(model, end, chart, integrands) and _lacks_series(chart.system(model, end))


def _cut_at_peak(
    model: Model, candidate: Approximation, whole: CutInterval, values: Mapping[Expr, Fraction]
) -> list[CutInterval]:
    """Blocks are approached outwards, from where the solution is farthest from its limits."""
    limit = counted_quantity(model)
    finite = filter(None, map(as_limit, (*model.left.values, *model.right.values)))
    stated = (*model.left.limits, *model.right.limits, *finite)
    same = (x for x in stated if (x.function, x.order) == (limit.function, limit.order))
    limits = [rough(x.value, values) for x in same] or [Fraction(0)]

    def distance(x: Fraction) -> Fraction:
        value = candidate.value(function(limit.function, limit.order), number(x), ROUGH_BITS)
        return min(abs(value - each) for each in limits)

    points = samples(candidate)
    if model.left.behaviours or model.right.behaviours:  # It may grow towards that end.
        points = points[:: 1 if model.right.behaviours else -1][: len(points) // 4]
    cut = number(max(points, key=distance))
    return [replace(whole, right=cut), replace(whole, left=cut)]


def _from_the_middle(
    model: Model,
    candidate: Approximation,
    pieces: list[CutInterval],
    values: Mapping[Expr, Fraction],
) -> list[CutInterval]:
    if model.left.behaviours or model.right.behaviours:  # They are stated in powers of x.
        if len(pieces) > 1:
            return pieces
        cut = number(min(samples(candidate), key=abs))
        return [replace(pieces[0], right=cut), replace(pieces[0], left=cut)]
    if len(pieces) == 1:
        pieces = _cut_at_peak(model, candidate, pieces[0], values)
    # A block lies beyond 0. A shift spares the way there, but blurs the powers of the variable.
    low, high = candidate.span()
    is_far = not 2 * low - high < 0 < 2 * high - low
    return [replace(piece, is_shifted=is_far) for piece in pieces]


def _curve(model: Model, candidate: Approximation, chart: ArcVariable) -> Asymptote:
    limits = chart.limits(model.right if chart.direction > 0 else model.left)
    leading = bound(expansion, candidate, chart, ROUGH_BITS // 2, 1)
    return asymptote(vector_field(chart.system(model)), limits, leading)


def _with_curve(
    model: Model, candidate: Approximation, piece: CutInterval, direction: int, closure: Closure
) -> Closure:
    if closure.exits is None or closure.formal is not None:
        return closure
    curve = _curve(model, candidate, chart_of(piece, direction, closure))
    require_exits(curve, closure.exits)
    return replace(closure, curve=curve)


def _exit_count(
    model: Model,
    candidate: Approximation,
    piece: CutInterval,
    direction: int,
    values: Mapping[Expr, Fraction],
) -> int:
    chart, end = chart_of(piece, direction), model.right if direction > 0 else model.left
    field = vector_field(chart.system(model))
    return exit_count(field, chart.limits(end), _curve(model, candidate, chart), values)


def _conserved(
    model: Model,
    candidate: Approximation,
    pieces: Sequence[CutInterval],
    ties: int,
    values: Mapping[Expr, Fraction],
    formal: Mapping[End, FormalEnd],
) -> Conserved | None:
    """A first integral, if a connection on the whole line has one condition too many."""
    if not (model.left.is_infinite and model.right.is_infinite and len(pieces) == 2):
        return None
    field, cut = vector_field(chart_of(pieces[1], 1).system(model)), pieces[1].left
    exits = sum(
        formal[end].conditions
        if end in formal
        else _exit_count(model, candidate, piece, direction, values)
        for end, piece, direction in zip((model.left, model.right), pieces, (-1, 1), strict=True)
    )
    if exits + ties != field.moving + len(model.symbols) + 1:
        return None
    if (formula := first_integral(field)) is None:
        return None
    assert isinstance(cut, Expr)
    states = field.states[: field.moving]
    point = {**values, **{x: candidate.value(x, cut, ROUGH_BITS) for x in states}}
    return Conserved(formula, max(states, key=lambda x: abs(rough(partial(formula, x), point))))


def _closures(
    model: Model,
    candidate: Approximation,
    pieces: Sequence[CutInterval],
    integrands: Sequence[Expr],
    ties: int,
    values: Mapping[Expr, Fraction],
    formal: Mapping[End, FormalEnd],
) -> tuple[Closure, Closure]:
    """How to meet the two ends, so that there are as many conditions as unknowns."""
    unknowns = vector_field(chart_of(pieces[-1], 1).system(model)).moving + len(model.symbols)
    named, failures = len(candidate.names), list[Exception]()

    def closure(end: End, conditions: int) -> Closure | None:
        """A way to meet this end that amounts to so many conditions."""
        if end in formal:
            is_right = conditions == formal[end].conditions
            return Closure(exits=conditions, formal=formal[end]) if is_right else None
        if end.is_infinite:
            return Closure(exits=conditions) if conditions >= 0 else None
        chart = chart_of(pieces[0], 1) if end is model.left else chart_of(pieces[-1], -1)
        is_singular = _is_singular(model, end, chart, integrands)
        # On a half-line, a series in the candidate's own parameters needs none of its values.
        is_cheap = model.right.is_infinite and len(pieces) == 1 and named == unknowns - conditions
        if is_singular or (is_cheap and chart.is_identity and not formal):
            system = chart.system(model, end)
            try:
                if conditions < unknowns:
                    return Closure(_series(system, unknowns - conditions))
            except (InputError, LimitReached) as error:
                failures.append(error)
                exits = conditions - sum(as_limit(x) is None for x in end.values)
                is_plain = not end.leading and not end.remainders
                if is_singular and is_plain and exits >= 0 and _lacks_series(system):
                    return Closure(exits=exits)
        return Closure() if not is_singular and conditions == len(end.values) else None

    # The count that the right end states is the likeliest.
    stated = len(model.right.limits or (*model.right.values, *model.right.bounded)) or 1
    if (
        model.right.is_infinite
        and not formal
        and (
            model.left.is_infinite
            or _lacks_series(chart_of(pieces[0], 1).system(model, model.left))
        )
    ):  # The left end would then agree to any count.
        stated = _exit_count(model, candidate, pieces[-1], 1, values)
    for count in sorted(range(unknowns + 1), key=lambda n: (abs(n - stated), n)):
        right = closure(model.right, count)
        if right and (left := closure(model.left, unknowns - ties - count)):
            return left, right
    if failures:
        raise Refused("start-series", str(failures[0]))
    raise Refused("shape", "the conditions are miscounted: some may follow from the others")


def _series(system: System, wanted: int) -> Start:
    """A series with so many parameters.

    Under a root, as y^(3/2) where y = 0, the expansion must be told that the slope is finite.
    """
    try:
        return analyse(system, wanted)
    except Unsupported:
        roots = (base for kind, base in restrictions(system.equations) if kind == "positive")
        held = {x.data[0] for base in roots for x in base.leaves if x.op == "function"}
        stated = {leaf for condition in system.values for leaf in condition.leaves}
        slopes = {f"{name}[slope]": function(name, 1) for name in sorted(held)}
        slopes = {name: x for name, x in slopes.items() if x not in stated}
        if slopes:
            values = (*system.values, *(x - symbol(name) for name, x in slopes.items()))
            sloped = replace(system, values=values, symbols=(*system.symbols, *slopes))
            with suppress(InputError):
                start = analyse(sloped, wanted)
                terms = (*((x.data[0], Fraction(1)) for x in slopes.values()), *start.terms)
                return replace(start, system=system, terms=terms)
        raise


def _lacks_series(system: System) -> bool:
    """Whether some solutions hold a logarithm or an irrational power, or fall exponentially."""
    try:
        return not any(start.holds_every_solution for start in expansions(system))
    except (InputError, LimitReached):
        return True


def _is_singular(model: Model, end: End, chart: ArcVariable, integrands: Sequence[Expr]) -> bool:
    """Whether a divisor or the base of a root vanishes there, for the values that are stated."""
    if end.leading or end.remainders:
        return True
    system = chart.system(model, end)
    field, known = vector_field(chart.system(model)), {VARIABLE: number(chart.start)}
    for condition in system.values:
        nodes = [leaf for leaf in condition.leaves if leaf.op == "function"]
        if len(nodes) == 1 and (slope := partial(condition, nodes[0])).is_constant:
            known[nodes[0]] = -substitute(condition, {nodes[0]: ZERO}) / slope
    needs = restrictions([*field.rates, *(field.reduce(chart.local(x)) for x in integrands)])
    try:
        return any(simplify(substitute(base, known)) is ZERO for _, base in needs)
    except InputError:
        return True

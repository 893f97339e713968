"""Shape a block around the asymptote that the solution at R lands in."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from flint import arb, arb_mat

from flintcore.evaluation import BALLS, evaluate, to_ball
from flintcore.graph import VARIABLE, Expr, number, substitute
from flintcore.proof.certificate import Block, Growth, Matrix, Vector, diagonal, exact_matrix
from flintcore.proof.equations import VectorField, simplify
from flintcore.proof.far import CONSTANT, Far
from flintcore.proof.hints.asymptote import Asymptote, modes
from flintcore.proof.hints.numbers import dyadic, short_matrix, size, two_to
from flintcore.proof.hypotheses import Refused, within_domain
from flintcore.proof.tail import Tail, check_tail, rows_of
from flintcore.runtime import working_precision
from flintcore.system import Limit

_BITS = 128
_ROUNDS = 60
_ROOM = Fraction(9, 8)
_DRIFT_BITS = 16  # a drifting state is known to this many bits in the block


@dataclass(frozen=True)
class Arrival:
    """The solution at R, and the directions in which the parameters move it."""

    radius: Fraction
    state: Vector
    gaps: Vector  # of the decaying states, from the asymptote
    scales: tuple[int, ...]
    frame: Matrix
    count: int
    blur: float  # log2 of the state's uncertainty, relative to the scales


@dataclass(frozen=True)
class _Shape:
    scales: tuple[Growth, ...]
    axes: Matrix
    groups: tuple[int, ...]
    is_even: bool = False  # all radii must be equal


def choose_block(
    field: VectorField, limits: tuple[Limit, ...], curve: Asymptote, arrival: Arrival
) -> Block:
    """A block that passes `check_tail`, or the refusal of the most promising one."""
    refusals = []
    if not 0 < arrival.count <= len(curve.decaying):
        raise Refused("tail-exit", "there are more parameters than quantities that decay")
    with working_precision(_BITS), within_domain(f"beyond {float(arrival.radius):.6g}"):
        for shape in _shapes(field, curve, arrival):
            try:
                block = _fitted(field, curve, arrival, shape)
                check_tail(field, limits, arrival.count, arrival.radius, block)
            except Refused as refusal:
                refusals.append(refusal)
            except ZeroDivisionError:
                refusals.append(Refused("transversality", "the block's axes are dependent"))
            else:
                return block
    raise (
        refusals[0]
        if refusals
        else Refused(
            "tail-entry",
            "the limit does not attract in all the directions that the parameters leave; "
            "the solution may oscillate, or reach it only like a power",
        )
    )


def _shapes(field: VectorField, curve: Asymptote, arrival: Arrival) -> Iterator[_Shape]:
    decaying, count, radius = curve.decaying, arrival.count, arrival.radius
    leaves = dict(zip(field.states, map(to_ball, arrival.state), strict=True))
    leaves[VARIABLE] = to_ball(radius)
    rows = [evaluate((field.jacobian[j][k] for k in decaying), BALLS, leaves) for j in decaying]
    spectrum = modes(arb_mat(rows))
    rates = [rate.real for rate, _ in spectrum]
    span = max(abs(rate) for rate, _ in spectrum)
    if len(rates) != len(decaying) or not 0 < span < math.inf:
        return
    singles = (1,) * len(decaying)
    plain = diagonal(tuple(two_to(arrival.scales[j]) for j in decaying))
    named = sorted(range(len(decaying)), key=lambda i: _exit_rank(field, decaying, i))
    plain = tuple(tuple(row[i] for i in named) for row in plain)
    least = max(0.0, -rates[count - 1])
    most = -rates[count] if count < len(rates) else least + span
    if most <= least:
        return
    for share in (0.5, 0.125, 1 / 64):
        decay = dyadic(Fraction(least + share * (most - least)), 4)
        scales = (_shrinking(curve.forcing, decay),) * len(decaying)
        if count == 1 and len(rates) == 2 and rates[0] > 0:
            slope = dyadic(Fraction(math.sqrt(rates[0] * most)), 8)
            yield _Shape(scales, ((Fraction(1), Fraction(1)), (slope, -slope)), singles, True)
        for nudge in (2**-20, 2**-5):
            # Equal rates have no stable eigenvectors of their own, so they are pulled apart.
            split = [
                [arb(span * nudge * j / len(rows) * (j == k)) for k in range(len(rows))]
                for j in range(len(rows))
            ]
            spectrum = modes(arb_mat(rows) + arb_mat(split))
            if len(spectrum) == len(rows):
                axes = short_matrix(arb_mat([vector for _, vector in spectrum]).transpose())
                yield _Shape(scales, axes, _groups([rate for rate, _ in spectrum]))
            if nudge < 2**-10:
                yield _Shape(scales, plain, singles)


def _exit_rank(field: VectorField, decaying: tuple[int, ...], i: int) -> int:
    """In a boundary layer a function's lowest decaying derivative leaves and its highest enters."""
    name = field.states[decaying[i]].data[0]
    return sum(field.states[j].data[0] == name for j in decaying[:i])


def _groups(rates: list[complex]) -> tuple[int, ...]:
    groups: list[int] = []
    while sum(groups) < len(rates):
        groups.append(2 if rates[sum(groups)].imag else 1)
    return tuple(groups)


def _shrinking(forcing: Growth | None, rate: Fraction) -> Growth:
    """The block shrinks at this rate, unless the forcing fades more slowly."""
    if forcing is None:
        return -rate, Fraction(0)
    if forcing[0] < 0:
        return max(-rate, dyadic(forcing[0] / 2, 4)), Fraction(0)
    return Fraction(0), max(forcing[1], Fraction(-1)) if forcing < CONSTANT else Fraction(-1)


def _frame(axes: Matrix, radii: list[Fraction]) -> Matrix:
    return tuple(tuple(a * b for a, b in zip(row, radii, strict=True)) for row in axes)


def _drift(field: VectorField, curve: Asymptote, arrival: Arrival) -> tuple[list[Expr], Vector]:
    """Every state's centre, and how well the drifting ones are known on arrival."""
    centred = {field.states[j]: x for j, x in zip(curve.decaying, curve.centre, strict=True)}
    centre, bounds = [], []
    for j, state in enumerate(field.states):
        if state in centred:
            centre.append(centred[state])
            continue
        slope = simplify(substitute(field.rates[j], centred))
        value = number(dyadic(arrival.state[j]))
        centre.append(value if slope.leaves else value + slope * (VARIABLE - arrival.radius))
        floor = -_DRIFT_BITS if state.op == "symbol" else arrival.scales[j] - 4
        bounds.append(two_to(max(size(arrival.state[j]), floor) - _DRIFT_BITS))
    return centre, tuple(bounds)


def _fitted(field: VectorField, curve: Asymptote, arrival: Arrival, shape: _Shape) -> Block:
    """The least radii with which the faces hold and the solution lands, and some room."""
    decaying, count, places = curve.decaying, arrival.count, range(len(curve.decaying))
    split = next((n for n in range(len(shape.groups) + 1) if sum(shape.groups[:n]) == count), None)
    if split is None:
        raise Refused("tail-exit", "a complex pair of rates would have to be split")
    inverse = exact_matrix(shape.axes).inv()
    gaps = [abs(gap) for (gap,) in rows_of(inverse * exact_matrix([gap] for gap in arrival.gaps))]
    blur = [two_to(arrival.blur + arrival.scales[j]) for j in decaying]
    lefts = rows_of(inverse)
    least = [gap + _dot(map(abs, left), blur) for gap, left in zip(gaps, lefts, strict=True)]
    tangents = rows_of(inverse * exact_matrix(arrival.frame[j][:count] for j in decaying))
    tilt = rows_of(exact_matrix(tangents) * exact_matrix(tangents[:count]).inv())

    centre, drift = _drift(field, curve, arrival)
    block = Block(
        tuple(centre), decaying, shape.scales, _frame(shape.axes, [16 * x for x in least]),
        shape.groups[:split], shape.groups[split:], drift, tuple(2 * x for x in drift),
    )  # fmt: skip
    tail, rights = Tail(field, arrival.radius, block), list(zip(*shape.axes, strict=True))
    partner = {}
    for end, length in zip(_ends(shape.groups), shape.groups, strict=True):
        partner[end - length], partner[end - 1] = end - 1, end - length
    pulls, pushes = [], []
    for i in places:
        own = tail.form(lefts[i], rights[i]).times(Fraction(1 if i < count else -1))
        if not shape.is_even and not own.is_positive():
            raise Refused(
                "tail-exit" if i < count else "tail-entry", f"beyond {float(arrival.radius):.6g}"
            )
        others = (tail.form(lefts[i], rights[k]) for k in places)
        pulls.append([
            Fraction(0) if shape.is_even or k in (i, partner[i]) else _relative(other, own)
            for k, other in enumerate(others)
        ])  # fmt: skip
        pushes.append(
            _relative(tail.combine(lefts[i], tail.forcing), own) * (1 + 3 * shape.is_even)
        )
    radii = least
    for _ in range(_ROUNDS):
        spread = [radius + gap for radius, gap in zip(radii[:count], least, strict=False)]
        needs = []
        for i in places:
            landing = least[i] + (_dot(map(abs, tilt[i]), spread) if i >= count else 0)
            face = _dot(pulls[i], radii) + pushes[i]
            needs.append(max(landing, face) * (2 if partner[i] != i else 1))
        if all(_ROOM * need <= radius for need, radius in zip(needs, radii, strict=True)):
            return replace(block, frame=_frame(shape.axes, radii))
        needs = [
            max(radius, dyadic(need * _ROOM**2, 8))
            for need, radius in zip(needs, radii, strict=True)
        ]
        radii = [max(needs) if shape.is_even else max(needs[i], needs[partner[i]]) for i in places]
    raise Refused(
        "tail-exit", f"the rates are too weak for the coupling beyond {float(arrival.radius):.6g}"
    )


def _ends(groups: tuple[int, ...]) -> list[int]:
    return [sum(groups[: n + 1]) for n in range(len(groups))]


def _dot(left: Iterator[Fraction] | list[Fraction], right: list[Fraction]) -> Fraction:
    return sum((a * b for a, b in zip(left, right, strict=True)), Fraction(0))


def _relative(value: Far, rate: Far) -> Fraction:
    """A bound of |value| / rate."""
    if not value.terms:
        return Fraction(0)
    above, below = value.over(rate.lead).range().size, rate.over(rate.lead).range().low
    if isinstance(above, float) or not below > 0:
        raise Refused(
            "tail-exit", f"a term outgrows the rates beyond {float(rate.ring.radius):.6g}"
        )
    return dyadic(above / Fraction(below), 16)

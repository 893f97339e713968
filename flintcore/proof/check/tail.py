"""Lemma 3: on all of [R, inf), solutions leave the block through its exit faces and no others.

It is Wazewski's retract principle. The statement and its proof are in docs/infinite-ends.md.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, product

from flint import arb, fmpq_mat

from flintcore.expressions.calculus import derivative
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr, function, substitute, terms_of
from flintcore.expressions.model import Limit, derivative_name
from flintcore.numbers.balls import from_fmpq, to_ball
from flintcore.proof.check.block import Block, Growth
from flintcore.proof.check.certificate import Vector, exact_matrix
from flintcore.proof.check.chain import Joint
from flintcore.proof.check.equations import VectorField, simplify
from flintcore.proof.check.far import FEW_TERMS, MOST_TERMS, Far, FarRing
from flintcore.proof.check.hypotheses import require, within_domain
from flintcore.proof.check.intervals import Interval, as_fraction
from flintcore.support.runtime import working_precision
from flintcore.support.work import remembered, spend_on_fraction

MOST_DECAYING = 16  # the work grows as the fourth power of this
_MOST_FOR_CORNERS = 10  # each face has 2^(n - 1) corners
_INSIDE_DISC = Fraction(7, 10)  # a square of this half-width lies in the unit disc
_SPARE_BITS = 128  # by which the rounding of the forcing lies below the block's size
_MOST_BITS = 1 << 14


class BlockEquations:
    """The equations inside a block. With S the scales and B the frame, y - centre = S B z and

    z' = B^-1 (matrix B z + forcing), for some values in the enclosures `matrix` and `forcing`.
    """

    def __init__(self, field: VectorField, radius: Fraction, block: Block) -> None:
        self.field, self.block, self.ring = field, block, FarRing(radius)
        ring, decaying = self.ring, block.decaying
        self.offsets = {
            j: ring.term(Interval.around_zero(sum(map(abs, row), Fraction(0))), scale)
            for j, row, scale in zip(decaying, block.frame, block.scales, strict=True)
        } | {
            j: ring.term(Interval.around_zero(bound))
            for j, bound in zip(block.drifting, block.wander, strict=True)
        }
        centres = evaluate(block.centre, ring, {VARIABLE: ring.variable})
        self.states = [centre + self.offsets[j] for j, centre in enumerate(centres)]
        self.along(field.rates)  # raises unless F is analytic in the block
        self.slopes = [self.along(row[k] for k in decaying) for row in field.jacobian]
        self.matrix = []
        for i, (j, scale) in enumerate(zip(decaying, block.scales, strict=True)):
            row = [
                (slope * ring.term(Interval.point(1), other)).over(scale)
                for slope, other in zip(self.slopes[j], block.scales, strict=True)
            ]
            row[i] -= ring.number(scale[0]) + ring.number(scale[1]) / ring.variable
            self.matrix.append(row)

    def along(self, exprs: Iterable[Expr], constants: Mapping[Expr, Far] = {}) -> list[Far]:
        """Their values anywhere in the block. It raises `OutsideDomain` unless all is analytic."""
        leaves = {**constants, **dict(zip(self.field.states, self.states, strict=True))}
        return evaluate(exprs, self.ring, leaves | {VARIABLE: self.ring.variable})

    def enclose(self, expr: Expr, constants: Mapping[Expr, arb]) -> Far:
        given = {name: self.ring.term(Interval.from_ball(x)) for name, x in constants.items()}
        return self.along([expr], given)[0]

    @cached_property
    def residuals(self) -> list[Far]:
        """F - c', at the decaying states' centres and with the others anywhere in the block."""
        block, least = self.block, min(max(map(abs, row)) for row in self.block.frame)
        small = max(0, least.denominator.bit_length() - least.numerator.bit_length())
        bits = min(_MOST_BITS, (small // _SPARE_BITS + 2) * _SPARE_BITS)
        wander = tuple(zip(block.drifting, block.wander, strict=True))
        values = _residuals(self.field, self.ring.radius, block.centre, wander, bits)
        return [Far(self.ring, value.terms.items()) for value in values]

    @cached_property
    def forcing(self) -> list[Far]:
        pairs = zip(self.block.decaying, self.block.scales, strict=True)
        return [self.residuals[j].over(scale) for j, scale in pairs]

    def form(self, left: Sequence[Fraction], right: Sequence[Fraction]) -> Far:
        """left . matrix right. Each entry is used once, so that an unbounded one can drop out."""
        places = [(i, k) for i, row in enumerate(self.matrix) for k, x in enumerate(row) if x.terms]
        weights = (left[i] * right[k] for i, k in places)
        return self.ring.combine(weights, (self.matrix[i][k] for i, k in places))

    def drift(self, j: int) -> Far:
        """The rate at which a drifting state moves away from its centre."""
        pulls = zip(self.slopes[j], self.block.decaying, strict=True)
        return sum((slope * self.offsets[k] for slope, k in pulls), self.residuals[j])


@remembered(8)
def _residuals(
    field: VectorField,
    radius: Fraction,
    centre: tuple[Expr, ...],
    wander: tuple[tuple[int, Fraction], ...],
    bits: int,
) -> list[Far]:
    """A centre with many terms nearly solves the equations, and it takes as many to see that."""
    bounds = dict(wander)
    fixed = {x: centre[j] for j, x in enumerate(field.states) if j not in bounds}
    pairs = zip(field.rates, centre, strict=True)
    exprs = [simplify(substitute(rate, fixed) - derivative(line)) for rate, line in pairs]
    count = max(len(terms_of(line)) for line in centre) + FEW_TERMS - 1
    ring = FarRing(radius, min(MOST_TERMS, count))
    leaves = {VARIABLE: ring.variable}
    with working_precision(bits):
        for j, bound in wander:
            [line] = evaluate([centre[j]], ring, leaves)
            leaves[field.states[j]] = line + ring.term(Interval.around_zero(bound))
        return evaluate(exprs, ring, leaves)


def rows_of(matrix: fmpq_mat) -> list[Vector]:
    bits = max((x.height_bits() for x in matrix.entries()), default=0)
    for _ in matrix.entries():
        spend_on_fraction(bits, bits)
    return [tuple(map(from_fmpq, row)) for row in matrix.tolist()]


def check_tail(
    field: VectorField, limits: Sequence[Limit], count: int, radius: Fraction, block: Block
) -> BlockEquations:
    """The hypotheses of Lemma 3, for a block with `count` exit coordinates."""
    require(_is_well_formed(block, len(field.states)), "shape", "the block is malformed")
    require(sum(block.exits) == count, "shape", f"the block does not have {count} exits")
    require(type(radius) is Fraction and radius > 0, "shape", "the block must begin beyond 0")
    place, groups = beyond(radius), block.exits + block.entries
    with within_domain(place):
        tail = BlockEquations(field, radius, block)
        for limit in limits:
            approach(tail, limit)
        for number, (end, length) in enumerate(zip(accumulate(groups), groups, strict=True)):
            leaving = number < len(block.exits)
            face = _flat_face if length == 1 else _round_face
            holds = face(tail, end - length, Fraction(1 if leaving else -1))
            require(holds, "tail-exit" if leaving else "tail-entry", place)
        for j, arrival, wander in zip(block.drifting, block.arrival, block.wander, strict=True):
            require(tail.drift(j).integral_bound() < wander - arrival, "tail-drift", place)
    return tail


def beyond(radius: Fraction) -> str:
    """The place that a refusal names. A float could overflow."""
    if abs(radius) < 10**300:
        return f"beyond {float(radius):.6g}"
    return f"beyond {to_ball(radius).str(6, radius=False)}"


def _is_well_formed(block: Block, states: int) -> bool:
    """Types count: `Interval` reads a float as infinite, and growths are compared as tuples."""

    def holds(values: object, kind: type, length: int | None = None) -> bool:
        return (
            type(values) is tuple
            and length in (None, len(values))
            and all(type(value) is kind for value in values)
        )

    if not all(holds(x, int) for x in (block.decaying, block.exits, block.entries)):
        return False
    size, groups = len(block.decaying), block.exits + block.entries
    return (
        holds(block.centre, Expr, states)
        and all(centre.leaves <= {VARIABLE} for centre in block.centre)
        and 0 < size <= MOST_DECAYING
        and len(block.drifting) + size == states  # so the decaying states are distinct states
        and set(groups) <= {1, 2}
        and sum(groups) == size
        and holds(block.scales, tuple, size)
        and all(holds(scale, Fraction, 2) for scale in block.scales)
        and holds(block.frame, tuple, size)
        and all(holds(row, Fraction, size) for row in block.frame)
        and exact_matrix(block.frame).det() != 0
        and all(holds(x, Fraction, states - size) for x in (block.arrival, block.wander))
        and all(bound > 0 for bound in block.arrival)
        and all(bound > 0 for bound in block.wander)
    )


def approach(tail: BlockEquations, limit: Limit) -> Growth:
    """How fast the block closes in on the limit."""
    state = function(limit.function, limit.order)
    name = derivative_name(limit.function, limit.order)
    require(state in tail.field.states and not limit.value.leaves, "tail-limit", name)
    j = tail.field.states.index(state)
    tail.along([limit.value])  # raises unless it is defined
    gap = tail.along([simplify(tail.block.centre[j] - limit.value)])[0] + tail.offsets[j]
    require(gap.tends_to_zero(), "tail-limit", name)
    return as_fraction(gap.lead[0]), as_fraction(gap.lead[1])


def _flat_face(tail: BlockEquations, i: int, sign: Fraction) -> bool:
    """Whether sign z_i z_i' > 0 wherever |z_i| = 1.

    It is enough that the diagonal entry outweighs all else. If it does not, as beside an unbounded
    entry, the corners decide, since z_i' is affine in z.
    """
    frame = exact_matrix(tail.block.frame)
    left, rights = rows_of(frame.inv())[i], rows_of(frame.transpose())
    push = tail.ring.combine(left, tail.forcing).envelope()
    others = (tail.form(left, right).envelope() for right in rights[:i] + rights[i + 1 :])
    if (tail.form(left, rights[i]).times(sign) - sum(others, push)).is_positive():
        return True
    if len(left) > _MOST_FOR_CORNERS:
        return False
    for signs in product((1, -1), repeat=len(left) - 1):
        corner = (*signs[:i], 1, *signs[i:])
        right = [sum(map(Fraction.__mul__, row, corner), Fraction(0)) for row in tail.block.frame]
        if not (tail.form(left, right).times(sign) - push).is_positive():
            return False
    return True


def _round_face(tail: BlockEquations, i: int, sign: Fraction) -> bool:
    """The same where z_i^2 + z_(i+1)^2 = 1. Only the symmetric part of the pair's matrix counts."""
    frame = exact_matrix(tail.block.frame)
    lefts, rights = rows_of(frame.inv())[i : i + 2], rows_of(frame.transpose())
    shear = tail.form(lefts[0], rights[i + 1]) + tail.form(lefts[1], rights[i])
    others = rights[:i] + rights[i + 2 :]
    disturbances = [
        shear.times(Fraction(1, 2)),
        *(tail.ring.combine(left, tail.forcing) for left in lefts),
        *(tail.form(left, right) for left in lefts for right in others),
    ]
    total = sum((each.envelope() for each in disturbances), tail.ring.number(0))
    diagonal = (tail.form(left, rights[i + k]) for k, left in enumerate(lefts))
    return all((entry.times(sign) - total).is_positive() for entry in diagonal)


def entrance(block: Block, radius: Fraction) -> tuple[Joint, Vector, Vector]:
    """The block at R as a joint, the error of that joint's centre, and the radii allowed to s."""
    size, zero = len(block.centre), Fraction(0)
    with within_domain("at the block's centre"):
        balls = evaluate(block.centre, BALLS, {VARIABLE: to_ball(radius)})
        ends = [(as_fraction(x.low), as_fraction(x.high)) for x in map(Interval.from_ball, balls)]
    centre = tuple((low + high) / 2 for low, high in ends)
    error = tuple((high - low) / 2 for low, high in ends)
    rows = {
        j: row + (zero,) * len(block.drifting)
        for j, row in zip(block.decaying, block.frame, strict=True)
    }
    for place, j in enumerate(block.drifting, len(block.decaying)):
        rows[j] = tuple(Fraction(k == place) for k in range(size))
    landing = [Fraction(1) if n == 1 else _INSIDE_DISC for n in block.entries for _ in range(n)]
    return Joint(centre, tuple(rows[j] for j in range(size))), error, (*landing, *block.arrival)

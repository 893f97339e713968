"""An arc before its reach is known, and the arcs that follow the candidate step by step."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

from flintcore.expressions.graph import Expr, number
from flintcore.proof.check.block import Block, Formal
from flintcore.proof.check.certificate import Vector, upper_bound
from flintcore.proof.check.charts import ArcVariable
from flintcore.proof.check.contraction import StartSeries
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.link import Link
from flintcore.proof.write.candidate import Aim, Approximation, samples, state_at
from flintcore.proof.write.numbers import dyadic, largest, size
from flintcore.proof.write.stepping import DraftStep, StepWriter, Tolerances
from flintcore.proof.write.tuning import FAINT_BITS, MOST_STEPS, ROUGH_BITS, STRETCH
from flintcore.support.runtime import report, working_precision

_OVERSHOOT = Fraction(137, 128)  # the last step passes its end, which need not be rational


@dataclasses.dataclass
class Draft:
    chart: ArcVariable
    field: VectorField
    integrands: Sequence[Expr] = ()  # by the arc's variable
    series: StartSeries | None = None
    units: Vector = ()  # of the series' parameters
    links: list[Link] = dataclasses.field(default_factory=list)  # with rough defects, and no slack
    strides: list[DraftStep] = dataclasses.field(default_factory=list)
    scales: list[tuple[int, ...]] = dataclasses.field(default_factory=list)  # by stride
    block: Block | Formal | None = None

    @property
    def position(self) -> Fraction:
        start = self.series.end if self.series else self.chart.start
        return sum((stride.width for stride in self.strides), start)

    def add(self, stride: DraftStep, scales: tuple[int, ...]) -> Link:
        zeros = (Fraction(0),) * len(scales)
        with working_precision(stride.coarse.bits):
            defect = tuple(upper_bound(2 * x) for x in stride.error)
        self.links.append(
            Link(
                tuple(polynomial.at_zero() for polynomial in stride.orbit),
                zeros,
                tuple(polynomial.at_one() for polynomial in stride.orbit),
                tuple(tuple(x.at_one() for x in row) for row in stride.variation),
                defect,
                (zeros,) * len(scales),
            )
        )
        self.strides.append(stride)
        self.scales.append(scales)
        report("following the solution", len(self.strides))
        return self.links[-1]


class Follower:
    """Writes steps that each start from the candidate's own values, so errors do not build up."""

    def __init__(
        self, candidate: Approximation, symbols: Mapping[Expr, Fraction], aim: Aim
    ) -> None:
        self.candidate, self.symbols, self.aim = candidate, symbols, aim
        self._sizes: dict[Expr, float] = {}

    def state(self, draft: Draft, position: Fraction) -> Vector:
        bits = self.aim.accuracy
        return state_at(self.candidate, draft.chart, draft.field, self.symbols, position, bits)

    def scales(self, field: VectorField, state: Vector, length: float) -> tuple[int, ...]:
        """From the largest size of each state anywhere."""
        if not self._sizes:
            places = list(map(number, samples(self.candidate)))
            for x in field.states[: field.moving]:
                values = (self.candidate.value(x, place, ROUGH_BITS) for place in places)
                self._sizes[x] = largest(values)
        sizes = [max(self._sizes[x], size(y)) for x, y in zip(self._sizes, state, strict=False)]
        return scales_of(field, sizes, state, length)

    def follow(
        self, draft: Draft, end: Fraction, is_exact: bool, floors: Sequence[float] = ()
    ) -> None:
        """Add steps up to this position, and a little beyond unless it is exact.

        With `floors`, each function is measured by its own size there, but by no less than these.
        """
        writer, position = StepWriter(draft.field, draft.integrands), draft.position
        # No round number, so that no joint falls on a place that is known only roughly.
        width = dyadic((position - draft.chart.start or end - position) * Fraction(29, 64), 5)
        if floors and not draft.series:  # The end may be so far that it gives no length.
            low, high = self.candidate.span()
            width = min(
                width, dyadic((high - low) / 16 if draft.chart.edge is None else Fraction(1, 2), 5)
            )
        length, margin = size(width), 0 if is_exact else (end - position) / 2**24
        while position < end + margin:
            if len(draft.strides) == MOST_STEPS:
                raise Refused("step-tube", f"it takes more than {MOST_STEPS} steps")
            last = dyadic((end + margin - position) * _OVERSHOOT, 8)
            state = self.state(draft, position)
            scales = (
                _local_scales(draft.field, floors, state, length)
                if floors
                else self.scales(draft.field, state, length)
            )
            tolerance = -self.aim.accuracy - STRETCH
            allowed = Tolerances(
                min(width, last),
                scales,
                tolerance,
                max(0, -min(scales)),
                STRETCH,
                self.aim.sharpness,
            )
            stride = writer.stride(position, state, allowed)
            draft.add(stride, scales)
            position, width = position + stride.width, stride.next_width
            length = size(stride.width) - math.log2(max(1.0, 0.7 * stride.stretch))


def _local_scales(
    field: VectorField, floors: Sequence[float], state: Vector, length: float
) -> tuple[int, ...]:
    states = field.states[: field.moving]
    sizes = dict(zip((x.data[0] for x in states if not x.data[1]), floors, strict=True))
    for x, value in zip(states, state, strict=False):
        sizes[x.data[0]] = max(sizes[x.data[0]], size(value) + length * x.data[1])
    return scales_of(field, [sizes[x.data[0]] - length * x.data[1] for x in states], state, length)


def scales_of(
    field: VectorField, sizes: list[float], state: Vector, length: float
) -> tuple[int, ...]:
    """By state, from the sizes of the moving ones. A derivative counts over 2^length."""
    top = max(sizes) if max(sizes) > -(2**20) else 0.0
    scales: list[int] = []
    for x, own in zip(field.states, sizes, strict=False):
        least = scales[-1] - length if x.data[1] else top - FAINT_BITS
        scales.append(math.ceil(max(own, least)))
    return (*scales, *(math.ceil(size(x)) if x else 0 for x in state[field.moving :]))

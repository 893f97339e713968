"""Follow the solution from one state until a block around the limit can take over."""

import math
from fractions import Fraction

from flintcore.expressions.model import Limit
from flintcore.proof.check.block import Block
from flintcore.proof.check.certificate import Matrix, Vector, ball_matrix
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.write.approach import Approach
from flintcore.proof.write.blocks import choose_block
from flintcore.proof.write.candidate import Aim
from flintcore.proof.write.drafts import GUARD_BITS, Draft
from flintcore.proof.write.frames import Frames
from flintcore.proof.write.numbers import NOTHING, size
from flintcore.proof.write.shapes import Arrival
from flintcore.proof.write.stepping import StepWriter, Tolerances
from flintcore.support.runtime import working_precision

_STEPS = 1500  # at most, and two more for each bit of the candidate
_BLOCK_TRIES = 5
_RESTING_BITS = 12  # a solution is at rest if a step closes so small a share of its gap
_BLOCK_BITS = 10  # by which a block may exceed the gap that it holds


class TooCoarse(Refused):
    """The candidate's own error took over when the solution was this many bits short of the aim.

    The shortfall is None if the solution was still at rest, as it is inside a thin wall.
    """

    def __init__(self, position: Fraction, shortfall: float | None) -> None:
        super().__init__("landing", f"it is still far from its limit at {float(position):.6g}")
        self.shortfall = shortfall


class TooFar(Refused):
    def __init__(self, steps: int) -> None:
        super().__init__("landing", f"it is still far from its limit after {steps} steps")


class Orbit:
    """A solution followed from one state. `tangents` are the effects of unit errors in it."""

    def __init__(
        self,
        draft: Draft,
        limits: tuple[Limit, ...],
        exits: int,
        state: Vector,
        tangents: Matrix,
        width: Fraction,
        aim: Aim,
    ) -> None:
        self.draft, self.field, self.limits, self.exits = draft, draft.field, limits, exits
        self.position, self.state, self.width, self.aim = draft.position, state, width, aim
        self.approach = Approach(self.field, limits)
        with working_precision(256):
            self.frames = Frames(self.field, ball_matrix(tangents), size(width))
        self._step_writer = StepWriter(self.field, draft.integrands)
        self.magnitude = NOTHING  # log2 of the size beside which a nonlinear term is small
        self.closeness = 0  # to the asymptote, in bits, where the block was last tried

    def block(self, settled: Fraction) -> Block:
        """Add steps until a block holds: if possible, one in which the integrals converge.

        A block that fails before `settled` is no reason to give up.
        """
        aim, frames = self.aim, self.frames
        failures: list[Refused] = []
        next_try, most = Fraction(0), _STEPS + 2 * aim.accuracy
        while len(self.draft.strides) < most:
            self.advance()
            noise = frames.fastest - aim.accuracy + GUARD_BITS
            wanted = self.magnitude - aim.closeness
            if self.exits:  # The size of their faces passes back into the parameters.
                wanted = min(wanted, frames.slowest - aim.width - _BLOCK_BITS)
            gap, gaps, curve = self.approach.measure(
                self.position, self.state, frames.scales, wanted
            )
            if max(gap, noise) <= wanted and self.position > next_try:
                axes = frames.scales, frames.frame, self.exits
                arrival = Arrival(
                    self.position, self.state, curve, gaps, *axes, max(noise, gap - 4)
                )
                self.closeness = math.floor(self.magnitude - max(gap, noise))
                try:
                    return choose_block(self.field, self.limits, arrival, self.draft.integrands)
                except Refused as refusal:
                    failures.append(refusal)
                    next_try = self.position * Fraction(9, 8)
            if failures and (noise > wanted or len(failures) == _BLOCK_TRIES):
                if self.position > settled:
                    raise failures[-1]
                failures, next_try = [], settled
            if noise > wanted:
                raise TooCoarse(self.position, None if self._is_resting(gap) else gap - wanted)
        raise TooFar(most)

    def _scaled(self, values: Vector, places: range | tuple[int, ...]) -> float:
        return max(size(x) - self.frames.scales[j] for x, j in zip(values, places, strict=False))

    def _is_resting(self, gap: float) -> bool:
        link = self.draft.links[-1]
        change = tuple(a - b for a, b in zip(link.exit, link.entry, strict=True))
        return (
            self._scaled(change, range(self.field.moving))
            < min(self.magnitude, gap) - _RESTING_BITS
        )

    def advance(self) -> None:
        aim, frames, curve = self.aim, self.frames, self.approach.curves[0]
        strides = self.draft.strides
        if curve.power is None or self.position <= 0:
            here = self._scaled(self.state, range(self.field.moving))
            self.magnitude = max(self.magnitude, here)
        else:  # Near a power law the equations bend on the scale of the law itself.
            self.magnitude = size(self.state[-1]) - frames.scales[-1]
        # The box's own size, amplified three times over a step, must stay small beside that.
        box = min(frames.slowest - aim.width - self.magnitude, -aim.closeness)
        stretch = max(1.0, min((-box - 18) / 3.4, 12 + aim.width / 20, 64))
        stretch = min(stretch, 2 * strides[-1].stretch + 2 if strides else 4)
        tolerance = frames.fastest - aim.accuracy - GUARD_BITS - stretch
        largest = max(self.magnitude, 0.0)
        # An integral condition may move a parameter by far more than the exits would allow.
        moving = self.field.moving
        pairs = zip(frames.scales[moving:], self.state[moving:], strict=True)
        own = (max(scale, math.floor(size(x) - self.magnitude)) for scale, x in pairs)
        scales = (*frames.scales[:moving], *own)
        allowed = Tolerances(self.width, scales, tolerance, largest, stretch, aim.sharpness)
        stride = self._step_writer.stride(self.position, self.state, allowed)
        link = self.draft.add(stride, scales)
        with working_precision(stride.coarse.bits):
            length = size(stride.width) - math.log2(max(1.0, 0.7 * stride.stretch))
            frames.turn(ball_matrix(link.jacobian) * ball_matrix(frames.frame), length)
        self.position, self.state = self.position + stride.width, link.exit
        self.width = stride.next_width

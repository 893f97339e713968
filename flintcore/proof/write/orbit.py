"""Follow the solution towards its limit until a block can take over."""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE
from flintcore.expressions.model import Limit
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.block import Block
from flintcore.proof.check.certificate import Matrix, Vector, ball_matrix
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.write.asymptote import Asymptote, with_amplitudes
from flintcore.proof.write.blocks import choose_block
from flintcore.proof.write.drafts import Draft, Follower
from flintcore.proof.write.expansions import fitted
from flintcore.proof.write.frames import Frames
from flintcore.proof.write.numbers import NOTHING, dyadic, middle, short_matrix, size
from flintcore.proof.write.shapes import Arrival
from flintcore.proof.write.stepping import StepWriter, Tolerances
from flintcore.proof.write.tuning import COARSE_BITS, MOST_TAIL_STEPS, ROOM_BITS, SPARE_BITS, TRIES
from flintcore.support.runtime import working_precision


class TooCoarse(Refused):
    """The candidate's own error is larger by so many bits than the block may be."""

    def __init__(self, position: Fraction, missing: float) -> None:
        super().__init__("landing", f"it is still far from its limit at {float(position):.6g}")
        self.missing = math.ceil(missing)


class TooFar(Refused):
    def __init__(self, steps: int) -> None:
        super().__init__("landing", f"it is still far from its limit after {steps} steps")


class Orbit:
    """Each step starts where the last one ended, until the error has grown too large. The next
    then starts from the candidate's own values. `tangents` are the effects of unit errors at first.
    """

    def __init__(
        self, follower: Follower, draft: Draft, state: Vector, tangents: Matrix, width: Fraction
    ) -> None:
        self.follower, self.aim, self.draft, self.field = follower, follower.aim, draft, draft.field
        self.position, self.state, self.width = draft.position, state, width
        with working_precision(COARSE_BITS):
            self.frames = Frames(self.field, ball_matrix(tangents), size(width))
        self._step_writer = StepWriter(self.field, draft.integrands)
        self._error: float = (
            -self.aim.accuracy
        )  # log2 of that of the state, over the fastest growth
        self._removed = NOTHING  # log2 of the largest error that a restart has removed
        self.magnitude = NOTHING  # log2 of the size beside which a nonlinear term is small
        self.closeness = 0  # to the asymptote, in bits, where the block was last tried

    @property
    def noise(self) -> float:
        """log2 of a bound of the state's error."""
        return self.frames.fastest + self._error + SPARE_BITS

    def block(
        self, limits: tuple[Limit, ...], exits: int, curve: Asymptote, settled: Fraction
    ) -> Block:
        """Add steps until a block holds: if possible, one in which the integrals converge.

        A block that fails before `settled` is no reason to give up.
        """
        aim, frames = self.aim, self.frames
        failures: list[Refused] = []
        next_try, most = Fraction(0), MOST_TAIL_STEPS + 2 * aim.accuracy
        # A power beside exponentials would take for ever to die out.
        lacks_series = curve.needs_series and curve.has_power_mode and not curve.has_series
        limit, fits, next_fit = curve, 0, Fraction(0)
        while len(self.draft.strides) < most:
            self.advance(is_power_law=curve.power is not None)
            wanted = self.magnitude - aim.closeness
            if exits:  # The size of their faces passes back into the parameters.
                wanted = min(wanted, frames.slowest - aim.width - SPARE_BITS)
            gap, gaps, centre = self._gap(curve)
            # Far from the limit, an error counts in full in the values and integrals.
            is_far = gap > self.magnitude - SPARE_BITS
            if self.noise > min(wanted, self.magnitude - aim.width if is_far else wanted):
                self._restart()
                if lacks_series and not is_far and self.position > next_fit:
                    require((fits := fits + 1) <= TRIES, "tail-limit", "its powers are not known")
                    curve = fitted(self.field, limit, self.position, self.state, aim.accuracy)
                    next_fit = self.position * Fraction(4, 3)
                gap, gaps, centre = self._gap(curve)
            if (noise := self.noise) > wanted:
                raise failures[-1] if failures else TooCoarse(self.position, noise - wanted)
            if gap <= wanted and self.position > next_try:
                axes = frames.scales, short_matrix(frames.frame), exits
                # A restart removes the state's error, but not that of the steps before it.
                blur = max(noise, gap - 4, min(self._removed, wanted) - ROOM_BITS)
                arrival = Arrival(self.position, self.state, centre, gaps, *axes, blur)
                self.closeness = math.floor(self.magnitude - max(gap, noise))
                try:
                    return choose_block(self.field, limits, arrival, self.draft.integrands)
                except Refused as refusal:
                    failures.append(refusal)
                    next_try = self.position * Fraction(9, 8)
            if len(failures) == TRIES:
                if self.position > settled:
                    raise failures[-1]
                failures, next_try = [], settled
        raise TooFar(most)

    def _restart(self) -> None:
        if (error := self.magnitude - self.aim.accuracy - self.frames.fastest) < self._error:
            with suppress(Refused):  # With no such values, a finer start may still do.
                self.state = self.follower.state(self.draft, self.position)
                self._removed, self._error = max(self._removed, self.noise), error

    def _gap(self, curve: Asymptote) -> tuple[float, Vector, Asymptote]:
        with working_precision(self.draft.strides[-1].fine.bits + self.aim.accuracy):
            return gap_from(curve, self.position, self.state, self.frames.scales)

    def advance(self, is_power_law: bool = False) -> None:
        aim, frames, strides, moving = self.aim, self.frames, self.draft.strides, self.field.moving
        sizes = [size(x) - scale for x, scale in zip(self.state, frames.scales, strict=True)]
        if is_power_law and self.position > 0:  # The equations bend on the scale of the law itself.
            self.magnitude = max(sizes[:moving])
        else:
            self.magnitude = max(self.magnitude, *sizes[:moving])
        # The box's own size, amplified three times over a step, must stay small beside that.
        box = min(frames.slowest - aim.width - self.magnitude, -aim.closeness)
        stretch = max(1.0, min((-box - 18) / 3.4, 12 + aim.width / 20, 64))
        stretch = min(stretch, 2 * strides[-1].stretch + 2 if strides else 4)
        tolerance = self.noise - 2 * SPARE_BITS - stretch
        largest = max(self.magnitude, 0.0)
        # An integral condition may move a parameter by far more than the exits would allow.
        pairs = zip(frames.scales[moving:], self.state[moving:], strict=True)
        own = (max(scale, math.floor(size(x) - self.magnitude)) for scale, x in pairs)
        scales = (*frames.scales[:moving], *own)
        allowed = Tolerances(self.width, scales, tolerance, largest, stretch, aim.sharpness)
        stride = self._step_writer.stride(self.position, self.state, allowed)
        link = self.draft.add(stride, scales)
        with working_precision(stride.coarse.bits):
            length = size(stride.width) - math.log2(max(1.0, 0.7 * stride.stretch))
            frames.turn(ball_matrix(link.jacobian) * frames.frame, length)
        self.position, self.state = self.position + stride.width, link.exit
        self.width = stride.next_width


def gap_from(
    curve: Asymptote, radius: Fraction, state: Vector, scales: Sequence[int]
) -> tuple[float, Vector, Asymptote]:
    """log2 of the largest scaled distance from the curve, all of them, and the fitted curve."""
    if radius <= 0:
        return math.inf, (), curve
    if curve.free:
        curve = with_amplitudes(curve, radius, _offsets(curve, radius, state))
    offsets = _offsets(curve, radius, state)
    gap = max(size(offset) - scales[j] for j, offset in offsets.items())
    return gap, tuple(dyadic(offsets[j]) for j in curve.decaying), curve


def _offsets(curve: Asymptote, radius: Fraction, state: Vector) -> dict[int, Fraction]:
    """The offsets from the centre of the decaying states, and of drifting ones that have series."""
    centre = dict(zip(curve.decaying, curve.centre, strict=True)) | dict(curve.drift)
    values = evaluate(centre.values(), BALLS, {VARIABLE: to_ball(radius)})
    gaps = {j: to_ball(state[j]) - x for j, x in zip(centre, values, strict=True)}
    # A centre may have a pole, or be undefined, at a small radius.
    return {j: middle(x) if x.is_finite() else Fraction(2**64) for j, x in gaps.items()}

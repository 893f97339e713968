"""Follow the candidate until a block around the limit can take over, and write the certificate."""

import math
from dataclasses import dataclass
from fractions import Fraction

from flintcore.evaluation import BALLS, evaluate, to_ball
from flintcore.graph import VARIABLE
from flintcore.proof import chain
from flintcore.proof.certificate import (
    Block,
    Certificate,
    Matrix,
    Polynomial,
    Step,
    Vector,
    diagonal,
    upper_bound,
)
from flintcore.proof.equations import vector_field
from flintcore.proof.hints.asymptote import asymptote
from flintcore.proof.hints.blocks import Arrival, choose_block
from flintcore.proof.hints.frames import Frames
from flintcore.proof.hints.numbers import NOTHING, ball_matrix, dyadic, middle, size, two_to
from flintcore.proof.hints.opening import choose_opening, with_reach
from flintcore.proof.hints.stepping import Stride, Strider, Wish
from flintcore.proof.hypotheses import Refused
from flintcore.proof.link import Link
from flintcore.proof.start import bound_start
from flintcore.proof.tail import entrance
from flintcore.runtime import report, working_precision
from flintcore.series.start import Start
from flintcore.system import Model

MOST_STEPS = 4000
_BLOCK_TRIES = 6
_BLOCK_BITS = 10  # by which a block may exceed the gap that it holds
_GUARD_BITS = 12


@dataclass(frozen=True)
class Aim:
    """In bits: relative to the parameters' units, and for `closeness` to the solution's size."""

    width: int  # of the enclosures
    accuracy: int  # of the candidate
    closeness: int  # to the asymptote, before a block is tried
    sharpness: int  # of the fundamental matrices


class TooCoarse(Refused):
    """The candidate's own error took over first. `factor` times its digits should do."""

    def __init__(self, position: Fraction, factor: float) -> None:
        super().__init__("landing", f"the candidate strays near {float(position):.6g}")
        self.factor = factor


class Orbit:
    def __init__(self, model: Model, start: Start, candidate: Vector, units: Vector, aim: Aim):
        self.model, self.aim, self.units = model, aim, units
        self.field = field = vector_field(model.system)
        self.curve = asymptote(field, model.limits)
        self.series = choose_opening(start, field, candidate, units, aim.accuracy + _GUARD_BITS)
        first = bound_start(self.series)
        self.position, self.width = self.series.end, dyadic(self.series.end - start.system.start, 4)
        named = dict(zip(self.series.parameters, candidate, strict=True))
        self.state = (
            *first.exit[: field.moving],
            *(named[s] for s in field.states[field.moving :]),
        )
        with working_precision(256):
            tangents = ball_matrix(first.jacobian) * ball_matrix(diagonal(units))
            self.frames = Frames(field, tangents, size(self.width))
        # The opening's error is mostly in proportion to its reach, which is not known yet.
        self.links = [
            Link(candidate, (), first.exit, first.jacobian, (Fraction(0),) * len(self.state))
        ]
        self.strides: list[Stride] = []
        self.axes: list[tuple[Matrix, tuple[int, ...]]] = []
        self.magnitude = NOTHING

    def certificate(self) -> Certificate:
        aim, frames, strider = self.aim, self.frames, Strider(self.field)
        tries, next_try = 0, Fraction(0)
        while len(self.strides) < MOST_STEPS:
            self._advance(strider)
            gaps = self._gaps()
            gap = max(
                size(x) - frames.scales[j] for x, j in zip(gaps, self.curve.decaying, strict=True)
            )
            noise = frames.fastest - aim.accuracy
            blur = max(noise + _GUARD_BITS, gap - 4)
            close = self.magnitude - aim.closeness
            wanted = frames.slowest - aim.width - _BLOCK_BITS
            is_lost = noise + _GUARD_BITS > min(close, wanted)
            if max(gap, blur) <= min(close, wanted) and self.position > next_try:
                count = len(self.units)
                arrival = Arrival(
                    self.position, self.state, gaps, frames.scales, frames.frame, count, blur
                )
                try:
                    return self._finish(
                        choose_block(self.field, self.model.limits, self.curve, arrival)
                    )
                except Refused as refusal:
                    tries, next_try, failure = tries + 1, self.position * Fraction(9, 8), refusal
            if tries and (is_lost or tries == _BLOCK_TRIES):
                raise failure
            if is_lost:
                ratio = (aim.width + 48) / max(frames.slowest + self.magnitude - gap, 1)
                raise TooCoarse(
                    self.position,
                    2.0 if noise + _GUARD_BITS > close else min(3.0, max(1.25, ratio)),
                )
        raise Refused("landing", f"the limit is still far after {MOST_STEPS} steps")

    def _gaps(self) -> Vector:
        if self.position <= 0:
            return (two_to(self.magnitude + 64),) * len(self.curve.decaying)
        with working_precision(self.strides[-1].fine.bits):
            centre = evaluate(self.curve.centre, BALLS, {VARIABLE: to_ball(self.position)})
            pairs = zip(self.curve.decaying, centre, strict=True)
            return tuple(dyadic(middle(to_ball(self.state[j]) - value)) for j, value in pairs)

    def _advance(self, strider: Strider) -> None:
        aim, frames, moving = self.aim, self.frames, self.field.moving
        sizes = (
            size(value) - scale
            for value, scale in zip(self.state[:moving], frames.scales, strict=False)
        )
        self.magnitude = max(self.magnitude, *sizes)
        # The box's own size, amplified twice over a step, must stay small beside the solution.
        box = min(frames.slowest - aim.width - self.magnitude, -aim.closeness)
        stretch = max(1.0, min((-box - 18) / 3.4, 12 + aim.width / 20, 64))
        tolerance = frames.fastest - aim.accuracy - _GUARD_BITS - stretch
        wish = Wish(self.width, frames.scales, tolerance, stretch, aim.sharpness)
        stride = strider.stride(self.position, self.state, wish)
        jacobian = tuple(tuple(x.at_one() for x in row) for row in stride.variation)
        entry, self.state = (
            tuple(map(at, stride.orbit)) for at in (Polynomial.at_zero, Polynomial.at_one)
        )
        self.strides.append(stride)
        self.axes.append((frames.frame, frames.scales))
        with working_precision(stride.coarse.bits):
            error = tuple(upper_bound(2 * x) for x in stride.error)
            self.links.append(Link(entry, (), self.state, jacobian, error))
            length = size(stride.width) - math.log2(max(1.0, 0.7 * stride.stretch))
            frames.turn(ball_matrix(jacobian) * ball_matrix(frames.frame), length)
        self.position, self.width = self.position + stride.width, stride.next_width
        report("following the solution", len(self.strides))

    def _finish(self, block: Block) -> Certificate:
        """Run the chain's sweeps on rough errors, to learn how far each link must reach."""
        count, links = len(self.units), self.links
        with working_precision(self.series.opening.fine.bits):
            last = entrance(block, self.position)[0]
        frames = [diagonal(self.units), *(frame for frame, _ in self.axes)]
        joints = [
            *(
                chain.Joint(link.entry, frame)
                for link, frame in zip(links[1:], frames[1:], strict=True)
            ),
            last,
        ]
        with working_precision(chain.BITS):
            parts = zip(links, frames, joints, strict=True)
            radii = chain.settle([chain.couple(*each, count) for each in parts], count)
        levels = [max(map(size, each)) + math.log2(len(each)) + 1 for each in radii]
        steps = tuple(
            Step(
                s.width,
                frame,
                s.orbit,
                s.variation,
                tuple(two_to(level + x) for x in scales),
                s.fine,
                s.coarse,
            )
            for s, (frame, scales), level in zip(self.strides, self.axes, levels[1:], strict=False)
        )
        opening = with_reach(self.series, tuple(unit * two_to(levels[0]) for unit in self.units))
        return Certificate(self.series.names, self.series.candidate, opening, steps, block)

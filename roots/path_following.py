"""Follow one zero of a family of maps as the family's constant moves."""

from collections.abc import Callable, Sequence
from fractions import Fraction

from flintcore.roots.iteration import Sampler, newton
from flintcore.roots.points import Point, shortened, size

BITS = 96
MOST_STEPS = 4000
NUDGE = Fraction(1, 2**40)


def continue_zero(
    family: Callable[[Fraction], Sampler], zero: Point, origin: Fraction, goal: Fraction
) -> tuple[Fraction, Point]:
    """The constant reached, and the zero there. It stops early at a fold or the domain's edge.

    A step counts only if the tangents at both of its ends predict the other end, which a jump to
    a neighbouring branch fails.
    """
    here, direction = origin, 1 if goal > origin else -1
    unit = min(size(origin), size(goal), abs(goal - origin))
    length = min(size(origin), abs(goal - origin)) / 8
    tangent = _tangent(family, zero, here, direction * length) if goal != origin else None
    for _ in range(MOST_STEPS):
        if here == goal or tangent is None or length < max(unit, abs(here)) * NUDGE * 2**8:
            break
        there = goal if length >= abs(goal - here) else shortened(here + direction * length, 48)
        step = there - here
        guess = tuple(shortened(x + step * v, BITS) for x, v in zip(zero, tangent, strict=True))
        slack = [abs(step * v) / 16 + size(x) / 2**12 for x, v in zip(zero, tangent, strict=True)]
        found = newton(family(there), guess, BITS, reach=slack, steps=0)
        onward = found and _tangent(family, found, there, -direction * max(unit, abs(there)))
        if found and onward and _consistent(zero, found, step, tangent, onward, slack):
            here, zero, tangent, length = there, found, onward, abs(step) * 3 / 2
        else:
            length = abs(step) / 2
    return here, zero


def _tangent(
    family: Callable[[Fraction], Sampler], zero: Point, at: Fraction, scale: Fraction
) -> Point | None:
    nudge = scale * NUDGE
    moved = newton(family(at + nudge), zero, BITS, known=40, steps=0)
    return moved and tuple(shortened((a - b) / nudge, 48) for a, b in zip(moved, zero, strict=True))


def _consistent(
    old: Point, new: Point, step: Fraction, before: Point, after: Point, slack: Sequence[Fraction]
) -> bool:
    return all(
        abs(a + step * (v + w) / 2 - b) <= room / 16 and abs(b - step * w - a) <= 2 * room
        for a, b, v, w, room in zip(old, new, before, after, slack, strict=True)
    )

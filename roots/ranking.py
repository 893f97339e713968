"""Pick the root that successive approximations agree on, without knowing the answer."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from flintcore.roots.points import Point, nearest, shared_digits

# A root's score: at most its agreement, and minus infinity if it cannot be the root sought.
Merit = Callable[[Point, float], float]

MOST_DIGITS = 200.0  # the agreement of equal roots
_COMPARED = 3  # each root is compared with so many other sets
_CLEAR_LEAD = 0.5  # the digits by which the best root must lead
_EARLIER_SET = 0.3  # the digits that a root loses if it is not of the last and best set
_FLOAT_GAP = 1e-12  # floats cannot measure a smaller relative distance
_MIRROR_DIGITS = 20  # roots whose absolute values share so many are mirror images
_CLUSTER_DIGITS = 4  # roots that share so many belong to one cluster, however well the orders agree
TRUSTED_DIGITS = 2.0  # fewer shared digits than this arise by chance


class RankedRoot(NamedTuple):
    """A root, and how closely it recurs in the other sets."""

    point: Point
    agreement: float  # digits shared with them
    score: float  # its merit


class _NearestIn:
    """The most digits that a point shares with any member of a set. Floats do the first cut."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._members = [(_floats(point), point) for point in points]

    def __call__(self, point: Point) -> float:
        rough = _floats(point)
        gaps = [
            max(abs(a - b) / (max(abs(a), abs(b)) or 1) for a, b in zip(rough, other, strict=True))
            for other, _ in self._members
        ]
        least = min(gaps)
        if least > _FLOAT_GAP:
            return -math.log10(least)
        close = (p for gap, (_, p) in zip(gaps, self._members, strict=True) if gap <= _FLOAT_GAP)
        return min(MOST_DIGITS, max(shared_digits(point, other) for other in close))


def _floats(point: Point) -> tuple[float, ...]:
    return tuple(map(_float, point))


def _float(value: Fraction) -> float:
    try:
        return max(-1e300, min(float(value), 1e300))
    except OverflowError:
        return 1e300 if value > 0 else -1e300


def rank(
    sets: Sequence[Sequence[Point]], merit: Merit, count: int = 4, spread: float = 1.0
) -> list[RankedRoot]:
    """The best distinct roots of the last two sets, best first, within `spread` digits.

    A root may be missing from one set, when it has met a neighbour and turned complex, so its
    agreement is the mean over the two sets that match it best.
    """
    recent = [points for points in sets if points][-_COMPARED - 1 :]
    finders = [_NearestIn(points) for points in recent]
    ranked = []
    for index in range(max(0, len(recent) - 2), len(recent)):
        others = finders[:index] + finders[index + 1 :]
        ranked += _compared(recent[index], others, _EARLIER_SET * (len(recent) - 1 - index))
    return _best(ranked, merit, count, spread)


def rivals(
    chosen: Point,
    roots: Sequence[Point],
    beside: Sequence[Sequence[Point]],
    merit: Merit,
    count: int = 4,
) -> list[RankedRoot]:
    """The other roots of one set that agree best with the sets beside it."""
    if not roots:
        return []
    sizes = tuple(map(abs, nearest(roots, chosen)))
    others = [
        root for root in roots if shared_digits(tuple(map(abs, root)), sizes) < _MIRROR_DIGITS
    ]
    finders = [_NearestIn(points) for points in beside if points]
    return _best(_compared(others, finders, 0), merit, count)


def _compared(
    points: Sequence[Point], others: Sequence[_NearestIn], penalty: float
) -> list[RankedRoot]:
    ranked = []
    for point in points:
        best = sorted(find(point) for find in others)[-2:]
        agreement = sum(best) / max(1, len(best))
        ranked.append(RankedRoot(point, agreement, agreement - penalty))
    return ranked


def _best(
    ranked: list[RankedRoot], merit: Merit, count: int, spread: float = math.inf
) -> list[RankedRoot]:
    """The best distinct roots. `merit` is slow, so only those that could be kept are scored."""
    kept: list[RankedRoot] = []
    for root in sorted(ranked, key=_order, reverse=True):
        if kept and root.score < kept[0].score - spread:
            break
        if len(kept) >= count and root.score <= kept[count - 1].score:
            break
        if any(other.score >= root.score and _alike(root, other) for other in kept):
            continue
        if (score := merit(root.point, root.score)) > -math.inf:
            scored = sorted([*kept, RankedRoot(root.point, root.agreement, score)], key=_order)
            kept = []
            for each in reversed(scored):
                if not any(_alike(each, better) for better in kept):
                    kept.append(each)
    return kept[:count]


def _order(root: RankedRoot) -> tuple[float, Point]:
    return root.score, root.point


def _alike(root: RankedRoot, better: RankedRoot) -> bool:
    """Whether the root lies in the better root's cluster, or in its mirror image."""
    sizes = (tuple(map(abs, each.point)) for each in (root, better))
    return shared_digits(*sizes) >= max(1.0, min(root.agreement - 1, _CLUSTER_DIGITS))


def is_doubtful(ranked: Sequence[RankedRoot]) -> bool:
    """Whether the best root agrees no better than chance would, or hardly better than a rival."""
    if not ranked or ranked[0].score < TRUSTED_DIGITS:
        return True
    return len(ranked) > 1 and ranked[0].score - ranked[1].score < _CLEAR_LEAD

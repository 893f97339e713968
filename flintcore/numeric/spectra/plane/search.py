"""The eigenvalues in a rectangle, and those nearest to a point."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce

from flint import acb

from flintcore.errors import LimitReached, NoSolution
from flintcore.numeric.spectra.plane.determinant import Determinant
from flintcore.numeric.spectra.plane.legs import place_text
from flintcore.numeric.spectra.plane.rays import Ray
from flintcore.numeric.spectra.plane.refinement import SEARCH_BITS, Determinants, Root, values_at
from flintcore.numeric.spectra.plane.region import NotAnalytic
from flintcore.numeric.spectra.plane.statement import Statement
from flintcore.numeric.spectra.plane.winding import (
    CLUSTER,
    Noisy,
    Rectangle,
    Winding,
    deflated,
    muller,
)
from flintcore.series.floats import Breakdown
from flintcore.series.linear.ball_series import size_of
from flintcore.series.linear.sweep import LIMB_BITS
from flintcore.support.runtime import working_precision

MAX_ZEROS = 2000
_PER_SIDE = 8  # samples of a rectangle
_MARGIN = 0.00137  # by which a rectangle is widened, since an eigenvalue may lie on its side
_SMALLEST = 2.0**-8  # the share of a rectangle that is left out round a branch point
_SMALLEST_NEAR = 2.0**-5  # the same, of the half-side of a square round a guess
_COARSEST = 1 / 8  # the same, along a line of singularities
_MAX_SHRINKS = 8
_MAX_PARTS = 120  # into which a rectangle is divided to avoid branch points
MAX_BITS = 16 * SEARCH_BITS
_FIRST_REACH = 1 / 32  # of the first square round a point, beside the point's modulus
_GROWTH = 2.5  # of each square beside the one before
_FARTHEST = 1000  # times the guess or the natural size: the reach of a search that finds nothing
_MAX_GROWTHS = 40
_AGREED = 1e-3  # between a determinant and the same with a limb fewer
_TIE = 1e-9  # distances that differ by less than this share are equal


@dataclass
class Found:
    roots: list[Root] = field(default_factory=list)
    # Parts of the rectangle in which the determinant is not analytic, each with the reason.
    omitted: list[tuple[Rectangle, str]] = field(default_factory=list)

    def omissions(self, name: str) -> list[str]:
        """A sentence for each connected part that was left out."""
        parts: list[tuple[Rectangle, str]] = []
        for box, reason in self.omitted:
            near = box.widened(box.size)
            while touching := [each for each in parts if near.meets(each[0])]:
                parts = [each for each in parts if each not in touching]
                box = reduce(Rectangle.joined, (other for other, _ in touching), box)
                near = near.joined(box)
            parts.append((box, reason))
        return [
            f"no eigenvalue was sought between {name} = {_corner(box.low, box, -1)} and "
            f"{_corner(box.high, box, 1)}, where {reason}"
            for box, reason in parts
        ]


def _corner(z: complex, box: Rectangle, outward: int) -> str:
    """Rounded outwards."""
    sides = box.high - box.low
    unit = 10.0 ** math.floor(math.log10(min(sides.real, sides.imag) / 2))
    real, imag = (outward * math.ceil(outward * x / unit) * unit for x in (z.real, z.imag))
    return place_text(complex(real, imag), 10)


def within(statement: Statement, wanted: Rectangle, known: Sequence[Root] = ()) -> Found:
    """All in the rectangle, each as often as its multiplicity, and some just outside it."""
    whole, found = wanted.widened(_MARGIN * wanted.size), Found()
    _add(found, statement, [whole], wanted, known, _SMALLEST * whole.size)
    return found


def _add(
    found: Found,
    statement: Statement,
    boxes: list[Rectangle],
    wanted: Rectangle,
    known: Sequence[Root],
    smallest: float,
) -> None:
    """The zeros in the boxes, which are halved where the determinant is not analytic."""
    for parts in range(2 * _MAX_PARTS):
        box = boxes.pop(0)
        try:
            found.roots += _in_part(statement, box, wanted, known)
        except NotAnalytic as failure:
            reason = str(failure)
            # Along a line of singularities the parts double with each halving.
            if box.size < (smallest if parts < _MAX_PARTS else wanted.size * _COARSEST):
                found.omitted.append((box, reason))
            else:
                boxes += box.halves()
        if not boxes:
            return
    raise LimitReached(
        f"the eigenvalues near {statement.eigenvalues[0]} = {place_text(box.centre, 3)} cannot "
        f"be counted, as {reason}; keep the rectangle away from there"
    )


def nearest(statement: Statement, centre: complex, number: int = 1) -> Found:
    """So many, in order of distance. In a tie, the one to the right or above is first."""
    reach = _FIRST_REACH * abs(centre) or natural_size(statement)
    known, reach = _by_iteration(statement, centre, reach) if centre else ([], reach)
    if known and number == 1:
        reach = min(reach, 1.1 * abs(known[0].rough[0] - centre) + reach / 16)
    found, inner, first = Found(), None, reach
    for _ in range(_MAX_GROWTHS):
        # The squares are a little off centre, so that no side lies on a line of symmetry.
        box = Rectangle.around(centre + _MARGIN * reach * (1 + 2j), reach * (1 + 3 * _MARGIN))
        try:
            _add(found, statement, box.without(inner), box, known, _SMALLEST_NEAR * reach)
        except (LimitReached, Breakdown) as failure:
            if len(roots := found.roots or known) < number:
                raise NoSolution(
                    f"no eigenvalue was found near {place_text(centre)}; further out, {failure}"
                ) from None
            return Found(by_distance(roots, centre)[:number], [(box, "they cannot be counted")])
        roots = by_distance(found.roots, centre)[:number]
        farthest = abs(roots[-1].rough[0] - centre) if len(roots) == number else math.inf
        if farthest <= reach:
            return Found(
                roots, [e for e in found.omitted if abs(e[0].nearest(centre) - centre) < farthest]
            )
        if sum(part.area for part, _ in found.omitted) > box.area / 2:
            raise NoSolution(
                f"the eigenvalues near {place_text(centre)} cannot be counted, as "
                f"{found.omitted[-1][1]}; check the conditions, or give near= another value"
            )
        # The cost of a square grows with it, and most problems that have shown none have none.
        if not found.roots and reach > _FARTHEST * max(abs(centre), first):
            break
        inner, reach = box, min(_GROWTH * reach, max(farthest, 1.1 * reach))
    raise NoSolution(
        f"there are {len(found.roots)} eigenvalues within {reach:.2g} of {place_text(centre)}; "
        "ask for fewer, or give near= or within= to look elsewhere"
    )


def from_guess(statement: Statement, guess: Sequence[complex]) -> Root:
    """By Newton's method with short steps, for several eigenvalues or along a sweep."""
    point = tuple(map(acb, guess))
    for _ in range(4 * _MAX_GROWTHS):
        scales = tuple(abs(complex(z)) or 1.0 for z in point)
        root = Root(statement, tuple(map(complex, point)), scales)
        determinants = root.determinants(SEARCH_BITS)
        with working_precision(determinants[0].region.precision):
            changes = root.correction(determinants, point, 32)
            size = max(size_of(c) - math.log2(s) for c, s in zip(changes, scales, strict=True))
            share = min(1.0, 2 ** min(-3 - size, 0))
            point = tuple((z - share * c).mid() for z, c in zip(point, changes, strict=True))
        if size < -20:
            values = values_at(statement, point)
            if not all(
                each.is_meant(values) and each.meets_limits(values) for each in determinants
            ):
                break
            return Root(statement, tuple(map(complex, point)), scales)
    raise NoSolution(
        "Newton's method found no eigenvalues from those values; give near= better ones"
    )


def natural_size(statement: Statement) -> float:
    """A modulus of the eigenvalue at which the determinant begins to change."""
    size = 1.0
    for direction in (-1, 1, -1):
        for _ in range(_MAX_GROWTHS // 2):
            change = _change(statement, size * (0.8 + 0.6j))
            if not (change > 4 if direction < 0 else change < 1 / 16):
                break
            size *= 2.0 ** (direction * min(max(abs(math.log2(change or 1e-9)), 1), 16))
        else:
            return 1.0
    return size


def _change(statement: Statement, z: complex) -> float:
    """The second derivative of log D by log z."""
    box = Rectangle.around(z, abs(z) / 8)
    try:
        [determinant] = _determinants(statement, box, z).at(SEARCH_BITS)
        with working_precision(determinant.region.precision):
            here, smaller = values_at(statement, [z]), values_at(statement, [z / 64])
            rays = (each for each in determinant.starts.values() if isinstance(each, Ray))
            if any(each.is_swamped(here, smaller) for each in rays):
                return math.inf
            a, b, c = (
                _function(statement, determinant)(acb(z) * acb(k * 2.0**-16).exp())
                for k in (-1, 0, 1)
            )
            return abs(complex(a * c / (b * b) - 1)) * 2.0**32
    except Breakdown:  # mostly because the solutions vary too fast
        return math.inf


_TOO_NOISY = f"the determinant cancels beyond {MAX_BITS} bits"
_TOO_NOISY += "; take a smaller rectangle, or check that not every number is an eigenvalue"


def _precisions() -> Iterator[int]:
    bits = SEARCH_BITS
    while bits <= MAX_BITS:
        yield bits
        bits += SEARCH_BITS * max(bits // SEARCH_BITS // 2, 1)


def _determinants(statement: Statement, box: Rectangle, reference: complex) -> Determinants:
    return Determinants(statement, [reference], [[z] for z in box.boundary(_PER_SIDE)])


def _serves(determinants: Determinants, box: Rectangle, reference: complex) -> bool:
    """Whether they were laid out for a larger rectangle, and mean the same at the reference."""
    corners = [z[0] for z in determinants.samples[:: 2 * _PER_SIDE]]
    if not all(z in Rectangle(*corners) for z in (box.low, box.high)):
        return False
    return determinants.at(SEARCH_BITS)[0].is_meant(values_at(determinants.statement, [reference]))


def _function(statement: Statement, determinant: Determinant) -> Callable[[acb], acb]:
    return lambda z: determinant(values_at(statement, [z]))


def by_distance(roots: Sequence[Root], centre: complex) -> list[Root]:
    def key(root: Root) -> float:
        offset = root.rough[0] - centre
        return abs(offset) - _TIE * (offset.real + offset.imag / 8)

    return sorted(roots, key=key)


def _by_iteration(statement: Statement, centre: complex, reach: float) -> tuple[list[Root], float]:
    """A zero, if one is soon found, and a reach within which the determinant is analytic."""
    for _ in range(_MAX_SHRINKS):
        box = Rectangle.around(centre, 1.01 * reach)
        try:
            determinants = _determinants(statement, box, centre)
            [determinant] = determinants.at(SEARCH_BITS)
            with working_precision(determinant.region.precision):
                zero = muller(_function(statement, determinant), centre, reach / 16, box)
        except NotAnalytic:
            reach /= 3
            continue
        zeros = [zero] if zero is not None and zero in box else []
        return _roots(statement, determinants, SEARCH_BITS, zeros, box), reach
    return [], reach * 3**_MAX_SHRINKS


def _in_part(
    statement: Statement, box: Rectangle, wanted: Rectangle, known: Sequence[Root]
) -> list[Root]:
    """If a cut crosses the rectangle, the determinant of each side is continued over it all."""
    inner = Rectangle(wanted.nearest(box.low), wanted.nearest(box.high))
    points = [z + (inner.centre - z) / 1000 for z in (inner.centre, *inner.boundary(1))]
    roots: list[Root] = []
    shared = known[0].shared if known else None
    while points:
        if shared is not None and _serves(shared, box, points[0]):
            determinants, [determinant], shared = shared, shared.at(SEARCH_BITS), None
        else:
            determinants = _determinants(statement, box, points[0])
            [determinant] = determinants.at(LIMB_BITS)
        zeros = [each.rough[0] for each in known if each.rough[0] in box]
        zeros = [z for z in zeros if determinant.is_meant(values_at(statement, [z]))]
        bits = SEARCH_BITS
        if not _has_only(statement, determinant, box, zeros):
            zeros, bits = _zeros(statement, determinants, box, zeros)
        earlier = [each.rough[0] for each in roots]
        if fresh := [
            z for z in zeros if all(abs(z - other) > CLUSTER * box.size for other in earlier)
        ]:
            roots += _roots(statement, determinants, bits, fresh, box)
        points = [z for z in points[1:] if not determinant.is_meant(values_at(statement, [z]))]
    return roots


def _has_only(
    statement: Statement, determinant: Determinant, box: Rectangle, zeros: Sequence[complex]
) -> bool:
    """Whether a count with few bits shows that there is no other zero, as in most boxes."""
    function = deflated(lambda z: determinant(values_at(statement, [z]), LIMB_BITS), zeros)
    with suppress(Noisy, NotAnalytic), working_precision(determinant.region.precision):
        winding = Winding(function, box, is_rough=True)
        return not winding.count(box)[0] and (bool(zeros) or not winding.is_flat())
    return False


def _zeros(
    statement: Statement, determinants: Determinants, box: Rectangle, known: list[complex]
) -> tuple[list[complex], int]:
    """With the precision that sufficed."""
    for bits in _precisions():
        [determinant] = determinants.at(bits)
        with suppress(Noisy), working_precision(determinant.region.precision):
            winding = Winding(deflated(_function(statement, determinant), known), box)
            if (total := winding.count(box)[0]) > MAX_ZEROS:
                raise LimitReached(
                    f"the rectangle holds {total} eigenvalues, and the limit is {MAX_ZEROS}; "
                    "divide it"
                )
            if winding.is_flat() and not known:
                values = values_at(statement, [box.low])
                ratio = determinant(values, bits - LIMB_BITS) / determinant(values)
                if not abs(complex(ratio) - 1) < _AGREED:
                    raise Noisy("the determinant changes with the precision")
            return known + winding.zeros(), bits
        known = []  # they were found with too few bits
    raise LimitReached(_TOO_NOISY)


def _roots(
    statement: Statement,
    determinants: Determinants,
    bits: int,
    zeros: Sequence[complex],
    box: Rectangle,
) -> list[Root]:
    clusters: list[list[complex]] = []
    for z in zeros:
        near = [each for each in clusters if abs(z - each[0]) < 4 * CLUSTER * box.size]
        if near:
            near[0].append(z)
        else:
            clusters.append([z])
    roots, [determinant] = [], determinants.at(bits)
    for cluster in clusters:
        centre = sum(cluster) / len(cluster)
        values = values_at(statement, [centre])
        if determinant.is_meant(values) and determinant.meets_limits(values):
            scale = min([box.size, *(abs(z - centre) for z in zeros if z not in cluster)])
            for k in range(determinant.vanishes(values), len(cluster)):
                roots.append(
                    Root(statement, (centre,), (scale,), len(cluster), k, bits, determinants)
                )
    return roots

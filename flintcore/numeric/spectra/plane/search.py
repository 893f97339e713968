"""The eigenvalues in a rectangle, and those nearest to a point."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce

from flint import acb

from flintcore.errors import LimitReached, NoSolution
from flintcore.numeric.spectra.plane.legs import place_text
from flintcore.numeric.spectra.plane.rays import Ray
from flintcore.numeric.spectra.plane.refinement import LocalDeterminant, Root, values_at
from flintcore.numeric.spectra.plane.region import precision_for
from flintcore.numeric.spectra.plane.statement import Statement
from flintcore.numeric.spectra.plane.tuning import (
    CLUSTER,
    FARTHEST,
    LEFT_OUT,
    MARGIN,
    MAX_BITS,
    MAX_PARTS,
    MAX_STEPS,
    MAX_ZEROS,
    NEGLIGIBLE,
    SAMPLES,
    SEARCH_BITS,
)
from flintcore.numeric.spectra.plane.winding import (
    Noisy,
    Rectangle,
    Winding,
    deflated,
    muller,
)
from flintcore.series.floats import Breakdown
from flintcore.series.linear.algebra import NotAnalytic
from flintcore.series.linear.sweep import LIMB_BITS
from flintcore.support.runtime import working_precision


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


@dataclass
class _Search(Found):
    known: Sequence[Root] = ()  # found beforehand
    centre: complex = 0j
    number: float = math.inf  # of the zeros nearest to the centre, which alone are wanted

    def nearest(self) -> tuple[list[Root], float]:
        """The wanted ones so far, and the distance within which any other would replace one."""
        if len(self.roots) < self.number:
            return self.roots, math.inf
        roots = by_distance(self.roots, self.centre)[: int(self.number)]
        return roots, abs(roots[-1].rough[0] - self.centre)

    def add(
        self, statement: Statement, boxes: list[Rectangle], wanted: Rectangle, smallest: float
    ) -> None:
        """The zeros in the boxes, which are divided where the determinant is not analytic."""
        for parts in range(2 * MAX_PARTS):
            box = boxes.pop(0)
            if (farthest := self.nearest()[1]) < math.inf:
                box = box.within(Rectangle.around(self.centre, farthest + wanted.size / 32))
            try:
                self.roots += _in_part(statement, box, wanted, self.known) if box.area else []
            except NotAnalytic as failure:
                reason = str(failure)
                # Along a line of singularities the parts double with each halving.
                if box.size < (smallest if parts < MAX_PARTS else wanted.size / 8):
                    self.omitted.append((box, reason))
                elif failure.weights is None:
                    boxes += box.halves()
                else:
                    boxes += box.parts_round(complex(failure.weights @ box.boundary(SAMPLES)))
            if not boxes:
                return
        raise LimitReached(
            f"the eigenvalues near {statement.eigenvalues[0]} = {place_text(box.centre, 3)} cannot "
            f"be counted, as {reason}; keep the rectangle away from there"
        )


def within(statement: Statement, wanted: Rectangle) -> Found:
    """All in the rectangle, each as often as its multiplicity, and some just outside it."""
    whole, search = wanted.widened(MARGIN * wanted.size), _Search()
    search.add(statement, [whole], wanted, LEFT_OUT * whole.size)
    return search


def nearest(statement: Statement, centre: complex, number: int = 1) -> Found:
    """The `number` zeros nearest to `centre`. In a tie, the one to the right or above is first."""
    reach = abs(centre) / 32 or natural_size(statement)
    known, reach = _by_iteration(statement, centre, reach) if centre else ([], reach)
    if known and number == 1:
        reach = min(reach, 1.1 * abs(known[0].rough[0] - centre) + reach / 16)
    search, inner, first = _Search([], [], known, centre, number), None, reach
    for _ in range(MAX_STEPS):
        # The squares are a little off centre, so that no side lies on a line of symmetry.
        box = Rectangle.around(centre + MARGIN * reach * (1 + 2j), reach * (1 + 3 * MARGIN))
        try:
            search.add(statement, box.without(inner), box, 4 * LEFT_OUT * box.size)
        except (LimitReached, Breakdown) as failure:
            if len(roots := search.roots or known) < number:
                raise NoSolution(
                    f"no eigenvalue was found near {place_text(centre)}; further out, {failure}"
                ) from None
            return Found(by_distance(roots, centre)[:number], [(box, "they cannot be counted")])
        roots, farthest = search.nearest()
        if farthest <= reach:
            near = [e for e in search.omitted if abs(e[0].nearest(centre) - centre) < farthest]
            return Found(roots, near)
        if sum(part.area for part, _ in search.omitted) > box.area / 2:
            raise NoSolution(
                f"the eigenvalues near {place_text(centre)} cannot be counted, as "
                f"{search.omitted[-1][1]}; check the conditions, or give near= another value"
            )
        # The cost of a square grows with it, and most problems that have shown none have none.
        if not roots and reach > FARTHEST * max(abs(centre), first):
            break
        inner, reach = box, min(2 * reach, max(farthest, 1.1 * reach))
    raise NoSolution(
        f"there are {len(search.roots)} eigenvalues within {reach:.2g} of {place_text(centre)}; "
        "ask for fewer, or give near= or within= to look elsewhere"
    )


def from_guess(statement: Statement, point: Sequence[complex]) -> Root:
    """By Newton's method with short steps, for several eigenvalues."""
    for _ in range(4 * MAX_STEPS):
        root = Root(statement, tuple(point), tuple(abs(z) or 1.0 for z in point))
        size = root.distance(changes := root.correction(point))
        point = [z - change / max(8 * size, 1) for z, change in zip(point, changes, strict=True)]
        if size < CLUSTER:
            if found := root.moved(point):
                return found
            break
    raise NoSolution(
        "Newton's method found no eigenvalues from those values; give near= better ones"
    )


def by_distance(roots: Sequence[Root], centre: complex) -> list[Root]:
    def key(root: Root) -> float:
        offset = root.rough[0] - centre
        return abs(offset) - NEGLIGIBLE * (offset.real + offset.imag / 8)

    return sorted(roots, key=key)


def natural_size(statement: Statement) -> float:
    """A modulus of the eigenvalue at which the determinant begins to change."""
    size = 1.0
    for direction in (-1, 1, -1):
        for _ in range(MAX_STEPS // 2):
            change = _change(statement, size * (0.8 + 0.6j))
            if not (change > 4 if direction < 0 else change < 1 / 16):
                break
            size *= 2.0 ** (direction * min(max(abs(math.log2(change or 1e-9)), 1), 16))
        else:
            return 1.0
    return size


def _change(statement: Statement, z: complex) -> float:
    """The second derivative of log D by log z. It is infinite if the solutions vary too fast."""
    patch = LocalDeterminant(statement, Rectangle.around(z, abs(z) / 8), z)
    with suppress(Breakdown), working_precision(precision_for(SEARCH_BITS)):
        here, smaller = values_at(statement, [z]), values_at(statement, [z / 64])
        starts = patch.at(SEARCH_BITS)[0].starts.values()
        if not any(isinstance(each, Ray) and each.is_swamped(here, smaller) for each in starts):
            a, b, c = (patch.function(SEARCH_BITS)(z * acb(k / 2**16).exp()) for k in (-1, 0, 1))
            return abs(complex(a * c / (b * b) - 1)) * 2.0**32
    return math.inf


def _by_iteration(statement: Statement, centre: complex, reach: float) -> tuple[list[Root], float]:
    """A zero, if one is soon found, and a reach within which the determinant is analytic."""
    for own in (reach / 3**k for k in range(8)):
        patch = LocalDeterminant(statement, Rectangle.around(centre, 1.01 * own), centre)
        with suppress(NotAnalytic), working_precision(precision_for(SEARCH_BITS)):
            functions = (patch.function(SEARCH_BITS, fewer) for fewer in (0, LIMB_BITS))
            zero = muller(centre, own / 16, patch.box, *functions)
            zeros = [zero] if zero is not None and zero in patch.box else []
            return _roots(patch, SEARCH_BITS, zeros, patch.box), own
    return [], reach


def _in_part(
    statement: Statement, box: Rectangle, wanted: Rectangle, known: Sequence[Root]
) -> list[Root]:
    """If a branch cut crosses the rectangle, each side's determinant is continued over it all."""
    inner = box.within(wanted)
    middle = inner.centre + MARGIN * (inner.high - inner.low)  # a branch point may be the centre
    points, roots = [z + (middle - z) / 1000 for z in (middle, *inner.boundary(1))], list[Root]()
    shared = known[0].shared if known else None
    while points:
        if shared and box.within(shared.box) == box and shared.is_meant(points[0]):
            patch, bits, shared = shared, SEARCH_BITS, None
        else:
            patch, bits = LocalDeterminant(statement, box, points[0]), LIMB_BITS
        zeros = [z for each in known if (z := each.rough[0]) in box and patch.is_meant(z)]
        if _has_only(patch, bits, box, zeros):
            bits = SEARCH_BITS
        else:
            zeros, bits = _zeros(patch, box, zeros)
        earlier = [each.rough[0] for each in roots]
        if fresh := [z for z in zeros if all(abs(z - w) > CLUSTER * box.size for w in earlier)]:
            roots += _roots(patch, bits, fresh, box)
        points = [z for z in points[1:] if not patch.is_meant(z)]
    return roots


def _has_only(patch: LocalDeterminant, bits: int, box: Rectangle, zeros: Sequence[complex]) -> bool:
    """Whether a count in doubles shows that there is no other zero, as in most boxes."""
    winding = Winding(deflated(patch.function(bits, LIMB_BITS), zeros), box, is_rough=True)
    with suppress(Noisy, NotAnalytic), working_precision(precision_for(bits)):
        return not winding.count(box)[0] and (bool(zeros) or not winding.is_flat())
    return False


def _zeros(
    patch: LocalDeterminant, box: Rectangle, known: list[complex]
) -> tuple[list[complex], int]:
    """With the precision that sufficed."""
    bits = SEARCH_BITS
    while bits <= MAX_BITS:
        fine, coarse = (patch.function(bits, fewer) for fewer in (0, bits - LIMB_BITS))
        with suppress(Noisy), working_precision(precision_for(bits)):
            winding = Winding(deflated(fine, known), box)
            if (total := winding.count(box)[0]) > MAX_ZEROS:
                raise LimitReached(
                    f"the rectangle holds {total} eigenvalues, and the limit is {MAX_ZEROS}; "
                    "divide it"
                )
            is_doubtful = winding.is_flat() and not known
            if (
                is_doubtful
                and not abs(complex(coarse(acb(box.low)) / fine(acb(box.low))) - 1) < 1e-3
            ):
                raise Noisy("the determinant changes with the precision")
            return known + winding.zeros(), bits
        known = []  # they were found with too few bits
        bits += SEARCH_BITS * max(bits // SEARCH_BITS // 2, 1)
    raise LimitReached(
        f"the determinant cancels beyond {MAX_BITS} bits; take a smaller rectangle, or check "
        "that not every number is an eigenvalue"
    )


def _roots(
    patch: LocalDeterminant, bits: int, zeros: Sequence[complex], box: Rectangle
) -> list[Root]:
    clusters: dict[complex, list[complex]] = {}
    for z in zeros:
        first = next((w for w in clusters if abs(z - w) < 4 * CLUSTER * box.size), z)
        clusters.setdefault(first, []).append(z)
    roots, [determinant], statement = [], patch.at(bits), patch.statement
    for cluster in clusters.values():
        values = values_at(statement, [centre := sum(cluster) / len(cluster)])
        if determinant.is_meant(values) and determinant.meets_limits(values):
            scale = min([box.size, *(abs(z - centre) for z in zeros if z not in cluster)])
            for k in range(determinant.vanishes(values), len(cluster)):
                roots.append(Root(statement, (centre,), (scale,), len(cluster), k, bits, patch))
    return roots

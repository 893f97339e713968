"""Choose eigenvalues in the complex plane: by a rectangle, by distance, or from a stored result."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from flintcore.errors import InputError, LimitReached
from flintcore.expressions.model import Model
from flintcore.numbers.complex_values import ExactComplex
from flintcore.numeric.spectra.plane import search
from flintcore.numeric.spectra.plane.modes import PlaneMode
from flintcore.numeric.spectra.plane.refinement import Root
from flintcore.numeric.spectra.plane.scattering import Scattering, is_scattering
from flintcore.numeric.spectra.plane.statement import Statement, read
from flintcore.numeric.spectra.plane.tuning import MAX_BITS, NEGLIGIBLE, SEARCH_BITS
from flintcore.numeric.spectra.plane.winding import Rectangle
from flintcore.series.floats import Breakdown
from flintcore.support.limits import check_count


def by_distance(
    statement: Statement, near: Mapping[str, complex], indices: Sequence[int]
) -> list[PlaneMode]:
    """The eigenvalues at these places in order of their distance from `near`, or else from zero."""
    names = statement.eigenvalues
    try:
        if len(names) > 1 or statement.constraints:
            if set(near) != set(names) or list(indices) != [0]:
                raise InputError(
                    f"this finds {' and '.join(names)} from a first guess; give near= a value of "
                    f"{'each' if names[1:] else 'it'}, and ask for one mode"
                )
            return [
                PlaneMode(search.from_guess(statement, [near[name] for name in names])).explained()
            ]
        found = search.nearest(statement, near.get(names[0], 0j), max(indices) + 1)
        notes = tuple(found.omissions(names[0]))
        if not near:
            order = (
                "the eigenvalue of least modulus" if list(indices) == [0] else "in order of modulus"
            )
            notes = (f"this is {order}; near= or within= chooses others", *notes)
        return _first_explained([PlaneMode(found.roots[k], k, notes) for k in indices])
    except Breakdown as failure:
        raise _broken(failure) from None


def inside(
    statement: Statement, low: ExactComplex, high: ExactComplex, centre: complex = 0j
) -> tuple[list[PlaneMode], list[str]]:
    """The modes in a closed rectangle, nearest to `centre` first, and notes on the search."""
    if len(statement.eigenvalues) > 1 or statement.constraints:
        raise InputError("within= needs a problem with one free eigenvalue; use near=")
    box = Rectangle(complex(low), complex(high))
    # Its corners are floats, so it must not be too small beside its distance from zero.
    box = box.widened(
        max(100 * NEGLIGIBLE * abs(box.centre) - box.size, 0) or (0 if box.size else 1)
    )
    try:
        found = search.within(statement, box)
        kept = [each for each in found.roots if _is_inside(each, low, high, box.size)]
        ordered = search.by_distance(kept, centre)
        modes = _first_explained([PlaneMode(each, k) for k, each in enumerate(ordered)])
    except Breakdown as failure:
        raise _broken(failure) from None
    return modes, found.omissions(statement.eigenvalues[0])


def resumed(model: Model, index: int, sketch: Mapping[str, Any]) -> PlaneMode | Scattering:
    """From `PlaneMode.sketch`."""
    if is_scattering(model):
        return Scattering(model)
    statement = read(model)
    if statement is None or len(sketch["plane"]) != len(statement.eigenvalues):
        raise InputError("the stored mode does not belong to its problem; solve it again")
    rough = tuple(complex(real, imag) for real, imag, _ in sketch["plane"])
    scales = tuple(abs(float(scale)) for _, _, scale in sketch["plane"])
    size = check_count("a multiplicity", sketch["cluster"][1], 1, 64)
    member = check_count("a member of a cluster", sketch["cluster"][0], 0, size - 1)
    bits = check_count("a precision", sketch["bits"], SEARCH_BITS, MAX_BITS)
    return PlaneMode(Root(statement, rough, scales, size, member, bits - bits % SEARCH_BITS), index)


def _first_explained(modes: list[PlaneMode]) -> list[PlaneMode]:
    """The waves of the others mean the same, with their own numbers."""
    return [each.explained() for each in modes[:1]] + modes[1:]


def _is_inside(root: Root, low: ExactComplex, high: ExactComplex, size: float) -> bool:
    """Near a side 30 digits decide. One that cannot be told from a point of the side is inside."""
    box = Rectangle(complex(low), complex(high))
    surely, perhaps = (root.rough[0] in box.widened(k * NEGLIGIBLE * size) for k in (-10, 10))
    if surely or not perhaps:
        return surely
    [name] = root.statement.eigenvalues
    value: Any = PlaneMode(root).parameters(102)[name].estimate(30)
    parts = ((value.real, low.real, high.real), (value.imag, low.imag, high.imag))
    return all(a - Fraction(x.error) <= x.value <= b + Fraction(x.error) for x, a, b in parts)


def _broken(failure: Breakdown) -> LimitReached:
    return LimitReached(
        f"the eigenvalues cannot be found: {failure}; check the coefficients and near="
    )

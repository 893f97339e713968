"""Linear problems in the complex plane: when they are meant, and how `near` and `within` read."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING, Any

from flintcore.errors import InputError, Unsupported
from flintcore.numbers.complex_values import (
    ExactComplex,
    exact_complex,
    has_imaginary_part,
    parts_of,
)
from flintcore.numeric.trajectory import Trajectory
from flintcore.problem import Problem
from flintcore.problem.verb_checks import check_near
from flintcore.support.limits import brief

if TYPE_CHECKING:
    from flintcore.numeric.spectra.plane.statement import Statement

EXTRAS = ("complex", "waves", "behaviours")  # of a model, which the matching determinant takes
_LARGEST = Fraction(10**100)  # the search works in floats, and multiplies them


def find(problem: Problem, nodes: int | None, near: Any) -> Trajectory | None:
    """The solution of a scattering problem, or of an eigenproblem with complex text or `near`.

    None for any other problem.
    """
    if not (problem.model.is_complex or has_imaginary_part(near)) or problem.model.extras - set(
        EXTRAS
    ):
        return None
    from flintcore.numeric.spectra.plane.choosing import by_distance
    from flintcore.numeric.spectra.plane.scattering import Scattering, is_scattering
    from flintcore.numeric.spectra.plane.statement import read

    if is_scattering(problem.model):
        return Scattering(problem.model)
    if (statement := read(problem.complex_model())) is None:
        return None
    return by_distance(statement, guesses(statement, near), [nodes or 0])[0]


def is_in_plane(trajectory: Trajectory) -> bool:
    plain = getattr(trajectory, "plain", trajectory)  # that of a problem whose jumps were removed
    return plain.is_in_plane


def resumed(problem: Problem, index: int, sketch: Any) -> Trajectory | None:
    """The solution in the complex plane that a sketch describes, or None for any other sketch."""
    if not isinstance(sketch, dict) or "plane" not in sketch:
        return None
    from flintcore.numeric.spectra.plane import choosing

    return choosing.resumed(problem.complex_model(), index, sketch)


def statement_of(problem: Problem) -> Statement:
    from flintcore.numeric.spectra.plane.statement import read

    problem.model.check_extras(EXTRAS, "spectrum")
    if (statement := read(problem.complex_model())) is None:
        raise Unsupported(
            "a spectrum needs linear homogeneous equations and conditions with an eigenvalue; "
            "use solve with near= for each solution"
        )
    return statement


def guesses(statement: Statement, near: Any) -> dict[str, complex]:
    names = statement.eigenvalues
    real, imag = (check_near(parts_of(near, part), names) for part in ("real", "imag"))
    return {names[k]: complex(_moderate(real[k]), _moderate(imag[k])) for k in real}


def _moderate(value: Fraction) -> Fraction:
    if value and not 1 / _LARGEST < abs(value) < _LARGEST:
        raise InputError("near and within must lie between 1e-100 and 1e100; rescale the problem")
    return value


def check_within(within: Any) -> tuple[ExactComplex, ExactComplex]:
    """The lower left and the upper right corner, from any two that are opposite."""
    corners = within.split(":") if isinstance(within, str) else within
    if not isinstance(corners, list | tuple) or len(corners) != 2:
        raise InputError(
            f'within must be two opposite corners of a rectangle, as ("0 - 1i", "1") is, '
            f"not {brief(within)}"
        )
    a, b = map(exact_complex, corners)
    real, imag = (sorted(map(_moderate, pair)) for pair in ((a.real, b.real), (a.imag, b.imag)))
    return ExactComplex(real[0], imag[0]), ExactComplex(real[1], imag[1])

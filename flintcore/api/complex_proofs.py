"""Proofs of complex eigenvalues: offer the solver's paths to the writer, and wrap the result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import combinations
from typing import Any

from flintcore.analysis.normal_form import IRRATIONAL, rough_place
from flintcore.api.solution import Solution
from flintcore.errors import InputError, LimitReached, NotProved
from flintcore.expressions.model import Functional
from flintcore.numbers.balls import midpoint_and_radius
from flintcore.numbers.complex_values import ComplexEnclosure, ExactComplex
from flintcore.numeric.accuracy import working_bits
from flintcore.numeric.spectra.plane.frobenius import SeriesStart
from flintcore.numeric.spectra.plane.layout import PathLayout
from flintcore.numeric.spectra.plane.modes import PlaneMode
from flintcore.numeric.spectra.plane.profiles import rounding
from flintcore.numeric.spectra.plane.rays import Ray
from flintcore.numeric.spectra.plane.refinement import values_at
from flintcore.numeric.spectra.plane.region import bits_for
from flintcore.numeric.spectra.plane.starts import PathStart, Regular
from flintcore.problem import Problem
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.linear.theorem import LinearProof
from flintcore.proof.check.linear_certificate import Complex
from flintcore.proof.write.linear.paths import RaySketch, SeriesSketch, Sketch
from flintcore.proof.write.linear.search import prove_count, prove_isolated
from flintcore.series.floats import Breakdown
from flintcore.support.frozen import FrozenMap
from flintcore.support.runtime import working_precision

_MARGINS = (Fraction(1, 2000), Fraction(1, 10**7))  # of a rectangle, whose sides may hold zeros


def certify_mode(
    solution: Solution, digits: int, values: Mapping[str, Functional], source: Mapping[str, Any]
) -> Solution:
    """Prove a solution that the matching determinant gave."""
    mode, estimate = solution._trajectory, solution.refined(digits)
    try:
        if not isinstance(mode, PlaneMode):
            raise Refused("eigenproblem", "it takes no scattered waves, jumps or deltas")
        require(mode.root.multiplicity == 1, "isolation", "it is multiple, or very near another")
        proof = replace(_isolated(mode, estimate), source=source)
        for each in values.values():
            proof.enclose(each)
    except NotProved as refusal:
        raise NotProved(refusal.reason, estimate) from None
    except Breakdown as error:
        raise NotProved(Refused("ray", str(error)).reason, estimate) from None
    except (InputError, LimitReached) as error:
        reason = Refused("shape", f"none could be written, as {error}").reason
        raise NotProved(reason, estimate) from None
    parameters = FrozenMap((name, proof.parameters[name]) for name in estimate.parameters)
    return replace(estimate, parameters=parameters, proof=proof, _prove=_proved_value)  # type: ignore[arg-type]


def counted(
    problem: Problem,
    corners: tuple[ExactComplex, ExactComplex],
    levels: Sequence[Solution],
    source: Mapping[str, Any],
) -> LinearProof:
    """A proof that a rectangle a little larger than the one asked holds only these levels."""
    model, (low, high) = problem.complex_model(), corners
    require(not (model.left.is_infinite or model.right.is_infinite), "count", "an end is infinite")
    boxes = [level.parameters[model.symbols[0]] for level in levels]
    require(
        not any(_overlap(a, b) for a, b in combinations(boxes, 2)), "count", "two levels overlap"
    )
    size = max(high.real - low.real, high.imag - low.imag) or Fraction(1)
    first, last = (rough_place(end.place, 1) for end in (model.left, model.right))
    meeting = Fraction(first + IRRATIONAL * (last - first))
    for share in _MARGINS:
        margin = Fraction(10) ** math.floor(math.log10(share * size))
        lower, upper = (
            (Fraction(z.real + s * margin), Fraction(z.imag + s * margin))
            for z, s in ((low, -1), (high, 1))
        )
        proof = prove_count(
            model, levels[0].digits if levels else 1, lower, upper, meeting, float(margin / size)
        )
        is_inside = all(
            a < part.lower and part.upper < b
            for box in boxes
            for part, a, b in zip((box.real, box.imag), lower, upper, strict=True)
        )
        if is_inside and proof.count == len(levels):
            return replace(proof, source=source)
    raise Refused("count", f"it holds {proof.count} eigenvalues, and {len(levels)} were found")


def _overlap(a: ComplexEnclosure, b: ComplexEnclosure) -> bool:
    return all(
        x.lower <= y.upper and y.lower <= x.upper for x, y in ((a.real, b.real), (a.imag, b.imag))
    )


def _proved_value(solution: Solution, text: str, functional: Functional) -> Any:
    assert solution.proof is not None
    try:
        return solution.proof.enclose(functional)
    except Refused as refusal:
        raise NotProved(refusal.reason, solution.refined(solution.digits)) from None


def _isolated(mode: PlaneMode, estimate: Solution) -> LinearProof:
    root, names = mode.root, mode.statement.eigenvalues
    parts = [
        (scale, part)
        for name, scale in zip(names, root.scales, strict=True)
        for part in (estimate[name].real, estimate[name].imag)
    ]
    # A small part needs digits of its own, and a part that is zero needs them after the point.
    spare = max(
        math.log2(scale) - (_log2(part.value) if part.value else 0) for scale, part in parts
    )
    wanted = working_bits(estimate.digits) + math.ceil(spare)
    return prove_isolated(
        mode.model, estimate.digits, partial(_centre, mode), root.scales, _sketches(mode), wanted
    )


def _log2(value: Fraction) -> int:
    return value.numerator.bit_length() - value.denominator.bit_length()


def _centre(mode: PlaneMode, bits: int) -> list[Complex]:
    """A part that a condition sets, as Im(c) = 0 does, must be exact."""
    found = []
    for z, scale in zip(
        mode.root.at(bits_for(bits) + mode.extra_bits), mode.root.scales, strict=True
    ):
        unit, parts = Fraction(2) ** (math.floor(math.log2(scale)) - bits), []
        for part in (z.real, z.imag):
            value = midpoint_and_radius(part)[0]
            simple = value.limit_denominator(10**9)
            parts.append(simple if abs(simple - value) < 256 * unit else round(value / unit) * unit)
        found.append((parts[0], parts[1]))
    return found


def _sketches(mode: PlaneMode) -> list[Sketch]:
    root, found = mode.root, []
    values = values_at(mode.statement, root.rough)
    for index, determinant in enumerate(root.own.at(root.search_bits)):
        ends: list[SeriesSketch | RaySketch | None] = []
        with working_precision(determinant.region.precision):
            starts, _ = PathLayout(determinant.block, determinant.region, for_proof=True).starts()
        for start in (starts[-1], starts[1]):
            if isinstance(start, SeriesStart):
                require(start.end.step == 1, "start-series", "a coefficient has a root at an end")
                with working_precision(determinant.region.precision):
                    exponents = tuple(complex(each.exponent) for each in start.solutions(values))
                shear = tuple(map(int, start.end.shear))
                ends.append(SeriesSketch(shear, exponents, start.reach / 2))
            elif isinstance(start, Ray):
                ends.append(RaySketch(start.damping_route, start.growth, start.count))
            else:
                require(isinstance(start, Regular), "start-series", "an end is an irregular point")
                ends.append(None)
        found.append(Sketch(ends[0], _meeting_place(mode, index, starts), ends[1]))
    return found


def _meeting_place(mode: PlaneMode, index: int, starts: dict[int, PathStart]) -> float:
    """A point of the axis at which the eigenfunction of a block is about at its largest."""
    series = mode.series(index, mode.root.search_bits)
    low, high = (float(starts[side].place.real) for side in (-1, 1))
    pieces = [each for each in series.pieces if low <= float(each.low) <= float(each.high) <= high]
    if not pieces:  # a proof's rays leave the axis a little further out
        shifts = (side * each.unit for side, each in starts.items() if isinstance(each, Ray))
        return (low + high) / 2 + sum(shifts) * IRRATIONAL / 64
    best = max(pieces, key=lambda each: (rounding(each, 0), float(each.high - each.low)))
    return float(best.low + IRRATIONAL * (best.high - best.low))

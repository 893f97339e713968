"""The Python side of native/sweep.c, and the choice between it and its reference."""

from array import array
from collections.abc import Sequence
from typing import Any

from flint import arb, arb_poly
from gmpy2 import from_binary, get_context, to_binary

from flintcore.series.fixed import GUARD_BITS
from flintcore.series.floats import Breakdown, Real
from flintcore.series.stepper import MAX_COMPILED_SIZE
from flintcore.series.sweep import FAILURES, MAX_STEPS, Course, PythonSweep, TaylorPass, Vector


def swept(course: Course) -> TaylorPass:
    """In the compiled kernel, unless there is none or the numbers are out of its range."""
    flow, systems = course.flow, []
    for stepper, bits in zip(flow.steppers, course.bits, strict=True):
        if (compiled := stepper.compiled) is None or bits * course.order > MAX_COMPILED_SIZE:
            return PythonSweep(course)
        constants = stepper.constants(course.parameters, flow.symbols)
        numbers = [*map(to_binary, constants)]
        systems.append((compiled.words, numbers, compiled.function(constants), bits))
        module = compiled.module
    found = module.sweep(
        *systems,
        course.guide.capsule if isinstance(course.guide, _CompiledSweep) else None,
        course.is_open,
        lambda x: [*map(to_binary, course.guess(from_binary(x)))],
        course.report,
        [*map(to_binary, course.stops)],
        course.length,
        course.steepest,
        course.scales,
        [*map(float, flow.lowest)],
        GUARD_BITS,
        get_context().precision,
        course.order,
        MAX_STEPS,
    )
    if isinstance(found, str):
        raise Breakdown(FAILURES[found])
    return PythonSweep(course) if found is None else _CompiledSweep(module, course, *found)


class _CompiledSweep(TaylorPass):
    def __init__(self, module: Any, course: Course, capsule: object, summary: Any) -> None:
        self._module, self.capsule, (self.growth, self.steepest) = module, capsule, summary[2:]
        self.start, self.finish = ([*map(from_binary, each)] for each in summary[:2])
        ends, doubles = self._call("steps")
        self.points, numbers = [course.stops[0], *map(from_binary, ends)], array("d", doubles)
        self.lengths, self.scales = numbers[: len(ends)], numbers[len(ends) :]

    def _call(self, name: str, numbers: object = None, *indices: int) -> Any:
        method = getattr(self._module, f"sweep_{name}")
        if (found := method(self.capsule, get_context().precision, numbers, *indices)) is None:
            raise Breakdown("the modes grow beyond the range of the numbers")
        return found

    def condensed(self) -> list[Vector]:
        entries = [*map(from_binary, self._call("condensed"))]
        width = len(entries) // len(self.start)
        return [entries[n : n + width] for n in range(0, len(entries), width)]

    def correct(self, move: Vector, response: Vector) -> tuple[Sequence[float], Sequence[float]]:
        sizes = array("d", self._call("correct", [*map(to_binary, move + response)]))
        return sizes[: len(sizes) // 2], sizes[len(sizes) // 2 :]

    def at(self, x: Real) -> Vector:
        return [*map(from_binary, self._call("values", to_binary(x)))]

    def polynomial(self, step: int, state: int) -> arb_poly:
        terms, exponent = self._call("terms", None, step, state)
        return arb_poly(terms) * arb((1, exponent))

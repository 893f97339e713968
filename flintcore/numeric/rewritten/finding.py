"""Choose the rewriting of a model, and find the solution of its plain form that is meant."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from flintcore.errors import NoSolution
from flintcore.expressions.model import Model
from flintcore.numeric.finding import find, find_all
from flintcore.numeric.hints import Hint
from flintcore.numeric.rewritten.trajectory import Rewritten
from flintcore.numeric.trajectory import Trajectory
from flintcore.rewriting.rewritten import Choices, Rewriting, rewritten


def _choices(model: Model, hints: Sequence[Hint]) -> Choices:
    """A complex hint asks for a complex solution, even of functions that could be real."""
    is_hinted = any(hint.value.imag for hint in hints)
    first = rewritten(model, Choices(split=model.is_complex or is_hinted))
    misses = (hint.value.imag and len(first.functional(hint.functional)) < 2 for hint in hints)
    return Choices(first.choices.split, all_complex=any(misses))


def plain_hints(rewriting: Rewriting, hints: Sequence[Hint]) -> Iterator[Hint]:
    for hint in hints:
        values = (hint.value.real, hint.value.imag)
        for part, value in zip(rewriting.functional(hint.functional), values, strict=False):
            if part.formula.leaves:
                name = part.formula.data if part.formula.op == "symbol" else hint.name
                yield Hint(name, part, Fraction(value))


def find_rewritten(model: Model, nodes: int | None, hints: Sequence[Hint], bits: int) -> Trajectory:
    rewriting = rewritten(model, _choices(model, hints))
    given = list(plain_hints(rewriting, hints))
    if "switches" in rewriting.plain.extras:
        from flintcore.numeric.rewritten.switching import find_arcs

        found = find_arcs(rewriting, nodes, given, bits)[0]
    else:
        found = Rewritten(rewriting, find(rewriting.plain, nodes, given, bits))
    if nodes is not None and not rewriting.choices.split and found.nodes != nodes:
        raise NoSolution(f"no solution with {nodes} nodes was found; choose one with near=")
    return found


def find_all_rewritten(model: Model, bits: int) -> Sequence[Trajectory]:
    rewriting = rewritten(model, _choices(model, ()))
    if "switches" in rewriting.plain.extras:
        from flintcore.numeric.rewritten.switching import find_arcs

        return find_arcs(rewriting, None, (), bits)
    return [Rewritten(rewriting, each) for each in find_all(rewriting.plain, bits)]


Resume = Callable[[Model, Mapping[str, Fraction], int | None, Any], Trajectory]


def resume_rewritten(model: Model, sketch: Mapping[str, Any], resume: Resume) -> Trajectory:
    """From `Rewritten.sketch`, given the way to take up a plain solution."""
    rewriting = rewritten(model, Choices.from_json(sketch["rewriting"]))
    known = {name: Fraction(value) for name, value in sketch["parameters"].items()}
    return Rewritten(rewriting, resume(rewriting.plain, known, sketch["nodes"], sketch["plain"]))

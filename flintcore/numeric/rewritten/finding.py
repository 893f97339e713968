"""Choose the rewriting of a model, and find the solution of its plain form that is meant."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from flintcore.errors import NoSolution
from flintcore.expressions.model import Model
from flintcore.expressions.properties import is_homogeneous
from flintcore.numeric.finding import find, find_all
from flintcore.numeric.hints import Guess, Hint
from flintcore.numeric.measuring import measure
from flintcore.numeric.rewritten.guesses import plain_guess
from flintcore.numeric.rewritten.trajectory import Rewritten
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory
from flintcore.rewriting.rewritten import Choices, Rewriting, rewritten

_NEAR = 0.2  # of a hint: a solution so close to it ends the search
_DECIMALS = 8  # to which the parameters of two solutions agree if they are one


def _choices(model: Model, hints: Sequence[Hint]) -> Choices:
    """A complex hint asks for a complex solution, even of functions that could be real."""
    is_hinted = any(hint.value.imag for hint in hints)
    first = rewritten(model, Choices(split=model.is_complex or is_hinted))
    misses = (hint.value.imag and len(first.functional(hint.functional)) < 2 for hint in hints)
    return Choices(first.choices.split, all_complex=any(misses))


def plain_hints(rewriting: Rewriting, hints: Sequence[Hint]) -> Iterator[Hint]:
    for hint in hints:
        values: tuple[Any, Any] = hint.value.real, hint.value.imag
        for part, value in zip(rewriting.functional(hint.functional), values, strict=False):
            if part.formula.leaves:
                name = part.formula.data if part.formula.op == "symbol" else hint.name
                yield Hint(name, part, Fraction(value))


def find_rewritten(
    model: Model, nodes: int | None, hints: Sequence[Hint], bits: int, guess: Guess | None = None
) -> Trajectory:
    rewriting = rewritten(model, _choices(model, hints))
    given, guess = list(plain_hints(rewriting, hints)), plain_guess(rewriting, guess)
    nodes = None if rewriting.choices.split else nodes
    if "switches" in rewriting.plain.extras:
        from flintcore.numeric.rewritten.switching import find_arcs

        found = _best(find_arcs(rewriting, nodes, given, bits, guess), nodes, hints)
    else:
        found = Rewritten(rewriting, find(rewriting.plain, nodes, given, bits, guess))
    if nodes is not None and found.nodes != nodes and not is_homogeneous(model):
        raise NoSolution(f"no solution with {nodes} nodes was found; choose one with near=")
    return found


def _best(found: Iterable[Rewritten], nodes: int | None, hints: Sequence[Hint]) -> Rewritten:
    """The first that fits what was asked, or else the one that misses it least."""
    ranked: list[tuple[bool, float, int, Rewritten]] = []
    for each in found:
        values = [complex(measure(each, hint.functional, FLOAT_BITS).ball()) for hint in hints]
        misses = [
            abs(z - complex(h.value)) / (abs(complex(h.value)) or 1)
            for z, h in zip(values, hints, strict=True)
        ]
        ranked.append(
            (nodes not in (None, each.nodes), max(misses, default=0.0), len(ranked), each)
        )
        if not ranked[-1][0] and ranked[-1][1] < _NEAR:
            break
    return min(ranked)[-1]


def find_all_rewritten(model: Model, bits: int) -> Sequence[Trajectory]:
    rewriting = rewritten(model, _choices(model, ()))
    if "switches" not in rewriting.plain.extras:
        return [Rewritten(rewriting, each) for each in find_all(rewriting.plain, bits)]
    from flintcore.numeric.rewritten.switching import find_arcs

    distinct = {}
    for each in find_arcs(rewriting, None, (), bits):
        values = each.parameters(FLOAT_BITS).values()
        distinct[tuple(round(float(x.value), _DECIMALS) for x in values)] = each
    return sorted(distinct.values(), key=lambda each: each.nodes)


Resume = Callable[[Model, Mapping[str, Fraction], int | None, Any], Trajectory]


def resume_rewritten(model: Model, sketch: Mapping[str, Any], resume: Resume) -> Trajectory:
    """From `Rewritten.sketch`, given the way to take up a plain solution."""
    rewriting = rewritten(model, Choices.from_json(sketch["rewriting"]))
    known = {name: Fraction(value) for name, value in sketch["parameters"].items()}
    return Rewritten(rewriting, resume(rewriting.plain, known, sketch["nodes"], sketch["plain"]))

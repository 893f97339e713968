"""`solve` and `certify` for a problem that is first rewritten into a plain real one."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from flintcore.api import complex_modes
from flintcore.api.solution import Solution, solution_of
from flintcore.errors import FlintcoreError, NoSolution, NotProved, Unsupported
from flintcore.expressions.graph import symbol
from flintcore.expressions.model import Functional, Model
from flintcore.numbers.complex_values import ComplexEnclosure
from flintcore.numeric.finding import find, find_all
from flintcore.numeric.hints import Guess, Hint
from flintcore.numeric.measuring import Integrals
from flintcore.numeric.profile import Profile
from flintcore.numeric.rewritten.trajectory import Differentiated, Rewritten
from flintcore.numeric.trajectory import FLOAT_BITS, Trajectory
from flintcore.problem import Problem
from flintcore.rewriting.algebraic import is_implicit
from flintcore.rewriting.cores import has_dead_core, may_vanish
from flintcore.rewriting.rewritten import EXTRAS, Choices, Rewriting, rewritten

REWRITTEN = EXTRAS | {"complex"}  # the extras of a model that a rewriting removes
Certify = Callable[..., Solution]  # `certify_solution`, for a plain problem


def is_rewritten(model: Model) -> bool:
    return not model.extras.isdisjoint(REWRITTEN) or has_dead_core(model)


def find_as_typed(
    problem: Problem,
    nodes: int | None,
    hints: Sequence[Hint],
    bits: int,
    guess: Guess | None = None,
) -> Trajectory:
    is_hinted = any(hint.value.imag for hint in hints)
    if not is_hinted and not is_rewritten(problem.model):
        try:
            return find(problem.model, nodes, hints, bits, guess)
        except NoSolution as error:
            if not may_vanish(problem.model):
                raise
            name = problem.model.functions[0]
            raise NoSolution(
                f"{str(error).split(';')[0]}; if {name} is zero on a dead core, make its edge an "
                f"end of the domain, with {name}(R) = 0 and {name}'(R) = 0"
            ) from None
    from flintcore.numeric.rewritten.finding import find_rewritten

    model = problem.complex_model() if is_hinted else problem.model
    return find_rewritten(model, nodes, hints, bits, guess)


def find_all_as_typed(problem: Problem, bits: int) -> Sequence[Trajectory]:
    if not is_rewritten(problem.model):
        return find_all(problem.model, bits)
    from flintcore.numeric.rewritten.finding import find_all_rewritten

    return find_all_rewritten(problem.model, bits)


def resume_as_typed(
    problem: Problem, parameters: Mapping[str, Any], nodes: int | None, sketch: Any
) -> Trajectory:
    from flintcore.numeric.resuming import resume
    from flintcore.numeric.rewritten.finding import find_rewritten, resume_rewritten

    if isinstance(sketch, Mapping) and "rewriting" in sketch:
        if "plane" in (sketch["plain"] or ()):
            plain, typed = linear_view(problem)
            mode = complex_modes.resumed(plain, sketch["nodes"], sketch["plain"])
            assert mode is not None
            return typed(mode)
        is_split = Choices.from_json(sketch["rewriting"]).split
        model = problem.complex_model() if is_split else problem.model
        return resume_rewritten(model, sketch, resume)
    is_complex = any(value.imag for value in parameters.values())
    if not is_complex and not is_rewritten(problem.model):
        return resume(problem.model, parameters, nodes, sketch)
    hints = []
    for name, value in parameters.items():
        with suppress(FlintcoreError):  # A switching point has no name in the problem.
            hints.append(Hint(name, problem.functional(name, is_complex), value))
    model = problem.complex_model() if is_complex else problem.model
    return find_rewritten(model, None, hints, FLOAT_BITS)


class _PlainProblem(Problem):
    """A `Problem` round the plain model. Its quantities are labels, registered by `labelled`."""

    labels: dict[str, Functional]

    @classmethod
    def of(cls, problem: Problem, rewriting: Rewriting) -> "_PlainProblem":
        plain = cls.__new__(cls)
        terms = ((name, rewriting.plain.integral(name)) for name, _ in rewriting.plain.integrals)
        labels = {name: Functional(symbol(name), ((name, term),)) for name, term in terms}
        vars(plain).update(vars(problem), model=rewriting.plain, labels=labels)
        return plain

    def functional(self, text: Any, *args: Any, **options: Any) -> Functional:
        return self.labels[text]

    def complex_model(self) -> Model:
        return self.model

    def labelled(self, text: str, parts: Sequence[Functional]) -> list[str]:
        names = [
            f"{('Re', 'Im')[n]} {text}" if parts[1:] else f" {text}" for n in range(len(parts))
        ]
        self.labels.update(zip(names, parts, strict=True))
        return names


def linear_view(problem: Problem) -> tuple[Problem, Callable[[Trajectory], Trajectory]]:
    """The problem without jumps, and a function that maps its solutions back.

    It stays complex, as those solvers take complex numbers themselves.
    """
    extras = problem.model.extras
    if extras.isdisjoint(EXTRAS) or not extras.isdisjoint(("switches", "about")):
        return problem, lambda found: found
    rewriting = rewritten(problem.model, Choices())
    return _PlainProblem.of(problem, rewriting), partial(Rewritten, rewriting)


def find_in_plane(problem: Problem, nodes: int | None, near: Any) -> Trajectory | None:
    """`complex_modes.find`, for a problem that may have jumps."""
    plain, typed = linear_view(problem)
    found = complex_modes.find(plain, nodes, near)
    return None if found is None else typed(found)


def _explicit(solution: Solution) -> tuple[Rewriting, Trajectory] | None:
    """The rewriting that a proof needs, and the solution of its plain model."""
    found = solution._trajectory
    if isinstance(found, Rewritten):
        rewriting, plain = found.rewriting, found.plain
    elif found.model.extras or not is_implicit(found.model):
        return None
    else:
        rewriting, plain = rewritten(found.model, Choices()), found
    if is_implicit(rewriting.plain):
        rewriting = rewritten(rewriting.typed, replace(rewriting.choices, explicit=True))
        plain = Differentiated(rewriting.plain, plain)
    return rewriting, plain


def certify_rewritten(
    solution: Solution, digits: int, asked: Mapping[str, Functional], certify: Certify
) -> Solution | None:
    """Certify through the plain model. It returns None if the problem needs no rewriting."""
    from flintcore.proof.check.hypotheses import Refused
    from flintcore.proof.check.record import Proof
    from flintcore.proof.check.rewritten.theorem import as_typed

    if isinstance(solution.problem, _PlainProblem):
        return None
    try:
        if (found := _explicit(solution)) is None:
            return None
        rewriting, trajectory = found
        problem = _PlainProblem.of(solution.problem, rewriting)
        estimated = solution_of(problem, trajectory, 1)
        # A value at a break of the plain model has no name that the checker knows.
        names = [x for x in estimated.parameters if rewriting.is_named(x)]
        estimated = replace(estimated, parameters={x: estimated.parameters[x] for x in names})
        parameters = rewriting.parameters(names)
        if rewriting.choices.split:
            asked = {text: solution.problem.functional(text, is_complex=True) for text in asked}
        labels = [
            label
            for text, each in {**parameters, **asked}.items()
            if not rewriting.in_window(each)
            for label in problem.labelled(text, rewriting.functional(each))
        ]
        plain = certify(estimated, digits=digits, values=labels)
        if type(plain.proof) is not Proof:
            raise Unsupported("a complex eigenproblem with jumps has no theorem as it is typed")
        proof: Proof = as_typed(rewriting, plain.proof)
        for text, each in asked.items():
            proof = proof if text in proof.parameters else proof.stating(text, each)
    except (NotProved, Refused, Unsupported) as refusal:
        reason = getattr(refusal, "reason", None) or Refused("shape", str(refusal)).reason
        raise NotProved(reason, solution._best(digits)) from None
    for name, _ in rewriting.typed.integrals:
        with suppress(Refused, Unsupported):
            proof = proof.stating(name, solution.problem.functional(name, rewriting.choices.split))
    typed = solution._trajectory
    return replace(
        solution,
        digits=digits,
        parameters=proof.parameters,
        profile=Profile(typed, digits),
        integrals=Integrals(typed, digits),
        proof=proof,
        claim=None,
        _prove=partial(_proved_value, plain, rewriting),
    )


def _proved_value(
    plain: Solution, rewriting: Rewriting, solution: Solution, text: str, functional: Functional
) -> Any:
    from flintcore.proof.check.hypotheses import Refused

    assert isinstance(plain.problem, _PlainProblem) and solution.proof is not None
    try:
        if rewriting.in_window(functional):
            return solution.proof.enclose(functional)
        labels = plain.problem.labelled(text, rewriting.functional(functional))
        real, *rest = (plain[label] for label in labels)
    except (NotProved, Refused) as refusal:
        raise NotProved(refusal.reason, solution._best(solution.digits)) from None
    return ComplexEnclosure(real, rest[0]) if rest else real

"""A rewritten model as a plain `Problem`, and `certify` through it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from flintcore.api.solution import Solution, solution_of
from flintcore.errors import NotProved, Unsupported
from flintcore.expressions.graph import symbol
from flintcore.expressions.model import Functional, Model
from flintcore.numbers.complex_values import ComplexEnclosure
from flintcore.numeric.measuring import Integrals
from flintcore.numeric.profile import Profile
from flintcore.numeric.rewritten.trajectory import Differentiated, Rewritten
from flintcore.numeric.trajectory import Trajectory
from flintcore.problem import Problem
from flintcore.rewriting.algebraic import is_implicit
from flintcore.rewriting.rewritten import Choices, Rewriting, rewritten

Certify = Callable[..., Solution]  # `certify_solution`, for a plain problem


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


def plain_view(problem: Problem) -> tuple[Problem, Callable[[Trajectory], Trajectory]]:
    """The rewritten problem, and a function that maps its solutions back."""
    rewriting = rewritten(problem.model, Choices())
    return _PlainProblem.of(problem, rewriting), partial(Rewritten, rewriting)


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

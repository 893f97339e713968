"""`certify`: find a solution, then prove that a true one lies next to it."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from flintcore.api import complex_modes
from flintcore.api.as_typed import REWRITTEN
from flintcore.api.candidates import Estimated, Rescaled
from flintcore.api.rewritten import certify_rewritten
from flintcore.api.solution import Solution
from flintcore.api.solving import solve
from flintcore.api.verifying import source_of
from flintcore.errors import InputError, LimitReached, NotProved
from flintcore.expressions.joining import whole
from flintcore.expressions.model import Functional, PointValue
from flintcore.numbers.values import Enclosure
from flintcore.numeric.measuring import Integrals
from flintcore.numeric.profile import Profile
from flintcore.problem import Problem
from flintcore.problem.fields import text_of
from flintcore.problem.verb_checks import check_problem
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.quantities import TooWide
from flintcore.proof.check.record import Proof
from flintcore.proof.write.search import prove
from flintcore.support.frozen import FrozenMap
from flintcore.support.limits import check_digits, check_nodes
from flintcore.support.runtime import ProgressCallback, running


def certify(
    problem: Problem | Solution | str,
    *,
    digits: int | None = None,
    nodes: int | None = None,
    near: Any = None,
    guess: Any = None,
    values: Iterable[Any] = (),
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Solution:
    """Prove that a solution exists on the whole domain, and enclose its parameters.

    It takes a problem and the options of `solve`, with 30 digits by default; or a `Solution`,
    whose digits it keeps. The result's `parameters` and `result[text]` are `Enclosure`s, and its
    `proof` prints as the theorem. That states each of `values`, and the named integrals that could
    be proved. If a hypothesis cannot be checked, `NotProved` names it and carries the unproved
    solution as `estimate`.

    >>> proved = fc.certify(fc.catalogue("vortex"), digits=10)
    >>> print(proved.parameters["k"])
    [0.5831894958603, 0.5831894958604]
    """
    if isinstance(problem, Solution):
        if near is not None or guess is not None:
            raise InputError("near and guess choose a solution; leave them out for a Solution")
        solution, nodes = problem, check_nodes(nodes)
    else:
        problem, digits = (
            check_problem(problem, {*REWRITTEN, *complex_modes.EXTRAS, "about", "behaviours"}),
            check_digits(30 if digits is None else digits),
        )
        values = _quantities(problem, values)  # so that a misprint is seen before the search
        # The proof needs more digits than are asked for, so it is left to refine this.
        solution = solve(
            problem,
            digits=1,
            nodes=nodes,
            near=near,
            guess=guess,
            progress=progress,
            executor=executor,
        )
    return certify_solution(
        solution, digits=digits, nodes=nodes, values=values, progress=progress, executor=executor
    )


def certify_solution(
    solution: Solution,
    *,
    digits: int | None = None,
    nodes: int | None = None,
    values: Iterable[Any] = (),
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Solution:
    """`certify` for a solution already found, as in a sweep. By default it keeps its digits.

    If `nodes` is given, a solution that is proved to have another number is refused.
    """
    if not isinstance(solution, Solution):
        raise InputError("certify_solution takes a Solution; for a Problem, call certify")
    wanted, problem = solution.digits if digits is None else check_digits(digits), solution.problem
    asked = _quantities(problem, values)
    with running(progress, executor):
        if complex_modes.is_in_plane(solution._trajectory):
            from flintcore.api.complex_proofs import certify_mode

            return certify_mode(solution, wanted, asked, source_of(problem))
        if proved := certify_rewritten(solution, wanted, asked, certify_solution):
            return proved
    required = {text: x for text, x in asked.items() if text not in solution.parameters}
    for name in problem.integrals.keys() & solution.parameters.keys():
        raise InputError(f"{name} names both a parameter and an integral; rename the integral")
    named = {name: problem.functional(name) for name, _ in problem.model.integrals}
    with running(progress, executor):
        proof = _proof(solution, wanted, nodes, required, named)
    parameters = FrozenMap((name, proof.parameters[name]) for name in solution.parameters)
    trajectory = solution._trajectory
    counted = trajectory.nodes if proof.nodes is None else proof.nodes
    estimates = Profile(trajectory, wanted), Integrals(trajectory, wanted)
    return Solution(
        problem, wanted, parameters, counted, *estimates, trajectory, proof, _prove=proved_value
    )


def proved_value(solution: Solution, text: str, functional: Functional) -> Enclosure:
    """A quantity of a proved solution. If its proof is too coarse for it, a finer one is written.

    Its parameters must lie inside the first one's, and its nodes and normalisation be the same.
    """
    proof, coarse = solution.proof, None
    assert proof is not None
    try:
        terms = proof.normalisation.terms if proof.normalisation and functional.terms else ()
        if any(isinstance(term, PointValue) for _, term in terms):
            raise Refused("tail-integral", "the norm was not proved, and so no value is")
        coarse = proof.enclose(functional)
        if (
            0 not in coarse
            or text in proof.values
            or not Estimated(solution, proof.digits).estimate(functional)
        ):
            return coarse
    except Refused as refusal:
        if not isinstance(refusal, TooWide) and refusal.hypothesis not in ("cover", "domain"):
            raise NotProved(refusal.reason, solution._best(solution.digits)) from None
    try:
        finer = _proof(solution, proof.digits, None, {text: functional}, {})
    except NotProved:
        if coarse is None:
            raise
        return coarse
    pairs = ((x, finer.parameters[name]) for name, x in proof.parameters.items())
    is_inside = all(old.lower <= new.lower and new.upper <= old.upper for old, new in pairs)
    is_alike = proof.nodes in (None, finer.nodes) and proof.normalisation == finer.normalisation
    if not (is_inside and is_alike):
        reason = Refused("width", f"ask certify for it, with values=[{text!r}]").reason
        raise NotProved(reason, solution._best(solution.digits))
    return finer.values[text]


def _quantities(problem: Problem, values: Iterable[Any]) -> dict[str, Functional]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    texts = (text_of(each, "a quantity") for each in values)
    return {text: problem.functional(text) for text in texts}


def _proof(
    solution: Solution,
    digits: int,
    nodes: int | None,
    required: Mapping[str, Functional],
    optional: Mapping[str, Functional],
) -> Proof:
    problem, candidate = solution.problem, Estimated(solution, digits)
    try:
        try:
            if candidate.normalisation is None and candidate.is_normalised:
                raise Refused("domain", "the weight of the norm has no formula")
            proof = prove(whole(problem.model), candidate, digits, nodes, required, optional)
        except Refused as refusal:
            # The eigenvalue needs no norm, but every value would differ from the estimate's.
            needs_norm = len(candidate.names) > 1 or any(x.terms for x in required.values())
            is_norm = refusal.hypothesis in ("tail-integral", "domain")
            if needs_norm or not (is_norm and candidate.is_normalised):
                raise
            proof = prove(whole(problem.model), Rescaled(solution, digits), digits, nodes, required)
    except NotProved as refusal:
        raise NotProved(refusal.reason, solution._best(digits)) from None
    except MemoryError:
        raise LimitReached("the proof is out of memory; ask for fewer digits") from None
    except (LimitReached, InputError) as error:
        reason = Refused("shape", f"none could be written, as {error}").reason
        raise NotProved(reason, solution._best(digits)) from None
    return replace(proof, source=source_of(problem))

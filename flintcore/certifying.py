"""`certify`: find a solution, then prove that a true one lies next to it."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from fractions import Fraction
from typing import Any

from flintcore.errors import InputError, LimitReached, NoSolution, NotProved
from flintcore.frozen import FrozenMap
from flintcore.limits import check_digits
from flintcore.problem import Problem
from flintcore.proof.hints.search import prove
from flintcore.runtime import ProgressCallback, running
from flintcore.solution import Solution
from flintcore.solving import solve


def certify(
    problem: Problem,
    *,
    digits: int = 30,
    nodes: int | None = None,
    near: Any = None,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Solution:
    """Prove that a solution exists on the whole half-line, and enclose its parameters.

    The options are those of `solve`. The result's `parameters` are `Enclosure`s and its `proof`
    prints as the theorem; its profile and integrals remain estimates. If a hypothesis cannot be
    checked, `NotProved` names it and carries the unproved solution as `estimate`.

    >>> proved = fc.certify(fc.catalogue("vortex"), digits=10)
    >>> print(proved.parameters["k"])
    [0.5831894958603, 0.5831894958604]
    """
    digits = check_digits(digits)
    # The proof needs more digits than are asked for, so it is left to refine this.
    rough = solve(problem, digits=1, nodes=nodes, near=near, progress=progress, executor=executor)
    return certify_solution(rough, digits=digits, progress=progress, executor=executor)


def certify_solution(
    solution: Solution,
    *,
    digits: int | None = None,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Solution:
    """`certify` for a solution already found, as in a sweep. By default it keeps its digits."""
    if not isinstance(solution, Solution):
        raise InputError("certify_solution takes a Solution; for a Problem, call certify")
    wanted = solution.digits if digits is None else check_digits(digits)

    def candidates(needed: int) -> Mapping[str, Fraction]:
        return {name: number.value for name, number in solution.refined(needed).parameters.items()}

    with running(progress, executor):
        try:
            proof = prove(solution.problem.model, candidates, wanted, solution.nodes)
        except NotProved as refusal:
            raise NotProved(refusal.reason, solution.refined(wanted)) from None
        except (LimitReached, NoSolution, InputError) as error:
            reason = f"could not prepare a candidate fine enough to check: {error}"
            raise NotProved(reason, solution.refined(wanted)) from None
        estimate = solution.refined(wanted)
    order = {name: proof.parameters[name] for name in estimate.parameters}
    return replace(estimate, parameters=FrozenMap(order), proof=proof)

"""`verify`: check a certificate file again, with no search and no floating point."""

import os
import re
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from flintcore.errors import AmbiguityWarning, InputError, LimitReached, NotProved
from flintcore.expressions.joining import whole
from flintcore.numbers.decimals import exact_text
from flintcore.numbers.values import Enclosure
from flintcore.problem import Problem
from flintcore.problem.fields import text_of
from flintcore.proof.check import certificate_file
from flintcore.proof.check.checker import check
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.linear.theorem import check_linear
from flintcore.proof.check.linear_certificate import LinearCertificate
from flintcore.proof.check.record import Proof
from flintcore.proof.check.rewritten.theorem import RewrittenProof, as_typed
from flintcore.proof.check.theorem import is_free_name, spelled
from flintcore.rewriting.rewritten import Choices, rewritten
from flintcore.support.frozen import FrozenMap
from flintcore.support.limits import MAX_NAMES, check_digits
from flintcore.support.runtime import ProgressCallback, running
from flintcore.support.storage import path_of, read_whole
from flintcore.support.work import OverBudget, metered

_LONGEST_REASON = 300  # characters
# A value keeps its own text as its key only if that is one short formula, with no comment.
_FORMULA = re.compile(r"(?!.*\(\*)[\w'+\-*/^(). ]{1,80}", re.ASCII)
_TITLE = re.compile(r"[\w-]{1,60}", re.ASCII)


@dataclass(frozen=True, repr=False)
class Verified:
    """What a certificate proves. It prints as the theorem, and `verified[text]` is an `Enclosure`.

    `nodes` is None unless they were counted. There is no profile, since nothing is estimated.
    """

    problem: Problem
    digits: int
    parameters: Mapping[str, Enclosure]
    values: Mapping[str, Enclosure]
    nodes: int | None
    proof: Proof

    kind = "proved"
    __iter__ = None  # or else Python would take [] for that of a sequence

    def __getitem__(self, quantity: Any) -> Enclosure:
        text = text_of(quantity, "a quantity")
        if text in self.parameters:
            return self.parameters[text]
        proof = self.proof
        is_split = isinstance(proof, RewrittenProof) and proof.rewriting.choices.split
        is_complex = is_split or not isinstance(proof, Proof)  # The other kind is an eigenvalue's.
        try:
            return proof.enclose(self.problem.functional(text, is_complex))
        except Refused as refusal:
            raise NotProved(refusal.reason) from None

    def to_latex(self) -> str:
        return self.proof.to_latex()

    def __str__(self) -> str:
        return str(self.proof)

    def __repr__(self) -> str:
        rows = (
            f"{name} in {bounds}" for name, bounds in {**self.parameters, **self.values}.items()
        )
        return f"<Verified: {', '.join(rows)}>"


def verify(
    path: str | os.PathLike[str],
    *,
    progress: ProgressCallback | None = None,
    executor: Executor | None = None,
) -> Verified:
    """Check the file that `proof.save` or `certify --certificate` wrote.

    The theorem comes from the problem's text in the file and from the check alone. A file that
    cannot be read raises `InputError`, and one whose check fails raises `NotProved`.
    """
    text = read_whole(path_of(path), certificate_file.MOST_BYTES)
    try:
        with metered(certificate_file.allowance(len(text))), running(progress, executor):
            return _verified(certificate_file.from_json(text))
    except (OverBudget, MemoryError):
        reason = "it asks for far more work than a certificate of its size needs"
        raise certificate_file.damaged(reason) from None
    except Refused as refusal:
        raise NotProved(refusal.reason) from None


def _verified(contents: certificate_file.Contents) -> Verified:
    try:
        source = dict(contents.problem)
        choices = Choices.from_json(source.pop("rewriting")) if "rewriting" in source else None
        written, digits = _problem(source), check_digits(contents.digits)
        is_split = choices is not None and choices.split
        model = written.complex_model() if is_split else whole(written.model)
        rewriting = rewritten(model, choices) if choices else None
        if len(contents.values) > MAX_NAMES:
            raise InputError(f"it asks for more than {MAX_NAMES} values")
        quantities = {text: written.functional(text, is_split) for text in contents.values}
    except certificate_file.Damaged:
        raise
    except (InputError, LimitReached) as error:  # The message may quote the file.
        reason = str(error)[:_LONGEST_REASON].encode("unicode_escape").decode()
        raise InputError(f"the certificate cannot be read: {reason}") from None
    if isinstance(contents.certificate, LinearCertificate):
        if rewriting or quantities:
            raise certificate_file.damaged("it has parts that a linear eigenproblem's has not")
        linear: Any = check_linear(written.complex_model(), contents.certificate, digits)
        linear = replace(linear, source=source_of(written))
        return Verified(_printable(written), digits, linear.parameters, FrozenMap(), None, linear)
    proof = check(rewriting.plain if rewriting else model, contents.certificate, digits)
    base = () if written.model.about is None else whole(written.model.about).functions
    require(proof.nonzero not in base, "non-trivial", "only the base is shown not to be zero")
    proof = as_typed(rewriting, proof) if rewriting else proof
    problem = _printable(written)
    hidden = written.integrals.keys() - problem.integrals.keys()
    values = {}
    for text, quantity in quantities.items():
        proof = proof.stating(text, quantity)
        is_plain = text in problem.integrals or (_FORMULA.fullmatch(text) and text not in hidden)
        values[text if is_plain else spelled(written.model, quantity)] = proof.values[text]
    proof = replace(proof, source=source_of(written))
    return Verified(problem, digits, proof.parameters, FrozenMap(values), proof.nodes, proof)


def _printable(problem: Problem) -> Problem:
    """Without the free text of the file, which could pose as a result or drive a terminal."""
    source = dict(source_of(problem))
    names = (name for name in problem.integrals if is_free_name(problem.model, name))
    source["integrals"] = {name: problem.integrals[name] for name in names}
    source["name"] = problem.name if _TITLE.fullmatch(problem.name or "") else None
    if problem.about is not None:
        source["about"] = _printable(problem.about.problem)
    clean = copy(problem) if source == dict(source_of(problem)) else _quietly(source)
    for remarks in ("warnings", "notes"):  # They quote the text.
        object.__setattr__(clean, remarks, ())
    return clean


def _quietly(source: Mapping[str, Any]) -> Problem:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AmbiguityWarning)
        return Problem(**source)


def source_of(problem: Problem) -> Mapping[str, Any]:
    """The problem as text: the arguments of `Problem` that make it again."""
    return FrozenMap(
        {
            "equations": problem.equations,
            "conditions": problem.conditions,
            "constants": {name: _constant(x) for name, x in problem.constants.items()},
            "integrals": dict(problem.integrals),
            "variable": problem.variable,
            "name": problem.name,
        }
        | ({} if problem.about is None else {"about": dict(source_of(problem.about.problem))})
    )


def _constant(value: Fraction | str) -> str:
    return value if isinstance(value, str) else exact_text(value)


def _problem(source: Mapping[str, Any]) -> Problem:
    def are_texts(key: str, kind: type) -> bool:
        values = source[key].values() if isinstance(source[key], dict) else source[key]
        return isinstance(source[key], kind) and all(isinstance(x, str) for x in values)

    if not (
        source.keys() - {"about"}
        == {"equations", "conditions", "constants", "integrals", "variable", "name"}
        and all(are_texts(key, list) for key in ("equations", "conditions"))
        and all(are_texts(key, dict) for key in ("constants", "integrals"))
        and isinstance(source["variable"], str)
        and isinstance(source["name"], str | None)
    ):
        raise certificate_file.damaged("its problem is not given as text")
    if "about" in source:
        if not isinstance(source["about"], dict):
            raise certificate_file.damaged("its base is not given as text")
        source = {**source, "about": _problem(source["about"])}
    return _quietly(source)

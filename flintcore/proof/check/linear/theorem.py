"""Check a certificate for a linear eigenproblem, and say what it proves."""

import os
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from flint import acb

from flintcore.expressions import graph
from flintcore.expressions.display import condition_lines, domain_line, place_text
from flintcore.expressions.evaluation import COMPLEX_BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr, add, symbol
from flintcore.expressions.model import Functional, Model, derivative_name
from flintcore.expressions.printing import to_text
from flintcore.numbers.complex_values import ComplexEnclosure, complex_text
from flintcore.numbers.decimals import decimal_text, exact_text
from flintcore.numbers.values import Enclosure
from flintcore.proof.check.certificate_file import Contents, to_json
from flintcore.proof.check.hypotheses import guarded, require
from flintcore.proof.check.linear.problem import ExactSubsystem, blocks_of
from flintcore.proof.check.linear.rays import is_real
from flintcore.proof.check.linear.zeros import count_zeros, isolate
from flintcore.proof.check.linear_certificate import (
    MOST_BITS,
    Complex,
    Count,
    FrobeniusData,
    Isolation,
    LinearCertificate,
    RayEnd,
)
from flintcore.proof.check.quantities import enclosure, exact_bounds
from flintcore.support.frozen import FrozenMap
from flintcore.support.runtime import working_precision
from flintcore.support.storage import write_whole
from flintcore.support.work import metered

_GUARD_BITS = 32
_WIDTH = 88


@dataclass(frozen=True)
class LinearProof:
    """What was proved of a linear eigenproblem. `str` gives the statement."""

    model: Model
    digits: int
    certificate: LinearCertificate
    parameters: Mapping[str, ComplexEnclosure]  # of an isolated eigenvalue
    count: int | None  # of the eigenvalues in a rectangle
    steps: int
    source: Mapping[str, Any] = field(default=FrozenMap(), compare=False)  # the problem as text
    work: float = field(default=0.0, compare=False)  # of the check, in the units of `metered`

    nodes = level = None
    values: Mapping[str, ComplexEnclosure] = FrozenMap()

    def enclose(self, functional: Functional) -> Enclosure | ComplexEnclosure:
        """A formula in the eigenvalues. One such as Re(E) has a real enclosure."""
        known = {symbol(name): z for name, z in self.parameters.items()}
        is_known = not functional.terms and functional.formula.leaves <= known.keys()
        require(is_known, "eigenproblem", "only its eigenvalues are enclosed; solve gives values")
        require(not any(each.is_folded for each in functional.requirements), "defined")
        with working_precision(self.certificate.bits + _GUARD_BITS):
            balls = {name: z.ball for name, z in known.items()}
            [value] = evaluate([functional.formula], COMPLEX_BALLS, balls)
            require(value.is_finite(), "defined")
            found = ComplexEnclosure.from_ball(value, self.digits)
        return found.real if graph.is_real(functional.formula) and value.imag.is_zero() else found

    def to_json(self) -> str:
        """The certificate file, as text."""
        return to_json(Contents(dict(self.source), self.digits, (), self.certificate), self.work)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate, which `verify` checks again."""
        write_whole(path, self.to_json().encode())

    def __str__(self) -> str:
        return "\n".join(_statement(self))

    def __repr__(self) -> str:
        return f"<Proof: {self.steps} steps; print it for the statement>"


def check_linear(model: Model, certificate: LinearCertificate, digits: int) -> LinearProof:
    """The proof, or `Refused`."""
    require(16 <= certificate.bits <= MOST_BITS, "shape")
    precision = working_precision(certificate.bits + _GUARD_BITS)
    with metered() as meter, guarded("in the certificate"), precision:
        blocks = blocks_of(model)
        if isinstance(certificate, Count):
            count, steps = count_zeros(model, blocks, certificate)
            proof = LinearProof(model, digits, certificate, FrozenMap(), count, steps)
        else:
            balls, steps = isolate(model, blocks, certificate)
            found = zip(model.symbols, (_enclosure(z, digits) for z in balls), strict=True)
            proof = LinearProof(model, digits, certificate, FrozenMap(found), None, steps)
    return replace(proof, work=meter.spent)


def _enclosure(ball: acb, digits: int) -> ComplexEnclosure:
    return ComplexEnclosure(*(enclosure(*exact_bounds(x), digits) for x in (ball.real, ball.imag)))


def _statement(proof: LinearProof) -> Iterator[str]:
    model, certificate = proof.model, proof.certificate
    if isinstance(certificate, Count):
        corners = f"{_text(certificate.low)} and {_text(certificate.high)}"
        yield from textwrap.wrap(
            f"Theorem. Counted by their orders as zeros of the matching determinant, the rectangle "
            f"with the corners {corners} holds exactly {proof.count} values of {model.symbols[0]}",
            _WIDTH,
        )
    else:
        yield "Theorem. There are parameters"
        yield from (f"    {name} in {bounds}" for name, bounds in proof.parameters.items())
    yield f"for which, on {domain_line(model)},"
    yield from (f"    {to_text(each, model.variable)} = 0" for each in model.equations)
    yield "has a solution that is not zero, wherever the equations are defined, with"
    yield from (f"    {line}" for line in condition_lines(model))
    with working_precision(certificate.bits):
        remarks = list(_remarks(proof, blocks_of(model)))
    for remark in remarks:
        yield from textwrap.wrap(remark, _WIDTH, break_on_hyphens=False)


def _remarks(proof: LinearProof, blocks: list[ExactSubsystem]) -> Iterator[str]:
    certificate = proof.certificate
    if any(each.is_size for block in blocks for each in block.conditions):
        yield "A condition that only sets the size of a solution is left out of this statement."
    if len(blocks) > 1:
        yield "No uncoupled part of the solution is zero."
    if isinstance(certificate, Isolation):
        for block, path in zip(blocks, certificate.paths, strict=True):
            for side, end in ((-1, path.left), (1, path.right)):
                if end is not None:
                    place = place_text(block.end(side).place)
                    meaning = (
                        _series(block, side, end)
                        if isinstance(end, FrobeniusData)
                        else _ray(block, end)
                    )
                    x = block.model.variable
                    yield f"The condition as {x} -> {place} means that {meaning}."
        # The zero lies in the inner half of the box in which it is unique.
        reach = decimal_text(min(certificate.radii) / 2 ** (certificate.depth + 1), 1, "down")
        yield f"No other such values have every real and imaginary part within {reach} of these."
    yield f"This was checked in {proof.steps} steps of {certificate.bits} bits, in ball arithmetic."


def _series(block: ExactSubsystem, side: int, end: FrobeniusData) -> str:
    x, place = block.model.variable, block.end(side).place
    t: Expr = side / VARIABLE if isinstance(place, str) else side * add(-VARIABLE, place)
    states = ", ".join(to_text(t**s * y, x) for y, s in zip(block.states, end.shear, strict=True))
    powers = " or ".join(to_text(each, x) for each in dict.fromkeys(end.exponents))
    kind = "a sum of terms" if len(set(end.exponents)) > 1 else "of the form"
    name = to_text(t, x)
    return f"({states}) is {kind} ({name})^p times a power series in {name}, where p = {powers}"


def _ray(block: ExactSubsystem, end: RayEnd) -> str:
    states = ", ".join(derivative_name(*y.data) for y in block.states)
    space = f"the {end.count}-dimensional space of solutions"
    space += " that are exponentially smaller than all others"
    if is_real(end) and not block.model.left.waves + block.model.right.waves:
        return f"({states}) tends to zero, and lies in {space}"
    path = " to ".join([exact_text(end.origin), *map(_text, end.vertices)])
    return (
        f"({states}), continued analytically from the axis along the straight lines from {path}, "
        "and on along the "
        f"ray from {exact_text(end.pole)} through the last of these points, "
        f"lies in {space} on that ray. The coefficients are analytic between that path and the axis"
    )


def _text(z: Complex) -> str:
    return complex_text(*map(exact_text, z))

"""The theorem for a problem as it was typed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from flintcore.expressions import graph
from flintcore.expressions.display import condition_lines, domain_line, term_name
from flintcore.expressions.model import Functional, PointValue
from flintcore.expressions.pieces import switches
from flintcore.expressions.printing import to_text
from flintcore.numbers.balls import to_ball
from flintcore.numbers.complex_values import ComplexEnclosure
from flintcore.proof.check.hypotheses import guarded, require
from flintcore.proof.check.record import Proof
from flintcore.proof.check.rewritten.nearby import value_nearby
from flintcore.proof.check.rewritten.signs import check_signs
from flintcore.proof.check.theorem import is_free_name, not_zero
from flintcore.rewriting.cores import has_dead_core
from flintcore.rewriting.jumps import stated_jumps
from flintcore.rewriting.rewritten import Rewriting
from flintcore.support.frozen import FrozenMap
from flintcore.support.runtime import working_precision
from flintcore.support.work import metered


@dataclass(frozen=True, kw_only=True, repr=False)
class RewrittenProof(Proof):
    """A proof of existence alone. The figures of the check are those of the `plain` proof."""

    rewriting: Rewriting = field(compare=False)
    plain: Proof = field(compare=False)

    def enclose(self, functional: Functional) -> Any:
        return _enclosure(self.rewriting, self.plain, functional)

    def to_json(self) -> str:
        source = {**self.source, "rewriting": self.rewriting.choices.to_json()}
        return Proof.to_json(replace(self, source=source))

    def __str__(self) -> str:
        return "\n".join(_statement(self))


def as_typed(rewriting: Rewriting, plain: Proof) -> RewrittenProof:
    """The proof for the typed model, or `Refused`."""
    require(plain.model == rewriting.plain, "shape", "the proof is of another problem")
    require(plain.is_defined, "defined", "a divisor or a root may fail inside the domain")
    with metered() as meter:
        _check_switches(rewriting, plain)
        wanted = rewriting.parameters(plain.parameters)
        parameters = FrozenMap((n, _enclosure(rewriting, plain, x)) for n, x in wanted.items())
    require(
        _has_typed_norm(rewriting, plain), "shape", "the norm is not one of the typed functions"
    )
    claims = {"nodes": None, "spectrum": None, "isolation": None, "is_unique": False}
    results = {"parameters": parameters, "values": FrozenMap(), "quantities": FrozenMap()}
    fields: dict[str, Any] = (
        vars(plain)
        | claims
        | results
        | {"model": rewriting.typed, "work": plain.work + meter.spent}
    )
    return RewrittenProof(**fields, rewriting=rewriting, plain=plain)


def _check_switches(rewriting: Rewriting, plain: Proof) -> None:
    if rewriting.signs:
        checked = plain.checked
        with working_precision(checked.certificate.fine_bits), guarded("in a switch"):
            radii = [[to_ball(x).upper() for x in r] for r in checked.radii]
            check_signs(rewriting, checked.family(), radii, plain.nodes)


def _has_typed_norm(rewriting: Rewriting, plain: Proof) -> bool:
    """Whether the normalisation says the same when it is read in the typed model."""
    if (norm := plain.normalisation) is None:
        return True
    leaves = {x for each in norm.expressions for x in each.leaves if x.op != "symbol"}
    values = (term for _, term in norm.terms if isinstance(term, PointValue))
    leaves |= {graph.function(each.function, each.order) for each in values}
    names = {leaf.data[0] for leaf in leaves if leaf.op == "function"}
    is_same = all(rewriting.expression(leaf) is leaf for leaf in leaves)
    return is_same and names <= {*rewriting.typed.functions} and not rewriting.windows


def _enclosure(rewriting: Rewriting, plain: Proof, functional: Functional) -> Any:
    if nearby := rewriting.in_window(functional):
        return value_nearby(rewriting, plain, *nearby)
    real, *rest = (
        plain.parameters[x.formula.data]
        if x.formula.op == "symbol" and x.formula.data in plain.model.symbols and not x.requirements
        else plain.enclose(x)
        for x in rewriting.functional(functional)
    )
    return ComplexEnclosure(real, rest[0]) if rest else real


def _spelled(functional: Functional, variable: str) -> str:
    names = {graph.symbol(n): graph.symbol(term_name(x, variable)) for n, x in functional.terms}
    return to_text(graph.substitute(functional.formula, names), variable)


def _statement(proof: RewrittenProof) -> Iterator[str]:
    model, rewriting, variable = proof.model, proof.rewriting, proof.model.variable
    kind = "a complex" if rewriting.choices.split else "a"
    if proof.parameters:
        yield "Theorem. There are parameters"
        yield from (f"    {name} in {bounds}" for name, bounds in proof.parameters.items())
    opening = "and" if proof.parameters else "Theorem. There is"
    yield f"{opening} {kind} solution, for {domain_line(model)}, of"
    yield from (f"    {to_text(equation, variable)} = 0" for equation in model.equations)
    yield "that has"
    yield from (f"    {line}" for line in condition_lines(model))
    if proof.normalisation is not None:
        yield not_zero(proof.plain)
        yield f"    {_spelled(proof.normalisation, variable)} = 0"
    if proof.values:
        yield "For this solution,"
    for name, bounds in proof.values.items():
        meaning = _spelled(proof.quantities[name], variable)
        if (
            name in dict(model.integrals)
            and name not in proof.parameters
            and is_free_name(model, name)
        ):
            yield from (f"    {name} in {bounds}", f"        where {name} = {meaning}")
        else:
            yield f"    {meaning} in {bounds}"
    yield from _senses(proof)
    yield "Neither uniqueness nor a number of nodes is claimed."
    yield (
        f"Checked with {proof.steps} validated steps at up to {proof.bits} bits, "
        "after an exact change of unknowns."
    )


def _senses(proof: RewrittenProof) -> Iterator[str]:
    model, rewriting = proof.model, proof.rewriting
    if has_dead_core(model) and not rewriting.choices.split:
        yield f"{model.functions[0]} is positive inside the domain."
    algebraic = [name for name, n in zip(model.functions, model.orders, strict=True) if not n]
    # Nothing is checked of a function with no derivative, but that its equation gives it.
    it = f"Apart from {' and '.join(algebraic)}, it" if algebraic else "It"
    pieces = switches((*rewriting.plain.equations, *model.equations))
    if not pieces and "jumps" not in model.extras:
        yield f"{it} is analytic inside the domain."
        return
    yield f"{it} is analytic between finitely many points, and the equations hold between them."
    but = ", but for the stated jumps" * bool(stated_jumps(model))
    if any(node.op in ("delta", "slope") for node in graph.walk(model.equations)):
        yield f"Across those points it solves them in the sense of distributions{but}."
    else:
        yield f"There the derivatives below the highest are continuous{but}."
    for name, switch in rewriting.switching.items():
        if all(x.op != "function" or x.data[0] in model.functions for x in switch.leaves):
            yield f"At {model.variable} = {name}, {to_text(switch, model.variable)} changes sign."
        else:
            yield f"{model.variable} = {name} is one of them."

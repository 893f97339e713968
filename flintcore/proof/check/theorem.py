"""The theorem in words. Each formula in it is printed from what the checker used."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING

from flintcore.expressions.functions import FUNCTIONS
from flintcore.expressions.graph import (
    VARIABLE,
    ZERO,
    Expr,
    add,
    call,
    power,
    substitute,
    symbol,
    terms_of,
)
from flintcore.expressions.model import End, Functional, Integral, Model, derivative_name
from flintcore.expressions.pieces import switches
from flintcore.expressions.printing import to_text
from flintcore.numbers.decimals import decimal_text
from flintcore.proof.check.behaviours import behaviours_at
from flintcore.proof.check.block import Block, Growth
from flintcore.proof.check.levels import LeadingPowers
from flintcore.proof.check.nodes import counted_quantity
from flintcore.proof.check.quantities import place_text

if TYPE_CHECKING:
    from flintcore.proof.check.record import Proof

_WIDTH = 88


def statement(proof: Proof) -> str:
    model = proof.model
    variable, left, right = (
        model.variable,
        *(place_text(x.place) for x in (model.left, model.right)),
    )
    domain = f"{left} < {variable} < {right}"
    if model.right.is_infinite:
        domain = f"all {variable}" + ("" if model.left.is_infinite else f" > {left}")
    kind = "a piecewise analytic" if switches(model.equations) else "an analytic"
    lines = ["Theorem. There are parameters"] * bool(proof.parameters)
    lines += [f"    {name} in {bounds}" for name, bounds in proof.parameters.items()]
    lines += [f"{'and' if lines else 'Theorem. There is'} {kind} solution, for {domain}, of"]
    lines += [f"    {to_text(equation, variable)} = 0" for equation in model.equations]
    lines += ["wherever the equations are defined,"] * (not proof.is_defined)
    if switches(model.equations):
        lines += ["on each piece, with continuous functions and derivatives below the highest,"]
    contact, approach, opening = iter(proof.contact), iter(proof.approach), "that has"
    for end, remainders in zip((model.left, model.right), proof.remainders, strict=True):
        if stated := list(_at_end(model, end, contact, approach, remainders)):
            lines += [f"{opening}, as {variable} -> {place_text(end.place)},"]
            lines += [f"    {line}" for line in stated]
            opening = "and"
    if model.ties:
        lines += [opening, *(f"    {_tie(model, tie)}" for tie in model.ties)]
    if proof.normalisation is not None:
        lines += [not_zero(proof), f"    {_tie(model, proof.normalisation)}"]
    if proof.values:
        lines += ["For this solution,"]
        lines += [f"    {line}" for name in proof.values for line in _value(proof, name)]
    further = " ".join(filter(None, (*_shape(proof), _uniqueness(proof))))
    return "\n".join([*lines, *_wrapped(further), *_wrapped(_how(proof))])


def not_zero(proof: Proof) -> str:
    """A later function is named, as it may be of the solution that the problem is about."""
    name = "" if proof.nonzero == proof.model.functions[0] else f"{proof.nonzero} "
    return f"and {name}is not zero, but normalised by"


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False)


def _equality(zero: Expr, variable: str, known: Expr) -> str:
    return f"{to_text(zero - known, variable)} = {to_text(-known, variable)}"


def _condition(zero: Expr, variable: str) -> str:
    return _equality(zero, variable, add(*(term for term in terms_of(zero) if term.is_constant)))


def _distance(model: Model, end: End) -> Expr:
    assert isinstance(end.place, Expr)
    return VARIABLE - end.place if end is model.left else end.place - VARIABLE


def _at_end(
    model: Model,
    end: End,
    contact: Iterator[Fraction],
    approach: Iterator[Growth],
    remainders: tuple[Expr, ...],
) -> Iterator[str]:
    def text(expr: Expr) -> str:
        return to_text(expr, model.variable)

    yield from (_condition(condition, model.variable) for condition in end.values)
    yield from (f"{text(node)} finite" for node in end.bounded)
    if remainders:
        for each, size in zip(behaviours_at(end), remainders, strict=True):
            name = derivative_name(each.function, each.order)
            yield f"{name} = {text(each.expr)} + O({text(size)})"
        return
    for name, behaviour in end.leading:
        yield f"{name} = {text(behaviour)} + o({text(power(_distance(model, end), next(contact)))})"
    for name, exponent in end.remainders:
        written = dict(end.leading).get(name, ZERO)
        yield f"{name} = {text(written)} + O({text(power(_distance(model, end), exponent))})"
    for limit in end.limits:
        size = _size(next(approach), -VARIABLE if end is model.left else VARIABLE)
        name = derivative_name(limit.function, limit.order)
        yield f"{name} = {text(limit.value)} + O({text(size)})"


def _size(growth: Growth, distance: Expr) -> Expr:
    """A simple function that is no smaller at infinity."""
    rate, exponent = growth
    if not rate:
        return power(distance, exponent)
    slower = Fraction(decimal_text(rate * Fraction(99, 100) if exponent > 0 else rate, 2, "up"))
    return call("exp", slower * distance)


def _spelled(model: Model, functional: Functional) -> Expr:
    """Its formula, with each term named by what it is. A certificate's own names are not shown."""
    names = {}
    for name, term in functional.terms:
        if isinstance(term, Integral):
            text = f"integral({to_text(term.integrand, model.variable)})"
        else:
            text = f"{derivative_name(term.function, term.order)}({place_text(term.place)})"
        names[symbol(name)] = symbol(text)
    return substitute(functional.formula, names)


def _tie(model: Model, tie: Functional) -> str:
    formula = _spelled(model, tie)
    known = add(*(term for term in terms_of(formula) if not term.leaves))
    return _equality(formula, model.variable, known)


def spelled(model: Model, functional: Functional) -> str:
    """The label of a quantity, which reads back as that quantity."""
    return to_text(_spelled(model, functional), model.variable)


def is_free_name(model: Model, name: str) -> bool:
    """Whether it can name an integral without posing as anything else."""
    taken = (model.variable, *model.functions, *model.symbols, "pi", *FUNCTIONS)
    return name.isidentifier() and name not in taken


def _value(proof: Proof, name: str) -> list[str]:
    meaning = spelled(proof.model, proof.quantities[name])
    if name in dict(proof.model.integrals) and is_free_name(proof.model, name):
        return [f"{name} in {proof.values[name]}", f"    where {name} = {meaning}"]
    return [f"{meaning} in {proof.values[name]}"]


def _shape(proof: Proof) -> Iterator[str]:
    model, limit = proof.model, counted_quantity(proof.model)
    if proof.varying:
        yield f"{' and '.join(proof.varying)} {'are' if proof.varying[1:] else 'is'} not constant."
    if proof.nodes is None:
        return
    what = "its limit" if model.left.limits or model.right.limits else "zero"
    if model.left.is_infinite and model.right.is_infinite:  # It may have two.
        what = to_text(limit.value, model.variable)
    times = {0: f"never crosses {what}", 1: f"crosses {what} exactly once"}
    text = f"{derivative_name(limit.function, limit.order)} "
    text += times.get(proof.nodes, f"crosses {what} exactly {proof.nodes} times")
    if proof.spectrum is None:
        yield text + "."
        return
    pairs = zip((model.left, model.right), proof.spectrum.ends, strict=True)
    fixed = proof.spectrum.fixed
    left, right = (_boundary(model, end, condition) for end, condition in pairs)
    yield (
        f"{text}, so by Sturm's theorem {proof.spectrum.eigenvalue} is level {proof.level}, "
        f"counted from 0, of those whose eigenfunction {left} and {right}"
        + f", with {', '.join(fixed)} as in this solution" * bool(fixed)
        + "."
    )


def _boundary(model: Model, end: End, condition: Expr | LeadingPowers | None) -> str:
    variable, place = model.variable, place_text(end.place)
    if condition is None:
        return f"is the fastest decaying solution as {variable} -> {place}"
    if isinstance(condition, Expr):
        return f"has {_condition(condition, variable)} at {variable} = {place}"
    distance = _distance(model, end)
    terms = to_text(add(*(c * power(distance, p) for c, p in condition.terms)), variable)
    rest = to_text(power(distance, condition.power), variable)
    return f"is a multiple of {terms} + o({rest}) as {variable} -> {place}"


def _uniqueness(proof: Proof) -> str:
    counted = "" if proof.nodes is not None else " No number of nodes is claimed."
    widths = [x.upper - x.lower for x in proof.parameters.values()]
    if proof.is_unique:
        return "The problem is linear, and exactly one such solution exists." + counted
    if proof.isolation == 1:
        return "Exactly one solution has its parameters in this box." + counted
    if proof.isolation and (radius := proof.isolation * min(widths, default=0)):
        return (
            "It is locally unique: exactly one solution has its parameters within "
            f"{decimal_text(radius, 1, 'down')} of this one's.{counted}"
        )
    if proof.nodes is None:
        return "Neither uniqueness nor a number of nodes is claimed."
    return "Uniqueness is not claimed." * (proof.spectrum is None)


def _how(proof: Proof) -> str:
    variable, arcs = proof.model.variable, proof.checked.certificate.arcs
    openings, blocks = sum(bool(x.opening) for x in arcs), sum(bool(x.block) for x in arcs)
    parts = [f"{proof.steps} validated steps at up to {proof.bits} bits"]
    if openings == 2:
        parts.insert(0, "a series at each end")
    elif proof.series_end is not None:
        parts.insert(0, f"a series up to {variable} = {decimal_text(proof.series_end, 4)}")
    elif openings:
        parts.insert(0, "a series at one end")
    if blocks == 1 and proof.block_radius is not None and proof.tail_start is not None:
        parts.append(
            f"a block of radius {decimal_text(proof.block_radius, 2, 'up')} that holds for all "
            f"{variable} >= {decimal_text(proof.tail_start, 4, 'up')}"
        )
    elif blocks:
        is_formal = not all(isinstance(x.block, Block) for x in arcs if x.block)
        parts.append("a formal solution" if is_formal else "a block around each limit")
    joint = ", and " if parts[2:] else " and "
    return f"Checked with {joint.join(filter(None, (', '.join(parts[:-1]), parts[-1])))}."

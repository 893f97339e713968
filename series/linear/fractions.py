"""Put expressions over one denominator, exactly.

Whatever is no sum, product or whole power counts as an independent variable, called an atom.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

from flint import fmpq_mpoly_ctx

from flintcore.errors import LimitReached
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import (
    VARIABLE,
    ZERO,
    Expr,
    add,
    call,
    mul,
    power,
    split_power,
    walk,
)
from flintcore.numbers.balls import from_fmpq, to_fmpq
from flintcore.support.work import spend

MAX_POWER = 32  # a higher one is not multiplied out
_MAX_PRODUCTS = 250_000  # of terms, in one product of polynomials


def is_rational(expr: Expr) -> bool:
    """Whether it is a rational function of the variable."""
    return all(
        node.op in ("add", "mul", "variable") or split_power(node)[1] != 1
        for node in walk([expr])
        if VARIABLE in node.leaves
    )


def degree(expr: Expr) -> float:
    """At least that of a polynomial in the variable. It is infinite for anything else."""
    found: dict[Expr, float] = {}
    for node in walk([expr]):
        inner = [found[each] for each in node.args]
        if VARIABLE not in node.leaves or node is VARIABLE:
            found[node] = node is VARIABLE
        elif node.op in ("add", "mul"):
            found[node] = max(inner) if node.op == "add" else sum(inner)
        else:
            found[node] = inner[0] * count if (count := split_power(node)[1]) > 1 else math.inf
    return found[expr]


def over_one_denominator(exprs: Sequence[Expr], every_pole: bool = False) -> list[Expr]:
    """The numerator of each expression and then their denominator, all multiplied out.

    A factor such as 1/cosh(x) stays whole, since its series is shorter than a quotient's would be.
    With `every_pole` it goes into the denominator too.
    """
    found = _cleared(
        [_without_tangents(each) if every_pole else each for each in exprs], every_pole
    )
    # Powers of i and of roots have now been folded, so that more may cancel.
    if (found[-1].leaves or every_pole) and any(
        node.op == "i" or _is_root(node) for node in walk(exprs)
    ):
        found = _cleared(found, every_pole)
        return _cleared([top / found[-2] for top in found[:-2]], every_pole)
    return found


def is_zero(expr: Expr) -> bool:
    """If so, it is zero wherever it is defined."""
    return expr is ZERO or over_one_denominator([expr], True)[0] is ZERO


def _is_root(node: Expr) -> bool:
    return node.op == "pow" and node.args[1].op == "number" and node.args[1].data.denominator > 1


def _cleared(roots: Sequence[Expr], every_pole: bool) -> list[Expr]:
    atoms: dict[Expr, None] = {}
    inner, stack = set(), list(roots)
    while stack:
        if (node := stack.pop()) not in inner and node.op != "number":
            if operands := _operands(node, every_pole):
                inner.add(node)
                stack += operands
            else:
                atoms[node] = None
    ring = fmpq_mpoly_ctx.get(("a", max(len(atoms), 1)))
    one = ring.constant(1)
    found: dict[Expr, tuple[Any, Any]] = {
        atom: (each, one) for atom, each in zip(atoms, ring.gens(), strict=False)
    }
    for node in walk(roots):
        if node.op == "number":
            found[node] = (ring.constant(to_fmpq(node.data)), one)
        elif node in inner and node.op == "pow":
            base, exponent = split_power(node)
            found[node] = reduce(
                _times, [found[base][:: 1 if exponent > 0 else -1]] * abs(exponent)
            )
        elif node in inner:
            found[node] = reduce(
                _plus if node.op == "add" else _times, map(found.__getitem__, node.args)
            )
    bottom = one
    for root in roots:
        bottom = _product(bottom, found[root][1] / bottom.gcd(found[root][1]))
    tops = [_product(found[root][0], bottom / found[root][1]) for root in roots]
    return [_expression(each, list(atoms)) for each in (*tops, bottom)]


def _operands(node: Expr, every_pole: bool) -> tuple[Expr, ...]:
    """None, if the node is an atom."""
    if node.op in ("add", "mul"):
        return node.args
    base, exponent = split_power(node)
    stays = exponent < 0 and base.leaves == {VARIABLE} and not (every_pole or is_rational(base))
    return () if exponent == 1 or abs(exponent) > MAX_POWER or stays else (base,)


def _without_tangents(expr: Expr) -> Expr:
    if expr.op == "call" and (quotient := lookup(expr.data).quotient):
        return call(quotient[0], expr.args[0]) / call(quotient[1], expr.args[0])
    if expr.op in ("add", "mul"):
        return (add if expr.op == "add" else mul)(*map(_without_tangents, expr.args))
    base, exponent = split_power(expr)
    return expr if exponent == 1 else power(_without_tangents(base), exponent)


def _product(a: Any, b: Any) -> Any:
    if len(a) * len(b) > _MAX_PRODUCTS:
        raise LimitReached("a coefficient is too long when multiplied out; simplify it")
    spend(len(a) * len(b))
    return a * b


def _reduced(top: Any, bottom: Any) -> tuple[Any, Any]:
    if bottom.is_zero():
        raise LimitReached("a denominator is zero when multiplied out; check the coefficients")
    common = top.gcd(bottom)
    return top / common, bottom / common


def _plus(a: tuple[Any, Any], b: tuple[Any, Any]) -> tuple[Any, Any]:
    return _reduced(_product(a[0], b[1]) + _product(a[1], b[0]), _product(a[1], b[1]))


def _times(a: tuple[Any, Any], b: tuple[Any, Any]) -> tuple[Any, Any]:
    return _reduced(_product(a[0], b[0]), _product(a[1], b[1]))


def _expression(polynomial: Any, atoms: list[Expr]) -> Expr:
    terms = []
    for powers, weight in polynomial.terms():
        factors = (
            power(atom.args[0], atom.args[1].data * int(k))
            if _is_root(atom)
            else power(atom, int(k))
            for atom, k in zip(atoms, powers, strict=False)
        )
        terms.append(mul(from_fmpq(weight), *factors))
    return add(*terms)

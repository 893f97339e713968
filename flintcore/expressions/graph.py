"""The expression graph that drives every kind of arithmetic.

Nodes are immutable and interned, so equal expressions are the same object. Build them only with
the functions here, which flatten sums and products, fold numbers and collect like terms.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any, Literal
from weakref import WeakValueDictionary

from flint import fmpz

from flintcore.errors import InputError, LimitReached
from flintcore.expressions.functions import MAX_SPECIAL_ORDER, is_known, lookup, special_name
from flintcore.support.work import spend, spend_on_fraction

Op = Literal[
    "number", "pi", "i", "variable", "symbol", "function",
    "add", "mul", "pow", "call", "part", "delta", "slope",
]  # fmt: skip
PARTS = ("Re", "Im", "conj", "abs", "arg")  # of a complex number; none is holomorphic
MAX_NUMBER_BITS = 200_000
_WORD_BITS = 64  # a shorter number costs no more than its node


class Expr:
    """One node. `data` is a Fraction (number), a name (symbol, call, part) or (name, order)."""

    __slots__ = (
        "__weakref__",
        "_below",
        "args",
        "data",
        "is_complex",
        "is_constant",
        "leaves",
        "op",
    )
    op: Op
    args: tuple[Expr, ...]
    data: Any
    leaves: frozenset[Expr]  # the variable, symbols and functions below this node
    is_complex: bool  # whether the imaginary unit or a part is at or below this node
    is_constant: bool  # whether it is the same at every point: it may hold symbols
    _below: tuple[tuple[Expr, ...], float] | None  # what `walk` found under it, and at what cost

    def __reduce__(self) -> tuple[Any, ...]:
        return _node, (self.op, self.args, self.data)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("expressions are immutable")

    def __repr__(self) -> str:
        parts = ([] if self.data is None else [str(self.data)]) + [repr(a) for a in self.args]
        return f"{self.op}({', '.join(parts)})"

    def __add__(self, other: Operand) -> Expr:
        return add(self, other)

    def __radd__(self, other: Operand) -> Expr:
        return add(other, self)

    def __sub__(self, other: Operand) -> Expr:
        return add(self, _negative(_lift(other)))

    def __rsub__(self, other: Operand) -> Expr:
        return add(other, _negative(self))

    def __neg__(self) -> Expr:
        return _negative(self)

    def __mul__(self, other: Operand) -> Expr:
        return mul(self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return mul(other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return mul(self, power(other, -1))

    def __rtruediv__(self, other: Operand) -> Expr:
        return mul(other, power(self, -1))

    def __pow__(self, exponent: Operand) -> Expr:
        return power(self, exponent)


Operand = Expr | Fraction | int

_interned: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()
_interning = threading.RLock()
_NO_LEAVES: frozenset[Expr] = frozenset()
_set = object.__setattr__


def _node(op: Op, args: tuple[Expr, ...] = (), data: Any = None) -> Expr:
    spend(3 + len(args))
    key = (op, args, data.as_integer_ratio() if op == "number" else data)
    if (node := _interned.get(key)) is not None:
        return node
    node = Expr()
    leaves = frozenset([node]) if op in ("variable", "symbol", "function") else _NO_LEAVES
    is_complex, is_constant = op in ("i", "part"), op not in ("variable", "function")
    for each in args:
        leaves = leaves | each.leaves if leaves else each.leaves
        is_complex, is_constant = is_complex or each.is_complex, is_constant and each.is_constant
    _set(node, "op", op)
    _set(node, "args", args)
    _set(node, "data", data)
    _set(node, "leaves", leaves)
    _set(node, "is_complex", is_complex)
    _set(node, "is_constant", is_constant)
    _set(node, "_below", None)
    with _interning:
        return _interned.setdefault(key, node)


def _check_size(bits: int | Fraction) -> None:
    if bits > MAX_NUMBER_BITS:
        raise LimitReached(
            f"a number in the problem has more than {MAX_NUMBER_BITS} bits; rescale the problem"
        )
    spend_on_fraction(int(bits), int(bits) // 4)


def _bits(value: Fraction) -> int:
    above, below = value.as_integer_ratio()
    return (abs(above) | below).bit_length()


def number(value: Fraction | int) -> Expr:
    if type(value) is int and value in _SMALL:
        return _SMALL[value]
    exact = value if type(value) is Fraction else Fraction(value)
    if (bits := _bits(exact)) > _WORD_BITS:
        _check_size(bits)
    return _node("number", (), exact)


def symbol(name: str) -> Expr:
    """A parameter or a named constant."""
    return _node("symbol", (), name)


def function(name: str, order: int = 0) -> Expr:
    """An unknown function, or its derivative of the given order."""
    return _node("function", (), (name, order))


_SMALL = {n: _node("number", (), Fraction(n)) for n in range(-4, 5)}  # most that are asked for
ZERO, ONE = _SMALL[0], _SMALL[1]
PI = _node("pi")
IMAGINARY = _node("i")
VARIABLE = _node("variable")


def _lift(operand: Operand) -> Expr:
    return operand if isinstance(operand, Expr) else number(operand)


def split_weight(term: Expr) -> tuple[Fraction, Expr]:
    """Write a term as a rational weight times the rest."""
    if term.op == "number":
        return term.data, ONE
    if term.op == "mul" and term.args[0].op == "number":
        rest = term.args[1:]
        return term.args[0].data, rest[0] if len(rest) == 1 else _node("mul", rest)
    return ONE.data, term


def split_power(factor: Expr) -> tuple[Expr, int]:
    """Write a factor as a base to an integer power."""
    if factor.op == "pow":
        base, exponent = factor.args
        if exponent.op == "number" and exponent.data.denominator == 1:
            return base, exponent.data.numerator
    return factor, 1


def terms_of(expr: Expr) -> tuple[Expr, ...]:
    return expr.args if expr.op == "add" else (expr,)


def factors_of(expr: Expr) -> tuple[Expr, ...]:
    return expr.args if expr.op == "mul" else (expr,)


def add(*operands: Operand) -> Expr:
    weights: dict[Expr, Fraction] = {}
    alone: dict[Expr, Expr] = {}  # the terms that have no like one, and so stay as they are
    for operand in operands:
        spend(2 * len(own := terms_of(_lift(operand))))
        for term in own:
            weight, rest = split_weight(term)
            if rest in weights:
                weights[rest] += weight
                alone.pop(rest, None)
            else:
                weights[rest], alone[rest] = weight, term
    terms = [alone.get(rest) or _weighted(w, rest) for rest, w in weights.items() if w]
    if len(terms) <= 1:
        return terms[0] if terms else ZERO
    return _node("add", tuple(terms))


def _negative(expr: Expr) -> Expr:
    if expr.op == "add":
        return _node("add", tuple(map(_negative, expr.args)))
    weight, rest = split_weight(expr)
    return _weighted(-weight, rest)


def _weighted(weight: Fraction, rest: Expr) -> Expr:
    if rest is ONE:
        return number(weight)
    if weight is ONE.data or weight == 1:
        return rest
    if rest.op == "add":
        return add(*(mul(weight, term) for term in rest.args))
    return _node("mul", (number(weight), *factors_of(rest)))


def mul(*operands: Operand) -> Expr:
    weight = ONE.data
    exponents: dict[Expr, int] = {}
    for operand in operands:
        for factor in factors_of(_lift(operand)):
            if factor.op == "number":
                if weight is ONE.data:
                    weight = factor.data
                elif factor is not ONE:
                    weight *= factor.data
                    _check_size(_bits(weight))
            else:
                base, exponent = split_power(factor)
                exponents[base] = exponents.get(base, 0) + exponent
    if not weight:
        return ZERO
    factors = [base if n == 1 else power(base, n) for base, n in exponents.items() if n]
    if any(factor.op in ("number", "mul") for factor in factors):
        return mul(weight, *factors)
    if len(factors) <= 1:
        return _weighted(weight, factors[0] if factors else ONE)
    return _weighted(weight, _node("mul", tuple(factors)))


def power(base_operand: Operand, exponent_operand: Operand) -> Expr:
    """A power. Unless the exponent is an integer, it is defined for positive bases (and 0)."""
    base, exponent = _lift(base_operand), _lift(exponent_operand)
    if exponent is ZERO or base is ONE:
        return ONE
    if exponent is ONE:
        return base
    if exponent.op != "number":
        return _node("pow", (base, exponent))
    if base.op == "number":
        return _number_power(base.data, exponent.data)
    if exponent.data.denominator == 1:
        if base is IMAGINARY:
            half_turns, odd = divmod(exponent.data.numerator, 2)
            return _weighted(Fraction((-1) ** (half_turns % 2)), IMAGINARY if odd else ONE)
        if base.op == "mul":
            return mul(*(power(factor, exponent) for factor in base.args))
        inner, inner_exponent = split_power(base)
        if inner_exponent != 1:
            return power(inner, inner_exponent * exponent.data)
    return _node("pow", (base, exponent))


def _number_power(base: Fraction, exponent: Fraction) -> Expr:
    if base == 0:
        if exponent < 0:
            raise InputError("division by zero; check the constants and the denominators")
        return ZERO
    _check_size((_bits(base) - 1) * abs(exponent))
    degree = exponent.denominator
    if degree == 1:
        return number(base**exponent.numerator)
    if base < 0:
        raise InputError("a fractional power of a negative number is not real; check the signs")
    if degree <= _bits(base):
        root = Fraction(*(int(fmpz(n).root(degree)) for n in base.as_integer_ratio()))
        if root**degree == base:
            return number(root**exponent.numerator)
    whole, part = divmod(exponent, 1)
    return _weighted(base**whole, _node("pow", (number(base), number(part))))


def call(name: str, operand: Operand) -> Expr:
    """A function of the table, folded where its value is rational or a rational multiple of pi."""
    row, argument = lookup(name), _lift(operand)
    weight, rest = split_weight(argument)
    if rest is ONE:
        if not row.domain.has_value_at(weight):
            raise InputError(
                "the logarithm of a number that is not positive; check the signs"
                if name == "log"
                else f"{name.partition('[')[0]} has no real value at {weight}; check the constants"
            )
        if row.pieces:
            constant, slope = row.pieces[(weight > 0) - (weight < 0) + 1]
            return number(constant + slope * weight)
        if weight in row.exact:
            constant, half_turns = row.exact[weight]
            return constant + half_turns * PI
    elif name == "log" and argument.op == "call" and argument.data == "exp":
        # An unknown may be complex, and then log(exp(z)) differs from z by whole turns.
        if not argument.is_complex and all(leaf is VARIABLE for leaf in argument.leaves):
            return argument.args[0]
    elif name in ("sin", "cos", "tan") and rest is PI and (2 * weight).denominator == 1:
        quarter_turns = int(2 * weight)
        sine, cosine = (number((0, 1, 0, -1)[(quarter_turns + n) % 4]) for n in (0, 1))
        return sine if name == "sin" else cosine if name == "cos" else sine / cosine
    return _node("call", (argument,), name)


def special(family: str, order: Fraction | int, operand: Operand) -> Expr:
    """A special function. The order is 0 for one that has none, or counts its derivatives."""
    name, argument = special_name(family, order), _lift(operand)
    if not is_known(name):
        raise InputError(
            f"{family} has no order {order}; use a simple one of size at most {MAX_SPECIAL_ORDER}"
        )
    if family.startswith("bessel") and order < 0 and order.denominator == 1:
        sign = -1 if family in ("besselj", "bessely") and order % 2 else 1
        return sign * special(family, -order, argument)
    # The table has these for positive arguments. The reflection formulas give other numbers.
    if argument.op == "number" and (s := argument.data) <= 0 and not order:
        if family == "gamma" and s.denominator > 1:
            return PI / (call("sin", s * PI) * special(family, 0, 1 - s))
        if family == "zeta" and s:
            factor = power(2 * PI, s) / PI * call("sin", s * PI / 2)
            return factor * special("gamma", 0, 1 - s) * special(family, 0, 1 - s)
        if family == "zeta":
            return number(Fraction(-1, 2))
    return call(name, argument)


def is_real(expr: Expr) -> bool:
    """Whether it is real even in a complex problem, whose functions and parameters are not."""
    if expr.op == "part":
        return bool(expr.data != "conj")
    if not expr.is_complex:
        return expr.leaves <= {VARIABLE}
    return bool(expr.args) and all(map(is_real, expr.args))


def part(name: str, operand: Operand) -> Expr:
    """One of `PARTS`. The modulus of a real expression is the ordinary, piecewise `abs`."""
    argument = _lift(operand)
    if name != "arg" and is_real(argument):
        return ZERO if name == "Im" else call("abs", argument) if name == "abs" else argument
    return _node("part", (argument,), name)


def delta(argument: Expr) -> Expr:
    """Dirac's delta function. Like `slope`, it has no value, and `rewriting` takes it out."""
    return _node("delta", (argument,))


def slope(expr: Expr) -> Expr:
    """The derivative along the variable, left as it is written since `expr` may jump."""
    return ZERO if expr.is_constant else _node("slope", (expr,))


def rebuild(node: Expr, args: tuple[Expr, ...]) -> Expr:
    """The same operation on other operands."""
    if args == node.args:
        return node
    if node.op == "call":
        return call(node.data, args[0])
    if node.op == "part":
        return part(node.data, args[0])
    if node.op in ("delta", "slope"):
        return delta(args[0]) if node.op == "delta" else slope(args[0])
    return power(*args) if node.op == "pow" else add(*args) if node.op == "add" else mul(*args)


def walk(roots: Iterable[Expr]) -> list[Expr]:
    """Every node below the roots once, operands first."""
    roots = tuple(roots)
    if len(roots) != 1:
        nodes, cost = _walk(roots)
    else:
        if (below := roots[0]._below) is None:
            _set(roots[0], "_below", below := _walk(roots[0].args))
        nodes, cost = (*below[0], *roots), below[1] + 2 + len(roots[0].args) / 2
    spend(cost)
    return list(nodes)


def _walk(roots: tuple[Expr, ...]) -> tuple[tuple[Expr, ...], float]:
    seen: dict[Expr, None] = {}
    stack, operands = [(ZERO, iter(roots))], 0
    while True:
        for node in stack[-1][1]:
            if node not in seen:
                if node.args:
                    stack.append((node, iter(node.args)))
                    break
                seen[node] = None
        else:
            node = stack.pop()[0]
            if not stack:
                return tuple(seen), 2 * len(seen) + operands / 2
            seen[node] = None
            operands += len(node.args)


def substitute(expr: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    """Replace leaves (the variable, symbols, functions), all at once."""
    if expr.leaves.isdisjoint(replacements):
        return expr
    new = {leaf: replacements[leaf] for leaf in expr.leaves if leaf in replacements}
    replaced = frozenset(new)
    for node in walk([expr]):
        if node.args and not replaced.isdisjoint(node.leaves):
            new[node] = rebuild(node, tuple([new.get(each, each) for each in node.args]))
    return new[expr]


def transform(expr: Expr, rule: Callable[[Expr, tuple[Expr, ...]], Expr | None]) -> Expr:
    """Rebuild from the leaves up. `rule` takes a node and its new operands, and may decline."""
    new: dict[Expr, Expr] = {}
    for node in walk([expr]):
        args = tuple(map(new.__getitem__, node.args))
        new[node] = rule(node, args) or rebuild(node, args)
    return new[expr]

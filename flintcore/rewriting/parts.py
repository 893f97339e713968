"""A complex problem as a real one, in the real and imaginary parts of its unknowns."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import reduce

from flintcore.errors import ConditionError, Unsupported
from flintcore.expressions import graph
from flintcore.expressions.graph import IMAGINARY, ONE, VARIABLE, ZERO, Expr, call
from flintcore.expressions.model import (
    Behaviour,
    End,
    Functional,
    Integral,
    Limit,
    Model,
    Requirement,
)
from flintcore.expressions.needs import of_graph
from flintcore.rewriting.substitution import Substitution, Terms, fresh, named, orders_in

Pair = tuple[Expr, Expr]
_HALF = Fraction(1, 2)
_HIGHEST_POWER = 16  # of a leading behaviour with one part that vanishes


def split(expr: Expr) -> Pair:
    """The real and imaginary part, where every leaf is real. Branches are the principal ones."""
    pairs: dict[Expr, Pair] = {}
    for node in graph.walk([expr]):
        args = [pairs[argument] for argument in node.args]
        if not node.is_complex:
            pairs[node] = node, ZERO
        elif node is IMAGINARY:
            pairs[node] = ZERO, ONE
        elif node.op == "add":
            pairs[node] = graph.add(*(a for a, _ in args)), graph.add(*(b for _, b in args))
        elif node.op == "mul":
            pairs[node] = reduce(_product, args)
        elif node.op == "part":
            pairs[node] = _part(node.data, args[0])
        elif node.op == "call":
            pairs[node] = _call(node.data, args[0])
        elif node.args[0].op == "part" and node.args[0].data == "abs" and args[1][1] is ZERO:
            # So that |z|^2 is a polynomial, which is analytic at z = 0.
            pairs[node] = _norm(pairs[node.args[0].args[0]]) ** (args[1][0] / 2), ZERO
        else:
            pairs[node] = _power(*args)
    return pairs[expr]


def _product(z: Pair, w: Pair) -> Pair:
    return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]


def _norm(z: Pair) -> Expr:
    return z[0] ** 2 + z[1] ** 2


def _inverse(z: Pair) -> Pair:
    return (1 / z[0], ZERO) if z[1] is ZERO else (z[0] / _norm(z), -z[1] / _norm(z))


def _part(name: str, z: Pair) -> Pair:
    if name == "conj":
        return z[0], -z[1]
    if name == "abs":
        return _norm(z) ** _HALF, ZERO
    if name == "arg" and z[1] is ZERO:
        return graph.PI * (1 - z[0] / (z[0] ** 2) ** _HALF) / 2, ZERO
    if name == "arg":  # It is undefined on the negative axis, where the argument jumps.
        return 2 * call("atan", z[1] / (_norm(z) ** _HALF + z[0])), ZERO
    return z[name == "Im"], ZERO


def _power(z: Pair, w: Pair) -> Pair:
    exponent = w[0]
    if z[1] is ZERO and w[1] is ZERO:
        return z[0] ** exponent, ZERO
    if w[1] is not ZERO or exponent.op != "number" or exponent.data.denominator != 1:
        return _call("exp", _product(w, _call("log", z)))
    if exponent.data < 0:
        return _power(_inverse(z), (-exponent, ZERO))
    if exponent is ONE:
        return z
    half = _power(z, (graph.number(exponent.data // 2), ZERO))
    return _product(_product(half, half), z) if exponent.data % 2 else _product(half, half)


def _call(name: str, z: Pair) -> Pair:
    a, b = z
    if b is ZERO:
        return call(name, a), ZERO
    if name == "exp":
        return call("exp", a) * call("cos", b), call("exp", a) * call("sin", b)
    if name == "log":
        return call("log", _norm(z)) / 2, _part("arg", z)[0]
    if name in ("tan", "tanh"):
        above, below = ("sin", "cos") if name == "tan" else ("sinh", "cosh")
        return _product(_call(above, z), _inverse(_call(below, z)))
    if name not in _ADDITION:
        raise Unsupported(
            f"{name.partition('[')[0]} of a complex argument is not taken here; write it with "
            "exp and log, or take Re of its argument"
        )
    first, second, sign, third = _ADDITION[name]
    return call(name, a) * call(first, b), sign * call(second, a) * call(third, b)


# f(a + i b) = f(a) first(b) + i sign second(a) third(b)
_ADDITION = {
    "sin": ("cosh", "cos", 1, "sinh"),
    "cos": ("cosh", "sin", -1, "sinh"),
    "sinh": ("cos", "cosh", 1, "sin"),
    "cosh": ("cos", "sinh", 1, "sin"),
}


def _requirements(needs: Iterable[Requirement], *exprs: Expr) -> tuple[Requirement, ...]:
    """These requirements, and those under which `split` is right for the expressions.

    A complex value can only be required not to vanish. A root or a logarithm of a real value is
    taken as real, so Im(log(y)) becomes 0, which no longer shows that y must be positive.
    """
    inside = of_graph(node.args[0] for node in graph.walk(exprs) if node.op == "part")
    signed = (x for x in inside if x.kind != "nonzero" and split(x.expr)[1] is ZERO)
    hidden = (replace(each, is_folded=True) for each in signed)
    pairs = ((each, split(each.expr)) for each in (*needs, *hidden))
    return tuple(
        replace(each, expr=z[0]) if z[1] is ZERO else Requirement("positive", _norm(z), True)
        for each, z in pairs
    )


def split_functional(functional: Functional) -> tuple[Functional, Functional]:
    """The real and imaginary part of a quantity whose point values and parameters are real."""
    terms: Terms = {}
    values = {}
    for name, term in functional.terms:
        if isinstance(term, Integral):
            needs = _requirements(term.requirements, term.integrand)
            parts = [Integral(each, needs) for each in split(term.integrand)]
            a, b = (ZERO if x.integrand is ZERO and not needs else named(x, terms) for x in parts)
            values[graph.symbol(name)] = a + IMAGINARY * b
        else:
            terms[name] = term
    stated = (replace(x, expr=graph.substitute(x.expr, values)) for x in functional.requirements)
    needs = _requirements(stated, whole := graph.substitute(functional.formula, values))
    real, imaginary = split(whole)
    unused = {*map(graph.symbol, terms)} - whole.leaves  # These must be finite all the same.

    def with_own_terms(formula: Expr) -> Functional:
        used = formula.leaves.union(unused, *(each.expr.leaves for each in needs))
        own = [
            (name, term)
            for name, term in terms.items()
            if graph.symbol(name) in used or isinstance(term, Integral)  # Both parts must exist.
        ]
        return Functional(formula, tuple(own), needs)

    return with_own_terms(real), with_own_terms(imaginary)


def in_parts(model: Model, all_complex: bool) -> tuple[Substitution, Model]:
    """Two real unknowns for each complex one, and two real equations or conditions for each.

    A parameter with a condition Im(c) = 0 is real. Unless `all_complex`, so is a function whose
    own equation and conditions are then real.
    """
    if model.left.waves or model.right.waves:
        raise Unsupported("outgoing and ingoing waves need equations that are linear")
    reals = {n: graph.part("Im", graph.symbol(n)) for n in model.symbols}
    real = {n for n, part in reals.items() if any(tie.formula is part for tie in model.ties)}
    real |= {
        leaf.data for place in _places(model) if isinstance(place, Expr) for leaf in place.leaves
    }
    real |= set() if all_complex else set(model.functions)
    while complex_ones := _not_real(model, _change(model, real)) & real & {*model.functions}:
        real -= complex_ones
    change = _change(model, real)
    equations = _nonzero_parts(changed := [*map(change.apply, model.equations)])
    functions = tuple(part for name in model.functions for part in _names(name, real, model))
    if len(equations) != len(functions):
        raise Unsupported(
            "an equation is real although its function is complex; give its other part too"
        )
    ties = (part for tie in model.ties for part in _conditions(change.functional(tie, model)))
    integrals = {}
    for name, _ in model.integrals:
        term = change.integral(model.integral(name))
        with suppress(Unsupported):  # It is refused when it is asked for.
            for key, part in zip(("Re", "Im"), split(term.integrand), strict=True):
                needs = _requirements(term.requirements, term.integrand)
                integrals[f"{key} of {name}"] = Integral(part, needs)
    return change, replace(
        model.with_integrals(integrals),
        functions=functions,
        orders=orders_in(equations, functions),
        equations=equations,
        symbols=tuple(part for name in model.symbols for part in _names(name, real, model)),
        left=_end(_with_implied_limits(model.left, model), change),
        right=_end(_with_implied_limits(model.right, model), change),
        ties=tuple(ties),
        requirements=_requirements(change.requirements(model.requirements), *changed),
    )


def _conditions(tie: Functional) -> list[Functional]:
    """The parts of a tie that are not plainly met, as Im(c) = 0 is by a real c."""
    parts = split_functional(tie)
    if parts[0].requirements and all(each.formula is ZERO for each in parts):
        raise ConditionError("a condition holds wherever it is defined and real; leave it out")
    return [each for each in parts if each.formula is not ZERO]


def _places(model: Model) -> list[object]:
    return [model.left.place, model.right.place, *(each.place for each in model.inner_values)]


def _names(name: str, real: set[str], model: Model) -> tuple[str, ...]:
    return (name,) if name in real else (fresh(f"Re_{name}", model), fresh(f"Im_{name}", model))


def _change(model: Model, real: set[str]) -> Substitution:
    leaves: dict[Expr, Expr] = {}
    origins: dict[str, tuple[str, int]] = {}
    for name in (*model.functions, *model.symbols):
        if name not in real:
            leaf = graph.function if name in model.functions else graph.symbol
            first, second = _names(name, real, model)
            leaves[leaf(name)] = leaf(first) + IMAGINARY * leaf(second)
            origins |= {first: (name, 0), second: (name, 0)}
    return Substitution(leaves, origins)


def _not_real(model: Model, change: Substitution) -> set[str]:
    """The functions whose own equation or conditions have an imaginary part."""

    def is_complex(expr: Expr) -> bool:
        return split(change.apply(expr))[1] is not ZERO

    tops = set(model.tops)
    nodes = {x for each in model.equations if is_complex(each) for x in each.leaves & tops}
    for end in (model.left, model.right):
        nodes |= {leaf for each in end.values if is_complex(each) for leaf in each.leaves}
        nodes |= {graph.function(x.function) for x in end.limits if is_complex(x.value)}
        nodes |= {graph.function(x.function) for x in end.all_behaviours if is_complex(x.expr)}
    for tie in model.ties:
        if split_functional(change.functional(tie, model))[1].formula is not ZERO:
            for _, term in tie.terms:
                if isinstance(term, Integral):
                    nodes |= term.integrand.leaves
                else:
                    nodes.add(graph.function(term.function))
    return {node.data[0] for node in nodes if node.op == "function"}


def _nonzero_parts(exprs: Iterable[Expr]) -> tuple[Expr, ...]:
    parts = tuple(part for each in exprs for part in split(each) if part is not ZERO)
    if not all(part.leaves for part in parts):
        raise ConditionError(
            "a real quantity is set equal to one that is not; check the conditions"
        )
    return parts


def _with_implied_limits(end: End, model: Model) -> End:
    """A lone limit of a function of order 2 n stands for n conditions: its derivatives tend to 0.

    The solvers infer this from a real equation, but not from two that turn into each other.
    """
    stated = [each.function for each in end.limits] + [each.function for each in end.behaviours]
    implied = (
        Limit(each.function, order, ZERO)
        for each in end.limits
        if stated.count(each.function) == 1 and not each.order
        for order in range(1, model.order_of(each.function) // 2)
    )
    return replace(end, limits=(*end.limits, *implied))


def _end(end: End, change: Substitution) -> End:
    def paired(name: str, order: int, value: Expr) -> list[tuple[Expr, Expr]]:
        nodes = split(change.apply(graph.function(name, order)))
        pairs = zip(nodes, split(change.apply(value)), strict=True)
        return [(node, part) for node, part in pairs if node is not ZERO]

    values = list(_nonzero_parts(map(change.apply, end.values)))
    behaviours = []
    for each in end.all_behaviours:
        parts = paired(each.function, each.order, each.expr)
        shapes = {_shapes(part) for _, part in parts if part is not ZERO}
        for node, part in parts:
            if part is not ZERO and len(shapes) == 1:
                behaviours.append(Behaviour(node.data[0], each.order, part))
            else:
                values += _vanishing(node, each.expr, end, part is ZERO)
    limits = (pair for x in end.limits for pair in paired(x.function, x.order, x.value))
    remainders = ((x.data[0], p) for name, p in end.remainders for x, _ in paired(name, 0, ZERO))
    at_end = map(change.apply, (*end.values, *(each.value for each in end.limits)))
    beside = (change.apply(each.expr) for each in end.all_behaviours)
    return replace(
        end.with_behaviours(behaviours),
        values=tuple(values),
        bounded=_nonzero_parts(map(change.apply, end.bounded)),
        limits=tuple(Limit(node.data[0], node.data[1], value) for node, value in limits),
        remainders=tuple(remainders),
        requirements=_requirements(change.requirements(end.requirements), *at_end),
        nearby=_requirements(change.requirements(end.nearby), *beside),
    )


def _shapes(expr: Expr) -> frozenset[frozenset[Expr]]:
    """The factors that vary, in each term of the expression when it is multiplied out."""
    if VARIABLE not in expr.leaves or expr.op not in ("add", "mul"):
        return frozenset([frozenset([expr] if VARIABLE in expr.leaves else [])])
    if expr.op == "add":
        return frozenset().union(*map(_shapes, expr.args))
    return reduce(lambda a, b: frozenset(x | y for x in a for y in b), map(_shapes, expr.args))


def _vanishing(node: Expr, behaviour: Expr, end: End, is_zero: bool) -> list[Expr]:
    """Conditions that a part is o(d^n), where the function ~ c d^n at a distance d from an end."""
    for power in range(_HIGHEST_POWER) if is_zero and isinstance(end.place, Expr) else ():
        assert isinstance(end.place, Expr)
        if VARIABLE not in (behaviour / (VARIABLE - end.place) ** power).leaves:
            return [graph.function(node.data[0], node.data[1] + n) for n in range(power + 1)]
    raise Unsupported(
        "the real and imaginary parts of this behaviour differ in their terms; give each term a "
        "parameter, as in f ~ A exp(-x) as x -> inf"
    )

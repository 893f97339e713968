"""Delta functions and brackets that jump, absorbed into a flux that is continuous.

An equation (G)' + d delta(x - a) + R = 0, in which R is finite, says that Q = G + d H is
continuous, where H jumps by 1 at a. So Q becomes an unknown in place of a derivative that jumps.
It is the quasi-derivative of Sturm-Liouville theory, and keeps a linear problem linear.
"""

from dataclasses import replace
from fractions import Fraction

from flintcore.errors import Unsupported
from flintcore.expressions import calculus, graph
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import ONE, VARIABLE, ZERO, Expr
from flintcore.expressions.model import End, Model, Requirement
from flintcore.expressions.pieces import between_jumps, discontinuous_calls, has_delta, switches
from flintcore.rewriting import places
from flintcore.rewriting.substitution import Substitution, fresh, orders_in

_BY_HAND = "give the flux a name and an equation of its own, as in y' = q/p, q' = g"


def _jumps(expr: Expr) -> bool:
    return has_delta([expr]) or bool(discontinuous_calls(expr))


def with_flux(model: Model) -> tuple[Substitution, Model]:
    """Replace one derivative that jumps by a continuous flux, which is a new function."""
    index = next(n for n, each in enumerate(model.equations) if has_delta([each]))
    tops = model.tops
    terms, rest = _singular_terms(model.equations[index], tops)
    lead = next(node for op in ("slope", "function", "delta") for node in terms if node.op == op)
    needs = [terms[lead]]
    flux, rest = _integrated(model, {x: c / terms[lead] for x, c in terms.items()}, rest / needs[0])
    # The derivative that jumps has a delta function above it, which no other equation may see.
    elsewhere = (between_jumps(each) for n, each in enumerate(model.equations) if n != index)
    shared = frozenset[Expr]().union(*(each.leaves for each in elsewhere))
    below = [
        graph.function(x.data[0], x.data[1] - 1) for x in tops if x.data[1] and x not in shared
    ]
    old = next((node for node in below if node in between_jumps(flux).leaves), None)
    if old is None:
        raise Unsupported(
            "a delta function or a jump reaches a lower derivative or another equation; state the "
            "jumps instead, as in y'(1+) - y'(1-) = 2"
        )
    name = fresh(f"#flux_{old.data[0]}", model)
    # Without its smooth factor, as r in r p y', the flux is zero where the derivative is.
    new = graph.function(name) * (smooth := _smooth_factor(flux, old))
    equation = calculus.derivative(new) + rest
    if has_delta([flux]):  # the flux holds a jump itself, as in (p y'')'', for the next step
        change, first = Substitution(origins={name: old.data}), flux - new
    else:
        value, divisor = _solved(flux, old, new)
        change, first = Substitution({old: value}, {name: old.data}), old - value
        needs += [divisor, smooth]
        left = _with_stated_flux(model.left, 1, old, flux / smooth, name)
        right = _with_stated_flux(model.right, -1, old, flux / smooth, name)
        # |y'|^p y' with p > -1 is continuous, and has the value 0 at y' = 0.
        kept = tuple(x for x in model.requirements if x.expr is not graph.call("abs", old))
        model = replace(model, requirements=kept) if old in switches([flux]) else model
        model = replace(model, left=left, right=right)
    others = [change.apply(each) for n, each in enumerate(model.equations) if n != index]
    equations = (*others[:index], first, *others[index:], change.apply(equation))
    functions = (*model.functions, name)
    orders = orders_in(map(between_jumps, equations), functions)
    if sum(orders) != sum(model.orders):
        raise Unsupported(f"the highest derivatives of these equations are coupled; {_BY_HAND}")
    carried = change.carried(model)
    added = (Requirement("nonzero", change.apply(each), True) for each in needs if each.leaves)
    return change, replace(
        carried,
        functions=functions,
        orders=orders,
        equations=equations,
        requirements=(*carried.requirements, *added),
    )


def _singular_terms(equation: Expr, tops: list[Expr]) -> tuple[dict[Expr, Expr], Expr]:
    """The factors of its outermost deltas, brackets and highest derivatives, and the rest."""
    inner: dict[Expr, Expr] = {}

    def mark(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if node.op == "slope" and not _needs_flux(node, tops):
            return calculus.derivative(node.args[0])
        is_term = node.op in ("delta", "slope") or node in tops
        return inner.setdefault(node, graph.symbol(f"#term {len(inner)}")) if is_term else None

    marked = graph.transform(equation, mark)
    marks = {node: each for node, each in inner.items() if each in marked.leaves}
    # A function with no derivative is finite, and so belongs to the rest.
    finite = {each: node for node, each in marks.items() if node in tops and not node.data[1]}
    marked = graph.substitute(marked, finite)
    terms = {x: calculus.partial(marked, each) for x, each in marks.items() if each not in finite}
    parts = (*terms.values(), *switches([marked]))
    if any(not part.leaves.isdisjoint(marks.values()) for part in parts):
        raise Unsupported(
            "an equation must be linear in its delta functions, in the brackets that jump and in "
            f"its highest derivatives; {_BY_HAND}"
        )
    return terms, graph.substitute(marked, dict.fromkeys(marks.values(), ZERO))


def _needs_flux(bracket: Expr, tops: list[Expr]) -> bool:
    """Whether the derivative of a bracket may hold a delta. At third order, (|y'|)' does not."""
    below = {graph.function(top.data[0], top.data[1] - 1) for top in tops if top.data[1]}
    return _jumps(bracket.args[0]) or not bracket.leaves.isdisjoint(below)


def _integrated(model: Model, terms: dict[Expr, Expr], rest: Expr) -> tuple[Expr, Expr]:
    """Q and R such that the equation is Q' + R, by parts: c G' = (c G)' - c' G."""
    flux = ZERO
    centres = {node: places.centre_of(node, model) for node in terms if node.op == "delta"}
    for node, factor in terms.items():
        nodes = [leaf.data for leaf in factor.leaves if leaf.op == "function"]
        is_rough = any(order >= model.order_of(name) - 1 for name, order in nodes)
        if node.op != "delta":
            primitive = (
                node.args[0] if node.args else graph.function(node.data[0], node.data[1] - 1)
            )
            is_rough = is_rough or _jumps(factor)
        else:
            centre, size = centres[node]
            ramp, end = _ramp(centre, model, [each for each, _ in centres.values()])
            primitive, rest = size * ramp, rest - factor * size * calculus.derivative(ramp)
            is_rough = is_rough or not _is_continuous(factor, centre, end)
        if is_rough:
            raise Unsupported(
                "a delta function, or the derivative of a jump, is multiplied by something that "
                "jumps too, and so has no one meaning; state the jump, as in y'(1+) - y'(1-) = 2"
            )
        if (slope := calculus.derivative(factor)) is not ZERO and has_delta([primitive]):
            raise Unsupported(f"a factor of a repeated derivative of a jump varies; {_BY_HAND}")
        flux, rest = flux + factor * primitive, rest - slope * primitive
    return flux, rest


def _ramp(centre: Expr, model: Model, others: list[Expr]) -> tuple[Expr, Expr | None]:
    """A function whose only jump is 1 at the centre, and the place where it is zero again.

    It then leaves the conditions at both ends as they are. Before an unknown end it stays 1.
    """
    if isinstance(right := model.right.place, Expr) and right.leaves:
        return graph.call("step", VARIABLE - centre), None
    length = places.room_after(centre, model, others)
    end = centre + length
    return places.window(centre, end) * (1 - (VARIABLE - centre) / length), end


def _is_continuous(factor: Expr, low: Expr, high: Expr | None) -> bool:
    calls = (n for n in graph.walk([factor]) if n.op == "call" and lookup(n.data).jumps)
    return all(
        high is not None
        and call.leaves <= {VARIABLE}
        and places.keeps_sign(call.args[0], low, high)
        for call in calls
    )


def _smooth_factor(flux: Expr, old: Expr) -> Expr:
    if has_delta([flux]):
        return ONE
    factors = graph.factors_of(calculus.partial(flux, old))
    return graph.mul(*(x for x in factors if x.leaves == {VARIABLE} and not switches([x])))


def _solved(flux: Expr, old: Expr, value: Expr) -> tuple[Expr, Expr]:
    """The derivative for which the flux has this value, and what must not vanish for that.

    The flux is linear in it, or in an odd power of it such as |y'|^n y'.
    """
    odd = graph.symbol("#odd")
    exponent, linear = Fraction(1), flux
    if any(old in each.leaves for each in switches([flux])):
        [term, *others] = [each for each in graph.terms_of(flux) if old in each.leaves]
        inner = [each for each in graph.factors_of(term) if old in each.leaves]
        exponent = Fraction(0) if others else _odd_degree(inner, old)
        linear = flux - term + term / graph.mul(*inner) * odd
    else:
        linear = graph.substitute(flux, {old: odd})
    slope = calculus.partial(linear, odd)
    if exponent <= 0 or not slope.leaves.isdisjoint((old, odd)):
        raise Unsupported(f"a bracket that jumps cannot be solved for its derivative; {_BY_HAND}")
    found = (value - graph.substitute(linear, {odd: ZERO})) / slope
    if exponent != 1:
        found = graph.call("sign", found) * graph.call("abs", found) ** (1 / exponent)
    return found, slope


def _odd_degree(factors: list[Expr], old: Expr) -> Fraction:
    """The p for which their product is sign(y') |y'|^p, or 0."""
    degree, parity = Fraction(0), Fraction(0)
    for factor in factors:
        base, exponent = factor, ONE
        while base.op == "pow" and (base is factor or base.args[0] is graph.call("abs", old)):
            base, exponent = base.args[0], exponent * base.args[1]
        kinds = {old: (1, 1), graph.call("abs", old): (1, 0), graph.call("sign", old): (0, 1)}
        if base not in kinds or exponent.op != "number":
            return Fraction(0)
        if kinds[base][1] and exponent.data.denominator != 1:
            return Fraction(0)
        degree += kinds[base][0] * exponent.data
        parity += kinds[base][1] * exponent.data
    return degree if parity % 2 == 1 else Fraction(0)


def _with_stated_flux(end: End, side: int, old: Expr, flux: Expr, name: str) -> End:
    """Restate a value of y' as one of the flux |y'|^p y', whose inverse is not smooth at 0."""
    if isinstance(end.place, str) or not any(old in each.leaves for each in switches([flux])):
        return end
    values = []
    for value in end.values:
        slope = calculus.partial(value, old)
        if value.leaves == {old} and not slope.leaves and slope is not ZERO:
            known = {old: old - value / slope, VARIABLE: end.place}
            near = places.beside(flux, end.place, side) if places.is_known(end.place) else flux
            value = graph.function(name) - graph.substitute(near, known)
        values.append(value)
    return replace(end, values=tuple(values))

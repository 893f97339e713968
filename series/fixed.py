"""The Python Taylor kernel: series in fixed point. It is the reference for the compiled one.

Each series has its own scale, so that a function keeps its digits however small it is. An operation
returns its result with the first term in place, and a rule that appends term k once its operands
have theirs. A series of known degree has all its terms at once, and no rule.
"""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest
from operator import mul
from typing import Any

from gmpy2 import get_exp, mpfr, mpz

from flintcore.expressions.functions import lookup
from flintcore.series.floats import FLOATS, NOTHING, Breakdown, Real, shifted, size_of
from flintcore.series.jet import Jet
from flintcore.series.program import Program
from flintcore.series.relaxed import convolution

Rule = Callable[[int], None]
GUARD_BITS = 20
_SMALL_TERMS = 3  # so many in a row end a series: one alone may vanish by symmetry
_MAX_BITS = 1_000_000
_HIDDEN_BITS = 64  # no factor is expected to lift a term by more
_EXPONENT_TERMS = 8  # of the argument of an exponential, enough to tell where it is heading


class Fixed:
    """terms[k] * 2^(exponent - bits) is the coefficient k. `value` is coefficient 0."""

    __slots__ = ("exponent", "rule", "size", "terms", "value")

    def __init__(self, value: Real, size: float, bits: int) -> None:
        self.value = value
        self.size = max(size, NOTHING)  # log2 of the magnitude expected of its terms
        self.exponent = int(self.size)
        self.terms: list[Any] = [to_fixed(value, bits - self.exponent)]
        self.rule: Rule | None = None


class FixedPolynomial(Fixed):
    __slots__ = ("coefficients",)

    def __init__(self, coefficients: list[Real], bits: int) -> None:
        super().__init__(coefficients[0], size_of(max(map(abs, coefficients))), bits)
        self.coefficients = coefficients
        self.terms += [to_fixed(c, bits - self.exponent) for c in coefficients[1:]]

    def padded(self, order: int) -> list[Any]:
        return self.terms + [0] * (order + 1 - len(self.terms))


def to_fixed(value: Real, bits: int) -> Any:
    scaled = shifted(value, bits)
    if get_exp(scaled) > _MAX_BITS:
        raise Breakdown("the solution changes too fast")
    return mpz(scaled)


def polynomial_sum(weights: Sequence[Real], parts: Sequence[FixedPolynomial]) -> list[Real]:
    columns = zip_longest(*(part.coefficients for part in parts), fillvalue=0)
    return [sum(map(mul, weights, column)) for column in columns]


def polynomial_product(a: FixedPolynomial, b: FixedPolynomial, order: int) -> list[Real]:
    left, right = a.coefficients, b.coefficients
    return [
        sum(
            left[j] * right[k - j] for j in range(max(0, k - len(right) + 1), min(k + 1, len(left)))
        )
        + mpfr(0)
        for k in range(min(len(left) + len(right) - 1, order + 1))
    ]


def linear(weights: Sequence[Real], parts: Sequence[Fixed], bits: int, order: int) -> Fixed:
    size = max([size_of(weight) + part.size for weight, part in zip(weights, parts, strict=True)])
    result = Fixed(sum(map(mul, weights, [part.value for part in parts])), size, bits)
    factors = [
        mpz(shifted(weight, bits + part.exponent - result.exponent)) if weight else 0
        for weight, part in zip(weights, parts, strict=True)
    ]
    series = [p.padded(order) if type(p) is FixedPolynomial else p.terms for p in parts]
    append = result.terms.append
    # Short sums are the commonest step, and unrolling them halves their cost.
    if len(parts) == 2:
        (u, v), (a, b) = factors, series
        result.rule = lambda k: append((u * a[k] + v * b[k]) >> bits)
    elif len(parts) == 3:
        (u, v, w), (a, b, c) = factors, series
        result.rule = lambda k: append((u * a[k] + v * b[k] + w * c[k]) >> bits)
    else:
        result.rule = lambda k: append(sum(map(mul, factors, [s[k] for s in series])) >> bits)
    return result


def product(a: Fixed, b: Fixed, bits: int) -> Fixed:
    if type(b) is FixedPolynomial:
        a, b = b, a
    result = Fixed(a.value * b.value, a.size + b.size, bits)
    shift = bits + result.exponent - a.exponent - b.exponent
    term, append = convolution(a.terms, b.terms, bits, shift), result.terms.append
    result.rule = lambda k: append(term(k) >> shift)
    return result


def _relative_terms(b: Fixed, bits: int) -> tuple[list[Any], Rule]:
    """b_1/b_0, b_2/b_0, ... at scale 1, and the rule that extends them."""
    inverse, terms = to_fixed(1 / b.value, bits + b.exponent), b.terms
    ratios = [term * inverse >> bits for term in terms[1:]]
    if type(b) is FixedPolynomial:
        return ratios, lambda k: None
    return ratios, lambda k: ratios.append(terms[k] * inverse >> bits)


def quotient(a: Fixed, b: Fixed, bits: int, order: int) -> Fixed:
    result = Fixed(a.value / b.value, a.size - size_of(b.value), bits)
    factor = to_fixed(1 / b.value, bits + a.exponent - result.exponent)
    ratios, extend = _relative_terms(b, bits)
    above, terms = a.padded(order) if type(a) is FixedPolynomial else a.terms, result.terms

    earlier = convolution(ratios, terms, bits, bits)

    def by_series(k: int) -> None:
        extend(k)
        terms.append((factor * above[k] - earlier(k - 1)) >> bits)

    def by_polynomial(k: int) -> None:
        terms.append((factor * above[k] - sum(map(mul, ratios, reversed(terms)))) >> bits)

    result.rule = by_polynomial if type(b) is FixedPolynomial else by_series
    return result


def power(a: Fixed, exponent: Real, bits: int) -> Fixed:
    """From a y' = p a' y: k y_k = the sum over j >= 1 of ((p + 1) j - k) (a_j / a_0) y_(k-j)."""
    value = a.value**exponent
    result = Fixed(value, size_of(value), bits)
    ratios, extend = _relative_terms(a, bits)
    factor, terms = to_fixed(exponent + 1, bits), result.terms
    slopes: list[Any] = []
    rising, falling = (convolution(each, terms, bits, bits) for each in (slopes, ratios))

    def rule(k: int) -> None:
        extend(k)
        if k <= len(ratios):
            slopes.append(ratios[k - 1] * k * factor >> bits)
        terms.append((rising(k - 1) // k - falling(k - 1)) >> bits)

    result.rule = rule
    return result


def logarithm(a: Fixed, bits: int) -> Fixed:
    result = Fixed(FLOATS.call("log", a.value), 0.0, bits)
    ratios, extend = _relative_terms(a, bits)
    slopes: list[Any] = []
    earlier = convolution(ratios, slopes, bits, bits)

    def rule(k: int) -> None:
        extend(k)
        own = ratios[k - 1] * k if k <= len(ratios) else 0
        slopes.append(own - (earlier(k - 2) >> bits) if k > 1 else own)
        result.terms.append(slopes[-1] // k)

    result.rule = rule
    return result


def known(coefficients: list[Real], bits: int) -> Fixed:
    size = size_of(max(map(abs, coefficients[:_SMALL_TERMS])))
    result = Fixed(coefficients[0], size, bits)
    result.rule = lambda k: result.terms.append(to_fixed(coefficients[k], bits - result.exponent))
    return result


def is_odd(name: str) -> bool:
    """Whether a function is as small as its argument near zero."""
    return lookup(name).exact.get(0) == (0, 0)


def elementary(name: str, a: Fixed, bits: int) -> Fixed:
    """A function of the table, without its rule: see `chain`."""
    value = FLOATS.call(name, a.value)
    # A value near a zero says nothing of the other terms. Only exp has no zero.
    floor = NOTHING if name == "exp" else min(0.0, a.size) if is_odd(name) else 0.0
    return Fixed(value, max(size_of(value), floor), bits)


def chain(result: Fixed, a: Fixed, slope: Fixed, sign: int, bits: int) -> None:
    """Give `result` the rule of y' = sign * slope * a'."""
    shift = bits + result.exponent - a.exponent - slope.exponent
    if result is slope and result.size <= NOTHING:  # an exponential that has underflowed
        result.rule = lambda k: result.terms.append(mpz(0))
        return
    if shift < 0:
        raise Breakdown("the argument of a function is too large")
    inner, append = a.terms, result.terms.append
    rates: list[Any] = []
    term = convolution(rates, slope.terms, bits, shift)

    def rule(k: int) -> None:
        if k < len(inner):
            rates.append(inner[k] * (sign * k))
        append((term(k - 1) >> shift) // k)

    result.rule = rule


def _build(
    program: Program,
    nodes: list[Any],
    variable: list[Real],
    constants: Sequence[Real],
    bits: int,
    order: int,
) -> None:
    """Append the series of each instruction to those of the states."""
    for op, places, slots, degree, name, _, _ in program.instructions:
        args = [nodes[place] for place in places]
        weights = [constants[slot] for slot in slots]
        if degree is not None:
            if op == "linear":
                weights = polynomial_sum(weights, args)
            elif op == "mul":
                weights = polynomial_product(args[0], args[1], order)
            nodes.append(FixedPolynomial(variable if op == "variable" else weights, bits))
        elif op == "linear":
            nodes.append(linear(weights, args, bits, order))
        elif op == "mul":
            nodes.append(product(args[0], args[1], bits))
        elif op == "div":
            nodes.append(quotient(args[0], args[1], bits, order))
        elif op == "pow":
            nodes.append(power(args[0], weights[0], bits))
        elif op == "known":
            point, step = variable[0], float(variable[1])
            nodes.append(
                known(program.known_terms(len(nodes), point, step, constants, order), bits)
            )
        elif op == "log":
            nodes.append(logarithm(args[0], bits))
        else:
            nodes.append(elementary(name, args[0], bits))
    for node, each in zip(nodes[len(program.rates) :], program.instructions, strict=True):
        if each.op == "chain":
            chain(node, nodes[each.args[0]], nodes[each.partner], each.sign, bits)


def jet(
    program: Program,
    point: Real,
    step: float,
    state: Sequence[Real],
    sizes: Sequence[float],
    constants: Sequence[Real],
    bits: int,
    order: int,
) -> Jet:
    """The series of the states. See `Stepper.jet`."""
    width = bits + GUARD_BITS
    nodes = [Fixed(value, size, width) for value, size in zip(state, sizes, strict=True)]
    _build(program, nodes, [point, mpfr(step)], constants, width, order)
    rules = [node.rule for node in nodes if node.rule is not None]
    numerator, denominator = step.as_integer_ratio()
    integrals, tolerances = [], []
    for own, place in zip(nodes, program.rates, strict=False):
        rate = nodes[place]
        shift = own.exponent - rate.exponent + denominator.bit_length() - 1
        factor = to_fixed(mpfr(numerator), max(0, -shift))
        terms = rate.padded(order) if type(rate) is FixedPolynomial else rate.terms
        integrals.append((own.terms.append, terms, factor, max(0, shift)))
        # Rounding in a rate that is far larger than its state sets a floor.
        tolerances.append(max(GUARD_BITS, numerator.bit_length() - shift + 4))
    watched = [(nodes[i].terms, tolerances[i]) for i in program.tops]
    small, window, awaited = 0, _SMALL_TERMS, 0.0
    for k in range(1, order + 1):
        for append, terms, factor, shift in integrals:
            append((terms[k - 1] * factor >> shift) // k)
        small += 1
        if (over := max([terms[k].bit_length() - tolerance for terms, tolerance in watched])) > 0:
            small, window = 0, max(window, small)  # a gap that has come may come again
            # So many terms on, the fall so far would make them small twice over.
            awaited = 2 * over * k / max(bits - over, 1)
        if k == order or (small >= max(window, awaited) and k >= program.span):
            break
        for rule in rules:
            rule(k)
    excess = max(
        (terms[j].bit_length() - tolerance) / j
        for terms, tolerance in watched
        for j in range(max(1, k + 1 - window), k + 1)
    )
    reach = 2.0 ** -max(0.0, excess)
    hidden = (bits + _HIDDEN_BITS + max(map(abs, sizes))) * math.log(2)
    for node in (nodes[place] for place in program.exponents):
        terms = [
            shifted(mpfr(term), node.exponent - width) for term in node.terms[:_EXPONENT_TERMS]
        ]
        reach = min(reach, _visible_reach(terms, hidden, k))
    states = nodes[: len(state)]
    return Jet(step, [node.terms for node in states], [n.exponent - width for n in states], reach)


def _visible_reach(exponent: list[Real], hidden: float, order: int) -> float:
    """How far a step may go, given the series of the argument a of an exponential.

    A narrow pulse or a sharp step leaves no trace in the terms while |a| > `hidden`, so a long step
    would pass it unseen. Beyond that point, |a| may fall only by what `order` terms can follow.
    """
    first = exponent[0]
    allowed = max(abs(first) - hidden, mpfr(order) / 2)
    falls = [(k, term) for k, term in enumerate(exponent) if k and term * first < 0]
    if abs(first) <= order / 2 or sum(abs(term) for _, term in falls) <= allowed:
        return 1.0
    share = size_of(allowed / len(falls))
    return float(2.0 ** min((share - size_of(term)) / k for k, term in falls))

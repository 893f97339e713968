"""The features of coefficients: their peaks, wells and steep steps, and layers at the ends.

A function of the table is wide wherever its argument changes slowly, and it has no peak wherever
its argument is monotonic. So a feature lies at a zero or an extremum of an argument, at the peak
of a product, where one term of a sum overtakes another, or at an end.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import combinations

from flint import arb

from flintcore.analysis.features.intervals import Enclosures, values_at
from flintcore.analysis.features.sign_changes import as_rational, sign_changes
from flintcore.analysis.features.tuning import (
    BITS,
    MOST_ZEROS,
    OCTAVES,
    RESOLUTION,
    SHARE,
    SPIKE,
    STEEP,
    THIN,
)
from flintcore.expressions.calculus import derivative
from flintcore.expressions.functions import Domain, lookup
from flintcore.expressions.graph import VARIABLE, Expr, add, call, factors_of, walk
from flintcore.numbers.balls import to_ball
from flintcore.support.runtime import working_precision


@dataclass(frozen=True)
class Feature:
    centre: float  # an end of the domain, for a layer there
    width: float  # which for a layer may be less than the spacing of floats at its centre
    span: float  # the size of the domain around it


def fixed_parts(exprs: Sequence[Expr]) -> list[Expr]:
    """Every expression in the variable alone that they hold, also as some terms of a sum."""
    found = []
    for node in walk(exprs):
        if node.leaves == {VARIABLE}:
            found.append(node)
        elif node.op == "add":
            found.append(add(*(term for term in node.args if term.leaves <= {VARIABLE})))
    return [part for part in dict.fromkeys(found) if part.leaves]


def features(exprs: Sequence[Expr], low: float, high: float) -> list[Feature]:
    """The narrow features between two ends, which may be infinite, in order.

    The expressions may hold anything. Only their parts in the variable alone count.
    """
    return list(_features(tuple(exprs), low, high))


@lru_cache(maxsize=64)
def _features(exprs: tuple[Expr, ...], low: float, high: float) -> tuple[Feature, ...]:
    parts = fixed_parts(exprs)
    centres: list[Fraction] = []
    with working_precision(BITS):
        indicators = dict.fromkeys(_indicators(exprs, parts))
    smooth = [part for part in parts if not any(map(_jumps, walk([part])))]
    for indicator in indicators:
        found = sign_changes(indicator, low, high, MOST_ZEROS)
        if len(found) > MOST_ZEROS:
            # A mesh sees an oscillation everywhere, unless it is a row of spikes.
            first, second = found[len(found) // 2 :][:2]
            width = min(_measured(smooth, x, low, high).width for x in (first, second))
            found = found if width < SPIKE * (second - first) else ()
        for x in found:
            known = (low, high, *map(float, centres))
            if not any(math.isclose(x, y, rel_tol=RESOLUTION) for y in known):
                centres.append(x)
    inner = [_measured(smooth, x, low, high) for x in centres]
    curved = [part for part in smooth if part.op not in ("add", "mul") and not is_tame(part)]
    ends = [Fraction(end) for end in (low, high) if math.isfinite(end) and curved]
    layers = [_measured(curved, x, low, high) for x in ends]
    inner += [each for each in layers if each.width < THIN * each.span]
    return tuple(sorted(inner, key=lambda each: each.centre))


def _jumps(node: Expr) -> bool:
    return node.op == "call" and lookup(node.data).jumps


def is_tame(node: Expr) -> bool:
    """Whether the operation can make nothing narrow of an operand that is not."""
    if node.op == "call":
        return lookup(node.data).is_periodic
    if node.op == "pow":
        return node.args[1].op == "number" and node.args[1].data in range(STEEP)
    return node.op in ("add", "mul", "variable")


def _is_steep(factor: Expr) -> bool:
    if factor.op == "pow" and factor.leaves:
        return factor.args[1].op != "number" or abs(factor.args[1].data) >= STEEP
    return factor.op == "call" and factor.data in ("exp", "cosh", "sinh") and bool(factor.leaves)


def _log_size(term: Expr) -> Expr:
    """About the logarithm of its absolute value, in a form that cannot overflow."""
    parts = []
    for factor in factors_of(term):
        if factor.op == "call" and factor.data in ("exp", "cosh", "sinh"):
            parts.append(factor.args[0] if factor.data == "exp" else call("abs", factor.args[0]))
        else:
            base, power = factor.args if factor.op == "pow" else (factor, 1)
            parts.append(call("log", base * base) * power / 2)
    return add(*parts)


def _indicators(exprs: Sequence[Expr], parts: list[Expr]) -> Iterator[Expr]:
    """Functions of the variable that change sign at each feature."""
    nodes = walk(exprs)
    operands = [argument for node in nodes if not is_tame(node) for argument in node.args]
    inside = set(fixed_parts(operands))
    terms = {argument for part in inside if part.op in ("add", "mul") for argument in part.args}
    for part in parts:
        is_periodic = part.op == "call" and lookup(part.data).is_periodic
        # A sum is no narrower than its terms, but three of them can make a well far out.
        may_dip = part.op == "add" and sum(bool(term.leaves) for term in part.args) > 2
        is_algebraic = may_dip and all(n.op != "call" or n.data == "log" for n in walk([part]))
        is_sum = part.op == "add" and (part in inside or is_algebraic or bool(as_rational(part)))
        if is_sum or part in operands:
            yield part
        is_whole = part in operands or (part in inside and part not in terms)
        if is_sum or (is_whole and (part.op == "mul" or is_periodic)):
            yield derivative(part)
        if may_dip or (part.op == "add" and part in inside):
            for pair in combinations(part.args, 2):
                if any(_is_steep(factor) for term in pair for factor in factors_of(term)):
                    is_exact = as_rational(ratio := (pair[0] / pair[1]) ** 2)
                    yield ratio - 1 if is_exact else _log_size(pair[0]) - _log_size(pair[1])
    for node in nodes:
        # A product such as x^100 exp(-x) peaks where none of its factors does.
        own = [each for each in node.args if node.op == "mul" and each.leaves == {VARIABLE}]
        own = [each for each in own if _is_steep(each) or as_rational(_base(each))]
        if len(own) > 1 and any(map(_is_steep, own)):
            yield add(*(derivative(_log_size(each)) for each in own))


def _base(factor: Expr) -> Expr:
    return factor.args[0] if factor.op == "pow" else factor


def _measured(parts: list[Expr], centre: Fraction, low: float, high: float) -> Feature:
    x = float(centre)
    span = high - low if math.isfinite(high - low) else 4 * max(abs(x), 1.0)
    width = span
    with working_precision(OCTAVES + BITS):
        for direction, room in ((-1, x - low), (1, high - x)):
            if room > 0:
                first = direction * arb(min(span / 2, room))
                for part, own in _widths(parts, to_ball(centre), first).items():
                    # A pole that was rounded to a float looks like a feature beside that float.
                    is_entire = part.op == "call" and lookup(part.data).domain == Domain()
                    if own > RESOLUTION * abs(x) or (is_entire and x in (low, high)):
                        width = min(width, own)
    return Feature(x, width, span)


def _widths(parts: list[Expr], centre: arb, offset: arb) -> dict[Expr, float]:
    """The least of the halved offsets at which each part has made its share of its change.

    The halving ends when the enclosures show that nothing changes so much any nearer.
    """
    nearest, near = (centre + offset * arb(2) ** -k for k in (OCTAVES, OCTAVES * 7 // 8))
    rows = zip(parts, *(values_at(parts, x) for x in (nearest, near, centre + offset)), strict=True)
    # A part with no limit is singular there, which is no feature.
    limits = {part: y for part, y, z, far in rows if abs(y - z) * 2**20 <= abs(y) + abs(far)}
    greatest, widths = dict.fromkeys(limits, arb(0)), {}
    enclosures, noise = Enclosures(parts := list(limits)), arb(2) ** -BITS
    for _ in range(OCTAVES):
        if not limits:
            break
        x = centre + offset
        is_changing = False
        for part, value in zip(parts, values_at(parts, x), strict=True):
            if part in limits:
                change = (value - limits[part]).abs_lower()
                greatest[part] = max(greatest[part], change)
                if SHARE * change > greatest[part]:
                    widths[part], is_changing = abs(float(offset)), True
        if not is_changing:
            ranges = enclosures.on(*((nearest, x) if offset > 0 else (x, nearest)))
            for part, (least, most) in zip(parts, ranges, strict=True):
                if (
                    part in limits
                    and SHARE * (most - least) <= greatest[part] + abs(limits[part]) * noise
                ):
                    del limits[part]
        offset /= 2
    return widths

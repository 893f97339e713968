"""Isolate one zero of the determinants, or count those of an entire one in a rectangle."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

from flint import acb, acb_poly, arb, arb_mat, ctx

from flintcore.expressions.graph import Expr, split_weight, symbol, terms_of
from flintcore.expressions.model import Model
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.linear.analytic import square
from flintcore.proof.check.linear.determinant import EnclosedDeterminant
from flintcore.proof.check.linear.problem import ExactSubsystem
from flintcore.proof.check.linear_certificate import Count, Isolation, complex_ball
from flintcore.support.work import spend_on_balls

MOST_POINTS = 1024
_MOST_SEGMENTS = 100_000
_PARTS = ("Re", "Im")


def isolate(
    model: Model, blocks: Sequence[ExactSubsystem], isolation: Isolation
) -> tuple[list[acb], int]:
    """Balls for the one zero in the small box, by the interval Newton method; and the steps."""
    names, count = [symbol(name) for name in model.symbols], len(model.symbols)
    require(
        0 < count == len(isolation.centre) == len(isolation.radii)
        and len(isolation.paths) == len(blocks)
        and min(isolation.radii) > 0
        and 2 <= isolation.depth <= isolation.bits,
        "shape",
    )
    fixed = _fixed_parts(model, isolation)
    free = [(j, part) for j in range(count) for part in range(2) if (j, part) not in fixed]
    require(
        len(free) == 2 * len(blocks), "eigenproblem", "the conditions do not fix the parameters"
    )
    share, radii = arb((1, -isolation.depth)), [to_ball(each) for each in isolation.radii]
    centre = dict(zip(names, map(complex_ball, isolation.centre), strict=True))
    points = [
        centre,
        *({**centre, name: centre[name] + share * r} for name, r in zip(names, radii, strict=True)),
    ]
    box = {name: centre[name] + square(r) for name, r in zip(names, radii, strict=True)}
    rows, right, steps = [], [], 0
    for block, path in zip(blocks, isolation.paths, strict=True):
        determinant = EnclosedDeterminant(block, path, points, box, isolation.bits)
        (here, *moved, whole), steps = determinant.values, steps + determinant.steps
        # Cauchy's estimate bounds each second derivative by 8 M, in units of the radii.
        spread = square(8 * abs(whole - here.mid()) * (2 * count + 1) * share)
        slopes = [((moved[j] - here) / share + spread) * acb(1 - part, part) for j, part in free]
        rows += [[z.real for z in slopes], [z.imag for z in slopes]]
        right += [[-here.real], [-here.imag]]
    try:
        changes = arb_mat(rows).solve(arb_mat(right), algorithm="precond").entries()
    except ZeroDivisionError:
        raise Refused("isolation") from None
    require(all(2 * abs(each) < share for each in changes), "isolation")
    found = list(centre.values())
    for (j, part), change in zip(free, changes, strict=True):
        found[j] += change * radii[j] * acb(1 - part, part)
    return found, steps


def _fixed_parts(model: Model, isolation: Isolation) -> set[tuple[int, int]]:
    """The real and imaginary parts that a condition such as Im(c) = 0 sets to the centre's."""
    fixed = set()
    for formula in (tie.formula for tie in model.ties if not tie.terms):
        constant = sum((t.data for t in terms_of(formula) if t.op == "number"), Fraction(0))
        weight, node = split_weight(formula - constant)
        require(
            _is_part(node), "eigenproblem", "a condition on the parameters is not Re or Im of one"
        )
        j, part = model.symbols.index(node.args[0].data), _PARTS.index(node.data)
        require(weight * isolation.centre[j][part] + constant == 0, "isolation")
        fixed.add((j, part))
    return fixed


def _is_part(node: Expr) -> bool:
    return node.op == "part" and node.data in _PARTS and node.args[0].op == "symbol"


def count_zeros(model: Model, blocks: Sequence[ExactSubsystem], count: Count) -> tuple[int, int]:
    """The number of zeros in the rectangle, which has none on its sides; and that of steps."""
    size, ratio = count.points, count.ratio
    require(
        len(model.symbols) == len(blocks) == 1 and all(t.terms for t in model.ties), "eigenproblem"
    )
    is_ordered = all(a < b for a, b in zip(count.low, count.high, strict=True))
    require(is_ordered and 2 <= size <= MOST_POINTS and ratio >= 2, "shape")
    name, low, high = symbol(model.symbols[0]), complex_ball(count.low), complex_ball(count.high)
    centre, radius = (low + high) / 2, abs(high - low).upper() / 2
    circle = [{name: centre + radius * acb(arb(2 * k) / size).exp_pi_i()} for k in range(size)]
    inner, outer = (
        EnclosedDeterminant(
            blocks[0],
            count.path,
            points,
            {name: centre + square(reach * radius)},
            count.bits,
            is_entire=True,
        )
        for points, reach in ((circle, 1), ([], ratio))
    )
    # The k-th Taylor coefficient is at most M / ratio^k, and each beyond the last counts twice.
    error = 2 * abs(outer.values[0]) * arb(ratio) ** (1 - size) / (ratio - 1)
    polynomial = acb_poly([z / size for z in acb.dft(inner.values[:size])])
    corners = [low, acb(high.real, low.imag), high, acb(low.real, high.imag), low]
    segments, turn = list(pairwise((z - centre) / radius for z in corners)), arb(0)
    for _ in range(_MOST_SEGMENTS):
        if not segments:
            whole = (turn / (2 * arb.pi())).unique_fmpz()
            require(whole is not None, "count")
            return int(whole or 0), inner.steps
        a, b = segments.pop()
        spend_on_balls(size * size / 4, ctx.prec)
        first, *others = polynomial(acb_poly([(a + b) / 2, (b - a) / 2])).coeffs() or [acb(0)]
        require(4 * (error + first.rad()) < abs(first), "count")
        if 2 * (error + sum(map(abs, others), arb(0))) < abs(first):
            turn += (polynomial(b) / polynomial(a)).arg()
        else:
            segments += [(a, (a + b) / 2), ((a + b) / 2, b)]
    raise Refused("count")

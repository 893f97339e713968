"""How far a ray may turn from the real axis, and still meet the same equation."""

import cmath
import math
from collections.abc import Sequence
from operator import le

from flint import acb

from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, Expr, split_power, walk
from flintcore.numeric.spectra.plane.tuning import ANGLE, WIDEST
from flintcore.series.linear.ball_series import Values, constants, size_of
from flintcore.series.linear.form import LinearForm

_UPRIGHT = math.pi / 2 - ANGLE


def widest_angle(form: LinearForm, values: Values, origin: float, far: float, sign: float) -> float:
    """The coefficients are compared at origin + far exp(i angle), with angles of this sign."""
    nodes = [node for node in walk(form.factors) if VARIABLE in node.leaves]
    calls = [node for node in nodes if node.op == "call" and node.data != "log"]
    calls += [node for node in nodes if node.op == "pow" and VARIABLE in node.args[1].leaves]
    if not calls:
        branched = (
            n for n in nodes if n.op == "call" or (n.op == "pow" and split_power(n)[1] == 1)
        )
        return WIDEST if all(node.args[0] is VARIABLE for node in branched) else _UPRIGHT
    if any(node.op == "pow" or lookup(node.data).family for node in calls):
        return 0.0

    def at(exprs: Sequence[Expr], angle: float) -> list[acb]:
        return constants(exprs, {**values, VARIABLE: acb(origin + far * cmath.exp(1j * angle))})

    def signs(angle: float) -> list[int]:
        """Whether each exponential grows or decays."""
        cosines = (float(z.real / abs(z)) for z in at(form.exponents, angle))
        return [(each > ANGLE / 2) - (each < -ANGLE / 2) for each in cosines]

    def sizes(angle: float) -> list[float]:
        return [size_of(z) if z.is_finite() else math.inf for z in at(form.factors, angle)]

    first = signs(0)
    level = {u for u, own in zip(form.exponents, first, strict=True) if not own}
    periodic = {node for node in calls if lookup(node.data).is_periodic or node.args[0] in level}
    if _may_have_poles(form, nodes, periodic):
        return 0.0
    ceilings = [max(each, 0) + 40 for each in sizes(0)]  # a power of x changes by far less
    for k in range(1, round(_UPRIGHT / ANGLE) + 1):
        is_alike = all(a in (0, b) for a, b in zip(first, signs(sign * k * ANGLE), strict=True))
        if not (is_alike and all(map(le, sizes(sign * k * ANGLE), ceilings))):
            return max(k - 2, 0) * ANGLE
    return _UPRIGHT


def _may_have_poles(form: LinearForm, nodes: Sequence[Expr], periodic: set[Expr]) -> bool:
    """Whether a periodic function stands in anything but a sum or product, as in 1/(2 + cos(x))."""
    inner = [
        f for f, term in zip(form.factors, form.terms, strict=True) if term.column == form.size
    ]
    for node in nodes:
        if node.op == "call" or (node.op == "pow" and split_power(node)[1] <= 1):
            inner += node.args
    return any(n.data in ("tan", "tanh") for n in periodic) or not periodic.isdisjoint(walk(inner))

"""The power of the distance with which an integrand grows or vanishes at a point of a piece."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from flint import arb, arb_series

from flintcore.errors import Unsupported
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, Expr, call, derivative
from flintcore.series.known import TruncatedSeries
from flintcore.solution.piecewise import Piece, PiecewiseSeries, Tail
from flintcore.support.runtime import working_precision

_TERMS = 8  # of the series at the point; with no term among them, only a bound is known
_BOUNDED = ("sin", "cos", "tanh", "atan", "asin", "acos", "erf", "step")


class _Order(NamedTuple):
    """Of size d^power |log d|^logs, or at most that unless it is sharp."""

    power: float
    logs: float = 0.0
    is_sharp: bool = True


def decay_at(series: PiecewiseSeries[Any], integrand: Expr, x: arb) -> float | None:
    """As `Tail.decay`, at a point that is known as a ball. Complex values decide nothing."""
    piece = series.part_at(x.mid())
    integrand = series.reduced(integrand, piece)
    leaves = {leaf: _local(series, leaf, piece, x) for leaf in integrand.leaves}
    if integrand.is_complex or not all(
        isinstance(t, arb) for each in leaves.values() for t in each
    ):
        return None
    with working_precision(series.precision, _TERMS):
        local = {leaf: arb_series(terms, prec=_TERMS) for leaf, terms in leaves.items()}
        order = _order(integrand, local)
    if order is None:
        return None
    diverges = order.is_sharp and (order.power < -1 or order.logs >= -1)
    return order.power + 1 if order.power > -1 or diverges else None


def _local(series: PiecewiseSeries[Any], leaf: Expr, piece: Piece | Tail[Any], x: arb) -> list[Any]:
    """Taylor coefficients from the equations, each widened by the next times the radius of x."""
    if leaf.op != "function":
        return [x, arb(1)] if leaf is VARIABLE else [series.unknowns[leaf]]
    values = []
    for _ in range(_TERMS + 1):
        values += series.along(leaf, piece, [x.mid()])
        leaf = derivative(leaf)
    spread = arb(0, 2 * x.rad())
    return [(values[k] + spread * values[k + 1]) / math.factorial(k) for k in range(_TERMS)]


def _order(expr: Expr, local: Mapping[Expr, arb_series]) -> _Order | None:
    if (found := _analytic_order(expr, local)) is not None:
        return found
    if expr.op == "call" and (names := lookup(expr.data).quotient):
        return _order(call(names[0], expr.args[0]) / call(names[1], expr.args[0]), local)
    orders = [_order(argument, local) for argument in expr.args]
    if expr.op == "call" and expr.data in (*_BOUNDED, "sign"):
        return _Order(0.0, 0.0, expr.data == "sign")
    known = [order for order in orders if order is not None]
    if not known or len(known) < len(orders):
        return None
    first = known[0]
    if expr.op == "mul":
        powers, logs, sharp = zip(*known, strict=True)
        return _Order(sum(powers), sum(logs), all(sharp))
    if expr.op == "add":
        lead, following = sorted(known, key=lambda order: (order.power, -order.logs))[:2]
        return lead._replace(is_sharp=lead.is_sharp and lead[:2] != following[:2])
    if expr.op == "pow" and expr.args[1].is_constant:
        constants = {leaf: series[0] for leaf, series in local.items()}
        exponent = float(evaluate([expr.args[1]], BALLS, constants)[0])
        power = _Order(first.power * exponent, first.logs * exponent, first.is_sharp)
        return power if first.is_sharp or exponent > 0 else None
    if expr.data == "log" and first.is_sharp and first.power:
        return _Order(0.0, 1.0)
    if expr.data == "exp" and (first.power, -first.logs) >= (0, 0):
        return _Order(0.0)
    return first if expr.data == "abs" else None


def _analytic_order(expr: Expr, local: Mapping[Expr, arb_series]) -> _Order | None:
    """A coefficient that cannot be told from zero is zero."""
    if expr.op == "pow" and not expr.is_constant:
        return None
    try:
        [series] = evaluate([expr], TruncatedSeries(_TERMS), local)
    except (ValueError, ZeroDivisionError, Unsupported):
        return None
    terms = [series[k] for k in range(series.prec)]
    if not all(term.is_finite() for term in terms):
        return None
    first = next((k for k, term in enumerate(terms) if not term.contains(0)), None)
    return _Order(len(terms), 0.0, False) if first is None else _Order(first)

"""Exact checks of the heads: the first coefficients at the start, as formulas in the parameters."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction

from flint import arb

from flintcore.errors import Unsupported
from flintcore.expressions.calculus import derivative
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import ZERO, Expr, function, substitute, terms_of
from flintcore.expressions.model import System
from flintcore.proof.check.certificate import Opening
from flintcore.proof.check.equations import VectorField, simplify
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.series.field import Field
from flintcore.series.laurent import EXACT, Laurent, LaurentRing, NeedsRamification, TooShort


class Heads:
    """What is true of all series that begin with these coefficients, whatever follows."""

    def __init__(self, system: System, opening: Opening) -> None:
        self.system, self.ramification = system, opening.ramification
        self.known = dict(zip(system.functions, opening.heads, strict=True))
        span = max(map(len, opening.heads)) + (max(system.orders) + 4) * self.ramification
        self._ring = LaurentRing(Field(), system.start, self.ramification, span)

    def expand(self, exprs: Iterable[Expr]) -> list[Laurent]:
        try:
            return self._ring.expand(exprs, self.known)
        except (TooShort, NeedsRamification, Unsupported, ZeroDivisionError):
            raise Refused("start-series", "a term has no series in these powers") from None

    def length(self, state: Expr) -> int:
        """The first power of t that the head of this function or derivative leaves open."""
        name, order = state.data
        return len(self.known[name]) - int(order) * self.ramification


def vanishes_below(series: Laurent, end: int) -> bool:
    return series.precision >= end and all(
        simplify(term.expr()) is ZERO for n, term in series.terms.items() if n < end
    )


def check_series(heads: Heads, field: VectorField) -> None:
    """Below its open power, each state's head obeys t dy/dt = q t^q F, whatever follows."""
    q = heads.ramification
    for state, rate in zip(field.states[: field.moving], field.rates, strict=False):
        require(heads.length(state) > q, "shape", "a head is too short")
        [residual] = heads.expand([rate - derivative(state)])
        require(vanishes_below(residual, heads.length(state) - q), "start-series")


def check_conditions(heads: Heads, box: Mapping[Expr, arb]) -> None:
    """The conditions hold for all parameters in the box."""
    for condition in heads.system.values:
        nodes = (leaf for leaf in condition.leaves if leaf.op == "function")
        values = {node: start_formula(heads, node) for node in nodes}
        at_start = substitute(condition, values)
        require(
            at_start.leaves <= box.keys()
            and simplify(at_start) is ZERO
            and evaluate([at_start], BALLS, box)[0].is_finite(),
            "start-conditions",
        )
    for name, behaviour in heads.system.leading:
        [difference] = heads.expand([function(name) - behaviour])
        require(vanishes_below(difference, stated_power(heads, behaviour) + 1), "start-conditions")


def stated_power(heads: Heads, behaviour: Expr) -> int:
    """The last power of t that a behaviour states: that of its highest term, or, if its terms
    cancel as in 1 - cos r, the first that is left.
    """
    whole, *parts = heads.expand([behaviour, *terms_of(behaviour)])
    require(all(series.terms for series in (whole, *parts)), "start-conditions")
    ends = (max(part.terms) if part.precision == EXACT else part.valuation for part in parts)
    return max(whole.valuation, *ends)


def check_remainders(heads: Heads, remainders: Iterable[tuple[str, Fraction]]) -> None:
    """Each function less its leading behaviour is O(distance^p), with no fractional power below."""
    for name, exponent in remainders:
        [difference] = heads.expand([function(name) - dict(heads.system.leading).get(name, ZERO)])
        end = math.ceil(exponent * heads.ramification)
        require(vanishes_below(difference, end), "start-conditions")


def start_formula(heads: Heads, expr: Expr) -> Expr:
    """The limit of a function or derivative at the start, as a formula in the parameters."""
    [series] = heads.expand([expr])
    is_finite = series.valuation >= 0 and series.precision > 0
    require(is_finite, "start-conditions", "a value is not finite")
    return series[0].expr()

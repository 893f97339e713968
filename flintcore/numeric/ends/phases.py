"""Choose among the values of an amplitude and a phase that give the same behaviour."""

import math
from collections.abc import Mapping
from itertools import product

from flint import arb

from flintcore.expressions.calculus import partial
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr, symbol, walk
from flintcore.expressions.model import Model, Place

_Values = dict[str, float]


def principal_values(
    model: Model, values: Mapping[str, float], targets: Mapping[str, float]
) -> dict[str, float]:
    """The values nearest to the targets. With none, an amplitude is positive and a phase least."""
    found = dict(values)
    for end, side in ((model.left, -1), (model.right, 1)):
        for behaviour in (each.expr for each in end.all_behaviours):
            others = (expr for expr in model.expressions if expr is not behaviour)
            own = behaviour.leaves - {leaf for expr in others for leaf in expr.leaves} - {VARIABLE}
            names = sorted(leaf.data for leaf in own)
            waves = (n for n in walk([behaviour]) if n.op == "call" and n.data in ("sin", "cos"))
            for wave, phase in product(waves, names):
                slope = partial(wave.args[0], symbol(phase))
                if slope.is_constant and (rate := abs(float(_value(slope, found, arb(0))))):
                    options = _turned(found, names, phase, math.pi / rate, targets)
                    same = (e for e in options if _is_same(behaviour, end.place, side, e, found))
                    found = next(same, found)
    return found


def _value(expr: Expr, values: Mapping[str, float], x: arb) -> arb:
    leaves = {symbol(name): arb(value) for name, value in values.items()}
    return evaluate([expr], BALLS, leaves | {VARIABLE: x})[0]


def _turned(
    values: _Values, names: list[str], phase: str, half: float, targets: Mapping[str, float]
) -> list[_Values]:
    """With the phase moved by whole periods, or by odd halves and a changed sign; best first."""
    target, amplitudes = targets.get(phase, 0.0), [name for name in names if name != phase]
    flips = (values | {name: -values[name], phase: values[phase] + half} for name in names)
    found = [
        e | {phase: target + math.remainder(e[phase] - target, 2 * half)} for e in (values, *flips)
    ]
    if phase in targets and targets.keys().isdisjoint(amplitudes):
        return sorted(found, key=lambda each: abs(each[phase] - target))
    return sorted(found, key=lambda e: sum(e[n] * targets.get(n, 1.0) < 0 for n in amplitudes))


def _is_same(behaviour: Expr, place: Place, side: int, first: _Values, second: _Values) -> bool:
    """At two points with no special property."""
    for s in (arb.pi() ** 2, arb(3).exp()):
        x = side * s if isinstance(place, str) else _value(place, first, s) - side / s
        a, b = (_value(behaviour, values, x) for values in (first, second))
        if not abs(a - b) < 1e-6 * abs(a):
            return False
    return True

"""Choose among the values of an amplitude and a phase that give the same behaviour."""

import math
from collections.abc import Mapping

from flint import arb

from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import VARIABLE, Expr, partial, symbol, walk
from flintcore.expressions.model import End, Model

_TRIAL_POINTS = (math.pi**2, math.e**3)  # at which two behaviours are compared


def principal_values(
    model: Model, values: Mapping[str, float], targets: Mapping[str, float]
) -> dict[str, float]:
    """Among equivalent phases and amplitudes, the values nearest to the targets.

    With no targets, an amplitude is positive and a phase is least.
    """
    found = dict(values)
    for end, side in ((model.left, -1), (model.right, 1)):
        for behaviour in (each.expr for each in end.all_behaviours):
            others = (expr for expr in model.expressions if expr is not behaviour)
            own = behaviour.leaves - {leaf for expr in others for leaf in expr.leaves} - {VARIABLE}
            names = sorted(leaf.data for leaf in own)
            for wave in (
                n for n in walk([behaviour]) if n.data in ("sin", "cos") and n.op == "call"
            ):
                for name in names:
                    slope = partial(wave.args[0], symbol(name))
                    if slope.is_constant and (rate := abs(float(_value(slope, found, arb(0))))):
                        turn = _Turn(end, side, behaviour, name, math.pi / rate)
                        found = turn.nearest(found, names, targets)
    return found


def _value(expr: Expr, values: Mapping[str, float | arb], x: arb) -> arb:
    leaves = {symbol(name): arb(value) for name, value in values.items()}
    return evaluate([expr], BALLS, leaves | {VARIABLE: x})[0]


class _Turn:
    """Half a period of a phase, which changes nothing if an amplitude changes its sign too."""

    def __init__(self, end: End, side: int, behaviour: Expr, phase: str, half: float) -> None:
        self._end, self._side, self._behaviour = end, side, behaviour
        self._phase, self._half = phase, half

    def nearest(
        self, values: dict[str, float], names: list[str], targets: Mapping[str, float]
    ) -> dict[str, float]:
        phase, half = self._phase, self._half
        flips = (values | {name: -values[name], phase: values[phase] + half} for name in names)
        options = []
        for option in (values, *flips):
            offset = math.remainder(option[phase] - targets.get(phase, 0.0), 2 * half)
            option = option | {phase: targets.get(phase, 0.0) + offset}
            if self._is_same(option, values):
                wrong = sum(option[n] * targets.get(n, 1.0) < 0 for n in names if n != phase)
                is_aimed = phase in targets and not targets.keys() & set(names) - {phase}
                options.append((abs(offset) if is_aimed else wrong, option))
        return min(options, key=lambda pair: pair[0], default=(0, values))[1]

    def _is_same(self, first: dict[str, float], second: dict[str, float]) -> bool:
        place, side = self._end.place, self._side
        for s in map(arb, _TRIAL_POINTS):
            x = side * s if isinstance(place, str) else _value(place, first, s) - side / s
            a, b = (_value(self._behaviour, values, x) for values in (first, second))
            if not abs(a - b) < 1e-6 * abs(a):
                return False
        return True

"""The order of the real levels, as intervals of lambda that each hold a few of them.

It runs towards the side on which the levels go on. If they do both ways, it starts between.
"""

import math

from flintcore.numeric.spectra.tuning import (
    CLEAR_E_FOLDS,
    FIRST_PHASE,
    LARGEST,
    NEAR_E_FOLDS,
    NEAREST,
    RATIO,
    SHARE,
)
from flintcore.numeric.spectra.uncounted.symbol import Symbol


class LevelOrder:
    """Its values are `sign` times lambda, so that they rise."""

    def __init__(self, symbol: Symbol, near: float | None = None) -> None:
        """`near` chooses the side of a spectrum that goes on both ways."""
        self._symbol, self.largest = symbol, symbol.largest
        sides = [side for side in (-1, 1) if symbol.reach(side * self.largest) > CLEAR_E_FOLDS]
        self.is_endless, self.sign = bool(sides), max(sides, default=1)
        self.origin = -self.largest  # short of which no level counts
        if len(sides) == 2:
            middle = self._middle()
            self.sign = -1 if near is not None and near < middle else 1
            self.origin = self.sign * middle
        self._layers = sorted(self.sign * each for each in symbol.layers)
        self.threshold = self._edge(self.sign, self.origin)
        self.start = self._start()

    def _edge(self, sign: int, value: float) -> float:
        """Of the continuum that comes after a value."""
        symbol = self._symbol

        def is_inside(t: float, is_rough: bool = False) -> bool:
            return symbol.has_continuum(sign * t, is_rough)

        if not is_inside(self.largest):
            return math.inf
        # The analysis of an end is slow, so the grid proposes a value for it to confirm.
        edge = symbol.crossing(lambda t: is_inside(t, True), value, self.largest, 0)
        margin = NEAREST * (abs(edge) + symbol.unit)
        if is_inside(edge + margin) and (edge == value or not is_inside(edge - margin)):
            return edge
        return symbol.crossing(is_inside, value, self.largest, 0)

    def _middle(self) -> float:
        """Zero, or else the middle of a gap between two continua if zero is not well inside it."""
        symbol = self._symbol
        trials = (sign * symbol.unit * RATIO**k for k in range(-30, 36) for sign in (-1, 1))
        inside = next((t for t in (0.0, *trials) if not symbol.has_continuum(t, True)), 0.0)
        low, high = (sign * self._edge(sign, sign * inside) for sign in (-1, 1))
        is_inside = min(-low, high) > (high - low) / RATIO or math.isinf(high - low)
        return 0.0 if is_inside else (low + high) / 2

    def after(self, value: float, phase: float) -> float:
        """Where the phase has risen by so much, or else the threshold."""
        top = min(self.threshold, self.largest)
        return self._symbol.crossing(
            lambda t: self._symbol.phase(self.sign * value, self.sign * t) > phase, value, top, 0.02
        )

    def _start(self) -> float:
        """A value short of every level."""
        symbol = self._symbol
        if not self.is_endless:
            return -(RATIO**2) * max(map(abs, self._layers), default=symbol.unit)
        if self.origin > -self.largest:
            return self.origin - (self.after(self.origin, math.pi) - self.origin) / 1000
        # Next to a singular end the rates may fail to split however far back lambda is.
        usual = max(symbol.reach(-self.sign * symbol.unit * LARGEST**p) for p in (0.25, 0.5))
        least = max(2 * usual if usual < CLEAR_E_FOLDS else 0, NEAR_E_FOLDS)
        bottom = symbol.crossing(
            lambda t: symbol.reach(self.sign * t) > least, -self.largest, self.largest, 0
        )
        # Two ends can hold a level between them while they are a few e-folds apart.
        spread = self.after(bottom, 3 * math.pi) - bottom
        if least > NEAR_E_FOLDS:
            spread = max(spread, -RATIO * bottom)
        layer = min(self._layers, default=0.0)
        return min(bottom - (spread or symbol.unit), 4 * layer, bottom * 1.01)

    def step(self, low: float, levels: int) -> float | None:
        """The end of an interval from `low` with about so many levels, or None after the last."""
        if not self.is_endless:
            least = min(map(abs, self._layers), default=self._symbol.unit) / RATIO
            if low > 0:
                return low * RATIO if low < -self.start else None
            return low / RATIO if low < -least else least
        room = self.threshold - low
        if (
            low >= self.largest / 2
            or room <= NEAREST * (abs(self.threshold) or abs(self.start)) < math.inf
        ):
            return None
        first = self.after(low, FIRST_PHASE)
        high = self.after(first, (levels + 0.37) * math.pi)
        if first - low > RATIO * (high - first) and high - low < room * SHARE:
            high = first - (first - low) / RATIO
        # Levels crowd above a long barrier as they do at a continuum.
        crowd = self.after(first, RATIO * (levels + 0.37) * math.pi)
        return min(high, low + (crowd - low) * SHARE)

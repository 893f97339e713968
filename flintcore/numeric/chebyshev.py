"""Many values of a function from few, by piecewise Chebyshev interpolation in floats."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_COUNT = 24  # of the samples on a panel
_TAIL = 3  # coefficients that must be rounding: several, since parity makes every other zero
_ROUNDING = 2.0**-51
_RANGE = 32  # a value so many times smaller than its panel's largest would lose too many bits
_NODES = np.cos(np.pi * np.arange(_COUNT) / (_COUNT - 1))
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _COUNT - 1))


def interpolated(exact: Callable[[Floats], Floats], points: Floats, breaks: Floats) -> Floats:
    """What `exact(points)` would give, each value to nearly the relative precision of a float.

    Between two of the sorted `breaks` the function must have no feature that samples could miss.
    """
    x, back = np.unique(points, return_inverse=True)
    found = np.empty(len(x), dtype=exact(x[-1:]).dtype)
    # The farthest are taken first, so that a solution is extended only once.
    pending = np.split(np.arange(len(x)), np.searchsorted(x, breaks))
    while pending:
        panel = pending.pop()
        if len(panel) <= 2 * _COUNT:
            found[panel] = exact(x[panel])
            continue
        low, high = x[panel[0]], x[panel[-1]]
        samples = exact(np.clip(low + (high - low) * (1 + _NODES) / 2, low, high))
        coefficients, largest = _TO_COEFFICIENTS @ samples, np.abs(samples).max()
        if not np.abs(coefficients[-_TAIL:]).max() <= _ROUNDING * largest:
            pending += np.array_split(panel, 2)
            continue
        found[panel] = chebyshev.chebval((x[panel] - low) / (high - low) * 2 - 1, coefficients)
        small = panel[np.abs(found[panel]) * _RANGE < largest]
        runs = np.split(small, np.nonzero(np.diff(small) > 1)[0] + 1)
        pending += runs if len(small) < len(panel) else np.array_split(panel, 2)
    return found[back]

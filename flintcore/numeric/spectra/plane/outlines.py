"""What the writer of a proof needs to know of a mode, in floats."""

from flintcore.numeric.spectra.plane.modes import Mode
from flintcore.numeric.spectra.plane.profiles import rounding
from flintcore.numeric.spectra.plane.rays import Ray
from flintcore.numeric.spectra.plane.starts import Start

_INSIDE = 0.4142  # a share of a cell: no stated place is likely to lie there


def meeting_place(mode: Mode, index: int, starts: dict[int, Start]) -> float:
    """A point of the axis at which the eigenfunction of a block is about at its largest."""
    series = mode.series(index, mode.root.search_bits)
    low, high = (float(starts[side].place.real) for side in (-1, 1))
    pieces = [each for each in series.pieces if low <= float(each.low) <= float(each.high) <= high]
    if not pieces:  # a proof's rays leave the axis a little further out
        shifts = (side * each.unit for side, each in starts.items() if isinstance(each, Ray))
        return (low + high) / 2 + sum(shifts) * _INSIDE / 64
    best = max(pieces, key=lambda each: (rounding(each, 0), float(each.high - each.low)))
    return float(best.low + _INSIDE * (best.high - best.low))

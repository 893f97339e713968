"""A linear system near an end, in t: the distance from it, or 1/|x| at infinity."""

from dataclasses import dataclass
from functools import lru_cache

from flint import acb

from flintcore.expressions.graph import VARIABLE, substitute
from flintcore.expressions.model import Place
from flintcore.series.linear.ball_series import series_of
from flintcore.series.linear.form import Form, Matrix, form_of
from flintcore.support.runtime import working_precision

MAX_VALUATION = 48


@dataclass(frozen=True)
class Chart:
    """For z_j = t^shear[j] y_j the system has at most a simple pole at t = 0."""

    form: Form
    shear: tuple[int, ...]
    shifts: tuple[int, ...]  # the power of t by which each of the form's terms is multiplied
    is_regular: bool


@lru_cache(maxsize=64)
def chart_at(matrix: Matrix, orders: tuple[int, ...], place: Place, side: int) -> Chart | None:
    """None unless the end is an ordinary or a regular singular point."""
    is_infinite = isinstance(place, str)
    if is_infinite and not form_of(matrix).is_rational:
        return None
    x = side / VARIABLE if isinstance(place, str) else place - side * VARIABLE
    slope = -side * VARIABLE ** (-2 if is_infinite else 0)
    form = form_of(
        tuple(tuple(slope * substitute(a, {VARIABLE: x}) for a in row) for row in matrix), True
    )
    symbols = {leaf for each in form.factors for leaf in each.leaves} - {VARIABLE}
    with working_precision(256):
        generic = {leaf: acb(2, 1).sqrt() for leaf in symbols}
        series = series_of(form.factors, generic, acb(0), acb(1), MAX_VALUATION)
    if not all(z.is_finite() for own in series for z in own):
        return None
    size, lowest = form.size, dict[tuple[int, int], int]()
    for (i, j, _), own in zip(form.terms, series, strict=True):
        first = next((k for k, z in enumerate(own) if not z.contains(0)), MAX_VALUATION)
        lowest[i, j] = min(first, lowest.get((i, j), first))
    powers = {(i, j): k - lowest[i, size] for (i, j), k in lowest.items() if j < size}
    shear = [-order if is_infinite else order for order in orders]
    for _ in range(size + 1):
        if not (low := [(i, j) for (i, j), k in powers.items() if 1 + k + shear[i] < shear[j]]):
            shifts = tuple(
                (1 + shear[i] - shear[j] if j < size else 0) - lowest[i, size]
                for i, j, _ in form.terms
            )
            return Chart(
                form, tuple(shear), shifts, not is_infinite and min(powers.values(), default=0) >= 0
            )
        for i, j in low:
            shear[i] = max(shear[i], shear[j] - powers[i, j] - 1)
    return None

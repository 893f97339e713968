"""The units in which errors are measured and the Jacobian is factorised."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from flintcore.numeric.collocation.arrays import Array
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.collocation.tuning import LEAST_DERIVATIVE, LEAST_FUNCTION, SETTLED
from flintcore.series.native import KERNEL


@lru_cache(maxsize=4)
def least_sizes(form: Form, floors: Sequence[float], is_rough: bool) -> Array:
    """By state: its function, its order, that function's floor, and its least share at each end."""
    table = np.ones((len(form.states), 5))
    known = dict(zip((group[0] for group in form.groups), floors, strict=False))
    # Behind a wall a function is tiny too, but a guess tells nothing of how tiny.
    least = SETTLED if is_rough else LEAST_FUNCTION
    for head, *rest in form.normal.chains:
        shares = [
            least * end.is_free(form.states[head])
            if end.is_open and not isinstance(end.place, str)
            else 1.0
            for end in form.ends
        ]
        for order, state in enumerate([head, *rest]):
            table[state] = head, order, known.get(head, 0.0), *shares
    return table


def state_scales(values: Array, geometry: Array, table: Array) -> Array:
    """By interval and state, its size over the whole curve: a stiff mode carries errors everywhere.

    It falls only towards a finite open end, where the solution may be a high power.
    """
    scales = np.empty(values.shape[::2])
    if KERNEL is not None:
        values = np.ascontiguousarray(values)
        KERNEL.scales(values, geometry, table, LEAST_FUNCTION, LEAST_DERIVATIVE, scales)
        return scales
    local, lengths = np.abs(values).max(axis=1), np.abs(geometry[:, (values.shape[1] - 1) // 2, 1])
    largest = local[:, table[:, 1] == 0].max() or 1.0
    for i, (head, order, floor, *least) in enumerate(table.tolist()):
        sizes, share = local[:, int(head)], np.ones(len(local))
        if sizes.max() == (peak := max(sizes.max(), LEAST_FUNCTION * largest, floor)):
            for inwards, own in zip((1, -1), least, strict=True):
                reached = np.maximum.accumulate(sizes[::inwards])[::inwards]
                share = np.minimum(share, np.where(reached > 0, np.maximum(reached / peak, own), 1))
        weighted = local[:, i] * lengths**order
        natural = lengths[(weighted if weighted.any() else lengths).argmax()] ** order
        whole = max(weighted.max(), peak * (LEAST_DERIVATIVE if order else 1.0))
        scales[:, i] = np.maximum(local[:, i], share * whole / natural)
    return np.maximum(scales, np.finfo(float).tiny)


def balanced_units(units: Array, slopes: Array, degree: int) -> Array:
    """Units of the states in which no entry of the Jacobian exceeds the rate of its row.

    Far out on a power-law tail they fall, as a derivative does beside its function.
    """
    # The rate of a state is the largest geometric mean of the entries on a cycle through it.
    paths = sizes = np.log2(np.abs(slopes))
    rates = np.full(units.shape, np.log2(degree))
    for length in range(1, units.shape[1] + 1):
        rates = np.maximum(rates, np.diagonal(paths, axis1=1, axis2=2) / length)
        paths = (paths[:, :, :, None] + sizes[:, None]).max(axis=2)
    ratios = np.exp2(rates[:, :, None] - sizes)
    for _ in range(units.shape[1] - 1):
        units = np.minimum(units, (ratios * units[:, :, None]).min(axis=1))
    return units


def unknown_scales(unknowns: Array, rates: Array, conditions: Array) -> Array:
    """Its own size, or if that is small, the change that would move the curve by its scale."""
    first = conditions.shape[1] - len(unknowns)
    sizes = np.abs(conditions[:, :first]).max(axis=1)
    through_conditions = np.abs(conditions[sizes > 0, first:]) / sizes[sizes > 0, None]
    effects = np.maximum(
        np.abs(rates).max(axis=1).sum(axis=0).max(axis=0), through_conditions.max(axis=0, initial=0)
    )
    own = np.abs(unknowns)
    return np.asarray(np.maximum(own, np.where(effects > 0, 1 / effects, own == 0)))

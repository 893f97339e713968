"""Line up equations with unknowns, by the offsets of Pryce's structural analysis."""

from collections.abc import Sequence

Costs = Sequence[Sequence[int | None]]  # None where an equation does not hold an unknown


def offsets(costs: Costs) -> tuple[list[int], list[int]] | None:
    """Integers (s, d) with costs[e][i] + d[i] >= s[e], equal along a cheapest matching.

    The largest d is 0. None if no matching exists.
    """
    matching = _cheapest_matching(costs)
    if matching is None:
        return None
    shifts = [0] * len(costs)
    while True:  # Ends within len(costs) rounds, because the matching is a cheapest one.
        levels = [
            min(cost + shift for cost, shift in zip(row, shifts, strict=True) if cost is not None)
            for row in costs
        ]
        before = list(shifts)
        for row, level, column in zip(costs, levels, matching, strict=True):
            shifts[column] = level - (row[column] or 0)
        if shifts == before:
            return levels, shifts


def _cheapest_matching(costs: Costs) -> tuple[int, ...] | None:
    best: dict[int, tuple[int, tuple[int, ...]]] = {0: (0, ())}
    for row in costs:
        extended: dict[int, tuple[int, tuple[int, ...]]] = {}
        for used, (total, columns) in best.items():
            for column, cost in enumerate(row):
                if cost is not None and not used >> column & 1:
                    option, key = (total + cost, (*columns, column)), used | 1 << column
                    extended[key] = min(option, extended.get(key, option))
        best = extended
    return next((columns for _, columns in best.values()), None)

"""Sort the states by how fast the linearised equations move them at infinity.

Each entry of the Jacobian has a leading growth. The largest mean growth along a cycle of entries is
the order of the rates, and a shearing transformation brings all entries down to that order. This is
the eigenproblem of max-plus algebra, so the result does not depend on how the states were chosen.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from flintcore.proof.check.block import Growth
from flintcore.proof.check.far import CONSTANT, RECIPROCAL

Leads = Mapping[tuple[int, int], Growth]  # of the nonzero entries, by row and column


@dataclass(frozen=True)
class Subsystem:
    """States whose rates have one order, once each is divided by its shear."""

    states: tuple[int, ...]
    order: Growth
    shear: tuple[Growth, ...]

    @property
    def is_algebraic(self) -> bool:
        """Whether its solutions are powers of r."""
        return self.order == RECIPROCAL


def plus(*growths: Growth) -> Growth:
    """The growth of a product."""
    return sum((g[0] for g in growths), Fraction(0)), sum((g[1] for g in growths), Fraction(0))


def minus(above: Growth, below: Growth) -> Growth:
    """The growth of a quotient."""
    return above[0] - below[0], above[1] - below[1]


def subsystems(leads: Leads, states: Sequence[int], pinned: Collection[int]) -> list[Subsystem]:
    """The fastest first. The largest shear among the `pinned` states of each is 1."""
    leads = {(j, k): lead for (j, k), lead in leads.items() if j in states and k in states}
    orders, found = _orders(leads, states), []
    for order, members in _groups(leads, orders):
        shear = dict.fromkeys(members, CONSTANT)
        for _ in shear:  # Bellman and Ford's shortest paths.
            for (j, k), lead in leads.items():
                if j in shear and k in shear:
                    shear[k] = min(shear[k], plus(shear[j], minus(order, lead)))
        top = max((shear[j] for j in shear if j in pinned), default=CONSTANT)
        found.append(Subsystem(tuple(shear), order, tuple(minus(x, top) for x in shear.values())))
    return found


def _groups(leads: Leads, orders: Mapping[int, Growth]) -> Iterator[tuple[Growth, list[int]]]:
    """The states of each order. Uncoupled powers are kept apart, to shrink at their own rates."""
    for order in sorted(set(orders.values()), reverse=True):
        group = {j: j if order == RECIPROCAL else -1 for j in orders if orders[j] == order}
        for j, k in leads:
            if j in group and k in group:
                group = {i: group[j] if x == group[k] else x for i, x in group.items()}
        for label in dict.fromkeys(group.values()):
            yield order, [j for j in group if group[j] == label]


def _orders(leads: Leads, states: Sequence[int]) -> dict[int, Growth]:
    """For each state, the largest cycle mean in its strongly connected component, or 1/r."""
    means = dict.fromkeys(states, RECIPROCAL)
    walks, joined = dict(leads), {(j, j) for j in states}
    for length in range(1, len(states) + 1):
        joined |= walks.keys()
        longer: dict[tuple[int, int], Growth] = {}
        for (j, k), total in walks.items():
            if j == k:
                means[j] = max(means[j], (total[0] / length, total[1] / length))
            for end in states:
                if (k, end) in leads:
                    step = plus(total, leads[k, end])
                    longer[j, end] = max(longer.get((j, end), step), step)
        walks = longer
    return {j: max(means[k] for k in states if {(j, k), (k, j)} <= joined) for j in states}

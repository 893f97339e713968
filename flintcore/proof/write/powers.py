"""Functions that follow a power of r, of free amplitude, while something else grows exponentially.

That is another function, as in a massless field beside a massive one, or their own second solution.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from flintcore.expressions.graph import ZERO, Expr, function, power, substitute
from flintcore.proof.check.equations import VectorField
from flintcore.proof.write.remote import coefficient, remote


@dataclass(frozen=True)
class FreePower:
    state: int  # the function's; its derivative is the next
    exponent: Fraction
    rival: Fraction | None  # the exponent of the solution to avoid; None if that is exponential
    ceiling: Fraction  # the end condition holds for exponents below this


def free_powers(field: VectorField, centre: Mapping[Expr, Expr]) -> tuple[FreePower, ...]:
    """The free powers of second-order functions that no other drives linearly, at these limits."""
    found = []
    for j, state in enumerate(field.states[: field.moving]):
        name, order = state.data
        if order or function(name, 1) not in field.states or function(name, 2) in field.states:
            continue
        row = [substitute(entry, centre) for entry in field.jacobian[j + 1][: field.moving]]
        if all(entry is ZERO for entry in row[:j] + row[j + 2 :]):
            exponents = _exponents(row[j], row[j + 1])
            ceiling = Fraction(state not in centre)
            if exponents is None or exponents[0] >= ceiling:
                continue
            if exponents[1] is not None and exponents[1] < ceiling:
                continue  # Both solutions meet the end condition, so there is no rival.
            # Otherwise the function settles, and may simply drift.
            if exponents[0] or (exponents[1] is None and row[j] is not ZERO):
                found.append(FreePower(j, *exponents, ceiling))
    return tuple(found)


def _exponents(stiffness: Expr, damping: Expr) -> tuple[Fraction, Fraction | None] | None:
    """The exponents of f'' = stiffness f + damping f', the lower first, if that is rational."""
    pull, drag, zero = remote(stiffness), remote(damping), Fraction(0)
    degree = max(drag.lead[1] if drag.terms else Fraction(-1), Fraction(-1))
    if drag.lead[0] > 0 or (pull.terms and pull.lead > (zero, degree - 1)):
        return None
    a, q = coefficient(drag, (zero, degree)), coefficient(pull, (zero, degree - 1))
    if degree > -1:
        return (-q / a, None) if a > 0 else None
    middle = (1 + a) / 2
    if middle**2 + q <= 0 or (root := power(middle**2 + q, Fraction(1, 2))).op != "number":
        return None
    return middle - root.data, middle + root.data

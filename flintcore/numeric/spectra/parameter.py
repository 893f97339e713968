"""The eigenvalue lambda, in which a problem is polynomial, as a function of its parameter."""

from fractions import Fraction

from flint import arb

from flintcore.analysis.linear import OtherKind, by_power
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import Expr, split_power, symbol

LAMBDA = symbol("<lambda>")  # no problem can use this name


def inverses(eigenvalue: Expr, unknown: Expr) -> tuple[Expr, ...]:
    """The solutions of eigenvalue = LAMBDA, where that is a power or a quadratic."""
    base, power = split_power(eigenvalue)
    if base is unknown:
        root = LAMBDA ** Fraction(1, power)
        return (root,) if power % 2 else (root, -root)
    parts = by_power(eigenvalue, unknown)
    if parts.keys() != {1, 2}:
        raise OtherKind
    vertex = -parts[1] / (2 * parts[2])
    root = (vertex**2 + LAMBDA / parts[2]) ** Fraction(1, 2)
    return vertex + root, vertex - root


def parameter_at(branch: Expr, eigenvalue: arb) -> arb:
    """The parameter that gives this lambda. It is not finite if no real one does."""

    def at(value: arb) -> arb:
        return evaluate([branch], BALLS, {LAMBDA: value})[0]

    if (value := at(eigenvalue)).is_finite():
        return value
    # The root of a ball around zero lies between zero and the root of an edge.
    for edge, sign in ((eigenvalue.lower(), -1), (eigenvalue.upper(), 1)):
        near, beyond = at(edge), at(eigenvalue.mid() + 16 * sign * eigenvalue.rad())
        if near.is_finite() and beyond.is_finite():
            return arb(near.mid(), 4 * abs(beyond - near))
    return value

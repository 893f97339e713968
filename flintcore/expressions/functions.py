"""The one table of functions, for the graph, every arithmetic, the parser and the printers.

An arithmetic has one rule for each `Kind`, so a new function of a known kind needs only its row.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

from flint import arb

from flintcore.errors import UnknownSymbol, Unsupported
from flintcore.expressions.special import FAMILIES, SpecialFamily, enclosure
from flintcore.numbers.balls import to_ball
from flintcore.support.runtime import working_precision

if TYPE_CHECKING:
    from flintcore.expressions.graph import Expr

# How the series of a function is found:
#   exponential  its derivative is plus or minus a function of this kind;
#   quotient     it is the quotient of two exponential ones;
#   integral     its derivative is made of powers and exponential functions;
#   special      its `family` gives the Taylor coefficients at any point;
#   piecewise    it has none, until `pieces.on_piece` has replaced it.
Kind = Literal["exponential", "quotient", "integral", "special", "piecewise"]
MAX_SPECIAL_ORDER = 200
_HALF = Fraction(1, 2)


class Builder(Protocol):
    """What a derivative needs of the graph, which imports this table."""

    pi: Expr

    def __call__(self, name: str, argument: Expr) -> Expr: ...

    def special(self, family: str, order: Fraction | int, argument: Expr) -> Expr: ...


class Domain(NamedTuple):
    """Where a function is real and analytic: low < x < high, but for the zeros of `poles`."""

    low: Fraction | int | None = None
    high: int | None = None
    poles: str | None = None  # the name of a function
    is_closed: bool = False  # whether it has a value at low and high, though no derivative

    def has_value_at(self, x: Fraction) -> bool:
        if x in (self.low, self.high):
            return self.is_closed
        return (self.low is None or x > self.low) and (self.high is None or x < self.high)

    def surrounds(self, ball: arb) -> bool:
        """Whether the function is certainly analytic on the whole ball."""
        return (
            ball.is_finite()
            and (self.low is None or ball > to_ball(Fraction(self.low)))
            and (self.high is None or ball < self.high)
            and (self.poles is None or abs(lookup(self.poles).on_ball(ball)) > 0)
        )


@dataclass(frozen=True)
class Function:
    """One row. An elementary function has its own name in Arb, MPFR, mpmath and SymPy."""

    name: str
    kind: Kind
    derivative: Callable[[Expr, Builder], Expr]  # use `calculus.slope_of`
    latex: str
    numpy: str | None  # None if NumPy lacks it; `on_array` serves every function
    domain: Domain = Domain()
    # Values at rational points, each (a, b) for a + b pi.
    exact: Mapping[Fraction | int, tuple[Fraction | int, Fraction | int]] = field(
        default_factory=dict, compare=False
    )
    quotient: tuple[str, ...] = ()  # the numerator and the denominator
    # Where the argument x is negative, zero and positive, each (a, b) for a + b x.
    pieces: tuple[tuple[Fraction | int, int], ...] = ()
    is_periodic: bool = False
    family: SpecialFamily | None = field(default=None, compare=False)
    order: Fraction = Fraction(0)  # within the family
    opening: str = ""  # its text up to the argument, if that is not the name and a bracket

    @property
    def jumps(self) -> bool:
        """Whether it is discontinuous, so that `derivative` leaves out a delta function."""
        return len({constant for constant, _ in self.pieces}) > 1

    def on_ball(self, x: arb) -> arb:
        """A ball that holds the value at each point of x. It is not finite outside the domain."""
        if self.family is not None:
            return enclosure(self.family, self.order, x)
        if not self.pieces:
            value: arb = getattr(x, self.name)()
            return value
        if x.is_nan():
            return x
        is_possible = (not x >= 0, x.contains(0), not x <= 0)
        first, *others = (
            arb(a.numerator) / a.denominator + (b * x if b else 0)
            for (a, b), possible in zip(self.pieces, is_possible, strict=True)
            if possible
        )
        for other in others:
            first = first.union(other)
        return first

    def on_array(self, x: Any) -> Any:
        """The values on a NumPy array of floats, or on one float."""
        import numpy

        if self.numpy is not None:
            return getattr(numpy, self.numpy)(x)
        if self.family is not None:
            with working_precision(53):
                return numpy.vectorize(lambda t: float(self.on_ball(arb(t))), otypes=[float])(x)
        if not self.pieces:
            return numpy.vectorize(getattr(math, self.name), otypes=[float])(x)
        values = [float(a) + b * x for a, b in self.pieces]
        return numpy.select([numpy.less(x, 0), numpy.equal(x, 0), numpy.greater(x, 0)], values, x)


_ARCSINES: dict[Fraction | int, Fraction] = {
    -1: -_HALF,
    -_HALF: Fraction(-1, 6),
    0: Fraction(0),
    _HALF: Fraction(1, 6),
    1: _HALF,
}
_UNIT = Domain(-1, 1, is_closed=True)

# fmt: off
_ROWS = (
    Function("sin", "exponential", lambda x, f: f("cos", x),
             r"\sin", "sin", exact={0: (0, 0)}, is_periodic=True),
    Function("cos", "exponential", lambda x, f: -f("sin", x),
             r"\cos", "cos", exact={0: (1, 0)}, is_periodic=True),
    Function("tan", "quotient", lambda x, f: 1 + f("tan", x) ** 2,
             r"\tan", "tan", Domain(poles="cos"), {0: (0, 0)}, ("sin", "cos"),
             is_periodic=True),
    Function("exp", "exponential", lambda x, f: f("exp", x),
             r"\exp", "exp", exact={0: (1, 0)}),
    Function("log", "integral", lambda x, f: 1 / x,
             r"\log", "log", Domain(low=0), {1: (0, 0)}),
    Function("sinh", "exponential", lambda x, f: f("cosh", x),
             r"\sinh", "sinh", exact={0: (0, 0)}),
    Function("cosh", "exponential", lambda x, f: f("sinh", x),
             r"\cosh", "cosh", exact={0: (1, 0)}),
    Function("tanh", "quotient", lambda x, f: 1 - f("tanh", x) ** 2,
             r"\tanh", "tanh", exact={0: (0, 0)}, quotient=("sinh", "cosh")),
    Function("asin", "integral", lambda x, f: (1 - x**2) ** -_HALF,
             r"\arcsin", "arcsin", _UNIT, {x: (0, y) for x, y in _ARCSINES.items()}),
    Function("acos", "integral", lambda x, f: -((1 - x**2) ** -_HALF),
             r"\arccos", "arccos", _UNIT, {x: (0, _HALF - y) for x, y in _ARCSINES.items()}),
    Function("atan", "integral", lambda x, f: 1 / (1 + x**2),
             r"\arctan", "arctan", exact={x: (0, Fraction(x, 4)) for x in (-1, 0, 1)}),
    Function("asinh", "integral", lambda x, f: (1 + x**2) ** -_HALF,
             r"\operatorname{asinh}", "arcsinh", exact={0: (0, 0)}),
    Function("acosh", "integral", lambda x, f: (x**2 - 1) ** -_HALF,
             r"\operatorname{acosh}", "arccosh", Domain(low=1, is_closed=True), {1: (0, 0)}),
    Function("atanh", "integral", lambda x, f: 1 / (1 - x**2),
             r"\operatorname{atanh}", "arctanh", Domain(-1, 1), {0: (0, 0)}),
    Function("erf", "integral", lambda x, f: 2 * f.pi**-_HALF * f("exp", -(x**2)),
             r"\operatorname{erf}", None, exact={0: (0, 0)}),
    Function("step", "piecewise", lambda x, f: 0 * x,
             r"\operatorname{step}", None, pieces=((0, 0), (_HALF, 0), (1, 0))),
    Function("sign", "piecewise", lambda x, f: 0 * x,
             r"\operatorname{sign}", "sign", pieces=((-1, 0), (0, 0), (1, 0))),
    Function("abs", "piecewise", lambda x, f: f("sign", x),
             r"\operatorname{abs}", "abs", pieces=((0, -1), (0, 0), (0, 1))),
)
# fmt: on

FUNCTIONS: Mapping[str, Function] = MappingProxyType({row.name: row for row in _ROWS})
ANALYTIC = tuple(row.name for row in _ROWS if row.kind != "piecewise")
PIECEWISE = tuple(row.name for row in _ROWS if row.kind == "piecewise")


# These are written with their order, as in besselj(2, x). For the others, order n is a derivative.
WITH_ORDER = ("besselj", "bessely", "besseli", "besselk", "expint", "polygamma")
_SPECIAL_NAME = re.compile(r"([a-z]+)\[(-?\d{1,9}(?:/[1-9]\d{0,8})?)\]")
_LAMBERT_EDGE = Fraction(-367879441171442321, 10**18)  # just above -1/e


def special_name(family: str, order: Fraction | int = 0) -> str:
    """The name under which the graph holds a special function."""
    return f"{family}[{order}]"


def _special_slope(name: str, n: Fraction, x: Expr, f: Builder) -> Expr:
    def member(order: Fraction | int, family: str = name) -> Expr:
        return f.special(family, order, x)

    if name.startswith("bessel"):
        difference = member(n - 1) + member(n + 1) * (-1 if name[-1] in "jy" else 1)
        return difference / (-2 if name == "besselk" else 2)
    if name == "expint":
        return -(f("exp", -x) / x if n == 1 else member(n - 1))
    if name == "gamma":
        return member(0) * member(0, "polygamma")
    if name == "lambertw":
        return f("exp", -member(0)) / (1 + member(0))
    return x * member(0) if name.startswith("airy") and n else member(n + 1)


@lru_cache(maxsize=256)
def _special(name: str) -> Function | None:
    found = _SPECIAL_NAME.fullmatch(name)
    if found is None or found[1] not in FAMILIES:
        return None
    key, n, family = found[1], Fraction(found[2]), FAMILIES[found[1]]
    is_natural = n >= 0 and n.denominator == 1
    most = {"gamma": 0, "lambertw": 0, "airyai": 1, "airybi": 1}.get(key, MAX_SPECIAL_ORDER)
    has_any_order = key in WITH_ORDER and key != "polygamma"
    if abs(n) > most or not (is_natural or has_any_order) or name != special_name(key, n):
        return None
    domain, exact = Domain(low=0), dict[Fraction | int, tuple[Fraction | int, int]]()
    if key in ("besselj", "besseli") and n >= 0:
        domain = Domain() if is_natural else Domain(low=0, is_closed=True)
        exact = {0: (int(n == 0), 0)}
    elif key.startswith("airy"):
        domain = Domain()
    elif key == "zeta":
        domain = Domain(low=0, poles="log")
    elif key == "lambertw":
        domain, exact = Domain(low=_LAMBERT_EDGE), {0: (0, 0)}
    elif key == "gamma":
        exact = {k + 1: (math.factorial(k), 0) for k in range(MAX_SPECIAL_ORDER)}
    if key in WITH_ORDER:
        latex, opening = family.latex % n, f"{key}({n}, "
    else:
        latex, opening = family.latex + "'" * int(n), key + "prime" * int(n) + "("
    return Function(
        name,
        "special",
        lambda x, f: _special_slope(key, n, x, f),
        latex,
        None,
        domain,
        exact,
        family=family,
        order=n,
        opening=opening,
    )


def is_known(name: str) -> bool:
    return name in FUNCTIONS or _special(name) is not None


def lookup(name: str) -> Function:
    if (row := FUNCTIONS.get(name) or _special(name)) is None:
        known = ", ".join([*FUNCTIONS, *FAMILIES])
        raise UnknownSymbol(f"unknown function {name!r}; the functions are {known}")
    return row


def analytic(name: str) -> Function:
    """The row of a function whose series is needed."""
    row = lookup(name)
    if row.kind == "piecewise":
        raise Unsupported(
            f"this needs one power series, and {name} has one for each sign of its argument; "
            "use solve, or write the equation as it is on one piece"
        )
    return row

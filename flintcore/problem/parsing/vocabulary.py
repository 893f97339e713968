"""The names that mean something by themselves, in each of their spellings."""

import re
import unicodedata
from collections.abc import Callable
from fractions import Fraction
from functools import partial

from flintcore.expressions import functions
from flintcore.expressions.graph import ONE, PARTS, PI, Expr, call, delta, part, special
from flintcore.expressions.special import FAMILIES
from flintcore.support.latex import GREEK

_FUNCTIONS: dict[str, Callable[[Expr], Expr]] = {
    **{name: partial(call, name) for name in functions.FUNCTIONS},
    "ln": partial(call, "log"),
    "log10": lambda x: call("log", x) / call("log", 10),
    "log2": lambda x: call("log", x) / call("log", 2),
    "sqrt": lambda x: x ** Fraction(1, 2),
    "cot": lambda x: call("cos", x) / call("sin", x),
    "sec": lambda x: 1 / call("cos", x),
    "csc": lambda x: 1 / call("sin", x),
    "coth": lambda x: call("cosh", x) / call("sinh", x),
    "sech": lambda x: 1 / call("cosh", x),
    "csch": lambda x: 1 / call("sinh", x),
    "asec": lambda x: call("acos", 1 / x),
    "acsc": lambda x: call("asin", 1 / x),
    "acoth": lambda x: call("atanh", 1 / x),
    "asech": lambda x: call("acosh", 1 / x),
    "acsch": lambda x: call("asinh", 1 / x),
    "erfc": lambda x: 1 - call("erf", x),
    **{name: partial(part, name) for name in PARTS if name != "abs"},
    **{name: partial(special, name, 0) for name in FAMILIES if name not in functions.WITH_ORDER},
    "airyaiprime": partial(special, "airyai", 1),
    "airybiprime": partial(special, "airybi", 1),
    "zetaprime": partial(special, "zeta", 1),
    "digamma": partial(special, "polygamma", 0),
    "factorial": lambda x: special("gamma", 0, x + 1),
    "delta": delta,
}
FUNCTION_NAMES = (*_FUNCTIONS, *functions.WITH_ORDER, "min", "max")
WITH_ORDER = tuple(f"\\{name}" for name in functions.WITH_ORDER)

_EULER_GAMMA = -special("polygamma", 0, 1)
_CATALAN = (special("polygamma", 1, Fraction(1, 4)) - PI**2) / 8
NAMED_NUMBERS = {
    **dict.fromkeys(("EulerGamma", "eulergamma", "euler_gamma"), _EULER_GAMMA),
    **dict.fromkeys(("Catalan", "catalan"), _CATALAN),
    "GoldenRatio": (1 + (5 * ONE) ** Fraction(1, 2)) / 2,
    "Degree": PI / 180,
}
# Before a bracket these are functions, unless the problem uses them as names of its own.
GREEK_FUNCTIONS = ("gamma", "Gamma", "zeta", "Zeta", "delta")

# These functions are always built in. Any other is built in only before a bracket, and in a
# problem that has no such name of its own; `words` then gives it a backslash, which no name has.
ALWAYS = (
    *("sin", "cos", "tan", "exp", "log", "sinh", "cosh", "tanh"),
    *("ln", "log10", "sqrt", "cot", "sec", "csc", "coth", "sech", "csch"),
)
FUNCTIONS = {name if name in ALWAYS else f"\\{name}": f for name, f in _FUNCTIONS.items()}
BY_CASES = (r"\min", r"\max", r"\if", r"\piecewise")
INTEGRAL, FINITE, ABS = r"\integral", r"\finite", r"\abs"
REALS, THE_VARIABLE = r"\reals", r"\variable"  # as in x in R, and in `on [0, 1]`
IMAGINARY = r"\i"  # the imaginary unit, where its spelling leaves no doubt
SIDE = r"\side"  # the infinitesimal that the sign of f(1+) stands before
WAVES = (r"\outgoing", r"\ingoing")
PART_WORDS = tuple(f"\\{name}" for name in PARTS if name != "abs")
DIFFERENTIATORS = ("D", "diff", "Diff", "Derivative")
RESERVED = frozenset(
    {*FUNCTIONS, *BY_CASES, "pi", "inf", "lim", "...", INTEGRAL, FINITE, REALS, THE_VARIABLE}
    | {IMAGINARY, SIDE, *WAVES, *WITH_ORDER}
)
USUAL_VARIABLES = ("x", "r", "t", "z", "s", "y", "rho", "eta", "xi", "tau", "zeta", "R", "X")
LOGARITHMS = {"log_2": r"\log2", "log_10": "log10", "log_e": "log"}

_INVERSES = [name[1:] for name in _FUNCTIONS if name[0] == "a" and name[1:] in ALWAYS]
_SYNONYMS = {
    **{name: name for name in FUNCTION_NAMES if name not in ALWAYS},
    **{f"arc{name}": f"a{name}" for name in _INVERSES},
    **{f"Arc{name.capitalize()}": f"a{name}" for name in _INVERSES},
    **{f"ar{name}": f"a{name}" for name in _INVERSES if name.endswith("h")},
    **dict.fromkeys(("heaviside", "HeavisideTheta", "UnitStep"), "step"),
    **dict.fromkeys(("sgn", "signum", "RealSign"), "sign"),
    **dict.fromkeys(("fabs", "RealAbs"), "abs"),
    **dict.fromkeys(("integral", "integrate", "NIntegrate", "int"), "integral"),
    **dict.fromkeys(("If", "Boole"), "if"),
    **dict.fromkeys(("re", "real"), "Re"),
    **dict.fromkeys(("im", "imag"), "Im"),
    **dict.fromkeys(("argument", "angle"), "arg"),
    "conjugate": "conj",
    **{f"Bessel{kind.upper()}": f"bessel{kind}" for kind in "jyik"},
    **{f"Airy{kind}": f"airy{kind.lower()}" for kind in ("Ai", "Bi")},
    **{f"Airy{kind}Prime": f"airy{kind.lower()}prime" for kind in ("Ai", "Bi")},
    **{"Ai": "airyai", "Bi": "airybi", "GAMMA": "gamma", "PolyGamma": "polygamma"},
    **{"jv": "besselj", "yv": "bessely", "iv": "besseli", "kv": "besselk"},
    **dict.fromkeys(("ExpIntegralE", "expn"), "expint"),
    **dict.fromkeys(("LambertW", "ProductLog"), "lambertw"),
    **dict.fromkeys(("dirac", "DiracDelta"), "delta"),
    "piecewise": "piecewise",
    "minimum": "min",
    "maximum": "max",
}
APPLIED_WORDS = {
    spelling: f"\\{name}"
    for word, name in _SYNONYMS.items()
    for spelling in (word, word[0].upper() + word[1:])
    if spelling not in ("Delta", "Jv", "Yv", "Iv", "Kv")
}
# What can be said of a function at an end, as in `f(0) finite`.
PREDICATES = {
    **dict.fromkeys(("finite", "regular", "bounded"), FINITE),
    **dict.fromkeys(("outgoing", "outcoming"), WAVES[0]),
    **dict.fromkeys(("ingoing", "incoming"), WAVES[1]),
}

_SPELLINGS = {
    **{name.capitalize(): name for name in ALWAYS},
    **dict.fromkeys(("oo", "Inf", "INF", "infty", "infinity", "Infinity"), "inf"),
    **dict.fromkeys(("Pi", "PI"), "pi"),
    "lamda": "lambda",
    "Lamda": "Lambda",
    "varphi": "phi",
    "vartheta": "theta",
    "varepsilon": "epsilon",
    "varrho": "rho",
}


_SPECIAL = (
    r"(?i:(spherical)?(bessel|airy|legendre|hermite|laguerre|chebyshev|elliptic|jacobi|hypergeo"
    r"|whittaker|fresnel|polylog|productlog|lambertw|expint|dawson|mathieu)\w*)|Ei|Si|Ci"
)


def standard_name(name: str) -> str:
    return _SPELLINGS.get(name, name)


def is_short(name: str) -> bool:
    """Whether it is one letter, perhaps with an index, as opposed to a word."""
    stem = name.split("_")[0].rstrip("0123456789")
    return len(stem) == 1 or stem in GREEK


def is_special(name: str) -> bool:
    """Whether it is a special function that is not built in."""
    return re.fullmatch(_SPECIAL, name) is not None


def letter_name(name: str) -> str:
    """The standard name of a Greek letter. The capital of pi is not Mathematica's Pi."""
    return "CapitalPi" if name == "Pi" else standard_name(name)


def greek_name(letter: str) -> str | None:
    """The name of a Greek letter, such as beta or Omega."""
    words = unicodedata.name(letter, "").split()
    if words[:1] != ["GREEK"] or "LETTER" not in words or "WITH" in words:
        return None
    return letter_name(words[-1].capitalize() if "CAPITAL" in words else words[-1].lower())

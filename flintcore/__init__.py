"""Boundary value and eigenvalue problems of ODEs: approximants, many digits, and proofs.

Names load on first use, so that importing the package and `flintcore --help` stay quick.
"""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING

from flintcore.errors import (
    AmbiguityWarning,
    ConditionError,
    Divergent,
    FlintcoreError,
    InputError,
    LimitReached,
    NeedsLogarithms,
    NoSolution,
    NotProved,
    ParseError,
    UnknownSymbol,
    Unsupported,
)

__version__ = "0.2.0"

_HOMES = {
    "Approximant": "auxiliary.results.approximant",
    "ComplexEnclosure": "numbers.complex_values",
    "ComplexEstimate": "numbers.complex_values",
    "Branch": "api.branching",
    "Enclosure": "numbers.values",
    "Estimate": "numbers.values",
    "Problem": "problem",
    "Progress": "support.runtime",
    "Solution": "api.solution",
    "Spectrum": "api.spectrum",
    "Sweep": "api.sweeping",
    "Verified": "api.verifying",
    "approximate": "api.approximating",
    "approximate_integral": "api.approximating",
    "branch": "api.branching",
    "catalogue": "problem",
    "certify": "api.certifying",
    "follow": "api.approximating",
    "load": "problem",
    "load_result": "api.loading",
    "maximum": "api.extrema",
    "minimum": "api.extrema",
    "solutions": "api.solving",
    "solve": "api.solving",
    "solve_bvp": "api.scipy_call",
    "spectrum": "api.spectrum",
    "sweep": "api.sweeping",
    "taylor": "api.expanding",
    "verify": "api.verifying",
}

__all__ = [
    "AmbiguityWarning",
    "Approximant",
    "ComplexEnclosure",
    "ComplexEstimate",
    "Branch",
    "ConditionError",
    "Divergent",
    "Enclosure",
    "Estimate",
    "FlintcoreError",
    "InputError",
    "LimitReached",
    "NeedsLogarithms",
    "NoSolution",
    "NotProved",
    "ParseError",
    "Problem",
    "Progress",
    "Solution",
    "Spectrum",
    "Sweep",
    "UnknownSymbol",
    "Unsupported",
    "Verified",
    "approximate",
    "approximate_integral",
    "branch",
    "catalogue",
    "certify",
    "follow",
    "load",
    "load_result",
    "maximum",
    "minimum",
    "solutions",
    "solve",
    "solve_bvp",
    "spectrum",
    "sweep",
    "taylor",
    "verify",
]

if TYPE_CHECKING:
    from flintcore.api.approximating import approximate, approximate_integral, follow
    from flintcore.api.branching import Branch, branch
    from flintcore.api.certifying import certify
    from flintcore.api.expanding import taylor
    from flintcore.api.extrema import maximum, minimum
    from flintcore.api.loading import load_result
    from flintcore.api.scipy_call import solve_bvp
    from flintcore.api.solution import Solution
    from flintcore.api.solving import solutions, solve
    from flintcore.api.spectrum import Spectrum, spectrum
    from flintcore.api.sweeping import Sweep, sweep
    from flintcore.api.verifying import Verified, verify
    from flintcore.auxiliary.results.approximant import Approximant
    from flintcore.numbers.complex_values import ComplexEnclosure, ComplexEstimate
    from flintcore.numbers.values import Enclosure, Estimate
    from flintcore.problem import Problem, catalogue, load
    from flintcore.support.runtime import Progress
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'flintcore' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"flintcore.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


def _leave_checkout() -> None:
    """Where git makes no links, `series` and `roots` are plain files here."""
    from importlib.machinery import PathFinder
    from importlib.util import module_from_spec

    checkout = os.path.dirname(__path__[0])
    elsewhere = [path for path in sys.path if os.path.realpath(path) != os.path.realpath(checkout)]
    spec = PathFinder.find_spec(__name__, elsewhere)
    if spec is None or spec.loader is None:  # none is installed, or it is this one, as editable
        __path__.append(checkout)
        return
    del sys.modules[f"{__name__}.errors"]
    sys.modules[__name__] = installed = module_from_spec(spec)
    spec.loader.exec_module(installed)


if os.path.isfile(os.path.join(__path__[0], "series")):
    _leave_checkout()

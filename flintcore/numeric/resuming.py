"""Take up a stored solution again, with no new search."""

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

from flintcore.errors import FlintcoreError
from flintcore.expressions.graph import Expr, symbol
from flintcore.expressions.model import Functional, Model
from flintcore.numeric import spectra
from flintcore.numeric.finding import find
from flintcore.numeric.hints import Hint
from flintcore.numeric.shooting.tuning import CONFIRMING_BITS
from flintcore.numeric.trajectory import Trajectory
from flintcore.series.floats import Breakdown


def resume(
    model: Model, parameters: Mapping[str, Fraction], nodes: int | None, sketch: Any = None
) -> Trajectory:
    """From its `Trajectory.sketch`. The caller compares the result with the parameters.

    Only if that leads to no solution is there a search, with the parameters as hints.
    """
    if (eigenproblem := spectra.recognise(model)) is not None:
        return spectra.level(eigenproblem, nodes, parameters.get(spectra.eigenvalue_name(model)))
    # A damaged sketch is no worse than none.
    with suppress(Breakdown, FlintcoreError, ArithmeticError, LookupError, TypeError, ValueError):
        if sketch is not None:
            return _from_sketch(model, sketch)
    from flintcore.numeric.collocation.form import form_of
    from flintcore.numeric.refine.reading import parameters_of

    sources = parameters_of(form_of(model))
    hints = [
        Hint(
            name,
            Functional(symbol(name), () if isinstance(source, Expr) else ((name, source),)),
            parameters[name],
        )
        for name, source in sources.items()
        if name in parameters
    ]
    return find(model, None, hints, CONFIRMING_BITS)


def _from_sketch(model: Model, sketch: Any) -> Trajectory:
    from flintcore.numeric.refine.confirming import confirmed
    from flintcore.numeric.refine.sketch import curve_of

    return confirmed(curve_of(model, sketch), CONFIRMING_BITS)

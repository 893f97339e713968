"""Say why a search found nothing, and what to try."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flintcore.analysis.normal_form import IRRATIONAL
from flintcore.errors import ConditionError, FlintcoreError, LimitReached, NoSolution
from flintcore.expressions.graph import VARIABLE, call
from flintcore.expressions.model import Model
from flintcore.numeric.collocation.adaptation import adapt
from flintcore.numeric.collocation.arrays import DOUBLES
from flintcore.numeric.collocation.comparing import Shape
from flintcore.numeric.collocation.form import Form
from flintcore.numeric.collocation.linear import Singular
from flintcore.numeric.collocation.remeshing import remeshed
from flintcore.numeric.collocation.tuning import ROUGH_BITS, ROUGH_DEGREE
from flintcore.numeric.hints import Hint
from flintcore.numeric.refine.reading import parameters_of
from flintcore.numeric.search.embedding import EXTRA, embedded, extra_of, forced, value_held
from flintcore.numeric.search.guesses import Guesser
from flintcore.numeric.search.ranking import is_stiff
from flintcore.numeric.search.tuning import NOISE
from flintcore.series.floats import Breakdown


def refusal(
    form: Form,
    nodes: int | None,
    hints: Sequence[Hint],
    has_guess: bool,
    shapes: Sequence[Shape],
    failures: Sequence[Exception],
    has_unconfirmed: bool,
) -> Exception:
    """`shapes` are those of the solutions that were found, and are not the one that is meant."""
    if counts := sorted({shape.nodes for shape in shapes if not shape.is_constant}):
        return NoSolution(
            f"found no solution with {nodes} node{'s' * (nodes != 1)}, only with "
            f"{', '.join(map(str, counts))}; ask for one of those"
            + _more_to_say(form, hints, has_guess)
        )
    for failure in failures:
        if isinstance(failure, NoSolution):
            return failure
    for end in form.ends:
        if isinstance(end.objection, ConditionError):
            return end.objection
    is_singular = bool(failures) and all(isinstance(each, Singular) for each in failures)
    if form.is_linear and is_singular and _has_initial_values(form):
        return LimitReached(
            "from these initial values the solution is singular, or grows by more than the 13 "
            "digits that the search can follow; shorten the domain, or divide the growth out, as "
            "in y = exp(k x) u"
        )
    if form.is_linear and (message := _of_linear(form, bool(shapes), failures)):
        return NoSolution(message)
    if has_unconfirmed:
        return NoSolution(
            "found no isolated solution: a curve fits to a few digits, but does not settle at a "
            f"higher precision; check whether it {_likely_cause(form.model)}"
        )
    remedy = "check the signs, the conditions and the constants"
    if form.surplus > 0:
        remedy += ", and that no condition is one too many"
    if form.is_finite and not (shapes or form.is_linear) and _has_layers(form):
        remedy += f", and whether it {_likely_cause(form.model)}"
    remedy += _more_to_say(form, hints, has_guess)
    if any(isinstance(end.place, str) for end in form.ends):
        return NoSolution(
            "found no isolated solution that tends to the stated limits and is not constant; "
            + remedy
        )
    return NoSolution(f"found no isolated solution{' but zero' * bool(shapes)}; {remedy}")


def _has_initial_values(form: Form) -> bool:
    """Whether each state is given a number at one regular end, which leaves one solution."""
    model = form.model
    given, other = sorted((model.left.values, model.right.values), key=len, reverse=True)
    is_plain = not (other or model.ties or model.symbols or any(end.is_open for end in form.ends))
    states = [frozenset([state]) for state in form.states]
    return is_plain and len(given) == len(states) and {x.leaves for x in given} == {*states}


def _has_layers(form: Form) -> bool:
    with DOUBLES.active(), suppress(Breakdown, ArithmeticError, ValueError):
        guesser = Guesser(form, ())
        return is_stiff(guesser.curve(guesser.plain[0]))
    return False


def _more_to_say(form: Form, hints: Sequence[Hint], has_guess: bool) -> str:
    """What else the user could tell of the solution. It is nothing that they have told."""
    given = {hint.name for hint in hints}
    names = [name for name in parameters_of(form) if name not in given]
    options = [f"near= a rough value of {' and '.join(names)}"] * bool(names)
    options += ["guess= its rough shape"] * (not has_guess)
    return f", or give {', or '.join(options)}" if options and not form.is_linear else ""


def _likely_cause(model: Model) -> str:
    at_ends = model.left.requirements or model.right.requirements
    if at_ends or any(tie.requirements for tie in model.ties):
        return (
            "leaves a denominator, root or logarithm in a condition undefined, or is one of a "
            "family"
        )
    return (
        "is one of a family, or has a layer whose place the conditions fix only weakly, and if so "
        "replace one by a value inside the domain"
    )


def _of_linear(form: Form, has_constant: bool, failures: Sequence[Exception]) -> str | None:
    force = _holding_force(form)
    if force is not None and force < NOISE:
        return (
            "the solutions form a family, as far as 9 digits can tell: the problem is linear, and "
            "its conditions leave a multiple free, or fix it only very weakly; check the "
            "constants, or replace a condition by a value that fixes that multiple"
        )
    if has_constant and any(
        each.order for end in (form.model.left, form.model.right) for each in end.limits
    ):
        return "found only a constant solution, which may be one of a family; check the conditions"
    if has_constant:
        return "the only solution is constant; check the signs, the conditions and the constants"
    if failures and all(isinstance(each, Singular) for each in failures):
        return (
            f"found no solution{', or a whole family' * (force is None)}: the problem is linear, "
            "and with its sources and values set to zero it has a solution other than zero, to "
            "about 14 digits; check the constants and the conditions"
        )
    return None


def _holding_force(form: Form) -> float | None:
    """The relative force that gives the solution an arbitrary value: a family needs none.

    This bordered problem is regular even where the problem itself is singular.
    """
    if any(end.is_open for end in form.ends):
        return None
    name, (low, high) = form.model.functions[0], form.span({})
    shape = call("exp", (VARIABLE - Fraction(low)) / Fraction(high - low))
    place = low + IRRATIONAL * (high - low)
    try:
        bordered = embedded(
            form, forced(form.model, {name: EXTRA * shape}), value_held(name, place, np.e)
        )
        with DOUBLES.active():
            guesser = Guesser(bordered, ())
            curve = guesser.curve(guesser.simplest(1.0))
            curve = adapt(
                replace(remeshed(curve, curve.mesh, 2 * ROUGH_DEGREE, DOUBLES), bits=2 * ROUGH_BITS)
            )
            top = curve.scales[:, bordered.groups[0][-1]].max() / (high - low)
            return float(abs(extra_of(curve)) / top)
    except (Breakdown, FlintcoreError):
        return None

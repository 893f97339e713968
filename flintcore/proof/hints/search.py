"""From a source of candidates to a proof: choose the aims, and raise them if a check fails."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction

from flintcore.proof.certificate import Certificate
from flintcore.proof.checker import check
from flintcore.proof.equations import vector_field
from flintcore.proof.hints.asymptote import Asymptote, asymptote
from flintcore.proof.hints.numbers import dyadic, size, two_to
from flintcore.proof.hints.orbit import Aim, Orbit, TooCoarse
from flintcore.proof.hypotheses import Refused, within_domain
from flintcore.proof.record import Proof
from flintcore.series.start import analyse
from flintcore.system import Model

Candidates = Callable[[int], Mapping[str, Fraction]]  # the parameters, to so many digits

_LEAST_WIDTH = 56  # bits; with fewer, the block would be tried where the equations are still bent
_MARGIN = 40  # bits between the candidate's accuracy and the enclosure's width
_REFINEMENTS = 5
_SECOND_THOUGHTS = 2
_FINAL = {
    "explicit-form",
    "start-series",
    "start-conditions",
    "parameter-names",
    "tail-limit",
    "nodes",
    "non-trivial",
}


def first_aim(model: Model, digits: int) -> Aim:
    curve = asymptote(vector_field(model.system), model.limits)
    width = max(_LEAST_WIDTH, math.ceil((digits + 2) * math.log2(10)))
    accuracy = math.ceil(width * _unevenness(curve, len(model.limits))) + _MARGIN
    return Aim(width, accuracy, 40 if curve.forcing is None else 14, 28)


def _unevenness(curve: Asymptote, count: int) -> float:
    """The fastest mode eats digits while the slowest one earns them."""
    rates = curve.rates
    if len(rates) <= count or not rates[count - 1] > 0 > rates[count]:
        return 1.0
    earning = rates[count - 1] - (rates[count] if curve.forcing is None else 0)
    return min(16.0, 1 + 1.1 * (rates[0] - rates[count - 1]) / earning)


def digits_needed(aim: Aim) -> int:
    return math.ceil(aim.accuracy * math.log10(2))


def find_certificate(model: Model, values: Mapping[str, Fraction], aim: Aim) -> Certificate:
    start = analyse(model.system, len(model.limits))
    candidate = tuple(dyadic(Fraction(values[name]), aim.accuracy + 8) for name in start.parameters)
    units = tuple(two_to(size(value) - 1) if value else Fraction(1) for value in candidate)
    with within_domain("along the candidate"):
        return Orbit(model, start, candidate, units, aim).certificate()


def prove(model: Model, candidates: Candidates, digits: int, nodes: int | None = None) -> Proof:
    """The proof, or the `Refused` that ended the last attempt."""
    aim = first_aim(model, digits)
    refinements = second_thoughts = 0
    while True:
        try:
            certificate = find_certificate(model, candidates(digits_needed(aim)), aim)
            return check(model, certificate, digits, nodes)
        except TooCoarse as refusal:
            refinements += 1
            if refinements > _REFINEMENTS or aim.accuracy > 16 * aim.width + 1000:
                raise Refused(refusal.hypothesis, refusal.detail) from None
            aim = replace(aim, accuracy=math.ceil(aim.accuracy * refusal.factor))
        except Refused as refusal:
            second_thoughts += 1
            if second_thoughts > _SECOND_THOUGHTS or refusal.hypothesis in _FINAL:
                raise
            # A narrower aim moves the block further out, where it is smaller.
            more = 48 * second_thoughts
            accuracy = math.ceil(aim.accuracy * (1 + more / aim.width)) + 16
            aim = Aim(aim.width + more, accuracy, aim.closeness + 4, aim.sharpness + 20)

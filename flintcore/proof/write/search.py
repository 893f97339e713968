"""From a candidate to a proof: choose the aims, and raise them if a check fails."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from flintcore.expressions.model import Functional, Model
from flintcore.numbers.values import Enclosure
from flintcore.proof.check.checker import check
from flintcore.proof.check.hypotheses import Refused
from flintcore.proof.check.quantities import TooWide
from flintcore.proof.check.record import Proof
from flintcore.proof.write.arcs import ArcLayout, layout_of
from flintcore.proof.write.assembly import IllConditioned
from flintcore.proof.write.asymptote import Asymptote
from flintcore.proof.write.candidate import Aim, Approximation
from flintcore.proof.write.numbers import size
from flintcore.proof.write.orbit import TooCoarse, TooFar
from flintcore.proof.write.tuning import (
    FINITE_SHARPNESS,
    GUARD_BITS,
    LEAST_WIDTH,
    MARGIN,
    MOST_EXTRA_BITS,
    RETRIES,
    ROUGH_BITS,
    SHARPNESS,
)
from flintcore.proof.write.writing import Writer
from flintcore.support.frozen import FrozenMap

Quantities = Mapping[str, Functional]
_NONE: Quantities = FrozenMap()

_LINEAR = ("transversality", "reach", "landing")  # the hypotheses of Lemma 4
_OF_AN_END = ("tail", "landing", "domain", "start-series", "shape")
# No better certificate changes these.
_FINAL = frozenset(
    {"explicit-form", "start-series", "start-conditions", "parameter-names", "tail-limit"}
    | {"nodes", "defined", "pieces", "shape", "tail-integral", "steps"}
)


def first_aim(layout: ArcLayout, digits: int, extra: int = 0) -> Aim:
    width = max(LEAST_WIDTH, math.ceil((digits + 2) * math.log2(10))) + extra
    closeness = min(map(_closeness, layout.curves), default=0)
    is_open = layout.curves or layout.left.formal or layout.right.formal
    # While the solution gains so many bits on its limit, its error gains about as many.
    accuracy = max(width, 2 * closeness + 12) + MARGIN
    return Aim(width, accuracy, closeness, SHARPNESS if is_open else FINITE_SHARPNESS)


def _closeness(curve: Asymptote) -> int:
    """The slower the limit is neared, the dearer is each bit."""
    if curve.free and curve.free[0].rival is None:
        return 4  # The block may be large, as the parameters' effect is far larger.
    return 10 if curve.power else 14 if curve.forcing else 24 if curve.is_algebraic else 40


def prove(
    model: Model,
    candidate: Approximation,
    digits: int,
    nodes: int | None = None,
    required: Quantities = _NONE,
    optional: Quantities = _NONE,
) -> Proof:
    """The proof, or the `Refused` that ended the last attempt.

    It states the `required` quantities, and as many of the `optional` ones as it can.
    """
    quantities = {**optional, **required}

    layout, proof, aim = _first_proof(model, candidate, digits, nodes, list(quantities.values()))
    best, missing = _stated(proof, candidate, quantities)
    for n in range(2 * RETRIES):
        lost = _lost_in_noise(proof) if nodes is not None or model.symbols else 0
        more = max(lost * aim.accuracy, *missing.values(), 0)
        if not 0 < more <= MOST_EXTRA_BITS:
            break
        try:
            proof, aim = _existence(layout, candidate, _narrower(aim, more, n), digits, nodes)
        except Refused:
            break
        better, left = _stated(proof, candidate, quantities)
        best = better if better.values.keys() >= best.values.keys() else best
        if not lost and max(left.values(), default=0) > 0.9 * more:
            break
        missing = left
    for name, quantity in required.items():
        best = best.stating(name, quantity)  # or the refusal that says why not
    return best


def _first_proof(
    model: Model, candidate: Approximation, digits: int, nodes: int | None, wanted: list[Functional]
) -> tuple[ArcLayout, Proof, Aim]:
    """A block about the limit is the quicker, but one about a formal solution serves more tails."""
    refusals: list[Refused] = []
    layout = None
    for is_formal in (False, True):
        try:
            layout = layout_of(model, candidate, wanted, is_formal)
            aim = first_aim(layout, digits, GUARD_BITS * bool(wanted))
            return layout, *_existence(layout, candidate, aim, digits, nodes)
        except Refused as refusal:
            refusals.append(refusal)
            if not refusal.hypothesis.startswith(_OF_AN_END):
                break
            if not is_formal and not _may_have_block(layout):
                break
    is_better = refusals[0].hypothesis == "tail-limit" and refusals[-1].hypothesis != "shape"
    raise refusals[-1 if is_better else 0]


def _may_have_block(layout: ArcLayout | None) -> bool:
    """Whether another layout could have a formal solution where this one has none."""
    if layout is None:
        return True
    return any(x.exits is not None and x.formal is None for x in (layout.left, layout.right))


def _narrower(aim: Aim, missing: int, earlier: int) -> Aim:
    """Most integrands are of second order in the gap, so half the bits are tried first there."""
    more = missing + 8
    closer = (more if earlier else more // 2) if aim.closeness else 0
    return Aim(
        aim.width + more,
        aim.accuracy + max(more, 2 * closer),
        aim.closeness + closer,
        aim.sharpness,
    )


def _stated(
    proof: Proof, candidate: Approximation, quantities: Quantities
) -> tuple[Proof, dict[str, int]]:
    """The proof with those quantities that it encloses, and the bits that any number lacks."""

    def lacking(bounds: Enclosure, estimate: Fraction) -> int:
        """A tiny number is not yet told from zero."""
        return (
            math.ceil(
                size(bounds.upper - bounds.lower) - size(estimate) + proof.digits * math.log2(10)
            )
            if estimate
            else 0
        )

    missing = {}
    for name, bounds in proof.parameters.items():
        if 0 in bounds:
            estimate = candidate.parameters(ROUGH_BITS)[name]
            missing[name] = lacking(bounds, estimate)
    for name, quantity in quantities.items():
        with suppress(Refused):
            try:
                proof = proof.stating(name, quantity)
            except TooWide as refusal:
                missing[name] = refusal.missing
                continue
            if 0 in proof.values[name]:
                missing[name] = lacking(proof.values[name], candidate.estimate(quantity))
    return proof, missing


def _lost_in_noise(proof: Proof) -> bool:
    """Whether the nodes were not counted, on a finite interval where the solution is tiny."""
    certificate, count = proof.checked.certificate, len(proof.model.functions)
    if proof.nodes is not None or count > 1 or any(arc.block for arc in certificate.arcs):
        return False
    links = [link for own in proof.checked.links for link in own]
    return any(
        all(abs(x) < radius * 2**MARGIN for x, radius in zip(link.entry[:2], radii, strict=False))
        for link, radii in zip(links, proof.checked.radii[1:], strict=True)
    )


def _existence(
    layout: ArcLayout, candidate: Approximation, aim: Aim, digits: int, nodes: int | None
) -> tuple[Proof, Aim]:
    """A proof of the parameters, and the aim that it reached."""
    failures, final = 0, _FINAL
    if any(curve.is_algebraic and not curve.power for curve in layout.curves):
        final |= {"tail-exit", "tail-entry"}  # The block looks the same at every large R.
    while True:
        writer = Writer(layout, candidate, aim)
        try:
            proof = check(layout.model, writer.certificate(), digits, nodes)
            return proof, replace(aim, closeness=writer.closeness)
        except Refused as refusal:
            failures += 1
            is_final = refusal.hypothesis in final or isinstance(refusal, TooFar)
            is_linear = refusal.hypothesis in _LINEAR and not isinstance(refusal, TooCoarse)
            if is_linear and (candidate.normalisation or not layout.model.is_half_line):
                missing = refusal.missing if isinstance(refusal, IllConditioned) else 0
                refusal = IllConditioned(max(missing, 2 * aim.sharpness if aim.closeness else 0))
            is_measured = isinstance(refusal, IllConditioned | TooWide | TooCoarse)
            if is_final or failures > RETRIES + 2 * is_measured:
                raise
            aim = _after(refusal, aim, failures)


def _after(refusal: Refused, aim: Aim, failures: int) -> Aim:
    if isinstance(refusal, TooCoarse):
        return replace(
            aim, accuracy=aim.accuracy + refusal.missing + (aim.accuracy // 4 << failures)
        )
    if isinstance(refusal, IllConditioned):
        # Blunt matrices understate the conditioning, so the sharpness at least doubles.
        # The errors that it amplifies must then stay within a reach that is smaller by as much.
        more = max(refusal.missing, aim.sharpness)
        width = aim.width + (more if aim.closeness else 0)
        return Aim(width, aim.accuracy + 2 * more, aim.closeness, aim.sharpness + more)
    # A narrower aim moves the block further out, where it is smaller.
    more = max(48 * failures, refusal.missing + 8 if isinstance(refusal, TooWide) else 0)
    accuracy = math.ceil(aim.accuracy * (1 + more / aim.width)) + 16
    sharper = 0 if isinstance(refusal, TooWide) else 20
    return Aim(aim.width + more, accuracy, aim.closeness + 4, aim.sharpness + sharper)

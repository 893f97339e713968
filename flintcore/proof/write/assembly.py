"""Run Lemma 4 on the drafts' rough errors, to learn how far each link must reach."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from flint import arb, arb_mat

from flintcore.expressions.graph import Expr
from flintcore.expressions.model import Integral, Model
from flintcore.proof.check.boundary import conditions
from flintcore.proof.check.certificate import Arc, Certificate, Conserved, Step, Vector, ball_matrix
from flintcore.proof.check.chain import Linearised
from flintcore.proof.check.family import Family, sections_of
from flintcore.proof.check.forms import Radii
from flintcore.proof.check.hypotheses import Refused, guarded
from flintcore.proof.write.candidate import Aim, Approximation
from flintcore.proof.write.drafts import Draft
from flintcore.proof.write.numbers import NOTHING, size, two_to
from flintcore.proof.write.tuning import (
    CHAIN_LOSS,
    MOST_CHAIN_BITS,
    ROOM_BITS,
    ROUGH_BITS,
    SPARE_BITS,
)
from flintcore.support.runtime import working_precision


class IllConditioned(Refused):
    """The fundamental matrices must be sharper by so many bits."""

    def __init__(self, missing: int) -> None:
        super().__init__("transversality")
        self.missing = missing


def assemble(
    model: Model,
    candidate: Approximation,
    symbols: Mapping[Expr, Fraction],
    cuts: Sequence[Expr],
    drafts: Sequence[Draft],
    aim: Aim,
    conserved: Conserved | None = None,
) -> Certificate:
    strides = [stride for draft in drafts for stride in draft.strides]
    units = [size(value) if value else 0.0 for value in symbols.values()]
    rough = Certificate(
        candidate.names,
        tuple(symbols.values()),
        tuple(two_to(unit - aim.accuracy) for unit in units),
        tuple(cuts),
        tuple(_arc(draft, [link.reach for link in draft.links]) for draft in drafts),
        candidate.normalisation,
        0,
        conserved,
    )
    growth = sum(map(_growth, drafts))
    rough = replace(rough, bits=rough.fine_bits + math.ceil(CHAIN_LOSS * growth) + 128)
    entries = sum(len(draft.links) * len(draft.field.states) ** 2 for draft in drafts)
    if entries * rough.bits > MOST_CHAIN_BITS:
        raise Refused("steps", f"the solutions grow so much that they need {rough.bits} bits")
    is_finite = not any(draft.block for draft in drafts)
    if is_finite:  # With the errors that were allowed, the radii measure the conditioning.
        drafts = [_with_tolerance(draft, aim.accuracy) for draft in drafts]
    radii = _radii(model, rough, drafts, None)
    least = NOTHING
    if is_finite:
        defects = (
            _level([arb(0)] * len(scales), scales, link.defect)
            for draft in drafts
            for link, scales in zip(draft.links[bool(draft.series) :], draft.scales, strict=True)
        )
        conditioning = math.ceil(max(map(max, _levels(drafts, radii))) - max(defects))
        if conditioning + SPARE_BITS > aim.sharpness:
            raise IllConditioned(conditioning + SPARE_BITS - aim.sharpness)
        if not any(draft.series for draft in drafts):
            # The solution is unique within the reach, so that is made as wide as it may be.
            stretch = max(0.0, *(stride.stretch for stride in strides))
            least = -3 * stretch - max(conditioning, aim.sharpness - 40) - SPARE_BITS

    def reaching(radii: Radii) -> Certificate:
        named = {
            name: two_to(max(size(radius) + ROOM_BITS, unit + max(least, -aim.accuracy)))
            for name, radius, unit in zip(symbols, radii[0], units, strict=True)
        }
        arcs = []
        for draft, own in zip(drafts, _levels(drafts, radii), strict=True):
            pairs = zip(own, _scales(draft), strict=True)
            reach = [tuple(two_to(max(x, least) + y) for y in s) for x, s in pairs]
            # Near a block the states may move far, but a parameter's copy no farther than itself.
            for i in range(bool(draft.series), len(reach)) if draft.block else ():
                copies = zip(draft.field.states, reach[i], strict=True)
                reach[i] = tuple(min(x, 2 * named.get(state, x)) for state, x in copies)
            arcs.append(_arc(draft, reach))
        return replace(rough, reach=tuple(named.values()), arcs=tuple(arcs))

    terms = (x for tie in (*model.ties, rough.normalisation) if tie for _, x in tie.terms)
    if not is_finite and any(isinstance(term, Integral) for term in terms):
        # Near a block the reach is as large as the solution, which blurs an integral's slopes.
        radii = _radii(model, reaching(radii), drafts, radii)
    return reaching(radii)


def _growth(draft: Draft) -> float:
    """The most bits by which a run of steps widens a ball. A stiff mode that decays adds none."""
    most, radii = 0.0, [arb(0)] * len(draft.field.states)
    with working_precision(ROUGH_BITS):
        for link, scales in zip(draft.links[bool(draft.series) :], draft.scales, strict=True):
            units = [arb((1, scale)) for scale in scales]
            balls = arb_mat([[arb(0, x.max(unit))] for x, unit in zip(radii, units, strict=True)])
            radii = [x.rad() for x in (ball_matrix(link.jacobian) * balls).entries()]
            most = max(most, *(size(x) - scale for x, scale in zip(radii, scales, strict=True)))
    return most


def _radii(
    model: Model, rough: Certificate, drafts: Sequence[Draft], earlier: Radii | None
) -> Radii:
    """One step of Lemma 4's iteration, from zero or from twice the earlier radii."""
    links = [
        [
            replace(link, reach=part.reach)
            for link, part in zip(draft.links, filter(None, (arc.opening, *arc.steps)), strict=True)
        ]
        for draft, arc in zip(drafts, rough.arcs, strict=True)
    ]
    with guarded("along the candidate"), working_precision(rough.fine_bits):
        family = Family(model, rough, sections_of(model, rough), links)
        forms = conditions(family)
        radii = [[2 * x if earlier else arb(0) for x in row] for row in earlier or family.reach]
        with working_precision(rough.bits):
            return Linearised(family.nodes, forms).image(radii)


def _levels(drafts: Sequence[Draft], radii: Radii) -> list[list[float]]:
    """By arc and link."""
    joints, levels = iter(radii[1:]), []
    for draft in drafts:
        defects = [()] * bool(draft.series) + [x.defect for x in draft.links[bool(draft.series) :]]
        levels.append([_level(next(joints), *x) for x in zip(_scales(draft), defects, strict=True)])
        if draft.block:
            next(joints)
    return levels


def _scales(draft: Draft) -> list[tuple[int, ...]]:
    """By link."""
    return [tuple(round(size(x)) for x in draft.units)] * bool(draft.series) + draft.scales


def _level(radii: Sequence[arb], scales: Sequence[int], defect: Vector) -> float:
    """log2 of a reach, relative to the scales, that holds the offsets and outweighs the defect."""
    sizes = (
        *zip(map(size, radii), scales, strict=True),
        *zip(map(size, defect), scales, strict=False),
    )
    return max(-(2.0**15), *(x - scale for x, scale in sizes)) + ROOM_BITS


def _with_tolerance(draft: Draft, accuracy: int) -> Draft:
    links = draft.links[: bool(draft.series)]
    for link, scales in zip(draft.links[bool(draft.series) :], draft.scales, strict=True):
        pairs = enumerate(zip(link.defect, scales, strict=True))
        defect = (
            x + two_to(scale - accuracy) * (j < draft.field.moving) for j, (x, scale) in pairs
        )
        links.append(replace(link, defect=tuple(defect)))
    return replace(draft, links=links)


def _arc(draft: Draft, reach: Sequence[Vector]) -> Arc:
    chart, series = draft.chart, draft.series
    steps = (
        Step(x.width, x.orbit, x.variation, own, x.fine, x.coarse)
        for x, own in zip(draft.strides, reach[bool(series) :], strict=True)
    )
    return Arc(
        chart.direction,
        Fraction(chart.start),
        chart.signs,
        replace(series.opening, reach=reach[0]) if series else None,
        series.names if series else (),
        series.candidate if series else (),
        tuple(steps),
        draft.block,
    )

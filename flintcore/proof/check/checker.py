"""The theorem of docs/guarantees.md: check a certificate, and say what it proves."""

from collections.abc import Sequence
from contextvars import Context
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import islice

from flintcore.expressions.graph import Expr, function
from flintcore.expressions.model import End, Model, derivative_name
from flintcore.numbers.balls import to_ball
from flintcore.numbers.values import Enclosure, Exact
from flintcore.proof.check.behaviours import check_stated
from flintcore.proof.check.block import Block
from flintcore.proof.check.boundary import conditions
from flintcore.proof.check.certificate import Certificate, Step, upper_bound
from flintcore.proof.check.chain import check_chain
from flintcore.proof.check.conditions import check_remainders, start_formula, stated_power
from flintcore.proof.check.conserved import check_conserved
from flintcore.proof.check.contraction import bound_start
from flintcore.proof.check.defined import check_defined, check_equations
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.family import Family, Section, sections_of
from flintcore.proof.check.flow import bound_step
from flintcore.proof.check.forms import Radii
from flintcore.proof.check.hypotheses import guarded, require
from flintcore.proof.check.levels import sturm_liouville
from flintcore.proof.check.link import Link
from flintcore.proof.check.nodes import count_nodes
from flintcore.proof.check.quantities import Checked, enclosure, exact_bounds, named_leaf, parameter
from flintcore.proof.check.record import Proof
from flintcore.proof.check.shape import check_shape
from flintcore.proof.check.tail import BlockEquations, approach
from flintcore.proof.check.uniqueness import is_affine, isolation
from flintcore.support.frozen import FrozenMap
from flintcore.support.runtime import parallel_map, report, working_precision
from flintcore.support.work import metered, remaining, spend


def check(model: Model, certificate: Certificate, digits: int, nodes: int | None = None) -> Proof:
    """The proof, or `Refused`. If the nodes can be counted, there must be `nodes` of them."""
    with metered() as meter:
        proof = _check(model, certificate, digits, nodes)
    return replace(proof, work=meter.spent)


def _check(model: Model, certificate: Certificate, digits: int, nodes: int | None) -> Proof:
    model.check_extras(["behaviours"], "certify")
    check_shape(certificate)
    with guarded("in the certificate"):
        sections = sections_of(model, certificate)
        remainders: dict[End | None, tuple[Expr, ...]] = {}
        for section in sections:  # The blocks come first, as they are the likeliest to fail.
            with section.chart.explained(model.variable):
                _ = section.tail
                remainders[section.far_end] = check_stated(section)
        openings = [[bound_start(x.series)] if x.series else [] for x in sections]
    links = _links(model, sections, openings)
    with guarded("in the conditions"), working_precision(certificate.fine_bits):
        family = Family(model, certificate, sections, links)
        varying = _varying(family)
        has_limits = any(end.is_infinite and end.limits for end in (model.left, model.right))
        orders = dict(zip(model.functions, model.orders, strict=True))
        is_stated = any(  # by its growth, which is then all that makes it a solution of interest
            end.behaviours or any(x.order >= orders[x.function] for x in end.limits)
            for end in (model.left, model.right)
        )
        require(bool(varying) or is_stated or not has_limits, "non-trivial")
        # Or else any number would be an eigenvalue, with a normalisation such as E = 5.
        nonzero = _nonzero(family) if certificate.normalisation is not None else None
        require(certificate.normalisation is None or nonzero is not None, "non-trivial")
        forms = conditions(family)
        with working_precision(certificate.bits):
            radii = check_chain(family.nodes, forms, list(family.landings.values()))
        check_conserved(family, radii)
        check_defined(family, radii)
        for end in (model.left, model.right):
            _check_singular_end(family, end)
        parameters = FrozenMap(
            (name, enclosure(*exact_bounds(parameter(family, name).over(radii)), digits))
            for name in certificate.parameters
        )
        require(set(model.symbols) <= set(parameters), "parameter-names", "one is left out")
        counted, is_fastest = count_nodes(family, radii)
        require(None in (counted, nodes) or counted == nodes, "nodes", f"it has {counted}")
        spectrum = sturm_liouville(family, radii) if counted is not None and is_fastest else None
        isolated = _isolation(family, radii, parameters)
        is_defined = check_equations(family, radii)
        bounds = tuple(tuple(map(upper_bound, row)) for row in radii)
    ends = [(family.section_at(end), end) for end in (model.left, model.right)]
    first, last = sections[0], sections[-1]
    block = last.arc.block if isinstance(last.arc.block, Block) else None
    return Proof(
        model=model,
        digits=digits,
        parameters=parameters,
        normalisation=certificate.normalisation,
        nonzero=nonzero,
        is_defined=is_defined,
        contact=tuple(power for section, end in ends for power in _contact(section, end)),
        approach=tuple(
            approach(x.tail, limit)
            for x, end in ends
            if isinstance(x.tail, BlockEquations) and end.is_infinite
            for limit in x.limits
        ),
        remainders=tuple(remainders.get(end, ()) for _, end in ends),
        varying=varying,
        nodes=counted,
        spectrum=spectrum,
        isolation=isolated,
        is_unique=isolated is not None and not certificate.normalisation and is_affine(model),
        series_end=Exact(first.series.end) if first.series and first.chart.is_identity else None,
        tail_start=Exact(last.joints[-1]) if last.tail and last.chart.is_identity else None,
        steps=len(certificate.steps),
        block_radius=Exact(max(sum(map(abs, row)) for row in block.frame)) if block else None,
        bits=certificate.fine_bits,
        checked=Checked(model, certificate, links, bounds).holding(family),
    )


def _links(model: Model, sections: Sequence[Section], links: list[list[Link]]) -> list[list[Link]]:
    """For each arc, the link of its opening and then the links of its steps."""
    tasks = [
        (x.field, *each) for x in sections for each in zip(x.joints, x.arc.steps, strict=False)
    ]
    steps = enumerate(parallel_map(partial(_metered_step, remaining()), tasks), 1)
    for own, section in zip(links, sections, strict=True):
        with section.chart.explained(model.variable):
            for count, (link, work) in islice(steps, len(section.arc.steps)):
                spend(work)
                own.append(link)
                report("checking the proof", count, len(tasks))
    return links


def _metered_step(allowance: float, task: tuple[VectorField, Fraction, Step]) -> tuple[Link, float]:
    """A worker has no meter, so each step counts its own work, and the caller pays for it."""

    def run() -> tuple[Link, float]:
        with metered(allowance) as meter:
            return bound_step(task), meter.spent

    return Context().run(run)


def _check_singular_end(family: Family, end: End) -> None:
    """At a regular end every derivative is finite, and no remainder is allowed."""
    section = family.section_at(end)
    for node in end.bounded if end.is_infinite or section.is_edge(end.place) else ():
        family.at(node, end.place)  # refuses unless it has a limit
    if section.series is not None and section.origin_end is end:
        check_remainders(section.series.heads, end.remainders)
        for node in end.bounded:
            start_formula(section.series.heads, node)


def _contact(section: Section, end: End) -> list[Fraction]:
    if section.series is None or section.origin_end is not end:
        return []
    heads = section.series.heads
    return [Fraction(stated_power(heads, x), heads.ramification) for _, x in heads.system.leading]


def _varying(family: Family) -> tuple[str, ...]:
    """The quantities that have limits, and that differ from them at some joint."""
    names: dict[str, None] = {}
    for section in family.sections:
        steps = [patch.link for patch in section.patches[bool(section.series) :]]
        for limit in section.limits if section.tail else ():
            if (node := function(limit.function, limit.order)) not in section.field.states:
                continue
            j = section.field.states.index(node)
            value = family.constant(limit.value).over(family.reach)
            if any(abs(to_ball(x.entry[j]) - value) > to_ball(x.reach[j]) for x in steps):
                names[derivative_name(limit.function, limit.order)] = None
    return tuple(names)


def _nonzero(family: Family) -> str | None:
    """The first function that is shown not to vanish everywhere."""
    shown = {
        state.data[0]
        for section in family.sections
        for link in (patch.link for patch in section.patches[bool(section.series) :])
        for j, state in enumerate(section.field.states[: section.field.moving])
        if abs(link.entry[j]) > link.reach[j]
    }
    return next((name for name in family.model.functions if name in shown), None)


def _isolation(
    family: Family, radii: Radii, parameters: FrozenMap[str, Enclosure]
) -> Fraction | None:
    states = {*family.symbols, *family.sections[0].field.states}
    named = ((named_leaf(family.model, name), bounds) for name, bounds in parameters.items())
    widths = {x: bounds.upper - bounds.lower for x, bounds in named if x and x in states}
    return isolation(family, radii, widths)

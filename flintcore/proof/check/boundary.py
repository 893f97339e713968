"""The equations that Lemma 4 solves beside those of the links: `SlopeForm`s that must vanish."""

from collections.abc import Iterable, Iterator

from flint import arb

from flintcore.expressions.graph import VARIABLE, Expr, number, symbol
from flintcore.expressions.model import End, Functional
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.block import Block, Formal
from flintcore.proof.check.charts import as_limit
from flintcore.proof.check.family import Family, Section
from flintcore.proof.check.forms import SlopeForm, compose, coordinate, total
from flintcore.proof.check.hypotheses import require


def conditions(family: Family) -> list[SlopeForm]:
    """The conditions of the problem, and those that make one function of the arcs."""
    found = [*_copies(family), *_matches(family), *_exits(family)]
    for end in (family.model.left, family.model.right):
        section = family.section_at(end)
        if section.formal and section.far_end is end:
            continue  # `stated.check_stated` shows that its block meets them.
        require(not end.behaviours, "shape", "a behaviour needs a formal solution")
        if end.is_infinite or (section.series and section.origin_end is end):
            continue  # A block or a series meets these conditions by itself.
        require(not end.leading and not end.remainders, "shape", "a behaviour needs a series")
        is_edge = section.is_edge(end.place)  # Its block meets those conditions that are limits.
        others = (x for x in end.values if not (is_edge and as_limit(x)))
        found += [compose(x, end_forms(family, end, x), family.reach) for x in others]
    return found + [compose(x.formula, family.leaves(x), family.reach) for x in ties(family)]


def ties(family: Family) -> tuple[Functional, ...]:
    added = family.certificate.normalisation
    return family.model.ties + (() if added is None else (added,))


def end_forms(family: Family, end: End, expr: Expr) -> dict[Expr, SlopeForm]:
    """The forms of the leaves of an expression at an end."""
    forms = dict(family.symbols)
    if isinstance(end.place, Expr):
        forms[VARIABLE] = family.constant(end.place)
        # Sorted, so that the sums are the same in every run.
        for node in sorted((leaf for leaf in expr.leaves if leaf.op == "function"), key=repr):
            forms[node] = _at(family, family.section_at(end), node, end.place)
    return forms


def _at(family: Family, section: Section, node: Expr, place: Expr) -> SlopeForm:
    """At one of the two ends of an arc."""
    if section.is_edge(place):
        return family.at(node, place)
    if place is section.far:
        return family.at_far(section, node)
    if not section.series and section.chart.edge is None and node in section.coordinates:
        return section.first(node).scaled(arb(section.arc.direction ** node.data[1]))
    form = family.on(section, node, number(section.arc.start))
    assert form is not None  # An arc has a positive length.
    return form


def _difference(first: SlopeForm, second: SlopeForm) -> SlopeForm:
    return total([first, second.scaled(arb(-1))])


def _copies(family: Family) -> Iterator[SlopeForm]:
    """Each arc has its own copy of the parameters that it needs."""
    for section in family.sections:
        for leaf in section.coordinates:
            if leaf in family.symbols:
                yield _difference(section.first(leaf), family.symbols[leaf])


def _matches(family: Family) -> Iterator[SlopeForm]:
    """The states are continuous where two arcs meet. Lemma 8 may show this for one of them."""
    field, conserved = family.sections[0].field, family.certificate.conserved
    for i in range(len(family.certificate.cuts)):
        for state in field.states[: field.moving]:
            if conserved is None or state is not conserved.state:
                yield _difference(*at_cut(family, i, state))


def at_cut(family: Family, i: int, state: Expr) -> list[SlopeForm]:
    """A state at a cut, on the arc to its left and on that to its right."""
    cut = family.certificate.cuts[i]
    return [_at(family, section, state, cut) for section in family.sections[i : i + 2]]


def _exits(family: Family) -> Iterator[SlopeForm]:
    """Each exit coordinate equals a further unknown in [-1, 1], which Lemma 3 determines."""
    for section, joint in family.landings.items():
        block, size = section.arc.block, len(family.nodes[joint].entry)
        exits: Iterable[int] = range(sum(block.exits)) if isinstance(block, Block) else ()
        if isinstance(block, Formal):
            exits = (k for k, x in enumerate(block.modes, len(block.amplitudes)) if x.exits)
            yield from _arrival(family, section, joint)
            for name, formula in block.fixed:
                yield _difference(family.symbols[symbol(name)], family.constant(formula))
        for k in exits:
            yield coordinate(joint, k, size, arb(0, 1))


def _arrival(family: Family, section: Section, joint: int) -> Iterator[SlopeForm]:
    """The last link ends at the point c + T w z of the block of Lemma 9."""
    assert section.formal is not None
    patch, symbols = section.patches[-1], family.tail_symbols(section)
    start, own = to_ball(patch.right), [arb(0)] * len(section.formal.formal.amplitudes)
    for state, (value, slopes, row) in zip(
        section.field.states, section.formal.entrance, strict=False
    ):
        moves = (SlopeForm(arb(0), symbols[name].slopes).scaled(x) for name, x in slopes.items())
        point = total([SlopeForm(value, {joint: [*own, *row]}), *moves])
        yield _difference(patch.value(state, start, start, family.reach), point)

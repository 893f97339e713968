"""The functions that a certificate describes, one for each choice of offsets at its joints.

Joint 0 holds the problem's parameters. Each arc adds a chain with a joint before each link. The
numbers that conditions and results are made of are enclosed here as `SlopeForm`s in the offsets.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

from flint import arb

from flintcore.expressions.calculus import derivative
from flintcore.expressions.graph import VARIABLE, ZERO, Expr, function, number, symbol
from flintcore.expressions.model import End, Functional, Integral, Limit, Model, Place, PointValue
from flintcore.expressions.pieces import switches
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.beyond import integral_beyond, value_beyond
from flintcore.proof.check.block import Block, Formal
from flintcore.proof.check.certificate import Arc, Certificate
from flintcore.proof.check.chain import Junction
from flintcore.proof.check.charts import ArcVariable
from flintcore.proof.check.conditions import start_formula
from flintcore.proof.check.contraction import StartSeries
from flintcore.proof.check.equations import simplify, vector_field
from flintcore.proof.check.formal.tail import FormalTail, amplitudes_of
from flintcore.proof.check.forms import Radii, SlopeForm, compose, coordinate, total
from flintcore.proof.check.hypotheses import Refused, require
from flintcore.proof.check.landing import formal_node, landing_node
from flintcore.proof.check.link import Link
from flintcore.proof.check.patches import OpeningPatch, Patch, StepPatch, value_at
from flintcore.proof.check.shape import is_understood
from flintcore.proof.check.tail import BlockEquations, check_tail
from flintcore.support.runtime import working_precision
from flintcore.support.work import spend_on_fraction

Measure = Callable[[Patch, Expr, arb, arb, Radii], SlopeForm]
_HIGHEST = 24  # order of a derivative that is enclosed: each takes a symbolic differentiation


class Section:
    """One arc in its place: from `chart.origin` to `far`, with the ends of the domain it meets."""

    def __init__(
        self, model: Model, certificate: Certificate, arc: Arc, origin: Place, far: Place
    ) -> None:
        pairs = zip(certificate.candidate, certificate.reach, strict=True)
        self._parameters = dict(zip(map(symbol, model.symbols), pairs, strict=True))
        ends = (model.left, model.right)[:: arc.direction]
        self.arc, self.far = arc, far
        self.origin_end = ends[0] if origin is ends[0].place else None
        self.far_end = ends[1] if far is ends[1].place else None
        if isinstance(origin, str) or (isinstance(far, str) and arc.block is None):
            raise Refused("shape", "an infinite end needs a block")
        edge = far if arc.block is not None and isinstance(far, Expr) else None
        is_outer = self.far_end is not None and arc.opening is None
        require(
            edge is None or is_outer, "shape", "a block at a cut, or at a finite end after a series"
        )
        self.chart = ArcVariable(origin, arc.direction, arc.start, arc.signs, edge)
        self.field = vector_field(self.chart.system(model))
        self.series, self.patches = None, list[Patch]()
        if arc.opening is not None:
            require(self.origin_end is not None, "shape", "a series must begin at an end")
            system = self.chart.system(model, self.origin_end)
            self.series = StartSeries(
                system, self.field, arc.parameters, arc.candidate, arc.opening
            )
        self.joints = [self.series.end if self.series else arc.start]  # the steps' ends
        for step in arc.steps:
            self.joints.append(end := self.joints[-1] + step.width)
            spend_on_fraction(end.numerator.bit_length(), end.denominator.bit_length())

    @property
    def limits(self) -> tuple[Limit, ...]:
        """The limits that the arc's block must have, in the arc's variable."""
        return self.chart.limits(self.far_end) if self.far_end else ()

    def is_edge(self, place: Place) -> bool:
        """Whether its chart is logarithmic, and moves this finite place to infinity."""
        return place is self.chart.edge

    @cached_property
    def formal(self) -> FormalTail | None:
        """The functions of its block, if that is a `Formal`. Its faces are not yet checked."""
        if not isinstance(block := self.arc.block, Formal):
            return None
        return FormalTail(self.field, self.joints[-1], block, self._parameters)

    @cached_property
    def tail(self) -> BlockEquations | FormalTail | None:
        """Its block, whose faces are checked."""
        if self.formal is not None:
            self.formal.check_faces()
        if not isinstance(block := self.arc.block, Block):
            return self.formal
        return check_tail(self.field, self.limits, sum(block.exits), self.joints[-1], block)

    @property
    def coordinates(self) -> Sequence[Expr]:
        """What the offsets at its first joint belong to."""
        return self.series.parameters if self.series else self.field.states

    def first(self, leaf: Expr) -> SlopeForm:
        """One of these."""
        patch, k = self.patches[0], self.coordinates.index(leaf)
        return coordinate(patch.joint, k, len(self.coordinates), to_ball(patch.link.entry[k]))

    def quantity(self, expr: Expr) -> Expr:
        """An expression of the problem, in the arc's variable and states."""
        return self.field.reduce(self.chart.local(expr))


def sections_of(model: Model, certificate: Certificate) -> list[Section]:
    arcs, places = certificate.arcs, (model.left.place, *certificate.cuts, model.right.place)
    names = set(map(symbol, model.symbols))
    require(
        len(arcs) == len(places) - 1 == len(set(places)) - 1
        and all(cut.leaves <= names for cut in certificate.cuts)
        and len(certificate.candidate) == len(certificate.reach) == len(names)
        and all(reach > 0 for reach in certificate.reach)
        and all(arc.direction in (1, -1) and (arc.opening or arc.steps) for arc in arcs)
        and all(sign in (1, -1) for arc in arcs for _, sign in arc.signs)
        and all(switch.leaves <= {VARIABLE} for arc in arcs for switch, _ in arc.signs)
        and all(len(dict(arc.signs)) == len(arc.signs) for arc in arcs),
        "shape",
        "the arcs are malformed",
    )
    found = [
        Section(model, certificate, arc, *places[i : i + 2][:: arc.direction])
        for i, arc in enumerate(arcs)
    ]
    # The theorem calls each derivative below the highest continuous, so each must be a state.
    nodes = {x.data for equation in model.equations for x in equation.leaves if x.op == "function"}
    lower = {function(name, n) for name, order in nodes for n in range(order)}
    moving = {section.field.states[: section.field.moving] for section in found}
    holds = len(moving) == 1 and lower <= set(*moving)
    require(holds, "explicit-form", "the order of the equations is lower on one piece")
    return found


class Family:
    """Use it inside `working_precision`. `links` are by arc: the opening's, then the steps'."""

    def __init__(
        self,
        model: Model,
        certificate: Certificate,
        sections: Sequence[Section],
        links: Sequence[Sequence[Link]],
    ) -> None:
        self.model, self.certificate, self.sections = model, certificate, sections
        values = dict(zip(map(symbol, model.symbols), certificate.candidate, strict=True))
        self.symbols = {
            name: coordinate(0, k, len(values), to_ball(value))
            for k, (name, value) in enumerate(values.items())
        }
        self.nodes = [Junction(certificate.candidate, certificate.reach)]
        self.landings: dict[Section, int] = {}  # the joint of each block
        for section, own in zip(sections, links, strict=True):
            first, steps = len(self.nodes), section.arc.steps
            self.nodes += map(
                Junction, (x.entry for x in own), (x.reach for x in own), (None, *own)
            )
            section.patches = (
                [OpeningPatch(section.series, own[0], first)] if section.series else []
            )
            for left, step in zip(section.joints, steps, strict=False):
                i = len(section.patches)
                section.patches.append(
                    StepPatch(section.field, left, step, own[i], first + i, values)
                )
            if (block := section.arc.block) is not None:
                self.landings[section] = len(self.nodes)
                self.nodes.append(
                    landing_node(own[-1], block, section.joints[-1])
                    if isinstance(block, Block)
                    else formal_node(block)
                )
        self.reach = [[to_ball(x).upper() for x in node.reach] for node in self.nodes]
        for cut in certificate.cuts:
            self.constant(cut)  # raises unless it is a real number
        self._far = {section: self._far_position(section) for section in sections}

    def constant(self, expr: Expr) -> SlopeForm:
        """A formula in the problem's parameters."""
        return compose(expr, self.symbols, self.reach)

    def far_position(self, section: Section) -> Expr:
        """Where the arc ends in its own variable, or where its block begins."""
        return self._far[section]

    def _far_position(self, section: Section) -> Expr:
        last = section.patches[-1]
        if (edge := section.chart.edge) is not None:
            side = self._compare(edge, section.chart.origin)
            require(side == section.arc.direction, "cover", "an arc leads away from its end")
        if edge is not None or isinstance(section.far, str):
            return number(last.right)
        position = section.chart.position(section.far)
        holds = self._compare(position, number(last.left)) > 0
        holds = holds and self._compare(position, number(last.right)) <= 0
        require(holds, "cover", "an arc does not end in its last link")
        return position

    def _compare(self, first: Expr, second: Expr) -> int:
        """The sign of the difference of two places, which must be the same within the reach."""
        difference = first - second
        if difference.op == "number":
            return int(difference.data > 0) - int(difference.data < 0)
        ball = self.constant(difference).over(self.reach)
        if abs(ball) > 0:
            return 1 if ball > 0 else -1
        is_zero = simplify(difference) is ZERO
        require(is_zero, "cover", "a point cannot be told from a cut or from the end of a step")
        return 0

    def section_at(self, end: End) -> Section:
        return self.sections[0 if end is self.model.left else -1]

    def on(self, section: Section, expr: Expr, position: Expr) -> SlopeForm | None:
        """An expression of the problem at a position of an arc, or None if that is off the arc."""
        if (side := self._compare(position, number(section.arc.start))) < 0:
            return None
        if section.series and side == 0:
            formula = start_formula(section.series.heads, section.chart.local(expr))
            return compose(formula, {x: section.first(x) for x in section.coordinates}, self.reach)
        if self._compare(position, self._far[section]) > 0:
            if section.tail is None:
                return None
            require(position.op == "number", "cover", "a point in the tail is not rational")
            local = section.quantity(expr)
            return SlopeForm(value_beyond(section.tail, local, position.data, self._box()))
        local = section.quantity(expr)
        patch = next(x for x in section.patches if self._compare(position, number(x.right)) <= 0)
        rate = ZERO if not position.leaves else section.field.reduce(derivative(local))
        return self._moving(patch, Patch.value, local, rate, position)

    def _moving(
        self, patch: Patch, measure: Measure, expr: Expr, rate: Expr, position: Expr
    ) -> SlopeForm:
        """A value or an integral at a position, which changes at `rate` as the position does."""
        place = self.constant(position)
        places = place.over(self.reach)
        form = measure(patch, expr, place.value, places, self.reach)
        if not position.leaves:
            return form
        with working_precision(patch.coarse.bits, patch.coarse.terms):
            [speed] = patch.over([rate], self.reach, patch.coarse.terms)
        moved = place.scaled(value_at(speed, patch.fraction(places)))
        return total([form, SlopeForm(arb(0), moved.slopes)])

    def at(self, node: Expr, place: Place) -> SlopeForm:
        """A function or derivative at a place."""
        for end in (self.model.left, self.model.right):
            if end.place == place and (end.is_infinite or self.section_at(end).is_edge(place)):
                return self._limit(node, end)
        if isinstance(place, str):
            raise Refused("cover", f"the domain does not reach {place}")
        holders = [
            form
            for section in self.sections
            if (form := self.on(section, node, section.chart.position(place))) is not None
        ]
        require(bool(holders), "cover", "a point lies outside the domain")
        is_continuous = node in self.sections[0].field.states or not switches(self.model.equations)
        require(len(holders) == 1 or is_continuous, "domain", "a derivative may jump at the point")
        return holders[0]

    def _limit(self, node: Expr, end: End) -> SlopeForm:
        """At an end that has a block."""
        section = self.section_at(end)
        assert section.tail is not None
        if section.formal and (formula := section.formal.limit(section.quantity(node))) is not None:
            return compose(formula, self.tail_symbols(section), self.reach)
        for limit in end.limits if end.is_infinite else section.limits:
            if node is function(limit.function, limit.order):
                return self.constant(limit.value)
        rate = section.field.reduce(derivative(section.quantity(node)))
        rest = SlopeForm(integral_beyond(section.tail, rate, self._box()))
        return total([self.at_far(section, node), rest])

    def tail_symbols(self, section: Section) -> dict[Expr, SlopeForm]:
        """The parameters of a `Formal`. Its own come first among the coordinates of its joint."""
        assert section.formal is not None
        joint, own = self.landings[section], amplitudes_of(section.formal.formal)
        entry = self.nodes[joint].entry
        forms = (coordinate(joint, k, len(entry), to_ball(x)) for k, x in enumerate(entry))
        return self.symbols | dict(zip(own, forms, strict=False))

    def at_far(self, section: Section, expr: Expr) -> SlopeForm:
        form = self.on(section, expr, self._far[section])
        assert form is not None  # as `_far_position` has checked
        return form

    def _box(self) -> dict[Expr, arb]:
        return {name: form.over(self.reach) for name, form in self.symbols.items()}

    def _integrals(self, integrand: Expr) -> Iterator[SlopeForm]:
        for section in self.sections:
            local = section.quantity(integrand) * section.chart.speed
            if section.tail:  # first, since it is the likeliest to be refused
                yield SlopeForm(integral_beyond(section.tail, local, self._box()))
            *inner, last = section.patches
            for patch in inner:
                right = to_ball(patch.right)
                yield patch.integral(local, right, right, self.reach)
            yield self._moving(last, Patch.integral, local, local, self._far[section])

    def term(self, term: PointValue | Integral) -> SlopeForm:
        if isinstance(term, Integral):
            self.check_leaves(term.integrand)
            return total(self._integrals(term.integrand))
        self.check_leaves(node := function(term.function, term.order))
        is_constant = isinstance(term.place, str) or term.place.leaves <= self.symbols.keys()
        require(is_constant, "shape", "a place holds more than parameters")
        return self.at(node, term.place)

    def check_leaves(self, expr: Expr) -> None:
        def is_known(leaf: Expr) -> bool:
            if leaf.op == "function":
                return leaf.data[0] in self.model.functions and 0 <= leaf.data[1] <= _HIGHEST
            return leaf.op == "variable" or leaf in self.symbols

        require(all(map(is_known, expr.leaves)), "shape", "a formula holds an unknown quantity")

    def leaves(self, functional: Functional) -> dict[Expr, SlopeForm]:
        """The forms of the symbols in its formula."""
        is_known = all(map(is_understood, (functional, *(term for _, term in functional.terms))))
        require(is_known, "shape", "a one-sided value, or a derivative by a constant")
        forms = self.symbols | {symbol(name): self.term(term) for name, term in functional.terms}
        # The statement prints it, so not even a part that cancels may hold another name.
        require(functional.formula.leaves <= forms.keys(), "shape", "a formula holds a free name")
        return forms

"""Write a certificate for one aim: a draft for each arc of the layout, then their reach."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

from flintcore.expressions.graph import Expr, number, symbol
from flintcore.proof.check.certificate import Certificate, Matrix, Vector
from flintcore.proof.check.contraction import bound_start
from flintcore.proof.check.equations import vector_field
from flintcore.proof.check.hypotheses import within_domain
from flintcore.proof.write.arcs import ArcLayout, Closure, chart_of
from flintcore.proof.write.assembly import assemble
from flintcore.proof.write.asymptote import Asymptote, with_series
from flintcore.proof.write.candidate import Aim, Approximation, expansion
from flintcore.proof.write.cuts import CutInterval, rough
from flintcore.proof.write.drafts import Draft, Follower, scales_of
from flintcore.proof.write.fitting import coefficients
from flintcore.proof.write.formal.fit import plan_for
from flintcore.proof.write.numbers import dyadic, size, two_to
from flintcore.proof.write.opening import choose_opening
from flintcore.proof.write.orbit import Orbit
from flintcore.proof.write.tuning import MARGIN, SPARE_BITS

_FIRST_STEP = Fraction(1, 16)  # of the span, for a tail that does not begin with a series


class Writer:
    def __init__(self, layout: ArcLayout, candidate: Approximation, aim: Aim) -> None:
        formal = filter(None, (layout.left.formal, layout.right.formal))
        self.plans = {end: plan_for(end, aim) for end in formal}
        aim = replace(aim, accuracy=max([aim.accuracy, *(x.accuracy for x in self.plans.values())]))
        self.layout, self.model, self.candidate, self.aim = layout, layout.model, candidate, aim
        known = candidate.parameters(aim.accuracy)
        self.symbols = {
            symbol(name): dyadic(Fraction(known[name]), aim.accuracy + 8)
            for name in self.model.symbols
        }
        self.follower = Follower(candidate, self.symbols, aim)
        self.closeness = aim.closeness  # the least with which a block was reached

    def certificate(self) -> Certificate:
        layout, model = self.layout, self.model
        pieces, drafts, reached = list(layout.pieces), [], []
        with within_domain("along the candidate"):
            last = None
            if layout.right.series:
                last = self.draft(pieces[-1], -1, layout.right)
                cut = last.chart.origin - (last.position - last.chart.start)
                pieces[-1] = replace(pieces[-1], right=cut)
            for piece in pieces:
                left = layout.left if piece is pieces[0] else Closure()
                right = layout.right if piece is pieces[-1] else Closure()
                direction, near, far = (1, left, right) if left.exits is None else (-1, right, left)
                draft = self.draft(piece, direction, near, far)
                with draft.chart.explained(model.variable):
                    if far.formal is not None:
                        plan = self.plans[far.formal]
                        self.follower.follow(draft, plan.radius, True, plan.floors)
                        draft.block = plan.formal
                    elif far.exits is not None and far.curve is not None:
                        orbit, curve = self.orbit(draft, direction), self._centre(draft, far.curve)
                        limits = draft.chart.limits(model.right if direction > 0 else model.left)
                        draft.block = orbit.block(limits, far.exits, curve, self._settled(draft))
                        reached.append(orbit.closeness)
                    else:
                        assert isinstance(piece.right, Expr)  # or else it would have exits
                        end = draft.chart.position(piece.right)
                        self.follower.follow(draft, rough(end, self.symbols), end.op == "number")
                drafts.append(draft)
        self.closeness = min(reached, default=0)
        places = [piece.right for piece in pieces[: None if last else -1]]
        cuts = [place for place in places if isinstance(place, Expr)]
        drafts += [last] if last else []
        return assemble(
            model, self.candidate, self.symbols, cuts, drafts, self.aim, layout.conserved
        )

    def draft(
        self, piece: CutInterval, direction: int, closure: Closure, far: Closure | None = None
    ) -> Draft:
        """An arc with its series, if it has one, and no steps yet."""
        chart = chart_of(piece, direction, far)
        field = vector_field(chart.system(self.model))
        integrands = [field.reduce(chart.local(x)) * chart.speed for x in self.layout.integrands]
        draft = Draft(chart, field, integrands)
        if (start := closure.series) is None:
            return draft
        room = None
        if isinstance(piece.left, Expr) and isinstance(piece.right, Expr):
            room = rough(piece.right - piece.left, self.symbols) / 3
        named = all(name in self.candidate.names for name in start.parameters)
        scale = room or (Fraction(1) if named and chart.is_identity else self._length())
        values = coefficients(start, chart, self.candidate, scale, self.aim.accuracy)
        draft.units = tuple(two_to(size(x) - 1) if x else Fraction(1) for x in values)
        bits = self.aim.accuracy + SPARE_BITS
        draft.series = choose_opening(start, field, values, draft.units, bits, room, integrands)
        draft.links.append(bound_start(draft.series))
        return draft

    def _centre(self, draft: Draft, curve: Asymptote) -> Asymptote:
        """Where a mode is a power, no exponential growth makes up for a rough centre."""
        is_slow = curve.has_power_mode
        bits = max(self.aim.closeness, self.aim.width if is_slow else MARGIN)
        accuracy = self.aim.accuracy if is_slow else self.aim.closeness + 2 * SPARE_BITS
        depth = bits // (6 if curve.is_algebraic else 3)  # With no fast mode, a large R is cheap.
        expand = partial(expansion, self.candidate, draft.chart, accuracy, depth)
        return with_series(draft.field, curve, expand)

    def _settled(self, draft: Draft) -> Fraction:
        """Where the solution ends. Between two wells, an eigenfunction only seems to have ended."""
        is_single = self.model.is_half_line and self.candidate.normalisation is None
        if is_single or draft.chart.edge is not None:
            return Fraction(0)
        end = self.candidate.span()[draft.chart.direction > 0]
        return rough(draft.chart.position(number(end)), self.symbols)

    def _length(self) -> Fraction:
        low, high = self.candidate.span()
        return high - low

    def orbit(self, draft: Draft, direction: int) -> Orbit:
        """The orbit that goes on from the draft to an infinite end."""
        field, closure = draft.field, self.layout.right if direction > 0 else self.layout.left
        if draft.series is None:
            length = self._length() if draft.chart.edge is None else Fraction(4)
            width = dyadic(length * _FIRST_STEP, 4)
            state = self.follower.state(draft, draft.position)
            sizes = list(map(size, state[: field.moving]))
            units = tuple(map(two_to, scales_of(field, sizes, state, size(width))))
            columns = tuple(
                tuple(Fraction(j == k) for k in range(len(units))) for j in range(len(units))
            )
        else:
            width, units = dyadic(draft.position - draft.chart.start, 4), draft.units
            named = dict(zip(draft.series.parameters, draft.series.candidate, strict=True))
            constants = (named[state] for state in field.states[field.moving :])
            state, columns = (
                (*draft.links[0].exit[: field.moving], *constants),
                draft.links[0].jacobian,
            )
        return Orbit(self.follower, draft, state, _mixed(columns, units, closure.exits or 1), width)


def _mixed(columns: Matrix, units: Vector, count: int) -> Matrix:
    """`count` directions in which the state can move. If there are more, mixtures of them all."""
    if count == len(units):
        return tuple(tuple(x * unit for x, unit in zip(row, units, strict=True)) for row in columns)
    # Every minor of a Cauchy matrix is nonzero, so no direction is left out.
    return tuple(
        tuple(
            sum(
                (
                    x * unit * Fraction(7, 7 + 5 * j + 11 * k)
                    for j, (x, unit) in enumerate(zip(row, units, strict=True))
                ),
                Fraction(0),
            )
            for k in range(count)
        )
        for row in columns
    )

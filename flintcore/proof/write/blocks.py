"""Size a block around the asymptote so that its faces hold and the solution at R lands in it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

from flintcore.expressions.graph import VARIABLE, Expr, number
from flintcore.expressions.model import Limit
from flintcore.proof.check.beyond import integral_beyond
from flintcore.proof.check.block import Block, Growth
from flintcore.proof.check.certificate import Matrix, Vector, exact_matrix
from flintcore.proof.check.equations import VectorField, simplify
from flintcore.proof.check.far import CONSTANT, Far
from flintcore.proof.check.hypotheses import Refused, require, within_domain
from flintcore.proof.check.intervals import as_fraction
from flintcore.proof.check.tail import MOST_DECAYING, BlockEquations, beyond, check_tail, rows_of
from flintcore.proof.write.asymptote import centred, drift_lines
from flintcore.proof.write.balance import minus, plus
from flintcore.proof.write.numbers import dyadic, size, two_to
from flintcore.proof.write.shapes import Arrival, Shape, SubsystemShape, shapes
from flintcore.proof.write.tuning import COARSE_BITS, DRIFT_BITS, ITERATIONS, ROOM, TRIES
from flintcore.support.runtime import working_precision


def choose_block(
    field: VectorField, limits: tuple[Limit, ...], arrival: Arrival, integrands: Sequence[Expr] = ()
) -> Block:
    """A block that passes `check_tail`, or the refusal of the most promising one.

    If it can, it shrinks so fast that the integrals of the `integrands` converge.
    """
    place, refusals, valid = beyond(arrival.radius), [], []
    decaying = len(arrival.curve.decaying)
    require(decaying > 0, "tail-limit", "no quantity has a limit; state one at infinity")
    require(arrival.count <= decaying, "tail-exit", "more parameters than quantities that decay")
    require(decaying <= MOST_DECAYING, "shape", f"more than {MOST_DECAYING} quantities decay")
    with working_precision(COARSE_BITS), within_domain(place):
        centre = centres(field, arrival)
        for shape in shapes(field, arrival):
            try:
                block = _Sizing(field, arrival, shape).block(centre)
                tail = check_tail(field, limits, arrival.count, arrival.radius, block)
                valid.append(block)
                for integrand in integrands:
                    if integrand.leaves <= {VARIABLE, *field.states}:
                        integral_beyond(tail, integrand)
            except Refused as refusal:
                refusals.append(refusal)
            except ZeroDivisionError:
                refusals.append(Refused("transversality", "the block's axes are dependent"))
            else:
                return block
    if valid:
        return valid[0]
    raise [*refusals, Refused("tail-entry", f"too few directions approach the limit {place}")][0]


def centres(field: VectorField, arrival: Arrival) -> tuple[Expr, ...]:
    """The centres of all states."""
    curve = arrival.curve
    values = {state: number(x) for state, x in zip(field.states, arrival.state, strict=True)}
    lines = {x: values[x] for x in field.states[field.moving :]}
    lines |= {field.states[j]: line for j, line in curve.drift}
    if not curve.drift:
        lines = drift_lines(field, curve, arrival.radius, values)
    return tuple(lines.get(state) or centred(field, curve, state) for state in field.states)


class _Sizing:
    """The least radii that will do for one shape, and some room."""

    def __init__(self, field: VectorField, arrival: Arrival, shape: Shape) -> None:
        self.field, self.arrival, self.shape = field, arrival, shape
        self.place, self.decaying = beyond(arrival.radius), arrival.curve.decaying
        self.drifting = [j for j in range(len(field.states)) if j not in self.decaying]
        exits = [(part, group) for part in shape for group in part.exits]
        entries = [(part, group) for part in shape for group in part.entries]
        self.groups = tuple(len(x) for _, x in exits), tuple(len(x) for _, x in entries)
        self.rights: list[Vector] = []
        families: list[object] = []  # Coordinates of one family have one radius.
        for part, group in exits + entries:
            families += [part if part.is_even else len(families)] * len(group)
            for axis in group:
                own = dict(zip(part.subsystem.states, axis, strict=True))
                self.rights.append(tuple(own.get(j, Fraction(0)) for j in self.decaying))
        self.kin = [[k for k, other in enumerate(families) if other == x] for x in families]

        inverse, count = exact_matrix(self.rights).transpose().inv(), arrival.count
        self.lefts = rows_of(inverse)
        self.blur = [two_to(arrival.blur + scale) for scale in arrival.scales]
        blur = [self.blur[j] for j in self.decaying]
        self.least = [abs(_dot(x, arrival.gaps)) + _dot(map(abs, x), blur) for x in self.lefts]
        # How far each coordinate, and then each drifting state, moves along with the exits.
        self.tilt: list[Vector] = [()] * len(field.states)
        if count:
            moves = rows_of(inverse * exact_matrix(arrival.frame[j][:count] for j in self.decaying))
            moves += [arrival.frame[j][:count] for j in self.drifting]
            self.tilt = rows_of(exact_matrix(moves) * exact_matrix(moves[:count]).inv())

    def block(self, centre: tuple[Expr, ...]) -> Block:
        field, arrival = self.field, self.arrival
        forces = (simplify(centred(field, arrival.curve, field.rates[j])) for j in self.decaying)
        is_forcing = bool(arrival.curve.drift) or any(x.leaves - {VARIABLE} for x in forces)
        radii, decays = [4 * x for x in self.least], [part.decay for part in self.shape]
        bounds = self._arrivals(radii, is_forcing)
        wander = tuple(4 * bound for bound in bounds)
        frame, scales = self._frame(radii), self._scales(decays)
        block = Block(centre, self.decaying, scales, frame, *self.groups, bounds, wander)
        for _ in range(TRIES):
            tail = BlockEquations(field, arrival.radius, block)
            slower = [self._decay(tail, *each) for each in zip(self.shape, decays, strict=True)]
            if slower != decays:
                decays = slower
                block = replace(block, scales=self._scales(decays))
                continue
            earlier, radii = radii, self._radii(tail)
            growth = max(Fraction(1), *(new / old for new, old in zip(radii, earlier, strict=True)))
            bounds = self._arrivals(radii, is_forcing)
            needs = [
                x + growth * self._drift(tail, j)
                for j, x in zip(self.drifting, bounds, strict=True)
            ]
            block = replace(block, frame=self._frame(radii), arrival=bounds)
            if all(need < allowed for need, allowed in zip(needs, block.wander, strict=True)):
                break
            block = replace(block, wander=tuple(two_to(size(2 * need)) for need in needs))
        return block

    def _frame(self, radii: list[Fraction]) -> Matrix:
        rows = zip(*self.rights, strict=True)
        return tuple(tuple(a * b for a, b in zip(row, radii, strict=True)) for row in rows)

    def _scales(self, decays: list[Growth]) -> tuple[Growth, ...]:
        scales = {
            j: plus(decay, shear)
            for part, decay in zip(self.shape, decays, strict=True)
            for j, shear in zip(part.subsystem.states, part.subsystem.shear, strict=True)
        }
        return tuple((as_fraction(scales[j][0]), as_fraction(scales[j][1])) for j in self.decaying)

    def _decay(self, tail: BlockEquations, part: SubsystemShape, decay: Growth) -> Growth:
        """A part can shrink no faster than what forces it: the residual, and the other parts."""
        own = part.subsystem
        for j, shear in zip(own.states, own.shear, strict=True) if not part.is_fixed else ():
            residual, pushes = tail.residuals[j], []
            if residual.terms:  # Half of an exponential rate leaves room for any power beside it.
                rate, power = residual.lead
                pushes.append((rate / 2, Fraction(0)) if rate < 0 else (rate, power))
            for k, slope, scale in zip(
                self.decaying, tail.slopes[j], tail.block.scales, strict=True
            ):
                if slope.terms and k not in own.states:
                    pushes.append(plus(slope.lead, scale))
            for push in pushes:
                push = minus(push, shear)
                # A scale that shrinks exponentially adds its own rate to those of the part.
                decay = max(decay, minus(push, max(own.order, CONSTANT) if push[0] else own.order))
        if part.decay[0] and not decay[0] and part.entries:  # A high power is too fast at R.
            return decay[0], max(
                decay[1], dyadic(as_fraction(part.decay[0]) * self.arrival.radius, 8)
            )
        return decay

    def _spread(self, radii: list[Fraction]) -> list[Fraction]:
        """How far the exits may lie from the solution that was followed."""
        return [radii[i] + self.least[i] for i in range(self.arrival.count)]

    def _arrivals(self, radii: list[Fraction], is_forcing: bool) -> Vector:
        bounds = []
        for j, tilt in zip(self.drifting, self.tilt[len(self.decaying) :], strict=True):
            bound = 2 ** (DRIFT_BITS // 2) * (
                _dot(map(abs, tilt), self._spread(radii)) + self.blur[j]
            )
            loose = Fraction(0) if is_forcing else abs(self.arrival.state[j]) / 2**DRIFT_BITS
            bounds.append(two_to(size(max(bound, loose))))
        return tuple(bounds)

    def _drift(self, tail: BlockEquations, j: int) -> Fraction:
        bound = tail.drift(j).integral_bound()
        require(not isinstance(bound, float), "tail-drift", self.place)
        return as_fraction(bound)

    def _radii(self, tail: BlockEquations) -> list[Fraction]:
        count, pulls, pushes = self.arrival.count, [], []
        for i, (left, kin) in enumerate(zip(self.lefts, self.kin, strict=True)):
            own = tail.form(left, self.rights[i]).times(Fraction(1 if i < count else -1))
            require(own.is_positive(), "tail-exit" if i < count else "tail-entry", self.place)
            pulls.append(
                [
                    Fraction(0) if k in kin else self._relative(tail.form(left, right), own)
                    for k, right in enumerate(self.rights)
                ]
            )
            pushes.append(len(kin) * self._relative(tail.ring.combine(left, tail.forcing), own))
        radii = self.least
        for _ in range(ITERATIONS):
            spread, needs = self._spread(radii), []
            for i, (gap, kin) in enumerate(zip(self.least, self.kin, strict=True)):
                landing = gap + (_dot(map(abs, self.tilt[i]), spread) if i >= count else 0)
                # The square that must hold the landing is smaller than a pair's disc.
                if len(kin) == 2 and kin[0] >= count:
                    landing *= Fraction(3, 2)
                held = sum(_dot(pulls[k], radii) + pushes[k] for k in kin)
                needs.append(ROOM * max(landing, held))
            if all(need <= radius for need, radius in zip(needs, radii, strict=True)):
                return radii
            needs = [max(old, dyadic(new * ROOM, 8)) for new, old in zip(needs, radii, strict=True)]
            radii = [max(needs[k] for k in kin) for kin in self.kin]
        raise Refused("tail-exit", f"the rates are too weak for the coupling {self.place}")

    def _relative(self, value: Far, rate: Far) -> Fraction:
        """A bound of |value| / rate."""
        for growth in (rate.lead, CONSTANT):
            above, below = value.over(growth).range().size, rate.over(growth).least()
            if not isinstance(above, float) and below > 0:
                return dyadic(as_fraction(above / below), 16)
        raise Refused("tail-exit", f"a term outgrows the rates {self.place}")


def _dot(left: Iterable[Fraction], right: Iterable[Fraction]) -> Fraction:
    return sum((a * b for a, b in zip(left, right, strict=True)), Fraction(0))

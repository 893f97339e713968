"""Lemma 9: a solution stays within given weights of a formal one, all the way to infinity.

With c the centre and T the modes, write y = c + T z. The set |z_i| <= w_i is a block in the sense
of Lemma 3, if each weight changes faster than the residual of c and the other coordinates can move
its own. The statement and its proof are in docs/infinite-ends.md.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import cache, cached_property

from flint import arb

from flintcore.expressions.calculus import partial
from flintcore.expressions.graph import VARIABLE, Expr, substitute, symbol, terms_of
from flintcore.numbers.balls import to_ball
from flintcore.proof.check.block import Formal, MonomialSum
from flintcore.proof.check.equations import VectorField
from flintcore.proof.check.formal.arithmetic import Sums
from flintcore.proof.check.formal.constants import UNIT
from flintcore.proof.check.formal.sums import EXACT_LEVELS, Sum
from flintcore.proof.check.hypotheses import require, within_domain
from flintcore.proof.check.tail import beyond
from flintcore.series.ball import OutsideDomain
from flintcore.support.runtime import working_precision

MOST_STATES = 10  # the inverse of the modes is expanded by minors
GUARD_BITS = 96
_MOST_LEVELS = 24
_LONGEST = 400  # characters of a remainder that is printed as it is
_COARSE_BITS = 48  # of the couplings, which only have to be small
Matrix = list[list[Sum]]


def expanded(sums: Sums, expansion: MonomialSum, by: Expr | None = None) -> Sum:
    """Its sum, or the derivative of that by a parameter."""

    def total(terms: Iterable[Expr]) -> Sum:
        terms = (partial(x, by) for x in terms if by in x.leaves) if by else terms
        return sum(map(sums.real_part, terms), sums.whole({}))

    return total(expansion.head) + total(expansion.rest).inexact()


def exact_levels(centre: Iterable[MonomialSum]) -> int:
    """Enough for all the terms of its heads to cancel."""
    return min(_MOST_LEVELS, max(EXACT_LEVELS, *(len(x.head) + 2 for x in centre)))


def state_sums(field: VectorField, functions: Sequence[Sum]) -> list[Sum]:
    """Each function and its derivatives, in the order of the states."""
    found, following = list[Sum](), iter(functions)
    for state in field.states[: field.moving]:
        found.append(found[-1].derivative() if state.data[1] else next(following))
    return found


def tops_of(field: VectorField) -> list[int]:
    """The last state of each function, whose rate is an equation."""
    orders = [state.data[1] for state in field.states[: field.moving]]
    return [j for j, following in enumerate([*orders[1:], 0]) if not following]


class TailLinearisation:
    """A centre, and modes about it: z' = couplings z + forcing, if y = centre + frame z."""

    def __init__(self, field: VectorField, sums: Sums, centre: list[Sum], modes: Matrix) -> None:
        """`centre` and each of the `modes` are by state."""
        self.field, self.sums, self.centre, self.modes = field, sums, centre, modes
        self.tops = tops_of(field)

    def along(self, exprs: Iterable[Expr], states: Sequence[Sum]) -> list[Sum]:
        return self.sums.of(exprs, dict(zip(self.field.states, states, strict=False)))

    def dot(self, left: Iterable[Sum], right: Iterable[Sum]) -> Sum:
        pairs = zip(left, right, strict=True)
        return sum((a.times(b, _COARSE_BITS) for a, b in pairs), self.sums.whole({}))

    @cached_property
    def inverse(self) -> Matrix:
        """The columns of the frame's inverse that belong to the equations, by Cramer's rule."""
        size = len(self.modes)
        everything = tuple(range(size))

        @cache
        def minor(modes: tuple[int, ...], states: tuple[int, ...]) -> Sum:
            if not modes:
                return self.sums.number(1)
            column = self.modes[modes[0]]
            used = [(n, j) for n, j in enumerate(states) if column[j].terms]
            entries = (-column[j] if n % 2 else column[j] for n, j in used)
            return self.dot(entries, (minor(modes[1:], _without(states, j)) for _, j in used))

        with self.sums.down_to(_COARSE_BITS):
            scale = minor(everything, everything).power(Fraction(-1))
            return [
                [
                    minor(_without(everything, i), _without(everything, j))
                    * (-scale if (i + j) % 2 else scale)
                    for j in self.tops
                ]
                for i in everything
            ]

    @cached_property
    def forcing(self) -> list[Sum]:
        rates = self.along((self.field.rates[j] for j in self.tops), self.centre)
        misses = [x - self.centre[j].derivative() for x, j in zip(rates, self.tops, strict=True)]
        return [self.dot(row, misses) for row in self.inverse]

    def couplings(self, states: Sequence[Sum]) -> Matrix:
        """With the Jacobian anywhere in the `states`. It raises unless F is analytic there."""
        size, misses = len(self.modes), list[list[Sum]]()
        with self.sums.down_to(_COARSE_BITS):
            states = [x.cut(x.size - 2 * _COARSE_BITS) for x in states]
            self.along(self.field.rates, states)
            rows = [self.along(self.field.jacobian[j][:size], states) for j in self.tops]
        for mode in self.modes:
            pairs = zip(rows, self.tops, strict=True)
            misses.append([self.dot(row, mode) - mode[j].derivative() for row, j in pairs])
        return [[self.dot(row, miss) for miss in misses] for row in self.inverse]

    def block(self, weights: Sequence[Sum]) -> list[Sum]:
        """The states, anywhere within these weights of the centre."""
        return [
            sum(((mode[j].envelope() * w) for mode, w in zip(self.modes, weights, strict=True)), c)
            for j, c in enumerate(self.centre)
        ]


def _without(items: tuple[int, ...], item: int) -> tuple[int, ...]:
    return tuple(x for x in items if x != item)


def amplitudes_of(formal: Formal) -> list[Expr]:
    return list(map(symbol, formal.amplitudes))


class FormalTail:
    """The functions of a `Formal`, for all parameters within the reach of their candidates."""

    def __init__(
        self,
        field: VectorField,
        radius: Fraction,
        formal: Formal,
        parameters: Mapping[Expr, tuple[Fraction, Fraction]],
    ) -> None:
        own = zip(formal.candidate, formal.reach, strict=False)
        self.parameters = {**parameters, **dict(zip(amplitudes_of(formal), own, strict=False))}
        self.field, self.radius, self.formal = field, radius, formal
        self.place, self.bits = beyond(radius), formal.bits + GUARD_BITS
        require(self._is_well_formed(parameters), "shape", "the formal solution is malformed")
        with self._working():
            box = {
                x: to_ball(c) + arb(0, to_ball(r).upper()) for x, (c, r) in self.parameters.items()
            }
            self.sums = sums = Sums(box, radius, formal.bits)
            sums.levels = exact_levels(formal.centre)
            modes = [self._states(sums, mode.functions) for mode in formal.modes]
            self.linear = TailLinearisation(field, sums, self._states(sums, formal.centre), modes)
            self.weights = sums.of(mode.weight for mode in formal.modes)
            holds = all(w.is_positive() and not w.errors for w in self.weights)
            require(holds, "shape", "a weight is not positive")
            self.states = self.linear.block(self.weights)

    def _is_well_formed(self, named: Mapping[Expr, object]) -> bool:
        formal, count = self.formal, len(tops_of(self.field))
        expansions = [formal.centre, *(mode.functions for mode in formal.modes)]
        terms = (x for each in expansions for one in each for x in (*one.head, *one.rest))
        return (
            self.radius > 0
            and len(formal.modes) == self.field.moving <= MOST_STATES
            and all(len(each) == count for each in expansions)
            and len(formal.amplitudes) == len(formal.candidate) == len(formal.reach)
            and len(self.parameters) == len(named) + len(formal.amplitudes)
            and UNIT not in self.parameters
            and all({symbol(name), *x.leaves} <= named.keys() for name, x in formal.fixed)
            and len(dict(formal.fixed)) == len(formal.fixed)
            and all(reach > 0 for reach in formal.reach)
            and all(x.leaves <= {VARIABLE, UNIT, *self.parameters} for x in terms)
        )

    @contextmanager
    def _working(self) -> Iterator[None]:
        with working_precision(self.bits), within_domain(self.place):
            yield

    def _states(
        self, sums: Sums, functions: Iterable[MonomialSum], by: Expr | None = None
    ) -> list[Sum]:
        found = [expanded(sums, each, by) for each in functions]
        if any(each.errors for each in found):
            raise OutsideDomain("a term is no monomial")
        return state_sums(self.field, found)

    def check_faces(self) -> None:
        """Where |z_i| = w_i, that difference rises if the mode is an exit, and else it falls."""
        with self._working():
            couplings = self.linear.couplings(self.states)
            for i, (mode, own) in enumerate(zip(self.formal.modes, self.weights, strict=True)):
                pushes = [x * w for x, w in zip(couplings[i], self.weights, strict=True)]
                rise = pushes.pop(i) - own.derivative()
                others = sum((x.envelope() for x in pushes), self.linear.forcing[i].envelope())
                holds = ((rise if mode.exits else -rise) + others).is_positive()
                require(holds, "tail-exit" if mode.exits else "tail-entry", self.place)

    def enclose(self, expr: Expr, constants: object = None) -> Sum:
        """A formula in the variable, the states and the parameters, anywhere in the block."""
        with working_precision(self.bits):
            return self.linear.along([expr], self.states)[0]

    def remainder(self, quantity: Expr, behaviour: Expr, fixed: Mapping[Expr, Expr]) -> Expr:
        """A formula w such that quantity = behaviour + O(w), and w = o(its smallest term).

        The `fixed` parameters equal these formulas. A term that they make vanish still counts.
        """
        with self._working():
            monomials, stated = self.sums.monomials, substitute(behaviour, fixed)
            sizes = term_sizes(self.sums, stated)
            for key in term_sizes(self.sums, behaviour) if stated is not behaviour else ():
                sizes += term_sizes(self.sums, substitute(monomials.expr(key), fixed))
            gap, smallest = self.enclose(quantity - stated), min(sizes, key=monomials.level)
            keys = [*gap.terms, *gap.errors]
            top = monomials.modulus(max(keys, key=monomials.level, default=smallest - monomials.r))
            # The theorem names neither the block's own amplitudes nor very long numbers.
            formula = monomials.expr(top)
            if formula.leaves & {*amplitudes_of(self.formal)} or len(repr(formula)) > _LONGEST:
                bounds = (monomials.rounded_up(top, digits) for digits in (2, 4, 8))
                top = next((x for x in bounds if monomials.vanishes(x - smallest)), smallest)
            ratios = (monomials.modulus(key) - top for key in keys)
            holds = all(not ratio or monomials.vanishes(ratio) for ratio in ratios)
            holds = holds and all(monomials.vanishes(top - size) for size in sizes)
            require(holds, "tail-limit", self.place)
            return monomials.expr(top)

    def limit(self, expr: Expr) -> Expr | None:
        """Its limit as a formula in the parameters, if its constant term is that and is exact."""
        with self._working():
            value = self.enclose(expr)
            constant = value.terms.get(0, self.sums.constants.number(0))
            others = (*value.terms.keys() - {0}, *value.errors)
            if constant.exact is None or not all(map(self.sums.monomials.vanishes, others)):
                return None
            return None if UNIT in (formula := constant.expr()).leaves else formula

    def value(self, expr: Expr, point: Fraction) -> arb:
        require(point >= self.radius, "shape", f"the point is not {self.place}")
        with self._working():
            return self.enclose(expr).at(to_ball(point))

    def integral(self, integrand: Expr) -> arb:
        """The integral over [R, inf), which must converge absolutely."""
        with self._working():
            total = self.enclose(integrand).integral()
            require(total.is_finite(), "tail-integral", self.place)
            return total

    @cached_property
    def entrance(self) -> list[tuple[arb, dict[Expr, arb], list[arb]]]:
        """By state at R: the centre at the candidates, and the slopes of c + T w z by each
        parameter and by each z."""
        with self._working():
            start, formal = to_ball(self.radius), self.formal
            middle = {name: to_ball(value) for name, (value, _) in self.parameters.items()}
            centre = self._states(Sums(middle, self.radius, formal.bits), formal.centre)
            slopes = {x: self._states(self.sums, formal.centre, x) for x in self.parameters}
            columns = list(zip(self.linear.modes, self.weights, strict=True))
            return [
                (
                    value.at(start),
                    {name: own[j].at(start) for name, own in slopes.items()},
                    [mode[j].at(start) * weight.at(start) for mode, weight in columns],
                )
                for j, value in enumerate(centre)
            ]


def term_sizes(sums: Sums, behaviour: Expr) -> list[int]:
    """The keys of the sizes of its terms. For zero, that of 1.

    If its expansion has no end, the terms are those as written, and the parts that hold each
    parameter.
    """
    [whole] = sums.of([behaviour])
    keys = list(whole.terms)
    if whole.errors:
        held = (partial(behaviour, name) for name in behaviour.leaves - {VARIABLE})
        parts = [x for x in sums.of([*terms_of(behaviour), *held]) if x.terms]
        keys = [max(x.terms, key=sums.monomials.level) for x in parts]
    return [sums.monomials.modulus(key) for key in keys or [0]]

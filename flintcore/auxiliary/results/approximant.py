"""The result of the paper's method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from flintcore.auxiliary.choice.selection import ChosenBy
from flintcore.auxiliary.elimination.exact_forms import ExactCondition
from flintcore.auxiliary.enclosure.boxes import trimmed
from flintcore.auxiliary.integrals import IntegralCondition
from flintcore.auxiliary.matrix.determinants import Determinants
from flintcore.auxiliary.results.equation import AuxiliaryEquation, CurveSource
from flintcore.errors import InputError, Unsupported
from flintcore.numbers.complex_values import ComplexEnclosure
from flintcore.numbers.decimals import round_significant
from flintcore.numbers.values import Enclosure, Exact
from flintcore.problem import Problem
from flintcore.problem.verb_checks import check_near
from flintcore.roots.krawczyk import Box
from flintcore.roots.points import Point, shared_digits
from flintcore.roots.ranking import Merit, rivals
from flintcore.series.formula import Formula, IntegerPolynomial
from flintcore.support.frozen import FrozenMap, LazyIntegrals
from flintcore.support.latex import latex_name, latex_text
from flintcore.support.limits import check_digits, check_order, check_weight

if TYPE_CHECKING:
    from flintcore.auxiliary.results.integral_curve import IntegralCurve

CHOICE_REMARKS = {
    "orders": "The root was chosen by comparing orders.",
    "solution": "The root is the one nearest to a rough numerical solution.",
    "near": "The root is the one nearest to the value given.",
    "continuation": "The root was followed from the previous value of the constant.",
}
_ROUGH_DIGITS = 13  # the most that a runner-up shows, unless the orders agree on it to half of them


@dataclass(frozen=True)
class Alternative:
    """Another root of the same order, roughly. Pass `parameters` as `near` to enclose it."""

    parameters: Mapping[str, Fraction]
    shared_digits: int


def alternatives(
    names: Sequence[str],
    chosen: Point,
    roots: Sequence[Point],
    beside: Sequence[Sequence[Point]],
    merit: Merit,
    digits: int,
) -> tuple[Alternative, ...]:
    """The best of the other `roots`, judged by the roots of the orders `beside` theirs."""
    found = []
    for rival in rivals(chosen, roots, beside, merit):
        shared = max(0, int(rival.agreement))
        closest = max((shared_digits(rival.point, p) for p in roots if p != rival.point), default=0)
        rough = max(_ROUGH_DIGITS, shared + _ROUGH_DIGITS // 2)
        kept = max(min(digits, rough), int(closest) + 2)  # enough for `near` to find it again
        values = (Exact(round_significant(x, kept)) for x in rival.point)
        found.append(Alternative(FrozenMap(zip(names, values, strict=True)), shared))
    return tuple(found)


@dataclass(frozen=True, repr=False)
class Approximant:
    """The paper's method at one order. Its enclosures hold roots of that order's condition.

    They do not hold the true value, and `shared_digits` is a guide to the error, not a bound.
    """

    kind: ClassVar[str] = "approximant"

    problem: Problem
    order: tuple[int, ...]  # one for each end condition
    weight: int
    digits: int
    method: str = field(compare=False)
    parameters: Mapping[str, Any]  # enclosures, which are complex if `near` was
    roots: tuple[Any, ...]  # enclosures; for a system, mappings like `parameters`
    complete: bool  # whether `roots` is proved to hold every real root
    conditions: tuple[ExactCondition, ...]  # empty if they were not formed
    neighbours: Mapping[tuple[int, ...], int]  # digits shared with the nearest root of other orders
    doubtful: bool
    runners_up: tuple[Alternative, ...]
    symbols: tuple[str, ...] = ()
    at: Mapping[str, Fraction] | None = None  # for an integral, the parameters that it was given
    chosen_by: ChosenBy = "orders"
    _determinants: Determinants | None = field(default=None, compare=False)
    _narrow: Box = field(default=(), compare=False)  # the root, however few digits were asked for

    def middles(self) -> dict[str, Fraction]:
        """The parameters as exact numbers, with enough digits to compute further results from."""
        sides = self._narrow or self.parameters.values()
        return {name: side.value for name, side in zip(self.parameters, sides, strict=True)}

    @property
    def choice_remark(self) -> str:
        """`chosen_by`, as a sentence."""
        return CHOICE_REMARKS[self.chosen_by]

    @property
    def polynomial(self) -> ExactCondition | None:
        """Primitive, with integer coefficients. None for a system, and on the ball route."""
        return self.conditions[0] if len(self.conditions) == 1 else None

    @cached_property
    def complex_roots(self) -> tuple[ComplexEnclosure, ...]:
        """Every root of `polynomial` that is not real."""
        from flintcore.roots.complex_plane import complex_roots

        if not isinstance(self.polynomial, IntegerPolynomial):
            raise Unsupported(
                "complex roots are those of an exact polynomial in one parameter, with rational "
                'constants; use method "modular", or solve'
            )
        return tuple(complex_roots(self.polynomial, self.digits))

    @property
    def shared_digits(self) -> int:
        """The fewest digits shared with the nearest root of a neighbouring order."""
        return min(self.neighbours.values(), default=0)

    @property
    def caveat(self) -> str:
        orders = ",".join(map(str, self.order))
        return f"The enclosures hold roots of the order-{orders} condition, not the true value."

    @cached_property
    def equations(self) -> tuple[AuxiliaryEquation, ...]:
        """The auxiliary equation of each end condition."""
        if self._determinants is None:
            raise InputError("only a real root of the problem's own condition has equations")
        polynomial = self.polynomial if self.complete and not self.symbols else None
        source = CurveSource(self._determinants, self._narrow, self.digits, polynomial)
        return tuple(
            AuxiliaryEquation(self.problem, index, self.order, self.weight, self.symbols, source)
            for index in range(len(self.order))
        )

    @property
    def coefficients(self) -> Mapping[tuple[int, int], Formula]:
        """The exact G_ij of the first end condition. They cost far more than the polynomial."""
        return self.equations[0].coefficients

    @cached_property
    def profile(self) -> Mapping[str, IntegralCurve]:
        """The trajectories f_N of the auxiliary equations: `profile["f"](r)`."""
        from flintcore.auxiliary.results.integral_curve import integral_curves  # slow to import

        return integral_curves(self.equations)

    @cached_property
    def integrals(self) -> Mapping[str, Enclosure]:
        """Each integral at this order and weight, computed when it is read."""
        return _Integrals(self)

    def integral(
        self, name: str, *, order: int | None = None, weight: int | None = None, near: Any = None
    ) -> Approximant:
        """The paper's approximation to an integral, at these parameters."""
        order = max(self.order) if order is None else order
        weight = self.weight if weight is None else weight
        return integral_approximant(self.problem, name, order, self, weight, self.digits, near)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__match_args__}

    def _remarks(self) -> list[str]:
        shared = f"{self.shared_digits} digit{'s' * (self.shared_digits != 1)}"
        doubt = " The choice of root is doubtful." * self.doubtful
        return [self.caveat, self.choice_remark, f"Neighbouring orders share {shared}.{doubt}"]

    def __str__(self) -> str:
        lines = [f"{name} in {side}" for name, side in self.parameters.items()]
        return "\n".join(lines + self._remarks())

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        sides = {name: side._repr_latex_().strip("$") for name, side in self.parameters.items()}
        lines = [rf"{latex_name(name)} \in {side}" for name, side in sides.items()]
        rows = r" \\ ".join([*lines, *map(latex_text, self._remarks())])
        return rf"$\begin{{array}}{{l}} {rows} \end{{array}}$"


def integral_approximant(
    problem: Problem, name: str, order: int, at: Any, weight: int, digits: int, near: Any
) -> Approximant:
    """The result of `approximate_integral`, whose arguments it checks."""
    order, weight, digits = check_order(order), check_weight(weight), check_digits(digits)
    given = at.middles() if isinstance(at, Approximant) else getattr(at, "parameters", at)
    condition = IntegralCondition.of(problem.model, name, given, weight)
    hint = check_near(near, [name]).get(0)
    found = condition.choose_root(order, digits, hint)
    roots = [side for (side,) in trimmed([(root,) for root in found.roots], digits)]
    points = [(root.value,) for root in found.roots if root.value]
    chosen = (found.roots[found.chosen].value,)
    return Approximant(
        problem=problem,
        order=(order,),
        weight=weight,
        digits=digits,
        method="ball" if found.polynomial is None else "exact",
        parameters=FrozenMap({name: roots[found.chosen]}),
        roots=tuple(roots),
        complete=True,
        conditions=() if found.polynomial is None else (IntegerPolynomial(found.polynomial, name),),
        neighbours=FrozenMap(found.neighbours),
        doubtful=found.is_doubtful,
        runners_up=alternatives([name], chosen, points, found.beside, condition.merit, digits),
        at=FrozenMap((each, Exact(value)) for each, value in condition.point.items()),
        chosen_by="orders" if hint is None else "near",
    )


class _Integrals(LazyIntegrals[Enclosure]):
    def __init__(self, owner: Approximant) -> None:
        super().__init__(() if owner.at is not None else owner.problem.integrals)
        self._owner = owner

    def _compute(self, name: str) -> Enclosure:
        found: Enclosure = self._owner.integral(name).parameters[name]
        return found

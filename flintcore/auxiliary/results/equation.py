"""The auxiliary equation G(u, v) = 0 at the chosen root."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

from flint import arb, arb_poly, fmpz_poly

from flintcore.auxiliary.elimination.exact_forms import ExactCondition, ExactForms, fits
from flintcore.auxiliary.elimination.polynomials import ExactSeries, value_at
from flintcore.auxiliary.enclosure.boxes import enclose_zero, widened
from flintcore.auxiliary.matrix.determinants import (
    Determinants,
    DeterminantSampler,
    UnprovedZero,
    checked_basis,
)
from flintcore.auxiliary.matrix.layout import Monomial
from flintcore.errors import NoSolution
from flintcore.expressions.evaluation import BALLS, evaluate
from flintcore.expressions.graph import symbol
from flintcore.expressions.model import derivative_name
from flintcore.numbers.decimals import BITS_PER_DIGIT, decimal_text
from flintcore.numbers.values import Enclosure
from flintcore.problem import Problem
from flintcore.roots.krawczyk import Box
from flintcore.roots.real import isolate
from flintcore.series.formula import Formula
from flintcore.support.frozen import FrozenMap
from flintcore.support.latex import latex_name, latex_number
from flintcore.support.runtime import working_precision

CurveCoefficients = dict[Monomial, arb]  # the coefficients of u^a v^j
_SHOWN_DIGITS = 12


@dataclass(frozen=True)
class CurveSource:
    """Encloses the auxiliary curves at the root in `box`, to any number of digits."""

    determinants: Determinants
    box: Box
    digits: int  # those that the caller asked for
    polynomial: ExactCondition | None  # if `box` isolates one of its roots

    def curve(self, index: int, digits: int) -> tuple[CurveCoefficients, list[arb]]:
        """One pair's curve, scaled so that its first nonzero coefficient is 1, and the root."""
        loss = self.determinants.loss
        for growth in (1, 2, 4):
            bits = growth * (int(digits * BITS_PER_DIGIT) + loss * 3 // 2 + 64)
            balls = self._root(bits)
            with working_precision(bits):
                curve = self._by_balls(index, balls) or self._by_polynomials(index, balls)
                clear = [monomial for monomial, value in curve.items() if not value.contains(0)]
                if not clear:
                    continue
                first = min(clear, key=lambda monomial: (-monomial[0], monomial[1]))
                curve = {m: arb(1) if m == first else x / curve[first] for m, x in curve.items()}
                tiny = arb(10) ** -(digits + 2)
                if all(x.rad() < tiny * (1 if x.contains(0) else abs(x)) for x in curve.values()):
                    return curve, balls
        raise NoSolution("the auxiliary system is singular at this root; try another order")

    def _root(self, bits: int) -> list[arb]:
        """The root to so many bits if it can be narrowed, and else its box."""
        box, digits = self.box, int(bits / BITS_PER_DIGIT)
        if all(side.lower == side.upper for side in box):
            return [Enclosure(side.lower, side.upper, digits).ball for side in box]
        if isinstance(self.polynomial, fmpz_poly):
            for root in isolate(self.polynomial):
                if root.upper >= box[0].lower and root.lower <= box[0].upper:
                    root = root.refined(bits)
                    if root.lower in box[0] and root.upper in box[0]:
                        return [Enclosure(root.lower, root.upper, digits).ball]
        seed = tuple(side.value for side in box)
        narrow = enclose_zero(
            self.determinants, DeterminantSampler(self.determinants), seed, digits
        )
        if narrow and all(a.lower in b and a.upper in b for a, b in zip(narrow, box, strict=True)):
            return [side.ball for side in narrow]
        return [side.ball for side in box]

    def _by_balls(self, index: int, balls: Sequence[arb]) -> CurveCoefficients | None:
        try:
            curve = _null_vector(self.determinants, index, balls)
        except UnprovedZero:
            curve = None
        if curve is None and (plain := self.determinants.plain(balls)) is not None:
            return _null_vector(plain, index, balls)
        return curve

    def _by_polynomials(self, index: int, balls: Sequence[arb]) -> CurveCoefficients:
        """Where the rows lose rank, the primitive null vector still has a value."""
        start = self.determinants.start
        series = ExactSeries(start)
        part = self.determinants.pairs[index], self.determinants.pivotings[index]
        if not fits(series, *part):
            return {}
        exact = series.curve(*part)
        leaves = dict(zip(map(symbol, start.parameters), balls, strict=True))
        atoms = evaluate(series.field.atoms, BALLS, leaves)
        quotients = {monomial: value.parts() for monomial, value in exact.items()}
        return {m: value_at(a, atoms) / value_at(b, atoms) for m, (a, b) in quotients.items()}


def _null_vector(
    determinants: Determinants, index: int, balls: Sequence[arb]
) -> CurveCoefficients | None:
    pair, pivoting = determinants.pairs[index], determinants.pivotings[index]
    layout, expansion = pivoting.layout, determinants.expansion(BALLS, balls)
    assert pair.v is not None
    # One polynomial holds the whole curve: u^a v^j is its power a * width + j.
    width = max(j for _, j in layout.monomials) + 1
    shifted = arb_poly([-expansion.coefficient(pair.v, 0), 1])
    tags = [(shifted**j).left_shift(a * width) for (a, j), _ in layout.families]
    factor = shifted ** (layout.stride if len(layout.monomials) > len(layout.families) else 0)
    basis = checked_basis(pivoting, pair, expansion, BALLS, arb_poly, (tags, factor))
    if any(pivot.contains(0) for pivot in basis.pivots):
        return None
    weights = enumerate(basis.last_tag().coeffs())
    return {divmod(n, width): weight for n, weight in weights if not weight.is_zero()}


@dataclass(frozen=True, repr=False)
class AuxiliaryEquation:
    """The sum of G_ij u^(N - i) v^j is zero, where v is the quantity named at the end and u = v'.

    Coefficients that vanish are left out, and the first of the others is 1.
    """

    _problem: Problem
    _index: int
    _orders: tuple[int, ...]
    _weight: int
    _symbols: tuple[str, ...]
    _source: CurveSource = field(compare=False)

    @property
    def order(self) -> int:
        return self._orders[self._index]

    @property
    def names(self) -> tuple[str, str]:
        """The names of u and v."""
        limit = self._problem.model.limits[self._index]
        name = derivative_name(limit.function, limit.order)
        return name + "'", name

    @cached_property
    def coefficients(self) -> Mapping[tuple[int, int], Formula]:
        """The exact G_ij, as rational functions of the parameters."""
        symbolic = ExactForms.of(self._problem, self._symbols, self._orders, self._weight)
        return symbolic.coefficients(self._index, self.order)

    @cached_property
    def values(self) -> Mapping[tuple[int, int], Enclosure]:
        """The G_ij at the chosen root."""
        digits = self._source.digits
        curve, _ = self._source.curve(self._index, digits)
        sides = {(self.order - a, j): Enclosure.from_ball(x, digits) for (a, j), x in curve.items()}
        return FrozenMap((key, widened(sides[key], digits)) for key in sorted(sides))

    def _written(self, times: str, name: Callable[[str, int], str], number: Any) -> str:
        text = ""
        for (i, j), side in self.values.items():
            if 0 in side:
                continue
            powers = zip(self.names, (self.order - i, j), strict=True)
            factors = [name(base, power) for base, power in powers if power]
            size = _short(abs(side.value), min(side.digits, _SHOWN_DIGITS))
            term = times.join(factors if size == "1" and factors else [number(size), *factors])
            text += (" - " if side.value < 0 else " + ") + term if text else term
        return f"{text} = 0"

    def __str__(self) -> str:
        return self._written("*", lambda base, n: base if n == 1 else f"{base}^{n}", str)

    __repr__ = __str__

    def latex(self) -> str:
        def name(base: str, power: int) -> str:
            return latex_name(base) if power == 1 else f"{{{latex_name(base)}}}^{{{power}}}"

        return self._written(r"\, ", name, latex_number)

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"


def _short(value: Fraction, digits: int) -> str:
    figures, e, exponent = decimal_text(value, digits).partition("e")
    return (figures.rstrip("0").rstrip(".") if "." in figures else figures) + e + exponent

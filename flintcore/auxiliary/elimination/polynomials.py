"""The conditions and the coefficients G_ij as exact polynomials."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from math import comb
from typing import TYPE_CHECKING, Any

from flint import (
    arb,
    ctx,
    fmpq,
    fmpq_mpoly,
    fmpq_mpoly_ctx,
    fmpz,
    fmpz_mpoly,
    fmpz_mpoly_ctx,
    fmpz_poly,
)

from flintcore.auxiliary import elimination
from flintcore.auxiliary.matrix.determinants import (
    SeriesEvaluator,
    distance_to_limit,
    skipped_powers,
)
from flintcore.auxiliary.matrix.entries import (
    integral_multiples,
    multivariate_matrix,
    univariate,
    univariate_matrix,
)
from flintcore.auxiliary.matrix.layout import Monomial, Pair
from flintcore.auxiliary.matrix.pivots import Pivoting
from flintcore.errors import LimitReached, NoSolution
from flintcore.expressions.evaluation import BALLS
from flintcore.expressions.graph import Expr, symbol
from flintcore.numbers.balls import from_fmpq, midpoint, to_ball, to_fmpq
from flintcore.roots.points import Point
from flintcore.series.expansion import Expansion
from flintcore.series.field import Field, Ratio
from flintcore.series.start import Start
from flintcore.support.runtime import working_precision

if TYPE_CHECKING:
    from flintcore.auxiliary.matrix.toeplitz import BlockToeplitz


class NotAlgebraic(Exception):
    """A parameter stands inside an elementary function or under a root."""


class RoundingField(Field):
    """A field that rounds irrational constants to rationals. It only guides the search."""

    BITS = 72  # about as many as an approximate root has
    MOST_EXPONENT = 4096  # a larger or smaller constant would make the polynomials huge

    def pi(self) -> Ratio:
        with working_precision(self.BITS):
            return self._rounded(arb.pi())

    def call(self, name: str, argument: Ratio) -> Ratio:
        with working_precision(self.BITS):
            return self._rounded(BALLS.call(name, self._ball(argument)))

    def root(self, base: Ratio, exponent: Fraction) -> Ratio:
        with working_precision(self.BITS):
            return self._rounded(BALLS.root(self._ball(base), exponent))

    def _ball(self, value: Ratio) -> arb:
        above, below = value.parts()
        if not (above.is_constant() and below.is_one()):
            raise NotAlgebraic
        return to_ball(from_fmpq(above.leading_coefficient()) if above else 0)

    def _rounded(self, ball: arb) -> Ratio:
        if not ball.is_finite() or abs(ball.mid().man_exp()[1]) > self.MOST_EXPONENT:
            raise NotAlgebraic
        return self.number(0 if ball.contains(0) else midpoint(ball))


class ExactSeries:
    """The expansion over a field whose first generators are the parameters."""

    def __init__(self, start: Start, kind: type[Field] = Field, names: Sequence[str] = ()) -> None:
        self.names = tuple(names) or start.parameters
        self.field = kind(map(symbol, self.names))
        values = {name: self.field.atom(symbol(name)) for name in self.names}
        self.expansion: Expansion[Ratio] = Expansion(start, self.field, values)

    def atoms_of(self, value: Ratio) -> set[Expr]:
        """The constants such as pi, and the terms such as sin(k), that a value holds."""
        if len(self.field.atoms) == len(self.names):
            return set()
        held = {atom for part in value.parts() for atom in self.field.atoms_of(part)}
        return held.difference(self.field.atoms[: len(self.names)])

    def has_rational_matrix(self, pair: Pair, pivoting: Pivoting) -> bool:
        powers = map(pivoting.layout.support.power, range(len(pivoting.pivots)))
        return not any(self.atoms_of(self.expansion.coefficient(pair.u, n)) for n in powers)

    def evaluator(self, pair: Pair, pivoting: Pivoting) -> SeriesEvaluator | None:
        """A quick way to the terms of u at a point, if they are polynomials in the parameters."""
        terms = []
        for index in range(len(pivoting.pivots)):
            value = self.expansion.coefficient(pair.u, pivoting.layout.support.power(index))
            above, below = value.parts()
            if self.atoms_of(value) or not below.is_one():
                return None
            terms.append(above)
        if not terms:
            return None
        if len(self.names) > 1:
            return partial(values_at, terms)
        return partial(_at_number, [(p.numer(), p.denom()) for p in map(univariate, terms)])

    def limit_atoms(self, pair: Pair) -> set[Expr]:
        return self.atoms_of(distance_to_limit(self.expansion, pair))

    def polynomial(self, pair: Pair, pivoting: Pivoting, method: str = "auto") -> fmpz_poly:
        """The condition, for one parameter and rational data."""
        last = [univariate(entry).numer() for entry in self._last_row(pair, pivoting, cleared=True)]
        toeplitz = partial(self._toeplitz, pair, pivoting)
        return self._conditions(pair, pivoting, [last], method=method, toeplitz=toeplitz)[0]

    def condition(self, pair: Pair, pivoting: Pivoting, method: str = "auto") -> fmpz_mpoly:
        """The condition in all the field's generators: primitive, with a positive first term."""
        u_terms = self._u_terms(pair, pivoting)
        last = integral_multiples(self._last_row(pair, pivoting))
        context = last[0].context()
        if self._is_univariate(pair, pivoting):
            entries = list(map(by_other_generators, last))
            keys = sorted({key for entry in entries for key in entry})
            rows = [[entry.get(key, fmpz_poly()) for entry in entries] for key in keys]
            parts = zip(keys, self._conditions(pair, pivoting, rows, method=method), strict=True)
            total = context.from_dict(
                {(n, *key): c for key, part in parts for n, c in enumerate(part.coeffs()) if c}
            )
        else:
            vector = self._multivariate_null_vector(pivoting, u_terms)
            total = sum((a * b for a, b in zip(vector, last, strict=True)), context.constant(0))
        if total.is_zero():
            return total
        total = total.primitive()[1]
        return total if total.leading_coefficient() > 0 else -total

    def curve(self, pair: Pair, pivoting: Pivoting) -> dict[Monomial, Ratio]:
        """The coefficients of u^a v^j, up to a common factor; v is not shifted."""
        assert pair.v is not None
        u_terms, field = self._u_terms(pair, pivoting), self.field
        origin = -self.expansion.coefficient(pair.v, 0)
        terms: list[dict[Any, Any]]
        if self._is_univariate(pair, pivoting):
            rest = (0,) * (field.context.nvars() - 1)
            vector = _checked(elimination.null_vector, self._rows(pair, pivoting))
            terms = [{(n, *rest): c for n, c in enumerate(g.coeffs()) if c} for g in vector]
        else:
            terms = [dict(g.terms()) for g in self._multivariate_null_vector(pivoting, u_terms)]
        curve: dict[Monomial, Ratio] = {}
        for (a, j), entry in zip(pivoting.layout.monomials, terms, strict=True):
            value = Ratio(field, field.context.from_dict(entry), field.one)
            for i in range(j + 1) if origin else [j]:
                term = value * field.number(comb(j, i)) * origin ** (j - i)
                curve[a, i] = curve[a, i] + term if (a, i) in curve else term
        return curve

    def _is_univariate(self, pair: Pair, pivoting: Pivoting) -> bool:
        return len(self.names) == 1 and self.has_rational_matrix(pair, pivoting)

    def _u_terms(self, pair: Pair, pivoting: Pivoting) -> list[Ratio]:
        count = max(1, len(pivoting.pivots))
        if not isinstance(self.field, RoundingField):
            for n in skipped_powers(self.expansion, pair, pivoting.layout.support, count):
                term = self.expansion.coefficient(pair.u, n)
                if term and not self.atoms_of(term):
                    raise LimitReached(
                        "a term of the series is too small to tell from zero; rescale the problem"
                    )
        return pivoting.layout.support.terms(self.expansion, pair, count)

    def _rows(self, pair: Pair, pivoting: Pivoting) -> list[list[fmpz_poly]]:
        return univariate_matrix(pivoting, self._u_terms(pair, pivoting))

    def _toeplitz(self, pair: Pair, pivoting: Pivoting) -> "BlockToeplitz | None":
        from flintcore.auxiliary.matrix.toeplitz import block_toeplitz

        distance = distance_to_limit(self.expansion, pair)
        return block_toeplitz(pivoting, self._u_terms(pair, pivoting), distance)

    def _conditions(
        self, pair: Pair, pivoting: Pivoting, last_rows: list[list[fmpz_poly]], **options: Any
    ) -> list[fmpz_poly]:
        found: list[fmpz_poly] = _checked(
            elimination.conditions, self._rows(pair, pivoting), last_rows, **options
        )
        return found

    def _multivariate_null_vector(
        self, pivoting: Pivoting, u_terms: list[Ratio]
    ) -> list[fmpz_mpoly]:
        if not pivoting.rows:
            return [fmpz_mpoly_ctx.get(self.field.context.names(), "lex").constant(1)]
        rows = multivariate_matrix(pivoting, u_terms)
        vector: list[fmpz_mpoly] = _checked(elimination.null_vector_multivariate, rows)
        return vector

    def _last_row(self, pair: Pair, pivoting: Pivoting, cleared: bool = False) -> list[Any]:
        above, below = distance_to_limit(self.expansion, pair).parts()
        if cleared:
            above, below = (
                self.field.context.from_dict(dict(part.terms()))
                for part in integral_multiples([above, below])
            )
        top = max(j for a, j in pivoting.layout.monomials if not a)
        return [
            0 * above if a else above**j * below ** (top - j) for a, j in pivoting.layout.monomials
        ]


class PolynomialMap:
    """Exact conditions in their first generators, as a `SmoothMap` and a `Sampler`."""

    def __init__(self, polynomials: Sequence[fmpz_mpoly]) -> None:
        self._polynomials = polynomials
        self._partials = [[p.derivative(i) for i in range(len(polynomials))] for p in polynomials]
        context = fmpq_mpoly_ctx.get(polynomials[0].context().names(), "lex")
        self._rational = [context.from_dict(dict(p.terms())) for p in polynomials]
        # The bits that an evaluation is expected to lose to cancellation.
        self.loss = 64 + 4 * max(int(p.total_degree()) for p in polynomials)

    def values(self, balls: Sequence[arb]) -> list[arb]:
        return [value_at(polynomial, balls) for polynomial in self._polynomials]

    def jacobian(self, balls: Sequence[arb]) -> list[list[arb]]:
        return [[value_at(each, balls) for each in row] for row in self._partials]

    def __call__(self, points: Sequence[Point], bits: int) -> list[list[arb]]:
        with working_precision(bits + 64):
            return [values_at(self._rational, point) for point in points]


def value_at(polynomial: Any, balls: Sequence[arb]) -> arb:
    """The value of a FLINT multivariate polynomial that holds only its first generators."""
    powers = [[arb(1)] for _ in balls]
    for table, ball, top in zip(powers, balls, polynomial.degrees(), strict=False):
        for _ in range(int(top)):
            table.append(table[-1] * ball)
    products = (
        math.prod((table[n] for table, n in zip(powers, exponents, strict=False)), start=arb(c))
        for exponents, c in polynomial.terms()
    )
    return sum(products, arb(0))


def _at_number(terms: Sequence[tuple[fmpz_poly, fmpz]], point: Point) -> list[arb]:
    with working_precision(ctx.prec + 4 * terms[-1][0].length()):
        value = to_ball(point[0]).mid()
        return [above(value) / below for above, below in terms]


def values_at(terms: Sequence[fmpq_mpoly], point: Point) -> list[arb]:
    """The values of polynomials that hold only their first generators."""
    values = [*map(to_fmpq, point), *[fmpq(0)] * (terms[0].context().nvars() - len(point))]
    return [arb(term(*values)) for term in terms]


def by_other_generators(polynomial: fmpz_mpoly) -> dict[tuple[int, ...], fmpz_poly]:
    """The polynomial in the first generator that multiplies each monomial in the others."""
    groups: dict[tuple[int, ...], dict[int, Any]] = {}
    for (first, *others), weight in polynomial.terms():
        groups.setdefault(tuple(map(int, others)), {})[int(first)] = weight
    return {
        key: fmpz_poly([terms.get(n, 0) for n in range(max(terms) + 1)])
        for key, terms in groups.items()
    }


def _checked(eliminate: Any, *arguments: Any, **options: Any) -> Any:
    """Run an elimination, and put its failure in the caller's terms."""
    try:
        return eliminate(*arguments, **options)
    except elimination.DependentRows:
        raise NoSolution("the auxiliary system is singular at this order; try another") from None

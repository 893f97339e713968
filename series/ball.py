"""Balls of power series, in the norm |x| = the sum of the absolute values of all coefficients.

The norm bounds a series on the whole unit disc, and |x y| <= |x| |y|. Every operation returns a
ball that holds its result for all series in the operands' balls. FLINT's own series functions only
supply approximations, whose error is then bounded from a residual.
"""

from __future__ import annotations

from fractions import Fraction

from flint import arb, arb_poly, arb_series, ctx

from flintcore.expressions.calculus import slope_of
from flintcore.expressions.evaluation import BALLS, evaluate, integer_power
from flintcore.expressions.functions import Function, analytic
from flintcore.expressions.graph import VARIABLE
from flintcore.expressions.special import bound_on_disc, coefficients
from flintcore.numbers.balls import to_ball
from flintcore.support.work import spend, spend_on_balls

_ZERO, _ONE, _UNIT_BALL = arb(0), arb(1), arb(0, 1)
# The disc of Cauchy's estimate keeps clear of a singularity, and is not so wide that an entire
# function grows large on it.
_SHARE_OF_REACH, _WIDENING = 0.75, 16
_FUNCTION_PRODUCTS = 30  # an elementary function of a ball costs about so many products


class OutsideDomain(ArithmeticError):
    """A ball reaches a pole or a branch point, or is too wide to tell."""


def _sum_of_sizes(polynomial: arb_poly) -> arb:
    """A coefficient c times [-1, 1] holds |c|, so the product's value at 1 holds their sum."""
    total: arb = (polynomial * _UNIT_BALL)(_ONE)
    return total.upper()


def spend_on_product(first: int, second: int) -> None:
    """Arb's product is quadratic if the coefficients differ widely in size."""
    spend_on_balls((first + second) * min(1, first / 16, second / 16), ctx.prec)
    spend(first * second * ctx.prec**0.5 / 800)


class BallSeries:
    """Every p + e with p in `polynomial` and |e| <= `error`. Results keep `terms` coefficients."""

    __slots__ = ("_inverse", "_size", "error", "polynomial", "terms")

    def __init__(self, polynomial: arb_poly, terms: int, error: arb = _ZERO) -> None:
        spend(3 + polynomial.length() * (0.25 + ctx.prec / 800))
        if polynomial.length() > terms:
            error = error + _sum_of_sizes(polynomial.right_shift(terms))
            polynomial = polynomial.truncate(terms)
        self.polynomial, self.terms, self.error = polynomial, terms, error.upper()
        self._size: arb | None = None
        self._inverse: BallSeries | None = None

    def norm(self) -> arb:
        """An upper bound."""
        if self._size is None:
            self._size = (_sum_of_sizes(self.polynomial) + self.error).upper()
        return self._size

    def at(self, point: arb) -> arb:
        """The values at a point, or a ball of points, in [-1, 1]."""
        spend_on_balls(self.polynomial.length() / 4, ctx.prec)
        value: arb = self.polynomial(point)
        return value + arb(0, self.error)

    def widened(self, error: arb) -> BallSeries:
        return BallSeries(self.polynomial, self.terms, self.error + error)

    def scaled(self, factor: arb) -> BallSeries:
        return BallSeries(self.polynomial * factor, self.terms, self.error * abs(factor))

    def shifted(self, places: int) -> BallSeries:
        """The product with the variable to this power, less any negative powers."""
        old = self.polynomial
        spend(max(places, 0))
        new = old.left_shift(places) if places >= 0 else old.right_shift(-places)
        return BallSeries(new, self.terms, self.error)

    def __neg__(self) -> BallSeries:
        return BallSeries(-self.polynomial, self.terms, self.error)

    def __add__(self, other: BallSeries) -> BallSeries:
        return BallSeries(self.polynomial + other.polynomial, self.terms, self.error + other.error)

    def __sub__(self, other: BallSeries) -> BallSeries:
        return BallSeries(self.polynomial - other.polynomial, self.terms, self.error + other.error)

    def __mul__(self, other: BallSeries) -> BallSeries:
        spend_on_product(self.polynomial.length(), other.polynomial.length())
        error = _ZERO
        if not other.error.is_zero():
            error = error + self.norm() * other.error
        if not self.error.is_zero():
            error = error + other.norm() * self.error
        return BallSeries(self.polynomial * other.polynomial, self.terms, error)

    def __truediv__(self, other: BallSeries) -> BallSeries:
        if other._inverse is None:  # A formula often divides by several powers of one series.
            other._inverse = other.reciprocal()
        return self * other._inverse

    def _like(self, polynomial: arb_poly) -> BallSeries:
        return BallSeries(polynomial, self.terms)

    def _rough(self) -> arb_series:
        length = self.terms if self.polynomial.length() > 1 else 1
        spend_on_balls(_FUNCTION_PRODUCTS, ctx.prec)
        spend_on_product(length, 2 * length)
        return arb_series([c.mid() for c in self.polynomial.coeffs()], prec=length)

    def _from_rough(self, series: arb_series) -> BallSeries:
        return self._like(arb_poly([c.mid() for c in series.coeffs()]))

    def reciprocal(self) -> BallSeries:
        """For any y with d = |1 - x y| < 1, x is invertible and |1/x - y| <= |y| d / (1 - d)."""
        if not abs(self.polynomial[0]) > 0:
            raise OutsideDomain("a denominator may vanish")
        guess = self._from_rough(self._rough().inv())
        miss = (self._like(arb_poly([1])) - self * guess).norm()
        if not miss < 1:
            raise OutsideDomain("a denominator may vanish")
        return guess.widened(guess.norm() * miss / (1 - miss))

    def log(self) -> BallSeries:
        """log p = log p(0) + the integral of p'/p, and |log(1 + e/p)| <= -log(1 - |e/p|)."""
        if not self.polynomial[0] > 0:
            raise OutsideDomain("the argument of a logarithm or a root may not be positive")
        inverse = self._like(self.polynomial).reciprocal()
        relative = inverse.norm() * self.error
        if not relative < 1:
            raise OutsideDomain("the argument of a logarithm or a root may vanish")
        slope = self._like(self.polynomial.derivative()) * inverse
        integral = slope.polynomial.integral() + arb_poly([self.polynomial[0].log()])
        return BallSeries(integral, self.terms, slope.error - (-relative).log1p())

    def exp(self) -> BallSeries:
        """Let g = exp |p - p(0)|. For any y, the derivative of y exp(-p) shows that

        |y - exp p| <= g (|y(0) - exp p(0)| + g |y' - p' y|), and |exp e - 1| <= exp |e| - 1.
        """
        guess = self._from_rough(self._rough().exp())
        slope = self._like(self.polynomial.derivative())
        residual = self._like(guess.polynomial.derivative()) - slope * guess
        miss = abs(guess.polynomial[0] - self.polynomial[0].exp())
        return guess.widened(self._exponential_error(guess.norm(), miss, residual.norm()))

    def sin_cos(self) -> tuple[BallSeries, BallSeries]:
        """The bound of `exp`, for cos p + i sin p."""
        sine, cosine = map(self._from_rough, self._rough().sin_cos())
        slope = self._like(self.polynomial.derivative())
        residual = (self._like(sine.polynomial.derivative()) - slope * cosine).norm()
        residual += (self._like(cosine.polynomial.derivative()) + slope * sine).norm()
        first = self.polynomial[0]
        miss = abs(sine.polynomial[0] - first.sin()) + abs(cosine.polynomial[0] - first.cos())
        error = self._exponential_error(sine.norm() + cosine.norm(), miss, residual)
        return sine.widened(error), cosine.widened(error)

    def _exponential_error(self, size: arb, miss: arb, residual: arb) -> arb:
        growth = _sum_of_sizes(self.polynomial.right_shift(1)).exp()
        error = growth * (miss + growth * residual)
        return error + (size + error) * self.error.expm1()


class BallSeriesRing:
    """The `Arithmetic` of such balls. Use it inside `working_precision(bits, terms)`."""

    def __init__(self, terms: int) -> None:
        self.terms = terms

    def series(self, coefficients: list[arb]) -> BallSeries:
        return BallSeries(arb_poly(coefficients), self.terms)

    def number(self, value: Fraction) -> BallSeries:
        return self.series([to_ball(value)])

    def pi(self) -> BallSeries:
        return self.series([BALLS.pi()])

    def root(self, base: BallSeries, exponent: Fraction) -> BallSeries:
        return base.log().scaled(to_ball(exponent)).exp()

    def call(self, name: str, argument: BallSeries) -> BallSeries:
        row = analytic(name)
        if row.kind == "special":
            return self._special(row, argument)
        if row.kind == "integral":
            return argument.log() if name == "log" else self._integral(row, argument)
        values = _exponentials(row.quotient[0] if row.quotient else name, argument)
        return values[row.quotient[0]] / values[row.quotient[1]] if row.quotient else values[name]

    def _special(self, row: Function, x: BallSeries) -> BallSeries:
        """Let x = c + q, and |g| <= M on the disc of radius R > |q| about c. By Cauchy's estimate,

        the terms of g's Taylor series at c from the Nth on add at most M t^N/(1 - t), t = |q|/R.
        """
        centre = x.polynomial[0].mid()
        if row.family is None or not row.domain.surrounds(x.polynomial[0] + arb(0, x.error)):
            raise OutsideDomain(f"the argument of {row.name} may leave its domain")
        offset = x - self.series([centre])
        size, reach = offset.norm(), row.family.reach(centre, to_ball(row.order))
        radius = (reach * _SHARE_OF_REACH).min((size * _WIDENING).max(arb(1))).lower()
        bound, ratio = bound_on_disc(row.family, row.order, centre, radius), (size / radius).upper()
        if not (bound.is_finite() and ratio < 1):
            raise OutsideDomain(f"the argument of {row.name} may reach a singularity")
        count = self.terms + 1
        spend_on_balls(_FUNCTION_PRODUCTS * (100 + count), ctx.prec + 2 * count)
        total, raised = self.series([]), self.series([arb(1)])
        for term in coefficients(row.family, row.order, centre, count):
            total, raised = total + raised.scaled(term), raised * offset
        return total.widened(bound * integer_power(ratio, count) / (1 - ratio))

    def _integral(self, row: Function, x: BallSeries) -> BallSeries:
        """g(p) = g(p(0)) + the integral of g'(p) p', and

        |g(p + e) - g(p)| <= |e| max |g'(p + t e)|.

        Every p + t e with 0 <= t <= 1 is in x, so one ball holds g' of them all. That ball exists
        only if none meets a singularity of g', and these are all the singularities of g.
        """
        first = x.polynomial[0]
        spend_on_balls(_FUNCTION_PRODUCTS * (1 + ctx.prec / 4096), ctx.prec)
        if not row.domain.surrounds(first + arb(0, x.error)):
            raise OutsideDomain(f"the argument of {row.name} may leave its domain")
        slope = evaluate([slope_of(row.name, VARIABLE)], self, {VARIABLE: x})[0]
        rate = slope * BallSeries(x.polynomial.derivative(), x.terms)
        integral = rate.polynomial.integral() + arb_poly([row.on_ball(first)])
        return BallSeries(integral, x.terms, rate.error + slope.norm() * x.error)


def _exponentials(name: str, x: BallSeries) -> dict[str, BallSeries]:
    """A function of the exponential kind, and those that come with it."""
    if name == "exp":
        return {"exp": x.exp()}
    if name in ("sin", "cos"):
        return dict(zip(("sin", "cos"), x.sin_cos(), strict=True))
    if name in ("sinh", "cosh"):
        rising, falling = (each.exp().scaled(arb(0.5)) for each in (x, -x))
        return {"sinh": rising - falling, "cosh": rising + falling}
    raise OutsideDomain(f"no bound is known for the series of {name}")

"""Formulas evaluated in `Sum`s. It raises `OutsideDomain` unless all is analytic on [R, inf)."""

from collections.abc import Iterable, Mapping
from fractions import Fraction

from flint import arb

from flintcore.expressions.evaluation import evaluate
from flintcore.expressions.functions import lookup
from flintcore.expressions.graph import VARIABLE, Expr, split_power, walk
from flintcore.proof.check.formal.constants import UNIT, Constants
from flintcore.proof.check.formal.monomials import LOG, POWER, Monomials
from flintcore.proof.check.formal.sums import Space, Sum
from flintcore.series.ball import OutsideDomain

_HALF = Fraction(1, 2)


class Sums(Space):
    """The `Arithmetic` of sums, for all parameters in a box."""

    def __init__(self, box: Mapping[Expr, arb], radius: Fraction, bits: float) -> None:
        super().__init__(Monomials(Constants(box), radius), bits)
        self.leaves = {name: self.term(x) for name, x in self.constants.parameters.items()}
        self.leaves[VARIABLE] = self.term(self.constants.one, self.monomials.r)

    def of(self, exprs: Iterable[Expr], states: Mapping[Expr, Sum] = {}) -> list[Sum]:
        """Real formulas in the variable, the parameters and these states."""
        exprs, leaves = list(exprs), {**self.leaves, **states}
        if not all(expr.leaves <= leaves.keys() and not expr.is_complex for expr in exprs):
            raise OutsideDomain("a formula holds a quantity that has no bound")
        return evaluate(exprs, self, leaves)

    def real_part(self, term: Expr) -> Sum:
        """The real part of a formula which may hold `UNIT` in sums, products and exponents."""
        if UNIT not in term.leaves:
            return self.of([term])[0]
        for node in walk([term]):
            is_cut = node.data != "exp" if node.op == "call" else split_power(node)[0].op == "pow"
            if is_cut and node.args and UNIT in _base(node).leaves:
                raise OutsideDomain("a root or a function has a complex argument")
        unit = self.term(self.constants.unit)
        first, second = (self.of([term], {UNIT: x})[0] for x in (unit, -unit))
        return (first + second).scaled(self.constants.number(_HALF))

    def pi(self) -> Sum:
        return self.term(self.constants.pi)

    def root(self, base: Sum, exponent: Fraction) -> Sum:
        return base.power(exponent)

    def call(self, name: str, x: Sum) -> Sum:
        one, half = self.number(1), self.constants.number(_HALF)
        if name == "exp":
            return self.exp(x)
        if name == "log":
            return self.log(x)
        if name in ("sin", "cos", "sinh", "cosh"):
            turn = self.constants.one if name.endswith("h") else self.constants.unit
            rising, falling = self.exp(x.scaled(turn)), self.exp(x.scaled(-turn))
            if name.startswith("cos"):
                return (rising + falling).scaled(half)
            return (rising - falling).scaled(half / turn)
        if quotient := lookup(name).quotient:
            return self.call(quotient[0], x) / self.call(quotient[1], x)
        if name == "atanh":
            return (self.log(one + x) - self.log(one - x)).scaled(half)
        if name == "asinh" and x.last_sign() < 0:
            return -self.call(name, -x)
        if name in ("asinh", "acosh"):
            return self.log(x + (x * x + (one if name == "asinh" else -one)).power(_HALF))
        if name in ("asin", "acos"):
            angle = self._atan(x * (one - x * x).power(-_HALF))
            return angle if name == "asin" else self.pi().scaled(half) - angle
        if name == "atan":
            return self._atan(x)
        if x.terms.keys() <= {0} and not x.errors and not lookup(name).pieces:
            return self.term(self.constants.call(name, x.terms.get(0, self.constants.number(0))))
        if name == "erf":  # For x > 0, erfc x lies between 0 and exp(-x^2).
            return self.number(_sign(x)) + self.exp(-(x * x)).envelope()
        raise OutsideDomain(f"the function {name} has no expansion")

    def exp(self, x: Sum) -> Sum:
        """The terms that grow must be exact multiples of powers of r, or of log r."""
        monomials, key, small = self.monomials, 0, {}
        for own, c in x.terms.items():
            if monomials.bound(own).is_finite():
                small[own] = c
            elif own == monomials.log:
                key += monomials.key(POWER, c)
            else:
                [(scale, factor), *others] = monomials.factors(own)
                if others or scale != POWER or not (factor.rational or 0) > 0:
                    raise OutsideDomain("an exponent grows otherwise than as a power")
                key += monomials.key(factor.rational or POWER, c)
        factor = self.constants.exp(small.pop(0, self.constants.number(0)))
        rest = Sum(self, small, x.errors)
        return rest.power_series(_reciprocal, _reciprocal).scaled(factor, key)

    def log(self, x: Sum) -> Sum:
        constant, key, small = x.factored()
        total = self.term(self.constants.log(constant))
        for scale, factor in self.monomials.factors(key):
            if scale == LOG:
                raise OutsideDomain("the logarithm of a logarithm has no expansion")
            total += self.term(factor, self.monomials.power(scale) if scale else self.monomials.log)
        return total + small * small.power_series(lambda n: Fraction(-1 - n, 2 + n), lambda n: 1)

    def _atan(self, x: Sum) -> Sum:
        if not x.norm().is_finite():
            quarter = self.pi() * self.number(_sign(x) * _HALF)
            return quarter - self._atan(x.power(Fraction(-1)))
        constant = x.terms.get(0, self.constants.number(0))
        rest = Sum(self, {key: c for key, c in x.terms.items() if key}, x.errors)
        divisor = self.number(1) + x.scaled(constant)
        if not divisor.is_positive():
            raise OutsideDomain("the argument of atan is far from its limit")
        small = rest / divisor
        series = (small * small).power_series(
            lambda n: Fraction(-1 - 2 * n, 3 + 2 * n), lambda n: 1
        )
        return self.term(self.constants.call("atan", constant)) + small * series


def _base(node: Expr) -> Expr:
    """The argument of a function, or the base of a power that is not whole."""
    return node.args[0] if node.op == "call" else split_power(node)[0].args[0]


def _reciprocal(n: int) -> Fraction:
    return Fraction(1, n + 1)


def _sign(x: Sum) -> int:
    if not (x.is_positive() or (-x).is_positive()):
        raise OutsideDomain("the argument of a function may change its sign")
    return 1 if x.is_positive() else -1

"""Series with unknown coefficients, which conditions and equations fix one at a time."""

import math
from fractions import Fraction

from flintcore.errors import ConditionError, InputError, LimitReached, Unsupported
from flintcore.expressions.graph import Expr, substitute, symbol, terms_of
from flintcore.expressions.model import System, derivative_name
from flintcore.numbers.decimals import exact_text
from flintcore.series.field import Field, Ratio
from flintcore.series.laurent import EXACT, LaurentRing, TooShort

MAX_LEADING_TERMS = 400


class Contradiction(Exception):
    """A constraint that holds no unknown coefficient. `symbols` are the parameters it holds."""

    def __init__(self, symbols: list[str]) -> None:
        self.symbols = symbols


def check_length(length: int) -> None:
    if length > MAX_LEADING_TERMS:
        raise LimitReached(
            f"the behaviour at the start is not settled within {MAX_LEADING_TERMS} terms; "
            "divide the leading power out of the function"
        )


class Ansatz:
    def __init__(self, system: System, ramification: int) -> None:
        self.system, self.ramification = system, ramification
        self.field = Field()
        self.known: dict[str, list[Expr]] = {name: [] for name in system.functions}
        self.unknowns: list[Expr] = []  # the oldest first
        self.terms: dict[Expr, tuple[str, Fraction]] = {}  # by unknown, its function and power
        self.length = 0

    def ring(self) -> LaurentRing:
        q = self.ramification
        span = self.length + (max(self.system.orders) + 4) * q
        return LaurentRing(self.field, self.system.start, q, span)

    def extend(self, length: int) -> None:
        """Give each function this many coefficients."""
        check_length(length)
        for n in range(self.length, length):
            # Constraints fix the newest unknown, so the first function's coefficient stays free.
            for name, coefficients in self.known.items():
                unknown, scale = self._unknown(name, Fraction(n, self.ramification))
                self.unknowns.append(unknown)
                self.terms[unknown] = name, Fraction(n, self.ramification)
                coefficients.append(unknown / scale)
        self.length = max(self.length, length)

    def _unknown(self, name: str, exponent: Fraction) -> tuple[Expr, int]:
        start, variable = exact_text(self.system.start), self.system.variable
        if exponent.denominator == 1:
            order = int(exponent)
            return symbol(f"{derivative_name(name, order)}({start})"), math.factorial(order)
        distance = f"({variable} - {start})" if self.system.start else variable
        return symbol(f"{name}[{distance}^({exponent})]"), 1

    def impose(self, constraint: Ratio) -> None:
        """Solve constraint = 0 for its newest unknown. Its other factors count as nonzero."""
        if not constraint:
            return
        field = self.field
        factors = [factor for factor, _ in constraint.parts()[0].factor()[1]]
        held = [{leaf for atom in field.atoms_of(f) for leaf in atom.leaves} for f in factors]
        everything = set[Expr]().union(*held)
        unknown = next((u for u in reversed(self.unknowns) if u in everything), None)
        if unknown is None:
            raise Contradiction(sorted(leaf.data for leaf in everything))
        chosen = [factor for factor, leaves in zip(factors, held, strict=True) if unknown in leaves]
        powers = {a: n for a, n in field.atoms_of(chosen[0]).items() if unknown in a.leaves}
        if len(chosen) > 1 or powers != {unknown: 1}:
            raise ConditionError(
                f"the equations allow more than one value of {unknown.data}, or give it only "
                f"implicitly; add a condition such as {unknown.data} = ... to choose it"
            )
        constant, slope = field.by_powers(chosen[0], unknown)
        value = {unknown: (-constant / slope).expr()}
        self.unknowns.remove(unknown)
        for coefficients in self.known.values():
            for n, old in enumerate(coefficients):
                if unknown in old.leaves:
                    coefficients[n] = field.of(substitute(old, value)).expr()

    def impose_conditions(self) -> None:
        try:
            for name, behaviour in self.system.leading:
                for n, term in enumerate(self._leading_terms(name, behaviour)):
                    self.extend(n + 1)
                    self.impose(self.field.of(self.known[name][n]) - term)
            for condition in self.system.values:
                nodes = sorted((x for x in condition.leaves if x.op == "function"), key=repr)
                for node in nodes:
                    self._make_finite(*node.data)
                values = {node: self._value(*node.data) for node in nodes}
                self.impose(self.field.of(substitute(condition, values)))
        except Contradiction as clash:
            raise ConditionError(
                "the conditions at the start contradict each other"
                + (f" unless {' and '.join(clash.symbols)} is fixed" if clash.symbols else "")
                + "; remove or correct one of them"
            ) from None

    def _make_finite(self, name: str, order: int) -> None:
        q = self.ramification
        self.extend(order * q + 1)
        for n in range(order * q):
            if n % q:
                self.impose(self.field.of(self.known[name][n]))

    def _value(self, name: str, order: int) -> Expr:
        return self.known[name][order * self.ramification] * math.factorial(order)

    def _leading_terms(self, name: str, behaviour: Expr) -> list[Ratio]:
        """The coefficients that `name ~ behaviour` states: up to its term of highest order."""
        ring = LaurentRing(self.field, self.system.start, self.ramification, MAX_LEADING_TERMS)
        brief = self.ring()
        try:
            whole, *parts = brief.expand([behaviour, *terms_of(behaviour)], {})
        except TooShort:
            parts = []
        if not parts or not all(series.terms for series in (whole, *parts)):
            raise InputError(
                f"{name} ~ ... states no leading power; write it as a multiple of a power of "
                f"{self.system.variable}, or give the value of {name} instead"
            )
        # The terms may cancel, as in 1 - cos(r), and then the first power left is stated too.
        highest = (max(p.terms) if p.precision == EXACT else p.valuation for p in parts)
        ring.span = 1 + max(whole.valuation, *highest)
        if min(part.valuation for part in parts) < 0:
            raise Unsupported(
                f"{name} is infinite at the start; multiply it by a power of "
                f"{self.system.variable} and state the problem for that product"
            )
        self.extend(ring.span)
        series = ring.expand([behaviour], {})[0]
        return [series[n] for n in range(ring.span)]
